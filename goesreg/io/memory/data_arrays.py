"""xarray's DataArrays and Datasets, as channels and back. xarray itself is never imported.

They go through the readers of NetCDF files, so that each means what the same file means.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel, Header
from goesreg.defaults import MAX_PIXELS
from goesreg.grid import Grid, pixel_angles
from goesreg.io.images import tags
from goesreg.io.images.base import Layer
from goesreg.io.images.cf import datasets, layouts, reader, series
from goesreg.io.images.cf.attributes import geographic_axis
from goesreg.io.images.cf.grid import system_in
from goesreg.io.images.cf.images import Image, select_images
from goesreg.io.images.cf.model import Attributes, Contents, Variable
from goesreg.io.images.headers import complete_headers, load_with_notes, overruled_options
from goesreg.io.images.names import Identity, identity_in
from goesreg.io.options import ReadOptions

_UNLIMITED = 2**62  # pixels: the default limit guards against files, not against the user's arrays


@dataclass(frozen=True, eq=False)
class LabelledImage:
    """One channel of a DataArray: all of it, one of its bands, or a series of either."""

    header: Header
    contents: Contents  # of its Dataset, or of the DataArray and its coordinates
    path: str  # of its variable in `contents`
    options: ReadOptions
    dim: str | None = None  # along which it has steps
    notes: tuple[str, ...] = ()  # on options that its own attributes overrule
    # xarray's variables by path, and the DataArray. A block that goes to a worker has neither.
    variables: Mapping[str, Any] = field(default_factory=dict)
    array: Any = None
    wrapper: Any = None  # a Dataset of this one channel, if that was given in its place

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
            raise layouts.series_error(header)
        layer = self.layers(step or 0)[header.plane or 0]
        channel = load_with_notes(layer, self.notes, self.options.count_scale, header)
        area = self.contents.variables[self.path].attrs.get("area")
        if channel.grid.crs or not hasattr(area, "area_extent"):
            return channel
        return replace(channel, grid=_on_area(channel.grid, area), rows_per_scan=None)

    def layers(self, step: int) -> list[Layer]:
        """List the bands of its variable at one step."""
        contents = self._contents_at(step)
        is_channel = contents.variables[self.path] in layouts.channels_in(contents)
        read = layouts.layout_of(contents).layers if is_channel else reader.layers
        return read(self.header.path, contents, self.options)

    def read_all(self) -> Array:
        """Return a copy of its variable's values, for all bands and steps."""
        return self.contents.variables[self.path].read(...).copy()

    def convert_back(self, channel: Channel) -> Any:
        """Return what was given, with a corrected channel's values."""
        return self.wrap(_with_channels([(self, channel)]))

    def wrap(self, array: Any) -> Any:
        """Put a new DataArray into the Dataset that was given in its place, if one was."""
        return array if self.wrapper is None else self.wrapper.assign({array.name: array.variable})

    def along_steps(self, name: str, values: Array, attributes: Attributes) -> Any:
        """Return a DataArray that has one value for each step, with the steps' coordinates."""
        from xarray import DataArray

        coords = getattr(self.array, "coords", {})
        along = {key: coord.variable for key, coord in coords.items() if coord.dims == (self.dim,)}
        return DataArray(values, along, (self.dim,), name, attributes)

    def block_lengths(self) -> tuple[int, ...]:
        """Cut the Dask chunks of a series into blocks of steps that fit in memory."""
        array, lengths = self.array, []
        most = max(series.BLOCK_BYTES * array.sizes[self.dim] // array.nbytes, 1)
        for chunk in array.chunks[array.dims.index(self.dim)]:
            lengths += [min(most, chunk - start) for start in range(0, chunk, most)]
        return tuple(lengths)

    def split(
        self, lengths: tuple[int, ...], steps: Sequence[int] = ()
    ) -> tuple["LabelledImage", dict[str, Any]]:
        """Separate a series into its description, which pickles, and the variables that it reads.

        The variables are in Dask, in blocks of whole images of these `lengths`, after `steps` have
        been selected. `join` puts the description and one block together again.
        """
        lazy, outline = {}, {}
        for path, variable in self.contents.variables.items():
            given = dict(variable.attrs)
            outline[path] = replace(
                variable, get_attributes=given.copy, read=_not_sent, get_chunks=tuple
            )
            if _is_needed(variable, self.image, self.dim):
                array = self.variables[path].to_base_variable()
                if self.dim in array.dims and steps not in ((), range(array.sizes[self.dim])):
                    array = array.isel({self.dim: list(steps)})
                lazy[path] = array.chunk({d: lengths if d == self.dim else -1 for d in array.dims})
        header, contents = (
            replace(self.header, step_times=()),
            Contents(outline, self.contents.groups),
        )
        return LabelledImage(header, contents, self.path, self.options, self.dim, self.notes), lazy

    def join(self, block: Mapping[str, Array]) -> "LabelledImage":
        """Return the series of one block, whose steps have no times. See `split`."""
        own = self.contents.variables[self.path]
        length = block[self.path].shape[own.dims.index(str(self.dim))]
        variables = {
            path: replace(
                variable,
                shape=tuple(
                    length if d == self.dim else n
                    for d, n in zip(variable.dims, variable.shape, strict=True)
                ),
                read=block[path].__getitem__ if path in block else _not_sent,
            )
            for path, variable in self.contents.variables.items()
        }
        header = replace(self.header, step_times=(None,) * length)
        return replace(self, header=header, contents=Contents(variables, self.contents.groups))

    def with_values(self, values: Any, history: Iterable[str], mark: float | None) -> Any:
        """Return the DataArray with new values, more history, and perhaps a new missing value."""
        array = self.array
        if array.chunks is not None and not hasattr(values, "dask"):
            import dask.array

            values = dask.array.from_array(values, array.chunks, asarray=False)
        result = array.copy(deep=False, data=values)
        stale = tags.step_tag_names(array.attrs)
        result.attrs = {key: value for key, value in array.attrs.items() if key not in stale}
        if lines := (*reader.history_in(array.attrs), *history):
            result.attrs["history"] = "\n".join(lines)
        if mark is not None:
            result.attrs["missing_value"] = np.array(mark).astype(array.dtype)[()]
        return result

    def _contents_at(self, step: int) -> Contents:
        return self.contents if self.steps is None else self.steps.at(step)


def is_labelled(array: Any) -> bool:
    """Tell whether something is a Dataset, or a DataArray that can hold an image."""
    if not (hasattr(array, "dims") and hasattr(array, "attrs")):
        return False
    return hasattr(array, "data_vars") or (
        array.ndim >= 2 and array.dtype.kind in "iuf" and array.size > 0
    )


def images_in(dataset: Any, options: ReadOptions) -> dict[Any, LabelledImage]:
    """Return a Dataset's channels by name. The bands of one variable are `bt[0]`, `bt[1]`, ..."""
    variables = {_path(key): each for key, each in dataset.variables.items()}
    contents = _contents(variables, dataset.coords, dataset.attrs)
    channels = {variable.path for variable in layouts.channels_in(contents)}
    found: dict[Any, LabelledImage] = {}
    for key in (key for key in dataset.data_vars if _path(key) in channels):
        base = _labelled_image(dataset[key], str(key), _path(key), variables, contents, options)
        found |= {key if i.header.plane is None else i.header.name: i for i in _bands(base)}
    # Beside a series, an image without steps is a constant field and no channel.
    return {key: image for key, image in found.items() if image.dim} or found


def image_in(array: Any, name: str, options: ReadOptions) -> LabelledImage:
    """Take a DataArray of one channel, or a Dataset that has only one, as a file of one band."""
    if hasattr(array, "data_vars"):
        images = images_in(array, options)
        if len(images) != 1:
            raise ValueError(
                f"{name} must hold one image, not {len(images)}; choose one: {list(images)}"
            )
        (image,) = images.values()
        header = replace(image.header, path=Path(name), variable=name)
        return replace(image, header=header, wrapper=array)
    coords, own = getattr(array, "coords", {}), getattr(array, "name", None)
    path = _path(name if own is None or own in coords else own)
    variables = {_path(key): coord.variable for key, coord in coords.items()}
    variables[path] = getattr(array, "variable", array)
    contents = _contents(variables, coords, {})
    image, *others = _bands(_labelled_image(array, name, path, variables, contents, options, True))
    if others:
        raise ValueError(f"{name} must be one 2-D image, not {array.dtype} of shape {array.shape}")
    return image


def rebuild(dataset: Any, images: Mapping[Any, LabelledImage], new: Mapping[Any, Any]) -> Any:
    """Return a Dataset in which only these are new: Channels by their keys, and DataArrays."""
    by_variable: dict[Any, list[tuple[LabelledImage, Channel]]] = {}
    for key, each in new.items():
        if isinstance(each, Channel):
            by_variable.setdefault(images[key].array.name, []).append((images[key], each))
    arrays = [each for each in new.values() if not isinstance(each, Channel)]
    arrays += map(_with_channels, by_variable.values())
    return dataset.assign({array.name: array.variable for array in arrays})


def _with_channels(corrected: list[tuple[LabelledImage, Channel]]) -> Any:
    """Return a DataArray with the channels of its one image, or of some of its bands."""
    first, channel = corrected[0]
    array, is_whole = first.array, first.header.plane is None
    meta = getattr(array.data, "_meta", None) if array.chunks is not None else None
    values = (
        (np.ma.empty if np.ma.isMaskedArray(meta) else np.empty)(array.shape, array.dtype)
        if is_whole
        else first.read_all()
    )
    marks = [series.put_channel(values, each.image, channel) for each, channel in corrected]
    history = [c.history[-1] for _, c in corrected if c.step is not None]
    result = first.with_values(values, history, next((m for m in marks if m is not None), None))
    if is_whole:
        result.attrs |= {
            k: v for k, v in tags.step_tags(channel).items() if k in series.APPLIED_TAGS
        }
    return result


def _labelled_image(
    array: Any,
    name: str,
    path: str,
    variables: Mapping[str, Any],
    contents: Contents,
    options: ReadOptions,
    is_shared: bool = False,
) -> LabelledImage:
    # A DataArray leaves its file's attributes behind, but remembers the file's name.
    named = identity_in(Path(str(array.encoding.get("source", ""))).name) or Identity()
    bands = (named.band,) if named.band and path in ("Rad", "CMI", "data") else ()
    options = replace(
        options,
        variables=(path,),
        satellite=options.satellite or named.satellite,
        bands=options.bands or bands,
        from_name=options.from_name
        | {k for k in ("satellite", "bands") if not getattr(options, k)},
        max_pixels=_UNLIMITED if options.max_pixels == MAX_PIXELS else options.max_pixels,
    )
    steps = layouts.steps_of(Path(name), contents, [contents.variables[path]], is_shared)
    header = Header(Path(name), "xarray", variable=name)
    return LabelledImage(
        header, contents, path, options, steps.dim if steps else None, (), variables, array
    )


def _bands(whole: LabelledImage) -> list[LabelledImage]:
    """Return an image for each band of a variable, with its complete header."""
    headers = [replace(layer.header, format="xarray") for layer in whole.layers(0)]
    headers = complete_headers(headers, whole.options)
    whole = replace(whole, notes=overruled_options(headers, whole.options))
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
        for header in headers
    ]


def _path(name: Any) -> str:
    return str(name).replace("/", "|")  # a Dataset has no groups


def _contents(variables: Mapping[str, Any], coords: Iterable[Any], given: Attributes) -> Contents:
    return Contents(datasets.variables_of(variables, map(_path, coords)), {"": given})


def _is_needed(variable: Variable, image: Image, dim: str | None) -> bool:
    """Tell whether loading an image may read a variable: any but the Dataset's other images."""
    is_small = (
        sum(size > 1 for d, size in zip(variable.dims, variable.shape, strict=True) if d != dim) < 2
    )
    related = (
        image.variable,
        *image.coordinates,
        reader.filled_flags(image),
        reader.quality_flags(image),
    )
    return (
        is_small
        or bool(geographic_axis(variable))
        or variable.path in (v.path for v in related if v)
    )


def _not_sent(index: Any) -> Array:
    raise LookupError("a variable was read that was not sent to this task")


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
