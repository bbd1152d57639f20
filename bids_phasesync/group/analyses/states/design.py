"""The design's tests of how states are used: occupancy, dwell time and transitions."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from ....inference.description import Description
from ....inference.people.design import run_design
from ....inference.people.population import FEWEST_PEOPLE
from ....io import catalog, names
from ....io.write.layouts import CONTRAST
from ....io.write.outputs import Outputs
from ....messages import log
from ....parallel import Chunks
from ...assembly.conditions import spanned_entities
from ...group import Group
from ..people.design_results import DesignWriter
from ..people.design_table import DesignTable, read_design_table

_CHUNK = 512


def read_state_design(group: Group) -> DesignTable:
    """Runs need not share a stimulus, so only the entities that the design names tell conditions apart."""
    entities, runs_of = spanned_entities(group.members, group.dataset, group.options), defaultdict(list)
    for run in group.members:
        runs_of[tuple(names.plain(key, run.entities.get(key, "")) for key in entities)].append(run)
    conditions = [
        Group(group.entities | dict(zip(entities, labels, strict=True)), runs, group.dataset, group.options)
        for labels, runs in runs_of.items()
    ]
    large = [each for each in conditions if len(set(each.subjects)) >= FEWEST_PEOPLE] or conditions
    for small in (each for each in conditions if not any(each is other for other in large)):
        group.warnings.add(f"Too few people have {small.name} for it to be in the design of the states.")
    table = read_design_table(group, large)
    if any(len({run.entities.get("task") for run in row.runs}) > 1 for row in table.rows):
        group.warnings.add(
            "For the states, each person's tasks are averaged. To tell them apart, add task to --design."
        )
    return table


def write_state_design(table: DesignTable, dynamics: pd.DataFrame, group: Group, out: Outputs) -> list[Description]:
    """Occupancy and dwell time of all states and every k are one family of tests, and all transitions another."""
    keys = ["run", "k", "state"]
    use = dynamics.melt(keys, ["occupancy", "dwell_time"], "measure")
    onward = dynamics.melt(keys, [name for name in dynamics if name.startswith("to_")], "to")
    onward["to"] = onward["to"].str.removeprefix("to_").astype(int)
    tests = _test(table, use, "measure", "occupancy or dwell time in seconds", group, out.suffixed(catalog.DESIGN))
    transitions = out.suffixed(catalog.TRANSITIONS_DESIGN)
    return tests + _test(
        table, onward[onward["to"] <= onward["k"]], "to", "probability of a transition", group, transitions
    )


def _test(
    table: DesignTable, long: pd.DataFrame, kind: str, value: str, group: Group, out: Outputs
) -> list[Description]:
    by_run = long.pivot(index=["k", "state", kind], columns="run", values="value")
    values = np.array(list(table.row_means(lambda run: by_run[run.name].to_numpy(float)))).T
    chunks = Chunks.of(len(values), _CHUNK, lambda part: values[part])
    outcome = run_design(table.design, table.design.own_values, chunks, out.pool)
    writer, parts, described = DesignWriter(table, outcome, value, group.options), [], {}
    for (label, found), contrast in zip(outcome.features.items(), writer.contrasts, strict=True):
        statistics = writer.statistics(found)
        columns = {name: np.nan if each.values is None else each.values for name, each in statistics.items()}
        parts.append(by_run.index.to_frame(index=False).assign(term=label, **columns, contrast=contrast))
        described = {name: each.about for name, each in statistics.items()}
        if group.options.n_permutations:
            count, tested = (found.p_fwe <= group.options.alpha).sum(), np.isfinite(found.p).sum()
            log.info("  %s: %d of %d significant in %s (FWE %g)", label, count, tested, value, group.options.alpha)
    rows = pd.concat(parts).sort_index(kind="stable")
    about = {
        "Description": f"The design's tests of each state's {value}",
        **writer.about,
        **described,
        "contrast": CONTRAST,
    }
    about["Value"] = f"A person's {value}, as the mean over their runs in one condition"
    out.table("stats", dict(rows.items()), about)
    if kind == "measure":
        writer.write_rows(
            out.using(desc=catalog.STATES + catalog.DESIGN_PEOPLE),
            {"K{}State{}_{}".format(*key): row for key, row in zip(by_run.index, values, strict=True)},
        )
    return [replace(test, correction=f"{test.correction}, over all states and every k") for test in writer.tests]
