"""Zoom, rotate and fill files."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.formats import abi, provenance
from goesreg.formats.atomic import check_output
from goesreg.formats.reading import read_channels
from goesreg.formats.stored import check_values
from goesreg.formats.writing import format_for_file, write_channels
from goesreg.resample import fftr, geometry
from goesreg.workflows import applying
from goesreg.workflows.outcome import Outcome, notes_on, record_of
from goesreg.workflows.pairing import Relation
from goesreg.workflows.settings import Settings

Changed = tuple[Channel, dict[str, Any], list[str]]  # the result, its facts, and notes
Change = Callable[[Channel], Changed]


def transform_file(
    source: Path, output: Path, zoom: float | None, degrees: float | None, settings: Settings
) -> list[Outcome]:
    """Zoom, then rotate."""
    if format_for_file(source, output, settings.write.format) == "native":
        raise UsageError(
            output, "a new grid does not fit the input's own layout; use gtiff or netcdf"
        )

    def change(channel: Channel) -> Changed:
        values = channel.floats()
        if zoom is not None:
            shape = geometry.zoomed_shape(values.shape, zoom)
            settings.read.check_size(output, shape)
            channel, values = _zoomed(channel, shape), geometry.zoom(values, zoom)
        if degrees is not None:
            channel, values = _rotated(channel, degrees), geometry.rotate(values, degrees)
        facts = {
            "rows": values.shape[0],
            "columns": values.shape[1],
            "zoom": zoom,
            "rotate": degrees,
        }
        result, notes = applying.with_values(channel, values, settings)
        return result, facts, notes

    return _rewrite(source, output, "transform", change, settings)


def fill_file(source: Path, output: Path, settings: Settings) -> list[Outcome]:
    def change(channel: Channel) -> Changed:
        result, count = applying.filled(channel, settings)
        return result, {"filled": count, "missing": int(np.count_nonzero(~result.valid))}, []

    return _rewrite(source, output, "fill", change, settings)


def _rewrite(
    source: Path, output: Path, action: str, change: Change, settings: Settings
) -> list[Outcome]:
    output_format = format_for_file(source, output, settings.write.format)
    check_output(output, [source], settings.write.overwrite)
    results, outcomes = [], []
    for channel in read_channels(source, settings.read):
        check_values(channel, settings.write)
        result, facts, notes = change(channel)
        results.append(provenance.with_step(result, action, facts))
        facts = {"target": source, "output": output, "band": channel.band} | facts
        outcomes.append(Outcome(record_of(facts, facts), notes_on(channel, *notes)))
    write_channels(output, results, output_format, settings.write)
    return outcomes


def _with_flags(channel: Channel, move: Callable[[Array, object], Array]) -> Channel:
    return replace(
        channel,
        quality=None if channel.quality is None else move(channel.quality, abi.NO_FLAG),
        filled=None if channel.filled is None else move(channel.filled, False),
    )


def _zoomed(channel: Channel, shape: tuple[int, int]) -> Channel:
    """Return the channel with the grid and flags that it has after a zoom."""
    scales = np.divide(channel.grid.shape, shape)
    grid = channel.grid.resampled(np.column_stack([np.diag(scales), (scales - 1) / 2]), shape)
    return _with_flags(
        replace(channel, grid=grid), lambda flags, _: geometry.zoom_nearest(flags, shape)
    )


def _rotated(channel: Channel, degrees: float) -> Channel:
    shape = channel.grid.shape
    turned = replace(
        channel, grid=channel.grid.resampled(geometry.rotation_sources(shape, degrees), shape)
    )
    return _with_flags(turned, lambda flags, none: geometry.rotate_nearest(flags, degrees, none))


def on_reference_grid(
    channel: Channel, reference: Channel, relation: Relation, settings: Settings
) -> tuple[Channel, list[str]]:
    """Zoom a channel's lines to those of the reference."""
    rows, columns = reference.grid.shape
    values = geometry.zoom(channel.floats(), (relation.ratio, 1))
    shape = (len(values), columns)
    if not math.isclose(relation.offset, 0, abs_tol=0.02):
        values = fftr.shift(values, 0, -relation.offset)
    lines = np.minimum(np.arange(rows), len(values) - 1)  # an odd last line repeats its neighbour
    moved = _with_flags(channel, lambda flags, _: geometry.zoom_nearest(flags, shape)[lines])
    return applying.with_values(replace(moved, grid=reference.grid), values[lines], settings)
