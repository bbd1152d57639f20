"""Studies of region series, from files to files: many people at a short TR, many reports, and one very large table."""

import json
import os
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np

from bids_phasesync.simulate.noise import autocorrelated

from .measure import Context, app, beside_release, release, row

MEMORY = 1000


def write_study(root: Path, people: int, runs: int, frames: int, regions: int, tr: float) -> Path:
    """Everyone shares a little of each region's series, as viewers of one film do."""
    shared = autocorrelated(np.random.default_rng(0), (frames, regions))
    header = "\t".join(f"parcel{i:04d}" for i in range(regions))
    for person, run in np.ndindex(people, runs):
        stem = root / f"sub-{person:03d}/func/sub-{person:03d}_task-film_run-{run + 1}_seg-Parcels_timeseries"
        if not Path(f"{stem}.json").exists():
            stem.parent.mkdir(parents=True, exist_ok=True)
            series = autocorrelated(np.random.default_rng([1, person, run]), shared.shape) + 0.3 * shared
            np.savetxt(f"{stem}.tsv", series, "%.6g", "\t", header=header, comments="")
            Path(f"{stem}.json").write_text(json.dumps({"RepetitionTime": tr}))
    rows = "".join(f"sub-{person:03d}\t{'FM'[person % 2]}\n" for person in range(people))
    (root / "participants.tsv").write_text(f"participant_id\tsex\n{rows}")
    return root


@cache
def _warm(context: Context) -> None:
    """Compile the kernels."""
    source = write_study(context.folder / "regions-warm", 138, 1, 380, 64, 0.8)
    for level in ("participant", "group"):
        words = (level, "--compare", "sex", "--n-permutations", 99, "--no-reports")
        app(source, context.folder / "regions-warm-out", *words)
        release(context, source, context.folder / "regions-warm-release", *words)


def _both(context: Context, source: Path, *words: object) -> tuple:
    ours = app(source, source.with_name(f"{source.name}-out"), *words)
    return ours, release(context, source, source.with_name(f"{source.name}-release"), *words)


def _quickest(context: Context, source: Path, *words: object) -> tuple:
    """Return the best of two turns each, for jobs so short that the machine's changing speed would decide."""
    turns = [_both(context, source, *words) for _ in range(2)]
    return tuple(costs[0] and min(costs) for costs in zip(*turns, strict=True))


def _many_people(context: Context) -> tuple[Path, str]:
    regions = 268 if context.full else 85
    source = write_study(context.folder / f"regions-138-{regions}", 138, 1, 380, regions, 0.8)
    return source, f"138 people x {regions} regions x 380 frames at TR 0.8 s"


def participants(context: Context) -> None:
    _warm(context)
    source, title = _many_people(context)
    quickest = _quickest(context, source, "participant", "--no-reports")
    beside_release(f"Participant level without reports, {title}", *quickest)

    source = write_study(context.folder / "regions-27", 27, 2, 600, 25, 1.0)
    without, with_reports = (_quickest(context, source, "participant", *words) for words in (["--no-reports"], []))
    ours, theirs = (a and b and a.seconds - b.seconds for a, b in zip(with_reports, without, strict=True))
    beside_release("What the reports of 54 runs add to the participant level", ours, theirs)

    source = write_study(context.folder / "regions-large", 1, 1, 5000 if context.full else 500, 4000, 1.0)
    ours, theirs = _both(context, source, "participant", "--mem-mb", MEMORY)
    megabytes = next(source.glob("sub-*/func/*.tsv")).stat().st_size / 1e6
    beside_release(f"One table of {megabytes:.0f} MB, `--mem-mb {MEMORY}`", ours, theirs)
    row("Its peak memory", f"{ours.megabytes:.0f} MB", f"`--mem-mb {MEMORY}`", ours.megabytes / MEMORY, ("at most", 1))


def group(context: Context) -> None:
    _warm(context)
    source, title = _many_people(context)
    if not source.with_name(f"{source.name}-release").exists():  # otherwise the part before left its results
        _both(context, source, "participant", "--no-reports")
    beside_release(
        f"Default group level with `--compare sex`, {title}",
        *_both(context, source, "group", "--compare", "sex"),
        1 / 1.5,
    )


def first_job(context: Context) -> None:
    """Time a small study through both levels with reports: with no kernel compiled yet, and then again."""
    source = write_study(context.folder / "regions-small", 27, 1, 372, 6, 2.0)
    for turn in ("first job after installing", "second"):
        costs = []
        for name, run in (("out", app), ("release", partial(release, context))):
            out = source.with_name(f"{source.name}-{name}")
            with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(out.with_name(f"{out.name}-kernels"))):
                levels = [run(source, out, level) for level in ("participant", "group")]
            costs.append(levels[0] and sum(cost.seconds for cost in levels))
        beside_release(f"27 people x 6 regions, both levels with reports: the {turn}", *costs, 2)
