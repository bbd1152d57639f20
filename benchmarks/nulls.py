"""The group nulls on arrays. Most are timed on a subset, and scaled to the paper-size workload."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import bids_phasesync as ps
from bids_phasesync.inference.shift.plan import ShiftTest
from bids_phasesync.inference.shift.results import MergedChunks
from bids_phasesync.inference.shift.scoring import score_chunk
from bids_phasesync.measures.group import GROUP_MEASURES
from bids_phasesync.measures.phase_chunk import PhaseChunk, chunk_size
from bids_phasesync.parallel import Pool
from bids_phasesync.signal.phase import encode
from bids_phasesync.simulate.noise import autocorrelated

from .measure import Context, beside_release, best, release_null, row

SUBJECTS, FRAMES, VOXELS, SHIFTS, REGIONS, LINKS = 12, 500, 228_000, 1000, 264, 34_716


def analytic(subjects: int, frames: int, features: int) -> NDArray:
    """Return `frames` valid frames of the analytic signal of noise."""
    return ps.analytic_signal(autocorrelated(np.random.default_rng(0), (subjects, frames + 34, features)), 2.0)[
        :, 17:-17
    ]


def regrouped(values: NDArray, number: int) -> NDArray:
    """Return other (features, subjects, frames) noise for each number, by regrouping the subjects' series."""
    subjects = np.arange(values.shape[1])
    return values[(np.arange(len(values))[:, None] + number * subjects) % len(values), subjects]


def app_null(
    name: str,
    frames: int = FRAMES,
    features: int = 0,
    threads: int = 1,
    chunks: int = 2,
    repeats: int = 3,
    subjects: int = SUBJECTS,
    episodes: str = "",
    voxels: int = VOXELS,
) -> float:
    """Return the seconds for the whole workload: packing, observed values, the null and the merging."""
    linked, size = GROUP_MEASURES[name].linked, features or chunk_size(subjects, frames)
    values = np.ascontiguousarray(analytic(subjects, frames, REGIONS if linked else size).transpose(2, 0, 1))
    block = PhaseChunk(
        encode(np.angle(values)), np.abs(values).astype(np.float32) if GROUP_MEASURES[name].windowed else None
    )
    test = ShiftTest(name, subjects, frames, LINKS if linked else voxels, SHIFTS, episodes=episodes)
    pairs = ps.links(REGIONS)

    def chunk(index: int) -> PhaseChunk:
        if linked:
            return block.linked(pairs[index * size :][:size])
        envelope = None if block.envelope is None else regrouped(block.envelope, index)
        return PhaseChunk(regrouped(block.codes, index), envelope)

    def work() -> None:
        merged = MergedChunks(test)
        for done in Pool(threads).each(
            lambda i: score_chunk(test, chunk(i), i * size, merged.null.maxima()), range(chunks)
        ):
            merged.add(done)

    return best(work, repeats) * test.n_features / (size * chunks)


def _shifts(count: int) -> NDArray:
    return np.random.default_rng(0).integers(0, FRAMES, (count, SUBJECTS))


def numpy_ips(in_place: bool) -> float:
    """Roll and sum in complex64, 256 voxels at a time, with the maximum and the time mean."""
    z, shifts = np.exp(1j * np.angle(analytic(SUBJECTS, FRAMES, 256))).astype(np.complex64), _shifts(100)

    def work() -> None:
        for own in shifts:
            if in_place:
                total = np.zeros_like(z[0])
                for subject, shift in zip(z, own, strict=True):
                    total += np.roll(subject, shift, axis=0)
            else:
                total = np.sum([np.roll(subject, shift, axis=0) for subject, shift in zip(z, own, strict=True)], axis=0)
            null = np.abs(total) / SUBJECTS
            null.max(), null.mean(axis=0)

    return best(work) * VOXELS / 256 * SHIFTS / len(shifts)


def numpy_sbps(blocked: bool) -> float:
    """Loop over shifts and subjects in complex64: on all links at once, or on cached blocks of 256."""
    z, shifts = (
        np.exp(1j * np.angle(analytic(SUBJECTS, FRAMES, REGIONS))).astype(np.complex64),
        _shifts(50 if blocked else 1),
    )
    first, second = ps.links(REGIONS)[: 256 if blocked else None].T
    a, b = (z.take(first, axis=2), z.conj().take(second, axis=2)) if blocked else (z, z.conj())

    def work() -> None:
        for own in shifts:
            null = np.zeros((FRAMES, len(first)), np.float32)
            for subject, shift in enumerate(own):
                moved = np.roll(b[subject], shift, axis=0)
                null += (a[subject] * moved if blocked else a[subject].take(first, 1) * moved.take(second, 1)).real
            np.abs(null).max(), null.mean(axis=0)

    return best(work) * LINKS / len(first) * SHIFTS / len(shifts)


def _rivals(context: Context, ips_seconds: float, isc: float) -> None:
    voxels, shifts = 200, 40
    series = autocorrelated(np.random.default_rng(0), (SUBJECTS, FRAMES, voxels))
    series += 0.5 * series[:1]
    np.save(context.folder / "series.npy", series)
    words = [
        str(context.rivals),
        str(Path(__file__).with_name("rivals.py")),
        str(context.folder / "series.npy"),
        str(shifts),
    ]
    theirs = json.loads(
        subprocess.check_output(words, env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    )
    nltools, brainiak = theirs["nltools"] * VOXELS / voxels, theirs["brainiak"] * VOXELS / voxels * SHIFTS / shifts
    row(
        "IPS with its null",
        f"{ips_seconds:.0f} s",
        f"nltools `isps` with no null (scaled), {nltools:.0f} s",
        nltools / ips_seconds,
    )
    row(
        "ISC null, whole run and windows of 30 (scaled)",
        f"{isc:.0f} s",
        f"BrainIAK, whole run only, {brainiak:,.0f} s",
        brainiak / isc,
        ("at least", 20),
    )
    analytic_series = ps.analytic_signal(series, 2.0)
    ours = ps.shift_test(np.pi * (series < 0), "isc", 0, envelope=np.abs(series)).mean
    row(
        "Largest difference from nltools' IPS",
        f"{np.nanmax(np.abs(ps.ips(np.angle(analytic_series)) - theirs['ips'])):.0e}",
    )
    row(
        "Largest difference from BrainIAK's ISC",
        f"{max(np.abs(own - theirs['isc']).max() for own in (ours, ps.isc(series))):.0e}",
    )


def _isc_in_turns(context: Context) -> tuple[float, float | None]:
    """Time the app and the release in turns, since a shared machine's speed varies.

    Each chunk starts from the maxima so far.
    """
    size = {"features": chunk_size(SUBJECTS, FRAMES), "repeats": 2}
    times = [(app_null("isc", chunks=5, **size), release_null(context, "isc", chunks=5, **size)) for _ in range(3)]
    ours, theirs = zip(*times, strict=True)
    return min(ours), context.release and min(theirs)


def run(context: Context) -> None:
    chunks = VOXELS // chunk_size(SUBJECTS, FRAMES) if context.full else 16
    turns = [
        (app_null("ips", chunks=chunks, repeats=1), numpy_ips(False), numpy_ips(True), release_null(context, "ips"))
        for _ in range(3)  # in turns, since a shared machine's speed varies
    ]
    one, summed, in_place, released = (times[0] and min(times) for times in zip(*turns, strict=True))
    for baseline, label, target in ((summed, "`roll` and `sum`", 25), (in_place, "`roll`, added in place", 30)):
        theirs = f"NumPy {label} (scaled), {baseline:,.0f} s"
        row("IPS null, one core", f"{one:.0f} s", theirs, baseline / one, ("at least", target))
    two = app_null("ips", threads=2, chunks=chunks, repeats=2)
    row("IPS null, two cores", f"{two:.0f} s", f"one core, {one:.0f} s", one / two, ("at least", 1.8))
    beside_release("IPS null, one core (the release scaled)", one, released)
    ppc, more = (app_null("ppc", features=256, chunks=1, repeats=2, subjects=n) for n in (SUBJECTS, 10 * SUBJECTS))
    row(
        "PPC null of ten times the subjects (scaled)",
        f"{more:.0f} s",
        f"of 12, {ppc:.0f} s",
        more / ppc,
        ("at most", 20),
    )
    isc, theirs = _isc_in_turns(context)
    beside_release("ISC null, whole run and windows of 30 (scaled)", isc, theirs)
    sbps = app_null("sbps", chunks=8)
    for blocked, label in ((False, "baseline: NumPy loop"), (True, "NumPy on cached blocks of links")):
        baseline, target = numpy_sbps(blocked), () if blocked else ("at least", 20)
        row("SBPS null, one core (scaled)", f"{sbps:.0f} s", f"{label}, {baseline:,.0f} s", baseline / sbps, target)
    row("ISBPS null, one core (scaled)", f"{app_null('isbps', chunks=8):.0f} s")
    row("SBC null, windows of 30, one core (scaled)", f"{app_null('sbc', features=32, chunks=1):.0f} s")
    if context.rivals:
        _rivals(context, one, isc)
