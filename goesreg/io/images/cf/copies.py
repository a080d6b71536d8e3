"""Write a copy of a NetCDF file or a Zarr store in which some images, or steps, are corrected."""

import posixpath
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.io.disk.atomic import TEMPORARY_SUFFIX
from goesreg.io.disk.source import Source
from goesreg.io.images import tags
from goesreg.io.images.cf import datasets, layouts, native, netcdf_io, reader, series
from goesreg.io.images.cf.images import Image, select_images
from goesreg.io.images.cf.model import Copy, Variable
from goesreg.io.images.encoding import has_new_grid
from goesreg.io.options import WriteOptions
from goesreg.results import Copied, Result


class CopyWriter:
    """Puts channels into a `Copy`, in the order of their steps, and records what was done."""

    def __init__(self, copy: Copy) -> None:
        self._copy, self._layout = copy, layouts.layout_of(copy.contents)
        self._steps: series.Steps | None = None
        self._images: dict[str, Image] = {}  # by channel name
        # These three are by the path of a variable. In `_history`, an empty path is the file.
        self._planes: dict[str, list[Image]] = {}
        self._history: defaultdict[str, list[str]] = defaultdict(list)
        self._ranges: defaultdict[str, dict[object, Array | None]] = defaultdict(dict)

    def put(self, channel: Channel, is_corrected: bool = True) -> None:
        """Write a channel. One that is not corrected counts only toward `actual_range`."""
        planes = self._planes_of(channel)
        image = self._images[channel.name] = planes[channel.plane or 0]
        values = self._write(image, channel) if is_corrected else None
        if "actual_range" in image.variable.attrs:
            ranges = self._ranges[image.variable.path]
            for plane in planes:
                key = (channel.step_index, plane.plane)
                if plane is image and values is not None:
                    ranges[key] = native.actual_range(image.variable, values)
                elif key not in ranges:
                    ranges[key] = native.actual_range(image.variable, plane.read())

    def record_scene(self, channel: Channel, annotate: bool) -> None:
        """Record the correction of a single image.

        With `annotate`, its variable gains a history and the applied shift. Otherwise only the
        attributes that it has are updated.
        """
        variable, new = self._images[channel.name].variable, tags.step_tags(channel)
        if not tags.is_output(variable.attrs):
            wanted = series.APPLIED_TAGS if annotate and channel.plane is None else ()
            new = {key: value for key, value in new.items() if key in wanted}
        self._record(variable, channel.history[-1], new, annotate or "history" in variable.attrs)

    def record_series(self, name: str, results: Sequence[Result]) -> None:
        """Record the correction of a series in variables along its steps."""
        assert self._steps is not None
        variable = self._images[name].variable
        stem = series.stem_of(variable.name, self._images[name].plane)
        for own, (values, attributes) in series.shift_variables(stem, results).items():
            path = posixpath.join(variable.group, own)
            self._copy.put_variable(path, (self._steps.dim,), values, attributes)
        self._record(variable, series.history_line(stem, results), {}, with_history=True)

    def add_history(self, line: str) -> None:
        """Add a line to the history of the file."""
        self._history[""].append(line)

    def finish(self) -> None:
        """Write the buffered steps, the histories and the ranges."""
        contents = self._copy.contents
        if self._steps:
            self._steps.flush()
        for path, lines in self._history.items():
            before = reader.history_in(contents.variables[path].attrs if path else contents.attrs)
            self._copy.set_attributes(path, {"history": "\n".join((*before, *lines))})
        for path, ranges in self._ranges.items():
            if found := [ends for ends in ranges.values() if ends is not None]:
                self._copy.set_attributes(path, {"actual_range": np.sort(found, None)[[0, -1]]})

    def _planes_of(self, channel: Channel) -> list[Image]:
        """Return every band of a channel's variable, at the channel's step."""
        path, contents = channel.metadata["variable"], self._copy.contents
        if channel.step_index is not None:
            variables = [contents.variables[path]]
            self._steps = self._steps or layouts.steps_of(channel.path, contents, variables)
        scene = self._steps.at(channel.step_index or 0) if self._steps else contents
        if path not in self._planes:
            channels = self._layout.channels_in(scene)
            self._planes[path] = select_images(channel.path, scene, (path,), channels)
        variable = scene.variables[path]
        return [replace(image, contents=scene, variable=variable) for image in self._planes[path]]

    def _write(self, image: Image, channel: Channel) -> Array:
        if has_new_grid(channel):
            cause = "a copy of it cannot hold a new grid; use --format netcdf or gtiff"
            raise UsageError(channel.path, cause)
        if self._steps is None:
            return self._layout.put_channel(self._copy, image, channel)
        # Summaries and flags that all steps share cannot follow one step.
        flags = {"quality": reader.quality_flags(image), "filled": reader.filled_flags(image)}
        shared: dict[str, Any] = {
            field: None for field, v in flags.items() if v is None or v.path not in self._steps
        }
        return native.put_channel(self._copy, image, replace(channel, **shared))

    def _record(self, variable: Variable, line: str, new: tags.Tags, with_history: bool) -> None:
        stale = dict.fromkeys(tags.step_tag_names(variable.attrs))
        self._copy.set_attributes(variable.path, {**stale, **new})
        self.add_history(line)
        if with_history:
            self._history[variable.path].append(line)


def check_options(path: Path, options: WriteOptions, fill: bool) -> None:
    """Refuse the options that a copy cannot obey."""
    flags = {"--values": options.values != "counts", "--co": options.creation, "--fill": fill}
    if given := [flag for flag, is_set in flags.items() if is_set]:
        raise UsageError(
            path, f"a series or a Zarr store keeps its layout and encoding; leave out {given[0]}"
        )


@contextmanager
def write_copy(original: Source, path: Path, output_format: str) -> Iterator[CopyWriter]:
    """Yield the writer of a copy, which is complete when the context ends.

    Parameters
    ----------
    original
        A NetCDF file or a Zarr store.
    path
        The file or the empty folder to write.
    output_format
        `netcdf`, `zarr`, or `native` for that of the original.
    """
    with _open_copy(original, path, output_format) as copy:
        writer = CopyWriter(copy)
        yield writer
        writer.finish()


def write_scene(original: Source, path: Path, channels: list[Channel], output_format: str) -> None:
    """Write a copy of a file or store that holds one scene. See `write_copy`."""
    with write_copy(original, path, output_format) as writer:
        for channel in channels:
            if isinstance(channel.step, Copied):
                writer.add_history(channel.history[-1])
            elif channel.step is not None:
                writer.put(channel)
                writer.record_scene(channel, annotate=output_format == "zarr")


@contextmanager
def _open_copy(original: Source, path: Path, output_format: str) -> Iterator[Copy]:
    """Edit a NetCDF file in place where that is possible, and otherwise convert it with xarray."""
    local, is_store = original.local, original.local.is_dir()
    as_zarr = output_format == "zarr" or (is_store and output_format == "native")
    if not (is_store or as_zarr):
        try:
            with netcdf_io.open_copy(original, path) as dataset:
                yield netcdf_io.NetcdfCopy(dataset, original.path)
                return
        except netcdf_io.PlainHdf5Error:
            if output_format == "native":
                raise
    version = 2 if is_store and not (local / "zarr.json").exists() else 3
    with tempfile.TemporaryDirectory(TEMPORARY_SUFFIX, ".", path.parent) as scratch:
        if netcdf_io.is_streamed(original):
            local = netcdf_io.copy_file(original, Path(scratch, "input.nc"))
        with datasets.open_groups(local) as groups:
            copy = datasets.DatasetCopy(groups, Path(scratch))
            yield copy
            copy.save(path, version if as_zarr else None)
