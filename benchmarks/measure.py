"""Timing, peak memory, and the rows of the report."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

_LAUNCHER = Path(__file__).with_name("launcher.py")


@dataclass(frozen=True)
class Context:
    full: bool
    folder: Path
    rivals: str | None
    release: Path | None  # the source tree of release 0.2.0


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


def best(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the shortest of several timings, which leaves out compilation."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def command(*words: object) -> Cost:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-I", "-S", _LAUNCHER, *map(str, words)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return Cost(time.perf_counter() - start, int(done.stdout) / 1024)


def app(*words: object) -> Cost:
    return command(sys.executable, "-m", "bids_phasesync", *words, "--quiet", "--overwrite")


def remove_large_results(folder: Path, with_images: bool = False) -> None:
    """Free the disk of the results for simulated images, and of the images if asked. Whatever else is there stays."""
    for first_subject in list(folder.glob("[0-9]*-[0-9]*-[0-9]*[0-9]/sub-000")):
        for kind in ("out", "release", "smooth"):
            if (results := folder / f"{first_subject.parent.name}-{kind}").is_dir():
                shutil.rmtree(results)
        if with_images:
            shutil.rmtree(first_subject.parent)


def _in_release(context: Context) -> list[str]:
    return ["env", f"PYTHONPATH={context.release}", sys.executable, "-P"]


def release(context: Context, *words: object) -> Cost | None:
    """The same as `app`, for the release."""
    return context.release and command(*_in_release(context), "-m", "bids_phasesync", *words, "--quiet", "--overwrite")


def release_null(context: Context, *arguments: object, **options: object) -> float | None:
    """Return the seconds that the release's own `app_null` gives."""
    if context.release is None:
        return None
    script = (
        "from threadpoolctl import threadpool_limits; from benchmarks.nulls import app_null; threadpool_limits(1); "
        f"print(app_null(*{arguments!r}, **{options!r}))"
    )
    return float(subprocess.check_output([*_in_release(context), "-c", script]))


def beside_release(work: str, ours: Cost | float, theirs: Cost | float | None, times: float = 0) -> None:
    """Print a row whose target, if it has one, is to be so many `times` as fast as the release."""
    texts = [f"{cost:.1f} s" if isinstance(cost, float) else str(cost) for cost in (ours, theirs)]
    if theirs is None:
        row(work, texts[0])
        return
    ratio = getattr(theirs, "seconds", theirs) / getattr(ours, "seconds", ours)
    row(work, texts[0], f"release 0.2.0, {texts[1]}", ratio, ("at least", times) if times else ())


def row(work: str, ours: object, other: str = "", ratio: float | None = None, target: Sequence = ()) -> None:
    """Print a row. `target` is ("at least" or "at most", a ratio)."""
    verdict = ""
    if target and ratio is not None:
        met = ratio >= target[1] if target[0] == "at least" else ratio <= target[1]
        verdict = f"{target[0]} {target[1]:g}: {'met' if met else 'MISSED'}"
    print(f"| {work} | {ours} | {other} | {'' if ratio is None else f'{ratio:.3g}'} | {verdict} |", flush=True)
