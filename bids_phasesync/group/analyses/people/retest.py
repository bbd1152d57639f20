"""Test-retest reliability of values that each run has by itself, wherever people have repeated a task."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....inference.reliability.retest import intraclass_correlation, occasions_to_compare
from ....io.networks import natural_order
from ....io.records import RunRecord
from ....io.write.outputs import Outputs

RETEST_METHODS = "The test-retest reliability of {} was measured by ICC(3,1) (Shrout and Fleiss, 1979)."


def _in_order(run: RunRecord) -> list:
    return natural_order(run.name)


def _scan(run: RunRecord) -> tuple:
    """Echoes and reconstructions of one scan are no retest of it."""
    return tuple(run.entities.get(key) for key in ("sub", "ses", "task", "acq", "ce", "dir", "run"))


def repeated_runs(members: Sequence[RunRecord]) -> dict[str, list[list[str]]]:
    """Return, for each task that enough people have repeated, the names of equally many runs of each of them."""
    of_tasks: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    scans = {_scan(run): run for run in sorted(members, key=_in_order, reverse=True)}
    for run in sorted(scans.values(), key=_in_order):
        of_tasks[run.entities.get("task", "")][run.subject].append(run.name)
    counts = {task: occasions_to_compare(list(map(len, own.values()))) for task, own in of_tasks.items()}
    return {task: [runs[:k] for runs in of_tasks[task].values() if len(runs) >= k] for task, k in counts.items() if k}


def write_retest(by_run: pd.DataFrame, members: Sequence[RunRecord], alpha: float, out: Outputs) -> None:
    """`by_run` has a column for each run. Nothing is written if too few people have repeated a task."""
    repeats, parts = repeated_runs(members), []
    for task, people in repeats.items():
        values = np.stack([by_run[runs].to_numpy(float) for runs in people], axis=1)
        found = pd.DataFrame([intraclass_correlation(row, alpha) for row in values], by_run.index)
        parts.append(found.reset_index().assign(task=task))
    interval = f"end of its {100 * (1 - alpha):g}% confidence interval"
    about = {
        "Description": "Test-retest reliability between each person's runs of one task",
        "icc": {"Description": "ICC(3,1): the consistency of a single run (Shrout and Fleiss, 1979)"},
        "low": {"Description": f"Lower {interval}"},
        "high": {"Description": f"Upper {interval}"},
        "n": {"Description": "People who have the value in every run that is compared"},
        "RunsCompared": repeats,
    }
    if parts:
        out.table("stats", dict(pd.concat(parts).items()), about)
