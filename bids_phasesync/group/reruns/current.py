"""Which of a folder's group results a report or a methods text may present, and what it must say of the others."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...errors import listing
from ...io import records
from ...io.read.datasets import Dataset
from ...io.records import GroupRecord, RunRecord
from ...messages import log
from ...options import Options
from ..record import other_runs
from .doubts import Doubt, doubts_about

_REMEDY = "To redo it, run the group level again with the options that asked for it."


class Presented(NamedTuple):
    """A group's record without its outdated analyses, and the names of those that must be marked."""

    record: GroupRecord
    doubtful: Collection[str]


class Current(NamedTuple):
    groups: list[Presented]
    notes: list[str]  # on all that is left out or marked


def current_results(dataset: Dataset, options: Options, confirmed: Collection[tuple[str, str]] = ()) -> Current:
    """Check every group, and warn of what is outdated. This job has `confirmed` some groups' analyses already."""
    current, finished = Current([], []), None
    for record in records.read_groups(options.output_dir):
        members = record.members()
        if fault := fault_of(record, members):
            current.notes.append(fault)
            continue
        finished = finished or records.finished_runs(record.root)
        of_runs = [Doubt(reason) for reason in doubts_about_runs(record, members, finished, dataset)]
        unconfirmed = [name for name in record.analyses if (record.name, name) not in confirmed]
        doubts = doubts_about(record, unconfirmed, dataset, options)
        current.notes.extend(doubt.about(record.name) for doubt in of_runs)
        current.notes.extend(f"{record.name}: {doubt.about(name)} {_REMEDY}" for name, doubt in doubts.items())
        current.groups.append(Presented(without_outdated(record, doubts), record.analyses if of_runs else doubts))
    for note in current.notes:
        log.warning("%s", note)
    return current


def fault_of(record: GroupRecord, members: Sequence[RunRecord]) -> str | None:
    """Say why none of a group's results can be presented."""
    usable = {member.name: member.digest() for member in members if not member.skipped}
    if not usable:
        return f"The runs of {record.name} are now left out, so its results no longer hold. Delete them."
    if usable != record.run_digests or record.broken():
        return f"The results of {record.name} are outdated or incomplete. Rerun the group level for that group."
    if record.superseded:
        which = listing(name for name, analysis in record.analyses.items() if analysis.key not in ("mask", "regions"))
        fault = Doubt(record.superseded, certain=True).about(f"{record.name} ({which})")
        return f"{fault} To redo it without them, ask for it again with --overwrite."
    return None


def doubts_about_runs(
    record: GroupRecord, members: Sequence[RunRecord], finished: Sequence[dict[str, str]], dataset: Dataset
) -> Iterator[str]:
    if edited := [name for member in members for name in member.changed_sources(dataset.root)]:
        yield f"{listing(edited, 3)} changed after the participant level read it. Run both levels again"
    if changes := [(member.name, change) for member in members if (change := member.relisted(dataset))]:
        yield "it holds {}, and {}. Run both levels again".format(*changes[0])
    others = {} if record.other_runs is None else other_runs(members, finished, dataset)
    if new := [name for name, digest in others.items() if (record.other_runs or {}).get(name) != digest]:
        yield f"it does not include {listing(new, 3)}, which came later. Run both levels again"


def without_outdated(record: GroupRecord, doubts: dict[str, Doubt]) -> GroupRecord:
    kept = {name: each for name, each in record.analyses.items() if not (name in doubts and doubts[name].certain)}
    dropped = {text for each in record.analyses.values() for text in each.warnings}
    dropped -= {text for each in kept.values() for text in each.warnings}
    return replace(record, analyses=kept, warnings=[text for text in record.warnings if text not in dropped])
