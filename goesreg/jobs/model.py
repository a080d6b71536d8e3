"""Fit the time-of-day model to tables of shifts, and ask it for shifts."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from goesreg.errors import DoubtfulError, FileError
from goesreg.estimate.daily import fit_daily_curve
from goesreg.formats.disk.atomic import check_output
from goesreg.formats.tables.model_file import write_model
from goesreg.formats.tables.shifts import read_observations
from goesreg.instruments import instrument_of
from goesreg.jobs.outcome import Outcome
from goesreg.model import BandModel, DailyCurve, Model, Observation
from goesreg.pipeline.prediction import entry_for, predict_at
from goesreg.records import Record
from goesreg.times import format_time

TYPED_SIGMA = 0.01  # pixels, for a table that states none
SIGMA_FLOOR = 0.002  # so that no row outweighs all the others
Group = tuple[str | None, int]


@dataclass(frozen=True)
class Fitted(Record):
    satellite: str | None
    band: int
    rows: int
    outliers: int
    steps: list[str]
    cv_rms: float | None
    dy_cv_rms: float | None
    pixel_x_urad: float | None
    output: str


@dataclass(frozen=True)
class Predicted(Record):
    satellite: str | None
    band: int
    time: str | None
    dx: float | None
    dy: float | None
    dx_sigma: float | None
    dx_urad: float | None
    dy_urad: float | None
    reliable: bool
    reason: str | None


def read_tables(tables: list[Path]) -> list[Observation]:
    """Read tables; a row that is in two of them counts once."""
    return list(dict.fromkeys(row for table in tables for row in read_observations(table)))


def grouped(rows: list[Observation]) -> dict[Group, list[Observation]]:
    """Sort the measured rows by satellite and band."""
    groups = defaultdict(list)
    for row in rows:
        if row.measured and row.band is not None:
            groups[row.satellite, row.band].append(row)
    return dict(sorted(groups.items(), key=lambda item: (item[0][0] or "", item[0][1])))


def fit_tables(tables: list[Path], output: Path, overwrite: bool) -> list[Outcome]:
    """Fit a daily curve for each satellite and band, and write the model."""
    check_output(output, tables, overwrite)
    every_row = read_tables(tables)
    groups = grouped(every_row)
    if not groups:
        raise FileError(tables[0], "has no reliable measurement with a time and a band")
    model = Model(
        str(output), tuple(fit_band(tables[0], key, rows) for key, rows in groups.items())
    )
    write_model(output, model, overwrite)
    outcomes = [Outcome(_fit_record(entry, output)) for entry in model.bands]
    if unused := sum(not row.measured for row in every_row):
        note = f"{unused} of {len(every_row)} rows hold no reliable measurement, and are left out"
        outcomes.append(Outcome(notes=(note,)))
    return outcomes


def _fit_record(entry: BandModel, output: Path) -> Fitted:
    steps = [f"{int(hour):02d}:{int(hour % 1 * 60):02d}" for hour, _ in entry.dx.steps]
    errors = entry.dx.cv_rms, entry.dy.cv_rms if entry.dy else None
    counts = entry.rows, entry.dx.outliers
    return Fitted(
        entry.satellite, entry.band, *counts, steps, *errors, entry.pixel_x_urad, str(output)
    )


def fit_band(table: Path, group: Group, rows: list[Observation]) -> BandModel:
    references = {row.reference_band for row in rows} - {None}
    if len(references) > 1:
        raise FileError(
            table, f"band {group[1]} was measured against several references; split the rows"
        )
    if len({row.pixel_x_urad is None for row in rows}) > 1:
        raise FileError(
            table, f"band {group[1]} has rows with and without pixel_x_urad; fill it in"
        )
    pixel_x, dx = _fit_axis(rows, "x", group[0])
    with_dy = [row for row in rows if row.dy is not None]
    pixel_y, dy = _fit_axis(with_dy, "y", group[0]) if with_dy else (None, None)
    minutes = tuple(sorted({round((row.hour or 0) * 60) % 1440 for row in rows}))
    return BandModel(
        *group, next(iter(references), None), pixel_x, pixel_y, dx, dy, len(rows), minutes
    )


def _fit_axis(
    rows: list[Observation], axis: str, satellite: str | None
) -> tuple[float | None, DailyCurve]:
    """Fit in pixels of the rows' own size, or in native samples if their sizes differ."""
    hours, values, sigmas, sizes = (
        np.array([getattr(row, name) for row in rows], float)
        for name in ("hour", f"d{axis}", f"d{axis}_sigma", f"pixel_{axis}_urad")
    )
    stated = sigmas >= 0
    sigmas = np.where(stated, sigmas, np.median(sigmas[stated]) if stated.any() else TYPED_SIGMA)
    if np.isnan(sizes).any():
        return None, fit_daily_curve(hours, values, np.hypot(sigmas, SIGMA_FLOOR))
    unit = float(sizes.min())
    if sizes.max() > 1.001 * unit and (native := instrument_of(satellite).sample_urad):
        unit = native["yx".index(axis)]
    return unit, fit_daily_curve(
        hours, values * sizes / unit, np.hypot(sigmas * sizes / unit, SIGMA_FLOOR)
    )


def predict(
    model: Model, satellite: str | None, band: int, time: datetime, reach: float
) -> Outcome:
    """Return the model's shift, in pixels of the files that it was fitted on."""
    entry = entry_for(model, satellite, band)
    found = predict_at(entry, time, reach)
    record = Predicted(
        *(
            entry.satellite or satellite,
            band,
            format_time(time),
            found.dx,
            found.dy,
            found.dx_sigma,
        ),
        dx_urad=entry.pixel_x_urad and found.dx and found.dx * entry.pixel_x_urad,
        dy_urad=entry.pixel_y_urad and found.dy and found.dy * entry.pixel_y_urad,
        reliable=found.reliable,
        reason=found.reason,
    )
    return Outcome(record, error=DoubtfulError(model.name, found.reason) if found.reason else None)
