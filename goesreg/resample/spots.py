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
_SEAM = np.arange(-4, 4)
_REACH = 15  # the furthest that any test looks from a pixel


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
    peaks = _find_peaks(padded, rule)
    if not peaks.size:
        return None
    pixels = np.sort(_around(peaks, WINDOW, size).ravel())
    pixels = pixels[np.diff(pixels, prepend=-1) > 0]
    stencils = samples[_around(pixels, STENCIL, size)]
    samples[pixels] = np.einsum("pk,k->p", stencils, HALF_BAND)

    rows, places = np.divmod(pixels, size)
    opens = np.diff(pixels, prepend=-2) > 1
    columns, fractions = _destinations(padded, rows, places - padded.origin, opens)
    # A window across the seam lies deep in the pad, where nothing is output.
    peaks = peaks[(peaks + RADIUS) % size >= 2 * RADIUS]
    return Spots(rows + first_row, columns, fractions, stencils, opens, pixels.searchsorted(peaks))


def _destinations(
    padded: PaddedLines, rows: Array, columns: Array, opens: Array
) -> tuple[Array, Array]:
    """Take one whole step for each window, so that its pixels land side by side."""
    if padded.fraction.size == 1:
        step, fraction = divmod(padded.fraction.item(), 1)
        return columns - int(step), np.full(len(columns), fraction)
    fractions = np.broadcast_to(padded.fraction, (len(padded.samples), padded.length))
    steps = np.floor(fractions[rows, columns.clip(0, padded.length - 1)][opens])
    steps = steps[np.cumsum(opens) - 1].astype(np.intp)
    return columns - steps, fractions[rows, (columns - steps).clip(0, padded.length - 1)] - steps


def _around(at: Array, offsets: Array, size: int) -> Array:
    """Return the flat indices at `offsets` from each of `at`, in rows that are periodic.

    The pad must be searched all the way round: a fire's mirror image rings as the fire does.
    """
    column = at % size
    near = at[:, np.newaxis] + offsets
    seam = np.flatnonzero((column + _REACH) % size < 2 * _REACH)
    if seam.size:
        near[seam] -= (column[seam, np.newaxis] + offsets) // size * size
    return near


def _find_peaks(padded: PaddedLines, rule: SpotRule) -> Array:
    """Return where the fourth difference stands far above that of its surroundings."""
    samples, size = padded.samples.reshape(-1), padded.samples.shape[1]
    if not rule.fires and samples.max() < rule.saturation:
        return np.empty(0, np.intp)
    # Ten-bit counts are differenced exactly in 16 bits, at twice the speed.
    small = padded.are_counts and 0 <= rule.low < rule.high < 2048
    sharpness = _fourth_difference(padded.samples.astype(np.int16) if small else padded.samples)
    # The faintest spots cannot stand out in a noisy block, so it is not searched for them.
    sample = np.sort(np.abs(sharpness[:: len(samples) // 1024 | 1]))
    noise = CONTRAST[1] * sample[len(sample) // 2]
    least = min(max(noise, SHARPNESS[0] * rule.count), SHARPNESS[1] * rule.count)
    at = np.flatnonzero(sharpness > sharpness.dtype.type(least))

    beside = _around(at, STENCIL[2:-2], size)
    before, height, after = sharpness[beside].T
    saturated = samples[beside].max(axis=1) >= rule.saturation
    chosen = (height > before) & (height >= after) & (saturated | rule.fires)
    at, height, saturated = at[chosen], height[chosen], saturated[chosen]
    if not at.size:
        return at
    grade = np.searchsorted(SHARPNESS[1:] * rule.count, height)
    bar = height / CONTRAST[np.where(saturated & (grade > 0), -1, grade)]
    calm = np.abs(sharpness[_around(at, _FLANKS, size)]) < bar[:, np.newaxis]
    alone = calm.sum(axis=1) >= len(_FLANKS) * np.where(grade > 0, 0.5, 0.75)
    profiles = samples[_around(at[alone], np.arange(-_REACH, _REACH + 1), size)]
    return at[alone][saturated[alone] | _is_summit(profiles, height[alone])]


def _fourth_difference(rows: Array) -> Array:
    """Difference the block as one line, two arrays taking turns; then mend each row's seam."""
    line = rows.reshape(-1)
    odd, even = np.empty_like(line), np.empty_like(line)
    np.subtract(line[1:], line[:-1], out=odd[:-1])
    np.subtract(odd[1:-1], odd[:-2], out=even[:-2])
    np.subtract(even[1:-2], even[:-3], out=odd[:-3])
    np.subtract(odd[1:-3], odd[:-4], out=even[2:-2])
    even.reshape(rows.shape)[:, _SEAM[2:-2]] = np.diff(rows[:, _SEAM], 4)
    return even


def _is_summit(profiles: Array, sharpness: Array) -> Array:
    """Tell a fire from a cloud edge or a cold pixel's rim: it rises above both of its sides."""
    rises = profiles[:, _REACH + _FLANKS + 1] - profiles[:, _REACH + _FLANKS - 1]
    trend = np.sort(rises, axis=1)[:, len(_FLANKS) // 2, np.newaxis] / 2 * _SIDE
    left = (profiles[:, _REACH - _SIDE] + trend).min(axis=1)
    right = (profiles[:, _REACH + _SIDE] - trend).min(axis=1)
    return profiles[:, _REACH] - np.maximum(left, right) > sharpness / 9
