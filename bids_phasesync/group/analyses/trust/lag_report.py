"""The report's sections on haemodynamic delay."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ....inference.description import capitalised
from ....io import catalog
from ....reports.findings import BESIDES, number, p_text
from ....reports.page import SORTABLE, Finding, Item, Section, table
from ....reports.terms import WrittenTerm
from ..base import Finished
from ..people.report import points_by_term, written_terms
from .written import WrittenTable

_WHY = "People whose blood flow responds later look less synchronous, even if their neural response is the same."


def is_a_delay(row: Mapping[str, Any], alpha: float) -> bool:
    """Whether more than half of a term's effect on synchrony vanishes once people's lags are removed.

    The term need not move the mean lag: one that spreads the lags lowers synchrony too.
    """
    return bool(row["synchrony_p"] <= alpha and row["aligned_effect"] / row["synchrony_effect"] < 0.5)


def after_alignment(row: Mapping[str, Any], step: float = 1) -> str:
    return (
        f"the term's effect on mean synchrony is {number(step * row['synchrony_effect'])}, and "
        f"{number(step * row['aligned_effect'])} once each person's haemodynamic delay is removed "
        f"({p_text(row['aligned_p'])})"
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


def _sentence(term: WrittenTerm, row: Mapping[str, Any], alpha: float) -> str:
    estimate = row["effect"], row["low"], row["high"]
    return capitalised(term.sentence(term.of_own("the haemodynamic delay"), estimate, alpha, p_text(row["p"]), " s"))


def lag_design_section(finished: Finished) -> Section:
    design, alpha = finished.result.other(catalog.DESIGN), finished.alpha
    written = WrittenTable(design.other(catalog.OVERALL))
    findings, verdicts, drawn = [], [], dict[tuple, Item]()
    of_people = {label: {**about, "OfPairs": False} for label, about in written.about["Terms"].items()}
    for on_people, row in zip(written_terms(design, of_people), written.rows.to_dict("records"), strict=True):
        label, about = on_people.label, written.about["Terms"][on_people.label]
        term = WrittenTerm.alone(label, about) if about["OfPairs"] else on_people
        if is_a_delay(row, alpha):
            verdicts.append(
                f"The effect of {label} may be only a haemodynamic delay: {after_alignment(row, term.step)}."
            )
        if not row["p"] <= alpha:
            continue
        if (columns := tuple(about["Columns"])) not in drawn:
            drawn[columns] = points_by_term(design, replace(on_people, label=" and ".join(columns)), "Lag (s)")
        trust = f"A delay can pass for a change in synchrony: {after_alignment(row, term.step)}."
        text = f"{_sentence(term, row, alpha)}."
        findings.append(Finding(text, True, BESIDES, term=label, trust=trust, figure=drawn[columns].title))
    items = list(drawn.values())
    reading = (
        "The effect is on the lag, in seconds. The columns synchrony and aligned give the term's effect on mean "
        "synchrony before and after each person's lag is removed."
    )
    rows = written.rows.drop(columns=["q", "pfwe"])
    items.append(table("The design on the lag", rows, reading, written.result.table_address))
    moved = ["There was no evidence that any term changed people's mean lag."] * (not findings)
    title = f"Haemodynamic delay and the design, {design.where}"
    return Section(
        title,
        items,
        " ".join([*verdicts, *moved, _WHY]),
        findings,
        minor=not (findings or verdicts) or not finished.leading,
    )
