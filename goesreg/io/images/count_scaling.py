"""Turn stored values into counts: find their scale, range, missing values and calibration."""

from dataclasses import replace
from typing import Any

import numpy as np

from goesreg.arrays import Array, Mask, working_type
from goesreg.calibration import (
    GVAR_COUNT_SCALE,
    Calibration,
    default_limits,
    imager_calibration,
    planck_at,
)
from goesreg.channel import Channel, Encoding, without_value
from goesreg.errors import FileError
from goesreg.fill_values import undeclared_fills
from goesreg.instruments import TEN_BITS, is_solar
from goesreg.io.options import ReadOptions
from goesreg.units import are_counts, radiance_factor

SATDUMP_COUNT_SCALE = 64
DISPLAY_VALUES = (
    "holds 8-bit values, which are probably display values and not counts, so they are shifted "
    "without calibration"
)
_MONOCHROMATIC = (
    "it has no Planck constants, so its temperatures are computed at {:g} µm, and may be wrong "
    "by a few kelvin"
)


def decode_counts(channel: Channel, options: ReadOptions, gvar: bool = True) -> Channel:
    """Convert a channel's stored values to counts, with their range and calibration.

    With `gvar`, an Imager band is taken to hold raw GVAR counts, and gets NOAA's calibration.
    """
    channel, (low, high) = without_fills(with_nodata(channel, options.nodata))
    stored, encoding = channel.counts, channel.encoding
    if _has_nan_beside_fill(channel, options.nodata):
        channel = replace(channel, metadata={**channel.metadata, "keeps_nan": True})
    bare = are_counts(encoding.units) and (encoding.scale_factor, encoding.add_offset) == (1, 0)
    imager = _imager_calibration(channel) if gvar and bare else None
    is_integral = stored.dtype.kind != "f" or (imager is not None and _are_whole(channel))
    scale = options.count_scale or encoding.count_scale
    if encoding.count_scale not in (1, scale):
        own = encoding.count_scale
        channel = with_note(channel, f"--count-scale {scale} replaces the file's scale of {own}")
    guess = is_integral and scale == 1 and options.count_scale is None and encoding.limits is None
    if guess and high > TEN_BITS[1] and _are_multiples(channel, GVAR_COUNT_SCALE):
        # Real counts are not all even, so multiples of 64 are ten bits at the top of sixteen.
        top_bits = imager is not None and _are_multiples(channel, SATDUMP_COUNT_SCALE)
        scale = SATDUMP_COUNT_SCALE if top_bits else GVAR_COUNT_SCALE
        exact = stored.dtype.kind != "f"
    else:
        exact = scale > 1 and stored.dtype.kind != "f" and _are_multiples(channel, scale)
    present = (low / scale, high / scale)
    channel = replace(
        channel,
        counts=_divide(stored, scale, exact),
        encoding=replace(encoding, count_scale=scale),
    )
    had_calibration, channel = channel.calibration, _with_limits(channel, present, bare)
    if stored.dtype.itemsize == 1 and encoding.limits is None and bare:
        channel = with_note(channel, DISPLAY_VALUES)
    if imager is not None and had_calibration is None:
        if is_integral and _within(present, TEN_BITS) and stored.dtype.itemsize > 1:
            ten_bits = replace(channel.encoding, limits=TEN_BITS, limits_guessed=False)
            channel = replace(channel, encoding=ten_bits, calibration=imager)
        else:
            channel = with_note(
                channel, "its values are not 10-bit counts, so it is not calibrated"
            )
    mark = None if encoding.nodata is None else encoding.nodata / scale
    limits = without_value(channel.encoding.limits, mark)
    return with_calibration(replace(channel, encoding=replace(channel.encoding, limits=limits)))


def with_gvar_counts(channel: Channel, one_byte: bool, scale: int | None) -> Channel:
    """Convert the stored values of a CLASS or GVAR AREA file to counts."""
    valid = channel.valid & is_gvar_value(channel.counts)
    stored = np.where(valid, channel.counts, 0)
    words = stored.astype(np.uint16)
    whole, highest = np.array_equal(words, stored), int(words.max())
    scaled = not one_byte and not np.bitwise_or.reduce(words, axis=None) % GVAR_COUNT_SCALE
    display = scale is None and (one_byte or (not scaled and highest <= 255))
    notes = [DISPLAY_VALUES] if display else []
    if scaled and highest and scale not in (None, GVAR_COUNT_SCALE):
        notes.append(f"--count-scale {scale} replaces the file's scale of {GVAR_COUNT_SCALE}")
    if scale is None:
        scale = GVAR_COUNT_SCALE if scaled or highest > TEN_BITS[1] else 1
        if not (scaled or display):
            notes.append(f"its values are not multiples of 32; assuming --count-scale {scale}")
    counts: Array = words // np.uint16(scale)
    if not (whole and np.array_equal(counts * np.uint16(scale), words)):
        counts = (stored / scale).astype(np.float32)
    top = 255 if display or one_byte else max(TEN_BITS[1], highest // scale)
    return replace(
        channel,
        counts=counts,
        valid=valid,
        encoding=Encoding(
            counts.dtype, nodata=0, limits=(1, top), limits_fixed=True, native_scale=scale
        ),
        calibration=None if display else _imager_calibration(channel),
        notes=(*channel.notes, *notes),
    )


def is_gvar_value(stored: Array) -> Mask:
    """Mark the values that can be ten bits times 32. Zero is missing."""
    return (stored > 0) & (stored < 2**15)


def with_satdump_counts(channel: Channel) -> Channel:
    """Declare a 16-bit GVAR picture from SatDump: it holds counts times 64, and 0 is missing."""
    encoding = replace(channel.encoding, count_scale=SATDUMP_COUNT_SCALE, nodata=0)
    stored = np.minimum(channel.counts, TEN_BITS[1] * SATDUMP_COUNT_SCALE)
    return replace(channel, counts=stored, encoding=encoding)


def native_values(channel: Channel) -> Array:
    """Return the values that a CLASS or AREA file stores."""
    return np.where(channel.valid, channel.counts, 0) * channel.encoding.native_scale


def without_fills(channel: Channel) -> tuple[Channel, tuple[float, float]]:
    """Mark undeclared fill values as missing; also return the least and greatest value left."""
    kinds, ends = undeclared_fills(channel.counts, channel.valid)
    for fills in kinds:
        mark, encoding = channel.counts[fills][0].item(), channel.encoding
        if encoding.nodata is None:
            encoding = replace(encoding, nodata=mark)
        channel = with_note(
            replace(channel, valid=channel.valid & ~fills, encoding=encoding),
            f"{fills.sum()} pixels hold an undeclared fill value, {mark:g}, and are treated as "
            "missing",
        )
    return channel, ends


def with_calibration(channel: Channel) -> Channel:
    """Give radiances a calibration, and temperatures their Planck constants, by their units."""
    if channel.calibration is not None:
        return replace(channel, planck=None)
    encoding, microns = channel.encoding, channel.wavelength_um
    imager = _imager_calibration(channel)
    planck = channel.planck or (imager.scaled() if imager else None)
    if channel.has_temperature:
        return replace(channel, planck=planck)
    factor = radiance_factor(encoding.units, microns)
    if factor and planck is None and microns and not is_solar(microns):
        planck = planck_at(microns)
        channel = with_note(channel, _MONOCHROMATIC.format(microns))
    if not factor or planck is None:
        return replace(channel, planck=None)
    calibration = planck.scaled(encoding.gain * factor, encoding.add_offset * factor)
    return replace(channel, calibration=calibration, planck=None)


def with_note(channel: Channel, note: str) -> Channel:
    """Add a note for the user."""
    return replace(channel, notes=(*channel.notes, note))


def _imager_calibration(channel: Channel) -> Calibration | None:
    return imager_calibration(channel.satellite, None if channel.band_is_position else channel.band)


def _within(present: tuple[float, float], limits: tuple[float, float]) -> bool:
    return limits[0] <= present[0] <= present[1] <= limits[1]


def _with_limits(channel: Channel, present: tuple[float, float], bare: bool) -> Channel:
    """Drop a stated range that the values exceed, and give integers a default range."""
    encoding = channel.encoding
    if encoding.limits and not _within(present, encoding.limits) and channel.valid.any():
        stated = " to ".join(f"{end:g}" for end in encoding.limits)
        channel = with_note(
            channel, f"its values exceed its stated range of {stated}, which is ignored"
        )
        channel, encoding = replace(channel, calibration=None), replace(encoding, limits=None)
    if encoding.limits is None and channel.counts.dtype.kind != "f":
        widest = default_limits(encoding.dtype, present) if bare else range_of(encoding.dtype)
        limits = counts_within(widest, encoding.dtype, encoding.count_scale)
        encoding = replace(encoding, limits=limits, limits_guessed=bare)
    return replace(channel, encoding=encoding)


def range_of(dtype: np.dtype[Any]) -> tuple[float, float]:
    """Return the least and the greatest value of a type."""
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    return np.iinfo(dtype).min, np.iinfo(dtype).max


def can_hold(dtype: np.dtype[Any], value: float) -> bool:
    """Tell whether a value is within the range of a type, and whole if it must be."""
    least, most = range_of(dtype)
    if dtype.kind == "f":
        return not np.isfinite(value) or least <= value <= most
    return float(value).is_integer() and least <= value <= most


def counts_within(
    limits: tuple[float, float], dtype: np.dtype[Any], scale: int
) -> tuple[float, float]:
    """Narrow a range of counts to those that an integer type can store at this scale."""
    least, most = range_of(dtype)
    return max(limits[0], -(-least // scale)), min(limits[1], most // scale)


def with_nodata(channel: Channel, nodata: float | None) -> Channel:
    """Mark as missing NaN, the file's missing value and the user's."""
    stored, valid, marks = channel.counts, channel.valid, []
    if stored.dtype.kind not in "iuf":
        raise FileError(
            channel.path,
            f"holds {stored.dtype} values, which are not counts; convert it to real numbers",
        )
    if stored.dtype.kind == "f":
        valid = valid & np.isfinite(stored)
    for mark in (channel.encoding.nodata, nodata):
        if mark is not None and can_hold(stored.dtype, mark):
            marks.append(mark)
            valid = valid & (stored != stored.dtype.type(mark))
    encoding = replace(channel.encoding, nodata=marks[-1] if marks else None)
    return replace(channel, valid=valid, encoding=encoding)


def _has_nan_beside_fill(channel: Channel, given: float | None) -> bool:
    """Tell whether NaN must stay NaN. A `--nodata` that no pixel holds replaces it instead."""
    nodata = channel.encoding.nodata
    if channel.counts.dtype.kind != "f" or nodata is None or np.isnan(nodata):
        return False
    markers = channel.counts[~channel.valid]
    return bool(np.isnan(markers).any() and (given is None or (markers == given).any()))


def _are_whole(channel: Channel) -> bool:
    return bool(np.all(np.rint(channel.counts) == channel.counts, where=channel.valid))


def _are_multiples(channel: Channel, scale: int) -> bool:
    if channel.counts.dtype.kind != "f" and scale > np.iinfo(channel.counts.dtype).max:
        return False
    # Testing a few rows first rejects most images quickly.
    for rows in (slice(None, None, 64), slice(None)):
        if np.any(np.where(channel.valid[rows], channel.counts[rows], 0) % scale):
            return False
    return True


def _divide(stored: Array, scale: int, exact: bool) -> Array:
    if scale == 1:
        return stored
    return (
        stored // stored.dtype.type(scale) if exact else stored.astype(working_type(stored)) / scale
    )
