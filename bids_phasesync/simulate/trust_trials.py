"""One trial of each check of how far findings can be trusted, and of --bands. Each returns some named figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..api.reliability import reliability
from ..inference.nuisance.shared import Motion, check_nuisance
from ..inference.people.bands import by_band, over_bands
from ..inference.people.design import DesignOutcome, StudyDesign, run_design
from ..inference.people.design_matrix import regressors_of
from ..inference.people.engine import estimates_of
from ..inference.people.formula import parse_formula
from ..inference.people.lags import estimate_lags
from ..inference.people.pair_terms import pair_regressor
from ..inference.people.permutations import ExchangeabilityBlocks
from ..inference.people.population import POPULATION, PopulationMean
from ..inference.people.terms import Values
from ..inference.reliability.split_half import MAP, TIME_COURSE
from ..inference.repeated_runs import People
from ..measures.group import GROUP_MEASURES
from ..measures.phase_chunk import PhaseChunk
from ..parallel import Chunks, Pool
from ..signal.bands import Band, bands_between, further_trim
from ..signal.denoise import Cleaner
from ..signal.filters import BandPass
from ..signal.phase import PhaseExtractor, encode
from .noise import autocorrelated
from .null_data import Resting
from .people_trials import PERMUTATIONS, Viewers, random_columns, values_of_pairs

Figures = dict[str, float]
ALPHA, MAIN_BAND, BANDS = 0.05, Band(0.04, 0.07), bands_between([0.01, 0.04, 0.07, 0.1])
SECONDS, DELAY_SECONDS, JERK_MM = 300, 1.6, 1.0
WEAK = 0.35  # a planted signal, in standard deviations of the noise
MOTION_TR, MOTION_FRAMES = 2.0, 110


def phases_in(band: Band, series: NDArray, tr: float) -> NDArray:
    """Return the valid frames' phases of (people, frames, regions) series, with the trim that --bands gives."""
    main = PhaseExtractor(Cleaner(series.shape[1]), BandPass("butterworth", tr, MAIN_BAND))
    bandpass = BandPass("butterworth", tr, band)
    analytic = main.with_filter(bandpass, further_trim(bandpass, main.trim)).analytic(np.hstack(list(series)))
    return np.array(np.split(np.angle(analytic), len(series), axis=1))


def _chunk(phases: NDArray) -> PhaseChunk:
    return PhaseChunk(encode(np.ascontiguousarray(phases.transpose(2, 0, 1))))


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


@dataclass(frozen=True)
class Sample:
    """The (people, frames, regions) series of one run each, and each person's family."""

    series: NDArray
    tr: float
    families: NDArray

    @cached_property
    def in_bands(self) -> dict[Band, Viewers]:
        return {band: Viewers(phases_in(band, self.series, self.tr), self.families) for band in BANDS}

    @property
    def viewers(self) -> Viewers:
        return self.in_bands[MAIN_BAND]

    @cached_property
    def measured(self) -> pd.DataFrame:
        """The reliability of the largest two groups of unrelated people."""
        table = reliability(self.viewers.phases[np.unique(self.families, return_index=True)[1]], nprocs=1)
        return table[table["predicted"] == 0].groupby("of").last()


def prediction(sample: Sample, rng: np.random.Generator, n_people: int) -> Figures:
    """Predict from a few people what the largest groups give."""
    table = reliability(sample.viewers.phases[sample.viewers.unrelated(rng, n_people)], seed=_seed(rng), nprocs=1)
    figures = {}
    for of in (MAP, TIME_COURSE):
        real = sample.measured.loc[of]
        rows = table[(table["of"] == of) & (table["n"] == real["n"])]
        figures[f"{of}, predicted"] = float(len(rows))
        for row in rows.itertuples():
            figures[f"{of}, error"] = abs(row.r - real["r"])
            figures[f"{of}, covered"] = float(row.low <= real["r"] <= row.high)
    return figures


def _population_test(rng: np.random.Generator, n_people: int) -> PopulationMean:
    return PopulationMean(GROUP_MEASURES["ips"], People.of(range(n_people)), PERMUTATIONS, _seed(rng), ALPHA)


def bands_gain(sample: Sample, rng: np.random.Generator) -> Figures:
    """Count the regions that pass in the main band alone, and with all bands under their one correction."""
    who, test = sample.viewers.unrelated(rng, 24), _population_test(rng, 24)
    chunks = {band: _chunk(viewers.phases[who]) for band, viewers in sample.in_bands.items()}
    alone = estimates_of([test], test.values_of(chunks[MAIN_BAND]))[POPULATION]
    together = by_band(estimates_of([test], over_bands(test.values_of, list(chunks.values())))[POPULATION], len(BANDS))
    return {"default band": (alone.p_fwe <= ALPHA).sum(), "all": (together[-1].p_fwe <= ALPHA).sum()}


def bands_population(rest: Resting, rng: np.random.Generator, n_people: int) -> Figures:
    """The power is for a broadband signal in the first region."""
    series, test = rest.draw(rng, n_people, SECONDS), _population_test(rng, n_people)
    planted = series[:, :, :1] + 2 * WEAK * autocorrelated(rng, (series.shape[1], 1), 0.8)
    figures = {}
    for name, data, counted in (
        ("error", series, slice(None)),
        ("power", np.dstack([planted, series[:, :, 1:]]), slice(len(BANDS) + 1)),
    ):
        values = over_bands(test.values_of, [_chunk(phases_in(band, data, rest.tr)) for band in BANDS])
        figures[name] = float(estimates_of([test], values)[POPULATION].p_fwe[counted].min() <= ALPHA)
    return figures


def _design(rng: np.random.Generator, formula: str, n_people: int) -> StudyDesign:
    """With `half` in its formula, everyone has two conditions."""
    people, n_conditions = random_columns(rng, np.arange(n_people)), 1 + ("half" in formula)
    table = pd.concat([people.assign(half=half) for half in "ab"[:n_conditions]], ignore_index=True)
    person, condition = np.tile(np.arange(n_people), n_conditions), np.repeat(np.arange(n_conditions), n_people)
    return StudyDesign(
        parse_formula(formula), table, ExchangeabilityBlocks(person, condition, person), PERMUTATIONS, _seed(rng), ALPHA
    )


def _values(study: StudyDesign, who: NDArray, viewers: Viewers) -> Values:
    conditions = viewers.halves if study.rows.condition.any() else viewers.whole
    return values_of_pairs([pairs[:, who[:, None], who] for pairs in conditions], study.about_pairs)


def _planted(study: StudyDesign, values: Values, effects: NDArray) -> Values:
    """Add an effect of the first term to each feature, in the units in which it is reported."""
    term = study.terms[0]
    if values.pairs is not None:
        return values._replace(pairs=values.pairs + effects[:, None, None] * pair_regressor(term[0], study.table))
    regressors = regressors_of(term, study.table, study.rows.person)
    added = effects[:, None] * regressors.values[:, 0] / next(iter(regressors.contrasts.values()))[0]
    return Values(values.rows + added, values.pseudovalues + added)


def _tested(study: StudyDesign, values: Values) -> DesignOutcome:
    return run_design(study, lambda each: each, Chunks([slice(0, len(values.rows))], lambda _: values), Pool())


def bands_design(sample: Sample, rng: np.random.Generator, formula: str, n_people: int) -> Figures:
    """The power is for an effect in all bands of the first region, of twice the spread of its values in one."""
    study, who = _design(rng, formula, n_people), sample.viewers.unrelated(rng, n_people)
    values = over_bands(partial(_values, study, who), list(sample.in_bands.values()))
    in_first = np.arange(len(values.rows)) <= len(BANDS)
    spread = (values.rows if values.pairs is None else values.pairs[:, *np.triu_indices(n_people, 1)])[0].std()
    null, planted = (
        next(iter(estimates_of(study.for_engine, each).values())).p_fwe <= ALPHA
        for each in (values, _planted(study, values, 2 * spread * in_first))
    )
    return {"error": float(null.any()), "power": float(planted[in_first].any())}


def detectable(sample: Sample, rng: np.random.Generator, formula: str, n_people: int) -> Figures:
    """Take the smallest effects that one sample states, and plant them in another: everywhere, and in one place."""
    study, viewers = _design(rng, formula, n_people), sample.viewers
    first, second = (_values(study, viewers.unrelated(rng, n_people), viewers) for _ in range(2))
    stated, label, n_features = _tested(study, first), study.tests[0].labels[0], len(first.rows)
    figures, place = {}, rng.integers(n_features)
    if np.isfinite(size := stated.overall_detectable(study)[label][0]):
        found = _tested(study, _planted(study, second, np.full(n_features, size)))
        figures["in the mean"] = float(found.overall[label].p[0] <= ALPHA)
    if np.isfinite(size := pd.Series(stated.detectable(study)[label]).median()):
        found = _tested(study, _planted(study, second, size * (np.arange(n_features) == place)))
        figures["in one place"] = float(found.features[label].p_fwe[place] <= ALPHA)
    return figures | {f"stated {where}": float(where in figures) for where in ("in the mean", "in one place")}


def delay(sample: Sample, rng: np.random.Generator, n_people: int) -> Figures:
    """Test the lags of two random groups, and again with one group late."""
    study, phases = _design(rng, "two", n_people), sample.viewers.phases[sample.viewers.unrelated(rng, n_people)]
    n_late, is_late = round(DELAY_SECONDS / sample.tr), (study.table["two"] == "b").to_numpy()
    on_time, figures = phases[:, n_late:], {}
    for name, data in (("error", on_time), ("power", np.where(is_late[:, None, None], phases[:, :-n_late], on_time))):
        lags = estimate_lags(_chunk(data).chunks(False, 512), People.of(range(n_people)), ALPHA, Pool())
        found = estimates_of(study.for_engine, study.own_values(lags.seconds(MAIN_BAND.centre)[None]))["two"]
        figures[name] = float(found.p[0] <= ALPHA)
    return figures | {"estimate in s": float(found.effect[0])}


def simulated_motion(rng: np.random.Generator) -> NDArray:
    """Return (frames, 4) nuisance signals. Displacement comes first: it has spikes, and grows in everyone."""
    level = rng.uniform(0.05, 0.2) * np.linspace(1, 1.6, MOTION_FRAMES)
    spikes = (rng.random(MOTION_FRAMES) < 0.03) * rng.exponential(0.5, MOTION_FRAMES)
    displacement = level * np.exp(0.5 * autocorrelated(rng, (MOTION_FRAMES, 1))[:, 0]) + spikes
    return np.column_stack([displacement, autocorrelated(rng, (MOTION_FRAMES, 3), 0.8)])


def motion(real: Sequence[NDArray] | None, rng: np.random.Generator, n_people: int) -> Figures:
    """Take a random stretch of each of some `real` runs' nuisance signals, or else simulated ones."""
    if real:
        runs = (real[index] for index in rng.choice(len(real), n_people, replace=False))
        signals = np.array([run[rng.integers(len(run) - MOTION_FRAMES + 1) :][:MOTION_FRAMES] for run in runs])
    else:
        signals = np.array([simulated_motion(rng) for _ in range(n_people)])
    people, jerk, figures = People.of(range(n_people)), rng.integers(20, MOTION_FRAMES - 20), Figures()
    for planted in (False, True):
        signals[:, jerk, 0] += JERK_MM * planted
        phases, head = _chunk(phases_in(MAIN_BAND, signals, MOTION_TR)), Motion(signals[:, :, 0], people, (), MOTION_TR)
        found = check_nuisance(phases, people, head, PERMUTATIONS, _seed(rng), ALPHA)
        flagged = len(found.jerks) or len(found.episodes) or (found.p_of_mean <= ALPHA).any()
        figures |= {"power": float((found.jerks["frame"] == jerk).any())} if planted else {"error": float(flagged > 0)}
    return figures
