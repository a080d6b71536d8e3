"""The shift to about a pixel, and whether the two images show the same scene at all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import fft

from goesreg.arrays import Array
from goesreg.estimate.edges import FINE, PLAIN, QUICK, SMOOTH, SMOOTHEST, Edges, directions
from goesreg.estimate.patches import Patches
from goesreg.estimate.result import BeyondLimit, CannotTell, NoStructure

SIGNIFICANT = 6.0  # standard deviations of the match between unrelated images
PLAIN_MATCH = 0.85  # a correlation that needs no statistics
RIVAL = 0.9
RIDGE = 0.1
LEAST_REACH = 16  # pixels
MOST_PARTS, LEAST_PART = 4, 44  # an image is cut in so many each way, of at least so many pixels
LARGE = 100_000  # pixels, from which every second one is tried first
ASTRAY = 1.5  # pixels from the image's shift, beyond which fine detail cannot place a part


@dataclass(frozen=True, eq=False)
class Rough:
    """A (dy, dx) that is good to about a pixel."""

    shift: Array
    tells_dy: bool  # whether the scene has detail down its columns
    apart: float  # how far from it some part of the image plainly lies; mostly zero
    sharp: bool  # whether fine edges gave it


@dataclass(frozen=True, eq=False)
class _Spectrum:
    """The transform of each tile's edge directions."""

    values: Array
    shape: tuple[int, ...]  # of a tile before it was padded
    energy: Array
    pixels: Array

    @cached_property
    def power(self) -> Array:
        return np.asarray(self.values.real**2 + self.values.imag**2)


@dataclass(frozen=True, eq=False)
class Match:
    """How well edge directions agree at each (dy, dx) lag; lag 0 is in the middle."""

    sums: Array  # (part, dy, dx)
    overlap: Array  # the share of a tile that each lag leaves
    scales: Array  # what each part's sum would be for identical images
    chances: Array  # each one's standard deviation, were the images unrelated
    step: int  # pixels from one lag to the next

    @cached_property
    def correlation(self) -> Array:
        return np.asarray(self.sums.sum(axis=0) / (self.scales.sum() * np.sqrt(self.overlap)))

    @cached_property
    def chance(self) -> float:
        return max(math.sqrt((self.chances**2).sum()) / float(self.scales.sum()), 1e-6)

    @property
    def convincing(self) -> bool:
        return bool(self.correlation.max() >= min(SIGNIFICANT * self.chance, PLAIN_MATCH))

    @property
    def middle(self) -> Array:
        return np.array(self.overlap.shape) // 2

    def distance(self, index: Sequence[int] | Array) -> Array:
        """Return how many pixels each lag lies from this one, along the further axis."""
        rows, columns = (
            np.abs(np.arange(n) - i) for n, i in zip(self.overlap.shape, index, strict=True)
        )
        return np.asarray(np.maximum.outer(rows, columns) * self.step)

    def peaks(self) -> tuple[Array, Array]:
        """Return the index of each part's best lag, and whether that is more than chance."""
        flat = (self.sums / np.sqrt(self.overlap)).reshape(len(self.sums), -1)
        least = np.minimum(SIGNIFICANT * self.chances, PLAIN_MATCH * self.scales)
        best = np.column_stack(np.unravel_index(flat.argmax(axis=1), self.overlap.shape))
        return best, flat.max(axis=1) >= least


def coarse_shift(reference: Patches, target: Patches, max_shift: float, one_scene: bool) -> Rough:
    """Find the shift of two stacks of tiles, which are of one scene or of many."""
    reach = max(2 * math.ceil(max_shift) + 2, LEAST_REACH)
    search = partial(_match, reference, target, reach=reach, in_parts=one_scene)
    if reference.values.size >= LARGE and _is_plain(match := search(QUICK), max_shift):
        return _rough(match, max_shift, sharp=True)
    for edges in (PLAIN, SMOOTH, SMOOTHEST, FINE):
        if (match := search(edges)).convincing:
            return _rough(match, max_shift, sharp=edges in (PLAIN, FINE))
    raise NoStructure(
        "the images share too little structure: check that they show one scene, "
        "with clouds or coasts in it, and that the shift is within --max-shift"
    )


def far_shift(reference: Patches, target: Patches) -> Array | None:
    """Return the (dy, dx) at which the tiles match, up to half their size; None if none does."""
    match = _match(reference, target, PLAIN, max(reference.values.shape), in_parts=False)
    # So many lags give chance more room.
    if match.correlation.max() < min(1.25 * SIGNIFICANT * match.chance, PLAIN_MATCH):
        return None
    return _between_lags(match, match.peaks()[0][0])


def tile_peaks(reference: Patches, target: Patches) -> tuple[Array, Array]:
    """Return each tile's own (dy, dx) to a pixel, and whether it is plainly better than none."""
    match = _match(reference, target, PLAIN, LEAST_REACH, in_parts=True, most_parts=1)
    best, _ = match.peaks()
    return best - match.middle, _dissenting(match, match.middle)


def _match(
    reference: Patches,
    target: Patches,
    edges: Edges,
    reach: int,
    in_parts: bool,
    most_parts: int = MOST_PARTS,
) -> Match:
    count, *size = reference.values.shape
    most = most_parts if in_parts and count == 1 else 1
    cuts = [min(max(n // max(LEAST_PART, 5 * reach // 2), 1), most) for n in size]
    reaches = [min(reach, n // cut // 2) // edges.step for n, cut in zip(size, cuts, strict=True)]
    first, second = (
        patches.memo.get(
            "spectrum", partial(_spectrum, patches, edges, cuts, reaches), (edges, cuts, reaches)
        )
        for patches in (reference, target)
    )
    cross = first.values.conj()
    cross *= second.values
    # Bartlett's formula: chance agreement grows with how smooth both images are.
    energy = np.einsum("tij,tij->t", first.power, second.power).astype(float) / cross[0].size
    variances = energy / np.maximum(np.minimum(first.pixels, second.pixels), 1) / 2
    scales = np.sqrt(first.energy * second.energy) + 1e-30
    if not in_parts:
        cross, variances, scales = (
            a.sum(axis=0, keepdims=True) for a in (cross, variances, scales)
        )
    rows, columns = (np.arange(-n, n + 1) for n in reaches)
    lines = fft.ifft(cross, axis=2, overwrite_x=True).take(columns, axis=2)
    sums = fft.ifft(lines, axis=1, overwrite_x=True).take(rows, axis=1).real
    overlap = np.outer(1 - np.abs(rows) / first.shape[0], 1 - np.abs(columns) / first.shape[1])
    return Match(sums, overlap, scales, np.sqrt(variances), edges.step)


def _spectrum(patches: Patches, edges: Edges, cuts: list[int], reaches: list[int]) -> _Spectrum:
    found, usable = directions(patches, edges)
    shape = tuple(
        n // edges.step // cut for n, cut in zip(patches.values.shape[1:], cuts, strict=True)
    )

    def parts(stack: Array) -> Array:
        whole = stack[:, : cuts[0] * shape[0], : cuts[1] * shape[1]]
        split = whole.reshape(-1, cuts[0], shape[0], cuts[1], shape[1]).swapaxes(2, 3)
        return split.reshape(-1, *shape)

    found, usable = parts(found), parts(usable)
    pixels = usable.sum(axis=(1, 2))
    found -= usable * (found.sum(axis=(1, 2)) / np.maximum(pixels, 1))[:, np.newaxis, np.newaxis]
    sizes = [
        fft.next_fast_len(n + reach, real=True) for n, reach in zip(shape, reaches, strict=True)
    ]
    pairs = np.ascontiguousarray(found).view(np.float32)
    energy = np.einsum("tij,tij->t", pairs, pairs).astype(float)
    values = fft.fft(fft.fft(found, sizes[0], axis=1), sizes[1], axis=2, overwrite_x=True)
    return _Spectrum(values, shape, energy, pixels)


def _is_plain(match: Match, max_shift: float) -> bool:
    """Tell whether one lag within the limit stands so far out that a closer look adds nothing."""
    values = match.correlation
    best = np.unravel_index(values.argmax(), values.shape)
    others = values[match.distance(np.array(best)) > 2]
    return bool(
        values[best] > max(3 * SIGNIFICANT * match.chance, 1.6 * others.max(initial=0))
        and match.distance(match.middle)[best] <= max_shift
    )


def _rough(match: Match, max_shift: float, sharp: bool) -> Rough:
    values = match.correlation
    allowed = match.distance(match.middle) <= math.ceil(max_shift) + 1
    best = np.array(np.unravel_index(np.where(allowed, values, -np.inf).argmax(), values.shape))
    if values[tuple(best)] < RIVAL * values.max():
        highest = np.array(np.unravel_index(values.argmax(), values.shape))
        raise BeyondLimit(_between_lags(match, highest))
    shift = _between_lags(match, best)
    astray = np.abs((match.peaks()[0] - match.middle) * match.step - shift).max(axis=1)
    apart = float(astray.max(where=_dissenting(match, best) & (astray > ASTRAY), initial=0))

    framed = _framed(values / np.sqrt(match.overlap), 3)
    near = framed[best[0] : best[0] + 7, best[1] : best[1] + 7]
    drops = 2 * near[3, 3] - near - near[::-1, ::-1]
    tells_dy = bool(drops[:3, 3].max() > 2 * max(RIDGE * near[3, 3], 2 * match.chance))
    if not apart and _has_rivals(framed[2:-2, 2:-2], allowed, best, tells_dy):
        raise CannotTell(
            "several shifts fit equally well, as in a repeating pattern; lower --max-shift"
        )
    # On a slanted ridge, a step in dy wins back nearly all that a step in dx loses.
    if not apart and (drops[:, 4:].min(axis=0) < RIDGE * drops[3, 4:]).any():
        raise CannotTell("all edges run one way, so dx cannot be told from dy; use a larger sector")
    return Rough(shift, tells_dy, apart, sharp)


def _dissenting(match: Match, index: Array) -> Array:
    """Mark the parts that plainly match better at a lag of their own than at this one."""
    best, convincing = match.peaks()
    heights = match.sums / match.overlap
    own, common = heights[np.arange(len(best)), best[:, 0], best[:, 1]], heights[:, *index]
    return np.asarray(
        convincing
        & (own - common > np.minimum(np.maximum(0.3 * own, 4 * match.chances), 0.6 * own))
    )


def _framed(values: Array, width: int) -> Array:
    rows, columns = (np.arange(-width, n + width).clip(0, n - 1) for n in values.shape)
    return np.asarray(values[rows][:, columns])


def _has_rivals(framed: Array, allowed: Array, best: Array, tells_dy: bool) -> bool:
    """Tell whether another peak is nearly as high. `framed` has one more lag on each side."""
    values = framed[1:-1, 1:-1]
    # A peak between two whole lags looks lower than it is.
    heights = values + np.abs(framed[1:-1, 2:] - framed[1:-1, :-2]) / 2
    for rival in np.argwhere(allowed & (heights >= RIVAL * heights[tuple(best)])):
        (row, column), (down, across) = rival, np.abs(rival - best)
        is_peak = values[row, column] == framed[row : row + 3, column : column + 3].max()
        if is_peak and (across > 2 or (tells_dy and down > 2)):
            return True
    return False


def _between_lags(match: Match, index: Array) -> Array:
    """Return the (dy, dx) of the top of a parabola through a peak."""
    shift = (index - match.middle).astype(float)
    for axis, line in enumerate((match.correlation[:, index[1]], match.correlation[index[0]])):
        if 0 < index[axis] < len(line) - 1:
            before, peak, after = line[index[axis] - 1 : index[axis] + 2]
            if peak >= max(before, after) and 2 * peak > before + after:
                shift[axis] += (after - before) / (2 * (2 * peak - before - after))
    return np.asarray(shift * match.step)
