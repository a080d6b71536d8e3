"""Find the shift to about a pixel, and check that the two images show the same scene."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from goesreg.arrays import Array
from goesreg.errors import ReasonCode
from goesreg.estimate.edge_correlation import (
    FINE,
    PLAIN,
    QUICK,
    SIGNIFICANT,
    SMOOTH,
    SMOOTHEST,
    LagCorrelation,
    correlate_edges,
)
from goesreg.estimate.result import BeyondLimit, EstimationError
from goesreg.estimate.sampling import Sampling
from goesreg.estimate.screening import clean_stacks
from goesreg.estimate.stacks import Stack
from goesreg.estimate.tiles import Tiles, best_tiles, choose_tiles, grid_of_tiles

SMALLEST_SIDE, FEWEST_PIXELS = 20, 1600  # a smaller image has too few blocks for a sigma
LEAST_REACH = 16  # pixels that are searched even under a lower limit, to find displaced parts
FAR_SIDE = 384  # of the window in which a shift beyond the limit is searched for
MOST_PARTS, LEAST_PART = 4, 44  # an image is cut in so many each way, of at least so many pixels
LARGE = 100_000  # pixels, from which every second one is tried first
BETWEEN = 0.6  # pixels from the strongest part's peak, beyond which the image's is a blend of two
# The rest were chosen. Each trades wrong answers on ambiguous scenes for refusals of sound ones.
RIVAL = 0.9  # the relative height at which a second peak makes the match ambiguous
RIDGE = 0.1  # the relative drop beside a peak, below which it is a ridge
STRAY, FAR_STRAY = 0.3, 0.12  # the least height of a second peak in a part, and in the whole image
ALIKE, UNMATCHED = 0.65, 0.15  # the correlations of a part that matches, and of one that does not


@dataclass(frozen=True, eq=False)
class CoarseShift:
    """A (dy, dx) that is good to about a pixel."""

    shift: Array
    has_dy: bool  # whether the scene has detail down its columns
    outlier: float  # how far from the shift a part of the image clearly lies; usually zero
    sharp: bool  # whether fine edges gave it
    weak: bool  # whether the match is barely significant
    match: LagCorrelation


@dataclass(frozen=True, eq=False)
class Pair:
    """A pair's tiles as they are to be measured, and their coarse shift."""

    reference: Stack
    target: Stack
    coarse: CoarseShift
    screened: bool
    one_scene: bool


def match_images(sampling: Sampling, method: str, max_shift: float) -> tuple[Tiles, Pair]:
    """Find one scene's shift to about a pixel, or raise EstimationError."""
    reference, target, limit = sampling.reference, sampling.target, sampling.limit(max_shift)
    shape = reference.shape
    if min(shape) < SMALLEST_SIDE or math.prod(shape) < FEWEST_PIXELS:
        raise EstimationError(
            ReasonCode.TOO_SMALL,
            f"an image of {shape[0]} x {shape[1]}{sampling.note} is too small to measure: the "
            f"minimum is {SMALLEST_SIDE} pixels on each side and {FEWEST_PIXELS} in total; use a "
            "larger sector, or pool many scenes with `goesreg survey`",
        )
    tiles = choose_tiles(reference, target, method, limit)
    try:
        pair = match_stacks(tiles.stack(reference), tiles.stack(target), method, limit, True)
    except EstimationError as why:
        if why.code in (ReasonCode.SHIFT_TOO_LARGE, ReasonCode.NO_MATCH):
            _refuse_a_far_shift(sampling, max_shift)
        if isinstance(why, BeyondLimit):
            raise BeyondLimit(sampling.stored_shift(why.shift), max_shift) from None
        raise
    if pair.coarse.weak:
        _refuse_a_far_shift(sampling, max_shift)
    return tiles, pair


def _refuse_a_far_shift(sampling: Sampling, max_shift: float) -> None:
    """Raise BeyondLimit, with the shift's size, if the images match beyond the limit."""
    images, limit = (sampling.reference, sampling.target), sampling.limit(max_shift)
    grid = grid_of_tiles(images[0].shape, max(FAR_SIDE, int(6 * limit)))
    far = best_tiles(*images, grid, 1, 1)
    first, second = clean_stacks(*(far.stack(image) for image in images))
    match = correlate_edges(first, second, PLAIN, max(far.shape), None)
    shift = match.shift_at(match.best())
    # So many lags give more chance peaks.
    if match.is_significant(caution=1.25) and np.abs(shift).max() > limit:
        raise BeyondLimit(sampling.stored_shift(shift), max_shift) from None


def match_stacks(
    reference: Stack, target: Stack, method: str, max_shift: float, one_scene: bool
) -> Pair:
    """Find the coarse shift of two stacks of tiles, or raise EstimationError."""
    if method == "local":
        first, second = clean_stacks(reference, target)
        try:
            coarse = coarse_shift(first, second, max_shift, one_scene)
            return Pair(first, second, coarse, True, one_scene)
        except EstimationError as why:
            # Points or upright bars, which screening takes out, may be all that the scene has.
            if isinstance(why, BeyondLimit) or (first is reference and second is target):
                raise
    coarse = coarse_shift(reference, target, max_shift, one_scene)
    return Pair(reference, target, coarse, False, one_scene)


def _missing_content(stack: Stack) -> tuple[ReasonCode, str] | None:
    """Say why an image has nothing to measure on, if so."""
    values = stack.values
    if values.size - np.count_nonzero(np.isnan(values)) < FEWEST_PIXELS:
        return (
            ReasonCode.TOO_FEW_PIXELS,
            "blank: nearly all of its pixels are missing or show space",
        )
    if stack.extent == 0:
        return ReasonCode.NO_CONTRAST, "constant: it has no features to match"
    # A few lines show that most images are no plane.
    if all(_is_plane(part, 8 * stack.precision) for part in (values[:, ::16], values)):
        return ReasonCode.NO_CONTRAST, "a uniform gradient: it has no features to match"
    return None


def _is_plane(stack: Array, rounding: float) -> bool:
    """Tell whether the image is a plane, apart from rounding error."""
    return not any((np.abs(np.diff(stack, 2, axis=axis)) > rounding).any() for axis in (2, 1))


def coarse_shift(reference: Stack, target: Stack, max_shift: float, one_scene: bool) -> CoarseShift:
    """Find the shift of two stacks of tiles, which are of one scene or of many."""
    for name, stack in (("reference", reference), ("target", target)):
        if lack := stack.memo.get("lack", partial(_missing_content, stack)):
            raise EstimationError(lack[0], f"the {name} is {lack[1]}")
    reach = max(2 * math.ceil(max_shift) + 2, LEAST_REACH)
    count, *size = reference.values.shape
    most = MOST_PARTS if count == 1 else 1
    cuts = tuple(min(max(n // max(LEAST_PART, 5 * reach // 2), 1), most) for n in size)
    search = partial(
        correlate_edges, reference, target, reach=reach, cuts=cuts if one_scene else None
    )
    quick = (QUICK,) if reference.values.size >= LARGE else ()
    for edges in (*quick, PLAIN, SMOOTH, SMOOTHEST, FINE):
        match = search(edges)
        if _is_clear(match, max_shift) if edges is QUICK else match.is_significant():
            break
    else:
        raise EstimationError(
            ReasonCode.NO_MATCH,
            "the images have too few features in common; check that they show the same scene, "
            "with clouds or coasts, and that the shift is within --max-shift",
        )
    coarse = _check_peak(match, max_shift, one_scene, sharp=edges not in (SMOOTH, SMOOTHEST))
    if one_scene and not coarse.outlier and _has_unmatched_part(match):
        far = correlate_edges(reference, target, edges, max(size), None)
        return replace(coarse, outlier=np.abs(far.outlier_offsets(coarse.shift, FAR_STRAY)).max())
    return coarse


def tile_offsets(reference: Stack, target: Stack) -> Array:
    """Return the (dy, dx) of each tile that clearly lies two pixels or more off, and else zeros."""
    match = correlate_edges(reference, target, PLAIN, LEAST_REACH, (1, 1))
    return match.outlier_offsets(np.zeros(2), 2 * STRAY)


def _is_clear(match: LagCorrelation, max_shift: float) -> bool:
    """Tell whether one lag within the limit stands so far out that a closer look adds nothing."""
    values, shift = match.correlation, match.shift_at(match.best())
    others = values[match.distance(shift) > 3].max(initial=0)
    least = max(3 * SIGNIFICANT * match.chance, 1.6 * others)
    return bool(values.max() > least and np.abs(shift).max() <= max_shift)


def _has_unmatched_part(match: LagCorrelation) -> bool:
    """Tell whether a part with edges matches at no lag, though others show the channels alike."""
    best = match.sums.max(axis=(1, 2)) / match.scales
    textured = match.scales > 0.3 * match.scales.max()
    return bool(best.max() > ALIKE and (best[textured] < UNMATCHED).any())


def _check_peak(
    match: LagCorrelation, max_shift: float, one_scene: bool, sharp: bool
) -> CoarseShift:
    values = match.correlation
    allowed = match.distance(np.zeros(2)) <= math.ceil(max_shift) + 1
    best = match.best(allowed)
    if values[best] < RIVAL * values.max():
        raise BeyondLimit(match.shift_at(match.best()), max_shift)
    shift = match.shift_at(best)
    # Two near peaks blend into one that fits no part, so compare with the strongest part's.
    part = match.strongest_part()
    own = part.shift_at(part.best(match.distance(shift) <= 2))
    centre = own if np.abs(own - shift).max() > BETWEEN else shift
    outlier = float(np.abs(match.outlier_offsets(centre, STRAY if one_scene else 2 * STRAY)).max())

    padded = _pad(values / np.sqrt(match.overlap), 3)
    near = padded[best[0] : best[0] + 7, best[1] : best[1] + 7]
    drops = 2 * near[3, 3] - near - near[::-1, ::-1]
    has_dy = bool(drops[:3, 3].max() > 2 * max(RIDGE * near[3, 3], 2 * match.chance))
    if not outlier and _has_rivals(padded[2:-2, 2:-2], allowed, best, has_dy):
        raise EstimationError(
            ReasonCode.AMBIGUOUS_MATCH,
            "several shifts fit equally well, as in a repeating pattern; lower --max-shift",
        )
    # On a slanted ridge, a step in dy regains nearly all that a step in dx loses.
    if not outlier and (drops[:, 4:].min(axis=0) < RIDGE * drops[3, 4:]).any():
        raise EstimationError(
            ReasonCode.AMBIGUOUS_MATCH,
            "all edges are parallel, so dx and dy cannot be separated; use a larger sector",
        )
    return CoarseShift(
        shift, has_dy, outlier, sharp, not (sharp and match.is_significant(caution=2)), match
    )


def _pad(values: Array, width: int) -> Array:
    for axis, length in enumerate(values.shape):
        values = values.take(np.arange(-width, length + width), axis, mode="clip")
    return values


def _has_rivals(padded: Array, allowed: Array, best: tuple[int, int], has_dy: bool) -> bool:
    """Tell whether another peak is nearly as high. `padded` has one more lag on each side."""
    values = padded[1:-1, 1:-1]
    # A peak between two whole lags looks lower than it is.
    heights = values + np.abs(padded[1:-1, 2:] - padded[1:-1, :-2]) / 2
    for row, column in np.argwhere(allowed & (heights >= RIVAL * heights[best])).tolist():
        far = abs(column - best[1]) > 2 or (has_dy and abs(row - best[0]) > 2)
        if far and values[row, column] == padded[row : row + 3, column : column + 3].max():
            return True
    return False
