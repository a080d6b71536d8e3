"""Find a lasting step in a series of shifts that also has a daily cycle.

The series is differenced by season, with a season of one day:

    offset(t) = shift(t) - median over earlier days of shift(t - k days)

That removes any daily curve and any step that recurs at the same time each day, and needs no model
of either. Where earlier days have no scene near that time, as on the first day, a scene is
compared with the scenes just before it. A step is a run of offsets beyond the threshold. It is
subtracted before the search goes on, and it counts as a jump if the latest scenes still show it.
"""

from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.regression import MAD_TO_SIGMA
from goesreg.times import DAY

# All of these are chosen, and `python -m benchmarks.alarms` shows the error rates that they give.
HISTORY_DAYS = 10  # more find nearer neighbours in a sparse series, but take slow drift for a step
NEIGHBOURS = 3  # on each side of a scene; the fewest whose median ignores one odd scene
RECENT = 5  # scenes that stand in for earlier days; the fewest that outvote two odd ones
REACH = 3.0  # hours to a neighbour; more covers sparser series, but misses the curve's bends
SAME_TIME = 2 / 60  # hours; scans of one daily slot start within this of each other
MAX_SLOPE = 0.15  # px an hour that the curve may have where no earlier day shows it
SPAN = 2 * DAY  # over which a step is measured; longer would blend more steps into one
MIN_SIGMAS = 2  # a smaller offset is noise, however low the threshold
RUN = 4  # scenes that decide whether a step lasts, so that one of them may be odd
# A run of residuals is reported beyond both of these; lower values would report cloud effects.
MIN_DEPARTURE, DEPARTURE_SIGMAS = 0.05, 4


@dataclass(frozen=True)
class Step:
    start: int  # the index of the first scene after it
    size: float


class ShiftSeries:
    """One channel's shifts along one axis.

    Parameters
    ----------
    times
        datetime64, in rising order.
    shifts, sigmas
        In pixels. A sigma may be NaN.
    threshold
        The size in pixels that a step must exceed.

    Examples
    --------
    >>> hours = np.arange(24 * 7)
    >>> shifts = 0.4 * np.sin(2 * np.pi * hours / 24) + 0.3 * (hours >= 100)
    >>> jump = ShiftSeries(hours.astype("M8[h]"), shifts, 0 * shifts, 0.2).find_jump()
    >>> jump.start, round(jump.size, 2)
    (100, 0.3)
    """

    def __init__(self, times: Array, shifts: Array, sigmas: Array, threshold: float) -> None:
        # Days without data are skipped, so that scenes after an outage have a history.
        days = times.astype("M8[D]")
        ranks = np.unique(days, return_inverse=True)[1]
        self._hours = DAY * ranks + (times - days) / np.timedelta64(1, "h")
        self._shifts, self._threshold = shifts, threshold
        self._noise = np.fmax(MIN_SIGMAS * np.abs(sigmas), threshold / 2)

    def find_jump(self) -> Step | None:
        """Return the latest step that still lasts, if any."""
        standing: list[Step] = []
        for step in self._steps():
            if standing and self._is_return(step, standing):
                standing.pop()
            else:
                standing.append(step)
        return next((step for step in reversed(standing) if self._lasts(step)), None)

    def size_at(self, start: int) -> float:
        """Return the change at an index, however small; NaN if it cannot be measured."""
        if not 0 < start < len(self._shifts):
            return np.nan
        offsets, _ = self._after(self._shifts, start)
        return float(np.median(offsets)) if offsets.size else np.nan

    def _steps(self) -> list[Step]:
        levelled, count = self._shifts.copy(), len(self._shifts)
        steps, position = [], 2  # one earlier scene might be the odd one
        while position < count - 1:
            block = np.arange(position, min(position + 1000, count - 1))
            position = block[-1] + 1
            for start in self._candidates(levelled, block):
                if size := self._confirm(levelled, start):
                    steps.append(Step(start, size))
                    levelled[start:] -= size
                    position = start + 2
                    break
        return steps

    def _candidates(self, shifts: Array, starts: Array) -> list[int]:
        """Select the starts at which two scenes in a row are off, and agree with each other."""
        rows = np.r_[starts, starts[-1] + 1]
        daily = self._offsets(shifts, rows, *self._daily_range(shifts, rows, rows))[1]
        pair = np.array([daily[:-1], daily[1:]])
        local = [
            self._offsets(shifts, own, *self._recent_range(shifts, own, starts))[1]
            for own in (starts, starts + 1)
        ]
        first, second = np.where(np.isnan(pair), local, pair)
        agree = np.abs(first - second) <= np.maximum(self._threshold, np.abs(first) / 4)
        return list(starts[agree & (first * second > 0)].tolist())

    def _confirm(self, shifts: Array, start: int) -> float | None:
        """Return the size of a step that begins exactly here, if most later scenes show it."""
        offsets, clear = self._after(shifts, start)
        if not offsets.size:
            return None
        size = float(np.median(offsets))
        along = clear * np.sign(size)
        begins_here = np.cumsum(np.where(along > abs(size) / 2, 1, -1)).min() >= 0 < along[0]
        return size if begins_here and np.mean(along > self._threshold) > 0.5 else None

    def _is_return(self, step: Step, standing: list[Step]) -> bool:
        """Tell whether a step undoes the last, before that had become the usual level."""
        *_, previous, last, now = self._hours[[0, *(s.start for s in standing), step.start]]
        left = abs(step.size + standing[-1].size)
        undone = left < max(self._threshold, abs(step.size) / 4)
        return bool(undone and now - last <= max(last - previous, DAY))

    def _lasts(self, step: Step) -> bool:
        """Tell whether the last two scenes, or all but one of the last few, still show a step."""
        first = np.searchsorted(self._hours, self._hours[-1] - SPAN)
        first = max(min(int(first), len(self._hours) - RUN), step.start)
        _, clear = self._compare(self._shifts, step.start, np.arange(first, len(self._hours)))
        shown = clear[-RUN:] * step.size > 0
        return bool(len(shown) >= 2 and (shown[-2:].all() or shown.sum() >= RUN - 1))

    def _after(self, shifts: Array, start: int) -> tuple[Array, Array]:
        end = max(int(np.searchsorted(self._hours, self._hours[start] + SPAN)), start + RUN)
        return self._compare(shifts, start, np.arange(start, min(end, len(shifts))))

    def _compare(self, shifts: Array, start: int, rows: Array) -> tuple[Array, Array]:
        """Return the offsets of these rows from the scenes before `start`."""
        offsets, clear = self._offsets(shifts, rows, *self._daily_range(shifts, rows, start))
        known = ~np.isnan(offsets)
        # The scenes just before stand in only until the next day can show whether a step recurs.
        if known.sum() >= 2 or self._hours[-1] - self._hours[start] >= DAY:
            return offsets[known], clear[known]
        rows = np.arange(start, min(start + RUN, len(shifts)))
        return self._offsets(shifts, rows, *self._recent_range(shifts, rows, 0 * rows + start))

    def _offsets(self, shifts: Array, rows: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Return offsets from the middle of a range, and the same with 0 for those near it."""
        offsets = shifts[rows] - (low + high) / 2
        return offsets, offsets * (np.abs(offsets) - (high - low) / 2 > self._noise[rows])

    def _daily_range(self, shifts: Array, rows: Array, end: Array | int) -> tuple[Array, Array]:
        """Bracket what scenes before `end` had at each row's time of day; NaN if none did.

        The nearest earlier times of day give one bound, and the nearest later ones the other. So
        a row next to a daily step may be on either side of it.
        """
        hours = self._hours
        back = (hours[rows] - hours[end] + SAME_TIME) // DAY
        lags = np.add.outer(back, np.arange(1, HISTORY_DAYS + 1))
        wanted, bounds = hours[rows, np.newaxis] - DAY * lags, []
        for side in (-1, 1):
            near = np.searchsorted(hours, wanted - side * SAME_TIME) - (side < 0)
            exists = (near >= 0) & (near < np.reshape(end, (-1, 1)))
            near *= exists
            distance = np.maximum(np.abs(hours[near] - wanted), SAME_TIME)
            distance[~exists | (distance > REACH)] = np.inf
            nearest = np.argsort(distance, axis=1, kind="stable")[:, :NEIGHBOURS]
            values = np.where(np.isinf(distance), np.nan, shifts[near])
            bounds += _middle_values(np.take_along_axis(values, nearest, axis=1))
        return np.min(bounds, axis=0), np.max(bounds, axis=0)

    def _recent_range(self, shifts: Array, rows: Array, ends: Array) -> tuple[Array, Array]:
        """Bracket the level of the scenes just before `ends`, and their trend continued."""
        before = ends[:, np.newaxis] + np.arange(-RECENT, 0)
        values = np.where(before >= 0, shifts[before.clip(0)], np.nan)
        hours = self._hours[before.clip(0)]
        slopes = np.diff(values) / np.maximum(np.diff(hours), SAME_TIME)
        slope = np.nan_to_num(np.mean(_middle_values(slopes), axis=0)).clip(-MAX_SLOPE, MAX_SLOPE)
        continued = values + slope[:, np.newaxis] * (self._hours[rows, np.newaxis] - hours)
        bounds = _middle_values(values[:, -NEIGHBOURS:]) + _middle_values(continued)
        slack = MAX_SLOPE * np.maximum(self._hours[ends] - hours[:, -1] - 1, 0)  # for a long gap
        return np.min(bounds, axis=0) - slack, np.max(bounds, axis=0) + slack


def _middle_values(values: Array) -> list[Array]:
    """Return each row's low and high median, ignoring NaN. Of two values, either may be odd."""
    counts, ordered = (~np.isnan(values)).sum(axis=1), np.sort(values, axis=1)
    return [ordered[np.arange(len(values)), place] for place in ((counts - 1) // 2, counts // 2)]


def trailing_departure(residuals: Array, sigmas: Array) -> int:
    """Count the last residuals, in order of time, that lie clearly to one side; 0 if under two.

    The scatter is taken from successive differences, which a change of level does not inflate.
    """
    if len(residuals) < RUN:
        return 0
    scatter = MAD_TO_SIGMA * np.median(np.abs(np.diff(residuals))) / np.sqrt(2)
    bounds = np.fmax(DEPARTURE_SIGMAS * np.fmax(sigmas, scatter), MIN_DEPARTURE)
    side = np.sign(np.median(residuals[-3:]))
    score = np.cumsum(np.where(residuals * side > bounds, 1, -1)[::-1])
    return int(score.argmax()) + 1 if score.max() >= 2 and score[:RUN].max() > 0 else 0
