"""Put corrected channels back into a copy of the file or store that they came from."""

import posixpath
from dataclasses import replace

import numpy as np

from goesreg.arrays import Array, value_range
from goesreg.channel import Channel
from goesreg.errors import FileError, ReasonCode
from goesreg.fill_values import undeclared_fills
from goesreg.io.images import tags
from goesreg.io.images.cf import reader
from goesreg.io.images.cf.images import Image
from goesreg.io.images.cf.model import (
    Coding,
    Copy,
    Variable,
    coding_of,
    declared_dtype,
    packing,
    trim_range,
)
from goesreg.io.images.count_scaling import range_of
from goesreg.io.images.encoding import mark_missing, scaled_counts


def encode_channel(image: Image, channel: Channel) -> tuple[Array, float | None]:
    """Return a channel as its variable stores it, and a missing value that it must now declare."""
    if channel.counts.shape != image.shape:
        raise FileError(
            channel.path,
            f"{channel.name} would be written on the reference's grid, which does not fit its "
            "variable; crop the channels to the same rows and columns first",
        ).with_code(ReasonCode.GRID_MISMATCH)
    if (scale := channel.encoding.native_scale) != 1:
        channel = replace(channel, counts=channel.counts * scale)
    values = tags.values_as_read(channel, image.tags)
    values = scaled_counts(channel) if values is None else values
    dtype = declared_dtype(image.variable.dtype, image.variable.attrs)
    if dtype.kind != "f" and values.dtype.kind == "f":
        values = np.rint(np.where(channel.valid, values, 0)).clip(*range_of(dtype))
    values = values.astype(dtype, copy=False)
    coding = coding_of(image.variable, values)
    reads_as_valid = coding.valid_in(values)
    if np.array_equal(reads_as_valid, channel.valid):
        return values, None
    # Each missing pixel keeps its own marker, where there are several, such as NaN and -9999.
    has_marker = ~channel.valid & np.any(
        [~reads_as_valid, *undeclared_fills(values, reads_as_valid)[0]], axis=0
    )
    if (channel.valid & ~reads_as_valid).any():
        values = np.where(channel.valid, _move_into_range(values, coding), values)
    if channel.valid.all():
        return values, None
    choices = (
        channel.encoding.nodata,
        *coding.missing_values,
        np.nan if dtype.kind == "f" else None,
    )
    spare = range_of(dtype)[dtype.kind == "u"]
    mark = next((m for m in (*choices, coding.default_fill) if m is not None), spare)
    declared = not coding.valid_in(np.array([mark], dtype))[0] or mark == choices[0]
    return np.where(
        has_marker, values, mark_missing(values, channel, mark)
    ), None if declared else mark


def _move_into_range(values: Array, coding: Coding) -> Array:
    """Move values into the valid range, and from every missing value to the nearest good one."""
    low, high = coding.limits or trim_range(range_of(values.dtype), coding.missing, values.dtype)
    values = values.clip(low, high).astype(values.dtype, copy=False)
    for mark in coding.missing:
        good = values.dtype.type(mark)
        while good in coding.missing:
            if values.dtype.kind == "f":
                good = np.nextafter(good, values.dtype.type(low if mark > low else high))
            else:
                good = good - 1 if mark > low else good + 1
        values[values == mark] = good
    return values


def put_channel(copy: Copy, image: Image, channel: Channel, values: Array | None = None) -> Array:
    """Write a channel and its flags. Return the stored values, which the caller may supply."""
    variable = image.variable
    if values is None:
        values, new_mark = encode_channel(image, channel)
        if new_mark is not None:
            mark = np.array(new_mark, values.dtype).astype(variable.dtype)[()]
            copy.set_attributes(variable.path, {"missing_value": mark})
    _put_plane(image, variable, values)
    quality, before, flags = channel.quality, channel.quality_as_read, reader.quality_flags(image)
    # Unchanged flags are skipped, because compressing them again is slow.
    unchanged = quality is before or (before is not None and np.all(quality == before))
    if quality is not None and flags is not None and not unchanged:
        _put_plane(image, flags, quality)
    if channel.filled is not None and (flags := reader.filled_flags(image)) is not None:
        _put_plane(image, flags, channel.filled)
    elif channel.filled is not None:
        path = posixpath.join(variable.group, reader.filled_name(image))
        copy.put_variable(path, image.dims, channel.filled.astype("i1"), reader.FILLED_ATTRIBUTES)
    return values


def _put_plane(image: Image, variable: Variable, values: Array) -> None:
    """Write the rows and columns of an image, or of a variable that it covers."""
    index, transposed = image.index_in(variable)
    assert variable.write is not None
    variable.write(index, values.T if transposed else values)


def actual_range(variable: Variable, stored: Array) -> Array | None:
    """Return `actual_range` for these stored values; None if the variable has no such attribute."""
    if "actual_range" not in variable.attrs:
        return None
    stored = stored.reshape(-1, stored.shape[-1])
    valid = coding_of(variable, stored).valid_in(stored)
    if not valid.any():
        return None
    scale, offset = packing(variable.attrs)
    ends = np.array(value_range(stored, ~valid))
    kind = np.asarray(variable.attrs["actual_range"]).dtype
    ends = np.sort(ends * scale + offset) if kind.kind == "f" else ends.astype(np.int64)
    return ends.astype(kind if kind.kind in "iuf" else float)
