"""The `goesreg_*` tags by which an output says what it is and how it was made."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.calibration import Calibration
from goesreg.channel import Channel, Header
from goesreg.errors import FileError
from goesreg.times import format_time, time_or_none
from goesreg.version import __version__

FORMAT_VERSION = 1
PREFIX = "goesreg_"
Tags = dict[str, str | int | float]
_NOT_OF_THE_STEP = ("target", "name", "output", "status")


def tags_of(channel: Channel, values: str) -> Tags:
    """Return all that a later run needs to read the channel back, and the last step's figures."""
    encoding, grid = channel.encoding, channel.grid
    step = channel.step.as_json() if channel.step else {}
    step |= dict.fromkeys(_NOT_OF_THE_STEP) | {
        "forced": step.get("forced") or None,
        "reference": step.get("reference") and Path(step["reference"]).name,
    }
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
        "count_type": channel.counts.dtype.name,
        "count_range": encoding.limits,
        "count_range_guessed": encoding.limits_guessed or None,
        "count_scale": encoding.count_scale if values == "counts" else 1,
        "pixel_y_urad": grid.pixel_urad and grid.pixel_urad[0],
        "pixel_x_urad": grid.pixel_urad and grid.pixel_urad[1],
        "frame": grid.frame,
    }
    return {
        PREFIX + key: value if type(value) in (str, int, float) else json.dumps(value)
        for key, value in (step | described).items()
        if value is not None
    }


def foreign(tags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tags that are not goesreg's own."""
    return {k: v for k, v in tags.items() if not k.startswith(PREFIX) and k != "history"}


def _own(header: Header | Channel, tags: Mapping[str, Any]) -> dict[str, Any]:
    own = {key.removeprefix(PREFIX): value for key, value in tags.items() if key.startswith(PREFIX)}
    if int(own.get("format_version", 0)) > FORMAT_VERSION:
        raise FileError(
            header.path, f"was written by a newer goesreg ({own.get('version')}); upgrade"
        )
    return own if "format_version" in own else {}


def identified(header: Header, tags: Mapping[str, Any]) -> Header:
    """Take which image it is from goesreg's tags, if there are any."""
    if not (own := _own(header, tags)):
        return header
    return replace(
        header,
        satellite=own.get("satellite"),
        band=int(own["band"]) if "band" in own else None,
        wavelength_um=float(own["wavelength_um"]) if "wavelength_um" in own else None,
        time=time_or_none(own.get("time")),
        sector=own.get("sector"),
    )


def restored(channel: Channel, tags: Mapping[str, Any]) -> Channel:
    """Apply goesreg's tags, if there are any, to a channel whose `counts` are still as stored."""
    if not (own := _own(channel, tags)):
        return channel
    parsed = {k: json.loads(own[k]) for k in ("calibration", "count_range", "frame") if k in own}
    pixel = None
    if "pixel_x_urad" in own:
        pixel = (float(own["pixel_y_urad"]), float(own["pixel_x_urad"]))
    channel = replace(
        channel,
        calibration=Calibration(**parsed["calibration"]) if "calibration" in parsed else None,
        grid=replace(channel.grid, pixel_urad=pixel, frame=tuple(parsed.get("frame", ())) or None),
        encoding=replace(
            channel.encoding,
            limits=tuple(parsed.get("count_range", ())) or None,
            limits_guessed="count_range_guessed" in own,
            count_scale=int(own["count_scale"]),
        ),
    )
    return channel if own["values"] == "counts" else _as_counts(channel, own)


def _as_counts(channel: Channel, own: Mapping[str, Any]) -> Channel:
    """Undo the calibration, since it is counts that are resampled."""
    calibration, encoding = channel.calibration, channel.encoding
    if calibration is None:
        return replace(channel, encoding=replace(encoding, limits=None))
    valid = channel.valid & np.isfinite(channel.counts) & (channel.counts != encoding.nodata)
    values = np.where(valid, channel.counts, np.nan).astype(float)
    is_radiance = own["values"] == "radiance"
    counts = (calibration.counts_of_radiance if is_radiance else calibration.counts_of_temperature)(
        values
    )
    dtype = np.dtype(own["count_type"])
    if dtype.kind != "f":
        counts = np.rint(np.where(valid, counts, 0))
    encoding = replace(encoding, dtype=dtype, nodata=None, units=None)
    return replace(channel, counts=counts.astype(dtype), valid=valid, encoding=encoding)
