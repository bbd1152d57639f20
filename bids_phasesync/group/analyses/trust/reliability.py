"""How well a measure's map, its time courses and people's values repeat, against the number of people."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....inference.reliability.split_half import (
    MAP,
    NETWORK_TIME_COURSE,
    PEOPLE,
    TIME_COURSE,
    can_be_split,
    split_half_reliability,
)
from ....inference.reliability.splits import SMALLEST_GROUP, SPLITS_PER_SIZE
from ....inference.repeated_runs import People
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.networks import Networks
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.layouts import RegionLayout
from ....io.write.outputs import Outputs
from ....measures.group import GROUP_MEASURES
from ....reports.page import Section
from ...assembly.features import Features, measures_asked
from ...assembly.phases import GroupPhases
from ...assembly.places import networks_of
from ...group import Group
from ..base import Analysis, Finished, PhaseAnalysis
from ..people.population import blocks_of_tracks, fingerprint_of_blocks
from .reliability_report import reliability_section
from .sampling import about_sample, sample_of

_KINDS = {
    MAP: "The values over the whole run, correlated over places between two disjoint groups of n people",
    TIME_COURSE: "The median place's series, correlated over time between two such groups",
    NETWORK_TIME_COURSE: "The same for the median network",
    PEOPLE: "The median place's values of people, each taken with n - 1 others, between their Occasions",
}


@dataclass(frozen=True)
class Reliability(PhaseAnalysis):
    blocks: People | None = None  # of the tracks

    key = kind = "reliability"
    report_rank = 2
    announced = names_places = False

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if group.timeline and group.options.has_measures and len(set(group.subjects)) >= 2 * SMALLEST_GROUP:
            blocks = blocks_of_tracks(group)
            planned = (cls(group, where, name, blocks) for name, where in measures_asked(group) if not where.networks)
            yield from (each for each in planned if can_be_split(each._block_of_people))

    @property
    def _block_of_people(self) -> NDArray:
        people = self.group.people
        return np.array((self.blocks or people).of_run)[people.first_runs]

    @property
    def _networks(self) -> Networks | None:
        atlas = self.features.atlas
        return networks_of(self.group, atlas) if atlas and not self.features.linked else None

    def depends_on(self) -> Fingerprint:
        own = fingerprint_of_blocks(self.group, self.blocks)
        own = replace(own, settings=self.window_setting | own.settings)
        return replace(own, inputs={**own.inputs, "members": networks.digest}) if (networks := self._networks) else own

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> None:
        options, network_of = self.group.options, np.full(len(features.layout), -1)
        if networks := self._networks:
            assert isinstance(features.layout, RegionLayout)
            for number, regions in enumerate(networks.members):
                network_of[np.isin(np.flatnonzero(features.layout.present), regions)] = number
        found = split_half_reliability(
            GROUP_MEASURES[self.measure], sample_of(features, self.features), self.group.people, self._block_of_people,
            network_of, phases.workspace.pool, window=options.window, seed=options.random_seed, alpha=options.alpha,
        )  # fmt: skip
        if not found.n_features:
            self.group.warnings.add(f"No {self.name}: everyone would need some voxels, regions or links in common.")
            return
        interval = f"end of its {100 * (1 - options.alpha):g}% interval, for other samples of people"
        about: dict[str, Any] = {
            "Description": "How well the results repeat, against the number of people",
            "of": {"Levels": _KINDS},
            "n": {"Description": "The people in each group"},
            "r": {"Description": f"The correlation; between groups, its mean over {SPLITS_PER_SIZE} random splits"},
            "low": {"Description": f"Lower {interval}"},
            "high": {"Description": f"Upper {interval}"},
            "predicted": {"Description": "1 where n is beyond half the sample, and r is from a fitted curve"},
            **about_sample(found.n_features, features),
        }
        if found.occasions and found.overall is not None:
            about["Occasions"] = "first two runs" if found.occasions.are_runs else "halves of the run"
            about["PeopleOverall"] = found.overall[["r", "low", "high"]].round(6).to_dict()
        columns = {name: column.to_numpy() for name, column in found.table.items()}
        out.suffixed(catalog.RELIABILITY).table("stats", columns, about)

    @classmethod
    def section(cls, finished: Finished) -> Section:
        return reliability_section(finished)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        blocks = ", keeping blocks together" * any("blocks" in each.settings for each in finished)
        yield (
            "Reliability was the correlation between the results of two disjoint groups of n people, averaged over "
            f"{SPLITS_PER_SIZE} random splits{blocks}."
        )
        tables = (group.table("stats", **_entities(each)) for each in finished)
        if any(table["predicted"].any() for table in tables):
            yield "For groups beyond half the sample, it was predicted from a fit of 1/r - 1 = a/n + b/n\u00b2."


def _entities(analysis: AnalysisRecord) -> dict[str, str]:
    return {**analysis.entities, "desc": analysis.entities["desc"] + catalog.RELIABILITY}
