"""NOAA CLASS NetCDF: one band of the GOES Imager."""

from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from goesreg.channel import Channel, Encoding, Header
from goesreg.errors import NotInfraredError
from goesreg.formats.images import gvar, netcdf
from goesreg.formats.images.layers import Layer
from goesreg.formats.images.netcdf import Dataset
from goesreg.formats.options import ReadOptions
from goesreg.grid import LON_LAT, Grid
from goesreg.instruments import IMAGER, satellite_name


def matches(dataset: Dataset) -> bool:
    return "Satellite Sensor" in dataset.ncattrs() and {"data", "bands"} <= set(dataset.variables)


def layers(path: Path, dataset: Dataset, options: ReadOptions) -> list[Layer]:
    sensor = str(dataset.getncattr("Satellite Sensor"))
    if "SND" in sensor.upper() or dataset["data"].size != np.prod(dataset["data"].shape[-2:]):
        raise NotInfraredError(path, f"is not one band of the Imager ({sensor.strip()})")
    band, seconds = netcdf.scalar(dataset, "bands"), netcdf.scalar(dataset, "time")
    line, element = (netcdf.scalar(dataset, name) for name in ("startLine", "startElem"))
    header = Header(
        path,
        "class",
        satellite=satellite_name(sensor),
        band=None if band is None else int(band),
        time=None if seconds is None else datetime(1970, 1, 1, tzinfo=UTC) + timedelta(0, seconds),
        sector=None
        if line is None or element is None
        else f"line {line:.0f} element {element:.0f}",
        history=netcdf.history_of(dataset),
    )
    return [Layer(header, partial(_load, dataset, options))]


def _load(dataset: Dataset, options: ReadOptions, header: Header) -> Channel:
    stored = netcdf.stored_values(header.path, dataset["data"], options)
    stored = stored.reshape(stored.shape[-2:])
    channel = header.with_pixels(
        stored,
        netcdf.validity(dataset["data"], stored),
        Encoding(stored.dtype),
        _grid(dataset, stored.shape),
        filled=netcdf.filled_in(dataset, stored.shape),
    )
    one_byte = netcdf.scalar(dataset, "dataWidth") == 1
    return gvar.with_gvar_counts(channel, stored, one_byte, options.count_scale)


def _grid(dataset: Dataset, shape: tuple[int, ...]) -> Grid:
    # These two claim to be kilometres, but count visible pixels.
    pixel = IMAGER.pixel_urad(*(netcdf.scalar(dataset, name) for name in ("lineRes", "elemRes")))
    for names in (("lon", "lat"), ("longitude", "latitude")):
        if all(name in dataset.variables and dataset[name].shape == shape for name in names):
            lon_lat = np.array([dataset[name][...] for name in names], np.float32)
            lon_lat[:, ~(np.abs(lon_lat) <= 360).all(axis=0)] = np.nan  # space is about 2.14e9
            return Grid(shape, LON_LAT, lon_lat=lon_lat, pixel_urad=pixel)
    return Grid(shape, pixel_urad=pixel)


def write_native(original: Path, copy: Path, channels: list[Channel]) -> None:
    (channel,) = channels
    with netcdf.edited_copy(original, copy, channels, "data") as dataset:
        variable = dataset["data"]
        before = netcdf.as_declared(variable, variable[...]).reshape(channel.counts.shape)
        # A pixel that stays missing keeps whatever marked it.
        marked = ~channel.valid & ~(
            netcdf.validity(variable, before) & (before > 0) & (before < 2**15)
        )
        netcdf.put(variable, np.where(marked, before, gvar.native_values(channel)))
