"""The effect of a design's term in words, in a unit that a reader can picture."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .findings import in_brackets, interval_text, number

_CODES = ("yes", "no", "true", "false")


@dataclass(frozen=True, eq=False)
class WrittenTerm:
    """An entry of a sidecar's `Terms`. `rows` are the design's people or pairs, as text, with their columns."""

    label: str
    about: Mapping[str, Any]
    rows: pd.DataFrame

    @classmethod
    def of(cls, label: str, about: Mapping[str, Any], rows: pd.DataFrame, sidecar: Mapping[str, Any]) -> "WrittenTerm":
        """`sidecar` is that of the `rows`."""
        renamed = sidecar.get("RenamedColumns", {})
        rows = rows.rename(columns=lambda column: str(column).removeprefix("'"))
        return cls(label, {**about, "InTable": [renamed.get(name, name) for name in about["Columns"]]}, rows)

    @classmethod
    def alone(cls, label: str, about: Mapping[str, Any]) -> "WrittenTerm":
        """For an analysis that writes no table of its people. A slope is then given per unit."""
        return cls.of(label, about, pd.DataFrame(), {})

    @property
    def of_pairs(self) -> bool:
        return bool(self.about["OfPairs"])

    @property
    def column(self) -> str:
        return str(self.about["Columns"][0])

    @property
    def columns_in_table(self) -> list[str]:
        return [self.label] if self.of_pairs else list(self.about["InTable"])

    @property
    def is_slope(self) -> bool:
        return len(self.about["Columns"]) == 1 and not self.about["OfGroups"][0]

    @property
    def is_pairwise(self) -> bool:
        """Whether it compares two of a term's three or more groups."""
        return self.label.endswith(f": {self.about['Effect']}")

    @property
    def repeated(self) -> bool:
        """Whether a person has several rows."""
        return not self.of_pairs and len(self.rows) > 0 and bool(self.rows["participant_id"].duplicated().any())

    def numbers(self, column: str) -> pd.Series:
        return pd.to_numeric(self.rows[column].str.removeprefix("'"), errors="coerce")

    @cached_property
    def step(self) -> float:
        """The change in a number that its slope is given for: the largest power of ten within half its range."""
        column = self.columns_in_table[0]
        extent = np.ptp(self.numbers(column).dropna()) if self.is_slope and column in self.rows else 0
        return 1.0 if extent == 0 or 1 <= extent < 20 else float(10 ** np.floor(np.log10(extent / 2)))

    @property
    def per_step(self) -> str:
        of = f"difference in {self.column}" if self.of_pairs else self.column
        if self.about.get("InYears") and self.step in (1, 10):
            return f"per {'year' if self.step == 1 else 'decade'} of {of}"
        return f"per unit of {of}" if self.step == 1 else f"per {self.step:g} units of {of}"

    @cached_property
    def _compared(self) -> tuple[str, str] | None:
        """The two things whose difference is the effect, each ready to follow "higher" or "than"."""
        if self.of_pairs:
            return (
                (f"between people with the same {self.column}", "between other people") if not self.is_slope else None
            )
        levels = self.about["Effect"].split(" - ")
        if len(self.about["Columns"]) > 1 or self.is_slope or len(levels) != 2:
            return None
        if self.rows.empty or any(
            len(level) < 3 or level[0].isdigit() or level.casefold() in _CODES for level in levels
        ):
            return f"for {self.column} {levels[0]}", f"for {self.column} {levels[1]}"
        values = self.rows[self.columns_in_table[0]]
        kind = "condition" if (values.groupby(self.rows["participant_id"]).nunique() > 1).any() else "group"
        return f"in the {levels[0]} {kind}", f"in the {levels[1]} {kind}"

    @property
    def effect_name(self) -> str:
        """What the effect is as the files give it, and so which way it points."""
        effect = self.about["Effect"]
        if self.of_pairs:
            return (
                f"change per unit of distance in {self.column}"
                if self.is_slope
                else f"same {self.column} minus different"
            )
        if effect.startswith("The largest difference"):
            return "largest effect" if len(self.about["Columns"]) > 1 else "largest difference"
        if len(self.about["Columns"]) > 1:
            return f"interaction ({effect.replace('Change per', 'change per')})"
        return (
            f"change per unit of {self.column}"
            if self.is_slope
            else effect.replace(" - ", " minus ")
            if self._compared
            else effect
        )

    def of_own(self, what: str) -> str:
        """Say what is tested of a value that each person has by themselves. A term of pairs tests their likeness."""
        return f"the similarity between people in {what}" if self.of_pairs else what

    def claim(self, what: str, sign: float | None = None) -> str:
        """Say how `what` went with the term, and given the sign of the effect, which way."""
        if self._compared and sign is not None:
            return f"{what} was {'higher' if sign > 0 else 'lower'} {self._compared[0]} than {self._compared[1]}"
        if self.of_pairs and self.is_slope and sign is not None:
            return f"{what} was {'higher' if sign > 0 else 'lower'} between people who differed more in {self.column}"
        if self.of_pairs:
            how = "how much people differed in" if self.is_slope else "having the same"
            return f"{what} depended on {how} {self.column}"
        if len(self.about["Columns"]) > 1:
            return f"{what} showed an interaction of {' and '.join(self.about['Columns'])}"
        if self.is_slope:
            return f"{what} {'changed' if sign is None else 'rose' if sign > 0 else 'fell'} with {self.column}"
        if self._compared:
            return f"{what} differed between {' and '.join(each.split(' ', 1)[1] for each in self._compared)}"
        return f"{what} differed by {self.column}"

    def sentence(
        self,
        what: str,
        estimate: Iterable[float],
        alpha: float,
        evidence: str,
        unit: str = "",
        scale: float = 1,
        like: float = 0,
    ) -> str:
        """Give the effect's direction and size, with its interval and the `evidence` in brackets.

        An effect with the sign of one that was just told, which it is `like`, does not say again what is compared.
        """
        effect, low, high = (scale * self.step * value for value in estimate)
        size, ends = number(abs(effect)) + unit, (low, high) if effect > 0 else (-high, -low)
        more, less = ("longer", "shorter") if unit == " s" and not self.of_pairs else ("higher", "lower")
        if self._compared and like * effect > 0:
            text = f"the difference was {size}"
        elif self._compared:
            text = f"{what} was {size} {more if effect > 0 else less} {self._compared[0]} than {self._compared[1]}"
        elif self.is_slope:
            text = f"{what} {'rose' if effect > 0 else 'fell'} by {size} {self.per_step}"
        else:
            text, ends = f"{what} had {self._other_effect} of {number(effect)}{unit}", (low, high)
        return text + in_brackets(interval_text(*ends, alpha), evidence)

    @property
    def _other_effect(self) -> str:
        """Name the effect of an interaction, or of three or more groups, without saying that there is one."""
        columns, effect = self.about["Columns"], self.about["Effect"].replace(" - ", " minus ")
        if len(columns) == 1:
            return (
                f"a largest difference by {self.column}"
                if effect.startswith("The largest")
                else f"a difference ({effect})"
            )
        numbers = [column for column, of_groups in zip(columns, self.about["OfGroups"], strict=True) if not of_groups]
        levels = "the largest" if effect.startswith("The largest") else effect * (len(numbers) < len(columns))
        detail = in_brackets(levels, f"per unit of {' and '.join(numbers)}" * bool(numbers))
        return f"an estimated interaction of {' and '.join(columns)}{detail}"

    def partial_r(self, value: str, others: Iterable["WrittenTerm"]) -> float | None:
        """Return the correlation of a column of values with this number, once the other terms are regressed out.

        None unless each person has one row, and all the terms are main effects.
        """
        rest = [other for other in others if not other.of_pairs and other.about["Columns"] != self.about["Columns"]]
        if not self.is_slope or self.of_pairs or self.repeated or any(len(o.about["Columns"]) > 1 for o in rest):
            return None
        columns = [pd.Series(1.0, self.rows.index)]
        for other in rest:
            name = other.columns_in_table[0]
            columns.append(self.numbers(name) if other.is_slope else pd.get_dummies(self.rows[name], dtype=float))
        pair = np.column_stack([self.numbers(value), self.numbers(self.columns_in_table[0])])
        known = np.isfinite(pair).all(axis=1)
        nuisance = np.column_stack(columns)[known]
        residuals = pair[known] - nuisance @ np.linalg.lstsq(nuisance, pair[known], rcond=None)[0]
        return float(np.corrcoef(residuals.T)[0, 1]) if residuals.std(axis=0).all() else None
