"""The list of file formats. To add one, declare a `Format` in its module and list it here."""

import re
from pathlib import Path

from goesreg.io.disk.source import Source, first_bytes
from goesreg.io.images import area, netcdf, zarr
from goesreg.io.images.base import Format
from goesreg.io.images.names import Identity, extension_of, identity_in, station_identity
from goesreg.io.images.raster import geotiff, picture
from goesreg.io.images.raster import reader as raster
from goesreg.io.images.satpy import reader as satpy
from goesreg.io.options import ReadOptions

# The first that recognises a file reads it. The last recognises anything.
FORMATS: tuple[Format, ...] = (
    satpy.FORMAT,
    zarr.FORMAT,
    area.FORMAT,
    geotiff.FORMAT,
    picture.PNG,
    picture.JPEG,
    picture.GIF,
    netcdf.FORMAT,
    netcdf.ABI,
    netcdf.CLASS,
    raster.FORMAT,
)


def format_named(name: str) -> Format:
    """Return the format of a header or a channel. Any other name is that of a GDAL driver."""
    return next((each for each in FORMATS if each.name == name), FORMATS[-1])


def format_of(source: Source, options: ReadOptions) -> Format:
    """Return the format that reads a source."""
    return next(each for each in FORMATS if each.recognises(source, options))


def guess_format(path: Path, options: ReadOptions, peek: bool = True) -> Format:
    """Return a file's format from its name, the options and, with `peek`, its first bytes."""
    head = first_bytes(path) if peek and options.reader is None else b""
    return format_of(Source(path, path.absolute(), head), options)


def has_image_extension(path: Path) -> bool:
    """Tell whether a name has no extension, or that of a format for measurements."""
    extension = extension_of(path)
    return not extension or any(extension in f.extensions for f in FORMATS if not f.is_picture)


def identity_of(path: Path, pattern: re.Pattern[str] | None = None) -> Identity | None:
    """Tell from its name and folder which image a file holds, without opening it.

    The user's pattern comes first. Known names match only with an image's extension, which
    excludes sidecars. Raises FileError for a date that does not exist.
    """
    if pattern is not None and pattern.search(path.name):
        return identity_in(path.name, pattern)
    if has_image_extension(path):
        return identity_in(path.name) or station_identity(path)
    known = any(extension_of(path) in each.extensions for each in FORMATS)
    return station_identity(path) if known else None
