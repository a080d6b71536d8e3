"""What the attributes of a variable say, be it in a NetCDF file or in memory."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from goesreg.instruments import satellite_name
from goesreg.times import time_or_none

Attributes = Mapping[str, Any]


def satellite_in(given: Attributes) -> str | None:
    """Return the satellite's name."""
    keys = ("platform_ID", "platform_name", "platform", "satellite")
    return next((satellite_name(str(given[key])) for key in keys if key in given), None)


def time_in(given: Attributes) -> datetime | None:
    """Return the start of the scan, in UTC."""
    times = (time_or_none(given.get(key)) for key in ("time_coverage_start", "start_time"))
    return next(filter(None, times), None)


def stated_band(given: Attributes) -> int | None:
    """Return the band's number."""
    texts = (str(given.get(key, "")) for key in ("band", "band_id", "channel"))
    return next((int(text) for text in texts if text.isdecimal()), None)


def units_in(given: Attributes) -> str | None:
    """Return the units; None for bare numbers."""
    return None if str(given.get("units", "1")) == "1" else str(given["units"])


def wavelength_in(given: Attributes) -> float | None:
    """Return the central wavelength in µm, from a number, a range, or Satpy's text."""
    stated = given.get("wavelength", ())
    parts = [stated] if isinstance(stated, str) or not hasattr(stated, "__len__") else stated
    found = [float(m[0]) for part in parts if (m := re.search(r"\d+\.?\d*", str(part)))]
    return found[1] if len(found) == 3 else sum(found) / len(found) if found else None


def is_companion(name: str, given: Attributes) -> bool:
    """Tell angles, flags, times and places from the channels that they go with."""
    described = f"{name} {given.get('standard_name', '')}".lower()
    return (
        any(key.startswith("flag_") for key in given)
        or bool(
            re.match(r"deg(ree)?s?(_?[NE]|_north|_east)?$|rad|.* since ", units_in(given) or "")
        )
        or bool(re.search(r"angle|zenith|azimuth|latitude|longitude|^(lat|lon) |flag", described))
    )
