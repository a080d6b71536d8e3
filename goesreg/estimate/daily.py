"""Fit a shift against the time of day: harmonics, and steps where the data need them.

The curve f, defined in `goesreg.model`, minimises

    sum_i rho((value_i - f(hour_i)) / sigma_i) + sum_k (k^2.5 / amplitude)^2 (a_k^2 + b_k^2)

where rho is Tukey's biweight. The amplitude is the smallest whose leave-one-out error is within
one standard error of the best: the usual one-standard-error rule of ridge regression.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.regression import Fit, robust_fit
from goesreg.model import DailyCurve
from goesreg.times import DAY

# All of these are chosen, not fitted. More harmonics and steps, or a slower fall-off, follow
# sharper features but also more noise.
HARMONICS = 8
AMPLITUDES = np.geomspace(1e-3, 3, 8)  # trial sizes of the first harmonic, in pixels
FALL_OFF = 2.5  # the k-th harmonic is expected to be k to this power times smaller
MAX_STEPS = 6
MIN_ROBUST_ROWS = 8  # with fewer rows, no row can be called an outlier
FOLDS = 10
MAX_SEARCH_ROWS = 1000  # more would place a step to better than 1.5 minutes, but take longer


@dataclass(frozen=True, eq=False)
class _Data:
    hours: Array  # ascending
    values: Array
    sigmas: Array
    fits: dict[tuple[float, ...], tuple[Fit, float]] = field(default_factory=dict)  # by steps

    def where(self, chosen: Array) -> "_Data":
        return _Data(self.hours[chosen], self.values[chosen], self.sigmas[chosen])


def fit_daily_curve(hours: Array, values: Array, sigmas: Array) -> DailyCurve:
    """Fit a curve to shifts at these hours of the day, and cross-validate it.

    Up to `MAX_SEARCH_ROWS` rows, ten folds validate the whole procedure, the search for steps
    included. Beyond that, an even sample chooses the steps and the smoothness, all rows are
    fitted, and the error is that of leaving out one row at a time.
    """
    data = _Data(hours % DAY, values, sigmas).where(np.argsort(hours % DAY, kind="stable"))
    curve, kept, misses = _fit(data)
    if len(hours) < 3:
        return curve
    fold = np.arange(len(hours)) % FOLDS
    for number in np.unique(fold) if len(hours) <= MAX_SEARCH_ROWS else ():
        other, held = _fit(data.where(fold != number))[0], fold == number
        misses[held] = other.evaluate(data.hours[held]) - data.values[held]
    # Which side of a step the row next to it is on, only that row can tell.
    spacing = DAY / min(len(hours), MAX_SEARCH_ROWS)
    for start, _ in curve.steps:
        kept &= np.abs((data.hours - start + DAY / 2) % DAY - DAY / 2) > 1.5 * spacing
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


def _ridge(amplitude: float, steps: int) -> Array:
    waves = np.repeat(np.arange(1.0, HARMONICS + 1) ** FALL_OFF / amplitude, 2) ** 2
    return np.r_[0, waves, np.full(steps, 0.01)]


def _fit(data: _Data) -> tuple[DailyCurve, Array, Array]:
    """Return the curve, which rows are not outliers, and their leave-one-out residuals."""
    steps: list[float] = []
    count = len(data.hours)
    if count < MIN_ROBUST_ROWS:
        rows = _design(data.hours, steps) / data.sigmas[:, np.newaxis]
        amplitude = max(float(np.std(data.values)), AMPLITUDES[0])
        normal = rows.T @ rows + np.diag(_ridge(amplitude, 0))
        numbers = np.linalg.solve(normal, rows.T @ (data.values / data.sigmas))
        kept, misses = np.ones(count, bool), np.zeros(count)
    else:
        sample = data.where(np.linspace(0, count - 1, min(count, MAX_SEARCH_ROWS)).astype(int))
        steps = _steps(sample)
        fit, amplitude = _smoothest(sample, steps)
        if count > MAX_SEARCH_ROWS:
            ridge = _ridge(amplitude, len(steps))
            fit = robust_fit(_design(data.hours, steps), data.values, data.sigmas, ridge)
        numbers, kept, misses = fit.coefficients, fit.weights > 0, fit.left_out
    waves, sizes = np.split(numbers[1:], [2 * HARMONICS])
    curve = DailyCurve(
        float(numbers[0]),
        tuple((float(a), float(b)) for a, b in waves.reshape(-1, 2)),
        tuple(sorted(zip(steps, sizes.tolist(), strict=True))),
        None,
        int((~kept).sum()),
    )
    return curve, kept, misses


def _losses(fit: Fit, data: _Data, scale: float) -> Array:
    return np.log1p((fit.left_out / data.sigmas / (2 * scale)) ** 2)


def _smoothest(data: _Data, steps: list[float]) -> tuple[Fit, float]:
    """Return the fit that the one-standard-error rule chooses, and its amplitude."""
    if tuple(steps) in data.fits:
        return data.fits[tuple(steps)]
    design = _design(data.hours, steps)
    fits = [robust_fit(design, data.values, data.sigmas, _ridge(s, len(steps))) for s in AMPLITUDES]
    scale = min(fit.scale for fit in fits)
    losses = np.array([_losses(fit, data, scale) for fit in fits])
    excess = losses - losses[losses.mean(axis=1).argmin()]
    as_good = excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(len(data.hours))
    best = int(as_good.argmax())
    return data.fits.setdefault(tuple(steps), (fits[best], AMPLITUDES[best]))


def _steps(data: _Data) -> list[float]:
    """Start from every jump in a running median; keep those that cross-validation needs."""
    steps = _candidate_steps(data)
    while steps:
        fit, _ = _smoothest(data, steps)
        steps = [_refine_step(data, fit, steps, n) for n in range(len(steps))]
        fit, _ = _smoothest(data, steps)
        sizes = np.abs(fit.coefficients[-len(steps) :])
        if sizes.min() > 6 * fit.scale * np.median(data.sigmas):
            smooth, _ = _smoothest(data, [])
            gains = _losses(smooth, data, fit.scale) - _losses(fit, data, fit.scale)
            return steps if gains.sum() > 2 * gains.std() * np.sqrt(len(gains)) else []
        del steps[int(sizes.argmin())]
    return steps


def _hour_before(data: _Data, index: Array) -> Array:
    """Return the hour midway between each row and the one before it."""
    index = index % len(data.hours)
    return (data.hours[index] - (data.hours[index] - data.hours[index - 1]) % DAY / 2) % DAY


def _candidate_steps(data: _Data) -> list[float]:
    count = len(data.hours)
    width = int(np.clip(count // 24, 3, 25))
    following = np.median(
        data.values[(np.arange(count)[:, np.newaxis] + np.arange(width)) % count], axis=1
    )
    jumps = np.abs(following - np.roll(following, width))
    least = 3 * max(np.median(jumps), np.median(data.sigmas))
    found: list[float] = []
    while len(found) < min(MAX_STEPS, count // 4) and jumps.max() > least:
        near = (int(jumps.argmax()) + np.arange(-width, width + 1)) % count
        level = near[jumps[near] > 0.7 * jumps.max()]
        found.append(float(_hour_before(data, level[len(level) // 2])))
        jumps[near] = 0
    return found


def _refine_step(data: _Data, fit: Fit, steps: list[float], which: int) -> float:
    """Move a step to where the rows around it change sides; amid outliers, to the middle."""
    count, size = len(data.hours), fit.coefficients[which - len(steps)]
    reach = int(np.clip(count // 16, 3, 30))
    first = int(np.searchsorted(data.hours, steps[which]))
    near = (first + np.arange(-reach, reach)) % count
    before = data.values[near] - fit.fitted[near] + size * (np.arange(2 * reach) >= reach)
    misfits = [np.minimum(np.abs(before - side * size), 0.25 * abs(size)) for side in (0, 1)]
    costs = np.r_[0, np.cumsum(misfits[0] - misfits[1])]
    best = np.flatnonzero(costs <= costs.min() + 0.05 * abs(size))
    start, end = _hour_before(data, first - reach + best[[0, -1]])
    return float((start + (end - start) % DAY / 2) % DAY)
