"""`goesreg report`"""

from pathlib import Path

import click

from goesreg.cli import options
from goesreg.cli.printing import show


@click.command()
@click.argument("tables", metavar="TABLE...", nargs=-1, required=True, type=options.PATH)
@options.output("FILE.html", "The page to write.")
@options.file("--model", "Draw this model. [default: one fitted to the tables]")
@options.using((options.OVERWRITE, *options.PRINTING))
def report(
    tables: tuple[Path, ...], output: Path, model: Path | None, overwrite: bool, as_json: bool
) -> int:
    """Draw the daily curves of tables of shifts on one HTML page.

    \b
    Example:
      goesreg report archive/shifts.csv -o day.html
    """
    from goesreg.jobs.report import report_tables

    outcome = report_tables(list(tables), output, model, overwrite)
    return show([outcome], as_json, ("curves", "measured", "refused", "output"))
