"""Zoom, rotate and fill a channel, with its grid and its flags."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import NO_FLAG, Channel
from goesreg.errors import FileError
from goesreg.pipeline.counts import as_counts, with_values
from goesreg.pipeline.grids import Overlap, Relation, Span
from goesreg.resample import fftr, gaps, geometry


def transform_channel(
    channel: Channel, zoom: float | None, degrees: float | None
) -> tuple[Channel, list[str]]:
    """Zoom by a factor, then rotate counter-clockwise; the notes report clamping."""
    values = channel.floats()
    if zoom is not None:
        values = geometry.zoom(values, zoom)
        channel = _zoom_grid(channel, values.shape)
    if degrees is not None:
        channel, values = _rotate_grid(channel, degrees), geometry.rotate(values, degrees)
    return with_values(channel, values)


def fill_channel(channel: Channel, max_gap: int) -> tuple[Channel, int]:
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


def _zoom_grid(channel: Channel, shape: tuple[int, ...]) -> Channel:
    """Return the channel with the grid and flags that it has after a zoom."""
    scales = np.divide(channel.grid.shape, shape)
    grid = channel.grid.resampled(np.column_stack([np.diag(scales), (scales - 1) / 2]), shape)
    return _with_flags(
        replace(channel, grid=grid), lambda flags, _: geometry.zoom_nearest(flags, shape)
    )


def _rotate_grid(channel: Channel, degrees: float) -> Channel:
    shape = channel.grid.shape
    turned = replace(
        channel, grid=channel.grid.resampled(geometry.rotation_sources(shape, degrees), shape)
    )
    return _with_flags(turned, lambda flags, none: geometry.rotate_nearest(flags, degrees, none))


def with_moved_grid(channel: Channel, dx: float, dy: float) -> Channel:
    """Keep the pixels, and give the one at (r + dy, c + dx) the place that (r, c) had."""
    grid = channel.grid
    if grid.transform is None and grid.lon_lat is None and grid.control_points is None:
        raise FileError(channel.path, "has no georeferencing to move; leave out --no-resample")
    return replace(channel, grid=grid.resampled(np.array([[1, 0, -dy], [0, 1, -dx]]), grid.shape))


def on_reference_grid(
    channel: Channel, reference: Channel, relation: Relation
) -> tuple[Channel, list[str]]:
    """Zoom and cut a channel to the reference's grid; the notes report clamping."""
    axes = relation.rows, relation.columns
    used, firsts = zip(*map(_pixels_to_zoom, axes, channel.grid.shape), strict=True)
    values = geometry.zoom(channel.floats()[used], (abs(axes[0].scale), abs(axes[1].scale)))
    dy, dx = (0 if abs(first - round(first)) <= 0.02 else round(first) - first for first in firsts)
    values = fftr.shift(values, dx, dy) if dx or dy else values

    def place(image: Array, outside: object) -> Array:
        # An odd last line repeats its neighbour.
        framed = np.pad(
            np.pad(image, 1, mode="edge"), 1, constant_values=np.array(outside, image.dtype)
        )
        sizes = zip(reference.grid.shape, firsts, framed.shape, strict=True)
        return framed[
            np.ix_(*(np.clip(np.arange(n) - round(f) + 2, 0, m - 1) for n, f, m in sizes))
        ]

    moved = _with_flags(
        channel, lambda flags, none: place(geometry.zoom_nearest(flags[used], values.shape), none)
    )
    return with_values(replace(moved, grid=reference.grid), place(values, np.nan))


def _pixels_to_zoom(axis: Overlap, size: int) -> tuple[slice, float]:
    """Return the target's pixels to zoom, and where on the reference the first new one lies."""
    span, sign = axis.target, 1 if axis.target.step > 0 else -1
    if abs(span.step) == 1:
        span = Span(0 if sign > 0 else size - 1, sign, size)
    edge = span.first - sign / 2 - (axis.target.origin - axis.residual)
    return span.pixels, axis.reference.origin + edge * axis.scale + 0.5
