"""Which group results of earlier releases a later correction changes. A rerun redoes those, and says why."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...inference.people.formula import columns_in, parse_formula
from ...inference.people.population import FEWEST_CENTRED
from ...inference.people.two_groups import MOST_PEOPLE_WITH_TIES
from ...inference.shift.plan import fewest_people
from ...io import catalog, names
from ...io.records import AnalysisRecord, GroupRecord
from ...measures.group import GROUP_MEASURES, Coupling
from ...reports.results import Result
from ..assembly.breaks import find_breaks


class Correction(NamedTuple):
    """`fault` ends the sentence "In an earlier release, ...". It was in the revisions before this one."""

    revision: int
    keys: tuple[str, ...]  # of the analyses
    fault: str
    applies: Callable[[AnalysisRecord, GroupRecord], object]


def _permuted(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    return group.parameters["n_permutations"] > 0


def _has_p_images(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    return "save" in analysis.fingerprint.extras and "atlas" not in analysis.entities


def _population(analysis: AnalysisRecord, group: GroupRecord) -> Result:
    result = Result(group, analysis.entities, analysis.linked)
    return result.other(catalog.POPULATION) if analysis.key == "population" else result


def _few_in_population(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    counts = _population(analysis, group).values("n")  # written where they differ between features
    fewest = len(set(analysis.fingerprint.inputs.get("blocks", ()))) or group.n_subjects
    return bool((fewest if counts is None else np.nanmin(counts)) < FEWEST_CENTRED)


def _interval_out_of_range(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    ends = map(_population(analysis, group).values, ("low", "high"))
    return any((np.abs(end) > GROUP_MEASURES[analysis.measure].largest_value).any() for end in ends if end is not None)


def _formula(analysis: AnalysisRecord) -> str | None:
    return (analysis.settings | analysis.fingerprint.extras).get("design")


def _has_conditions(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    return bool(_formula(analysis)) and group.n_runs > group.n_subjects and not group.valid_frames


def _may_lack_conditions(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    """Some have fewer runs, may lack features, or are in a design of what they were given in each session."""
    if not _has_conditions(analysis, group):
        return False
    runs = [names.parse(name).entities for name in group.run_digests]
    unequal = len(set(Counter(run["sub"] for run in runs).values())) > 1 or group.parameters["min_subjects"] < 1
    entities = {key for run in runs for key in run}
    named = {names.LONG_NAMES.get(column, column) for column in columns_in(_formula(analysis))}
    if analysis.measure and "ses" in entities and not named <= entities:
        return True
    # Values that people have by themselves changed only in terms about pairs.
    return unequal and (
        bool(analysis.measure) or any(term[0].of_pairs for term in parse_formula(str(_formula(analysis))))
    )


def _has_terms_beside_conditions(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    return (
        bool(analysis.measure) and _has_conditions(analysis, group) and len(parse_formula(str(_formula(analysis)))) > 1
    )


def _few_for_timing(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    count = group.n_subjects if group.n_subjects > 1 else group.n_runs
    return _permuted(analysis, group) and count < fewest_people(
        analysis.measure, analysis.settings.get("sbps_null", "")
    )


def _paused_elsewhere(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    entity = group.parameters["join_runs"]
    if not entity or not analysis.measure or group.parameters["align_event"]:
        return False
    return find_breaks(group.members(), entity, lambda run: run.n_volumes, False) is not None


def _has_schaefer_labels(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    tables = (group.root / name for name in analysis.outputs if name.endswith("_stats.tsv"))
    return "labels" in analysis.fingerprint.extras and any(b"7Networks_" in path.read_bytes() for path in tables)


def _took_shortcuts(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    """Maxima over space came from 20,000 frames and pools from 10 million, and the means of IPS from rounded phases."""
    n_frames, result = (
        group.parameters["n_permutations"] * group.timeline.n_valid,
        Result(group, analysis.entities, analysis.linked),
    )
    values = result.values("mean") if analysis.key == "synchrony" else result.other(catalog.DISTANCE).values("window4")
    if values is not None and n_frames * len(values) >= 20_000_000:
        return True
    rounded = analysis.measure in ("ips", "isbps") and group.n_runs >= 8
    strided = analysis.measure == "sbps" and values is not None and len(values) >= 2000
    return analysis.key == "synchrony" and n_frames > 0 and (n_frames > 20_000 or rounded or strided)


def _rounded_pairs(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    if not analysis.measure or isinstance(GROUP_MEASURES[analysis.measure], Coupling):
        return False
    if analysis.key == "comparison":
        return group.n_subjects > MOST_PEOPLE_WITH_TIES
    return analysis.linked and any(term[0].of_pairs for term in parse_formula(str(_formula(analysis))))


def _has_surrogates(analysis: AnalysisRecord, group: GroupRecord) -> bool:
    return bool(group.sidecar("stats", **analysis.entities)["NumberOfSurrogates"])


POPULATION_TESTS = ("population", "intersubject links")
CORRECTIONS = (
    Correction(
        1, ("synchrony",), "the invalid frames of p images were NaN, which many programs read as 0", _has_p_images
    ),
    Correction(
        2,
        ("synchrony",),
        "the shift test found too much in short and repeated runs, and FDR too little",
        lambda analysis, group: _permuted(analysis, group) or group.n_runs > group.n_subjects,
    ),
    Correction(
        2,
        ("locking",),
        "a person's runs were tested as if they were different people's",
        lambda analysis, group: _permuted(analysis, group) and group.n_runs > group.n_subjects > 1,
    ),
    Correction(
        2,
        ("comparison", "model", "locking"),
        "p could not fall below 1 / (1 + permutations), which weakened FDR",
        _permuted,
    ),
    Correction(2, ("subjects",), "the best lag could be a whole cycle off", lambda analysis, group: True),
    Correction(2, ("windows",), "features with unlike nulls were pooled", _permuted),
    Correction(3, ("windows",), "a shared burst was not allowed for", _permuted),
    Correction(
        3,
        ("synchrony",),
        "the shift test found too much where everyone's variance bursts, and in episodes of iscEnvelope",
        _permuted,
    ),
    Correction(
        4,
        POPULATION_TESTS,
        f"the population test could find too much in fewer than {FEWEST_CENTRED} people or blocks",
        _few_in_population,
    ),
    Correction(
        4,
        ("synchrony", "comparison", "model", "design", "windows", "people", *POPULATION_TESTS),
        "joined runs whose breaks differ between people were cropped and misaligned",
        _paused_elsewhere,
    ),
    Correction(
        4,
        ("regions", "synchrony", "comparison", "model", "design", "windows", "states", "locking", *POPULATION_TESTS),
        "--labels could give Schaefer's parcels names that their authors withdrew",
        _has_schaefer_labels,
    ),
    Correction(4, ("synchrony",), "the timing null found too much in so few people", _few_for_timing),
    Correction(4, POPULATION_TESTS, "an interval passed the range of its measure", _interval_out_of_range),
    Correction(
        4,
        ("design", "states"),
        "people who lacked a condition could change the others' values, and a crossover coded in numbers was diluted",
        _may_lack_conditions,
    ),
    Correction(
        4,
        ("design",),
        "unequal groups did not weigh equally in the effect of a condition",
        _has_terms_beside_conditions,
    ),
    Correction(
        4,
        ("design",),
        "the table of people lost the design's column mean_value",
        lambda analysis, group: "mean_value" in columns_in(_formula(analysis)),
    ),
    Correction(5, ("synchrony", "windows"), "shortcuts for speed moved the shift test's p slightly", _took_shortcuts),
    Correction(5, ("comparison", "design"), "the values of pairs were rounded for speed", _rounded_pairs),
    Correction(
        6, ("dynamics",), "a small bias of the surrogates could pass for an excess in large groups", _has_surrogates
    ),
    Correction(
        7,
        ("dynamics",),
        "an artefact at a run's start, a long censored gap or an earlier filter could pass for an excess",
        _has_surrogates,
    ),
)


def corrected_fault(analysis: AnalysisRecord, group: GroupRecord) -> str | None:
    """Say what the release that wrote these results got wrong in them, if anything. They must be whole."""
    later = (each for each in CORRECTIONS if analysis.revision < each.revision and analysis.key in each.keys)
    return next((each.fault for each in later if analysis.outputs and each.applies(analysis, group)), None)
