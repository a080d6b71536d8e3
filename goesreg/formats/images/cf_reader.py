"""Read any CF NetCDF file, goesreg's own included, and write it back in its own layout."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache, partial
from pathlib import Path

import netCDF4
import numpy as np

from goesreg.channel import Channel, Encoding, Header
from goesreg.errors import FileError, NotAnImageError
from goesreg.formats.images import cf_attributes, cf_grid, netcdf, plain, tags
from goesreg.formats.images.layers import Layer
from goesreg.formats.images.netcdf import Dataset, Variable
from goesreg.formats.images.stored import stored_layers
from goesreg.formats.options import ReadOptions, WriteOptions
from goesreg.grid import Grid
from goesreg.instruments import band_in

_KEPT_ATTRIBUTES = ("institution", "source", "references", "license", "comment")


def layers(path: Path, dataset: Dataset, options: ReadOptions) -> list[Layer]:
    variables = _chosen(path, dataset, next(iter(options.variables), None))
    options.check_size(
        path, (sum(math.prod(v.shape[:-2]) for v in variables), *variables[0].shape[-2:])
    )
    return [layer for v in variables for layer in _layers(path, dataset, v, options)]


def _chosen(path: Path, dataset: Dataset, name: str | None) -> list[Variable]:
    """Return goesreg's own variables, the one that was named, or the only image."""
    planes = [
        variable
        for variable in dataset.variables.values()
        if variable.ndim >= 2 and getattr(variable.dtype, "kind", "S") in "iuf"
    ]
    bounds = {str(netcdf.attributes(v).get("bounds")) for v in dataset.variables.values()}
    images = [
        v
        for v in planes
        if not (cf_grid.is_lon_or_lat(v) or v.name in bounds or "flag_meanings" in v.ncattrs())
    ]
    own = [v for v in images if tags.PREFIX + "values" in v.ncattrs()]
    named = [v for v in planes if v.name == name]
    if named or own:
        return named or own
    if not images:
        raise NotAnImageError(path, "is a NetCDF file with no image in it")
    if name is not None or len(images) > 1:
        problem = "holds several images" if name is None else f"has no image named {name}"
        raise FileError(
            path, f"{problem}; choose with --variable: {', '.join(v.name for v in images)}"
        )
    return images


def _layers(path: Path, dataset: Dataset, variable: Variable, options: ReadOptions) -> list[Layer]:
    extra = [d for d, n in zip(variable.dimensions[:-2], variable.shape, strict=False) if n > 1]
    if len(extra) > 1 or any("time" in name.lower() for name in extra):
        raise FileError(
            path, f"{variable.name} holds many images along {', '.join(extra)}; split it first"
        )
    given = netcdf.attributes(dataset) | netcdf.attributes(variable)
    header = Header(
        path,
        "netcdf",
        satellite=cf_attributes.satellite_in(given),
        time=cf_attributes.time_in(given) or _time(dataset),
        variable=None if tags.PREFIX + "values" in given else variable.name,
        history=tuple(str(given.get("history", "")).splitlines()),
    )
    places, bands = np.ndindex(variable.shape[:-2]), _bands(dataset, variable, extra, given)
    grid = cache(partial(cf_grid.read_grid, dataset, variable))
    return [
        Layer(
            tags.identified(replace(header, band=band), given),
            partial(_load, dataset, variable, place, grid, options),
        )
        for place, band in zip(places, bands, strict=True)
    ]


def _load(
    dataset: Dataset,
    variable: Variable,
    place: tuple[int, ...],
    grid: Callable[[], Grid],
    options: ReadOptions,
    header: Header,
) -> Channel:
    stored = netcdf.as_declared(variable, variable[(*place, ...)])
    given = netcdf.attributes(dataset) | netcdf.attributes(variable)
    scale, offset = netcdf.packing(variable)
    encoding = Encoding(
        stored.dtype,
        next(iter(netcdf.missing_values(variable)), None),
        netcdf.valid_range(variable),
        scale_factor=scale,
        add_offset=offset,
        units=cf_attributes.units_in(given),
    )
    companions = str(given.get("ancillary_variables", "")).split()
    flags = {name.split("_")[0]: name for name in companions if name in dataset.variables}
    own = tags.PREFIX + "values" in given
    channel = header.with_pixels(
        stored,
        netcdf.validity(variable, stored),
        encoding,
        grid(),
        quality=dataset[flags["quality"]][...].astype("u1") if own and "quality" in flags else None,
        filled=netcdf.filled_in(dataset, stored.shape, flags.get(netcdf.FILLED, netcdf.FILLED)),
        file_tags={key: given[key] for key in _KEPT_ATTRIBUTES if key in given},
    )
    return plain.interpreted(tags.restored(channel, given), options)


def _bands(
    dataset: Dataset, variable: Variable, extra: list[str], given: dict[str, object]
) -> list[int | None]:
    if extra:
        axis = dataset.variables.get(extra[0])
        numbered = axis is not None and axis.ndim == 1 and getattr(axis.dtype, "kind", "S") in "iu"
        return (
            np.asarray(axis[...]).tolist()
            if axis is not None and numbered
            else [None] * len(dataset.dimensions[extra[0]])
        )
    stated = cf_attributes.stated_band(given)
    return [band_in(variable.name) if stated is None else stated]


def _time(dataset: Dataset) -> datetime | None:
    value = netcdf.scalar(dataset, "time")
    if value is None:
        return None
    try:
        found = netCDF4.num2date([value], dataset["time"].units, only_use_cftime_datetimes=False)
        return datetime.fromisoformat(str(np.asarray(found)[0])).replace(tzinfo=UTC)
    except (AttributeError, ValueError, OverflowError):
        return None


def write_native(original: Path, copy: Path, channels: list[Channel]) -> None:
    first = channels[0]
    with netcdf.edited_copy(original, copy, channels, str(first.variable)) as dataset:
        variable = dataset[first.variable]
        values = np.array([layer.values for layer in stored_layers(channels, WriteOptions())])
        netcdf.put(variable, values)
        if "actual_range" in variable.ncattrs() and first.valid.any():
            scale, offset = netcdf.packing(variable)
            present = values[np.array([channel.valid for channel in channels])] * scale + offset
            kind = np.asarray(variable.actual_range).dtype
            variable.actual_range = np.array([present.min(), present.max()], kind)
