"""One run, from its series to its phase and everything else that needs only that run."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.signal import welch

from ..errors import listing
from ..io import catalog, records
from ..io.planned_runs import PlannedRun
from ..io.provenance import source_name
from ..io.read.confounds import NUISANCE
from ..io.read.metadata import source_band
from ..io.read.plain_dataset import ATLAS
from ..io.records import RunRecord
from ..io.write.layouts import RegionLayout, Statistic
from ..io.write.outputs import Outputs
from ..io.write.staging import Batch
from ..messages import log
from ..parallel import spans
from ..signal.phase import PhaseExtractor
from ..version import RUN_REVISION
from ..workspace import Workspace
from .checked_run import CheckedRun, inspect_series
from .connectivity import write_dynamics
from .locking import write_locking
from .voxels import ENVELOPE, PHASE, Regions, extract_image, read_image

SPECTRUM_VALUES = 2_000_000


def extract(checked: CheckedRun, batch: Batch, workspace: Workspace) -> None:
    """Write all of a run's results into `batch`, its record last."""
    image = None if checked.run.format == "regions" else read_image(checked, workspace)
    if image:
        inspect_series(checked, image.sample)
    extractor = checked.extractor()
    record = replace(_draft_record(checked, extractor), inputs=checked.fingerprint())
    if image and image.unscanned.any():
        record = replace(record, n_unscanned=int(image.unscanned.sum()))
    out = Outputs(batch, checked.run.entities, record.shared_fields(), workspace.pool)
    confounds = listing(checked.confound_columns, 99)
    log.debug("%s: %d valid frames, confounds: %s", checked.run.name, record.timeline.n_valid, confounds)
    if image:
        atlases, sample = extract_image(checked, image, extractor, out, workspace)
    else:
        atlases = {label: Regions(table.names, table.values) for label, table in checked.region_series().items()}
    present = [
        _write_regions(checked, extractor, regions, out.using(atlas=label), workspace)
        for label, regions in atlases.items()
    ]
    if image:
        sample = sample[:, extractor.parts(sample)[2]]
    else:
        series = next(iter(atlases.values())).series
        sample = series[:, np.flatnonzero(present[0])[:: 1 + series.size // SPECTRUM_VALUES]]
    _write_spectrum(sample, extractor, out)
    _write_tissue_signals(checked, out)
    _write_record(checked, replace(record, atlases={label: regions.names for label, regions in atlases.items()}), out)


def planned_run(checked: CheckedRun) -> PlannedRun:
    draft = _draft_record(checked, checked.extractor())
    atlases = {atlas.label: atlas.names for atlas in checked.settings.atlases} | checked.region_names
    return PlannedRun(
        **{**vars(draft), "atlases": atlases},
        source=checked.run.path,
        motion=checked.motion,
        n_features=checked.n_features,
    )


def _draft_record(checked: CheckedRun, extractor: PhaseExtractor) -> RunRecord:
    """Return the run's record, without its atlases, its inputs and its files."""
    bandpass, entities, sidecar = extractor.bandpass, checked.run.entities, checked.recording.sidecar
    sources = [source_name(path, checked.dataset.root) for path in checked.sources()]
    passed = source_band(sidecar)
    standard = entities.get("space", "").split("+")[0] == "MNI152NLin2009cAsym"
    return RunRecord(
        checked.options.output_dir,
        entities,
        task_name=sidecar.get("TaskName", entities.get("task", "n/a")),
        tr=checked.tr,
        filter=bandpass.kind,
        band=list(bandpass.band) if bandpass.kind != "none" else None,
        spatial_reference=None if standard else sidecar.get("SpatialReference") or sources[0],
        input_format=checked.run.format,
        locking_conditions=checked.settings.conditions,
        warnings=checked.warnings,
        start_time=checked.recording.origin.start,
        filter_length=len(bandpass.coefficients) if bandpass.kind == "fir" else None,
        edge_trim_frames=extractor.trim,
        dummy_scans=checked.dummy_scans,
        confound_columns=checked.confound_columns,
        parameters=checked.settings.parameters,
        sources=sources,
        reading=checked.recording.reading or None,
        n_volumes=checked.n_frames,
        valid_frames=[extractor.valid.start, extractor.valid.stop],
        deviant_volumes=np.flatnonzero(checked.deviant).tolist(),
        source_band=passed and [passed[0], passed[1] if np.isfinite(passed[1]) else None],
        origin_doubts=records.origin_doubts(checked.recording.origin),
        atlases={},
        inputs={},
        outputs={},
        revision=RUN_REVISION,
    )


@dataclass(frozen=True)
class _PartOf:
    """Reads like the phase or the envelope of the present regions, which is never held whole."""

    analytic: NDArray
    present: NDArray
    part: Callable[[NDArray], NDArray]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.analytic), int(self.present.sum())

    def __getitem__(self, index: tuple[slice, slice]) -> NDArray:
        return self.part(self.analytic[index[0], self.present])


def _write_regions(
    checked: CheckedRun, extractor: PhaseExtractor, regions: Regions, out: Outputs, workspace: Workspace
) -> NDArray:
    """Return which of the regions have a phase."""
    names, series, coverage, centres, anatomy = regions
    analytic, label = extractor.analytic(series), out.entities["atlas"]
    present = np.isfinite(analytic[0])
    if not present.all():
        lost = [name for name, has in zip(names, present, strict=True) if not has]
        checked.warnings.add(
            f"{len(lost)} of {len(names)} regions{f' of {label}' * (label != ATLAS)} are n/a, being flat or "
            f"too little covered: {listing(lost, 6)}."
        )
    own, places = checked.settings.places(label, names, centres, anatomy)
    layout, timeline = RegionLayout(names, present, places), checked.timeline(extractor.valid)
    for desc, part, quantity in ((catalog.PHASE, np.angle, PHASE), (catalog.ENVELOPE, np.abs, ENVELOPE)):
        layout.series(out.using(desc=desc), _PartOf(analytic, present, part), timeline, quantity)
    _write_cleaned(checked, extractor, series, layout, out.using(desc=catalog.CLEANED))
    meaning = "Share of the region that is in the mask and has a phase; for region series, 1 or 0"
    share = Statistic(present * 1.0 if coverage is None else coverage, meaning, "fraction")
    about = {"Centres": centres, "Networks": own.networks if any(own.networks) else None}
    about |= {"Labels": own.labels} if any(own.labels) and own.labels != names else {}
    RegionLayout(names, np.ones_like(present), places).statistics(
        out.using(desc=catalog.COVERAGE), {"coverage": share}, about
    )
    if present.any():
        write_dynamics(checked, extractor, series, analytic, layout, out, workspace)
        write_locking(checked, extractor, series, present, layout, out, workspace)
    return present


def _write_cleaned(
    checked: CheckedRun, extractor: PhaseExtractor, series: NDArray, layout: RegionLayout, out: Outputs
) -> None:
    cleaner, columns = extractor.cleaner, np.flatnonzero(layout.present)
    cleaned = np.empty((len(cleaner.kept), len(columns)))
    for some in spans(len(columns), max(1, SPECTRUM_VALUES // len(series))):
        cleaned[:, some] = cleaner(series[:, columns[some]])
    about = {"Description": "Each region's series after cleaning, and before the band-pass", "Units": "arbitrary"}
    layout.series(out, cleaned, checked.timeline(cleaner.span), about)


def _write_spectrum(sample: NDArray, extractor: PhaseExtractor, out: Outputs) -> None:
    """`sample` holds raw series that have a phase."""
    cleaned = extractor.cleaner(sample)
    cleaned /= cleaned.std(axis=0)
    columns = {}
    for name, values in (("before", cleaned), ("after", extractor.bandpass(cleaned))):
        columns["frequency"], power = welch(values, 1 / extractor.bandpass.tr, nperseg=min(len(values), 256), axis=0)
        columns[name] = power.mean(axis=1)
    about = {
        "Description": "Mean Welch spectrum of a sample of cleaned series, each scaled to variance 1",
        "frequency": {"Units": "Hz"},
        "before": {"Description": "Before the band-pass", "Units": "1/Hz"},
        "after": {"Description": "After the band-pass", "Units": "1/Hz"},
    }
    out.using(desc=catalog.SPECTRUM).table("stats", columns, about)


def _write_tissue_signals(checked: CheckedRun, out: Outputs) -> None:
    if signals := checked.tissue_signals:
        about = {name: {"Description": f"From the confounds: {NUISANCE[name]}"} for name in signals}
        description = "Signals that the group level tests for being shared between people"
        out.using(desc=catalog.TISSUE).table("timeseries", signals, {"Description": description, **about})


def _write_record(checked: CheckedRun, record: RunRecord, out: Outputs) -> None:
    (desc, suffix), timeline = records.RUN, record.timeline
    valid = np.zeros(timeline.n_frames, bool)
    valid[timeline.valid] = True
    columns = {
        "time": timeline.times,
        "valid": valid,
        "censored": checked.censored | checked.deviant,
        "framewise_displacement": checked.motion,
    }
    out.using(desc=desc).table(suffix, columns, None)
    about = {
        "Description": "Which frames count. This sidecar is written last, and lists the run's results.",
        "time": {"Description": "Time of the volume from the start of the scan", "Units": "s"},
        "valid": {"Description": "1 where the phase is trusted: not a dummy scan or a filter edge"},
        "censored": {"Description": "1 where the volume is censored or deviant, and so bridged or left out"},
        "framewise_displacement": {"Description": "Head motion from the confounds", "Units": "mm"},
    }
    out.using(desc=desc).sidecar(suffix, {**about, **replace(record, outputs=out.batch.sizes()).as_json()})
