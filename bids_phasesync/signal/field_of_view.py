"""Telling which vertices and grayordinates lie outside the field of view.

They have no brain mask, and resampling leaves values there that are near 0 but not 0, and so have a phase.
"""

import numpy as np
from numpy.typing import NDArray

# Shares of the usual magnitude. Raw BOLD keeps several percent of it even where the signal drops out. Centred series
# have only their amplitude, which differs far more between healthy features.
OF_BASELINE, OF_AMPLITUDE = 0.01, 1e-4
# A series has a baseline if its median is this many median absolute deviations above 0.
BASELINE = 5.0


def least_magnitude(sample: NDArray) -> float:
    """Return the mean absolute value below which a series was not scanned, from a (frames, features) sample."""
    values = np.asarray(sample, float)
    values = values[np.isfinite(values).any(axis=1)]
    values = values[:, np.isfinite(values).all(axis=0)]
    values = values[:, np.ptp(values, axis=0) > 0] if values.size else values
    if not values.size:
        return 0.0
    magnitudes = np.abs(values).mean(axis=0)
    # A slab may cover only a small part of the brain, so the median of all would not do.
    scanned = magnitudes >= 0.1 * np.quantile(magnitudes, 0.95, method="lower")
    medians = np.median(values[:, scanned], axis=0)
    has_baseline = medians > BASELINE * np.median(np.abs(values[:, scanned] - medians), axis=0)
    return float(np.median(magnitudes[scanned])) * (OF_BASELINE if has_baseline.mean() > 0.5 else OF_AMPLITUDE)
