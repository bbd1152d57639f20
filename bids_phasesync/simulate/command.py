"""What the calibration commands share: their common options, and how they end on bad input."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import PhaseSyncError
from ..resources import available_cpus


def calibration_parser(description: str | None, parallel: bool = True, by_case: bool = True) -> argparse.ArgumentParser:
    """Start a parser that has --seed, and where they apply --nprocs and --only."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seed", type=int, default=0)
    if parallel:
        parser.add_argument("--nprocs", type=int, default=available_cpus())
    if by_case:
        parser.add_argument(
            "--only", nargs="+", default=[""], metavar="START", help="Run the cases whose names start so."
        )
    return parser


@contextmanager
def exit_on_bad_input() -> Iterator[None]:
    """End the command with the message and the exit code of an expected failure."""
    try:
        yield
    except PhaseSyncError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
