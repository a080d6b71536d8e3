"""The one table of what is known of each instrument, and the ways to ask it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

TEN_BITS = (0, 1023)
# Wavelengths in µm. Every imager has a band in each of these ranges.
SOLAR_BELOW = 3.0
FIRE = (3.4, 4.2)
WINDOW, WINDOW_MIDDLE = (10.2, 11.6), 11.0
SAME_BAND = 0.04  # by this share, sources differ on one band's wavelength


@dataclass(frozen=True)
class Instrument:
    name: str
    satellites: Mapping[str, int | None]  # each with its AREA sensor number
    bands: Mapping[int, float]  # the nominal wavelength of each, in µm
    count_range: tuple[int, int] | None = None  # None where each file states its own
    sample_urad: tuple[float, float] | None = None  # (y, x) of an infrared sample
    resolution_urad: tuple[float, float] | None = None  # (y, x) that headers count resolution in
    space_counts: float | None = None  # space lies within this of zero radiance, if it is not fill
    timed_to_the_minute: bool = False  # files state their time so, and their names to the second

    @property
    def reference_band(self) -> int | None:
        index = window_among(list(self.bands.values()))
        return None if index is None else list(self.bands)[index]

    def pixel_urad(self, lines: float | None, elements: float | None) -> tuple[float, float] | None:
        """Return the (y, x) in µrad of a pixel whose resolution a header states."""
        unit = self.resolution_urad
        return (lines * unit[0], elements * unit[1]) if unit and lines and elements else None

    @property
    def fire_bands(self) -> list[int]:
        return [band for band, microns in self.bands.items() if sees_fires(microns)]


def _numbered(*microns: float) -> dict[int, float]:
    return dict(enumerate(microns, start=1))


def _imager(sensors: Mapping[str, int], vapour: float) -> Instrument:
    bands = _numbered(0.65, 3.9, vapour, 10.7, 12.0, 13.3)
    return Instrument("Imager", sensors, bands, TEN_BITS, (112.0, 64.0), (28.0, 16.0), 8, True)


EARLY_IMAGER = _imager({"GOES-8": 70, "GOES-9": 72, "GOES-10": 74, "GOES-11": 76}, vapour=6.8)
IMAGER = _imager({"GOES-12": 78, "GOES-13": 180, "GOES-14": 182, "GOES-15": 184}, vapour=6.5)
ABI = Instrument(
    "ABI",
    {"GOES-16": 186, "GOES-17": 188, "GOES-18": None, "GOES-19": None},
    _numbered(
        0.47, 0.64, 0.86, 1.37, 1.6, 2.2, 3.9, 6.2, 6.9, 7.3, 8.4, 9.6, 10.3, 11.2, 12.3, 13.3
    ),
    sample_urad=(56.0, 56.0),
)
INSTRUMENTS = (
    Instrument("VISSR", {f"GOES-{n}": 18 + 2 * n for n in range(4, 8)}, {}),
    Instrument("VISSR infrared", {f"GOES-{n}": 19 + 2 * n for n in range(4, 8)}, {}),
    *(EARLY_IMAGER, IMAGER, ABI),
)
UNKNOWN = Instrument("unknown", {}, {})


def instrument_of(satellite: str | None) -> Instrument:
    """Return a satellite's imager, or UNKNOWN."""
    return next((each for each in INSTRUMENTS if satellite in each.satellites), UNKNOWN)


def satellite_of_sensor(number: int) -> str | None:
    """Name the satellite of an AREA file's sensor number."""
    pairs = (pair for each in INSTRUMENTS for pair in each.satellites.items())
    return next((name for name, sensor in pairs if sensor == number), None)


def wavelength_of(satellite: str | None, band: int | None) -> float | None:
    """Return a band's nominal wavelength in µm."""
    return None if band is None else instrument_of(satellite).bands.get(band)


def band_at(satellite: str | None, microns: float | None) -> int | None:
    """Return the number of the band whose wavelength is within 4% of `microns`, if there is one."""
    bands = instrument_of(satellite).bands
    if not microns or not bands:
        return None
    nearest = min(bands, key=lambda band: abs(bands[band] - microns))
    return nearest if abs(bands[nearest] - microns) <= SAME_BAND * microns else None


def is_solar(microns: float | None) -> bool:
    """Tell whether a wavelength in µm is known to be one of reflected sunlight."""
    return microns is not None and microns < SOLAR_BELOW


def sees_fires(microns: float) -> bool:
    """Tell whether fires stand out at a wavelength in µm."""
    return FIRE[0] < microns < FIRE[1]


def window_among(wavelengths: Sequence[float | None]) -> int | None:
    """Return the place of the one wavelength, in µm, that serves best as a reference."""
    away = [abs(w - WINDOW_MIDDLE) if w and WINDOW[0] < w < WINDOW[1] else 99 for w in wavelengths]
    best = min(away, default=99)
    return away.index(best) if best < 99 and away.count(best) == 1 else None


def satellite_name(text: str) -> str:
    """Spell a GOES satellite one way, and leave any other name as it is.

    >>> [satellite_name(name) for name in ("G-15 IMG", "goes08", "G17", "13", " Himawari-9 ")]
    ['GOES-15', 'GOES-8', 'GOES-17', 'GOES-13', 'Himawari-9']
    """
    match = re.fullmatch(r"(?:g|goes)?\W?_?(\d{1,2})(?:\s+im(?:g|ager))?", text.strip(), re.I)
    return f"GOES-{int(match[1])}" if match else text.strip()


def band_in(text: str) -> int | None:
    """Find a band's number in a description or a name.

    >>> [band_in(text) for text in ("band 4", "C07", "scene_ch2", "Band_06", "abc12", "b 10.7")]
    [4, 7, 2, 6, None, None]
    """
    match = re.search(r"(?i)(?<![a-z])(?:band|channel|ch|[bc])[ _-]?(\d{1,2})(?!\.?\d)", text)
    return int(match[1]) if match else None


def typed_band(text: str) -> int | None:
    """Read a band as people type it: `2`, `2.0`, `Ch. 2` or `band_02`."""
    match = re.fullmatch(r"(?i)(?:(?:band|channel|ch|[bc])[ _.-]*|\+)?(\d+)([.,]0*)?", text.strip())
    return int(match[1]) if match else band_in(text)
