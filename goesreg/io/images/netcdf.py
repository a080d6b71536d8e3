"""NetCDF and HDF5 files. The package `cf` interprets their variables."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from goesreg.channel import Channel
from goesreg.io.disk.source import Source
from goesreg.io.images.base import Format, Written
from goesreg.io.images.cf import copies, layouts, writer
from goesreg.io.images.cf.netcdf_io import CLASSIC, HDF5, PlainHdf5Error, open_contents
from goesreg.io.options import ReadOptions, WriteOptions


def _recognises(source: Source, options: ReadOptions) -> bool:
    """Find the signature. HDF5's may follow a user block of 512 bytes times a power of two."""
    head = source.head
    if head.startswith(CLASSIC) or any(head.startswith(HDF5, n) for n in (0, 512, 1024, 2048)):
        return True
    if source.size > len(head):
        with suppress(OSError), source.local.open("rb") as stream:
            for power in range(12, source.size.bit_length()):
                stream.seek(2**power)
                if stream.read(len(HDF5)) == HDF5:
                    return True
    return False


def _write_native(
    original: Source, path: Path, channels: list[Channel], options: WriteOptions
) -> Written:
    if channels[0].format == "netcdf" and not channels[0].variable:  # an output of goesreg
        return writer.write(path, channels, options)
    try:
        copies.write_scene(original, path, channels, "native")
    except PlainHdf5Error:
        if options.format == "native":
            raise
        writer.write(path, channels, options)
        return Written(
            notes=("plain HDF5 cannot be edited, so the output holds only its channels",)
        )
    return Written(notes=options.unused_creation())


FORMAT = Format(
    "netcdf",
    _recognises,
    open_contents,
    layouts.layers,
    signatures=(*CLASSIC, HDF5),
    extensions=(".nc", ".nc4", ".cdf", ".netcdf"),
    write=writer.write,
    write_native=_write_native,
    default_output="netcdf",
    named_channels=True,
    edits_copy=True,
)
# FORMAT opens files in NOAA's layouts too. Their channels then name one of these as their format.
CLASS = replace(FORMAT, name="class", write=None, named_channels=False, edits_copy=False)
ABI = replace(
    FORMAT,
    name="abi",
    write=None,
    named_channels=False,
    conversion_note="the output has NOAA's file name but the CF layout, so Satpy's ABI readers "
    "cannot open it; use -f native to keep NOAA's layout",
)
