"""Ground control points for an image that has a longitude and a latitude for each pixel."""

import numpy as np
from numpy.polynomial import polynomial

from goesreg.arrays import Array
from goesreg.grid import LON_LAT, wrap_longitudes

POINTS_EACH_WAY = 21
WORST_ERROR = 1.9  # pixels
_VIEW = "+proj=geos +h=35785831 +lon_0={:.3f} +sweep=y +ellps=GRS80 +units=m +no_defs"


def control_points(lon_lat: Array) -> tuple[Array, str]:
    """Return rows of (row, column, x, y, z), and their CRS.

    GDAL fits a quadratic to control points. That serves a sector in longitude and latitude; a
    larger view gets the satellite's own projection, in which its lines are straight.
    """
    pixels = _pixels_on_earth(np.isfinite(lon_lat[0] + lon_lat[1]))
    places = lon_lat[:, pixels[:, 0], pixels[:, 1]].T.astype(float)
    crs = LON_LAT
    if len(places):
        # Longitudes run on past 180 degrees, so that a sector across it stays in one piece.
        middle = np.degrees(np.angle(np.exp(1j * np.radians(places[:, 0])).sum()))
        places[:, 0] = middle + wrap_longitudes(places[:, 0] - middle)
        error = _quadratic_error(pixels, places)
        if error > WORST_ERROR:
            view, projected = _best_view(pixels, places, middle)
            if _quadratic_error(pixels, projected) < error:
                crs, places = view, projected
    return np.column_stack([pixels, places, np.zeros(len(places))]), crs


def _pixels_on_earth(earth: Array) -> Array:
    """Spread points between each row's ends, denser at the edges, where a fit errs most."""
    spacing = (1 - np.cos(np.linspace(0, np.pi, POINTS_EACH_WAY))) / 2

    def spread(candidates: Array) -> Array:
        found = np.flatnonzero(candidates)
        return (
            np.unique(found[np.rint(spacing * (len(found) - 1)).astype(int)])
            if found.size
            else found
        )

    pairs = [(row, column) for row in spread(earth.sum(axis=1)) for column in spread(earth[row])]
    return np.array(pairs, int).reshape(-1, 2)


def _quadratic_error(pixels: Array, places: Array) -> float:
    if not np.isfinite(places).all():
        return np.inf
    scaled = (places - places.mean(axis=0)) / (places.std(axis=0) + 1e-12)
    design = polynomial.polyvander2d(scaled[:, 0], scaled[:, 1], [2, 2])[:, [0, 1, 2, 3, 4, 6]]
    misses = design @ np.linalg.lstsq(design, pixels, rcond=None)[0] - pixels
    return float(np.hypot(*misses.T).max())


def _best_view(pixels: Array, places: Array, longitude: float) -> tuple[str, Array]:
    """Find the satellite's longitude, which the file does not state."""
    from pyproj import Proj

    project = Proj(_VIEW.format(0))

    def seen_from(origin: float) -> Array:
        return np.column_stack(project(wrap_longitudes(places[:, 0] - origin), places[:, 1]))

    for step in (2, 0.05, 0.001):
        trials = longitude + step * np.arange(-40, 41)
        longitude = min(trials, key=lambda origin: _quadratic_error(pixels, seen_from(origin)))
    return _VIEW.format(wrap_longitudes(np.array(longitude))), seen_from(longitude)
