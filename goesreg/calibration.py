"""From counts to radiance and brightness temperature, and what the bands are."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.gvar_constants import DETECTORS, SCALING

C1, C2 = 1.191066e-5, 1.438833  # NOAA's radiation constants, for mW/(m2 sr cm-1) and kelvin
TEN_BITS = (0, 1023)
GVAR_COUNT_SCALE = 32  # GVAR files store ten bits in the top of a 16-bit word
FIRST_ABI = 16

_IMAGER_MICRONS = {1: 0.65, 2: 3.9, 3: 6.5, 4: 10.7, 5: 12.0, 6: 13.3}
_ABI_MICRONS = (
    0.47,
    0.64,
    0.86,
    1.37,
    1.6,
    2.2,
    3.9,
    6.2,
    6.9,
    7.3,
    8.4,
    9.6,
    10.3,
    11.2,
    12.3,
    13.3,
)


@dataclass(frozen=True)
class Calibration:
    """`R = gain * count + bias`, and `T = (fk2 / ln(fk1 / R + 1) - bc1) / bc2`."""

    gain: float
    bias: float
    fk1: float
    fk2: float
    bc1: float
    bc2: float

    def radiance(self, counts: Array) -> Array:
        return counts * self.gain + self.bias

    def temperature(self, radiance: Array) -> Array:
        """Return kelvin, or NaN where the radiance is not positive."""
        positive = np.where(radiance > 0, radiance, np.nan)
        return (self.fk2 / np.log1p(self.fk1 / positive) - self.bc1) / self.bc2

    def counts_of_radiance(self, radiance: Array) -> Array:
        return (radiance - self.bias) / self.gain

    def counts_of_temperature(self, kelvin: Array) -> Array:
        return self.counts_of_radiance(
            self.fk1 / np.expm1(self.fk2 / (self.bc1 + self.bc2 * kelvin))
        )


def satellite_name(text: str) -> str:
    """Spell a GOES satellite one way, and leave any other name as it is.

    >>> [satellite_name(name) for name in ("G-15 IMG", "goes08", "G17", "13", " Himawari-9 ")]
    ['GOES-15', 'GOES-8', 'GOES-17', 'GOES-13', 'Himawari-9']
    """
    match = re.fullmatch(r"(?:g|goes)?\W?_?(\d{1,2})(?:\s+im(?:g|ager))?", text.strip(), re.I)
    return f"GOES-{int(match[1])}" if match else text.strip()


def goes_number(satellite: str | None) -> int | None:
    match = re.fullmatch(r"GOES-(\d+)", satellite or "")
    return int(match[1]) if match else None


def is_imager(satellite: str | None) -> bool:
    """Tell whether the satellite carried the GVAR Imager."""
    return 8 <= (goes_number(satellite) or 0) < FIRST_ABI


def wavelength_of(satellite: str | None, band: int | None) -> float | None:
    """Return a band's nominal wavelength in µm."""
    number = goes_number(satellite)
    if number is None or band is None or number < 8:
        return None
    if number >= FIRST_ABI:
        return _ABI_MICRONS[band - 1] if 1 <= band <= len(_ABI_MICRONS) else None
    return 6.8 if band == 3 and number < 12 else _IMAGER_MICRONS.get(band)


def imager_calibration(satellite: str | None, band: int | None) -> Calibration | None:
    """Return an Imager channel's calibration, averaged over detectors, which files do not name."""
    detectors = DETECTORS.get((goes_number(satellite) or 0, band or 0))
    if detectors is None or band is None:
        return None
    wavenumber, a, b = (sum(column) / len(detectors) for column in zip(*detectors, strict=True))
    scale, offset = SCALING[band]
    return Calibration(
        1 / scale, -offset / scale, C1 * wavenumber**3, C2 * wavenumber, -a / b, 1 / b
    )


def default_limits(dtype: np.dtype[Any], values: tuple[float, float]) -> tuple[int, int]:
    """Return ten bits' range for integers whose values fit in it, else their type's range."""
    kind = np.iinfo(dtype)
    if TEN_BITS[0] <= values[0] and values[1] <= TEN_BITS[1]:
        return TEN_BITS[0], min(TEN_BITS[1], kind.max)
    return kind.min, kind.max
