"""Read the georeferencing of a CF image: its grid mapping, axes, or longitudes and latitudes."""

import json
import math
import re
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from goesreg.arrays import Array
from goesreg.grid import LON_LAT, Grid, pixel_angles, reproject
from goesreg.io.images.cf import attributes
from goesreg.io.images.cf.images import Image
from goesreg.io.images.cf.model import Attributes, Variable, numbers_in, read_unpacked
from goesreg.units import metres_in, radians_in

_WKT_KEYS = ("crs_wkt", "spatial_ref", "esri_pe_string")
_PROJ_KEYS = ("proj4", "proj4text", "proj4_params", "proj4string", "epsg_code", "epsg")
_FALSE_ORIGIN = ("false_easting", "false_northing")
_GREENWICH = {"prime_meridian_name": "Greenwich", "longitude_of_prime_meridian": 0.0}
EXACT = "goesreg_grid"  # CF's own forms round a transform, and have none for control points
POSITIONS = ("goesreg_row", "goesreg_column")  # unlike attributes, these follow slicing
# In pixels. More admits float32 axes; less keeps uneven axes from passing as even.
_SPACING_TOLERANCE = 0.05
_ROUNDING_TOLERANCE = 1e-6  # of a pixel: axes this close to the exact transform differ by rounding
Transform = tuple[float, ...]


class System(NamedTuple):
    """A coordinate reference system, with what is needed to convert axes to its units."""

    crs: str
    unit: float  # of its axes, in metres, or in radians if it is geographic
    geographic: bool = False
    height: float = 0.0  # in metres, of a geostationary satellite


DEGREES = System(LON_LAT, math.pi / 180, geographic=True)


def read_grid(image: Image) -> Grid:
    """Take a projection and its axes, else longitudes and latitudes, else bare axes."""
    exact = _exact_grid(image)
    mapping = {} if (variable := mapping_of(image)) is None else variable.attrs
    if not mapping and exact is not None and exact.transform and exact.crs:
        mapping = {"crs_wkt": exact.crs}  # CF has no grid mapping for some projections
    grid = _standard_grid(image, mapping)
    return grid if exact is None else _with_exact(image, grid, exact)


def mapping_of(image: Image) -> Variable | None:
    """Follow `grid_mapping`. Of several, take the one whose coordinates are the image's axes."""
    text = image.variable.text("grid_mapping")
    pairs = re.findall(r"(\S+)\s*:((?:\s*[^\s:]+(?!\S*:)(?=\s|$))*)", text)
    on_axes = [name for name, listed in pairs if set(image.dims) & set(listed.split())]
    names = on_axes or [name for name, _ in pairs] or text.split() or ["spatial_ref"]
    return image.find_variable(names[0])


def positions_of(image: Image) -> Array | None:
    """Return the matrix from (row, column, 1) to the pixel's position when goesreg wrote it."""
    found = [
        _coordinates_along(image, dim, [c for c in image.coordinates if _is_position(c)])
        for dim in image.dims
    ]
    if not found[0] or not found[1]:
        return None
    lines = [
        _start_and_step(v + np.arange(2) if v.size == 1 else v)
        for v in (read_unpacked(f[0]) for f in found)
    ]
    if lines[0] is None or lines[1] is None:
        return np.full((2, 3), np.nan)
    (top, down), (left, across) = lines[0], lines[1]
    return np.array([[down, 0, top], [0, across, left]])


def _is_position(variable: Variable) -> bool:
    return variable.name.startswith(POSITIONS)


def _coordinates_along(image: Image, dim: str, variables: list[Variable]) -> list[Variable]:
    size = image.shape[image.dims.index(dim)]
    return [v for v in variables if (v.dims, v.shape) == ((dim,), (size,)) and v.is_numeric]


def _standard_grid(image: Image, mapping: Attributes) -> Grid:
    axes = _axes(image)
    system = _system(mapping, axes)
    if axes is not None and system is not None and _axes_match_system(axes, system):
        return _from_axes(image, axes, system, mapping)
    if (axes is None or system is not None) and (stated := _geotransform(image, mapping)):
        return projected_grid(image.shape, stated, system)
    if (lon_lat := _lon_lat(image)) is not None:
        return Grid(image.shape, LON_LAT, lon_lat=lon_lat)
    return Grid(image.shape) if axes is None else _from_axes(image, axes, None, mapping)


def _axes(image: Image) -> list[Variable] | None:
    """Return the y and the x coordinate: one for each dimension, or else a pair of planes."""
    found = []
    for dim, role in zip(image.dims, "YX", strict=True):
        along = [
            c
            for c in _coordinates_along(image, dim, image.coordinates)
            if not attributes.is_time(c)
        ]
        with_units = [
            c for c in along if _has_spatial_units(c) and attributes.axis_of(c) in (role, None)
        ]
        with_units = [c for c in with_units if c.name == dim or attributes.axis_of(c)]
        geographic = [c for c in along if attributes.geographic_axis(c) == role]
        found += (with_units or geographic or [c for c in along if c.name == dim])[:1]
    if len(found) == 2:
        return found
    planes = [c for c in image.coordinates if image.covers(c)]
    for role in "YX":
        named = [
            c for c in planes if attributes.axis_of(c) == role or c.name[:2] == f"{role.lower()}c"
        ]
        found += [c for c in named if c.name[1:2] == "c" or not attributes.geographic_axis(c)][:1]
    return found[-2:] if len(found) >= 2 and all(c in planes for c in found[-2:]) else None


def _has_spatial_units(axis: Variable) -> bool:
    return bool(metres_in(axis.text("units")) or radians_in(axis.text("units")))


def _system(mapping: Attributes, axes: list[Variable] | None) -> System | None:
    units = axes[1].text("units") if axes else None
    height = _parameter(mapping, "perspective_point_height") or 0
    metres = metres_in(units) or height * (radians_in(units) or 0) or 1
    system = _system_of_mapping(mapping, metres) if mapping else None
    if axes is not None and [attributes.geographic_axis(axis) for axis in axes] == ["Y", "X"]:
        rotated = mapping.get("grid_mapping_name") == "rotated_latitude_longitude"
        return system if system and (system.geographic or rotated) else DEGREES
    return system


def _axes_match_system(axes: list[Variable], system: System) -> bool:
    """Tell whether axes hold the coordinates of a CRS, and not line and column numbers."""
    if any(axis.text("units") or axis.text("standard_name") for axis in axes):
        return not system.geographic or not any(metres_in(axis.text("units")) for axis in axes)
    return not all(np.array_equal(read_unpacked(a), np.arange(a.size)) for a in axes)


def _in_units_of(system: System | None, axis: Variable, values: Array) -> Array:
    """Convert an axis to a system's units, or without one to metres or radians."""
    units = axis.text("units")
    metres, radians = metres_in(units), radians_in(units)
    if system is None:
        return values * (metres or radians or 1)
    if system.geographic:
        factor = float(f"{(radians or system.unit) / system.unit:.12g}")
        degrees = values * factor
        return np.unwrap(degrees, period=360) if values.ndim == 1 else degrees
    if system.height and not metres:
        # Programs that turn scan angles into metres often leave the units as they were.
        angles = values * (radians or 1)
        if np.nanmax(np.abs(angles)) < math.pi / 2:
            return angles * (system.height / system.unit)
    return values if metres is None else values * (metres / system.unit)


def _start_and_step(values: Array) -> tuple[float, float] | None:
    """Return the first value and the step of evenly spaced ones."""
    step = float(values[-1] - values[0]) / max(len(values) - 1, 1)
    deviation = np.abs(values - values[0] - step * np.arange(len(values))).max()
    return (float(values[0]), step) if deviation < _SPACING_TOLERANCE * abs(step) else None


def _from_axes(
    image: Image, axes: list[Variable], system: System | None, mapping: Attributes
) -> Grid:
    y, x = (
        _in_units_of(system, axis, _plane(image, axis) if axis.dims[1:] else read_unpacked(axis))
        for axis in axes
    )
    stated = _geotransform(image, mapping)
    transform = _fit_transform(y, x) if y.ndim == 2 else _transform_of_axes(y, x, stated)
    if transform is not None and stated and y.ndim == 1 and (stated[1] or stated[3]):
        # GDAL writes a rotated grid's axes as if it were not rotated.
        same = np.allclose(np.take(stated, (0, 4, 5)), np.take(transform, (0, 4, 5)), rtol=1e-9)
        transform = stated if same else transform
    if transform is not None:
        in_radians = system is None and all(radians_in(a.text("units")) == 1 for a in axes)
        grid = projected_grid(image.shape, transform, system)
        pixel = pixel_angles(transform[4], transform[0], 1) if in_radians else grid.pixel_urad
        return replace(grid, pixel_urad=pixel)
    if system is None:
        return Grid(image.shape)
    places = np.array(np.meshgrid(x, y) if y.ndim == 1 else (x, y))
    return Grid(image.shape, LON_LAT, lon_lat=_mask_space(reproject(places, system.crs, LON_LAT)))


def projected_grid(shape: tuple[int, ...], transform: Transform, system: System | None) -> Grid:
    """Return the grid of an affine transform, with its pixel angles if it is geostationary."""
    if system is None:
        return Grid(shape, transform=transform)
    a, b, _, d, e, _ = transform
    sides = math.hypot(b, e) * system.unit, math.hypot(a, d) * system.unit
    pixel = pixel_angles(*sides, system.height) if system.height else None
    return Grid(shape, system.crs, transform, pixel_urad=pixel)


def _transform_of_axes(y: Array, x: Array, stated: Transform | None) -> Transform | None:
    """Fit a transform to two axes. One of length 1 takes its step from the GeoTransform."""
    rows, columns = (
        (float(values[0]), stated[place])
        if stated and values.size == 1
        else _start_and_step(values)
        for values, place in ((y, 4), (x, 0))
    )
    if rows is None or columns is None:
        return None
    (top, down), (left, across) = rows, columns
    return across, 0.0, left - across / 2, 0.0, down, top - down / 2


def _fit_transform(y: Array, x: Array) -> Transform | None:
    """Return the transform of a rotated grid, whose pixels each state their x and y."""
    if min(y.shape) < 2:
        return None
    rows, columns = np.ogrid[: y.shape[0], : y.shape[1]]
    found, deviation = [], []
    for plane in (x, y):
        first = float(plane[0, 0])
        across = float(plane[0, -1] - first) / (plane.shape[1] - 1)
        down = float(plane[-1, 0] - first) / (plane.shape[0] - 1)
        found += [across, down, first - (across + down) / 2]
        deviation.append(np.abs(plane - (first + across * columns + down * rows)).max())
    pixel = math.sqrt(abs(found[0] * found[4] - found[1] * found[3]))
    return tuple(found) if all(each < _SPACING_TOLERANCE * pixel for each in deviation) else None


def _geotransform(image: Image, mapping: Attributes) -> Transform | None:
    """Read GDAL's GeoTransform. Cropping leaves it out of date, so axes take precedence."""
    numbers = numbers_in(mapping.get("GeoTransform", ()))
    if len(numbers) != 6:
        return None
    c, a, b, f, d, e = map(float, numbers)
    if "GDAL" in image.group_attrs:  # GDAL writes the last row first
        return a, -b, c + b * image.shape[0], d, -e, f + e * image.shape[0]
    return a, b, c, d, e, f


def _plane(image: Image, variable: Variable, dtype: Any = float) -> Array:
    index, transposed = image.index_in(variable)
    values = read_unpacked(variable, dtype)[index]
    return values.T if transposed else values


def _lon_lat(image: Image) -> Array | None:
    """Read 2-D longitudes and latitudes, preferring those in the image's `coordinates`."""
    others = (v for v in image.contents.variables.values() if len(v.dims) > 1)
    nearest = sorted(others, key=lambda other: other.group != image.variable.group)
    planes = [v for v in (*image.coordinates, *nearest) if image.covers(v)]
    pair = [next((v for v in planes if attributes.geographic_axis(v) == a), None) for a in "XY"]
    if pair[0] is None or pair[1] is None:
        return None
    lon_lat = np.empty((2, *image.shape), np.float32)
    for degrees, variable in zip(lon_lat, (pair[0], pair[1]), strict=True):
        degrees[...] = _plane(image, variable, np.float32)
        if (unit := radians_in(variable.text("units"))) and unit != DEGREES.unit:
            degrees *= unit / DEGREES.unit
    return _mask_space(lon_lat)


def _mask_space(lon_lat: Array) -> Array:
    """Set space to NaN. PROJ marks it as infinite, and McIDAS as about 2.14e9."""
    lon_lat = lon_lat.astype(np.float32, copy=False)
    space = ~((np.abs(lon_lat[0]) <= 720) & (np.abs(lon_lat[1]) <= 90.001))
    if space.any():
        lon_lat[:, space] = np.nan
    return lon_lat


def exact_tag(image: Image) -> Any:
    """Return the attribute in which goesreg recorded the image's exact grid."""
    return image.group_attrs.get(EXACT + image.dims[0].removeprefix("y"))


def _exact_grid(image: Image) -> Grid | None:
    try:
        recorded = json.loads(exact_tag(image))
        transform, points = recorded["transform"], recorded["control_points"]
        return Grid(
            tuple(recorded["shape"]),
            recorded["crs"],
            tuple(transform) if transform else None,
            control_points=np.array(points) if points else None,
        )
    except (TypeError, ValueError, KeyError):
        return None


def _with_exact(image: Image, grid: Grid, exact: Grid) -> Grid:
    """Add what CF cannot hold from goesreg's own attribute, where the file agrees with it."""
    if exact.transform and grid.transform:
        pixel = np.abs(np.take(exact.transform, (0, 1, 3, 4))).max()
        if np.allclose(exact.transform, grid.transform, rtol=0, atol=_ROUNDING_TOLERANCE * pixel):
            grid = replace(grid, transform=exact.transform)
        return replace(grid, crs=exact.crs) if _same_system(exact.crs, grid.crs) else grid
    if exact.transform and min(exact.shape) == 1:  # its one row or column has no step
        return exact if exact.shape == image.shape else grid
    if exact.transform or grid.transform or grid.lon_lat is not None:
        return grid
    sources = positions_of(image)
    if sources is None:
        return exact if exact.shape == image.shape else grid
    return exact.resampled(sources, image.shape) if np.isfinite(sources).all() else grid


def _parameter(mapping: Attributes, key: str) -> float | None:
    """Return one of a grid mapping's parameters."""
    return next(map(float, numbers_in(mapping.get(key, ()))), None)


def _system_of_mapping(mapping: Attributes, axis_metres: float = 1.0) -> System | None:
    """Return None if the mapping states no system that can be built.

    A false easting and northing are in the units of the axes, which are `axis_metres` long.
    """
    texts = (str(mapping[key]) for key in _WKT_KEYS if mapping.get(key) is not None)
    if whole := next(filter(None, map(system_in, texts)), None):
        return whole
    given = dict(mapping) | {
        key: value * axis_metres for key in _FALSE_ORIGIN if (value := _parameter(mapping, key))
    }
    texts = (str(mapping[key]) for key in _PROJ_KEYS if key in mapping)
    return (
        _geostationary(given) or _from_cf(given) or next(filter(None, map(system_in, texts)), None)
    )


@lru_cache(maxsize=32)
def system_in(text: str) -> System | None:
    """Read WKT, a PROJ string or an EPSG code."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return _system_of_crs(CRS.from_user_input(text))
    except (CRSError, IndexError):
        return None


@lru_cache(maxsize=32)
def _same_system(first: str | None, second: str | None) -> bool:
    """Tell whether two texts name one CRS."""
    if first is None or second is None or first == second:
        return first == second
    from pyproj import CRS

    return bool(system_in(first) and CRS(first).equals(CRS(second), ignore_axis_order=True))


def satellite_height(wkt: str) -> float:
    """Return the satellite's height in metres from a geostationary CRS; 0 from any other."""
    found = re.search(r'(?i)satellite.height",([\d.]+)(?:,\s*LENGTHUNIT\["[^"]*",([\d.]+))?', wkt)
    return float(found[1]) * float(found[2] or 1) if found else 0.0


def _system_of_crs(crs: Any) -> System:
    text, unit = crs.to_wkt(), crs.axis_info[0].unit_conversion_factor
    return System(text, unit, crs.is_geographic, satellite_height(text))


def _geostationary(mapping: Attributes) -> System | None:
    """Build the geostationary CRS without pyproj, which is slow to import and to run."""
    keys = ("perspective_point_height", "longitude_of_projection_origin", "semi_major_axis")
    height, longitude, major = (_parameter(mapping, key) for key in keys)
    minor, flattening = (
        _parameter(mapping, "semi_minor_axis"),
        _parameter(mapping, "inverse_flattening"),
    )
    if mapping.get("grid_mapping_name", "geostationary") != "geostationary":
        return None
    if not height or longitude is None or not major:
        return None
    minor = minor or (major * (1 - 1 / flattening) if flattening else major)
    fixed = str(mapping.get("fixed_angle_axis", "y")).lower()
    sweep = str(mapping.get("sweep_angle_axis", "x" if fixed == "y" else "y")).lower()
    origin = zip("xy", (_parameter(mapping, key) for key in _FALSE_ORIGIN), strict=True)
    return System(
        f"+proj=geos +h={height!r} +lon_0={longitude!r} +a={major!r} +b={minor!r} "
        + "".join(f"+{axis}_0={metres!r} " for axis, metres in origin if metres)
        + f"+sweep={'y' if sweep == 'y' else 'x'} +units=m +no_defs",
        1.0,
        height=height,
    )


def _from_cf(mapping: dict[str, Any]) -> System | None:
    if "grid_mapping_name" not in mapping:
        return None
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    # Without this name, pyproj searches its whole database for the meridian.
    greenwich = {} if _parameter(mapping, "longitude_of_prime_meridian") else _GREENWICH
    try:
        kept = {key: value for key, value in mapping.items() if key not in _WKT_KEYS}
        return _system_of_crs(CRS.from_cf(greenwich | kept))
    except (CRSError, KeyError, TypeError, ValueError):
        return None
