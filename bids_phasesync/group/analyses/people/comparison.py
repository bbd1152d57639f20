"""Synchrony in two groups of subjects."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....errors import DataError, listing
from ....inference.description import sidecar_fields
from ....inference.people.engine import run_terms
from ....inference.people.formula import Factor, design_option
from ....inference.people.two_groups import DIFFERENCE, TwoGroups
from ....inference.repeated_runs import People
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.layouts import RegionLayout, Statistic, significance
from ....io.write.outputs import Outputs
from ....measures.group import GROUP_MEASURES
from ....messages import log
from ....parallel import Chunks
from ....reports.findings import ASKED, finding, plain_name, result_items, sized_as
from ....reports.page import Section
from ...assembly.features import Features, measures_asked
from ...assembly.people_columns import participants_table, values_of_people
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, Finished, PhaseAnalysis, Tests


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
        options, measure, included = self.group.options, GROUP_MEASURES[self.measure], self.split.sides >= 0
        people, out = People.of(np.array(self.group.people.of_run)[included]), out.suffixed(catalog.COMPARE)
        in_first = self.split.sides[included][people.first_runs] == 0
        test = TwoGroups(measure, people, in_first, options.n_permutations, options.random_seed)
        chunks = Chunks(features.chunks.parts, lambda part: features.chunks.read(part).subjects(included))
        results = run_terms([test], test.values_of, chunks, phases.workspace.pool, out.entities["desc"])

        (first, second), alpha, found = self.split.names, options.alpha, results.features[DIFFERENCE]
        statistics = {
            "difference": Statistic(found.effect, f"{first} minus {second}, in {measure.pair_title}"),
            **significance((found.p, found.q, found.p_fwe) if options.n_permutations else None, "the difference"),
        }
        about = self._about(test)
        if isinstance(features.layout, RegionLayout):
            features.layout.stacked(out, "", {"": statistics}, about, contrasts=[about["Contrast"]])
        else:
            features.layout.statistics(out, statistics, about)
        if options.n_permutations:
            count = (found.p_fwe <= alpha).sum()
            log.info("  %d of %d differ between %s and %s (FWE %g)", count, len(found.effect), first, second, alpha)
        return [test.description]

    def _about(self, test: TwoGroups) -> dict[str, Any]:
        runs = list(zip(self.group.labels, self.split.sides, strict=True))
        return {
            "Measure": self.measure,
            "Statistic": test.measure.pair_title,
            "Contrast": " - ".join(self.split.names),
            "Groups": {name: [label for label, side in runs if side == i] for i, name in enumerate(self.split.names)},
            **sidecar_fields([test.description]),
        }

    @classmethod
    def section(cls, finished: Finished) -> Section:
        result, alpha = finished.result, finished.alpha
        difference = result.other(catalog.COMPARE)
        about = difference.sidecar("difference")
        (first, a), (second, b) = about["Groups"].items()
        title, meaning = f"{first} ({len(a)}) minus {second} ({len(b)})", f"The difference is in {about['Statistic']}."
        items = result_items(difference, "difference", title, f"{first} minus {second}", alpha, "diverging", meaning)
        claim = f"{plain_name(finished.measure_name)} differed between {first} and {second}"
        found = finding(difference, "difference", alpha, claim, sized_as(f"{first} minus {second}", alpha), ASKED)
        findings = [replace(found, rests_on="people")]
        return Section(f"{finished.measure_name} between groups, {result.where}", items, findings=findings)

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
