"""Whole levels, from files to files, each in a process of its own."""

import sys
from importlib import import_module
from pathlib import Path

import bids_phasesync as ps

from .datasets import write_dataset
from .measure import Context, app, beside_release, best, command, release, row
from .nulls import FRAMES, SUBJECTS, VOXELS, app_null

IPS = ("--metrics", "ips", "--no-reports")


def startup(context: Context) -> None:
    numpy = best(lambda: command(sys.executable, "-c", "import numpy"), 7)
    for flag in ("--help", "--version"):
        ours = best(lambda flag=flag: command(sys.executable, "-m", "bids_phasesync", flag), 7)
        row(f"`{flag}`", f"{ours:.2f} s", f"`import numpy`, {numpy:.2f} s", ours / numpy, ("at most", 3))


def warm(folder: Path) -> None:
    """Compile the kernels, which a machine does once."""
    source = write_dataset(folder / "warm", 8, 100, 500)
    (source / "participants.tsv").write_text(
        "participant_id\tage\n" + "".join(f"sub-00{i}\t{20 + i}\n" for i in range(8))
    )
    for level in ("participant", "group"):
        app(source, folder / "warm-out", level, "--n-permutations", 19, "--design", "age", "--clusters")


def report_seconds(source: Path, out: Path) -> float:
    """Time one participant's report, with the plotting imports but without those that the level needs anyway."""
    import_module("bids_phasesync.participant.level")
    return best(lambda: ps.run(source, out, "participant", participant_label="000", reports_only=True, quiet=True), 1)


def levels(context: Context) -> None:
    voxels = VOXELS if context.full else VOXELS // 10
    source = write_dataset(context.folder / f"{SUBJECTS}-{FRAMES}-{voxels}", SUBJECTS, FRAMES, voxels)
    out = source.with_name(f"{source.name}-out")
    warm(context.folder)
    for level in ("participant", "group"):
        release(context, context.folder / "warm", context.folder / "warm-release", level, "--n-permutations", 19)
    image = next(source.glob("sub-000/func/*bold.nii.gz"))
    load = command(sys.executable, "-c", f"import nibabel; nibabel.load({str(image)!r}).get_fdata()")
    # The targets are for the full size, where start-up no longer dominates.
    reading, kernel, report = [("at most", limit) if context.full else () for limit in (1.25, 2, 0.25)]
    first = ("participant", "--participant-label", "000")
    for threads in (1, 2):
        cost = app(source, out, *first, "--nprocs", threads)
        row(
            f"Participant level with report, one run of {voxels:,} voxels, {threads} of 2 cores",
            cost,
            f"nibabel `get_fdata`, {load}",
            cost.seconds / load.seconds,
            reading,
        )
    drawing, total = report_seconds(source, out), cost.seconds
    row(
        "Its report",
        f"{drawing:.1f} s",
        f"the rest of the level, {total - drawing:.1f} s",
        drawing / (total - drawing),
        report,
    )
    theirs, words = source.with_name(f"{source.name}-release"), ("participant", "--nprocs", 2)
    with_bands = app(source, out, *words, "--bands", 0.01, 0.04, 0.07, 0.1)
    cost = app(source, out, *words)
    beside_release(f"Participant level, {SUBJECTS} runs", cost, release(context, source, theirs, *words), 1.5)
    row(
        "The same with three `--bands`",
        with_bands,
        f"one band, {cost}",
        with_bands.seconds / cost.seconds,
        ("at most", 2),
    )
    null = app_null("ips", FRAMES - 34, threads=2, chunks=voxels // 1024, repeats=1, voxels=voxels)
    cost = app(source, out, "group", *IPS, "--nprocs", 2)
    row("Group level, IPS", cost, f"its null alone, {null:.1f} s", cost.seconds / null, kernel)
    beside_release("The same", cost, release(context, source, theirs, "group", *IPS, "--nprocs", 2), 1)
    row("The same with `--mem-mb 600`", app(source, out, "group", *IPS, "--nprocs", 2, "--mem-mb", 600))
    cost = app(source, out, "group", "--no-reports", "--nprocs", 2)
    row("Group level, default measures", cost)
    page = app(source, out, "group", "--reports-only")
    row("Its report, made apart", page, f"the level, {cost.seconds:.1f} s", page.seconds / cost.seconds, report)
    sizes = [(out / f"docs/{name}.html").stat().st_size / 1e6 for name in ("sub-000", "group")]
    row("Size of the participant and group reports", "{:.1f} and {:.1f} MB".format(*sizes))


def scaling(context: Context) -> None:
    base = {"subjects": SUBJECTS, "frames": FRAMES, "voxels": VOXELS // (10 if context.full else 100)}
    steps = {
        "Participant level": ("participant",),
        "Group level": ("group",),
        "With `--design age --clusters`": ("group", "--design", "age", "--clusters"),
    }
    warm(context.folder)
    first = {}
    for grown in ("", *base):
        shape = {name: size * (10 if name == grown else 1) for name, size in base.items()}
        source = write_dataset(context.folder / "-".join(map(str, shape.values())), **shape)
        ages = "".join(f"sub-{number:03d}\t{20 + 7 * number % 43}\n" for number in range(shape["subjects"]))
        (source / "participants.tsv").write_text(f"participant_id\tage\n{ages}")
        for step, words in steps.items():
            cost = app(source, source.with_name(f"{source.name}-out"), *words, *IPS, "--nprocs", 2, "--mem-mb", 1000)
            first.setdefault(step, cost)
            title = f"{step}, {' x '.join(f'{size:,}' for size in shape.values())}, `--mem-mb 1000`"
            compared = (f"a tenth of the {grown}", cost.seconds / first[step].seconds, ("at most", 12))
            row(title, cost, *(compared if grown else ()))
