"""Forming groups from the participant results."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...containers import mount_advice
from ...errors import MissingInputError, UsageError, hint, listing
from ...io import names, records
from ...io.names import Entities
from ...io.read.datasets import Dataset
from ...io.read.plain_dataset import PlainDataset
from ...io.read.selection import Selection
from ...io.records import RunRecord
from ...messages import log
from ...options import Options
from ..group import Group
from .breaks import find_breaks
from .conditions import spanned_entities
from .joins import joined_entity, part_label


def form_groups(dataset: Dataset, options: Options) -> list[Group]:
    selection = Selection.of(options).without("desc", "atlas", "seg", "stat")
    finished = records.finished_runs(options.output_dir)
    return _grouped(*_selected(finished, selection, options), finished, dataset, options)


def planned_groups(runs: Sequence[RunRecord], dataset: Dataset, options: Options) -> list[Group]:
    """Return the groups that some runs will form, once they have results."""
    return _grouped(runs, [], [run.entities for run in runs], dataset, options)


def _grouped(
    members: Sequence[RunRecord],
    skipped: Sequence[tuple[Entities, str]],
    finished: Sequence[Entities],
    dataset: Dataset,
    options: Options,
) -> list[Group]:
    selection = Selection.of(options)
    shared = _shared_entities(members, spanned_entities(members, dataset, options), options)
    by_name = defaultdict(list)
    for member in members:
        by_name[shared.name(member.entities)].append(member)
    subjects = {label for label in dataset.subjects() if selection.of_subjects().matches({"sub": label})}
    groups = []
    for name, runs in sorted(by_name.items()):
        group = Group(_group_entities(shared.of(runs[0].entities), runs), runs, dataset, options)
        group.excluded = {names.stem(run): reason for run, reason in skipped if shared.name(run) == name}
        group.other_runs = [run for other, theirs in by_name.items() if other != name for run in theirs]
        _note_absent_subjects(group, subjects, finished)
        groups.append(group)
    if shared.joined and all(len({part_label(run, options) for run in group.members}) < 2 for group in groups):
        log.warning("--join-runs joins nothing, as no runs differ in %s alone. See --group-by.", shared.joined)
    if not shared.joined and options.has_measures:
        _warn_of_breaks(groups)
    return groups


def _warn_of_breaks(groups: Sequence[Group]) -> None:
    """Runs that are analysed one by one are misaligned too, if the stimulus went on from each person's own break."""
    alike = defaultdict(list)
    for group in (group for group in groups if "run" in group.entities):
        alike[names.stem(names.normalised(names.without(group.entities, "run")))].append(group)
    for parts in (parts for parts in alike.values() if len(parts) > 1):
        runs, aligned = [run for part in parts for run in part.members], bool(parts[0].options.align_event)
        if not (breaks := find_breaks(runs, "run", lambda run: run.n_volumes, aligned)):
            continue
        for part in parts:
            part.warnings.add(
                f"{breaks.description} If so, runs after the first start at different moments of it, and their "
                "synchrony is wrong. Select people with the same breaks with --participant-label."
            )


def _selected(
    finished: list[Entities], selection: Selection, options: Options
) -> tuple[list[RunRecord], list[tuple[Entities, str]]]:
    """Return the selected runs that have results, and those that the participant level left out."""
    root = options.output_dir
    if not finished:
        advice = mount_advice(root, writable=True)
        raise MissingInputError(
            f"{root} holds no participant results. Run the participant level into it first.{advice}"
        )
    skipped = records.skipped_runs(root)
    selection.require(finished + [entities for entities, _ in skipped], f"The participant output in {root}")
    skipped = [(entities, reason) for entities, reason in skipped if selection.matches(entities)]
    chosen = [run for run in finished if selection.matches(run) and all(run != other for other, _ in skipped)]
    # As at the participant level, a shared space comes before a native one.
    chosen = [entities for entities in chosen if entities.get("space") not in names.NATIVE_SPACES] or chosen
    members = [run for run in records.read_runs(root, chosen) if options.input_format in ("auto", run.input_format)]
    if not members:
        raise MissingInputError(
            f"{root} holds no usable participant results for this selection. Run the participant level for it."
        )
    return members, skipped


@dataclass(frozen=True)
class _SharedEntities:
    """What runs must agree on to be one group. No `keys` means every entity but sub and the `joined` one."""

    keys: list[str]
    joined: str | None
    ignore_zeros: bool

    def of(self, entities: Entities) -> Entities:
        kept = (*self.keys, *names.SPATIAL) if self.keys else entities
        return {key: value for key, value in entities.items() if key not in ("sub", self.joined) and key in kept}

    def name(self, entities: Entities) -> str:
        return names.stem(names.normalised(self.of(entities)) if self.ignore_zeros else self.of(entities))


def _shared_entities(members: Sequence[RunRecord], conditions: Sequence[str], options: Options) -> _SharedEntities:
    """The entities that a design takes as its `conditions` always tell groups apart."""
    keys, joined = [names.LONG_NAMES.get(key, key) for key in options.group_by], joined_entity(options)
    known = {key for member in members for key in member.entities} - {"sub"}
    for option, key in [*(("--group-by", key) for key in keys), *[("--join-runs", joined)] * bool(joined)]:
        if key == "sub" or key not in {*known, *names.ORDER} or (key == joined and key in names.SPATIAL):
            raise UsageError(
                f"{option} takes entities other than sub, such as {listing(sorted(known))}; "
                f"not {key!r}.{hint(str(key), known)}"
            )
    # run-1 and run-01 are one run, unless a subject has both.
    ignore_zeros = len({names.stem(names.normalised(run.entities)) for run in members}) == len(members)
    return _SharedEntities(keys and [*keys, *conditions], joined, ignore_zeros)


def _group_entities(shared: Entities, runs: Sequence[RunRecord]) -> Entities:
    entities = names.with_cohort(shared)
    entities = {"tpl": entities.get("space", "unspecified"), **names.without(entities, "space")}
    if "task" not in entities:  # BIDS wants one in every functional name
        tasks = {run.entities.get("task", "mixed") for run in runs}
        entities["task"] = tasks.pop() if len(tasks) == 1 else "mixed"
    return entities


def _note_absent_subjects(group: Group, in_input: set[str], finished: Sequence[Entities]) -> None:
    """Say who seems to belong in a group but is not in it, and who is in it but not in the input."""
    present = {member.subject for member in group.members}
    accounted_for = present | {names.parse(name).entities["sub"] for name in group.excluded}
    kinds = {names.stem(kind): kind for kind in (_kind(member.entities) for member in group.members)}.values()
    for label in sorted(in_input - accounted_for):
        if apart := _named_apart(label, kinds, finished):
            if len(group.members) > 1:
                group.excluded[f"sub-{label}"] = f"It is in another group, as its run is named {apart}. See --group-by."
        elif any(group.dataset.has_files({**kind, "sub": label}) for kind in kinds):
            group.excluded[f"sub-{label}"] = "It is in the input, but has no participant results."
    if (gone := sorted(present - in_input)) and not isinstance(group.dataset, PlainDataset):  # which refuses them
        group.warnings.add(f"sub-{listing(gone)} has participant results and is included, but is not in INPUT_DIR.")


def _kind(entities: Entities) -> Entities:
    return names.without(entities, "sub", *names.SPATIAL)


def _named_apart(subject: str, kinds: Iterable[Entities], finished: Sequence[Entities]) -> str | None:
    """Return a finished run of a subject that is named like these kinds, but for an entity that one of them lacks."""
    for entities in (entities for entities in finished if entities["sub"] == subject):
        theirs = names.normalised(_kind(entities)).items()
        if any(theirs < kind.items() or theirs > kind.items() for kind in map(names.normalised, kinds)):
            return names.stem(entities)
    return None
