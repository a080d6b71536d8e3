"""The time-of-day model: what is fitted, what is stored, and what it predicts."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import date, datetime

from goesreg.times import DAY as DAY

STALE_DAYS = 30  # from its data, beyond which the use of a model is noted
LONGEST_BRIDGE = 12.0  # hours between two typed rows
UNEVEN = 1.25  # a gap over midnight this much longer than the rest is where a typed table ends
Pairs = tuple[tuple[float, float], ...]


def label(channel: int | str) -> str:
    """Speak of a channel by its band number or by its name."""
    return channel if isinstance(channel, str) else f"band {channel}"


@dataclass(frozen=True)
class Observation:
    """One row of a table of shifts."""

    hour: float | None
    band: int | None
    dx: float | None
    dy: float | None = None
    dx_sigma: float | None = None
    dy_sigma: float | None = None
    satellite: str | None = None
    reference_band: int | None = None
    pixel_x_urad: float | None = None
    pixel_y_urad: float | None = None
    measured: bool = True  # False for a row that was refused, or that a model made
    reason: str | None = None
    time: str = ""
    target: str = ""
    moment: datetime | None = None  # only where the row's date is beyond doubt
    name: str | None = None  # the channel's own, not its file's
    scenes: int | None = None  # pooled in a survey's row
    span: tuple[datetime, datetime] | None = None  # the first and last of those scenes
    reference: str = ""
    typed: bool = False  # a person gave the row, and goesreg did not measure it

    @property
    def channel(self) -> int | str | None:
        return self.name if self.band is None else self.band


def _without_defaults(part: "DailyCurve | BandModel") -> str:
    """Archives hold a hash of a model's repr, so a later field shows only where it is used."""
    values = ((f, getattr(part, f.name)) for f in fields(part) if f.repr)
    shown = (f"{f.name}={value!r}" for f, value in values if value != f.default)
    return f"{type(part).__name__}({', '.join(shown)})"


def _around(hours: Sequence[float], hour: float) -> tuple[int, int]:
    """Return the places of the hours before and after, in a day that goes round."""
    after = bisect_right(hours, hour % DAY)
    return (after - 1) % len(hours), after % len(hours)


@dataclass(frozen=True, repr=False)
class DailyCurve:
    """A shift against the hour (UTC): a mean, plus harmonics of the day, steps and lines."""

    mean: float
    harmonics: Pairs  # the cosine and sine part of each
    steps: Pairs  # the hour and size of each
    cv_rms: float | None
    outliers: int
    points: Pairs = ()  # rising hours, each with its departure from the mean, joined by lines

    __repr__ = _without_defaults

    def at(self, hour: float) -> float:
        angle = 2 * math.pi * hour / DAY
        waves = (
            a * math.cos(k * angle) + b * math.sin(k * angle)
            for k, (a, b) in enumerate(self.harmonics, 1)
        )
        # Each step is a sawtooth, so that the curve meets itself at midnight.
        teeth = (size * (0.5 - (hour - start) % DAY / DAY) for start, size in self.steps)
        return self.mean + sum(waves) + sum(teeth) + self._line_at(hour)

    def _line_at(self, hour: float) -> float:
        if not self.points:
            return 0.0
        hours = [start for start, _ in self.points]
        (start, first), (end, last) = (self.points[n] for n in _around(hours, hour))
        return first + (last - first) * ((hour - start) % DAY) / ((end - start) % DAY or DAY)

    def bridges(self, hour: float) -> bool:
        """Tell whether an hour lies between two points, and not beyond the table's ends."""
        hours = [start for start, _ in self.points]
        if len(hours) < 2:
            return False
        gaps = [
            (end - start) % DAY for start, end in zip(hours, hours[1:] + hours[:1], strict=True)
        ]
        before, after = _around(hours, hour)
        beyond = after == 0 and gaps[-1] > UNEVEN * max(gaps[:-1])
        return gaps[before] <= LONGEST_BRIDGE and not beyond


@dataclass(frozen=True, repr=False)
class BandModel:
    """One channel's curves, in pixels of the stated size, or of any file if none is stated."""

    satellite: str | None
    band: int | None
    reference_band: int | None
    pixel_x_urad: float | None
    pixel_y_urad: float | None
    dx: DailyCurve
    dy: DailyCurve | None
    rows: int
    minutes: tuple[int, ...]  # of the day, at which there were data
    name: str | None = None  # of a channel that has no band number
    # The first and last day of each run of data. They bear on no output.
    dates: tuple[tuple[date, date], ...] = field(default=(), repr=False)

    __repr__ = _without_defaults

    @property
    def channel(self) -> int | str:
        return (self.name or "") if self.band is None else self.band

    def is_for(self, channel: int | str | None) -> bool:
        """Tell whether these are the curves of a band number, or of a name in any case."""
        if isinstance(channel, str):
            return self.band is None and (self.name or "").casefold() == channel.casefold()
        return channel == self.channel

    def hours_from_data(self, hour: float) -> float:
        if self.dx.bridges(hour):
            return 0.0
        return min(abs((hour - minute / 60 + DAY / 2) % DAY - DAY / 2) for minute in self.minutes)

    def days_from_data(self, day: date) -> int | None:
        """Return the days to the nearest run of data; None if the model records no dates."""
        away = (max((first - day).days, (day - last).days, 0) for first, last in self.dates)
        return min(away, default=None)


@dataclass(frozen=True)
class Model:
    name: str  # of its file
    bands: tuple[BandModel, ...]

    @property
    def satellites(self) -> list[str]:
        return sorted({entry.satellite for entry in self.bands if entry.satellite})

    def covers(self, *channels: int | str | None) -> bool:
        """Tell whether there is a curve for one of these band numbers or names."""
        return any(entry.is_for(channel) for entry in self.bands for channel in channels)
