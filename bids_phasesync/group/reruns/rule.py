"""What a job does with a group's earlier analyses. One rule decides, from their fingerprints.

A result that still holds is kept, and only --overwrite replaces it by one with other settings. A result that no longer
holds is redone if the job asks for it, and otherwise marked as outdated. It is removed only where it cannot stand
beside the new ones: its runs are others, its files are broken, or the job redoes its like from other tables.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from ...errors import DataError, UsageError, listing
from ...io import records
from ...io.fingerprint import ANNOTATIONS, OF_NETWORKS, Fingerprint
from ...io.planned_runs import PlannedRun
from ...io.provenance import differences
from ...io.records import AnalysisRecord, GroupRecord
from ...messages import log
from ...options import flag, spoken
from ..analyses.base import Analysis
from ..group import Group
from ..record import shared_parameters
from .corrections import POPULATION_TESTS, corrected_fault
from .doubts import INPUT_CHANGES, Doubt, doubts_about, names_its_files

# A design's checks and bands go with the design itself.
_OF_THE_DESIGN = ("design", "design robustness", "lag design", "bands design", "design over time")


@dataclass(frozen=True)
class Earlier:
    """A group's earlier analyses by name: those that stay, and those that are redone or removed."""

    kept: dict[str, AnalysisRecord] = field(default_factory=dict)
    replaced: dict[str, AnalysisRecord] = field(default_factory=dict)
    doubts: dict[str, Doubt] = field(default_factory=dict)

    def stays_in_doubt(self, name: str) -> bool:
        return name in self.kept and name in self.doubts

    def explain(self, group: Group, asked: Sequence[Analysis]) -> None:
        """Say what is removed, and what is redone and why."""
        dry_run, names = group.options.dry_run, [analysis.name for analysis in asked]
        if dropped := sorted(self.replaced.keys() - set(names)):
            removing = "would remove" if dry_run else "removing"
            log.warning(
                "%s: %s results that no longer match the runs or options: %s", group.name, removing, listing(dropped)
            )
        for analysis in (analysis for analysis in asked if analysis.name in self.replaced):
            old = self.replaced[analysis.name]
            if doubt := self.doubts.get(analysis.name):
                reason = "in an earlier release, " * doubt.of_release + doubt.reason
                log.info("%s %s: %s", "Would redo" if dry_run else "Redoing", analysis.name, reason)
            if _adds_blocks(old, analysis.fingerprint):
                log.warning(
                    "%s: with --blocks, the tests that took people as unrelated are replaced: %s",
                    group.name,
                    analysis.name,
                )
            if (lost := _lost_extras(old, analysis.fingerprint)) and not group.options.overwrite:
                log.warning("%s: outdated results are redone without %s.", group.name, listing(lost))


def earlier_analyses(group: Group, asked: Sequence[Analysis]) -> Earlier:
    """Sort the earlier analyses, or refuse the job if it would replace any without being asked to."""
    record, overwrite = _earlier_record(group), group.options.overwrite
    if record is None:
        return Earlier()
    stored = record.analyses
    again = {analysis.name: analysis.fingerprint for analysis in asked if analysis.name in stored}
    for_all = _changes_for_all(group, record)
    _refuse(group, for_all + [text for name, new in again.items() for text in _other_settings(stored[name], new)])
    whole = [name for name, old in stored.items() if not record.broken(old.outputs)]
    if for_all or (record.run_digests, record.offsets) != (group.run_digests, group.offsets):
        blocks = {old.settings.get("blocks") for old in stored.values() if old.key in POPULATION_TESTS} - {None}
        if any(analysis.key in POPULATION_TESTS for analysis in asked) and not group.options.blocks:
            _refuse(group, [f"--blocks {column}, not off" for column in blocks])
        return Earlier({}, stored, _corrected(record, [name for name in whole if name in again]))

    # What the job has just planned with the same fingerprint needs no second look.
    same = [name for name in whole if name in again and _is_same(stored[name].fingerprint, again[name])]
    doubts = doubts_about(record, [name for name in whole if name not in same], group.dataset, group.options)
    doubts |= _corrected(record, same)
    holding = [name for name in whole if name not in doubts]
    wrong = [name for name, doubt in doubts.items() if doubt.certain]
    sound = [name for name in whole if name not in wrong and not (name in doubts and doubts[name].of_release)]
    redone = [
        name
        for name, new in again.items()
        if overwrite or name not in sound or not stored[name].fingerprint.covers(new)
    ]
    _refuse(group, [text for name in redone if name in sound for text in _other_files(stored[name], again[name])])
    lost = (text for name in redone if name not in wrong for text in _lost_extras(stored[name], again[name]))
    _refuse(group, [f"{text}, and this job would redo them without" for text in lost])
    replaced = {*redone, *(stored.keys() - whole), *_displaced(group, asked, record, sound)}
    for name in () if overwrite else set(redone) & set(holding):
        if changed := stored[name].fingerprint.changed_inputs(again[name]):
            doubts[name] = Doubt(INPUT_CHANGES[changed[0]])
    kept = {
        name: replace(
            old,
            outdated=doubts[name].reason if name in doubts else None,
            fingerprint=again[name] if name in same else old.fingerprint,
        )
        for name, old in stored.items()
        if name not in replaced
    }
    _warn_of_mixed_blocks(group, asked, kept)
    return Earlier(kept, {name: stored[name] for name in sorted(replaced)}, doubts)


def _warn_of_mixed_blocks(group: Group, asked: Sequence[Analysis], kept: dict[str, AnalysisRecord]) -> None:
    """Name the tests about people that take them as unrelated, if others know better."""
    every = [(name, old.key, old.settings) for name, old in kept.items()]
    every += [(new.name, new.key, new.fingerprint.settings) for new in asked if new.name not in kept]
    blocks = {
        name: settings.get("blocks") for name, key, settings in every if key in (*POPULATION_TESTS, "design", "surges")
    }
    columns, without = set(filter(None, blocks.values())), [name for name, column in blocks.items() if not column]
    if columns and without:
        group.warnings.add(
            f"Some results allow for --blocks {listing(sorted(columns))}, but these take people as unrelated: "
            f"{listing(without)}. If they are related, ask for those with --blocks and --overwrite."
        )


def _is_same(old: Fingerprint, new: Fingerprint) -> bool:
    """Its tables may have moved."""
    return old.covers(new) and new.covers(old)


def _corrected(record: GroupRecord, which: Sequence[str]) -> dict[str, Doubt]:
    faults = {name: corrected_fault(record.analyses[name], record) for name in which}
    return {name: Doubt(fault, of_release=True) for name, fault in faults.items() if fault}


def _refuse(group: Group, differing: Sequence[str]) -> None:
    if differing and not group.options.overwrite:
        raise UsageError(
            f"{group.options.output_dir} holds results for {group.name} made with "
            f"{'; '.join(dict.fromkeys(differing))}. Repeat those options, or add --overwrite to replace the results."
        )


def _other_settings(old: AnalysisRecord, new: Fingerprint) -> list[str]:
    extras, settings = (
        old.fingerprint.extras,
        differences(old.settings, new.settings, ["blocks"] * _adds_blocks(old, new)),
    )
    return settings + differences(extras, new.extras, extras.keys() ^ new.extras.keys())


def _adds_blocks(old: AnalysisRecord, new: Fingerprint) -> bool:
    """The population test runs unasked, so to give --blocks is to ask for it again, with relatives as relatives."""
    return "blocks" in new.settings and "blocks" not in old.settings


def _lost_extras(old: AnalysisRecord, new: Fingerprint) -> list[str]:
    lost = {name: value for name, value in old.fingerprint.extras.items() if value and name not in new.extras}
    return [flag(name) if value is True else f"{flag(name)} {spoken(value)}" for name, value in lost.items()]


def _other_files(old: AnalysisRecord, new: Fingerprint) -> Iterator[str]:
    """A result that may still hold for its own tables has other settings than one from other tables."""
    if names_its_files(old) and old.fingerprint.other_tables(new):
        for name in ("participants_file", "regressors"):
            if old.fingerprint.files.get(name) != new.files.get(name):
                yield f"another {flag(name)}" if name in old.fingerprint.files else f"no {flag(name)}"


def _displaced(group: Group, asked: Sequence[Analysis], record: GroupRecord, sound: Sequence[str]) -> Iterator[str]:
    """Yield the analyses that the job does not ask for, and that cannot stand beside those that it does."""
    options = group.options
    for name, old in record.analyses.items():
        if old.key == "states" and options.states and not group.has_own_states:
            yield name  # pooled states take their place
        elif old.key == "surges" and options.overwrite and _asks_for_blocks(asked, old):
            yield name  # there are too few blocks to redo it
        elif any(_from_other_tables(old, new) for new in asked) and (
            options.overwrite or name not in sound or not names_its_files(old)
        ):
            yield name


def _asks_for_blocks(asked: Sequence[Analysis], old: AnalysisRecord) -> bool:
    return any(new.entities == old.entities and _adds_blocks(old, new.fingerprint) for new in asked)


def _from_other_tables(old: AnalysisRecord, new: Analysis) -> bool:
    """Each atlas has networks of its own."""
    changed = set(old.fingerprint.changed_inputs(new.fingerprint)) - set(ANNOTATIONS)
    if old.entities.get("atlas") != new.features.atlas:
        changed -= set(OF_NETWORKS)
    of_one_design = "design" in changed and {new.key, old.key} <= set(_OF_THE_DESIGN)
    return (new.key == old.key and bool(changed)) or of_one_design


def without_other_networks(group: Group, asked: list[Analysis]) -> list[Analysis]:
    """A job need not repeat --labels, and must then not mix the networks that those gave with others."""
    unknown_yet = isinstance(group.first, PlannedRun)
    record = None if group.options.labels or group.options.overwrite or unknown_yet else _earlier_record(group)
    labelled = (
        [old for old in record.analyses.values() if old.networks and "labels" in old.fingerprint.extras]
        if record
        else []
    )
    of_atlas = {old.entities["atlas"]: old.fingerprint.inputs["networks"] for old in labelled}
    own = {new.features.atlas: new.fingerprint.inputs["networks"] for new in asked if new.features.networks}
    other = [atlas for atlas, digest in of_atlas.items() if atlas in group.atlases and own.get(atlas) != digest]
    if other:
        log.warning(
            "%s: the networks of %s came from --labels, so this job leaves them out. Repeat --labels to analyse them.",
            group.name,
            listing(other),
        )
    return [
        new for new in asked if not (new.features.atlas in other and new.fingerprint.inputs.keys() & set(OF_NETWORKS))
    ]


def loses_its_states(group: Group) -> bool:
    """Whether pooled states are about to take the place of a group's own, whose files must then go."""
    record = _earlier_record(group) if group.options.overwrite and not group.has_own_states else None
    return record is not None and any(old.key == "states" for old in record.analyses.values())


def _earlier_record(group: Group) -> GroupRecord | None:
    try:
        return records.read_group(group.options.output_dir, group.entities)
    except DataError:
        if not group.options.overwrite:
            raise
        return None


def _changes_for_all(group: Group, record: GroupRecord) -> list[str]:
    changes = differences(record.parameters, shared_parameters(group))
    if lost := record.run_digests.keys() - {member.name for member in group.members}:
        changes.append(f"runs that are now left out ({listing(sorted(lost), 3)})")
    if record.valid_frames and not group.timeline:
        changes.append("a shared time axis, which these runs lack")
    return changes
