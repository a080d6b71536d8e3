"""Bridge missing pixels, so that they cannot ring into good ones."""

import numpy as np

from goesreg.arrays import Array, Mask


def runs(mask: Mask) -> tuple[Array, Array, Array]:
    """Return the row, first column and end column of each run of True along the rows."""
    width = mask.shape[1] + 1
    edged = np.zeros(mask.shape[0] * width + 1, bool)
    edged[1:].reshape(-1, width)[:, :-1] = mask
    edges = np.flatnonzero(edged[1:] != edged[:-1])
    rows, starts = np.divmod(edges[::2], width)
    return rows, starts, edges[1::2] - rows * width


def steps_within(lengths: Array) -> Array:
    """Return 0, 1, ..., n - 1 for each length n, end to end."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def bridge_rows(lines: Array, missing: Mask) -> None:
    """Draw a straight line across each gap, in place; a gap at a row's end takes its neighbour."""
    length = lines.shape[1]
    rows, starts, stops = runs(missing)
    left = lines[rows, np.maximum(starts - 1, 0)]
    right = lines[rows, np.minimum(stops, length - 1)]
    widths = stops - starts
    level = np.where(widths == length, 0, np.where(starts > 0, left, right)).astype(lines.dtype)
    lines[missing] = np.repeat(level, widths)
    inner = np.flatnonzero((starts > 0) & (stops < length))
    if inner.size:
        run, steps = np.repeat(inner, widths[inner]), steps_within(widths[inner])
        rise = (right[run] - left[run]) * (steps + 1) / (widths[run] + 1)
        lines[rows[run], starts[run] + steps] += rise


def bridged(image: Array, missing: Mask | None, dtype: np.dtype[np.generic]) -> Array:
    """Return a copy with gaps bridged along rows, and wholly missing rows along columns."""
    filled = image.astype(dtype)
    if missing is not None:
        bridge_rows(filled, missing)
        empty = missing.all(axis=1, keepdims=True)
        if empty.any():
            bridge_rows(filled.T, np.broadcast_to(empty, missing.shape).T)
    return filled
