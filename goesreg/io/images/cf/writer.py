"""Write channels as a new CF NetCDF file."""

import json
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from goesreg import history
from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.grid import Grid, same_grid
from goesreg.io.images import tags
from goesreg.io.images.base import Written
from goesreg.io.images.cf import netcdf_io
from goesreg.io.images.cf.abi import QUALITY_ATTRIBUTES
from goesreg.io.images.cf.grid import DEGREES, EXACT, POSITIONS, system_in
from goesreg.io.images.cf.netcdf_io import Handle
from goesreg.io.images.cf.reader import FILLED, FILLED_ATTRIBUTES
from goesreg.io.images.encoding import EncodedLayer, encode_layers
from goesreg.io.options import WriteOptions
from goesreg.threads import blocks
from goesreg.times import format_time
from goesreg.version import __version__

VARIABLES = {
    "counts": ("counts", "instrument counts", None),
    "radiance": ("radiance", "radiance", "toa_outgoing_radiance_per_unit_wavenumber"),
    "temperature": (
        "brightness_temperature",
        "brightness temperature",
        "toa_brightness_temperature",
    ),
}
_NAMED_FORMATS = ("netcdf", "abi", "zarr", "satpy")  # whose channels have their own descriptions
_RESERVED = re.compile(r"(time|crs|lon|lat|[xy]c?)(_\d+)?")
_LON = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
_LAT = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
_ROWS_PER_BLOCK = 256  # of longitudes and latitudes, to bound PROJ's temporary arrays
# Writes are deferred until a channel is defined, since each switch to writing flushes the file.
Pending = list[tuple[Handle, Array]]


def write(path: Path, channels: list[Channel], options: WriteOptions) -> Written:
    """Write each channel as a variable of its own, with its own type, packing and grid.

    A scene that Satpy read gets the names and attributes that its reader `satpy_cf_nc` expects.
    """
    compression, names = _compression(options), _names(channels, options.values)
    for_satpy, several = channels[0].format == "satpy", len(channels) > 1
    grids = [next(c.grid for c in channels if same_grid(c.grid, o.grid)) for o in channels]
    suffixes = {key: f"_{n + 1}" * bool(n) for n, key in enumerate(dict.fromkeys(map(id, grids)))}
    with netcdf_io.open_dataset(path, "w") as dataset:
        dataset.set_fill_off()  # every value is about to be written
        tagged = {channel: tags.tags_of(channel, options.values) for channel in channels}
        dataset.setncatts(_file_attributes(channels, {} if several else tagged[channels[0]]))
        pending: Pending = []
        scalars = [] if for_satpy else _write_time(dataset, channels[0], pending)
        links: dict[str, dict[str, str]] = {}  # the attributes that tie an image to each grid
        for channel, grid, (name, flag_suffix) in zip(channels, grids, names, strict=True):
            suffix = suffixes[id(grid)]
            if suffix not in links:
                own = _GridWriter(dataset, grid, suffix, compression, pending)
                links[suffix] = own.write(scalars, for_satpy, len(suffixes) > 1)
            (layer,) = encode_layers([channel], options)
            image = _define_image(dataset, name, _dimensions(suffix), layer, compression)
            described = _description(channel, name, layer, options.values, several or for_satpy)
            image.setncatts(described | links[suffix] | tagged[channel])
            if flags := _write_flags(
                dataset, flag_suffix, image.dimensions, channel, links[suffix]
            ):
                image.ancillary_variables = " ".join(flags)
            pending.append((image, layer.values))
            while pending:
                variable, values = pending.pop(0)
                netcdf_io.put(variable, ..., values)
    return Written()


def _names(channels: list[Channel], values: str) -> list[tuple[str, str]]:
    """Return each channel's variable, and the suffix of its flags' variables."""
    stem = VARIABLES[values][0]
    if len(channels) == 1 and channels[0].format != "satpy":
        return [(stem, "")]
    own = [re.sub(r"^(?=[\d_])", "CHANNEL_", re.sub(r"\W", "_", c.name)) for c in channels]
    named = all(c.variable and c.plane is None and c.format in _NAMED_FORMATS for c in channels)
    if named and len(set(own)) == len(own) and not any(map(_RESERVED.fullmatch, own)):
        return [(name, f"_{name}") for name in own]
    bands = [channel.band for channel in channels]
    numbers = bands if len(set(bands) - {None}) == len(bands) else range(1, len(bands) + 1)
    return [(f"{stem}_band_{number}", f"_band_{number}") for number in numbers]


def _write_time(dataset: Handle, channel: Channel, pending: Pending) -> list[str]:
    if channel.time is None:
        return []
    time = dataset.createVariable("time", "f8")
    time.setncatts(
        {"standard_name": "time", "units": "seconds since 1970-01-01", "calendar": "standard"}
    )
    pending.append((time, np.array(int(channel.time.timestamp()))))
    return ["time"]


def _compression(options: WriteOptions) -> dict[str, Any]:
    """Take the creation options of GDAL's own NetCDF driver."""
    given = dict(options.creation)
    method, level = given.pop("COMPRESS", "NONE").upper(), given.pop("ZLEVEL", "1")
    if given or method not in ("NONE", "DEFLATE") or level not in set("123456789"):
        raise UsageError("--co for NetCDF takes only COMPRESS=NONE|DEFLATE and ZLEVEL=1..9")
    return {"zlib": True, "complevel": int(level)} if method == "DEFLATE" else {}


def _file_attributes(channels: list[Channel], own_tags: tags.Tags) -> dict[str, Any]:
    first = channels[0]
    found = {
        **{
            key: str(value)
            for key, value in first.file_tags.items()
            if key.isascii() and key.isidentifier() and key[0] != "_"
        },
        "Conventions": "CF-1.8",
        "title": f"{first.satellite or 'Satellite'} image resampled by goesreg",
        "history": "\n".join(history.merge_histories(channels)) or f"goesreg {__version__} copy",
        "platform": first.satellite,
        "time_coverage_start": format_time(first.time),
        **own_tags,
    }
    return {key: value for key, value in found.items() if value not in (None, "")}


def _description(
    channel: Channel, name: str, layer: EncodedLayer, values: str, with_history: bool
) -> dict[str, Any]:
    _, long_name, standard_name = VARIABLES[values]
    found: dict[str, Any] = {"long_name": long_name, "standard_name": standard_name}
    if values == "counts" and layer.encoding.units:  # which are not an instrument's counts
        found["long_name"] = channel.variable or "image"
    if channel.wavelength_um and not (
        channel.format == "satpy" and "wavelength" in channel.band_tags
    ):
        found |= {"wavelength": channel.wavelength_um, "wavelength_units": "um"}
    if channel.format == "satpy" or (values == "counts" and channel.format in _NAMED_FORMATS):
        found |= channel.band_tags
    if channel.format == "satpy" and name != channel.name:
        found["original_name"] = channel.name
    found |= {"units": layer.encoding.units or "1", "rows_per_scan": channel.rows_per_scan}
    if with_history:
        found["history"] = "\n".join(channel.history)
    return {key: value for key, value in found.items() if value is not None}


def _define_image(
    dataset: Handle,
    name: str,
    dims: tuple[str, str],
    layer: EncodedLayer,
    compression: dict[str, Any],
) -> Handle:
    encoding = layer.encoding
    dtype = _signed_type(layer.values, encoding.nodata)
    fill = False if encoding.nodata is None else dtype.type(encoding.nodata)
    variable = dataset.createVariable(name, dtype, dims, fill_value=fill, **compression)
    if (encoding.scale_factor, encoding.add_offset) != (1, 0):
        kind = dtype.type if dtype.kind == "f" else np.float64
        variable.scale_factor, variable.add_offset = (
            kind(encoding.scale_factor),
            kind(encoding.add_offset),
        )
    return variable


def _signed_type(values: Array, nodata: float | None) -> np.dtype[Any]:
    """Return the smallest type that holds the values. CF-1.8 has no unsigned or 64-bit integers."""
    if values.dtype.kind == "f" or (values.dtype in (np.int16, np.int32) and nodata is not None):
        return values.dtype
    low, high = min(int(values.min()), nodata or 0), max(int(values.max()), nodata or 0)
    types = ("i4",) if values.dtype == np.int32 else ("i2", "i4")
    # Libraries mask a type's default fill value, which is its minimum plus 1.
    fitting = (t for t in types if np.iinfo(t).min + 1 < low and high <= np.iinfo(t).max)
    return np.dtype(next(fitting, "f8"))


def _write_flags(
    dataset: Handle, suffix: str, dims: tuple[str, str], channel: Channel, links: dict[str, str]
) -> list[str]:
    written = []
    for name, values, attributes, fill in (
        ("quality", channel.quality, QUALITY_ATTRIBUTES, -1),
        (FILLED, channel.filled, FILLED_ATTRIBUTES, None),
    ):
        if values is not None:
            variable = dataset.createVariable(name + suffix, "i1", dims, fill_value=fill)
            variable.setncatts({**attributes, **links})
            netcdf_io.put(variable, ..., values)
            written.append(variable.name)
    return written


def _dimensions(suffix: str) -> tuple[str, str]:
    """Name a grid's y and x. A file's first grid has no suffix."""
    return "y" + suffix, "x" + suffix


@dataclass
class _GridWriter:
    """Defines the dimensions and coordinates of one grid."""

    dataset: Handle
    grid: Grid
    suffix: str
    compression: dict[str, Any]
    pending: Pending
    coordinates: list[str] = field(default_factory=list)  # the auxiliary ones

    def write(self, scalars: list[str], for_satpy: bool, one_of_many: bool) -> dict[str, str]:
        """Return the attributes that tie an image to the grid."""
        grid, dims, links = self.grid, _dimensions(self.suffix), {}
        for name, size in zip(dims, grid.shape, strict=True):
            self.dataset.createDimension(name, size)
        points = None if grid.control_points is None else grid.control_points.tolist()
        exact = {"shape": grid.shape, "crs": grid.crs, "transform": grid.transform}
        self.dataset.setncattr(EXACT + self.suffix, json.dumps(exact | {"control_points": points}))
        lon_lat = grid.lon_lat
        if grid.transform is not None:
            links, lon_lat = self._write_axes(grid.transform, for_satpy), None
            if for_satpy and one_of_many and grid.crs:
                # Satpy gives every channel the first area that it finds. Without the standard
                # names of the axes it finds none, and takes each grid's longitudes instead.
                for name in dims:
                    self.dataset[name].delncattr("standard_name")
                lon_lat = _compute_lon_lat(grid)
        if lon_lat is not None:
            names = ("longitude", "latitude") if for_satpy else ("lon", "lat")
            for name, kind, values in list(zip(names, (_LON, _LAT), lon_lat, strict=True))[::-1]:
                self._add(name, "f4", dims, values, kind, fill_value=np.nan, **self.compression)
        if grid.transform is None and (points or grid.frame or grid.pixel_urad):
            for name, dim, size in zip(POSITIONS, dims, grid.shape, strict=True):
                kind = {"long_name": f"index along {dim} as first written", "units": "1"}
                self._add(name, "i4", (dim,), np.arange(size), kind)
        listed = " ".join((*scalars, *self.coordinates[:: -1 if for_satpy else 1]))
        return links | ({"coordinates": listed} if listed else {})

    def _add(
        self,
        name: str,
        dtype: str,
        dims: tuple[str, ...],
        values: Array,
        attributes: dict[str, str],
        **storage: Any,
    ) -> None:
        variable = self.dataset.createVariable(name + self.suffix, dtype, dims, **storage)
        variable.setncatts(attributes)
        self.pending.append((variable, values))
        if dims != (variable.name,):
            self.coordinates.append(variable.name)

    def _write_axes(self, transform: tuple[float, ...], for_satpy: bool) -> dict[str, str]:
        a, b, c, d, e, f = transform
        grid, (mapping, kinds) = self.grid, _mapping_of(self.grid.crs)
        if b or d:  # a rotated grid has no axes: each pixel gets its own x and y
            rows, columns = np.indices(grid.shape) + 0.5
            places = {"yc": d * columns + e * rows + f, "xc": a * columns + b * rows + c}
        else:
            rows, columns = (np.arange(size) + 0.5 for size in grid.shape)
            places = {"y": e * rows + f, "x": a * columns + c}
        if kinds[0] is _LAT and (system := system_in(str(grid.crs))):  # which may count in grads
            places = {name: v * round(system.unit / DEGREES.unit, 12) for name, v in places.items()}
        for (name, values), kind in zip(places.items(), kinds, strict=True):
            dims = _dimensions(self.suffix) if b or d else (name + self.suffix,)
            axis = {} if b or d or not mapping else {"axis": name.upper()}
            self._add(name, "f8", dims, values, kind | axis)
        if "grid_mapping_name" not in mapping and not (for_satpy and mapping):
            return {}
        variable = self.dataset.createVariable("crs" + self.suffix, "i4")
        variable.setncatts(mapping | {"GeoTransform": " ".join(map(repr, (c, a, b, f, d, e)))})
        return {"grid_mapping": variable.name}


def _compute_lon_lat(grid: Grid) -> Array:
    from pyproj import CRS, Transformer

    crs = CRS.from_user_input(grid.crs)
    to_degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    lon_lat = np.empty((2, *grid.shape), np.float32)
    for rows in blocks(grid.shape[0], _ROWS_PER_BLOCK):
        x, y = np.asarray(grid.locate(*np.mgrid[rows, : grid.shape[1]]))
        degrees = np.array(to_degrees.transform(x, y))
        lon_lat[:, rows] = np.where(np.isfinite(degrees), degrees, np.nan)
    return lon_lat


def _mapping_of(text: str | None) -> tuple[dict[str, Any], list[dict[str, str]]]:
    """Return a CRS's grid mapping, and the attributes of its y and x."""
    if text is None:
        return {}, [{"long_name": f"{name} coordinate", "units": "1"} for name in "yx"]
    from pyproj import CRS

    crs = CRS.from_user_input(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about parameters that only crs_wkt can hold
        mapping = crs.to_cf()
    if mapping.get("grid_mapping_name") == "rotated_latitude_longitude":
        names = ("grid_latitude", "grid_longitude")
        return mapping, [{"standard_name": n, "long_name": n, "units": "degrees"} for n in names]
    if crs.is_geographic:
        return mapping, [_LAT, _LON]
    metres = crs.axis_info[0].unit_conversion_factor
    return mapping, [
        {
            "standard_name": f"projection_{name}_coordinate",
            "long_name": f"{name} coordinate of projection",
            "units": "m" if metres == 1 else f"{metres!r} m",
        }
        for name in "yx"
    ]
