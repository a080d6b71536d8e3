"""`goesreg estimate`"""

from pathlib import Path
from typing import Any

import click

from goesreg.cli import options, results
from goesreg.cli.printing import show


@click.command()
@click.argument(
    "paths", metavar="REFERENCE TARGET... | SCENE", nargs=-1, required=True, type=options.PATH
)
@options.using((*options.MEASURING, options.TIE_POINTS, options.OVERWRITE, *options.READING))
@options.using((options.THREADS, *options.PRINTING))
def estimate(paths: tuple[Path, ...], tie_points: Path | None, as_json: bool, **given: Any) -> int:
    """Measure each target's shift, and write no image.

    The dx that it prints is the one that `goesreg shift --dx` takes to align the target.

    \b
    Example:
      goesreg estimate scene/band_04.tif scene/band_02.tif --json
    """
    from goesreg.jobs.register import estimate_files
    from goesreg.results import ESTIMATE_KEYS

    settings = options.settings_from(given | {"axis": "x"})
    outcomes = estimate_files(list(paths), settings, tie_points)
    return show(outcomes, as_json, results.estimated, ESTIMATE_KEYS)
