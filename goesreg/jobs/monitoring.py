"""Check measured shifts against `--limit` and `--max-jump`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.jumps import ShiftSeries
from goesreg.io.tables.shifts import ShiftTable
from goesreg.jobs.outcome import Outcome
from goesreg.limits import ChannelShift, Limit, LimitError, Verdict
from goesreg.model import label
from goesreg.results import Result


def apply_limit(outcomes: Iterable[Outcome], limit: Limit | None) -> Iterator[Outcome]:
    """Set `within_limit` on each reliable result, and add an error for each that is over."""
    for outcome in outcomes:
        result = outcome.record
        if not (limit and isinstance(result, Result) and (verdict := limit.judge(vars(result)))):
            yield outcome
            continue
        yield replace(outcome, record=replace(result, within_limit=verdict.within))
        if not verdict.within:
            problem = f"{verdict.size} exceeds --limit {limit}"
            yield Outcome(error=LimitError(pair_label(result), problem))


def pair_label(result: Result) -> str:
    """Name a target and its reference by their bands, or else by their names."""
    names: tuple[int | str, ...] = str(result.name), str(result.reference_name)
    if result.band and result.reference_band and result.band != result.reference_band:
        names = result.band, result.reference_band
    return " against ".join(map(label, names)) + (f" at {result.time}" if result.time else "")


def limit_in_pixels(rows: ShiftTable, limit: Limit) -> Array:
    """Return a limit in the (x, y) pixels of each row of one channel."""
    subject = label(rows.channel[0], rows.satellite[0])
    return limit.in_pixels(subject, rows.shift, rows.pixel_urad, rows.metres)


def judge_latest(rows: ShiftTable, limit: Limit) -> tuple[ChannelShift, Verdict]:
    """Judge the last of one channel's measurements."""
    last = rows[[-1]]
    verdict = limit.verdict(last.shift[0], last.sigma[0], limit_in_pixels(last, limit)[0])
    return _record(last, last.time[0], last.shift[0], verdict.size), verdict


def find_jump(rows: ShiftTable, size: Limit) -> ChannelShift | None:
    """Find the latest lasting step on either axis in one channel's measurements, in time order.

    Only dated rows with the latest row's reference are compared, in that row's pixels.
    """
    references = np.nan_to_num(rows.reference_band)
    rows = rows[~np.isnat(rows.time) & (references == references[-1:])]
    if not len(rows):
        return None
    shifts, sigmas = np.array([rows.shift, rows.sigma]) * rows.scale_to(rows.pixel_urad[-1])
    thresholds, axes, starts = limit_in_pixels(rows, size), {}, []
    change, in_pixels = np.full((2, 2), np.nan)
    for axis in range(2):
        known, limits = ~np.isnan(shifts[:, axis]), thresholds[:, axis]
        if known.any() and (limits := limits[~np.isnan(limits)]).size:
            times, in_pixels[axis] = rows.time[known], limits[-1]
            series = ShiftSeries(times, shifts[known, axis], sigmas[known, axis], limits[-1])
            axes[axis] = times, series
            if step := series.find_jump():
                starts.append(times[step.start])
    if not starts:
        return None
    for axis, (times, series) in axes.items():
        change[axis] = series.size_at(int(np.searchsorted(times, max(starts))))
    return _record(rows, max(starts), change, size.describe(change, in_pixels))


def jump_error(jump: ChannelShift, size: Limit) -> LimitError:
    """Return the error that reports a jump."""
    problem = f"its shift jumped by {jump.size} at {jump.time}, which exceeds --max-jump {size}"
    return LimitError(jump.title, problem)


def _record(rows: ShiftTable, time: np.datetime64, shift: Array, size: str) -> ChannelShift:
    channel = rows.channel[-1]
    dx, dy = (None if np.isnan(value) else float(value) for value in shift)
    return ChannelShift(
        satellite=rows.satellite[-1],
        name=rows.name[-1] or label(channel),
        band=channel if isinstance(channel, int) else None,
        time=None if np.isnat(time) else f"{time}Z",
        dx=dx,
        dy=dy,
        size=size,
    )
