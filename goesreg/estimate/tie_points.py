"""The shifts of single tiles, for tie points and for the report's arrows."""

import math
from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.estimate.field import MOST_TILES, _tile_shifts
from goesreg.estimate.measure import WORST_SIGMA
from goesreg.estimate.result import CannotTell
from goesreg.estimate.starting_point import locate
from goesreg.estimate.tiles import Image, best_tiles, grid_of_tiles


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
    """Measure up to 100 tiles one by one. A pair that cannot be told gives tiles without shifts."""
    shape = reference.values.shape
    side = int(np.clip(math.sqrt(math.prod(shape) / MOST_TILES), 40, 96))
    tiles = best_tiles(reference, target, grid_of_tiles(shape, side), MOST_TILES, regions=10)
    shifts, sigmas = np.full((2, len(tiles.corners), 2), np.nan)
    try:
        reference, target, *_, start = locate(reference, target, "local", max_shift)
        shifts, sigmas = _tile_shifts(reference, target, tiles, np.rint(start).astype(int))
    except CannotTell:
        pass
    (dy, dx), (dy_sigma, dx_sigma) = (
        np.where(np.isfinite(sigmas), values, np.nan).T for values in (shifts, sigmas)
    )
    rows, columns = tiles.centres.T
    return TileShifts(rows, columns, dx, dy, dx_sigma, dy_sigma, dx_sigma <= WORST_SIGMA["local"])
