"""The task-locking null beside the same steps in vectorised NumPy."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import sosfilt

from bids_phasesync.inference.locking.null import CHUNK, LockingPlan, analyse_locking
from bids_phasesync.measures.locking import n_bins
from bids_phasesync.parallel import Pool
from bids_phasesync.signal.denoise import Cleaner
from bids_phasesync.signal.design import Events
from bids_phasesync.signal.filters import BandPass
from bids_phasesync.signal.phase import RADIANS_PER_CODE, PhaseExtractor
from bids_phasesync.simulate.noise import autocorrelated

from .datasets import write_dataset
from .measure import Context, Cost, app, beside_release, best, release, row

SURROGATES, VOXELS = 1000, 1024


def numpy_null(plan: LockingPlan, models: NDArray, innovations: NDArray, count: int) -> None:
    reference = plan.references[0, 0] * RADIANS_PER_CODE
    bins, (frames, features) = n_bins(len(reference)), innovations.shape
    # SciPy filters all of a feature's surrogates at once.
    drawn = [sosfilt(models[..., f].copy(), innovations[plan.source.orders[:count], f]) for f in range(features)]
    for series in np.stack(drawn, axis=2):
        phase = np.angle(plan.extractor.transform(plan.extractor.cleaner(series[-frames:])))
        places = ((phase - reference[:, None] + np.pi) % (2 * np.pi) * (bins / (2 * np.pi))).astype(int) % bins
        shares = np.bincount((places + bins * np.arange(features)).ravel(), minlength=bins * features).reshape(
            -1, bins
        ) / len(phase)
        (1 + (shares * np.log(np.maximum(shares, 1e-12))).sum(axis=1) / np.log(bins)).max()


def _compare(frames: int, kind: str) -> None:
    onsets = np.arange(15, 2 * frames, 36.0)
    extractor = PhaseExtractor(Cleaner(frames), BandPass(kind, 2, (0.015, 0.045)))
    events = Events(onsets, np.full(len(onsets), 20.0), np.ones(len(onsets)))
    plan = LockingPlan.of(extractor, [events], 2.0 * np.arange(frames), "ar", False, SURROGATES, 0)
    series = autocorrelated(np.random.default_rng(0), (frames, VOXELS)).astype(np.float32)
    chunks = np.split(series, VOXELS // CHUNK, axis=1)
    one, two = (
        best(lambda n=n: list(Pool(n).each(lambda part: analyse_locking(plan, part), chunks)), 2) for n in (1, 2)
    )
    fitted = plan.source.noise.fit(extractor.cleaner(series))
    theirs = best(lambda: numpy_null(plan, *fitted, 20)) * SURROGATES / 20
    title = f"Locking null, {VOXELS:,} voxels x {frames} frames, filter `{kind}`"
    row(
        title,
        f"{two:.2f} s on two cores, {one:.2f} s on one",
        f"NumPy (scaled), {theirs:.1f} s",
        theirs / two,
        ("at least", 10),
    )


def run(context: Context) -> None:
    for frames in (121, 300):
        for kind in ("butterworth", "none"):
            _compare(frames, kind)
    voxels = 22_800 if context.full else 2280
    _on_files(context, 500, 300)  # compiles
    (ours, theirs), (longer, _) = (_on_files(context, voxels, frames) for frames in (300, 3000))
    beside_release(f"Locking, {voxels:,} voxels x 300 frames, files to files, `--mem-mb 1000`", ours, theirs)
    row("The same with ten times the frames", longer, "300 frames", longer.seconds / ours.seconds, ("at most", 15))


def _on_files(context: Context, voxels: int, frames: int) -> tuple[Cost, Cost | None]:
    """The release is timed on the short run alone."""
    source = write_dataset(context.folder / f"task-{voxels}-{frames}", 1, frames, voxels)
    blocks = "".join(f"{onset}\t20\n" for onset in range(15, 2 * frames, 36))
    (source / "task-film_events.tsv").write_text(f"onset\tduration\n{blocks}")
    words = ("participant", "--task-locking", "--band", 0.015, 0.045, "--mem-mb", 1000, "--no-reports")
    ours = app(source, source.with_name(f"{source.name}-out"), *words)
    return ours, release(context, source, source.with_name(f"{source.name}-release"), *words) if frames <= 300 else None
