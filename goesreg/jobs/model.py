"""Fit the time-of-day model to tables of shifts, and ask it for shifts."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from goesreg.errors import DoubtfulError, FileError, UsageError
from goesreg.estimate.daily import FEWEST_TO_DOUBT, fit_daily_curve, join_points
from goesreg.instruments import band_at, instrument_of, typed_band, wavelength_named
from goesreg.io.disk.atomic import check_output
from goesreg.io.tables.model_file import write_model
from goesreg.io.tables.shifts import read_observations
from goesreg.jobs.outcome import Outcome
from goesreg.model import STALE_DAYS, BandModel, DailyCurve, Model, Observation, label
from goesreg.pipeline.prediction import age_notes, entry_for, predict_at
from goesreg.results import Record
from goesreg.times import When, format_hour, format_time

TYPED_SIGMA = 0.01  # pixels, for a table that states none
SIGMA_FLOOR = 0.002  # so that no row outweighs all the others
Group = tuple[str | None, int | str]  # a satellite, and a band number or else a name


@dataclass(frozen=True)
class Fitted(Record):
    satellite: str | None
    band: int | None
    rows: int
    outliers: int
    steps: list[str]
    cv_rms: float | None
    dy_cv_rms: float | None
    pixel_x_urad: float | None
    output: str
    name: str | None
    first_date: str | None
    last_date: str | None


@dataclass(frozen=True)
class Predicted(Record):
    satellite: str | None
    band: int | None
    time: str | None
    dx: float | None
    dy: float | None
    dx_sigma: float | None
    dx_urad: float | None
    dy_urad: float | None
    reliable: bool
    reason: str | None
    name: str | None
    days_from_data: int | None


def read_tables(tables: list[Path]) -> list[Observation]:
    """Read tables; a row that is in two of them counts once."""
    return list(dict.fromkeys(row for table in tables for row in read_observations(table)))


def grouped(rows: list[Observation]) -> dict[Group, list[Observation]]:
    """Sort the measured rows by satellite and channel."""
    groups = defaultdict(list)
    spellings: dict[str, Group] = {}  # upper and lower case name the same channel
    for row in rows:
        if row.measured and row.channel is not None:
            group = row.satellite, row.channel
            groups[spellings.setdefault(repr(group).casefold(), group)].append(row)
    order = sorted(groups, key=lambda group: (group[0] or "", isinstance(group[1], str), group[1]))
    return {group: groups[group] for group in order}


def fit_tables(tables: list[Path], output: Path, overwrite: bool) -> list[Outcome]:
    """Fit a daily curve for each satellite and band, and write the model."""
    check_output(output, tables, overwrite)
    every_row = read_tables(tables)
    groups = grouped(every_row)
    if not groups:
        raise FileError(tables[0], "has no reliable measurement with a time, and a band or name")
    model = Model(
        str(output), tuple(fit_band(tables[0], key, rows) for key, rows in groups.items())
    )
    write_model(output, model, overwrite)
    outcomes = [Outcome(_fit_record(entry, output)) for entry in model.bands]
    if unused := sum(not row.measured for row in every_row):
        note = f"{unused} of {len(every_row)} rows hold no reliable measurement, and are left out"
        outcomes.append(Outcome(notes=(note,)))
    for satellite, channel in groups:
        if satellite and (None, channel) in groups:
            note = f"rows of {label(channel)} with no satellite are fitted apart from those of"
            outcomes.append(
                Outcome(notes=(f"{note} {satellite}; fill the column in to join them",))
            )
    return outcomes


def _fit_record(entry: BandModel, output: Path) -> Fitted:
    return Fitted(
        satellite=entry.satellite,
        band=entry.band,
        rows=entry.rows,
        outliers=entry.dx.outliers,
        steps=[format_hour(hour) for hour, _ in entry.dx.steps],
        cv_rms=entry.dx.cv_rms,
        dy_cv_rms=entry.dy.cv_rms if entry.dy else None,
        pixel_x_urad=entry.pixel_x_urad,
        output=str(output),
        name=entry.name,
        first_date=str(entry.dates[0][0]) if entry.dates else None,
        last_date=str(entry.dates[-1][1]) if entry.dates else None,
    )


def fit_band(table: Path, group: Group, rows: list[Observation]) -> BandModel:
    """Fit one channel's curves; `table` is named if its rows do not belong together."""
    satellite, channel = group
    if problem := _why_unlike(rows):
        raise FileError(table, f"{label(channel)} {problem}")
    joined = len(rows) < FEWEST_TO_DOUBT and all(row.typed for row in rows)
    pixel_x, dx = _fit_axis(rows, "x", satellite, joined)
    with_dy = [row for row in rows if row.dy is not None]
    pixel_y, dy = _fit_axis(with_dy, "y", satellite, joined) if with_dy else (None, None)
    return BandModel(
        satellite=satellite,
        band=channel if isinstance(channel, int) else None,
        reference_band=max((r.reference_band for r in rows if r.reference_band), default=None),
        pixel_x_urad=pixel_x,
        pixel_y_urad=pixel_y,
        dx=dx,
        dy=dy,
        rows=len(rows),
        minutes=tuple(sorted({round((row.hour or 0) * 60) % 1440 for row in rows})),
        name=channel if isinstance(channel, str) else None,
        dates=_runs_of_dates(rows),
    )


def _why_unlike(rows: list[Observation]) -> str | None:
    if len({row.reference_band for row in rows} - {None}) > 1:
        return "was measured against several references; split the rows"
    if len({row.pixel_x_urad is None for row in rows}) > 1:
        return "has rows with and without pixel_x_urad; fill it in"
    scans: dict[tuple[str, str], Observation] = {}
    for row in (row for row in rows if row.reference and row.moment):
        other = scans.setdefault((row.reference, row.time), row)
        same_file = other.target == row.target
        if other.name != row.name if same_file else row.band is None:
            both = (other.name, row.name) if same_file else (other.target, row.target)
            return f"stands for both {both[0]} and {both[1]}; give each a band of its own"
    return None


def _runs_of_dates(rows: list[Observation]) -> tuple[tuple[date, date], ...]:
    """Join the rows' dates, but not across a gap in which the model would count as old."""
    spans = {row.span or (row.moment, row.moment) for row in rows}
    runs: list[tuple[date, date]] = []
    for first, last in sorted({(a.date(), b.date()) for a, b in spans if a and b}):
        if runs and (first - runs[-1][1]).days <= 2 * STALE_DAYS:
            runs[-1] = runs[-1][0], max(last, runs[-1][1])
        else:
            runs.append((first, max(first, last)))
    return tuple(runs)


def _fit_axis(
    rows: list[Observation], axis: str, satellite: str | None, joined: bool
) -> tuple[float | None, DailyCurve]:
    """Fit in pixels of the rows' own size, or in native samples if their sizes differ."""
    hours, values, sigmas, sizes = (
        np.array([getattr(row, name) for row in rows], float)
        for name in ("hour", f"d{axis}", f"d{axis}_sigma", f"pixel_{axis}_urad")
    )
    stated = sigmas >= 0
    sigmas = np.where(stated, sigmas, np.median(sigmas[stated]) if stated.any() else TYPED_SIGMA)
    unit = None
    if not np.isnan(sizes).any():
        unit = float(sizes.min())
        if sizes.max() > 1.001 * unit and (native := instrument_of(satellite).sample_urad):
            unit = native["yx".index(axis)]
        values, sigmas = values * sizes / unit, sigmas * sizes / unit
    if joined:
        return unit, join_points(hours, values)
    return unit, fit_daily_curve(hours, values, np.hypot(sigmas, SIGMA_FLOOR))


def predict(model: Model, satellite: str | None, channel: str, when: When, reach: float) -> Outcome:
    """Return the shift of a band or a named channel, in pixels of the files it was fitted on."""
    key = channel if model.covers(channel) else typed_band(channel)
    if key is None and (known := satellite or next(iter(model.satellites), None)):
        key = band_at(known, wavelength_named(channel, known))
    if key is None:
        held = ", ".join(dict.fromkeys(str(entry.channel) for entry in model.bands))
        raise UsageError(model.name, f"--band {channel!r} must be a number or one of {held}")
    entry = entry_for(model, satellite, key)
    found, day = predict_at(entry, when.hour, reach), when.moment and when.moment.date()
    record = Predicted(
        satellite=entry.satellite or satellite,
        band=entry.band,
        time=format_time(when.moment) or format_hour(when.hour),
        dx=found.dx,
        dy=found.dy,
        dx_sigma=found.dx_sigma,
        dx_urad=entry.pixel_x_urad and found.dx and found.dx * entry.pixel_x_urad,
        dy_urad=entry.pixel_y_urad and found.dy and found.dy * entry.pixel_y_urad,
        reliable=found.reliable,
        reason=found.reason,
        name=entry.name,
        days_from_data=entry.days_from_data(day) if day else None,
    )
    notes = tuple(f"{model.name}: {note}" for note in (age_notes(entry, day) if day else ()))
    return Outcome(record, notes, DoubtfulError(model.name, found.reason) if found.reason else None)
