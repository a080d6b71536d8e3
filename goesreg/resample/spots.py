"""Find fires and saturated edges on scan lines, and take them out of the transform's way."""

from dataclasses import dataclass, fields, replace

import numpy as np

from goesreg.arrays import Array
from goesreg.resample.lines import PaddedLines

RADIUS = 6  # a spot's window reaches this far from its peak
WINDOW = np.arange(-RADIUS, RADIUS + 1)
STENCIL = np.arange(-3, 4)
# Flat at zero frequency and zero at the Nyquist frequency, which is where ringing comes from.
HALF_BAND = np.array([-1, 0, 9, 16, 9, 0, -1]) / 32

# Fourth differences, in counts of a 10-bit sensor: a one-pixel fire has six times its height.
# The fainter a spot is, the more times it must exceed its surroundings.
SHARPNESS = np.array([11.0, 42.0, 450.0])
CONTRAST = np.array([24.0, 12.0, 5.0])
SATURATED_FROM = 0.9  # of the range: GOES-15's 3.9 µm channel saturates near 965 of 1023
_FLANKS = np.r_[-14:-2, 3:15]
_SIDE = np.arange(1, 7)


@dataclass(frozen=True)
class SpotRule:
    """What counts as a spot: the sensor's range, and whether fires do or only saturation."""

    low: float
    high: float
    fires: bool
    bounded: bool  # False when the range is only what the image happens to span

    @property
    def count(self) -> float:
        """One count of a 10-bit sensor, in the units of the data."""
        return (self.high - self.low) / 1023

    @property
    def saturation(self) -> float:
        return self.low + SATURATED_FROM * (self.high - self.low)


@dataclass(frozen=True)
class Spots:
    """The samples around spots. Pixels are in row order; a window is a run of them."""

    rows: Array  # of each pixel
    columns: Array  # in the output, once moved
    fractions: Array  # how far to the right of its sample the output pixel lies, about 0 to 1
    stencils: Array  # the seven samples centred on each pixel
    opens: Array  # whether a pixel is the first of its window
    peaks: Array  # the index of each peak among the pixels

    @classmethod
    def joined(cls, parts: list["Spots"]) -> "Spots":
        starts = np.cumsum([0] + [len(part.rows) for part in parts[:-1]])
        parts = [
            replace(part, peaks=part.peaks + at) for part, at in zip(parts, starts, strict=True)
        ]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def lift_spots(padded: PaddedLines, first_row: int, rule: SpotRule) -> Spots | None:
    """Return the block's spots, and smooth them over in `padded` so that they cannot ring."""
    size = padded.samples.shape[1]
    samples = padded.samples.reshape(-1)
    peaks = _find_peaks(samples, size, rule, padded.are_counts)
    if not peaks.size:
        return None
    pixels = np.sort((peaks[:, np.newaxis] + WINDOW).ravel())
    pixels = pixels[np.diff(pixels, prepend=-1) > 0]
    stencils = samples[pixels[:, np.newaxis] + STENCIL]
    samples[pixels] = np.einsum("pk,k->p", stencils, HALF_BAND)

    rows, places = np.divmod(pixels, size)
    opens = np.diff(pixels, prepend=-2) > 1
    fractions = np.broadcast_to(padded.fraction, (len(padded.samples), padded.length))
    columns = places - padded.origin
    # One whole step for each window, so that its pixels land side by side.
    steps = np.floor(fractions[rows, np.clip(columns, 0, padded.length - 1)][opens])
    steps = steps[np.cumsum(opens) - 1].astype(np.intp)
    columns -= steps
    remainder = fractions[rows, np.clip(columns, 0, padded.length - 1)] - steps
    return Spots(
        rows + first_row, columns, remainder, stencils, opens, np.searchsorted(pixels, peaks)
    )


def _find_peaks(samples: Array, size: int, rule: SpotRule, are_counts: bool) -> Array:
    """Return where the fourth difference stands far above that of its surroundings."""
    if not rule.fires and samples.max() < rule.saturation:
        return np.empty(0, np.intp)
    # Ten-bit counts are differenced exactly in 16 bits, at twice the speed.
    small = are_counts and 0 <= rule.low < rule.high < 2048
    sharpness = _fourth_difference(samples.astype(np.int16) if small else samples)
    # The faintest spots cannot stand out in a noisy block, so it is not searched for them.
    sample = np.sort(np.abs(sharpness[2 : -2 : len(samples) // 1024 | 1]))
    noise = CONTRAST[1] * sample[len(sample) // 2]
    least = float(min(max(noise, SHARPNESS[0] * rule.count), SHARPNESS[1] * rule.count))
    at = np.flatnonzero(sharpness[2:-2] > sharpness.dtype.type(least)) + 2
    at = at[(at % size >= 16) & (at % size < size - 16)]
    at = at[(sharpness[at] > sharpness[at - 1]) & (sharpness[at] >= sharpness[at + 1])]
    saturated = samples[at[:, np.newaxis] + STENCIL[2:-2]].max(axis=1) >= rule.saturation
    if not rule.fires:
        at, saturated = at[saturated], saturated[saturated]
    if not at.size:
        return at
    grade = np.searchsorted(SHARPNESS[1:] * rule.count, sharpness[at])
    bar = sharpness[at] / CONTRAST[np.where(saturated & (grade > 0), -1, grade)]
    calm = np.abs(sharpness[at[:, np.newaxis] + _FLANKS]) < bar[:, np.newaxis]
    alone = calm.mean(axis=1) >= np.where(grade > 0, 0.5, 0.75)
    at, saturated = at[alone], saturated[alone]
    return at[saturated | _is_summit(samples, at, sharpness[at])]


def _fourth_difference(samples: Array) -> Array:
    """Two arrays take turns, which keeps them in cache. The two ends are left unset."""
    odd, even = np.empty_like(samples), np.empty_like(samples)
    np.subtract(samples[1:], samples[:-1], out=odd[:-1])
    np.subtract(odd[1:-1], odd[:-2], out=even[:-2])
    np.subtract(even[1:-2], even[:-3], out=odd[:-3])
    np.subtract(odd[1:-3], odd[:-4], out=even[2:-2])
    return even


def _is_summit(samples: Array, at: Array, sharpness: Array) -> Array:
    """Tell a fire from a cloud edge or a cold pixel's rim: it rises above both of its sides."""
    flanks = at[:, np.newaxis] + _FLANKS
    slope = np.sort(samples[flanks + 1] - samples[flanks - 1], axis=1)[:, len(_FLANKS) // 2] / 2
    trend = slope[:, np.newaxis] * _SIDE
    left = (samples[at[:, np.newaxis] - _SIDE] + trend).min(axis=1)
    right = (samples[at[:, np.newaxis] + _SIDE] - trend).min(axis=1)
    return samples[at] - np.maximum(left, right) > sharpness / 9
