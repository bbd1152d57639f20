"""What synchrony, and each run's own values, depend on: the terms of --design."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....errors import UsageError
from ....inference.people.design import DesignOutcome, run_design
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.layouts import Layout
from ....io.write.outputs import Outputs
from ....measures.group import GROUP_MEASURES, Coupling
from ....messages import log
from ....parallel import Chunks
from ....reports.methods import joined
from ....reports.page import Section
from ...assembly.features import measures_asked
from ...assembly.phases import GroupPhases, features_of_conditions
from ...group import Group
from ..base import Analysis, Finished, Tests, value_name
from .design_results import DesignWriter
from .design_table import DesignTable, design_of
from .estimate_tables import say_enhanced
from .report import design_section
from .run_values import RunValue, run_values

TILE = 512


@dataclass(frozen=True, kw_only=True)
class Design(Analysis):
    table: DesignTable
    run_value: RunValue | None = None  # in place of a measure

    key = kind = "design"
    report_rank = 0
    spans_conditions = supports_tfce = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        table = design_of(group)
        if table is None:
            return
        planned = [cls(group, features, measure, table=table) for measure, features in measures_asked(group)]
        if any(not isinstance(GROUP_MEASURES[each.measure], Coupling) for each in planned):
            table.check_references(group)
        planned += [cls(group, value.features, table=table, run_value=value) for value in run_values(group)]
        if not planned and not group.options.of_rest:
            raise UsageError(
                f"--design has nothing to test in {group.name}. It needs a measure, or participant results made with "
                "--atlas, --connectivity or --task-locking."
            )
        yield from planned

    @property
    def desc(self) -> str:
        return self.run_value.desc if self.run_value else self.measure

    def depends_on(self) -> Fingerprint:
        return self.table.fingerprint(self.group.options)

    def preview(self) -> Iterator[str]:
        return self.table.preview(self.group.options)

    def write(self, phases: GroupPhases, out: Outputs) -> Tests:
        out = out.suffixed(catalog.DESIGN)
        title = out.entities["desc"]
        tested = (
            self._test_run_value(self.run_value, phases, title) if self.run_value else self._test_measure(phases, title)
        )
        if tested is None:
            self.warn_of_no_features()
            return None
        layout, outcome = tested
        value = self.run_value.description if self.run_value else GROUP_MEASURES[self.measure].person_title
        writer = DesignWriter(self.table, outcome, value, self.group.options, self.measure)
        if self.desc == catalog.KURAMOTO:
            writer.write_few(layout, out)
        else:
            writer.write(layout, out)
        alpha = self.group.options.alpha
        for label, found in outcome.features.items() if self.group.options.n_permutations else ():
            log.info("  %s: %d of %d significant (FWE %g)", label, (found.p_fwe <= alpha).sum(), len(layout), alpha)
            say_enhanced(outcome.p_tfce.get(label), alpha)
        return [*writer.tests, *(test.enhanced() for test in writer.tests if outcome.p_tfce)]

    def _test_measure(self, phases: GroupPhases, title: str) -> tuple[Layout, DesignOutcome] | None:
        sources = features_of_conditions(phases, self.features, self.needs_envelope)
        if sources is None:
            return None
        layout, chunks = sources[0].layout, self.table.chunks([source.chunks for source in sources])
        values_of, neighbourhood = self.table.values_of(self.measure), phases.neighbourhood(layout, chunks.size)
        return layout, run_design(self.table.design, values_of, chunks, phases.workspace.pool, title, neighbourhood)

    def _test_run_value(self, value: RunValue, phases: GroupPhases, title: str) -> tuple[Layout, DesignOutcome] | None:
        layout, design = value.layout(phases.coverage), self.table.design
        if not len(layout):
            return None
        self._warn_of_unequal_runs(value, phases)
        stored = phases.workspace.matrix((len(self.table.rows), len(layout)), np.float32, TILE)
        for index, means in enumerate(self.table.row_means(lambda run: value.read(run, layout, phases.coverage))):
            stored[index : index + 1, :] = means[None]
        chunks = Chunks(stored.tiles, lambda part: stored[:, part].T.astype(float))
        return layout, run_design(
            design, design.own_values, chunks, phases.workspace.pool, title, phases.neighbourhood(layout, TILE)
        )

    def _warn_of_unequal_runs(self, value: RunValue, phases: GroupPhases) -> None:
        lengths = [run.timeline.n_valid for row in self.table.rows for run in row.runs]
        if not value.features.linked and max(lengths) > 1.1 * min(lengths):
            self.group.warnings.add(
                f"Runs have {min(lengths)} to {max(lengths)} valid frames. Metastability and the entropy index of "
                "locking depend on that, so a term that goes with length may seem to affect them."
            )
        if value.desc == catalog.KURAMOTO and not phases.coverage.is_alike(str(value.features.atlas)):
            self.group.warnings.add(
                f"Runs lack different regions of {value.features.atlas}, and the Kuramoto order is over each one's "
                "own. A term that goes with dropout may seem to affect it."
            )

    @classmethod
    def section(cls, finished: Finished) -> Section:
        analysis = finished.analysis
        name = finished.measure_name if analysis.measure else value_name(analysis)
        return design_section(finished.result, name, finished.alpha, few=name == catalog.KURAMOTO)

    @classmethod
    def subject(cls, finished: AnalysisRecord, group: GroupRecord) -> str:
        return (
            "the Kuramoto order" if finished.entities["desc"] == catalog.KURAMOTO else super().subject(finished, group)
        )

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        formulas = [design_in_words(each.settings) for each in finished]
        for formula in dict.fromkeys(formulas):
            own = [cls.subject(each, group) for each, other in zip(finished, formulas, strict=True) if other == formula]
            yield f"For {joined(list(dict.fromkeys(own)))}, the design was {formula}."


def design_in_words(settings: Mapping[str, Any]) -> str:
    blocks = f", in blocks of people who shared their {settings['blocks']}" * bool(settings["blocks"])
    return f"'{settings['design']}'{blocks}"
