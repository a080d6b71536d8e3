"""What every reader gives: each channel's header at once, and its pixels when asked."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from goesreg.channel import Channel, Header
from goesreg.formats.options import ReadOptions
from goesreg.instruments import wavelength_of


class Layer(NamedTuple):
    header: Header
    load: Callable[[Header], Channel]  # given the completed header, while the file is open


def completed(headers: list[Header], options: ReadOptions) -> list[Header]:
    """Add what the user says and the table of instruments knows, where the file is silent."""
    done = []
    for header in _numbered(headers, options.bands):
        satellite = header.satellite or options.satellite
        nominal = None if header.band_is_position else wavelength_of(satellite, header.band)
        microns, time = header.wavelength_um or nominal, header.time or options.time
        named = replace(header, satellite=satellite, sector=header.sector or options.sector)
        done.append(replace(named, wavelength_um=microns, time=time))
    return done


def _numbered(headers: list[Header], bands: tuple[int, ...]) -> list[Header]:
    """Give bands that the file leaves unnamed the user's numbers, or else their positions."""
    given = bands if len(bands) == len(headers) else None
    named = {header.band for header in headers} - {None}
    if len(named) == len(headers) or (given is None and len(headers) == 1):
        return headers
    return [
        replace(header, band=given[n] if given else n + 1, band_is_position=given is None)
        for n, header in enumerate(headers)
    ]
