"""Write a scene that Satpy has read as CF NetCDF that its reader `satpy_cf_nc` reads back."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS, Transformer

from goesreg import history
from goesreg.channel import Channel
from goesreg.grid import Grid
from goesreg.io.images import tags
from goesreg.io.images.cf import netcdf, writer
from goesreg.io.images.cf.netcdf import Dataset
from goesreg.io.images.same_grid import same_grid
from goesreg.io.images.stored import stored_layers
from goesreg.io.options import WriteOptions
from goesreg.times import format_time
from goesreg.version import __version__

_PLACES = {"longitude": "degrees_east", "latitude": "degrees_north"}
_ROWS_AT_ONCE = 256


def write(path: Path, channels: list[Channel], options: WriteOptions) -> None:
    """Write each channel under its own name. Those on a second grid get `y_2` and `x_2`."""
    storage, first = writer.storage(options), channels[0]
    places = [
        next(n for n, c in enumerate(channels) if same_grid(c.grid, o.grid)) for o in channels
    ]
    suffixes = {n: f"_{k + 1}" if k else "" for k, n in enumerate(dict.fromkeys(places))}
    with netcdf.opened(path, "w") as dataset:
        described = {
            **first.file_tags,
            "Conventions": "CF-1.8",
            "title": f"{first.satellite or 'Satellite'} scene resampled by goesreg",
            "history": "\n".join(history.merged(channels)) or f"goesreg {__version__} copy",
            "time_coverage_start": format_time(first.time),
        }
        dataset.setncatts({key: value for key, value in described.items() if value})
        links = {
            n: _write_grid(dataset, channels[n].grid, suffix, len(suffixes) > 1, storage)
            for n, suffix in suffixes.items()
        }
        for channel, n in zip(channels, places, strict=True):
            dimensions = ("y" + suffixes[n], "x" + suffixes[n])
            _write_image(dataset, channel, dimensions, options, storage).setncatts(links[n])


def _write_image(
    dataset: Dataset,
    channel: Channel,
    dimensions: tuple[str, str],
    options: WriteOptions,
    storage: dict[str, Any],
) -> netcdf.Variable:
    (layer,) = stored_layers([channel], options)
    name = re.sub(r"^(?=[\d_])", "CHANNEL_", re.sub(r"\W", "_", channel.name))  # as Satpy does
    fill = False if layer.encoding.nodata is None else layer.encoding.nodata
    variable = dataset.createVariable(
        name, layer.values.dtype, dimensions, fill_value=fill, **storage
    )
    variable.set_auto_maskandscale(False)
    variable.setncatts(
        {"long_name": channel.name, **channel.band_tags, **tags.tags_of(channel, options.values)}
        | {"units": layer.encoding.units or "1", "history": "\n".join(channel.history)}
        | ({} if name == channel.name else {"original_name": channel.name})
    )
    netcdf.put(variable, layer.values)
    if channel.filled is not None:
        variable.ancillary_variables = f"{netcdf.FILLED}_{name}"
        netcdf.put_filled(dataset, channel.filled, dimensions, variable.ancillary_variables)
    return variable


def _write_grid(
    dataset: Dataset, grid: Grid, suffix: str, one_of_many: bool, storage: dict[str, Any]
) -> dict[str, str]:
    """Write a grid, and return the attributes that tie an image to it.

    Satpy gives every channel the first area that it finds. So where there are several, their axes
    go without the standard names that it looks for, and it takes each grid's longitudes instead.
    """
    dimensions, links = ("y" + suffix, "x" + suffix), {}
    for name, size in zip(dimensions, grid.shape, strict=True):
        dataset.createDimension(name, size)
    projected = grid.transform is not None and grid.crs is not None
    if projected:
        links["grid_mapping"] = _write_projection(dataset, grid, suffix)
        for name in dimensions if one_of_many else ():
            dataset[name].delncattr("standard_name")
    if grid.lon_lat is not None or (projected and one_of_many):
        links["coordinates"] = " ".join(name + suffix for name in _PLACES)
        for name, units in _PLACES.items():
            dataset.createVariable(
                name + suffix, "f4", dimensions, fill_value=np.nan, **storage
            ).setncatts({"standard_name": name, "long_name": name, "units": units})
        _write_places([dataset[name + suffix] for name in _PLACES], grid)
    return links


def _write_projection(dataset: Dataset, grid: Grid, suffix: str) -> str:
    assert grid.transform is not None
    across, _, left, _, down, top = grid.transform
    crs = CRS.from_user_input(grid.crs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about parameters that only crs_wkt can hold
        dataset.createVariable("crs" + suffix, "i4").setncatts(crs.to_cf())
    kinds = {kind["axis"].lower(): kind for kind in crs.cs_to_cf()}
    for name, start, step in (("y", top, down), ("x", left, across)):
        axis = dataset.createVariable(name + suffix, "f8", (name + suffix,))
        axis.setncatts({k: "m" if v == "metre" else v for k, v in kinds[name].items()})
        axis[...] = start + step * (np.arange(len(axis)) + 0.5)
    return "crs" + suffix


def _write_places(variables: list[netcdf.Variable], grid: Grid) -> None:
    if grid.lon_lat is not None:
        variables[0][...], variables[1][...] = grid.lon_lat
        return
    crs = CRS.from_user_input(grid.crs)
    to_degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    for top in range(0, grid.shape[0], _ROWS_AT_ONCE):
        rows = slice(top, min(top + _ROWS_AT_ONCE, grid.shape[0]))
        x, y = np.asarray(grid.locate(*np.mgrid[rows, : grid.shape[1]]))
        for variable, degrees in zip(variables, to_degrees.transform(x, y), strict=True):
            variable[rows] = np.where(np.isfinite(degrees), degrees, np.nan)
