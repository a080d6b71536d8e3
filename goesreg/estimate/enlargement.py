"""Find the grid that an image was enlarged from, and put it back on that grid.

Repeated or interpolated pixels leave fine detail that belongs to the grid and not to the scene.
Both channels have it in the same places, so it would pass for a shift of whole coarse pixels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from goesreg.arrays import Array
from goesreg.estimate.stacks import mean_present, quantile
from goesreg.estimate.tiles import Image

# Where the lines that are looked at lie: unevenly, so that no slanted pattern keeps step.
LINES = np.sort(np.arange(1, 18) * 0.618034 % 1)
ORDERS = (1, 3, 4)  # of the differences; between them they show every kind and factor
FEWEST_CYCLES = 5
LEAST_DEPTH = 0.12  # of the rhythm, as a share of the mean roughness
ABOVE_NEIGHBOURS = 5.0
IN_STEP = 0.8  # how well the lines must agree on the rhythm's phase
SMOOTH_WITHIN = 0.8  # an interpolated pixel bends by at most this share of its rise
LEAST_FACTOR = 1.15  # for interpolation; repeated pixels count at any factor


@dataclass(frozen=True)
class Rhythm:
    """The real pixels along one axis: their width and one's centre, in stored pixels."""

    factor: float
    centre: float
    repeated: bool


@dataclass(frozen=True, eq=False)
class Sampling:
    """Pixel `p` of the reference is its stored pixel `origin + factor * p`, as (row, column).

    The target's pixels lie `offset` stored pixels further on.
    """

    reference: Image
    target: Image
    origin: Array
    factor: Array
    offset: Array

    def stored_shift(self, shift: Array) -> Array:
        """Convert a (dy, dx) to stored pixels."""
        return np.asarray(shift * self.factor + self.offset)

    def limit(self, max_shift: float) -> float:
        """Return how many of these pixels a shift of `max_shift` stored ones can be."""
        return float(((max_shift + np.abs(self.offset)) / self.factor).max())

    @property
    def note(self) -> str:
        """What to add to a refusal."""
        sizes = " x ".join(f"{factor:.3g}" for factor in self.factor)
        return f" (it was enlarged from pixels of {sizes})" if (self.factor > 1).any() else ""


def real_sampling(reference: Image, target: Image) -> Sampling:
    """Return the pair on the grid that it was sampled on, which mostly is the one it has."""
    images, grids = [reference, target], []
    for axis in (0, 1):
        rhythms = [
            image.memo.get(("rhythm", axis), partial(_rhythm, image, axis)) for image in images
        ]
        coarsest = max(rhythms, key=lambda rhythm: rhythm.factor if rhythm else 0)
        if coarsest is None:
            grids.append((0.0, 1.0, 0.0))
            continue
        factor, length = coarsest.factor, reference.values.shape[axis]
        alike = [
            r if r and abs(length / r.factor - length / factor) < 0.5 else None for r in rhythms
        ]
        first, second = ((rhythm or coarsest).centre for rhythm in alike)
        first, offset = first % factor, (second - first + factor / 2) % factor - factor / 2
        offset = offset if abs(offset) >= 0.45 else 0.0  # less is the error in finding the centres
        centres = np.arange(first, length - 0.5, factor)
        for n, (image, rhythm) in enumerate(zip(images, alike, strict=True)):
            make = partial(_sampled, image, axis, centres + n * offset, factor, rhythm)
            images[n] = image.memo.get(("real", axis), make, (first + n * offset, factor, rhythm))
        grids.append((first, factor, offset))
    return Sampling(images[0], images[1], *np.transpose(grids))


def _rhythm(image: Image, axis: int) -> Rhythm | None:
    at = (LINES * image.values.shape[1 - axis]).astype(int)
    lines = image.unconverted((at, slice(None))) if axis else image.unconverted((slice(None), at)).T
    length, largest = lines.shape[1], np.fmax.reduce(np.abs(lines), axis=None)
    if length < 4 * FEWEST_CYCLES or not largest > 0:
        return None
    lines = (lines[1:] - lines[:-1]) / largest  # which takes out stripes
    roughness = _roughness(lines)
    size = 4 * fft.next_fast_len(length, real=True)
    depths = np.abs(fft.rfft(roughness.mean(axis=1), size)) * (2 / length)
    depths[:, : FEWEST_CYCLES * size // length] = 0
    if not depths.max() >= LEAST_DEPTH:
        return None
    found = [
        (*peak, order)
        for order, depth, rough in zip(ORDERS, depths, roughness, strict=True)
        if (peak := _fundamental(depth, rough, size))
    ]
    if not found:
        return None
    # Repeated pixels show in every order, but only the first says plainly where they end.
    _, frequency, crest, order = found[0]
    if order == 1 and (factor := _repeats(lines, frequency, crest)):
        return Rhythm(factor, _crest(roughness[0], 1 / factor) + 0.5 + factor / 2, True)
    _, frequency, _, order = max(found)
    factor = 1 / (frequency if _is_smooth_within(lines, 1 / frequency) else 1 - frequency)
    if factor < LEAST_FACTOR:
        return None
    crest = _crest(roughness[ORDERS.index(order)], 1 / factor)
    # Even differences are largest at the real pixels, and odd ones between them.
    return Rhythm(factor, crest + (0.5 + factor / 2) * (order % 2), False)


def _roughness(lines: Array) -> Array:
    """Return (order, line, column): how far the differences' size lies from the line's mean."""
    dust = 10 * math.sqrt(np.finfo(lines.dtype).eps)  # floating point has rhythms of its own
    sizes = np.full((len(ORDERS), *lines.shape), np.nan, np.float32)
    for order in range(1, max(ORDERS) + 1):
        lines = lines[:, 1:] - lines[:, :-1]
        if order in ORDERS:
            sizes[ORDERS.index(order), :, order // 2 :][:, : lines.shape[1]] = lines
    np.sqrt(np.abs(sizes), out=sizes)  # the root keeps a few edges from ruling
    means = mean_present(sizes, axis=2)[..., np.newaxis]
    sizes -= means
    sizes /= means + dust
    sizes[np.isnan(sizes)] = 0
    return sizes


def _fundamental(depths: Array, roughness: Array, size: int) -> tuple[float, float, float] | None:
    """Return the depth, frequency and crest of the lowest strong rhythm that all lines keep."""
    framed = np.concatenate([[0], depths, depths[-2:-1]])
    peaks = np.flatnonzero(
        (depths >= LEAST_DEPTH) & (depths >= framed[2:]) & (depths > framed[:-2])
    )
    length = roughness.shape[1]
    strong: list[tuple[float, float, float]] = []
    for peak in peaks[np.argsort(-depths[peaks])][:32]:
        if strong and depths[peak] < 0.8 * strong[0][0]:
            break
        around = depths[max(peak - 32, 0) : peak + 33]
        if depths[peak] < ABOVE_NEIGHBOURS * quantile(around[around > 0], 0.5):
            continue
        before, at, after = framed[peak : peak + 3]
        frequency = (peak + (after - before) / (2 * (2 * at - before - after))) / size
        if abs(frequency - (whole := 1 / round(1 / frequency))) * length < 0.25:
            frequency = whole
        waves = _waves(roughness, frequency)
        if abs(waves.sum()) >= IN_STEP * np.abs(waves).sum():
            strong.append((float(at), float(frequency), _crest(roughness, frequency)))
    return min(strong, key=lambda rhythm: rhythm[1], default=None)


def _waves(roughness: Array, frequency: float) -> Array:
    return np.asarray(roughness @ np.exp(2j * np.pi * frequency * np.arange(roughness.shape[1])))


def _crest(roughness: Array, frequency: float) -> float:
    return float(np.angle(_waves(roughness, frequency).sum()) / (2 * np.pi * frequency))


def _repeats(lines: Array, frequency: float, crest: float) -> float | None:
    """Return the factor if pixels are repeated. One under 2 has the rhythm of one above it."""
    changes = (np.abs(lines[:, 1:] - lines[:, :-1]) > 0).sum(axis=0)
    phase = np.cos(2 * np.pi * frequency * (np.arange(len(changes)) - crest))
    if changes[phase <= -0.95 * min(-phase.min(), 1)].mean() > 0.2 * changes[phase > 0].mean():
        return None
    between = changes[phase < np.cos(2 * np.pi * frequency)].sum() > 0.1 * changes.sum()
    return 1 / (1 - frequency) if between else 1 / frequency


def _is_smooth_within(lines: Array, width: float) -> bool:
    half = max(int(width / 2 + 0.25), 1)
    steps = lines[:, half:] - lines[:, :-half]
    bend, rise = (np.nansum(np.abs(steps[:, half:] + s * steps[:, :-half])) for s in (-1, 1))
    return bool(bend <= SMOOTH_WITHIN * rise)


def _sampled(image: Image, axis: int, centres: Array, factor: float, own: Rhythm | None) -> Image:
    """Take an enlarged image's values at the centres, or average any other around them."""
    kernel: Callable[[Array], Array]
    if own is None:
        kernel, reach = lambda x: np.clip((factor + 1) / 2 - x, 0, 1), math.ceil((factor + 1) / 2)
    elif own.repeated:
        kernel, reach, centres = lambda x: 1.0 * (x == 0), 1, np.rint(centres)
    else:
        kernel, reach = _cubic, 2
    places = np.floor(centres).astype(int) + np.arange(1 - reach, reach + 1)[:, np.newaxis]
    weights = kernel(np.abs(places - centres))
    total = None
    for at, weight in zip(places, weights / weights.sum(axis=0), strict=True):
        if weight.any():
            at = at.clip(0, image.values.shape[axis] - 1)
            part = image.unconverted((slice(None), at) if axis else (at, slice(None)))
            part *= weight if axis else weight[:, np.newaxis]
            total = part if total is None else total + part
    return Image(np.asarray(total), None, image.convert)


def _cubic(x: Array) -> Array:
    """Keys's interpolating kernel."""
    return np.where(x < 1, (1.5 * x - 2.5) * x * x + 1, ((2.5 - 0.5 * x) * x - 4) * x + 2)
