"""Fit a shift against the time of day: smooth harmonics, and steps where the data demand them."""

from dataclasses import dataclass, field, replace

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.regression import Fit, robust_fit
from goesreg.model import DAY, DailyCurve

HARMONICS = 8
SWINGS = np.geomspace(1e-3, 3, 8)  # trial sizes of the first harmonic, in pixels
FALL_OFF = 2.5  # the k-th harmonic is expected to be k to this power times smaller
MOST_STEPS = 6
FEWEST_TO_DOUBT = 8  # with fewer rows, no row can be called an outlier
FOLDS = 10


@dataclass(frozen=True, eq=False)
class _Data:
    hours: Array  # ascending
    values: Array
    sigmas: Array
    fits: dict[tuple[float, ...], Fit] = field(default_factory=dict)  # by their steps

    def where(self, chosen: Array) -> "_Data":
        return _Data(self.hours[chosen], self.values[chosen], self.sigmas[chosen])


def fit_daily_curve(hours: Array, values: Array, sigmas: Array) -> DailyCurve:
    """Fit a curve, and cross-validate the whole procedure, the search for steps included."""
    data = _Data(hours % DAY, values, sigmas).where(np.argsort(hours % DAY, kind="stable"))
    curve, kept = _fit(data)
    if len(hours) < 3:
        return curve
    fold, misses = np.arange(len(hours)) % FOLDS, np.zeros(len(hours))
    for number in np.unique(fold):
        other, held = _fit(data.where(fold != number))[0], fold == number
        misses[held] = [other.at(hour) for hour in data.hours[held]] - data.values[held]
    # Which side of a step the row next to it is on, only that row can tell.
    for start, _ in curve.steps:
        kept &= np.abs((data.hours - start + DAY / 2) % DAY - DAY / 2) > 1.5 * DAY / len(hours)
    return replace(curve, cv_rms=float(np.sqrt(np.mean(misses[kept] ** 2))) if kept.any() else None)


def join_points(hours: Array, values: Array) -> DailyCurve:
    """Draw straight lines between a few rows. Harmonics through so few would swing beyond them."""
    times, which = np.unique(hours % DAY, return_inverse=True)
    levels = np.bincount(which, values) / np.bincount(which)
    error, mean = None, float(levels.mean())
    if len(times) >= 3:
        misses = [
            np.interp(time, np.delete(times, n), np.delete(levels, n), period=DAY) - levels[n]
            for n, time in enumerate(times)
        ]
        error = float(np.sqrt(np.mean(np.square(misses))))
    points = tuple(zip(times.tolist(), (levels - mean).tolist(), strict=True))
    return DailyCurve(mean, (), (), error, 0, points)


def _design(hours: Array, steps: list[float]) -> Array:
    angles = np.outer(2 * np.pi * hours / DAY, np.arange(1, HARMONICS + 1))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(hours), -1)
    teeth = 0.5 - (hours[:, np.newaxis] - np.array(steps)) % DAY / DAY
    return np.column_stack([np.ones(len(hours)), waves, teeth])


def _ridge(swing: float, steps: int) -> Array:
    waves = np.repeat(np.arange(1.0, HARMONICS + 1) ** FALL_OFF / swing, 2) ** 2
    return np.r_[0, waves, np.full(steps, 0.01)]


def _fit(data: _Data) -> tuple[DailyCurve, Array]:
    """Return the curve, and which rows are not outliers."""
    steps: list[float] = []
    if len(data.hours) < FEWEST_TO_DOUBT:
        rows = _design(data.hours, steps) / data.sigmas[:, np.newaxis]
        swing = max(float(np.std(data.values)), SWINGS[0])
        normal = rows.T @ rows + np.diag(_ridge(swing, 0))
        numbers = np.linalg.solve(normal, rows.T @ (data.values / data.sigmas))
        kept = np.ones(len(data.hours), bool)
    else:
        steps = _steps(data)
        fit = _smoothest(data, steps)
        numbers, kept = fit.coefficients, fit.weights > 0
    waves, sizes = np.split(numbers[1:], [2 * HARMONICS])
    return DailyCurve(
        float(numbers[0]),
        tuple((float(a), float(b)) for a, b in waves.reshape(-1, 2)),
        tuple(sorted(zip(steps, sizes.tolist(), strict=True))),
        None,
        int((~kept).sum()),
    ), kept


def _losses(fit: Fit, data: _Data, scale: float) -> Array:
    return np.log1p((fit.left_out / data.sigmas / (2 * scale)) ** 2)


def _smoothest(data: _Data, steps: list[float]) -> Fit:
    """Give the harmonics the least freedom that predicts left-out rows about as well as any."""
    if tuple(steps) in data.fits:
        return data.fits[tuple(steps)]
    design = _design(data.hours, steps)
    fits = [robust_fit(design, data.values, data.sigmas, _ridge(s, len(steps))) for s in SWINGS]
    scale = min(fit.scale for fit in fits)
    losses = np.array([_losses(fit, data, scale) for fit in fits])
    excess = losses - losses[losses.mean(axis=1).argmin()]
    as_good = excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(len(data.hours))
    return data.fits.setdefault(tuple(steps), fits[int(as_good.argmax())])


def _steps(data: _Data) -> list[float]:
    """Start from every jump in a running median; keep those that cross-validation needs."""
    steps = _jumps(data)
    while steps:
        fit = _smoothest(data, steps)
        steps = [_placed(data, fit, steps, n) for n in range(len(steps))]
        fit = _smoothest(data, steps)
        sizes = np.abs(fit.coefficients[-len(steps) :])
        if sizes.min() > 6 * fit.scale * np.median(data.sigmas):
            gains = _losses(_smoothest(data, []), data, fit.scale) - _losses(fit, data, fit.scale)
            return steps if gains.sum() > 2 * gains.std() * np.sqrt(len(gains)) else []
        del steps[int(sizes.argmin())]
    return steps


def _between(data: _Data, index: Array) -> Array:
    """Return the hour midway between each row and the one before it."""
    index = index % len(data.hours)
    return (data.hours[index] - (data.hours[index] - data.hours[index - 1]) % DAY / 2) % DAY


def _jumps(data: _Data) -> list[float]:
    count = len(data.hours)
    width = int(np.clip(count // 24, 3, 25))
    following = np.median(
        data.values[(np.arange(count)[:, np.newaxis] + np.arange(width)) % count], axis=1
    )
    jumps = np.abs(following - np.roll(following, width))
    least = 3 * max(np.median(jumps), np.median(data.sigmas))
    found: list[float] = []
    while len(found) < min(MOST_STEPS, count // 4) and jumps.max() > least:
        near = (int(jumps.argmax()) + np.arange(-width, width + 1)) % count
        level = near[jumps[near] > 0.7 * jumps.max()]
        found.append(float(_between(data, level[len(level) // 2])))
        jumps[near] = 0
    return found


def _placed(data: _Data, fit: Fit, steps: list[float], which: int) -> float:
    """Move a step to where the rows around it change sides; amid outliers, to the middle."""
    count, size = len(data.hours), fit.coefficients[which - len(steps)]
    reach = int(np.clip(count // 16, 3, 30))
    first = int(np.searchsorted(data.hours, steps[which]))
    near = (first + np.arange(-reach, reach)) % count
    before = data.values[near] - fit.fitted[near] + size * (np.arange(2 * reach) >= reach)
    misfits = [np.minimum(np.abs(before - side * size), 0.25 * abs(size)) for side in (0, 1)]
    costs = np.r_[0, np.cumsum(misfits[0] - misfits[1])]
    best = np.flatnonzero(costs <= costs.min() + 0.05 * abs(size))
    start, end = _between(data, first - reach + best[[0, -1]])
    return float((start + (end - start) % DAY / 2) % DAY)
