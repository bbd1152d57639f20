"""What a group analysis is. It is planned, written and resumed as a unit, and it reports on itself."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar

from numpy.typing import NDArray

from ...inference.description import Description
from ...inference.series import observe, series_memory
from ...io import catalog
from ...io.fingerprint import Fingerprint, stored_path
from ...io.names import Entities
from ...io.records import AnalysisRecord, GroupRecord, RunRecord
from ...io.timeline import Timeline
from ...io.write.outputs import Outputs
from ...io.write.staging import plain
from ...measures.group import GROUP_MEASURES
from ...measures.phase_chunk import PhaseChunk
from ...reports.page import Section
from ...reports.results import Result
from ..assembly.features import Features, FeatureSet
from ..assembly.phases import GroupPhases
from ..assembly.places import has_mesh, networks_of
from ..group import Group

Tests = Sequence[Description] | None


@dataclass(frozen=True)
class Finished:
    """A written analysis, as its report section sees it."""

    analysis: AnalysisRecord
    group: GroupRecord
    runs: Sequence[RunRecord]
    leading: bool  # whether it is the first of its kind and measure in the report
    explorer_values: float  # how many values it may put in the page for a slider

    @property
    def result(self) -> Result:
        return Result(self.group, self.analysis.entities, self.analysis.linked, networks=self.analysis.networks)

    @property
    def alpha(self) -> float:
        return self.group.parameters["alpha"]

    @property
    def measure_name(self) -> str:
        return measure_name(self.analysis)

    def sibling(self, key: str) -> Result | None:
        """Return the `result` if the group also has another kind of analysis of the same measure and places."""
        own = self.analysis.entities, self.analysis.fingerprint.inputs.get("networks")
        others = (each for each in self.group.analyses.values() if each.key == key and each.outputs)
        alike = ((each.entities, each.fingerprint.inputs.get("networks")) == own for each in others)
        return self.result if any(alike) else None


def measure_name(analysis: AnalysisRecord) -> str:
    """Return the measure as a reader knows it, such as "SBPS from V1"."""
    name = analysis.measure
    seed = "" if analysis.networks else analysis.entities["desc"].removeprefix(name)
    short = name.removesuffix("Envelope").upper()
    return short + " of the envelope" * name.endswith("Envelope") + f" from {seed}" * bool(seed)


def value_name(analysis: AnalysisRecord) -> str:
    """Return what it is of, where that is no group measure, such as "crp"."""
    return analysis.entities["desc"].removesuffix(catalog.NETWORKS * analysis.networks)


@dataclass(frozen=True)
class Analysis:
    """One analysis of one set of a group's features.

    A subclass sets `key`, and implements `plan`, `desc` and `write`. It adds `section` and `methods` to appear
    in the report and the methods text, and `depends_on` if it depends on more than the runs and the options that
    all analyses share.
    """

    group: Group
    features: FeatureSet = field(default_factory=FeatureSet)
    measure: str = ""

    key: ClassVar[str] = ""  # names the class in records
    kind: ClassVar[str] = ""  # ends its `name`, where the entities do not tell it apart
    report_rank: ClassVar[int] = 1  # sections with a lower one come first
    announced: ClassVar[bool] = True  # whether the log names it without --verbose
    writes_series: ClassVar[bool] = False  # whether it writes a value per frame and feature, for --dry-run
    supporting: ClassVar[bool] = False  # whether it is written only beside other analyses
    supports_tfce: ClassVar[bool] = False  # whether --clusters adds to its maps
    names_places: ClassVar[bool] = True  # whether --labels can change its tables
    spans_conditions: ClassVar[bool] = False  # whether a group of a design's conditions is asked to plan it

    @classmethod
    def plan(cls, group: Group) -> Iterator["Analysis"]:
        """Yield each that the options ask of a group. Raise for what can be found wrong before any work."""
        raise NotImplementedError

    @property
    def desc(self) -> str:
        """The start of the desc of its files."""
        raise NotImplementedError

    def preview(self) -> Iterator[str]:
        """Yield what --dry-run says of it, besides its name."""
        yield from ()

    def write(self, phases: GroupPhases, out: Outputs) -> Tests:
        """Compute, write through `out`, which has this analysis's entities, and return what any tests did."""
        raise NotImplementedError

    @classmethod
    def section(cls, finished: Finished) -> Section | None:
        """Return its part of the report, from the written results alone."""
        return None

    @classmethod
    def sections(cls, finished: Finished) -> list[Section]:
        """The same, for an analysis that has several."""
        return list(filter(None, [cls.section(finished)]))

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        """Say what a group's one or more analyses of this class computed. Their tests describe themselves."""
        yield from ()

    @classmethod
    def subject(cls, finished: AnalysisRecord, group: GroupRecord) -> str:
        """Return what the methods text says that its tests were for."""
        return measure_name(finished) if finished.measure else value_name(finished)

    def depends_on(self) -> Fingerprint:
        """Return the options and tables that this class adds to `fingerprint`."""
        return Fingerprint()

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """All that its results depend on, besides the runs and the options that the whole group shares."""
        own, group, options = self.depends_on(), self.group, self.group.options
        extras, inputs = dict(own.extras), dict(own.inputs)
        of_networks = self.features.networks or "members" in inputs
        if (self.names_places or of_networks) and (labels := group.finder.labels):
            extras["labels"], inputs["labels"] = True, str(labels.digest)
        if self.features.networks and (networks := networks_of(group, str(self.features.atlas))):
            inputs["networks"] = networks.digest
        if self.supports_tfce and not self.features.atlas:
            if options.clusters and options.n_permutations:
                extras["clusters"] = True
            if has_mesh(group):
                inputs["mesh"] = True
        read_from = {
            "participants_file": inputs.keys() & {"design", "groups", "blocks"} and options.participants_file,
            "regressors": "regressors" in inputs and options.regressors,
            "states_from": "states" in inputs and options.states_from,
            "events_dir": ("events" in inputs or options.align_event) and options.events_dir,
            "labels": "labels" in inputs and Path(str(options.labels)).expanduser().is_file() and options.labels,
        }
        files = {name: stored_path(path, group.dataset.root) for name, path in read_from.items() if path}
        if "labels" in inputs and "labels" not in files:
            files["built_in_labels"] = str(options.labels)
        return Fingerprint(plain(own.settings), plain(extras), plain(inputs), files)

    def warn_of_no_features(self) -> None:
        where = self.features.atlas or "its seed"
        self.group.warnings.add(f"No {self.entities['desc']} for {where}: too few regions are in every run.")

    @property
    def window_setting(self) -> dict[str, Any]:
        return {"window": self.group.options.window} if self.needs_envelope else {}

    @property
    def entities(self) -> Entities:
        return self.features.entities(self.desc)

    @property
    def name(self) -> str:
        return " ".join(filter(None, [self.entities.get("atlas"), self.entities["desc"], self.kind]))

    @property
    def needs_envelope(self) -> bool:
        return bool(self.measure) and GROUP_MEASURES[self.measure].windowed


@dataclass(frozen=True)
class PhaseAnalysis(Analysis):
    """An analysis of the runs' phases on their shared time axis. It implements `analyse` in place of `write`."""

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> Tests:
        raise NotImplementedError

    @property
    def desc(self) -> str:
        return self.measure

    def write(self, phases: GroupPhases, out: Outputs) -> Tests:
        features = phases.features(self.features, self.needs_envelope)
        if features is None:
            self.warn_of_no_features()
            return None
        return self.analyse(features, phases, out)

    @property
    def timeline(self) -> Timeline:
        """The frames at which the measure has a value."""
        assert self.group.timeline is not None
        return self.group.timeline.windowed(self.group.options.window) if self.needs_envelope else self.group.timeline

    @property
    def series_of(self) -> Callable[[PhaseChunk], NDArray]:
        """What gives a chunk's (frames, features) values of the measure. It can be sent to a cluster."""
        return partial(observe, GROUP_MEASURES[self.measure], self.group.people, self.group.options.window)

    def series_memory(self, features: Features) -> float:
        assert self.group.timeline is not None
        if self.features.networks:
            return 2e8  # its regions are taken a few at a time
        shape = len(self.group.tracks), self.group.timeline.n_valid, features.chunks.size
        return series_memory(GROUP_MEASURES[self.measure], self.group.options.window, *shape)
