"""One channel's measured shifts, as arrays in one size of pixel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goesreg.arrays import Array
from goesreg.model import BandModel, DailyCurve, Observation
from goesreg.report.drift import Drift, drift_of


@dataclass(frozen=True, eq=False)
class Series:
    """The shifts along one axis; NaT or NaN is what a row does not state."""

    name: str  # dx or dy
    hours: Array
    days: Array
    shifts: Array
    sigmas: Array
    curve: DailyCurve | None
    pixel_urad: float | None

    @cached_property
    def drift(self) -> Drift | None:
        dated = ~np.isnat(self.days)
        if self.curve is None or not dated.any():
            return None
        expected = [self.curve.at(hour) for hour in self.hours[dated]]
        return drift_of(self.days[dated], self.shifts[dated] - expected)


def series_of(rows: list[Observation], model: BandModel | None, axis: str) -> Series | None:
    """Return the shifts along `x` or `y`, in the model's pixels or else the rows' smallest."""
    if not (rows := [row for row in rows if getattr(row, f"d{axis}") is not None]):
        return None
    hours, shifts, sigmas, sizes = (
        np.array([getattr(row, name) for row in rows], float)
        for name in ("hour", f"d{axis}", f"d{axis}_sigma", f"pixel_{axis}_urad")
    )
    smallest = min(sizes[sizes > 0].tolist(), default=None)
    pixel = getattr(model, f"pixel_{axis}_urad", None) or smallest
    scale = np.nan_to_num(sizes / (pixel or np.nan), nan=1)
    days = np.array([row.moment and row.moment.date() for row in rows], "datetime64[D]")
    curve = getattr(model, f"d{axis}", None)
    return Series(f"d{axis}", hours, days, shifts * scale, np.abs(sigmas) * scale, curve, pixel)
