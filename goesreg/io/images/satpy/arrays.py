"""Read wavelengths and grids from Satpy's DataArrays, without importing Satpy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from goesreg.grid import LON_LAT, Grid
from goesreg.io.images.cf.attributes import rows_per_scan_in
from goesreg.io.images.cf.grid import projected_grid, system_in

_MICRONS_PER_UNIT = {"nm": 1e-3, "mm": 1e3, "m": 1e6}


def central_wavelength(held: Any) -> float | None:
    """Return the µm of a DataID or of a DataArray's attributes; None if it is no channel."""
    stated = held.get("wavelength")
    if not hasattr(stated, "central"):
        return None
    return float(stated.central) * _MICRONS_PER_UNIT.get(stated.unit, 1)


def is_image(array: Any) -> bool:
    """Tell whether a DataArray is one plane of numbers."""
    planar = array.ndim >= 2 and array.size == np.prod(array.shape[-2:])
    return bool(planar and array.dtype.kind in "iuf")


def rows_per_scan(array: Any) -> int | None:
    """Return the rows in one scan of a swath. After resampling, the attribute is out of date."""
    on_a_map = hasattr(array.attrs.get("area"), "area_extent")
    return None if on_a_map else rows_per_scan_in(array.attrs)


def grid_finder() -> Callable[[Any], Grid]:
    """Return a function that gives a DataArray's grid, and makes only one for each area."""
    known: list[tuple[Any, Grid]] = []

    def find(array: Any) -> Grid:
        area, shape = array.attrs.get("area"), tuple(array.shape[-2:])
        if tuple(getattr(area, "shape", ())) != shape:
            return Grid(shape)
        if not any(area is seen for seen, _ in known):
            known.append((area, grid_of(area)))
        return next(grid for seen, grid in known if area is seen)

    return find


def grid_of(area: Any) -> Grid:
    """Return the grid of a pyresample area, or of a swath, whose coordinates are then computed."""
    shape = tuple(map(int, area.shape))
    if not hasattr(area, "pixel_size_x"):
        lon_lat = np.array([np.asarray(part) for part in area.get_lonlats()], np.float32)
        lon_lat[:, ~(np.abs(lon_lat) <= 360).all(axis=0)] = np.nan
        return Grid(shape, LON_LAT, lon_lat=lon_lat)
    left, bottom, right, top = map(float, area.area_extent)
    across, down = (right - left) / shape[1], (bottom - top) / shape[0]
    return projected_grid(shape, (across, 0.0, left, 0.0, down, top), system_in(area.crs.to_wkt()))
