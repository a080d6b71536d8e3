"""Zarr stores, which xarray reads and writes. Their variables mean what they mean in NetCDF."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.io.disk.source import Source, is_store, open_source
from goesreg.io.images.base import Format, Layer, Written
from goesreg.io.images.cf import copies, datasets, layouts
from goesreg.io.images.cf.model import Contents
from goesreg.io.options import ReadOptions, WriteOptions

COPIED_FORMATS = ("zarr", "netcdf", "abi", "class")


@contextmanager
def _open(source: Source, options: ReadOptions) -> Iterator[Contents]:
    with datasets.open_groups(source.local) as groups:
        yield datasets.contents_of(groups)


def _layers(source: Source, contents: Contents, options: ReadOptions) -> list[Layer]:
    found = layouts.layers(source, contents, options)
    return [Layer(replace(header, format="zarr"), load) for header, load in found]


@contextmanager
def open_original(path: Path) -> Iterator[Source]:
    """Yield a store, or a NetCDF file that is decompressed if it needs to be."""
    if is_store(path):
        yield Source(path, path.absolute())
    else:
        with open_source(path) as source:
            yield source


def _write(path: Path, channels: list[Channel], options: WriteOptions) -> Written:
    """Copy the channels' file or store, with the corrected ones changed."""
    first = channels[0]
    if first.format not in COPIED_FORMATS:
        raise UsageError(
            first.path, "--format zarr needs NetCDF or Zarr input; use --format netcdf"
        )
    copies.check_options(first.path, options, fill=False)
    with open_original(first.path) as source:
        copies.write_scene(source, path, channels, "zarr")
    return Written()


FORMAT = Format(
    "zarr",
    lambda source, options: is_store(source.path),
    _open,
    _layers,
    extensions=(".zarr",),
    write=_write,
    default_output="zarr",
    native_output="zarr",
    single_file=False,
    named_channels=True,
    edits_copy=True,
)
