"""When synchrony rises above its usual level."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from ....inference.description import sidecar_fields
from ....inference.repeated_runs import People
from ....inference.surges import FEWEST_PEOPLE, REGIONS_IN_CHUNK, TOO_SHORT, Rhythm, SurgeTest, run_surge_test
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.outputs import Outputs
from ....messages import log
from ....reports.page import Section
from ...assembly.events import shared_events
from ...assembly.features import Features, measures_asked
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, Finished, PhaseAnalysis, Tests
from ..people.population import blocks_of_tracks, fingerprint_of_blocks
from ..stretch_tables import HAEMODYNAMIC_DELAY, StretchTable, events_digest
from .surge_report import surges_section


@dataclass(frozen=True)
class Surges(PhaseAnalysis):
    blocks: People | None = None  # of the tracks

    key = kind = "surges"
    supports_tfce = True  # voxels have surges only with --clusters

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if not (group.timeline and group.options.n_permutations and len(group.people) >= FEWEST_PEOPLE):
            return
        for measure, features in measures_asked(group):
            if measure == "ips" and (features.atlas or group.options.clusters):
                blocks = blocks_of_tracks(group)
                if len(blocks or group.people) >= FEWEST_PEOPLE:
                    yield cls(group, features, measure, blocks)
                else:
                    group.warnings.add(f"Surges are not tested, since they need {FEWEST_PEOPLE} or more blocks.")

    def depends_on(self) -> Fingerprint:
        of_blocks = fingerprint_of_blocks(self.group, self.blocks)
        return replace(of_blocks, inputs={**of_blocks.inputs, "events": events_digest(shared_events(self.group))})

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> Tests:
        options, layout, out = self.group.options, features.layout, out.suffixed(catalog.SURGES)
        segments, neighbourhood = self.timeline.segments or (self.timeline.n_valid,), phases.neighbourhood(layout)
        rhythm = Rhythm.of(features.chunks, segments)
        if rhythm.too_short:
            self.group.warnings.add(f"Surges are not tested, since {TOO_SHORT}.")
            return None
        test = SurgeTest(
            self.blocks or self.group.people, segments, rhythm, options.n_permutations, options.random_seed,
            in_space=neighbourhood is not None, in_blocks=self.blocks is not None,
        )  # fmt: skip
        chunks = features.chunks.divided(REGIONS_IN_CHUNK) if self.features.atlas else features.chunks
        allocate = partial(phases.workspace.matrix, tile=chunks.size)
        surges = run_surge_test(test, chunks, phases.workspace.pool, allocate, out.entities["desc"], neighbourhood)

        passing, found = surges.found(options.alpha)
        table = StretchTable(layout, self.timeline, [phases], shared_events(self.group), HAEMODYNAMIC_DELAY)
        columns, described = table.columns(found, {"peak": found["peak"], "usual": found["usual"]})
        out = out.using({"Measure": self.measure, "Alpha": options.alpha, **sidecar_fields([test.description])})
        about = {
            "Description": "Surges that pass family-wise Alpha as a whole. No single frame or place of one need do so.",
            "Threshold": test.threshold,
            "ThresholdScale": "Standard deviations of the null above the place's own time mean",
            "NumberOfPeople": len(test.units),
            "peak": {"Description": "The highest IPS in the surge"},
            "usual": {"Description": "The time mean of IPS in the place of the peak; of joined runs, in that run"},
            "mass": {"Description": "Summed excess over the Threshold"},
            "pfwe": {"Description": "Share of the null's draws whose heaviest surge, anywhere, is at least as heavy"},
        }
        out.table("stats", columns, about | described)
        table.write_numbers(passing, "surge", out)
        log.info("  %d surges (FWE %g)", len(found), options.alpha)
        return [test.description]

    @classmethod
    def section(cls, finished: Finished) -> Section:
        return surges_section(finished)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        yield "To find when synchrony rose above its usual level, we tested surges."
