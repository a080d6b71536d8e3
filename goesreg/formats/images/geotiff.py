"""Write GeoTIFF."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.formats.images.control_points import control_points
from goesreg.formats.images.raster import FLAGS_TAG, gdal
from goesreg.formats.images.same_grid import same_grid
from goesreg.formats.images.stored import Stored, stored_layers
from goesreg.formats.images.tags import tags_of
from goesreg.formats.options import WriteOptions
from goesreg.grid import Grid

# No compression: even the fastest codec slows the whole command (docs/benchmarks.md).
DEFAULTS = {"INTERLEAVE": "BAND", "PHOTOMETRIC": "MINISBLACK", "BIGTIFF": "IF_SAFER"}


def write(path: Path, channels: list[Channel], options: WriteOptions) -> None:
    if other := next((c for c in channels if not same_grid(c.grid, channels[0].grid)), None):
        raise UsageError(
            other.path,
            f"{other.name} and {channels[0].name} lie on different grids, and a GeoTIFF has "
            "only one; use --format netcdf",
        )
    layers = stored_layers(channels, options)
    flagged = [(n, c.filled) for n, c in enumerate(channels, start=1) if c.filled is not None]
    first, encoding = channels[0], layers[0].encoding
    # GDAL can fail to report a full disk, so it writes to memory and Python to the disk.
    with gdal(), _strict_options(), MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            height=first.grid.shape[0],
            width=first.grid.shape[1],
            count=len(channels) + len(flagged),
            dtype=encoding.dtype,
            nodata=encoding.nodata,
            **_georeferencing(first.grid),
            **(DEFAULTS | dict(options.creation)),
        ) as dataset:
            _describe(dataset, channels, layers, options.values)
            for index, layer in enumerate(layers, start=1):
                dataset.write(layer.values[None], [index])
            for index, (number, filled) in enumerate(flagged, start=len(layers) + 1):
                dataset.set_band_description(index, "filled")
                dataset.update_tags(index, **{FLAGS_TAG: number})
                dataset.write(filled.astype(encoding.dtype), index)
        path.write_bytes(memory.getbuffer())


@contextmanager
def _strict_options() -> Iterator[None]:
    """GDAL only logs a creation option that it cannot use, and goes on without it."""
    log, heard = logging.getLogger("rasterio"), BufferingHandler(100)
    heard.setLevel(logging.WARNING)
    log.addHandler(heard)
    try:
        yield
    finally:
        log.removeHandler(heard)
    for message in (record.getMessage() for record in heard.buffer):
        if "creation option" in message:
            raise UsageError("--co", message.partition(" in ")[2] or message)


def _georeferencing(grid: Grid) -> dict[str, Any]:
    points, crs = grid.control_points, grid.crs
    if grid.transform is None and grid.lon_lat is not None:
        points, crs = control_points(grid.lon_lat)
    if points is None:
        return {"crs": crs, "transform": grid.transform and Affine(*grid.transform)}
    gcps = [
        GroundControlPoint(row + 0.5, column + 0.5, x, y, z, id=str(number))
        for number, (row, column, x, y, z) in enumerate(points.tolist(), start=1)
    ]
    return {"crs": crs or CRS(), "gcps": gcps} if gcps else {}


def _describe(dataset: Any, channels: list[Channel], layers: list[Stored], values: str) -> None:
    _tag(dataset, 0, dict(channels[0].file_tags))
    if channels[0].time is not None:
        _tag(dataset, 0, {"TIFFTAG_DATETIME": f"{channels[0].time:%Y:%m:%d %H:%M:%S}"})
    for index, (channel, layer) in enumerate(zip(channels, layers, strict=True), start=1):
        own = tags_of(channel, values) | {"history": "\n".join(channel.history)}
        _tag(dataset, index, dict(channel.band_tags))
        _tag(dataset, index if len(channels) > 1 else 0, own)
        named = channel.band is not None and not channel.band_is_position
        if channel.variable or named:
            dataset.set_band_description(index, channel.variable or f"band {channel.band}")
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
