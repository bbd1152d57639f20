"""Saying what a test found in a plain sentence: where, how much, how surely."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..inference.description import capitalised
from ..io import catalog
from ..io.places import STRUCTURES
from ..measures.group import GROUP_MEASURES
from .drawing import draw, draw_links
from .figures import literal
from .page import SORTABLE, Finding, Item, picture, table
from .region_names import network_title, with_details
from .results import Result, passes
from .viewer import map_viewer

# What the user asked for comes first, and what is nearly always significant last.
ASKED, BESIDES, POPULATION, EPISODES, SHIFTS, CONNECTIVITY, COUPLING, COUPLING_IN_RUNS, NEVER = range(9)
MOST_LINKS, _MOST_IDLE_LINKS = 30, 1000
_COLUMNS_OF_LINKS = ("low", "high", "percent", "p", "q", "pfwe")


def plain_name(measure: str) -> str:
    """Say what a measure, as in "SBPS from V1", is of. It is ready to stand within a sentence."""
    short = measure.split()[0]
    kind = next((each.kind for name, each in GROUP_MEASURES.items() if name.upper() == short), "")
    return f"{lowered(kind)} ({measure})" if kind else measure


def number(value: float) -> str:
    """Give three significant digits, with an exponent only for the tiniest."""
    rounded = float(f"{value:.3g}")
    return (np.format_float_positional(rounded, trim="-") if abs(rounded) >= 1e-7 else f"{rounded:g}").replace(
        "-", "\u2212"
    )


def p_text(p: float) -> str:
    return f"p = {float(f'{p:.2g}'):g}"


def fwe_text(p: float) -> str:
    return f"FWE {p_text(p)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * bool(count != 1)}"


def interval_text(low: float, high: float, alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% CI {number(low)} to {number(high)}" if np.isfinite(low) else ""


def in_brackets(*evidence: str) -> str:
    return f" ({', '.join(filter(None, evidence))})" * any(evidence)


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
    """Return the feature with the best evidence, or the peak of the best cluster; where that is; and its p."""
    feature, clusters = result.clearest(stat), result.other(catalog.CLUSTERS)
    if result.dense and clusters.has_table:
        row = clusters.table_of_places.iloc[0]
        size = f"{row['size']:,} {result.where}" if row["size"] > 1 else f"one {result.layout.space.item}"
        return feature, f"{located(peak_title(row))}, the peak of a cluster of {size}", row["p"]
    return feature, place_of(result, feature), p[feature]


def place_of(result: Result, feature: int) -> str:
    """Say where a feature is, with its preposition."""
    title = result.titles([feature], with_position=True)[0]
    if result.linked and not result.dense:
        return title if title.startswith("within ") else f"for the link {title}"
    return f"in the {title}" if result.networks and not title.startswith("network ") else located(title)


def located(title: str) -> str:
    """Put the fitting preposition before the name of a place."""
    if title.startswith("near "):
        return title
    return (
        f"at {title}" if title.startswith("(") else f"in the {title}" if title.startswith("voxel ") else f"in {title}"
    )


# Gives an effect, its interval and a text about its p as a clause.
Sizer = Callable[[tuple[float, float, float], str], str]


def sized_as(quantity: str, alpha: float, unit: str = "") -> Sizer:
    def size(estimate: tuple[float, float, float], evidence: str) -> str:
        return f"{quantity} was {number(estimate[0])}{unit}{in_brackets(interval_text(*estimate[1:], alpha), evidence)}"

    return size


def finding(result: Result, stat: str, alpha: float, claim: str, size: Sizer, rank: float, figure: str = "") -> Finding:
    """`claim` says what holds where a test passes, as in "people were synchronous"."""
    values, p, significant = result.values(stat), result.corrected_p, result.significant(alpha)
    untested = f"No permutation test was run of whether {claim}."
    if values is None or not np.isfinite(values).any():
        return Finding(untested, False, NEVER, figure=figure)
    feature, place, smallest = _clearest(result, stat, np.full(len(values), np.nan) if p is None else p)
    low, high = (np.nan if (end := result.values(name)) is None else end[feature] for name in ("low", "high"))
    if p is None or significant is None:
        text = f"{untested} The largest value was {place}, where {size((values[feature], low, high), '')}."
        return Finding(text, False, NEVER, figure=figure)
    there = f"{place}, where {size((values[feature], low, high), fwe_text(smallest) + ' by TFCE' * result.enhanced)}."
    if passes(smallest, alpha) and low <= 0 <= high and not result.sidecar(stat).get("TwoSided", True):
        there += " The test is one-sided, and the interval two-sided."
    among = f"{(np.isfinite(values) & np.isfinite(p)).sum():,} {result.where}"
    if not significant.any():
        brief = f"{claim} in any of the {among}"
        text = f"There was no evidence that {brief}. The strongest trend was {there}"
        return Finding(text, False, rank, figure=figure, brief=brief)
    text = f"{capitalised(claim)} in {significant.sum():,} of {among}. The evidence was clearest {there}"
    return Finding(text, True, rank, figure=figure)


def lowered(claim: str) -> str:
    return claim if claim[1].isupper() else claim[0].lower() + claim[1:]


def evidence_tables(result: Result, stat: str, columns: tuple[str, ...]) -> list[Item]:
    """Return the clusters, the regions or the best links, the best evidence first."""
    if result.dense:
        clusters = result.other(catalog.CLUSTERS)
        reading = f"Each row is a set of connected significant {result.where}, with its peak. {SORTABLE}"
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
        percent = " The percent is that of frames which are significant before correction." * ("percent" in rows)
        return [
            table(
                "Networks" if result.networks else "Regions",
                rows,
                f"The best evidence comes first.{percent} {SORTABLE}",
                result.table_address,
            )
        ]
    found = {name: values for name in columns if (values := result.values(name)) is not None}
    best = [link for link in order[:MOST_LINKS] if np.isfinite(found[stat][link])]
    rows = pd.DataFrame({"link": result.titles(best), **{name: values[best] for name, values in found.items()}})
    return [table("Strongest links", rows, f"The {len(best)} with the best evidence. {SORTABLE}")]


def result_items(
    result: Result, stat: str, title: str, label: str, alpha: float, kind: str, meaning: str, viewer: bool = True
) -> list[Item]:
    """Draw a tested statistic under this `title`, and tabulate its clusters, regions or links."""
    label = literal(label, 40)
    significant, tables = result.significant(alpha), evidence_tables(result, stat, (stat, *_COLUMNS_OF_LINKS))
    if (
        significant is not None
        and not significant.any()
        and result.linked
        and len(significant) > _MOST_IDLE_LINKS
        and tables
    ):
        return [replace(tables[0], title=title)]  # a large matrix of noise says nothing, and takes much room
    figure, text = draw(result, stat, label, alpha, kind)
    items: list[Item] = [picture(title, figure, f"{meaning} {text}".strip())]
    if on_brain := draw_links(result, stat, label, alpha):
        items.insert(0, picture(f"{title}, on the brain", *on_brain))
    if viewer and (in_planes := map_viewer(result, stat, title, label.replace("\\$", "$"), alpha, kind)):
        items.append(in_planes)
    return items + tables
