"""Write CF NetCDF."""

from pathlib import Path
from typing import Any

import numpy as np

from goesreg import history
from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.formats.images import abi, cf_grid, netcdf, tags
from goesreg.formats.images.netcdf import Dataset
from goesreg.formats.images.stored import Stored, stored_layers
from goesreg.formats.options import WriteOptions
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


def write(path: Path, channels: list[Channel], options: WriteOptions) -> None:
    layers, storage, first = stored_layers(channels, options), _storage(options), channels[0]
    with netcdf.open_raw(path, "w") as dataset:
        dataset.setncatts(_file_attributes(channels, options.values))
        links = cf_grid.write_grid(dataset, first.grid, storage)
        if first.time is not None:
            time = dataset.createVariable("time", "f8")
            time.setncatts(
                {
                    "standard_name": "time",
                    "units": "seconds since 1970-01-01",
                    "calendar": "standard",
                }
            )
            time[...] = int(first.time.timestamp())
            links["coordinates"] = f"time {links.get('coordinates', '')}".strip()
        for channel, layer in zip(channels, layers, strict=True):
            suffix = f"_band_{channel.band}" if len(channels) > 1 else ""
            image = _write_image(dataset, suffix, layer, options.values, storage)
            image.setncatts(links | tags.tags_of(channel, options.values))
            if suffix:
                image.history = "\n".join(channel.history)
            if flags := _write_flags(dataset, suffix, channel, links):
                image.ancillary_variables = " ".join(flags)


def _storage(options: WriteOptions) -> dict[str, Any]:
    """Take the creation options of GDAL's own NetCDF driver."""
    given = dict(options.creation)
    method, level = given.pop("COMPRESS", "NONE").upper(), given.pop("ZLEVEL", "1")
    if given or method not in ("NONE", "DEFLATE") or level not in set("123456789"):
        raise UsageError("--co for NetCDF takes only COMPRESS=NONE|DEFLATE and ZLEVEL=1..9")
    return {"zlib": True, "complevel": int(level)} if method == "DEFLATE" else {}


def _file_attributes(channels: list[Channel], values: str) -> dict[str, Any]:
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
        **(tags.tags_of(first, values) if len(channels) == 1 else {}),
    }
    return {key: value for key, value in found.items() if value not in (None, "")}


def _write_image(
    dataset: Dataset, suffix: str, layer: Stored, values: str, storage: dict[str, Any]
) -> netcdf.Variable:
    name, long_name, standard_name = VARIABLES[values]
    encoding = layer.encoding
    dtype = _signed_type(layer.values, encoding.nodata)
    fill = False if encoding.nodata is None else dtype.type(encoding.nodata)
    variable = dataset.createVariable(
        name + suffix, dtype, cf_grid.DIMENSIONS, fill_value=fill, **storage
    )
    variable.set_auto_maskandscale(False)
    variable.setncatts({"long_name": long_name, "units": encoding.units or "1"})
    if standard_name:
        variable.standard_name = standard_name
    if (encoding.scale_factor, encoding.add_offset) != (1, 0):
        kind = dtype.type if dtype.kind == "f" else np.float64
        variable.scale_factor, variable.add_offset = (
            kind(encoding.scale_factor),
            kind(encoding.add_offset),
        )
    netcdf.put(variable, layer.values)
    return variable


def _signed_type(values: Array, nodata: float | None) -> np.dtype[Any]:
    """CF-1.8 has no unsigned or 64-bit integers; take the least type that holds the values."""
    if values.dtype.kind == "f" or values.dtype in (np.int16, np.int32):
        return values.dtype
    low, high = min(int(values.min()), nodata or 0), max(int(values.max()), nodata or 0)
    # Libraries hide a type's default fill value, which lies next to its least one.
    fitting = (t for t in ("i2", "i4") if np.iinfo(t).min + 1 < low and high <= np.iinfo(t).max)
    return np.dtype(next(fitting, "f8"))


def _write_flags(
    dataset: Dataset, suffix: str, channel: Channel, links: dict[str, str]
) -> list[str]:
    written = []
    if channel.quality is not None:
        written.append("quality" + suffix)
        variable = dataset.createVariable(written[-1], "i1", cf_grid.DIMENSIONS, fill_value=-1)
        variable.long_name = "ABI data quality flags"
        variable.flag_values = np.arange(len(abi.FLAG_MEANINGS), dtype="i1")
        variable.flag_meanings = " ".join(abi.FLAG_MEANINGS)
        netcdf.put(variable, channel.quality)
    if channel.filled is not None:
        written.append(netcdf.FILLED + suffix)
        netcdf.put_filled(dataset, channel.filled, cf_grid.DIMENSIONS, written[-1])
    for name in written:
        dataset[name].setncatts(links)
    return written
