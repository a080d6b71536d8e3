"""`model fit` and `model predict` on files."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from goesreg.arrays import Array
from goesreg.errors import DoubtfulError, FileError, ReasonCode, UsageError
from goesreg.estimate.daily import MIN_ROBUST_ROWS, fit_daily_curve, join_points
from goesreg.estimate.jumps import trailing_departure
from goesreg.instruments import band_at, instrument_of, parse_band, wavelength_named
from goesreg.io.disk.atomic import check_output
from goesreg.io.tables.model_file import write_model
from goesreg.io.tables.shifts import ChannelKey, ShiftTable, read_shifts
from goesreg.jobs.outcome import Outcome
from goesreg.model import STALE_DAYS, BandModel, DailyCurve, Model, label
from goesreg.pipeline.prediction import age_notes, entry_for, predict_at
from goesreg.results import Record
from goesreg.times import TimeOfDay, format_hour, format_time

# Both are chosen, in pixels. Smaller values make the curve follow single rows more closely.
TYPED_SIGMA = 0.01  # for a table that states none
SIGMA_FLOOR = 0.002  # so that no row outweighs all the others


@dataclass(frozen=True)
class FitRecord(Record):
    """What `model fit` prints for each channel."""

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
    latest_outliers: int  # how many of the latest rows disagree with the curve


@dataclass(frozen=True)
class PredictionRecord(Record):
    """What `model predict` prints."""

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
    reason_code: ReasonCode | None


def fit_tables(tables: list[Path], output: Path, overwrite: bool) -> list[Outcome]:
    """Fit a daily curve for each satellite and channel, and write the model."""
    check_output(output, tables, overwrite)
    table = read_shifts(tables)
    groups = table[table.fittable].by_channel()
    if not groups:
        raise FileError(tables[0], "has no reliable measurement with a time, and a band or name")
    entries = {key: fit_band(tables[0], key, rows) for key, rows in groups.items()}
    write_model(output, Model(str(output), tuple(entries.values())), overwrite)
    outcomes = [_fit_outcome(entries[key], rows, output) for key, rows in groups.items()]
    notes = []
    if unused := len(table) - sum(map(len, groups.values())):
        notes += [f"{unused} of {len(table)} rows hold no reliable measurement, and are left out"]
    notes += [
        f"rows of {label(channel)} with no satellite are fitted separately from those of "
        f"{satellite}; fill in the satellite column to fit them together"
        for satellite, channel in groups
        if satellite and (None, channel) in groups
    ]
    return [*outcomes, Outcome(notes=tuple(notes))]


def _fit_outcome(entry: BandModel, rows: ShiftTable, output: Path) -> Outcome:
    count, notes = _check_latest_rows(entry, rows[~np.isnat(rows.time) & ~rows.in_future])
    record = FitRecord(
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
        latest_outliers=count,
    )
    return Outcome(record, notes)


def _check_latest_rows(entry: BandModel, rows: ShiftTable) -> tuple[int, tuple[str, ...]]:
    """Count the latest rows that lie to one side of a curve, with a note for each such axis."""
    shifts, sigmas = np.array([rows.shift, rows.sigma]) * rows.scale_to(entry.pixel_urad)
    most, notes = 0, []
    for axis, curve in enumerate((entry.dx, entry.dy)):
        if curve is None:
            continue
        known = ~np.isnan(shifts[:, axis])
        residuals = shifts[known, axis] - curve.evaluate(rows.hour[known])
        if count := trailing_departure(residuals, sigmas[known, axis]):
            most = max(most, count)
            notes.append(
                f"{label(entry.channel, entry.satellite)}: the latest {count} rows, from "
                f"{rows.time[known][-count]}Z, disagree with the curve by "
                f"{np.median(residuals[-count:]):+.2f} px in d{'xy'[axis]}; if the shift has "
                "changed, fit the model on those rows only"
            )
    return most, tuple(notes)


def fit_band(table: Path, key: ChannelKey, rows: ShiftTable) -> BandModel:
    """Fit one channel's curves; `table` is named if its rows do not belong together."""
    satellite, channel = key
    references = set(rows.reference_band[~np.isnan(rows.reference_band)].astype(int).tolist())
    if len(references) > 1:
        problem = "was measured against several references; split the rows"
        raise FileError(table, f"{label(channel)} {problem}")
    if problem := _inconsistency(rows, channel):
        raise FileError(table, f"{label(channel)} {problem}")
    joined = len(rows) < MIN_ROBUST_ROWS and bool(rows.typed.all())
    pixel_x, dx = _fit_axis(rows, 0, satellite, joined)
    with_dy = rows[~np.isnan(rows.shift[:, 1])]
    pixel_y, dy = _fit_axis(with_dy, 1, satellite, joined) if len(with_dy) else (None, None)
    return BandModel(
        satellite=satellite,
        band=channel if isinstance(channel, int) else None,
        reference_band=max(references, default=0) or None,
        pixel_x_urad=pixel_x,
        pixel_y_urad=pixel_y,
        dx=dx,
        dy=dy,
        rows=len(rows),
        minutes=tuple(np.unique(np.rint(rows.hour * 60).astype(int) % 1440).tolist()),
        name=channel if isinstance(channel, str) else None,
        dates=_runs_of_dates(rows.dates),
    )


def _inconsistency(rows: ShiftTable, channel: int | str) -> str:
    """Say why rows cannot be of one channel; nothing if they can."""
    if len(np.unique(np.isnan(rows.pixel_urad[:, 0]))) > 1:
        return "has rows with and without pixel_x_urad; fill in that column"
    rows = rows[(rows.reference != "") & ~np.isnat(rows.time)]
    scans = zip(rows.reference, rows.time.astype(np.int64).tolist(), strict=True)
    first: dict[tuple[str, int], tuple[str, str]] = {}
    for scan, target, name in zip(scans, rows.target, rows.name, strict=True):
        other_target, other_name = first.setdefault(scan, (target, name))
        if other_name != name if other_target == target else isinstance(channel, str):
            both = (other_name, name) if other_target == target else (other_target, target)
            return f"refers to both {both[0]} and {both[1]}; give them different band numbers"
    return ""


def _runs_of_dates(spans: Array) -> tuple[tuple[date, date], ...]:
    """Join (first, last) days into runs, but not across a gap in which the model would be old."""
    runs: list[tuple[date, date]] = []
    for first, last in sorted(set(map(tuple, spans[~np.isnat(spans).any(axis=1)].tolist()))):
        if runs and (first - runs[-1][1]).days <= 2 * STALE_DAYS:
            runs[-1] = runs[-1][0], max(last, runs[-1][1])
        else:
            runs.append((first, max(first, last)))
    return tuple(runs)


def _fit_axis(
    rows: ShiftTable, axis: int, satellite: str | None, joined: bool
) -> tuple[float | None, DailyCurve]:
    """Fit in pixels of the rows' own size, or in native samples if their sizes differ."""
    values, sigmas, sizes = rows.shift[:, axis], rows.sigma[:, axis], rows.pixel_urad[:, axis]
    stated = sigmas >= 0
    sigmas = np.where(stated, sigmas, np.median(sigmas[stated]) if stated.any() else TYPED_SIGMA)
    unit = None
    if not np.isnan(sizes).any():
        unit = float(sizes.min())
        if sizes.max() > 1.001 * unit and (native := instrument_of(satellite).sample_urad):
            unit = native[1 - axis]
        values, sigmas = values * sizes / unit, sigmas * sizes / unit
    if joined:
        return unit, join_points(rows.hour, values)
    return unit, fit_daily_curve(rows.hour, values, np.hypot(sigmas, SIGMA_FLOOR))


def predict(
    model: Model, satellite: str | None, channel: str, when: TimeOfDay, reach: float
) -> Outcome:
    """Return the shift of a band or a named channel, in pixels of the files it was fitted on."""
    key = channel if model.covers(channel) else parse_band(channel)
    if key is None and (known := satellite or next(iter(model.satellites), None)):
        key = band_at(known, wavelength_named(channel, known))
    if key is None:
        held = ", ".join(dict.fromkeys(str(entry.channel) for entry in model.bands))
        raise UsageError(model.name, f"--band {channel!r} must be a number or one of {held}")
    entry = entry_for(model, satellite, key)
    found, day = predict_at(entry, when.hour, reach), when.moment and when.moment.date()
    record = PredictionRecord(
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
        reason_code=found.reason_code,
    )
    notes = tuple(f"{model.name}: {note}" for note in (age_notes(entry, day) if day else ()))
    error = DoubtfulError(model.name, found.reason).with_code(ReasonCode.MODEL_NOT_APPLICABLE)
    return Outcome(record, notes, None if found.reliable else error)
