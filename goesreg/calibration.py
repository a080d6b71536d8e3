"""Convert counts to radiance and brightness temperature.

`R = gain * count + bias`, and `T = (fk2 / ln(fk1 / R + 1) - bc1) / bc2`: Planck's law with a
linear band correction, in the form of the ABI's Level 1b files. NOAA gives the Imager's as
`T = a + b * c2 n / ln(1 + c1 n^3 / R)` for the wavenumber n, which converts to this.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.instruments import TEN_BITS, original_name

C1, C2 = 1.191066e-5, 1.438833  # NOAA's radiation constants, for mW/(m2 sr cm-1) and kelvin
INFRARED_FK2 = 500  # kelvin; that of any wavelength under 28 µm is higher
GVAR_COUNT_SCALE = 32  # GVAR files store ten bits in the top of a 16-bit word

# NOAA's infrared calibration constants for the Imagers of GOES-8 to 15 (public domain).
# Channel: counts per unit of radiance, and the count of zero radiance.
SCALING = {
    2: (227.3889, 68.2167),
    3: (38.8383, 29.1287),
    4: (5.2285, 15.6854),
    5: (5.0273, 15.3332),
    6: (5.5297, 16.5892),
}

# (Satellite, channel): each detector's wavenumber, a and b.
DETECTORS = {
    ("GOES-8", 2): [(2556.71, -0.578526, 1.001512), (2558.62, -0.581853, 1.001532)],
    ("GOES-8", 3): [(1481.91, -0.593903, 1.001418)],
    ("GOES-8", 4): [(934.3, -0.322585, 1.001271), (935.38, -0.351889, 1.001293)],
    ("GOES-8", 5): [(837.06, -0.422571, 1.00117), (837.0, -0.466954, 1.001257)],
    ("GOES-9", 2): [(2555.18, -0.579908, 1.000942), (2555.18, -0.579908, 1.000942)],
    ("GOES-9", 3): [(1481.82, -0.493016, 1.001076)],
    ("GOES-9", 4): [(934.59, -0.384798, 1.001293), (934.28, -0.363703, 1.001272)],
    ("GOES-9", 5): [(834.02, -0.302995, 1.000941), (834.09, -0.306838, 1.000948)],
    ("GOES-10", 2): [(2552.9845, -0.60584483, 1.0011017), (2552.9845, -0.60584483, 1.0011017)],
    ("GOES-10", 3): [(1486.2212, -0.61653805, 1.0014011)],
    ("GOES-10", 4): [(936.1026, -0.27128884, 1.0009674), (935.98981, -0.27064036, 1.0009687)],
    ("GOES-10", 5): [(830.88473, -0.26505411, 1.0009087), (830.89691, -0.26056452, 1.0008962)],
    ("GOES-11", 2): [(2562.07, -0.64479, 1.000775), (2562.07, -0.64479, 1.000775)],
    ("GOES-11", 3): [(1481.53, -0.543401, 1.001495)],
    ("GOES-11", 4): [(931.76, -0.306809, 1.001274), (931.76, -0.306809, 1.001274)],
    ("GOES-11", 5): [(833.67, -0.333216, 1.001), (833.04, -0.31511, 1.000967)],
    ("GOES-12", 2): [(2562.45, -0.650731, 1.00152), (2562.45, -0.650731, 1.00152)],
    ("GOES-12", 3): [(1536.43, -4.764728, 1.01242), (1536.94, -4.775517, 1.012403)],
    ("GOES-12", 4): [(933.21, -0.360331, 1.001306), (933.21, -0.360331, 1.001306)],
    ("GOES-12", 6): [(751.91, -0.253449, 1.000743)],
    ("GOES-13", 2): [(2561.74, -1.437204, 1.002562), (2561.74, -1.437204, 1.002562)],
    ("GOES-13", 3): [(1522.52, -3.625663, 1.010018), (1521.66, -3.607841, 1.01001)],
    ("GOES-13", 4): [(937.23, -0.386043, 1.001298), (937.27, -0.380113, 1.001285)],
    ("GOES-13", 6): [(749.83, -0.134801, 1.000482)],
    ("GOES-14", 2): [(2577.3518, -1.5297091, 1.0025608), (2577.3518, -1.5297091, 1.0025608)],
    ("GOES-14", 3): [(1519.3488, -3.4647892, 1.0093656), (1518.561, -3.4390527, 1.0094427)],
    ("GOES-14", 4): [(933.98541, -0.29201763, 1.0012018), (934.19579, -0.31824779, 1.0012303)],
    ("GOES-14", 6): [(752.88143, -0.22508805, 1.0006686), (752.82392, -0.21700982, 1.0006503)],
    ("GOES-15", 2): [(2562.7905, -1.5693377, 1.0025034), (2562.7905, -1.5693377, 1.0025034)],
    ("GOES-15", 3): [(1521.1988, -3.4706545, 1.0093296), (1521.5277, -3.4755568, 1.0092838)],
    ("GOES-15", 4): [(935.89417, -0.36151367, 1.0012715), (935.78158, -0.35316361, 1.001257)],
    ("GOES-15", 6): [(753.72229, -0.21475817, 1.0006485), (753.93403, -0.24630068, 1.0007178)],
}


@dataclass(frozen=True)
class Calibration:
    """The constants of one channel, as in the formulas above."""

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
    detectors = DETECTORS.get((original_name(satellite) or "", band or 0))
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
