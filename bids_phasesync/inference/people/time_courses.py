"""Each person's and each pair's phase synchrony at each frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...measures.group import products_of
from ...measures.networks import NetworkChunk
from ...measures.phase_chunk import PhaseChunk
from ..repeated_runs import People
from .design import StudyDesign
from .terms import Values
from .values import jackknife_pseudovalues


class Courses(NamedTuple):
    """`Values` with an axis of frames: (features, frames, rows), and (features, frames, people, people)."""

    rows: NDArray
    pseudovalues: NDArray
    pairs: NDArray | None = None

    def as_values(self) -> Values:
        """Make each frame of each feature a feature of its own."""
        rows, pseudovalues = (each.reshape(-1, each.shape[2]) for each in self[:2])
        return Values(rows, pseudovalues, None if self.pairs is None else self.pairs.reshape(-1, *self.pairs.shape[2:]))


def _phasors(chunk: PhaseChunk, people: People) -> tuple[NDArray, NDArray]:
    """Return (features, frames, people, parts), whose dot products are pairs' synchrony, and who has each feature.

    A person's runs are averaged as phasors. A network's regions stand side by side, which gives the mean of theirs.
    """
    has = chunk.who_has()
    counts = people.sums(has.astype(np.float32))
    means = people.sums(chunk.nodes(slice(None)).phasors() * has[:, :, None]) / np.maximum(counts, 1)[:, :, None]
    if isinstance(chunk, NetworkChunk):
        vectors = means.transpose(2, 1, 0)[None] * np.float32(len(means) ** -0.5)
    else:
        vectors = means.transpose(0, 2, 1)[..., None]
    return np.ascontiguousarray(vectors, np.complex64).view(np.float32), counts > 0


def person_courses(chunk: PhaseChunk, people: People, reference: NDArray | bool = True) -> NDArray:
    """Return (features, frames, people): the mean cosine with those others whom the `reference` marks, or else NaN."""
    return _with_others(*_phasors(chunk, people), reference, People.of(range(len(people))))


def _with_others(vectors: NDArray, has: NDArray, reference: NDArray | bool, owners: People) -> NDArray:
    """`owners` says whose each row of the vectors is."""
    counted = (has & reference).astype(np.float32)
    own = owners.for_runs(owners.sums(counted[:, None, :, None] * vectors, 2), 2)
    sums = np.einsum("ftsd,ftsd->fts", vectors, counted[:, None, None, :] @ vectors - own)
    n_others = counted.sum(axis=1, keepdims=True) - owners.for_runs(owners.sums(counted))
    return sums / np.where(has & (n_others > 0), n_others, np.nan)[:, None, :]


def pair_courses(chunk: PhaseChunk, people: People) -> NDArray:
    """Return (features, frames, people, people): the cosine of each pair's phase difference."""
    vectors, has = _phasors(chunk, people)
    vectors[~np.broadcast_to(has[:, None, :], vectors.shape[:3])] = np.nan
    return products_of(vectors.reshape(-1, *vectors.shape[2:])).reshape(*vectors.shape[:3], -1)


def design_courses(design: StudyDesign, people: Sequence[People], chunks: Sequence[PhaseChunk]) -> Courses:
    """Like `StudyDesign.values_of` at each frame. The conditions' chunks have the same frames."""
    conditions, rows, pseudovalues = list(zip(chunks, people, strict=True)), [], []
    for condition, reference in zip(conditions, design.references(conditions), strict=True):
        rows.append(own := person_courses(*condition, reference).astype(float))
        at_frames = jackknife_pseudovalues(own.reshape(-1, own.shape[2]), reference.repeat(own.shape[1], axis=0))
        pseudovalues.append(at_frames.reshape(own.shape))
    pairs = None
    if design.about_pairs:
        by_condition = [pair_courses(*condition) for condition in conditions]
        pairs = design.mean_pairs([each.reshape(-1, *each.shape[2:]) for each in by_condition])
        pairs = pairs.reshape(*rows[0].shape[:2], *pairs.shape[1:])
    return Courses(np.concatenate(rows, axis=2), np.concatenate(pseudovalues, axis=2), pairs)


def pooled_courses(design: StudyDesign, people: Sequence[People], chunks: Sequence[PhaseChunk]) -> Courses:
    """Return each row's synchrony with the other people in all conditions, which no exchange of conditions alters."""
    conditions = list(zip(chunks, people, strict=True))
    vectors, has = zip(*(_phasors(*condition) for condition in conditions), strict=True)
    reference, owners = np.hstack(design.references(conditions)), People(tuple(design.rows.person))
    rows = _with_others(np.concatenate(vectors, axis=2), np.hstack(has), reference, owners).astype(float)
    return Courses(rows, rows)


def beyond_the_common_course(courses: Courses, person: NDArray, segments: Sequence[slice]) -> Courses:
    """Regress out of each course a constant for each joined run, the others' mean course, and its square.

    Someone who is noisier throughout differs most wherever synchrony peaks, and this takes that away. The square is
    needed since a cosine saturates. `person` numbers whose each row is; their own rows are not among the others.
    """
    known, is_other = np.isfinite(courses.rows[:, :1]), (person[:, None] != person).astype(float)
    others = np.nan_to_num(courses.rows) @ is_other / np.maximum(known @ is_other, 1)
    directions = _directions(others, segments)
    rows, pseudovalues = (_without(directions, values, segments) for values in (courses.rows, courses.pseudovalues))
    if courses.pairs is None:
        return Courses(rows, pseudovalues)
    # One pair hardly moves the mean of all, so that serves every pair.
    common = _directions(others.mean(axis=2, keepdims=True), segments)
    basis = np.concatenate(common, axis=2, dtype=np.float32)
    pairs = _centred(courses.pairs.reshape(*rows.shape[:2], -1), segments)
    pairs -= basis @ (basis.swapaxes(1, 2) @ pairs)
    return Courses(rows, pseudovalues, pairs.reshape(courses.pairs.shape))


def _centred(values: NDArray, segments: Sequence[slice]) -> NDArray:
    centred = values.copy()
    for frames in segments:
        centred[:, frames] -= values[:, frames].mean(axis=1, keepdims=True)
    return centred


def _without(directions: Sequence[NDArray], values: NDArray, segments: Sequence[slice]) -> NDArray:
    left = _centred(values, segments)
    for direction in directions:
        left -= direction * (direction * left).sum(axis=1, keepdims=True)
    return left


def _directions(course: NDArray, segments: Sequence[slice]) -> list[NDArray]:
    """Return (features, frames, columns) courses and their squares, centred and orthonormal along the frames."""
    found = list[NDArray]()
    for values in (course, course**2):
        left = _without(found, values, segments)
        length = np.linalg.norm(left, axis=1, keepdims=True)
        found.append(left / np.where(length > 1e-6, length, np.inf))
    return found
