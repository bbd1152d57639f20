"""Which voxels and regions a group keeps, and who has each."""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError, listing
from ...inference.repeated_runs import enough_people
from ...io import catalog
from ...io.read.images import open_image
from ...io.records import RunRecord
from ...io.write.layouts import MapLayout, RegionLayout
from ..group import Group
from .places import GroupMap, networks_of, region_places

# Marks the features that a run has.
Has = Callable[[RunRecord], NDArray]


def _of_track(has: Has, track: tuple[RunRecord, ...]) -> NDArray:
    return np.logical_and.reduce([has(run) for run in track])


def _kept(group: Group, has: Has, share: float) -> NDArray:
    """Mark the features that enough people have, in every condition. A share of 1 asks for every run."""
    if group.conditions:
        return np.logical_and.reduce([_kept(condition, has, share) for condition in group.conditions])
    tracks_of = defaultdict(list)
    for person, track in zip(group.people.of_run, group.tracks, strict=True):
        tracks_of[person].append(track)
    combine = np.logical_and if share == 1 else np.logical_or
    counts = sum(
        combine.reduce([_of_track(has, track) for track in own]).astype(np.int32) for own in tracks_of.values()
    )
    return np.asarray(counts >= enough_people(share, len(tracks_of)))


class Coverage:
    def __init__(self, group: Group) -> None:
        self.group, self._share = group, group.options.min_subjects
        self._in_atlas: dict[str, dict[str, NDArray]] = {}

    @cached_property
    def mask(self) -> GroupMap:
        space, sizes = open_image(self.group.first.mask).space, {}

        def has(run: RunRecord) -> NDArray:
            inside = open_image(run.mask).flat() > 0
            sizes[run.name] = inside.sum()
            return inside

        kept = _kept(self.group, has, self._share)
        smallest = self._name_of(min(self.group.members, key=lambda run: sizes[run.name]))
        whose, typical = "every run's mask" if self._share == 1 else "enough masks", np.median(list(sizes.values()))
        if not kept.any():
            raise DataError(f"{self.group.name}: no {space.unit} are in {whose}. The smallest is {smallest}'s.")
        if kept.sum() < 0.75 * typical:
            self.group.warnings.add(
                f"Only {kept.sum()} {space.unit} are in {whose}, of {typical:.0f} in a typical one. "
                f"The smallest mask is {smallest}'s. See --min-subjects."
            )
        return GroupMap(space, np.flatnonzero(kept), group=self.group)

    def regions(self, atlas: str, in_every_run: bool = False) -> RegionLayout:
        has, share = self._has_regions(atlas), 1 if in_every_run else self._share
        layout = RegionLayout(
            self.group.atlases[atlas], _kept(self.group, has, share), region_places(self.group, atlas)
        )
        if not layout.present.all():
            lacking = (self._name_of(run) for run in self.group.members if not has(run)[~layout.present].all())
            self.group.warnings.add(
                f"{len(layout.names) - len(layout)} of {len(layout.names)} regions of {atlas} are n/a, "
                f"since they have no phase in {listing(lacking, 6)}." + " See --min-subjects." * (not in_every_run)
            )
        return layout

    def networks(self, atlas: str) -> RegionLayout:
        """Return an atlas's networks, each made of the same regions in everyone who has it.

        Regions differ in synchrony, so a mean over whichever a person has would differ with their dropout.
        """
        networks, kept = networks_of(self.group, atlas), self.regions(atlas).present
        assert networks is not None
        members = [self._most_complete(atlas, own[kept[own]]) for own in networks.members]
        if n_lost := sum(kept[own].sum() for own in networks.members) - sum(map(len, members)):
            self.group.warnings.add(
                f"The networks of {atlas} leave out {n_lost} region{'s' * int(n_lost > 1)} that some runs lack, so "
                "that each has the same regions in everyone. Their sidecars list the regions that remain."
            )
        present = np.array([len(own) > 0 for own in members])
        return RegionLayout(networks.names, present, networks.places, networks.with_members(members))

    def _most_complete(self, atlas: str, regions: NDArray) -> NDArray:
        """Leave out those that the fewest runs have, as far as that keeps the most series: regions times runs."""
        has = self._has_regions(atlas)
        of_runs = np.array([has(run)[regions] for run in self.group.members])
        if of_runs.all():
            return regions
        order = np.argsort(-of_runs.sum(axis=0), kind="stable")
        enough = _kept(self.group, lambda run: np.logical_and.accumulate(has(run)[regions[order]]), self._share)
        n_series = np.logical_and.accumulate(of_runs[:, order], axis=1).sum(axis=0) * np.arange(1, len(order) + 1)
        return np.sort(regions[order[: 1 + np.argmax(n_series * enough)]])

    def of_run(self, run: RunRecord, atlas: str | None, layout: MapLayout | RegionLayout) -> NDArray:
        """Mark the kept features that a run has."""
        if self._share == 1:
            return np.ones(len(layout), bool)
        if isinstance(layout, MapLayout):
            return open_image(run.mask).flat()[layout.positions] > 0
        return self._has_regions(str(atlas))(run)[layout.present]

    def of_tracks(self, group: Group, atlas: str | None, layout: MapLayout | RegionLayout) -> NDArray | None:
        """Return (kept features, tracks) for this group or one of its conditions; None if all have all."""
        if self._share == 1:
            return None
        has = np.column_stack([_of_track(lambda run: self.of_run(run, atlas, layout), track) for track in group.tracks])
        return None if has.all() else has

    def is_alike(self, atlas: str) -> bool:
        """Whether all runs have the same regions."""
        return len({self._has_regions(atlas)(run).tobytes() for run in self.group.members}) == 1

    def _has_regions(self, atlas: str) -> Has:
        if atlas not in self._in_atlas:
            self._in_atlas[atlas] = {
                run.name: np.isfinite(run.numbers(run.valid_frames[0], atlas=atlas, desc=catalog.PHASE)[0])
                for run in self.group.members
            }
        return lambda run: self._in_atlas[atlas][run.name]

    def _name_of(self, run: RunRecord) -> str:
        several = sum(other.subject == run.subject for other in self.group.members) > 1
        return run.name if several else f"sub-{run.subject}"
