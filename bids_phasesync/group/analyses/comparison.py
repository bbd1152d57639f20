"""Synchrony in two groups of subjects."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError, listing
from ...inference.description import Description, sidecar_fields
from ...inference.driver import Chunks, drive_effects
from ...inference.formula import Factor, design_option
from ...inference.people import People
from ...inference.shift import ShiftTest
from ...inference.two_groups import analyse_groups, describe_comparison
from ...io.fingerprint import Fingerprint
from ...io.records import AnalysisRecord, GroupRecord
from ...io.write.layouts import RegionLayout, Statistic, significance
from ...io.write.outputs import Outputs
from ...messages import log
from ...reports.findings import ASKED, finding, plain_name, result_items
from ...reports.page import Section
from ..features import Features, measures_asked
from ..group import Group
from ..people_columns import participants_table, values_of_people
from ..phases import GroupPhases
from .base import Analysis, Finished, PhaseAnalysis, Tests


class Split(NamedTuple):
    """Two named groups, and each run's: 0, 1, or -1 for neither."""

    names: list[str]
    sides: NDArray


@dataclass(frozen=True, kw_only=True)
class Comparison(PhaseAnalysis):
    split: Split

    key = kind = "comparison"
    report_rank = 0

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if group.timeline and group.options.compare:
            split = read_split(group)
            _warn_of_few_splits(split, group)
            if group.options.blocks:
                group.warnings.add(
                    "--compare permutes single people and ignores --blocks, so it finds too much if related people "
                    f"are alike. {design_option(Factor(group.options.compare, 'C').typed)} keeps the blocks together."
                )
            yield from (cls(group, features, measure, split=split) for measure, features in measures_asked(group))

    def depends_on(self) -> Fingerprint:
        return Fingerprint({"compare": self.group.options.compare}, inputs={"groups": list(self.split)})

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> Tests:
        test, out, included = self.shift_test(self.measure, features), out.suffixed("Compare"), self.split.sides >= 0
        people = People.of(np.array(test.people.of_run)[included])
        analyse = partial(
            analyse_groups, self.measure, self.split.sides[included] == 0, test.n_permutations, test.seed, people=people
        )
        chunks = Chunks(features.chunks.parts, lambda part: features.chunks.read(part).subjects(included))
        memory = test.memory(chunks.size) + 40 * test.n_subjects * (test.n_permutations + 3 * test.n_subjects)
        memory += 40 * chunks.size * test.n_permutations
        pool, title = phases.workspace.pool, out.entities["desc"]
        values, tests = drive_effects(analyse, chunks, test.n_permutations, pool, memory, title)

        (first, second), alpha = self.split.names, self.group.options.alpha
        statistics = {
            "difference": Statistic(values[:, 0], f"{first} minus {second}, in {test.measure.pair_title}"),
            **significance(tests, "the difference"),
        }
        description = describe_comparison(self.measure, test.n_permutations)
        about = self._about(test, description)
        if isinstance(features.layout, RegionLayout):
            features.layout.stacked(out, "", {"": statistics}, about, contrasts=[about["Contrast"]])
        else:
            features.layout.statistics(out, statistics, about)
        if tests:
            count = (tests.p_fwe <= alpha).sum()
            log.info("  %d of %d differ between %s and %s (FWE %g)", count, len(values), first, second, alpha)
        return [description]

    def _about(self, test: ShiftTest, description: Description) -> dict[str, Any]:
        runs = list(zip(self.group.labels, self.split.sides, strict=True))
        return {
            "Measure": self.measure,
            "Statistic": test.measure.pair_title,
            "Contrast": " - ".join(self.split.names),
            "Groups": {name: [label for label, side in runs if side == i] for i, name in enumerate(self.split.names)},
            **sidecar_fields([description]),
        }

    @classmethod
    def section(cls, finished: Finished) -> Section:
        result, alpha = finished.result, finished.alpha
        difference = result.other("Compare")
        about = difference.sidecar("difference")
        (first, a), (second, b) = about["Groups"].items()
        title, meaning = f"{first} ({len(a)}) minus {second} ({len(b)})", f"The difference is in {about['Statistic']}."
        items = result_items(difference, "difference", title, f"{first} minus {second}", alpha, "diverging", meaning)
        claim = f"{plain_name(finished.measure_name)} differs between {first} and {second}"
        found = finding(difference, "difference", alpha, claim, f"{first} minus {second}", ASKED)
        return Section(f"{finished.measure_name} between groups, {result.where}", items, found.text, [found])

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        for each in finished:
            first, second = each.fingerprint.inputs["groups"][0]
            yield f"The two groups of '{each.settings['compare']}' were compared, as {first} minus {second}."


def _warn_of_few_splits(split: Split, group: Group) -> None:
    """Groups of one size give the same difference again with their names swapped."""
    sides = split.sides[group.people.first_runs]
    first, second = (int((sides == side).sum()) for side in (0, 1))
    smallest = (1 + (first == second)) / math.comb(first + second, first)
    if group.options.n_permutations and smallest > group.options.alpha:
        group.warnings.add(
            f"Groups of {first} and {second} can be split in so few ways that --compare has no p below about "
            f"{smallest:.2g}."
        )


def read_split(group: Group) -> Split:
    column, subjects = str(group.options.compare), group.subjects
    path, of_subjects = (
        participants_table(group, column, "--compare").path,
        values_of_people(group, column, "--compare"),
    )
    values = [None if of_subjects[subject] is None else str(of_subjects[subject]) for subject in subjects]
    of_people = list(dict(zip(subjects, values, strict=True)).values())
    group_names = sorted({value for value in values if value is not None})
    if (
        len(group_names) != 2
        or group_names[0].casefold() == group_names[1].casefold()
        or min(map(of_people.count, group_names)) < 2
    ):
        counts = listing(f"{name!r} ({of_people.count(name)})" for name in group_names)
        raise DataError(
            f"{path}: --compare needs two groups of at least 2 subjects, and column {column!r} has {counts}. "
            "Spell each group one way, and mark other subjects n/a. For more groups or a number, use --design."
        )
    if None in values:
        outside = listing(label for label, value in zip(group.labels, values, strict=True) if value is None)
        group.warnings.add(f"Left out of the comparison, having n/a for {column!r}: {outside}.")
    return Split(group_names, np.array([-1 if value is None else group_names.index(value) for value in values]))
