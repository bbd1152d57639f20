"""How an effect with its interval and tests is written, for the population and for designs."""

import numpy as np
from numpy.typing import NDArray

from ....inference.people.terms import Estimates
from ....io.write.layouts import Statistic, significance
from ....messages import log


def estimate_statistics(
    estimates: Estimates, meaning: str, alpha: float, with_counts: bool, name: str = "effect", unit: str = "People"
) -> dict[str, Statistic]:
    """Describe the effect, under its `name`, and what goes with it. Whatever is NaN throughout was not computed."""
    interval = f"end of its {100 * (1 - alpha):g}% confidence interval, uncorrected"
    statistics = {
        name: Statistic(estimates.effect, meaning),
        "low": Statistic(estimates.low, f"Lower {interval}"),
        "high": Statistic(estimates.high, f"Upper {interval}"),
        **significance((estimates.p, estimates.q, estimates.p_fwe), "the effect"),
    }
    if with_counts:
        statistics["n"] = Statistic(estimates.n, f"{unit} who have it", "count")
    return {
        key: each if key == name or np.isfinite(np.asarray(each.values)).any() else each._replace(values=None)
        for key, each in statistics.items()
    }


def say_enhanced(p_tfce: NDArray | None, alpha: float) -> None:
    if p_tfce is not None:
        log.info("  %d after TFCE", (p_tfce <= alpha).sum())
