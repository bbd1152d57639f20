"""Settling which runs a group keeps and which time axis they share, before any analysis is planned."""

from contextlib import suppress

from ...errors import DataError, PhaseSyncError, listing
from ...io.read.plain_dataset import PlainDataset
from ...messages import TRANSPOSED_TABLE
from ...reports.withdrawn import withdrawn_names
from ...signal.tested_share import MOSTLY_TRIMMED
from ..group import Group
from .checks import Faults, contradictions, member_faults
from .events import warn_of_events
from .joins import divide_into_parts
from .timing import share_time, timing_faults

_FEW_SUBJECTS = 5
_MOST_NAMED = 10


def admit_runs(group: Group) -> list[PhaseSyncError]:
    """Fix a group's members and time axis, and return what stands in the way."""
    if mixture := _mixed_names(group):
        return mixture
    problems = _leave_out_or_refuse(group, member_faults(group)) or list(contradictions(group))
    if group.conditions:  # they are admitted already
        return problems
    if len(group.members) > 1:
        problems += _native_voxels(group)
        problems += _fix_time_axis(group, only_check=bool(problems))
    if not problems:
        _warn_of_members(group)
        if group.timeline and group.options.has_measures:
            _warn_of_weak_tests(group)
            warn_of_events(group)
    return problems


def surface_advice(group: Group) -> str:
    if isinstance(group.dataset, PlainDataset):
        return (
            " If the files do share a space, such as MNI152NLin6Asym or fsLR, state it with --space at the participant "
            "level, in a new OUTPUT_DIR."
        )
    kind = group.dataset.standard_surfaces()
    return f" The input also has {kind.upper()}: give both levels --input-format {kind}." if kind else ""


def _leave_out_or_refuse(group: Group, faults: Faults) -> list[PhaseSyncError]:
    """Return the faults, or with --skip-bad-runs take their runs out of the group."""
    found = list(faults)
    would_help = not group.conditions and {name for name, _ in found} != {member.name for member in group.members}
    if not (would_help and group.options.skip_bad_runs):
        group.misfits |= bool(found) and would_help
        return [error for _, error in found]
    group.excluded.update({name: str(error).replace(f"{group.options.output_dir}/", "") for name, error in found})
    group.members = [member for member in group.members if member.name not in group.excluded]
    return []


def _mixed_names(group: Group) -> list[PhaseSyncError]:
    """Runs with Schaefer's corrected names must not be blamed, or left out, for differing from an earlier release's."""
    cautions = {member.name: next(withdrawn_names(member), "") for member in group.members}
    earlier = [member.name for member in group.members if cautions[member.name] and not member.up_to_date]
    if not earlier or all(cautions.values()):
        return []
    return [DataError(f"{listing(earlier, 3)}: unlike the others of {group.name}. {cautions[earlier[0]]}")]


def _native_voxels(group: Group) -> list[PhaseSyncError]:
    if not (group.native and group.voxelwise):
        return []
    return [
        DataError(
            f"The results in {group.options.output_dir} are in native space, where voxels do not match between "
            "subjects. Rerun the participant level with a standard --space, or add --skip-voxelwise for regions "
            f"drawn in each subject.{surface_advice(group)}"
        )
    ]


def _fix_time_axis(group: Group, only_check: bool) -> list[PhaseSyncError]:
    """Give the runs a shared time axis. Analyses of rest, locking and a design of own values can do without."""
    options, faults = group.options, list(timing_faults(group))
    own_values = options.design and group.parameters["connectivity"]
    other_work = options.of_rest or group.first.locking_conditions or own_values
    asked = options.metrics or options.regressors or options.compare or options.align_event
    optional = not options.has_measures or (other_work and not asked)
    problems = [] if optional else _leave_out_or_refuse(group, iter(faults))
    if problems or only_check or len(group.members) < 2:
        return problems
    divide_into_parts(group)
    if not options.has_measures:
        if not faults:
            _share_time_unasked(group)
    elif faults and optional:
        group.warnings.add(
            f"No synchrony between subjects is computed, as the runs do not share their timing. {faults[0][1]}"
        )
    else:
        share_time(group)
    return []


def _share_time_unasked(group: Group) -> None:
    """Earlier and later results with measures can then stand beside these."""
    n_warnings = len(group.warnings)
    with suppress(DataError):
        share_time(group)
    del group.warnings[n_warnings:]


def _warn_of_members(group: Group) -> None:
    warn = group.warnings.add
    for name, reason in list(group.excluded.items())[:_MOST_NAMED]:
        warn(f"Left out {name}. {reason}")
    if len(group.excluded) > _MOST_NAMED:
        warn(f"{len(group.excluded) - _MOST_NAMED} more are left out; the desc-runs sidecar lists them.")
    if unchecked := [member.name for member in group.members if not member.up_to_date]:
        warn(
            f"An earlier release made the results of {listing(unchecked, 3)}, and later corrections may change them. "
            "Rerun the participant level, which redoes those that they do."
        )
    trimmed = [(member, text) for member in group.members for text in member.warnings if MOSTLY_TRIMMED in text]
    for text in list(dict.fromkeys(text for _, text in trimmed))[:_MOST_NAMED]:
        warn(f"In the locking of {listing((member.name for member, own in trimmed if own == text), 3)}: {text}")
    for text in dict.fromkeys(text for member in group.members for text in member.warnings):
        if text.startswith(TRANSPOSED_TABLE):
            warn(f"{listing((member.name for member in group.members if text in member.warnings), 3)}: {text}")
    for text in withdrawn_names(group.first):
        warn(text)
    if len(set(group.subjects)) == 1 < len(group.tracks):
        warn(f"All runs are sub-{group.first.subject}'s, so the tests are about that person's runs, not about people.")
    if group.people.repeated and group.timeline and group.options.has_measures:
        warn(
            "A subject has several runs in this group. Tests keep a person's runs together, but the measures are "
            "means over runs, and rise where a person resembles themselves."
        )


def _warn_of_weak_tests(group: Group) -> None:
    options, warn = group.options, group.warnings.add
    if len(group.people) < _FEW_SUBJECTS:
        warn(
            f"With {len(group.people)} subjects, chance alone often puts all in phase, so the tests have little power."
        )
    for text in (text for member in group.members for text in member.warnings if text.startswith("--edge-trim")):
        warn(text)
    without_cosines = any("cosine" not in " ".join(member.confound_columns) for member in group.members)
    if group.parameters["filter"] == "none" and without_cosines:
        warn(
            "With --filter none, only the linear trend is removed, so any curved drift that the runs share counts as "
            "synchrony. Band-pass, or choose a --denoise-strategy with cosines, unless the source removed slow changes."
        )
    if 0 < options.n_permutations < 1 / options.alpha - 1:
        warn(f"With {options.n_permutations} permutations, no family-wise p can reach {options.alpha:g}.")
