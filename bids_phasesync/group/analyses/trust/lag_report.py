"""The report's sections on haemodynamic delay."""

from collections.abc import Mapping
from typing import Any

from ....io import catalog
from ....reports.findings import BESIDES, effect_name, number, p_text, term_claim, with_interval
from ....reports.page import SORTABLE, Finding, Item, Section, table
from ..base import Finished
from ..people.report import points_by_term
from .written import WrittenTable

_WHY = "People whose blood flow responds later look less synchronous, even if their neural response is the same."


def is_a_delay(row: Mapping[str, Any], alpha: float) -> bool:
    """Whether more than half of a term's effect on synchrony vanishes once people's lags are removed.

    The term need not move the mean lag: one that spreads the lags lowers synchrony too.
    """
    return bool(row["synchrony_p"] <= alpha and row["aligned_effect"] / row["synchrony_effect"] < 0.5)


def after_alignment(row: Mapping[str, Any]) -> str:
    return (
        f"with each person's delay removed, the term's effect on mean synchrony goes from "
        f"{number(row['synchrony_effect'])} to {number(row['aligned_effect'])} ({p_text(row['aligned_p'])})"
    )


def lag_section(finished: Finished) -> Section | None:
    written = WrittenTable(finished.result.other(catalog.PEOPLE))
    lags = written.rows["lag"]
    if lags.isna().all():
        return None
    text = (
        f"People's lags behind the others range from {lags.min():.1f} to {lags.max():.1f} s, with a standard deviation "
        f"of {lags.std():.2f} s. {_WHY}"
    )
    item = table(
        "Each person's lag", written.rows, f"In seconds; positive is late. {SORTABLE}", written.result.table_address
    )
    return Section(f"Haemodynamic delay, {finished.result.where}", [item], text, minor=True)


def _claim(label: str, term: Mapping[str, Any], effect: float) -> str:
    if term["OfPairs"]:
        return term_claim("The likeness of people's haemodynamic delays", label, term, effect)
    claim = term_claim("The haemodynamic delay", label, term, effect)
    return claim.replace("delay is higher", "delay is longer", 1).replace("delay is lower", "delay is shorter", 1)


def lag_design_section(finished: Finished) -> Section:
    design, alpha = finished.result.other(catalog.DESIGN), finished.alpha
    written = WrittenTable(design.other(catalog.OVERALL))
    findings, verdicts, items, drawn = [], [], list[Item](), set()
    for (label, term), row in zip(written.about["Terms"].items(), written.rows.to_dict("records"), strict=True):
        if is_a_delay(row, alpha):
            verdicts.append(f"The effect of {label} may be only a haemodynamic delay: {after_alignment(row)}.")
        if not row["p"] <= alpha:
            continue
        size = with_interval((row["effect"], row["low"], row["high"]), alpha, " s")
        text = f"{_claim(label, term, row['effect'])}: {effect_name(term)} {size}, {p_text(row['p'])}."
        trust = f"A delay can pass for a change in synchrony: {after_alignment(row)}."
        findings.append(Finding(text, True, BESIDES, term=label, trust=trust))
        if (columns := tuple(term["Columns"])) not in drawn:
            drawn.add(columns)
            of_people = {**term, "OfPairs": False}
            items.append(points_by_term(design, " and ".join(columns), of_people, "Lag (s)"))
    reading = (
        "The effect is on the lag, in seconds. The columns synchrony and aligned give the term's effect on mean "
        "synchrony before and after each person's lag is removed."
    )
    rows = written.rows.drop(columns=["q", "pfwe"])
    items.append(table("The design on the lag", rows, reading, written.result.table_address))
    moved = [each.text for each in findings] or ["There is no evidence that any term changes people's mean lag."]
    title = f"Haemodynamic delay and the design, {design.where}"
    return Section(
        title,
        items,
        " ".join([*verdicts, *moved, _WHY]),
        findings,
        minor=not (findings or verdicts) or not finished.leading,
    )
