"""Which of a group's findings open its report, and in which order its sections follow."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from ..io import catalog
from ..io.records import AnalysisRecord
from ..reports.findings import BESIDES, COUPLING_IN_RUNS, NEVER, POPULATION, SHIFTS
from ..reports.page import Finding

# Of what the user asked for, of what comes unasked, and of the null results that share one line.
MOST_ASKED, MOST_UNASKED, MOST_NULLS = 5, 4, 6


class Candidate(NamedTuple):
    finding: Finding
    section: int
    analysis: AnalysisRecord

    @property
    def question(self) -> tuple:
        """What it answers, in whichever voxels or atlas."""
        return self.analysis.key, self.analysis.entities["desc"], self.finding.rank, self.finding.term

    @property
    def is_main(self) -> bool:
        """Whether it says where people are synchronous."""
        return self.finding.rank in (POPULATION, SHIFTS) and self.analysis.measure == "ips"


def leading_findings(candidates: Sequence[Candidate]) -> list[Candidate]:
    """What was found comes first. A question is answered once, in the first place where it found something."""
    answered_in: dict[tuple, int] = {}
    for each in sorted(candidates, key=lambda each: not each.finding.significant):
        answered_in.setdefault(each.question, each.section)
    of_population = {
        each.analysis.measure
        for each in candidates
        if each.finding.significant and each.analysis.key == "population" and not each.analysis.networks
    }
    with_dynamics = any(each.analysis.key == "dynamics" for each in candidates)  # which test that order too
    kept = [
        each
        for each in sorted(candidates, key=lambda each: each.finding.rank)
        if answered_in[each.question] == each.section
        and each.finding.rank < NEVER
        and not (each.finding.rank in (SHIFTS, COUPLING_IN_RUNS) and each.analysis.measure in of_population)
        and not (with_dynamics and each.analysis.entities["desc"] == catalog.KURAMOTO)
    ]
    told = [each for each in kept if not each.finding.brief]
    asked = sorted(
        (each for each in told if each.finding.rank <= BESIDES), key=lambda each: not each.finding.significant
    )
    unasked = sorted((each for each in told if each.finding.rank > BESIDES), key=lambda each: not each.is_main)
    shown = sorted([*asked[:MOST_ASKED], *unasked[:MOST_UNASKED]], key=lambda each: not each.finding.significant)
    return shown + _merged([each for each in kept if each.finding.brief])[:MOST_NULLS]


def count_unlisted(candidates: Sequence[Candidate], leading: Sequence[Candidate]) -> int:
    """Count the questions that the user asked whose significant answers found no room among the leading ones."""
    found = {each.question for each in candidates if each.finding.significant and each.finding.rank < BESIDES}
    return len(found - {each.question for each in leading})


def _merged(nulls: Sequence[Candidate]) -> list[Candidate]:
    """Join a section's null results that differ in one word alone, as those of several regressors do."""
    merged = []
    for _, in_section in groupby(nulls, lambda each: each.section):
        own = list(in_section)
        words = [each.finding.brief.split(" ") for each in own]
        columns = [list(dict.fromkeys(column)) for column in zip(*words, strict=False)]
        if len(set(map(len, words))) == 1 and sum(len(column) > 1 for column in columns) == 1:
            brief = " ".join(" or ".join(filter(None, [", ".join(column[:-1]), column[-1]])) for column in columns)
            own = [own[0]._replace(finding=replace(own[0].finding, brief=brief))]
        merged += own
    return merged


def section_order(leading: Sequence[Candidate], n_sections: int) -> list[int]:
    """The map of synchrony comes first, then the sections of the other findings in turn, and then the rest."""
    found = sorted((each for each in leading if each.finding.significant), key=lambda each: not each.is_main)
    return list(dict.fromkeys([*(each.section for each in found), *range(n_sections)]))
