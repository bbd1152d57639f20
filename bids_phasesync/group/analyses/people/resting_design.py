"""The design for values that each run has by itself, where runs need not share a stimulus: states and dynamics."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....inference.description import Description
from ....inference.people.design import run_design
from ....inference.people.engine import estimates_of
from ....inference.people.formula import columns_in
from ....inference.people.population import FEWEST_PEOPLE
from ....io import names
from ....io.records import RunRecord
from ....io.write.layouts import CONTRAST
from ....io.write.outputs import Outputs
from ....messages import log
from ....parallel import Chunks, Pool
from ...assembly.conditions import spanned_entities
from ...assembly.people_columns import MEAN_FD
from ...group import Group
from .design_results import DesignWriter
from .design_table import DesignTable, read_design_table

_CHUNK = 512


def read_resting_design(group: Group, what: str) -> DesignTable:
    """Only the entities that the design names tell conditions apart. `what` is "states" or "dynamics"."""
    entities, runs_of = spanned_entities(group.members, group.dataset, group.options), defaultdict(list)
    for run in group.members:
        runs_of[tuple(names.plain(key, run.entities.get(key, "")) for key in entities)].append(run)
    conditions = [
        Group(group.entities | dict(zip(entities, labels, strict=True)), runs, group.dataset, group.options)
        for labels, runs in runs_of.items()
    ]
    large = [each for each in conditions if len(set(each.subjects)) >= FEWEST_PEOPLE] or conditions
    for small in (each for each in conditions if not any(each is other for other in large)):
        group.warnings.add(f"Too few people have {small.name} for it to be in the design of the {what}.")
    table = read_design_table(group, large)
    if any(len({run.entities.get("task") for run in row.runs}) > 1 for row in table.rows):
        group.warnings.add(
            f"For the {what}, each person's tasks are averaged. To tell them apart, add task to --design."
        )
    return table


@dataclass(frozen=True)
class RunsTested:
    """The design's tests of some values, as one family. `rows` names them, and `values` has a column per person."""

    rows: pd.Index
    values: NDArray
    writer: DesignWriter

    @classmethod
    def of(cls, by_run: pd.DataFrame, table: DesignTable, value: str, group: Group, pool: Pool) -> "RunsTested":
        """`by_run` has a column for each run, and `value` says what its rows are."""
        values = np.array(list(table.row_means(lambda run: by_run[run.name].to_numpy(float)))).T
        chunks = Chunks.of(len(values), _CHUNK, lambda part: values[part])
        outcome = run_design(table.design, table.design.own_values, chunks, pool)
        return cls(by_run.index, values, DesignWriter(table, outcome, value, group.options))

    def write(self, description: str, out: Outputs, more_about: dict | None = None) -> list[Description]:
        writer, options, parts, described = self.writer, self.writer.options, [], {}
        for (label, found), contrast in zip(writer.outcome.features.items(), writer.contrasts, strict=True):
            statistics = writer.statistics(found)
            columns = {name: np.nan if each.values is None else each.values for name, each in statistics.items()}
            parts.append(self.rows.to_frame(index=False).assign(term=label, **columns, contrast=contrast))
            described = {name: each.about for name, each in statistics.items()}
            if options.n_permutations:
                count, tested = (found.p_fwe <= options.alpha).sum(), np.isfinite(found.p).sum()
                log.info("  %s: %d of %d significant in %s (FWE %g)", label, count, tested, writer.value, options.alpha)
        about = {"Description": description, **writer.about, **described, "contrast": CONTRAST, **(more_about or {})}
        about["Value"] = f"A person's {writer.value}, as the mean over their runs in one condition"
        out.table("stats", dict(pd.concat(parts).sort_index(kind="stable").items()), about)
        return writer.tests


def warn_of_confounds(table: DesignTable, group: Group) -> None:
    """Resting measures follow run length and head motion, so name each term that goes with either."""
    design, options = table.design.without_permutations, group.options
    means = np.array(list(table.row_means(_length_and_motion))).T
    confounds = {
        "run length": (means[0], "Cut the runs to one length with --drop-last, or add their length to --design"),
        "head motion": (means[1], f"Add {MEAN_FD} to --design"),
    }
    if MEAN_FD in columns_in(options.design):
        del confounds["head motion"]
    for name, (values, remedy) in confounds.items():
        known = values[np.isfinite(values)]
        if len(known) < FEWEST_PEOPLE or np.ptp(known) <= 0.01 * np.abs(known).max():
            continue
        # A term that explains the values wholly would leave no error to test it against.
        jitter = 1e-3 * known.std() * np.random.default_rng(0).standard_normal(len(values))
        for label, found in estimates_of(design.for_engine, design.own_values((values + jitter)[None])).items():
            if found.p[0] <= options.alpha and not (name == "run length" and abs(found.effect[0]) < 0.01 * known.std()):
                p = "p < 0.001" if found.p[0] < 0.001 else f"p = {found.p[0]:.2g}"
                group.warnings.add(
                    f"The term {label} goes with {name} ({p}). Resting dynamics and states follow {name}, so an "
                    f"effect of {label} may be due to that. {remedy}."
                )


def _length_and_motion(run: RunRecord) -> NDArray:
    displacement = run.displacement()[run.timeline.valid]
    known = displacement[np.isfinite(displacement)]
    return np.array([run.timeline.n_valid * run.tr, known.mean() if len(known) else np.nan])
