"""Choose the layout (ABI, CLASS or plain CF) of a file or a Dataset, and list its channels."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from goesreg.arrays import Array
from goesreg.channel import Channel, Header
from goesreg.errors import FileError, ReasonCode
from goesreg.io.disk.source import Source
from goesreg.io.images.base import Layer
from goesreg.io.images.cf import abi, native, noaa_class, reader, series
from goesreg.io.images.cf.images import Image, find_channels, variables_named
from goesreg.io.images.cf.model import Contents, Copy, Variable
from goesreg.io.options import ReadOptions

Reader = Callable[[Path, Contents, ReadOptions], list[Layer]]


class Layout(NamedTuple):
    """How one family of NetCDF files, Zarr stores and Datasets is recognised, read and written."""

    matches: Callable[[Contents], bool]
    channels_in: Callable[[Contents], list[Variable]]
    layers: Reader
    put_channel: Callable[[Copy, Image, Channel], Array]


LAYOUTS = (
    Layout(abi.matches, abi.channels_in, abi.layers, abi.put_channel),
    Layout(noaa_class.matches, noaa_class.channels_in, noaa_class.layers, noaa_class.put_channel),
    Layout(lambda _: True, find_channels, reader.layers, native.put_channel),
)


def layout_of(contents: Contents) -> Layout:
    """Return the first layout that matches."""
    return next(layout for layout in LAYOUTS if layout.matches(contents))


def channels_in(contents: Contents) -> list[Variable]:
    """Return the variables that are channels."""
    return layout_of(contents).channels_in(contents)


def steps_of(
    path: Path, contents: Contents, variables: list[Variable], is_shared: bool = False
) -> series.Steps | None:
    """Return the steps of the first of these variables that is a series."""
    for variable in variables:
        alike = (v for v in channels_in(contents) if set(v.dims) == set(variable.dims))
        shared = is_shared or any(other is not variable for other in alike)
        if dim := series.step_dimension(contents, variable, shared):
            length = variable.shape[variable.dims.index(dim)]
            if length > series.MAX_STEPS:
                raise FileError(
                    path,
                    f"{variable.name} has {length} steps along {dim}, more than the limit of "
                    f"{series.MAX_STEPS}; split the series first",
                ).with_code(ReasonCode.TOO_LARGE)
            return series.Steps(contents, dim, length)
    return None


def _selected_steps(path: Path, contents: Contents, options: ReadOptions) -> series.Steps | None:
    """Return the steps of a file's channels, or of the variables that the user named."""
    if not any(variable.is_stack for variable in contents.variables.values()):
        return None
    named = [v for name in options.variables for v in variables_named(contents, name)]
    variables = named or channels_in(contents)
    if steps := steps_of(path, contents, variables):
        for variable in variables:  # all the bands of one step are read at once
            sizes = zip(variable.dims, variable.shape, strict=True)
            options.check_size(path, tuple(size for dim, size in sizes if dim != steps.dim))
    return steps


def layers(source: Source, contents: Contents, options: ReadOptions) -> list[Layer]:
    """Return a layer for each channel. That of a series loads the step that its header names."""
    path, read = source.path, layout_of(contents).layers
    if (steps := _selected_steps(path, contents, options)) is None:
        return read(path, contents, options)

    @lru_cache(maxsize=1)  # the channels of one step share their grid and their pixel limit
    def layers_at(step: int) -> list[Layer]:
        return read(path, steps.at(step), options)

    def load(position: int, header: Header) -> Channel:
        if header.step_times:
            raise series_error(header)
        return layers_at(header.step_index or 0)[position].load(header)

    found = []
    for position, (header, _) in enumerate(layers_at(0)):
        named = variables_named(contents, header.variable) if header.variable else []
        if (named or channels_in(contents))[0].path in steps:
            header = replace(header, time=steps.times[0], step_times=steps.times)
            found.append(Layer(header, partial(load, position)))
        elif options.variables:  # otherwise it is passed over, as a constant field
            cause = f"{header.name} has no steps along {steps.dim}; leave it out of --variable"
            raise FileError(path, cause)
    return found


def series_error(header: Header) -> series.SeriesError:
    """Return the error for a series where one image is needed."""
    return series.SeriesError(
        header.path,
        f"{header.name} is a series of {len(header.step_times)} images, and one is needed here; "
        "select one step, or correct them all with `register`",
    )
