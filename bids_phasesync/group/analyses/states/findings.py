"""What the report says was found about states."""

from collections.abc import Iterator

import pandas as pd

from ....inference.description import capitalised
from ....io import catalog
from ....io.result_files import is_text
from ....reports.findings import ASKED, BESIDES, NEVER, counted, fwe_text, number, p_text
from ....reports.methods import joined
from ....reports.page import Finding, Item, picture
from ....reports.people_figures import plot_term, term_reading
from ....reports.results import passes
from ....reports.terms import WrittenTerm
from ..people.retest_report import retest_clause
from .written import WrittenStates

WHAT_THEY_ARE, AGAINST_SURROGATES = "The states", "Against stationary surrogates"
_PROPERTIES = {"separation": "separation", "dwell_time": "mean dwell time", "distinctness": "distinctness"}


def stability_clause(states: WrittenStates, k: int) -> str:
    rows = states.table(catalog.STABILITY).query("k == @k") if states.has(catalog.STABILITY) else pd.DataFrame()
    if rows.empty:
        return "whether the same states are found in other people was not checked"
    row = rows.iloc[0]
    return (
        f"two halves of the people give the same state to {row['agreement']:.0%} of the frames (adjusted Rand index "
        f"{row['adjusted_rand']:.2f}, where 1 is full agreement and 0 chance)"
    )


def summary_finding(states: WrittenStates, k: int) -> Finding:
    use = states.table()
    shares = (use[use["k"] == k] if "k" in use else use).groupby("state")["occupancy"].mean()
    found = "were assigned to another study's" if "StatesFrom" in states.sidecar() else "were clustered into"
    top = int(shares.idxmax())
    text = (
        f"The frames {found} {k} states. The commonest was {states.titles(k)[top - 1]}, with {shares[top]:.0%} of "
        "the time."
    )
    return Finding(text, False, BESIDES, trust=stability_clause(states, k), figure=WHAT_THEY_ARE)


def surrogate_finding(states: WrittenStates, k: int, alpha: float) -> Finding:
    """The numbers are those of the k that the figures show, unless only another passes."""
    rows = states.table(catalog.SURROGATES)
    passing = rows[passes(rows["pfwe"], alpha)]
    among = rows if passing.empty else passing
    among = among[among["k"] == k] if (among["k"] == k).any() else among
    best = among.loc[among["pfwe"].idxmin()]
    unit = " s" * (best["property"] == "dwell_time")
    evidence = (
        f"With {best['k']} states, the {_PROPERTIES[best['property']]} was {number(best['observed'])}{unit}, against "
        f"{number(best['surrogates'])}{unit} in stationary surrogates ({fwe_text(best['pfwe'])})."
    )
    if passing.empty:
        brief = "the states showed more than static connectivity gives"
        return Finding(
            f"There was no evidence that {brief}. {evidence}", False, BESIDES, figure=AGAINST_SURROGATES, brief=brief
        )
    beyond = joined([_PROPERTIES[name] for name in passing["property"].unique()])
    trust = "anything that is not stationary and Gaussian can cause this, including head motion and drowsiness"
    text = f"The states showed more than static connectivity gives, in their {beyond}. {evidence}"
    return Finding(text, True, BESIDES, trust=trust, figure=AGAINST_SURROGATES)


def ranked_tests(tests: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Where nothing passes, family-wise p values are too alike to rank by."""
    return tests.sort_values(["pfwe", "p"] if passes(tests["pfwe"], alpha).any() else ["p", "pfwe"], kind="stable")


def design_findings(states: WrittenStates, alpha: float, otherwise: str) -> Iterator[tuple[Finding, Item | None]]:
    """Yield each term's finding with its figure. A term of pairs has none, and leads to the item `otherwise`."""
    tests, entities = (
        states.table(catalog.DESIGN),
        {"atlas": states.atlas, "desc": catalog.STATES + catalog.DESIGN_PEOPLE},
    )
    people = states.group.texts("stats", **entities), states.sidecar(catalog.DESIGN_PEOPLE)
    for label, about in states.sidecar(catalog.DESIGN)["Terms"].items():
        term, own = WrittenTerm.of(label, about, *people), ranked_tests(tests[is_text(tests["term"], label)], alpha)
        item = None if term.of_pairs else _figure(states, term, own.iloc[0])
        yield _term_finding(states, own, term, alpha, item.title if item else otherwise), item


def _figure(states: WrittenStates, term: WrittenTerm, best: pd.Series) -> Item:
    k, state, measure = best[["k", "state", "measure"]]
    axis = "Dwell time (s)" if measure == "dwell_time" else "Occupancy (share of time)"
    figure = plot_term(term, {f"K{k}State{state}_{measure}": axis})
    reading = f"{term_reading(term)} This state was chosen for its p, which inflates the effect."
    title = f"{axis.partition(' (')[0]} of state {state} of {k}, by {term.label}"
    return picture(title, figure, reading, states.address(catalog.DESIGN_PEOPLE))


def _effect(states: WrittenStates, test: pd.Series, term: WrittenTerm, alpha: float) -> str:
    k, state, measure = test[["k", "state", "measure"]]
    name = states.titles(k)[state - 1].replace(f"state {state}", f"state {state} of {k}", len(states.ks) > 1)
    what, unit, scale = (
        (f"the mean dwell time in {name}", " s", 1)
        if measure == "dwell_time"
        else (f"the time spent in {name}", " percentage points", 100)
    )
    evidence = [f"uncorrected {p_text(test['p'])}"] * (not passes(test["pfwe"], alpha))
    evidence += [fwe_text(test["pfwe"])] * pd.notna(test["pfwe"])
    return term.sentence(term.of_own(what), test[["effect", "low", "high"]], alpha, ", ".join(evidence), unit, scale)


def _term_finding(states: WrittenStates, tests: pd.DataFrame, term: WrittenTerm, alpha: float, figure: str) -> Finding:
    """`tests` are the term's, the best first."""
    best, count = tests.iloc[0], passes(tests["pfwe"], alpha).sum()
    sentence, n_tests = _effect(states, best, term, alpha), counted(tests["p"].notna().sum(), "test")
    if pd.isna(best["pfwe"]):
        text = f"No permutation test was run of {term.label}. In the strongest trend, {sentence}."
        return Finding(text, False, NEVER, figure=figure)
    if not count:
        brief = f"{term.claim(term.of_own('the use of any state'))}, after correction for {n_tests}"
        text = f"There was no evidence that {brief}. In the strongest trend, {sentence}."
        brief += f" (at best, {fwe_text(tests['pfwe'].min())})"
        return Finding(text, False, ASKED, term=term.label, figure=figure, brief=brief)
    keys = ["k", "state", "measure"]
    retest = states.table(catalog.RELIABILITY) if states.has(catalog.RELIABILITY) else tests.iloc[:0].assign(icc=0.0)
    retest = retest[(retest[keys] == best[keys]).all(axis=1)]
    clauses = [stability_clause(states, best["k"]), retest_clause(retest, alpha)]
    trust = "; ".join([*clauses, "a change in static connectivity can cause this too"])
    second = f" {capitalised(_effect(states, tests.iloc[1], term, alpha))}." if count > 1 else ""
    in_all = (
        f"In all, {count} of the {n_tests} of occupancy and dwell time {'was' if count == 1 else 'were'} significant."
    )
    return Finding(
        f"{capitalised(sentence)}.{second} {in_all}", True, ASKED, term=term.label, trust=trust, figure=figure
    )
