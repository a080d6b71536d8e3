"""Shift aliased lines by the phase of their folded spectrum.

A frequency `k` of an aliased line holds the scene's frequencies `k + 2πm`, each of which should
turn by its own phase. For a shift `d`, the line is turned by the phase of

    Σ S(k + 2πm) exp(i (k + 2πm) d),    S(k) = |k|^-1.6 exp(-b k²)

where the blur `b` is measured from the image. The gain stays 1, so the opposite shift undoes it.
The folding of a sampled spectrum is standard sampling theory; see Yaroslavsky (2020).
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from goesreg.arrays import Array, Mask
from goesreg.resample.gaps import bridge_rows
from goesreg.threads import blocks

SLOPE = 1.6  # a scene's power falls as frequency to this power, before the optics blur it
# Bands of the spectrum, in sixteenths of the Nyquist frequency. They stop short of it, since
# stripes from unequal detectors lie there.
BANDS = LOWER, MIDDLE, UPPER, NOISY = (3, 4, 5), (7, 8, 9), (13, 14), (11, 12, 13, 14)
# The folded phase fades in from the first value of each pair to the second. These were chosen:
# looser ones correct more aliased images, but also take more noise for aliasing.
FALL = (7.4, 6.0)  # dB from the middle band to the upper; a well-sampled line falls further
KNEE = (7.0, 5.0)  # dB by which the fall to the middle band is steeper; noise makes such a floor
ABOVE_NOISE = (0.3, 0.55)  # the share of the upper band that is not noise
# The blur for each `spectral_fall`. tools/fit_aliasing.py fits it to the exact truth.
BLUR_BY_FALL = (2.0, 3.5, 4.5, 5.5, 7.0), (0.025, 0.028, 0.089, 0.159, 0.225)
FADING_BLUR = 0.3  # mixed in as the folded phase fades out; its phase is nearly the plain one
BEARABLE_RIPPLE = 0.4  # what plain FFTR may lose, RMS, over the round trip's tolerance
# At half a pixel the phase jumps at the Nyquist frequency, so the pixel lost at a line's end leaves
# a ripple all along it. This much gain there, before normalising, closes the jump.
CLOSURE, CLOSED_BLUR = 0.2, 0.3
# More passes the round trip on short lines, but adds RMS error; tools/fit_aliasing.py shows both.
CLOSURE_SCALE = 0.35

SEGMENT, SHORTEST = 32, 16  # pixels; longer pieces resolve the bands better, but fewer are calm
MOST_SEGMENTS = 4000  # more give a steadier spectrum, but take longer
_MOST_BRIDGED = 4  # pixels of a piece, or one dropped line would spoil all of a short column
_PATCH = 8  # pieces from neighbouring lines, whose mean power is steady enough to compare
_QUIET, _QUIET_OVER_MEAN = 0.05, 0.66  # in white noise, one patch in twenty is this far down
_FOLDS = 2 * np.pi * np.arange(-4, 5)[:, np.newaxis]


@dataclass(frozen=True)
class Aliasing:
    """How the lines of an image are aliased."""

    sharpness: float = 0.0  # 1 / b, where the optics pass exp(-b k²) of the power; 0 if not aliased
    closure: float = 0.0  # how widely the jump at the Nyquist frequency is closed

    def phase(self, size: int, shifts: Array) -> Array:
        """Return the turn in radians of each harmonic of `size` samples, for a column of shifts."""
        harmonics = 2 * np.pi / size * np.arange(size // 2 + 1)
        if self == WELL_SAMPLED:
            return shifts * harmonics
        folds = harmonics + _FOLDS
        blur = 1 / max(self.sharpness, self.closure / CLOSED_BLUR)
        powers = np.maximum(np.abs(folds), 1e-12) ** -SLOPE * np.exp(
            -blur * np.abs(folds**2 - harmonics**2)
        )
        # The response, over that of plain FFTR.
        response = np.exp(1j * shifts * _FOLDS.T) @ (powers / powers.sum(axis=0))
        if self.closure:
            fractions = shifts - np.sign(shifts) * np.ceil(np.abs(shifts) - 0.5)
            lacking = np.maximum(CLOSURE * self.closure - np.abs(response[:, -1:]), 0)
            response += lacking * np.sin(harmonics / 2) ** 16 * np.exp(-1j * fractions * harmonics)
        return shifts * harmonics + np.angle(response)


WELL_SAMPLED = Aliasing()


def measure_aliasing(
    lines: Array, missing: Mask | None, spots: Array, sensitivity: float
) -> Aliasing:
    """Measure the rows' aliasing from their spectrum, away from `spots` (points in row order).

    `sensitivity` turns an amplitude near the Nyquist frequency, in the data's units, into the
    ripple that plain FFTR would leave in a round trip, in units of its tolerance.
    """
    powers = band_powers(lines, missing, spots)
    if not powers.size:
        return WELL_SAMPLED
    lower, middle, upper, noisy = _typical_powers(powers)
    closure = _closure(math.sqrt(upper) * sensitivity, lines.shape[1])
    noise = _noise_power(powers)
    if noise >= min(lower, middle, upper):
        return Aliasing(0, closure)
    fall = 10 * math.log10((middle - noise) / (upper - noise))
    knee = 10 * math.log10(lower * upper / middle**2)
    weight = _ramp(fall, FALL) * _ramp(knee, KNEE) * _ramp(1 - noise / noisy, ABOVE_NOISE)
    blur = float(np.interp(spectral_fall(powers), *BLUR_BY_FALL))
    return Aliasing(weight / (weight * blur + (1 - weight) * FADING_BLUR), closure)


def spectral_fall(powers: Array) -> float:
    """Return the fall from the middle band to the upper, in dB, less half of the noise.

    Calm patches hold some texture too: removing all of their power overstates the blur.
    """
    _, middle, upper, _ = _typical_powers(powers) - _noise_power(powers) / 2
    return 10 * math.log10(middle / upper)


def _typical_powers(powers: Array) -> Array:
    """Average the pieces' powers, capped so that a fire or a garbled line does not dominate."""
    loudest = _quantile(powers[:, -1], 0.99)
    return np.minimum(loudest / powers[:, -1], 1) @ powers / len(powers)


def _noise_power(powers: Array) -> float:
    """Return the power in the calmest patches. Noise is everywhere, but aliasing is at edges."""
    if len(powers) < _PATCH:
        return math.inf
    patches = powers[: len(powers) // _PATCH * _PATCH, -1].reshape(-1, _PATCH).mean(axis=1)
    return _quantile(patches, _QUIET) / _QUIET_OVER_MEAN


def _closure(ripple: float, length: int) -> float:
    """Return about the least closure with which nine pixels in ten pass the round trip."""
    return min(CLOSURE_SCALE * math.sqrt(max(ripple - BEARABLE_RIPPLE, 0)) * (1 + 60 / length), 2.0)


def _quantile(values: Array, share: float) -> float:
    return float(np.sort(values)[int(share * (len(values) - 1))])


@lru_cache(maxsize=16)
def _piece_starts(shape: tuple[int, ...], length: int) -> tuple[Array, Array]:
    """Return the row and the column where each piece starts, patch by patch."""
    starts = np.arange(0, shape[1] - length, length // 2)
    height = min(_PATCH, shape[0])
    tops = np.minimum(np.arange(0, shape[0], height), shape[0] - height)
    total, most = len(tops) * len(starts), MOST_SEGMENTS // height
    chosen = np.arange(total)
    if total > most:  # by the golden ratio, which falls in step with no image's width
        chosen = (np.sort(np.arange(most) * 0.6180339887 % 1) * total).astype(np.intp)
    bands, places = np.divmod(chosen, len(starts))
    return np.add.outer(tops[bands], np.arange(height)).ravel(), starts[places].repeat(height)


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(min(max((value - ends[0]) / (ends[1] - ends[0]), 0), 1))


def band_powers(lines: Array, missing: Mask | None, spots: Array) -> Array:
    """Return each band's power in short pieces from all over the image."""
    length = min(SEGMENT, lines.shape[1] - 1) // 2 * 2
    if length < SHORTEST:
        return np.empty((0, len(BANDS)))
    index = _piece_starts(lines.shape, length)
    clear = np.ones(len(index[0]), bool)
    if spots.size:
        keys, starts = (rows * lines.shape[1] + columns for rows, columns in (spots, index))
        clear = keys.searchsorted(starts - 4) == keys.searchsorted(starts + length + 4)
    pieces = sliding_window_view(lines, length + 1, axis=1)[index[0][clear], index[1][clear]]
    pieces = pieces.astype(float)
    if missing is not None:
        gaps = sliding_window_view(missing, length + 1, axis=1)[index[0][clear], index[1][clear]]
        nearly_whole = np.count_nonzero(gaps, axis=1) <= _MOST_BRIDGED
        pieces = pieces[nearly_whole]
        bridge_rows(pieces, gaps[nearly_whole])
    waves, bands = _analysers(length)
    # Small products, for which the linear algebra library starts no threads of its own.
    parts = [(pieces[part] @ waves) ** 2 @ bands for part in blocks(len(pieces), 400)]
    powers = np.concatenate([np.empty((0, len(BANDS))), *parts])
    # Flat pieces, such as saturated ones, would hide the noise.
    return powers.compress(powers[:, -1] > 1e-16 * pieces[:, 0] ** 2, axis=0)


@cache
def _analysers(length: int) -> tuple[Array, Array]:
    """Return windowed waves of unit norm, blind to level, and each one's weight in each band."""
    sixteenths = np.unique(np.concatenate(BANDS))
    frequencies = np.pi / 16 * sixteenths[:, np.newaxis]
    steps = np.arange(length)
    waves = np.sin(np.pi * steps / length) ** 2 * np.exp(1j * frequencies * steps)
    waves = np.diff(waves, prepend=0, append=0)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    bands = np.transpose([np.isin(sixteenths, band) / len(band) for band in BANDS])
    return np.vstack([waves.real, waves.imag]).T, np.vstack([bands, bands])
