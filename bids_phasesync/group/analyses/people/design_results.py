"""Writing what a design found: for each feature, for their mean, and the values behind that mean."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....errors import PhaseSyncError
from ....inference.description import Description, sidecar_fields
from ....inference.people.design import DesignOutcome
from ....inference.people.formula import Factor
from ....inference.people.labels import labels_of
from ....inference.people.pair_terms import pair_regressor
from ....inference.people.power import POWER
from ....inference.people.terms import Estimates
from ....io import catalog, names
from ....io.read.metadata import read_json
from ....io.write.layouts import CONTRAST, Layout, RegionLayout, Statistic, enhanced_significance
from ....io.write.outputs import Outputs
from ....options import Options
from ...assembly.people_columns import participants_tables
from .design_table import DesignTable
from .estimate_tables import estimate_statistics

_TAKEN_LABELS = ("overall", "overallpeople", "overallpairs")


def file_labels(table: DesignTable) -> dict[str, str]:
    """Return each test's label in file names, such as SameFamily, GroupByAge or GroupBMinusA. Repeats get a number."""
    found: dict[str, str] = {}
    for term, test in zip(table.design.terms, table.design.tests, strict=True):
        words = (f"{factor.function * factor.of_pairs} {factor.column}" for factor in term)
        name = "By".join(map(_capitalised_words, words))
        for label in test.labels:
            compared = label.removeprefix(test.name).replace(" - ", " minus ")
            new = name + _capitalised_words(compared.removeprefix(":"))
            taken = (*_TAKEN_LABELS, *map(str.lower, found.values()))
            found[label] = next(
                each for each in chain([new], (f"{new}{n}" for n in count(2))) if each.lower() not in taken
            )
    return found


def about_design(table: DesignTable, tests: Sequence[Description], options: Options) -> dict[str, Any]:
    """Return what a sidecar says of a design, given the test of each term."""
    design, labels = table.design, file_labels(table)
    terms = {
        label: {
            "Effect": meaning,
            "Label": labels[label],
            "Columns": [factor.column for factor in term],
            "OfPairs": term[0].of_pairs,
            "OfGroups": [factor.function == "same" or design.is_grouping(factor) for factor in term],
            **(
                {"InYears": True} if [factor.column for factor in term] == ["age"] and _in_years(table, options) else {}
            ),
            **sidecar_fields([description]),
        }
        for term, test, description in zip(design.terms, design.tests, tests, strict=True)
        for label, meaning in zip(test.labels, test.meanings, strict=True)
    }
    return {
        "Design": options.design,
        "Blocks": options.blocks,
        "People": list(dict.fromkeys(f"sub-{row.subject}" for row in table.rows)),
        "Terms": terms,
        "TwoSided": True,
    }


def _in_years(table: DesignTable, options: Options) -> bool:
    """BIDS gives age in years, unless a sidecar says otherwise. Any other table may give it in anything."""
    if options.files or options.participants_file:
        return False
    datasets = dict.fromkeys(each.path.parent for each in participants_tables(table.sources[0].dataset, options))
    for path in (folder / name for folder in datasets for name in ("participants.json", "sessions.json")):
        with suppress(PhaseSyncError, OSError, AttributeError):
            if not str(read_json(path).get("age", {}).get("Units", "y")).lower().startswith("y"):
                return False
    return True


def _free_name(column: str, taken: list[str]) -> str:
    """Rename a column of the design whose name the tested values have."""
    return _free_name(f"{column}_in_design", taken) if column in taken else column


def _capitalised_words(text: str) -> str:
    labels = [names.label(word) for word in text.replace("_", " ").split()]
    return "".join(label[0].upper() + label[1:] for label in labels)[:60]


@dataclass(frozen=True)
class DesignWriter:
    table: DesignTable
    outcome: DesignOutcome
    value: str  # what a person's value is
    options: Options
    measure: str = ""  # the group measure that it is of, if any

    @property
    def tests(self) -> list[Description]:
        """The test of each term."""
        return self.table.design.descriptions(self.value, self.measure)

    @property
    def contrasts(self) -> list[str]:
        """What the effect of each test is, in their order."""
        return [meaning for test in self.table.design.tests for meaning in test.meanings]

    @property
    def about(self) -> dict[str, Any]:
        value = f"A person's {self.value}. People are compared within the design, and within a condition."
        return about_design(self.table, self.tests, self.options) | {"Value": value}

    def statistics(self, found: Estimates, meaning: str = "As Terms says for each") -> dict[str, Statistic]:
        some_lack = bool((found.n < self.table.design.rows.person.max() + 1).any())
        return estimate_statistics(found, meaning, self.options.alpha, some_lack)

    def write(self, layout: Layout, out: Outputs) -> None:
        about = self.about
        if isinstance(layout, RegionLayout):
            parts = {label: self.statistics(found) for label, found in self.outcome.features.items()}
            layout.stacked(out, "term", parts, about, contrasts=self.contrasts, file_labels=file_labels(self.table))
        for label, term in () if isinstance(layout, RegionLayout) else about["Terms"].items():
            statistics = self.statistics(self.outcome.features[label], term["Effect"])
            enhanced = Description.from_json(term["Tests"][0]).enhanced()
            statistics |= enhanced_significance(self.outcome.p_tfce.get(label), "the effect", enhanced)
            layout.statistics(
                out.suffixed(term["Label"]), statistics, {**about, "Term": label, "Contrast": term["Effect"]}
            )
        self._write_overall(out.suffixed(catalog.OVERALL))
        detail = ", as a mean over all voxels, regions or links"
        self.write_rows(out.suffixed(catalog.OVERALL_PEOPLE), {"mean_value": self.outcome.mean.rows[0]}, detail)
        if self.outcome.mean.pairs is not None:
            self._write_pairs(self.outcome.mean.pairs[0], out.suffixed(catalog.OVERALL_PAIRS))

    def write_few(self, layout: Layout, out: Outputs) -> None:
        """Write a few values of different kinds, whose mean would mean nothing."""
        assert isinstance(layout, RegionLayout)
        parts = {label: self.statistics(found) for label, found in self.outcome.features.items()}
        layout.stacked(out, "term", parts, self.about, first_column="measure", contrasts=self.contrasts)

    def overall_table(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the columns of the tests of the mean, or of each of several means in turn, and their sidecar."""
        rows = [self.statistics(found) for found in self.outcome.overall.values()]
        n_means = len(self.outcome.mean.rows)
        columns: dict[str, Any] = {"term": np.repeat(np.array(list(self.outcome.overall), object), n_means)}
        for name in dict.fromkeys(name for row in rows for name in row):
            found = (row[name].values if name in row else None for row in rows)
            columns[name] = np.concatenate([np.full(n_means, np.nan) if each is None else each for each in found])
        return columns, self.about | {name: statistic.about for name, statistic in rows[0].items()}

    def _write_overall(self, out: Outputs) -> None:
        columns, about = self.overall_table()
        about = {"Description": "The design's tests of the mean over all voxels, regions or links", **about}
        if means := self._means_of_pairs():
            for index, name in enumerate(("same", "different")):
                columns[name] = [means[term][index] if term in means else np.nan for term in columns["term"]]
                about[name] = {"Description": f"The plain mean of the pairs whose values of the column are {name}"}
        columns["contrast"], about["contrast"] = self.contrasts, CONTRAST
        columns["detectable"] = [sizes[0] for sizes in self.outcome.overall_detectable(self.table.design).values()]
        columns["detectable_in_place"] = [
            pd.Series(sizes).median() if self.options.n_permutations else np.nan
            for sizes in self.outcome.detectable(self.table.design).values()
        ]
        smallest = f"The smallest effect that {POWER:.0%} of studies like this one would find"
        about["detectable"] = {"Description": f"{smallest} in this mean"}
        about["detectable_in_place"] = {"Description": f"{smallest} in the median place, by the family-wise test"}
        out.table("stats", columns, about)

    @property
    def _pair_factors(self) -> list[Factor]:
        return [term[0] for term in self.table.design.terms if term[0].of_pairs]

    @property
    def _first_rows(self) -> NDArray:
        return np.unique(self.table.design.rows.person, return_index=True)[1]

    def _pair_regressor(self, factor: Factor) -> NDArray:
        people = self.table.design.table.iloc[self._first_rows]
        return pair_regressor(factor, people)[np.triu_indices(len(people), 1)]

    def _means_of_pairs(self) -> dict[str, list[float]]:
        if self.outcome.mean.pairs is None:
            return {}
        values = self.outcome.mean.pairs[0][np.triu_indices(len(self._first_rows), 1)]
        return {
            str(factor): [float(np.nanmean(values[self._pair_regressor(factor) == same])) for same in (1, 0)]
            for factor in self._pair_factors
            if factor.function == "same"
        }

    def write_rows(self, out: Outputs, values: Mapping[str, NDArray], detail: str = "") -> None:
        """Write the design's rows, with columns of the values that were tested."""
        table = self.table.design.table
        columns: dict[str, Any] = {"participant_id": [f"sub-{row.subject}" for row in self.table.rows]}
        renamed = {name: _free_name(name, [*table, *values]) for name in table if name in values}
        columns |= {renamed.get(name, name): labels_of(table[name]) for name in table}
        about = {
            "Description": f"Each person's {self.value}{detail}",
            **({"RenamedColumns": renamed} if renamed else {}),
        }
        out.table("stats", {**columns, **values}, about)

    def _write_pairs(self, values: NDArray, out: Outputs) -> None:
        subjects = np.array([f"sub-{self.table.rows[row].subject}" for row in self._first_rows])
        first, second = np.triu_indices(len(subjects), 1)
        columns = {
            "participant_id": subjects[first],
            "other": subjects[second],
            **{str(factor): self._pair_regressor(factor) for factor in self._pair_factors},
            "mean_value": values[first, second],
        }
        description = (
            "Each pair's synchrony, or for a value that people have by themselves its negated difference, as a mean "
            "over all voxels, regions or links"
        )
        out.table("stats", columns, {"Description": description})
