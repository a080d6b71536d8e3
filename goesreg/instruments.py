"""The table of instruments, and functions that look satellites and bands up in it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

TEN_BITS = (0, 1023)
# Wavelengths in µm. Every imager has a band in each of these ranges.
SOLAR_BELOW = 3.0
FIRE = (3.4, 4.2)
WINDOW, WINDOW_MIDDLE = (10.2, 11.6), 11.0
SAME_BAND = 0.04  # sources differ this much on one band's wavelength; more would merge neighbours


@dataclass(frozen=True)
class Instrument:
    """What is known of one imager. Code asks this table, and never tests an instrument's name."""

    name: str
    satellites: Mapping[str, tuple[int, ...]]  # each with its AREA sensor numbers
    bands: Mapping[int, float]  # the nominal wavelength of each, in µm
    count_range: tuple[int, int] | None = None  # None where each file states its own
    sample_urad: tuple[float, float] | None = None  # (y, x) of an infrared sample
    resolution_urad: tuple[float, float] | None = None  # (y, x) that headers count resolution in
    space_counts: float | None = None  # space lies within this of zero radiance, if it is not fill
    timed_to_the_minute: bool = False  # files state their time so, and their names to the second
    named: Mapping[str, float] = field(default_factory=dict)  # µm of bands that go by a name
    # Reflective channels are targets too, and without a window channel the lowest is the reference.
    registers_all: bool = False
    packet_shape: tuple[int, int] | None = None  # (rows, columns) that are lost together
    shift_varies: bool = False  # across the swath, so that a constant shift may not fit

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


def _by_number(*microns: float) -> dict[int, float]:
    return dict(enumerate(microns, start=1))


def _imager(sensors: Mapping[str, int], vapour: float) -> Instrument:
    satellites = {name: (number,) for name, number in sensors.items()}
    bands = _by_number(0.65, 3.9, vapour, 10.7, 12.0, 13.3)
    return Instrument("Imager", satellites, bands, TEN_BITS, (112.0, 64.0), (28.0, 16.0), 8, True)


def _by_name(name: str, satellites: Mapping[str, tuple[int, ...]], **named: float) -> Instrument:
    """Make an instrument whose bands have names, and are numbered in that order."""
    return Instrument(name, satellites, _by_number(*named.values()), named=named)


# Sensor numbers are McIDAS's. The wavelengths of SEVIRI, AHI, AMI, AVHRR and VIIRS are Satpy's.
_FIRST_NAMES = {"EWS-G1": "GOES-13", "EWS-G2": "GOES-15", "EWS-G3": "GOES-14"}
_OTHER_SPELLINGS = {
    **{f"MSG{n}": f"Meteosat-{n + 7}" for n in range(1, 5)},
    **{"NPP": "Suomi-NPP", "SNPP": "Suomi-NPP", "JPSS1": "NOAA-20", "JPSS2": "NOAA-21"},
    "GK2A": "GEO-KOMPSAT-2A",
    **{f"METEORMN2{n}": f"Meteor-M2-{n}" for n in range(1, 7)},
}
EARLY_IMAGER = _imager({"GOES-8": 70, "GOES-9": 72, "GOES-10": 74, "GOES-11": 76}, vapour=6.8)
IMAGER = _imager(
    {"GOES-12": 78, "GOES-13": 180, "GOES-14": 182, "GOES-15": 184}
    | {"EWS-G1": 174, "EWS-G2": 176, "EWS-G3": 178},
    vapour=6.5,
)
# It flies beside the Imager. Under a name of its own, its bands are never taken for the Imager's.
SOUNDER = Instrument(
    "Sounder",
    {
        f"{name} Sounder": (numbers[0] + 1,)
        for name, numbers in {**EARLY_IMAGER.satellites, **IMAGER.satellites}.items()
    },
    _by_number(14.7, 14.4, 14.1, 13.6, 13.4, 12.7, 12.0, 11.0, 9.7, 7.4, 7.0, 6.5, 4.6, 4.5, 4.45)
    | {17: 4.0, 19: 0.7},
    count_range=(0, 2**16 - 1),
    sample_urad=(280.0, 280.0),
    resolution_urad=(28.0, 28.0),
    timed_to_the_minute=True,
)
ABI = Instrument(
    "ABI",
    {"GOES-16": (186,), "GOES-17": (188,), "GOES-18": (190,), "GOES-19": (192,)},
    _by_number(
        0.47, 0.64, 0.86, 1.37, 1.6, 2.2, 3.9, 6.2, 6.9, 7.3, 8.4, 9.6, 10.3, 11.2, 12.3, 13.3
    ),
    sample_urad=(56.0, 56.0),
)
_VISSR = Instrument("VISSR", {f"GOES-{n}": (18 + 2 * n, 19 + 2 * n) for n in range(4, 8)}, {})
_SEVIRI = _by_name(
    "SEVIRI",
    {"Meteosat-8": (51,), "Meteosat-9": (52,), "Meteosat-10": (53,), "Meteosat-11": (354,)},
    **{"VIS006": 0.635, "VIS008": 0.81, "IR_016": 1.64, "IR_039": 3.92, "WV_062": 6.25},
    **{"WV_073": 7.35, "IR_087": 8.7, "IR_097": 9.66, "IR_108": 10.8, "IR_120": 12.0},
    **{"IR_134": 13.4, "HRV": 0.7},
)
AHI = Instrument(
    "AHI",
    {"Himawari-8": (86,), "Himawari-9": (287,)},
    _by_number(
        0.47, 0.51, 0.64, 0.86, 1.6, 2.3, 3.9, 6.2, 6.9, 7.3, 8.6, 9.6, 10.4, 11.2, 12.4, 13.3
    ),
)
AMI = _by_name(
    "AMI",
    {"GEO-KOMPSAT-2A": ()},
    **{"VI004": 0.47, "VI005": 0.509, "VI006": 0.639, "VI008": 0.863, "NR013": 1.37},
    **{"NR016": 1.61, "SW038": 3.83, "WV063": 6.21, "WV069": 6.94, "WV073": 7.33, "IR087": 8.59},
    **{"IR096": 9.62, "IR105": 10.35, "IR112": 11.23, "IR123": 12.36, "IR133": 13.29},
)
# McIDAS gives all the instruments of these satellites one sensor number, so it identifies none.
_AVHRR = Instrument(
    "AVHRR",
    dict.fromkeys([*(f"NOAA-{n}" for n in range(6, 20)), *(f"Metop-{c}" for c in "ABC")], ()),
    _by_number(0.63, 0.8625, 3.74, 10.8, 12.0),
)
_VIIRS_M = _by_number(
    *(0.412, 0.445, 0.488, 0.555, 0.672, 0.746, 0.865, 1.24),
    *(1.378, 1.61, 2.25, 3.7, 4.05, 8.55, 10.763, 12.013),
)
_VIIRS_I = _by_number(0.64, 0.865, 1.61, 3.74, 11.45)
_VIIRS = Instrument(
    "VIIRS",
    dict.fromkeys(("Suomi-NPP", "NOAA-20", "NOAA-21"), ()),
    {},  # a number could mean a band of either series
    named={f"M{n:02d}": microns for n, microns in _VIIRS_M.items()}
    | {f"I{n:02d}": microns for n, microns in _VIIRS_I.items()},
)
METEOR = "Meteor-M"  # stands for any satellite of the series, where the files do not say which
MSU_MR = Instrument(
    "MSU-MR",
    dict.fromkeys((METEOR, "Meteor-M1", "Meteor-M2", *(f"Meteor-M2-{n}" for n in range(1, 7))), ()),
    _by_number(0.6, 0.9, 1.7, 3.7, 10.8, 11.9),
    registers_all=True,
    packet_shape=(8, 112),
    shift_varies=True,
)
INSTRUMENTS = (
    *(_VISSR, EARLY_IMAGER, IMAGER, SOUNDER, ABI),
    *(_SEVIRI, AHI, AMI, _AVHRR, _VIIRS, MSU_MR),
)
UNKNOWN = Instrument("unknown", {}, {})


def instrument_of(satellite: str | None) -> Instrument:
    """Return a satellite's imager, or UNKNOWN."""
    return next((each for each in INSTRUMENTS if satellite in each.satellites), UNKNOWN)


def satellite_of_sensor(number: int) -> str | None:
    """Name the satellite of an AREA file's sensor number."""
    pairs = (pair for each in INSTRUMENTS for pair in each.satellites.items())
    return next((name for name, sensors in pairs if number in sensors), None)


def wavelength_of(satellite: str | None, band: int | None) -> float | None:
    """Return a band's nominal wavelength in µm."""
    return None if band is None else instrument_of(satellite).bands.get(band)


def wavelength_named(name: str, satellite: str | None = None) -> float | None:
    """Return the µm of a channel such as `IR_108` or `M15`; of that satellite, if it is known."""
    known = instrument_of(satellite)
    found = (each.named.get(name) for each in (INSTRUMENTS if known is UNKNOWN else (known,)))
    return next(filter(None, found), None)


def original_name(satellite: str | None) -> str | None:
    """Return the name that a satellite had when its instruments were calibrated."""
    return _FIRST_NAMES.get(satellite or "", satellite)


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
    """Spell the satellites of the table one way, and leave any other name as it is.

    >>> [satellite_name(name) for name in ("G-15 IMG", "goes08", "G17", "13", " Himawari-9 ")]
    ['GOES-15', 'GOES-8', 'GOES-17', 'GOES-13', 'Himawari-9']
    >>> [satellite_name(name) for name in ("G-13 SND", "ewsg1 img", "MSG2", "JPSS-1", "FY-4A")]
    ['GOES-13 Sounder', 'EWS-G1', 'Meteosat-9', 'NOAA-20', 'FY-4A']
    """
    parts = re.fullmatch(r"(?is)(.*?)(?:\s+(?:im(?:g|ager)|(sndr?|sounder)))?", text.strip())
    assert parts is not None
    goes = re.fullmatch(r"(?i)(?:g|goes)?\W?_?(\d{1,2})", parts[1])
    name = f"GOES-{int(goes[1])}" if goes else _SPELLINGS.get(_spelling_key(parts[1]))
    return text.strip() if name is None else name + " Sounder" * bool(parts[2])


def _spelling_key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).upper()


_SPELLINGS = _OTHER_SPELLINGS | {
    _spelling_key(n): n for each in INSTRUMENTS for n in each.satellites
}


def band_in(text: str) -> int | None:
    """Find a band's number in a description or a name.

    >>> [band_in(text) for text in ("band 4", "C07", "scene_ch2", "Band_06", "abc12", "b 10.7")]
    [4, 7, 2, 6, None, None]
    """
    match = re.search(r"(?i)(?<![a-z])(?:band|channel|ch|[bc])[ _-]?(\d{1,2})(?!\.?\d)", text)
    return int(match[1]) if match else None


def parse_band(text: str) -> int | None:
    """Read a band as people type it: `2`, `2.0`, `Ch. 2` or `band_02`."""
    match = re.fullmatch(r"(?i)(?:(?:band|channel|ch|[bc])[ _.-]*|\+)?(\d+)([.,]0*)?", text.strip())
    return int(match[1]) if match else band_in(text)
