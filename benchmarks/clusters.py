"""TFCE beside the `tfce` package, and episodes in space and time beside the plain null, on smooth noise."""

import tempfile
from functools import partial
from unittest import mock

import numpy as np
import tfce

import bids_phasesync as ps
from bids_phasesync.inference.corrections.neighbourhood import VOLUME_EXTENT, Neighbourhood, neighbours_of
from bids_phasesync.inference.corrections.tfce import TfceAccumulator
from bids_phasesync.inference.shift.plan import IN_SPACE, ShiftTest
from bids_phasesync.inference.shift.results import run_shift_test
from bids_phasesync.io.scratch import Matrix
from bids_phasesync.measures.phase_chunk import PhaseChunk, chunk_size
from bids_phasesync.parallel import Chunks, Pool, spans
from bids_phasesync.signal.phase import encode

from .datasets import head, write_dataset
from .files import IPS, warm
from .measure import Context, app, best, row
from .nulls import FRAMES, SHIFTS, SUBJECTS, VOXELS

FWHM, MEMORY, DISTINCT_MAPS = 6, 1000, 50
TURNS = 5  # since a shared machine's speed varies more than the two differ


def _tfce(context: Context) -> None:
    """Time the app from writing its maps to scratch to their p, and the package on the same maps in memory."""
    (grid, mask), tile = head(VOXELS), chunk_size(SUBJECTS, FRAMES)
    positions, repeats = np.flatnonzero(mask), SHIFTS // (TURNS * DISTINCT_MAPS) if context.full else 1
    maps = grid.smooth(np.random.default_rng(0).standard_normal((DISTINCT_MAPS, grid.size), np.float32), FWHM) * mask
    maps /= maps[:, positions].std()
    inside, allocate = maps[:, positions], partial(Matrix, tile=tile, folder=context.folder)
    count, volumes = repeats * DISTINCT_MAPS, maps.T.reshape(*grid.shape, DISTINCT_MAPS, order="F")

    def ours() -> None:
        neighbourhood = Neighbourhood(neighbours_of(grid.neighbours(positions), VOXELS), VOLUME_EXTENT, allocate)
        accumulator = TfceAccumulator(neighbourhood, count - 1, two_sided=False)
        for part in spans(VOXELS, tile):
            accumulator.add(part, np.tile(inside[None, :, part], (repeats, 1)))
        accumulator.result(Pool())

    def package() -> None:
        for _ in range(repeats):
            tfce.tfce(volumes, connectivity=6, two_sided=False)

    seconds, theirs = np.mean([[best(work, 1) for work in (ours, package)] for _ in range(TURNS)], 0) * SHIFTS / count
    row(
        "TFCE of 1,000 maps at 2 mm, one core" + " (scaled)" * (not context.full),
        f"{seconds:.0f} s",
        f"`tfce`, {theirs:.0f} s",
        seconds / theirs,
        ("at most", 1.2),
    )


def _episodes(context: Context) -> None:
    """A slab of the 2 mm grid, so that neighbours are as alike as at paper size."""
    grid, size = head(VOXELS)[0], chunk_size(SUBJECTS, FRAMES)
    grid = type(grid)((32, 32, 16 if context.full else 4), grid.affine)
    rng, phases = np.random.default_rng(0), []
    for _ in range(SUBJECTS):
        noise = grid.smooth(rng.standard_normal((FRAMES + 34, grid.size), np.float32), FWHM)
        phases.append(encode(ps.instantaneous_phase(noise, 2.0)[17:-17].T))
    chunks = Chunks.of(grid.size, size, PhaseChunk(np.stack(phases, axis=1)).nodes)
    neighbours = neighbours_of(grid.neighbours(np.arange(grid.size)), grid.size)
    spooled = Neighbourhood(neighbours, VOLUME_EXTENT, spool=partial(tempfile.TemporaryFile, dir=context.folder))

    def seconds(episodes: str) -> float:
        test = ShiftTest("ips", SUBJECTS, FRAMES, grid.size, SHIFTS, episodes=episodes)
        with mock.patch.object(TfceAccumulator, "result"):  # which is timed apart
            return best(lambda: run_shift_test(test, chunks, Pool(), neighbourhood=spooled), 2) * VOXELS / grid.size

    plain, both = seconds(""), seconds(IN_SPACE)
    work = "IPS null with episodes in space and time, one core (scaled)"
    row(work, f"{both:.0f} s", f"the plain null, {plain:.0f} s", both / plain, ("at most", 4))


def run(context: Context) -> None:
    _tfce(context)
    _episodes(context)


def levels(context: Context) -> None:
    voxels = VOXELS if context.full else VOXELS // 10
    source = write_dataset(context.folder / f"{SUBJECTS}-{FRAMES}-{voxels}", SUBJECTS, FRAMES, voxels)
    out, limits = source.with_name(f"{source.name}-smooth"), (*IPS, "--nprocs", 2, "--mem-mb", MEMORY)
    warm(context.folder)
    app(source, out, "participant", "--atlas", "none", "--smoothing-fwhm", FWHM, *limits)
    plain, cost = app(source, out, "group", *limits), app(source, out, "group", *limits, "--clusters")
    work = (
        f"Group level with `--clusters`, {voxels:,} smooth voxels: episodes, and TFCE of the time mean and population"
    )
    row(work, cost, f"without, {plain}", cost.seconds / plain.seconds)
    row("Its peak memory", f"{cost.megabytes:.0f} MB", f"`--mem-mb {MEMORY}`", cost.megabytes / MEMORY, ("at most", 1))
