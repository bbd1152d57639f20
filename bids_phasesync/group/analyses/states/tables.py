"""Writing states. With a range of k, tables gain a column `k`, and names end in K and that number."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....inference.description import sidecar_fields
from ....inference.states.clustering import States
from ....inference.states.dynamics import state_dynamics
from ....inference.states.networks import overlaps, region_pattern, state_name
from ....inference.states.stability import N_SPLITS, STARTS, Stability
from ....inference.states.surrogate_check import PROPERTIES, StateCheck
from ....io import catalog
from ....io.places import ANATOMY, NETWORK_GUESSED, Places
from ....io.read import anatomy
from ....io.records import RunRecord
from ....io.write.layouts import LinkLayout, RegionLayout, Statistic
from ....io.write.outputs import Outputs
from ....measures.arrays import links
from ...group import Group
from .written import state_label

# The states of each k.
Found = Mapping[int, States]


def write_sequences(found: Found, volumes: Sequence[slice], group: Group, out: Outputs) -> None:
    """Write each run's states beside its other results, on its own time axis."""
    common = {key: value for key, value in out.common.items() if key not in ("TimeOrigin", "RunOffsets", "Segments")}
    header = [f"k{k}" for k in found] if len(found) > 1 else ["state"]
    for index, (member, covered) in enumerate(zip(group.members, volumes, strict=True)):
        full = np.full((member.n_volumes, len(found)), np.nan)
        full[covered] = np.column_stack([states.sequences[index] for states in found.values()])
        about = {
            "Description": f"State of each frame in group {group.name}, from 1",
            "Group": group.name,
            "TaskName": member.task_name,
            "RepetitionTime": member.tr,
            "StartTime": member.start_time,
            "Sources": [f"bids::{member.record_file}"],
        }
        entities = {**member.entities, "atlas": out.entities["atlas"], "desc": catalog.STATES}
        replace(out, entities=entities, common=common).numbers("timeseries", header, full, about)


def dynamics_of(found: Found, members: Sequence[RunRecord]) -> pd.DataFrame:
    """Return a row per k, run and state."""
    tables = []
    for k, states in found.items():
        for member, sequence in zip(members, states.sequences, strict=True):
            dynamics = state_dynamics(sequence, k)
            columns = {"k": k, "participant_id": f"sub-{member.subject}", "run": member.name, "state": range(1, k + 1)}
            use = {"occupancy": dynamics.occupancy, "dwell_time": dynamics.dwell * member.tr, "visits": dynamics.visits}
            onward = {f"to_{state}": column for state, column in enumerate(dynamics.chances.T, 1)}
            tables.append(pd.DataFrame(columns | use | onward))
    return pd.concat(tables, ignore_index=True)


def write_dynamics(table: pd.DataFrame, out: Outputs) -> None:
    about = {
        "Description": "Each run's use of each state. to_N is the probability that the next frame is in state N.",
        "occupancy": {"Description": "Share of the run's frames", "Units": "fraction"},
        "dwell_time": {"Description": "Mean length of a visit", "Units": "s"},
    }
    out.table("stats", dict((table if table["k"].nunique() > 1 else table.drop(columns="k")).items()), about)


def write_centroids(found: Found, regions: RegionLayout, features: str, out: Outputs) -> None:
    layout, pairs, patterns = LinkLayout(regions.names, regions.present), links(len(regions)), {}
    what = "The outer product of the centroid" if features == "leida" else "The centroid"
    meaning = "Mean leading eigenvector" if features == "leida" else "Leading eigenvector of the centroid"
    for k, states in found.items():
        for number, centroid in enumerate(states.centroids, 1):
            label = state_label(number, k, list(found))
            values = centroid[pairs].prod(axis=1) if features == "leida" else centroid
            layout.matrix(
                out.using(desc=label), values, {"Description": f"{what} of state {number}", "Units": "arbitrary"}
            )
            patterns[label] = Statistic(region_pattern(centroid, len(regions), features != "leida"), meaning)
    regions.statistics(out.using(desc=catalog.STATES + catalog.CENTROIDS), patterns, {})
    _write_networks(found, regions, features, out.using(desc=catalog.STATES + catalog.NETWORKS))


def write_davies_bouldin(found: Found, out: Outputs) -> None:
    first = next(iter(found.values()))
    about = {
        "Description": "Davies-Bouldin index by number of states; lower is better",
        "NumberOfFrames": first.n_sampled,
    }
    curve = {"k": np.array(list(first.davies_bouldin)), "davies_bouldin": np.array([*first.davies_bouldin.values()])}
    out.using(desc=catalog.STATES + catalog.DAVIES_BOULDIN).table("stats", curve, about)


def write_stability(found: Mapping[int, Stability], out: Outputs) -> None:
    columns = {
        "k": list(found),
        "adjusted_rand": [each.adjusted_rand.mean() for each in found.values()],
        "lowest": [each.adjusted_rand.min() for each in found.values()],
        "highest": [each.adjusted_rand.max() for each in found.values()],
        "agreement": [each.agreement.mean() for each in found.values()],
    }
    about = {
        "Description": "States are found in each of two disjoint halves of the people, and both sets label all frames",
        "adjusted_rand": {"Description": "The mean adjusted Rand index of the two: 1 if they agree, 0 by chance"},
        "lowest": {"Description": "Its lowest value in any split"},
        "highest": {"Description": "Its highest value in any split"},
        "agreement": {"Description": "The share of frames that get the same state, once the states are matched"},
        "NumberOfSplits": N_SPLITS,
        "Restarts": STARTS,
    }
    out.table("stats", columns, about)


def _write_networks(found: Found, regions: RegionLayout, features: str, out: Outputs) -> None:
    if regions.places is None or len(set(regions.places.networks) - {None}) < 2:
        return
    places = regions.places.take(np.flatnonzero(regions.present))
    networks, rows, where = places.networks, [], []
    for k, states in found.items():
        for number, centroid in enumerate(states.centroids, 1):
            pattern = region_pattern(centroid, len(regions), features != "leida")
            correlations = overlaps(pattern, networks)
            rows.append({"k": k, "state": number, "name": state_name(correlations), **correlations})
            where.append(_anatomy(pattern, places))
    about = {
        "Description": "Pearson's r between each network and the positive part of each state's value per region",
        "name": {
            "Description": "The network with the highest r; mixed if that is low; global if no region stands apart"
        },
    }
    columns = dict(pd.DataFrame(rows).items())
    if any(places.guessed):
        columns["network_guessed"], about["network_guessed"] = columns["k"] * 0 + 1, NETWORK_GUESSED
    about["anatomy"] = {
        **ANATOMY,
        "Description": f"The commonest among the regions that stand farthest apart. {ANATOMY['Description']}",
    }
    out.table("stats", {**columns, "anatomy": where}, about)


def _anatomy(pattern: NDArray, places: Places) -> str | None:
    apart = np.flatnonzero(pattern > max(0, pattern.max() / 2))
    return anatomy.summary(name and anatomy.main_part(name) for name in places.take(apart).anatomy)


def write_check(check: StateCheck, ks: Sequence[int], runs: Sequence[str], out: Outputs) -> None:
    low, high = np.quantile(check.surrogates, [0.025, 0.975], axis=2)
    columns = {
        "k": np.repeat(ks, len(PROPERTIES)),
        "property": list(PROPERTIES) * len(ks),
        "observed": check.observed.ravel(),
        "surrogates": check.surrogates.mean(axis=2).ravel(),
        "low": low.ravel(),
        "high": high.ravel(),
        "p": check.p.ravel(),
        "pfwe": check.p_fwe.ravel(),
    }
    about = {
        "Description": "Quickly refitted states, in the data and in surrogates that keep every cross-spectrum",
        "property": {"Levels": PROPERTIES},
        "surrogates": {"Description": "Their mean; 95% of them lie from low to high"},
        "pfwe": {"Description": "One-sided p, corrected over the rows of this table"},
        "NumberOfSurrogates": check.surrogates.shape[2],
        "Runs": runs,
        **sidecar_fields([check.description]),
    }
    out.table("stats", columns, about)
