"""`goesreg estimate`"""

from pathlib import Path
from typing import Any

import click

from goesreg.cli import options
from goesreg.cli.printing import show


@click.command()
@click.argument(
    "paths", metavar="REFERENCE TARGET... | SCENE", nargs=-1, required=True, type=options.PATH
)
@options.using((*options.MEASURING, *options.READING, options.THREADS, *options.PRINTING))
def estimate(paths: tuple[Path, ...], as_json: bool, **given: Any) -> int:
    """Measure each target's shift, and write nothing.

    The dx that it prints is the one that `goesreg shift --dx` takes to align the target.

    \b
    Example:
      goesreg estimate scene/band_04.tif scene/band_02.tif --json
    """
    from goesreg.jobs.register import estimate_scene
    from goesreg.jobs.scene import find_scene
    from goesreg.records import ESTIMATE_KEYS

    settings = options.settings_from(given | {"axis": "x"})
    columns = ("band", "dx", "dx_sigma", "dy", "dy_sigma", "reliable", "target")
    scene = find_scene(list(paths), settings.selection, settings.read)
    return show(estimate_scene(scene, settings.pipeline), as_json, columns, ESTIMATE_KEYS)
