"""The group measures, as values of a few features at a time. The tests that take these values live beside this.

Each method takes the `Endpoints` of some features and puts features first. `measures` holds the same
definitions as plain array functions.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from ..measures.correlation import fisher, mean_pair_product, unit_series, unit_windows
from .block import Block, Endpoints, by_segment, mean_over_segments
from .kernels import observed, windows


class GroupMeasure(ABC):
    title: str
    pair_title: str  # what the mean of `pair_values` is called
    linked = False  # of pairs of regions, not of single places
    two_sided = False
    windowed = False  # a correlation, which takes a window and needs the envelope
    largest_value = 1.0  # in size, that a person can have
    shiftable = True  # whether circular shifts are a valid null for it

    @abstractmethod
    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        """Return (features, frames) of one run each. A windowed measure has one frame per complete window."""

    def joined_series(self, endpoints: Endpoints, window: int) -> NDArray:
        """The same for any number of joined runs. No window crosses a join."""
        return np.hstack([self.series(part, window) for part in by_segment(endpoints)])

    def summary(self, endpoints: Endpoints, series: NDArray) -> NDArray:
        """Return each feature's value over the whole run."""
        return series.mean(axis=1, dtype=float)

    @abstractmethod
    def pair_values(self, endpoints: Endpoints) -> NDArray:
        """Return (features, subjects, subjects). Its mean over pairs is free of any bias from the group's size."""


class Coupling(GroupMeasure):
    """A measure of two regions within each subject, averaged over the group."""

    linked = two_sided = True

    @abstractmethod
    def subject_series(self, endpoints: Endpoints, window: int) -> NDArray:
        """Return each subject's share, (features, subjects, frames)."""

    @abstractmethod
    def subject_values(self, endpoints: Endpoints) -> NDArray:
        """Return each subject's value over the whole run, (features, subjects)."""

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        values = self.subject_values(endpoints)
        return (values[:, :, None] + values[:, None, :]) / 2


def _resultant(endpoints: Endpoints) -> NDArray:
    return np.abs(sum(nodes.per_node(observed.mean_phasor) for nodes in endpoints)) / len(endpoints)


def _products(vectors: NDArray) -> NDArray:
    return vectors @ vectors.swapaxes(1, 2)


def windows_of(series: NDArray, window: int) -> NDArray:
    """Turn (features, subjects, frames) into (features, subjects, window, positions) of mean 0 and length 1."""
    return unit_windows(series.reshape(-1, series.shape[2]), window).reshape(*series.shape[:2], window, -1)


class Ips(GroupMeasure):
    title = "intersubject phase synchrony"
    pair_title = "time-mean PPC, which unlike IPS does not depend on group size"

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return _resultant(endpoints)

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        return observed.pair_consistency(endpoints[0].codes)


class Ppc(GroupMeasure):
    title = "pairwise phase consistency"
    pair_title = "time-mean PPC"

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return observed.frame_consistency(endpoints[0].codes)

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        return observed.pair_consistency(endpoints[0].codes)


class Sbps(Coupling):
    title = "seed-based phase synchrony"
    pair_title = "time-mean SBPS"

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return observed.frame_coupling(endpoints[0].codes, endpoints[1].codes)

    def subject_series(self, endpoints: Endpoints, window: int) -> NDArray:
        return observed.difference_cosines(endpoints[0].codes, endpoints[1].codes)

    def subject_values(self, endpoints: Endpoints) -> NDArray:
        return observed.subject_coupling(endpoints[0].codes, endpoints[1].codes)


class Isbps(GroupMeasure):
    title = "intersubject seed-based phase synchrony"
    pair_title = "time mean of squared ISBPS over pairs of different subjects, which does not depend on group size"
    linked = True

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return _resultant(endpoints)

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        mean = (endpoints[0].phasors() + endpoints[1].phasors()) / 2
        return _products(mean.view(np.float32).astype(float)) / mean.shape[2]


class Correlation(GroupMeasure):
    """A correlation of the band-passed signal, or of its envelope."""

    windowed = True

    def __init__(self, title: str, of_envelope: bool = False) -> None:
        self.title, self.of_envelope = title + " of the envelope" * of_envelope, of_envelope

    def signal(self, nodes: Block) -> NDArray:
        return nodes.amplitudes() if self.of_envelope else nodes.band_passed()


class Isc(Correlation):
    pair_title = "mean pairwise Pearson r"

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return windows.mean_correlation(self.signal(endpoints[0]), window)

    def summary(self, endpoints: Endpoints, series: NDArray) -> NDArray:
        return mean_over_segments(self._whole_run, endpoints)

    def _whole_run(self, endpoints: Endpoints) -> NDArray:
        return mean_pair_product(unit_series(self.signal(endpoints[0]))[..., None])[:, 0]

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        return _products(unit_series(self.signal(endpoints[0])))


class Sbc(Correlation, Coupling):
    pair_title = "mean Fisher z"
    largest_value = np.inf

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return np.tanh(self.subject_series(endpoints, window).mean(axis=1))

    def summary(self, endpoints: Endpoints, series: NDArray) -> NDArray:
        return np.tanh(mean_over_segments(self.subject_values, endpoints).mean(axis=1))

    def subject_series(self, endpoints: Endpoints, window: int) -> NDArray:
        return fisher(np.einsum("fswt,fswt->fst", *(windows_of(self.signal(nodes), window) for nodes in endpoints)))

    def subject_values(self, endpoints: Endpoints) -> NDArray:
        return fisher(np.einsum("fst,fst->fs", *(unit_series(self.signal(nodes)) for nodes in endpoints)))


def _across_subjects(first: NDArray, second: NDArray) -> NDArray:
    """Average the dot products of one subject's `first` and another's `second`, in each window."""
    n = first.shape[1]
    within = np.einsum("fswt,fswt->ft", first, second)
    return (np.einsum("fwt,fwt->ft", first.sum(axis=1), second.sum(axis=1)) - within) / (n * (n - 1))


def _symmetric_products(first: NDArray, second: NDArray) -> NDArray:
    products = first @ second.swapaxes(1, 2)
    return (products + products.swapaxes(1, 2)) / 2


class Ipc(GroupMeasure):
    """One region in one person against another region in another. A shift null would find false links."""

    title = "intersubject phase connectivity"
    pair_title = "time-mean IPC"
    linked = two_sided = True
    shiftable = False

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        first, second = (nodes.per_node(observed.mean_phasor) for nodes in endpoints)
        n, within = endpoints[0].codes.shape[1], Sbps().series(endpoints, window)
        return (n * (first * second.conj()).real - within) / (n - 1)

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        first, second = (nodes.phasors().view(np.float32).astype(float) for nodes in endpoints)
        return _symmetric_products(first, second) / endpoints[0].codes.shape[2]


class Isfc(Correlation):
    """The same with Pearson's r (Simony et al. 2016)."""

    pair_title = "mean pairwise Pearson r"
    linked = two_sided = True
    shiftable = False

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return _across_subjects(*(windows_of(self.signal(nodes), window) for nodes in endpoints))

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        return _symmetric_products(*(unit_series(self.signal(nodes)) for nodes in endpoints))


GROUP_MEASURES: dict[str, GroupMeasure] = {
    "ips": Ips(),
    "ppc": Ppc(),
    "sbps": Sbps(),
    "isbps": Isbps(),
    "isc": Isc("intersubject correlation"),
    "iscEnvelope": Isc("intersubject correlation", of_envelope=True),
    "sbc": Sbc("seed-based correlation"),
    "sbcEnvelope": Sbc("seed-based correlation", of_envelope=True),
    "ipc": Ipc(),
    "isfc": Isfc("intersubject functional correlation"),
}
