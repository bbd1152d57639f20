"""How the results of the Python API show themselves."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .group_arrays import GroupArrays


def feature_table(columns: Mapping[str, NDArray]) -> pd.DataFrame:
    return pd.DataFrame(dict(columns)).rename_axis("feature").reset_index()


def check_tr(tr: float | None) -> None:
    if tr is not None and not 0 < tr < np.inf:
        raise ValueError(f"tr is the seconds between frames, above 0, not {tr}")


def stretch_table(found: pd.DataFrame, arrays: GroupArrays, tr: float, values: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Put rows of `Clusters.describe` back among all frames and features, with their own `values`."""
    features, frames = np.flatnonzero(arrays.tested)[found["feature"].to_numpy(int)], arrays.rows(None)
    first, last, peak = (frames[found[name] - back] for name, back in (("start", 0), ("stop", 1), ("frame", 0)))
    times = {"onset": tr * first, "duration": tr * (last + 1 - first)}
    tests = {"mass": found["mass"], "pfwe": found["p_fwe"], "peak_time": tr * peak}
    return pd.DataFrame({"region": features, **times, **values, **tests, "feature": features})


def summary(result: object, values: NDArray, p_fwe: NDArray) -> str:
    tested = np.isfinite(values).sum()
    found = f"{(p_fwe <= 0.05).sum()} with family-wise p <= 0.05" if np.isfinite(p_fwe).any() else "no family-wise test"
    return f"<{type(result).__name__}: {tested} features, {found}>"
