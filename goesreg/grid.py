"""An image's grid and georeferencing, and control points that approximate it."""

import math
import re
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from goesreg.arrays import Array, same_values

LON_LAT = "EPSG:4326"
_POINTS_EACH_WAY = 21  # more control points fit no better, and make a file slower to open
_MAX_FIT_ERROR = 1.9  # pixels; a lower bound gives more sectors a less familiar CRS
_VIEW = "+proj=geos +h=35785831 +lon_0={:.3f} +sweep=y +ellps=GRS80 +units=m +no_defs"


@dataclass(frozen=True, eq=False)
class Grid:
    """An image's size, and as much of its georeferencing as its file gives.

    Positions are (row, column), with whole numbers at pixel centres.
    """

    shape: tuple[int, ...]
    crs: str | None = None
    transform: tuple[float, ...] | None = None  # a to f, as in rasterio
    lon_lat: Array | None = None  # (2, rows, columns), NaN in space
    control_points: Array | None = None  # each a row, a column, x, y and z
    frame: tuple[float, ...] | None = None  # a transform to the instrument's elements and lines
    pixel_urad: tuple[float, float] | None = None  # (y, x)

    def describe(self) -> str:
        size = f"{self.shape[0]} x {self.shape[1]}"
        points = self.known_points()
        if points is None or not len(points):
            return size
        first, last = (f"({point[2]:.7g}, {point[3]:.7g})" for point in points[[0, -1]])
        system = f" in {self.crs}" if self.crs and len(self.crs) < 24 else ""
        return f"{size} from {first} to {last}{system}"

    def known_points(self) -> Array | None:
        """Return some (row, column, x, y) that the file states, spread over the image."""
        if self.control_points is not None:
            return self.control_points[:, :4]
        lines = (np.unique(np.linspace(0, n - 1, 15).round()) for n in self.shape)
        rows, columns = (part.ravel() for part in np.meshgrid(*lines, indexing="ij"))
        places = self.locate(rows, columns)
        if places is None:
            return None
        return np.vstack([rows, columns, places]).T[np.isfinite(places).all(axis=0)]

    def locate(self, rows: Array, columns: Array) -> Array | None:
        """Return the x and y of positions; None without georeferencing."""
        if self.control_points is not None:
            return _locate_by_fit(self.control_points, self.shape, rows, columns)
        affine = self.transform or (self.frame if self.lon_lat is None else None)
        if affine is not None:
            a, b, c, d, e, f = affine
            across, down = columns + 0.5, rows + 0.5
            return np.array([a * across + b * down + c, d * across + e * down + f])
        return None if self.lon_lat is None else _lon_lat_at(self.lon_lat, rows, columns)

    def lon_lat_of(self, rows: Array, columns: Array) -> Array | None:
        """Return the degrees east and north of positions, NaN in space; None without a CRS."""
        places = self.locate(rows, columns)
        if places is None or self.crs is None:
            return None
        lon_lat = reproject(places, self.crs, LON_LAT)
        with np.errstate(invalid="ignore"):
            return np.array([wrap_longitudes(lon_lat[0]), lon_lat[1]])

    @property
    def pixel_metres(self) -> tuple[float, float] | None:
        """A pixel's (y, x) in the metres of a projected CRS."""
        if self.transform is None or not (unit := self.crs and _metres_per_unit(self.crs)):
            return None
        a, b, _, d, e, _ = self.transform
        return math.hypot(b, e) * unit, math.hypot(a, d) * unit

    def resampled(self, sources: Array, shape: tuple[int, ...]) -> "Grid":
        """Return the grid whose pixel (row, column, 1) lay at `sources` times that on this one."""
        linear, offset = sources[:, :2], sources[:, 2]
        grid = replace(
            self,
            shape=shape,
            transform=_compose(self.transform, linear, offset),
            frame=_compose(self.frame, linear, offset),
        )
        if self.pixel_urad is not None:
            down, across = np.hypot(*(linear * np.array(self.pixel_urad)[:, np.newaxis])).tolist()
            grid = replace(grid, pixel_urad=(down, across))
        if self.control_points is not None:
            points = self.control_points.copy()
            points[:, :2] = np.linalg.solve(linear, (points[:, :2] - offset).T).T
            grid = replace(grid, control_points=points)
        if self.lon_lat is not None:
            lon_lat, columns = np.empty((2, *shape), self.lon_lat.dtype), np.arange(shape[1])
            for row in range(shape[0]):
                places = (a * row + b * columns + c for a, b, c in sources)
                lon_lat[:, row] = _lon_lat_at(self.lon_lat, *places)
            grid = replace(grid, lon_lat=lon_lat)
        return grid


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


def reproject(places: Array, source: str | None, goal: str | None) -> Array:
    """Convert rows of x and of y between two CRSs; one that is not known is taken as the other."""
    if source is None or goal is None or source == goal:
        return places
    from pyproj import Transformer

    return np.array(Transformer.from_crs(source, goal, always_xy=True).transform(*places))


@cache
def _metres_per_unit(crs: str) -> float | None:
    # The usual cases are told from the text, since pyproj is slow to import.
    if crs == LON_LAT:
        return None
    if re.search(r'\+units=m\b|^PROJCS\[.*UNIT\["metre",1[],]', crs):
        return 1.0
    from pyproj import CRS

    system = CRS.from_user_input(crs)
    return system.axis_info[0].unit_conversion_factor if system.is_projected else None


def _locate_by_fit(points: Array, shape: tuple[int, ...], rows: Array, columns: Array) -> Array:
    degree = int(np.clip(np.sqrt(len(points)) / 2, 1, 6))
    known, wanted = (
        polynomial.polyvander2d(r / shape[0] - 0.5, c / shape[1] - 0.5, [degree, degree])
        for r, c in ((points[:, 0], points[:, 1]), (rows, columns))
    )
    return (wanted @ np.linalg.lstsq(known, points[:, 2:4], rcond=None)[0]).T


def pixel_angles(down: float, across: float, height: float) -> tuple[float, float]:
    """Return the (y, x) in µrad of a pixel whose sides are given in a geostationary CRS."""
    return round(abs(down) / height * 1e6, 3), round(abs(across) / height * 1e6, 3)


def wrap_longitudes(degrees: Array) -> Array:
    """Bring longitudes, or their differences, between -180 and 180."""
    return (degrees + 180) % 360 - 180


def _compose(
    affine: tuple[float, ...] | None, linear: Array, offset: Array
) -> tuple[float, ...] | None:
    if affine is None:
        return None
    corner = offset + 0.5 - linear.sum(axis=1) / 2
    step = np.vstack([np.column_stack([linear[::-1, ::-1], corner[::-1]]), [0, 0, 1]])
    return tuple((np.reshape(affine, (2, 3)) @ step).ravel().tolist())


def _lon_lat_at(lon_lat: Array, rows: Array, columns: Array) -> Array:
    """Interpolate from the nearest pixel toward its neighbours, across 180 degrees too."""
    last = np.array(lon_lat.shape[1:])[:, np.newaxis] - 1
    places = np.array([rows, columns], float)
    nearest = np.clip(np.rint(places), 0, last).astype(int)
    centre = lon_lat[:, nearest[0], nearest[1]].astype(float)
    result = centre.copy()
    for axis in (0, 1):
        away = places[axis] - nearest[axis]
        side = np.where((nearest[axis] == 0) | ((away > 0) & (nearest[axis] < last[axis])), 1, -1)
        other = nearest.copy()
        other[axis] = np.clip(other[axis] + side, 0, last[axis])
        step = wrap_longitudes(lon_lat[:, other[0], other[1]] - centre)
        result += np.where(away == 0, 0, step * side * away)
    result[0] = wrap_longitudes(result[0])
    result[:, ((places < -1.5) | (places > last + 1.5)).any(axis=0)] = np.nan
    return result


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
        if error > _MAX_FIT_ERROR:
            view, projected = _best_view(pixels, places, middle)
            if _quadratic_error(pixels, projected) < error:
                crs, places = view, projected
    return np.column_stack([pixels, places, np.zeros(len(places))]), crs


def _pixels_on_earth(earth: Array) -> Array:
    """Spread points between each row's ends, denser at the edges, where a fit errs most."""
    spacing = (1 - np.cos(np.linspace(0, np.pi, _POINTS_EACH_WAY))) / 2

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
