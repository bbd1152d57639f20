"""Nulls for locking to a task. Every feature gets the same permutation, so maxima keep their spatial dependence.

`ar` and `wavelet` make surrogates of the cleaned data. `shuffle` keeps the data and reorders the stimulus.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.entropy import differences, entropy_index
from ...kernels.surrogates import STRIP, entropy_indices
from ...measures.locking import Locking, locking, n_bins, unwrapped_codes
from ...signal.angles import angle_codes
from ...signal.denoise import Cleaner
from ...signal.design import Events, response
from ...signal.phase import PhaseExtractor
from ..corrections.step_down import Exceedances
from ..description import STEP_DOWN, Description
from .surrogates import Drawn, NoiseSurrogates, WaveletSurrogates

CHUNK = 256
MAX_SURROGATE_FRAMES = 5000  # the matrices of the noise's fit, and of the wavelets, grow with the square of this
_SCHEMES = {
    "ar": "surrogates from an autoregressive noise model of each series, fitted with allowance for the cleaning",
    "wavelet": "surrogates with permuted Daubechies-4 wavelet coefficients",
    "shuffle": "reorderings of the events and the pauses between them",
}


def reference_phase(events: Sequence[Events], times: NDArray, extractor: PhaseExtractor) -> NDArray:
    """Return the phase, (designs, valid frames), of predicted responses after the data's own filter."""
    predicted = np.column_stack([response(design, times) for design in events])[extractor.cleaner.span]
    analytic = extractor.transform(Cleaner(len(predicted))(predicted))
    if not np.abs(analytic[:, 0]).max() > 1e-9:
        raise ValueError("the events predict no change during the run; check that their onsets are in seconds")
    return np.angle(analytic).T


def describe_locking(null: str, n_permutations: int) -> Description:
    if not n_permutations:
        return Description("locking", details="There were no permutations.")
    return Description("locking", "the entropy index", _SCHEMES[null], n_permutations, STEP_DOWN)


@dataclass(frozen=True)
class LockingPlan:
    """All of a run's test but the data.

    Attributes
    ----------
    references : (conditions, 1, valid frames), or for `shuffle` (conditions, 1 + permutations, valid frames)
    source : of the surrogates, if there are any
    """

    extractor: PhaseExtractor
    null: str
    fit: bool
    n_permutations: int
    references: NDArray
    source: NoiseSurrogates | WaveletSurrogates | None

    @classmethod
    def of(
        cls,
        extractor: PhaseExtractor,
        conditions: Sequence[Events],
        times: NDArray,
        null: str,
        fit: bool,
        n_permutations: int,
        seed: int,
    ) -> "LockingPlan":
        if null not in ("ar", "wavelet", "shuffle"):
            raise ValueError(f"unknown null {null!r}: choose ar, wavelet or shuffle")
        rng = np.random.default_rng(seed)
        shuffles = n_permutations if null == "shuffle" else 0
        designs = [[events, *(events.shuffled(rng) for _ in range(shuffles))] for events in conditions]
        references = unwrapped_codes(np.array([reference_phase(drawn, times, extractor) for drawn in designs]))
        source: NoiseSurrogates | WaveletSurrogates | None = None
        if null == "ar" and n_permutations:
            source = NoiseSurrogates.of(extractor, conditions, times, n_permutations, rng)
        elif null == "wavelet" and n_permutations:
            source = WaveletSurrogates.of(extractor, n_permutations, rng)
        return cls(extractor, null, fit, n_permutations, references, source)

    @property
    def description(self) -> Description:
        return describe_locking(self.null, self.n_permutations)

    def surrogates(self, cleaned: NDArray) -> Iterator[Drawn]:
        """Draw all the surrogates of (span, features) clean series."""
        assert self.source is not None
        return self.source.draw(cleaned / np.maximum(cleaned.std(axis=0), 1e-300))


class LockingChunk(NamedTuple):
    """One condition's result for some features."""

    values: Locking
    exceedances: Exceedances


def analyse_locking(plan: LockingPlan, series: NDArray) -> list[LockingChunk]:
    """Measure and test (frames, features) raw series that all have a phase. Returns a chunk per condition."""
    codes = angle_codes(*plan.extractor.parts(series)[:2])
    observed = [locking(codes, references[0], plan.fit) for references in plan.references]
    eta = np.empty((len(observed), 1 + plan.n_permutations, series.shape[1]))
    eta[:, 0] = [values.eta for values in observed]
    null, bins = eta[:, 1:], n_bins(len(codes))
    if plan.source is None:
        for condition, k in np.ndindex(null.shape[:2]):
            null[condition, k] = entropy_index(differences(codes, plan.references[condition, 1 + k], plan.fit), bins)
    else:
        for some, features, surrogates in plan.surrogates(plan.extractor.cleaner(series)):
            for condition, (reference,) in enumerate(plan.references):
                null[condition, some, features] = _indices(surrogates, reference, plan.fit, bins)
    return [LockingChunk(values, Exceedances.of(indices.T)) for values, indices in zip(observed, eta, strict=True)]


def _indices(surrogates: NDArray, reference: NDArray, fit: bool, bins: int) -> NDArray:
    """Return eta of (surrogates, frames, features) phase codes."""
    surrogates = np.ascontiguousarray(surrogates)
    if surrogates.shape[2] == STRIP and not fit:
        return entropy_indices(surrogates, np.rint(reference).astype(np.int64).astype(np.int16), bins)
    return np.array([entropy_index(differences(codes, reference, fit), bins) for codes in surrogates])
