"""xarray's DataArrays and Datasets, as channels and back. xarray itself is never imported.

They go through the readers of NetCDF files, so that each means what the same file means.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel, Header
from goesreg.defaults import MAX_PIXELS
from goesreg.grid import Grid, pixel_angles
from goesreg.io.images import series, tags
from goesreg.io.images.base import Layer
from goesreg.io.images.cf import formats, reader
from goesreg.io.images.cf.grid import system_in
from goesreg.io.images.cf.images import Image, select_images
from goesreg.io.images.cf.model import Attributes, Contents, Variable
from goesreg.io.images.layers import complete_headers
from goesreg.io.images.names import Identity, identity_in
from goesreg.io.options import ReadOptions

_LINKS = ("coordinates", "grid_mapping", "bounds")  # xarray moves these into `encoding`
_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_OLD = ReadOptions()  # TRANSITIONAL
_UNLIMITED = 2**62  # pixels: the default limit guards against files, not against the user's arrays


@dataclass(frozen=True, eq=False)
class LabelledImage:
    """One channel of a DataArray: all of it, one of its bands, or a series of either."""

    header: Header
    contents: Contents  # of its Dataset, or of the DataArray and its coordinates
    path: str  # of its variable in `contents`
    options: ReadOptions
    dim: str | None = None  # along which it has steps
    # xarray's variables by path, and the DataArray. A block that goes to a worker has neither.
    variables: Mapping[str, Any] = field(default_factory=dict)
    array: Any = None

    @cached_property
    def steps(self) -> series.Steps | None:
        variable = self.contents.variables[self.path]
        sizes = dict(zip(variable.dims, variable.shape, strict=True))
        return None if self.dim is None else series.Steps(self.contents, self.dim, sizes[self.dim])

    @cached_property
    def image(self) -> Image:
        """Where its rows and columns lie in the variable, or in one step of it."""
        images = select_images(self.header.path, self._contents_at(0), (self.path,))
        return images[self.header.plane or 0]

    def load(self, step: int | None = None) -> Channel:
        """Load the image, or one step of a series."""
        header = self.header if step is None or self.dim is None else self.header.at_step(step)
        if header.step_times:
            raise formats.series_error(header)
        channel = self.layers(step or 0)[header.plane or 0].load(header)
        area = self.contents.variables[self.path].attrs.get("area")
        if channel.grid.crs or not hasattr(area, "area_extent"):
            return channel
        return replace(channel, grid=_on_area(channel.grid, area), rows_per_scan=None)

    def layers(self, step: int) -> list[Layer]:
        """List the bands of its variable at one step."""
        contents = self._contents_at(step)
        is_channel = contents.variables[self.path] in formats.channels_in(contents)
        read = formats.reader_for(contents) if is_channel else reader.layers
        return read(self.header.path, contents, self.options)

    def like(self, channel: Channel) -> Any:
        """Return the DataArray with a corrected channel's values."""
        return _with_channels([(self, channel)])

    def with_values(self, values: Any, history: Iterable[str], mark: float | None) -> Any:
        """Return the DataArray with new values, more history, and perhaps a new missing value."""
        held = self.array
        if held.chunks is not None and not hasattr(values, "dask"):
            import dask.array

            values = dask.array.from_array(values, held.chunks, asarray=False)
        result = held.copy(deep=False, data=values)
        stale = tags.of_the_step(held.attrs)
        result.attrs = {key: value for key, value in held.attrs.items() if key not in stale}
        if lines := (*reader.history_in(held.attrs), *history):
            result.attrs["history"] = "\n".join(lines)
        if mark is not None:
            result.attrs["missing_value"] = np.array(mark).astype(held.dtype)[()]
        return result

    def _contents_at(self, step: int) -> Contents:
        return self.contents if self.steps is None else self.steps.at(step)


def is_labelled(held: Any) -> bool:
    """Tell whether something is a Dataset, or a DataArray that can hold an image."""
    if not (hasattr(held, "dims") and hasattr(held, "attrs")):
        return False
    return hasattr(held, "data_vars") or (
        held.ndim >= 2 and held.dtype.kind in "iuf" and held.size > 0
    )


def images_in(dataset: Any, options: ReadOptions = _OLD) -> dict[Any, LabelledImage]:
    """Return a Dataset's channels by name. The bands of one variable are `bt[0]`, `bt[1]`, ..."""
    variables = {_path(key): each for key, each in dataset.variables.items()}
    contents = _contents(variables, dataset.coords, dataset.attrs)
    channels = {variable.path for variable in formats.channels_in(contents)}
    found = {}
    for key in (key for key in dataset.data_vars if _path(key) in channels):
        base = _labelled_image(dataset[key], str(key), _path(key), variables, contents, options)
        found |= {key if i.header.plane is None else i.header.name: i for i in _bands(base)}
    return found


def image_in(held: Any, name: str, options: ReadOptions) -> LabelledImage:
    """Take a DataArray of one channel, or a Dataset that has only one, as a file of one band."""
    if hasattr(held, "data_vars"):
        images = images_in(held, options)
        if len(images) != 1:
            raise ValueError(
                f"{name} must hold one image, not {len(images)}; choose one: {list(images)}"
            )
        (image,) = images.values()
        return replace(image, header=replace(image.header, path=Path(name), variable=name))
    coords, own = getattr(held, "coords", {}), getattr(held, "name", None)
    path = _path(name if own is None or own in coords else own)
    variables = {_path(key): coord.variable for key, coord in coords.items()}
    variables[path] = getattr(held, "variable", held)
    contents = _contents(variables, coords, {})
    image, *others = _bands(_labelled_image(held, name, path, variables, contents, options, True))
    if others:
        raise ValueError(f"{name} must be one 2-D image, not {held.dtype} of shape {held.shape}")
    return image


def with_channels(
    dataset: Any, images: Mapping[Any, LabelledImage], channels: Mapping[Any, Channel]
) -> Any:
    """Return a Dataset in which only the variables of these corrected channels are new."""
    by_variable: dict[Any, list[tuple[LabelledImage, Channel]]] = {}
    for key, channel in channels.items():
        by_variable.setdefault(images[key].array.name, []).append((images[key], channel))
    return dataset.assign({key: _with_channels(each).variable for key, each in by_variable.items()})


def replace_image(held: Any, image: LabelledImage, channel: Channel) -> Any:
    """Return what `image_in` was given, with a corrected channel's values."""
    if hasattr(held, "data_vars"):
        return with_channels(held, {0: image}, {0: channel})
    return image.like(channel)


def _with_channels(corrected: list[tuple[LabelledImage, Channel]]) -> Any:
    """Return a DataArray with the channels of its one image, or of some of its bands."""
    first, channel = corrected[0]
    held, is_whole = first.array, first.header.plane is None
    meta = getattr(held.data, "_meta", None) if held.chunks is not None else None
    values = (
        (np.ma.empty if np.ma.isMaskedArray(meta) else np.empty)(held.shape, held.dtype)
        if is_whole
        else first.contents.variables[first.path].read(...).copy()
    )
    marks = [series.put_channel(values, each.image, channel) for each, channel in corrected]
    history = [c.history[-1] for _, c in corrected if c.step is not None]
    result = first.with_values(values, history, next((m for m in marks if m is not None), None))
    if is_whole:
        applied = (tags.PREFIX + "applied_dx", tags.PREFIX + "applied_dy")
        result.attrs |= {k: v for k, v in tags.step_tags(channel).items() if k in applied}
    return result


def _labelled_image(
    held: Any,
    name: str,
    path: str,
    variables: Mapping[str, Any],
    contents: Contents,
    options: ReadOptions,
    is_shared: bool = False,
) -> LabelledImage:
    # A DataArray leaves its file's attributes behind, but remembers the file's name.
    named = identity_in(Path(str(held.encoding.get("source", ""))).name) or Identity()
    options = replace(
        options,
        variables=(path,),
        satellite=named.satellite or options.satellite,
        bands=(named.band,) if named.band and path in ("Rad", "CMI", "data") else options.bands,
        max_pixels=_UNLIMITED if options.max_pixels == MAX_PIXELS else options.max_pixels,
    )
    steps = formats.steps_of(Path(name), contents, [contents.variables[path]], is_shared)
    header = Header(Path(name), "xarray", variable=name)
    return LabelledImage(header, contents, path, options, steps and steps.dim, variables, held)


def _bands(whole: LabelledImage) -> list[LabelledImage]:
    """Return an image for each band of a variable, with its complete header."""
    headers = [replace(layer.header, format="xarray") for layer in whole.layers(0)]
    times = whole.steps.times if whole.steps else ()
    return [
        replace(
            whole,
            header=replace(
                header,
                variable=whole.header.variable,
                time=times[0] if times else header.time,
                step_times=times,
            ),
        )
        for header in complete_headers(headers, whole.options)
    ]


def _path(name: Any) -> str:
    return str(name).replace("/", "|")  # a Dataset has no groups


def _contents(variables: Mapping[str, Any], coords: Iterable[Any], given: Attributes) -> Contents:
    listed = {path: set(variables[path].dims) for path in map(_path, coords)}
    return Contents({p: _variable(p, each, listed) for p, each in variables.items()}, {"": given})


def _variable(path: str, held: Any, coords: dict[str, set[Any]]) -> Variable:
    saved = {key: held.encoding[key] for key in _PACKING if held.encoding.get(key) is not None}
    return Variable(
        path,
        tuple(map(str, held.dims)),
        held.shape,
        held.dtype,
        partial(_attributes, held, [n for n, dims in coords.items() if dims <= set(held.dims)]),
        partial(_read, held),
        saved,
        get_chunks=partial(_chunks, held),
    )


def _attributes(held: Any, coords: list[str]) -> Attributes:
    given = {key: held.encoding[key] for key in _LINKS if held.encoding.get(key)} | held.attrs
    return given | {"coordinates": " ".join((str(given.get("coordinates", "")), *coords))}


def _chunks(held: Any) -> tuple[int, ...]:
    stored = held.encoding.get("chunks") or held.encoding.get("chunksizes") or ()
    chunks = tuple(map(max, held.chunks)) if held.chunks else tuple(stored)
    return chunks if len(chunks) == held.ndim else ()


def _read(held: Any, index: Any) -> Array:
    data = (held if index is ... else held[index]).data
    return np.asanyarray(data.compute() if hasattr(data, "compute") else data)


def _on_area(grid: Grid, area: Any) -> Grid:
    """Give a grid the CRS of Satpy's `area`. Coordinates follow slicing, so they come first."""
    if grid.transform is None and area.shape != grid.shape:
        return grid
    left, bottom, right, top = map(float, area.area_extent)
    across, down = (right - left) / area.shape[1], (bottom - top) / area.shape[0]
    transform = grid.transform or (across, 0.0, left, 0.0, down, top)
    system = system_in(area.crs.to_wkt())
    if system is None or (grid.transform and system.unit != 1):
        return grid
    pixel = pixel_angles(transform[4], transform[0], system.height) if system.height else None
    return Grid(grid.shape, system.crs, transform, pixel_urad=pixel)


# TRANSITIONAL from here on
def _old(held: Any, name: str, dataset: Any, options: ReadOptions) -> LabelledImage:
    return (
        image_in(held, name, options) if dataset is None else images_in(dataset, options)[held.name]
    )


def header_of(held: Any, name: str, dataset: Any = None, options: ReadOptions = _OLD) -> Header:
    return _old(held, name, dataset, options).header


def as_channel(
    held: Any, header: Header, dataset: Any = None, options: ReadOptions = _OLD
) -> Channel:
    return _old(held, header.name, dataset, options).load()


def like(held: Any, channel: Channel, dataset: Any = None) -> Any:
    return replace_image(held, _old(held, channel.name, dataset, _OLD), channel)


def with_images(dataset: Any, images: dict[Any, Any]) -> Any:
    return dataset.assign({name: image.variable for name, image in images.items()})
