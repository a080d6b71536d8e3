"""Decide whether two channels lie on one grid, or on related ones."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import polynomial

from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import FileError
from goesreg.grid import LON_LAT, Grid, wrapped

SAME_PLACE = 0.03  # pixels
SAME_PLACE_BY_FIT = 0.5  # where both grids have only control points, and not the same ones


@dataclass(frozen=True)
class Relation:
    """Target row `r` lies at reference row `ratio * (r + 0.5) - 0.5 + offset`."""

    ratio: float = 1.0
    offset: float = 0.0

    def target_dy(self, measured: float) -> float:
        """Convert a `dy` measured on the coarser grid to the target's own pixels."""
        return (measured * max(self.ratio, 1) + self.offset) / self.ratio


def relate(reference: Channel, target: Channel) -> Relation:
    """Accept the same grid, or one with half or twice the lines; refuse any other."""
    (rows, columns), (target_rows, target_columns) = reference.grid.shape, target.grid.shape
    ratio = 1.0 if rows == target_rows else 2.0 if rows > target_rows else 0.5
    fewer, more = sorted((rows, target_rows))
    if columns == target_columns and (ratio == 1 or abs(more - 2 * fewer) <= 1):
        offset = _row_offset(reference.grid, target.grid, ratio)
        if offset is not None:
            return Relation(ratio, offset)
    raise FileError(
        target.path,
        f"its grid, {target.grid.describe()}, is not that of {reference.path}, "
        f"{reference.grid.describe()}",
    )


def _row_offset(reference: Grid, target: Grid, ratio: float) -> float | None:
    """Return the offset of a Relation, or None if the georeferencing allows none."""
    if target.control_points is None and reference.control_points is not None:
        back = _row_offset(target, reference, 1 / ratio)
        return None if back is None else -back * ratio
    points = target.known_points()
    if points is None or reference.known_points() is None or not len(points):
        return 0.0 if _pixels_agree(reference, target, ratio) else None
    if (reference.crs is None) != (target.crs is None) and (reference.frame or target.frame):
        return 0.0 if _pixels_agree(reference, target, ratio) else None
    if reference.control_points is not None and np.array_equal(
        reference.control_points[:, :4], points
    ):
        return 0.0 if reference.crs == target.crs else None
    places = points[:, 2:].T
    if reference.crs and target.crs and reference.crs != target.crs:
        from pyproj import Transformer

        places = np.array(
            Transformer.from_crs(target.crs, reference.crs, always_xy=True).transform(*places)
        )
    misses = _misses(reference, ratio * (points[:, 0] + 0.5) - 0.5, points[:, 1], places)
    if misses.shape[1] < max(len(points) / 4, 1):
        return None
    offset = 0.0 if ratio == 1 else float(np.median(misses[0]))
    tolerance = SAME_PLACE if reference.control_points is None else SAME_PLACE_BY_FIT
    tolerance *= 1 if ratio == 1 else 5  # interpolated places are less exact
    apart = np.percentile(np.hypot(misses[0] - offset, misses[1]), 80)
    return offset if apart <= tolerance and abs(offset) <= max(ratio, 1) / 2 + tolerance else None


def _pixels_agree(reference: Grid, target: Grid, ratio: float) -> bool:
    if reference.pixel_urad is None or target.pixel_urad is None:
        return True
    return bool(
        np.allclose(np.divide(target.pixel_urad, reference.pixel_urad), (ratio, 1), rtol=0.01)
    )


def _misses(grid: Grid, rows: Array, columns: Array, places: Array) -> Array:
    """Return how many rows and columns from the expected positions the places lie on `grid`."""
    locate = grid.locate if grid.control_points is None else partial(_by_fit, grid)
    here, below, beside = (
        np.asarray(locate(rows + r, columns + c)) for r, c in ((0, 0), (0.25, 0), (0, 0.25))
    )
    with np.errstate(all="ignore"):
        down, across, away = (
            wrapped(p - here) if grid.crs == LON_LAT else p - here for p in (below, beside, places)
        )
        area = 4 * (down[0] * across[1] - down[1] * across[0])
        misses = (
            np.array(
                [away[0] * across[1] - away[1] * across[0], down[0] * away[1] - down[1] * away[0]]
            )
            / area
        )
    return misses[:, np.isfinite(misses).all(axis=0)]


def _by_fit(grid: Grid, rows: Array, columns: Array) -> Array:
    points = np.asarray(grid.control_points)
    degree = int(np.clip(np.sqrt(len(points)) / 2, 1, 6))
    known, wanted = (
        polynomial.polyvander2d(r / grid.shape[0] - 0.5, c / grid.shape[1] - 0.5, [degree, degree])
        for r, c in ((points[:, 0], points[:, 1]), (rows, columns))
    )
    return (wanted @ np.linalg.lstsq(known, points[:, 2:4], rcond=None)[0]).T
