"""`goesreg sample`"""

import re
from pathlib import Path
from typing import Any

import click

from goesreg.cli import options
from goesreg.cli.printing import show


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
    help="The image's size.",
)
@click.option(
    "--dx",
    type=options.number(-500, 500),
    help="One shift for every target. [default: one for each]",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Which scene to draw."
)
@options.using((options.CREATION, options.OVERWRITE, *options.PRINTING))
def sample(
    folder: Path, size: tuple[int, int], dx: float | None, seed: int, as_json: bool, **given: Any
) -> int:
    """Write a synthetic scene with known shifts.

    It has four bands, of which band 4 is the reference, and truth.json.

    \b
    Example:
      goesreg sample scene --size 512x768 --dx 0.5
    """
    from goesreg.jobs.sample import write_sample

    outcomes = write_sample(folder, size, dx, seed, options.settings_from(given).write)
    return show(outcomes, as_json, ("band", "dx", "dy", "reference", "file"))
