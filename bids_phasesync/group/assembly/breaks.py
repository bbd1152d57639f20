"""Noticing a stimulus that was paused at different moments for different people.

Their runs then differ in length but add up alike, and a later run starts at another point of the stimulus.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

from ...errors import listing
from ...io.records import RunRecord
from .joins import runs_by_track

# A run's label and its number of volumes, for each of a track's runs in turn.
Lengths = tuple[tuple[str, int], ...]
# No more than this many volumes are cropped from a run.
MOST_CROPPED = 10
# Scans that are stopped by hand differ by this many volumes, which may add up alike by chance.
_MOST_BY_CHANCE = 3


@dataclass(frozen=True)
class Breaks:
    """The runs of those whose breaks are not the commonest, or of all if no two would be left.

    `moved` is the largest difference, in volumes.
    """

    odd: list[RunRecord]
    moved: int
    description: str


def _total(lengths: Lengths) -> int:
    return sum(length for _, length in lengths)


def _breaks(lengths: Lengths) -> list[int]:
    return list(accumulate(length for _, length in lengths))[:-1]


def _same_runs(one: Lengths, other: Lengths) -> bool:
    return [label for label, _ in one] == [label for label, _ in other]


def _cut_otherwise(one: Lengths, other: Lengths) -> bool:
    """Whether tracks with different runs differ by more than their labels, or than a run that one of them lacks."""
    own, others = dict(one), dict(other)
    gaps = [abs(own[label] - others[label]) for label in own.keys() & others.keys()]
    return _breaks(one) != _breaks(other) and (not gaps or max(gaps) > MOST_CROPPED)


def _moved(lengths: Lengths, usual: Lengths) -> int:
    """Return how far a break lies from the nearest in the other, at most."""
    own, others = _breaks(lengths), _breaks(usual)
    sides = ((own, [0, *others, _total(usual)]), (others, [0, *own, _total(lengths)]))
    return max((min(abs(at - other) for other in near) for each, near in sides for at in each), default=0)


def _made_up(lengths: Lengths, usual: Lengths) -> int:
    """Return the most volumes that are missing before a break and extra after it, or the reverse."""
    extra = _total(lengths) - _total(usual)
    before = [own - other for own, other in zip(_breaks(lengths), _breaks(usual), strict=True)]
    return max((min(abs(at), abs(extra - at)) for at in before if at * (extra - at) < 0), default=0)


def _paused_elsewhere(counts: Counter[Lengths], usual: Lengths, free_lengths: bool) -> set[Lengths]:
    """Scans that merely ran on for a few volumes differ in their totals at least as much as in their breaks."""
    extra = {each: abs(_total(each) - _total(usual)) for each in counts}
    slack = max(MOST_CROPPED, 0.03 * _total(usual))
    # Each further run may bring a few volumes of its own, as before the stimulus resumes.
    near = [each for each in counts if extra[each] <= slack + MOST_CROPPED * abs(len(each) - len(usual))]
    found = {each for each in near if not _same_runs(each, usual) and _cut_otherwise(each, usual)}
    alike = [each for each in near if _same_runs(each, usual)]
    totals = [_total(each) for each in alike]
    spread = max((max(at) - min(at) for at in zip(*map(_breaks, alike), strict=True)), default=0)
    if spread and 3 * (max(totals) - min(totals)) <= spread:
        return found | {each for each in alike if _breaks(each) != _breaks(usual)}
    fixed = 2 * counts[usual] > counts.total()
    for each in (each for each in counts if _same_runs(each, usual)):
        made_up = _made_up(each, usual)
        if made_up > extra[each] and (fixed or (made_up > MOST_CROPPED and not free_lengths)):
            found.add(each)
    return found


def find_breaks(
    runs: Sequence[RunRecord], entity: str, length: Callable[[RunRecord], int], free_lengths: bool
) -> Breaks | None:
    """Compare where the runs that `entity` numbers end. With `free_lengths`, unequal runs are no sign by themselves."""
    tracks = runs_by_track(runs, entity)
    lengths = {name: tuple((label, length(run)) for label, run in own.items()) for name, own in tracks.items()}
    counts = Counter(lengths.values())
    n_runs = Counter(map(len, lengths.values()))
    usual = max(counts, key=lambda each: (counts[each], n_runs[len(each)]))
    paused = {each for each in _paused_elsewhere(counts, usual, free_lengths) if _moved(each, usual) > _MOST_BY_CHANCE}
    if not paused:
        return None
    names = [name for name, own in lengths.items() if own in paused]
    odd = [run for name in names for run in tracks[name].values()] if len(tracks) - len(names) > 1 else list(runs)
    shown = [each for each in counts if each == usual or each in paused]
    return Breaks(odd, max(_moved(each, usual) for each in paused), _describe(shown, lengths))


def _describe(shown: Sequence[Lengths], lengths: Mapping[str, Lengths]) -> str:
    def of(each: Lengths) -> str:
        who = listing((name for name, own in lengths.items() if own == each), 3)
        return f"{' + '.join(str(length) for _, length in each)} ({who})"

    reordered = len({tuple(sorted(length for _, length in each)) for each in shown}) == 1
    return (
        f"The stimulus seems to have been paused at different moments{', or shown in another order' * reordered}, "
        "since people's runs add up to about the same total but have their breaks elsewhere. Their lengths in volumes "
        f"are {listing(map(of, shown))}."
    )
