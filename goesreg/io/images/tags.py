"""The `goesreg_*` provenance tags, which record what an output is and how it was made.

Other programs copy them when they edit a file, so `provenance` checks them against the file.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from goesreg.arrays import Array
from goesreg.channel import Channel, Header
from goesreg.errors import FileError
from goesreg.instruments import SAME_BAND
from goesreg.io.images import provenance
from goesreg.results import REGISTER_KEYS
from goesreg.times import format_time, time_or_none
from goesreg.version import __version__

FORMAT_VERSION = 1
PREFIX = "goesreg_"
Tags = dict[str, str | int | float]
_NOT_OF_THE_STEP = ("target", "name", "output", "status")
_OF_THE_IMAGE = ("satellite", "band", "time", "pixel_x_urad", "pixel_y_urad")


def tags_of(channel: Channel, values: str) -> Tags:
    """Return all that a later run needs to read the channel back, and the last step's figures."""
    encoding, grid = channel.encoding, channel.grid
    packing = (encoding.scale_factor, encoding.add_offset)
    described: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "values": values,
        "satellite": channel.satellite,
        "band": None if channel.band_is_position else channel.band,
        "wavelength_um": channel.wavelength_um,
        "time": format_time(channel.time),
        "sector": channel.sector,
        "calibration": channel.calibration and asdict(channel.calibration),
        "planck": channel.planck and asdict(channel.planck),
        "count_type": channel.counts.dtype.name,
        "count_range": encoding.limits,
        "count_range_guessed": encoding.limits_guessed or None,
        "count_scale": encoding.count_scale if values == "counts" else 1,
        "packing": packing if values == "counts" and (encoding.limits or encoding.units) else None,
        "units": encoding.units if values == "counts" else None,
        "pixel_y_urad": grid.pixel_urad and grid.pixel_urad[0],
        "pixel_x_urad": grid.pixel_urad and grid.pixel_urad[1],
        "frame": grid.frame,
        "shape": grid.shape,
        "pitch": grid.pixel_urad and provenance.pitch_of(grid),
    }
    return step_tags(channel) | _as_tags(described)


def step_tags(channel: Channel) -> Tags:
    """Return the figures of what this run did to a channel."""
    step = channel.step.as_json() if channel.step else {}
    step |= dict.fromkeys((*_NOT_OF_THE_STEP, *_OF_THE_IMAGE)) | {
        "forced": step.get("forced") or None,
        "reference": step.get("reference") and Path(step["reference"]).name,
    }
    return _as_tags(step)


def of_the_step(tags: Mapping[str, Any]) -> list[str]:
    """Name the tags that hold an earlier step's figures."""
    return [PREFIX + k for k in REGISTER_KEYS if PREFIX + k in tags and k not in _OF_THE_IMAGE]


def _as_tags(values: Mapping[str, Any]) -> Tags:
    return {
        PREFIX + key: value if type(value) in (str, int, float) else json.dumps(value)
        for key, value in values.items()
        if value is not None
    }


def foreign(tags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tags that are not goesreg's own, nor GDAL's copies of those."""
    return {k: v for k, v in tags.items() if PREFIX not in k and k != "history"}


def _own_tags(header: Header | Channel, tags: Mapping[str, Any]) -> dict[str, Any]:
    own = {str(k).removeprefix(PREFIX): v for k, v in tags.items() if str(k).startswith(PREFIX)}
    version = provenance.number(own, "format_version")
    if version is not None and version > FORMAT_VERSION:
        raise FileError(
            header.path, f"was written by a newer goesreg ({own.get('version')}); upgrade goesreg"
        )
    return {} if version is None else own


def identified(header: Header, tags: Mapping[str, Any]) -> Header:
    """Fill a header from goesreg's tags, where the file itself gives no value."""
    if not (own := _own_tags(header, tags)):
        return header
    stamp = str(tags.get("TIFFTAG_DATETIME", "")).replace(":", "-", 2)
    header = replace(
        header,
        satellite=header.satellite or own.get("satellite"),
        time=header.time or time_or_none(stamp) or time_or_none(own.get("time")),
        sector=None if "sector" not in own else str(own["sector"]),
    )
    if not _same_band(header, own):
        return header
    band = provenance.number(own, "band")
    return replace(
        header,
        band=header.band if band is None else int(band),
        wavelength_um=header.wavelength_um or provenance.number(own, "wavelength_um"),
    )


def _same_band(image: Header | Channel, own: Mapping[str, Any]) -> bool:
    """Tell whether the tags are those of the band that the file now says it holds."""
    band, microns = provenance.number(own, "band"), provenance.number(own, "wavelength_um")
    if microns and image.wavelength_um and abs(microns - image.wavelength_um) > SAME_BAND * microns:
        return False
    return band is None or image.band in (None, band) or image.band_is_position


def restored(channel: Channel, tags: Mapping[str, Any], sources: Array | None = None) -> Channel:
    """Apply goesreg's tags, if there are any, to a channel whose `counts` are still as stored.

    `sources` takes a pixel's (row, column, 1) to its place when the tags were written, if known.
    """
    if not (own := _own_tags(channel, tags)):
        return channel
    if not _same_band(channel, own) or own.get("satellite") not in (None, channel.satellite):
        own = {key: value for key, value in own.items() if key not in ("calibration", "planck")}
    if "NETCDF_VARNAME" in tags:  # GDAL turns a NetCDF image that has no axes upside down
        own.pop("frame", None)
    return provenance.with_values(
        replace(channel, grid=provenance.with_angles(channel.grid, own, sources)), own
    )


def values_as_read(channel: Channel, tags: Mapping[str, Any]) -> Array | None:
    """Return the radiances or temperatures that `restored` made counts of; None if it made none."""
    values = tags.get(PREFIX + "values", "counts")
    if values == "counts" or channel.calibration is None or channel.encoding.units:
        return None
    return channel.radiance() if values == "radiance" else channel.brightness_temperature()
