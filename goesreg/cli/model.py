"""`goesreg model fit` and `goesreg model predict`"""

from collections.abc import Sequence
from pathlib import Path

import click

from goesreg.cli import options
from goesreg.cli.printing import show
from goesreg.cli.tables import Column, Row, column, format_value, table
from goesreg.times import TimeOfDay, parse_time_of_day

CHANNEL = Column(
    "band", lambda row: format_value(row["name"] if row["band"] is None else row["band"])
)


@click.group()
def model() -> None:
    """Fit and use a model of the shift against the time of day.

    \b
    Example:
      goesreg model fit archive/shifts.csv -o daily.json
    """


@model.command()
@click.argument("tables", metavar="TABLE...", nargs=-1, required=True, type=options.PATH)
@options.output("MODEL.json", "Output model file.")
@options.using((options.OVERWRITE, *options.PRINTING))
def fit(tables: tuple[Path, ...], output: Path, overwrite: bool, as_json: bool) -> int:
    """Fit a daily curve for each satellite and band.

    A TABLE is written by batch or survey, or is any CSV file with the columns time, band and dx.

    \b
    Example:
      goesreg model fit archive/shifts.csv -o model.json
    """
    from goesreg.jobs.model import fit_tables

    return show(fit_tables(list(tables), output, overwrite), as_json, _fit_lines)


def _fit_lines(rows: Sequence[Row]) -> list[str]:
    keys = ("satellite", CHANNEL, "rows", "outliers", "steps", "cv_rms", "output")
    lines = table(rows, [column(key) for key in keys])
    if dates := [row[key] for row in rows for key in ("first_date", "last_date") if row[key]]:
        lines.append(f"Fitted on data of {min(dates)} to {max(dates)}.")
    return lines


@model.command()
@click.argument("path", metavar="MODEL.json", type=options.PATH)
@click.option("--band", required=True, metavar="BAND", help="A band number or a channel name.")
@click.option(
    "--time",
    required=True,
    type=options.Parsed("time", parse_time_of_day),
    help="A time such as 06:00, or a date and time. UTC unless a zone is given.",
)
@click.option(
    "--satellite", type=options.SATELLITE, help="The satellite, if the model covers several."
)
@options.using((options.REACH, *options.PRINTING))
def predict(
    path: Path, band: str, time: TimeOfDay, satellite: str | None, reach: float, as_json: bool
) -> int:
    """Print the model's shift, in pixels of the files that it was fitted on.

    \b
    Example:
      goesreg model predict model.json --band 2 --time 2014-04-02T12:30Z
    """
    from goesreg.io.tables.model_file import read_model
    from goesreg.jobs import model as job

    outcome = job.predict(read_model(path), satellite, band, time, reach)
    columns = ("satellite", CHANNEL, "time", "dx", "dx_sigma", "dy", "dx_urad")
    return show([outcome], as_json, columns)
