"""Zoom, rotate and fill a channel, with its grid and its flags."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import NO_FLAG, Channel
from goesreg.pipeline.counts import as_counts, with_values
from goesreg.pipeline.grids import Relation
from goesreg.resample import fftr, gaps, geometry


def transformed(
    channel: Channel, zoom: float | None, degrees: float | None
) -> tuple[Channel, list[str]]:
    """Zoom by a factor, then rotate counter-clockwise; the notes speak of clamping."""
    values = channel.floats()
    if zoom is not None:
        values = geometry.zoom(values, zoom)
        channel = _zoomed(channel, values.shape)
    if degrees is not None:
        channel, values = _rotated(channel, degrees), geometry.rotate(values, degrees)
    return with_values(channel, values)


def filled(channel: Channel, max_gap: int) -> tuple[Channel, int]:
    """Recover gaps of up to `max_gap` pixels across, flag them, and count their pixels."""
    values = gaps.fill(channel.floats(), max_gap=max_gap)
    new = np.isfinite(values) & ~channel.valid
    if not new.any():
        return channel, 0
    counts = channel.counts.copy()
    counts[new] = as_counts(channel, values[new])
    flags = new if channel.filled is None else new | channel.filled
    return replace(channel, counts=counts, valid=channel.valid | new, filled=flags), int(new.sum())


def _with_flags(channel: Channel, move: Callable[[Array, object], Array]) -> Channel:
    return replace(
        channel,
        quality=None if channel.quality is None else move(channel.quality, NO_FLAG),
        filled=None if channel.filled is None else move(channel.filled, False),
    )


def _zoomed(channel: Channel, shape: tuple[int, ...]) -> Channel:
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
    channel: Channel, reference: Channel, relation: Relation
) -> tuple[Channel, list[str]]:
    """Zoom a channel's lines to those of the reference."""
    rows, columns = reference.grid.shape
    values = geometry.zoom(channel.floats(), (relation.ratio, 1))
    shape = (len(values), columns)
    if not math.isclose(relation.offset, 0, abs_tol=0.02):
        values = fftr.shift(values, 0, -relation.offset)
    lines = np.minimum(np.arange(rows), len(values) - 1)  # an odd last line repeats its neighbour
    moved = _with_flags(channel, lambda flags, _: geometry.zoom_nearest(flags, shape)[lines])
    return with_values(replace(moved, grid=reference.grid), values[lines])
