"""Write GeoTIFF."""

import logging
import re
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError, CPLE_OutOfMemoryError
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.enums import ColorInterp
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.grid import Grid
from goesreg.io.disk.os_errors import cause_of
from goesreg.io.images import raster_extras
from goesreg.io.images.control_points import control_points
from goesreg.io.images.raster import CENTRAL_WAVELENGTH, FLAGS_TAG, gdal
from goesreg.io.images.raster_extras import Extras
from goesreg.io.images.same_grid import same_grid
from goesreg.io.images.stored import Stored, stored_layers
from goesreg.io.images.tags import tags_of
from goesreg.io.options import WriteOptions

# No compression: even the fastest codec slows the whole command (docs/benchmarks.md).
DEFAULTS = {"INTERLEAVE": "BAND", "PHOTOMETRIC": "MINISBLACK", "BIGTIFF": "IF_SAFER"}
# All that GDAL's driver may write beside a GeoTIFF.
_SIDECARS = (".tif.aux.xml", ".tif.msk", ".tif.ovr", ".tfw", ".wld", ".RPB", "_RPC.TXT", ".IMD")


def write(path: Path, channels: list[Channel], options: WriteOptions) -> dict[str, bytes]:
    """Write the file. Return its sidecars, each by what follows `NAME` for a file `NAME.tif`."""
    if other := next((c for c in channels if not same_grid(c.grid, channels[0].grid)), None):
        raise UsageError(
            other.path,
            f"{other.name} and {channels[0].name} lie on different grids, and a GeoTIFF has "
            "only one; use --format netcdf",
        )
    layers, folder = stored_layers(channels, options), secrets.token_hex(8)
    # GDAL can fail to report a full disk, so it writes to memory and Python to the disk.
    with gdal(), ExitStack() as files:
        memory, *beside = (
            files.enter_context(MemoryFile(dirname=folder, filename=f"image{ending}"))
            for ending in (".tif", *_SIDECARS)
        )
        with _strict_options(options):
            _fill(memory, channels, layers, options)
            if options.creation:
                _check_values(memory.name, layers, options)
        path.write_bytes(memory.getbuffer())
        return {e: bytes(f.getbuffer()) for e, f in zip(_SIDECARS, beside, strict=True) if len(f)}


def _fill(
    memory: Any, channels: list[Channel], layers: list[Stored], options: WriteOptions
) -> None:
    flagged = [(n, c.filled) for n, c in enumerate(channels, start=1) if c.filled is not None]
    first, encoding = channels[0], layers[0].encoding
    extras: Extras | None = first.file_tags.get(raster_extras.KEY)
    as_read = len(channels) == 1 and encoding.dtype.kind == "u" and encoding.dtype.itemsize <= 2
    palette = extras.palette if extras and as_read else None
    grid = _with_control_points(first.grid)
    places = _georeferencing(grid)
    if extras and extras.rpcs and same_grid(extras.grid, first.grid):
        places = ({} if extras.placed_by_rpcs else places) | {"rpcs": extras.rpcs}
    with memory.open(
        driver="GTiff",
        height=first.grid.shape[0],
        width=first.grid.shape[1],
        count=len(channels) + len(flagged),
        dtype=encoding.dtype,
        nodata=encoding.nodata,
        **places,
        **(DEFAULTS | ({"PHOTOMETRIC": "PALETTE"} if palette else {}) | dict(options.creation)),
    ) as dataset:
        if palette:
            dataset.write_colormap(1, palette)
        _describe(dataset, [replace(c, grid=grid) for c in channels], layers, options.values)
        for index, layer in enumerate(layers, start=1):
            dataset.write(layer.values[None], [index])
        for index, (number, filled) in enumerate(flagged, start=len(layers) + 1):
            dataset.set_band_description(index, "filled")
            dataset.update_tags(index, **{FLAGS_TAG: number})
            dataset.write(filled.astype(encoding.dtype), index)


def _check_values(name: str, layers: list[Stored], options: WriteOptions) -> None:
    """Read the file back: that finds every option that loses values, those to come too."""
    with rasterio.open(name) as dataset:
        for index, layer in enumerate(layers, start=1):
            hidden = dataset.colorinterp[index - 1] == ColorInterp.alpha
            if hidden or not np.array_equal(dataset.read(index), layer.values, equal_nan=True):
                raise _unusable(options, "would lose values; use COMPRESS=DEFLATE, which keeps all")


def _unusable(options: WriteOptions, why: str) -> UsageError:
    return UsageError(" ".join(f"--co {key}={value}" for key, value in options.creation), why)


@contextmanager
def _strict_options(options: WriteOptions) -> Iterator[None]:
    """GDAL only logs a creation option that it cannot use, and goes on without it."""
    log, heard = logging.getLogger("rasterio"), BufferingHandler(2**20)
    heard.setLevel(logging.WARNING)
    log.addHandler(heard)
    try:
        yield
    except (RasterioError, CPLE_BaseError) as error:
        if not options.creation or isinstance(error, CPLE_OutOfMemoryError):
            raise
        raise _unusable(options, f"{_words(cause_of(error))}; leave it out") from None
    finally:
        log.removeHandler(heard)
    for message in (record.getMessage() for record in heard.buffer):
        if "creation option" in message:
            raise _unusable(options, f"{_words(message)}; leave it out")


def _words(message: str) -> str:
    """Drop the kind of GDAL's error, and the name of the file in memory."""
    return re.sub(r"^CPLE_\w+( in |:)|\S*image\.tif: ?", "", message).strip(" .")


def _with_control_points(grid: Grid) -> Grid:
    if grid.transform is not None or grid.lon_lat is None:
        return grid
    points, crs = control_points(grid.lon_lat)
    return replace(grid, control_points=points, crs=crs)


def _georeferencing(grid: Grid) -> dict[str, Any]:
    points, crs = grid.control_points, grid.crs
    if points is None:
        return {"crs": crs, "transform": grid.transform and Affine(*grid.transform)}
    gcps = [
        GroundControlPoint(row + 0.5, column + 0.5, x, y, z, id=str(number))
        for number, (row, column, x, y, z) in enumerate(points.tolist(), start=1)
    ]
    return {"crs": crs or CRS(), "gcps": gcps} if gcps else {}


def _describe(dataset: Any, channels: list[Channel], layers: list[Stored], values: str) -> None:
    _tag(dataset, 0, {k: v for k, v in channels[0].file_tags.items() if k != raster_extras.KEY})
    if channels[0].time is not None:
        _tag(dataset, 0, {"TIFFTAG_DATETIME": f"{channels[0].time:%Y:%m:%d %H:%M:%S}"})
    for index, (channel, layer) in enumerate(zip(channels, layers, strict=True), start=1):
        own = tags_of(channel, values) | {"history": "\n".join(channel.history)}
        _tag(dataset, index, dict(channel.band_tags))
        _tag(dataset, index if len(channels) > 1 else 0, own)
        named = channel.band is not None and not channel.band_is_position
        if channel.variable or named:
            dataset.set_band_description(index, channel.variable or f"band {channel.band}")
        if channel.wavelength_um:
            dataset.update_tags(index, ns="IMAGERY", **{CENTRAL_WAVELENGTH: channel.wavelength_um})
        if layer.encoding.units:
            dataset.set_band_unit(index, layer.encoding.units)
    packings = [(layer.encoding.scale_factor, layer.encoding.add_offset) for layer in layers]
    if set(packings) != {(1, 0)}:
        packings += [(1, 0)] * (dataset.count - len(layers))
        dataset.scales, dataset.offsets = zip(*packings, strict=True)


def _tag(dataset: Any, band: int, tags: dict[str, Any]) -> None:
    # These two names are arguments of update_tags; GDAL takes tag names in any case.
    renamed = {key.upper() if key in ("bidx", "ns") else key: str(v) for key, v in tags.items()}
    dataset.update_tags(band, **renamed)
