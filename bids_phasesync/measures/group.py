"""The group measures, each defined once with its names, range and parametric test (Glerean et al. 2012).

A method takes the `Endpoints` of a few features, and puts features first. `series` uses only those of their methods
that `api.measures` also gives arrays in double precision, so it serves the array functions as well as the tests.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from ..kernels import observed
from .circular import ParametricTest, rayleigh_p, v_test_p
from .correlation import fisher, mean_pair_product, unit_series
from .phase_chunk import Endpoints, PhaseChunk, by_segment, mean_over_segments

SYNCHRONY, COUPLING, CONNECTIVITY = "Synchrony", "Coupling between regions", "Connectivity across people"


class GroupMeasure(ABC):
    title: str
    kind = ""  # what a report says that it measures
    pair_title: str  # what the mean of `pair_values` is called
    person_title: str  # what a person's value is
    linked = False  # of pairs of regions, not of single places
    two_sided = False
    windowed = False  # a correlation, which takes a window and needs the envelope
    largest_value = 1.0  # in size, that a person can have
    shiftable = True  # whether circular shifts are a valid null for it
    parametric: ParametricTest | None = None  # of each frame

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

    kind = COUPLING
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


def products_of(vectors: NDArray) -> NDArray:
    return vectors @ vectors.swapaxes(1, 2)


def symmetric_products(first: NDArray, second: NDArray) -> NDArray:
    products = first @ second.swapaxes(1, 2)
    return (products + products.swapaxes(1, 2)) / 2


class Ips(GroupMeasure):
    title, kind = "intersubject phase synchrony", SYNCHRONY
    pair_title = "time-mean PPC, which unlike IPS does not depend on group size"
    person_title = "time-mean cosine of the phase difference with each other person"
    parametric = ParametricTest("Rayleigh", "Rayleigh test", "Rayleigh test, corrected for small groups", rayleigh_p)

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return np.abs(endpoints[0].mean_phasor())

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        return observed.pair_consistency(endpoints[0].codes)


class Ppc(GroupMeasure):
    title, kind = "pairwise phase consistency", SYNCHRONY
    pair_title = "time-mean PPC"
    person_title = "time-mean PPC with each other person"

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return 1 - 2 * endpoints[0].mean_distance()

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        return observed.pair_consistency(endpoints[0].codes)


class Sbps(Coupling):
    title = "seed-based phase synchrony"
    pair_title = person_title = "time-mean SBPS"
    parametric = ParametricTest("Vtest", "V test", "Two-sided V test", v_test_p)

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return endpoints[0].mean_cosine(endpoints[1])

    def subject_series(self, endpoints: Endpoints, window: int) -> NDArray:
        return observed.difference_cosines(endpoints[0].codes, endpoints[1].codes)

    def subject_values(self, endpoints: Endpoints) -> NDArray:
        return observed.subject_coupling(endpoints[0].codes, endpoints[1].codes)


class Isbps(GroupMeasure):
    title = "intersubject seed-based phase synchrony"
    pair_title = "time mean of squared ISBPS over pairs of different subjects, which does not depend on group size"
    person_title = "time-mean product of their mean phasor over the regions concerned with each other person's"
    linked = True
    parametric = ParametricTest(
        "Rayleigh",
        "Rayleigh test with twice the subjects",
        "Rayleigh test with twice the subjects, which assumes independent regions and is otherwise too liberal",
        lambda values, n: rayleigh_p(values, 2 * n),
    )

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return np.abs(endpoints[0].mean_phasor() + endpoints[1].mean_phasor()) / 2

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        mean = (endpoints[0].phasors() + endpoints[1].phasors()) / 2
        return products_of(mean.view(np.float32).astype(float)) / mean.shape[2]


class Ipc(GroupMeasure):
    """One region in one person against another region in another. A shift null would find false links."""

    title, kind = "intersubject phase connectivity", CONNECTIVITY
    pair_title = "time-mean IPC"
    person_title = "time-mean cosine between one region's phase and the other region's in each other person"
    linked = two_sided = True
    shiftable = False

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        (first, second), n = endpoints, endpoints[0].n_subjects
        return (n * (first.mean_phasor() * second.mean_phasor().conj()).real - first.mean_cosine(second)) / (n - 1)

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        first, second = (nodes.phasors().view(np.float32).astype(float) for nodes in endpoints)
        return symmetric_products(first, second) / endpoints[0].codes.shape[2]


class Correlation(GroupMeasure):
    """A correlation of the band-passed signal, or of its envelope."""

    windowed = True

    def __init__(self, of_envelope: bool = False) -> None:
        self.of_envelope = of_envelope
        self.title += " of the envelope" * of_envelope
        self.person_title += " (of the envelope)" * of_envelope

    def signal(self, nodes: PhaseChunk) -> NDArray:
        return nodes.signal(self.of_envelope)


class Isc(Correlation):
    title, kind = "intersubject correlation", SYNCHRONY
    pair_title = "mean pairwise Pearson r"
    person_title = "Pearson r with each other person"

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return endpoints[0].mean_correlation(self.of_envelope, window)

    def summary(self, endpoints: Endpoints, series: NDArray) -> NDArray:
        return mean_over_segments(self._whole_run, endpoints)

    def _whole_run(self, endpoints: Endpoints) -> NDArray:
        return mean_pair_product(unit_series(self.signal(endpoints[0]))[..., None])[:, 0]

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        return products_of(unit_series(self.signal(endpoints[0])))


class Sbc(Correlation, Coupling):
    title = "seed-based correlation"
    pair_title = "mean Fisher z"
    person_title = "Fisher z"
    largest_value = np.inf

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        return np.tanh(self.subject_series(endpoints, window).mean(axis=1))

    def summary(self, endpoints: Endpoints, series: NDArray) -> NDArray:
        return np.tanh(mean_over_segments(self.subject_values, endpoints).mean(axis=1))

    def subject_series(self, endpoints: Endpoints, window: int) -> NDArray:
        return fisher(np.einsum("fswt,fswt->fst", *(nodes.windows(self.of_envelope, window) for nodes in endpoints)))

    def subject_values(self, endpoints: Endpoints) -> NDArray:
        return fisher(np.einsum("fst,fst->fs", *(unit_series(self.signal(nodes)) for nodes in endpoints)))


class Isfc(Correlation):
    """`Ipc` with Pearson's r (Simony et al. 2016)."""

    title, kind = "intersubject functional correlation", CONNECTIVITY
    pair_title = "mean pairwise Pearson r"
    person_title = "Pearson r between one region and the other region in each other person"
    linked = two_sided = True
    shiftable = False

    def series(self, endpoints: Endpoints, window: int) -> NDArray:
        first, second = (nodes.windows(self.of_envelope, window) for nodes in endpoints)
        n, within = first.shape[1], np.einsum("fswt,fswt->ft", first, second)
        return (np.einsum("fwt,fwt->ft", first.sum(axis=1), second.sum(axis=1)) - within) / (n * (n - 1))

    def pair_values(self, endpoints: Endpoints) -> NDArray:
        return symmetric_products(*(unit_series(self.signal(nodes)) for nodes in endpoints))


GROUP_MEASURES: dict[str, GroupMeasure] = {
    "ips": Ips(),
    "ppc": Ppc(),
    "sbps": Sbps(),
    "isbps": Isbps(),
    "isc": Isc(),
    "iscEnvelope": Isc(of_envelope=True),
    "sbc": Sbc(),
    "sbcEnvelope": Sbc(of_envelope=True),
    "ipc": Ipc(),
    "isfc": Isfc(),
}
