"""The design's tests of how states are used: occupancy, dwell time and transitions."""

from dataclasses import replace

import pandas as pd

from ....inference.description import Description
from ....io import catalog
from ....io.write.outputs import Outputs
from ...group import Group
from ..people.design_table import DesignTable
from ..people.resting_design import RunsTested, warn_of_confounds

_KEYS = ["run", "k", "state"]


def use_by_run(dynamics: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each k, state and measure, and a column for each run."""
    use = dynamics.melt(_KEYS, ["occupancy", "dwell_time"], "measure")
    return use.pivot(index=["k", "state", "measure"], columns="run", values="value")


def _transitions_by_run(dynamics: pd.DataFrame) -> pd.DataFrame:
    onward = dynamics.melt(_KEYS, [name for name in dynamics if name.startswith("to_")], "to")
    onward["to"] = onward["to"].str.removeprefix("to_").astype(int)
    return onward[onward["to"] <= onward["k"]].pivot(index=["k", "state", "to"], columns="run", values="value")


def write_state_design(table: DesignTable, dynamics: pd.DataFrame, group: Group, out: Outputs) -> list[Description]:
    """Occupancy and dwell time of all states and every k are one family of tests, and all transitions another."""
    use = RunsTested.of(use_by_run(dynamics), table, "occupancy or dwell time in seconds", group, out.pool)
    transitions = RunsTested.of(_transitions_by_run(dynamics), table, "probability of a transition", group, out.pool)
    tests = []
    for tested, suffix in ((use, catalog.DESIGN), (transitions, catalog.TRANSITIONS_DESIGN)):
        tests += tested.write(f"The design's tests of each state's {tested.writer.value}", out.suffixed(suffix))
    values = {"K{}State{}_{}".format(*key): row for key, row in zip(use.rows, use.values, strict=True)}
    use.writer.write_rows(out.suffixed(catalog.DESIGN_PEOPLE), values)
    warn_of_confounds(table, group)
    return [replace(test, correction=f"{test.correction}, over all states and every k") for test in tests]
