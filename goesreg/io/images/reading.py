"""Read the channels of a file, in whichever format of the registry it has."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path

from goesreg.channel import Channel, Header
from goesreg.defaults import MAX_PIXELS
from goesreg.errors import FileError, GoesregError
from goesreg.instruments import satellite_name
from goesreg.io.disk.os_errors import failed_read, is_library_failure
from goesreg.io.disk.source import LIBRARIES, Source, open_source
from goesreg.io.images import registry
from goesreg.io.images.base import Format, Layer
from goesreg.io.images.headers import complete_layers
from goesreg.io.options import ReadOptions
from goesreg.times import in_utc

BYTES_PER_PIXEL = 16  # the most that any format needs: CLASS has three float32 arrays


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
    """Read one channel from a file.

    The format is recognised by content: NOAA CLASS, ABI or CF NetCDF, McIDAS AREA, GeoTIFF, PNG,
    JPEG, or any other raster that GDAL reads. The file may be compressed with gzip or bzip2.

    Parameters
    ----------
    path : str or path-like
        A local file.
    band : int, optional
        The band to read from a file that has several, or the band of an image that states none.
    variable : str, optional
        The NetCDF variable to read, or a raster's layer by name, colour or number.
    satellite : str, optional
        The satellite, such as ``"GOES-13"``, if the file does not state it.
    time : datetime, optional
        The start of the scan, if the file does not state it. Without a time zone it is UTC.
    nodata : float, optional
        A stored value that marks missing pixels, in addition to the file's own.
    count_scale : int, optional
        The stored value of one count, such as 32 for GVAR. By default it is detected.
    max_pixels : int, optional
        A file whose header claims more pixels is refused before they are read.

    Returns
    -------
    Channel
        The counts, their validity and what is known of the image. Its `notes` name any argument
        that the file contradicts.

    Raises
    ------
    GoesregError
        If the file is missing, damaged, too large or not an image, or if `band` and `variable`
        do not select exactly one channel.

    Examples
    --------
    >>> channel = read("sample_data/band_04.tif")
    >>> channel.satellite, channel.band, channel.wavelength_um
    ('GOES-13', 4, 10.7)
    """
    options = ReadOptions(
        variables=() if variable is None else (str(variable),),
        nodata=nodata,
        count_scale=count_scale,
        satellite=satellite and satellite_name(satellite),
        time=time and in_utc(time),
        max_pixels=max_pixels,
    )
    with _open(Path(path), options) as (kind, found):
        options = replace(options, bands=(band,) if band is not None and len(found) == 1 else ())
        layers = complete_layers(found, options, kind)
        chosen = [layer for layer in layers if layer.header.name == variable] or layers
        if band is not None and len(found) > 1:
            chosen = [layer for layer in chosen if layer.header.band == band]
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
    with open_layers(path, options) as layers:
        return [load(header) for header, load in layers]


def read_headers(path: Path, options: ReadOptions) -> list[Header]:
    """List the channels of a file, without reading their pixels."""
    with open_layers(path, options) as layers:
        return [layer.header for layer in layers]


@contextmanager
def open_layers(path: Path, options: ReadOptions) -> Iterator[list[Layer]]:
    """Open a file and yield its channels, which can be loaded until the context ends."""
    with _open(path, options) as (kind, found):
        yield complete_layers(found, options, kind)


@contextmanager
def _open(path: Path, options: ReadOptions) -> Iterator[tuple[Format, list[Layer]]]:
    with ExitStack() as files:
        source = Source(path, path.absolute())
        if registry.guess_format(path, options, peek=False).single_file:
            limit = options.max_pixels * BYTES_PER_PIXEL + 2**20
            source = files.enter_context(open_source(path, limit))
            signatures = (each for kind in registry.FORMATS for each in kind.signatures)
            if source.size < 8 and any(s.startswith(source.head[: len(s)]) for s in signatures):
                raise source.truncation_error()
        files.enter_context(LIBRARIES)
        with _file_failures(source):
            kind = registry.format_of(source, options)
            found = kind.layers(source, files.enter_context(kind.open(source, options)), options)
        kind = registry.format_named(found[0].header.format)  # which may be a layout, such as ABI
        yield kind, [Layer(header, _file_failures(source)(load)) for header, load in found]


@contextmanager
def _file_failures(source: Source) -> Iterator[None]:
    """Report a library's failure as a problem of the file, and let a bug of ours propagate."""
    try:
        yield
    except Exception as error:
        if isinstance(error, GoesregError) or not is_library_failure(error):
            raise
        files = [source.local] if source.local.is_file() else []
        raise failed_read(source.path, error, *files) from None
