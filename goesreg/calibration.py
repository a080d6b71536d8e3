"""From counts to radiance and brightness temperature."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.gvar_constants import DETECTORS, SCALING
from goesreg.instruments import TEN_BITS, built_as

C1, C2 = 1.191066e-5, 1.438833  # NOAA's radiation constants, for mW/(m2 sr cm-1) and kelvin
INFRARED_FK2 = 500  # kelvin; that of any wavelength under 28 µm is higher
GVAR_COUNT_SCALE = 32  # GVAR files store ten bits in the top of a 16-bit word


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
        ratio = self.fk1 / np.where(radiance > 0, radiance, np.nan)
        # log is six times as fast as log1p, and as exact where the ratio is large.
        logarithm = np.log(ratio + 1) if self.fk2 > INFRARED_FK2 else np.log1p(ratio)
        return (self.fk2 / logarithm - self.bc1) / self.bc2

    def counts_of_radiance(self, radiance: Array) -> Array:
        return (radiance - self.bias) / self.gain

    def counts_of_temperature(self, kelvin: Array) -> Array:
        return self.counts_of_radiance(
            self.fk1 / np.expm1(self.fk2 / (self.bc1 + self.bc2 * kelvin))
        )

    def scaled(self, gain: float = 1.0, bias: float = 0.0) -> "Calibration":
        """Return the same Planck constants, for counts of another gain and bias."""
        return replace(self, gain=gain, bias=bias)


def planck_at(microns: float) -> Calibration:
    """Return Planck's law at one wavelength in µm, with a gain of 1 and no bias."""
    wavenumber = 1e4 / microns
    return Calibration(1.0, 0.0, C1 * wavenumber**3, C2 * wavenumber, 0.0, 1.0)


def imager_calibration(satellite: str | None, band: int | None) -> Calibration | None:
    """Return an Imager channel's calibration, averaged over detectors, which files do not name."""
    detectors = DETECTORS.get((built_as(satellite) or "", band or 0))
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
