"""Read any CF NetCDF file, goesreg's own included, and write it back in its own layout."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import netCDF4
import numpy as np

from goesreg.calibration import satellite_name
from goesreg.channel import Channel, Encoding
from goesreg.errors import FileError, NotAnImageError
from goesreg.formats import cf_grid, names, netcdf, plain, provenance
from goesreg.formats.netcdf import Dataset, Variable
from goesreg.formats.options import ReadOptions, WriteOptions
from goesreg.formats.stored import stored_layers
from goesreg.times import time_or_none

_KEPT_ATTRIBUTES = ("institution", "source", "references", "license", "comment")


def read(path: Path, dataset: Dataset, options: ReadOptions) -> list[Channel]:
    variables = _chosen(path, dataset, options.variable)
    options.check_size(
        path, (sum(math.prod(v.shape[:-2]) for v in variables), *variables[0].shape[-2:])
    )
    channels = [channel for v in variables for channel in _layers(path, dataset, v, options)]
    return [plain.interpreted(channel, options) for channel in plain.labelled(channels, options)]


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
    own = [v for v in images if provenance.PREFIX + "values" in v.ncattrs()]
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


def _layers(
    path: Path, dataset: Dataset, variable: Variable, options: ReadOptions
) -> list[Channel]:
    extra = [d for d, n in zip(variable.dimensions[:-2], variable.shape, strict=False) if n > 1]
    if len(extra) > 1 or any("time" in name.lower() for name in extra):
        raise FileError(
            path, f"{variable.name} holds many images along {', '.join(extra)}; split it first"
        )
    stored = netcdf.stored_values(path, variable, options).reshape(-1, *variable.shape[-2:])
    given = netcdf.attributes(dataset) | netcdf.attributes(variable)
    scale, offset = netcdf.packing(variable)
    encoding = Encoding(
        stored.dtype,
        next(iter(netcdf.missing_values(variable)), None),
        netcdf.valid_range(variable),
        scale_factor=scale,
        add_offset=offset,
        units=None if str(given.get("units", "1")) == "1" else str(given["units"]),
    )
    platform = next(
        (given[k] for k in ("platform_ID", "platform_name", "platform", "satellite") if k in given),
        None,
    )
    grid = cf_grid.read_grid(dataset, variable)
    companions = str(given.get("ancillary_variables", "")).split()
    flags = {name.split("_")[0]: name for name in companions if name in dataset.variables}
    own = provenance.PREFIX + "values" in given
    valid = netcdf.validity(variable, stored)
    first = Channel(
        path,
        "netcdf",
        stored[0],
        valid[0],
        encoding,
        grid,
        satellite=None if platform is None else satellite_name(str(platform)),
        time=_time(dataset, given),
        variable=None if own else variable.name,
        quality=dataset[flags["quality"]][...].astype("u1") if own and "quality" in flags else None,
        filled=netcdf.filled_in(dataset, grid.shape, flags.get(netcdf.FILLED, netcdf.FILLED)),
        file_tags={key: given[key] for key in _KEPT_ATTRIBUTES if key in given},
        history=tuple(str(given.get("history", "")).splitlines()),
    )
    bands = _bands(dataset, variable, extra, given)
    return [
        provenance.restored(replace(first, counts=layer, valid=mask, band=band), given)
        for layer, mask, band in zip(stored, valid, bands, strict=True)
    ]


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
    for key in ("band", "band_id", "channel"):
        if str(given.get(key, "")).isdecimal():
            return [int(str(given[key]))]
    return [names.band_in(variable.name)]


def _time(dataset: Dataset, given: dict[str, object]) -> datetime | None:
    for key in ("time_coverage_start", "start_time"):
        if moment := time_or_none(given.get(key)):
            return moment
    value = netcdf.scalar(dataset, "time")
    if value is None:
        return None
    try:
        found = netCDF4.num2date([value], dataset["time"].units, only_use_cftime_datetimes=False)
        return datetime.fromisoformat(str(np.asarray(found)[0])).replace(tzinfo=UTC)
    except (AttributeError, ValueError, OverflowError):
        return None


def write_native(original: Path, copy: Path, channels: list[Channel]) -> None:
    history = tuple(dict.fromkeys(line for channel in channels for line in channel.history))
    if len(channels) == 1:
        history = channels[0].history
    first = replace(channels[0], history=history)
    with netcdf.edited_copy(original, copy, first, str(first.variable)) as dataset:
        variable = dataset[first.variable]
        values = np.array([layer.values for layer in stored_layers(channels, WriteOptions())])
        netcdf.put(variable, values)
        if "actual_range" in variable.ncattrs() and first.valid.any():
            scale, offset = netcdf.packing(variable)
            present = values[np.array([channel.valid for channel in channels])] * scale + offset
            kind = np.asarray(variable.actual_range).dtype
            variable.actual_range = np.array([present.min(), present.max()], kind)
