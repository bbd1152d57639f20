"""What a finished shift test did: to its frames, its time means, its episodes and its map."""

from dataclasses import replace
from typing import NamedTuple

from ...measures.group import Coupling
from ..corrections.cluster_mass import OF_MASS
from ..description import FALSE_DISCOVERY, STEP_DOWN, Description
from .nulls import FEWEST_TIMING_FRAMES, HARMONICS, PpcNull
from .plan import CLUSTER_FORMING_P, IN_SPACE, POOLED_VALUES, ShiftTest
from .results import MergedChunks

_OF_FRAMES = (
    f"{FALSE_DISCOVERY} and the maximum statistic (Nichols and Holmes, 2002), over space and over space and time"
)
_BURST = (
    "Signs took the place of shifts since the variance of all runs burst at one moment. That leaves the burst in place."
)
_TURNED = (
    "Where power rose at the same moments in different people or in both regions, each person's phase was turned by a "
    "random angle in place of a shift."
)


class ShiftDescriptions(NamedTuple):
    """None is a test that does not exist for this measure, or was not asked for."""

    frames: Description
    mean: Description
    parametric: Description | None
    episodes: Description | None
    enhanced: Description | None

    def in_order(self) -> list[Description]:
        every = (self.frames, self.mean, self.episodes, self.enhanced, self.parametric)
        return list(dict.fromkeys(test for test in every if test))


def describe_shift_test(test: ShiftTest, merged: MergedChunks, with_parametric: bool) -> ShiftDescriptions:
    """`test` has the episodes, and `merged` the frames and means. `with_parametric` says that those p were written."""
    mean, parametric = _mean(merged), _parametric(test)
    frames = describe_frames(merged.test)
    if not test.n_permutations:
        return ShiftDescriptions(parametric if parametric and not test.timing else frames, mean, parametric, None, None)
    spreads = test.episodes == IN_SPACE and test.tests_mean
    enhanced = _drawn(test, mean.tested, whole_run=True).enhanced() if spreads else None
    episodes = _episodes(test) if test.episodes else None
    return ShiftDescriptions(frames, mean, parametric if with_parametric else None, episodes, enhanced)


def too_few(test: ShiftTest) -> str:
    return f"The {'timing null' if test.timing else 'test of networks'} needs {test.fewest_people} or more people."


def describe_frames(test: ShiftTest) -> Description:
    frame = "each window" if test.measure.windowed else "each frame"
    if test.too_few_people and not test.n_permutations:
        return Description(frame, two_sided=test.measure.two_sided, details=too_few(test))
    if not test.n_permutations:
        return Description(frame, two_sided=test.measure.two_sided, details="There were no permutations.")
    if test.timing and max(test.positions) < FEWEST_TIMING_FRAMES:
        return Description(frame, two_sided=True, details=f"The timing null needs {FEWEST_TIMING_FRAMES} or more.")
    drawn = _drawn(test, frame)
    sampled = (
        "Uncorrected p and FDR came from a null pooled over an even sample of the features' draws, with at least "
        f"{POOLED_VALUES:,} values."
    )
    return replace(
        drawn,
        statistic="its distance from the link's own mean" if test.timing else drawn.statistic,
        correction=_OF_FRAMES * (not test.pool_only),
        details=_BURST * (test.flips and test.burst is not None and (test.timing or not test.of_networks)),
        approximation=" ".join(filter(None, [drawn.approximation, sampled * (test.pooled_step > 1)])),
    )


def _mean(merged: MergedChunks) -> Description:
    test = merged.test
    tested = "the whole-run value" if test.measure.windowed else "the time mean"
    if not test.tests_mean:
        reason = too_few(test) if test.too_few_people else "There were no permutations."
        reason = "The timing null leaves it as it is." if test.timing else reason
        return Description(tested, two_sided=test.measure.two_sided, details=reason)
    drawn = _drawn(test, tested, whole_run=True)
    return replace(drawn, correction=STEP_DOWN, details=_TURNED * merged.turned)


def _episodes(test: ShiftTest) -> Description:
    percent = f"{100 * CLUSTER_FORMING_P[test.episodes]:.2g}%"
    joined = ", joined with their neighbours in space" * test.spatial_clusters
    drawn = _drawn(test, "each episode")
    return replace(
        drawn,
        statistic="its mass",
        correction=OF_MASS,
        details=f"An episode was a stretch of frames beyond a threshold that chance passes about {percent} of the "
        f"time{joined}, and its cluster mass was the total by which they exceeded that threshold.",
    )


def _parametric(test: ShiftTest) -> Description | None:
    """Without permutations, it gives the thresholds of frames and their percentages."""
    if test.parametric is None:
        return None
    tested = "the coupling at each frame" if test.timing else "each frame"
    return Description(tested, "", f"the null of the {test.parametric.name}", two_sided=test.measure.two_sided)


def _drawn(test: ShiftTest, tested: str, whole_run: bool = False) -> Description:
    harmonics = ""
    if isinstance(test.null, PpcNull) and test.null.by_harmonics:
        harmonics = f"In this test, PPC was approximated by the first {len(HARMONICS)} harmonics of its Fourier series."
    scheme = _signs(test) if test.flips else _shifts(test, whole_run)
    statistic = "its distance from the mean of the network's null, in standard deviations," * test.of_networks
    return Description(tested, statistic, scheme, test.n_permutations, "", test.measure.two_sided, "", harmonics)


def _signs(test: ShiftTest) -> str:
    if test.of_networks and not test.timing:
        if isinstance(test.measure, Coupling):
            return (
                "random sign flips, in each participant, of one of the two networks, or within a network of each region"
            )
        if test.quarter_cycles:
            return "random rotations of each participant's phase by a multiple of 90 degrees, in all regions at once"
        return "random sign flips of each participant's signal in all regions at once"
    if test.timing:
        reversed_ = "their coupling's distance from its mean"
    else:
        reversed_ = "one region's signal" if isinstance(test.measure, Coupling) else "their signal"
    return f"random sign flips, one per participant, of {reversed_} throughout a run"


def _shifts(test: ShiftTest, whole_run: bool) -> str:
    shifts = "sets of random circular shifts, one per participant" + " and joined run" * bool(test.segments)
    if test.timing:
        return f"{shifts}, of both regions together, with each series turning back at its ends (the timing null)"
    if test.measure.linked:
        shifts += ", of one region against the other" if isinstance(test.measure, Coupling) else ", of both regions"
    if test.of_envelope:
        return (
            f"{shifts}, with the envelope "
            f"{'kept continuous where the end met the start' if whole_run else 'turning back at its ends'}"
        )
    return f"{shifts}, with the phase kept continuous where the end met the start"
