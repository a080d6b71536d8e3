"""xarray's DataArrays and Datasets, as channels and back. xarray itself is never imported.

They go through the readers of NetCDF files, so that each means what the same file means.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel, Header
from goesreg.grid import Grid, pixel_angles
from goesreg.io.images.cf import abi, crs, native, noaa_class, reader
from goesreg.io.images.cf.companions import channels_among
from goesreg.io.images.cf.images import Image, chosen_images, image_of
from goesreg.io.images.cf.model import Attributes, Contents, Variable
from goesreg.io.images.layers import Layer, complete_headers
from goesreg.io.images.names import Identity, identity_in
from goesreg.io.memory import arrays
from goesreg.io.options import ReadOptions

_LINKS = ("coordinates", "grid_mapping", "bounds")  # xarray moves these into `encoding`
_SAVED_AS = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_UNLIMITED = 2**62  # pixels: what is in memory already has no limit to keep


def is_labelled(held: Any) -> bool:
    """Tell whether something is a DataArray or a Dataset."""
    return hasattr(held, "dims") and hasattr(held, "attrs")


def images_in(dataset: Any) -> list[Any]:
    """Name the variables of a Dataset that are channels, and hold one image each."""
    contents = _contents(dataset)
    if noaa_class.matches(contents):
        channels = [contents.variables["data"]]
    else:
        channels = abi.channels_in(contents) if abi.matches(contents) else channels_among(contents)
    single = {v.path for v in channels if not image_of(contents, v).others}
    return [name for name in dataset.data_vars if _path(name) in single]


def header_of(held: Any, name: str, dataset: Any = None) -> Header:
    """Say what a DataArray is, from its attributes and coordinates and those of its Dataset."""
    held, dataset = _unwrapped(held, name, dataset)
    if len(held.dims) < 2 or held.dtype.kind not in "iuf":
        return Header(Path(name), "xarray", variable=name)  # as_channel says what is wrong
    header = _layer(held, name, dataset).header
    # A DataArray leaves its file's attributes behind, but remembers the file's name.
    named = identity_in(Path(str(held.encoding.get("source", ""))).name) or Identity()
    bands = (named.band,) if named.band and held.name in ("Rad", "CMI", "data") else ()
    options = ReadOptions(satellite=named.satellite, bands=bands)
    (header,) = complete_headers([replace(header, format="xarray")], options)
    return replace(header, variable=name)


def as_channel(held: Any, header: Header, dataset: Any = None) -> Channel:
    """Load a DataArray, or a Dataset of one channel."""
    held, dataset = _unwrapped(held, header.name, dataset)
    if len(held.dims) < 2 or held.dtype.kind not in "iuf":
        return arrays.with_array(header, _read(held.variable, ...))
    channel = _layer(held, header.name, dataset).load(header)
    grid = channel.grid
    return channel if grid.crs else replace(channel, grid=_on_area(grid, held.attrs.get("area")))


def like(held: Any, channel: Channel, dataset: Any = None) -> Any:
    """Return a DataArray with a channel's values, and its own coordinates and attributes."""
    if hasattr(held, "data_vars"):
        only, _ = _unwrapped(held, channel.name, None)
        return with_images(held, {only.name: like(only, channel, held)})
    image = _image(held, channel.name, dataset)
    scale = channel.encoding.native_scale
    in_file = channel if scale == 1 else replace(channel, counts=channel.counts * scale)
    values, new_mark = native.values_for(image, in_file)
    valid = channel.valid
    if image.axes[0] > image.axes[1]:
        values, valid = np.ascontiguousarray(values.T), valid.T
    values = values.view(held.dtype.newbyteorder("=")).reshape(held.shape)
    if held.chunks is not None and np.ma.isMaskedArray(held.data._meta):
        import dask.array

        masked = np.ma.masked_array(values, ~valid.reshape(held.shape))
        return held.copy(data=dask.array.from_array(masked, held.chunks, asarray=False))
    result = held.copy(data=values)
    if new_mark is not None:
        result.attrs["missing_value"] = held.dtype.type(new_mark)
    return result if held.chunks is None else result.chunk(held.chunksizes)


def with_images(dataset: Any, images: dict[Any, Any]) -> Any:
    """Return a Dataset in which only these variables are new."""
    return dataset.assign({name: image.variable for name, image in images.items()})


def _unwrapped(held: Any, name: str, dataset: Any) -> tuple[Any, Any]:
    """Let a Dataset stand for its only channel, as a file of one band does."""
    if not hasattr(held, "data_vars"):
        return held, dataset
    if len(names := images_in(held)) != 1:
        raise ValueError(f"{name} must hold one image, not {len(names)}; choose one: {names}")
    return held[names[0]], held


def _path(name: Any) -> str:
    return str(name).replace("/", "|")  # a Dataset has no groups


def _own_path(held: Any, name: str) -> str:
    own = getattr(held, "name", None)
    return _path(name if own is None or own in getattr(held, "coords", ()) else own)


def _contents(dataset: Any, held: Any = None, name: str = "") -> Contents:
    """Take a Dataset, or else a DataArray with its coordinates."""
    if dataset is not None:
        variables, coords = dict(dataset.variables), dataset.coords
    else:
        coords = getattr(held, "coords", {})
        variables = {key: coord.variable for key, coord in coords.items()}
        variables[_own_path(held, name)] = getattr(held, "variable", held)
    listed = {_path(key): set(variables[key].dims) for key in coords}
    found = (_variable(_path(key), each, listed) for key, each in variables.items())
    return Contents({each.path: each for each in found}, {"": getattr(dataset, "attrs", {})})


def _variable(path: str, held: Any, coords: dict[str, set[Any]]) -> Variable:
    saved = {key: held.encoding[key] for key in _SAVED_AS if held.encoding.get(key) is not None}
    return Variable(
        path,
        tuple(map(str, held.dims)),
        held.shape,
        held.dtype,
        partial(_attributes, held, [n for n, dims in coords.items() if dims <= set(held.dims)]),
        partial(_read, held),
        saved,
    )


def _attributes(held: Any, coords: list[str]) -> Attributes:
    given = {key: held.encoding[key] for key in _LINKS if held.encoding.get(key)} | held.attrs
    return given | {"coordinates": " ".join((str(given.get("coordinates", "")), *coords))}


def _read(held: Any, index: Any) -> Array:
    data = held.data
    return np.asanyarray(data.compute() if hasattr(data, "compute") else data)[index]


def _image(held: Any, name: str, dataset: Any) -> Image:
    contents = _contents(dataset, held, name)
    return chosen_images(Path(name), contents, (_own_path(held, name),))[0]


def _layer(held: Any, name: str, dataset: Any) -> Layer:
    contents, own = _contents(dataset, held, name), _own_path(held, name)
    options = ReadOptions((own,), max_pixels=_UNLIMITED)
    if not held.size or image_of(contents, contents.variables[own]).others:
        raise ValueError(f"{name} must be one 2-D image, not {held.dtype} of shape {held.shape}")
    if noaa_class.matches(contents) and own == "data":
        return noaa_class.layers(Path(name), contents, options)[0]
    of_abi = abi.matches(contents) and contents.variables[own] in abi.channels_in(contents)
    return (abi if of_abi else reader).layers(Path(name), contents, options)[0]


def _on_area(grid: Grid, area: Any) -> Grid:
    """Give a grid the CRS of Satpy's `area`. Coordinates follow slicing, so they come first."""
    if not hasattr(area, "area_extent") or (grid.transform is None and area.shape != grid.shape):
        return grid
    left, bottom, right, top = map(float, area.area_extent)
    across, down = (right - left) / area.shape[1], (bottom - top) / area.shape[0]
    transform = grid.transform or (across, 0.0, left, 0.0, down, top)
    system = crs.system_in(area.crs.to_wkt())
    if system is None or (grid.transform and system.unit != 1):
        return grid
    pixel = pixel_angles(transform[4], transform[0], system.height) if system.height else None
    return Grid(grid.shape, system.crs, transform, pixel_urad=pixel)
