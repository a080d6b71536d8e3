"""Read an image's satellite, band, wavelength and time, and its axes, from CF attributes."""

import re
import statistics
from datetime import datetime
from typing import Any

import numpy as np

from goesreg.instruments import parse_band, satellite_name
from goesreg.io.images.cf.model import Attributes, Contents, Variable, numbers_in
from goesreg.times import time_or_none
from goesreg.units import microns_of

BAND_KEYS = ("band", "band_id", "band_number", "channel", "channel_id", "channel_number")
SPECTRAL = re.compile(
    r"(?i)((sensor|band|channel|nominal|effective|cent(ral|er|re)|radiation)_?)*"
    r"wave_?(?P<kind>length|number)s?(_(?P<units>um|nm|microns?))?"
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SPECTRAL_UNITS = r"[uµ\u03bc]m|micro(?:ns?|met(?:er|re)s?)|nm|nanomet(?:er|re)s?|cm\^?-1|1/cm"
_IN_TEXT = re.compile(
    rf"(?i)(?<![\d.])((?:{_NUMBER}\s*(?:-|\u2013|to)\s*)?{_NUMBER})[\s-]*({_SPECTRAL_UNITS})(?![a-z])"
)
_NOT_SPATIAL = r"(?i).*(band|chan|wave|spectr|time|step|scene).*"
_AXIS_NAMES = {
    "X": r"(?i)[nr]?(x|lon(gitude)?s?)(c|_?\d+|_?dim)?",
    "Y": r"(?i)[nr]?(y|lat(itude)?s?)(c|_?\d+|_?dim)?",
}
_STANDARD_NAMES = {
    "X": r"(grid_)?longitude|projection_x_(angular_)?coordinate",
    "Y": r"(grid_)?latitude|projection_y_(angular_)?coordinate",
}
_AXIS_UNITS = {"X": r"(?i)degrees?[_ ]?(e|east|w|west)", "Y": r"(?i)degrees?[_ ]?(n|north|s|south)"}


def satellite_in(given: Attributes) -> str | None:
    """Return the satellite's name, which may end a path of keywords."""
    keys = ("platform_ID", "platform_name", "platform", "satellite", "satellite_name")
    names = (str(given.get(key) or "").rpartition(">")[2] for key in (*keys, "satellite_id"))
    return next((satellite_name(name) for name in names if name.strip()), None)


def time_in(given: Attributes, end: str = "start") -> datetime | None:
    """Return the start of the scan, or its end, in UTC."""
    times = (time_or_none(given.get(key)) for key in (f"{end}_time", f"time_coverage_{end}"))
    return next(filter(None, times), None)


def stated_band(given: Attributes) -> int | None:
    """Return the band's number."""
    values = (np.ravel(given[key]) for key in BAND_KEYS if key in given)
    bands = (parse_band(str(value[0])) for value in values if value.size == 1)
    return next((band for band in bands if band is not None), None)


def rows_per_scan_in(given: Attributes) -> int | None:
    """Return the number of rows that a scanning imager, such as MODIS, takes at once."""
    stated = numbers_in(given.get("rows_per_scan", ()))
    whole = len(stated) == 1 and stated[0] > 1 and float(stated[0]).is_integer()
    return int(stated[0]) if whole else None


def units_in(given: Attributes) -> str | None:
    """Return the units; None for bare numbers."""
    units = str(given.get("units", "")).strip()
    return None if units in ("", "1", "1.0", "None") else units


def wavelength_in(given: Attributes) -> float | None:
    """Return the central wavelength in µm, from an attribute for it or else from a description.

    >>> [wavelength_in(given) for given in (
    ...     {"wavelength": "10.8 µm (9.8-11.8 µm)"}, {"central_wavenumber": 2500},
    ...     {"wavelength": [10300, 11300], "wavelength_units": "nm"}, {"long_name": "IR 3.9um"},
    ... )]
    [10.8, 4.0, 10.8, 3.9]
    """
    named = [found for key in given if (found := SPECTRAL.fullmatch(str(key)))]
    for key in sorted(named, key=lambda found: found["kind"].lower()):
        spellings = (f"{name}_unit{s}" for name in (key[0], "wave" + key["kind"]) for s in "s ")
        units = key["units"] or next(filter(None, (given.get(k.strip()) for k in spellings)), "")
        if microns := microns_in(given[key[0]], str(units), key["kind"].lower() == "number"):
            return microns
    texts = (str(given.get(key, "")) for key in ("long_name", "description"))
    return next(filter(None, map(wavelength_in_text, texts)), None)


def wavelength_in_text(text: str) -> float | None:
    """Return the wavelength in µm that a description gives with its units, if it gives one."""
    found = _IN_TEXT.findall(re.sub(r"(?<=[a-zA-Z])\s*\([^)]*\d-\d[^)]*\)", "", text))
    return microns_in(*found[0]) if len(found) == 1 else None


def microns_in(stated: Any, units: str = "", wavenumber: bool = False) -> float | None:
    """Return in µm the middle of a number, a range, or the three numbers that Satpy gives."""
    parts = stated if isinstance(stated, list | tuple) else np.ravel(stated)
    text = " ".join(str(part) for part in parts)
    if own := re.search(rf"(?i)(?<![a-z])({_SPECTRAL_UNITS}|m)(?![a-z])", text):
        text, units = text.replace(own[0], " "), own[0]
    numbers = [float(number) for number in re.findall(_NUMBER, text)]
    if not 1 <= len(numbers) <= 3 or text.lstrip().startswith("-"):
        return None
    value = statistics.median(numbers)
    wavenumber |= units.lower().startswith("wavenumber")  # as ENVI's headers say it
    likely = "cm-1" if wavenumber else "m" if value < 1e-3 else "um" if value < 200 else "nm"
    microns = microns_of(value, units) or microns_of(value, likely)
    return float(f"{microns:.6g}") if microns else None


def _match_axis(patterns: dict[str, str], text: str) -> str | None:
    if not text:  # fast path for an absent attribute
        return None
    return next((axis for axis, pattern in patterns.items() if re.fullmatch(pattern, text)), None)


def is_time(variable: Variable) -> bool:
    """Tell whether a variable holds times."""
    return (
        variable.dtype.kind == "M"
        or " since " in variable.text("units")
        or variable.text("standard_name") == "time"
        or variable.text("axis") == "T"
    )


def axis_of(variable: Variable) -> str | None:
    """Return X, Y, Z or T, where a coordinate's attributes say which it is."""
    return (
        _match_axis(_STANDARD_NAMES, variable.text("standard_name"))
        or _match_axis(_AXIS_UNITS, variable.text("units"))
        or _match_axis({axis: f"(?i){axis}" for axis in "XYZT"}, variable.text("axis"))
        or {"GeoX": "X", "GeoY": "Y"}.get(variable.text("_CoordinateAxisType"))
        or ("T" if is_time(variable) else None)
    )


def geographic_axis(variable: Variable) -> str | None:
    """Return X for true longitudes and Y for true latitudes."""
    names = {"X": r"(?i)(nav_)?lon(gitude)?s?", "Y": r"(?i)(nav_)?lat(itude)?s?"}
    if _match_axis(_STANDARD_NAMES, variable.text("standard_name")):
        return _match_axis(names, variable.text("standard_name"))
    return _match_axis(_AXIS_UNITS, variable.text("units")) or _match_axis(names, variable.name)


def axis_of_dimension(dim: str, coordinates: list[Variable]) -> str | None:
    """Return a dimension's axis from its coordinates, ignoring the times of scan lines."""
    along = [each for each in coordinates if each.dims == (dim,)]
    stated = (axis_of(each) for each in along if each.name == dim or not is_time(each))
    return next(filter(None, stated), None)


def image_axes(contents: Contents, variable: Variable) -> tuple[int, int]:
    """Return the positions of the dimensions that are the image's y and x.

    Attributes say which they are. Failing those, names do, then 2-D coordinates, then the order.
    """
    coordinates = contents.coordinates(variable)
    stated = [axis_of_dimension(dim, coordinates) for dim in variable.dims]
    named = (_match_axis(_AXIS_NAMES, dim) for dim in variable.dims)
    roles = [
        role or (None if name in stated else name) for role, name in zip(stated, named, strict=True)
    ]
    spanned = {d for c in coordinates if len(c.dims) > 1 and geographic_axis(c) for d in c.dims}

    def spatial_rank(place: int) -> tuple[bool, ...]:
        dim, size = variable.dims[place], variable.shape[place]
        other = roles[place] or re.fullmatch(_NOT_SPATIAL, dim)
        return (
            roles[place] in ("X", "Y"),
            dim in spanned and size > 1,
            not other,
            size > 1,
            size > 4,
        )

    first, second = sorted(sorted(range(len(roles)), key=spatial_rank)[-2:])
    swapped = (roles[first] == "X") != (roles[second] == "X") and roles[first] == "X"
    swapped |= roles[second] == "Y" and roles[first] != "Y"
    return (second, first) if swapped else (first, second)
