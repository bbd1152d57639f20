"""Each person's haemodynamic delay, and whether a design's terms are no more than that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....inference.people.design import run_design
from ....inference.people.engine import estimates_of, mean_values
from ....inference.people.lags import estimate_lags
from ....inference.people.population import FEWEST_TESTED
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.read.atlases import SEEDS
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.layouts import CONTRAST
from ....io.write.outputs import Outputs
from ....measures.phase_chunk import PhaseChunk
from ....messages import log
from ....parallel import Chunks
from ....reports.page import Section
from ....signal.phase import encode
from ...assembly.features import Features, FeatureSet, measures_asked
from ...assembly.phases import GroupPhases, features_of_conditions
from ...group import Group
from ..base import Analysis, Finished, PhaseAnalysis, Tests
from ..people.design_results import DesignWriter
from ..people.design_table import DesignTable, design_of
from .lag_report import is_a_delay, lag_design_section, lag_section
from .sampling import sample_of

_VALUE = "lag behind the others, in seconds"


def _where(group: Group) -> list[FeatureSet]:
    """A lag needs a band's centre. It is taken in each atlas, or without one in the voxels."""
    if group.parameters["filter"] == "none" or len(set(group.subjects)) < FEWEST_TESTED:
        return []
    places = dict.fromkeys(
        where for _, where in measures_asked(group) if not (where.linked or where.networks or where.atlas == SEEDS)
    )
    return [where for where in places if where.atlas] or list(places)


class Lag(PhaseAnalysis):
    key, kind = "lag", "people"
    report_rank = 2
    announced = names_places = False

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        return (cls(group, features) for features in _where(group))

    @property
    def desc(self) -> str:
        return catalog.LAG

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> None:
        group = self.group
        lags = estimate_lags(
            sample_of(features, self.features), group.people, group.options.alpha, phases.workspace.pool
        )
        columns: dict[str, Any] = {
            "participant_id": [f"sub-{group.subjects[track]}" for track in group.people.first_runs],
            "lag": lags.seconds(phases.centre),
        }
        about = {
            "Description": f"Each person's {_VALUE}",
            "lag": {
                "Description": "From their phase against the others' in the synchronous places; positive is late. It "
                f"wraps around at {0.5 / phases.centre:.1f} s, and is n/a if no place is synchronous.",
                "Units": "s",
            },
            "NumberOfSynchronousFeatures": lags.n_synchronous,
        }
        out.suffixed(catalog.PEOPLE).table("stats", columns, about)

    @classmethod
    def section(cls, finished: Finished) -> Section | None:
        return lag_section(finished)


@dataclass(frozen=True, kw_only=True)
class LagDesign(Lag):
    table: DesignTable

    key, kind = "lag design", "design"
    spans_conditions = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if table := design_of(group):
            yield from (cls(group, features, table=table) for features in _where(group))

    def depends_on(self) -> Fingerprint:
        return self.table.fingerprint(self.group.options)

    def write(self, phases: GroupPhases, out: Outputs) -> Tests:
        sources, conditions = features_of_conditions(phases, self.features), self.table.conditions()
        if sources is None:
            return None
        design, pool, alpha = self.table.design, phases.workspace.pool, self.group.options.alpha
        chunks = self.table.chunks([sample_of(source, self.features) for source in sources])
        lags = [
            estimate_lags(_of_condition(chunks, index), condition.people, alpha, pool)
            for index, condition in enumerate(conditions)
        ]
        if not all(each.n_synchronous for each in lags):
            log.debug("%s: no place is synchronous, so people have no lag to test", self.name)
            return None
        seconds = np.concatenate([each.seconds(phases.centre) for each in lags])[None]
        outcome = run_design(design, design.own_values, Chunks.of(1, 1, lambda _: seconds), pool)
        writer = DesignWriter(self.table, outcome, _VALUE, self.group.options)
        columns, about = writer.overall_table()
        about = {
            "Description": "The design's tests of people's lags, and of their synchrony with and without those",
            **about,
        }

        turns = [encode(each.people.for_runs(own.angles, 0)) for each, own in zip(conditions, lags, strict=True)]
        aligned = Chunks(chunks.parts, lambda part: list(map(PhaseChunk.advanced, chunks.read(part), turns)))
        for prefix, source, when in (("synchrony", chunks, "as it is"), ("aligned", aligned, "without each one's lag")):
            mean = mean_values(self.table.values_of("ips"), source, pool, design.for_engine[0].n_pairs)
            found = estimates_of(design.for_engine, mean).values()
            for name, meaning in (("effect", "The term's effect on"), ("p", "The p of the term for")):
                columns[f"{prefix}_{name}"] = [getattr(each, name)[0] for each in found]
                about[f"{prefix}_{name}"] = {"Description": f"{meaning} people's mean synchrony, {when}"}
        columns["contrast"], about["contrast"] = writer.contrasts, CONTRAST
        self._warn_of_delays(columns)
        out.suffixed(catalog.DESIGN + catalog.OVERALL).table("stats", columns, about)
        writer.write_rows(out.suffixed(catalog.DESIGN + catalog.OVERALL_PEOPLE), {"mean_value": seconds[0]})
        return writer.tests

    def _warn_of_delays(self, columns: dict[str, Any]) -> None:
        for index, term in enumerate(columns["term"]):
            row = {name: values[index] for name, values in columns.items()}
            if is_a_delay(row, self.group.options.alpha):
                self.group.warnings.add(
                    f"The effect of {term} on synchrony may be only a haemodynamic delay: most of it vanishes "
                    "when each person's lag behind the others is removed."
                )
            elif row["p"] <= self.group.options.alpha:
                log.info("  %s goes with people's haemodynamic delay (p = %.2g)", term, row["p"])

    @classmethod
    def section(cls, finished: Finished) -> Section:
        return lag_design_section(finished)

    @classmethod
    def subject(cls, finished: AnalysisRecord, group: GroupRecord) -> str:
        return "the haemodynamic delay"

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        yield (
            "To tell a haemodynamic delay from a change in synchrony, each person's mean phase difference from the "
            "others in the synchronous places was divided by the band's central angular frequency. The design was "
            "fitted to these lags, and to synchrony after they were removed."
        )


def _of_condition(chunks: Chunks[list[PhaseChunk]], index: int) -> Chunks[PhaseChunk]:
    return Chunks(chunks.parts, lambda part: chunks.read(part)[index])
