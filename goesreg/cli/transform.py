"""`goesreg transform` and `goesreg fill`"""

from pathlib import Path
from typing import Any

import click

from goesreg.cli import options
from goesreg.cli.printing import show

_SHARED = (*options.READING, *options.WRITING, options.THREADS, *options.PRINTING)


@click.command()
@click.argument("source", metavar="INPUT", type=options.PATH)
@options.output("FILE", "The file to write.")
@click.option(
    "--zoom",
    type=options.number(1e-3, 1e3),
    metavar="FACTOR",
    help="Keeps the outer edges in place.",
)
@click.option(
    "--rotate",
    type=options.number(),
    metavar="DEGREES",
    help="Counter-clockwise, about the centre.",
)
@options.using(_SHARED)
def transform(
    source: Path,
    output: Path,
    zoom: float | None,
    rotate: float | None,
    as_json: bool,
    **given: Any,
) -> int:
    """Zoom and rotate an image by exact resampling.

    The georeferencing follows, and corners with no data are marked missing.

    \b
    Example:
      goesreg transform scene/band_04.tif --zoom 2 --rotate 18 -o turned.tif
    """
    if zoom is None and rotate is None:
        raise click.UsageError("give --zoom, --rotate or both")
    from goesreg.jobs.transform import transform_file

    outcomes = transform_file(source, output, zoom, rotate, options.settings_from(given))
    return show(outcomes, as_json, ("rows", "columns", "output"))


@click.command()
@click.argument("source", metavar="INPUT", type=options.PATH)
@options.output("FILE", "The file to write.")
@options.using((options.MAX_GAP, *_SHARED))
def fill(source: Path, output: Path, as_json: bool, **given: Any) -> int:
    """Recover dropped lines and pixels, and flag them.

    Space, and gaps that are too wide, stay missing.

    \b
    Example:
      goesreg fill scene/band_04.tif -o filled.nc
    """
    from goesreg.jobs.transform import fill_file

    return show(
        fill_file(source, output, options.settings_from(given)),
        as_json,
        ("filled", "missing", "output"),
    )
