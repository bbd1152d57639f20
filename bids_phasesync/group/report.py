"""The report of the group level, made from the written results alone."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ..errors import MissingInputError
from ..forked import each_forked
from ..inference.description import capitalised
from ..io import names
from ..io.read.datasets import source_of
from ..io.records import AnalysisRecord, GroupRecord, RunRecord
from ..io.write.staging import write_text
from ..measures.group import GROUP_MEASURES
from ..messages import log
from ..parallel import Pool
from ..reports.methods import Methods, runs_methods
from ..reports.page import Chapter, Item, Section, Viewer, render, with_outdated_banner
from ..reports.standing import clear_standings, set_standing
from ..reports.titles import entities_in_words
from ..reports.withdrawn import withdrawn_labels, withdrawn_names
from .analyses import analysis_named
from .analyses.base import Finished
from .analyses.overview.quality import quality_section, quality_table, standings
from .analyses.states.matches import matches_between_groups
from .analyses.trust.sentences import with_trust
from .findings import Candidate, count_unlisted, leading_findings, section_order
from .methods import group_methods
from .reruns.current import Current, Presented

GROUP_REPORT = "docs/group.html"
EXPLORER_VALUES = 3_000_000  # for the whole page
MAP_VIEWER_BYTES = 3_000_000  # likewise
_NO_TASKS = ("unnamed", "mixed", "pooled")
_MEMORY = 5e8  # bytes for each process that draws
_ALONE = Pool()


def write_group_report(root: Path, current: Current, pool: Pool = _ALONE) -> None:
    presented = [each for each in current.groups if each.record.analyses]
    if not presented:
        raise MissingInputError(f"{root} holds no current group results to report. Run the group level first.")
    # A group that spans others has no time axis. It holds what the study set out to compare, so it comes first.
    presented.sort(key=lambda each: each.record.valid_frames is not None)
    groups = [each.record for each in presented]
    members = [group.members() for group in groups]
    notes = [text if len(groups) == 1 else f"{group.name}: {text}" for group in groups for text in group.warnings]
    notes = [*current.notes, *notes, *matches_between_groups(groups)]
    withdrawn = dict.fromkeys(text for runs in members for run in runs[:1] for text in withdrawn_names(run))
    notes += [text for text in withdrawn if not any(text in note for note in notes)]
    notes += [text for group in groups for text in withdrawn_labels(group)]
    values, processes = EXPLORER_VALUES / len(groups), int(min(pool.threads, pool.memory // _MEMORY))
    qualities = [quality_table(group, runs) for group, runs in zip(groups, members, strict=True)]
    chapters = [_chapter(*each, values, processes) for each in zip(presented, members, qualities, strict=True)]
    paragraphs = [text for each in presented for text in group_methods(each)]
    methods = Methods.of([*runs_methods(run for runs in members for run in runs), *paragraphs])
    linked = _link_participants(root, groups, qualities)
    write_text(root, GROUP_REPORT, render(_title(root, groups), notes, _within_size(chapters), methods, linked))
    log.info("Report: %s", root / GROUP_REPORT)


def mark_outdated_report(root: Path, current: Current) -> None:
    """Put what has become outdated since the report was made at its top, and stop the participants' citing it."""
    try:
        page = (root / GROUP_REPORT).read_text("utf-8", errors="replace")
    except FileNotFoundError:
        clear_standings(root)
        return
    if (marked := with_outdated_banner(page, current.notes)) != page:
        write_text(root, GROUP_REPORT, marked)
        clear_standings(root)


def _title(root: Path, groups: Sequence[GroupRecord]) -> str:
    tasks = dict.fromkeys(group.entities["task"] for group in groups if group.entities["task"] not in _NO_TASKS)
    study = source.name if (source := source_of(root)) else ""
    return f"Phase synchrony: {', '.join(filter(None, [study, *(f'task {task}' for task in tasks)])) or 'group'}"


def _link_participants(root: Path, groups: Sequence[GroupRecord], qualities: Sequence[pd.DataFrame]) -> set[str]:
    """Tell each participant's report of their place in the groups, and return those who have a report."""
    sentences: dict[str, list[str]] = {names.parse(run).entities["sub"]: [] for g in groups for run in g.excluded_runs}
    for group, rows in zip(groups, qualities, strict=True):
        for run in group.excluded_runs:
            sentences[names.parse(run).entities["sub"]].append(f"{run} was left out of the group.")
        for subject, text in standings(rows, entities_in_words(group.entities, with_space=False)):
            sentences.setdefault(subject, []).append(text)
    return {f"sub-{subject}" for subject, own in sentences.items() if set_standing(root, subject, own)}


def _within_size(chapters: Sequence[Chapter]) -> list[Chapter]:
    """Keep the viewers of maps, in reading order, for as long as the page has room for them."""
    room = MAP_VIEWER_BYTES

    def fits(item: Item) -> bool:
        nonlocal room
        if not isinstance(item, Viewer) or "times" in item.data:
            return True
        room -= len(json.dumps(item.data))
        return room >= 0

    def trimmed(section: Section) -> Section:
        return replace(section, items=list(filter(fits, section.items)), details=list(filter(fits, section.details)))

    return [replace(chapter, sections=list(map(trimmed, chapter.sections))) for chapter in chapters]


def _facts(group: GroupRecord) -> dict[str, str]:
    facts = {"Subjects": str(group.n_subjects), "Runs": str(group.n_runs), "Left out": str(len(group.excluded_runs))}
    if group.valid_frames:
        facts["Valid frames"] = f"{group.timeline.n_valid} of {group.timeline.n_frames} at TR {group.timeline.tr:g} s"
    facts["Band"] = "{:g}\u2013{:g} Hz".format(*group.band) if group.band else "not filtered"
    n = group.parameters["n_permutations"]
    facts["Permutations"] = f"{n}, so FWE p \u2265 {1 / (1 + n):.2g}" if n else "0"
    return facts


def _sections(finished: Finished) -> list[Section]:
    return [with_trust(section, finished) for section in analysis_named(finished.analysis.key).sections(finished)]


def _marked(section: Section) -> Section:
    findings = [
        replace(
            finding,
            text=f"(May be outdated) {finding.text}",
            brief=finding.brief and f"{finding.brief} (may be outdated)",
        )
        for finding in section.findings
    ]
    return replace(section, title=f"{section.title} (may be outdated)", findings=findings)


def _chapter(
    presented: Presented, runs: Sequence[RunRecord], quality: pd.DataFrame, explorer_values: float, processes: int
) -> Chapter:
    group = presented.record
    doubtful = [each for name, each in group.analyses.items() if name in presented.doubtful]
    analyses = _in_reading_order([each for each in group.analyses.values() if each.outputs])
    earlier = [[other for other in analyses[:i] if other.key == each.key] for i, each in enumerate(analyses)]
    jobs = [
        Finished(analysis, group, runs, all(each.measure != analysis.measure for each in alike), explorer_values)
        for analysis, alike in zip(analyses, earlier, strict=True)
    ]
    sections, candidates = list[Section](), list[Candidate]()
    for analysis, alike, drawn in zip(analyses, earlier, each_forked(_sections, jobs, processes), strict=True):
        kind = analysis_named(analysis.key)
        for section in map(_marked, drawn) if analysis in doubtful else drawn:
            # That a test found nothing is news once. After that it is a detail.
            news = [each for each in section.findings if each.significant or not alike]
            candidates += [Candidate(each, len(sections), analysis) for each in news]
            nothing_new = kind.report_rank == 0 and bool(section.findings) and not news
            sections.append(replace(section, minor=section.minor or nothing_new))
    leading = leading_findings(candidates)
    order = section_order(leading, len(sections))
    return Chapter(
        capitalised(entities_in_words(group.entities) or "the group"),
        _facts(group),
        [*(sections[index] for index in order), quality_section(group, quality)],
        [(each.finding, order.index(each.section)) for each in leading],
        group.name,
        count_unlisted(candidates, leading),
    )


def _in_reading_order(analyses: list[AnalysisRecord]) -> list[AnalysisRecord]:
    """What was asked for comes first. All that is said of one measure in one place stays together, voxels first."""
    measures, places = [*GROUP_MEASURES, ""], [each.entities for each in analyses]

    def order(each: AnalysisRecord) -> tuple[int, bool, int, bool, int]:
        rank = analysis_named(each.key).report_rank
        measure = measures.index(each.measure if each.measure in measures else "")
        return (
            rank,
            each.key not in ("states", "dynamics"),
            measure,
            "atlas" in each.entities,
            places.index(each.entities),
        )

    return sorted(analyses, key=order)
