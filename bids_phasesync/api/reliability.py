"""Reliability against the number of people, for arrays in memory."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..inference.people.permutations import numbered
from ..inference.reliability.split_half import can_be_split, split_half_reliability
from ..measures.group import GROUP_MEASURES
from ..parallel import Pool
from ..resources import available_cpus
from ..seeds import Seed, settled
from .group_arrays import GroupArrays, check_settings


def reliability(
    phases: ArrayLike,
    metric: str = "ips",
    seed: Seed = 0,
    *,
    blocks: Sequence[Hashable] | None = None,
    people: Sequence[Hashable] | None = None,
    networks: Sequence[Hashable] | None = None,
    alpha: float = 0.05,
    envelope: ArrayLike | None = None,
    window: int = 30,
    nprocs: int | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """Estimate how well a measure's results would repeat in other people, as a function of the sample size.

    The people are split at random into two disjoint groups many times, and the two groups' results are correlated.

    Parameters
    ----------
    phases : array (subjects, time, features)
        Phases in radians of four or more people. Confidence intervals and predictions need eight. Features that
        someone lacks are left out.
    metric : {"ips", "ppc", "sbps", "isbps", "ipc", "isc", "iscEnvelope", "sbc", "sbcEnvelope", "isfc"}
        The measure, as defined by the function of that name. "iscEnvelope" and "sbcEnvelope" correlate the envelopes.
    seed : int, numpy.random.Generator or None
        The seed of the random draws. None gives other draws at each call.
    blocks : sequence of labels, optional
        A label for each run in ``phases``, such as its family. Those with one label are never on both sides of a
        split.
    people : sequence of labels, optional
        The person to whom each run belongs, if people have several.
    networks : sequence of labels, optional
        Each feature's network, or None for a feature that belongs to none. Measures of links take no networks.
    alpha : float
        The confidence intervals cover ``1 - alpha``.
    envelope : array (subjects, time, features), optional
        The modulus of `analytic_signal`. The correlation measures need it, since they rebuild the signal from its
        phase and envelope.
    window : int
        The number of frames in the sliding window of the correlation measures.
    nprocs : int, optional
        The number of threads. By default, all that the process may use.
    client : dask.distributed.Client, optional
        A Dask cluster to compute on. The results depend on neither this nor ``nprocs``.

    Returns
    -------
    DataFrame
        The correlation ``r`` between groups of ``n`` people, with its confidence interval from ``low`` to ``high``.
        ``predicted`` is 1 where ``n`` is beyond half the sample. The column ``of`` says what is correlated:

        - "map": the values over the whole run, across features, of which it needs five.
        - "time_course": each feature's series, across time. The median feature counts.
        - "network_time_course": the same for each network's series.
        - "people": people's values on two occasions, across people, of whom it needs six. The occasions are the first
          two runs if everyone has several, and ``r`` is then the ICC(3,1). Otherwise they are the halves of the run.

    Notes
    -----
    Larger samples are predicted from this curve, which is fitted to the measured sizes with a and b at least 0::

        1 / r - 1 = a / n + b / n^2

    References
    ----------
    Shrout PE, Fleiss JL (1979). Intraclass correlations: uses in assessing rater reliability. Psychological Bulletin
    86:420-428.

    Examples
    --------
    The map of a response whose strength differs between regions repeats well in groups of six.

    >>> rng = np.random.default_rng(0)
    >>> series = rng.standard_normal((12, 200, 10)) + np.linspace(0, 2, 10) * rng.standard_normal((200, 10))
    >>> table = ps.reliability(ps.instantaneous_phase(series, tr=2))
    >>> table.query("of == 'map' and n == 6")["r"].item() > 0.8
    True
    """
    check_settings(0, alpha)
    arrays = GroupArrays.of(phases, envelope, metric)
    measure, units = GROUP_MEASURES[metric], arrays.people(people)
    arrays.rows(window if measure.windowed else None)  # refuses a window that does not fit
    if blocks is not None and (len(blocks) != arrays.shape[0] or pd.isna(list(blocks)).any()):
        raise ValueError(f"blocks needs a label for each of the {arrays.shape[0]} subjects")
    block = np.arange(len(units)) if blocks is None else numbered(list(blocks))[units.first_runs]
    if not can_be_split(block):
        raise ValueError("reliability needs two groups of two or more people who share no block")
    network_of = np.full(len(arrays.tested), -1)
    if networks is not None:
        if measure.linked or len(networks) != len(network_of):
            raise ValueError(
                f"networks needs a label for each of the {arrays.n_nodes} features, and no measure of links"
            )
        network_of = pd.Series(list(networks), dtype=object).factorize()[0]
    pool = Pool(nprocs or available_cpus(), client)
    return split_half_reliability(
        measure, arrays.chunks(), units, numbered(block), network_of[arrays.tested], pool,
        window=window, seed=settled(seed), alpha=alpha,
    ).table  # fmt: skip
