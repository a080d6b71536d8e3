"""The `goesreg_*` provenance tags, which record what an output is and how it was made.

Other programs copy them when they edit a file, so each is applied only where it still agrees with
the file. A tag that cannot be parsed counts as absent.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array, value_range
from goesreg.calibration import Calibration
from goesreg.channel import Channel, Header
from goesreg.errors import FileError
from goesreg.grid import Grid
from goesreg.instruments import SAME_BAND
from goesreg.io.images.cf.model import numbers_in
from goesreg.io.images.count_scaling import can_hold, counts_within, with_note
from goesreg.io.images.encoding import UNITS
from goesreg.results import REGISTER_KEYS
from goesreg.times import format_time, time_or_none
from goesreg.units import RADIANCE, are_counts, kelvin_at_zero
from goesreg.version import __version__

FORMAT_VERSION = 1
PREFIX = "goesreg_"
Tags = dict[str, str | int | float]
OwnTags = Mapping[str, Any]  # goesreg's tags, without their prefix
_UNTAGGED_KEYS = ("target", "name", "output", "status")
_IMAGE_KEYS = ("satellite", "band", "time", "pixel_x_urad", "pixel_y_urad")
_COUNT_TOLERANCE = 0.05  # counts; the error of a round trip through float32 radiance or kelvin
_PLAUSIBLE_KELVIN = (150.0, 520.0)  # the range of the warmest pixel of any real scene
_MAX_SUBSAMPLING = 1000  # a greater change of pixel size means that the CRS has changed
_RESCALED = "its values are no longer the counts that goesreg wrote, so it is not calibrated"


def tags_of(channel: Channel, values: str) -> Tags:
    """Return the tags that describe a channel, and the results of the last step."""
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
        "pitch": grid.pixel_urad and _pitch_of(grid),
    }
    return step_tags(channel) | _as_tags(described)


def step_tags(channel: Channel) -> Tags:
    """Return the results of this run's step as tags."""
    step = channel.step.as_json() if channel.step else {}
    step |= dict.fromkeys((*_UNTAGGED_KEYS, *_IMAGE_KEYS)) | {
        "forced": step.get("forced") or None,
        "reference": step.get("reference") and Path(step["reference"]).name,
    }
    return _as_tags(step)


def step_tag_names(tags: Mapping[str, Any]) -> list[str]:
    """Return the names of the tags that hold an earlier step's results."""
    return [PREFIX + k for k in REGISTER_KEYS if PREFIX + k in tags and k not in _IMAGE_KEYS]


def _as_tags(values: Mapping[str, Any]) -> Tags:
    return {
        PREFIX + key: value if type(value) in (str, int, float) else json.dumps(value)
        for key, value in values.items()
        if value is not None
    }


def foreign_tags(tags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tags without goesreg's, their copies by GDAL, and the history."""
    return {k: v for k, v in tags.items() if PREFIX not in k and k != "history"}


def is_output(tags: Mapping[str, Any]) -> bool:
    """Tell whether these are the tags of an image that goesreg wrote."""
    return PREFIX + "values" in tags


def _own_tags(header: Header | Channel, tags: Mapping[str, Any]) -> dict[str, Any]:
    own = {str(k).removeprefix(PREFIX): v for k, v in tags.items() if str(k).startswith(PREFIX)}
    version = _number(own, "format_version")
    if version is not None and version > FORMAT_VERSION:
        raise FileError(
            header.path, f"was written by a newer goesreg ({own.get('version')}); upgrade goesreg"
        )
    return {} if version is None else own


def fill_header(header: Header, tags: Mapping[str, Any]) -> Header:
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
    band = _number(own, "band")
    return replace(
        header,
        band=header.band if band is None else int(band),
        wavelength_um=header.wavelength_um or _number(own, "wavelength_um"),
    )


def _same_band(image: Header | Channel, own: OwnTags) -> bool:
    """Tell whether the tags describe the same band as the file's standard metadata."""
    band, microns = _number(own, "band"), _number(own, "wavelength_um")
    if microns and image.wavelength_um and abs(microns - image.wavelength_um) > SAME_BAND * microns:
        return False
    return band is None or image.band in (None, band) or image.band_is_position


def apply_tags(channel: Channel, tags: Mapping[str, Any], sources: Array | None = None) -> Channel:
    """Apply goesreg's tags, if there are any, to a channel whose `counts` are still as stored.

    `sources` is the matrix from (row, column, 1) to the pixel's position when it was tagged.
    """
    if not (own := _own_tags(channel, tags)):
        return channel
    if not _same_band(channel, own) or own.get("satellite") not in (None, channel.satellite):
        own = {key: value for key, value in own.items() if key not in ("calibration", "planck")}
    if "NETCDF_VARNAME" in tags:  # GDAL turns a NetCDF image that has no axes upside down
        own.pop("frame", None)
    return _with_values(replace(channel, grid=_with_angles(channel.grid, own, sources)), own)


def values_as_read(channel: Channel, tags: Mapping[str, Any]) -> Array | None:
    """Convert counts back to radiance or kelvin, if `apply_tags` derived them from those."""
    values = tags.get(PREFIX + "values", "counts")
    if values == "counts" or channel.calibration is None or channel.encoding.units:
        return None
    return channel.radiance() if values == "radiance" else channel.brightness_temperature()


def _number(own: OwnTags, key: str) -> float | None:
    """Return the value of a tag that holds a single number."""
    found = _numbers(own, key, 1)
    return found[0] if found else None


def _numbers(own: OwnTags, key: str, count: int) -> tuple[float, ...] | None:
    found = numbers_in(own.get(key, ()))
    return tuple(found) if len(found) == count and not np.isnan(found).any() else None


def _json_object(own: OwnTags, key: str) -> dict[str, Any]:
    try:
        return dict(json.loads(own[key]))
    except (KeyError, TypeError, ValueError):
        return {}


def _calibration(own: OwnTags, key: str) -> Calibration | None:
    try:
        return Calibration(**{name: float(n) for name, n in _json_object(own, key).items()})
    except (TypeError, ValueError):
        return None


def _pitch_of(grid: Grid) -> tuple[float, float] | None:
    """Return a (y, x) proportional to the pixel size, from which subsampling can be detected."""
    if grid.transform is not None:
        a, b, _, d, e, _ = grid.transform
        return math.hypot(b, e), math.hypot(a, d)
    if grid.control_points is None:
        return None
    if not (spans := np.ptp(grid.control_points[:, :2], axis=0)).all():
        return None
    return 1 / float(spans[0]), 1 / float(spans[1])


def _with_angles(grid: Grid, own: OwnTags, sources: Array | None) -> Grid:
    """Add the pixel's angles and the instrument's frame, allowing for cropping and subsampling."""
    if grid.transform and grid.crs:  # a geostationary CRS gives the angles, and a map has none
        return grid
    down, across = _number(own, "pixel_y_urad"), _number(own, "pixel_x_urad")
    tagged = Grid(
        grid.shape,
        frame=None if grid.transform else _numbers(own, "frame", 6),
        pixel_urad=(down, across) if down and across else None,
    )
    exact = _json_object(own, "grid")
    shape = _numbers(own, "shape", 2) or _numbers(exact, "shape", 2) or grid.shape
    pitches = (
        _pitch_of(grid),
        _numbers(own, "pitch", 2) or _pitch_of(Grid(grid.shape, transform=exact.get("transform"))),
    )
    if sources is None and pitches[0] and pitches[1]:
        ratios = np.divide(pitches[0], pitches[1]).round(9)
        known = np.abs(np.log(ratios)).max() < math.log(_MAX_SUBSAMPLING)
        sources = np.eye(2, 3) * (ratios[:, np.newaxis] if known else np.nan)
        tagged = tagged if shape == grid.shape else replace(tagged, frame=None)
    elif sources is None:
        sources = np.eye(2, 3) * (1 if shape == grid.shape else np.nan)
    if not np.isfinite(sources).all():
        return grid
    now = tagged if (sources == np.eye(2, 3)).all() else tagged.resampled(sources, grid.shape)
    return replace(grid, frame=now.frame, pixel_urad=grid.pixel_urad or now.pixel_urad)


def _with_values(channel: Channel, own: OwnTags) -> Channel:
    """Add the calibration and the count range. The file's units and packing take precedence."""
    calibration = _calibration(own, "calibration")
    planck = channel.planck or _calibration(own, "planck") or (calibration and calibration.scaled())
    channel, written = replace(channel, planck=planck or None), own.get("values")
    channel = _with_lost_units(channel, own)
    if written == "counts" and are_counts(channel.encoding.units):
        return _with_count_scaling(channel, own, calibration)
    if written == "counts" and ("packing" in own or not calibration):
        return _with_count_scaling(channel, own, None)  # it has units, so only the range applies
    unchanged = channel.encoding.units == UNITS.get(str(written)) and _packing(channel) == (1, 0)
    if calibration is None or not unchanged or channel.counts.dtype.kind != "f":
        return channel
    return _invert_calibration(channel, own, calibration)


def _with_lost_units(channel: Channel, own: OwnTags) -> Channel:
    """Restore the units that GDAL drops, unless the values show that it also rescaled them."""
    units = UNITS.get(str(own.get("values"))) or own.get("units")
    bare_integers = channel.counts.dtype.kind != "f" and _packing(channel) == (1, 0)
    if channel.encoding.units or not units or bare_integers:
        return channel
    if (zero := kelvin_at_zero(str(units))) is not None:
        kept = _is_plausible(_warmest(channel) + zero)
    elif units == RADIANCE and channel.planck is not None:
        kept = _is_plausible(float(channel.planck.temperature(np.array(_warmest(channel)))))
    else:
        kept = True
    return replace(channel, encoding=replace(channel.encoding, units=str(units) if kept else None))


def _packing(channel: Channel) -> tuple[float, float]:
    return channel.encoding.scale_factor, channel.encoding.add_offset


def _warmest(channel: Channel) -> float:
    scale, offset = _packing(channel)
    return max(end * scale + offset for end in value_range(channel.counts, ~channel.valid))


def _is_plausible(kelvin: float) -> bool:
    return _PLAUSIBLE_KELVIN[0] < kelvin < _PLAUSIBLE_KELVIN[1]


def _count_type(own: OwnTags) -> np.dtype[Any]:
    try:
        dtype = np.dtype(str(own.get("count_type")))
    except TypeError:
        return np.dtype("f4")
    return dtype if dtype.kind in "iuf" else np.dtype("f4")


def _with_count_scaling(channel: Channel, own: OwnTags, calibration: Calibration | None) -> Channel:
    """Restore scale, range and calibration through any new packing, unless values were rescaled."""
    encoding, stored, dtype = channel.encoding, channel.counts, _count_type(own)
    limits, step = _numbers(own, "count_range", 2), int(_number(own, "count_scale") or 1)
    now = _packing(channel)
    tagged = _numbers(own, "packing", 2) or ((1, 0) if calibration else now)
    gain, bias = now[0] / tagged[0], (now[1] - tagged[1]) / tagged[0]  # to the tagged packing
    repacked = not np.allclose((gain, bias), (1, 0), rtol=0, atol=1e-4)
    if stored.dtype.itemsize == 1 < dtype.itemsize and not repacked:
        return with_note(channel, _RESCALED) if calibration else channel
    sample = stored[::7][channel.valid[::7]]
    if step > 1 and limits and sample.size and sample.max() <= limits[1] and (sample % step).any():
        step = 1  # another program has divided the values by the scale
    if repacked:
        gain, bias, step = gain / step, bias / step, 1
        calibration = calibration and calibration.scaled(
            calibration.gain * gain, calibration.bias + calibration.gain * bias
        )
        limits = None
    changed = repacked or (dtype.kind != "f" and bool((sample % 1).any()))
    if calibration is not None and changed and channel.valid.any():
        ends = np.array(value_range(stored, ~channel.valid)) / step
        kelvin = calibration.temperature(calibration.radiance(ends))
        if not _is_plausible(np.nan_to_num(kelvin).max()):
            return with_note(channel, _RESCALED)
    if encoding.limits is not None or limits is None:  # the file's valid range wins
        own_range = encoding.limits and (encoding.limits[0] / step, encoding.limits[1] / step)
        encoding = replace(encoding, limits=own_range, count_scale=step)
    else:
        if stored.dtype.kind != "f" and limits[1] * step > np.iinfo(stored.dtype).max:
            channel = _with_count_type(channel, dtype)
        if (encoding := channel.encoding).dtype.kind != "f":
            limits = counts_within((limits[0], limits[1]), encoding.dtype, step)
        guessed = "count_range_guessed" in own
        encoding = replace(
            encoding, limits=_whole_if_possible(limits), limits_guessed=guessed, count_scale=step
        )
    return replace(channel, calibration=calibration, encoding=encoding)


def _with_count_type(channel: Channel, dtype: np.dtype[Any]) -> Channel:
    """Restore the type of counts that were saved in the smallest type that held them."""
    ends = (*value_range(channel.counts, ~channel.valid), channel.encoding.nodata or 0)
    if not all(can_hold(dtype, end) for end in ends):
        return channel
    encoding = replace(channel.encoding, dtype=dtype)
    return replace(channel, counts=channel.counts.astype(dtype), encoding=encoding)


def _whole_if_possible(ends: tuple[float, ...]) -> tuple[float, float]:
    low, high = (int(end) if abs(end) < 2**53 and end == int(end) else end for end in ends)
    return low, high


def _invert_calibration(channel: Channel, own: OwnTags, calibration: Calibration) -> Channel:
    """Convert radiance or kelvin back to counts for resampling, if the values are unedited."""
    encoding, dtype, limits = channel.encoding, _count_type(own), _numbers(own, "count_range", 2)
    valid = channel.valid & np.isfinite(channel.counts) & (channel.counts != encoding.nodata)
    values = np.where(valid, channel.counts, np.nan).astype(float)
    is_kelvin = kelvin_at_zero(encoding.units) is not None
    to_counts = calibration.counts_of_temperature if is_kelvin else calibration.counts_of_radiance
    with np.errstate(all="ignore"):
        exact = to_counts(values)
    counts = exact if dtype.kind == "f" else np.rint(np.where(valid, exact, 0))
    low, high = limits or (-np.inf, np.inf)
    if not np.all(np.abs(counts.clip(low, high) - exact) <= _COUNT_TOLERANCE, where=valid):
        return channel
    encoding = replace(
        encoding,
        dtype=dtype,
        nodata=None,
        units=None,
        limits=_whole_if_possible(limits) if limits else None,
        limits_guessed="count_range_guessed" in own,
    )
    counts = counts.clip(low, high) if dtype.kind == "f" else counts
    return replace(
        channel,
        counts=counts.astype(dtype),
        valid=valid,
        encoding=encoding,
        calibration=calibration,
    )
