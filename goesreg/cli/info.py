"""`goesreg info`"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from goesreg.cli import options
from goesreg.cli.columns import column, name_of, scene_title
from goesreg.cli.printing import show
from goesreg.cli.tables import NOTHING, Column, Row, cut_path, table


@click.command()
@click.argument("files", metavar="FILE|DIR...", nargs=-1, required=True, type=options.PATH)
@options.using((*options.READING, *options.PRINTING))
def info(files: tuple[Path, ...], as_json: bool, **given: Any) -> int:
    """Say what files, or the files of a folder, hold.

    The range is in kelvin where a channel has a temperature, and otherwise in counts (DN).

    \b
    Example:
      goesreg info scene/band_02.tif scene/band_04.tif
    """
    from goesreg.jobs.info import describe_files

    return show(describe_files(list(files), options.settings_from(given).read), as_json, _table)


def _table(rows: Sequence[Row]) -> list[str]:
    size = Column("rows x cols", lambda row: f"{row['rows']} x {row['columns']}", is_number=True)
    values = Column("range", _range, is_number=True)
    keys = ("band", "wavelength_um", size, values, "format", Column("name", name_of, cut=cut_path))
    return table(rows, [column(key) for key in keys], scene_title)


def _range(row: Row) -> str:
    if row["temperature_min"] is not None:
        return f"{row['temperature_min']:.0f} to {row['temperature_max']:.0f} K"
    if row["count_min"] is not None:
        return f"{row['count_min']:.5g} to {row['count_max']:.5g} DN"
    return NOTHING
