"""What every reader gives: each channel's header at once, and its pixels when asked."""

import re
from dataclasses import replace

from goesreg.channel import Header
from goesreg.instruments import SAME_BAND, band_at, band_in, instrument_of, wavelength_of
from goesreg.io.images.base import Layer as Layer  # TRANSITIONAL
from goesreg.io.images.names import wavelength_in_name
from goesreg.io.options import ReadOptions

_NAMED_FORMATS = ("netcdf", "xarray", "satpy")  # whose channels go by name, not by position


def complete_headers(headers: list[Header], options: ReadOptions) -> list[Header]:
    """Add what the user says and the table of instruments knows, where the file is silent.

    A band's number is that of the wavelength that the file states, else the number that it states,
    else the user's, else one in the channel's name, else its position.
    """
    given = options.bands if len(options.bands) == len(headers) else (None,) * len(headers)
    known = [
        _numbered(replace(header, satellite=header.satellite or options.satellite), band)
        for header, band in zip(headers, given, strict=True)
    ]
    return [
        replace(
            header,
            wavelength_um=header.wavelength_um or _nominal(header),
            time=header.time or options.time,
            sector=header.sector or options.sector,
        )
        for header in _with_positions(known)
    ]


def _nominal(header: Header) -> float | None:
    return None if header.band_is_position else wavelength_of(header.satellite, header.band)


def _numbered(header: Header, given: int | None) -> Header:
    satellite, microns = header.satellite, header.wavelength_um
    if header.band is not None:
        nominal = wavelength_of(satellite, header.band)
        belied = microns and nominal and abs(nominal - microns) > SAME_BAND * microns
        return (
            replace(header, band=band_at(satellite, microns) or header.band) if belied else header
        )
    if (band := band_at(satellite, microns) or given) is not None:
        return replace(header, band=band)
    name = "" if header.plane is not None else (header.variable or "").rpartition("/")[2]
    if named := wavelength_in_name(name, satellite):
        return replace(
            header, band=band_at(satellite, microns or named), wavelength_um=microns or named
        )
    by_gdal = header.format == "netcdf" and re.fullmatch(r"Band\d+", name)
    if by_gdal or (microns and instrument_of(satellite).bands):
        return header
    return replace(header, band=band_in(name))


def _with_positions(headers: list[Header]) -> list[Header]:
    """Number a file's bands by their positions, unless each has a number or a name of its own."""
    by_name = all(h.format in _NAMED_FORMATS and h.variable and h.plane is None for h in headers)
    bands = {header.band for header in headers} - {None}
    if by_name or len(headers) == 1 or len(bands) == len(headers):
        return headers
    if len({h.variable for h in headers if h.plane is not None}) > 1:
        return headers
    return [replace(h, band=n, band_is_position=True) for n, h in enumerate(headers, start=1)]
