"""Which of an image's positions are analysed: those of the run's mask, or of one that is computed from the image."""

import warnings

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from ..errors import DataError, MissingInputError
from ..io import names
from ..io.read.images import AnyImage, open_image
from ..io.read.runs import Run
from ..io.spaces import Grid
from ..messages import Warnings

# An image has a baseline if its bright voxels lie so many standard deviations over time above 0.
_BASELINE = 5
# It still has its background if this share of the voxels that vary is below the same share of the bright ones' level.
_BACKGROUND = 0.2
_WHOLE_GRID = 0.9


def mask_positions(run: Run, image: AnyImage) -> NDArray:
    """Return the positions of the run's own mask; for a surface without one, all."""
    if run.mask is None:
        if run.format != "nifti":
            return np.arange(image.space.size)
        raise MissingInputError(
            f"{run.path}: no {names.stem(run.source_entities)}_desc-brain_mask.nii.gz beside it. Restore it."
        )
    mask = open_image(run.mask)
    if not mask.space.matches(image.space):
        raise DataError(
            f"{run.mask}: its grid ({mask.space}) is not the BOLD's ({image.space}). Restore the run's own mask."
        )
    positions = np.flatnonzero(mask.flat() > 0)
    if not len(positions):
        raise DataError(f"{run.mask}: the mask is empty. Check this run's preprocessing.")
    return positions


def computed_mask(image: AnyImage, cautions: Warnings) -> NDArray:
    """Return the voxels that vary, and of an image that still has its background, those within nilearn's EPI mask."""
    assert isinstance(image.space, Grid)
    mean, spread = _moments(image)
    inside = spread > 0
    if not inside.any():
        raise DataError(f"{image.path}: every voxel is flat or not finite, so it has no phase. Check its source.")
    bright = np.percentile(mean[inside], 98)
    if bright > _BASELINE * np.median(spread[inside]):
        if (mean[inside] < _BACKGROUND * bright).mean() > _BACKGROUND:
            inside &= _epi_mask(mean, image.space)
    elif inside.mean() > _WHOLE_GRID:
        cautions.add(
            "The image has no baseline and no empty background by which to tell the brain, so every voxel is analysed. "
            "Give a mask in a table of files."
        )
    if not inside.any():
        raise DataError(f"{image.path}: no brain could be found in it. Give a mask in a table of files.")
    return np.flatnonzero(inside)


def _moments(image: AnyImage) -> tuple[NDArray, NDArray]:
    """Return each voxel's mean and standard deviation over time, of its finite values."""
    count, total, squares, first = np.zeros((4, image.space.size))
    for (frames, _), piece in image.pieces(np.arange(image.space.size), 1):
        if frames.start == 0:
            first = np.nan_to_num(piece[0], posinf=0, neginf=0)  # from which a flat voxel differs by exactly 0
        finite = np.isfinite(piece)
        changes = np.where(finite, piece - first, 0)
        count += finite.sum(axis=0)
        total += changes.sum(axis=0, dtype=float)
        squares += np.einsum("tv,tv->v", changes, changes, dtype=float)
    shift = total / np.maximum(count, 1)
    return first + shift, np.sqrt(np.maximum(squares / np.maximum(count, 1) - shift**2, 0))


def _epi_mask(mean: NDArray, grid: Grid) -> NDArray:
    from nilearn.masking import compute_epi_mask

    is_thin = min(grid.shape) < 10  # its opening would erode a few slices away
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mask = compute_epi_mask(nib.Nifti1Image(grid.volume(mean), grid.affine), opening=0 if is_thin else 2)
    return np.asarray(mask.dataobj).ravel(order="F") > 0
