"""The public plots. They check and convert what a user gives, and draw it as the reports do."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..errors import UsageError, listing
from ..io.names import has_extension
from ..io.read.tables import require
from ..reports import figures, glass_brain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = ("sequential", "diverging", "cyclic")
# A table of regions is drawn by the first of these columns that it has.
_MAIN_STATISTICS = ("effect", "difference", "beta", "eta", "mean")
_CENTRE = ["x", "y", "z"]
_USE_AN_IMAGE = "Give one of the maps in the output folder instead, whose names end in _boldmap."


def plot_carpet(
    values: ArrayLike,
    times: ArrayLike,
    label: str = "Phase (rad)",
    kind: str = "cyclic",
    names: Sequence[str] | None = None,
    rows: str = "Region",
) -> Figure:
    """Draw many time series as a carpet plot, with time across and a row for each feature.

    Parameters
    ----------
    values : array (time, features)
        The values, such as one run's phases or the group's IPS. NaN is grey, and frames without any value are
        hatched.
    times : array (time,)
        The evenly spaced time of each frame in seconds.
    label : str
        The label of the colour bar.
    kind : {"sequential", "diverging", "cyclic"}
        The colour scale: from the lowest value to the highest, symmetric about 0, or around the circle from -pi to
        pi.
    names : sequence of str, optional
        The name of each feature. Names are shown if there are at most 30.
    rows : str
        The label of the vertical axis.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which pyplot does not manage. Save it with its method ``savefig``.

    Examples
    --------
    >>> phases = ps.instantaneous_phase(np.random.default_rng(0).standard_normal((100, 3)), tr=2)
    >>> figure = ps.plot_carpet(phases, 2 * np.arange(100), names=["V1", "A1", "M1"])
    >>> figure.savefig("phases.png")
    """
    _check_kind(kind)
    time, data = _times(times), np.asarray(values, float)
    if data.ndim != 2 or len(data) != len(time):
        raise ValueError(f"values must have the shape ({len(time)} times, features), not {data.shape}")
    return figures.plot_carpet(data, time, label, kind, _names(names, data.shape[1]), rows)


def plot_series(
    times: ArrayLike,
    lines: Mapping[str, ArrayLike],
    label: str,
    thresholds: Mapping[str, float] | None = None,
    events: pd.DataFrame | Sequence[Mapping[str, Any]] = (),
    two_sided: bool = False,
) -> Figure:
    """Draw time courses as lines, with significance thresholds and the events of the stimulus.

    Parameters
    ----------
    times : array (time,)
        The time of each frame in seconds.
    lines : dict of arrays (time,), or DataFrame
        Up to nine time courses, by their names in the legend.
    label : str
        The label of the vertical axis.
    thresholds : dict of float, optional
        Up to four values to mark by horizontal lines, by their names in the legend.
    events : DataFrame or sequence of dict, optional
        BIDS events, with ``onset`` and ``duration`` in seconds and a ``trial_type``. They are drawn as bars along the
        time axis, with a colour for each of up to eight trial types. ``trial_type`` may be missing. An event without
        a duration is drawn as a tick, and one without an onset is left out.
    two_sided : bool
        Whether to mark the negative of each threshold too.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which pyplot does not manage. Save it with its method ``savefig``.

    Examples
    --------
    >>> import pandas as pd
    >>> times = 2 * np.arange(100)
    >>> events = pd.DataFrame({"onset": [20, 120], "duration": [30, 30], "trial_type": ["faces", "houses"]})
    >>> figure = ps.plot_series(times, {"V1": np.sin(times / 30) ** 2}, "IPS", {"p = 0.05": 0.6}, events)
    >>> figure.savefig("ips.png")
    """
    time = np.asarray(times, float)
    return figures.plot_series(time, _named(lines, "lines", len(time)), label, thresholds, _events(events), two_sided)


def plot_spectrum(
    frequencies: ArrayLike, before: ArrayLike, after: ArrayLike, band: Sequence[float] | None = None
) -> Figure:
    """Draw a power spectrum before and after the band-pass, to show how much of the signal the band keeps.

    Parameters
    ----------
    frequencies : array (frequencies,)
        The frequencies in Hz, in rising order.
    before : array (frequencies,)
        The power spectral density before the filter. The axis is labelled as relative power, so scale it to an area
        of 1.
    after : array (frequencies,)
        The density after the filter, on the same scale. It is drawn only if there is a ``band``.
    band : (float, float), optional
        The lower and upper edge of the pass band in Hz, which is shaded.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which pyplot does not manage. Save it with its method ``savefig``.

    Examples
    --------
    >>> from scipy.signal import welch
    >>> series = np.random.default_rng(0).standard_normal(600)
    >>> filtered = ps.analytic_signal(series, tr=2).real
    >>> frequencies, before = welch(series, fs=0.5)
    >>> after = welch(filtered[np.isfinite(filtered)], fs=0.5)[1]
    >>> ps.plot_spectrum(frequencies, before, after, band=(0.04, 0.07)).savefig("spectrum.png")
    """
    edges = None if band is None else list(band)
    if edges and len(edges) != 2:
        raise ValueError(f"band is a lower and an upper edge in Hz, not {band}")
    return figures.plot_spectrum(frequencies, before, after, edges)


def plot_null(values: ArrayLike, shares: Mapping[str, ArrayLike], label: str) -> Figure:
    """Draw histograms on a logarithmic axis, to compare the tail of the observed values with that of a null.

    Parameters
    ----------
    values : array (bins,)
        The centres of the bins, which all histograms share. With 120 or more, neighbouring bins are merged.
    shares : dict of arrays (bins,), or DataFrame
        Up to nine histograms, by their names in the legend. Each holds the share of its values in each bin, from 0 to
        1.
    label : str
        The label of the horizontal axis.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which pyplot does not manage. Save it with its method ``savefig``.

    Examples
    --------
    This is the distribution of IPS among 12 independent subjects.

    >>> null = ps.ips(np.random.default_rng(0).uniform(-np.pi, np.pi, (12, 1000, 1)))
    >>> counts, edges = np.histogram(null, 20, (0, 1))
    >>> figure = ps.plot_null((edges[:-1] + edges[1:]) / 2, {"null": counts / counts.sum()}, "IPS")
    >>> figure.savefig("null.png")
    """
    centres = np.asarray(values, float)
    return figures.plot_null(centres, _named(shares, "shares", len(centres)), label)


def plot_matrices(
    matrices: Mapping[str, ArrayLike],
    label: str,
    kind: str = "diverging",
    names: Sequence[str] | None = None,
    networks: Sequence[str | None] | None = None,
    item: str = "Region",
) -> Figure:
    """Draw connectivity matrices side by side on one colour scale.

    Parameters
    ----------
    matrices : dict of arrays (regions, regions)
        The matrices by their titles. There is room for about four. NaN is grey. `links` shows how to make a matrix
        from one value per link.
    label : str
        The label of the colour bar.
    kind : {"sequential", "diverging", "cyclic"}
        The colour scale: from the lowest value to the highest, symmetric about 0, or around the circle from -pi to
        pi.
    names : sequence of str, optional
        The name of each region. Names are shown for up to 30 regions in one or two matrices.
    networks : sequence of str or None, optional
        Each region's network, or None for a region that belongs to none. The regions are then ordered by network.
    item : str
        The label of both axes.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which pyplot does not manage. Save it with its method ``savefig``.

    Examples
    --------
    >>> matrix = np.corrcoef(np.random.default_rng(0).standard_normal((3, 100)))
    >>> figure = ps.plot_matrices({"Rest": matrix}, "Pearson's r", names=["V1", "A1", "M1"])
    >>> figure.savefig("connectivity.png")
    """
    _check_kind(kind)
    named = _named(matrices, "matrices")
    shapes = sorted({matrix.shape for matrix in named.values()})
    if len(shapes) != 1 or len(shapes[0]) != 2 or shapes[0][0] != shapes[0][1]:
        raise ValueError(f"matrices must all have one shape (regions, regions), not {listing(shapes)}")
    n_regions = shapes[0][0]
    groups = [] if networks is None else [None if pd.isna(name) else str(name) for name in networks]
    if groups and len(groups) != n_regions:
        raise ValueError(f"networks needs a label for each of the {n_regions} regions, not {len(groups)}")
    return figures.plot_matrices(named, label, kind, _names(names, n_regions), groups, item)


def plot_map(
    path: os.PathLike | str,
    p_path: os.PathLike | str | None = None,
    alpha: float = 0.05,
    label: str = "Value",
    kind: str = "sequential",
    mni: bool = True,
) -> Figure:
    """Draw a statistical map or a table of regions on the brain, optionally only where it is significant.

    A volume is drawn as axial slices, surface data as views of the cortex, and a table as a dot for each region on a
    glass brain.

    Parameters
    ----------
    path : path
        A NIfTI or CIFTI map, either hemisphere of a GIFTI pair, or a ``_stats.tsv`` table with one row for each
        region. Of a table, the first of the columns ``effect``, ``difference``, ``beta``, ``eta`` and ``mean`` that
        it has is drawn.
    p_path : path, optional
        A map of p-values in the same space. For a table, give the same table again, to use its column ``pfwe``. By
        default, nothing is thresholded.
    alpha : float
        Only places whose p is at most this are coloured.
    label : str
        The label of the colour bar. For a table, the default gives way to the name of the column.
    kind : {"sequential", "diverging", "cyclic"}
        The colour scale: from the lowest value to the highest, symmetric about 0, or around the circle from -pi to
        pi.
    mni : bool
        Whether the data are in MNI space. If not, a volume is drawn on its own outline in place of the template, and
        a table cannot be drawn.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which pyplot does not manage. Save it with its method ``savefig``.

    Raises
    ------
    PhaseSyncError
        If a file cannot be read, a surface has no mesh, or a table lacks coordinates or has several rows for a
        region.

    Examples
    --------
    This draws the significant voxels, and then the significant regions, from the example of `run`.

    >>> stem = "phasesync/tpl-MNI152NLin2009cAsym/func/tpl-MNI152NLin2009cAsym_task-film"
    >>> mean, p = (f"{stem}_stat-{name}_desc-ips_boldmap.nii.gz" for name in ("mean", "pfwe"))
    >>> ps.plot_map(mean, p, label="Time-mean IPS").savefig("voxels.png")
    >>> table = f"{stem}_atlas-Lab_desc-ips_stats.tsv"
    >>> ps.plot_map(table, table, label="Time-mean IPS").savefig("regions.png")
    """
    from ..reports import brain  # the other plots need none of its libraries

    _check_kind(kind)
    if has_extension(Path(path), ".h5", ".json", ".csv"):
        raise UsageError(f"{path}: plot_map takes a NIfTI, CIFTI or GIFTI map, or a _stats.tsv table of regions.")
    is_table = has_extension(Path(path), ".tsv")
    if p_path is not None and has_extension(Path(p_path), ".tsv") != is_table:
        raise UsageError("path and p_path must both be images, or both be tables of regions.")
    if not is_table:
        return brain.plot_map(path, p_path, alpha, label, kind, mni)
    table = _regions(Path(path), _MAIN_STATISTICS)
    if not mni or not set(_CENTRE) <= set(table) or table[_CENTRE].isna().all(axis=None):
        raise UsageError(
            f"{path}: a table is drawn at its regions' MNI coordinates, which needs mni=True and values in the columns "
            f"x, y and z. {_USE_AN_IMAGE} For input that is already in regions, give --labels to the group level."
        )
    statistic = next(name for name in _MAIN_STATISTICS if name in table)
    values = table[statistic]
    if p_path is not None:
        p = _regions(Path(p_path), ["pfwe"])["pfwe"]
        if set(p.index) != set(table.index):
            raise UsageError(f"{p_path}: its regions are not those of {path}. Give tables of the same atlas.")
        values = values.where(p <= alpha)
    title = statistic.capitalize() if label == "Value" else label
    return glass_brain.plot_regions(table[_CENTRE].to_numpy(float), values.to_numpy(float), title, kind)


def _regions(path: Path, statistics: Sequence[str]) -> pd.DataFrame:
    """Read a table that has one row for each region, and one of these statistics."""
    require(path, "Check its name.")
    try:
        table = pd.read_csv(path, sep="\t", dtype={"region": str}, keep_default_na=False, na_values="n/a")
    except ValueError as error:
        raise UsageError(f"{path}: it cannot be read as a table ({error}). {_USE_AN_IMAGE}") from None
    of_regions = "region" in table and {"other", "onset", "time"}.isdisjoint(table.columns)
    if not of_regions or set(statistics).isdisjoint(table.columns):
        raise UsageError(
            f"{path}: plot_map takes an image, or a table with a row for each region and one of the columns "
            f"{listing(statistics)}. Draw time series with plot_series or plot_carpet, and links with plot_matrices."
        )
    if table["region"].duplicated().any():
        raise UsageError(f"{path}: it has several rows for a region, such as one for each term. {_USE_AN_IMAGE}")
    return table.set_index("region")


def _check_kind(kind: str) -> None:
    if kind not in _KINDS:
        raise ValueError(f"unknown kind {kind!r}: choose from {listing(_KINDS)}")


def _times(values: ArrayLike) -> NDArray:
    axis = np.asarray(values, float)
    if axis.ndim != 1 or len(axis) < 2:
        raise ValueError(f"times must be a sequence of two or more numbers, not of the shape {axis.shape}")
    return axis


def _names(names: Sequence[str] | None, count: int) -> list[str] | None:
    if names is not None and len(names) != count:
        raise ValueError(f"names needs {count} names, one for each region, not {len(names)}")
    return None if names is None else list(map(str, names))


def _named(arrays: Mapping[str, ArrayLike], what: str, length: int | None = None) -> dict[str, NDArray]:
    if not hasattr(arrays, "items"):
        raise ValueError(f'{what} must give each array a name, as in {{"name": array}}')
    named = {str(name): np.asarray(values, float) for name, values in arrays.items()}
    for name, values in named.items():
        if length is not None and values.shape[:1] != (length,):
            raise ValueError(f"{what}[{name!r}] must have {length} values, not the shape {values.shape}")
    return named


def _events(events: pd.DataFrame | Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Fill in what BIDS lets an events table leave out. An event without an onset cannot be drawn."""
    table = pd.DataFrame(events)
    if table.empty:
        return []
    if "onset" not in table:
        raise ValueError(f"events need the column onset, in seconds; they have {listing(table.columns)}")
    table = table.reindex(columns=["onset", "duration", "trial_type"]).astype(object)
    table = table.mask(table.isna() | table.isin(["n/a", ""]), np.nan)
    try:
        onsets, durations = table[["onset", "duration"]].to_numpy(float).T
    except ValueError as error:
        raise ValueError(f"the onset and duration of events must be seconds or n/a: {error}") from None
    return [
        {"onset": onset, "duration": duration, "trial_type": "n/a" if pd.isna(kind) else str(kind)}
        for onset, duration, kind in zip(onsets, np.nan_to_num(durations), table["trial_type"], strict=True)
        if np.isfinite(onset)
    ]
