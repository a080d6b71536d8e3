"""Tell a fire from a gap between clouds, by what lies round it in both directions.

A gap is no warmer than the clear ground nearby, and lies among other sharp edges. A fire is
hotter than its surroundings, or the only sharp thing there. Every measure is a ratio, so the
units of the image do not matter.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from goesreg.arrays import Array, Mask, working_type
from goesreg.resample.points import firsts

# Any one row is proof. Its columns are the least that a peak must have of:
#   contrast: its sharpness over that which half, and four fifths, of those round it stay under;
#   heat: how far it is above the warmest pixels round it, and above those of the whole image,
#   in units of their spread.
_ANY = -math.inf
HOT = 0.15  # the least heat over the whole image that makes up for little contrast
IN_ANY_BAND = np.array(
    [
        (400, _ANY, _ANY, _ANY),  # alone on a smooth background
        (_ANY, 60, _ANY, _ANY),
        (100, _ANY, 0.1, _ANY),  # less so, but about the warmest thing there
        (_ANY, 32, -0.2, _ANY),
        (_ANY, 20, 2.0, _ANY),  # far hotter than anything near it
        (_ANY, 3, 0.3, 0.9),  # far hotter than the rest of the image
    ]
)
# Sunlit islands pass some of these, so they need a band that is known to see fires.
_LIKELY = [(_ANY, 16, -0.5, _ANY), (_ANY, 8, 0.2, -0.1), (_ANY, 3, 0.2, HOT)]
IN_A_FIRE_BAND = np.vstack([IN_ANY_BAND, _LIKELY])

SKIRT = 3  # a fire's fainter parts lie within this many pixels of its peak

_DOWN, _ACROSS = np.arange(-7, 8), np.r_[-14:-2, 3:15]
_FEW, _PIXELS_PER_FIRE = 8, 4000
_OVERSHOOT = 0.35  # of the image's spread
_FEWEST_LEVELS = 8
_LEAST_STEPS = 11  # of sharpness: a pixel that is one step up has 6
_SAMPLED = 64  # rows and columns, to learn the image's usual values


@dataclass(frozen=True)
class FireTest:
    """The proofs that are accepted, and the values between which nearly all of the image lies."""

    proofs: Array
    cold: float
    warm: float
    step: float  # between the values that the image can hold; 0 if they are continuous
    least_heat: float = HOT

    @property
    def hot(self) -> float:
        """The value from which a pixel may be a fire, however rough its surroundings."""
        return self.warm + self.least_heat * (self.warm - self.cold)

    def after_a_pass(self) -> "FireTest":
        """Ask for stronger proofs, since a pass overshoots at sharp edges."""
        return replace(self, proofs=IN_ANY_BAND, least_heat=HOT + _OVERSHOOT)

    @classmethod
    def of(cls, image: Array, missing: Mask | None, proofs: Array) -> "FireTest":
        some = tuple(slice(None, None, max(size // _SAMPLED, 1)) for size in image.shape)
        values = np.sort(image[some] if missing is None else image[some][~missing[some]], axis=None)
        if not values.size:
            return cls(proofs, 0.0, 0.0, 0.0)
        cold, warm = (float(values[int(share * values.size)]) for share in (0.05, 0.98))
        return cls(proofs, cold, warm, _step(values) if values.dtype.kind == "f" else 1.0)


def _step(ranked: Array) -> float:
    """Return the usual step between sorted floats that were made from counts."""
    steps = ranked[1:] - ranked[:-1]
    steps = np.sort(steps[steps > 0])
    return float(steps[len(steps) // 2]) if _FEWEST_LEVELS <= len(steps) < len(ranked) / 8 else 0.0


def are_fires(
    lines: Array, missing: Mask | None, peaks: Array, sharpness: Array, count: float, test: FireTest
) -> Mask:
    """Judge peaks of a given sharpness along the rows. `count` is 1/1023 of the range."""
    count = max(count, test.step)
    around, height = _surroundings(lines, missing, peaks), lines[tuple(peaks)].astype(float)
    rough = _quantiles(np.abs(np.diff(around, 4, axis=0)), (0.5, 0.8))
    cold, warm = _quantiles(around, (0.05, 0.95))
    with np.errstate(invalid="ignore"):  # where nothing round a peak is known
        measures = np.array(
            [
                *sharpness / np.fmax(rough, count / 2),
                (height - warm) / np.maximum(warm - cold, 2 * count),
                (height - test.warm) / max(test.warm - test.cold, 2 * count),
            ]
        )
    proven = ~(measures < test.proofs[..., np.newaxis]).any(axis=1)
    return np.any(proven, axis=0) & (sharpness > _LEAST_STEPS * count)


def without_crowds(lines: Array, fires: Array, test: FireTest) -> Array:
    """Drop the fires that are not hot, if they are as many as the holes in a deck of cloud."""
    if fires.shape[1] <= _FEW:
        return fires
    hot = lines[tuple(fires)] >= test.hot
    crowded = firsts(fires[:, ~hot], SKIRT).shape[1] > max(_FEW, lines.size / _PIXELS_PER_FIRE)
    return fires[:, hot] if crowded else fires


def _surroundings(lines: Array, missing: Mask | None, peaks: Array) -> Array:
    """Return the pixels left and right of each peak, as (column, peak, row); NaN where unknown."""
    rows = peaks[0, :, np.newaxis] + np.tile(_DOWN, 2)
    sides = np.repeat(_ACROSS.reshape(2, -1).T, len(_DOWN), axis=1)
    columns = peaks[1, :, np.newaxis] + sides[:, np.newaxis]
    index = rows.clip(0, lines.shape[0] - 1), columns.clip(0, lines.shape[1] - 1)
    unknown = (index[0] != rows) | (index[1] != columns)
    if missing is not None:
        unknown |= missing[index]
    around = lines[index].astype(working_type(lines))
    around[unknown] = np.nan
    return around


def _quantiles(values: Array, shares: tuple[float, ...]) -> Array:
    """Return quantiles of each peak's known values."""
    ranked = np.sort(values.swapaxes(0, 1).reshape(values.shape[1], -1), axis=1)
    known = ranked.shape[1] - np.count_nonzero(np.isnan(ranked), axis=1)
    return ranked[np.arange(len(ranked)), np.outer(shares, known).astype(np.intp)]
