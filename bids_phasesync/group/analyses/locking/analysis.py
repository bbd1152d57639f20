"""Locking to a task across a group. Each run has its own reference, so no shared timing is needed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ....inference.description import sidecar_fields
from ....inference.driver import drive_effects
from ....inference.locking.lag_consistency import describe_lag_consistency, lag_consistency
from ....io import catalog
from ....io.names import Entities
from ....io.read.images import open_image
from ....io.records import AnalysisRecord, GroupRecord, RunRecord
from ....io.write.layouts import MapLayout, RegionLayout, Statistic, significance
from ....io.write.outputs import Outputs
from ....messages import log
from ....parallel import Chunks
from ....reports.locking import locking_section
from ....reports.page import Section
from ....reports.titles import condition_in_words
from ...assembly.features import FeatureSet
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, Finished, Tests

TILE = 512


@dataclass(frozen=True)
class Locking(Analysis):
    label: str = ""  # the condition's, in file names

    key = "locking"
    report_rank = 0

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        for label in group.first.locking_conditions.values() if len(group.members) > 1 else ():
            group.warn_of_origins("lags to the task")
            for atlas in [*group.atlases, *([None] if group.voxelwise else [])]:
                yield cls(group, FeatureSet(atlas), label=label)

    @property
    def desc(self) -> str:
        return catalog.LOCKING + self.label

    def write(self, phases: GroupPhases, out: Outputs) -> Tests:
        members, options, atlas = self.group.members, self.group.options, self.features.atlas
        layout: MapLayout | RegionLayout = phases.coverage.regions(atlas) if atlas else phases.mask
        if not len(layout):
            return None
        lags = phases.workspace.matrix((len(members), len(layout)), np.float32, TILE)
        sums, counts = {name: np.zeros(len(layout)) for name in ("eta", "plv")}, np.zeros(len(layout))
        for row, member in enumerate(members):
            has = phases.coverage.of_run(member, atlas, layout)
            lags[row : row + 1, :] = np.where(has, read_locking(member, "lag", self.entities, layout), np.nan)[None]
            counts += has
            for name, total in sums.items():
                total += np.where(has, read_locking(member, name, self.entities, layout), 0)
        means = {name: total / counts for name, total in sums.items()}

        analyse = partial(
            lag_consistency,
            n_permutations=options.n_permutations,
            seed=options.random_seed,
            people=self.group.people_of_runs,
        )
        chunks, memory = (
            Chunks(lags.tiles, lambda part: lags[:, part]),
            40 * (TILE + len(members)) * (1 + options.n_permutations),
        )
        phasors, tests, _ = drive_effects(analyse, chunks, options.n_permutations, phases.workspace.pool, memory)

        statistics = {
            "eta": Statistic(means["eta"], "Mean entropy index over runs"),
            "plv": Statistic(means["plv"], "Mean phase-locking value over runs"),
            "lag": Statistic(np.angle(phasors), "Circular mean of the runs' lags; positive is late", "rad"),
            "consistency": Statistic(np.abs(phasors), "Length of the mean phasor of the runs' lags"),
            **significance(tests, "the consistency of the lag"),
        }
        description = describe_lag_consistency(options.n_permutations)
        layout.statistics(out, statistics, sidecar_fields([description]))
        if tests:
            count = (tests.p_fwe <= options.alpha).sum()
            log.info("  %d of %d have a consistent lag (FWE %g)", count, len(layout), options.alpha)
        return [description]

    @classmethod
    def section(cls, finished: Finished) -> Section:
        return locking_section(finished.result, _condition(finished.analysis, finished.group), finished.alpha)

    @classmethod
    def subject(cls, finished: AnalysisRecord, group: GroupRecord) -> str:
        return f"locking to {condition_in_words(_condition(finished, group))}"


def _condition(finished: AnalysisRecord, group: GroupRecord) -> str:
    conditions = {catalog.LOCKING + label: condition for condition, label in group.locking_conditions.items()}
    return conditions[finished.entities["desc"]]


def read_locking(run: RunRecord, statistic: str, entities: Entities, layout: MapLayout | RegionLayout) -> NDArray:
    if isinstance(layout, MapLayout):
        return open_image(run.image("boldmap", stat=statistic, **entities)).flat()[layout.positions]
    return run.table("stats", **entities)[statistic].to_numpy(float)[layout.present]
