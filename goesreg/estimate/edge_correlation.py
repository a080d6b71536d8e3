"""Correlate the edge orientations of two stacks at every whole-pixel lag.

With a smoothed gradient g = gx + i gy, each pixel's orientation is g^2 / (|g|^2 + floor). Squaring
doubles the angle, so that edges of reversed contrast match. The orientations are cross-correlated
by FFT, separately for each part of the image. The correlation to expect by chance follows from the
two power spectra (Bartlett's formula).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from goesreg.arrays import Array
from goesreg.estimate.filters import ALL, REACH, convolve
from goesreg.estimate.stacks import Stack, quantile, remove_line_means, subsample

# Standard deviations of chance. Less would accept unrelated images; more would refuse small ones.
SIGNIFICANT = 6.0
PLAIN_MATCH = 0.85  # a correlation that is accepted without that test
# Pixels from the image's shift. Below NEAR, a displaced part is left to the fine estimate. Sunlight
# can displace one part's broad edges by up to FAR, so below that it takes a share of the image.
NEAR, FAR, NEAR_SHARE = 1.4, 2.4, 0.2


@dataclass(frozen=True)
class EdgeFilter:
    """The smoothing and subsampling of the gradients."""

    smoothing: int  # pixels
    step: int = 1  # pixels between the values that are kept
    fine: bool = False  # whether broad features are left out


PLAIN, QUICK = EdgeFilter(2), EdgeFilter(2, step=2)
SMOOTH, SMOOTHEST = EdgeFilter(5), EdgeFilter(11)  # a smooth or noisy scene needs more smoothing
FINE = EdgeFilter(2, fine=True)  # broad water vapour can hide the few clouds that are shared


def directions(stack: Stack, edges: EdgeFilter) -> tuple[Array, Array]:
    """Return each edge's direction as a complex number, and 1 where there is one or else 0.

    The angle is doubled, so that reversed contrast matches.
    """
    return stack.memo.get(edges, partial(_directions, stack, edges))


def _directions(stack: Stack, edges: EdgeFilter) -> tuple[Array, Array]:
    frame = stack.frame(1)
    gradients, usable = _gradients(_fine_detail(frame) if edges.fine else frame)
    taps = np.maximum(edges.smoothing - np.abs(np.arange(-REACH, REACH + 1)), 0)[np.newaxis]
    kept = ALL[:: edges.step]
    smooth = convolve(convolve(gradients.swapaxes(1, 2), taps, kept).swapaxes(1, 2), taps, kept)
    down, across = smooth[: len(frame)], smooth[len(frame) :]
    usable = usable[:, :: edges.step, :: edges.step]
    product, down, across = 2 * down * across, down * down, across * across
    power = down + across
    power += np.float32(0.3 * quantile(subsample(power)[subsample(usable) > 0], 0.5) + 1e-12)
    weight = np.divide(usable, power, out=power)
    found = np.empty(weight.shape, np.complex64)
    np.multiply(across - down, weight, out=found.real)
    np.multiply(product, weight, out=found.imag)
    return found, usable


def _gradients(frame: Array) -> tuple[Array, Array]:
    """Return the tiles' slopes down, then their slopes across; and where both are known."""
    line, width = frame.reshape(-1), frame.shape[2]
    both = np.empty((2, line.size), np.float32)
    for slope, lag in zip(both, (width, 1), strict=True):
        np.subtract(line[2 * lag :], line[: -2 * lag], out=slope[lag:-lag])
        slope[:lag] = slope[-lag:] = np.nan
    gaps = np.isnan(both[0]) | np.isnan(both[1])
    both[0][gaps] = both[1][gaps] = 0
    usable = (~gaps).astype(np.float32).reshape(frame.shape)
    remove_line_means(both[0].reshape(frame.shape), usable.copy(), axis=2)
    return both.reshape(-1, *frame.shape[1:]), usable


def _fine_detail(frame: Array) -> Array:
    """Take from each pixel the mean of the nine around it."""
    total = frame
    for axis in (1, 2):
        total = total + np.roll(total, 1, axis) + np.roll(total, -1, axis)
    return np.asarray(frame - total / 9)


@dataclass(frozen=True, eq=False)
class LagCorrelation:
    """The agreement of each part at each (dy, dx) lag; lag 0 is in the middle."""

    sums: Array  # (part, dy, dx), scaled so that chance is alike at all lags
    overlap: Array  # the share of a part that each lag leaves
    scales: Array  # what each part's sum would be for identical images
    chances: Array  # each one's standard deviation, were the images unrelated
    edges: EdgeFilter

    @cached_property
    def correlation(self) -> Array:
        """That of all parts together."""
        return np.asarray(self.sums.sum(axis=0) / self.scales.sum())

    @cached_property
    def chance(self) -> float:
        return max(math.sqrt((self.chances**2).sum()) / float(self.scales.sum()), 1e-6)

    def is_significant(self, caution: float = 1.0) -> bool:
        """Test the peak against chance, with a threshold that is `caution` times the usual."""
        return bool(self.correlation.max() >= min(caution * SIGNIFICANT * self.chance, PLAIN_MATCH))

    @cached_property
    def _lags(self) -> list[Array]:
        return [(np.arange(n) - n // 2) * self.edges.step for n in self.overlap.shape]

    def distance(self, shift: Array) -> Array:
        """Return how many pixels each lag lies from a (dy, dx), along the further axis."""
        rows, columns = (np.abs(lags - at) for lags, at in zip(self._lags, shift, strict=True))
        return np.asarray(np.maximum.outer(rows, columns))

    def best(self, allowed: Array | bool = True) -> tuple[int, int]:
        """Return the index of the best of the allowed lags."""
        flat = np.where(allowed, self.correlation, -np.inf).argmax()
        return divmod(int(flat), self.overlap.shape[1])

    def shift_at(self, index: tuple[int, int]) -> Array:
        """Return the (dy, dx) of the top of a parabola through a peak."""
        shift = np.array([lags[at] for lags, at in zip(self._lags, index, strict=True)], float)
        for axis, line in enumerate((self.correlation[:, index[1]], self.correlation[index[0]])):
            if 0 < index[axis] < len(line) - 1:
                before, peak, after = line[index[axis] - 1 : index[axis] + 2]
                if peak >= max(before, after) and 2 * peak > before + after:
                    shift[axis] += (
                        self.edges.step * (after - before) / (2 * (2 * peak - before - after))
                    )
        return shift

    def strongest_part(self) -> "LagCorrelation":
        """Return the part that matches best."""
        part = [self.sums.max(axis=(1, 2)).argmax()]
        return replace(
            self, sums=self.sums[part], scales=self.scales[part], chances=self.chances[part]
        )

    def outlier_offsets(self, shift: Array, share: float) -> Array:
        """Return the (dy, dx) from `shift` to each part's second peak, or 0 if it has none.

        An autocorrelation is symmetric, whatever the scene. So a lag that exceeds its mirror image
        about the shift, by this `share` of the part's peak, is a second shift.
        """
        mirrored = self.sums
        for axis, (lags, at) in enumerate(zip(self._lags, shift, strict=True), 1):
            places = (2 * at - lags - lags[0]) / self.edges.step
            ends = np.floor(places).astype(int), np.ceil(places).astype(int)
            mirrored = np.maximum(*(mirrored.take(end, axis, mode="clip") for end in ends))
            mirrored.swapaxes(0, axis)[(places < 0) | (places > len(lags) - 1)] = np.inf
        excess = (self.sums - np.maximum(mirrored, 0)).reshape(len(self.sums), -1)
        heights, distance = self.sums.max(axis=(1, 2)), self.distance(shift).ravel()
        least = np.maximum(SIGNIFICANT * self.chances, share * heights)
        for nearest, needed in ((NEAR, NEAR_SHARE), (FAR, 0)):
            excess[:, distance < nearest] = 0
            plain = excess.max(axis=1) > np.minimum(least, PLAIN_MATCH * self.scales)
            if not plain.any() or heights[plain].sum() > needed * heights.sum():
                break
        rows, columns = np.divmod(excess.argmax(axis=1), self.overlap.shape[1])
        away = np.column_stack([self._lags[0][rows], self._lags[1][columns]]) - shift
        return np.asarray(away * plain[:, np.newaxis])


@dataclass(frozen=True, eq=False)
class _Spectrum:
    """The orthonormal transform of each part's edge directions."""

    values: Array
    energy: Array
    pixels: Array

    @cached_property
    def power(self) -> Array:
        return np.square(np.abs(self.values))


def correlate_edges(
    reference: Stack, target: Stack, edges: EdgeFilter, reach: int, cuts: tuple[int, ...] | None
) -> LagCorrelation:
    """Try lags of up to `reach` pixels, or half a part.

    Each tile is cut into so many parts down and across; with no `cuts`, all are taken as one.
    """
    sides = np.array(reference.values.shape[1:]) // edges.step // (cuts or 1)
    reaches = np.minimum(reach // edges.step, sides // 2)
    given = edges, cuts or (1, 1), tuple(sides.tolist()), tuple(reaches.tolist())
    first, second = (
        stack.memo.get((edges, cuts), partial(_spectrum, stack, *given), given)
        for stack in (reference, target)
    )
    cross = first.values.conj()
    cross *= second.values
    # Bartlett's formula: chance agreement grows with how smooth both images are.
    energy = np.einsum("tij,tij->t", first.power, second.power).astype(float) * cross[0].size
    variances = energy / np.maximum(np.minimum(first.pixels, second.pixels), 1) / 2
    scales = np.sqrt(first.energy * second.energy) + 1e-30
    if cuts is None:
        cross, variances, scales = (a.sum(0, keepdims=True) for a in (cross, variances, scales))
    rows, columns = (np.arange(-n, n + 1) for n in reaches)
    lines = scipy.fft.ifft(cross, norm="ortho").take(columns, axis=2)
    sums = scipy.fft.ifft(lines, axis=1, norm="ortho").take(rows, axis=1).real
    overlap = np.outer(1 - np.abs(rows) / sides[0], 1 - np.abs(columns) / sides[1])
    sums = sums * np.sqrt(cross[0].size / overlap, dtype=np.float32)
    return LagCorrelation(sums, overlap, scales, np.sqrt(variances), edges)


def _spectrum(
    stack: Stack,
    edges: EdgeFilter,
    cuts: tuple[int, ...],
    sides: tuple[int, ...],
    reaches: tuple[int, ...],
) -> _Spectrum:
    def parts(stack: Array) -> Array:
        whole = stack[:, : cuts[0] * sides[0], : cuts[1] * sides[1]]
        split = whole.reshape(-1, cuts[0], sides[0], cuts[1], sides[1]).swapaxes(2, 3)
        return np.ascontiguousarray(split).reshape(-1, math.prod(sides))

    found, usable = map(parts, directions(stack, edges))
    pixels = usable.sum(axis=1)
    found = found - usable * (found.sum(axis=1) / np.maximum(pixels, 1))[:, np.newaxis]
    energy = np.einsum("ti,ti->t", found.view(np.float32), found.view(np.float32)).astype(float)
    height, width = (scipy.fft.next_fast_len(n, real=True) for n in np.add(sides, reaches))
    # Columns first, so that the padding at the end of the rows is not transformed.
    columns = scipy.fft.fft(found.reshape(-1, *sides), height, axis=1, norm="ortho")
    return _Spectrum(scipy.fft.fft(columns, width, norm="ortho"), energy, pixels)
