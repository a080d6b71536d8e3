"""The coordinate reference system that a CF grid mapping states."""

import math
import re
from functools import lru_cache
from typing import Any, NamedTuple

from goesreg.grid import LON_LAT
from goesreg.io.images.cf.model import Attributes, numbers_in

_WHOLE = ("crs_wkt", "spatial_ref", "esri_pe_string")
_SHORT = ("proj4", "proj4text", "proj4_params", "proj4string", "epsg_code", "epsg")
_FALSE_ORIGIN = ("false_easting", "false_northing")


class System(NamedTuple):
    crs: str
    unit: float  # of its axes, in metres, or in radians if it is geographic
    geographic: bool = False
    height: float = 0.0  # in metres, of a geostationary satellite


DEGREES = System(LON_LAT, math.pi / 180, geographic=True)


def number(mapping: Attributes, key: str) -> float | None:
    """Return one of a grid mapping's parameters."""
    return next(map(float, numbers_in(mapping.get(key, ()))), None)


def system_of(mapping: Attributes, axis_metres: float = 1.0) -> System | None:
    """Return None if the mapping states no system that can be built.

    A false easting and northing are in the units of the axes, which are `axis_metres` long.
    """
    texts = (str(mapping[key]) for key in _WHOLE if mapping.get(key) is not None)
    if whole := next(filter(None, map(system_in, texts)), None):
        return whole
    given = dict(mapping) | {
        key: value * axis_metres for key in _FALSE_ORIGIN if (value := number(mapping, key))
    }
    texts = (str(mapping[key]) for key in _SHORT if key in mapping)
    return (
        _geostationary(given) or _from_cf(given) or next(filter(None, map(system_in, texts)), None)
    )


@lru_cache(maxsize=32)
def system_in(text: str) -> System | None:
    """Read WKT, a PROJ string or an EPSG code."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return _described(CRS.from_user_input(text))
    except (CRSError, IndexError):
        return None


@lru_cache(maxsize=32)
def same_system(first: str | None, second: str | None) -> bool:
    """Tell whether two texts name one CRS."""
    if first is None or second is None or first == second:
        return first == second
    from pyproj import CRS

    return bool(system_in(first) and CRS(first).equals(CRS(second), ignore_axis_order=True))


def _described(crs: Any) -> System:
    text = crs.to_wkt()
    height = re.search(r'(?i)satellite.height",([\d.]+)(?:,\s*LENGTHUNIT\["[^"]*",([\d.]+))?', text)
    return System(
        text,
        crs.axis_info[0].unit_conversion_factor,
        crs.is_geographic,
        float(height[1]) * float(height[2] or 1) if height else 0.0,
    )


def _geostationary(mapping: Attributes) -> System | None:
    """Spell the usual mapping without pyproj, which is slow to import and slower to build it."""
    keys = ("perspective_point_height", "longitude_of_projection_origin", "semi_major_axis")
    height, longitude, major = (number(mapping, key) for key in keys)
    minor, flattening = number(mapping, "semi_minor_axis"), number(mapping, "inverse_flattening")
    if mapping.get("grid_mapping_name", "geostationary") != "geostationary":
        return None
    if not height or longitude is None or not major:
        return None
    minor = minor or (major * (1 - 1 / flattening) if flattening else major)
    fixed = str(mapping.get("fixed_angle_axis", "y")).lower()
    sweep = str(mapping.get("sweep_angle_axis", "x" if fixed == "y" else "y")).lower()
    origin = zip("xy", (number(mapping, key) for key in _FALSE_ORIGIN), strict=True)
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
    greenwich = {} if number(mapping, "longitude_of_prime_meridian") else _GREENWICH
    try:
        kept = {key: value for key, value in mapping.items() if key not in _WHOLE}
        return _described(CRS.from_cf(greenwich | kept))
    except (CRSError, KeyError, TypeError, ValueError):
        return None


_GREENWICH = {"prime_meridian_name": "Greenwich", "longitude_of_prime_meridian": 0.0}
