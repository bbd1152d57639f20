"""Sources of series that different people do not share: simulated noise, or a dataset of resting runs."""

from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..errors import DataError
from ..io.read.discovery import find_runs
from ..io.read.input_folder import find_dataset
from ..io.read.selection import Selection
from ..io.sources import read_run, reason_to_skip
from .noise import autocorrelated, power_law

MIN_PEOPLE, MIN_REGIONS, MAX_REGIONS = 12, 3, 60


class NullData(ABC):
    tr: float

    @abstractmethod
    def draw(self, rng: np.random.Generator, n_people: int, seconds: float) -> NDArray:
        """Return (people, frames, features) series of variance about 1."""

    def frames(self, seconds: float) -> int:
        return round(seconds / self.tr)


@dataclass(frozen=True)
class Autoregressive(NullData):
    """With `mixed`, features differ in autocorrelation and share some of their noise."""

    tr: float = 2.0
    n_features: int = 60
    mixed: bool = False

    def draw(self, rng: np.random.Generator, n_people: int, seconds: float) -> NDArray:
        shape = (n_people, self.frames(seconds), self.n_features)
        if not self.mixed:
            return autocorrelated(rng, shape)
        common = autocorrelated(rng, (*shape[:2], 1), 0.6)
        return autocorrelated(rng, shape, rng.uniform(0.2, 0.8, self.n_features)) + 0.4 * common


@dataclass(frozen=True)
class PowerLaw(NullData):
    """Spectra from white to 1 / f ** 2."""

    tr: float = 1.0
    n_features: int = 25

    def draw(self, rng: np.random.Generator, n_people: int, seconds: float) -> NDArray:
        exponents = np.random.default_rng(0).permutation(np.linspace(0, 2, self.n_features))
        return power_law(rng, (n_people, self.frames(seconds), self.n_features), exponents)


@dataclass(frozen=True)
class Resting(NullData):
    """Each draw takes different people, and of each a random stretch of a random run."""

    tr: float
    runs_by_person: list[list[NDArray]]

    @classmethod
    def read(cls, folder: Path) -> "Resting":
        tr, runs = read_region_series(folder, MAX_REGIONS)
        return cls(tr, list(runs.values()))

    def people_with(self, seconds: float) -> list[list[NDArray]]:
        """Return the runs that are long enough, of each person who has one."""
        long = ([run for run in runs if len(run) >= self.frames(seconds)] for runs in self.runs_by_person)
        return [runs for runs in long if runs]

    def draw(self, rng: np.random.Generator, n_people: int, seconds: float) -> NDArray:
        people, n, stretches = self.people_with(seconds), self.frames(seconds), []
        for person in rng.choice(len(people), n_people, replace=False):
            run = people[person][rng.integers(len(people[person]))]
            stretches.append(run[rng.integers(len(run) - n + 1) :][:n])
        return np.array(stretches)


@dataclass(frozen=True)
class Randomised(NullData):
    """Each person is a random stretch of one run whose Fourier phases are randomised, alike in all features.

    That keeps every spectrum and cross-spectrum, and so the smoothness. `series` is (frames, features).
    """

    tr: float
    series: NDArray

    def draw(self, rng: np.random.Generator, n_people: int, seconds: float) -> NDArray:
        spectrum, length = fft.rfft(self.series - self.series.mean(axis=0), axis=0), len(self.series)
        parts, drawn = np.vstack([spectrum.real, spectrum.imag]) * np.float32(2 / length), []
        for _ in range(n_people):  # the inverse transform of these frames alone
            cycles = np.outer(np.arange(self.frames(seconds)), np.arange(len(spectrum))) / length
            angles = (2 * np.pi * (cycles + rng.random(len(spectrum)))).astype(np.float32)
            drawn.append(np.hstack([np.cos(angles), -np.sin(angles)]) @ parts)
        return np.array(drawn)


def read_region_series(folder: Path, most_regions: int) -> tuple[float, dict[str, list[NDArray]]]:
    """Return a dataset's TR and each subject's runs: those regions of its first atlas that every run has."""
    dataset, runs, trs = find_dataset(folder.absolute()), defaultdict(list), set()
    for run in find_runs(dataset, Selection({}), "regions"):
        if not reason_to_skip(run, dataset):
            recording = read_run(run, dataset)
            series = _bridged(next(iter(recording.regions.values())).values)
            if (np.ptp(series, axis=0) > 0).any():
                runs[run.entities["sub"]].append(series)
                trs.add(round(recording.tr, 3))
    every = [series for own in runs.values() for series in own]
    if len(runs) < MIN_PEOPLE or len(trs) > 1 or len({series.shape[1] for series in every}) > 1:
        raise DataError(f"{folder}: calibration needs {MIN_PEOPLE} or more people with one TR and one atlas.")
    regions = np.flatnonzero(np.all([np.ptp(series, axis=0) > 0 for series in every], axis=0))
    if len(regions) < MIN_REGIONS:
        raise DataError(f"{folder}: fewer than {MIN_REGIONS} regions are in every run. Leave out incomplete runs.")
    regions = regions[:: -(-len(regions) // most_regions)]
    return trs.pop(), {subject: [_standardised(series[:, regions]) for series in own] for subject, own in runs.items()}


def _bridged(series: NDArray) -> NDArray:
    """Cut missing rows from the ends, and interpolate those between."""
    rows = np.flatnonzero(np.isfinite(series).any(axis=1))
    if not len(rows):
        return series
    return np.column_stack([np.interp(np.arange(rows[0], rows[-1] + 1), rows, column) for column in series[rows].T])


def _standardised(series: NDArray) -> NDArray:
    return (series - series.mean(axis=0)) / series.std(axis=0)
