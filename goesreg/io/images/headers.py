"""Complete a file's headers from the user's options and the instrument table."""

import re
from dataclasses import replace
from datetime import timedelta
from functools import partial

from goesreg.channel import Channel, Header
from goesreg.errors import FileError, ReasonCode
from goesreg.instruments import (
    SAME_BAND,
    band_at,
    band_in,
    instrument_of,
    parse_band,
    wavelength_of,
)
from goesreg.io.images.base import Format, Layer
from goesreg.io.images.names import wavelength_in_name
from goesreg.io.options import ReadOptions
from goesreg.times import format_time

_SAME_TIME = timedelta(minutes=1)  # CLASS files state their time to the minute


def complete_layers(
    found: list[Layer], options: ReadOptions, kind: Format | None = None
) -> list[Layer]:
    """Complete the headers, apply `--variable`, and note the options that the file overrules.

    Data in memory have no format, and their channels are identified by name.
    """
    by_name, numbered = (kind.named_channels, kind.numbered_layers) if kind else (True, False)
    headers = complete_headers([layer.header for layer in found], options, by_name)
    notes = overruled_options(headers, options)
    return [
        Layer(headers[n], partial(load_with_notes, found[n], notes, options.count_scale))
        for n in select_layers(headers, options.variables if numbered else ())
    ]


def load_with_notes(
    layer: Layer, notes: tuple[str, ...], scale: int | None, header: Header
) -> Channel:
    """Load a layer, and add notes on the options that were not used."""
    channel = layer.load(header)
    if scale not in (None, channel.encoding.count_scale, channel.encoding.native_scale):
        notes += (f"--count-scale {scale} is not used, because the file states its own scaling",)
    return replace(channel, notes=(*channel.notes, *notes)) if notes else channel


def complete_headers(
    headers: list[Header], options: ReadOptions, by_name: bool = True
) -> list[Header]:
    """Fill what the file does not state from the options and the table of instruments.

    The band number is the first of: the band of the stated wavelength, the stated number, `--band`,
    a number in the channel's name, and its position. With `by_name`, named channels need none.
    """
    given = options.bands if len(options.bands) == len(headers) else (None,) * len(headers)
    known = [
        _with_band(replace(header, satellite=header.satellite or options.satellite), band, by_name)
        for header, band in zip(headers, given, strict=True)
    ]
    return [
        replace(
            header,
            wavelength_um=header.wavelength_um or _nominal_wavelength(header),
            time=header.time or options.time,
            sector=header.sector or options.sector,
        )
        for header in _with_positions(known, by_name)
    ]


def _nominal_wavelength(header: Header) -> float | None:
    return None if header.band_is_position else wavelength_of(header.satellite, header.band)


def _with_band(header: Header, given: int | None, by_name: bool) -> Header:
    satellite, microns = header.satellite, header.wavelength_um
    if header.band_is_position and given is not None:
        return replace(header, band=given, band_is_position=False)
    if header.band is not None:
        nominal = wavelength_of(satellite, header.band)
        contradicted = microns and nominal and abs(nominal - microns) > SAME_BAND * microns
        corrected = band_at(satellite, microns) if contradicted else None
        return replace(header, band=corrected or header.band)
    if (band := band_at(satellite, microns) or given) is not None:
        return replace(header, band=band)
    name = "" if header.plane is not None else (header.variable or "").rpartition("/")[2]
    if named := wavelength_in_name(name, satellite):
        microns = microns or named
        return replace(header, band=band_at(satellite, microns), wavelength_um=microns)
    by_gdal = by_name and re.fullmatch(r"Band\d+", name)
    if by_gdal or (microns and instrument_of(satellite).bands):
        return header
    return replace(header, band=band_in(name))


def _with_positions(headers: list[Header], by_name: bool) -> list[Header]:
    """Number a file's bands by their positions, unless each has a number or a name of its own."""
    by_name = by_name and all(h.variable and h.plane is None for h in headers)
    bands = {header.band for header in headers} - {None}
    if by_name or len(headers) == 1 or len(bands) == len(headers):
        return headers
    if len({h.variable for h in headers if h.plane is not None}) > 1:
        return headers
    return [replace(h, band=n, band_is_position=True) for n, h in enumerate(headers, start=1)]


def select_layers(headers: list[Header], selectors: tuple[str, ...]) -> list[int]:
    """Return the positions of the layers that `--variable` names by description, colour or band."""
    chosen: set[int] = set()
    for selector in selectors:
        names = [(str(h.variable or "").lower(), h.colour) for h in headers]
        found = {n for n, own in enumerate(names) if selector and selector.lower() in own}
        found = found or {n for n, h in enumerate(headers) if (h.band or 1) == parse_band(selector)}
        if not found:
            held = ", ".join(h.variable or str(h.band or 1) for h in headers)
            cause = f"has no layer that matches --variable {selector}; choose among {held}"
            raise FileError(headers[0].path, cause).with_code(ReasonCode.USAGE)
        chosen |= found
    return sorted(chosen or range(len(headers)))


def overruled_options(headers: list[Header], options: ReadOptions) -> tuple[str, ...]:
    """Return a note for each option that a file's completed headers contradict."""
    first, bands, notes = headers[0], tuple(header.band for header in headers), {}
    if options.satellite not in (None, first.satellite):
        notes["satellite"] = (f"--satellite {options.satellite}", f"is from {first.satellite}")
    if options.bands and options.bands != bands:
        held = ", ".join(str(h.band or h.name) for h in headers)
        notes["bands"] = (f"--band {','.join(map(str, options.bands))}", f"holds band {held}")
    if options.time and first.time and abs(options.time - first.time) >= _SAME_TIME:
        stated = f"has the time {format_time(first.time)}"
        notes["time"] = (f"--time {format_time(options.time)}", stated)
    return tuple(
        f"{flag} is not used, because the file {fact}"
        for field, (flag, fact) in notes.items()
        if field not in options.from_name
    )
