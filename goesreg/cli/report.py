"""`goesreg report`"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from goesreg.cli import monitoring, options
from goesreg.cli.printing import show

if TYPE_CHECKING:
    from goesreg.limits import Limit


@click.command()
@click.argument("tables", metavar="TABLE...", nargs=-1, required=True, type=options.PATH)
@options.output("FILE.html", "Output HTML file.")
@options.file("--model", "Plot this model. [default: one fitted to the tables]")
@options.using((monitoring.LIMIT, monitoring.MAX_JUMP, options.OVERWRITE, *options.PRINTING))
def report(
    tables: tuple[Path, ...],
    output: Path,
    model: Path | None,
    limit: "Limit | None",
    max_jump: "Limit | None",
    overwrite: bool,
    as_json: bool,
) -> int:
    """Plot tables of shifts by time of day and by date, in an HTML report.

    \b
    Example:
      goesreg report archive/shifts.csv -o day.html
    """
    from goesreg.jobs.report import report_tables

    outcomes = report_tables(list(tables), output, model, overwrite, limit, max_jump)
    return show(outcomes, as_json, ("curves", "measured", "refused", "output"))
