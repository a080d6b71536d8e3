"""Tell whether two channels can share a file's georeferencing."""

import numpy as np

from goesreg.arrays import same_values
from goesreg.grid import Grid


def same_grid(first: Grid, second: Grid) -> bool:
    """Tell whether two grids put every pixel in the same place, to a thousandth of a pixel."""
    if first is second:
        return True
    if (first.shape, first.crs) != (second.shape, second.crs):
        return False
    if first.transform and second.transform:
        a, b, _, d, e, _ = first.transform
        corners = np.array([[0, 0, first.shape[0]], [0, first.shape[1], 0]])
        apart = np.asarray(first.locate(*corners)) - second.locate(*corners)
        return bool(np.abs(apart).max() <= 1e-3 * min(np.hypot(a, d), np.hypot(b, e)))
    pairs = ((first.lon_lat, second.lon_lat), (first.control_points, second.control_points))
    return first.transform == second.transform and all(same_values(*pair) for pair in pairs)
