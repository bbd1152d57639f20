"""The measures of resting dynamics, for arrays in memory."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..inference.dynamics import RestingRun, fcd_gap, why_no_surrogates, with_earlier_filters
from ..measures.arrays import as_run
from ..measures.dynamics import DYNAMICS, WHOLE_ATLAS, dynamics_of_run
from ..measures.phase_check import checked_phases
from ..parallel import Pool
from ..resources import available_cpus
from ..seeds import Seed, settled
from ..signal.filters import BandPass


def dynamics(
    phases: ArrayLike | Iterable[ArrayLike],
    tr: float | None = None,
    band: tuple[float, float] = (0.04, 0.07),
    *,
    networks: Sequence[Hashable] | None = None,
    series: ArrayLike | Iterable[ArrayLike] | None = None,
    filter: str = "butterworth",
    seed: Seed = 0,
    nprocs: int | None = None,
) -> pd.DataFrame:
    """Measure how the pattern of phase locking between regions changes during each run.

    Parameters
    ----------
    phases : array (time, regions), or one such array per run
        Phases in radians. Runs may differ in length, and may be NaN at their ends. A region that has no phase in
        some run is left out of all runs.
    tr : float, optional
        The repetition time in seconds. Without it, ``speed`` is per frame and ``fcd_variance`` takes all pairs of
        frames, so neither equals what the command line gives.
    band : (float, float)
        The band in Hz that the phases were taken in. The FCD compares frames that are at least one over its width
        apart.
    networks : sequence of labels, optional
        Each region's network, or None for a region that belongs to none.
    series : array (time, regions), or one such array per run, optional
        The denoised series from which the phases were taken, before the band-pass. Give them to compare each value
        with its mean in 20 stationary surrogates. That needs a band-pass, and valid frames that span 90 s and three
        times one over the bandwidth. Other runs get NaN, with a warning. So do runs that were already filtered
        more narrowly than ``band``. Leave out runs in which you interpolated long gaps, which pass for an excess.
    filter : {"butterworth", "fir", "none"}
        The band-pass that the phases were taken with.
    seed : int, numpy.random.Generator or None
        The seed of the surrogates. None gives other draws at each call.
    nprocs : int, optional
        The number of threads. By default, all that the process may use.

    Returns
    -------
    DataFrame
        A row for each ``run``, ``network`` and ``measure``, with its ``value``. The network "all" is all regions.
        The measures are ``order``, ``metastability``, ``eigenvector_variance``, ``eigenvalue_sd``, ``fcd_variance``
        and ``speed``. With ``series``, the columns ``surrogate`` and ``excess`` follow.

    Notes
    -----
    With R(t) the order parameter of `kuramoto`, and CRP(t) the matrix ``cos(phase_a(t) - phase_b(t))``::

        order                 the time mean of R
        metastability         the standard deviation of R over time
        eigenvector_variance  the variance over time of CRP's leading eigenvector, averaged over regions
        eigenvalue_sd         the standard deviation over time of its eigenvalue, divided by the number of regions
        fcd_variance          the variance of the functional connectivity dynamics (FCD), which is the cosine
                              similarity between the CRP matrices of two frames
        speed                 the mean Frobenius distance between successive CRP matrices, per second and region

    References
    ----------
    Hancock F, et al. (2023). Metastability as a candidate neuromechanistic biomarker of schizophrenia pathology.
    PLoS ONE 18:e0282707.

    Examples
    --------
    >>> series = np.random.default_rng(0).standard_normal((300, 10))
    >>> table = ps.dynamics(ps.instantaneous_phase(series, tr=2), tr=2, series=series)
    >>> list(table.columns)
    ['run', 'network', 'measure', 'value', 'surrogate', 'excess']
    """
    runs = [checked_phases(run) for run in _as_runs(phases)]
    if len({run.shape[1] for run in runs}) != 1:
        raise ValueError("phases needs one or more runs, all with the same regions")
    present = np.logical_and.reduce([np.isfinite(run).any(axis=0) for run in runs])
    if present.sum() < 2:
        raise ValueError("dynamics needs two or more regions that have a phase in every run")
    names, members = _networks(networks, present)
    if tr is None and series is not None:
        raise ValueError("the surrogates of series are band-passed, which needs tr")
    if tr is None:
        warnings.warn("without tr, speed is per frame, and fcd_variance takes all pairs of frames", stacklevel=2)
    bandpass = BandPass("none", 1, band) if tr is None else BandPass(filter, tr, band)
    sources = None if series is None else _as_runs(series)
    if sources is not None and [run.shape for run in sources] != [run.shape for run in runs]:
        raise ValueError("series must have the shape of phases, run by run")
    seed, valid_frames = settled(seed), [_valid_frames(run[:, present]) for run in runs]
    pool, indices = Pool(nprocs or available_cpus()), range(len(runs))

    def values_of(index: int) -> NDArray:
        run = runs[index][valid_frames[index]][:, present]
        return dynamics_of_run(run.astype(float), members, bandpass.tr, fcd_gap(bandpass))

    found = {"value": np.array(list(pool.each(values_of, indices)))}
    if sources is not None:

        def resting(index: int) -> RestingRun:
            source = sources[index][:, present].astype(float)
            return RestingRun(source - source.mean(axis=0), bandpass, valid_frames[index])

        def surrogates_of(index: int) -> NDArray:
            return resting(index).surrogate_dynamics(members, np.random.default_rng([seed, index]))

        for index in indices:
            _check_source(resting(index), found["value"][index, 0, 0])
        found["surrogate"] = np.full(found["value"].shape, np.nan)
        if compared := _runs_with_surrogates(resting, valid_frames, bandpass):
            found["surrogate"][compared] = list(pool.each(surrogates_of, compared))
        found["excess"] = found["value"] - found["surrogate"]
    rows = pd.MultiIndex.from_product([indices, names, DYNAMICS], names=["run", "network", "measure"])
    return pd.DataFrame({name: values.ravel() for name, values in found.items()}, rows).reset_index()


def _runs_with_surrogates(
    resting: Callable[[int], RestingRun], valid_frames: Sequence[slice], bandpass: BandPass
) -> list[int]:
    """Warn of the others."""
    reasons = [why_no_surrogates(valid.stop - valid.start, bandpass) for valid in valid_frames]
    reasons = with_earlier_filters(reasons, resting)
    for reason in dict.fromkeys(filter(None, reasons)):
        lacking = [index for index, own in enumerate(reasons) if own == reason]
        warnings.warn(f"runs {lacking} have no surrogates, since {reason}", stacklevel=3)
    return [index for index, reason in enumerate(reasons) if not reason]


def _as_runs(values: ArrayLike | Iterable[ArrayLike]) -> list[NDArray]:
    if isinstance(values, pd.DataFrame) or not isinstance(values, Iterable):
        return [as_run(np.asarray(values))]
    items = [np.asarray(item) for item in values]
    return [as_run(np.array(items))] if items and items[0].ndim < 2 else list(map(as_run, items))


def _networks(labels: Sequence[Hashable] | None, present: NDArray) -> tuple[list[Hashable], list[NDArray]]:
    if labels is None:
        return [WHOLE_ATLAS], []
    if len(labels) != len(present):
        raise ValueError(f"networks needs a label for each of the {len(present)} regions")
    codes, names = pd.Series(list(labels), dtype=object).factorize()
    if WHOLE_ATLAS in names:
        raise ValueError(f"{WHOLE_ATLAS!r} stands for all regions, so no network can have that name")
    return [WHOLE_ATLAS, *names], [np.flatnonzero(codes[present] == code) for code in range(len(names))]


def _valid_frames(run: NDArray) -> slice:
    frames = np.flatnonzero(np.isfinite(run).all(axis=1))
    if len(frames) < 2 or np.ptp(frames) >= len(frames):
        raise ValueError("each run needs two or more frames in which all regions have a phase, with no gap among them")
    return slice(frames[0], frames[-1] + 1)


def _check_source(run: RestingRun, order: float) -> None:
    """Surrogates of other series, or of another band, would give an excess that means nothing."""
    if not abs(run.dynamics([])[0, 0] - order) < 1e-3:
        raise ValueError("these series do not give these phases: check tr, band and filter, and any detrending")
