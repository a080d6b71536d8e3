"""The day page's charts: a shift against the time of day and the date, and its drift."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DayLocator, datestr2num

from goesreg.arrays import Array
from goesreg.estimate.regression import MAD_TO_SIGMA
from goesreg.io.tables.shifts import ShiftTable
from goesreg.limits import ChannelShift
from goesreg.model import BandModel, DailyCurve
from goesreg.report.figures import HALF, chart_panel, colour_bar, key, new_chart
from goesreg.report.page import BLUE, GREY, ORANGE, RED, Html, note, number, plural
from goesreg.times import DAY

MIN_DAYS = 3  # through fewer, a line fits whatever the error is
_MEDIAN_ERROR = 1.2533  # the standard error of a median over that of a mean
_MANY = 400  # points, beyond which error bars hide them
_PURPLE = "#7b3fa0"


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
    sigmas = _MEDIAN_ERROR * MAD_TO_SIGMA * np.median(np.abs(misses)) / np.sqrt(counts)
    if len(dates) < MIN_DAYS:
        return Drift(dates, levels, sigmas, None, None)
    elapsed = (dates - dates[0]).astype(float)
    line, covariance = np.polyfit(elapsed, levels, 1, w=np.sqrt(counts), cov=True)
    return Drift(dates, levels, sigmas, float(line[0]), float(np.sqrt(covariance[0, 0])))


@dataclass(frozen=True, eq=False)
class Series:
    """One channel's shifts along one axis, in one size of pixel; NaT or NaN where not stated."""

    name: str  # dx or dy
    hours: Array
    times: Array
    shifts: Array
    sigmas: Array
    limits: Array
    curve: DailyCurve | None
    pixel_urad: float

    @cached_property
    def drift(self) -> Drift | None:
        dated = ~np.isnat(self.times)
        if self.curve is None or not dated.any():
            return None
        departures = self.shifts[dated] - self.curve.evaluate(self.hours[dated])
        return drift_of(self.times[dated].astype("M8[D]"), departures)

    @property
    def usual_range(self) -> Array:
        """The range that holds 90% of the shifts."""
        return np.asarray(np.percentile(self.shifts, (5, 95), method="nearest"))


def series_of(rows: ShiftTable, model: BandModel | None, limits: Array) -> Iterator[Series]:
    """Yield dx, and dy if it was measured, in the model's pixels or else the rows' smallest."""
    pixel = np.fmin.reduce(rows.pixel_urad)
    if model is not None:
        pixel = np.where(np.isnan(model.pixel_urad), pixel, model.pixel_urad)
    scale = rows.scale_to(pixel)
    for axis, name in enumerate(("dx", "dy")):
        if (known := ~np.isnan(rows.shift[:, axis])).any():
            scaled = ((each * scale)[known, axis] for each in (rows.shift, abs(rows.sigma), limits))
            shifts, sigmas, bounds = scaled
            hours, times, curve = rows.hour[known], rows.time[known], getattr(model, name, None)
            yield Series(name, hours, times, shifts, sigmas, bounds, curve, pixel[axis])


def date_chart(series: Series, jump: ChannelShift | None) -> Html:
    """Draw each dated shift, with the limit and the jump."""
    axes, dated = new_chart("date (UTC)", f"{series.name} (px)", HALF), ~np.isnat(series.times)
    times, shifts, limits = series.times[dated], series.shifts[dated], series.limits[dated]
    size, over = 10 if len(times) <= _MANY else 3, np.abs(shifts) > limits
    axes.scatter(times[~over], shifts[~over], size, BLUE, linewidths=0, zorder=2)
    axes.scatter(times[over], shifts[over], size, RED, linewidths=0, zorder=2)
    legend = [key(BLUE, "measured"), *[key(RED, "over the limit")] * bool(over.any())]
    margin = max((times[-1] - times[0]) // 30, np.timedelta64(30, "m"))
    first, last = times[0] - margin, times[-1] + margin
    if not np.isnan(limits).all():
        edges = np.r_[first, times[1:], last]  # the limit changes with the size of a pixel
        for sign in (-1, 1):
            axes.step(edges, sign * np.r_[limits, limits[-1]], "--", where="post", c=GREY, lw=1)
        legend.append(key(GREY, "limit"))
    if jump is not None:
        axes.axvline(float(datestr2num(str(jump.time))), color=_PURPLE, linewidth=1.5, zorder=1)
        legend.append(key(_PURPLE, f"jump, {number(getattr(jump, series.name), '+z.2f')} px"))
    _date_axis(axes, AutoDateLocator(minticks=3, maxticks=7), first, last)
    return chart_panel(axes, f"{series.name} against the date", *legend)


def _date_axis(
    axes: Axes, ticks: AutoDateLocator | DayLocator, first: np.datetime64, last: np.datetime64
) -> None:
    axes.xaxis.set(major_locator=ticks, major_formatter=ConciseDateFormatter(ticks))
    axes.set(xlim=(first, last))


def hour_chart(series: Series, model: BandModel | None, reach: float) -> Html:
    """Draw the shifts against the time of day, and the model up to `reach` hours from its data."""
    axes = new_chart("hour (UTC)", f"{series.name} (px)", HALF)
    legend = _measurements(axes, series)
    if model is not None and (curve := series.curve) is not None:
        hours = np.linspace(0, DAY, 481)
        covered = [model.hours_from_data(hour) <= reach for hour in hours]
        line = np.where(covered, curve.evaluate(hours), np.nan)
        axes.plot(hours, line, color=ORANGE, zorder=3)
        legend.append(key(ORANGE, "model"))
        if curve.cv_rms:
            for error in (curve.cv_rms, 2 * curve.cv_rms):
                axes.fill_between(hours, line - error, line + error, color=ORANGE, alpha=0.17, lw=0)
            legend.append(key("#f6d3b4", "model error, 1 and 2 sigma"))
    axes.set(xlim=(0, DAY), xticks=range(0, 25, 3))
    return chart_panel(
        axes, f"{series.name} against the time of day", *legend, *_clip_outliers(axes, series)
    )


def _measurements(axes: Axes, series: Series) -> list[Html]:
    """Draw the points, coloured by their date where they have several, and return their key."""
    few = len(series.hours) <= _MANY
    barred = few and np.isfinite(series.sigmas).any()
    if barred:
        errors = np.nan_to_num(series.sigmas)
        axes.errorbar(series.hours, series.shifts, errors, fmt="none", ecolor=GREY, elinewidth=0.6)
    words, size = "measured" + " ± 1 sigma" * bool(barred), 10 if few else 3
    days = series.times.astype("M8[D]")
    dates = np.unique(days)
    if len(dates) < 2 or np.isnat(dates).any():
        axes.scatter(series.hours, series.shifts, size, BLUE, linewidths=0, zorder=2)
        return [key(BLUE, words)]
    ages = (days - dates[0]).astype(float)
    axes.scatter(series.hours, series.shifts, size, ages, cmap="viridis", linewidths=0, zorder=2)
    return [colour_bar("viridis", [str(dates[0]), words, str(dates[-1])])]


def _clip_outliers(axes: Axes, series: Series) -> list[Html]:
    """Keep a few wild points from flattening the rest, and say so."""
    low, high = series.usual_range
    margin = max(high - low, 0.05)
    limits = np.clip(axes.get_ylim(), low - margin, high + margin)
    beyond = np.count_nonzero((series.shifts < limits[0]) | (series.shifts > limits[1]))
    if not beyond:
        return []
    axes.set_ylim(*limits)
    return [note(f"Outside the plot: {plural(int(beyond), 'point')}.")]


def drift_chart(name: str, drift: Drift) -> Html:
    """Draw each day's median departure from the model."""
    length = int((drift.days[-1] - drift.days[0]).astype(int)) + 1
    axes = new_chart("date (UTC)", f"{name} minus model (px)", HALF)
    axes.axhline(0, color=ORANGE, linewidth=1)
    half = np.timedelta64(12, "h")
    bars = {"alpha": 0.22, "linewidth": min(200 / length, 14)}
    for reach in (drift.sigmas, 2 * drift.sigmas):  # a bar for each day, as some may be missing
        axes.vlines(drift.days, drift.levels - reach, drift.levels + reach, BLUE).set(**bars)
    axes.plot(drift.days, drift.levels, "o", color=BLUE, ms=3 if len(drift.days) < 60 else 1.5)
    ticks = DayLocator() if length <= 6 else AutoDateLocator(minticks=3, maxticks=7)
    _date_axis(axes, ticks, drift.days[0] - half, drift.days[-1] + half)
    legend = key(BLUE, "each day's median"), key("#b4cee4", "1 and 2 sigma")
    return chart_panel(axes, f"Drift of {name} from day to day", *legend)
