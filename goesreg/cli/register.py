"""`goesreg register`"""

from pathlib import Path
from typing import Any

import click

from goesreg.cli import options, results
from goesreg.cli.printing import show


@click.command()
@click.argument(
    "paths", metavar="REFERENCE TARGET... | SCENE", nargs=-1, required=True, type=options.PATH
)
@options.output("DIR", "The folder to write to.")
@options.file("--report", "Also write a page that shows the result.", "FILE.html")
@options.using((options.TIE_POINTS, *options.REGISTERING))
def register(
    paths: tuple[Path, ...],
    output: Path,
    report: Path | None,
    tie_points: Path | None,
    as_json: bool,
    **given: Any,
) -> int:
    """Measure each target's shift, remove it, and write the result.

    A SCENE is a folder, a multi-band raster, a NetCDF file of several channels, or what --reader
    reads. With --model, targets need no reference.

    The table's mismatch is the RMS of the fine-scale difference between the target and the
    reference. It falls when the channels line up better. Its unit is kelvin, or counts (DN).

    \b
    Example:
      goesreg register scene/band_04.tif scene/band_02.tif -o out
      goesreg register scene -o whole --copy-reference --values temperature
    """
    from goesreg.jobs.register import register_files

    settings = options.settings_from(given)
    if report is None:
        outcomes = register_files(list(paths), output, settings, tie_points)
    else:
        from goesreg.jobs.report import register_with_report

        outcomes = register_with_report(list(paths), output, report, settings, tie_points)
    return show(outcomes, as_json, results.registered)
