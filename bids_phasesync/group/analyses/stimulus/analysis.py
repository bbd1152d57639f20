"""Synchrony against the stimulus."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, count
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ....errors import DataError
from ....inference.corrections.step_down import Significance
from ....inference.description import sidecar_fields
from ....inference.driver import drive_effects
from ....inference.stimulus.contrasts import contrast_weights, tidy
from ....inference.stimulus.periodic import count_cycles
from ....inference.stimulus.regression import Regression, analyse_regression
from ....io import catalog, names
from ....io.fingerprint import Fingerprint, regressors_digest
from ....io.read.metadata import read_json
from ....io.records import AnalysisRecord, GroupRecord
from ....io.timeline import Timeline
from ....io.write.layouts import Layout, RegionLayout, Statistic, significance
from ....io.write.outputs import Outputs
from ....messages import log
from ....reports.findings import ASKED, common_sign, finding, plain_name, result_items, sized_as
from ....reports.methods import joined
from ....reports.page import Item, Section
from ...assembly.features import Features, measures_asked
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, Finished, PhaseAnalysis, Tests
from .regressors import EVENTS, RATINGS, Design, read_design, warn_if_too_fast


@dataclass(frozen=True)
class StimulusModel(PhaseAnalysis):
    design: Design = field(default_factory=dict)

    key = kind = "model"
    report_rank = 0
    ending: ClassVar[str] = catalog.MODEL
    item: ClassVar[str] = "regressor"  # what each of its tests is of
    meaning: ClassVar[str] = "Change in {} per unit of the regressor, with the others held"
    reading: ClassVar[str] = "A positive beta is more synchrony when the regressor is high."

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if group.timeline and group.options.regressors:
            design = read_design(group).design
            for measure, features in measures_asked(group):
                analysis = cls(group, features, measure, design)
                analysis.model()  # refuses a design that cannot be fitted
                for name, values in analysis.tested.items():
                    warn_if_too_fast(f"The {cls.item} {name!r}", values, group)
                if analysis.needs_envelope:
                    _warn_of_ripple(analysis.tested, analysis.timeline, group)
                yield analysis

    @property
    def settings(self) -> dict[str, Any]:
        return {"regressors": list(self.design)}

    @property
    def contrasts(self) -> NDArray | None:
        return None

    @property
    def tested(self) -> Design:
        """What each test follows, at every frame."""
        return self.design

    @classmethod
    def labels(cls, settings: Mapping[str, Any]) -> dict[str, str]:
        """Return the name of each test, with its label in file names."""
        return names.camel_labels(settings["regressors"], "regressors")

    def depends_on(self) -> Fingerprint:
        digest = regressors_digest(self.design.values())
        return Fingerprint(self.window_setting | self.settings, inputs={"regressors": digest})

    def model(self) -> Regression:
        return model_of(self.design, self.timeline, self.group, self.needs_envelope, self.contrasts)

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> Tests:
        model, out, pool = self.model(), out.suffixed(self.ending), phases.workspace.pool
        n_shifts, analyse = model.n_draws, partial(analyse_regression, model, self.series_of)
        per_shift = 24 * (len(model.weights) * features.chunks.size + phases.timeline.n_valid)
        memory = self.series_memory(features) + per_shift * n_shifts
        betas, tests, _ = drive_effects(analyse, features.chunks, n_shifts, pool, memory, out.entities["desc"])
        self._write_betas(model, betas, tests, features.layout, out)
        if tests:
            alpha = self.group.options.alpha
            log.info("  %d of %d betas significant (FWE %g)", (tests.p_fwe <= alpha).sum(), betas.size, alpha)
        return [model.description]

    def _write_betas(
        self, model: Regression, betas: NDArray, tests: Significance | None, layout: Layout, out: Outputs
    ) -> None:
        labels, family = self.labels(self.settings), f"the beta, over all features and {self.item}s"
        parts = {
            name: {
                "beta": Statistic(betas[:, j], self.meaning.format(self.measure)),
                **significance(tests and [column[j :: len(labels)] for column in tests], family),
            }
            for j, name in enumerate(labels)
        }
        about = {"Measure": self.measure, **sidecar_fields([model.description])}
        if model.contrasts is not None:
            rows = (dict(zip(self.design, row, strict=True)) for row in model.contrasts.tolist())
            about["Weights"] = dict(zip(labels, rows, strict=True))
        if isinstance(layout, RegionLayout):
            layout.stacked(out, self.item, parts, about, file_labels=labels)
        else:
            for name, label in labels.items():
                layout.statistics(out.suffixed(label), parts[name], {**about, self.item.capitalize(): name})

    @classmethod
    def claim(cls, what: str, name: str, sign: int | None, of_events: bool) -> str:
        if of_events:
            return f"{what} {'changed' if sign is None else 'rose' if sign > 0 else 'fell'} during '{name}' events"
        return f"{what} {'changed' if sign is None else 'rose' if sign > 0 else 'fell'} with '{name}'"

    @classmethod
    def section(cls, finished: Finished) -> Section:
        result, alpha, unit = finished.result, finished.alpha, finished.analysis.measure.upper()
        items, details, findings, stacked = list[Item](), list[Item](), [], not result.dense and not result.linked
        regressors = finished.group.file("timeseries", ".json", desc=catalog.REGRESSORS)
        of_events = finished.group.has(regressors) and read_json(regressors).get("GivenAs") == EVENTS
        for name, label in cls.labels(finished.analysis.settings).items():
            effect = result.other(cls.ending, name) if stacked else result.other(cls.ending + label)
            own = result_items(
                effect, "beta", f"Effect of {name}", f"Beta ({unit} per unit)", alpha, "diverging", cls.reading
            )
            claim = cls.claim(plain_name(finished.measure_name), name, common_sign(effect, "beta", alpha), of_events)
            found = finding(effect, "beta", alpha, claim, sized_as("beta", alpha), ASKED, name)
            findings.append(replace(found, rests_on="time courses", term=name))
            (items if found.significant else details).extend(own)
        title = f"{finished.measure_name} and the {'stimulus' if cls.item == 'regressor' else 'contrasts'}"
        return Section(f"{title}, {result.where}", items, findings=findings, details=details)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        yield from (f"Synchrony was regressed on {_quoted(each.settings['regressors'])}." for each in finished)


class StimulusContrast(StimulusModel):
    """The same model, with a test of each of --contrast."""

    key = kind = item = "contrast"
    ending = catalog.CONTRAST
    meaning = "The contrast of the regressors' betas, each a change in {} per unit"
    reading = "A positive beta is more synchrony with what the contrast adds than with what it subtracts."

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        return super().plan(group) if group.options.contrast else iter(())

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"contrast": list(dict.fromkeys(map(tidy, self.group.options.contrast)))}

    @property
    def contrasts(self) -> NDArray:
        return np.array([contrast_weights(text, list(self.design)) for text in self.settings["contrast"]])

    @property
    def tested(self) -> Design:
        columns = self.contrasts @ np.array(list(self.design.values()))
        return dict(zip(self.settings["contrast"], columns, strict=True))

    @classmethod
    def labels(cls, settings: Mapping[str, Any]) -> dict[str, str]:
        """Such as FacesMinusHouses. Contrasts that differ only in their weights get a number."""
        words, found = np.array(list(super().labels(settings).values())), dict[str, str]()
        for text in settings["contrast"]:
            weights = contrast_weights(text, settings["regressors"])
            label = "Minus".join(["And".join(words[weights > 0]), *words[weights < 0]])[:60]
            numbered = chain([label], (f"{label}{number}" for number in count(2)))
            found[text] = next(each for each in numbered if each.lower() not in map(str.lower, found.values()))
        return found

    @classmethod
    def claim(cls, what: str, name: str, sign: int | None, of_events: bool) -> str:
        way = "differed from 0" if sign is None else "was positive" if sign > 0 else "was negative"
        return f"the contrast '{name}' in {what} {way}"

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        yield from (
            f"The regressors' betas were compared as {_quoted(each.settings['contrast'])}." for each in finished
        )


def _quoted(texts: Sequence[str]) -> str:
    return joined([f"'{text}'" for text in texts])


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
        return Fingerprint(inputs={"regressors": regressors_digest(read_design(self.group).design.values())})

    def write(self, phases: GroupPhases, out: Outputs) -> None:
        design, form = read_design(self.group)
        about = {"Description": "The regressors of the model at each frame", "Units": "arbitrary", "GivenAs": form}
        out.table("timeseries", design, about)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        form = group.sidecar("timeseries", **finished[0].entities).get("GivenAs")
        if form in (EVENTS, RATINGS):
            yield f"The regressors were {form} convolved with SPM's canonical haemodynamic response."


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


def model_of(design: Design, timeline: Timeline, group: Group, windowed: bool, contrasts: NDArray | None) -> Regression:
    try:
        return Regression.of(
            np.column_stack(list(design.values()))[timeline.frames],
            group.options.n_permutations,
            group.options.random_seed,
            _ripple_period(group, timeline.tr) if windowed else 0,
            timeline.segments,
            contrasts,
        )
    except ValueError as error:
        raise DataError(
            f"{group.options.regressors}: {error}. Remove a regressor, or for isc and sbc shorten --window."
        ) from error
