"""Reliability against the number of people, for arrays in memory."""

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
    """Estimate how well a measure's results repeat, against the number of people.

    The people are split into two disjoint groups many times, and the groups' results are correlated.

    Parameters
    ----------
    phases : array (subjects, time, features)
        Of four or more people. Intervals and predictions need eight. Features that someone lacks are left out.
    metric : str
        Any of `population_test`'s.
    seed : int
        Of the random splits.
    blocks : sequence of labels, optional
        Subjects with one label, such as a family, are never on both sides of a split.
    people : sequence of labels, optional
        Subjects with one label are runs of one person.
    networks : sequence of labels, optional
        Each feature's network, or None, for a measure that is not of links.
    alpha : float
        The intervals cover 1 - alpha.
    envelope, window, nprocs, client
        As for `shift_test`.

    Returns
    -------
    DataFrame
        `of` is "map", "time_course", "network_time_course" or "people". `n` is the number of people in a group, and
        `r` the correlation, with its interval from `low` to `high`. `predicted` is 1 beyond half the sample.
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
