"""The report's section on resting dynamics."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ....inference.description import capitalised
from ....io import catalog
from ....io.result_files import as_given, is_text
from ....measures.dynamics import DYNAMICS, WHOLE_ATLAS
from ....reports.figures import COLOURS, MISSING, WIDTH
from ....reports.findings import ASKED, BESIDES, fwe_text, number, p_text
from ....reports.methods import joined
from ....reports.page import SORTABLE, Finding, Item, Section, picture, table
from ....reports.people_figures import plot_term, term_reading
from ....reports.region_names import network_titles
from ....reports.results import Result, passes
from ....reports.terms import WrittenTerm
from ..people.retest_report import retest_clause, retest_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXCESS_IS_DECISIVE = "ExcessRulesOutStaticConnectivity"  # in the sidecar of the design
_AGAINST_SURROGATES = "Each run against its stationary surrogates"
_NOT_DECISIVE = "with so many runs of this length, static connectivity alone can cause a small effect in the excess"
_STRONG_CORRELATION, _MUCH = 0.5, 0.25  # an r, and a share of an effect
_FEWEST_CORRELATED = 6


def column_of_people(network: str, measure: str, of: str) -> str:
    """Name a tested value in the table of people."""
    return f"{measure}_{of}_{network}"


def count_without_surrogates(runs: pd.DataFrame) -> int:
    """Count the runs of the table of dynamics that lack surrogates, where others have them."""
    lacking = runs.loc[(runs["network"] == WHOLE_ATLAS) & (runs["measure"] == "order"), "surrogate"].isna()
    return 0 if lacking.all() else int(lacking.sum())


@dataclass(frozen=True)
class _Written:
    result: Result
    alpha: float

    def rows(self, ending: str = "") -> pd.DataFrame | None:
        other = self.result.other(ending)
        if not other.has_table:
            return None
        rows = other.record.table("stats", **other.entities)
        return rows.assign(network=as_given(other.record.texts("stats", **other.entities)["network"]))

    def address(self, ending: str = "") -> str:
        return self.result.other(ending).table_address

    @cached_property
    def runs(self) -> pd.DataFrame:
        rows = self.rows()
        assert rows is not None
        return rows

    @cached_property
    def _network_titles(self) -> dict[str, str]:
        about = self.result.record.sidecar("stats", **self.result.entities)
        return dict(zip(about["Networks"], network_titles(about), strict=True)) if "Networks" in about else {}

    @property
    def excess_is_decisive(self) -> bool:
        about = self.result.record.sidecar("stats", **self.result.other(catalog.DESIGN).entities)
        return about.get(EXCESS_IS_DECISIVE, True)

    def title(self, row: pd.Series) -> str:
        network = row["network"]
        where = "" if network == WHOLE_ATLAS else f" in the {self._network_titles.get(network, network)}"
        return DYNAMICS[row["measure"]].title + where.replace("the network ", "network ")

    def tested(self, row: pd.Series) -> str:
        return self.title(row) if row["of"] == "value" else f"the excess of {self.title(row)} over its surrogates"

    def static_r(self, row: pd.Series) -> float:
        """Return the correlation over runs of a measure with the mean static connectivity of the same regions."""
        own = _like(self.runs, row)[["value", "static_connectivity"]].dropna()
        return own.corr().iloc[0, 1] if len(own) >= _FEWEST_CORRELATED else np.nan

    def retest(self, row: pd.Series) -> str:
        rows = self.rows(catalog.RELIABILITY)
        own = pd.DataFrame(columns=["icc"]) if rows is None else _like(rows[rows["of"] == row["of"]], row)
        return retest_clause(own, self.alpha)


def _like(rows: pd.DataFrame, row: pd.Series) -> pd.DataFrame:
    return rows[(rows["network"] == row["network"]) & (rows["measure"] == row["measure"])]


def _best_first(tests: pd.DataFrame) -> pd.DataFrame:
    """Of tests with equal p, that whose effect is the most standard errors from 0 comes first."""
    clearness = tests["effect"].abs() / (tests["high"] - tests["low"])
    return tests.assign(order=-clearness).sort_values(["pfwe", "p", "order"], kind="stable").drop(columns="order")


def dynamics_section(result: Result, alpha: float) -> Section:
    written, items, details, findings = _Written(result, alpha), list[Item](), list[Item](), list[Finding]()
    if (tests := written.rows(catalog.DESIGN)) is not None:
        for finding, item in _terms(written, tests):
            findings.append(finding)
            items += [item] if item else []
        reading = f"The smallest family-wise p first. Values and excesses are corrected as one family. {SORTABLE}"
        items.append(table("The design's tests", _best_first(tests), reading, written.address(catalog.DESIGN)))
    items.append(_whole_atlas(written))
    if (excess := written.rows(catalog.EXCESS)) is not None:
        findings.append(_excess_finding(written, _best_first(excess)))
        reading = f"The mean over people of each value minus its surrogates. {SORTABLE}"
        details.append(table("Excess over surrogates", _best_first(excess), reading, written.address(catalog.EXCESS)))
    means = written.runs.groupby(["network", "measure"], sort=False)[["value", "surrogate", "excess"]].mean()
    means = means.reset_index()
    means["r with static connectivity"] = [written.static_r(row) for _, row in means.iterrows()]
    meanings = " ".join(f"{name}: {each.meaning[0].lower()}{each.meaning[1:]}." for name, each in DYNAMICS.items())
    if count_without_surrogates(written.runs):
        meanings += " The means of surrogate and excess leave out the runs that have no surrogates."
    items.append(table("Means over runs", means, meanings))
    if (retest := written.rows(catalog.RELIABILITY)) is not None:
        items.append(retest_table(retest, written.address(catalog.RELIABILITY)))
    text = (
        "These measures describe how the pattern of phase locking between regions changes during a run. They also "
        "follow its static connectivity. A stationary surrogate has the same static connectivity and spectra, so only "
        "the excess over the surrogates speaks of changes in coupling."
    )
    return Section(f"Resting dynamics, {result.where}", items, text, findings, details)


def _terms(written: _Written, tests: pd.DataFrame) -> Iterator[tuple[Finding, Item | None]]:
    record, people = written.result.record, written.result.other(catalog.DESIGN_PEOPLE).entities
    rows, about_rows = record.texts("stats", **people), record.sidecar("stats", **people)
    for label, about in record.sidecar("stats", **written.result.other(catalog.DESIGN).entities)["Terms"].items():
        term, own = WrittenTerm.of(label, about, rows, about_rows), _best_first(tests[is_text(tests["term"], label)])
        in_value = (own["of"] == "value") & passes(own["pfwe"], written.alpha)
        own = pd.concat([own[in_value], own[~in_value]])  # the measure itself leads, wherever it is significant
        if term.of_pairs:  # their values are not written
            yield _term_finding(written, term, own, "The design's tests"), None
            continue
        best = own.iloc[0]
        name, title = capitalised(DYNAMICS[best["measure"]].title), f"{capitalised(written.title(best))} by {label}"
        axis_labels = {"value": name, "excess": "Excess over surrogates"}
        panels = {
            column_of_people(best["network"], best["measure"], of): axis_labels[of]
            for of in axis_labels
            if of in {*own["of"]}
        }
        reading = f"{term_reading(term)} This measure was chosen for its p, which inflates the effect."
        figure = picture(title, plot_term(term, panels), reading, written.address(catalog.DESIGN_PEOPLE))
        yield _term_finding(written, term, own, title), figure


def _term_finding(written: _Written, term: WrittenTerm, tests: pd.DataFrame, figure: str) -> Finding:
    """`tests` are the term's, the best first."""
    alpha, best = written.alpha, tests.iloc[0]
    significant = tests[passes(tests["pfwe"], alpha)]
    what = written.tested(best)
    evidence = fwe_text(best["pfwe"]) if pd.notna(best["pfwe"]) else f"uncorrected {p_text(best['p'])}"
    sentence = term.sentence(term.of_own(what), best[["effect", "low", "high"]], alpha, evidence)
    if significant.empty:
        brief = term.claim(term.of_own("any measure of resting dynamics"))
        start = f"There was no evidence that {brief}" if pd.notna(best["pfwe"]) else "No permutation test was run"
        text = f"{start}. In the strongest trend, {sentence}."
        brief += f" (the strongest trend was in {what}: uncorrected {p_text(best['p'])}, {evidence})"
        return Finding(text, False, ASKED, term=term.label, figure=figure, brief=brief * pd.notna(best["pfwe"]))
    firsts = significant.drop_duplicates(["network", "measure"]).iloc[1:]
    others = [written.tested(row) for _, row in firsts.iterrows()]
    named = joined(others[:3] + [f"{len(others) - 3} more"] * (len(others) > 3)) if others else ""
    more = f" The term was also significant for {named}." * bool(others)
    trust = f"{_static_or_not(written, _like(tests, best), best, term)}; {written.retest(best)}"
    return Finding(f"{capitalised(sentence)}.{more}", True, ASKED, term=term.label, trust=trust, figure=figure)


def _static_or_not(written: _Written, tests: pd.DataFrame, best: pd.Series, term: WrittenTerm) -> str:
    """Say whether static connectivity explains an effect. `tests` are those of its value and its excess."""
    r, by_kind = written.static_r(best), tests.set_index("of")
    follows = f"; the measure correlates with mean static connectivity at r = {number(round(r, 2))}"
    follows *= bool(abs(r) >= _STRONG_CORRELATION)
    if "excess" not in by_kind.index:
        return f"without surrogates, this may be only a difference in static connectivity{follows}"
    value, excess = by_kind.loc["value"], by_kind.loc["excess"]
    if pd.isna(excess["pfwe"]):
        return (
            "the excess over stationary surrogates could not be tested, so this may be only a difference in static "
            f"connectivity{follows}"
        )
    if passes(value["pfwe"], written.alpha):
        return _what_the_excess_shows(written, value, excess, term) + follows
    sizes = (
        f"the effect is {number(term.step * excess['effect'])} in the excess and "
        f"{number(term.step * value['effect'])} in the measure itself, where it has {fwe_text(value['pfwe'])}"
    )
    return sizes + f"; {_NOT_DECISIVE}" * (not written.excess_is_decisive) + follows


def _what_the_excess_shows(written: _Written, value: pd.Series, excess: pd.Series, term: WrittenTerm) -> str:
    """Judge an effect that is significant in the measure itself."""
    in_some_runs, evidence = count_without_surrogates(written.runs) > 0, fwe_text(excess["pfwe"])
    the_excess = "the excess over stationary surrogates" + ", in the runs that have them," * in_some_runs
    share = 1 - excess["effect"] / value["effect"]
    # The surrogates' effect is the difference of the two only in the same runs, and not in the similarity of pairs.
    is_a_share = not (in_some_runs or term.of_pairs)
    in_surrogates = f"{'none' if share <= 0 else 'all' if share >= 1 else f'{share:.0%}'} of the effect is also in"
    significant = passes(excess["pfwe"], written.alpha)
    if significant and share >= 1:
        return f"this may be only static connectivity, as {the_excess} shows the opposite effect ({evidence})"
    if significant and not written.excess_is_decisive:
        return f"{the_excess} shows the effect ({evidence}), but {_NOT_DECISIVE}"
    if significant:
        beyond = f"this is more than static connectivity, as {the_excess} shows it too ({evidence})"
        return beyond + f"; {in_surrogates} the surrogates" * is_a_share
    if not is_a_share:
        return f"this may be only static connectivity, as {the_excess} shows no significant effect ({evidence})"
    if share < _MUCH:
        return f"{in_surrogates} stationary surrogates, but the excess over them is not significant ({evidence})"
    return (
        f"this may be only static connectivity, as {in_surrogates} stationary surrogates, and the excess over them is "
        f"not significant ({evidence})"
    )


def _excess_finding(written: _Written, tests: pd.DataFrame) -> Finding:
    best, count = tests.iloc[0], passes(tests["pfwe"], written.alpha).sum()
    compared = _like(written.runs, best).dropna(subset="excess")
    means = compared.groupby("participant_id")[["value", "surrogate"]].mean().mean()
    evidence = (
        f"{written.title(best)}: {number(means['value'])} against {number(means['surrogate'])} in the surrogates "
        f"({fwe_text(best['pfwe'])})"
    )
    if not count:
        brief = "resting dynamics differed from stationary surrogates"
        text = f"There was no evidence that {brief}. The strongest trend was in {evidence}."
        return Finding(text, False, BESIDES, figure=_AGAINST_SURROGATES, brief=brief)
    text = (
        f"Resting dynamics differed from stationary surrogates in {count} of {tests['pfwe'].notna().sum()} measures. "
        f"The clearest was {evidence}."
    )
    trust = "anything that is not stationary and Gaussian can cause an excess, including head motion and drowsiness"
    return Finding(text, True, BESIDES, trust=trust, figure=_AGAINST_SURROGATES)


def _whole_atlas(written: _Written) -> Item:
    rows = written.runs[written.runs["network"] == WHOLE_ATLAS]
    if rows["surrogate"].notna().any():
        reading = "Each dot is one run, over all regions. On the grey line, a run equals the mean of its surrogates."
        return picture(_AGAINST_SURROGATES, _plot_runs(rows, "surrogate", "Surrogates"), reading, written.address())
    figure = _plot_runs(rows, "static_connectivity", "Mean static connectivity (r)")
    return picture("Each run against its static connectivity", figure, "Each dot is one run.", written.address())


def _plot_runs(rows: pd.DataFrame, across: str, label: str) -> Figure:
    from matplotlib.figure import Figure

    figure = Figure((WIDTH, 5.6))
    figure.subplots_adjust(0.09, 0.09, 0.98, 0.94, wspace=0.38, hspace=0.48)
    for axes, (name, measure) in zip(figure.subplots(2, 3).flat, DYNAMICS.items(), strict=True):
        own = rows[rows["measure"] == name]
        axes.scatter(own[across], own["value"], 14, COLOURS[0], linewidths=0)
        if across == "surrogate" and own[across].notna().any():
            axes.axline((own[across].mean(),) * 2, slope=1, color=MISSING, zorder=0)
        axes.set_title(capitalised(measure.title) + " (1/s)" * (name == "speed"), fontsize=10)
        axes.set(xlabel=label, ylabel="Observed")
        axes.locator_params(nbins=4)
        axes.spines[["top", "right"]].set_visible(False)
    return figure
