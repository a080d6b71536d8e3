"""`goesreg info`"""

from pathlib import Path
from typing import Any

import click

from goesreg.cli import options
from goesreg.cli.printing import show


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.PATH)
@options.using((*options.READING, *options.PRINTING))
def info(files: tuple[Path, ...], as_json: bool, **given: Any) -> int:
    """Say what files hold.

    \b
    Example:
      goesreg info scene/band_02.tif scene/band_04.tif
    """
    from goesreg.jobs.info import describe_files

    columns = (
        "format",
        "satellite",
        "band",
        "time",
        "rows",
        "columns",
        "count_min",
        "count_max",
        "file",
    )
    return show(describe_files(list(files), options.settings_from(given).read), as_json, columns)
