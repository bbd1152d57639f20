"""Whether a measure holds in the population, and each person's values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....errors import DataError, listing
from ....inference.description import sidecar_fields
from ....inference.people.engine import run_terms
from ....inference.people.formula import Factor, columns_in, design_option
from ....inference.people.population import FEWEST_PEOPLE, FEWEST_TESTED, PopulationMean
from ....inference.people.terms import Estimates
from ....inference.people.values import fill_person_values
from ....inference.repeated_runs import People
from ....io import catalog, names
from ....io.fingerprint import Fingerprint
from ....io.records import AnalysisRecord, GroupRecord
from ....io.scratch import Matrix
from ....io.write.layouts import RegionLayout, Statistic, enhanced_significance
from ....io.write.outputs import Outputs
from ....measures.group import GROUP_MEASURES
from ....messages import log
from ....reports.findings import COUPLING, NEVER, POPULATION
from ....reports.page import Section
from ...assembly.features import Features, measures_asked
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, Finished, PhaseAnalysis, Tests
from .design_table import read_blocks
from .estimate_tables import estimate_statistics, say_enhanced
from .report import population_section


@dataclass(frozen=True)
class Population(PhaseAnalysis):
    blocks: People | None = None  # of the tracks

    key = kind = "population"
    supports_tfce = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if group.timeline and group.options.has_measures and len(set(group.subjects)) >= FEWEST_PEOPLE:
            blocks = blocks_of_tracks(group)
            for name, features in measures_asked(group):
                if GROUP_MEASURES[name].shiftable:
                    yield cls(group, features, name, blocks)

    def depends_on(self) -> Fingerprint:
        return fingerprint_of_blocks(self.group, self.blocks)

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> Tests:
        return self.test_and_write(features, phases, out, out.suffixed(catalog.POPULATION), "effect")

    def test_and_write(self, features: Features, phases: GroupPhases, out: Outputs, tests: Outputs, name: str) -> Tests:
        """Write the people's values through `out`, and the effect, under its `name`, through `tests`."""
        options, people, layout = self.group.options, self.group.people, features.layout
        measure, units, in_blocks = GROUP_MEASURES[self.measure], self.blocks or people, self.blocks is not None
        test = PopulationMean(measure, units, options.n_permutations, options.random_seed, options.alpha, in_blocks)
        values = phases.workspace.matrix((len(people), len(layout)), np.float32, features.chunks.size)
        neighbourhood = phases.neighbourhood(layout) if len(units) >= FEWEST_TESTED else None
        pool, title, rows = phases.workspace.pool, tests.entities["desc"], None if in_blocks else values
        self._warn_of_few()
        results = run_terms([test], test.values_of, features.chunks, pool, title, neighbourhood, rows=rows)
        found, p_tfce = results.features[test.labels[0]], results.p_tfce.get(test.labels[0])
        if in_blocks:
            fill_person_values(measure, people, features.chunks, pool, values)

        meaning, unit = measure.person_title, "Blocks" if in_blocks else "People"
        statistics = estimate_statistics(
            found, f"Mean over {unit.lower()} of the {meaning}", options.alpha, bool(np.ptp(found.n)), name, unit
        )
        description = test.description(found)
        enhanced = None if p_tfce is None else description.enhanced()
        about = {
            "Measure": self.measure,
            "Test": f"t test over {unit.lower()}" if description.scheme else "None",
            "Blocks": options.blocks,
            **sidecar_fields([description]),
        }
        layout.statistics(tests, statistics | enhanced_significance(p_tfce, "the effect", enhanced), about)
        self._write_people(values, found, features, out)
        if np.isfinite(found.p_fwe).any():
            count = (found.p_fwe <= options.alpha).sum()
            log.info("  %d of %d hold in the population (FWE %g)", count, len(layout), options.alpha)
            say_enhanced(p_tfce, options.alpha)
        return list(filter(None, [description, enhanced]))

    def _warn_of_few(self) -> None:
        group, units = self.group, "blocks" if self.blocks else "people"
        count, two_sided = len(self.blocks or group.people), GROUP_MEASURES[self.measure].two_sided
        if count < FEWEST_TESTED:
            group.warnings.add(
                f"The population is not tested: no test of it holds with {count} {units}, and it needs {FEWEST_TESTED} "
                "or more. Its effects are given without p values or intervals."
            )
        elif group.options.n_permutations and (smallest := 2.0 ** (two_sided - count)) > group.options.alpha:
            group.warnings.add(
                f"With {count} {units}, a {'two' if two_sided else 'one'}-sided population test has no family-wise p "
                f"below about {smallest:.2g}, which is above --alpha."
            )

    def _write_people(self, values: Matrix, found: Estimates, features: Features, out: Outputs) -> None:
        subjects = [f"sub-{self.group.subjects[track]}" for track in self.group.people.first_runs]
        meaning, layout = f"Each person's {GROUP_MEASURES[self.measure].person_title}", features.layout
        if isinstance(layout, RegionLayout):
            layout.rows(
                out.suffixed(catalog.PEOPLE), "participant_id", subjects, values[:, :], {"Description": meaning}
            )
        total, count = np.zeros((2, len(subjects)))
        for tile in values.tiles:
            part = values[:, tile]
            total, count = total + np.nansum(part, axis=1, dtype=float), count + np.isfinite(part).sum(axis=1)
        strongest = int(np.argmax(np.nan_to_num(np.abs(found.effect))))
        columns: dict[str, Any] = {
            "participant_id": subjects,
            "mean": total / np.where(count, count, np.nan),
            "strongest": values.columns(np.array([strongest]))[:, 0],
        }
        about = {
            "Description": meaning,
            "mean": {"Description": "Over all the voxels, regions, networks or links that the person has"},
            "strongest": {"Description": f"Where the effect is largest: {layout.describe(strongest)}"},
        }
        out.suffixed(catalog.PEOPLE_OVERALL).table("stats", columns, about)

    @classmethod
    def section(cls, finished: Finished) -> Section:
        result, measure = finished.result, GROUP_MEASURES[finished.analysis.measure]
        rank = NEVER if finished.analysis.networks else COUPLING if measure.linked else POPULATION
        section = population_section(
            result, result.other(catalog.POPULATION), "effect", finished.analysis.measure, finished.measure_name,
            finished.alpha, measure.two_sided, rank,
        )  # fmt: skip
        return replace(section, minor=finished.analysis.measure == "isbps" or finished.analysis.networks)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        for column in (each.settings["blocks"] for each in finished if "blocks" in each.settings):
            yield f"People who shared their {column} made one block."


def blocks_of_tracks(group: Group) -> People | None:
    column = group.options.blocks
    if not column or len(set(group.subjects)) < FEWEST_PEOPLE:
        return None
    of_subject = read_blocks(group)
    if unknown := [f"sub-{subject}" for subject, block in of_subject.items() if block is None]:
        group.warnings.add(f"The population test takes those with n/a for {column!r} as unrelated: {listing(unknown)}.")
    blocks = People.of((subject,) if of_subject[subject] is None else of_subject[subject] for subject in group.subjects)
    if len(blocks) < FEWEST_PEOPLE:
        term = "" if column in columns_in(group.options.design) else Factor(column, "C").typed
        formula = " + ".join(filter(None, [group.options.design, term]))
        raise DataError(
            f"--blocks {column} divides {group.name} into {len(blocks)}, and tests over blocks need {FEWEST_PEOPLE} or "
            f"more. To allow for a few sites, leave it out and write {design_option(formula)}"
        )
    return blocks


def fingerprint_of_blocks(group: Group, blocks: People | None) -> Fingerprint:
    return Fingerprint({"blocks": group.options.blocks}, inputs={"blocks": blocks.of_run}) if blocks else Fingerprint()


class PeopleMaps(PhaseAnalysis):
    """Each person's map or matrix, beside their other results. Regions have a table in any case."""

    key = kind = "people"
    names_places = False

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if "people" in group.options.save and len(set(group.subjects)) > 1:
            yield from (
                cls(group, where, name) for name, where in measures_asked(group) if where.linked or not where.atlas
            )

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> None:
        group, layout = self.group, features.layout
        values = phases.workspace.matrix((len(group.people), len(layout)), np.float32, features.chunks.size)
        fill_person_values(GROUP_MEASURES[self.measure], group.people, features.chunks, phases.workspace.pool, values)
        for person, own in enumerate(outputs_of_people(group, out)):
            statistic = Statistic(
                values[person : person + 1, :][0], f"The person's {GROUP_MEASURES[self.measure].person_title}"
            )
            layout.statistics(own, {"mean": statistic}, {"Group": group.name})


def outputs_of_people(group: Group, out: Outputs) -> list[Outputs]:
    """Return where each person's share of a result goes, in their own folder."""
    spatial = {key: value for key, value in group.first.entities.items() if key in names.SPATIAL}
    shared = {**names.without(out.suffixed(catalog.PEOPLE).entities, "tpl", *names.SPATIAL), **spatial}
    return [replace(out, entities={"sub": group.subjects[track], **shared}) for track in group.people.first_runs]
