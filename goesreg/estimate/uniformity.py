"""Test whether one shift holds in all parts of an image.

A part that is about a pixel off shows in the phase of the band-passed windows. A window with the
correlation c and the quadrature component q has the phasor (c + i q)^2, whose angle is 2 k e for a
residual shift e and a frequency k, whatever the sign of the contrast. The phasors are summed over
every rectangle, and over the rest of the image, if that covers about a quarter of it or more.

A narrow strip that is further off shows as a run of rows or columns whose edge directions do not
match at the image's lag (a maximum-sum subarray). It counts if they match at another lag.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from goesreg.arrays import Array, Mask
from goesreg.estimate.coarse import LEAST_REACH, Pair
from goesreg.estimate.edge_correlation import FAR, directions
from goesreg.estimate.gii4c import OFFSETS
from goesreg.estimate.local import Fit
from goesreg.estimate.minimise import curve_minima
from goesreg.estimate.sampling import Sampling
from goesreg.estimate.screening import clean_stacks
from goesreg.estimate.stacks import overlap_slices
from goesreg.estimate.tiles import Tiles, tiles_between

# These were chosen. Lower ones notice smaller parts, and refuse more sunlit or noisy scenes.
CELLS = 8  # each way; rectangles are made of these
LEAST_AREA = 0.22  # of the blocks that hold data
SURE = 4.0  # standard deviations of a rectangle's phasor
MARGIN = 1.5  # standard deviations that are taken off its angle
APART = 0.6  # the distance between two parts counts this much, beside their distance from the shift
BLOCK_LIMIT = 2.5  # the most that one block contributes, in its own standard deviations
LEAST_STRIP, LEAST_LINES = 0.04, 6  # a share of the image's length, and pixels
UNMATCHED = 0.5  # a strip's correlation at the image's lag, over that of the lines around it
STRIP_SCORE = 5.5  # standard deviations of chance
STRIP_MATCH = 0.25  # its gain at its own lag, over the correlation of the whole image

_FIRST, _LAST = np.triu_indices(CELLS)
_RUNS = (np.arange(CELLS) >= _FIRST[:, np.newaxis]) & (np.arange(CELLS) <= _LAST[:, np.newaxis])


def spread_of_phases(fit: Fit, places: Array) -> float:
    """Return how far a quarter of the image lies from the shift, in pixels.

    `places` holds each block's (row, column), as shares of the image's size.
    """
    reference, level, rise = fit.windows.reference, fit.correlation, fit.quadrature
    power = level * level + rise * rise
    # As in the criterion, the windows where the channels agree count most.
    parts = (level * level - rise * rise) * power, 2 * level * rise * power, (power * power) ** 2
    real, imaginary, variance = (reference.by_block(part)[0] for part in parts)
    phasors = (real + 1j * imaginary) / np.sqrt(reference.overlap * variance + 1e-30)
    phasors /= np.maximum(np.abs(phasors) / BLOCK_LIMIT, 1)
    cells = np.zeros((2, CELLS, CELLS), complex)
    for layer, values in zip(cells, (phasors, variance > 0), strict=True):
        np.add.at(layer, tuple((places.T * CELLS).astype(int)), values)
    inside = _RUNS @ cells @ _RUNS.T
    sums, counts = np.stack([inside, cells.sum(axis=(1, 2), keepdims=True) - inside], axis=1)
    counts = counts.real
    scores = np.abs(sums) / np.sqrt(counts.clip(1) / 2) + 1e-9
    sure = (counts >= LEAST_AREA * counts.max()) & (scores > SURE)
    angles, margins = np.angle(sums), MARGIN / scores
    # Between two equal halves, the image's shift is near to both. They are still far apart.
    between = APART * (np.abs(angles[0] - angles[1]) - np.hypot(*margins))
    largest = np.r_[0, (np.abs(angles) - margins)[sure], between[sure.all(axis=0)]].max()
    weight = power * power
    frequency = reference.by_group(weight, reference.frequency)[0] / (weight.sum() + 1e-30) + 1e-6
    return float(largest / (2 * frequency))


def spread_of_costs(table: Array, places: Array) -> float:
    """Return the same for `gii4c`, from the cost of each block at each of its OFFSETS."""
    regions = (places * 3).astype(int) @ (3, 1)
    parts = [table[:, regions == region] for region in np.unique(regions)]
    curves = np.column_stack([part.sum(axis=1) for part in parts])
    overall = curves.sum(axis=1, keepdims=True)
    # A region counts only if its blocks agree that its own best shift is the better one.
    gains = [part[overall.argmin()] - part[part.sum(axis=1).argmin()] for part in parts]
    counts = [gain.sum() > 0.8 * np.abs(gain).sum() for gain in gains]
    away = np.abs(curve_minima(curves, OFFSETS) - curve_minima(overall, OFFSETS)) * counts
    # A region with little structure has a shallow curve, and little weight.
    total = np.cumsum(np.ptp(curves, axis=0)[np.argsort(away)])
    return float(np.sort(away)[np.searchsorted(total, 0.75 * total[-1])])


@dataclass(frozen=True)
class Strip:
    """Rows (axis 0) or columns (axis 1) that lie `distance` pixels from the rest of the image."""

    axis: int
    first: int
    last: int
    distance: float
    score: float  # standard deviations of chance


def find_strip(sampling: Sampling, tiles: Tiles, pair: Pair, shift: Array) -> Strip | None:
    """Return a strip that matches at another lag than the (dy, dx) `shift`, if there is one."""
    images, match = (sampling.reference, sampling.target), pair.coarse.match
    edges, corners, stacks = match.edges, tiles.corners, [(pair.reference, pair.target)]
    if len(corners) > 1 and len((others := tiles_between(*images, tiles)).corners):
        between = (others.stack(image, "between") for image in images)
        stacks.append(clean_stacks(*between, notch=bool(pair.reference.unnotched)))
        corners = np.vstack([corners, others.corners])
    maps = [
        np.concatenate([directions(s, edges)[0] for s in side])
        for side in zip(*stacks, strict=True)
    ]
    pixels = int(np.count_nonzero(directions(pair.target, edges)[1]))
    noise = match.chance * float(match.scales.sum()) / math.sqrt(max(pixels, 1))
    strips = []
    for axis in (0, 1):
        order = np.s_[:: 1 - 2 * axis]
        least = max(min(LEAST_STRIP * images[0].shape[axis], tiles.shape[axis] / 3), LEAST_LINES)
        first, second = (_centre_rows(one.swapaxes(1, 1 + axis)) for one in maps)
        own, tops = shift[order] / edges.step, corners[:, axis] // edges.step
        found = _displaced_rows(first, second, tops, own, noise, least / edges.step, edges.step)
        if found:
            run, lag, score = found
            ends = run.start * edges.step, run.stop * edges.step - 1
            strips.append(Strip(axis, *ends, np.abs(lag - own).max() * edges.step, score))
    return max(strips, key=lambda strip: strip.score, default=None)


def _displaced_rows(
    first: Array, second: Array, tops: Array, shift: Array, noise: float, least: float, step: int
) -> tuple[slice, Array, float] | None:
    """Return the target's rows that match at another lag, that lag, and its score.

    `first` and `second` are the edge directions of tiles that start at the rows `tops`, and `noise`
    is the chance agreement of one pixel.
    """
    rows = tops[:, np.newaxis] + np.arange(first.shape[1])

    def by_row(lag: Array) -> tuple[Array, Array]:
        here, there = overlap_slices(np.rint(lag).astype(int), first.shape[1:])
        products = (first[:, *here].conj() * second[:, *there]).real
        sums, counts = (
            np.bincount(rows[:, there[0]].ravel(), part.sum(axis=2).ravel(), rows.max() + 1)
            for part in (products, products != 0)
        )
        return sums, counts

    own, counts = by_row(shift)
    mean = own.sum() / max(counts.sum(), 1)
    around = np.ones(len(own) // 3 + 1)
    usual = np.convolve(own, around, "same") / np.convolve(counts, around, "same").clip(1)
    run = _best_run(UNMATCHED * usual.clip(0) * counts - own.clip(0))
    if run.stop - run.start < least / 2:
        return None
    lag = _best_lag(first, second, (rows >= run.start) & (rows < run.stop), shift, step)
    other, counts = by_row(lag)
    run = _best_run(other - own - mean * counts / 8)  # the last term excludes rows with no match
    gain, count = other[run].sum() - max(own[run].sum(), 0), counts[run].sum()
    score = gain / (noise * math.sqrt(max(count, 1)))
    found = (
        run.stop - run.start >= least and score > STRIP_SCORE and gain > STRIP_MATCH * mean * count
    )
    return (run, lag, score) if found else None


def _centre_rows(edges: Array) -> Array:
    """Remove each row's mean direction: a long straight edge matches any other."""
    present = edges != 0
    means = edges.sum(axis=2, keepdims=True) / present.sum(axis=2, keepdims=True).clip(1)
    return np.asarray(edges - present * means.astype(edges.dtype))


def _best_run(values: Array) -> slice:
    """Return the shortest run of values with the largest sum."""
    total = np.cumsum(np.r_[0, values])
    stop = int((total - np.minimum.accumulate(total)).argmax())
    return slice(stop - int(total[stop::-1].argmin()), stop)


def _best_lag(first: Array, second: Array, chosen: Mask, shift: Array, step: int) -> Array:
    """Return the lag, away from `shift`, at which the `chosen` (tile, row) lines match best."""
    tiles, rows = chosen.any(axis=1), np.flatnonzero(chosen.any(axis=0))
    reach = LEAST_REACH // step
    near = slice(max(rows[0] - reach, 0), rows[-1] + 1 + reach)
    first, second = first[tiles, near], second[tiles, near] * chosen[tiles, near, np.newaxis]
    shape = [scipy.fft.next_fast_len(n + reach, real=True) for n in first.shape[1:]]
    cross = (scipy.fft.fft2(first, shape).conj() * scipy.fft.fft2(second, shape)).sum(axis=0)
    lags = np.arange(-reach, reach + 1)
    sums = scipy.fft.ifft2(cross).real[np.ix_(lags, lags)]
    sums[np.ix_(*(np.abs(lags - at) * step < FAR for at in shift))] = -np.inf
    return lags[list(np.unravel_index(sums.argmax(), sums.shape))]
