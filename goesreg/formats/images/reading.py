"""Tell a file's format by its content, and hand it to that format's reader."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from os import PathLike
from pathlib import Path

from goesreg.channel import Channel, Header
from goesreg.defaults import MAX_PIXELS
from goesreg.errors import FileError, GoesregError, IncompleteFileError, NotAnImageError
from goesreg.formats.disk import completeness
from goesreg.formats.disk.source import LIBRARIES, Source, cause_of, first_bytes, opened
from goesreg.formats.images import area
from goesreg.formats.images.layers import Layer, completed
from goesreg.formats.options import ReadOptions
from goesreg.instruments import satellite_name
from goesreg.times import in_utc

BYTES_PER_PIXEL = 16  # the most that any format needs: CLASS has three float32 arrays
NETCDF3 = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5 = b"\x89HDF\r\n\x1a\n"
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PNG = b"\x89PNG\r\n\x1a\n"


def read(
    path: str | PathLike[str],
    *,
    band: int | None = None,
    variable: str | None = None,
    satellite: str | None = None,
    time: datetime | None = None,
    nodata: float | None = None,
    count_scale: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> Channel:
    """Read one channel from a CLASS, ABI, AREA, CF NetCDF or raster file, gzipped or not.

    `band` chooses among a file's bands, or names that of a plain raster. The other options are
    those of the command line. A file that cannot be used raises `GoesregError`.
    """
    if time is not None:
        time = in_utc(time)
    bands = () if band is None else (band,)
    name = satellite and satellite_name(satellite)
    options = ReadOptions(
        (variable,) if variable else (), nodata, count_scale, name, bands, time, max_pixels
    )
    with _layers(Path(path), options) as layers:
        chosen = [layer for layer in layers if len(layers) == 1 or layer.header.band == band]
        if len(chosen) != 1:
            held = ", ".join(str(layer.header.band) for layer in layers)
            raise FileError(path, f"holds bands {held}; choose one with band=")
        return chosen[0].load(chosen[0].header)


def read_channels(path: Path, options: ReadOptions) -> list[Channel]:
    """Read every channel of a file."""
    with _layers(path, options) as layers:
        return [load(header) for header, load in layers]


def read_headers(path: Path, options: ReadOptions) -> list[Header]:
    """Say which channels a file holds, without reading their pixels."""
    with _layers(path, options) as layers:
        return [layer.header for layer in layers]


@contextmanager
def _layers(path: Path, options: ReadOptions) -> Iterator[list[Layer]]:
    with opened(path, options.max_pixels * BYTES_PER_PIXEL + 2**20) as source:
        try:
            with LIBRARIES, ExitStack() as files:
                found = _by_content(source, options, files)
                headers = completed([layer.header for layer in found], options)
                yield [Layer(h, layer.load) for h, layer in zip(headers, found, strict=True)]
        except GoesregError:
            raise
        except MemoryError:
            raise FileError(path, "does not fit in memory") from None
        except Exception as error:  # a damaged file can make a library raise anything
            raise IncompleteFileError(path, f"is truncated or damaged: {cause_of(error)}") from None


def is_netcdf(path: Path) -> bool:
    """Tell from its first bytes alone whether a file, gzipped or not, is NetCDF."""
    return first_bytes(path).startswith((*NETCDF3, HDF5))


def _by_content(source: Source, options: ReadOptions, files: ExitStack) -> list[Layer]:
    head = source.head
    if len(head) < 8 and any(m.startswith(head[: len(m)]) for m in (*NETCDF3, *TIFF, HDF5, PNG)):
        raise source.cut_short()
    if area.byte_order(head):
        return area.layers(source, options)
    if head.startswith(NETCDF3):
        completeness.check_netcdf3(source, options)
    if head.startswith((*NETCDF3, HDF5)):
        return _netcdf_layers(source, options, files)
    if head.startswith(TIFF):
        completeness.check_tiff(source)
    elif head.startswith(PNG):
        completeness.check_png(source)
    else:
        _refuse_markup(source)
    from goesreg.formats.images import raster

    return files.enter_context(raster.layers(source, options, head.startswith((*TIFF, PNG))))


def _netcdf_layers(source: Source, options: ReadOptions, files: ExitStack) -> list[Layer]:
    from goesreg.formats.images import abi, cf_reader, netcdf, noaa_class

    dataset = files.enter_context(netcdf.open_raw(source.local))
    reader = next((module for module in (abi, noaa_class) if module.matches(dataset)), cf_reader)
    return reader.layers(source.path, dataset, options)


def _refuse_markup(source: Source) -> None:
    """Refuse error pages, and the XML and JSON files that would send GDAL to a server."""
    text = source.head.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    if b"<vrtdataset" in text:
        if re.search(rb"(?i)<source(filename|dataset)[^<]*(://|/vsi)", source.local.read_bytes()):
            raise FileError(source.path, "points to a URL; only local files are used")
    elif re.match(rb"(?s)<.*(html|<error|<body|<title)|<html", text):
        raise NotAnImageError(
            source.path, "is an HTML or XML page, not an image: did a download fail?"
        )
    elif text.startswith((b"<", b"{")):
        raise NotAnImageError(source.path, "is a text file, not an image")
