"""The files of one run of the input."""

from dataclasses import dataclass, field
from pathlib import Path

from .. import names
from ..names import Entities

PARCELS = ".ptseries.nii"


@dataclass(frozen=True)
class ListedFile:
    """A run's file that --files names, and what the pattern or the table says of it."""

    path: Path
    entities: Entities
    tr: float | None = None
    mask: Path | None = None
    confounds: Path | None = None
    events: Path | None = None


@dataclass(frozen=True)
class Run:
    """One run's files. `sources` holds its image (of GIFTI, the left one) under "", or its region series by atlas."""

    format: str
    source_entities: Entities
    sources: dict[str, Path]
    mask: Path | None = None
    confounds: Path | None = None
    outliers: Path | None = None
    rivals: list[Path] = field(default_factory=list)  # other files that claim to be the same thing
    listed: ListedFile | None = None  # with --files

    @property
    def entities(self) -> Entities:
        """The entities of its outputs. BIDS gives a subject's file no `cohort`, so that joins the space."""
        entities = names.without(self.source_entities, "cohort")
        if "cohort" in self.source_entities:
            entities["space"] = f"{entities.get('space', 'unspecified')}+{self.source_entities['cohort']}"
        return entities

    @property
    def name(self) -> str:
        return names.stem(self.entities)

    @property
    def path(self) -> Path:
        return next(iter(self.sources.values()))
