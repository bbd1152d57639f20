"""Synchrony against the stimulus."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ....errors import DataError
from ....inference.corrections.step_down import Significance
from ....inference.description import sidecar_fields
from ....inference.driver import drive_effects
from ....inference.stimulus.periodic import count_cycles
from ....inference.stimulus.regression import Regression, analyse_regression
from ....io import catalog, names
from ....io.fingerprint import Fingerprint, regressors_digest
from ....io.records import AnalysisRecord, GroupRecord
from ....io.timeline import Timeline
from ....io.write.layouts import Layout, RegionLayout, Statistic, significance
from ....io.write.outputs import Outputs
from ....messages import log
from ....reports.findings import ASKED, common_sign, finding, plain_name, result_items
from ....reports.methods import joined
from ....reports.page import Item, Section
from ...assembly.features import Features, measures_asked
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, Finished, PhaseAnalysis, Tests
from .regressors import Design, read_design


@dataclass(frozen=True)
class StimulusModel(PhaseAnalysis):
    design: Design = field(default_factory=dict)

    key = kind = "model"
    report_rank = 0

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if group.timeline and group.options.regressors:
            design = read_design(group)
            for measure, features in measures_asked(group):
                analysis = cls(group, features, measure, design)
                analysis.model()  # refuses a design that cannot be fitted
                if analysis.needs_envelope:
                    _warn_of_ripple(design, analysis.timeline, group)
                yield analysis

    def depends_on(self) -> Fingerprint:
        settings = self.window_setting | {"regressors": list(self.design)}
        return Fingerprint(settings, inputs={"regressors": regressors_digest(self.design.values())})

    def model(self) -> Regression:
        return model_of(self.design, self.timeline, self.group, windowed=self.needs_envelope)

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> Tests:
        model, out, pool = self.model(), out.suffixed(catalog.MODEL), phases.workspace.pool
        n_shifts, analyse = model.n_draws, partial(analyse_regression, model, self.series_of)
        per_shift = 24 * (len(self.design) * features.chunks.size + phases.timeline.n_valid)
        memory = self.series_memory(features) + per_shift * n_shifts
        betas, tests, _ = drive_effects(analyse, features.chunks, n_shifts, pool, memory, out.entities["desc"])
        _write_betas(self.measure, self.design, model, betas, tests, features.layout, out)
        if tests:
            alpha = self.group.options.alpha
            log.info("  %d of %d betas significant (FWE %g)", (tests.p_fwe <= alpha).sum(), betas.size, alpha)
        return [model.description]

    @classmethod
    def section(cls, finished: Finished) -> Section:
        result, alpha = finished.result, finished.alpha
        items, findings, stacked = list[Item](), [], not result.dense and not result.linked
        for regressor, label in names.camel_labels(finished.analysis.settings["regressors"], "regressors").items():
            effect = result.other(catalog.MODEL, regressor, label) if stacked else result.other(catalog.MODEL + label)
            unit, meaning = (
                finished.analysis.measure.upper(),
                "A positive beta is more synchrony when the regressor is high.",
            )
            items += result_items(effect, "beta", regressor, f"Beta ({unit} per unit)", alpha, "diverging", meaning)
            way = {None: "changes", 1: "rises", -1: "falls"}[common_sign(effect, "beta", alpha)]
            claim = f"{plain_name(finished.measure_name)} {way} with {regressor}"
            findings.append(replace(finding(effect, "beta", alpha, claim, "beta", ASKED), rests_on="time courses"))
        text = " ".join(each.text for each in findings)
        return Section(f"{finished.measure_name} and the stimulus, {result.where}", items, text, findings)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        for each in finished:
            quoted = [f"'{name}'" for name in each.settings["regressors"]]
            yield f"Synchrony was regressed on {joined(quoted)}."


class RegressorTable(Analysis):
    """The model's design, for users to check."""

    key = "regressors"
    kind = "table"
    announced = names_places = False

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if group.timeline and group.options.regressors:
            yield cls(group)

    @property
    def desc(self) -> str:
        return catalog.REGRESSORS

    def depends_on(self) -> Fingerprint:
        return Fingerprint(inputs={"regressors": regressors_digest(read_design(self.group).values())})

    def write(self, phases: GroupPhases, out: Outputs) -> None:
        about = {"Description": "The regressors of the model at each frame", "Units": "arbitrary"}
        out.table("timeseries", read_design(self.group), about)


def _ripple_period(group: Group, tr: float) -> float:
    """Return, in frames, the slowest ripple of a windowed correlation: it has one near twice the band's frequencies."""
    parameters = group.parameters
    return 0 if parameters["filter"] == "none" else 1 / (1.5 * parameters["band"][0] * tr)


def _warn_of_ripple(design: Design, timeline: Timeline, group: Group) -> None:
    for name, values in design.items():
        regressor = values[timeline.frames]
        cycles = count_cycles(regressor - regressor.mean())
        if cycles and timeline.n_valid / cycles < _ripple_period(group, timeline.tr):
            group.warnings.add(
                f"{name!r} repeats as fast as windowed correlations ripple, so their model may find too much. "
                "Rely on the phase measures for it."
            )


def model_of(design: Design, timeline: Timeline, group: Group, windowed: bool) -> Regression:
    try:
        return Regression.of(
            np.column_stack(list(design.values()))[timeline.frames],
            group.options.n_permutations,
            group.options.random_seed,
            _ripple_period(group, timeline.tr) if windowed else 0,
            timeline.segments,
        )
    except ValueError as error:
        raise DataError(
            f"{group.options.regressors}: {error}. Remove a regressor, or for isc and sbc shorten --window."
        ) from error


def _write_betas(
    name: str,
    design: Design,
    model: Regression,
    betas: NDArray,
    tests: Significance | None,
    layout: Layout,
    out: Outputs,
) -> None:
    parts = {
        regressor: {
            "beta": Statistic(betas[:, j], f"Change in {name} per unit of the regressor, with the others held"),
            **significance(
                tests and [column[j :: len(design)] for column in tests], "the beta, over all features and regressors"
            ),
        }
        for j, regressor in enumerate(design)
    }
    about = {"Measure": name, **sidecar_fields([model.description])}
    if isinstance(layout, RegionLayout):
        layout.stacked(out, "regressor", parts, about, file_labels=names.camel_labels(design, "regressors"))
    else:
        for regressor, label in names.camel_labels(design, "regressors").items():
            layout.statistics(out.suffixed(label), parts[regressor], {**about, "Regressor": regressor})
