"""Measure the shifts of single tiles, and fit a smooth shift field to them.

The field is a polynomial of up to third degree in the row and column, or fourth in the column
alone, fitted by robust regression. Its terms are chosen by leave-one-out cross-validation: the
simplest candidate whose loss is within two standard errors of the best one's.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.errors import ReasonCode
from goesreg.estimate.coarse import match_images, tile_offsets
from goesreg.estimate.fine import correlations
from goesreg.estimate.measure import measure, measure_pair
from goesreg.estimate.quality_control import WORST_SIGMA, check_method
from goesreg.estimate.refine import AXES, refine_local
from goesreg.estimate.regression import robust_fit
from goesreg.estimate.result import BeyondLimit, EstimationError, ShiftEstimate
from goesreg.estimate.sampling import Sampling, native_sampling
from goesreg.estimate.screening import clean_stacks
from goesreg.estimate.stacks import Stack
from goesreg.estimate.tiles import Image, best_tiles, grid_of_tiles
from goesreg.resample.fftr import shift_rows
from goesreg.resample.surface import Surface, unit_coordinate

MOST_TILES = 100  # more are slower, and no candidate has over ten terms
# Pixels. A smaller tile is noisier, and a larger one slower. A field averages the noise of many.
LEAST_SIDE, FIELD_SIDE, TIE_POINT_SIDE = 40, 64, 96
FROM_START = 2.5  # pixels from its start within which a tile's minimum is not a side lobe
TILE_MISMATCH = 0.01  # pixels added to each tile's sigma, so that none dominates the fit
WORTHWHILE = 0.03  # a field that varies by less than this (RMS, pixels) is taken as constant
STEEP = 0.008  # a slope, half a pixel across a tile, above which a second round is worth its time
TILES_PER_TERM = 3  # fewer would overfit
# The terms (power of row, power of column) of each candidate, simplest first. A scanner's shift
# can rise steeply at both ends of its swath, which takes the fourth power of the column.
_CANDIDATES = sorted(
    [[(i, 0) for i in range(n + 1)] for n in range(4)]
    + [[(0, j) for j in range(n + 1)] for n in (1, 4)]
    + [[(i, j) for i in range(n + 1) for j in range(n + 1 - i)] for n in range(1, 4)],
    key=len,
)


@dataclass(frozen=True, eq=False)
class TileShifts:
    """Each tile's centre, and its shift in pixels, signed as in `ShiftEstimate`.

    What was not measured is NaN. `used` marks the tiles whose shift can be trusted.
    """

    rows: Array
    columns: Array
    dx: Array
    dy: Array
    dx_sigma: Array
    dy_sigma: Array
    used: Mask


def tile_shifts(reference: Image, target: Image, max_shift: float) -> TileShifts:
    """Measure up to 100 tiles one by one. If the pair does not match, none is used."""
    sampling = native_sampling(reference, target, max_shift)
    try:
        _, pair = match_images(sampling, "local", max_shift)
    except EstimationError:
        return _shifts_near(sampling, None, True, max_shift, TIE_POINT_SIDE)
    return _shifts_near(sampling, pair.coarse.shift, pair.screened, max_shift, TIE_POINT_SIDE)


def _shifts_near(
    sampling: Sampling,
    start: Array | None,
    screened: bool,
    max_shift: float,
    most_side: int = FIELD_SIDE,
) -> TileShifts:
    """Measure each tile near the image's coarse (dy, dx), unless it clearly lies elsewhere."""
    images, shape = (sampling.reference, sampling.target), sampling.reference.shape
    side = int(np.clip(math.sqrt(math.prod(shape) / MOST_TILES), LEAST_SIDE, most_side))
    tiles = best_tiles(*images, grid_of_tiles(shape, side), MOST_TILES, regions=10)
    shifts, sigmas = np.full((2, len(tiles.corners), 2), np.nan)
    if start is not None:
        whole = np.rint(start).astype(int)
        first, second = Stack.of(tiles.cut(images[0])), Stack.of(tiles.cut(images[1], whole))
        if screened:
            first, second = clean_stacks(first, second)
        offsets = tile_offsets(first, second)
        starts = np.where(offsets.any(axis=1, keepdims=True), offsets, start - whole)
        found = refine_local(first, second, starts, pooled=False, rough=True)
        measured = np.isfinite(found.sigmas) & (np.abs(found.shifts - starts) <= FROM_START)
        shifts = np.where(measured, sampling.stored_shift(whole + found.shifts), np.nan)
        sigmas = np.where(measured, found.sigmas * sampling.factor, np.nan)
    used = (sigmas[:, 1] <= WORST_SIGMA["local"]) & ~(np.abs(shifts) > max_shift).any(axis=1)
    rows, columns = (sampling.origin + sampling.factor * tiles.centres).T
    return TileShifts(rows, columns, shifts[:, 1], shifts[:, 0], sigmas[:, 1], sigmas[:, 0], used)


@dataclass(frozen=True, eq=False)
class FieldEstimate:
    """The field, and a summary whose `dx` and `dy` hold at the centre."""

    summary: ShiftEstimate
    dx: Surface | None = None
    dy: Surface | None = None


def measure_field(reference: Image, target: Image, method: str, max_shift: float) -> FieldEstimate:
    """Fit a field, apply it, and judge it by the shift that is left."""
    check_method(method)
    shape, sampling = reference.shape, native_sampling(reference, target, max_shift)
    try:
        tiles, pair = match_images(sampling, method, max_shift)
    except EstimationError as why:
        return FieldEstimate(why.refusal(method))
    points = _shifts_near(sampling, pair.coarse.shift, pair.screened, max_shift)
    dx, dy = _fit_both(points, shape)
    for last in (False, True):
        if dx.is_constant and dy.is_constant:
            summary = measure_pair(sampling, tiles, pair, method, max_shift)
            dx, dy = (Surface.constant(value or 0.0, shape) for value in (summary.dx, summary.dy))
            break
        warped = _warp(target, dx, dy)
        rest = measure(reference, warped, method, max_shift)
        if last or (rest.reliable and max(_slope(dx), _slope(dy)) < STEEP):
            before = correlations(pair.reference, pair.target, method, np.zeros((1, 2)))[0]
            dx, dy = _add_constant(dx, rest.dx), _add_constant(dy, rest.dy)
            summary = _assess(rest, dx, dy, before, max_shift)
            break
        # The shift varied within the tiles too. Once the first field is applied, it hardly does.
        near = native_sampling(reference, warped, max_shift)
        left = _shifts_near(near, np.zeros(2), pair.screened, max_shift)
        places = left.rows, left.columns
        points = replace(left, dx=left.dx + dx.at(*places), dy=left.dy + dy.at(*places))
        dx, dy = _fit_both(points, shape)
    if summary.reason_code in (ReasonCode.SHIFT_VARIES, ReasonCode.DISPLACED_LINES):
        cause = str(summary.reason).partition(";")[0]  # without the advice to try a field
        summary = replace(summary, reason=f"{cause}; no smooth field fits it")
    return FieldEstimate(summary) if summary.dx is None else FieldEstimate(summary, dx, dy)


def _slope(surface: Surface) -> float:
    """Return the largest change of the shift from one pixel to the next."""
    rows, columns = surface.nodes()
    steps = surface.at(rows + 1, columns), surface.at(rows, columns + 1)
    return float(np.abs(steps - surface.at(rows, columns)).max())


def _assess(
    rest: ShiftEstimate, dx: Surface, dy: Surface, before: float | None, max_shift: float
) -> ShiftEstimate:
    if rest.dx is None:
        return rest
    if max(dx.largest, dy.largest) > max_shift:
        return BeyondLimit(np.array([dy.largest, dx.largest]), max_shift).refusal(rest.method)
    return replace(rest, dx=dx.centre, dy=dy.centre, correlation_before=before)


def _add_constant(surface: Surface, amount: float | None) -> Surface:
    coefficients = surface.coefficients.copy()
    coefficients[0, 0] += amount or 0.0
    return Surface(coefficients, surface.shape)


def _warp(image: Image, dx: Surface, dy: Surface) -> Image:
    values = image.raw((slice(None), slice(None)))
    shift_rows(values, dx.ahead_of(dy), values)
    shift_rows(values.T, dy.transposed(), values.T)
    return replace(image, values=values, valid=None)


def _fit_both(points: TileShifts, shape: tuple[int, ...]) -> tuple[Surface, Surface]:
    places = np.column_stack([points.rows, points.columns])
    return (
        _fit(places, points.dx, points.dx_sigma, shape),
        _fit(places, points.dy, points.dy_sigma, shape),
    )


def _fit(places: Array, shifts: Array, sigmas: Array, shape: tuple[int, ...]) -> Surface:
    """Fit the simplest polynomial that predicts left-out tiles about as well as any."""
    found = np.isfinite(sigmas)
    if not found.any():
        return Surface.constant(0.0, shape)
    down, across = (unit_coordinate(places[found, a], shape[a]) for a in AXES)
    shifts, sigmas = shifts[found], np.hypot(sigmas[found], TILE_MISMATCH)
    candidates = [c for c in _CANDIDATES if len(c) == 1 or len(c) * TILES_PER_TERM <= len(shifts)]
    fits = [
        robust_fit(np.column_stack([down**i * across**j for i, j in terms]), shifts, sigmas)
        for terms in candidates
    ]
    scale = 2 * min(fit.scale for fit in fits)
    losses = np.array([np.log1p((fit.left_out / sigmas / scale) ** 2) for fit in fits])
    best = losses.mean(axis=1).argmin()
    for terms, fit, loss in zip(candidates, fits, losses, strict=True):
        excess = loss - losses[best]
        gain = math.sqrt(np.average((fit.fitted - fits[best].fitted) ** 2, weights=sigmas**-2))
        slight = gain < (WORTHWHILE if len(terms) == 1 else WORTHWHILE / 4)
        if slight or excess.mean() <= 2 * excess.std() / math.sqrt(len(excess)):
            break
    coefficients = np.zeros(np.max(terms, axis=0) + 1)
    coefficients[tuple(np.transpose(terms))] = fit.coefficients
    return Surface(coefficients, shape)
