"""Write a copy of a NetCDF file or a Zarr store in which some images, or steps, are corrected."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import FileError, UsageError
from goesreg.history import GEOREFERENCING
from goesreg.io.disk.atomic import TEMPORARY_SUFFIX
from goesreg.io.disk.source import Source
from goesreg.io.images import datasets, series, tags
from goesreg.io.images.cf import formats, native, netcdf_io, reader
from goesreg.io.images.cf.images import Image, select_images, variables_named
from goesreg.io.images.cf.model import Attributes, Contents
from goesreg.io.options import WriteOptions
from goesreg.results import Result


class Copy(Protocol):
    """An output that is being made. The variables of its `contents` can be written."""

    contents: Contents

    def set_attributes(self, path: str, attributes: Attributes) -> None:
        """Change attributes of a variable, or with an empty path of the file. None removes one."""

    def put_variable(self, path: str, dim: str, values: Array, attributes: Attributes) -> None:
        """Add or replace a variable of one dimension, with floats or strings."""


class _NetcdfCopy:
    """A copy of a NetCDF file that is edited in place, and so keeps all else byte for byte."""

    def __init__(self, dataset: netcdf_io.Handle, original: Path) -> None:
        self._dataset, self._original = dataset, original
        self.contents = netcdf_io.contents_of(dataset, original)

    def set_attributes(self, path: str, attributes: Attributes) -> None:
        holder = self._dataset[path] if path else self._dataset
        for key, value in attributes.items():
            holder.delncattr(key) if value is None else holder.setncattr(key, value)

    def put_variable(self, path: str, dim: str, values: Array, attributes: Attributes) -> None:
        parent, _, name = path.rpartition("/")
        group = self._dataset[parent] if parent else self._dataset
        is_text, variable = values.dtype == object, group.variables.get(name)
        if variable is None and is_text:  # as characters, which the classic formats can hold too
            if "status_length" not in group.dimensions:
                group.createDimension("status_length", max(map(len, series.STATUSES)))
            variable = group.createVariable(name, "S1", (dim, "status_length"))
            variable._Encoding = "ascii"
        elif variable is None:
            variable = group.createVariable(name, values.dtype, (dim,), fill_value=np.nan)
        elif variable.dimensions[:1] != (dim,) or variable.ndim > 1 + is_text:
            raise FileError(
                self._original, f"{name} is needed for the shifts; rename that variable"
            )
        variable.setncatts(attributes)
        variable.set_auto_maskandscale(True)  # the variable of an earlier run may be packed since
        variable[: len(values)] = values.astype("S") if variable.dtype == "S1" else values


@dataclass
class _Target:
    image: Image  # of a series, in its first step
    steps: series.Steps | None
    attributes: dict[str, object] = field(default_factory=dict)  # that are to change
    ranges: list[Array] = field(default_factory=list)


class CopyWriter:
    """Puts channels into a `Copy`, in the order of their steps, and then records what was done."""

    def __init__(self, copy: Copy) -> None:
        self._copy = copy
        self._targets: dict[str, _Target] = {}
        self._steps: series.Steps | None = None
        self._history: list[str] = []

    def put(self, channel: Channel, is_corrected: bool = True) -> None:
        """Write a channel. One that is not corrected counts only toward `actual_range`."""
        target = self._target(channel)
        image = target.image
        if target.steps is not None:
            contents = target.steps.at(channel.step_index or 0)
            image = replace(
                image, contents=contents, variable=contents.variables[image.variable.path]
            )
        if not is_corrected:
            values = image.read()
        elif channel.grid.shape != image.shape or GEOREFERENCING in channel.history[-1]:
            raise UsageError(channel.path, "its copy keeps the grid; use --format netcdf or gtiff")
        else:
            values, mark = native.encode_channel(image, channel)
            native.put_plane(image, values)
            flags = reader.quality_flags(image)
            if flags is not None and (target.steps is None or flags.path in target.steps):
                native.put_quality(image, channel)
            if mark is not None:
                target.attributes["missing_value"] = np.array(mark).astype(image.variable.dtype)[()]
        if (ends := native.actual_range(image.variable, values)) is not None:
            target.ranges.append(ends)

    def record_scene(self, channel: Channel) -> None:
        """Record the correction of a single image in its attributes."""
        applied = tags.step_tags(channel) if channel.plane is None else {}
        applied = {key: value for key, value in applied.items() if key in series.APPLIED_TAGS}
        self._record(self._targets[channel.name], channel.history[-1], applied)

    def record_series(self, name: str, results: Sequence[Result]) -> None:
        """Record the correction of a series in variables along its steps."""
        target = self._targets[name]
        assert target.steps is not None
        target.steps.flush()
        variable = target.image.variable
        stem = series.stem_of(variable.name, target.image.plane)
        for own, (values, attributes) in series.shift_variables(stem, results).items():
            path = f"{variable.group}/{own}".lstrip("/")
            self._copy.put_variable(path, target.steps.dim, values, attributes)
        self._record(target, series.history_line(stem, results), {})

    def add_history(self, line: str) -> None:
        """Add a line to the history of the file."""
        self._history.append(line)
        self._copy.set_attributes(
            "", {"history": _append(self._copy.contents.attrs, self._history)}
        )

    def _record(self, target: _Target, line: str, applied: Attributes) -> None:
        variable = target.image.variable
        others = [t for t in self._targets.values() if t.image.variable.path == variable.path]
        target.attributes["history"] = line
        lines = [str(t.attributes["history"]) for t in others if "history" in t.attributes]
        changes = dict.fromkeys(tags.of_the_step(variable.attrs)) if len(lines) == 1 else {}
        changes |= {**target.attributes, **applied, "history": _append(variable.attrs, lines)}
        if ranges := [ends for each in others for ends in each.ranges]:
            if target.image.plane is not None:  # its other bands were not read
                ranges.append(np.ravel(variable.attrs["actual_range"]).astype(ranges[0].dtype))
            changes["actual_range"] = np.sort(np.concatenate(ranges))[[0, -1]]
        self._copy.set_attributes(variable.path, changes)
        self.add_history(line)

    def _target(self, channel: Channel) -> _Target:
        if channel.name not in self._targets:
            contents = self._copy.contents
            named = variables_named(contents, channel.variable) if channel.variable else []
            variable = (named or formats.channels_in(contents))[0]
            if channel.step_index is not None:
                self._steps = self._steps or formats.steps_of(channel.path, contents, [variable])
            scene = self._steps.at(0) if self._steps else contents
            image = select_images(channel.path, scene, (variable.path,))[channel.plane or 0]
            self._targets[channel.name] = _Target(image, self._steps)
        return self._targets[channel.name]


def _append(given: Attributes, lines: list[str]) -> str:
    return "\n".join((*reader.history_in(given), *lines))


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
    is_store = original.local.is_dir()
    as_zarr = output_format == "zarr" or (is_store and output_format == "native")
    with ExitStack() as stack:
        try:
            if not (is_store or as_zarr):
                dataset = stack.enter_context(netcdf_io.open_copy(original, path))
                yield CopyWriter(_NetcdfCopy(dataset, original.path))
                return
        except netcdf_io.PlainHdf5Error:
            if output_format == "native":
                raise
        groups = stack.enter_context(datasets.open_groups(original.local))
        scratch = tempfile.TemporaryDirectory(TEMPORARY_SUFFIX, ".", path.parent)
        copy = datasets.DatasetCopy(groups, Path(stack.enter_context(scratch)))
        yield CopyWriter(copy)
        version = 2 if is_store and not (original.local / "zarr.json").exists() else 3
        copy.save(path, version if as_zarr else None)
