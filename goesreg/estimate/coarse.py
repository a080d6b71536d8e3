"""The shift to about a pixel, and whether the two images show the same scene at all."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from goesreg.arrays import Array
from goesreg.estimate.result import BeyondLimit, CannotTell
from goesreg.estimate.stacks import normalised, padded, thinned, window_sums, without_line_means
from goesreg.threads import in_parallel

SIGNIFICANT = 6.0  # standard deviations of the match between unrelated images
PLAIN_MATCH = 0.85  # a correlation that needs no statistics
RIVAL = 0.9
RIDGE = 0.1
SMOOTHINGS = (2, 5, 11)  # a smooth or noisy scene shows its edges only after more smoothing


@dataclass(frozen=True, eq=False)
class Match:
    """How well edge directions agree at each (dy, dx) lag; lag 0 is in the middle."""

    correlation: Array
    chance: float  # the standard deviation of the correlation, were the images unrelated

    @property
    def lags(self) -> Array:
        return np.stack(
            np.meshgrid(*(np.arange(n) - n // 2 for n in self.correlation.shape), indexing="ij")
        )

    @property
    def convincing(self) -> bool:
        return bool(self.correlation.max() >= min(SIGNIFICANT * self.chance, PLAIN_MATCH))


def beyond_limit(max_shift: float) -> str:
    return f"the shift is beyond the limit of {max_shift:g} px; raise --max-shift if that is real"


def coarse_shift(reference: Array, target: Array, max_shift: float) -> Array:
    """Return (dy, dx) for two stacks of tiles."""
    reach = [min(max(2 * math.ceil(max_shift) + 2, 16), n // 2) for n in reference.shape[1:]]
    for edges, smoothings in ((_gradients, SMOOTHINGS), (_fine_gradients, SMOOTHINGS[:1])):
        gradients = in_parallel(edges, (reference, target))
        for smoothing in smoothings:
            first, second = in_parallel(partial(_directions, smoothing), gradients)
            match = _match(first, second, reach)
            if match.convincing:
                return _best_lag(match, max_shift)
    raise CannotTell(
        "the images share too little structure: check that they show one scene, "
        "with clouds or coasts in it, and that the shift is within --max-shift"
    )


def _gradients(stack: Array) -> tuple[Array, Array]:
    down, across = np.full((2, *stack.shape), np.nan, stack.dtype)
    down[:, 1:-1] = stack[:, 2:] - stack[:, :-2]
    across[:, :, 1:-1] = stack[:, :, 2:] - stack[:, :, :-2]
    usable = np.isfinite(down + across)
    (down, across), _ = normalised(np.stack([down, across]), np.stack([usable, usable]))
    down = without_line_means(down, usable, axis=2)
    return across + np.complex64(1j) * down, usable


def _fine_gradients(stack: Array) -> tuple[Array, Array]:
    """Leave out broad features, which in water vapour can hide the few clouds that are shared."""
    fine = np.full_like(stack, np.nan)
    fine[:, 1:-1, 1:-1] = stack[:, 1:-1, 1:-1] - window_sums(stack, 3)[:, :-2, :-2] / 9
    return _gradients(fine)


def _directions(smoothing: int, gradients: tuple[Array, Array]) -> Array:
    """Return each edge's direction with its angle doubled, so that reversed contrast matches."""
    gradient, usable = gradients
    _, height, width = gradient.shape
    framed = np.pad(gradient, [(0, 0)] + [(smoothing - 1, smoothing - 1)] * 2)
    smooth = window_sums(window_sums(framed, smoothing), smoothing)[:, :height, :width]
    power = smooth.real**2 + smooth.imag**2
    sample = thinned(power)[thinned(usable)]
    typical = float(np.median(sample)) if sample.size else 0.0
    directions = smooth * smooth * (usable / (power + np.float32(0.3 * typical + 1e-6)))
    count = np.maximum(usable.sum(axis=(1, 2), keepdims=True), 1).astype(np.float32)
    return directions - usable * (directions.sum(axis=(1, 2), keepdims=True) / count)


def _match(reference: Array, target: Array, reach: list[int]) -> Match:
    first, second = in_parallel(
        lambda stack: fft.fft2(padded(stack, tuple(reach)), overwrite_x=True), (reference, target)
    )
    cross = first.conj() * second
    lags = np.ix_(*(np.arange(-n, n + 1) for n in reach))
    sums = fft.ifft2(cross.sum(axis=0))[lags].real
    powers = [stack.real**2 + stack.imag**2 for stack in (reference, target)]
    scale = math.sqrt(math.prod(float(power.sum(dtype=float)) for power in powers)) + 1e-30
    # Bartlett's formula: chance agreement grows with how smooth both images are.
    pixels = np.minimum(*(np.count_nonzero(power, axis=(1, 2)) for power in powers))
    energy = (np.abs(cross).astype(float) ** 2).mean(axis=(1, 2))
    chance = math.sqrt(float((energy / np.maximum(pixels, 1)).sum()) / 2) / scale
    overlap = math.prod(
        1 - np.abs(lag) / n for lag, n in zip(lags, reference.shape[1:], strict=True)
    )
    return Match(sums / scale / np.sqrt(overlap), max(chance, 1e-6))


def _best_lag(match: Match, max_shift: float) -> Array:
    values, lags = match.correlation, match.lags
    distance = np.abs(lags).max(axis=0)
    allowed = np.where(distance <= math.ceil(max_shift) + 1, values, -np.inf)
    best = np.unravel_index(allowed.argmax(), values.shape)
    if values[best] < RIVAL * values.max():
        raise BeyondLimit(beyond_limit(max_shift))
    framed = np.pad(values, 1, mode="edge")
    around = np.lib.stride_tricks.sliding_window_view(framed, (3, 3))
    # A peak between two whole lags looks lower than it is.
    heights = allowed + np.abs(around[..., 1, 2] - around[..., 1, 0]) / 2
    rivals = (heights >= RIVAL * heights[best]) & (values == around.max(axis=(2, 3)))
    if (np.abs(lags[1][rivals] - lags[1][best]) > 2).any():
        raise CannotTell(
            "several shifts fit equally well, as in a repeating pattern; lower --max-shift"
        )
    if _is_slanted_ridge(values, int(best[0]), int(best[1])):
        raise CannotTell("all edges run one way, so dx cannot be told from dy; use a larger sector")
    shift = lags[:, best[0], best[1]].astype(float)
    for axis, (before, peak, after) in enumerate((around[best][:, 1], around[best][1])):
        if peak >= max(before, after) and 2 * peak > before + after:
            shift[axis] += (after - before) / (2 * (2 * peak - before - after))
    return shift


def _is_slanted_ridge(values: Array, row: int, column: int) -> bool:
    """Tell whether a step in dy wins back nearly all that a step in dx loses."""
    drops = values[row, column] - np.pad(values, 3, mode="edge")[row : row + 7, column : column + 7]
    both_ways = (drops + drops[::-1, ::-1])[:, 4:]
    return bool((both_ways.min(axis=0) < RIDGE * both_ways[3]).any())
