"""The states of another study, for --states-from, and the checks that they can be applied."""

import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ....errors import DataError, MissingInputError, UsageError, listing
from ....io import records
from ....io.records import AnalysisRecord, GroupRecord
from ....options import Options, flag, spoken
from ...group import Group
from .inputs import shares_window
from .written import WrittenStates


@dataclass(frozen=True, eq=False)
class SourceStates:
    """The centroids of each k, over the regions that are `present`."""

    centroids: dict[int, NDArray]
    present: NDArray

    @property
    def digest(self) -> str:
        values = np.concatenate([self.present, *(each.ravel() for each in self.centroids.values())])
        return f"{zlib.crc32(values.astype(np.float32).tobytes()):08x}"


def _stored_states(folder: Path) -> list[tuple[GroupRecord, AnalysisRecord]]:
    groups = [group for group in records.read_groups(folder) if not group.superseded]
    found = [
        (group, each) for group in groups for each in group.analyses.values() if each.key == "states" and each.outputs
    ]
    if not found:
        raise MissingInputError(
            f"--states-from {folder}: it holds no states. Give the OUTPUT_DIR of a group level that ran with --states."
        )
    return found


def with_source_states(options: Options) -> Options:
    """Return the options that the states of --states-from were found with. Those given here must agree."""
    if options.states_from is None:
        return options
    stored, kinds = _stored_states(options.states_from), []
    for group, analysis in stored:
        ks = WrittenStates(group, analysis.entities).ks
        count = ks[0] if len(ks) == 1 else f"{ks[0]}-{ks[-1]}"
        kinds.append({"state_distance": "euclidean", **analysis.settings, "states": count, "states_from": True})
    if any(kind != kinds[0] for kind in kinds):
        raise UsageError(
            f"--states-from {options.states_from}: it holds states of several kinds or numbers. Find one set there, "
            "with --pool-states and a fixed --states."
        )
    theirs = {name: value for name, value in kinds[0].items() if name != "states_from"}
    for name in sorted(theirs.keys() & options.given):
        if getattr(options, name) not in (theirs[name], "auto"):
            raise UsageError(
                f"--states-from {options.states_from}: its states were found with {flag(name)} "
                f"{spoken(theirs[name])}, not {spoken(getattr(options, name))}. Leave out that option or any --preset."
            )
    one_set = len({group.name for group, _ in stored}) == 1
    return replace(options, given=options.given | theirs.keys(), pool_states=options.pool_states or one_set, **theirs)


def source_states(group: Group, atlases: list[str]) -> dict[str, SourceStates]:
    """Return the states for each of the atlases that the source has too, or raise why none can be applied."""
    assert group.options.states_from is not None
    where, found = f"--states-from {group.options.states_from}", {}
    stored = [
        (WrittenStates(record, each.entities), each) for record, each in _stored_states(group.options.states_from)
    ]
    for atlas in atlases:
        fitting = [pair for pair in stored if _has_regions(pair[0], atlas, group.atlases[atlas])]
        fitting = [pair for pair in fitting if pair[0].atlas == atlas] or fitting
        fitting = [pair for pair in fitting if pair[0].group.name == group.name] or fitting
        if len(fitting) > 1:
            raise UsageError(
                f"{where}: it has separate states for {listing(states.group.name for states, _ in fitting)}, and none "
                f"for {group.name}. Find one set there, with --pool-states."
            )
        if fitting:
            _check_like(*fitting[0], group, where)
            found[atlas] = _read(fitting[0][0])
    if not found:
        theirs = dict.fromkeys(f"{states.atlas} ({len(states.regions)} regions)" for states, _ in stored)
        ours = (f"{atlas} ({len(group.atlases[atlas])} regions)" for atlas in atlases)
        raise DataError(
            f"{where}: its states are of {listing(theirs)}, but {group.name} has other regions, or another order of "
            f"them: {listing(ours)}. Run the participant level with the same atlas."
        )
    for atlas in (atlas for atlas in atlases if atlas not in found):
        group.warnings.add(f"--states-from has no states for the regions of {atlas}, so that atlas gets none.")
    return found


def _has_regions(states: WrittenStates, atlas: str, regions: list[str]) -> bool:
    """Regions that are only numbered are the same only in an atlas of the same name."""
    return states.regions == list(regions) and (states.atlas == atlas or not all(map(str.isdecimal, regions)))


def _check_like(states: WrittenStates, analysis: AnalysisRecord, group: Group, where: str) -> None:
    theirs, ours = dict(states.group.participant_parameters), dict(group.parameters)
    if broken := states.group.broken(analysis.outputs):
        raise DataError(f"{where}: its states are incomplete ({listing(broken, 3)}). Rerun its group level.")
    for name in ("band", "filter", "decomposition"):
        if theirs[name] != ours[name]:
            raise DataError(
                f"{where}: its states were found with {flag(name)} {spoken(theirs[name])}, but {group.name} has "
                f"{spoken(ours[name])}. Run the participant level with the same {flag(name)}."
            )
    if "window" in analysis.settings and not all(shares_window(run.tr, states.group.tr) for run in group.members):
        raise DataError(
            f"{where}: its window is counted in frames of {states.group.tr:g} s, and runs of {group.name} have another "
            "TR. Use states that need no window, such as those of crp or leida."
        )
    for name in ("denoise_strategy", "confound_columns", "region_summary"):
        if theirs.get(name) != ours.get(name):
            group.warnings.add(
                f"The states of --states-from were found with {flag(name)} {spoken(theirs.get(name))}, and these runs "
                f"have {spoken(ours.get(name))}. That can change how often each state occurs."
            )


def _read(states: WrittenStates) -> SourceStates:
    centroids = {k: states.centroids(k) for k in states.ks}
    linked = np.isfinite(states.matrix(1, states.ks[0]))
    present = (linked & ~np.eye(len(linked), dtype=bool)).any(axis=1)
    return SourceStates({k: values[:, np.isfinite(values[0])] for k, values in centroids.items()}, present)
