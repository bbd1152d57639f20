"""Whether the results of regions and networks hold under other choices of band, filter and cleaning."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....inference.driver import drive_anywhere
from ....inference.people.design import run_design
from ....inference.people.values import person_values
from ....inference.reliability.split_half import FEWEST_IN_MAP, median_of
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.outputs import Outputs
from ....measures.correlation import pearson
from ....measures.group import GROUP_MEASURES
from ....reports.methods import joined
from ....reports.page import Section
from ...assembly.features import Features, FeatureSet, measures_asked
from ...assembly.phases import GroupPhases, features_of_conditions
from ...assembly.refiltered import NEEDS_CLEANED, has_cleaned, refiltered
from ...group import Group
from ..base import Analysis, Finished, PhaseAnalysis
from ..people.design_table import DesignTable, design_of
from .robustness_report import design_robustness_section, robustness_section
from .sampling import about_sample, sample_of
from .variants import AS_ANALYSED, Variants, variants_of


def _checkable(group: Group) -> Iterator[tuple[str, FeatureSet]]:
    for measure, features in measures_asked(group):
        if features.atlas and has_cleaned(group, features.atlas):
            yield measure, features
        elif features.atlas:
            group.warnings.add(f"Robustness is not checked, since that needs {NEEDS_CLEANED}")


def _map_r(usual: NDArray, other: NDArray) -> float:
    known = np.isfinite(usual) & np.isfinite(other)
    return float(pearson(usual[known], other[known])) if known.sum() >= FEWEST_IN_MAP else np.nan


class Robustness(PhaseAnalysis):
    key = kind = "robustness"
    report_rank = 2
    announced = names_places = False

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        return (cls(group, features, measure) for measure, features in _checkable(group))

    def depends_on(self) -> Fingerprint:
        return Fingerprint(self.window_setting)

    @cached_property
    def variants(self) -> Variants:
        return variants_of(self.group, str(self.features.atlas), self.group.options.window * self.needs_envelope)

    def under_variants(self, phases: GroupPhases) -> dict[str, GroupPhases]:
        """Return the phases as analysed, and then under each variant."""
        return {AS_ANALYSED: phases} | {
            each.name: refiltered(phases, each.filtering) for each in self.variants.possible
        }

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> None:
        found = {name: self._recomputed(each) for name, each in self.under_variants(phases).items()}
        usual = found[AS_ANALYSED][0]
        columns: dict[str, Any] = {
            "variant": list(found),
            "map_r": [_map_r(usual.mean().to_numpy(), own.mean().to_numpy()) for own, _ in found.values()],
            "time_course_r": [
                median_of(pearson(usual.loc[own.index].to_numpy().T, own.to_numpy().T))[0] for own, _ in found.values()
            ],
            "effect": [effect for _, effect in found.values()],
        }
        about = {
            "Description": "The results under other choices of band, filter and cleaning",
            "map_r": {"Description": "The time means, correlated over places with those as analysed"},
            "time_course_r": {"Description": "The median place's series, correlated over time with that as analysed"},
            "effect": {
                "Description": f"Mean over people and places of the {GROUP_MEASURES[self.measure].person_title}"
            },
            **self.variants.about(),
            **about_sample(usual.shape[1], features),
        }
        out.suffixed(catalog.ROBUSTNESS).table("stats", columns, about)

    def _recomputed(self, phases: GroupPhases) -> tuple[pd.DataFrame, float]:
        """Return the (frames, features) series, indexed by frame, and the mean of the people's values."""
        features = phases.features(self.features, self.needs_envelope)
        assert features is not None
        sample, pool, memory = sample_of(features, self.features), phases.workspace.pool, self.series_memory(features)
        series = np.hstack([each for _, each in drive_anywhere(self.series_of, sample, pool, memory)])
        values_of = partial(person_values, GROUP_MEASURES[self.measure], people=self.group.people)
        values = np.vstack([each for _, each in drive_anywhere(values_of, sample, pool, 1.5e8)])
        timeline = phases.timeline.windowed(self.group.options.window) if self.needs_envelope else phases.timeline
        return pd.DataFrame(series, timeline.frames, dtype=float), float(pd.DataFrame(values).mean(axis=1).mean())

    @classmethod
    def section(cls, finished: Finished) -> Section:
        return robustness_section(finished)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        if names := _variants_run(finished, group, catalog.ROBUSTNESS):
            yield f"To check their robustness, the results of regions were computed again with {joined(names)}."


@dataclass(frozen=True, kw_only=True)
class DesignRobustness(Robustness):
    table: DesignTable

    key = kind = "design robustness"
    spans_conditions = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if table := design_of(group):
            yield from (cls(group, features, measure, table=table) for measure, features in _checkable(group))

    def depends_on(self) -> Fingerprint:
        own = self.table.fingerprint(self.group.options)
        return replace(own, settings=self.window_setting | own.settings)

    def write(self, phases: GroupPhases, out: Outputs) -> None:
        design, values_of, outcomes = self.table.design.without_permutations, self.table.values_of(self.measure), {}
        for name, each in self.under_variants(phases).items():
            sources = features_of_conditions(each, self.features, self.needs_envelope)
            if sources is None:
                return
            samples = [sample_of(source, self.features) for source in sources]
            outcomes[name] = run_design(design, values_of, self.table.chunks(samples), phases.workspace.pool)
        usual = outcomes[AS_ANALYSED].features
        rows = pd.DataFrame(
            {
                "term": term,
                "variant": name,
                **{column: getattr(outcome.overall[term], column)[0] for column in ("effect", "low", "high", "p")},
                "map_r": _map_r(usual[term].effect, outcome.features[term].effect),
            }
            for term in usual
            for name, outcome in outcomes.items()
        )
        interval = f"end of its {100 * (1 - design.alpha):g}% confidence interval"
        assert sources is not None
        about: dict[str, Any] = {
            "Description": "The design's terms under other choices of band, filter and cleaning",
            "effect": {"Description": "The term's effect on the mean over all places"},
            "low": {"Description": f"Lower {interval}"},
            "high": {"Description": f"Upper {interval}"},
            "p": {"Description": "Its p from Student's t distribution, without permutations or correction"},
            "map_r": {"Description": "The term's effects, correlated over places with those as analysed"},
            **self.variants.about(),
            **about_sample(len(samples[0].indices), sources[0]),
        }
        out.suffixed(catalog.DESIGN + catalog.ROBUSTNESS).table("stats", dict(rows.items()), about)

    @classmethod
    def section(cls, finished: Finished) -> Section:
        return design_robustness_section(finished)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        if names := _variants_run(finished, group, catalog.DESIGN + catalog.ROBUSTNESS):
            yield f"The design's effects in regions were estimated again with {joined(names)}."


def _variants_run(finished: Sequence[AnalysisRecord], group: GroupRecord, ending: str) -> list[str]:
    tables = (group.table("stats", **each.entities | {"desc": each.entities["desc"] + ending}) for each in finished)
    names = dict.fromkeys(name for table in tables for name in table["variant"] if name != AS_ANALYSED)
    bands = [name.removesuffix(" Hz") for name in names if name.endswith(" Hz")]
    words = {
        "fir filter": "a Parks-McClellan filter",
        "butterworth filter": "a Butterworth filter",
        "global signal removed": "the mean of all regions regressed out",
    }
    in_bands = [f"the band{'s' * (len(bands) > 1)} {joined(bands)} Hz"] if bands else []
    return in_bands + [text for name, text in words.items() if name in names]
