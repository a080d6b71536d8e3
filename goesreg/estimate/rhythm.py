"""Tell from an image's lines whether it was enlarged, and by how much.

Repeated or interpolated pixels make all lines rough in the same columns, in the rhythm of the real
pixels. A Fourier zoom leaves no rhythm, but a spectrum that ends early.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from goesreg.arrays import Array, fast_length
from goesreg.estimate.stacks import mean_present, quantile
from goesreg.estimate.tiles import Image

FEW_LINES, MANY_LINES = 13, 89  # for a first look, and to be sure
# Of the differences, in the order that they are believed. Each kind and factor shows in one.
ORDERS = (2, 1, 4, 3)
FEWEST_CYCLES = 5
SHORTEST = 36  # pixels in which interpolation can be told from chance
ECHOES = 0.02  # their least share of the differences' power
LEAST_DEPTH, PLAIN_DEPTH = 0.07, 0.23  # of the rhythm, as a share of the mean roughness
ABOVE_NEIGHBOURS = 5.0
IN_STEP = 0.7  # how well the lines must agree on the rhythm's phase
SMOOTH_WITHIN = 0.8  # an interpolated pixel bends by at most this share of its rise
LEAST_FACTOR = 1.08  # for interpolation; repeated pixels count at any factor
CLIFF = 0.06  # the share of its power at which a spectrum has ended
EARLY = 0.85  # of the Nyquist frequency


@dataclass(frozen=True)
class Rhythm:
    """The real pixels along one axis: their width and one's centre, in stored pixels."""

    factor: float
    centre: float
    kind: Literal["repeated", "interpolated", "zoomed"]
    plain: bool = True  # or a smooth scene might look so by chance


def rhythm_of(image: Image, axis: int) -> Rhythm | None:
    """Return the real pixels if they were repeated or interpolated along this axis."""
    if image.values.shape[axis] < 4 * FEWEST_CYCLES:
        return None
    for count, above in ((FEW_LINES, 0.75 * ABOVE_NEIGHBOURS), (MANY_LINES, ABOVE_NEIGHBOURS)):
        lines = _lines(image, axis, count)
        roughness = _roughness(lines)
        if not (found := _frequencies(roughness, above)):
            return None
    if 1 in found and (factor := _repeats(lines, found[1])):
        return Rhythm(factor, _crest(roughness[0], 1 / factor) + 0.5 + factor / 2, "repeated")
    for order in (order for order in ORDERS if order in found):
        # A factor under 2 has the rhythm of one above it.
        factors = 1 / found[order], 1 / (1 - found[order])
        factor = next((factor for factor in factors if _is_smooth_within(lines, factor)), 1.0)
        if factor >= LEAST_FACTOR and (depth := _grid_depth(lines, order, factor)) >= LEAST_DEPTH:
            # Even differences are largest at the real pixels, and odd ones between them.
            centre = _crest(roughness[order - 1], 1 / factor) + (0.5 + factor / 2) * (order % 2)
            return Rhythm(factor, centre, "interpolated", depth >= PLAIN_DEPTH)
    return None


def has_equal_neighbours(image: Image, axis: int) -> bool:
    """Tell at a glance whether pixels may have been repeated along this axis."""
    lines = image.values if axis else image.values.T
    lines = lines[:: max(len(lines) // FEW_LINES, 1)]
    return bool(3 * np.count_nonzero(lines[:, 1:] == lines[:, :-1]) >= lines.size)


def band_limit_of(image: Image, axis: int) -> Rhythm | None:
    """Return the pixels that would just hold the image, if its spectrum ends early."""
    slopes = np.diff(_lines(image, axis, 2 * FEW_LINES), axis=1)
    size = 2 * fast_length(slopes.shape[1] + 1)
    power = (np.abs(_spectra(slopes, size)) ** 2).sum(axis=0)
    total = np.concatenate([[0], np.cumsum(power)])
    ends = np.arange(4 * FEWEST_CYCLES, int(EARLY * len(power)))

    def mean(start: float, stop: float) -> Array:
        first, last = (np.minimum(ends * share, len(power)).astype(int) for share in (start, stop))
        return np.asarray((total[last] - total[first]) / (last - first))

    # What lies beyond a real end is small in all, and not only just beside it.
    below, above = mean(0.75, 1), mean(1.05, 1.5)
    ended = (above < CLIFF * below) & (total[ends] > 0.5 * total[-1]) & (power[ends] < below / 2)
    return Rhythm(size / 2 / ends[ended.argmax()], 0.0, "zoomed", False) if ended.any() else None


def _lines(image: Image, axis: int, count: int) -> Array:
    """Return differences between lines, which have no stripes, in units of the largest value."""
    # They lie unevenly, so that no slanted pattern keeps step with them.
    at = np.unique((np.arange(count) * 0.618034 % 1 * image.values.shape[1 - axis]).astype(int))
    lines = image.unconverted((at, slice(None))) if axis else image.unconverted((slice(None), at)).T
    largest = np.fmax.reduce(np.abs(lines), axis=None)
    lines /= largest if largest > 0 else 1
    return np.subtract(lines[1:], lines[:-1], order="C")


def _roughness(lines: Array) -> Array:
    """Return (order - 1, line, column): how far each difference's size is from its line's mean."""
    dust = 10 * math.sqrt(np.finfo(lines.dtype).eps)  # floating point has rhythms of its own
    sizes = np.full((len(ORDERS), *lines.shape), np.nan, np.float32)
    for order, layer in enumerate(sizes, 1):
        lines = lines[:, 1:] - lines[:, :-1]
        layer[:, order // 2 :][:, : lines.shape[1]] = lines
    np.sqrt(np.abs(sizes, out=sizes), out=sizes)  # the root keeps a few edges from ruling
    gaps = np.isnan(sizes)
    means = mean_present(sizes, axis=2)[..., np.newaxis]
    sizes -= means
    sizes /= means + dust
    sizes[gaps] = 0
    return sizes


def _frequencies(roughness: Array, above: float) -> dict[int, float]:
    """Return the rhythm's cycles per pixel for each order that has one."""
    _, count, length = roughness.shape
    size = 4 * fast_length(length)
    depths = np.abs(np.fft.rfft(roughness.sum(axis=1), size)) * (2 / length / max(count, 1))
    depths[:, : FEWEST_CYCLES * size // length] = 0
    usual = np.partition(depths, depths.shape[1] // 2, axis=1)[:, depths.shape[1] // 2]
    return {
        int(index) + 1: frequency
        for index in np.flatnonzero(depths.max(axis=1) >= np.maximum(above * usual, LEAST_DEPTH))
        if (frequency := _fundamental(depths[index], roughness[index], above))
    }


def _fundamental(depths: Array, roughness: Array, above: float) -> float | None:
    """Return the lowest of the strongest frequencies that all lines keep in step."""
    framed, size = np.concatenate([[0], depths, depths[-2:-1]]), 2 * (len(depths) - 1)
    least = max(LEAST_DEPTH, 0.4 * depths.max())
    peaks = np.flatnonzero((depths >= least) & (depths >= framed[2:]) & (depths > framed[:-2]))
    strong: dict[float, float] = {}
    for peak in peaks[np.argsort(-depths[peaks])][: 64 if above >= ABOVE_NEIGHBOURS else 3]:
        before, at, after = framed[peak : peak + 3]
        if at < 0.85 * max(strong.values(), default=0):
            break
        around = depths[max(peak - 32, 0) : peak + 33]
        if at < above * quantile(around[around > 0], 0.5):
            continue
        frequency = (peak + (after - before) / (2 * (2 * at - before - after))) / size
        if abs(frequency - (whole := 1 / round(1 / frequency))) * roughness.shape[1] < 0.25:
            frequency = whole
        waves = _waves(roughness, frequency)
        if abs(waves.sum()) >= IN_STEP * np.abs(waves).sum():
            strong[float(frequency)] = at
    return min(strong, default=None)


def _waves(roughness: Array, frequency: float) -> Array:
    turns = np.exp(2j * np.pi * frequency * np.arange(roughness.shape[1]))
    return np.asarray((roughness * turns).sum(axis=1))


def _crest(roughness: Array, frequency: float) -> float:
    return float(np.angle(_waves(roughness, frequency).sum()) / (2 * np.pi * frequency))


def _grid_depth(lines: Array, order: int, factor: float) -> float:
    """Return a rhythm's depth without what the beat of a few strong waves adds.

    Interpolation echoes each wave beyond the real pixels' band. The rhythm is the beat of all these
    with their echoes, so it is still there when the strongest waves are cut down.
    """
    differences = np.diff(_levelled(lines), order, axis=1)
    length = differences.shape[1]
    if length < SHORTEST:
        return 0.0
    spectra = _spectra(differences, length)
    power = (np.abs(spectra) ** 2).mean(axis=0) + 1e-60
    beyond = int(len(power) * min(1.15 / factor, (1 + 1 / factor) / 2))
    gains = np.sqrt(np.minimum(quantile(power, 0.7) / power, 1))
    rough = np.sqrt(np.abs(np.fft.irfft(spectra * gains, length)))
    depth = 2 * abs(_waves(rough - rough.mean(), 1 / factor).sum()) / (rough.sum() + 1e-30)
    return float(depth) if power[beyond:].sum() >= ECHOES * power.sum() else 0.0


def _levelled(lines: Array) -> Array:
    """Even out two detectors that take turns, whose unequal gains would pass for a rhythm of 2."""
    sizes = [np.nansum(np.abs(lines[:, first::2][:, : lines.shape[1] // 2])) for first in (0, 1)]
    return np.asarray(lines * np.resize(sizes[::-1], lines.shape[1]) / (max(sizes) + 1e-30))


def _spectra(lines: Array, size: int) -> Array:
    return np.asarray(
        np.fft.rfft(np.where(np.isnan(lines), 0, lines) * np.hanning(lines.shape[1]), size)
    )


def _repeats(lines: Array, frequency: float) -> float | None:
    """Return the factor if as many columns repeat the one before as this rhythm calls for."""
    steps = np.abs(lines[:, 1:] - lines[:, :-1])
    changes = (steps > 0).sum(axis=0)[np.isfinite(steps).any(axis=0)]
    # A dropped line or a fire that was put in later must not hide the repeats.
    same = float(np.mean(changes <= 0.05 * quantile(changes[changes > 0], 0.9)))
    if same < 0.7 * frequency:
        return None
    return 1 / frequency if same >= 0.5 else 1 / (1 - frequency)


def _is_smooth_within(lines: Array, width: float) -> bool:
    half = max(int(width / 2 + 0.25), 1)
    steps = lines[:, half:] - lines[:, :-half]
    bend, rise = (np.nansum(np.abs(steps[:, half:] + s * steps[:, :-half])) for s in (-1, 1))
    return bool(bend <= SMOOTH_WITHIN * 2 * half / width * rise)
