"""How a shift moves from day to day, once its daily cycle is taken out."""

from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array

FEWEST_DAYS = 3  # through fewer, a line fits whatever the error is
_MEDIAN_ERROR = 1.2533  # of a median over that of a mean
_SIGMA_PER_MAD = 1.4826


@dataclass(frozen=True, eq=False)
class Drift:
    """Each day's median departure from the daily curve, in pixels, and the line through them."""

    days: Array  # datetime64[D], rising
    levels: Array
    sigmas: Array
    slope: float | None  # pixels a day
    slope_sigma: float | None


def drift_of(days: Array, departures: Array) -> Drift | None:
    """Return the drift of measurements made on these days; None if they are all of one day."""
    dates, which, counts = np.unique(days, return_inverse=True, return_counts=True)
    if len(dates) < 2:
        return None
    by_day = np.split(departures[np.argsort(which, kind="stable")], np.cumsum(counts)[:-1])
    levels = np.array([np.median(values) for values in by_day])
    # A lone measurement is its day's median, and says nothing of the scatter.
    pooled = counts[which] > 1
    misses = (departures - levels[which])[pooled] if pooled.any() else np.diff(levels) / 2**0.5
    sigmas = _MEDIAN_ERROR * _SIGMA_PER_MAD * np.median(np.abs(misses)) / np.sqrt(counts)
    if len(dates) < FEWEST_DAYS:
        return Drift(dates, levels, sigmas, None, None)
    elapsed = (dates - dates[0]).astype(float)
    line, covariance = np.polyfit(elapsed, levels, 1, w=np.sqrt(counts), cov=True)
    return Drift(dates, levels, sigmas, float(line[0]), float(np.sqrt(covariance[0, 0])))
