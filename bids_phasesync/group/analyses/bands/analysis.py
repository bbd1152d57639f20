"""The population test and designs in each of --bands and in all together, with one correction."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ....inference.description import Description, sidecar_fields
from ....inference.driver import drive_anywhere
from ....inference.people.bands import band_chunks, by_band, over_bands
from ....inference.people.design import run_design
from ....inference.people.engine import estimates_of, run_terms
from ....inference.people.population import FEWEST_PEOPLE, POPULATION, PopulationMean
from ....inference.people.terms import Estimates
from ....inference.repeated_runs import People
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.layouts import CONTRAST, RegionLayout
from ....io.write.outputs import Outputs
from ....measures.group import GROUP_MEASURES
from ....messages import log
from ....reports.methods import joined
from ....reports.page import Section
from ....signal.bands import bands_between
from ...assembly.features import Features
from ...assembly.phases import GroupPhases, features_of_conditions
from ...assembly.refiltered import refiltered
from ...group import Group
from ..base import Analysis, Finished, PhaseAnalysis, Tests
from ..people.design_results import DesignWriter, file_labels
from ..people.design_table import DesignTable, design_of
from ..people.estimate_tables import estimate_statistics
from ..people.population import blocks_of_tracks, fingerprint_of_blocks
from ..trust.sampling import sample_of
from .plan import asked_in_bands, edges_of, filterings_of, labels_of
from .report import bands_design_section, bands_section

_BAND = {"Description": "The band in Hz. In the rows 'all', a person's value is their mean over the bands."}
_COUNT = {"Description": "How many single places pass the family-wise test over bands and places"}


class _InBands(PhaseAnalysis):
    tested: ClassVar[str]  # starts the sentence of the methods text
    report_rank = 0

    def with_bands(self, own: Fingerprint) -> Fingerprint:
        return replace(own, settings={"bands": edges_of(self.group), **self.window_setting, **own.settings})

    def in_bands(self, phases: GroupPhases) -> list[GroupPhases]:
        return [refiltered(phases, filtering) for filtering in filterings_of(self.group)]

    def by_band(self, estimates: Estimates) -> dict[str, Estimates]:
        labels = labels_of(self.group)
        return dict(zip(labels, by_band(estimates, len(labels) - 1), strict=True))

    def counts(self, label: str, estimates: Estimates) -> list[float]:
        """Count and log the places that pass in each band."""
        alpha, found = self.group.options.alpha, self.by_band(estimates)
        if np.isnan(estimates.p_fwe).all():
            return [np.nan] * len(found)
        counts = {band: int((each.p_fwe <= alpha).sum()) for band, each in found.items()}
        log.info("  %s: %s (FWE %g)", label, ", ".join(f"{count} in {band}" for band, count in counts.items()), alpha)
        return list(counts.values())

    @staticmethod
    def as_one_family(test: Description) -> Description:
        together = "All bands had the same draws, and were corrected together with the places." * bool(test.n_draws)
        return replace(test, details=f"{test.details} {together}".strip())

    @classmethod
    def subject(cls, finished: AnalysisRecord, group: GroupRecord) -> str:
        return f"{super().subject(finished, group)} in the bands"

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        for edges in dict.fromkeys(tuple(each.settings["bands"]) for each in finished):
            yield (
                f"{cls.tested} in each of the bands {joined(list(map(str, bands_between(edges))))} Hz, and in each "
                "person's mean over those."
            )


@dataclass(frozen=True)
class BandsPopulation(_InBands):
    blocks: People | None = None  # of the tracks

    key = kind = "bands"
    tested = "Synchrony was also tested in the population"

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        asked = list(asked_in_bands(group))
        if asked and len(set(group.subjects)) < FEWEST_PEOPLE:
            group.warnings.add(f"The bands are not analysed, since that needs {FEWEST_PEOPLE} or more people.")
        elif asked:
            blocks = blocks_of_tracks(group)
            yield from (cls(group, features, measure, blocks) for measure, features in asked)

    def depends_on(self) -> Fingerprint:
        return self.with_bands(fingerprint_of_blocks(self.group, self.blocks))

    def write(self, phases: GroupPhases, out: Outputs) -> Tests:
        views, options, measure = self.in_bands(phases), self.group.options, GROUP_MEASURES[self.measure]
        of_bands = list(filter(None, (view.features(self.features, self.needs_envelope) for view in views)))
        if not of_bands:
            self.warn_of_no_features()
            return None
        out, layout, units = out.suffixed(catalog.BANDS), of_bands[0].layout, self.blocks or self.group.people
        test = PopulationMean(
            measure, units, options.n_permutations, options.random_seed, options.alpha, bool(self.blocks)
        )
        results = run_terms(
            [test], partial(over_bands, test.values_of), band_chunks([each.chunks for each in of_bands]),
            phases.workspace.pool, out.entities["desc"], n_means=len(views) + 1,
        )  # fmt: skip
        assert results.mean is not None
        found, overall = results.features[POPULATION], estimates_of([test], results.mean)[POPULATION]
        description, unit = self.as_one_family(test.description(found)), "Blocks" if self.blocks else "People"
        statistics = partial(
            estimate_statistics, meaning=f"Mean over {unit.lower()} of the {measure.person_title}", alpha=options.alpha,
            with_counts=bool(np.ptp(found.n)), unit=unit,
        )  # fmt: skip
        about = {"Measure": self.measure, "Blocks": options.blocks, **sidecar_fields([description])}
        tests, labels = out.suffixed(catalog.POPULATION), labels_of(self.group)
        parts = {band: statistics(each) for band, each in self.by_band(found).items()}
        if isinstance(layout, RegionLayout):
            layout.stacked(tests, "band", parts, {**about, "band": _BAND}, file_labels=labels)
        for band, own in () if isinstance(layout, RegionLayout) else parts.items():
            layout.statistics(tests.suffixed(labels[band]), own, {**about, "Band": band})

        of_mean = {name: each for name, each in statistics(overall).items() if name != "n"}
        columns: dict[str, Any] = {"band": list(labels)}
        columns |= {
            name: [np.nan] * len(labels) if each.values is None else each.values for name, each in of_mean.items()
        }
        columns["n_significant"] = self.counts("in the population", found)
        about |= {name: each.about for name, each in of_mean.items()} | {"band": _BAND, "n_significant": _COUNT}
        about["Description"] = "The population test of the mean over all places, corrected over the bands"
        tests.suffixed(catalog.OVERALL).table("stats", columns, about | {"NumberOfFeatures": len(layout)})
        self._write_series(dict(zip(labels, zip(views, of_bands, strict=True), strict=False)), out)
        return [description]

    def _write_series(self, of_bands: Mapping[str, tuple[GroupPhases, Features]], out: Outputs) -> None:
        columns = {}
        for band, (view, features) in of_bands.items():
            sample, memory = sample_of(features, self.features), self.series_memory(features)
            series = np.hstack(
                [each for _, each in drive_anywhere(self.series_of, sample, view.workspace.pool, memory)]
            )
            timeline = view.timeline.windowed(self.group.options.window) if self.needs_envelope else view.timeline
            columns[band] = pd.DataFrame(series, timeline.frames).mean(axis=1).reindex(range(timeline.n_frames))
        title = GROUP_MEASURES[self.measure].title.capitalize()
        about = {"Description": f"{title} in each band, as a mean over places", "NumberOfFeatures": series.shape[1]}
        out.table("timeseries", columns, about)

    @classmethod
    def section(cls, finished: Finished) -> Section:
        return bands_section(finished)


@dataclass(frozen=True, kw_only=True)
class BandsDesign(_InBands):
    table: DesignTable

    key = kind = "bands design"
    tested = "The design was also tested"
    spans_conditions = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if edges_of(group) and (table := design_of(group)):
            yield from (cls(group, features, measure, table=table) for measure, features in asked_in_bands(group))

    def depends_on(self) -> Fingerprint:
        return self.with_bands(self.table.fingerprint(self.group.options))

    def write(self, phases: GroupPhases, out: Outputs) -> Tests:
        loaded = (features_of_conditions(view, self.features, self.needs_envelope) for view in self.in_bands(phases))
        of_bands = list(filter(None, loaded))
        if not of_bands:
            self.warn_of_no_features()
            return None
        out, layout, bands = out.suffixed(catalog.BANDS + catalog.DESIGN), of_bands[0][0].layout, labels_of(self.group)
        chunks = band_chunks([self.table.chunks([source.chunks for source in sources]) for sources in of_bands])
        values_of, pool = partial(over_bands, self.table.values_of(self.measure)), phases.workspace.pool
        outcome = run_design(self.table.design, values_of, chunks, pool, out.entities["desc"], n_means=len(bands))
        value = GROUP_MEASURES[self.measure].person_title
        writer, terms = (
            DesignWriter(self.table, outcome, value, self.group.options, self.measure),
            file_labels(self.table),
        )
        meanings, about = dict(zip(terms, writer.contrasts, strict=True)), writer.about
        found = {
            (term, band): own for term, each in outcome.features.items() for band, own in self.by_band(each).items()
        }
        labels = {(term, band): terms[term] + bands[band] for term, band in found}
        if isinstance(layout, RegionLayout):
            parts, contrasts = (
                {key: writer.statistics(own) for key, own in found.items()},
                [meanings[term] for term, _ in found],
            )
            layout.stacked(
                out, ("term", "band"), parts, {**about, "band": _BAND}, contrasts=contrasts, file_labels=labels
            )
        for (term, band), own in () if isinstance(layout, RegionLayout) else found.items():
            which = {"Term": term, "Band": band, "Contrast": meanings[term]}
            layout.statistics(out.suffixed(labels[term, band]), writer.statistics(own, meanings[term]), about | which)

        columns, about = writer.overall_table()
        columns = {"term": columns.pop("term"), "band": [band for _, band in found], **columns}
        columns["n_significant"] = [
            count for term, each in outcome.features.items() for count in self.counts(term, each)
        ]
        columns["contrast"] = [meanings[term] for term, _ in found]
        about |= {"band": _BAND, "n_significant": _COUNT, "contrast": CONTRAST, "NumberOfFeatures": len(layout)}
        about["Description"] = "The design's tests of the mean over all places, corrected over the bands"
        out.suffixed(catalog.OVERALL).table("stats", columns, about)
        return list(map(self.as_one_family, writer.tests))

    @classmethod
    def section(cls, finished: Finished) -> Section:
        return bands_design_section(finished)
