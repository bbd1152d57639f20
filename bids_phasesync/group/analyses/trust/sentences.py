"""The sentence beside each finding that says how well it holds."""

from dataclasses import replace

import pandas as pd

from ....inference.description import capitalised
from ....inference.people.power import POWER
from ....inference.reliability.split_half import MAP, NETWORK_TIME_COURSE, PEOPLE, TIME_COURSE
from ....io import catalog
from ....io.read.atlases import SEEDS
from ....io.read.confounds import DISPLACEMENT
from ....io.result_files import is_text
from ....reports.findings import number
from ....reports.page import Finding, Section
from ....reports.results import Result
from ..base import Finished
from .lag_report import after_alignment, is_a_delay
from .nuisance import shared_motion
from .robustness_report import RobustnessTable
from .written import ReliabilityTable, correlation, range_of, span_of

_GRADES = ((0.8, "holds well"), (0.6, "holds fairly well"), (0.4, "holds only in part"), (-1, "holds poorly"))
_UNCHECKED = "How well this holds in other people, or under other choices of analysis, was not checked."


def with_trust(section: Section, finished: Finished) -> Section:
    checks = _Checks(finished)
    return replace(section, findings=[replace(each, trust=checks.sentence(each)) for each in section.findings])


def _verdict(subject: str, correlations: list[float], clauses: list[str], of_fewer: bool) -> str:
    """Grade a result by the lower of its reliability and its typical agreement with other analyses.

    A reliability `of_fewer` people than the sample has is only a lower bound, which can settle the best grade alone.
    """
    grade = next(text for least, text in _GRADES if round(min(correlations), 2) >= least)
    if of_fewer and grade != _GRADES[0][1]:
        grade = "cannot be graded for the whole sample"
    return f"{subject} {grade}: {', and '.join(clauses)}"


class _Checks:
    """The written checks of the same measure and places as an analysis."""

    def __init__(self, finished: Finished) -> None:
        self.finished, self.analysis, self.alpha = finished, finished.analysis, finished.alpha

    def _written(self, key: str, ending: str, desc: str, anywhere: bool = False) -> Result | None:
        """With `anywhere`, the first atlas's check stands in for that of the voxels."""
        group, atlas = self.finished.group, self.analysis.entities.get("atlas")
        for each in group.analyses.values():
            other = each.entities.get("atlas")
            fits = other == atlas or (anywhere and atlas is None and other != SEEDS)
            of_other_design = "design" in self.analysis.fingerprint.changed_inputs(each.fingerprint)
            if not of_other_design and each.key == key and each.outputs and each.entities["desc"] == desc and fits:
                return Result(group, each.entities, each.linked, networks=each.networks).other(ending)
        return None

    def _reliability(self, of: str) -> pd.Series | None:
        desc = self.analysis.entities["desc"].removesuffix(catalog.NETWORKS * self.analysis.networks)
        found = self._written("reliability", catalog.RELIABILITY, desc)
        return ReliabilityTable(found).nearest_own_size(of) if found else None

    def _robustness(self, key: str, ending: str) -> tuple[RobustnessTable | None, str]:
        """Also return how a clause about it starts."""
        found = self._written(key, ending + catalog.ROBUSTNESS, self.analysis.entities["desc"], anywhere=True)
        elsewhere = f"in the {found.where}, " if found and "atlas" not in self.analysis.entities else ""
        return RobustnessTable(found) if found else None, elsewhere

    def sentence(self, finding: Finding) -> str:
        if finding.trust:
            text = finding.trust.removesuffix(".")
        elif finding.rests_on == "people":
            text = self._of_people(finding)
        elif finding.rests_on == "time courses":
            text = self._graded(
                "Taken over all places, and not this one alone, the timing",
                NETWORK_TIME_COURSE if self.analysis.networks else TIME_COURSE,
            )
        elif finding.rests_on == "map":
            text = self._graded(
                "The order of the networks" if self.analysis.networks else "The pattern over places", MAP
            )
        else:
            return _UNCHECKED * finding.significant
        text = "; ".join(filter(None, [text, self._of_motion(finding)]))
        return f"{capitalised(text)}." if text else _UNCHECKED * finding.significant

    def _graded(self, subject: str, of: str) -> str:
        correlations, clauses = [], []
        name = "it" if of == MAP else f"a typical {'network' if self.analysis.networks else 'place'}'s time course"
        row = None if of == MAP and self.analysis.networks else self._reliability(of)
        if row is not None:
            correlations.append(row["r"])
            clauses.append(f"{name} {ReliabilityTable.agreement(row)}")
        table, elsewhere = self._robustness("robustness", "")
        if table and len(others := table.nearby["map_r" if of == MAP else "time_course_r"].dropna()):
            correlations.append(others.median())
            clauses.append(f"{elsewhere}{'it' if clauses else name} agrees at {span_of(others)} with {table.choices}")
        if not clauses:
            if of != MAP or table is None or table.nearby.empty:
                return ""
            # Too few places have no pattern to speak of.
            return _effects(table.rows.iloc[0], table.nearby, elsewhere, table)
        if row is None and not self.analysis.networks:
            return f"{clauses[0]}, but whether it repeats in other people is not known"
        return _verdict(subject, correlations, clauses, row is not None and not row["predicted"])

    def _of_motion(self, finding: Finding) -> str:
        group = self.finished.group
        nuisance = next((each for each in group.analyses.values() if each.key == "nuisance" and each.outputs), None)
        if not finding.significant or nuisance is None or not self.analysis.measure:
            return ""
        if not shared_motion(group.table("stats", **nuisance.entities), self.alpha):
            return ""
        ending = {"synchrony": catalog.EPISODES, "surges": catalog.SURGES}.get(self.analysis.key)
        rows = self.finished.result.other(ending).table if ending and finding.rests_on == "time courses" else {}
        if "nuisance" in rows:
            marked = rows["nuisance"].fillna("").str.contains(DISPLACEMENT)
            strongest = ", the strongest among them" * bool(marked.iloc[0])
            return f"people move together during {marked.sum() or 'none'} of these {str(ending).lower()}{strongest}"
        return "people also move together, which can cause some of it"

    def _of_people(self, finding: Finding) -> str:
        if not finding.significant:
            clauses = [self._detectable(finding.term, finding.step), self._of_values()]
        else:
            variants = finding.term and self._of_variants(finding.term, finding.step)
            unchecked = "its robustness to the band, filter and cleaning was not checked"
            of_choices = [variants] if variants else [self._of_values(), unchecked]
            of_delay, only_a_delay = self._of_delay(finding.term, finding.step)
            clauses = [of_delay, *of_choices] if only_a_delay else [*of_choices, of_delay]
        return "; ".join(filter(None, clauses))

    def _overall(self, term: str) -> pd.Series | None:
        written = self.finished.result.other(catalog.DESIGN + catalog.OVERALL)
        return _row_of(written.table, term) if term and written.has_table else None

    def _detectable(self, term: str, step: float) -> str:
        row, sizes = self._overall(term), []
        if row is not None and pd.notna(row.get("detectable")) and not self.analysis.networks:
            sizes.append(f"{number(step * row['detectable'])} in the mean")
        if row is not None and pd.notna(row.get("detectable_in_place")):
            sizes.append(
                f"{number(step * row['detectable_in_place'])} in one {'network' if self.analysis.networks else 'place'}"
            )
        return (
            f"this sample had {POWER:.0%} power for an effect of {' or '.join(sizes)}, so a smaller one may be missed"
            * bool(sizes)
        )

    def _of_values(self) -> str:
        row = None if self.analysis.networks else self._reliability(PEOPLE)
        return "" if row is None else f"a person's value in one place repeats at r = {correlation(row['r'])}"

    def _of_variants(self, term: str, step: float) -> str:
        table, elsewhere = self._robustness("design robustness", catalog.DESIGN)
        if table is None or table.nearby.empty:
            return ""
        (usual, nearby), overall = table.of_term(term), self._overall(term)
        if self.analysis.networks or overall is None or not overall["p"] <= self.alpha:
            others = nearby["map_r"].dropna()
            pattern = f"{elsewhere}the pattern of effects agrees at {span_of(others)} with {table.choices}"
            return pattern if len(others) else _effects(usual, nearby, elsewhere, table, step)
        if not usual["p"] <= self.alpha:  # in regions that stand in for voxels, or by the parametric test
            return (
                f"{_effects(usual, nearby, elsewhere, table, step)}, though by a t test it is not "
                "significant as analysed"
            )
        holds = int(((nearby["effect"] * usual["effect"] > 0) & (nearby["p"] <= self.alpha)).sum())
        count = f"all {holds}" if holds == len(nearby) else f"{holds or 'none'} of the {len(nearby)}"
        passing = f"passes a t test in {count}" if len(nearby) > 1 else f"{'passes' if holds else 'fails'} a t test"
        return f"{_effects(usual, nearby, elsewhere, table, step)}, where it {passing}"

    def _of_delay(self, term: str, step: float) -> tuple[str, bool]:
        """Return the clause, and whether a delay may explain the whole effect."""
        found = self._written("lag design", catalog.DESIGN + catalog.OVERALL, catalog.LAG, anywhere=True)
        row = None if found is None or self.analysis.linked or not self.analysis.measure else _row_of(found.table, term)
        if row is None or not min(row["p"], row["synchrony_p"]) <= self.alpha:
            return "", False
        aligned = f"in the {found.where}, " if found and found.dense != self.finished.result.dense else ""
        aligned += after_alignment(row, step)
        if is_a_delay(row, self.alpha):
            return f"this may be only a haemodynamic delay: {aligned}", True
        also = "the term also goes with people's haemodynamic delay; " * bool(row["p"] <= self.alpha)
        return also + aligned, False


def _effects(usual: pd.Series, nearby: pd.DataFrame, elsewhere: str, table: RobustnessTable, step: float = 1) -> str:
    others = f"{range_of(step * nearby['effect'])} with {table.choices}"
    return f"{elsewhere}the mean effect is {number(step * usual['effect'])} as analysed, and {others}"


def _row_of(rows: pd.DataFrame, term: str) -> pd.Series | None:
    own = rows[is_text(rows["term"], term)]
    return own.iloc[0] if len(own) else None
