"""Saying what a test found in a plain sentence: where, how much, how surely."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..io import catalog
from ..io.places import STRUCTURES
from ..measures.group import GROUP_MEASURES
from .figures import literal
from .page import SORTABLE, Finding, Item, picture, table
from .region_names import network_title, with_details
from .results import Result

# What the user asked for comes first, and what is nearly always significant last.
ASKED, BESIDES, POPULATION, EPISODES, SHIFTS, CONNECTIVITY, COUPLING, COUPLING_IN_RUNS, NEVER = range(9)
MOST_LINKS = 30


def plain_name(measure: str) -> str:
    """Say what a measure, as in "SBPS from V1", is of."""
    short = measure.split()[0]
    kind = next((each.kind for name, each in GROUP_MEASURES.items() if name.upper() == short), "")
    return f"{kind} ({measure})" if kind else measure


def number(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}".replace("-", "\u2212")


def p_text(p: float) -> str:
    return f"p = {float(f'{p:.2g}'):g}"


def fwe_text(p: float) -> str:
    return f"FWE {p_text(p)}"


def passes(p: Any, alpha: float) -> Any:
    """Allow for the rounding of a p that was read back from a file."""
    return p <= alpha * (1 + 1e-6)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def interval_text(low: float, high: float, alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% CI {number(low)} to {number(high)}" if np.isfinite(low) else ""


def with_interval(estimate: Iterable[float], alpha: float, unit: str = "") -> str:
    effect, low, high = estimate
    return number(effect) + unit + f" ({interval_text(low, high, alpha)})" * bool(np.isfinite(low))


def peak_title(row: pd.Series) -> str:
    """Name a peak from its row in the `table_of_places` of clusters or episodes."""
    where, label, network = (None if pd.isna(row[name]) else str(row[name]) for name in ("anatomy", "label", "network"))
    if label and label.removeprefix("near ").isdecimal():
        label = label.replace(label.removeprefix("near "), f"region {label.removeprefix('near ')}")
    bare = (network or "").removesuffix(" (guessed)")
    repeats = (bare in (label or "") and not bare.isdecimal()) or (where and bare in STRUCTURES)
    names = [label, None if repeats else network_title(bare, bare != network)]
    at = "({:.0f}, {:.0f}, {:.0f}) mm".format(*row[["x", "y", "z"]]) if pd.notna(row["x"]) else str(row["place"])
    return f"{with_details(where, names)} at {at}" if where else ", ".join(filter(None, [at, *names]))


def common_sign(result: Result, stat: str, alpha: float) -> int | None:
    """Return the sign that all significant values have, if there is one."""
    values, significant = result.values(stat), result.significant(alpha)
    signs = set() if values is None or significant is None else set(np.sign(values[significant]))
    return int(signs.pop()) if len(signs) == 1 else None


def _clearest(result: Result, stat: str, p: NDArray) -> tuple[int, str, float]:
    """Return the feature with the best evidence, or the peak of the best cluster; what to call it; and its p."""
    feature, clusters = result.clearest(stat), result.other(catalog.CLUSTERS)
    if result.dense and clusters.has_table:
        row = clusters.table_of_places.iloc[0]
        return (
            feature,
            f"a cluster of {row['size']:,} with its peak {'at' if pd.isna(row['anatomy']) else 'in'} {peak_title(row)}",
            row["p"],
        )
    return feature, result.titles([feature], with_position=True)[0], p[feature]


def _untested(result: Result, stat: str, claim: str, quantity: str) -> str:
    text, values = (
        f"There is no permutation test of whether{',' * claim.startswith('In ')} {lowered(claim)}.",
        result.values(stat),
    )
    if values is None or not np.isfinite(values).any():
        return text
    feature = result.clearest(stat)
    return f"{text} The largest value is at {result.titles([feature])[0]}: {quantity} {number(values[feature])}."


def finding(result: Result, stat: str, alpha: float, claim: str, quantity: str, rank: float) -> Finding:
    """`claim` says what holds where a test passes, as in "People were synchronous"; `quantity` names the statistic."""
    values, p, significant = result.values(stat), result.corrected_p, result.significant(alpha)
    if values is None or p is None or significant is None or not np.isfinite(values).any():
        return Finding(_untested(result, stat, claim, quantity), False, NEVER)
    feature, place, smallest = _clearest(result, stat, p)
    low, high = (result.values(end) for end in ("low", "high"))
    ends = (np.nan, np.nan) if low is None or high is None else (low[feature], high[feature])
    size = f"{quantity} {with_interval((values[feature], *ends), alpha)}"
    evidence = f"{size}, family-wise {p_text(smallest)}{' by TFCE' * result.enhanced}"
    if smallest <= alpha and ends[0] <= 0 <= ends[1] and not result.sidecar(stat).get("TwoSided", True):
        evidence += " (the test is one-sided, and the interval two-sided)"
    among = f"{(np.isfinite(values) & np.isfinite(p)).sum():,} {result.where}"
    if not significant.any():
        denied = f"There is no evidence that{',' * claim.startswith('In ')} {lowered(claim)} in any of the {among}."
        return Finding(f"{denied} The nearest is {place}: {evidence}.", False, rank)
    return Finding(f"{claim} in {significant.sum():,} of {among}. The clearest is {place}: {evidence}.", True, rank)


def lowered(claim: str) -> str:
    return claim if claim[1].isupper() else claim[0].lower() + claim[1:]


def effect_name(term: Mapping[str, Any]) -> str:
    """Say what the effect of an entry of a sidecar's `Terms` is, and so which way it points."""
    column, levels = term["Columns"][0], term["Effect"].split(" - ")
    largest = term["Effect"].startswith("The largest difference")
    if term["OfPairs"]:
        return f"same {column} minus different" if term["OfGroups"][0] else f"change per unit of distance in {column}"
    if len(term["Columns"]) > 1:
        return "largest effect" if largest else f"interaction ({term['Effect'].replace('Change per', 'change per')})"
    if not term["OfGroups"][0]:
        return f"change per unit of {column}"
    if largest:
        return "largest difference"
    return " minus ".join(levels) if len(levels) == 2 else term["Effect"]


def term_claim(what: str, label: str, term: Mapping[str, Any], effect: float | None = None) -> str:
    """Say how `what` goes with a design's term, an entry of a sidecar's `Terms`; given an effect, which way."""
    column, levels = term["Columns"][0], term["Effect"].split(" - ")
    way = None if effect is None else "higher" if effect > 0 else "lower"
    if term["OfPairs"] and term["OfGroups"][0]:
        others = " than between others" * bool(way)
        return f"{what} is {way or 'different'} between people who share their {column}{others}"
    if term["OfPairs"]:
        return f"{what} is {way} between people who differ more in {column}" if way else f"{what} depends on {label}"
    if len(term["Columns"]) > 1:
        return f"{what} shows the interaction {label}"
    if not term["OfGroups"][0]:
        return f"{what} {'changes' if way is None else 'rises' if way == 'higher' else 'falls'} with {column}"
    if len(levels) != 2:
        return f"{what} differs by {column}"
    return (
        f"{what} is {way} with {column} {levels[0]} than with {levels[1]}"
        if way
        else f"{what} differs between {column} {levels[0]} and {levels[1]}"
    )


def evidence_tables(result: Result, stat: str, columns: tuple[str, ...]) -> list[Item]:
    """Return the clusters, the regions or the best links, the best evidence first."""
    if result.dense:
        clusters = result.other(catalog.CLUSTERS)
        reading = f"Connected significant {result.where}, with their peak. {SORTABLE}"
        return (
            [table("Clusters", clusters.table_of_places, reading, clusters.table_address)] if clusters.has_table else []
        )
    order = result.by_evidence(stat)
    if not result.linked:
        rows = result.table_of_places.iloc[order]
        rows = (
            rows.drop(columns="label")
            if "label" in rows and rows["label"].tolist() == rows["region"].tolist()
            else rows
        )
        percent = " The percent is of frames that pass, uncorrected." * ("percent" in rows)
        return [
            table(
                "Networks" if result.networks else "Regions",
                rows,
                f"The best evidence first.{percent} {SORTABLE}",
                result.table_address,
            )
        ]
    found = {name: values for name in columns if (values := result.values(name)) is not None}
    best = [link for link in order[:MOST_LINKS] if np.isfinite(found[stat][link])]
    rows = pd.DataFrame({"link": result.titles(best), **{name: values[best] for name, values in found.items()}})
    return [table("Strongest links", rows, f"The {len(best)} with the best evidence. {SORTABLE}", result.address(stat))]


def result_items(
    result: Result, stat: str, title: str, label: str, alpha: float, kind: str, meaning: str
) -> list[Item]:
    """Draw a tested statistic, and tabulate its clusters, regions or links."""
    label = literal(label, 40)
    figure, text = result.draw(stat, label, alpha, kind)
    items: list[Item] = [picture(title, figure, f"{meaning} {text}".strip())]
    if on_brain := result.draw_links(stat, label, alpha):
        items.insert(0, picture(f"{title}, on the brain", *on_brain))
    return items + evidence_tables(result, stat, (stat, "low", "high", "percent", "p", "q", "pfwe"))
