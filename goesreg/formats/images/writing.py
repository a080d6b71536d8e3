"""Choose an output's name and format, and hand it to that format's writer."""

import gzip
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path

from goesreg.channel import Channel
from goesreg.errors import FileError, UsageError
from goesreg.formats.disk.atomic import replacing
from goesreg.formats.disk.source import LIBRARIES, opened
from goesreg.formats.images.reading import is_netcdf
from goesreg.formats.options import ReadOptions, WriteOptions

EXTENSIONS = {"gtiff": (".tif", ".tiff", ".gtiff"), "netcdf": (".nc", ".nc4", ".cdf", ".netcdf")}
_WRITERS = {"gtiff": "geotiff", "netcdf": "cf_writer"}
_NATIVE_WRITERS = {"class": "noaa_class", "abi": "abi", "area": "area", "netcdf": "cf_reader"}
_NOT_NATIVE = "what Satpy reads cannot be written back; use --format netcdf or gtiff"


def stem_of(path: Path) -> str:
    """Drop the extension, and a `.gz` after it, but not the last part of a dotted name.

    >>> [stem_of(Path(name)) for name in ("a.BAND_02.NC.gz", "goes08.1998.260.BAND_03")]
    ['a.BAND_02', 'goes08.1998.260.BAND_03']
    """
    name = re.sub(r"(?i)(?<=.)\.gz$", "", path.name)
    return re.sub(r"(?i)(?<=.)\.([a-z]{2,6}|[a-z]{1,4}\d)$", "", name)


def format_for_folder(source: Path, asked: str | None, read: ReadOptions | None = None) -> str:
    """Return the format asked for, else NetCDF for NetCDF and for Satpy's scenes, else GeoTIFF."""
    through_satpy = read is not None and read.reader is not None
    if through_satpy and asked == "native":
        raise UsageError(source, _NOT_NATIVE)
    return asked or ("netcdf" if through_satpy or is_netcdf(source) else "gtiff")


def name_in_folder(path: Path, output_format: str) -> str:
    return path.name if output_format == "native" else stem_of(path) + EXTENSIONS[output_format][0]


def output_name(source: Path, read: ReadOptions, asked: str | None) -> str:
    """Name an input's output in a folder, in the format asked for or the usual one."""
    output_format = format_for_folder(source, asked, read)
    if read.reader is None:
        return name_in_folder(source, output_format)
    from goesreg.formats.images.satpy_files import output_stem

    return output_stem(source, read) + EXTENSIONS[output_format][0]


def format_for_file(source: Path, output: Path, asked: str | None) -> str:
    suffix = output.suffix.lower()
    implied = next((name for name, known in EXTENSIONS.items() if suffix in known), None)
    chosen = asked or implied or ("native" if suffix == source.suffix.lower() else None)
    if chosen is None:
        raise UsageError(output, "its extension names no format; use .tif or .nc, or give --format")
    return chosen


def write_channels(
    path: Path, channels: list[Channel], output_format: str, options: WriteOptions
) -> None:
    """Write the channels of one file."""
    first = channels[0]
    variables = {channel.variable for channel in channels if channel.format in ("netcdf", "abi")}
    if len(variables) > 1 and (output_format, options.format, options.values) == (
        "netcdf",
        None,
        "counts",
    ):
        output_format = "native"  # a file of several variables comes back as itself
    native = output_format == "native"
    writers = _WRITERS | ({"netcdf": "satpy_netcdf"} if first.format == "satpy" else {})
    if native and (first.format == "gtiff" or (first.format == "netcdf" and not first.variable)):
        output_format = first.format  # these writers keep all that such a file holds
    elif native and first.format not in _NATIVE_WRITERS:
        raise FileError(first.path, f"{first.format} cannot be written back; use --format gtiff")
    with replacing(path, options.overwrite) as temporary, LIBRARIES:
        if output_format == "native":
            writer = import_module(f"goesreg.formats.images.{_NATIVE_WRITERS[first.format]}")
            with opened(first.path, sys.maxsize) as source:
                writer.write_native(source.local, temporary, channels)
        else:
            import_module(f"goesreg.formats.images.{writers[output_format]}").write(
                temporary, channels, options
            )
        if path.suffix.lower() == ".gz":
            _pack(temporary)


def _pack(path: Path) -> None:
    with (
        replacing(path) as packed,
        packed.open("wb") as out,
        gzip.GzipFile("", "wb", 4, out, mtime=0) as stream,
        path.open("rb") as plain,
    ):
        shutil.copyfileobj(plain, stream)
