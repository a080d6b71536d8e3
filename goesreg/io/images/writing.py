"""Choose an output's name and format, and hand it to that format's writer."""

import gzip
import re
import shutil
import sys
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

from goesreg.channel import Channel
from goesreg.errors import FileError, UsageError
from goesreg.io.disk.atomic import atomic_write
from goesreg.io.disk.os_errors import write_error
from goesreg.io.disk.sidecars import other_owner, sidecars_of, stale_beside, unpacked_name
from goesreg.io.disk.source import LIBRARIES, open_source
from goesreg.io.images.reading import is_netcdf
from goesreg.io.options import ReadOptions, WriteOptions

EXTENSIONS = {"gtiff": (".tif", ".tiff", ".gtiff"), "netcdf": (".nc", ".nc4", ".cdf", ".netcdf")}
_WRITERS = {"gtiff": "geotiff", "netcdf": "cf.writer"}
_NATIVE_WRITERS = {"class": "cf.noaa_class", "abi": "cf.abi", "area": "area", "netcdf": "cf.reader"}
_NOT_NATIVE = "what Satpy reads cannot be written back; use --format netcdf or gtiff"


def stem_of(path: Path) -> str:
    """Drop the extension, and a `.gz` after it, but not the last part of a dotted name.

    >>> [stem_of(Path(name)) for name in ("a.BAND_02.NC.gz", "goes08.1998.260.BAND_03")]
    ['a.BAND_02', 'goes08.1998.260.BAND_03']
    """
    name = unpacked_name(path).name
    return re.sub(r"(?i)(?<=.)\.([a-z]{2,6}|[a-z]{1,4}\d)$", "", name)


def format_for_folder(source: Path, asked: str | None, read: ReadOptions) -> str:
    """Return the format asked for, else NetCDF for NetCDF and for Satpy's scenes, else GeoTIFF."""
    through_satpy = read.reader is not None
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
    from goesreg.io.images.satpy.reader import output_stem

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
    if native and (first.format == "gtiff" or (first.format == "netcdf" and not first.variable)):
        output_format = first.format  # these writers keep all that such a file holds
    elif native and first.format not in _NATIVE_WRITERS:
        raise FileError(first.path, f"{first.format} cannot be written back; use --format gtiff")
    with ExitStack() as later:  # the sidecars are written first, and appear just after the file
        with atomic_write(path, options.overwrite) as temporary, LIBRARIES:
            beside = _sidecars(path, _written(temporary, channels, output_format, options))
            for sidecar, content in beside.items():
                later.enter_context(atomic_write(sidecar)).write_bytes(content)
            if path.suffix.lower() == ".gz":
                _pack(temporary)
        inputs = [channel.path for channel in channels]
        _remove_stale(path, options.overwrite and output_format == "gtiff", inputs)


def _written(
    path: Path, channels: list[Channel], output_format: str, options: WriteOptions
) -> dict[str, bytes]:
    """Call the format's writer, and return the sidecars that it wants beside the file."""
    first = channels[0]
    if output_format == "native":
        writer = import_module(f"goesreg.io.images.{_NATIVE_WRITERS[first.format]}")
        with open_source(first.path, sys.maxsize) as source:
            writer.write_native(source.local, path, channels)
        return {}
    writers = _WRITERS | ({"netcdf": "satpy.writer"} if first.format == "satpy" else {})
    writer = import_module(f"goesreg.io.images.{writers[output_format]}")
    return writer.write(path, channels, options) or {}


def _sidecars(path: Path, by_ending: dict[str, bytes]) -> dict[Path, bytes]:
    """Name the sidecars of a GeoTIFF, and refuse to write over those of another file."""
    plain, named = unpacked_name(path), {}
    for ending, content in by_ending.items():
        whole = ending.startswith(".tif.")
        sidecar = plain.with_name(plain.name + ending[4:] if whole else plain.stem + ending)
        if sidecar.exists() and (owner := other_owner(sidecar, path)):
            raise FileError(sidecar, f"is part of {owner.name}; choose another output")
        named[sidecar] = content
    return named


def _remove_stale(path: Path, with_shared: bool, inputs: list[Path]) -> None:
    """Remove the sidecars of the file that was there before, which describe other pixels."""
    for sidecar in stale_beside(path, with_shared):
        try:
            if not any(sidecar.resolve() == each.resolve() for each in _with_sidecars(inputs)):
                sidecar.unlink(missing_ok=True)
        except OSError as error:
            raise write_error(sidecar, error) from None


def _with_sidecars(paths: list[Path]) -> list[Path]:
    return [file for path in set(paths) for file in (path, *sidecars_of(path))]


def _pack(path: Path) -> None:
    with (
        atomic_write(path) as packed,
        packed.open("wb") as out,
        gzip.GzipFile("", "wb", 4, out, mtime=0) as stream,
        path.open("rb") as plain,
    ):
        shutil.copyfileobj(plain, stream)
