"""Each run against the rest of its group."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ....io import catalog
from ....io.read.atlases import SEEDS
from ....io.write.outputs import Outputs
from ....measures.subjects import MAX_LAG_SECONDS, SubjectSynchrony, lag_sums, subject_synchrony
from ...assembly.features import Features, feature_sets
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, PhaseAnalysis

SUBJECT_FEATURES = 4000


class Subjects(PhaseAnalysis):
    key = "subjects"
    kind = "table"
    announced = names_places = False

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if group.timeline and group.options.has_measures:
            places = feature_sets(group, "ips")
            yield from (cls(group, where) for where in places if where.atlas != SEEDS and not where.networks)

    @property
    def desc(self) -> str:
        return catalog.SUBJECTS

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> None:
        count, sums = _sampled_lag_sums(features, phases)
        if not count:
            self.group.warnings.add(f"No table of subjects for {self._where}: everyone would need some in common.")
            return
        by_run = [subject_synchrony(part, count, phases.timeline.tr) for part in sums]
        found = SubjectSynchrony(
            np.concatenate([each.synchrony for each in by_run]),
            np.concatenate([each.lag for each in by_run]),
            np.concatenate([each.at_lag for each in by_run]),
            [flag for each in by_run for flag in each.flags],
        )
        self._warn_of_outliers(found)
        _write_table(found, count, self.group, out)

    @property
    def _where(self) -> str:
        return self.features.atlas or "voxels"

    def _warn_of_outliers(self, found: SubjectSynchrony) -> None:
        labels = [member.name for member in self.group.members] if self.group.parts else self.group.labels
        for label, flag, value, lag in zip(labels, found.flags, found.synchrony, found.lag, strict=True):
            if flag == "low":
                usual = np.nanmedian(found.synchrony)
                how = f"has low synchrony with the others' mean phase ({value:.2f}; the median is {usual:.2f})"
                cause = "asleep, moving or misregistered"
            elif flag:
                how, cause = f"is {abs(lag):g} s {flag}", "a stimulus that began at another time; see --align-event"
            else:
                continue
            self.group.warnings.add(f"Outlier in {self._where}: {label} {how}. Possible cause: {cause}.")


def _sampled_lag_sums(features: Features, phases: GroupPhases) -> tuple[int, list[NDArray]]:
    """Return the size of an even sample of the features that all have, and its `lag_sums` in each joined run."""
    sample = features.even_sample(SUBJECT_FEATURES)
    lengths = phases.timeline.segments or [phases.timeline.n_valid]
    nothing = [np.zeros((len(phases.group.tracks), 2 * n - 1)) for n in lengths]

    def compute(part: slice) -> tuple[int, list[NDArray]]:
        chunk = sample.read(part)
        chunk = chunk if chunk.present is None else chunk.nodes(np.flatnonzero(chunk.present.all(axis=1)))
        return len(chunk), [
            sum((lag_sums(nodes.phasors()) for _, (nodes,) in run.batches(8)), start)
            for run, start in zip(chunk.by_segment(), nothing, strict=True)
        ]

    count, sums = 0, nothing
    for more, added in phases.workspace.pool.each(compute, sample.parts, 5e7 + 200 * sum(each.nbytes for each in sums)):
        count, sums = count + more, list(map(np.add, sums, added))
    return count, sums


def _write_table(found: SubjectSynchrony, count: int, group: Group, out: Outputs) -> None:
    columns: dict[str, Iterable] = {
        "participant_id": [f"sub-{member.subject}" for member in group.members],
        "synchrony": found.synchrony,
        "best_lag": found.lag,
        "synchrony_at_best_lag": found.at_lag,
        "outlier": [flag or "no" for flag in found.flags],
        "run": [member.name for member in group.members],
    }
    about = {
        "Description": "Each run against the rest of its group",
        "synchrony": {"Description": "Mean cosine between the run's phase and the others' mean phase"},
        "best_lag": {
            "Description": f"The lag up to {MAX_LAG_SECONDS:g} s that maximises it; positive is late. n/a if none "
            "beats chance.",
            "Units": "s",
        },
        "outlier": {
            "Levels": {
                "no": "Not flagged",
                "low": "Far below the group",
                "late": "Lags the group",
                "early": "Leads the group",
            }
        },
        "NumberOfFeatures": count,
    }
    out.table("stats", columns, about)
