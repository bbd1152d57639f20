"""A methods paragraph with references, written from the records of what was run."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from ..errors import PhaseSyncError
from ..inference.description import Description
from ..inference.locking.null import describe_locking
from ..io.read import schaefer
from ..io.read.atlases import SEEDS
from ..io.read.confounds import LISTED, MOTION_24
from ..io.read.metadata import read_json
from ..io.read.plain_dataset import ATLAS
from ..io.records import PER_RUN, RunRecord
from ..measures.pairwise import MEASURES
from ..signal.filters import BUTTERWORTH_ORDER
from ..version import NAME
from .references import REFERENCES
from .run_steps import Volumes, has_subcortex, volumes_of
from .titles import condition_in_words

_ATLASES = {
    "power264": "Power et al., 2011",
    "seitzman300": "Seitzman et al., 2020",
    "dosenbach160": "Dosenbach et al., 2010",
}


class Methods(NamedTuple):
    paragraphs: list[str]
    references: list[str]

    @classmethod
    def of(cls, paragraphs: Iterable[str]) -> "Methods":
        """List the works that the paragraphs cite. One that is repeated is kept where it came last."""
        distinct = list(dict.fromkeys(reversed(list(paragraphs))))[::-1]
        text = " ".join(distinct).replace("al. (", "al., ")
        return cls(distinct, [reference for key, reference in REFERENCES.items() if key in text])

    def markdown(self) -> str:
        def literal(text: str) -> str:
            return "".join(f"\\{letter}" if letter in "\\`*<>[]" else letter for letter in text)

        listed = "\n".join(f"- {reference}" for reference in self.references)
        return "\n\n".join(["# Methods", *map(literal, self.paragraphs), "## References", listed]) + "\n"


def joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _range(numbers: Iterable[int]) -> str:
    """Give the least and the greatest of those that are not 0."""
    ordered = sorted(filter(None, numbers))
    return f"{ordered[0]}" if ordered[0] == ordered[-1] else f"{ordered[0]} to {ordered[-1]}"


def _in_some(happened: Sequence[object]) -> str:
    """Say in how many runs a step took place, unless it did in all."""
    count = sum(map(bool, happened))
    return "" if count == len(happened) else f" in {count} of {len(happened)} runs"


def _at_an_end(end: str, counts: Sequence[int]) -> Iterator[str]:
    if any(counts):
        volumes = "volume was" if max(counts) == 1 else f"{_range(counts)} volumes were"
        yield f"The {end} {volumes} left out{_in_some(counts)}."


def _leaving_out(runs: Sequence[RunRecord], volumes: Sequence[Volumes]) -> Iterator[str]:
    leading = [run.dummy_scans for run in runs]
    detected = all(run.parameters["dummy_scans"] == "auto" and run.input_format != "regions" for run in runs)
    if any(leading) and detected:
        yield f"Non-steady-state volumes were left out{_in_some(leading)} ({_range(leading)} at the start)."
    else:
        yield from _at_an_end("first", leading)
    yield from _at_an_end("last", [run.parameters["drop_last"] for run in runs])
    if any(deviant := [run.deviant_volumes for run in runs]):
        bridged = ", and bridged where they lay within a run" * any(each.deviant.bridged for each in volumes)
        which = "without signal" + " or far off the rest" * (not runs[0].parameters.get("keep_transients"))
        yield f"Volumes {which} were left out{_in_some(deviant)}{bridged}."
    if any(unscanned := [run.n_unscanned for run in runs]):
        unit = "Grayordinates" if runs[0].input_format == "cifti" else "Vertices"
        yield f"{unit} with almost no signal, as outside the field of view, were masked{_in_some(unscanned)}."


def _confounds(runs: Sequence[RunRecord]) -> Iterator[str]:
    """Name the columns that were used. A short run has no cosines, for one."""
    if runs[0].parameters["denoise_strategy"] == LISTED:
        yield f"the {_range(len(run.confound_columns) for run in runs)} confounds of each run"
        return
    extra = runs[0].parameters["confound_columns"]
    columns = [[name for name in run.confound_columns if name not in extra] for run in runs]
    if motion := len(set(columns[0]) & set(MOTION_24)):
        yield f"{motion} motion {'parameters' if motion <= 6 else 'terms'}"
    if "global_signal" in columns[0]:
        yield "the global signal"
    if tissues := [title for name, title in (("white_matter", "white matter"), ("csf", "CSF")) if name in columns[0]]:
        yield f"the {joined(tissues)} signal{'s' * (len(tissues) > 1)}"
    for prefix, title in (("a_comp_cor", "the anatomical CompCor components"), ("cosine", "cosine drift terms")):
        if any(had := [any(name.startswith(prefix) for name in used) for used in columns]):
            yield title + _in_some(had)
    if extra:
        yield f"the column{'s' * (len(extra) > 1)} {joined(extra)}"


def _cleaning(runs: Sequence[RunRecord], volumes: Sequence[Volumes]) -> Iterator[str]:
    used = runs[0].parameters
    if any(computed := ["Mask" in (run.reading or {}) for run in runs]):
        yield f"A brain mask was computed from the image itself{_in_some(computed)}."
    if used["smoothing_fwhm"]:
        along = "" if runs[0].input_format == "nifti" else " along the surface"
        if runs[0].input_format == "cifti":
            within = {True: "each", None: "any"}.get(has_subcortex(runs[0]))
            along += f" and within {within} subcortical structure" if within else ""
        yield f"Images were smoothed{along} with a Gaussian kernel of {used['smoothing_fwhm']:g} mm FWHM."
    confounds = list(_confounds(runs))
    along_with = f", along with {joined(confounds)}" if confounds else ""
    yield f"The mean and linear trend were removed by least squares{along_with}."
    threshold = f"a framewise displacement above {used['fd_thresh'] or 0:g} mm"
    for which, censored in (
        (f"with {threshold}", [each.moved for each in volumes]),
        ("that were censored or missing in the input", [each.missing for each in volumes]),
    ):
        if any(counts := [each.total for each in censored]):
            within_runs = " where they lay within a run" * any(each.bridged < each.total for each in censored)
            bridged = f", and bridged by linear interpolation{within_runs}" * any(each.bridged for each in censored)
            yield f"Volumes {which} were left out of that fit{_in_some(counts)}{bridged}."
    if used["fd_thresh"] and all(each.known and not each.moved.total for each in volumes):
        yield f"No analysed volume had {threshold}."


def _regions(runs: Sequence[RunRecord]) -> Iterator[str]:
    record = runs[0]
    used, sets = record.parameters, []
    for label, regions in record.atlases.items():
        source = _ATLASES.get(label, "Schaefer et al., 2018" if label.startswith("schaefer") else "")
        source = f" ({source})" if source else ""
        if label in _ATLASES and "sphere_radius" in used:
            radius = f"{used['sphere_radius']:g} mm"
            on_grid = record.input_format == "nifti"
            source += f", as spheres of {radius} radius" if on_grid else f", within {radius} of the point nearest each"
        if schaefer.is_withdrawn(regions):
            source += ", under the parcel names that the atlas's authors withdrew in 2019"
        sets.append(
            f"the seed{'s' * (len(regions) > 1)} {joined(regions)}"
            if label == SEEDS
            else f"{_range(len(run.atlases[label]) for run in runs)} regions"
            if label == ATLAS
            else f"the {_range(len(run.atlases[label]) for run in runs)} regions of {label}{source}"
        )
    if "region_summary" in used:
        summary = "mean" if used["region_summary"] == "mean" else "first principal component"
        yield (
            f"The {summary} series was taken from {joined(sets)}, "
            f"where at least {used['min_coverage']:.0%} of a region was covered."
        )
    elif sets:
        yield f"The input was the series of {joined(sets)}."


def _phase(runs: Sequence[RunRecord], volumes: Sequence[Volumes]) -> Iterator[str]:
    used = runs[0].parameters
    band = f"{used['band'][0]:g}-{used['band'][1]:g} Hz"
    if used["filter"] == "none":
        design = "not band-passed"
    elif used["filter"] == "fir":
        taps = _range(run.filter_length or 0 for run in runs)
        design = f"band-passed at {band} with a delay-compensated Parks-McClellan filter of {taps} taps"
    else:
        design = f"band-passed at {band} with a zero-phase Butterworth filter of order {BUTTERWORTH_ORDER}"
    yield f"Series were {design}, and their instantaneous phase was taken from the Hilbert transform."
    if any(trims := [run.edge_trim_frames for run in runs]):
        each_end = "one volume at each end was" if max(trims) == 1 else f"{_range(trims)} volumes at each end were"
        yield f"To exclude filter transients, {each_end} discarded."
    if used.get("keep_transients"):
        yield "Outlying volumes and abrupt starts or ends of runs were not removed."
    if any(more := [each.extra_trim for each in volumes]):
        further = "one more was" if max(more) == 1 else f"{_range(more)} more were"
        yield f"Where a run began or ended abruptly, {further} discarded{_in_some(more)}."


def _written(runs: Sequence[RunRecord]) -> set[str]:
    """Return the desc of every result. An atlas with one usable region, for one, gives no connectivity."""
    return {name.rpartition("_desc-")[2].partition("_")[0] for run in runs for name in run.outputs}


def _measures(runs: Sequence[RunRecord]) -> Iterator[str]:
    used, written = runs[0].parameters, _written(runs)
    if measured := [MEASURES[name] for name in used["connectivity"] if name in written]:
        window = f" in windows of {used.get('window')} volumes"
        titles = joined([measure.title + window * measure.windowed for measure in measured])
        yield f"Connectivity within each run was measured as {titles} (Honari et al., 2021)."
        if used["decomposition"] == "bemd":
            yield (
                "For this, each pair's bivariate empirical mode nearest the band's centre replaced the band-pass "
                "(Rilling et al., 2007)."
            )
    if used["task_locking"] and any(desc.startswith("locking") for desc in written):
        conditions = joined(list(map(condition_in_words, used["task_locking"])))
        ratio = "a 1:1 ratio" if used["locking_ratio"] == "1" else "a fitted frequency ratio"
        yield (
            f"Locking to {conditions} was measured as the entropy index of the phase difference, at {ratio}, to the "
            "events convolved with a double-gamma response (Laird et al., 2002)."
        )
        yield from map(str, _locking_tests(runs))


def _locking_tests(runs: Sequence[RunRecord]) -> list[Description]:
    """Read what the first run's test did. Releases up to 0.2.0 stored only the name of its null."""
    for path in (run.root / name for run in runs for name in run.outputs if re.search(r"_desc-locking.*json$", name)):
        with suppress(PhaseSyncError, FileNotFoundError):  # another job may be replacing it
            about = read_json(path)
            if "Tests" in about:
                return list(map(Description.from_json, about["Tests"]))
            return [describe_locking(about["Null"], about["NumberOfPermutations"])]
    return []


def run_methods(*runs: RunRecord) -> str:
    """Return the paragraph about runs that were made alike. Each group analysis writes its own sentences."""
    volumes = [volumes_of(run) for run in runs]
    releases = joined(sorted({run.software_version for run in runs}))
    return " ".join(
        [
            f"Phase was analysed with {NAME} {releases}, following Glerean et al. (2012).",
            *_leaving_out(runs, volumes),
            *_cleaning(runs, volumes),
            *_regions(runs),
            *_phase(runs, volumes),
            *_measures(runs),
        ]
    )


def runs_methods(runs: Iterable[RunRecord]) -> list[str]:
    """Return a paragraph for each set of options among these runs."""
    alike = defaultdict(list)
    for run in {run.name: run for run in runs}.values():
        # In native space, each subject has an atlas and seeds of their own.
        options = {name: value for name, value in run.parameters.items() if name not in (*PER_RUN, "atlas", "seed")}
        atlases = [(label, schaefer.is_withdrawn(regions)) for label, regions in run.atlases.items()]
        alike[repr((sorted(options.items()), atlases, run.atlases.get(SEEDS)))].append(run)
    return [run_methods(*each) for each in alike.values()]
