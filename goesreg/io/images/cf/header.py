"""Say which channel an image is, from its attributes and coordinates, without its pixels."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from goesreg.calibration import Calibration
from goesreg.channel import Header
from goesreg.instruments import typed_band
from goesreg.io.images import tags
from goesreg.io.images.cf import attributes, axes
from goesreg.io.images.cf.images import Image
from goesreg.io.images.cf.model import Attributes, Variable
from goesreg.io.images.cf.values import scalar, unpacked
from goesreg.times import time_or_none

_OWN_NAMES = r"(counts|radiance|brightness_temperature)(_band_\w+)?"  # which tell nothing
_PLANCK = ("planck_fk1", "planck_fk2", "planck_bc1", "planck_bc2")


def header_of(path: Path, image: Image) -> Header:
    """A variable's own attributes come first, then its coordinates, then the file's attributes."""
    own, inherited = image.variable.attrs, image.inherited
    single = image.plane is None
    shared = inherited if image.alone and single else {}
    band = (attributes.stated_band(own) if single else None) or _band(image)
    header = Header(
        path,
        "netcdf",
        satellite=attributes.satellite_in(own) or attributes.satellite_in(inherited),
        band=band or attributes.stated_band(shared),
        wavelength_um=(attributes.wavelength_in(own) if single else _listed_wavelength(image))
        or _wavelength(image)
        or attributes.wavelength_in({k: v for k, v in shared.items() if k != "description"}),
        time=_time(image),
        variable=image.name,
        history=history_in(own if "history" in own and not image.alone else inherited)
        or history_in(own),
        plane=image.plane,
    )
    own_name = tags.PREFIX + "values" in image.tags and re.fullmatch(_OWN_NAMES, image.name)
    if own_name and (image.alone or own_name[2]):
        header = replace(header, variable=None)
    return tags.identified(header, image.tags)


def history_in(given: Attributes) -> tuple[str, ...]:
    """Return the lines of a history, which some programs write as a list."""
    text = "\n".join(str(part) for part in np.ravel(given.get("history", "")))
    return tuple(line for line in text.splitlines() if line)


def sibling(image: Image, stem: str) -> Variable | None:
    """Find a band's own variable as NOAA names them: `band_id`, or `band_id_C07` for `CMI_C07`."""
    suffix = re.search(r"_C\d\d$", image.variable.name)
    if suffix and (found := image.beside(stem + suffix[0])):
        return found
    return image.beside(stem) if image.alone else None


def planck_of(image: Image) -> Calibration | None:
    """Return the file's own constants for Planck's law, with a gain of 1 and no bias."""
    found = (_value_for(image, sibling(image, name)) for name in _PLANCK)
    constants = [float(value) for value in found if isinstance(value, float)]
    usable = len(constants) == len(_PLANCK) and min(constants[0], constants[1], constants[3]) > 0
    return Calibration(1.0, 0.0, *constants) if usable else None


def _value_for(image: Image, variable: Variable | None) -> float | str | None:
    """Return a variable's one value, or that for the image's plane."""
    if variable is None or (variable.size != 1 and list(variable.dims) != image.others):
        return None
    place = 0 if variable.size == 1 else image.plane or 0
    if not variable.is_numeric:
        return str(np.ravel(variable.read(...))[place])
    value = float(unpacked(variable).flat[place])
    return value if np.isfinite(value) else None


def _about_the_band(image: Image) -> list[Variable]:
    """Return the coordinates that are the same all over the image."""
    listed = [c for c in image.coordinates if not set(c.dims) & set(image.dims)]
    others = set(image.variable.dims) - set(image.dims)
    along = (v for v in image.contents.variables.values() if len(v.dims) == 1)
    return list(dict.fromkeys((*listed, *(v for v in along if v.dims[0] in others))))


def _band(image: Image) -> int | None:
    found = [
        c
        for c in _about_the_band(image)
        if c.name in (*attributes.BAND_KEYS, "bands", "channels", *image.others)
        or c.text("standard_name") == "sensor_band_identifier"
        if not _is_spectral(c)
    ]
    variable = sibling(image, "band_id") or (found[0] if len(found) == 1 else None)
    value = _value_for(image, variable)
    if variable is None or value is None:
        return None
    # rioxarray numbers the bands of any raster from 1.
    placed = image.beside("spatial_ref") or (value == 1 and image.plane is None)
    if variable.name == "band" and not variable.text("standard_name") and placed:
        return None
    return typed_band(str(value))


def _is_spectral(variable: Variable) -> bool:
    names = (variable.name, variable.text("standard_name"))
    return any(attributes.SPECTRAL.fullmatch(name) for name in names) or bool(
        attributes.wavelength_in_text(f"1 {variable.text('units')}")
    )


def _wavelength(image: Image) -> float | None:
    found = [c for c in _about_the_band(image) if _is_spectral(c)]
    found = [c for c in found if "length" in c.name + c.text("standard_name")] or found
    variable = sibling(image, "band_wavelength") or (found[0] if len(found) == 1 else None)
    variable = variable or (None if found else sibling(image, "wavelength"))
    if variable is None or (value := _value_for(image, variable)) is None:
        return None
    wavenumber = "number" in variable.name + variable.text("standard_name")
    return attributes.microns_in(value, variable.text("units"), wavenumber)


def _listed_wavelength(image: Image) -> float | None:
    """Read an attribute that lists one wavelength for each plane."""
    count = image.variable.size // (image.shape[0] * image.shape[1])
    lists = {key: np.ravel(value) for key, value in image.variable.attrs.items()}
    units = {key: value[0] for key, value in lists.items() if "_unit" in key and value.size}
    own = {key: value[image.plane] for key, value in lists.items() if value.size == count}
    return attributes.wavelength_in(own | units)


def _time(image: Image) -> datetime | None:
    """Take the scan's stated start, unless the time coordinate lies outside the scan."""
    given = image.variable.attrs if attributes.time_in(image.variable.attrs) else image.inherited
    start = attributes.time_in(given)
    times = [c for c in image.coordinates if c.size == 1 and axes.is_time(c)]
    times = [c for c in times if c.text("standard_name") in ("", "time")]
    moment = time_of(times[0] if times else None if start else image.beside("time"))
    if start is None or moment is None:
        return start or moment
    end, second = attributes.time_in(given, "end") or start, timedelta(seconds=1)
    return start if start - second < moment < end + second else moment


def time_of(variable: Variable | None) -> datetime | None:
    """Return the one time that a variable holds, whether or not xarray has decoded it."""
    if variable is None or variable.size != 1:
        return None
    if not variable.is_numeric:
        return time_or_none(np.ravel(variable.read(...))[0])
    if (value := scalar(variable)) is None:
        return None
    import cftime

    try:
        calendar = variable.text("calendar").lower() or "standard"
        return time_or_none(cftime.num2date(value, variable.text("units"), calendar))
    except (ValueError, OverflowError, TypeError):
        return None
