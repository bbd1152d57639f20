"""How the results of the Python API show themselves."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def feature_table(columns: Mapping[str, NDArray]) -> pd.DataFrame:
    return pd.DataFrame(dict(columns)).rename_axis("feature").reset_index()


def summary(result: object, values: NDArray, p_fwe: NDArray) -> str:
    tested = np.isfinite(values).sum()
    found = f"{(p_fwe <= 0.05).sum()} with family-wise p <= 0.05" if np.isfinite(p_fwe).any() else "no family-wise test"
    return f"<{type(result).__name__}: {tested} features, {found}>"
