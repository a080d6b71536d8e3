"""Bridge missing pixels, so that they cannot ring into good ones."""

import numpy as np

from goesreg.arrays import Array, Mask

LONG_GAP = 200  # from this many pixels, a gap is filled faster on its own than by index


def runs(mask: Mask) -> tuple[Array, Array, Array]:
    """Return the row, first column and end column of each run of True along the rows."""
    if mask.strides[0] < mask.strides[1] and len(mask) > 1:
        return _runs_down(mask.T)
    width = mask.shape[1] + 1
    edged = np.zeros(mask.shape[0] * width + 1, bool)
    edged[1:].reshape(-1, width)[:, :-1] = mask
    edges = np.flatnonzero(edged[1:] != edged[:-1])
    rows, starts = np.divmod(edges[::2], width)
    return rows, starts, edges[1::2] - rows * width


def _runs_down(mask: Mask) -> tuple[Array, Array, Array]:
    """Find the runs along the columns without transposing the mask, which is slow."""
    height, width = mask.shape
    edged = np.zeros((height + 2, width), bool)
    edged[1:-1] = mask
    places, columns = np.divmod(np.flatnonzero(edged[1:] != edged[:-1]), width)
    columns, places = np.divmod(np.sort(columns * (height + 1) + places), height + 1)
    return columns[::2], places[::2], places[1::2]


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
    at_end = (starts == 0) | (stops == length)
    long = at_end & (widths >= LONG_GAP)
    for row, start, stop, value in zip(
        *(v[long].tolist() for v in (rows, starts, stops, level)), strict=True
    ):
        lines[row, start:stop] = value
    short = np.flatnonzero(~long)
    run, steps = np.repeat(short, widths[short]), steps_within(widths[short])
    rises = np.zeros(len(rows))
    rises[~at_end] = (right[~at_end].astype(float) - left[~at_end]) / (widths[~at_end] + 1)
    lines[rows[run], starts[run] + steps] = level[run] + rises[run] * (steps + 1)


def bridged(image: Array, missing: Mask | None, dtype: np.dtype[np.generic]) -> Array:
    """Return a copy with gaps bridged along rows, and wholly missing rows along columns."""
    filled = image.astype(dtype)
    if missing is not None:
        bridge_rows(filled, missing)
        empty = missing.all(axis=1, keepdims=True)
        if empty.any():
            bridge_rows(filled.T, np.broadcast_to(empty, missing.shape).T)
    return filled
