"""A group: the runs that are analysed together, and what they have in common."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from ..inference.repeated_runs import People
from ..io import names
from ..io.names import Entities
from ..io.places import Places
from ..io.read.atlases import SEEDS, atlas_label
from ..io.read.datasets import Dataset
from ..io.read.region_places import PlaceFinder
from ..io.records import RunParameters, RunRecord
from ..io.timeline import Timeline
from ..messages import Warnings
from ..options import Options


@dataclass
class Group:
    """Runs that are analysed together.

    With --join-runs, `parts` has a group for each run in turn, and they list the same people in the same order.
    A design over tasks or sessions, pooled states and dynamics have a group of their own. It has no time axis, and its
    `conditions` are the groups that it spans.
    """

    entities: Entities
    members: list[RunRecord]
    dataset: Dataset
    options: Options
    excluded: dict[str, str] = field(default_factory=dict)
    other_runs: list[RunRecord] = field(default_factory=list, repr=False)  # those of the job's other groups
    other_members: list[RunRecord] = field(default_factory=list, repr=False)  # those of them that were admitted
    misfits: bool = False  # whether --skip-bad-runs would help
    # Set by `share_time`: the common frames, and the position in each run, in frames, of the first.
    timeline: Timeline | None = None
    offsets: list[float] = field(default_factory=list)
    parts: list["Group"] = field(default_factory=list)
    conditions: list["Group"] = field(default_factory=list)
    has_own_design: bool = True  # not where --design compares it with other groups
    has_own_states: bool = True  # not where they are pooled with other groups'
    has_own_dynamics: bool = True  # likewise

    def __post_init__(self) -> None:
        self.warnings = Warnings(self.name)
        # Those that each kind of analysis gave as it was planned, which are stored with its results.
        self.planning_warnings: dict[str, list[str]] = {}
        self.places: dict[str, Places] = {}  # of each atlas's regions, once `region_places` has found them

    @property
    def name(self) -> str:
        return names.stem(self.entities)

    @property
    def first(self) -> RunRecord:
        return self.members[0]

    @property
    def tr(self) -> float:
        """The TR of most runs. The others' may differ from it by rounding."""
        return float(Counter(member.tr for member in self.members).most_common(1)[0][0])

    def warn_of_origins(self, affected: str) -> None:
        """Pass on the runs' doubts about their time origin, given what they would put off."""
        for member in self.members:
            for text in member.origin.cautions(affected):
                self.warnings.add(text)

    @property
    def parameters(self) -> RunParameters:
        """The participant options, which the runs share."""
        return self.first.parameters

    @property
    def native(self) -> bool:
        return (
            self.first.entities.get("space", "func" if self.first.input_format != "regions" else "")
            in names.NATIVE_SPACES
        )

    @cached_property
    def finder(self) -> PlaceFinder:
        spatial = {key: value for key, value in self.first.entities.items() if key in names.SPATIAL}
        return PlaceFinder(spatial, self.dataset.root, self.options.labels, self.first.input_format == "regions")

    @property
    def voxelwise(self) -> bool:
        return not (self.parameters["skip_voxelwise"] or self.options.skip_voxelwise)

    @property
    def atlases(self) -> dict[str, list[str]]:
        """The region names of each atlas that the options select."""
        wanted = {SEEDS, *map(atlas_label, self.options.atlas)}
        return {
            label: regions for label, regions in self.first.atlases.items() if label in wanted or not self.options.atlas
        }

    @property
    def tracks(self) -> list[tuple[RunRecord, ...]]:
        """The series that are compared in time, each as its runs: one, or those that are joined."""
        return list(zip(*(part.members for part in self.parts or [self]), strict=True))

    @property
    def subjects(self) -> list[str]:
        """Whose each track is."""
        return [track[0].subject for track in self.tracks]

    @property
    def labels(self) -> list[str]:
        """A name for each track: its subject, unless one has several."""
        subjects = [f"sub-{subject}" for subject in self.subjects]
        return subjects if len(set(subjects)) == len(subjects) else [track[0].name for track in self.tracks]

    @property
    def people(self) -> People:
        """The units of the tests of tracks."""
        return _units(self.subjects)

    @property
    def people_of_runs(self) -> People:
        return _units([member.subject for member in self.members])

    @property
    def run_digests(self) -> dict[str, str]:
        return {member.name: member.digest() for member in self.members}


def _units(subjects: list[str]) -> People:
    """In a study of one person, the units are the runs."""
    people = People.of(subjects)
    return people if len(people) > 1 else People.of(range(len(subjects)))
