"""The states' section of the report."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ....inference.description import capitalised
from ....io import catalog
from ....io.records import RunRecord
from ....measures.pairwise import MEASURES
from ....reports import figures, state_figures
from ....reports.brain import draw_maps
from ....reports.glass_brain import plot_patterns
from ....reports.page import SORTABLE, Item, Section, picture, table
from ....reports.region_names import for_readers, marked_networks
from ....reports.results import Result
from ....reports.titles import entities_in_words
from ..people.retest_report import retest_table
from .findings import (
    AGAINST_SURROGATES,
    WHAT_THEY_ARE,
    design_findings,
    ranked_tests,
    summary_finding,
    surrogate_finding,
)
from .written import WrittenStates, state_label

_MOST_STATES, _MOST_ROWS, _MOST_CONDITIONS = 12, 40, 6
_USE_BY_DESIGN = "Occupancy and dwell time, by the design"


def states_section(states: WrittenStates, runs: Sequence[RunRecord], alpha: float) -> Section:
    k, text = _shown(states, alpha)
    conditions = _conditions(states, runs)
    items, details, findings = list(_patterns(states, k)), list[Item](), [summary_finding(states, k)]
    if states.has(catalog.DESIGN):
        for finding, item in design_findings(states, alpha, _USE_BY_DESIGN):
            findings.insert(-1, finding)
            items += [item] if item else []
    use, means = _use(states, k, conditions)
    items += [use, *_sequences(states, k, runs, conditions)]
    if items[0].title != WHAT_THEY_ARE:
        items[:0] = _matrices(states, k)
    elif states.features != "leida":  # whose matrices hold no more than their vectors
        details += _matrices(states, k)
    details += [means, *_choice(states, k), *_tables(states, k, alpha)]
    if states.has(catalog.SURROGATES):
        findings.append(surrogate_finding(states, k, alpha))
    return Section(f"States, {states.atlas}", items, text, findings, details)


def _shown(states: WrittenStates, alpha: float) -> tuple[int, str]:
    """Choose the number of states to draw, and say what they are."""
    of_links = MEASURES.get(states.features)
    what = f"{of_links.title} of all links" if of_links else "leading eigenvector of their phase-locking matrix"
    text = (
        f"A state is a cluster of frames that are alike in the {what}. k-means finds states in any data, "
        "even in noise, "
        "so states alone are no evidence of switching."
    )
    if len(states.ks) == 1:
        return states.ks[0], text
    if states.has(catalog.DESIGN) and (tests := states.table(catalog.DESIGN))["p"].notna().any():
        k, why = ranked_tests(tests, alpha)["k"].iloc[0], "which has the design's smallest p"
    elif states.has(catalog.DAVIES_BOULDIN):
        curve = states.table(catalog.DAVIES_BOULDIN).set_index("k")["davies_bouldin"]
        k, why = curve[states.ks].idxmin(), "which has the lowest Davies-Bouldin index"
    else:
        k, why = states.ks[0], "the fewest"
    return int(
        k
    ), f"{text} There are results for {states.ks[0]} to {states.ks[-1]} states. The figures show {k}, {why}."


def _conditions(states: WrittenStates, runs: Sequence[RunRecord]) -> dict[str, str]:
    """Label each run by the design's groups of people, and by the entities in which the runs differ."""
    keys = dict.fromkeys(key for run in runs for key in run.entities if key != "sub")
    differing = [key for key in keys if len({run.entities.get(key) for run in runs}) > 1]
    of_people: dict[str, str] = {}
    if states.has(catalog.DESIGN_PEOPLE):
        rows = states.group.texts("stats", atlas=states.atlas, desc=catalog.STATES + catalog.DESIGN_PEOPLE)
        terms = states.sidecar(catalog.DESIGN)["Terms"].values()
        columns = (term["Columns"][0] for term in terms if term["OfGroups"][0] and not term["OfPairs"])
        for column in (column for column in dict.fromkeys(columns) if column in rows and not of_people):
            if (rows.groupby("participant_id")[column].nunique() == 1).all():
                of_people = dict(
                    zip(rows["participant_id"], f"{column} " + rows[column].str.removeprefix("'"), strict=True)
                )
    labels = {}
    for run in runs:
        own = entities_in_words({key: run.entities[key] for key in differing if key in run.entities})
        labels[run.name] = ", ".join(filter(None, [of_people.get(f"sub-{run.subject}"), own])) or "runs"
    return labels if len(set(labels.values())) <= _MOST_CONDITIONS else dict.fromkeys(labels, "runs")


def _patterns(states: WrittenStates, k: int) -> Iterator[Item]:
    """Draw each state's value per region: in the atlas, as dots, or as named bars. All share one scale."""
    if not states.has(catalog.CENTROIDS):
        return
    result = Result(states.group, {"atlas": states.atlas, "desc": catalog.STATES + catalog.CENTROIDS})
    titles = [figures.literal(capitalised(title), 70) for title in states.titles(k)[:_MOST_STATES]]
    patterns, label = states.patterns(k)[:_MOST_STATES], "Leading eigenvector"
    if atlas := result.parcels:
        maps = dict(zip(titles, map(atlas.paint, patterns), strict=True))
        figure = draw_maps(atlas.mosaic(result.underlay), maps, label, "diverging")
    elif result.on_brain:
        titles = [figures.literal(capitalised(title), 52) for title in states.titles(k)[:_MOST_STATES]]
        figure = plot_patterns(titles, patterns, result.places.centres, np.nanmax(np.abs(patterns)), label)
    elif len(states.regions) <= state_figures.MOST_NAMED_REGIONS:
        figure = state_figures.plot_region_bars(patterns, states.regions, label)
    else:
        return
    reading = (
        "Regions with positive values (red) are out of phase with the majority (blue). States are numbered by falling "
        f"occupancy. They are {'; '.join(states.titles(k))}."
        + " To see them on the brain, give their atlas as --labels."
        * (not result.places.has_centres)
    )
    yield picture(WHAT_THEY_ARE, figure, reading, result.table_address)


def _matrices(states: WrittenStates, k: int) -> Iterator[Item]:
    features, shown, titles = states.features, range(min(k, _MOST_STATES)), states.titles(k)
    kind = "sequential" if features in ("plv", "coherence") else "diverging"
    label = "Product of eigenvector entries" if features == "leida" else f"Mean {features.upper()}"
    matrices, networks = (
        [states.matrix(i + 1, k) for i in shown],
        marked_networks(Result(states.group, states.entities).places),
    )
    order = "in the order of their networks" if any(networks) else "in the order of the atlas"
    for state, matrix in zip(shown, matrices, strict=True):
        figure = figures.plot_matrices(
            {titles[state].partition(" (")[0].title(): matrix}, label, kind, states.regions, networks, limits=matrices
        )
        entities = {"atlas": states.atlas, "desc": state_label(state + 1, k, states.ks)}
        reading = f"Each cell is a pair of regions, {order}. All states have the same colour scale."
        address = states.group.address(states.group.file("relmat", ".tsv", **entities))
        yield picture(f"Links of {titles[state]}", figure, reading, address)


def _sequences(states: WrittenStates, k: int, runs: Sequence[RunRecord], conditions: dict[str, str]) -> Iterator[Item]:
    runs = [run for run in runs if run.states_owner(states.atlas) == states.group.name]
    if not runs:
        return
    runs.sort(key=lambda run: conditions[run.name])
    tr = min(run.tr for run in runs)
    times = tr * np.arange(round(max(run.n_volumes * run.tr for run in runs) / tr))
    sequences = np.full((len(times), len(runs)), np.nan)
    for column, run in enumerate(runs):
        own = np.append(run.numbers(**states.entities)[:, states.ks.index(k)], np.nan)
        sequences[:, column] = own[np.minimum(np.rint(times / run.tr).astype(int), run.n_volumes)]
    names, labels = [f"sub-{run.subject}" for run in runs], [conditions[run.name] for run in runs]
    numbers = pd.DataFrame(sequences, pd.Index(times, name="time"), [run.name for run in runs]).reset_index()
    reading = "Each row is one run, with time counted from its first volume. Grey frames have no state."
    yield picture("State sequences", state_figures.plot_sequences(sequences, times, names, labels, k), reading, numbers)


def _use(states: WrittenStates, k: int, conditions: dict[str, str]) -> tuple[Item, Item]:
    """Return the figure, and the table of means."""
    use = states.table()
    use = use[use["k"] == k].drop(columns="k").dropna(axis=1, how="all") if "k" in use else use
    use = use.assign(condition=use["run"].map(conditions)).sort_values("condition", kind="stable")
    rows = use[["participant_id", "run", "condition", "state"]].assign(
        **{"occupancy (%)": 100 * use["occupancy"], "dwell time (s)": use["dwell_time"]}
    )
    reading = (
        "Occupancy is the share of a run that is spent in a state, and dwell time the mean length of a visit. Each dot "
        "is one run, and bars are means."
    )
    means = use.drop(columns=["participant_id", "run"]).groupby(["condition", "state"], as_index=False).mean()
    return (
        picture("Occupancy and dwell time", state_figures.plot_use(rows), reading, rows),
        table("Means over runs", means, "The column to_N is the probability that the next frame is in state N."),
    )


def _choice(states: WrittenStates, k: int) -> Iterator[Item]:
    if not states.has(catalog.DAVIES_BOULDIN):
        return
    rows = states.table(catalog.DAVIES_BOULDIN).rename(columns={"davies_bouldin": "Davies-Bouldin index"})
    reading = "A lower Davies-Bouldin index means more distinct states. The diamond marks the number that is shown."
    if states.has(catalog.STABILITY):
        stability = states.table(catalog.STABILITY)[["k", "adjusted_rand"]]
        rows = rows.merge(stability.rename(columns={"adjusted_rand": state_figures.STABILITY}), "outer")
        reading += " Stability is the agreement between the states of two halves of the people; 1 is full agreement."
    yield picture("The number of states", state_figures.plot_choice(rows, k), reading, rows)


def _tables(states: WrittenStates, k: int, alpha: float) -> Iterator[Item]:
    if states.has(catalog.NETWORKS):
        reading = "Pearson's r between each network and the regions that stand apart in each state."
        reading += " The networks are guessed from positions." * Result(states.group, states.entities).guessed
        rows = states.table(catalog.NETWORKS).query("k == @k").drop(columns="k")
        yield table("Anatomy, and overlap with networks", for_readers(rows, False), reading)
    for title, suffix in ((_USE_BY_DESIGN, catalog.DESIGN), ("Transitions, by the design", catalog.TRANSITIONS_DESIGN)):
        if states.has(suffix):
            best = ranked_tests(states.table(suffix), alpha).head(_MOST_ROWS)
            yield table(
                title, best, f"The {len(best)} tests with the best evidence. {SORTABLE}", states.address(suffix)
            )
    if states.has(catalog.RELIABILITY):
        yield retest_table(states.table(catalog.RELIABILITY), states.address(catalog.RELIABILITY))
    if states.has(catalog.SURROGATES):
        levels = states.sidecar(catalog.SURROGATES)["property"]["Levels"]
        meanings = " ".join(f"{name}: {text[0].lower()}{text[1:]}." for name, text in levels.items())
        rows = states.table(catalog.SURROGATES).rename(columns={"low": "their 2.5%", "high": "their 97.5%"})
        reading = f"The surrogates keep each run's static connectivity and spectra, and nothing else. {meanings}"
        yield table(AGAINST_SURROGATES, rows, reading, states.address(catalog.SURROGATES))
