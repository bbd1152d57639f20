"""Whether the stored results of a folder still hold, by the rule that its reports follow."""

from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path

from ..errors import PhaseSyncError
from ..group.reruns.corrections import corrected_fault
from ..group.reruns.current import doubts_about_runs, fault_of, without_outdated
from ..group.reruns.doubts import Doubt, doubts_about
from ..io.read.datasets import Dataset, source_of
from ..io.read.input_folder import open_input
from ..io.records import GroupRecord, Record, RunRecord, finished_runs
from ..options import Options


class Standing:
    """Where the input is gone, the tables cannot be compared, and what the last job found counts."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._fault, self._doubts = cache(self._find_fault), cache(self._find_doubts)

    @cached_property
    def dataset(self) -> Dataset | None:
        with suppress(PhaseSyncError, OSError):
            if source := source_of(self._root):
                return open_input(Options(source, self._root, "group"))
        return None

    def of(self, record: Record, path: str) -> str:
        """Say why one of a record's files is or may be outdated; nothing if it holds."""
        if (fault := self._fault(record)) or not isinstance(record, GroupRecord):
            return fault
        doubts = self._doubts(record)
        return next((doubts[name].about(name) for name in doubts if path in record.analyses[name].outputs), "")

    def current(self, group: GroupRecord) -> GroupRecord | None:
        return None if self._fault(group) else without_outdated(group, self._doubts(group))

    def _find_fault(self, record: Record) -> str:
        if isinstance(record, GroupRecord):
            return fault_of(record, record.members()) or ""
        assert isinstance(record, RunRecord)
        if record.skipped:
            return "A later job left this run out."
        if change := self.dataset and record.relisted(self.dataset):
            return f"{change}."
        if changed := self.dataset and record.changed_sources(self.dataset.root):
            return f"{changed[0]} has changed since the participant level read it."
        return "" if record.up_to_date else "An earlier release made it, and later corrections may change it."

    def _find_doubts(self, group: GroupRecord) -> dict[str, Doubt]:
        if self.dataset:
            doubts = doubts_about(group, group.analyses, self.dataset, Options(self.dataset.root, self._root, "group"))
            finished = finished_runs(self._root)
            of_runs = next(map(Doubt, doubts_about_runs(group, group.members(), finished, self.dataset)), None)
            return (dict.fromkeys(group.analyses, of_runs) if of_runs else {}) | doubts
        marked = {name: Doubt(each.outdated) for name, each in group.analyses.items() if each.outdated}
        faults = {name: corrected_fault(each, group) for name, each in group.analyses.items()}
        return marked | {name: Doubt(fault, of_release=True) for name, fault in faults.items() if fault}
