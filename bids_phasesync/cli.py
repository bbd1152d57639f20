"""The command line: parse, run, and turn failures into exit codes."""

import argparse
import atexit
import gc
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .errors import PhaseSyncError, UsageError, hint
from .options import LEVELS, SPECS, default_text, flag
from .version import VERSION

DESCRIPTION = (
    "Phase synchrony between subjects and between regions at every time point of fMRI, with permutation "
    "statistics. The level 'all' runs the participant level and then the group level."
)
POSITIONALS = {
    "input_dir": "fMRIPrep output, a raw dataset with it under derivatives/, or region series from XCP-D or "
    "giga_connectome; with --files, any folder. It is never written to.",
    "output_dir": "Where the results go.",
    "level": "participant extracts each run's phase; group measures and tests synchrony; all does both.",
}
TIDYING_SECONDS = 10


class Parser(argparse.ArgumentParser):
    """A parser whose complaints are ordinary usage errors."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}\nSee {self.prog} --help.")


def make_parser() -> Parser:
    parser = Parser(
        prog="bids-phasesync",
        usage="%(prog)s INPUT_DIR OUTPUT_DIR {participant,group,all} [options]",
        description=DESCRIPTION,
        epilog="Every long option also takes underscores. Exit codes: 16 not a usable dataset, 18 nothing selected, "
        "64 usage, 65 bad data, 66 missing input, 73 cannot create output, 74 I/O.",
        allow_abbrev=False,
        argument_default=argparse.SUPPRESS,
    )
    for name, text in POSITIONALS.items():
        parser.add_argument(name, help=text, metavar="{" + ",".join(LEVELS) + "}" if name == "level" else name.upper())
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    sections = {title: parser.add_argument_group(title) for title in dict.fromkeys(s.section for s in SPECS.values())}
    for name, spec in SPECS.items():
        details: dict[str, Any] = {"action": "store_true", "help": spec.help}
        if spec.type is not bool:
            details = {
                "action": "extend" if spec.nargs in ("+", "*") else "store",
                "nargs": spec.nargs,
                "const": spec.bare or None,
                "metavar": spec.metavar or "{" + ",".join(spec.choices) + "}",
                "help": f"{spec.help} Default: {default_text(name)}.",
            }
        sections[spec.section].add_argument(flag(name), *spec.aliases, dest=name, **details)
    return parser


def parse(arguments: Sequence[str]) -> dict[str, Any]:
    """Return the arguments that were given, by name and as text."""

    def hyphenated(word: str) -> str:
        name, equals, value = word.partition("=")
        return name.replace("_", "-") + equals + value if word.startswith("--") else word

    parser = make_parser()
    values, unknown = parser.parse_known_args([hyphenated(word) for word in arguments])
    if unknown:
        parser.error(f"Unknown argument {unknown[0]!r}.{hint(unknown[0], map(flag, SPECS))}")
    return vars(values)


class _Interrupts:
    """Handles Ctrl-C. A repeat within `TIDYING_SECONDS` is ignored, since it would cut the tidying short.

    People press twice, and a launcher may pass on a signal that the terminal has already sent.
    """

    def __init__(self) -> None:
        self.raised_at, self.report_unraisable = -math.inf, sys.unraisablehook

    def __call__(self, *_: object) -> None:
        if time.monotonic() - self.raised_at > TIDYING_SECONDS:
            self.raised_at = time.monotonic()
            raise KeyboardInterrupt

    def swallowed(self, unraisable: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that lands in a destructor. No tidying starts then, so heed the next press."""
        if unraisable.exc_type is KeyboardInterrupt:
            self.raised_at = -math.inf
            print("Press Ctrl-C again to stop.", file=sys.stderr)
        else:
            self.report_unraisable(unraisable)


def guarded(job: Callable[[], object]) -> int:
    """Run a command's work and return its exit code. An expected failure is one message, with no traceback."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that partial files are removed
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            interrupts = _Interrupts()
            signal.signal(signal.SIGINT, interrupts)
            sys.unraisablehook = interrupts.swallowed
    try:
        job()
    except PhaseSyncError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("Interrupted. Finished results are kept; the same command resumes.", file=sys.stderr)
        return 130
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # the process ends with the job, and need not search the libraries for garbage then
        atexit.register(gc.freeze)

    def job() -> None:
        values = parse(sys.argv[1:] if arguments is None else arguments)
        from .job import run

        run(**values)

    return guarded(job)
