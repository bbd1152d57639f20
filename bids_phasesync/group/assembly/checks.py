"""Whether a group's runs fit each other, and the options given."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import DataError, MissingInputError, PhaseSyncError, UsageError, listing
from ...io.provenance import differences
from ...io.read.atlases import SEEDS, atlas_label, load_atlas, load_seeds
from ...io.read.images import open_image
from ...io.read.study import ALL
from ...io.records import PER_RUN, RunRecord
from ...io.spaces import Space
from ...io.write.staging import plain
from ...options import flag, spoken
from ..group import Group

# Options that a sidecar may record, and that the group level has its found use for.
_ALSO_GROUP = (
    "n_permutations",
    "random_seed",
    "window",
    "skip_voxelwise",
    "atlas",
    "seed",
    "save",
    "input_format",
    "bands",
)


def odd_ones(group: Group, value: Callable[[RunRecord], Hashable]) -> tuple[Any, dict[str, Any]]:
    """Return the most common value, and the runs that have another."""
    values = {member.name: value(member) for member in group.members}
    usual = Counter(values.values()).most_common(1)[0][0]
    return usual, {name: found for name, found in values.items() if found != usual}


Faults = Iterator[tuple[str, PhaseSyncError]]


def _has_majority(values: Mapping[str, Hashable]) -> bool:
    return 2 * max(Counter(values.values()).values()) > len(values)


def _without_majority(
    group: Group, what: str, values: Mapping[str, Hashable], remedy: str, text: Callable[[Any], str] = spoken
) -> DataError:
    """List each value with its runs, since none of them is the odd one."""
    counts = Counter(values.values()).most_common()
    texts = [text(value) for value, _ in counts]
    tally = [
        f"{said}{f' (version {texts[:i].count(said) + 1})' * (texts.count(said) > 1)} in {count} "
        f"run{'s' * (count > 1)} ({listing((name for name, own in values.items() if own == value), 3)})"
        for i, (said, (value, count)) in enumerate(zip(texts, counts, strict=True))
    ]
    return DataError(f"The runs of {group.name} differ in their {what}: {listing(tally, 20)}. {remedy}")


def unlike(
    group: Group,
    what: str,
    value: Callable[[RunRecord], Hashable],
    remedy: str,
    fits: Callable[[RunRecord, Any], bool] | None = None,
) -> Faults:
    """Yield the runs that lack the commonest value, or that it `fits` not. Of a tie, the one that most fit counts."""
    values = {member.name: value(member) for member in group.members}
    counts = Counter(values.values())

    def odd_beside(usual: Hashable) -> list[str]:
        return [run.name for run in group.members if not (fits(run, usual) if fits else values[run.name] == usual)]

    most = max(counts.values())
    usual = min((each for each, count in counts.items() if count == most), key=lambda each: len(odd_beside(each)))
    odd = odd_beside(usual)
    if odd and not _has_majority(values):
        yield from dict.fromkeys(odd, _without_majority(group, what, values, remedy)).items()
        return
    for name in odd:
        found = f"{name}: its {what} is {spoken(values[name])}"
        yield name, DataError(f"{found}, and that of most of its group {spoken(usual)}. {remedy}")


def _option_faults(group: Group) -> Faults:
    ignore = (*PER_RUN, *(("atlas", "seed") if group.native else ()))
    made = {member.name: {k: v for k, v in member.parameters.items() if k not in ignore} for member in group.members}
    values = {name: repr(sorted(options.items())) for name, options in made.items()}
    odd = odd_ones(group, lambda member: values[member.name])[1]
    model = next(options for name, options in made.items() if name not in odd)
    if _has_majority(values):
        for name in odd:
            found = f"{name}: made with {'; '.join(differences(made[name], model))}, unlike most of its group."
            yield name, DataError(f"{found} Rerun the participant level for it with --overwrite.")
        return
    varying = sorted({key for name in odd for key in {*model, *made[name]} if made[name].get(key) != model.get(key)})
    texts = {values[name]: " ".join(f"{flag(key)} {spoken(made[name].get(key))}" for key in varying) for name in made}
    remedy = "Rerun the participant level with one set of options and --overwrite."
    yield from dict.fromkeys(odd, _without_majority(group, "options", values, remedy, texts.__getitem__)).items()


def _region_faults(group: Group) -> Faults:
    values = {member.name: repr(member.atlases) for member in group.members}
    odd, what = odd_ones(group, lambda member: values[member.name])[1], "atlases or region names"
    if _has_majority(values):
        for name in odd:
            yield name, DataError(f"{name}: its {what} differ from those of most of its group. Make them alike.")
        return
    texts = {
        values[member.name]: listing(f"{len(regions)} regions of {label}" for label, regions in member.atlases.items())
        for member in group.members
    }
    yield from dict.fromkeys(odd, _without_majority(group, what, values, "Make them alike.", texts.__getitem__)).items()


def member_faults(group: Group) -> Faults:
    """Yield each run that does not fit the others in its files, options, regions or grid."""
    redo = "Rerun the participant level for it"
    whole = True
    for member in group.members:
        if lost := member.broken():
            whole = False
            yield (
                member.name,
                MissingInputError(f"{member.root / lost[0]}: gone or changed since it was written. {redo}."),
            )
        if change := member.relisted(group.dataset):
            yield (
                member.name,
                DataError(f"{member.name}: {change}. Mend --files, or rerun the participant level with --overwrite."),
            )
    odd = list(_option_faults(group))
    yield from odd
    if not odd:
        yield from _region_faults(group)
        if whole and group.voxelwise and not group.native:
            spaces, kinds = {}, list[Space]()
            for member in group.members:
                space = open_image(member.mask).space
                kinds += [] if any(space.matches(kind) for kind in kinds) else [space]
                index = next(i for i, kind in enumerate(kinds) if space.matches(kind))
                spaces[member.name] = f"{kinds[index]} (layout {index + 1})"
            yield from unlike(
                group, "grid", lambda member: spaces[member.name], "Resample to one grid, or use --skip-voxelwise."
            )


def contradictions(group: Group) -> Iterator[PhaseSyncError]:
    """Yield an error for each given option that is not what the participant level used."""
    options, recorded = group.options, dict[str, Any](group.parameters)
    asked = {name: plain(getattr(options, name)) for name in options.given & recorded.keys() - {*_ALSO_GROUP}}
    tidy: dict[str, Callable[[Any], Any]] = {
        "connectivity": sorted,
        "task_locking": lambda value: value or [ALL],
        "fd_thresh": lambda value: value or None,
        "edge_trim": lambda value: recorded["edge_trim"] if abs(value - recorded["edge_trim"]) < 0.01 else value,
    }
    for name in PER_RUN:  # it is enough that one run was made so
        if any(member.parameters.get(name) == asked.get(name) for member in group.members):
            del asked[name]
    asked = {name: tidy.get(name, plain)(value) for name, value in asked.items()}
    found = differences({name: recorded[name] for name in asked}, asked)
    if "envelope" in options.save and group.voxelwise and not recorded["save"]:
        found.append("no --save envelope")
    if options.keep_transients and not recorded.get("keep_transients"):
        found.append("no --keep-transients")
    found += [*_region_contradictions(group), *group.first.reading_differences(options)]
    for text in found:
        remedy = "Leave the option out here, or rerun the participant level with it and --overwrite."
        if options.preset and text.startswith("--band"):
            remedy = "Give that --band here too, or rerun the participant level with the --preset and --overwrite."
        yield UsageError(f"The participant results in {options.output_dir} were made with {text}. {remedy}")


def _region_contradictions(group: Group) -> Sequence[str]:
    options, recorded, space = group.options, group.parameters, group.first.entities.get("space", "")
    have, found = [label for label in group.first.atlases if label != SEEDS], []
    radius = recorded.get("sphere_radius", options.sphere_radius)
    for text in options.atlas:
        label = atlas_label(text)
        if (text == "none" and have) or (text != "none" and label not in have):
            found.append(f"{flag('atlas')} {spoken(have)}, not {text}")
        elif (
            Path(text).is_file()
            and not group.native
            and group.first.atlas_digest(load_atlas(text, space, radius)) != recorded["atlas"].get(label)
        ):
            found.append(f"another atlas than {text} under the label {label}")
    if options.seed and not group.native:
        seeds = load_seeds(options.seed, space, radius)
        if dict.fromkeys(seeds.names, seeds.digest()) != recorded["seed"]:
            found.append(f"other seeds ({spoken(recorded['seed'])})")
    return found
