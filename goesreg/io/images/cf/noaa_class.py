"""McIDAS NetCDF, as NOAA CLASS delivers the GOES Imager in it."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel, Header
from goesreg.instruments import IMAGER, SOUNDER, instrument_of, satellite_name
from goesreg.io.images import count_scaling
from goesreg.io.images.base import Layer
from goesreg.io.images.cf import native, reader
from goesreg.io.images.cf.images import Image, select_images
from goesreg.io.images.cf.model import Contents, Copy, Variable, coding_of, read_unpacked, scalar
from goesreg.io.images.cf.reader import Loader
from goesreg.io.images.headers import select_layers
from goesreg.io.options import ReadOptions
from goesreg.units import RADIANCE, are_counts, kelvin_at_zero

_UNSTATED_UNITS = {"temperature": "K", "radiance": RADIANCE, "albedo": "percent"}  # by long_name


def matches(contents: Contents) -> bool:
    """Recognise McIDAS's layout."""
    return "Satellite Sensor" in contents.attrs and {"data", "bands"} <= set(contents.variables)


def channels_in(contents: Contents) -> list[Variable]:
    """Return the variable that holds the bands."""
    return [contents.variables["data"]]


def layers(path: Path, contents: Contents, options: ReadOptions) -> list[Layer]:
    """Return a layer for each band, of which CLASS puts one in a file."""
    sensor, variables = str(contents.attrs["Satellite Sensor"]), contents.variables
    line, element = (scalar(variables.get(name)) for name in ("startLine", "startElem"))
    header = Header(
        path,
        "class",
        satellite=satellite_name(sensor),
        time=_time(contents),
        sector=None
        if line is None or element is None
        else f"line {line:.0f} element {element:.0f}",
        history=reader.history_in(contents.attrs),
    )
    images, loader = select_images(path, contents, (), channels_in(contents)), Loader(options)
    bands = [scalar(variables["bands"]) or np.nan]
    if len(images) > 1:
        bands = np.resize(read_unpacked(variables["bands"]), len(images)).tolist()
    headers = [
        replace(header, band=int(band) if np.isfinite(band) else None, plane=image.plane)
        for image, band in zip(images, bands, strict=True)
    ]
    chosen = select_layers(headers, () if "data" in options.variables else options.variables)
    return [Layer(headers[n], partial(_load, loader, images[n])) for n in chosen]


def _time(contents: Contents) -> datetime | None:
    variable = contents.variables.get("time")
    if variable is None or variable.text("units") not in ("", "seconds since 1970-1-1 0:0:0"):
        return reader.time_of(variable)
    if (seconds := scalar(variable)) is None:
        return reader.time_of(variable)
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(0, seconds)


def _units(image: Image) -> str | None:
    """Return the units of values that McIDAS has calibrated; None for counts."""
    units = image.variable.text("units") or _UNSTATED_UNITS.get(
        image.variable.text("long_name").lower()
    )
    return None if are_counts(units) else units


def _is_sounder(image: Header | Channel) -> bool:
    return instrument_of(image.satellite) is SOUNDER


def _load(loader: Loader, image: Image, header: Header) -> Channel:
    channel = loader.load_stored(image, header)
    # lineRes and elemRes are labelled as kilometres, but count visible pixels.
    instrument = SOUNDER if _is_sounder(header) else IMAGER
    pixel = instrument.pixel_urad(
        *(scalar(image.find_variable(name)) for name in ("lineRes", "elemRes"))
    )
    grid, encoding = (
        replace(channel.grid, pixel_urad=pixel),
        replace(channel.encoding, limits_fixed=True),
    )
    channel = replace(channel, grid=grid, encoding=encoding, band_tags={})
    if units := _units(image):
        encoding = replace(encoding, units=units)
        if encoding.nodata is None and not kelvin_at_zero(units) and not encoding.add_offset:
            encoding = replace(encoding, nodata=0)
    elif instrument is SOUNDER:  # its counts take all sixteen bits
        encoding = replace(encoding, nodata=0, limits=SOUNDER.count_range)
    if units or instrument is SOUNDER:
        return count_scaling.decode_counts(replace(channel, encoding=encoding), loader.options)
    described = f"{image.variable.text('long_name')} {image.variable.text('units')}"
    one_byte = scalar(image.find_variable("dataWidth")) == 1 or bool(
        re.search(r"(?i)0-255|brightness count", described)
    )
    return count_scaling.with_gvar_counts(channel, one_byte, loader.options.count_scale)


def put_channel(copy: Copy, image: Image, channel: Channel) -> Array:
    """Write a corrected band."""
    if _units(image) or _is_sounder(channel):
        return native.put_channel(copy, image, channel)
    values = count_scaling.native_values(channel)
    if not channel.valid.all():  # a pixel that stays missing keeps whatever marked it
        before = image.read()
        good = coding_of(image.variable, before).valid_in(before)
        good &= count_scaling.is_gvar_value(before)
        values = np.where(channel.valid | good, values, before)
    return native.put_channel(copy, image, channel, values)
