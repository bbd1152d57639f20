"""The test of whether resting dynamics exceed their stationary surrogates, and the limits that their bias sets."""

import statistics
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..signal.filters import BandPass
from .description import Description
from .people.engine import estimates_of
from .people.population import POPULATION, OwnValue, PopulationMean
from .people.terms import Estimates
from .repeated_runs import People

_EXCESS = OwnValue("mean excess over the surrogates")


def slow_cycles(n_valid: int, bandpass: BandPass) -> float:
    """Return a run's length in cycles of the band's lower edge, or of its width where that is slower. At least 1."""
    low, high = bandpass.band
    return max(1.0, n_valid * bandpass.tr * min(low, high - low))


def systematic_error(cycles: Sequence[float]) -> float:
    """Return the typical mean excess of stationary runs of so many `slow_cycles`, in standard deviations of a run's.

    It is not 0, since a run is not periodic as its surrogates are. The numbers here and in `most_runs_compared` come
    from simulations: see "Dynamics" in docs/validation.md.
    """
    return max(0.06, 0.3 / statistics.harmonic_mean(cycles))


def most_runs_compared(cycles: Sequence[float]) -> int:
    """Return up to how many such runs a term that is significant for the excess means more than static connectivity.

    Beyond that, a design can find that the systematic error itself follows static connectivity.
    """
    typical = statistics.harmonic_mean(cycles)
    return int(min(6 * typical**2, 20 * typical))


def excess_test(
    excess: NDArray,
    cycles: Sequence[float],
    units: People,
    n_permutations: int,
    seed: int,
    alpha: float,
    in_blocks: bool = False,
) -> tuple[Estimates, Description]:
    """Test whether the (measures, runs) excess is 0 in the population, as one family. `units` says whose a run is.

    `cycles` has the `slow_cycles` of each run with an excess. The runs' systematic error does not average out, and a
    large study would find it, so it is added to the standard error.
    """
    shared = systematic_error(cycles)
    design_effect = 1 + len(cycles) * shared**2
    test = PopulationMean(_EXCESS, units, n_permutations, seed, alpha, in_blocks, design_effect)
    counts = units.sums(np.isfinite(excess).astype(float))
    means = units.sums(np.nan_to_num(excess)) / np.where(counts, counts, np.nan)
    found = estimates_of([test], test.with_pseudovalues(means))[POPULATION]
    description = test.description(found)
    allowance = (
        f"The standard error was multiplied by {np.sqrt(design_effect):.2f}, to allow for a systematic error in the "
        f"surrogates of {shared:.2f} standard deviations of a run's excess."
    )
    return found, replace(description, details=f"{description.details} {allowance}".strip())
