"""The participant options as they apply to a dataset, and as its sidecars record them."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from numpy.typing import NDArray

from ..errors import PhaseSyncError, UsageError, combined, listing
from ..io import names
from ..io.places import Places, Texts
from ..io.read.atlases import SEEDS, atlas_label, distinct_atlases, is_mni, load_atlas, load_seeds
from ..io.read.confounds import LISTED, Confounds
from ..io.read.datasets import Dataset
from ..io.read.plain_dataset import PlainDataset
from ..io.read.region_places import PlaceFinder
from ..io.read.runs import Run
from ..io.read.study import ALL
from ..io.records import RunParameters, RunRecord
from ..io.regions import Atlas
from ..io.write.staging import plain
from ..measures.pairwise import MEASURES
from ..messages import log
from ..options import Options, flag

_NOT_FOR = {
    "nifti": (),
    "cifti": (),
    "gifti": (),
    "regions": ("smoothing_fwhm", "seed"),
}


@dataclass(frozen=True)
class Settings:
    options: Options
    format: str
    atlases: list[Atlas]
    finder: PlaceFinder
    strategy: str

    @classmethod
    def of(cls, options: Options, example: Run, dataset: Dataset) -> "Settings":
        kind, space = example.format, example.entities.get("space", "")
        problems: list[PhaseSyncError] = [
            UsageError(f"{flag(name)} does not apply to {kind} input. Leave it out.")
            for name in _NOT_FOR[kind]
            if getattr(options, name)
        ]
        atlases = []
        if kind != "regions":
            default = ("power264",) if kind == "nifti" and is_mni(space) else ()
            loads = [partial(load_atlas, text) for text in distinct_atlases(options.atlas or default) if text != "none"]
            loads += [partial(load_seeds, options.seed)] if options.seed else []
            for load in loads:
                try:
                    atlases.append(load(space, options.sphere_radius))
                except PhaseSyncError as error:
                    problems.append(error)
            labels = [atlas.label for atlas in atlases]
            if len({label.lower() for label in labels}) < len(labels) or labels.count(SEEDS) > bool(options.seed):
                problems.append(
                    UsageError(
                        f"Atlases need labels of their own, and not {SEEDS!r}: {listing(labels)}. Rename a file."
                    )
                )
            for name in ("skip_voxelwise", "connectivity"):
                if getattr(options, name) and not loads:
                    problems.append(UsageError(f"{flag(name)} needs regions. Give --atlas or --seed."))
        finder = PlaceFinder(
            {key: value for key, value in example.entities.items() if key in names.SPATIAL},
            dataset.root,
            options.labels,
            kind == "regions",
        )
        try:
            finder.check()
        except PhaseSyncError as error:
            problems.append(error)
        if problems:
            raise combined(problems)
        return cls(options, kind, atlases, finder, _strategy(options, kind, dataset))

    def places(
        self, atlas: str, regions: list[str], centres: NDArray | None, anatomy: Texts | None
    ) -> tuple[Places, Places]:
        """Return what an atlas itself says of its regions, and all that is known of them but their image."""
        if centres is None:
            own = self.finder.of_series(atlas, regions)
        else:
            text = next((text for text in self.options.atlas if atlas_label(text) == atlas), atlas)
            own = replace(self.finder.beside(text, regions), centres=centres, anatomy=anatomy or [])
        return own, replace(self.finder.complete(atlas, regions, own), parcels=None)

    @property
    def voxelwise(self) -> bool:
        return self.format != "regions" and not self.options.skip_voxelwise

    @cached_property
    def conditions(self) -> dict[str, str]:
        """Each locking condition, and its label in file names."""
        wanted = self.options.task_locking
        return {} if wanted is None else names.camel_labels(wanted or [ALL], "conditions")

    def parameters_for(self, record: RunRecord) -> dict[str, Any]:
        """Return `parameters` to compare with a record's. Another reading of one atlas is no other option."""
        digests = {atlas.label: record.atlas_digest(atlas) for atlas in self.atlases if atlas.label != SEEDS}
        return {**self.parameters, "atlas": digests}

    @cached_property
    def parameters(self) -> RunParameters:
        """The options that shape the results, with the values really used."""
        options = self.options
        used = ["confound_columns", "dummy_scans", "drop_last", "smoothing_fwhm", "band", "filter", "decomposition"]
        used += ["bands"] * bool(options.bands) + ["keep_transients"] * options.keep_transients
        used += ["max_censored"] * bool(options.fd_thresh or self.format == "regions")
        used += ["sphere_radius", "region_summary", "min_coverage"] * bool(self.atlases)
        used += ["window"] * any(MEASURES[name].windowed for name in options.connectivity)
        used += ["locking_null", "locking_ratio", "n_permutations", "random_seed"] * bool(self.conditions)
        width = options.band[1] - options.band[0]
        trim = options.edge_trim if options.edge_trim is not None else 0 if options.filter == "none" else 1 / width
        digests = {atlas.label: atlas.digest() for atlas in self.atlases}
        return plain(
            {
                "input_format": self.format,
                "denoise_strategy": self.strategy,
                "fd_thresh": options.fd_thresh or None,
                "edge_trim": round(float(trim), 6),
                **{name: getattr(options, name) for name in used},
                "atlas": names.without(digests, SEEDS),
                "seed": dict.fromkeys(self.atlases[-1].names, digests[SEEDS]) if options.seed else {},
                "skip_voxelwise": not self.voxelwise,
                "save": ["envelope"] * (self.voxelwise and "envelope" in options.save),
                "connectivity": sorted(options.connectivity),
                "task_locking": list(self.conditions) or None,
            }
        )


def _strategy(options: Options, kind: str, dataset: Dataset) -> str:
    """To list confounds in a table of files is to ask for their removal, unless an option chooses among them."""
    if options.denoise_strategy or not isinstance(dataset, PlainDataset):
        return options.denoise_strategy or ("none" if kind == "regions" else "basic")
    listed = next((file.confounds for file in dataset.listing.files if file.confounds), None)
    if listed is None or options.confound_columns:
        return "none"
    if Confounds(listed, is_plain=True).offers_a_choice:
        log.warning("No confounds are removed: they are fMRIPrep's, so choose among them with --denoise-strategy.")
        return "none"
    log.info("Every column of the listed confounds is removed; --confound-columns would choose some")
    return LISTED
