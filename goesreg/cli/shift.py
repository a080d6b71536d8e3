"""`goesreg shift`"""

from pathlib import Path
from typing import Any

import click

from goesreg.cli import options, results
from goesreg.cli.printing import show


@click.command()
@click.argument("source", metavar="INPUT", type=options.PATH)
@options.output("FILE", "The file to write.")
@click.option("--dx", type=options.number(-1e5, 1e5), help="Pixels along a row. [default: 0]")
@click.option("--dy", type=options.number(-1e5, 1e5), help="Pixels along a column. [default: 0]")
@options.using(
    (*options.CORRECTING, *options.READING, *options.WRITING, options.THREADS, *options.PRINTING)
)
def shift(
    source: Path, output: Path, dx: float | None, dy: float | None, as_json: bool, **given: Any
) -> int:
    """Apply a known shift: out[i] = in(i + dx).

    \b
    Example:
      goesreg shift scene/band_02.tif --dx -1.1706 -o band_02.nc
    """
    if given["model"] and (dx, dy) != (None, None):
        raise click.UsageError("give --model or --dx and --dy, not both")
    from goesreg.jobs.register import shift_file
    from goesreg.results import SHIFT_KEYS

    outcomes = shift_file(source, output, dx or 0.0, dy or 0.0, options.settings_from(given))
    return show(outcomes, as_json, results.shifted, SHIFT_KEYS)
