"""The report of one participant, made from the written results alone."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import stretches
from ..forked import each_forked
from ..inference.description import capitalised
from ..io import catalog, names, records
from ..io.read.atlases import SEEDS
from ..io.read.datasets import source_of
from ..io.records import RunRecord
from ..io.write.staging import write_text
from ..measures.pairwise import MEASURES
from ..messages import log, progress
from ..options import Options
from ..parallel import Pool
from ..reports import figures
from ..reports.brain import draw_map
from ..reports.drawing import draw, mosaic_of
from ..reports.findings import NEVER
from ..reports.locking import locking_section
from ..reports.methods import Methods, runs_methods
from ..reports.page import Chapter, Item, Section, picture, render
from ..reports.region_names import in_standard_space
from ..reports.results import Result
from ..reports.standing import participant_report, with_earlier_standing
from ..reports.titles import entities_in_words
from ..reports.withdrawn import withdrawn_names

_MEMORY = 2.5e8  # that drawing one report may take


def write_participant_reports(subjects: Iterable[str], options: Options, pool: Pool) -> None:
    root, labels = options.output_dir, sorted(subjects)
    finished, skipped = records.finished_runs(root), records.skipped_runs(root)
    jobs = [
        (
            subject,
            [entities for entities in finished if entities["sub"] == subject],
            {names.stem(entities): reason for entities, reason in skipped if entities["sub"] == subject},
        )
        for subject in labels
    ]
    processes = int(min(pool.threads, pool.memory // _MEMORY))
    for _ in progress(each_forked(partial(_write_report, root, options.alpha), jobs, processes), len(jobs), "Reports"):
        pass
    if labels:
        log.info("Reports: %s", root / participant_report(labels[0] if len(labels) == 1 else "*"))


def _write_report(root: Path, alpha: float, job: tuple[str, list[names.Entities], dict[str, str]]) -> None:
    subject, finished, left_out = job
    runs = records.read_runs(root, (entities for entities in finished if names.stem(entities) not in left_out))
    runs = [run for run in runs if not run.broken()]
    if runs or left_out:
        write_text(
            root,
            participant_report(subject),
            with_earlier_standing(root, subject, _page(subject, runs, left_out, alpha)),
        )


def _page(subject: str, runs: Sequence[RunRecord], left_out: dict[str, str], alpha: float) -> str:
    notes = [f"{name} was left out. {reason}" for name, reason in left_out.items()]
    by_text: dict[str, list[str]] = {}
    for run in runs:
        for text in dict.fromkeys([*run.warnings, *withdrawn_names(run)]):
            by_text.setdefault(text, []).append(run.name)
    notes += [text if len(about) == len(runs) else f"{', '.join(about)}: {text}" for text, about in by_text.items()]
    input_root = source_of(runs[0].root) if runs else None
    for name in (name for run in runs if input_root for name in run.changed_sources(input_root)):
        notes.insert(0, f"These results are outdated: {name} has changed since. Run the participant level again.")
    return render(
        f"Phase synchrony: sub-{subject}",
        notes,
        [_chapter(run, alpha) for run in runs],
        Methods.of(runs_methods(runs)),
    )


def _chapter(run: RunRecord, alpha: float) -> Chapter:
    frames, timeline = run.table("timeseries", desc=catalog.FRAMES), run.timeline
    displacement = frames["framewise_displacement"]
    facts = {
        "Volumes": f"{timeline.n_frames} at TR {timeline.tr:g} s",
        "Valid": str(timeline.n_valid),
        "Dummy scans": str(run.dummy_scans),
        "Deviant volumes": stretches(run.deviant_volumes),
        "Censored": str(frames["censored"].sum()),
        "Mean displacement": f"{displacement.mean():.2f} mm" if displacement.notna().any() else "not given",
        "Confounds": str(len(run.confound_columns)),
        "Band": "{:g}\u2013{:g} Hz".format(*run.band) if run.band else "not filtered",
    }
    sections = [Section("Coverage", list(_coverage(run))), Section("Signal and phase", list(_signal(run, frames)))]
    sections = [*_locking(run, alpha), *sections, Section("Connectivity", list(_connectivity(run)))]
    sections = [section for section in sections if section.items]
    findings = [(each, index) for index, own in enumerate(sections) for each in own.findings if each.rank < NEVER]
    return Chapter(capitalised(entities_in_words(run.entities) or "the run"), facts, sections, findings, run.name)


def _coverage(run: RunRecord) -> Iterator[Item]:
    result = Result(run, {"desc": catalog.PHASE})
    if not run.parameters["skip_voxelwise"] and (mosaic := mosaic_of(result)):
        flat = np.full(result.layout.space.size, np.nan)
        flat[result.layout.positions] = 1
        reading = (
            f"The {len(result.layout):,} tinted {result.where} have a phase. "
            + "The image beneath is a volume of the run itself. " * bool(result.underlay and not in_standard_space(run))
            + "By default, brain that is not tinted is lost to the whole group."
        )
        yield picture("Mask", draw_map(mosaic, flat, ""), reading, run.address(run.mask))
    for atlas, regions in run.atlases.items():
        coverage = run.table("stats", atlas=atlas, desc=catalog.COVERAGE)["coverage"].to_numpy(float)
        lost = (coverage < run.parameters.get("min_coverage", 1)) | (coverage == 0)
        if lost.any() or (run.input_format != "regions" and atlas != SEEDS):
            figure = figures.plot_values({"": 100 * coverage}, lost, "Coverage (%)", regions, "Region", "n/a")
            yield picture(
                f"Regions of {atlas}",
                figure,
                (
                    "The share of each region that has a phase. Regions with too little have no value: here, "
                    f"{lost.sum()}."
                ),
                pd.DataFrame({"region": regions, "coverage (%)": 100 * coverage}),
            )


def _signal(run: RunRecord, frames: pd.DataFrame) -> Iterator[Item]:
    times, displacement, censored = (
        run.timeline.times,
        frames["framewise_displacement"].to_numpy(float),
        frames["censored"].to_numpy(bool),
    )
    if np.isfinite(displacement).any() or censored.any():
        figure = figures.plot_motion(
            times, displacement, censored, frames["valid"].to_numpy(bool), run.parameters["fd_thresh"]
        )
        yield picture(
            "Head motion",
            figure,
            "Censored volumes are bridged by interpolation. Grey frames are dummy scans and filter edges, "
            "and are not used.",
        )
    spectrum = run.table("stats", desc=catalog.SPECTRUM)
    figure = figures.plot_spectrum(spectrum["frequency"], spectrum["before"], spectrum["after"], run.band)
    yield picture(
        "Spectrum",
        figure,
        "The mean spectrum of the cleaned series. A phase is meaningful for a narrow band that holds signal.",
    )
    reading = (
        "Each row cycles through the colours. Upright stripes are phase shared across the brain, "
        "from the stimulus or from motion; hatched frames are not valid."
    )
    atlases = [atlas for atlas in run.atlases if atlas != SEEDS]
    for atlas in atlases:
        yield picture(
            f"Phase of {atlas}",
            figures.plot_carpet(run.numbers(atlas=atlas, desc=catalog.PHASE), times, names=run.atlases[atlas]),
            reading,
            run.address(run.file("timeseries", ".tsv", atlas=atlas, desc=catalog.PHASE)),
        )
    if run.has(run.file("timeseries", ".tsv", desc=catalog.SAMPLE)):
        rows = f"Sampled {Result(run, {}).layout.space.item}"
        yield picture(
            "Phase",
            figures.plot_carpet(run.numbers(desc=catalog.SAMPLE), times, rows=rows),
            reading,
            run.address(run.file("timeseries", ".tsv", desc=catalog.SAMPLE)),
        )


def _connectivity(run: RunRecord) -> Iterator[Item]:
    for atlas in run.atlases if run.parameters["connectivity"] else ():
        if not run.has(run.file("timeseries", ".tsv", atlas=atlas, desc=catalog.KURAMOTO)):
            continue
        order = run.numbers(atlas=atlas, desc=catalog.KURAMOTO)[:, 0]
        reading = (
            f"1 means that all regions are in phase. The mean is {np.nanmean(order):.2f}, "
            f"and the metastability {np.nanstd(order):.3f}."
        )
        yield picture(
            f"Kuramoto order of {atlas}",
            figures.plot_series(run.timeline.times, {"order": order}, "Order parameter"),
            reading,
        )
        for name in run.parameters["connectivity"]:
            kind = "sequential" if name in ("plv", "coherence") else "diverging"
            figure, _ = draw(
                Result(run, {"atlas": atlas, "desc": name}, linked=True),
                "mean",
                f"Time-mean {name.upper()}",
                None,
                kind,
            )
            yield picture(
                f"{MEASURES[name].title.capitalize()}, {atlas}",
                figure,
                "Each cell is the time mean for a pair of regions; grey is n/a.",
            )


def _locking(run: RunRecord, alpha: float) -> Iterator[Section]:
    for condition, label in run.locking_conditions.items():
        for entities in [{}, *({"atlas": atlas} for atlas in run.atlases)]:
            entities = {**entities, "desc": catalog.LOCKING + label}
            if run.has(run.file("timeseries", ".tsv", **entities)):
                yield locking_section(Result(run, entities), condition, alpha)
