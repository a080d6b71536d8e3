# TRANSITIONAL: declarations for the modules that do not yet have their own.
# mypy: ignore-errors
# ruff: noqa
from contextlib import suppress
from dataclasses import replace
from importlib import import_module

from goesreg.io.images.base import Format

NETCDF3 = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5 = b"\x89HDF\r\n\x1a\n"
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def m(name):
    return import_module("goesreg.io.images." + name)


def is_netcdf(source, _):
    head, path = source.head, source.local
    if head.startswith(NETCDF3) or any(head.startswith(HDF5, n) for n in (0, 512, 1024, 2048)):
        return True
    with suppress(OSError), path.open("rb") as stream:
        for power in range(12, path.stat().st_size.bit_length()):
            stream.seek(2**power)
            if stream.read(len(HDF5)) == HDF5:
                return True
    return False


def open_netcdf(s, o):
    return (
        m("cf.netcdf3").open_raw(s, o)
        if s.head.startswith(NETCDF3)
        else m("cf.netcdf").open_raw(s.local)
    )


def write(p, c, o):
    return m("satpy.writer" if c[0].format == "satpy" else "cf.writer").write(p, c, o)


def variant(name, module, **more):
    return replace(
        NETCDF,
        name=name,
        write=None,
        named_channels=False,
        accepts=lambda d: m(module).matches(d),
        layers=lambda s, d, o: m(module).layers(s.path, d, o),
        write_native=lambda s, p, c, o: m(module).write_native(s.local, p, c),
        **more,
    )


NETCDF = Format(
    "netcdf",
    is_netcdf,
    open_netcdf,
    lambda s, d, o: m("cf.reader").layers(s.path, d, o),
    signatures=(*NETCDF3, HDF5),
    extensions=(".nc", ".nc4", ".cdf", ".netcdf"),
    write=write,
    write_native=lambda s, p, c, o: (
        m("cf.reader").write_native(s.local, p, c) if c[0].variable else write(p, c, o)
    ),
    default_output="netcdf",
    named_channels=True,
    edits_copy=True,
)
ABI = variant("abi", "cf.abi")
CLASS = variant("class", "cf.noaa_class", edits_copy=False)
SATPY = Format(
    "satpy",
    lambda s, o: o.reader is not None,
    lambda s, o: m("satpy.reader").layers(s.path, o),
    lambda s, d, o: d,
    default_output="netcdf",
    output_stem=lambda p, o: m("satpy.reader").output_stem(p, o),
    single_file=False,
    named_channels=True,
)
