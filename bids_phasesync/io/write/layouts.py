"""Putting features back in space. A measure is written once, and a layout decides what files it becomes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from ...inference.description import Description, sidecar_fields
from ...measures.arrays import links
from ...measures.networks import network_pairs
from ...parallel import spans
from ..names import mask_of
from ..networks import Networks
from ..places import Places
from ..scratch import Readable
from ..spaces import HEMISPHERES, Grid, Space, Surfaces
from ..timeline import Timeline
from . import image_writer
from .outputs import Outputs, Sidecar

P_STATISTICS = ("p", "q", "pfwe")
CONTRAST = {
    "Description": "What the effect is. B - A is B minus A, so a positive value is higher in B. In an interaction, "
    "B - A, D - C is that difference in D minus that in C."
}
_PROBABILITIES = (*P_STATISTICS, "ptfce")


class Statistic(NamedTuple):
    """One value per feature, or None where it could not be computed."""

    values: NDArray | None
    description: str
    units: str = "arbitrary"
    test: Description | None = None  # where it is not that of the statistics beside it

    @property
    def about(self) -> dict[str, Any]:
        return {
            "Description": self.description,
            "Units": self.units,
            **(sidecar_fields([self.test]) if self.test else {}),
        }


Statistics = Mapping[str, Statistic]


def significance(tests: Sequence[NDArray] | None, what: str) -> dict[str, Statistic]:
    """Describe the p, q and pfwe of something."""
    kinds = ("Uncorrected p", "Benjamini-Hochberg q", "Step-down family-wise p")
    return {
        name: Statistic(None if tests is None else tests[i], f"{kinds[i]} of {what}", "probability")
        for i, name in enumerate(P_STATISTICS)
    }


def enhanced_significance(p: NDArray | None, what: str, test: Description | None) -> dict[str, Statistic]:
    description = f"Family-wise p of {what}, after threshold-free cluster enhancement"
    return {} if p is None else {"ptfce": Statistic(p, description, "probability", test)}


def _spread(present: NDArray, values: NDArray | None) -> NDArray:
    full = np.full((*(() if values is None else values.shape[:-1]), len(present)), np.nan)
    if values is not None:
        full[..., present] = values
    return full


@dataclass(frozen=True)
class _InPlace:
    """Reads the rows of (valid frames, present features) values as if they had all frames and features."""

    values: Readable
    timeline: Timeline
    present: NDArray

    @property
    def shape(self) -> tuple[int, int]:
        return self.timeline.n_frames, len(self.present)

    def __getitem__(self, index: tuple[slice, slice]) -> NDArray:
        rows = self.timeline.rows(self.values, index[0], slice(None))
        return rows if self.present.all() else _spread(self.present, rows)


@dataclass(frozen=True)
class MapLayout:
    """Voxels, vertices or grayordinates at `positions`; the values of those not `used` are ignored."""

    space: Space
    positions: NDArray
    used: NDArray | None = None

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def kept(self) -> NDArray:
        return self.positions if self.used is None else self.positions[self.used]

    def describe(self, feature: int) -> str:
        if isinstance(self.space, Surfaces):
            position, n_left = self.positions[feature], self.space.n_left
            return f"left vertex {position}" if position < n_left else f"right vertex {position - n_left}"
        if not isinstance(self.space, Grid):
            return f"grayordinate {self.positions[feature]}"
        return "voxel at ({:g}, {:g}, {:g}) mm".format(*self.space.coordinates(self.positions[[feature]])[0].round(1))

    def named(self, description: str) -> int:
        """Return the vertex or grayordinate that `describe` calls so."""
        before = self.space.n_left if isinstance(self.space, Surfaces) and description.startswith("right") else 0
        return int(np.searchsorted(self.positions, before + int(description.split()[-1])))

    def _about(self, out: Outputs, about: Sidecar) -> Sidecar:
        """Add the fields that BIDS requires of images."""
        fields = {"SkullStripped": True}
        extra = {"res": "Resolution", "den": "Density"}
        return {**about, **fields, **{extra[key]: str(self.space) for key in extra if key in out.entities}}

    def _files(self, out: Outputs, suffix: str, about: Sidecar, datatype: str = "func") -> list[Path]:
        """Write the sidecar of an image, or of each of its hemispheres, and return where to write the data."""
        extension = self.space.series_extension if suffix == "bold" else self.space.map_extension
        parts = [out.using(hemi=side) for side in HEMISPHERES] if isinstance(self.space, Surfaces) else [out]
        return [part.file(suffix, extension, self._about(out, about), datatype) for part in parts]

    def mask(self, out: Outputs, description: str) -> None:
        values = np.zeros(self.space.size, np.uint8 if isinstance(self.space, Grid) else np.float32)
        values[self.kept] = 1
        entities, datatype = mask_of(out.entities)
        about = {"Description": description, "Type": "Brain"}
        paths = self._files(replace(out, entities=entities), "mask", about, datatype)
        image_writer.write_map(paths, self.space, values)

    def series(
        self, out: Outputs, values: Readable, timeline: Timeline, about: Sidecar, outside: float = 0, slope: float = 1
    ) -> None:
        """Write float32, or with a `slope` int16."""
        image_writer.write_series(
            self._files(out, "bold", about), self.space, self.positions, values, timeline, out.pool,
            used=self.used, outside=outside, dtype=np.float32 if slope == 1 else np.int16, slope=slope,
        )  # fmt: skip

    def statistics(self, out: Outputs, statistics: Statistics, about: Sidecar) -> None:
        """Write a map for each statistic of the used positions."""
        for name, statistic in statistics.items():
            if statistic.values is not None:
                values = np.full(self.space.size, name in _PROBABILITIES, np.float32)
                values[self.kept] = statistic.values
                if name in _PROBABILITIES:
                    values[np.isnan(values)] = 1  # many programs read NaN as 0
                    # float32(0.05) is above 0.05; the next float32 down still passes the test.
                    above = self.kept[values[self.kept] > statistic.values]
                    values[above] = np.nextafter(values[above], np.float32(0))
                paths = self._files(out.using(stat=name), "boldmap", {**about, **statistic.about})
                image_writer.write_map(paths, self.space, values)


@dataclass(frozen=True)
class _OfAtlas:
    """Values are given for those of the `names` that are `present`, and the others stay as n/a.

    With `networks`, the names are theirs. `places` are the regions', and end each row of statistics.
    """

    names: Sequence[str]
    present: NDArray
    places: Places | None = None
    networks: Networks | None = None

    @property
    def item(self) -> str:
        return "network" if self.networks else "region"

    @property
    def listing(self) -> dict[str, Any]:
        """The names as they were given, for a sidecar."""
        return self.networks.listing() if self.networks else {"Regions": self.names}


@dataclass(frozen=True)
class RegionLayout(_OfAtlas):
    """The regions of an atlas, or its networks. If it has an image, statistics are also painted into that."""

    def __len__(self) -> int:
        return int(self.present.sum())

    def describe(self, feature: int) -> str:
        return f"{self.item} {self.names[np.flatnonzero(self.present)[feature]]}"

    def links(self) -> "LinkLayout":
        return LinkLayout(self.names, self.present, self.places, self.networks)

    def series(self, out: Outputs, values: Readable, timeline: Timeline, about: Sidecar, outside: float = 0) -> None:
        out.numbers("timeseries", self.names, _InPlace(values, timeline, self.present), {**about, **self.listing})

    def statistics(self, out: Outputs, statistics: Statistics, about: Sidecar) -> None:
        self.stacked(out, "", {"": statistics}, about)

    def rows(self, out: Outputs, column: str, labels: Sequence[str], values: NDArray, about: Sidecar) -> None:
        """Write (labels, present regions) values, with a column for each region."""
        fields = {**about, **self.listing}
        out.numbers("stats", [column, *self.names], _spread(self.present, values), fields, index=labels)

    def place_columns(self, rows: NDArray) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        """Say where some of the `names` are. Returns two sets of columns, of which one ends a table, and a sidecar."""
        if self.networks:
            return {}, self.networks.last_columns(rows), self.networks.about_columns()
        if self.places is None:
            return {}, {}, {}
        places = self.places.take(rows)
        return places.columns(), places.last_columns(), places.about()

    def stacked(
        self,
        out: Outputs,
        column: str | tuple[str, ...],
        parts: Mapping[Any, Statistics],
        about: Sidecar,
        first_column: str = "",
        contrasts: Sequence[str] = (),
        file_labels: Mapping[Any, str] | None = None,
    ) -> None:
        """Write several sets of the same statistics as one table, told apart by one `column` or by several.

        `contrasts` says of each set what is subtracted from what, and `file_labels` what it adds to its images' names.
        """
        first, rows = next(iter(parts.values())), np.repeat(np.arange(len(self.names)), len(parts))
        columns: dict[str, Sequence | NDArray] = {first_column or self.item: np.array(self.names, object)[rows]}
        keys = {
            label: dict(zip(column, label, strict=True)) if isinstance(column, tuple) else {column: label}
            for label in parts
            if column
        }
        for key in next(iter(keys.values()), ()):
            columns[key] = [own[key] for own in keys.values()] * len(self.names)
        for name in first:
            columns[name] = np.column_stack(
                [_spread(self.present, part[name].values) for part in parts.values()]
            ).ravel()
        where, last, of_places = self.place_columns(rows)
        columns |= where
        described = {name: statistic.about for name, statistic in first.items()} | of_places
        if contrasts:
            columns["contrast"], described["contrast"] = list(contrasts) * len(self.names), CONTRAST
        out.table("stats", columns | last, {**about, **described, **self.listing})
        for index, (label, statistics) in enumerate(parts.items()):
            which = {key.capitalize(): value for key, value in keys.get(label, {}).items()}
            which |= {"Contrast": contrasts[index]} if contrasts else {}
            self._paint(out.suffixed((file_labels or {}).get(label, "")), statistics, {**about, **which})

    @cached_property
    def _painted(self) -> tuple[MapLayout, NDArray] | None:
        """The positions of the image that have a value, and whose value each has."""
        parcels = self.places.parcels if self.places else None
        if parcels is None:
            return None
        members = self.networks.members if self.networks else np.arange(len(self.names))[:, None]
        feature_of = {
            label: feature
            for feature, index in enumerate(np.flatnonzero(self.present))
            for label in parcels.values[members[index]].tolist()
        }
        labels = sorted(feature_of)
        positions = np.flatnonzero(np.isin(parcels.labels, labels))
        features = np.array([feature_of[label] for label in labels], int)
        return MapLayout(parcels.space, positions), features[np.searchsorted(labels, parcels.labels[positions])]

    def _paint(self, out: Outputs, statistics: Statistics, about: Sidecar) -> None:
        if self._painted:
            layout, features = self._painted
            painted = {
                name: each._replace(values=np.asarray(each.values)[features])
                for name, each in statistics.items()
                if each.values is not None
            }
            meaning = (
                f"Each {self.item}'s value fills its place in the atlas. Single {layout.space.unit} were not tested."
            )
            layout.statistics(out, painted, {**about, "Painted": meaning})


@dataclass(frozen=True)
class LinkLayout(_OfAtlas):
    """The pairs of an atlas's regions, or of its networks, where the links within one count as a pair too."""

    def __len__(self) -> int:
        return int(self._tested.sum())

    @cached_property
    def _pairs(self) -> NDArray:
        return network_pairs(len(self.names)) if self.networks else links(len(self.names))

    @cached_property
    def _tested(self) -> NDArray:
        tested = self.present[self._pairs].all(axis=1)
        if self.networks:
            sizes, (first, second) = np.array([len(own) for own in self.networks.members]), self._pairs.T
            tested &= (first != second) | (sizes[first] > 1)
        return tested

    @property
    def ends(self) -> NDArray:
        """The (links, 2) regions or networks of each link that has values."""
        return self._pairs[self._tested]

    def describe(self, feature: int) -> str:
        first, second = self.ends[feature]
        return f"within {self.names[first]}" if first == second else f"{self.names[first]} \u2013 {self.names[second]}"

    def series(self, out: Outputs, values: Readable, timeline: Timeline, about: Sidecar, outside: float = 0) -> None:
        tested = self._tested
        with (
            open(out.file("relmat", ".h5", {**about, **self.listing}), "w+b") as raw,
            h5py.File(raw, "w") as file,
        ):
            file["links"] = self._pairs.astype(np.int32)
            file[f"{self.item}s"] = np.array(self.names, h5py.string_dtype())
            file["time"] = timeline.times
            target = file.create_dataset("values", (timeline.n_frames, len(tested)), np.float32)
            for frames in spans(timeline.n_frames, max(1, 2_000_000 // len(tested))):
                rows = timeline.rows(values, frames, slice(None))
                target[frames] = (rows if tested.all() else _spread(tested, rows)).astype(np.float32, copy=False)

    def matrix(self, out: Outputs, values: NDArray, about: Sidecar, mirror: int = 1) -> None:
        """Below the diagonal, the values are multiplied by `mirror`."""
        matrix, (rows, columns) = np.full((len(self.names),) * 2, np.nan), self.ends.T
        matrix[columns, rows], matrix[rows, columns] = mirror * np.asarray(values), values
        out.numbers("relmat", [self.item, *self.names], matrix, {**about, **self.listing}, index=self.names)

    def statistics(self, out: Outputs, statistics: Statistics, about: Sidecar) -> None:
        for name, statistic in statistics.items():
            if statistic.values is not None:
                self.matrix(out.using(stat=name), statistic.values, {**about, **statistic.about})


Layout = MapLayout | RegionLayout | LinkLayout
