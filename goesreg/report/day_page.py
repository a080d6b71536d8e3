"""The page for tables of shifts: the daily curves, their drift, and the refusals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DayLocator

from goesreg.arrays import Array
from goesreg.model import DAY, BandModel, Observation, label
from goesreg.report import maps, page, refusals
from goesreg.report.charts import HALF, drawn, new_chart
from goesreg.report.drift import Drift
from goesreg.report.page import Html, counted, note, number, tag
from goesreg.report.series import Series, series_of
from goesreg.report.style import BLUE, GREY, ORANGE
from goesreg.report.verdict import capital
from goesreg.times import format_hour

Curve = tuple[list[Observation], BandModel | None]
HEADER = ("Channel", "Measurements", "dx (px)", "Model's error (px)", "Drift of dx (px a day)")
SURE = 3  # sigmas; a smaller drift is not called one
_MANY = 400  # points, beyond which error bars hide them


@dataclass(frozen=True)
class _Channel:
    name: str
    rows: list[Observation]
    model: BandModel | None
    axes: list[Series]  # dx, and dy if it was measured


def day_page(curves: list[Curve], refused: list[Observation], reach: float) -> str:
    """Return the page's HTML; a model is drawn up to `reach` hours from its data."""
    channels = [_channel(*curve) for curve in curves]
    rows = [row for channel in channels for row in channel.rows] or refused
    parts = [_sentence(channels, len(refused))]
    if channels:
        parts.append(page.table(HEADER, (_summary(n, c) for n, c in enumerate(channels, 1))))
        parts.append(
            note(
                "The range of dx holds 90% of the measurements. The model's error is its RMS "
                "miss on measurements that were left out of the fit, without outliers."
            )
        )
    for place, channel in enumerate(channels, 1):
        heading = ", ".join(filter(None, (channel.name, _dates(channel.rows))))
        parts += [tag("h2", heading, id=f"channel-{place}"), *_section(channel, reach)]
    parts += refusals.section(refused) if refused else []
    satellites = sorted({row.satellite for row in rows if row.satellite})
    about = ", ".join(filter(None, (*satellites[:3], _dates(rows))))
    return page.page("Shift through the day" + f": {about}" * bool(about), parts)


def _channel(rows: list[Observation], model: BandModel | None) -> _Channel:
    name = ", ".join(filter(None, (rows[0].satellite, label(rows[0].channel or 0))))
    axes = [series for axis in "xy" if (series := series_of(rows, model, axis))]
    return _Channel(capital(name), rows, model, axes)


def _dates(rows: Sequence[Observation]) -> str:
    days = {when.date() for row in rows for when in row.span or (row.moment,) if when}
    return " to ".join(dict.fromkeys(map(date.isoformat, (min(days), max(days))))) if days else ""


def _is_sure(drift: Drift | None) -> bool:
    return drift is not None and abs(drift.slope or 0) > SURE * (drift.slope_sigma or 0) + 1e-9


def _sentence(channels: Sequence[_Channel], refused: int) -> Html:
    lost = [tag("a", f"{refused:,} refused or failed", href="#refused")] if refused else []
    if not channels:
        return tag("p", "Nothing was measured", *[", with "] * len(lost), *lost, ".", class_="bad")
    count = sum(len(channel.rows) for channel in channels)
    along = [channel.axes[0] for channel in channels]
    largest = max(np.abs(_usual_range(series)).max() for series in along)
    words = (
        f"In {counted(count, 'measurement')} of {counted(len(channels), 'channel')}, "
        f"dx is mostly within {largest:.2f}\u00a0px"
    )
    if errors := [s.curve.cv_rms for s in along if s.curve and s.curve.cv_rms is not None]:
        words += f", and the daily curves predict it to {max(errors):.3f}\u00a0px or better"
    if drifting := sum(_is_sure(series.drift) for series in along):
        words += f"; it drifts from day to day in {counted(drifting, 'channel')}"
    mood = "warn" if refused or drifting else "good"
    return tag("p", words, *["; "] * len(lost), *lost, ".", class_=mood)


def _usual_range(series: Series) -> Array:
    return np.asarray(np.percentile(series.shifts, (5, 95), method="nearest"))


def _summary(place: int, channel: _Channel) -> Sequence[object]:
    along = channel.axes[0]
    return (
        tag("a", channel.name, href=f"#channel-{place}"),
        f"{len(channel.rows):,}",
        " to ".join(number(end, "+z.3f") for end in _usual_range(along)),
        number(along.curve.cv_rms, ".3f") if along.curve else "no model",
        _slope(along.drift),
    )


def _slope(drift: Drift | None) -> Html | str:
    if drift is None or drift.slope is None:
        return "too few dates"
    form = f".{int(np.ceil(-np.log10(np.clip(drift.slope_sigma or 0, 1e-6, 1e-3))))}f"
    words = f"{number(drift.slope, '+z' + form)} ±\u00a0{number(drift.slope_sigma, form)}"
    return tag("span", words, class_="warn" if _is_sure(drift) else "")


def _section(channel: _Channel, reach: float) -> Iterator[Html]:
    yield note(" ".join(_facts(channel)))
    yield page.panels((_by_hour(series, channel.model, reach) for series in channel.axes), "two")
    drifts = [_by_day(series.name, series.drift) for series in channel.axes if series.drift]
    yield page.panels(drifts, "two")


def _facts(channel: _Channel) -> Iterator[str]:
    along, rows = channel.axes[0], channel.rows
    if (band := rows[0].reference_band) is not None:
        yield f"Measured against band {band}."
    if scenes := sum(row.scenes or 0 for row in rows):
        yield f"The points pool {counted(scenes, 'scene')}."
    if along.pixel_urad:
        yield f"A pixel is {along.pixel_urad:.4g} µrad wide."
    if along.curve is None:
        yield "No model fits or covers these rows."
        return
    if along.curve.outliers:
        yield f"The fit of dx left out {counted(along.curve.outliers, 'outlier')}."
    for hour, size in along.curve.steps:
        yield f"At {format_hour(hour)} UTC, dx steps by {number(size, '+.2f')} px."
    if along.drift is None:
        yield "Drift cannot be shown without measurements dated on several days."


def _by_hour(series: Series, model: BandModel | None, reach: float) -> Html:
    axes = new_chart("hour (UTC)", f"{series.name} (px)", HALF)
    legend = _measurements(axes, series)
    if model is not None and (curve := series.curve) is not None:
        hours = np.linspace(0, DAY, 481)
        line = np.array(
            [curve.at(h) if model.hours_from_data(h) <= reach else np.nan for h in hours]
        )
        axes.plot(hours, line, color=ORANGE, zorder=3)
        legend.append(maps.key(ORANGE, "model"))
        if curve.cv_rms:
            _bands(axes, hours, line, curve.cv_rms, ORANGE)
            legend.append(maps.key("#f6d3b4", "its error, 1 and 2 sigma"))
    axes.set(xlim=(0, DAY), xticks=range(0, 25, 3))
    return drawn(
        axes, f"{series.name} against the time of day", *legend, *_keep_close(axes, series)
    )


def _measurements(axes: Axes, series: Series) -> list[Html]:
    """Draw the points, coloured by their date where they have several, and return their key."""
    few = len(series.hours) <= _MANY
    barred = few and np.isfinite(series.sigmas).any()
    if barred:
        errors = np.nan_to_num(series.sigmas)
        axes.errorbar(series.hours, series.shifts, errors, fmt="none", ecolor=GREY, elinewidth=0.6)
    words, size = "measured" + " ± 1 sigma" * bool(barred), 10 if few else 3
    dates = np.unique(series.days)
    if len(dates) < 2 or np.isnat(dates).any():
        axes.scatter(series.hours, series.shifts, size, BLUE, linewidths=0, zorder=2)
        return [maps.key(BLUE, words)]
    ages = (series.days - dates[0]).astype(float)
    axes.scatter(series.hours, series.shifts, size, ages, cmap="viridis", linewidths=0, zorder=2)
    return [maps.colour_bar("viridis", [str(dates[0]), words, str(dates[-1])])]


def _bands(axes: Axes, along: Array, middle: Array, sigma: Array | float, colour: str) -> None:
    for reach in (sigma, 2 * sigma):
        axes.fill_between(along, middle - reach, middle + reach, color=colour, alpha=0.17, lw=0)


def _keep_close(axes: Axes, series: Series) -> list[Html]:
    """Keep a few wild points from flattening the rest, and say so."""
    low, high = _usual_range(series)
    margin = max(high - low, 0.05)
    limits = np.clip(axes.get_ylim(), low - margin, high + margin)
    beyond = np.count_nonzero((series.shifts < limits[0]) | (series.shifts > limits[1]))
    if not beyond:
        return []
    axes.set_ylim(*limits)
    return [note(f"Off the chart: {counted(int(beyond), 'point')}.")]


def _by_day(name: str, drift: Drift) -> Html:
    axes = new_chart("date (UTC)", f"{name} minus model (px)", HALF)
    axes.axhline(0, color=ORANGE, linewidth=1)
    half = np.timedelta64(12, "h")
    bars = {"alpha": 0.22, "linewidth": min(200 / _length(drift), 14)}
    for reach in (drift.sigmas, 2 * drift.sigmas):  # a bar for each day, as some may be missing
        axes.vlines(drift.days, drift.levels - reach, drift.levels + reach, BLUE).set(**bars)
    axes.plot(drift.days, drift.levels, "o", color=BLUE, ms=3 if len(drift.days) < 60 else 1.5)
    ticks = DayLocator() if _length(drift) <= 6 else AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set(major_locator=ticks, major_formatter=ConciseDateFormatter(ticks))
    axes.set_xlim(drift.days[0] - half, drift.days[-1] + half)
    legend = maps.key(BLUE, "each day's median"), maps.key("#b4cee4", "1 and 2 sigma")
    return drawn(axes, f"Drift of {name} from day to day", *legend)


def _length(drift: Drift) -> int:
    return int((drift.days[-1] - drift.days[0]).astype(int)) + 1
