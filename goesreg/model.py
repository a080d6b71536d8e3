"""The time-of-day model: what is fitted, what is stored, and what it predicts."""

import math
from dataclasses import dataclass
from datetime import datetime

from goesreg.times import DAY as DAY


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
    name: str | None = None  # the channel's, else its file's
    scenes: int | None = None  # pooled in a survey's row
    span: tuple[datetime, datetime] | None = None  # the first and last of those scenes


@dataclass(frozen=True)
class DailyCurve:
    """A shift against the hour (UTC): a mean, harmonics of the day, and steps."""

    mean: float
    harmonics: tuple[tuple[float, float], ...]  # the cosine and sine part of each
    steps: tuple[tuple[float, float], ...]  # the hour and size of each
    cv_rms: float | None
    outliers: int

    def at(self, hour: float) -> float:
        angle = 2 * math.pi * hour / DAY
        waves = (
            a * math.cos(k * angle) + b * math.sin(k * angle)
            for k, (a, b) in enumerate(self.harmonics, 1)
        )
        # Each step is a sawtooth, so that the curve meets itself at midnight.
        teeth = (size * (0.5 - (hour - start) % DAY / DAY) for start, size in self.steps)
        return self.mean + sum(waves) + sum(teeth)


@dataclass(frozen=True)
class BandModel:
    """One band's curves, in pixels of the stated size, or of any file if none is stated."""

    satellite: str | None
    band: int
    reference_band: int | None
    pixel_x_urad: float | None
    pixel_y_urad: float | None
    dx: DailyCurve
    dy: DailyCurve | None
    rows: int
    minutes: tuple[int, ...]  # of the day, at which there were data

    def hours_from_data(self, hour: float) -> float:
        return min(abs((hour - minute / 60 + DAY / 2) % DAY - DAY / 2) for minute in self.minutes)


@dataclass(frozen=True)
class Model:
    name: str  # of its file
    bands: tuple[BandModel, ...]

    @property
    def satellites(self) -> list[str]:
        return sorted({entry.satellite for entry in self.bands if entry.satellite})
