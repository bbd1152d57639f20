"""How much of a condition lies in the frames that are tested."""

import numpy as np
from numpy.typing import NDArray

MOSTLY_TRIMMED = "lies mostly in trimmed frames"


def caution_of_trimming(what: str, amounts: NDArray, tested: NDArray | slice) -> str | None:
    """Return a warning if under half of a regressor is in the `tested` frames. `amounts` is 0 where it is absent."""
    sizes = np.abs(np.nan_to_num(amounts, posinf=0, neginf=0))
    if 2 * sizes[tested].sum() >= sizes.sum():
        return None
    return (
        f"{what} {MOSTLY_TRIMMED}: only {int(100 * sizes[tested].sum() / sizes.sum())}% of it is tested, so finding "
        "nothing says little about it. A wider --band trims fewer frames from the ends of a run."
    )
