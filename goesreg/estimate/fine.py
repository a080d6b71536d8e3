"""Refine a coarse shift by either method, and collect the evidence for quality control."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.coarse import FEWEST_PIXELS, Pair
from goesreg.estimate.filters import BROAD
from goesreg.estimate.gii4c import PlainCriterion, refine_plain
from goesreg.estimate.local import FilteredPair
from goesreg.estimate.refine import AXES, RefinedShifts, refine_broad, refine_local
from goesreg.estimate.sampling import Sampling
from goesreg.estimate.stacks import Blocks, Stack
from goesreg.estimate.tiles import Tiles
from goesreg.estimate.uniformity import spread_of_costs, spread_of_phases

LEAST_SIGMA = 3e-4  # the tiles' edges and the last Newton step leave about this much
# What only one channel sees, such as the shading of sunlit cloud, can move all windows alike. This
# is that error in pixels for each unit of unshared variance, and its limit. Both were chosen so
# that two sigma covers the accuracy benchmark's errors; larger ones would overstate them.
UNLIKE, MOST_UNLIKE = 0.08, 0.02
SMALL = 1.37, 0.22  # the further error of the smallest image; fitted by tools/fit_sigma.py
AMPLE_PIXELS = 10_000  # where that error ends; more would refuse sound subsampled sectors


@dataclass(frozen=True, eq=False)
class FineShift:
    """A (dy, dx) on one grid, and its sigmas, which are infinite for an axis without a minimum."""

    method: str
    sampling: Sampling
    tiles: Tiles | None
    pair: Pair
    shift: Array
    sigmas: Array
    before: float  # the correlation
    after: float
    spread: float  # how far from the shift a quarter of the image lies
    bands: RefinedShifts | None  # the details of `local`

    @cached_property
    def broad_check(self) -> tuple[Array, Array]:
        """The broad band's shift less this one, as (dy, dx), and its sigmas."""
        whole = np.rint(self.shift[np.newaxis]).astype(int)
        reference, target = self.pair.reference, self.pair.target.translate(whole)
        pairs = (FilteredPair(reference, target, axis, BROAD, pooled=True) for axis in AXES)
        minima = [pair.at(self.shift - whole).fit().minimum for pair in pairs]
        shift, sigmas = np.array([(m.shift[0], m.sigma[0]) for m in minima]).T
        return whole[0] + shift - self.shift, sigmas


def fine_shift(
    sampling: Sampling, pair: Pair, method: str, tiles: Tiles | None = None, broad: bool = False
) -> FineShift:
    """Refine a pair's coarse shift. With its `tiles`, also compare the regions of the image.

    `broad` leaves out the fine bands of `local`.
    """
    start, spread, bands, places = pair.coarse.shift[np.newaxis], 0.0, None, None
    if tiles:
        centres = tiles.corners[:, np.newaxis] + Blocks(pair.reference.values.shape, True).centres
        places = centres.reshape(-1, 2) / sampling.reference.shape
    if method == "local":
        given = pair.reference, pair.target, start, True
        if broad or sampling.is_blocky():
            bands = refine_broad(*given)
        else:
            bands = refine_local(*given, rough=not pair.coarse.sharp)
        shift, sigmas = bands.shifts[0], bands.sigmas[0]
        if places is not None:
            spread = max(spread_of_phases(fit, places) for fit in bands.leading)
    else:
        whole = np.rint(start).astype(int)
        stacks = pair.reference.values, pair.target.translate(whole).values
        criteria = [PlainCriterion(*stacks, axis, pair.one_scene) for axis in AXES]
        minima, tables = refine_plain(criteria, start - whole)
        shift = whole[0] + [minimum.shift[0] for minimum in minima]
        sigmas = np.array([minimum.sigma[0] for minimum in minima])
        if places is not None:
            spread = max(spread_of_costs(table, places) for table in tables)
    shifts = np.array([(0, 0), shift])
    before, after = correlations(pair.reference, pair.target, method, shifts, pair.one_scene)
    if bands:
        pixels = int(np.isfinite(pair.reference.values + pair.target.values).sum())
        pixels = pixels if pair.one_scene else AMPLE_PIXELS  # the errors of many scenes average out
        sigmas = total_sigma(sigmas, 1 - after**2, pixels, bands.smooth)
    sigmas = np.hypot(sigmas, LEAST_SIGMA)
    return FineShift(method, sampling, tiles, pair, shift, sigmas, before, after, spread, bands)


def total_sigma(
    sigmas: Array, unshared: float, pixels: int, smooth: bool, small: tuple[float, float] = SMALL
) -> Array:
    """Add the errors that all blocks share, and that their scatter therefore does not show.

    One cloud can fill a small image, so the errors of its blocks do not average out. The broad
    band, which leads on a `smooth` image, is the most affected by what only one channel sees.
    """
    sigmas = np.hypot(sigmas, min(UNLIKE * unshared, MOST_UNLIKE))
    extra = np.hypot(small[0] * sigmas, small[1] * smooth * math.sqrt(unshared))
    share = np.interp(math.log1p(pixels), np.log([FEWEST_PIXELS, AMPLE_PIXELS]), (1, 0))
    return np.asarray(np.hypot(sigmas, extra * share)) if share else sigmas


def correlations(
    reference: Stack, target: Stack, method: str, shifts: Array, one_scene: bool = True
) -> list[float]:
    """Return the method's correlation at each (dy, dx)."""
    found, last = [], None
    for shift in shifts[:, np.newaxis]:
        whole = np.rint(shift).astype(int)
        if whole.tolist() != last:
            moved, last = target.translate(whole), whole.tolist()
            criterion = (
                FilteredPair(reference, moved, 1, BROAD, pooled=True)
                if method == "local"
                else PlainCriterion(reference.values, moved.values, 1, one_scene)
            )
        found.append(criterion.correlation(shift - whole))
    return found
