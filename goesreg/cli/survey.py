"""`goesreg survey`"""

from contextlib import closing
from pathlib import Path
from typing import Any

import click

from goesreg.cli import options
from goesreg.cli.model import CHANNEL
from goesreg.cli.printing import show, verbosity
from goesreg.cli.running import WORKERS, Bar, runner_from

EVERY = 60  # minutes


@click.command()
@click.argument("root", metavar="DIR", type=options.PATH)
@options.output("TABLE.csv", "Output table, for `model fit` and `report`.")
@options.setting(
    "--every",
    click.IntRange(1, 1440),
    EVERY,
    "Pool scenes into time-of-day bins of this length.",
    "MINUTES",
)
@options.using((*WORKERS, options.OVERWRITE, *options.MEASURING, *options.READING))
@options.using((options.THREADS, *options.PRINTING))
def survey(root: Path, output: Path, every: int, as_json: bool, **given: Any) -> int:
    """Pool an archive's scenes by time of day, and measure each pool.

    This finds the daily curve of sectors that are too small to measure alone. It writes one row
    for each satellite, band and time of day, and no images.

    \b
    Example:
      goesreg survey scene -o survey.csv --every 30
    """
    from goesreg.batch.survey import Survey

    settings = options.settings_from(given)
    with closing(runner_from(given)) as runner, closing(Bar()) as bar:
        outcomes = list(
            Survey(root, output, settings, every, runner, bar.update).run(verbosity().verbose)
        )
    columns = ("satellite", CHANNEL, "time", "scenes", "dx", "dx_sigma", "dy")
    return show(outcomes, as_json, (*columns, "reliable"))
