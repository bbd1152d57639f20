"""What states are found in: each run's vectors, and the checks that they can be had."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ....errors import DataError, UsageError, listing
from ....inference.states.frames import Frames, StreamedFrames, frames_of
from ....io import catalog
from ....io.records import RunRecord
from ....measures.arrays import links
from ....measures.pairwise import MEASURES, PIECE_VALUES
from ....options import Options
from ....parallel import spans
from ...group import Group


def atlases_for(group: Group, option: str) -> list[str]:
    """Return the atlases of two or more regions, or raise that the option needs one."""
    atlases = [atlas for atlas, regions in group.atlases.items() if len(regions) > 1]
    if not atlases:
        raise UsageError(f"{option} needs regions. Rerun the participant level with --atlas.")
    return atlases


def numbers_of_states(options: Options) -> range:
    """Return those that --states asks for; none for auto."""
    if options.states == "auto":
        return range(0)
    low, _, high = str(options.states).partition("-")
    return range(int(low), int(high or low) + 1)


def state_window(group: Group) -> int:
    """Take the participant level's window, unless one is given here."""
    return int(
        group.options.window
        if "window" in group.options.given
        else group.parameters.get("window", group.options.window)
    )


def windowed_states(group: Group) -> bool:
    return group.options.state_features in MEASURES and MEASURES[group.options.state_features].windowed


def shares_window(tr: float, other_tr: float) -> bool:
    """Tell whether a window that is counted in frames lasts equally long at both TRs."""
    return abs(tr / other_tr - 1) <= 0.01


def check_inputs(group: Group, atlases: Sequence[str]) -> None:
    features, recorded = group.options.state_features, group.parameters
    owners = {member.states_owner(atlas) for member in group.members for atlas in atlases} - {None, group.name}
    if owners and not group.options.overwrite:
        raise UsageError(
            f"Runs of {group.name} already have state sequences, from {listing(sorted(map(str, owners)))}, and a run "
            "can have only one. Add --overwrite to replace them."
        )
    for owner in sorted(map(str, owners - {condition.name for condition in group.conditions})):
        group.warnings.add(f"The runs' state sequences now belong to these states, and no longer to those of {owner}.")
    if recorded["decomposition"] == "bemd" and (
        features not in recorded["connectivity"] or state_window(group) != recorded.get("window", state_window(group))
    ):
        raise UsageError(
            f"With --decomposition bemd, states come from a saved measure and its window. Choose --state-features "
            f"{' or '.join(recorded['connectivity'])}, and leave out --window."
        )
    for member in group.members if features in MEASURES else ():
        try:
            MEASURES[features].frames(member.timeline.n_valid, state_window(group))
        except ValueError as error:
            raise DataError(f"{member.name}: {error}. Give a shorter --window.") from error


def run_frames(member: RunRecord, atlas: str, present: NDArray, group: Group) -> tuple[Frames, slice]:
    """Return a run's vectors, and the volumes that they stand for."""
    features, valid = group.options.state_features, member.timeline.valid
    if group.parameters["decomposition"] == "bemd":
        rows = MEASURES[features].frames(member.timeline.n_valid, state_window(group))
        first, length, tested = (
            valid.start + rows.start,
            rows.stop - rows.start,
            present[links(len(present))].all(axis=1),
        )

        def read() -> Iterator[NDArray]:
            with member.links_file(atlas=atlas, desc=features) as file:
                for part in spans(length, max(1, PIECE_VALUES // len(tested))):
                    yield file["values"][first + part.start : first + part.stop][:, tested]

        return StreamedFrames(length, read), slice(first, first + length)
    values = member.numbers(atlas=atlas, desc=catalog.PHASE)[valid][:, present]
    if features in MEASURES and MEASURES[features].prepare:
        values = np.cos(values) * member.numbers(atlas=atlas, desc=catalog.ENVELOPE)[valid][:, present]
    frames, rows = frames_of(values, features, state_window(group))
    return frames, slice(valid.start + rows.start, valid.start + rows.stop)


def run_analytic(member: RunRecord, atlas: str, present: NDArray) -> NDArray:
    phase, envelope = (member.numbers(atlas=atlas, desc=desc) for desc in (catalog.PHASE, catalog.ENVELOPE))
    return (envelope * np.exp(1j * phase))[member.timeline.valid][:, present]
