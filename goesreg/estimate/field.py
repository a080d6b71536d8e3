"""A smooth shift field, fitted robustly to the shifts of many tiles."""

import math
from dataclasses import dataclass, replace

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.measure import measure, measure_located
from goesreg.estimate.quality_control import check_method
from goesreg.estimate.refine import AXES
from goesreg.estimate.regression import robust_fit
from goesreg.estimate.result import BeyondLimit, EstimationError, ShiftEstimate
from goesreg.estimate.starting_point import locate, sampling_of
from goesreg.estimate.tie_points import TileShifts, shifts_around
from goesreg.estimate.tiles import Image
from goesreg.resample.fftr import shift_rows
from goesreg.resample.surface import Surface, unit_coordinate

TILE_MISMATCH = 0.01  # pixels that a tile's own sigma does not know about
WORTHWHILE = 0.03  # a field that varies by less than this (RMS, pixels) is taken as constant
TILES_PER_TERM = 3
# The terms (power of row, power of column) of each candidate, simplest first.
_CANDIDATES = sorted(
    [[(i, 0) for i in range(n + 1)] for n in range(4)]
    + [[(i, j) for i in range(n + 1) for j in range(n + 1 - i)] for n in range(1, 4)],
    key=len,
)


@dataclass(frozen=True, eq=False)
class FieldEstimate:
    """The field, and a summary whose `dx` and `dy` hold at the centre."""

    summary: ShiftEstimate
    dx: Surface | None = None
    dy: Surface | None = None


def measure_field(reference: Image, target: Image, method: str, max_shift: float) -> FieldEstimate:
    """Fit a field, apply it, and judge it by the shift that is left."""
    check_method(method)
    shape, sampling = reference.values.shape, sampling_of(reference, target, max_shift)
    try:
        tiles, pair = locate(sampling, method, max_shift)
    except EstimationError as doubt:
        return FieldEstimate(doubt.refusal(method))
    summary = measure_located(sampling, tiles, pair, method, max_shift)
    points = shifts_around(sampling, pair.rough.shift, pair.screened, max_shift)
    dx, dy = _fitted(points, shape)
    if not (dx.is_constant and dy.is_constant):
        # Within a tile the shift varied too. Once the first field is applied, it hardly does.
        sampling = sampling_of(reference, _warped(target, dx, dy), max_shift)
        left = shifts_around(sampling, np.zeros(2), pair.screened, max_shift)
        places = left.rows, left.columns
        points = replace(left, dx=left.dx + dx.at(*places), dy=left.dy + dy.at(*places))
        dx, dy = _fitted(points, shape)

    if dx.is_constant and dy.is_constant:
        dx, dy = (Surface.constant(value or 0.0, shape) for value in (summary.dx, summary.dy))
    else:
        rest = measure(reference, _warped(target, dx, dy), method, max_shift)
        dx, dy = _plus(dx, rest.dx), _plus(dy, rest.dy)
        summary = _judged(rest, dx, dy, summary.correlation_before, max_shift)
    if summary.dx is None:
        return FieldEstimate(summary)
    return FieldEstimate(summary, dx, dy)


def _judged(
    rest: ShiftEstimate, dx: Surface, dy: Surface, before: float | None, max_shift: float
) -> ShiftEstimate:
    if rest.dx is None:
        return rest
    if max(dx.largest, dy.largest) > max_shift:
        return BeyondLimit(np.array([dy.largest, dx.largest]), max_shift).refusal(rest.method)
    reason = rest.reason and rest.reason.replace("try --field", "no smooth field fits it")
    return replace(rest, dx=dx.centre, dy=dy.centre, correlation_before=before, reason=reason)


def _plus(surface: Surface, amount: float | None) -> Surface:
    coefficients = surface.coefficients.copy()
    coefficients[0, 0] += amount or 0.0
    return Surface(coefficients, surface.shape)


def _warped(image: Image, dx: Surface, dy: Surface) -> Image:
    values = image.unconverted((slice(None), slice(None)))
    shift_rows(values, dx.ahead_of(dy), values)
    shift_rows(values.T, dy.transposed(), values.T)
    return replace(image, values=values, valid=None)


def _fitted(points: TileShifts, shape: tuple[int, ...]) -> tuple[Surface, Surface]:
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
