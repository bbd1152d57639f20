"""A run's measured dynamics: the Kuramoto order parameter, and connectivity between its regions."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..io import catalog
from ..io.scratch import Matrix
from ..io.timeline import Timeline
from ..io.write.layouts import LinkLayout, RegionLayout, Statistic
from ..io.write.outputs import Outputs
from ..measures.arrays import links
from ..measures.pairwise import MEASURES, kuramoto, pieces
from ..messages import progress
from ..parallel import Pool, spans
from ..signal.bemd import nearest_mode
from ..signal.phase import PhaseExtractor
from ..workspace import Workspace
from .checked_run import CheckedRun

BEMD_TILE = 128
BANDPASS_TILE = 16384
KURAMOTO_VALUES = 500_000  # at once


def write_dynamics(
    checked: CheckedRun,
    extractor: PhaseExtractor,
    series: NDArray,
    analytic: NDArray,
    regions: RegionLayout,
    out: Outputs,
    workspace: Workspace,
) -> None:
    """`series` are the raw frames, and `analytic` the valid ones, of all the regions."""
    options, timeline = checked.options, checked.timeline(extractor.valid)
    if len(regions) < 2:
        if options.connectivity and len(regions.names) > 1:
            checked.warnings.add(f"Atlas {out.entities['atlas']} has one usable region, and so no connectivity.")
        return
    pieces_of_time = spans(len(analytic), max(1, KURAMOTO_VALUES // len(regions)))
    order = np.concatenate([kuramoto(np.angle(analytic[frames, regions.present])) for frames in pieces_of_time])
    _write_kuramoto(order, extractor, out.using(desc=catalog.KURAMOTO))
    if not options.connectivity:
        return
    series, analytic = series[:, regions.present], analytic[:, regions.present]
    layout = LinkLayout(regions.names, regions.present)
    source = (
        _from_modes(checked, extractor, series, workspace)
        if options.decomposition == "bemd"
        else _from_band(checked, analytic, workspace)
    )
    for name, values, mean in source:
        measure = MEASURES[name]
        frames = measure.frames(timeline.n_valid, options.window)
        measured = Timeline(
            timeline.n_frames,
            timeline.tr,
            timeline.start,
            slice(timeline.valid.start + frames.start, timeline.valid.start + frames.stop),
        )
        about = {
            "Description": measure.title.capitalize(),
            "Units": "arbitrary",
            "Window": options.window if measure.windowed else None,
        }
        layout.series(out.using(desc=name), values, measured, about)
        layout.statistics(out.using(desc=name), {"mean": Statistic(mean, f"Time mean of the {measure.title}")}, about)


def _write_kuramoto(order: NDArray, extractor: PhaseExtractor, out: Outputs) -> None:
    about = {
        "Description": "Kuramoto order parameter: the length of the mean phasor over regions",
        "Units": "arbitrary",
    }
    out.numbers("timeseries", ["order"], extractor.in_place(order[:, None]), about)
    columns = {"mean": [order.mean()], "metastability": [order.std()]}
    out.table("stats", columns, {**about, "metastability": {"Description": "Standard deviation over the valid frames"}})


def _store(name: str, n_valid: int, n_regions: int, tile: int, workspace: Workspace) -> Matrix:
    frames = MEASURES[name].frames(n_valid, workspace.options.window)
    return workspace.matrix((frames.stop - frames.start, n_regions * (n_regions - 1) // 2), np.float32, tile)


def _from_band(checked: CheckedRun, analytic: NDArray, workspace: Workspace) -> Iterator[tuple[str, Matrix, NDArray]]:
    for name in checked.options.connectivity:
        values = _store(name, len(analytic), analytic.shape[1], BANDPASS_TILE, workspace)
        total = np.zeros(values.shape[1])
        for rows, piece in pieces(
            MEASURES[name].source(analytic), MEASURES[name], checked.options.window, workspace.pool
        ):
            values[rows, :] = piece
            total += piece.sum(axis=0, dtype=float)
        yield name, values, total / values.shape[0]


def _from_modes(
    checked: CheckedRun, extractor: PhaseExtractor, series: NDArray, workspace: Workspace
) -> Iterator[tuple[str, Matrix, NDArray]]:
    """Decompose each pair once, and take every measure from its mode."""
    options, cleaned, pairs = checked.options, extractor.cleaner(series), links(series.shape[1])
    valid = extractor.trusted
    stores = {
        name: _store(name, valid.stop - valid.start, series.shape[1], BEMD_TILE, workspace)
        for name in options.connectivity
    }

    def compute(columns: slice) -> dict[str, NDArray]:
        modes = [nearest_mode(cleaned[:, pair], checked.tr, sum(options.band) / 2)[valid] for pair in pairs[columns]]
        means = {}
        for name, store in stores.items():
            measure = MEASURES[name]
            store[:, columns] = values = np.hstack(
                [next(pieces(measure.source(mode), measure, options.window, Pool()))[1] for mode in modes]
            )
            means[name] = values.mean(axis=0, dtype=float)
        return means

    tiles = spans(len(pairs), BEMD_TILE)
    parts = list(
        progress(
            workspace.pool.each(compute, tiles, 40 * BEMD_TILE * len(cleaned)), len(tiles), f"{checked.run.name} BEMD"
        )
    )
    for name, store in stores.items():
        yield name, store, np.concatenate([part[name] for part in parts])
