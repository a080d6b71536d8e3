"""`goesreg register`, `estimate` and `shift`: the commands that find or apply a shift."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from goesreg.cli import monitoring, options, results
from goesreg.cli.printing import print_note, show
from goesreg.cli.running import Bar

if TYPE_CHECKING:
    from goesreg.limits import Limit

_SCENE = click.argument(
    "paths", metavar="REFERENCE TARGET... | SCENE", nargs=-1, required=True, type=options.PATH
)
_IMAGE_EXTENSIONS = (".tif", ".tiff", ".nc", ".nc4", ".png", ".jpg", ".jpeg", ".zarr")


@click.command()
@_SCENE
@options.output("DIR", "Output folder.")
@options.file("--report", "Also write an HTML report.", "FILE.html", options.OUTPUT)
@options.using((options.TIE_POINTS, *options.REGISTERING))
def register(
    paths: tuple[Path, ...],
    output: Path,
    report: Path | None,
    tie_points: Path | None,
    as_json: bool,
    **given: Any,
) -> int:
    """Measure each target's misregistration, and correct it.

    A SCENE is a folder, a station's pass, a colour picture, a raster, NetCDF file or Zarr store of
    several channels, or the files for a Satpy --reader. Targets need no reference if a model is
    given.

    The table's mismatch is the RMS of the fine-scale difference between the target and the
    reference. It falls as the co-registration improves. Its unit is kelvin, or counts (DN).

    \b
    Example:
      goesreg register scene/band_04.tif scene/band_02.tif -o out
      goesreg register scene -o whole --copy-reference --values temperature
    """
    from goesreg.jobs.register import register_files

    settings = options.settings_from(given)
    if output.suffix.lower() in _IMAGE_EXTENSIONS and not output.is_dir():
        print_note(f"{output}: -o names a folder, so the outputs are written inside it")
    with closing(Bar()) as bar:
        if report is None:
            outcomes = register_files([*paths], output, settings, tie_points, progress=bar.update)
        else:
            from goesreg.jobs.report import register_with_report

            outcomes = register_with_report([*paths], output, report, settings, tie_points)
        return show(outcomes, as_json, results.register_table, before_printing=bar.clear)


@click.command()
@_SCENE
@options.using(
    (*options.MEASURING, options.FIELD, options.TIE_POINTS, options.OVERWRITE, *options.READING)
)
@options.using((monitoring.ALL_PAIRS, monitoring.LIMIT, options.THREADS, *options.PRINTING))
def estimate(
    paths: tuple[Path, ...],
    tie_points: Path | None,
    all_pairs: bool,
    limit: "Limit | None",
    as_json: bool,
    **given: Any,
) -> int:
    """Measure each target's misregistration without correcting it.

    The dx that it prints is the one that `goesreg shift --dx` takes to align the target.

    \b
    Example:
      goesreg estimate scene/band_04.tif scene/band_02.tif --json
    """
    from goesreg.jobs.monitoring import apply_limit
    from goesreg.jobs.register import estimate_files
    from goesreg.results import ESTIMATE_KEYS

    settings = options.settings_from(given | {"axis": "x"})
    layout = monitoring.layout(all_pairs, limit) or results.estimate_table
    with closing(Bar()) as bar:
        outcomes = estimate_files([*paths], settings, tie_points, bar.update, all_pairs)
        return show(apply_limit(outcomes, limit), as_json, layout, ESTIMATE_KEYS, bar.clear)


@click.command()
@click.argument("source", metavar="INPUT", type=options.PATH)
@options.output("FILE", "Output file.")
@click.option(
    "--dx",
    type=options.number(-1e5, 1e5),
    help="Shift along a row (east-west), in pixels. [default: 0]",
)
@click.option(
    "--dy",
    type=options.number(-1e5, 1e5),
    help="Shift along a column (north-south), in pixels. [default: 0]",
)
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
    if not given["model"] and given["axis"] == "x" and dy:
        print_note("--axis has no effect without --model; --dy is applied as it is given")
    from goesreg.jobs.register import shift_file
    from goesreg.results import SHIFT_KEYS

    outcomes = shift_file(source, output, dx or 0.0, dy or 0.0, options.settings_from(given))
    return show(outcomes, as_json, results.shift_table, SHIFT_KEYS)
