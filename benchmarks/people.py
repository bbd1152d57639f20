"""The population and design tests of 40 subjects: on arrays, scaled to paper size, and from files to files."""

import json
import os
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bids_phasesync as ps
from bids_phasesync.inference.people.design import StudyDesign, run_design
from bids_phasesync.inference.people.engine import run_terms
from bids_phasesync.inference.people.formula import parse_formula
from bids_phasesync.inference.people.permutations import ExchangeabilityBlocks
from bids_phasesync.inference.people.population import PopulationMean
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.measures.group import GROUP_MEASURES
from bids_phasesync.measures.phase_chunk import PhaseChunk, chunk_size
from bids_phasesync.parallel import Chunks, Pool
from bids_phasesync.signal.phase import encode
from bids_phasesync.simulate.noise import autocorrelated

from .datasets import write_dataset
from .files import IPS, warm
from .measure import Context, app, best, row
from .nulls import FRAMES, SHIFTS, VOXELS, analytic

SUBJECTS, N_CHUNKS, MEMORY = 40, 16, 1000
TABLE = pd.DataFrame(
    {
        "participant_id": [f"sub-{number:03d}" for number in range(SUBJECTS)],
        "group": ["a", "b"] * (SUBJECTS // 2),
        "age": np.random.default_rng(0).uniform(20, 60, SUBJECTS).round(),
        "family": np.arange(SUBJECTS) // 2,
    }
)


def _on_arrays(formula: str) -> float:
    """Return the core-seconds of the population test and a design, at paper size."""
    size, people, each = chunk_size(SUBJECTS, FRAMES), People.of(range(SUBJECTS)), np.arange(SUBJECTS)
    block = PhaseChunk(encode(np.ascontiguousarray(np.angle(analytic(SUBJECTS, FRAMES, size)).transpose(2, 0, 1))))
    chunks = Chunks.of(N_CHUNKS * size, size, lambda part: block)

    def work() -> None:
        population = PopulationMean(GROUP_MEASURES["ips"], people, SHIFTS, 0, 0.05)
        run_terms([population], population.values_of, chunks, Pool())
        design = StudyDesign(
            parse_formula(formula), TABLE, ExchangeabilityBlocks(each, 0 * each, each), SHIFTS, 0, 0.05
        )
        run_design(design, partial(design.values_of, "ips", [people]), Chunks(chunks.parts, lambda _: [block]), Pool())

    return best(work) * VOXELS / (N_CHUNKS * size)


def _brainiak(context: Context) -> float:
    """Time its pairwise ISC, bootstrap and two-group permutation, and check `isfc` against it."""
    voxels, draws = 200, 40
    series = autocorrelated(np.random.default_rng(0), (SUBJECTS, FRAMES, voxels))
    series += 0.5 * series[:1]
    np.save(context.folder / "series.npy", series)
    words = [str(context.rivals), str(Path(__file__).with_name("rivals_people.py")), str(context.folder / "series.npy")]
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    theirs = json.loads(subprocess.check_output([*words, str(draws)], env={**os.environ, **threads}))
    row("Largest difference from BrainIAK's ISFC", f"{np.abs(ps.isfc(series[:, :, :12]) - theirs['isfc']).max():.0e}")
    return (theirs["pairs"] + theirs["tests"] * SHIFTS / draws) * VOXELS / voxels


def run(context: Context) -> None:
    theirs = _brainiak(context) if context.rivals else None
    for formula in ("group", "group + age", "same(family)"):
        ours, title = _on_arrays(formula), f"Population test and `{formula}`, one core (scaled)"
        if theirs:
            row(title, f"{ours:.0f} s", f"BrainIAK, {theirs:,.0f} s", theirs / ours, ("at least", 150))
        else:
            row(title, f"{ours:.0f} s")


def levels(context: Context) -> None:
    voxels = VOXELS if context.full else VOXELS // 10
    source = write_dataset(context.folder / f"{SUBJECTS}-{FRAMES}-{voxels}", SUBJECTS, FRAMES, voxels)
    TABLE.to_csv(source / "participants.tsv", sep="\t", index=False)
    out, limits = source.with_name(f"{source.name}-out"), (*IPS, "--nprocs", 2, "--mem-mb", MEMORY)
    warm(context.folder)
    app(source, out, "participant", "--atlas", "none", *limits)
    title = f"Group level, {SUBJECTS} x {voxels:,} voxels: the shift test, the population test and `--design group`"
    cost = app(source, out, "group", *limits, "--design", "group")
    row(title, cost, f"`--mem-mb {MEMORY}`", cost.megabytes / MEMORY, ("at most", 1))
