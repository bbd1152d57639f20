"""Designs over time and resting dynamics against plain alternatives, and how the analyses of regions scale."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, stats

import bids_phasesync as ps
from bids_phasesync.simulate.noise import autocorrelated

from .measure import Context, app, best, row
from .regions import MEMORY, write_study

PERMUTATIONS = 1000


def _phases(people: int, frames: int, regions: int, tr: float) -> NDArray:
    rng = np.random.default_rng(0)
    series = autocorrelated(rng, (people, frames, regions)) + 0.3 * autocorrelated(rng, (frames, regions))
    return ps.instantaneous_phase(series, tr)


def over_time(context: Context) -> None:
    """MNE is given the people's time courses, and tests only `difference`. Both have one core."""
    from mne.stats import permutation_cluster_test, ttest_ind_no_p

    regions, sampled = 268 if context.full else 67, 50
    phases, table = _phases(138, 380, regions, 0.8), pd.DataFrame({"group": list("ab") * 69})
    test = partial(ps.design_test, table=table, formula="group", over_time=True, tr=0.8, nprocs=1)
    test(phases[..., :2], n_permutations=19)
    ours = best(lambda: test(phases, n_permutations=PERMUTATIONS), 1)
    courses = ps.person_synchrony(phases)
    courses = courses[:, np.isfinite(courses[0, :, 0])]
    settings = {"stat_fun": ttest_ind_no_p, "adjacency": sparse.eye(regions).tocoo(), "n_jobs": 1, "verbose": "error"}
    groups, threshold = [courses[::2], courses[1::2]], stats.t.ppf(0.975, 136)
    theirs = best(lambda: permutation_cluster_test(groups, threshold, sampled, **settings), 1) * PERMUTATIONS / sampled
    work = f"`--over-time`, both tests, 138 people x {regions} regions, one core"
    row(work, f"{ours:.1f} s", f"MNE-Python, one test, {theirs:.0f} s (scaled)", theirs / ours, ("at least", 10))


def _plain_dynamics(phases: NDArray) -> None:
    """The share of the work that grows with the frames. The FCD would add to it."""
    matrices = np.cos(phases[:, :, None] - phases[:, None, :])
    np.linalg.eigh(matrices)
    np.linalg.norm(np.diff(matrices, axis=0), axis=(1, 2))


def resting_dynamics(context: Context) -> None:
    runs, sampled = 100 if context.full else 10, 40
    phases = list(_phases(2, 1200, 400, 0.72)) * (runs // 2)
    ours, valid = best(lambda: ps.dynamics(phases, 0.72, nprocs=1), 1), phases[0][np.isfinite(phases[0][:, 0])]
    theirs = best(lambda: _plain_dynamics(valid[:sampled]), 1) * runs * len(valid) / sampled
    work = f"`ps.dynamics` without surrogates, {runs} runs x 400 regions x 1,200 frames, one core"
    row(
        work, f"{ours:.1f} s", f"NumPy with `eigh` per frame, {theirs:.0f} s (scaled)", theirs / ours, ("at least", 100)
    )


ANALYSES = {
    "IPS with surges, networks and the checks of trust": ("--metrics", "ips"),
    "and `--design sex --over-time`": ("--metrics", "ips", "--design", "sex", "--over-time"),
    "and three `--bands`": ("--metrics", "ips", "--bands", 0.01, 0.04, 0.07, 0.1),
    "and `--regressors --contrast`": ("--metrics", "ips", "--contrast", "a - b", "--regressors"),
    "SBPS and IPC, by link and by network": ("--metrics", "sbps", "ipc"),
    "LEiDA states with their stability": (
        "--metrics",
        "none",
        "--states",
        4,
        "--state-features",
        "leida",
        "--n-permutations",
        0,
    ),
    "`--dynamics --design sex`": ("--metrics", "none", "--dynamics", "--design", "sex"),
}


def scaling(context: Context) -> None:
    base, first = {"people": 12, "frames": 300, "regions": 100 if context.full else 20}, {}
    for grown in ("warm", "", *base):
        shape = {name: size * (10 if name == grown else 1) for name, size in base.items()}
        source = write_study(context.folder / "-".join(["scaled", *map(str, shape.values())]), runs=1, tr=2.0, **shape)
        out, labels = source.with_name(f"{source.name}-out"), source.with_name(f"{source.name}.tsv")
        names = pd.Series([f"parcel{i:04d}" for i in range(shape["regions"])], name="name")
        names.to_frame().assign(network=[f"n{i % 5}" for i in names.index]).to_csv(labels, sep="\t", index=False)
        regressors = source.with_name(f"{source.name}-regressors.tsv")
        pd.DataFrame(autocorrelated(np.random.default_rng(0), (shape["frames"], 2), 0.9), columns=["a", "b"]).to_csv(
            regressors, sep="\t", index=False
        )
        app(source, out, "participant", "--no-reports")
        for title, words in ANALYSES.items():
            words = (*words, regressors) if words[-1] == "--regressors" else words
            cost = app(source, out, "group", *words, "--labels", labels, "--no-reports", "--mem-mb", MEMORY)
            first[title] = first[title] if grown in base else cost
            most = 120 if grown == "regions" and "sbps" in words else 12  # links grow with the square
            compared = (f"a tenth of the {grown}", cost.seconds / first[title].seconds, ("at most", most))
            if grown != "warm":
                row(
                    f"{title}, {' x '.join(f'{size:,}' for size in shape.values())}", cost, *(compared if grown else ())
                )
