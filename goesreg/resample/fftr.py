"""Fourier resampling of scan lines: FFTR (Li 2014, J. Appl. Remote Sens. 8, 083683)."""

import numpy as np
from numpy.typing import ArrayLike

from goesreg.arrays import Array, as_image, finite_number, missing_in, working_type
from goesreg.resample.lines import (
    MARGIN,
    PaddedLines,
    line_blocks,
    move_whole,
    nearest_whole,
    padded_size,
    whole_part,
)
from goesreg.resample.surface import Surface
from goesreg.threads import in_parallel, using_threads


def shift(image: ArrayLike, dx: float, dy: float = 0.0, *, threads: int | None = None) -> Array:
    """Return `out[r, c] = image(r + dy, c + dx)` by plain FFTR, in floating point.

    NaN marks missing pixels, in and out. What comes in from beyond an edge is the image's mirror
    image. Whole-pixel shifts are exact. The result is float32 unless the input holds more,
    and may be a view of a slightly wider array.

    >>> shift([[1, 2, 3, 4]], dx=1).tolist()
    [[2.0, 3.0, 4.0, 4.0]]
    """
    source = as_image(image, line_ok=True)
    along = constant_shift(dx, "dx", source.shape, axis=1)
    down = constant_shift(dy, "dy", source.shape, axis=0)
    with using_threads(threads):
        out = _shifted_copy(source, along)
        if not down.is_zero:
            shift_rows(out.T, down.transposed(), out.T)
    return out.reshape(np.shape(image))


def _shifted_copy(lines: Array, surface: Surface) -> Array:
    """Shift rows by a constant. Transforming them where they will stay spares a copy."""
    height, width = lines.shape
    if is_whole(surface):
        return shift_rows(lines, surface, np.empty(lines.shape, working_type(lines)))
    room = np.empty((height, padded_size(width)), working_type(lines))
    origin = MARGIN + whole_part(surface.coefficients)[1]
    return shift_rows(lines, surface, room[:, origin : origin + width], room)


def constant_shift(value: float, name: str, shape: tuple[int, ...], axis: int) -> Surface:
    """Check a shift in pixels; a mirrored line repeats, so a huge one is reduced to its equal."""
    return Surface.constant(np.fmod(finite_number(value, name), 2 * shape[axis]), shape)


def is_whole(surface: Surface) -> bool:
    """Tell whether a shift is the same whole number of pixels everywhere."""
    return surface.is_constant and surface.centre.is_integer()


def shift_rows(lines: Array, surface: Surface, out: Array, room: Array | None = None) -> Array:
    """Give `out[r, c] = lines(r, c + surface)`, in pixels, by plain FFTR; NaN is missing.

    `out` may be `lines` itself, or a view of `room`, which then holds the padded lines.
    """

    def work(rows: slice) -> None:
        block, amount = lines[rows], surface.on_rows(rows)
        if is_whole(surface):
            out[rows] = move_whole(block, nearest_whole(amount))
            missing = missing_in(out[rows])
        else:
            padded = PaddedLines(
                block, amount, missing_in(block), None if room is None else room[rows]
            )
            values, missing = padded.moved(), padded.missing
            if not np.may_share_memory(values, out):
                out[rows] = values
        if missing is not None:
            out[rows][missing] = np.nan

    in_parallel(work, line_blocks(lines.shape))
    return out
