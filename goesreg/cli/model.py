"""`goesreg model fit` and `goesreg model predict`"""

from datetime import datetime
from pathlib import Path

import click

from goesreg.cli import options
from goesreg.cli.printing import show


@click.group()
def model() -> None:
    """Fit and use a model of the shift against the time of day.

    \b
    Example:
      goesreg model fit archive/shifts.csv -o daily.json
    """


@model.command()
@click.argument("tables", metavar="TABLE...", nargs=-1, required=True, type=options.PATH)
@options.output("MODEL.json", "The model to write.")
@options.using((options.OVERWRITE, *options.PRINTING))
def fit(tables: tuple[Path, ...], output: Path, overwrite: bool, as_json: bool) -> int:
    """Fit a daily curve for each satellite and band.

    A TABLE is a batch's shifts.csv, or any table with the columns time, band and dx.

    \b
    Example:
      goesreg model fit archive/shifts.csv -o model.json
    """
    from goesreg.jobs.model import fit_tables

    columns = ("satellite", "band", "rows", "outliers", "steps", "cv_rms", "output")
    return show(fit_tables(list(tables), output, overwrite), as_json, columns)


@model.command()
@click.argument("path", metavar="MODEL.json", type=options.PATH)
@click.option("--band", required=True, type=options.BAND, help="The band to predict for.")
@click.option("--time", required=True, type=options.TIME, help="UTC unless it names a zone.")
@click.option("--satellite", type=options.SATELLITE, help="Needed if the model covers several.")
@options.using((options.REACH, *options.PRINTING))
def predict(
    path: Path, band: int, time: datetime, satellite: str | None, reach: float, as_json: bool
) -> int:
    """Print the model's shift, in pixels of the files that it was fitted on.

    \b
    Example:
      goesreg model predict model.json --band 2 --time 2014-04-02T12:30Z
    """
    from goesreg.formats.tables.model_file import read_model
    from goesreg.jobs import model as job

    outcome = job.predict(read_model(path), satellite, band, time, reach)
    return show(
        [outcome], as_json, ("satellite", "band", "time", "dx", "dx_sigma", "dy", "dx_urad")
    )
