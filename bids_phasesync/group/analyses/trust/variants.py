"""The other choices of band, filter and cleaning under which results are computed again."""

from typing import Any, NamedTuple

from ....signal.bands import Band, caution_of_band
from ...assembly.refiltered import Filtering, passed_band
from ...group import Group

AS_ANALYSED = "as analysed"
FEWEST_FOR_GLOBAL_SIGNAL = 10  # the mean of fewer regions is their own signal


class Variant(NamedTuple):
    """A `nearby` one is a choice that a finding should not depend on. The next band holds another signal."""

    name: str
    filtering: Filtering
    nearby: bool = True


class Variants(NamedTuple):
    possible: list[Variant]
    skipped: dict[str, str]  # each with its reason

    def about(self) -> dict[str, Any]:
        """Return what a sidecar says of them."""
        return {
            "variant": {"Description": f"What differs from the row '{AS_ANALYSED}'"},
            "NearbyVariants": [variant.name for variant in self.possible if variant.nearby],
            "SkippedVariants": self.skipped,
        }


def variants_of(group: Group, atlas: str, window: int) -> Variants:
    """`window` is that of the measure, in frames, or 0."""
    own = Filtering.of_runs(group)

    def moved(widths: float) -> Variant:
        band = own.band.moved(widths)
        return Variant(f"{band} Hz", own._replace(band=band), abs(widths) < 1)

    other_filter = "fir" if own.kind == "butterworth" else "butterworth"
    wanted = [moved(-1 / 3), moved(1 / 3), Variant(f"{other_filter} filter", own._replace(kind=other_filter))]
    wanted += [Variant("global signal removed", own._replace(removes_mean=True)), moved(-1), moved(1)]
    found = Variants([], {"other bands and filters": "the runs were not filtered"} if own.kind == "none" else {})
    for variant in (each for each in wanted if own.kind != "none" or each.filtering.removes_mean):
        if reason := _obstacle(variant.filtering, group, atlas, window):
            found.skipped[variant.name if variant.filtering.band.low > 0 else "lower bands"] = reason
        else:
            found.possible.append(variant)
    return found


def _obstacle(filtering: Filtering, group: Group, atlas: str, window: int) -> str | None:
    if filtering.removes_mean:
        if "global_signal" in group.first.confound_columns:
            return "the cleaning has already removed it"
        few = len(group.atlases[atlas]) < FEWEST_FOR_GLOBAL_SIGNAL
        return f"the mean of fewer than {FEWEST_FOR_GLOBAL_SIGNAL} regions is no global signal" if few else None
    if filtering.band.low <= 0:
        return "they would reach below 0 Hz"
    if filtering.band != Band(*group.parameters["band"]) and (
        caution := caution_of_band(filtering.band, passed_band(group))
    ):
        return caution
    for each in group.conditions or [group]:
        try:
            more = filtering.further_trim(each)
        except ValueError as error:
            return str(error)
        if each.timeline and each.timeline.shortest - 2 * more < window + 2:
            return "too few frames would be left for the window"
    return None
