"""Write CF NetCDF."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from goesreg import history
from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.grid import Grid
from goesreg.io.images import tags
from goesreg.io.images.cf import netcdf
from goesreg.io.images.cf.abi_summaries import FLAG_MEANINGS
from goesreg.io.images.cf.grid_writer import dimensions, write_grid
from goesreg.io.images.cf.netcdf import Dataset
from goesreg.io.images.same_grid import same_grid
from goesreg.io.images.stored import Stored, stored_layers
from goesreg.io.options import WriteOptions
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
_NAMING = ("netcdf", "abi")  # the formats whose channels have names and descriptions of their own
_RESERVED = re.compile(r"(time|crs|lon|lat|[xy]c?)(_\d+)?")


def write(path: Path, channels: list[Channel], options: WriteOptions) -> None:
    """Write each channel as a variable of its own, with its own type, packing and grid."""
    compression, names = storage(options), _names(channels, options.values)
    with netcdf.opened(path, "w") as dataset:
        dataset.set_fill_off()  # every value is about to be written
        tagged = {channel: tags.tags_of(channel, options.values) for channel in channels}
        alone = tagged[channels[0]] if len(channels) == 1 else {}
        dataset.setncatts(_file_attributes(channels, alone))
        pending: netcdf.Pending = []
        timed = _write_time(dataset, channels[0], pending)
        grids: list[tuple[Grid, str, dict[str, str]]] = []
        for channel, (name, suffix) in zip(channels, names, strict=True):
            if not any(same_grid(channel.grid, grid) for grid, _, _ in grids):
                place = f"_{len(grids) + 1}" if grids else ""
                links = write_grid(dataset, channel.grid, place, compression, pending)
                if listed := " ".join((*timed, *links.get("coordinates", "").split())):
                    links["coordinates"] = listed
                grids.append((channel.grid, place, links))
            _, place, links = next(each for each in grids if same_grid(channel.grid, each[0]))
            (layer,) = stored_layers([channel], options)
            image = _defined(dataset, name, dimensions(place), layer, compression)
            described = _description(channel, layer, options.values, len(channels) > 1)
            image.setncatts(described | links | tagged[channel])
            if flags := _write_flags(dataset, suffix, dimensions(place), channel, links):
                image.ancillary_variables = " ".join(flags)
            pending.append((image, layer.values))
            netcdf.put_all(pending)


def _names(channels: list[Channel], values: str) -> list[tuple[str, str]]:
    """Return each channel's variable, and the suffix of its flags'."""
    stem = VARIABLES[values][0]
    if len(channels) == 1:
        return [(stem, "")]
    own = [re.sub(r"^(?=[\d_])", "CHANNEL_", re.sub(r"\W", "_", c.name)) for c in channels]
    named = all(c.variable and c.plane is None and c.format in _NAMING for c in channels)
    if named and len(set(own)) == len(own) and not any(map(_RESERVED.fullmatch, own)):
        return [(name, f"_{name}") for name in own]
    bands = [channel.band for channel in channels]
    numbers = bands if len(set(bands) - {None}) == len(bands) else range(1, len(bands) + 1)
    return [(f"{stem}_band_{number}", f"_band_{number}") for number in numbers]


def _write_time(dataset: Dataset, channel: Channel, pending: netcdf.Pending) -> list[str]:
    if channel.time is None:
        return []
    time = dataset.createVariable("time", "f8")
    time.setncatts(
        {"standard_name": "time", "units": "seconds since 1970-01-01", "calendar": "standard"}
    )
    pending.append((time, np.array(int(channel.time.timestamp()))))
    return ["time"]


def storage(options: WriteOptions) -> dict[str, Any]:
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
        "history": "\n".join(history.merged(channels)) or f"goesreg {__version__} copy",
        "platform": first.satellite,
        "time_coverage_start": format_time(first.time),
        **own_tags,
    }
    return {key: value for key, value in found.items() if value not in (None, "")}


def _description(channel: Channel, layer: Stored, values: str, one_of_many: bool) -> dict[str, Any]:
    _, long_name, standard_name = VARIABLES[values]
    found: dict[str, Any] = {"long_name": long_name, "standard_name": standard_name}
    if values == "counts" and layer.encoding.units:  # which are not an instrument's counts
        found["long_name"] = channel.variable or "image"
    if values == "counts" and channel.format in _NAMING:
        found |= channel.band_tags
    found["units"] = layer.encoding.units or "1"
    if channel.wavelength_um:
        found |= {"wavelength": channel.wavelength_um, "wavelength_units": "um"}
    if one_of_many:
        found["history"] = "\n".join(channel.history)
    return {key: value for key, value in found.items() if value is not None}


def _defined(
    dataset: Dataset, name: str, dims: tuple[str, str], layer: Stored, compression: dict[str, Any]
) -> netcdf.Variable:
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
    """CF-1.8 has no unsigned or 64-bit integers; take the least type that holds the values."""
    if values.dtype.kind == "f" or (values.dtype in (np.int16, np.int32) and nodata is not None):
        return values.dtype
    low, high = min(int(values.min()), nodata or 0), max(int(values.max()), nodata or 0)
    types = ("i4",) if values.dtype == np.int32 else ("i2", "i4")
    # Libraries hide a type's default fill value, which lies next to its least one.
    fitting = (t for t in types if np.iinfo(t).min + 1 < low and high <= np.iinfo(t).max)
    return np.dtype(next(fitting, "f8"))


def _write_flags(
    dataset: Dataset, suffix: str, dims: tuple[str, str], channel: Channel, links: dict[str, str]
) -> list[str]:
    written = []
    if channel.quality is not None:
        written.append("quality" + suffix)
        variable = dataset.createVariable(written[-1], "i1", dims, fill_value=-1)
        variable.long_name = "ABI data quality flags"
        variable.flag_values = np.arange(len(FLAG_MEANINGS), dtype="i1")
        variable.flag_meanings = " ".join(FLAG_MEANINGS)
        netcdf.put(variable, channel.quality)
    if channel.filled is not None:
        written.append(netcdf.FILLED + suffix)
        netcdf.put_filled(dataset, channel.filled, dims, written[-1])
    for name in written:
        dataset[name].setncatts(links)
    return written
