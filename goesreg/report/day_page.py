"""The page for tables of shifts: the verdict, each channel's charts, and the refusals."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goesreg.arrays import Array
from goesreg.io.tables.shifts import ShiftTable
from goesreg.limits import ChannelShift, Limit, exceeds, is_marginal
from goesreg.model import BandModel, label
from goesreg.report import page
from goesreg.report.day_charts import Drift, Series, date_chart, drift_chart, hour_chart, series_of
from goesreg.report.page import Html, capitalise, note, number, plural, tag
from goesreg.times import format_hour

HEADER = (
    *("Channel", "Measurements", "dx (px)", "Model's error (px)", "Drift of dx (px per day)"),
    *("dy (px)", "Over the limit"),
)
DRIFT_SIGMAS = 3  # chosen: with fewer, more steady channels would be said to drift
MAX_LISTED = 50  # refusals for each reason


@dataclass(frozen=True)
class History:
    """One channel's measurements in order of time, and what they are compared with."""

    rows: ShiftTable
    model: BandModel | None
    limits: Array  # in each row's (x, y) pixels; NaN without a limit
    jump: ChannelShift | None

    @property
    def name(self) -> str:
        satellite, channel = self.rows.satellite[0], label(self.rows.channel[0])
        return capitalise(", ".join(filter(None, (satellite, channel))))

    @property
    def over(self) -> int:
        """The number of measurements that exceed the limit."""
        return int(exceeds(self.rows.shift, self.limits).sum())

    @cached_property
    def axes(self) -> list[Series]:
        """dx, and dy if it was measured."""
        return list(series_of(self.rows, self.model, self.limits))


def day_page(
    channels: Sequence[History], refused: ShiftTable, limit: Limit | None, reach: float
) -> str:
    """Return the page's HTML; a model is drawn up to `reach` hours from its data."""
    parts = [_verdict(channels, len(refused), limit)]
    if channels:
        header = HEADER if limit else HEADER[:-1]
        summaries = (_summary(n, channel)[: len(header)] for n, channel in enumerate(channels, 1))
        parts.append(page.table(header, summaries))
        parts.append(
            note(
                "The ranges of dx and dy contain 90% of the measurements. The model's error is "
                "the cross-validated RMS error of dx, excluding outliers."
            )
        )
    for place, channel in enumerate(channels, 1):
        heading = ", ".join(filter(None, (channel.name, _date_range(channel.rows))))
        parts += [tag("h2", heading, id=f"channel-{place}"), *_section(channel, reach)]
    parts += _refusals(refused) if len(refused) else []
    tables = [channel.rows for channel in channels] or [refused]
    satellites = sorted({name for rows in tables for name in rows.satellite if name})
    about = ", ".join(filter(None, (*satellites[:3], _date_range(*tables))))
    return page.page("Misregistration by time of day" + f": {about}" * bool(about), parts)


def _date_range(*tables: ShiftTable) -> str:
    days = np.concatenate([rows.dates[~np.isnat(rows.dates)] for rows in tables])
    return " to ".join(dict.fromkeys((str(days.min()), str(days.max())))) if days.size else ""


def _is_drifting(drift: Drift | None) -> bool:
    return bool(drift and abs(drift.slope or 0) > DRIFT_SIGMAS * (drift.slope_sigma or 0) + 1e-9)


def _verdict(channels: Sequence[History], refused: int, limit: Limit | None) -> Html:
    """Name any jump, then the limit, and then the size and steadiness of the shifts."""
    lost = [tag("a", f"{refused:,} refused or failed", href="#refused")] if refused else []
    if not channels:
        return tag("p", "Nothing was measured", *[", with "] * len(lost), *lost, ".", class_="bad")
    alarms = _jump_sentence([channel for channel in channels if channel.jump])
    over, count = sum(c.over for c in channels), sum(len(c.rows) for c in channels)
    if limit:
        verb = "is" if over <= 1 else "are"
        alarms += f"{plural(over, 'measurement') if over else 'No measurement'} {verb} over "
        alarms += f"the limit of {limit}. "
    every = [series for channel in channels for series in channel.axes]
    largest = {
        name: max(np.abs(s.usual_range).max() for s in every if s.name == name)
        for name in dict.fromkeys(series.name for series in every)
    }
    words = f"In {plural(count, 'measurement')} of {plural(len(channels), 'channel')}, "
    words += f"dx is mostly within {largest['dx']:.2f}\u00a0px"
    if "dy" in largest:
        words += f" and dy within {largest['dy']:.2f}\u00a0px"
    if errors := [s.curve.cv_rms for s in every if s.curve and s.curve.cv_rms is not None]:
        words += f", and the daily curves predict the shift to {max(errors):.3f}\u00a0px or better"
    # A jump tilts the line through the days, and is not named twice.
    steady = (channel for channel in channels if not channel.jump)
    if drifting := sum(any(_is_drifting(s.drift) for s in c.axes) for c in steady):
        words += f"; it drifts from day to day in {plural(drifting, 'channel')}"
    summary = words, *["; "] * len(lost), *lost, "."
    if over or any(channel.jump for channel in channels):
        return page.join([tag("p", alarms, class_="bad"), tag("p", *summary)])
    return tag("p", alarms, *summary, class_="warn" if refused or drifting else "good")


def _jump_sentence(jumped: Sequence[History]) -> str:
    if not jumped:
        return ""
    more = f", and so did {plural(len(jumped) - 1, 'other channel')}" * (len(jumped) > 1)
    return f"{jumped[0].name} {_jump_words(jumped[0].jump)}{more}. "


def _jump_words(jump: ChannelShift | None) -> str:
    assert jump is not None
    when = str(jump.time)[:16].replace("T", " ")
    return f"jumped by {jump.size.replace('-', page.MINUS)} at {when}\u00a0UTC"


def _summary(place: int, channel: History) -> Sequence[object]:
    along = channel.axes[0]
    dx, dy, *_ = (
        *(" to ".join(number(v, "+z.3f") for v in s.usual_range) for s in channel.axes),
        None,
    )
    return (
        tag("a", channel.name, href=f"#channel-{place}"),
        f"{len(channel.rows):,}",
        dx,
        number(along.curve.cv_rms, ".3f") if along.curve else "no model",
        _slope(along.drift),
        dy,
        _limit_cell(channel),
    )


def _slope(drift: Drift | None) -> Html | str:
    if drift is None or drift.slope is None:
        return "too few dates"
    form = f".{int(np.ceil(-np.log10(np.clip(drift.slope_sigma or 0, 1e-6, 1e-3))))}f"
    words = f"{number(drift.slope, '+z' + form)} ±\u00a0{number(drift.slope_sigma, form)}"
    return tag("span", words, class_="warn" if _is_drifting(drift) else "")


def _limit_cell(channel: History) -> Html:
    rows = channel.rows
    words = f"{channel.over:,}" if channel.over else "none"
    if marginal := int(is_marginal(rows.shift, rows.sigma, channel.limits).sum()):
        words += f" ({marginal:,} within a sigma of it)"
    return tag("span", words, class_="bad" if channel.over else "warn" if marginal else "good")


def _section(channel: History, reach: float) -> Iterator[Html]:
    if channel.jump:
        yield tag(
            "p",
            f"The shift {_jump_words(channel.jump)}, and the change has persisted.",
            class_="bad",
        )
    yield note(" ".join(_facts(channel)))
    dated = [series for series in channel.axes if not np.isnat(series.times).all()]
    yield page.panels((date_chart(series, channel.jump) for series in dated), "two")
    yield page.panels((hour_chart(series, channel.model, reach) for series in channel.axes), "two")
    yield page.panels((drift_chart(s.name, s.drift) for s in channel.axes if s.drift), "two")


def _facts(channel: History) -> Iterator[str]:
    along, rows = channel.axes[0], channel.rows
    if not np.isnan(band := rows.reference_band[-1]):
        yield f"Measured against band {band:.0f}."
    if scenes := int(np.nansum(rows.scenes)):
        yield f"The points pool {plural(scenes, 'scene')}."
    if along.pixel_urad > 0:
        yield f"A pixel is {along.pixel_urad:.4g} µrad wide."
    if along.curve is None:
        yield "No model fits or covers these rows."
        return
    if along.curve.outliers:
        yield f"The fit of dx left out {plural(along.curve.outliers, 'outlier')}."
    for hour, size in along.curve.steps:
        yield f"At {format_hour(hour)} UTC, dx steps by {number(size, '+.2f')} px."
    if along.drift is None:
        yield "A drift plot needs dated measurements from several days."


def _refusals(refused: ShiftTable) -> Iterator[Html]:
    """List the reason codes, commonest first, each over its latest rows."""
    yield tag("h2", f"Refused and failed: {len(refused):,}", id="refused")
    refused = refused[np.lexsort((refused.hour, refused.time.astype(np.int64)))]
    for code, count in Counter(refused.reason_code).most_common():
        rows = refused[refused.reason_code == code][-MAX_LISTED:]
        channels = (channel and label(channel) for channel in rows.channel)
        cells = zip(map(_when, rows.time, rows.hour), channels, rows.file, rows.reason, strict=True)
        parts = [page.table(("Time (UTC)", "Channel", "File", "Reason"), cells, "long")]
        parts += [note(f"These are the latest {MAX_LISTED}.")] * (count > MAX_LISTED)
        example = f"{', such as' * (count > 1)}: {rows.reason[-1]}"
        yield page.details(f"{count:,} \u00d7 {code}{example}", *parts)


def _when(time: np.datetime64, hour: float) -> str | None:
    if np.isnat(time):
        return None if np.isnan(hour) else format_hour(hour)
    return str(time)[:16].replace("T", " ")
