"""`goesreg info`, `sample`, `transform` and `fill`: the commands that involve no shift."""

import re
from pathlib import Path
from typing import Any

import click

from goesreg.cli import options, results
from goesreg.cli.printing import show

_SHARED = (*options.READING, *options.WRITING, options.THREADS, *options.PRINTING)


@click.command()
@click.argument("files", metavar="FILE|DIR...", nargs=-1, required=True, type=options.PATH)
@options.using((*options.READING, *options.PRINTING))
def info(files: tuple[Path, ...], as_json: bool, **given: Any) -> int:
    """Describe the channels in files, or in a folder's files.

    The range is in kelvin where a channel has a temperature, and otherwise in counts (DN).

    \b
    Example:
      goesreg info scene/band_02.tif scene/band_04.tif
    """
    from goesreg.jobs.info import describe_files

    return show(
        describe_files(list(files), options.settings_from(given).read), as_json, results.info_table
    )


def _size(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d+)\s*[xX\u00d7]\s*(\d+)\s*", text)
    if not match or not (int(match[1]) and int(match[2])):
        raise ValueError("it must be ROWSxCOLS, such as 256x384")
    return int(match[1]), int(match[2])


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--size",
    type=options.Parsed("rowsxcols", _size),
    default="256x384",
    show_default=True,
    help="Image size.",
)
@click.option(
    "--dx",
    type=options.number(-500, 500),
    help="Use this shift for every target. [default: a different one for each]",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Random seed of the scene."
)
@options.using((options.CREATION, options.OVERWRITE, *options.PRINTING))
def sample(
    folder: Path, size: tuple[int, int], dx: float | None, seed: int, as_json: bool, **given: Any
) -> int:
    """Write a synthetic scene with known shifts.

    The scene has four bands, and band 4 is the reference. truth.json lists the shifts.

    \b
    Example:
      goesreg sample scene --size 512x768 --dx 0.5
    """
    from goesreg.jobs.sample import write_sample

    outcomes = write_sample(folder, size, dx, seed, options.settings_from(given).write)
    return show(outcomes, as_json, ("band", "dx", "dy", "reference", "file"))


@click.command()
@click.argument("source", metavar="INPUT", type=options.PATH)
@options.output("FILE", "Output file.")
@click.option(
    "--zoom",
    type=options.number(1e-3, 1e3),
    metavar="FACTOR",
    help="Zoom factor. The extent of the image is unchanged.",
)
@click.option(
    "--rotate",
    type=options.number(),
    metavar="DEGREES",
    help="Rotate counter-clockwise about the centre.",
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

    The georeferencing is updated, and corners with no data are marked missing.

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
@options.output("FILE", "Output file.")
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
        fill_file(source, output, options.settings_from(given | {"fill": True})),
        as_json,
        ("filled", "missing", "output"),
    )
