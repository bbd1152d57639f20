"""The states' section of the report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ....io import catalog
from ....io.records import RunRecord
from ....io.result_files import is_text
from ....reports import figures
from ....reports.findings import ASKED, BESIDES, effect_name, number, p_text, term_claim, with_interval
from ....reports.glass_brain import plot_patterns
from ....reports.methods import joined
from ....reports.page import SORTABLE, Finding, Item, Section, picture, table
from ....reports.region_names import for_readers, marked_networks
from ....reports.results import Result
from ..people.report import plot_term
from .written import WrittenStates

_MOST_STATES, _MOST_ROWS = 12, 40
_MEASURES = {"occupancy": "Occupancy", "dwell_time": "Dwell time"}


def states_section(states: WrittenStates, runs: Sequence[RunRecord], alpha: float) -> Section:
    k, text = _shown(states)
    use = states.table()
    use = use[use["k"] == k].drop(columns="k").dropna(axis=1, how="all") if "k" in use else use
    items, details, findings = [*_centroids(states, k)], [*_sequences(states, k, runs), *_use(states, use)], []
    if states.has(catalog.NETWORKS):
        reading = "Pearson's r between each network and the regions that stand apart in each state."
        reading += " The networks are guessed from positions." * Result(states.group, states.entities).guessed
        rows = states.table(catalog.NETWORKS).query("k == @k").drop(columns="k")
        items.append(table("Anatomy, and overlap with networks", for_readers(rows, False), reading))
    if states.has(catalog.DESIGN):
        findings += _design(states, alpha, items, details)
    if states.has(catalog.SURROGATES):
        findings.append(_check(states, alpha, details))
    else:
        findings.append(Finding(text, False, BESIDES))
    told = [
        text,
        "k-means finds states in any data, noise included.",
        *(each.text for each in findings if text not in each.text),
    ]
    return Section(f"States, {states.atlas}", items, " ".join(told), findings, details)


def _shown(states: WrittenStates) -> tuple[int, str]:
    """Choose the number of states to draw, and say which it is."""
    if len(states.ks) == 1:
        return states.ks[0], f"There are {states.ks[0]} states, found in the {states.features} features."
    if states.has(catalog.DESIGN) and (tests := states.table(catalog.DESIGN))["p"].notna().any():
        k, why = tests.sort_values(["pfwe", "p"], kind="stable")["k"].iloc[0], "the design's smallest p"
    else:
        curve = states.table(catalog.DAVIES_BOULDIN).set_index("k")["davies_bouldin"]
        k, why = curve[states.ks].idxmin(), "the lowest Davies-Bouldin index"
    among = f"There are {states.ks[0]} to {states.ks[-1]} states, found in the {states.features} features."
    return int(k), f"{among} The figures show {k}, which has {why}."


def _centroids(states: WrittenStates, k: int) -> Iterator[Item]:
    titles, features = states.titles(k), states.features
    kind = "sequential" if features in ("plv", "coherence") else "diverging"
    result = Result(states.group, {"atlas": states.atlas, "desc": catalog.STATES + catalog.CENTROIDS})
    for first in range(0, min(k, _MOST_STATES), 4):
        shown = range(first, min(first + 4, k))
        if states.has(catalog.CENTROIDS) and result.on_brain:
            patterns, named = states.patterns(k), [figures.literal(titles[i], 40) for i in shown]
            figure = plot_patterns(
                named, patterns[shown], result.places.centres, np.nanmax(np.abs(patterns)), "Leading eigenvector"
            )
            reading = "Each dot is a region. Red regions are out of phase with the blue majority."
            yield picture("States on the brain", figure, reading, result.table_address)
        matrices = {titles[i]: states.matrix(i + 1, k) for i in shown}
        figure = figures.plot_matrices(
            matrices, f"Mean {features}", kind, states.regions, marked_networks(result.places)
        )
        reading = "The typical pattern of each state; states are numbered by falling occupancy."
        reading += " To see them on the brain, give their atlas as --labels." * (not result.places.has_centres)
        yield picture(
            f"Centroids {first + 1} to {shown.stop}" if k > 4 else "Centroids",
            figure,
            reading,
            result.table_address * states.has(catalog.CENTROIDS),
        )


def _apart(states: WrittenStates, state: int, k: int) -> str:
    """Say which regions stand apart in a state."""
    if not states.has(catalog.CENTROIDS):
        return ""
    pattern, titles = states.patterns(k)[state - 1], Result(states.group, states.entities).region_titles
    apart = [titles[i] for i in np.argsort(-np.nan_to_num(pattern))[:3] if pattern[i] > 0]
    if not apart:
        return " In this state, all regions are in phase."
    return f" In this state, {(pattern > 0).sum()} regions are out of phase with the rest, most of all {joined(apart)}."


def _sequences(states: WrittenStates, k: int, runs: Sequence[RunRecord]) -> Iterator[Item]:
    runs = [run for run in runs if run.states_owner(states.atlas) == states.group.name]
    if not runs:
        return
    longest = max(runs, key=lambda run: run.n_volumes).timeline
    sequences = np.full((longest.n_frames, len(runs)), np.nan)
    for column, run in enumerate(runs):
        sequences[: run.n_volumes, column] = run.numbers(**states.entities)[:, states.ks.index(k)]
    figure = figures.plot_states(sequences, longest.times, [f"sub-{run.subject}" for run in runs], k)
    unlike = " Times are those of the longest, as the TRs differ." * (len({round(run.tr, 2) for run in runs}) > 1)
    yield picture(
        "State sequences", figure, f"Each row is one run; grey frames have no state.{unlike}", states.address()
    )


def _use(states: WrittenStates, use: pd.DataFrame) -> Iterator[Item]:
    curve = (
        states.table(catalog.DAVIES_BOULDIN)
        if states.has(catalog.DAVIES_BOULDIN)
        else pd.DataFrame({"k": [use["state"].max()], "davies_bouldin": [np.nan]})
    )
    columns = (curve["k"], curve["davies_bouldin"], use["state"], use["occupancy"], use["dwell_time"])
    figure = figures.plot_state_use(*(column.to_numpy() for column in columns))
    reading = "A lower index is a cleaner split, and the diamond is the number shown. Each dot on the right is a run."
    yield picture("Number and use of states", figure, reading, states.address())
    means = use.drop(columns=["participant_id", "run"]).groupby("state", as_index=False).mean()
    reading = "Dwell time is in seconds; to_N is the probability that the next frame is in state N."
    yield table("Means over runs", means, reading)


def _check(states: WrittenStates, alpha: float, details: list[Item]) -> Finding:
    rows, levels = states.table(catalog.SURROGATES), states.sidecar(catalog.SURROGATES)["property"]["Levels"]
    meanings = " ".join(f"{name}: {text[0].lower()}{text[1:]}." for name, text in levels.items())
    reading = f"The surrogates keep each run's static coupling, and nothing else. {meanings}"
    details.append(table("Against stationary surrogates", rows, reading, states.address(catalog.SURROGATES)))
    beyond, best = (
        joined([*rows["property"][rows["pfwe"] <= alpha * (1 + 1e-6)].unique()] or [""]),
        rows.loc[rows["pfwe"].idxmin()],
    )
    evidence = (
        f"{best['property']} {number(best['observed'])} against {number(best['surrogates'])} in stationary surrogates "
        f"(95% of them {number(best['low'])} to {number(best['high'])}), family-wise {p_text(best['pfwe'])}"
    )
    if not beyond:
        return Finding(
            f"No checked property of the states goes beyond static coupling. The nearest: {evidence}.",
            False,
            BESIDES,
        )
    return Finding(f"The states go beyond static coupling in {beyond}: {evidence}.", True, BESIDES)


def _design(states: WrittenStates, alpha: float, items: list[Item], details: list[Item]) -> list[Finding]:
    tests, terms, findings = states.table(catalog.DESIGN), states.sidecar(catalog.DESIGN)["Terms"], []
    people = states.group.texts("stats", atlas=states.atlas, desc=catalog.STATES + catalog.DESIGN_PEOPLE)
    for label, term in terms.items():
        own = tests[is_text(tests["term"], label)].sort_values(["pfwe", "p"], kind="stable")
        if not (own["pfwe"] <= alpha).any():
            own = own.sort_values(["p", "pfwe"], kind="stable")
        best = own.iloc[0]
        k, state, measure = best[["k", "state", "measure"]]
        if pd.notna(best["pfwe"]):
            findings.append(_term_finding(states, own, label, term, alpha))
        if not term["OfPairs"]:
            figure = plot_term(people, f"K{k}State{state}_{measure}", label, term)
            figure.axes[0].set_ylabel(_MEASURES[measure])
            reading = f"{term['Effect']}. Each dot is one person. Being chosen for its p inflates the effect."
            title = f"{label}: {_MEASURES[measure].lower()} of state {state} of {k}"
            items.insert(len(findings) - 1, picture(title, figure, reading, states.address(catalog.DESIGN_PEOPLE)))
    for title, suffix, shown in (
        ("Occupancy and dwell time", catalog.DESIGN, items),
        ("Transitions", catalog.TRANSITIONS_DESIGN, details),
    ):
        smallest = states.table(suffix).sort_values(["pfwe", "p"], kind="stable").head(_MOST_ROWS)
        shown.append(
            table(
                f"{title}, by the design",
                smallest,
                f"Up to {_MOST_ROWS}, by their family-wise p. {SORTABLE}",
                states.address(suffix),
            )
        )
    return findings


def _term_finding(states: WrittenStates, tests: pd.DataFrame, label: str, term: dict, alpha: float) -> Finding:
    """`tests` are the term's, the best first."""
    best, count = tests.iloc[0], (tests["pfwe"] <= alpha * (1 + 1e-6)).sum()
    k, state = best["k"], best["state"]
    what = f"{_MEASURES[best['measure']].lower()} of {states.titles(k)[state - 1].replace('State', 'state')} (of {k})"
    claim = term_claim(f"the {what}", label, term, best["effect"])
    unit = " s" if best["measure"] == "dwell_time" else " of the time"
    tested = f"uncorrected {p_text(best['p'])}, family-wise {p_text(best['pfwe'])}"
    evidence = f"{effect_name(term)} {with_interval(best[['effect', 'low', 'high']], alpha, unit)}, {tested}"
    among = f"{tests['p'].notna().sum()} occupancies and dwell times"
    start = (
        f"{label} changes {count} of {among}. Most clearly,"
        if count
        else f"For {label}, none of {among} passes correction. By uncorrected p, the clearest is that"
    )
    return Finding(f"{start} {claim}: {evidence}.{_apart(states, state, k)}", bool(count), ASKED)
