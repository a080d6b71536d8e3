"""Fit the time-of-day model to tables of shifts, and ask it for shifts."""

from collections import defaultdict
from datetime import datetime
from pathlib import Path

import numpy as np

from goesreg.calibration import goes_number, is_imager
from goesreg.channel import Channel
from goesreg.errors import DoubtfulError, FileError, UsageError
from goesreg.estimate.daily import fit_daily_curve
from goesreg.estimate.result import ShiftEstimate
from goesreg.formats.atomic import check_output
from goesreg.formats.model_file import write_model
from goesreg.formats.table import read_observations
from goesreg.model import BandModel, DailyCurve, Model, Observation
from goesreg.times import format_time, hour_of_day
from goesreg.workflows.outcome import Outcome, record_of

IMAGER_URAD, ABI_URAD = {"x": 64.0, "y": 112.0}, 56.0
TYPED_SIGMA = 0.01  # pixels, for a table that states none
SIGMA_FLOOR = 0.002  # so that no row outweighs all the others
Group = tuple[str | None, int]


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


def _fit_record(entry: BandModel, output: Path) -> dict[str, object]:
    facts = {
        "satellite": entry.satellite,
        "band": entry.band,
        "rows": entry.rows,
        "outliers": entry.dx.outliers,
        "steps": [f"{int(hour):02d}:{int(hour % 1 * 60):02d}" for hour, _ in entry.dx.steps],
        "cv_rms": entry.dx.cv_rms,
        "dy_cv_rms": entry.dy and entry.dy.cv_rms,
        "pixel_x_urad": entry.pixel_x_urad,
        "output": output,
    }
    return record_of(facts, facts)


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
    if sizes.max() > 1.001 * unit and goes_number(satellite):
        unit = IMAGER_URAD[axis] if is_imager(satellite) else ABI_URAD
    return unit, fit_daily_curve(
        hours, values * sizes / unit, np.hypot(sigmas * sizes / unit, SIGMA_FLOOR)
    )


def entry_for(model: Model, satellite: str | None, band: int) -> BandModel:
    """Return a band's curves; those fitted without a satellite serve any."""
    if satellite is None and len(model.satellites) > 1:
        raise UsageError(
            model.name, f"covers {', '.join(model.satellites)}; choose with --satellite"
        )
    fitting = [
        entry for entry in model.bands if satellite is None or entry.satellite in (satellite, None)
    ]
    if not fitting:
        raise FileError(
            model.name, f"is a model for {', '.join(model.satellites)}, not for {satellite}"
        )
    entries = [entry for entry in fitting if entry.band == band]
    if not entries:
        held = ", ".join(str(entry.band) for entry in fitting)
        raise FileError(model.name, f"has no curve for band {band}, only for {held}")
    return max(entries, key=lambda entry: entry.satellite is not None)


def _predict(
    entry: BandModel, time: datetime, reach: float, scales: tuple[float, float]
) -> ShiftEstimate:
    hour, (down, across) = hour_of_day(time), scales
    gap, reason = entry.hours_from_data(hour), None
    if gap > reach:
        reason = f"the model has no data near {time:%H:%M} UTC: the nearest is {gap:.1f} hours away"
    return ShiftEstimate(
        "model",
        dx=entry.dx.at(hour) * across,
        dy=entry.dy.at(hour) * down if entry.dy else None,
        dx_sigma=entry.dx.cv_rms and entry.dx.cv_rms * across,
        dy_sigma=entry.dy.cv_rms and entry.dy.cv_rms * down if entry.dy else None,
        reliable=reason is None,
        reason=reason,
    )


def predict_for(
    model: Model, channel: Channel, reach: float
) -> tuple[ShiftEstimate, tuple[str, ...]]:
    """Predict in a channel's own pixels, with notes on what had to be assumed."""
    if channel.band is None or channel.time is None or channel.band_is_position:
        raise UsageError(channel.path, "a model needs its band and time; give --band and --time")
    entry = entry_for(model, channel.satellite, channel.band)
    notes = []
    if entry.satellite and not channel.satellite:
        notes.append(
            f"its satellite is not known; taking it for {entry.satellite}, as the model is"
        )
    if entry.pixel_x_urad and not channel.grid.pixel_urad:
        notes.append(
            f"its pixel size is not known; taking it for the model's, {entry.pixel_x_urad:g} µrad"
        )
    sizes = zip(
        (entry.pixel_y_urad, entry.pixel_x_urad),
        channel.grid.pixel_urad or (None, None),
        strict=True,
    )
    down, across = (fitted / own if fitted and own else 1.0 for fitted, own in sizes)
    return _predict(entry, channel.time, reach, (down, across)), tuple(notes)


def predict(
    model: Model, satellite: str | None, band: int, time: datetime, reach: float
) -> Outcome:
    entry = entry_for(model, satellite, band)
    found = _predict(entry, time, reach, (1.0, 1.0))
    facts = {
        "satellite": entry.satellite or satellite,
        "band": band,
        "time": format_time(time),
        "dx": found.dx,
        "dy": found.dy,
        "dx_sigma": found.dx_sigma,
        "dx_urad": entry.pixel_x_urad and found.dx and found.dx * entry.pixel_x_urad,
        "dy_urad": entry.pixel_y_urad and found.dy and found.dy * entry.pixel_y_urad,
        "reliable": found.reliable,
        "reason": found.reason,
    }
    error = DoubtfulError(model.name, found.reason) if found.reason else None
    return Outcome(record_of(facts, facts), error=error)
