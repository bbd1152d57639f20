"""Which bands a job asks for, and where they can be analysed."""

from collections.abc import Iterator

from ....errors import DataError, UsageError
from ....measures.group import GROUP_MEASURES
from ....options import spoken
from ....signal.bands import ALL_BANDS, bands_between, caution_of_band, filter_of_bands
from ...assembly.features import FeatureSet, measures_asked
from ...assembly.refiltered import NEEDS_CLEANED, Filtering, has_cleaned, passed_band
from ...group import Group


def edges_of(group: Group) -> list[float]:
    """The group level need not repeat the participant level's --bands."""
    return list(group.options.bands or group.parameters.get("bands", ()))


def filterings_of(group: Group) -> list[Filtering]:
    return [Filtering(filter_of_bands(group.parameters["filter"]), band) for band in bands_between(edges_of(group))]


def labels_of(group: Group) -> dict[str, str]:
    """Return each band's name in tables, and what it adds to the names of images. The last is all of them together."""
    return {str(band): band.label for band in bands_between(edges_of(group))} | {ALL_BANDS: ALL_BANDS.capitalize()}


def asked_in_bands(group: Group) -> Iterator[tuple[str, FeatureSet]]:
    """Yield the measures of single places, with each set of features. Raise if the runs cannot hold a band."""
    if not edges_of(group):
        return
    asked = [(measure, where) for measure, where in measures_asked(group) if not GROUP_MEASURES[measure].linked]
    if not asked:
        if group.options.bands and (group.timeline or not group.options.has_measures):
            raise UsageError("--bands is for synchrony between people. Leave it out, or add ips to --metrics.")
        return
    _check_bands(group, max(group.options.window * GROUP_MEASURES[measure].windowed for measure, _ in asked))
    for measure, where in asked:
        if where.atlas and not has_cleaned(group, where.atlas):
            raise UsageError(f"--bands needs {NEEDS_CLEANED}")
        if where.atlas or _has_voxels(group, measure):
            yield measure, where


def _has_voxels(group: Group, measure: str) -> bool:
    if group.parameters.get("bands") == edges_of(group):
        if GROUP_MEASURES[measure].windowed:
            group.warnings.add("Voxels have no envelope in each band, so their --bands leave out isc.")
        return not GROUP_MEASURES[measure].windowed
    advice = (
        f"Voxels need their phase in each band: rerun the participant level with --bands {spoken(edges_of(group))} "
        "--overwrite."
    )
    if not group.atlases:
        raise UsageError(advice)
    group.warnings.add(f"{advice} The bands are analysed for regions only.")
    return False


def _check_bands(group: Group, window: int) -> None:
    for filtering in filterings_of(group):
        for each in group.conditions or [group]:
            try:
                more = filtering.further_trim(each)
                if each.timeline and each.timeline.shortest - 2 * more < window + 2:
                    raise ValueError(f"too few frames would be left for --window {window}")
            except ValueError as error:
                raise DataError(
                    f"The runs of {each.name} cannot hold the band {filtering.band} Hz: {error}. Change --bands."
                ) from None
        if caution := caution_of_band(filtering.band, passed_band(group)):
            group.warnings.add(f"In --bands, {caution}, so little signal is left in part or all of it.")
