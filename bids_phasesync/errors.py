"""Expected failures. Each has an exit code of its own, from the ranges of the BIDS execution specification."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import groupby


class PhaseSyncError(Exception):
    """A failure that the user can mend, whose message gives the file, the cause and the remedy.

    `run` and `load` raise a subclass of it for every expected failure. The functions for arrays raise ValueError for
    bad input.

    Attributes
    ----------
    exit_code : int
        The code with which the command line exits after this failure.

    Examples
    --------
    >>> try:
    ...     ps.load("no-such-folder")
    ... except ps.PhaseSyncError as error:
    ...     print(error.exit_code)
    66
    """

    exit_code = 1


class DatasetError(PhaseSyncError):
    """The input is not a usable dataset."""

    exit_code = 16


class SelectionError(PhaseSyncError):
    """The selection matches nothing."""

    exit_code = 18


class UsageError(PhaseSyncError, ValueError):
    """The options are wrong or contradict each other."""

    exit_code = 64


class DataError(PhaseSyncError, ValueError):
    """An input file holds bad data."""

    exit_code = 65


class MissingInputError(PhaseSyncError):
    """An input file is missing."""

    exit_code = 66


class UnavailableError(MissingInputError):
    """What is missing is no file on this machine: an atlas that is not published, or a Dask scheduler."""


class OutputError(PhaseSyncError):
    """The output cannot be created."""

    exit_code = 73


class StorageError(PhaseSyncError):
    """Reading or writing failed."""

    exit_code = 74


def combined(problems: Sequence[PhaseSyncError], advice: str = "") -> PhaseSyncError:
    """Return one error that lists every distinct problem, with the exit code of the first."""
    messages = list(dict.fromkeys(str(problem) for problem in problems))
    text = messages[0] if len(messages) == 1 else "\n  - ".join([f"{len(messages)} problems:", *messages])
    return type(problems[0])(f"{text}\n{advice}".rstrip())


def hint(word: str, known: Iterable[str]) -> str:
    """Return a spelling hint for `word` with a leading space, or nothing."""
    close = get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, counting those beyond `most`."""
    items = [str(name) for name in names]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return (", ".join(items[:most]) or "none") + more


def stretches(numbers: Iterable[int]) -> str:
    """Join rising whole numbers for a message, as in 0-2, 7."""
    groups = [[number for _, number in group] for _, group in groupby(enumerate(numbers), lambda at: at[1] - at[0])]
    return listing(f"{group[0]}-{group[-1]}" if len(group) > 1 else group[0] for group in groups)
