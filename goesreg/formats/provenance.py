"""The `goesreg_*` tags and history lines by which an output says what it is and how it was made."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from goesreg.calibration import Calibration
from goesreg.channel import Channel
from goesreg.errors import FileError
from goesreg.times import format_time, time_or_none
from goesreg.version import __version__

FORMAT_VERSION = 1
PREFIX = "goesreg_"
Tags = dict[str, str | int | float]
_IN_HISTORY = (
    *("method", "source", "reliable", "roundtrip_max", "roundtrip_within", "reversible"),
    *("hot_spots", "clamped", "zoom", "rotate", "filled", "field", "forced", "reason"),
)


def with_step(channel: Channel, action: str, step: Mapping[str, Any]) -> Channel:
    """Record what was done. History lines carry no date, so a rerun gives the same file."""
    known = {key: value for key, value in step.items() if value is not None}
    words = [f"band={channel.band}"] if channel.band is not None else []
    words += [
        f"{axis}={known[key]:.6g}" for axis in ("dx", "dy") if (key := f"applied_{axis}") in known
    ]
    for key in _IN_HISTORY:
        if key in known:
            value = known[key]
            text = f"{value:.6g}" if isinstance(value, float) else json.dumps(value)
            words.append(f"{key}={value if key in ('method', 'source') else text}")
    mark = " DOUBTFUL" if known.get("forced") else ""
    line = f"goesreg {__version__} {action}{mark}: {' '.join(words)}"
    return replace(channel, history=(*channel.history, line), step={**channel.step, **known})


def earlier_corrections(channel: Channel) -> list[str]:
    """Return the shifts that goesreg has already applied to a channel."""
    found = (
        re.search(r"^goesreg \S+ .*?: (?:band=(\d+) )?(dx=\S+ dy=\S+)", line)
        for line in channel.history
    )
    return [m[2] for m in found if m and m[1] in (None, str(channel.band))]


def tags_of(channel: Channel, values: str) -> Tags:
    """Return all that a later run needs to read the channel back, and the last step's figures."""
    encoding, grid = channel.encoding, channel.grid
    described = {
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
        for key, value in {**channel.step, **described}.items()
        if value is not None
    }


def foreign(tags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tags that are not goesreg's own."""
    return {k: v for k, v in tags.items() if not k.startswith(PREFIX) and k != "history"}


def restored(channel: Channel, tags: Mapping[str, Any]) -> Channel:
    """Apply goesreg's tags, if there are any, to a channel whose `counts` are still as stored."""
    own = {key.removeprefix(PREFIX): value for key, value in tags.items() if key.startswith(PREFIX)}
    if "format_version" not in own:
        return channel
    if int(own["format_version"]) > FORMAT_VERSION:
        raise FileError(
            channel.path, f"was written by a newer goesreg ({own.get('version')}); upgrade"
        )
    parsed = {k: json.loads(own[k]) for k in ("calibration", "count_range", "frame") if k in own}
    pixel = None
    if "pixel_x_urad" in own:
        pixel = (float(own["pixel_y_urad"]), float(own["pixel_x_urad"]))
    channel = replace(
        channel,
        satellite=own.get("satellite"),
        band=int(own["band"]) if "band" in own else None,
        wavelength_um=float(own["wavelength_um"]) if "wavelength_um" in own else None,
        time=time_or_none(own.get("time")),
        sector=own.get("sector"),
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
