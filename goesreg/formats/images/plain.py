"""Make counts of the values in a plain raster or NetCDF variable."""

from dataclasses import replace

import numpy as np

from goesreg.arrays import Array, value_range, working_type
from goesreg.calibration import GVAR_COUNT_SCALE, default_limits, imager_calibration
from goesreg.channel import Channel, without_value
from goesreg.errors import FileError
from goesreg.formats.images.gvar import DISPLAY_VALUES
from goesreg.formats.options import ReadOptions
from goesreg.instruments import TEN_BITS


def interpreted(channel: Channel, options: ReadOptions, gvar: bool = True) -> Channel:
    """Take a channel whose `counts` are still as stored; find their scale, range and meaning.

    With `gvar`, the counts of an Imager band are calibrated as NOAA's raw ones.
    """
    channel = _with_nodata(channel, options.nodata)
    stored, encoding = channel.counts, channel.encoding
    missing = None if channel.valid.all() else ~channel.valid
    low, high = value_range(stored, missing)
    band = channel.band if gvar and not channel.band_is_position else None
    calibration = channel.calibration or imager_calibration(channel.satellite, band)
    notes, scale = list(channel.notes), options.count_scale or encoding.count_scale
    countable = stored.dtype.kind != "f" or (calibration is not None and _are_whole(channel))
    guess = countable and options.count_scale is None and encoding.limits is None
    if guess and high > TEN_BITS[1] and _are_multiples(channel, GVAR_COUNT_SCALE):
        scale, exact = GVAR_COUNT_SCALE, stored.dtype.kind != "f"
    else:
        exact = scale > 1 and stored.dtype.kind != "f" and _are_multiples(channel, scale)
    counts = _divided(stored, scale, exact)
    low, high = low / scale, high / scale

    limits, guessed = encoding.limits, encoding.limits_guessed
    if limits is not None and not limits[0] <= low <= high <= limits[1] and channel.valid.any():
        notes.append(
            f"its values pass its stated range of {limits[0]:g} to {limits[1]:g}, which is ignored"
        )
        limits, calibration = None, None
    if limits is None and counts.dtype.kind != "f":
        least, most = default_limits(stored.dtype, (low, high))
        kind = np.iinfo(stored.dtype)
        limits, guessed = (max(least, -(-kind.min // scale)), min(most, kind.max // scale)), True
    if stored.dtype.itemsize == 1 and encoding.limits is None:
        notes.append(DISPLAY_VALUES)
    if calibration is not None and channel.calibration is None:
        packed = (encoding.scale_factor, encoding.add_offset) != (1, 0) or channel.has_temperature
        ten_bits = TEN_BITS[0] <= low and high <= TEN_BITS[1] and stored.dtype.itemsize > 1
        if packed or not (countable and ten_bits):
            notes += [] if packed else ["its values are not 10-bit counts, so it is not calibrated"]
            calibration = None
        else:
            limits, guessed = TEN_BITS, False
    limits = without_value(limits, None if encoding.nodata is None else encoding.nodata / scale)
    return replace(
        channel,
        counts=counts,
        encoding=replace(encoding, limits=limits, limits_guessed=guessed, count_scale=scale),
        calibration=calibration,
        notes=tuple(notes),
    )


def can_hold(dtype: np.dtype[np.generic], value: float) -> bool:
    if dtype.kind == "f":
        return not np.isfinite(value) or abs(value) <= float(np.finfo(dtype.str).max)
    kind = np.iinfo(dtype.str)
    return float(value).is_integer() and kind.min <= value <= kind.max


def _with_nodata(channel: Channel, nodata: float | None) -> Channel:
    stored, valid, marks = channel.counts, channel.valid, []
    if stored.dtype.kind not in "iuf":
        raise FileError(channel.path, f"holds {stored.dtype} values, which are not counts")
    if stored.dtype.kind == "f":
        valid = valid & np.isfinite(stored)
    for mark in (channel.encoding.nodata, nodata):
        if mark is not None and can_hold(stored.dtype, mark):
            marks.append(mark)
            valid = valid & (stored != stored.dtype.type(mark))
    encoding = replace(channel.encoding, nodata=marks[-1] if marks else None)
    return replace(channel, valid=valid, encoding=encoding)


def _are_whole(channel: Channel) -> bool:
    return bool(np.all(np.rint(channel.counts) == channel.counts, where=channel.valid))


def _are_multiples(channel: Channel, scale: int) -> bool:
    if channel.counts.dtype.kind != "f" and scale > np.iinfo(channel.counts.dtype).max:
        return False
    # A few rows settle it for nearly every image that is not.
    for rows in (slice(None, None, 64), slice(None)):
        if np.any(np.where(channel.valid[rows], channel.counts[rows], 0) % scale):
            return False
    return True


def _divided(stored: Array, scale: int, exact: bool) -> Array:
    if scale == 1:
        return stored
    return (
        stored // stored.dtype.type(scale) if exact else stored.astype(working_type(stored)) / scale
    )
