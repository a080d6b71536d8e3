"""Zoom, rotate and fill files."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.history import with_step
from goesreg.io.disk.atomic import check_output
from goesreg.io.images.encoding import check_values
from goesreg.io.images.reading import read_channels
from goesreg.io.images.writing import format_for_file, write_channels
from goesreg.jobs.outcome import Outcome, notes_on, temperatures_lost
from goesreg.jobs.settings import Settings
from goesreg.pipeline.counts import with_limits
from goesreg.pipeline.geometry import fill_channel, transform_channel
from goesreg.resample.geometry import zoomed_shape
from goesreg.results import Record
from goesreg.scene.paths import one_input

Changed = tuple[Channel, "Rewritten", list[str]]  # the result, its record, and notes


@dataclass(frozen=True)
class Rewritten(Record):
    target: str
    output: str
    band: int | None
    no_temperature: int | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Transformed(Rewritten):
    rows: int
    columns: int
    zoom: float | None
    rotate: float | None


@dataclass(frozen=True)
class Filled(Rewritten):
    filled: int
    missing: int


def transform_file(
    source: Path, output: Path, zoom: float | None, degrees: float | None, settings: Settings
) -> list[Outcome]:
    """Zoom by a factor, then rotate counter-clockwise."""
    if format_for_file(source, output, settings.write.format) == "native":
        raise UsageError(output, "--format native cannot hold a new grid; use gtiff or netcdf")

    def change(channel: Channel) -> Changed:
        shape = zoomed_shape(channel.grid.shape, zoom or 1)
        settings.read.check_size(output, shape)
        result, notes = transform_channel(channel, zoom, degrees)
        return (
            result,
            Transformed(str(source), str(output), channel.band, *shape, zoom, degrees),
            notes,
        )

    return _rewrite(source, output, "transform", change, settings)


def fill_file(source: Path, output: Path, settings: Settings) -> list[Outcome]:
    """Recover narrow gaps."""

    def change(channel: Channel) -> Changed:
        result, count = fill_channel(channel, settings.pipeline.max_gap)
        missing = int(np.count_nonzero(~result.valid))
        return result, Filled(str(source), str(output), channel.band, count, missing), []

    return _rewrite(source, output, "fill", change, settings)


def _rewrite(
    source: Path,
    output: Path,
    action: str,
    change: Callable[[Channel], Changed],
    settings: Settings,
) -> list[Outcome]:
    source, read = one_input(source, settings.read)
    output_format = format_for_file(source, output, settings.write.format)
    check_output(output, [source, *read.files], settings.write.overwrite)
    results, outcomes = [], []
    for channel in read_channels(source, read):
        check_values(channel, settings.write)
        result, record, notes = change(with_limits(channel, settings.pipeline.correcting.limits))
        results.append(with_step(result, action, record))
        lost, lost_notes = temperatures_lost(result, settings.write.values)
        outcomes.append(
            Outcome(replace(record, no_temperature=lost), notes_on(channel, *notes, *lost_notes))
        )
    advice = write_channels(output, results, output_format, settings.write)
    return [*outcomes, Outcome(advice=advice)]
