"""Put corrected channels back into a copy of the NetCDF file that they came from."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from goesreg.arrays import Array, value_range
from goesreg.channel import Channel
from goesreg.io.images import tags
from goesreg.io.images.cf import deflated, header, netcdf, reader
from goesreg.io.images.cf.images import Image, chosen_images
from goesreg.io.images.cf.model import Contents, Variable
from goesreg.io.images.cf.values import (
    Coding,
    coding_of,
    declared_type,
    inside,
    packing,
    range_of,
    row_blocks,
)
from goesreg.io.images.stored import marked, scaled_counts
from goesreg.results import Copied


def values_for(image: Image, channel: Channel) -> tuple[Array, float | None]:
    """Return a channel as its variable stores it, and a missing value that it must now declare."""
    values = tags.values_as_read(channel, image.tags)
    values = scaled_counts(channel) if values is None else values
    dtype = declared_type(image.variable.dtype, image.variable.attrs)
    if dtype.kind != "f" and values.dtype.kind == "f":
        values = np.rint(np.where(channel.valid, values, 0)).clip(*range_of(dtype))
    values = values.astype(dtype, copy=False)
    coding = coding_of(image.variable, values)
    parts = ((coding.valid_in(values[rows]), channel.valid[rows]) for rows in row_blocks(values))
    if all(np.array_equal(*pair) for pair in parts):
        return values, None
    if (channel.valid & ~coding.valid_in(values)).any():
        values = _made_good(values, coding)
    if channel.valid.all():
        return values, None
    choices = (channel.encoding.nodata, *coding.marks, np.nan if dtype.kind == "f" else None)
    spare = range_of(dtype)[dtype.kind == "u"]
    mark = next((m for m in (*choices, coding.default_fill) if m is not None), spare)
    declared = not coding.valid_in(np.array([mark], dtype))[0] or mark == choices[0]
    return marked(values, channel, mark), None if declared else mark


def _made_good(values: Array, coding: Coding) -> Array:
    """Move values into the valid range, and from every missing value to the nearest good one."""
    low, high = coding.limits or inside(range_of(values.dtype), coding.missing, values.dtype)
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


@dataclass
class Edit:
    """An open copy, and the channels that were read from its original."""

    dataset: netcdf.Dataset
    contents: Contents
    channels: list[Channel]
    large: dict[str, Array] = field(default_factory=dict)  # written once the copy is closed

    def changed(self, only: Variable | None = None) -> list[tuple[Channel, Image]]:
        """Pair each corrected channel with its image; `only` is that of a channel with no name."""
        return [
            (channel, self._image_of(channel, only))
            for channel in self.channels
            if channel.step is not None and not isinstance(channel.step, Copied)
        ]

    def _image_of(self, channel: Channel, only: Variable | None) -> Image:
        wanted = (channel.variable,) if channel.variable else ()
        images = chosen_images(channel.path, self.contents, wanted, [only] if only else None)
        return next(image for image in images if image.plane == channel.plane)

    def put(self, image: Image, values: Array, other: Variable | None = None) -> None:
        """Write the rows and columns of an image, or of a variable that it covers."""
        index, transposed = image.place_in(other or image.variable)
        path, values = (other or image.variable).path, values.T if transposed else values
        if netcdf.is_large_and_deflated(self.dataset[path]):
            self.large[path] = values
        else:
            netcdf.put(self.dataset[path], values, index)

    def put_image(self, image: Image, channel: Channel, values: Array | None = None) -> None:
        """Write a channel, or these values for it, and bring what describes it up to date."""
        variable = self.dataset[image.variable.path]
        if values is None:
            values, new_mark = values_for(image, channel)
            if new_mark is not None:
                variable.missing_value = np.array(new_mark, values.dtype).astype(variable.dtype)
        self.put(image, values)
        if "actual_range" in image.variable.attrs:
            self._refresh_range(image, values)
        if (flags := reader.own_flags(image)) is not None and channel.quality is not None:
            self.put(image, channel.quality, flags)
        if channel.filled is not None:
            self._put_filled(image, channel.filled)
        if "history" in image.variable.attrs:
            earlier = header.history_in(image.variable.attrs)
            variable.history = "\n".join((*earlier, *channel.history[-1:]))
        if tags.PREFIX + "values" in image.variable.attrs:
            for name in tags.of_the_step(image.variable.attrs):
                variable.delncattr(name)
            variable.setncatts(tags.step_tags(channel))

    def _put_filled(self, image: Image, filled: Array) -> None:
        if (flags := reader.filled_flags(image)) is not None:
            self.put(image, filled, flags)
        else:
            group = self.dataset[image.variable.path].group()
            netcdf.put_filled(group, filled, image.dims, reader.filled_name(image))

    def _refresh_range(self, image: Image, values: Array) -> None:
        variable = image.variable
        if image.plane is not None:
            whole = variable.read(...).astype(variable.dtype.newbyteorder("="))
            values = whole.view(values.dtype).reshape(-1, variable.shape[-1])
        valid = coding_of(variable, values).valid_in(values)
        if valid.any():
            scale, offset = packing(variable.attrs)
            ends = np.array(value_range(values, ~valid))
            kind = np.asarray(variable.attrs["actual_range"]).dtype
            ends = np.sort(ends * scale + offset) if kind.kind == "f" else ends.astype(np.int64)
            self.dataset[variable.path].actual_range = ends.astype(
                kind if kind.kind in "iuf" else float
            )


@contextmanager
def edited_copy(original: Path, copy: Path, channels: list[Channel]) -> Iterator[Edit]:
    """Copy a file, let the caller change it, and add this run's lines to its history."""
    shutil.copyfile(original, copy)
    with netcdf.opened(copy, "r+") as dataset:
        edit = Edit(dataset, netcdf.contents_of(dataset), channels)
        yield edit
        lines = header.history_in(edit.contents.attrs)
        new = [c.history[-1] for c in channels if c.step is not None and c.history]
        if new:
            dataset.history = "\n".join((*lines, *new))
    for path, values in edit.large.items():
        if not deflated.write(copy, path, values):
            with netcdf.opened(copy, "r+") as dataset:
                netcdf.put(dataset[path], values)
