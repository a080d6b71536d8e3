"""Check a pair of images, choose what to measure on, and find the shift to about a pixel."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from goesreg.arrays import Array
from goesreg.errors import ReasonCode
from goesreg.estimate.coarse import Rough, coarse_shift, far_shift
from goesreg.estimate.enlargement import Sampling, real_sampling
from goesreg.estimate.patches import Patches
from goesreg.estimate.result import BeyondLimit, EstimationError
from goesreg.estimate.tiles import (
    Image,
    Tiles,
    best_tiles,
    choose_tiles,
    grid_of_tiles,
    shared_window,
)

SMALLEST_SIDE, FEWEST_PIXELS = 20, 1600
FAR_SIDE = 384  # of the window in which a shift beyond the limit is looked for


@dataclass(frozen=True, eq=False)
class Located:
    """A pair's tiles as they are to be measured, and their rough shift."""

    reference: Patches
    target: Patches
    rough: Rough
    screened: bool
    one_scene: bool


def sampling_of(reference: Image, target: Image, max_shift: float) -> Sampling:
    """Return the part that both images have, on the grid that it was sampled on."""
    shapes = reference.values.shape, target.values.shape
    if shapes[0] != shapes[1]:
        raise ValueError(f"the images differ in shape: {shapes[0]} and {shapes[1]}")
    if not 0 < max_shift < math.inf:
        raise ValueError(f"max_shift must be a positive number, not {max_shift}")
    window = shared_window(reference, target, max_shift)
    if any(side.stop <= side.start for side in window):
        window = np.s_[0:, 0:]
    origin = np.array([side.start for side in window], float)
    return real_sampling(reference.cropped(window), target.cropped(window), origin)


def locate(sampling: Sampling, method: str, max_shift: float) -> tuple[Tiles, Located]:
    """Find one scene's shift to about a pixel, or raise CannotTell."""
    reference, target, limit = sampling.reference, sampling.target, sampling.limit(max_shift)
    shape = reference.values.shape
    if min(shape) < SMALLEST_SIDE or math.prod(shape) < FEWEST_PIXELS:
        raise EstimationError(
            ReasonCode.TOO_SMALL,
            f"an image of {shape[0]} x {shape[1]}{sampling.note} is too small to tell: it takes "
            f"{SMALLEST_SIDE} pixels each way and {FEWEST_PIXELS} in all; use a larger sector, "
            "or pool many scenes with `goesreg survey`",
        )
    tiles = choose_tiles(reference, target, method, limit)
    try:
        pair = located(tiles.patches(reference), tiles.patches(target), method, limit, True)
    except EstimationError as why:
        if why.code in (ReasonCode.SHIFT_TOO_LARGE, ReasonCode.NO_MATCH):
            _refuse_a_far_shift(sampling, max_shift)
        if isinstance(why, BeyondLimit):
            raise BeyondLimit(sampling.stored_shift(why.shift), max_shift) from None
        raise
    if pair.rough.weak:
        _refuse_a_far_shift(sampling, max_shift)
    return tiles, pair


def _refuse_a_far_shift(sampling: Sampling, max_shift: float) -> None:
    """Raise CannotTell, with the shift's size, if the images match beyond the limit."""
    images, limit = (sampling.reference, sampling.target), sampling.limit(max_shift)
    grid = grid_of_tiles(images[0].values.shape, max(FAR_SIDE, int(6 * limit)))
    far = best_tiles(*images, grid, 1, 1)
    shift = far_shift(*(far.patches(image).screened() for image in images))
    if shift is not None and np.abs(shift).max() > limit:
        raise BeyondLimit(sampling.stored_shift(shift), max_shift) from None


def located(
    reference: Patches, target: Patches, method: str, max_shift: float, one_scene: bool
) -> Located:
    """Find the rough shift of two stacks of tiles, or raise CannotTell."""
    if method == "local":
        first, second = reference.screened(), target.screened()
        try:
            return Located(
                first, second, _search(first, second, max_shift, one_scene), True, one_scene
            )
        except EstimationError as why:
            # Points or upright bars, which screening takes out, may be all that the scene has.
            if isinstance(why, BeyondLimit) or (first is reference and second is target):
                raise
    rough = _search(reference, target, max_shift, one_scene)
    return Located(reference, target, rough, False, one_scene)


def _search(reference: Patches, target: Patches, max_shift: float, one_scene: bool) -> Rough:
    for name, patches in (("reference", reference), ("target", target)):
        if lack := patches.memo.get("lack", partial(_lack, patches)):
            raise EstimationError(lack[0], f"the {name} is {lack[1]}")
    return coarse_shift(reference, target, max_shift, one_scene)


def _lack(patches: Patches) -> tuple[ReasonCode, str] | None:
    """Say why an image has nothing to measure on, if so."""
    stack = patches.values
    if stack.size - np.count_nonzero(np.isnan(stack)) < FEWEST_PIXELS:
        return ReasonCode.TOO_FEW_PIXELS, "blank: nearly all of it is missing or space"
    if patches.extent == 0:
        return ReasonCode.NO_CONTRAST, "constant: it has nothing to line up"
    # A few lines show that most images are no plane.
    if all(_is_plane(part, 8 * patches.precision) for part in (stack[:, ::16], stack)):
        return ReasonCode.NO_CONTRAST, "an even slope: it has nothing to line up"
    return None


def _is_plane(stack: Array, rounding: float) -> bool:
    """Tell whether rounding is all that bends the image."""
    return not any((np.abs(np.diff(stack, 2, axis=axis)) > rounding).any() for axis in (2, 1))
