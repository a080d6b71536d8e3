"""What attributes say of an image, be they a NetCDF file's, a raster's or xarray's."""

import re
import statistics
from datetime import datetime
from typing import Any

import numpy as np

from goesreg.instruments import satellite_name, typed_band
from goesreg.io.images.cf.model import Attributes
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
    bands = (typed_band(str(value[0])) for value in values if value.size == 1)
    return next((band for band in bands if band is not None), None)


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
