"""Tell a file's format by its content, and hand it to that format's reader."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from os import PathLike
from pathlib import Path

from goesreg.channel import Channel, Header
from goesreg.defaults import MAX_PIXELS
from goesreg.errors import FileError, GoesregError
from goesreg.instruments import satellite_name
from goesreg.io.disk import completeness
from goesreg.io.disk.os_errors import failed_read
from goesreg.io.disk.source import LIBRARIES, Source, first_bytes, open_source
from goesreg.io.images import area
from goesreg.io.images.layers import Layer, complete_headers
from goesreg.io.images.unsupported import refuse_unsupported
from goesreg.io.options import ReadOptions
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
        layers = [layer for layer in layers if variable and layer.header.name == variable] or layers
        chosen = [
            layer
            for layer in layers
            if len(layers) == 1 or (band is not None and layer.header.band == band)
        ]
        if len(chosen) != 1:
            raise FileError(path, _choices([layer.header for layer in layers]))
        return chosen[0].load(chosen[0].header)


def _choices(headers: list[Header]) -> str:
    names = [header.variable for header in headers]
    if None not in names and len(set(names)) == len(names):
        return f"holds several images; choose one with variable=: {', '.join(map(str, names))}"
    return f"holds bands {', '.join(str(h.band) for h in headers)}; choose one with band="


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
    if options.reader is None:
        reader = _own_layers
    else:
        from goesreg.io.images.satpy.reader import layers as reader
    with reader(path, options) as found:
        headers = complete_headers([layer.header for layer in found], options)
        yield [Layer(h, layer.load) for h, layer in zip(headers, found, strict=True)]


@contextmanager
def _own_layers(path: Path, options: ReadOptions) -> Iterator[list[Layer]]:
    with open_source(path, options.max_pixels * BYTES_PER_PIXEL + 2**20) as source:
        try:
            with LIBRARIES, ExitStack() as files:
                yield _by_content(source, options, files)
        except GoesregError:
            raise
        except Exception as error:  # a damaged file can make a library raise anything
            raise failed_read(path, error, source.local) from None


def is_netcdf(path: Path) -> bool:
    """Tell from its signature alone whether a file, gzipped or not, is NetCDF."""
    head = first_bytes(path)
    return head.startswith(NETCDF3) or _is_hdf5(head, path)


def _is_hdf5(head: bytes, path: Path) -> bool:
    """The signature may follow a user block of 512 bytes, or of that times a power of two."""
    if not head or head.startswith((*TIFF, PNG)) or area.byte_order(head):
        return False
    if any(head.startswith(HDF5, start) for start in (0, 512, 1024, 2048)):
        return True
    with suppress(OSError), path.open("rb") as stream:
        for power in range(12, path.stat().st_size.bit_length()):
            stream.seek(2**power)
            if stream.read(len(HDF5)) == HDF5:
                return True
    return False


def _by_content(source: Source, options: ReadOptions, files: ExitStack) -> list[Layer]:
    head = source.head
    if len(head) < 8 and any(m.startswith(head[: len(m)]) for m in (*NETCDF3, *TIFF, HDF5, PNG)):
        raise source.cut_short()
    if area.byte_order(head):
        return area.layers(source, options)
    if head.startswith(NETCDF3) or _is_hdf5(head, source.local):
        return _netcdf_layers(source, options, files)
    if head.startswith(TIFF):
        completeness.check_tiff(source)
    elif head.startswith(PNG):
        completeness.check_png(source)
    else:
        refuse_unsupported(source)
    from goesreg.io.images import raster

    return files.enter_context(raster.layers(source, options, head.startswith((*TIFF, PNG))))


def _netcdf_layers(source: Source, options: ReadOptions, files: ExitStack) -> list[Layer]:
    from goesreg.io.images.cf import abi, netcdf, netcdf3, noaa_class
    from goesreg.io.images.cf import reader as cf_reader

    classic = source.head.startswith(NETCDF3)
    dataset = files.enter_context(
        netcdf3.open_raw(source, options) if classic else netcdf.open_raw(source.local)
    )
    reader = next((module for module in (abi, noaa_class) if module.matches(dataset)), cf_reader)
    return reader.layers(source.path, dataset, options)
