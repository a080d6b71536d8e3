"""`goesreg register`, `estimate` and `shift`: the commands that find or apply a shift."""

from pathlib import Path
from typing import Any

import click

from goesreg.cli import options, results
from goesreg.cli.printing import print_note, show

_SCENE = click.argument(
    "paths", metavar="REFERENCE TARGET... | SCENE", nargs=-1, required=True, type=options.PATH
)
_IMAGE_EXTENSIONS = (".tif", ".tiff", ".nc", ".nc4", ".png", ".jpg", ".jpeg", ".zarr")


@click.command()
@_SCENE
@options.output("DIR", "The folder to write to.")
@options.file("--report", "Also write a page that shows the result.", "FILE.html", options.OUTPUT)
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
    if output.suffix.lower() in _IMAGE_EXTENSIONS and not output.is_dir():
        print_note(f"{output}: -o names a folder, so the outputs are written inside it")
    if report is None:
        outcomes = register_files(list(paths), output, settings, tie_points)
    else:
        from goesreg.jobs.report import register_with_report

        outcomes = register_with_report(list(paths), output, report, settings, tie_points)
    return show(outcomes, as_json, results.register_table)


@click.command()
@_SCENE
@options.using(
    (*options.MEASURING, options.FIELD, options.TIE_POINTS, options.OVERWRITE, *options.READING)
)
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
    return show(outcomes, as_json, results.estimate_table, ESTIMATE_KEYS)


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
    return show(outcomes, as_json, results.shift_table, SHIFT_KEYS)
