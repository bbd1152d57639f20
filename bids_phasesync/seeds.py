"""One seed for a whole test, since all its chunks must draw the same permutations."""

from numbers import Integral

import numpy as np

Seed = int | np.random.Generator | None


def settled(seed: Seed) -> int:
    """Return a whole number as it is, and draw one from a generator, or for None from the system's entropy."""
    return int(seed) if isinstance(seed, Integral) else int(np.random.default_rng(seed).integers(2**31 - 1))
