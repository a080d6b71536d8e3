"""How well two images' edge directions agree at each whole-pixel lag, part by part."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from goesreg.arrays import Array, fast_length
from goesreg.estimate.edges import Edges, directions
from goesreg.estimate.patches import Patches

SIGNIFICANT = 6.0  # standard deviations of the match between unrelated images
PLAIN_MATCH = 0.85  # a correlation that needs no statistics
# Pixels from the image's shift. Fine detail places what is nearer than the first. Sunlight can
# displace one part's broad edges up to the second, so there it takes a share of the image.
NEAR, FAR, NEAR_SHARE = 1.4, 2.4, 0.2


@dataclass(frozen=True, eq=False)
class Match:
    """The agreement of each part at each (dy, dx) lag; lag 0 is in the middle."""

    sums: Array  # (part, dy, dx), scaled so that chance is alike at all lags
    overlap: Array  # the share of a part that each lag leaves
    scales: Array  # what each part's sum would be for identical images
    chances: Array  # each one's standard deviation, were the images unrelated
    step: int  # pixels from one lag to the next

    @cached_property
    def correlation(self) -> Array:
        """That of all parts together."""
        return np.asarray(self.sums.sum(axis=0) / self.scales.sum())

    @cached_property
    def chance(self) -> float:
        return max(math.sqrt((self.chances**2).sum()) / float(self.scales.sum()), 1e-6)

    def convinces(self, caution: float = 1.0) -> bool:
        return bool(self.correlation.max() >= min(caution * SIGNIFICANT * self.chance, PLAIN_MATCH))

    @cached_property
    def _lags(self) -> list[Array]:
        return [(np.arange(n) - n // 2) * self.step for n in self.overlap.shape]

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
                    shift[axis] += self.step * (after - before) / (2 * (2 * peak - before - after))
        return shift

    def strongest_part(self) -> "Match":
        """Return the part that matches best."""
        part = [self.sums.max(axis=(1, 2)).argmax()]
        return replace(
            self, sums=self.sums[part], scales=self.scales[part], chances=self.chances[part]
        )

    def strays(self, shift: Array, share: float) -> Array:
        """Return for each part how far from `shift` some of it plainly lies, as (dy, dx), or 0.

        A scene matches itself alike at opposite lags, whatever its pattern. So a lag that beats its
        mirror image about the shift, by this `share` of the part's best, is another shift.
        """
        mirrored = self.sums
        for axis, (lags, at) in enumerate(zip(self._lags, shift, strict=True), 1):
            places = (2 * at - lags - lags[0]) / self.step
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


def match_of(
    reference: Patches, target: Patches, edges: Edges, reach: int, cuts: tuple[int, ...] | None
) -> Match:
    """Try lags of up to `reach` pixels, or half a part.

    Each tile is cut into so many parts down and across; with no `cuts`, all are taken as one.
    """
    sides = np.array(reference.values.shape[1:]) // edges.step // (cuts or 1)
    reaches = np.minimum(reach // edges.step, sides // 2)
    given = edges, cuts or (1, 1), tuple(sides.tolist()), tuple(reaches.tolist())
    first, second = (
        patches.memo.get((edges, cuts), partial(_spectrum, patches, *given), given)
        for patches in (reference, target)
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
    lines = np.fft.ifft(cross, norm="ortho").take(columns, axis=2)
    sums = np.fft.ifft(lines, axis=1, norm="ortho").take(rows, axis=1).real
    overlap = np.outer(1 - np.abs(rows) / sides[0], 1 - np.abs(columns) / sides[1])
    sums = sums * np.sqrt(cross[0].size / overlap, dtype=np.float32)
    return Match(sums, overlap, scales, np.sqrt(variances), edges.step)


def _spectrum(
    patches: Patches,
    edges: Edges,
    cuts: tuple[int, ...],
    sides: tuple[int, ...],
    reaches: tuple[int, ...],
) -> _Spectrum:
    def parts(stack: Array) -> Array:
        whole = stack[:, : cuts[0] * sides[0], : cuts[1] * sides[1]]
        split = whole.reshape(-1, cuts[0], sides[0], cuts[1], sides[1]).swapaxes(2, 3)
        return np.ascontiguousarray(split).reshape(-1, math.prod(sides))

    found, usable = map(parts, directions(patches, edges))
    pixels = usable.sum(axis=1)
    found -= usable * (found.sum(axis=1) / np.maximum(pixels, 1))[:, np.newaxis]
    energy = np.einsum("ti,ti->t", found.view(np.float32), found.view(np.float32)).astype(float)
    height, width = (fast_length(side + reach) for side, reach in zip(sides, reaches, strict=True))
    # NumPy is as fast as SciPy only if it is given the padding, and a norm that scales both ways.
    columns = np.zeros((len(found), height, sides[1]), np.complex64)
    columns[:, : sides[0]] = found.reshape(-1, *sides)
    rows = np.zeros((len(found), height, width), np.complex64)
    rows[:, :, : sides[1]] = np.fft.fft(columns, axis=1, norm="ortho")
    return _Spectrum(np.fft.fft(rows, norm="ortho"), energy, pixels)
