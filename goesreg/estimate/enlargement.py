"""Find the grid that an image was enlarged from, and put it back on that grid.

Repeated or interpolated pixels leave fine detail that belongs to the grid and not to the scene.
Both channels have it in the same places, so it would pass for a shift of whole coarse pixels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from goesreg.arrays import Array, mirrored
from goesreg.estimate.rhythm import (
    Rhythm,
    band_limit_of,
    has_equal_neighbours,
    rhythm_of,
)
from goesreg.estimate.tiles import Image

LOBES = 4  # of the windowed sinc that interpolates
SAME_CENTRE = 0.45  # stored pixels; less is the error in finding a centre
Rhythms = list[Rhythm | None]  # the reference's and the target's


@dataclass(frozen=True, eq=False)
class Sampling:
    """Pixel `p` of the reference is its stored pixel `origin + factor * p`, as (row, column).

    The target's pixels lie `offset` stored pixels further on.
    """

    reference: Image
    target: Image
    origin: Array
    factor: Array
    offset: Array
    blurred: bool = False  # whether interpolation has hidden how aliased the real pixels were

    def stored_shift(self, shift: Array) -> Array:
        """Convert a (dy, dx) to stored pixels."""
        return np.asarray(shift * self.factor + self.offset)

    def limit(self, max_shift: float) -> float:
        """Return how many of these pixels a shift of `max_shift` stored ones can be."""
        return float(((max_shift + np.abs(self.offset)) / self.factor).max())

    @property
    def note(self) -> str:
        """What to add to a refusal."""
        sizes = " x ".join(f"{factor:.3g}" for factor in self.factor)
        return f" (it was enlarged from pixels of {sizes})" if (self.factor > 1).any() else ""


def real_sampling(reference: Image, target: Image, origin: Array) -> Sampling:
    """Return the pair on the grid that it was sampled on, which mostly is the one it has."""
    return _regridded(Sampling(reference, target, origin, np.ones(2), np.zeros(2)), _plain_grids)


def suspected_sampling(sampling: Sampling) -> Sampling | None:
    """Return the pair on a coarser grid that it may have been sampled on; None if none shows."""
    coarser = _regridded(sampling, _suspected_grids)
    return None if coarser is sampling else coarser


def halved_sampling(sampling: Sampling) -> Sampling:
    """Return the pair with each 2 x 2 pixels averaged, or on a grid that then shows plainly."""
    for axis in (0, 1):
        sampling = _coarsened(sampling, axis, Rhythm(2, 0.5, "interpolated"), [None, None])
    return _regridded(sampling, _plain_grids)


def _plain_grids(reference: Image, target: Image, axis: int) -> Rhythms:
    first = _rhythm(reference, axis)
    # Interpolation misleads only if both images share it, but repeated pixels are also noisy.
    second = _rhythm(target, axis) if first or has_equal_neighbours(target, axis) else None
    return [rhythm if rhythm and rhythm.plain else None for rhythm in (first, second)]


def _suspected_grids(reference: Image, target: Image, axis: int) -> Rhythms:
    if first := _rhythm(reference, axis):
        return [first, _rhythm(target, axis)]
    first = reference.memo.get(("band", axis), lambda: band_limit_of(reference, axis))
    second = first and band_limit_of(target, axis)
    return [min(first, second, key=lambda grid: grid.factor) if first and second else None] * 2


def _rhythm(image: Image, axis: int) -> Rhythm | None:
    return image.memo.get(("rhythm", axis), lambda: rhythm_of(image, axis))


def _regridded(sampling: Sampling, find: Callable[[Image, Image, int], Rhythms]) -> Sampling:
    for axis in (0, 1):
        rhythms = find(sampling.reference, sampling.target, axis)
        if coarsest := max(rhythms, key=lambda rhythm: rhythm.factor if rhythm else 0):
            sampling = _coarsened(sampling, axis, coarsest, rhythms)
    return sampling


def _coarsened(sampling: Sampling, axis: int, grid: Rhythm, rhythms: Rhythms) -> Sampling:
    factor, length = grid.factor, sampling.reference.values.shape[axis]
    alike = [r if r and abs(length / r.factor - length / factor) < 0.5 else None for r in rhythms]
    first, second = ((rhythm or grid).centre for rhythm in alike)
    first, offset = first % factor, (second - first + factor / 2) % factor - factor / 2
    offset = offset if abs(offset) >= SAME_CENTRE else 0.0
    centres = np.arange(first, length - 0.5, factor)

    def sampled(image: Image, rhythm: Rhythm | None, by: float) -> Image:
        make = partial(_sampled, image, axis, centres + by, factor, rhythm)
        return image.memo.get(("real", axis), make, (first + by, factor, rhythm))

    step = sampling.factor * (np.arange(2) == axis)
    return Sampling(
        sampled(sampling.reference, alike[0], 0.0),
        sampled(sampling.target, alike[1], offset),
        sampling.origin + step * first,
        sampling.factor + step * (factor - 1),
        sampling.offset + step * offset,
        sampling.blurred or grid.kind == "interpolated",
    )


def _sampled(image: Image, axis: int, centres: Array, factor: float, own: Rhythm | None) -> Image:
    """Take an enlarged image's values at the centres, or average any other around them."""
    kind = own and own.kind
    # A zoomed image has only noise beyond its band, which a wider kernel keeps out.
    width = max(factor / 1.25, 1) if kind == "zoomed" else 1
    reach = math.ceil(LOBES * width if own else (factor + 1) / 2)
    centres = np.rint(centres) if kind == "repeated" else centres
    places = np.floor(centres).astype(int) + np.arange(1 - reach, reach + 1)[:, np.newaxis]
    away = np.abs(places - centres) / width
    if own:
        weights = np.sinc(away) * np.sinc(np.minimum(away / LOBES, 1))
    else:
        weights = np.clip((factor + 1) / 2 - away, 0, 1)
    total = None
    for at, weight in zip(places, weights / weights.sum(axis=0), strict=True):
        if np.abs(weight).max() > 1e-6:
            at = mirrored(at, image.values.shape[axis])
            part = image.unconverted((slice(None), at) if axis else (at, slice(None)))
            part *= weight if axis else weight[:, np.newaxis]
            total = part if total is None else np.add(total, part, out=total)
    return Image(np.asarray(total), None, image.convert)
