"""The report of the group level, made from the written results alone."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..errors import MissingInputError
from ..forked import each_forked
from ..io.records import AnalysisRecord, GroupRecord, RunRecord
from ..io.write.staging import write_text
from ..measures.group import GROUP_MEASURES
from ..messages import log
from ..parallel import Pool
from ..reports.findings import COUPLING_IN_RUNS, NEVER, POPULATION, SHIFTS
from ..reports.methods import Methods, runs_methods
from ..reports.page import Chapter, Finding, Section, render, with_outdated_banner
from ..reports.withdrawn import withdrawn_labels, withdrawn_names
from .analyses import analysis_named
from .analyses.base import Finished
from .analyses.overview.quality import quality_section
from .analyses.states.matches import matches_between_groups
from .analyses.trust.sentences import with_trust
from .methods import group_methods
from .reruns.current import Current, Presented

GROUP_REPORT = "docs/group.html"
EXPLORER_VALUES = 3_000_000  # for the whole page
MOST_FINDINGS = 6
_MEMORY = 5e8  # bytes for each process that draws
_ALONE = Pool()


def write_group_report(root: Path, current: Current, pool: Pool = _ALONE) -> None:
    presented = [each for each in current.groups if each.record.analyses]
    if not presented:
        raise MissingInputError(f"{root} holds no current group results to report. Run the group level first.")
    groups = [each.record for each in presented]
    members = [group.members() for group in groups]
    notes = [text if len(groups) == 1 else f"{group.name}: {text}" for group in groups for text in group.warnings]
    notes = [*current.notes, *notes, *matches_between_groups(groups)]
    withdrawn = dict.fromkeys(text for runs in members for run in runs[:1] for text in withdrawn_names(run))
    notes += [text for text in withdrawn if not any(text in note for note in notes)]
    notes += [text for group in groups for text in withdrawn_labels(group)]
    values, processes = EXPLORER_VALUES / len(groups), int(min(pool.threads, pool.memory // _MEMORY))
    chapters = [_chapter(each, runs, values, processes) for each, runs in zip(presented, members, strict=True)]
    methods = Methods.of([*runs_methods(run for runs in members for run in runs), *map(group_methods, presented)])
    write_text(root, GROUP_REPORT, render("Phase synchrony: group", notes, chapters, methods))
    log.info("Report: %s", root / GROUP_REPORT)


def mark_outdated_report(root: Path, current: Current) -> None:
    """Put what has become outdated since the report was made at its top."""
    with suppress(FileNotFoundError):
        page = (root / GROUP_REPORT).read_text("utf-8", errors="replace")
        if (marked := with_outdated_banner(page, current.notes)) != page:
            write_text(root, GROUP_REPORT, marked)


def _facts(group: GroupRecord) -> dict[str, str]:
    facts = {"Subjects": str(group.n_subjects), "Runs": str(group.n_runs), "Left out": str(len(group.excluded_runs))}
    if group.valid_frames:
        facts["Valid frames"] = f"{group.timeline.n_valid} of {group.timeline.n_frames} at TR {group.timeline.tr:g} s"
    facts["Band"] = "{:g}\u2013{:g} Hz".format(*group.band) if group.band else "not filtered"
    n = group.parameters["n_permutations"]
    facts["Permutations"] = f"{n}, so family-wise p \u2265 {1 / (1 + n):.2g}" if n else "0"
    return facts


class _Candidate(NamedTuple):
    finding: Finding
    section: int
    analysis: AnalysisRecord

    @property
    def question(self) -> tuple:
        """What it answers, in whichever voxels or atlas."""
        return self.analysis.key, self.analysis.entities["desc"], self.finding.rank


def _sections(finished: Finished) -> list[Section]:
    return [with_trust(section, finished) for section in analysis_named(finished.analysis.key).sections(finished)]


def _marked(section: Section) -> Section:
    findings = [replace(finding, text=f"(May be outdated) {finding.text}") for finding in section.findings]
    return replace(section, title=f"{section.title} (may be outdated)", findings=findings)


def _chapter(presented: Presented, runs: Sequence[RunRecord], explorer_values: float, processes: int) -> Chapter:
    group = presented.record
    doubtful = [each for name, each in group.analyses.items() if name in presented.doubtful]
    analyses = _in_reading_order([each for each in group.analyses.values() if each.outputs])
    earlier = [[other for other in analyses[:i] if other.key == each.key] for i, each in enumerate(analyses)]
    jobs = [
        Finished(analysis, group, runs, all(each.measure != analysis.measure for each in alike), explorer_values)
        for analysis, alike in zip(analyses, earlier, strict=True)
    ]
    sections, candidates = list[Section](), list[_Candidate]()
    for analysis, alike, drawn in zip(analyses, earlier, each_forked(_sections, jobs, processes), strict=True):
        kind = analysis_named(analysis.key)
        for section in map(_marked, drawn) if analysis in doubtful else drawn:
            # That a test found nothing is news once. After that it is a detail.
            news = [each for each in section.findings if each.significant or not alike]
            candidates += [_Candidate(each, len(sections), analysis) for each in news]
            nothing_new = kind.report_rank == 0 and bool(section.findings) and not news
            sections.append(replace(section, minor=section.minor or nothing_new))
    return Chapter(group.name, _facts(group), [*sections, quality_section(group, runs)], _leading(candidates))


def _leading(candidates: list[_Candidate]) -> list[tuple[Finding, int]]:
    """Choose the few findings that open the report. A question is answered once, where it found something."""
    answered_in: dict[tuple, int] = {}
    for each in sorted(candidates, key=lambda each: not each.finding.significant):
        answered_in.setdefault(each.question, each.section)
    hold = {
        each.analysis.measure
        for each in candidates
        if each.finding.significant and each.analysis.key == "population" and not each.analysis.networks
    }
    kept = [
        each
        for each in candidates
        if answered_in[each.question] == each.section
        and each.finding.rank < NEVER
        and not (each.finding.rank in (SHIFTS, COUPLING_IN_RUNS) and each.analysis.measure in hold)
    ]
    kept.sort(key=lambda each: (each.finding.rank >= POPULATION, not each.finding.significant, each.finding.rank))
    return [(each.finding, each.section) for each in kept[:MOST_FINDINGS]]


def _in_reading_order(analyses: list[AnalysisRecord]) -> list[AnalysisRecord]:
    """What was asked for comes first. All that is said of one measure in one place stays together, voxels first."""
    measures, places = [*GROUP_MEASURES, ""], [each.entities for each in analyses]

    def order(each: AnalysisRecord) -> tuple[int, bool, int, bool, int]:
        rank = analysis_named(each.key).report_rank
        measure = measures.index(each.measure if each.measure in measures else "")
        return rank, each.key != "states", measure, "atlas" in each.entities, places.index(each.entities)

    return sorted(analyses, key=order)
