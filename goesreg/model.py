"""The time-of-day model: each channel's shift as a function of the hour h (UTC).

    shift(h) = mean + sum_k [a_k cos(2 pi k h / 24) + b_k sin(2 pi k h / 24)]
                    + sum_j size_j [1/2 - ((h - hour_j) mod 24) / 24] + lines(h)

Each step j is a sawtooth, so that the curve is periodic. `lines` interpolates a short typed table.
Archives hold a hash of these classes' reprs, so their names and fields must not change.
"""

from dataclasses import dataclass, field, fields
from datetime import date

import numpy as np

from goesreg.arrays import Array
from goesreg.times import DAY

# These three are chosen: larger values trust a model further from its data, with fewer notes.
STALE_DAYS = 30  # from its data, beyond which the use of a model is noted
MAX_INTERPOLATION = 12.0  # hours between two typed rows
UNEVEN = 1.25  # a gap over midnight this much longer than the rest is where a typed table ends
Pairs = tuple[tuple[float, float], ...]


def label(channel: int | str, satellite: str | None = None) -> str:
    """Return a channel's name, or its band number in words, after its satellite if given."""
    words = channel if isinstance(channel, str) else f"band {channel}"
    return f"{satellite} {words}" if satellite else words


def _without_defaults(part: "DailyCurve | BandModel") -> str:
    """Show a field only where it is used, so that adding one keeps the hashes of old models."""
    values = ((f, getattr(part, f.name)) for f in fields(part) if f.repr)
    shown = (f"{f.name}={value!r}" for f, value in values if value != f.default)
    return f"{type(part).__name__}({', '.join(shown)})"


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
        """Return the shift at one hour of the day."""
        return float(self.evaluate(np.array([hour]))[0])

    def evaluate(self, hours: Array) -> Array:
        """Return the shift at each of these hours."""
        angles, shifts = 2 * np.pi * hours / DAY, np.full(len(hours), self.mean)
        for k, (a, b) in enumerate(self.harmonics, 1):
            shifts += a * np.cos(k * angles) + b * np.sin(k * angles)
        for start, size in self.steps:
            shifts += size * (0.5 - (hours - start) % DAY / DAY)
        if self.points:
            known, levels = np.transpose(self.points)
            shifts += np.interp(hours, known, levels, period=DAY)
        return shifts

    def interpolates(self, hour: float) -> bool:
        """Tell whether an hour lies between two points, and not beyond the table's ends."""
        if len(self.points) < 2:
            return False
        hours = np.array([start for start, _ in self.points])
        gaps = (np.roll(hours, -1) - hours) % DAY
        before = (np.searchsorted(hours, hour % DAY, "right") - 1) % len(hours)
        beyond = before == len(hours) - 1 and gaps[-1] > UNEVEN * gaps[:-1].max()
        return bool(gaps[before] <= MAX_INTERPOLATION and not beyond)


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
    # The first and last day of each run of data. They affect no output.
    dates: tuple[tuple[date, date], ...] = field(default=(), repr=False)

    __repr__ = _without_defaults

    @property
    def channel(self) -> int | str:
        return (self.name or "") if self.band is None else self.band

    @property
    def pixel_urad(self) -> Array:
        """The (x, y) size of the curves' pixels; NaN where it is not stated."""
        return np.array([self.pixel_x_urad or None, self.pixel_y_urad or None], float)

    def is_for(self, channel: int | str | None) -> bool:
        """Tell whether these are the curves of a band number, or of a name in any case."""
        if isinstance(channel, str):
            return self.band is None and (self.name or "").casefold() == channel.casefold()
        return channel == self.channel

    def hours_from_data(self, hour: float) -> float:
        """Return the hours to the nearest time of day that the model has data for."""
        if self.dx.interpolates(hour):
            return 0.0
        return min(abs((hour - minute / 60 + DAY / 2) % DAY - DAY / 2) for minute in self.minutes)

    def days_from_data(self, day: date) -> int | None:
        """Return the days to the nearest run of data; None if the model records no dates."""
        away = (max((first - day).days, (day - last).days, 0) for first, last in self.dates)
        return min(away, default=None)


@dataclass(frozen=True)
class Model:
    """The curves of several satellites and channels."""

    name: str  # of its file
    bands: tuple[BandModel, ...]

    @property
    def satellites(self) -> list[str]:
        return sorted({entry.satellite for entry in self.bands if entry.satellite})

    def covers(self, *channels: int | str | None) -> bool:
        """Tell whether there is a curve for one of these band numbers or names."""
        return any(entry.is_for(channel) for entry in self.bands for channel in channels)
