"""Put corrected channels back into a copy of the NetCDF file that they came from."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from goesreg.arrays import Array, value_range
from goesreg.channel import Channel
from goesreg.errors import FileError, ReasonCode
from goesreg.fill_values import undeclared_fills
from goesreg.io.disk.source import Source
from goesreg.io.images import tags
from goesreg.io.images.cf import netcdf_io, reader
from goesreg.io.images.cf.images import Image, select_images
from goesreg.io.images.cf.model import (
    Attributes,
    Coding,
    Contents,
    Variable,
    coding_of,
    declared_dtype,
    packing,
    range_of,
    row_blocks,
    stored_values,
    trim_range,
)
from goesreg.io.images.stored import mark_missing, scaled_counts
from goesreg.results import Copied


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
    parts = ((coding.valid_in(values[rows]), channel.valid[rows]) for rows in row_blocks(values))
    if all(np.array_equal(*pair) for pair in parts):
        return values, None
    reads_as_valid = coding.valid_in(values)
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


def put_plane(image: Image, values: Array, other: Variable | None = None) -> None:
    """Write the rows and columns of an image, or of a variable that it covers."""
    variable = other or image.variable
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


def append_history(handle: netcdf_io.Handle, given: Attributes, lines: Iterable[str]) -> None:
    """Add lines to the history of a file or a variable, whose attributes are `given`."""
    handle.history = "\n".join((*reader.history_in(given), *lines))


@dataclass
class Edit:
    """An open copy, and the channels that were read from its original."""

    dataset: netcdf_io.Handle
    contents: Contents
    channels: list[Channel]

    def corrected_images(self, only: Variable | None = None) -> list[tuple[Channel, Image]]:
        """Pair each corrected channel with its image; `only` is that of a channel with no name."""
        return [
            (channel, self._image_of(channel, only))
            for channel in self.channels
            if channel.step is not None and not isinstance(channel.step, Copied)
        ]

    def _image_of(self, channel: Channel, only: Variable | None) -> Image:
        wanted = (channel.variable,) if channel.variable else ()
        images = select_images(channel.path, self.contents, wanted, [only] if only else None)
        return next(image for image in images if image.plane == channel.plane)

    def put_image(self, image: Image, channel: Channel, values: Array | None = None) -> None:
        """Write a channel, or these values for it, and update its flags and attributes."""
        handle, given = self.dataset[image.variable.path], image.variable.attrs
        if values is None:
            values, new_mark = encode_channel(image, channel)
            if new_mark is not None:
                handle.missing_value = np.array(new_mark, values.dtype).astype(handle.dtype)
        put_plane(image, values)
        put_quality(image, channel)
        if "actual_range" in given:
            whole = values if image.plane is None else stored_values(image.variable)
            if (ends := actual_range(image.variable, whole)) is not None:
                handle.actual_range = ends
        if channel.filled is not None and (flags := reader.filled_flags(image)) is not None:
            put_plane(image, channel.filled, flags)
        elif channel.filled is not None:
            netcdf_io.put_filled(
                handle.group(), channel.filled, image.dims, reader.filled_name(image)
            )
        if "history" in given:
            append_history(handle, given, channel.history[-1:])
        for name in tags.of_the_step(given):
            handle.delncattr(name)
        if tags.is_output(given):
            handle.setncatts(tags.step_tags(channel))


def put_channels(edit: Edit) -> None:
    """Change the variables of the channels that were corrected."""
    for channel, image in edit.corrected_images():
        edit.put_image(image, channel)


def put_quality(image: Image, channel: Channel) -> None:
    """Write a channel's quality flags, if they changed. Compressing them again is slow."""
    quality, before, flags = channel.quality, channel.quality_as_read, reader.quality_flags(image)
    if quality is None or flags is None or quality is before:
        return
    if before is None or np.any(quality != before):
        put_plane(image, quality, flags)


@contextmanager
def edit_copy(original: Source, copy: Path, channels: list[Channel]) -> Iterator[Edit]:
    """Copy a file, let the caller change it, and add this run's lines to its history."""
    with netcdf_io.open_copy(original, copy) as dataset:
        edit = Edit(dataset, netcdf_io.contents_of(dataset, original.path), channels)
        yield edit
        if lines := [c.history[-1] for c in channels if c.step is not None and c.history]:
            append_history(dataset, edit.contents.attrs, lines)
