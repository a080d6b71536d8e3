"""Check a pair of images, choose what to measure on, and find the shift to about a pixel."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.coarse import coarse_shift
from goesreg.estimate.result import BeyondLimit, CannotTell
from goesreg.estimate.tiles import Image, Tiles, choose_tiles
from goesreg.threads import in_parallel

SMALLEST_SIDE, FEWEST_PIXELS = 20, 1600


class Located(NamedTuple):
    """The images as they are to be measured, their tiles, and the rough (dy, dx)."""

    reference: Image
    target: Image
    tiles: Tiles
    stacks: tuple[Array, Array]
    start: Array


def locate(reference: Image, target: Image, method: str, max_shift: float) -> Located:
    shape = reference.values.shape
    if shape != target.values.shape:
        raise ValueError(f"the images differ in shape: {shape} and {target.values.shape}")
    if not 0 < max_shift < math.inf:
        raise ValueError(f"max_shift must be a positive number, not {max_shift}")
    if min(shape) < SMALLEST_SIDE or math.prod(shape) < FEWEST_PIXELS:
        raise CannotTell(
            f"an image of {shape[0]} x {shape[1]} is too small to tell: it takes "
            f"{SMALLEST_SIDE} pixels each way and {FEWEST_PIXELS} in all; use a larger sector"
        )
    tiles = choose_tiles(reference, target, max_shift)

    def attempt(screened: bool) -> Located:
        images = [replace(image, screened=screened) for image in (reference, target)]
        first, second = in_parallel(tiles.cut, images)
        _check("reference", first)
        _check("target", second)
        start = coarse_shift(first, second, max_shift)
        return Located(images[0], images[1], tiles, (first, second), start)

    if method == "local":
        try:
            return attempt(screened=True)
        except BeyondLimit:
            raise
        except CannotTell:
            pass  # points or upright bars may be all that the scene has
    return attempt(screened=False)


def _check(name: str, stack: Array) -> None:
    if np.count_nonzero(np.isfinite(stack)) < FEWEST_PIXELS:
        raise CannotTell(f"the {name} is blank: nearly all of it is missing or space")
    low, high = np.nanmin(stack), np.nanmax(stack)
    if low == high:
        raise CannotTell(f"the {name} is constant: it has nothing to line up")
    if _is_plane(stack, max(-low, high)):
        raise CannotTell(f"the {name} is an even slope: it has nothing to line up")


def _is_plane(stack: Array, largest: float) -> bool:
    """Tell whether rounding is all that bends the image."""
    rounding = 8 * np.finfo(stack.dtype).eps * largest
    bends = (np.abs(np.diff(stack, 2, axis=axis)) for axis in (2, 1))
    return all((bend <= rounding).any() and not (bend > rounding).any() for bend in bends)
