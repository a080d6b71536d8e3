"""The shifts of single tiles: for tie points, the report's arrows, and shift fields."""

import math
from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.estimate.coarse import tile_strays
from goesreg.estimate.enlargement import Sampling
from goesreg.estimate.patches import Patches
from goesreg.estimate.quality_control import WORST_SIGMA
from goesreg.estimate.refine import refine_local
from goesreg.estimate.result import EstimationError
from goesreg.estimate.starting_point import locate, sampling_of
from goesreg.estimate.tiles import Image, best_tiles, grid_of_tiles

MOST_TILES = 100
SIDES = 40, 96  # the least and the most
FROM_START = 2.5  # pixels from its start that a tile's fine detail can be trusted


@dataclass(frozen=True, eq=False)
class TileShifts:
    """Each tile's centre, and its shift in pixels, signed as in `ShiftEstimate`.

    What was not measured is NaN. `used` marks the tiles whose shift can be trusted.
    """

    rows: Array
    columns: Array
    dx: Array
    dy: Array
    dx_sigma: Array
    dy_sigma: Array
    used: Mask


def tile_shifts(reference: Image, target: Image, max_shift: float) -> TileShifts:
    """Measure up to 100 tiles one by one. Of a pair that cannot be told, none is used."""
    sampling = sampling_of(reference, target, max_shift)
    try:
        _, pair = locate(sampling, "local", max_shift)
    except EstimationError:
        return shifts_around(sampling, None, True, max_shift)
    return shifts_around(sampling, pair.rough.shift, pair.screened, max_shift)


def shifts_around(
    sampling: Sampling, start: Array | None, screened: bool, max_shift: float
) -> TileShifts:
    """Measure each tile near the image's rough (dy, dx), unless it plainly lies elsewhere."""
    images, shape = (sampling.reference, sampling.target), sampling.reference.values.shape
    side = int(np.clip(math.sqrt(math.prod(shape) / MOST_TILES), *SIDES))
    tiles = best_tiles(*images, grid_of_tiles(shape, side), MOST_TILES, regions=10)
    shifts, sigmas = np.full((2, len(tiles.corners), 2), np.nan)
    if start is not None:
        whole = np.rint(start).astype(int)
        first, second = Patches.of(tiles.cut(images[0])), Patches.of(tiles.cut(images[1], whole))
        if screened:
            first, second = first.screened(), second.screened()
        strays = tile_strays(first, second)
        starts = np.where(strays.any(axis=1, keepdims=True), strays, start - whole)
        found = refine_local(first, second, starts, pooled=False, rough=True)
        measured = np.isfinite(found.sigmas) & (np.abs(found.shifts - starts) <= FROM_START)
        shifts = np.where(measured, sampling.stored_shift(whole + found.shifts), np.nan)
        sigmas = np.where(measured, found.sigmas * sampling.factor, np.nan)
    used = (sigmas[:, 1] <= WORST_SIGMA["local"]) & ~(np.abs(shifts) > max_shift).any(axis=1)
    rows, columns = (sampling.origin + sampling.factor * tiles.centres).T
    return TileShifts(rows, columns, shifts[:, 1], shifts[:, 0], sigmas[:, 1], sigmas[:, 0], used)
