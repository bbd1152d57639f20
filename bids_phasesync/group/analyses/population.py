"""Whether a measure holds in the population, and each person's values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError, listing
from ...inference.block import Block
from ...inference.driver import drive
from ...inference.formula import Factor, columns_in, design_option
from ...inference.group_measures import GROUP_MEASURES
from ...inference.people import People
from ...inference.person_values import person_values, value_description
from ...inference.population import FEWEST_PEOPLE, Estimates, PopulationTest
from ...io import names
from ...io.records import AnalysisRecord, GroupRecord
from ...io.scratch import Matrix
from ...io.write.layouts import RegionLayout, Statistic, enhanced_significance
from ...io.write.outputs import Outputs
from ...messages import log
from ...reports.findings import COUPLING, POPULATION
from ...reports.page import Section
from ...reports.people import population_section
from ..design_table import read_blocks
from ..estimate_tables import estimate_statistics, say_enhanced
from ..features import Features, measures_asked
from ..group import Group
from ..phases import GroupPhases
from .base import Analysis, Finished, PhaseAnalysis


@dataclass(frozen=True)
class Population(PhaseAnalysis):
    blocks: People | None = None  # of the tracks

    key = kind = "population"
    enhances = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if group.timeline and group.options.has_measures and len(set(group.subjects)) >= FEWEST_PEOPLE:
            blocks = blocks_of_tracks(group)
            for name, features in measures_asked(group):
                if GROUP_MEASURES[name].shiftable:
                    yield cls(group, features, name, blocks)

    @property
    def inputs(self) -> list:
        return [self.group.options.blocks, list(self.blocks.of_run)] if self.blocks else []

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> None:
        self.test_and_write(features, phases, out, out.suffixed("Population"), "effect")

    def test_and_write(self, features: Features, phases: GroupPhases, out: Outputs, tests: Outputs, name: str) -> None:
        """Write the people's values through `out`, and the effect, under its `name`, through `tests`."""
        options, people, layout = self.group.options, self.group.people, features.layout
        test = PopulationTest(
            self.measure, people, options.n_permutations, options.random_seed, options.alpha, self.blocks
        )
        values = phases.workspace.matrix((len(people), len(layout)), np.float32, phases.tile)
        clustering, pool, title = phases.clustering(layout), phases.workspace.pool, tests.entities["desc"]
        maps, two_sided = clustering and clustering.maps(options.n_permutations), GROUP_MEASURES[self.measure].two_sided
        found = test.run(features.chunks, pool, values, title, maps)
        p_tfce = clustering.tfce_p([maps], two_sided, pool, title)[0] if clustering else None

        meaning, unit = value_description(self.measure), "Blocks" if self.blocks else "People"
        statistics = estimate_statistics(
            found, f"Mean over {unit.lower()} of the {meaning}", options.alpha, bool(np.ptp(found.n)), name, unit
        )
        about = {
            "Measure": self.measure,
            "Test": f"t test over {unit.lower()}, with a jackknife standard error",
            "Null": "For the family-wise p, random signs of the distances from the mean",
            "Blocks": options.blocks,
            "NumberOfPermutations": options.n_permutations,
            "TwoSided": two_sided,
        }
        layout.statistics(tests, statistics | enhanced_significance(p_tfce, "the effect"), about)
        self._write_people(values, found, features, out)
        if np.isfinite(found.p_fwe).any():
            count = (found.p_fwe <= options.alpha).sum()
            log.info("  %d of %d hold in the population (FWE %g)", count, len(layout), options.alpha)
            say_enhanced(p_tfce, options.alpha)

    def _write_people(self, values: Matrix, found: Estimates, features: Features, out: Outputs) -> None:
        subjects = [f"sub-{self.group.subjects[track]}" for track in self.group.people.first_runs]
        meaning, layout = f"Each person's {value_description(self.measure)}", features.layout
        if isinstance(layout, RegionLayout):
            layout.rows(out.suffixed("People"), "participant_id", subjects, values[:, :], {"Description": meaning})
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
            "mean": {"Description": "Over all the voxels, regions or links that the person has"},
            "strongest": {"Description": f"Where the effect is largest: {layout.describe(strongest)}"},
        }
        out.suffixed("PeopleOverall").table("stats", columns, about)

    @classmethod
    def section(cls, finished: Finished) -> Section:
        result, measure = finished.result, GROUP_MEASURES[finished.analysis.measure]
        rank = COUPLING if measure.linked else POPULATION
        section = population_section(
            result, result.other("Population"), "effect", finished.analysis.measure, finished.measure_name,
            finished.alpha, measure.two_sided, rank,
        )  # fmt: skip
        return replace(section, minor=finished.analysis.measure == "isbps")

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        yield (
            "For claims about the population, each person's value was their mean synchrony with the others, or their "
            f"own coupling. {population_methods(finished, group)}"
        )


def population_methods(finished: Sequence[AnalysisRecord], group: GroupRecord) -> str:
    n, blocks = group.parameters["n_permutations"], finished[-1].inputs
    units = f"blocks of people who shared their {blocks[0]}" if blocks else "people"
    corrected = f", and family-wise p came from the largest t under {n} random sign flips" if n else ""
    return f"The mean was tested by a t test over {units} with a jackknife standard error{corrected}."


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
        values = phases.workspace.matrix((len(group.people), len(layout)), np.float32, phases.tile)
        for part, found in drive(
            partial(_values, self.measure, group.people), features.chunks, phases.workspace.pool, 1.5e8
        ):
            values[:, part] = found.T
        spatial = {key: value for key, value in group.first.entities.items() if key in names.SPATIAL}
        shared = {**names.without(out.suffixed("People").entities, "tpl", *names.SPATIAL), **spatial}
        for person, track in enumerate(group.people.first_runs):
            statistic = Statistic(values[person : person + 1, :][0], f"The person's {value_description(self.measure)}")
            own = replace(out, entities={"sub": group.subjects[track], **shared})
            layout.statistics(own, {"mean": statistic}, {"Group": group.name})


def _values(name: str, people: People, block: Block, first: int) -> NDArray:
    return person_values(GROUP_MEASURES[name], block, people)
