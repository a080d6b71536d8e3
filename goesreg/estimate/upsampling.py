"""Detect that an image was upsampled along an axis, and find its native grid.

Repeating or interpolating pixels by a factor f makes the size of the n-th differences periodic
along the axis, with period f and the same phase in every line. That shows as a peak at 1 / f (or
its alias, 1 - 1 / f) in the spectrum of |difference|, summed over the lines. Fourier upsampling
leaves no such period; the image's own spectrum then ends at 1 / f of the Nyquist frequency.

The test reads a few lines of one tile. Whole lines are read only to confirm a period.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from goesreg.arrays import Array
from goesreg.estimate.artifacts import JPEG_BLOCK, blockiness
from goesreg.estimate.stacks import mean_present, quantile
from goesreg.estimate.tiles import Image

FEW_LINES, MANY_LINES = 26, 89  # for the test, and to confirm a period
# A longer tile finds factors nearer to 1, but takes seams in a mosaic for repeated pixels.
TILE_LENGTH = 384
ORDERS = (2, 1, 4, 3)  # of the differences, most reliable first; each kind and factor shows in one
FEWEST_CYCLES = 5  # fewer would find larger factors, but take broad features for a period
SHORTEST = 36  # pixels in which interpolation can be distinguished from chance
# The rest were chosen. Lower ones miss fewer upsampled images, and suspect more smooth scenes.
LEAST_DEPTH, CERTAIN_DEPTH = 0.07, 0.23  # of the modulation, as a share of the mean roughness
ABOVE_NEIGHBOURS = 5.0  # the height of a spectral peak over the median around it
COHERENCE = 0.7  # how well the lines must agree on its phase
LEAST_IMAGES = 0.02  # the share of the differences' power in the spectral images of interpolation
SMOOTH_WITHIN = 0.8  # within an interpolated pixel, the second difference over the first
LEAST_FACTOR = 1.08  # for interpolation; repeated pixels count at any factor
JPEG_BLOCKINESS = 0.05  # interpolation by 8 alone stays below this
CUTOFF, EARLY = 0.06, 0.85  # the power falls to this share, below this share of Nyquist


@dataclass(frozen=True)
class NativeGrid:
    """The native pixels along one axis: their width and one's centre, in stored pixels."""

    factor: float
    centre: float
    kind: Literal["repeated", "interpolated", "band-limited"]
    certain: bool = True  # if False, a smooth scene could look the same


def detect_upsampling(image: Image, axis: int) -> NativeGrid | None:
    """Return the grid that an image may have been upsampled from along an axis, if any."""

    def detect() -> NativeGrid | None:
        if image.shape[axis] < 4 * FEWEST_CYCLES:
            return None
        tile = _roughest_tile(_lines(image, axis, FEW_LINES))
        periodic = _frequencies(_roughness(tile), 0.75 * ABOVE_NEIGHBOURS)
        grid = _periodic_grid(_lines(image, axis, MANY_LINES)) if periodic else None
        return grid if grid and not _is_jpeg(grid, image) else _band_limit(tile)

    return image.memo.get(("upsampling", axis), detect)


def has_equal_neighbours(image: Image, axis: int) -> bool:
    """Test quickly whether pixels may have been repeated along an axis."""
    every, some = slice(None), slice(None, None, max(2 * image.shape[1 - axis] // FEW_LINES, 1))
    lines = image.raw((some, every)) if axis else image.raw((every, some)).T
    return bool(3 * np.count_nonzero(lines[:, 1:] == lines[:, :-1]) >= lines.size)


def _is_jpeg(grid: NativeGrid, image: Image) -> bool:
    """Tell whether JPEG's blocks explain the period, which is then a harmonic of theirs."""
    cycles = JPEG_BLOCK / grid.factor
    if grid.kind == "repeated" or abs(cycles - round(cycles)) > 0.01:
        return False
    # Seven cycles are the alias of one, which faint blocks show too; 8 / 7 is an unlikely factor.
    aliased = round(cycles) == JPEG_BLOCK - 1
    return aliased or any(blockiness(image, axis) > JPEG_BLOCKINESS for axis in (0, 1))


def _roughest_tile(lines: Array) -> Array:
    """Return the TILE_LENGTH columns with the most texture."""
    if lines.shape[1] <= TILE_LENGTH:
        return lines
    total = np.sqrt(np.fmax(np.abs(np.diff(lines, axis=1)), 0)).sum(axis=0).cumsum()
    start = int((total[TILE_LENGTH - 1 :] - total[: 1 - TILE_LENGTH]).argmax())
    return lines[:, start : start + TILE_LENGTH]


def _periodic_grid(lines: Array) -> NativeGrid | None:
    """Return the grid of repeated or interpolated pixels."""
    roughness = _roughness(lines)
    found = _frequencies(roughness, ABOVE_NEIGHBOURS)
    if 1 in found and (factor := _repeat_factor(lines, found[1])):
        return NativeGrid(factor, _phase(roughness[0], 1 / factor) + 0.5 + factor / 2, "repeated")
    for order in (order for order in ORDERS if order in found):
        # The period of a factor under 2 is aliased to that of a factor above 2.
        factors = 1 / found[order], 1 / (1 - found[order])
        factor = next((factor for factor in factors if _is_smooth_within(lines, factor)), 1.0)
        if factor >= LEAST_FACTOR and (depth := _grid_depth(lines, order, factor)) >= LEAST_DEPTH:
            # Even differences are largest at the native pixels, and odd ones between them.
            centre = _phase(roughness[order - 1], 1 / factor) + (0.5 + factor / 2) * (order % 2)
            return NativeGrid(factor, centre, "interpolated", depth >= CERTAIN_DEPTH)
    return None


def _band_limit(lines: Array) -> NativeGrid | None:
    """Return the coarsest grid that holds the image, if its spectrum ends early."""
    slopes = np.diff(lines, axis=1)
    size = 2 * scipy.fft.next_fast_len(slopes.shape[1] + 1, real=True)
    power = (np.abs(_spectra(slopes, size)) ** 2).sum(axis=0)
    total = np.concatenate([[0], np.cumsum(power)])
    ends = np.arange(4 * FEWEST_CYCLES, int(EARLY * len(power)))

    def mean(start: float, stop: float) -> Array:
        first, last = (np.minimum(ends * share, len(power)).astype(int) for share in (start, stop))
        return np.asarray((total[last] - total[first]) / (last - first))

    # Beyond a real cut-off there is little power in total, not only next to it.
    below, above = mean(0.75, 1), mean(1.05, 1.5)
    ended = (above < CUTOFF * below) & (total[ends] > 0.5 * total[-1]) & (power[ends] < below / 2)
    factor = size / 2 / ends[ended.argmax()] if ended.any() else None
    return NativeGrid(factor, 0.0, "band-limited", certain=False) if factor else None


def _lines(image: Image, axis: int, count: int) -> Array:
    """Return differences between lines, which have no stripes, in units of the largest value."""
    # Uneven spacing keeps a slanted pattern from having the same phase in all of them.
    at = np.unique((np.arange(count) * 0.618034 % 1 * image.shape[1 - axis]).astype(int))
    lines = image.raw((at, slice(None))) if axis else image.raw((slice(None), at)).T
    largest = np.fmax.reduce(np.abs(lines), axis=None)
    lines /= largest if largest > 0 else 1
    return np.subtract(lines[1:], lines[:-1], order="C")


def _roughness(lines: Array) -> Array:
    """Return (order - 1, line, column): how far each difference's size is from its line's mean."""
    epsilon = 10 * math.sqrt(np.finfo(lines.dtype).eps)  # rounding errors are periodic too
    sizes = np.full((len(ORDERS), *lines.shape), np.nan, np.float32)
    for order, layer in enumerate(sizes, 1):
        lines = lines[:, 1:] - lines[:, :-1]
        layer[:, order // 2 :][:, : lines.shape[1]] = lines
    np.sqrt(np.abs(sizes, out=sizes), out=sizes)  # the root limits the effect of a few strong edges
    gaps = np.isnan(sizes)
    means = mean_present(sizes, axis=2)[..., np.newaxis]
    sizes -= means
    sizes /= means + epsilon
    sizes[gaps] = 0
    return sizes


def _frequencies(roughness: Array, above: float) -> dict[int, float]:
    """Return the modulation's frequency, in cycles per pixel, for each order that has one."""
    _, count, length = roughness.shape
    size = 4 * scipy.fft.next_fast_len(length, real=True)
    depths = np.abs(scipy.fft.rfft(roughness.sum(axis=1), size)) * (2 / length / max(count, 1))
    depths[:, : FEWEST_CYCLES * size // length] = 0
    usual = np.partition(depths, depths.shape[1] // 2, axis=1)[:, depths.shape[1] // 2]
    return {
        int(index) + 1: frequency
        for index in np.flatnonzero(depths.max(axis=1) >= np.maximum(above * usual, LEAST_DEPTH))
        if (frequency := _fundamental(depths[index], roughness[index], above))
    }


def _fundamental(depths: Array, roughness: Array, above: float) -> float | None:
    """Return the lowest of the strongest frequencies whose phase is the same in all lines."""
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
        coefficients = _coefficients(roughness, frequency)
        if abs(coefficients.sum()) >= COHERENCE * np.abs(coefficients).sum():
            strong[float(frequency)] = at
    return min(strong, default=None)


def _coefficients(roughness: Array, frequency: float) -> Array:
    turns = np.exp(2j * np.pi * frequency * np.arange(roughness.shape[1]))
    return np.asarray((roughness * turns).sum(axis=1))


def _phase(roughness: Array, frequency: float) -> float:
    return float(np.angle(_coefficients(roughness, frequency).sum()) / (2 * np.pi * frequency))


def _grid_depth(lines: Array, order: int, factor: float) -> float:
    """Return the modulation depth after whitening, which removes the beat of a few strong waves.

    Interpolation leaves a spectral image of every frequency beyond the native band. The modulation
    is the beat of all frequencies with their images, so whitening keeps it.
    """
    differences = np.diff(_level_detectors(lines), order, axis=1)
    length = differences.shape[1]
    if length < SHORTEST:
        return 0.0
    spectra = _spectra(differences, length)
    power = (np.abs(spectra) ** 2).mean(axis=0) + 1e-60
    beyond = int(len(power) * min(1.15 / factor, (1 + 1 / factor) / 2))
    gains = np.sqrt(np.minimum(quantile(power, 0.7) / power, 1))
    rough = np.sqrt(np.abs(scipy.fft.irfft(spectra * gains, length)))
    depth = 2 * abs(_coefficients(rough - rough.mean(), 1 / factor).sum()) / (rough.sum() + 1e-30)
    return float(depth) if power[beyond:].sum() >= LEAST_IMAGES * power.sum() else 0.0


def _level_detectors(lines: Array) -> Array:
    """Even out two alternating detectors, whose unequal gains would look like a period of 2."""
    sizes = [np.nansum(np.abs(lines[:, first::2][:, : lines.shape[1] // 2])) for first in (0, 1)]
    return np.asarray(lines * np.resize(sizes[::-1], lines.shape[1]) / (max(sizes) + 1e-30))


def _spectra(lines: Array, size: int) -> Array:
    return np.asarray(
        scipy.fft.rfft(np.where(np.isnan(lines), 0, lines) * np.hanning(lines.shape[1]), size)
    )


def _repeat_factor(lines: Array, frequency: float) -> float | None:
    """Return the factor if as many columns repeat the one before as this frequency implies."""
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
    curvature, rise = (np.nansum(np.abs(steps[:, half:] + s * steps[:, :-half])) for s in (-1, 1))
    return bool(curvature <= SMOOTH_WITHIN * 2 * half / width * rise)
