"""The shift to about a pixel, and whether the two images show the same scene at all."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from goesreg.arrays import Array
from goesreg.errors import ReasonCode
from goesreg.estimate.edges import FINE, PLAIN, QUICK, SMOOTH, SMOOTHEST
from goesreg.estimate.matching import SIGNIFICANT, Match, match_of
from goesreg.estimate.patches import Patches
from goesreg.estimate.result import BeyondLimit, EstimationError

RIVAL = 0.9
RIDGE = 0.1
LEAST_REACH = 16  # pixels
MOST_PARTS, LEAST_PART = 4, 44  # an image is cut in so many each way, of at least so many pixels
LARGE = 100_000  # pixels, from which every second one is tried first
STRAY, FAR_STRAY = 0.3, 0.12  # the least shares of a part's match, and of the whole image's
BETWEEN = 0.6  # pixels
ALIKE, UNMATCHED = 0.65, 0.15  # correlations


@dataclass(frozen=True, eq=False)
class Rough:
    """A (dy, dx) that is good to about a pixel."""

    shift: Array
    tells_dy: bool  # whether the scene has detail down its columns
    apart: float  # how far from the shift some part of the image plainly lies; mostly zero
    sharp: bool  # whether fine edges gave it
    weak: bool  # whether a chance likeness might have given it


def coarse_shift(reference: Patches, target: Patches, max_shift: float, one_scene: bool) -> Rough:
    """Find the shift of two stacks of tiles, which are of one scene or of many."""
    reach = max(2 * math.ceil(max_shift) + 2, LEAST_REACH)
    count, *size = reference.values.shape
    most = MOST_PARTS if count == 1 else 1
    cuts = tuple(min(max(n // max(LEAST_PART, 5 * reach // 2), 1), most) for n in size)
    search = partial(match_of, reference, target, reach=reach, cuts=cuts if one_scene else None)
    quick = (QUICK,) if reference.values.size >= LARGE else ()
    for edges in (*quick, PLAIN, SMOOTH, SMOOTHEST, FINE):
        match = search(edges)
        if _is_plain(match, max_shift) if edges is QUICK else match.convinces():
            break
    else:
        raise EstimationError(
            ReasonCode.NO_MATCH,
            "the images share too little structure: check that they show one scene, "
            "with clouds or coasts in it, and that the shift is within --max-shift",
        )
    rough = _rough(match, max_shift, one_scene, sharp=edges not in (SMOOTH, SMOOTHEST))
    if one_scene and not rough.apart and _has_unmatched_part(match):
        strays = match_of(reference, target, edges, max(size), None).strays(rough.shift, FAR_STRAY)
        return replace(rough, apart=float(np.abs(strays).max()))
    return rough


def far_shift(reference: Patches, target: Patches) -> Array | None:
    """Return the (dy, dx) at which the tiles match, up to half their size; None if none does."""
    match = match_of(reference, target, PLAIN, max(reference.values.shape), None)
    # So many lags give chance more room.
    return match.shift_at(match.best()) if match.convinces(caution=1.25) else None


def tile_strays(reference: Patches, target: Patches) -> Array:
    """Return the (dy, dx) of each tile that plainly lies two pixels or more off, and else zeros."""
    return match_of(reference, target, PLAIN, LEAST_REACH, (1, 1)).strays(np.zeros(2), 2 * STRAY)


def _is_plain(match: Match, max_shift: float) -> bool:
    """Tell whether one lag within the limit stands so far out that a closer look adds nothing."""
    values, shift = match.correlation, match.shift_at(match.best())
    others = values[match.distance(shift) > 3].max(initial=0)
    least = max(3 * SIGNIFICANT * match.chance, 1.6 * others)
    return bool(values.max() > least and np.abs(shift).max() <= max_shift)


def _has_unmatched_part(match: Match) -> bool:
    """Tell whether a part with edges matches at no lag, though others show the channels alike."""
    best = match.sums.max(axis=(1, 2)) / match.scales
    textured = match.scales > 0.3 * match.scales.max()
    return bool(best.max() > ALIKE and (best[textured] < UNMATCHED).any())


def _rough(match: Match, max_shift: float, one_scene: bool, sharp: bool) -> Rough:
    values = match.correlation
    allowed = match.distance(np.zeros(2)) <= math.ceil(max_shift) + 1
    best = match.best(allowed)
    if values[best] < RIVAL * values.max():
        raise BeyondLimit(match.shift_at(match.best()), max_shift)
    shift = match.shift_at(best)
    # Between two near peaks the image's own is no part's, so a part's is the one to hold against.
    part = match.strongest_part()
    own = part.shift_at(part.best(match.distance(shift) <= 2))
    centre = own if np.abs(own - shift).max() > BETWEEN else shift
    apart = float(np.abs(match.strays(centre, STRAY if one_scene else 2 * STRAY)).max())

    framed = _framed(values / np.sqrt(match.overlap), 3)
    near = framed[best[0] : best[0] + 7, best[1] : best[1] + 7]
    drops = 2 * near[3, 3] - near - near[::-1, ::-1]
    tells_dy = bool(drops[:3, 3].max() > 2 * max(RIDGE * near[3, 3], 2 * match.chance))
    if not apart and _has_rivals(framed[2:-2, 2:-2], allowed, best, tells_dy):
        raise EstimationError(
            ReasonCode.AMBIGUOUS_MATCH,
            "several shifts fit equally well, as in a repeating pattern; lower --max-shift",
        )
    # On a slanted ridge, a step in dy wins back nearly all that a step in dx loses.
    if not apart and (drops[:, 4:].min(axis=0) < RIDGE * drops[3, 4:]).any():
        raise EstimationError(
            ReasonCode.AMBIGUOUS_MATCH,
            "all edges run one way, so dx cannot be told from dy; use a larger sector",
        )
    return Rough(shift, tells_dy, apart, sharp, weak=not (sharp and match.convinces(caution=2)))


def _framed(values: Array, width: int) -> Array:
    for axis, length in enumerate(values.shape):
        values = values.take(np.arange(-width, length + width), axis, mode="clip")
    return values


def _has_rivals(framed: Array, allowed: Array, best: tuple[int, int], tells_dy: bool) -> bool:
    """Tell whether another peak is nearly as high. `framed` has one more lag on each side."""
    values = framed[1:-1, 1:-1]
    # A peak between two whole lags looks lower than it is.
    heights = values + np.abs(framed[1:-1, 2:] - framed[1:-1, :-2]) / 2
    for row, column in np.argwhere(allowed & (heights >= RIVAL * heights[best])).tolist():
        far = abs(column - best[1]) > 2 or (tells_dy and abs(row - best[0]) > 2)
        if far and values[row, column] == framed[row : row + 3, column : column + 3].max():
            return True
    return False
