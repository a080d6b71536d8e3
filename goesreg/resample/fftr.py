"""Fourier resampling of scan lines (FFTR).

A line is mirrored at its ends, so that it has no jump, and shifted by a phase ramp:

    out = IDFT(DFT(line) · exp(i k d))

where `k` is the frequency in radians per pixel and `d` the shift. The Nyquist term is scaled by
`cos(π d)`, which keeps the result real. If `d` varies along the line, the ramp is expanded as a
Chebyshev series in `d`.

Source: Z. Li (2014), J. Appl. Remote Sens. 8, 083683, Eqs. 9 to 11.
"""

import math
from functools import lru_cache

import numpy as np
import scipy  # loads each subpackage on first use
from numpy.typing import ArrayLike

from goesreg.arrays import (
    Array,
    Mask,
    as_image,
    finite_number,
    mirror_index,
    missing_in,
    working_type,
)
from goesreg.resample.aliasing import WELL_SAMPLED, Aliasing
from goesreg.resample.gaps import bridge_beside_spots, bridge_rows
from goesreg.resample.surface import Surface
from goesreg.threads import blocks, in_parallel, using_threads

MARGIN = 32  # pixels of exact mirror image on each side of a line
PADDING = 128  # two margins and a blend; more is slower, and less rings at the ends of a line
NEAR = 16  # a whole-pixel shift up to this is read out of the margins
FEW_STEPS = 4  # up to this many whole-pixel shifts, a masked copy of each is faster than indexing
BLOCK_PIXELS = 700_000  # fewer, and the interpreter's share grows; more, and the cache overflows
TILE = 256  # columns in one step of a transposing copy
SERIES_TOLERANCE = 2e-5  # the error of a field's phase ramp; each further term costs a transform
# The folded phase is less smooth in the shift than the plain one.
FOLDED_DEGREES, FOLDED_TOLERANCE = 12, 2e-3


def shift(image: ArrayLike, dx: float, dy: float = 0.0, *, threads: int | None = None) -> Array:
    """Shift an image by plain Fourier resampling: ``out[r, c] = image(r + dy, c + dx)``.

    Whole-pixel shifts are exact. Pixels that enter from beyond an edge are mirrored. Fires ring;
    `correct` prevents that.

    Parameters
    ----------
    image : array_like
        A 2-D image or one line. NaN, infinite and masked pixels are missing.
    dx, dy : float
        The shift in pixels, along a row and along a column.
    threads : int, optional
        The number of threads. By default, one for each core, up to 8.

    Returns
    -------
    numpy.ndarray
        The shifted image, with NaN where it is missing. It is float32 unless the input's type
        holds more.

    Raises
    ------
    ValueError
        If the image is empty, not real or has more than two dimensions, or a shift is not finite.

    Examples
    --------
    >>> shift([[1, 2, 3, 4]], dx=1).tolist()
    [[2.0, 3.0, 4.0, 4.0]]
    """
    source = as_image(image, line_ok=True)
    along = constant_shift(dx, "dx", source.shape, axis=1)
    down = constant_shift(dy, "dy", source.shape, axis=0)
    with using_threads(threads):
        out = shift_rows(source, along, np.empty(source.shape, working_type(source)))
        if not down.is_zero:
            shift_rows(out.T, down.transposed(), out.T)
    return out.reshape(np.shape(image))


def constant_shift(value: float, name: str, shape: tuple[int, ...], axis: int) -> Surface:
    """Check a shift in pixels; a mirrored line repeats, so a huge one is reduced to its equal."""
    return Surface.constant(np.fmod(finite_number(value, name), 2 * shape[axis]), shape)


def is_whole(surface: Surface) -> bool:
    """Tell whether a shift is the same whole number of pixels everywhere."""
    return surface.is_constant and surface.centre.is_integer()


def shift_rows(lines: Array, surface: Surface, out: Array) -> Array:
    """Give `out[r, c] = lines(r, c + surface)`, in pixels, by plain FFTR; NaN is missing.

    `out` may be `lines` itself.
    """

    def work(rows: slice) -> None:
        block, amount = lines[rows], surface.on_block(rows)
        if is_whole(surface):
            out[rows] = move_whole(block, nearest_whole(amount))
            missing = missing_in(out[rows])
        else:
            padded = PaddedLines(block, amount, missing_in(block))
            out[rows], missing = padded.resample(), padded.missing
        if missing is not None:
            out[rows][missing] = np.nan

    in_parallel(work, line_blocks(lines.shape))
    return out


def line_blocks(shape: tuple[int, ...]) -> list[slice]:
    """Cut an image into an even number of equal blocks, in multiples of the vector width."""
    count = math.ceil(shape[0] * (shape[1] + PADDING) / BLOCK_PIXELS)
    return blocks(shape[0], 4 * math.ceil(shape[0] / (count + count % 2 if count > 1 else 1) / 4))


def copy_lines(source: Array, out: Array) -> None:
    """Copy a block. Lines that are an image's columns go in tiles, which stay in cache."""
    if (source.strides[0] < source.strides[1]) == (out.strides[0] < out.strides[1]):
        out[...] = source
        return
    for part in blocks(source.shape[1], TILE):
        out[:, part] = source[:, part]


def nearest_whole(shift: Array) -> Array:
    """Round halves toward zero, so that a mask shifted there and back returns to its place."""
    return (np.sign(shift) * np.ceil(np.abs(shift) - 0.5)).astype(np.intp)


def stays_in_place(shift: Surface) -> bool:
    """Tell whether every pixel's nearest source is itself, so that masks need not move."""
    return shift.is_constant and abs(shift.centre) <= 0.5


def move_whole(lines: Array, steps: Array) -> Array:
    """Shift by whole pixels: one step for all, for each row, or for each pixel."""
    length = lines.shape[1]
    step, largest = int(steps.min()), int(steps.max())
    if largest - step >= FEW_STEPS:
        return np.take_along_axis(lines, mirror_index(np.arange(length) + steps, length), axis=1)
    if largest > step:
        each = range(step, largest + 1)
        return np.select(
            [steps == n for n in each], [move_whole(lines, np.array(n)) for n in each], lines
        )
    if step == 0:
        return lines
    moved = np.empty_like(lines)
    first, last = min(max(-step, 0), length), max(min(length - step, length), 0)
    moved[:, first:last] = lines[:, first + step : last + step]
    beyond = np.r_[:first, last:length]
    moved[:, beyond] = lines[:, mirror_index(beyond + step, length)]
    return moved


@lru_cache(maxsize=16)
def _blend(length: int) -> Array:
    """Return, for each pixel of a line's pad, its share of the mirror image of the line's start."""
    pad = 2 * scipy.fft.next_fast_len((length + PADDING + 1) // 2, real=True) - length
    progress = np.clip((np.arange(pad) - MARGIN + 0.5) / (pad - 2 * MARGIN), 0, 1)
    return (np.sin(np.pi / 2 * progress) ** 2).astype(np.float32)


def _mirror_images(lines: Array, count: int) -> tuple[Array, Array]:
    """Return the pixels that follow the lines' ends, and those that precede their starts."""
    length = lines.shape[1]
    if count < length:
        return lines[:, : -count - 1 : -1], lines[:, count - 1 :: -1]
    after, before = mirror_index(np.arange(count) + np.array([[length], [-count]]), length)
    return lines[:, after], lines[:, before]


def _ramp(size: int, shift: Array, dtype: np.dtype[np.generic], aliasing: Aliasing) -> Array:
    """Return the phase ramp of each shift, from the mean to the Nyquist term."""
    if aliasing == WELL_SAMPLED:
        angle = (2 * np.pi / size * shift).astype(dtype) * np.arange(size // 2 + 1, dtype=dtype)
    else:
        angle = aliasing.phase(size, shift).astype(dtype)
    ramp = np.empty(angle.shape, np.result_type(dtype, np.complex64))
    ramp.real, ramp.imag = np.cos(angle), np.sin(angle)
    return ramp


@lru_cache(maxsize=16)
def _constant_ramp(
    size: int, shift: float, dtype: np.dtype[np.generic], aliasing: Aliasing
) -> Array:
    if shift < 0:  # the inverse shift reuses the ramp
        return _constant_ramp(size, -shift, dtype, aliasing).conj()
    return _ramp(size, np.array([[shift]]), dtype, aliasing)


def _chebyshev_ramps(
    size: int, middle: float, radius: float, dtype: np.dtype[np.generic], aliasing: Aliasing
) -> Array:
    """Expand the phase ramp as a Chebyshev series in the shift; each row is one term's filter."""
    count = int(np.pi * radius) + 2
    while count * math.log(np.pi * radius / 2) - math.lgamma(count + 1) > math.log(
        SERIES_TOLERANCE
    ):
        count += 1
    if aliasing != WELL_SAMPLED:
        count += FOLDED_DEGREES
    angles = np.pi * (np.arange(count) + 0.5) / count
    at_nodes = _ramp(size, middle + radius * np.cos(angles)[:, np.newaxis], dtype, aliasing)
    weights = 2 / count * np.cos(np.outer(np.arange(count), angles))
    ramps = np.einsum("tn,nk->tk", weights, at_nodes).astype(at_nodes.dtype)
    ramps[0] /= 2
    ramps[:, 0] = np.arange(count) == 0  # no shift changes the mean, even by a rounding error
    if aliasing != WELL_SAMPLED:
        needed = np.flatnonzero(np.abs(ramps).mean(axis=1) > FOLDED_TOLERANCE)
        ramps = ramps[: needed[-1] + 2]
    return ramps[:, np.newaxis]


def padded_size(length: int) -> int:
    """Return the length at which a line is transformed."""
    return length + len(_blend(length))


def _whole_part(shift: Array) -> tuple[Array, int]:
    """Split off whole pixels: steps to take before the transform, and one to read after it."""
    if shift.size == 1:
        step = round(shift.item())
        return (np.array([[0]]), step) if abs(step) <= NEAR else (np.array([[step]]), 0)
    middle = nearest_whole(np.array([[(shift.min() + shift.max()) / 2]]))
    if shift.shape[1] == 1 and np.abs(shift).max() > NEAR:
        return nearest_whole(shift), 0
    return _whole_part(middle)


class PaddedLines:
    """Lines with their gaps bridged and their ends mirrored, ready for one shift.

    `shift` has shape (1, 1), (rows, 1) or (rows, columns). Each row of `samples` is periodic.
    Output pixel `c` of row `r` is that row at `c + origin + fraction[r, c]`. No gap is bridged
    from the pixels in `spots`.
    """

    def __init__(
        self, lines: Array, shift: Array, missing: Mask | None, spots: Mask | None = None
    ) -> None:
        self.length = lines.shape[1]
        self.missing = None if missing is None else move_whole(missing, nearest_whole(shift))
        before, after = _whole_part(shift)
        self._steps_taken = before
        self.origin = MARGIN + after
        self.fraction = shift - (before + after).astype(shift.dtype)
        self.samples = np.empty((len(lines), padded_size(self.length)), working_type(lines))
        body = self.samples[:, MARGIN : MARGIN + self.length]
        copy_lines(move_whole(lines, before), body)
        if missing is not None and spots is not None:
            bridge_beside_spots(body, move_whole(missing, before), move_whole(spots, before))
        elif missing is not None:
            bridge_rows(body, move_whole(missing, before))
        self._pad(body)

    def _pad(self, body: Array) -> None:
        blend = _blend(self.length)
        after, before = _mirror_images(body, len(blend))
        pad = before - after
        pad *= blend
        pad += after
        self.samples[:, MARGIN + self.length :] = pad[:, :-MARGIN]
        self.samples[:, :MARGIN] = pad[:, -MARGIN:]

    def places_of(self, points: Array) -> Array:
        """Return the flat indices in `samples` of input pixels, and of all their mirror images."""
        size, period = self.samples.shape[1], 2 * self.length
        steps = np.broadcast_to(self._steps_taken[:, 0], len(self.samples))[points[0]]
        columns = (np.array([points[1], -1 - points[1]]) - steps) % period
        kept = columns < self.length
        rows, columns = np.broadcast_to(points[0], columns.shape)[kept], columns[kept]
        reach = size - self.length - MARGIN
        repeats = period * np.arange(-(reach // period) - 1, reach // period + 3)
        images = np.array([columns, -1 - columns]) + repeats[:, np.newaxis, np.newaxis]
        seen = (images >= -reach) & (images < self.length + reach)
        return (rows * size + (MARGIN + images) % size)[seen]

    def resample(self, aliasing: Aliasing = WELL_SAMPLED) -> Array:
        """Return the shifted lines."""
        size, dtype = self.samples.shape[1], self.samples.dtype
        spectrum = scipy.fft.rfft(self.samples)
        wanted = slice(self.origin, self.origin + self.length)
        if self.fraction.shape[1] > 1:
            return self._resample_by_series(spectrum, wanted, aliasing)
        if self.fraction.size == 1:
            ramp = _constant_ramp(size, self.fraction.item(), dtype, aliasing)
        else:
            ramp = _ramp(size, self.fraction, dtype, aliasing)
        spectrum *= ramp
        return scipy.fft.irfft(spectrum, overwrite_x=True)[:, wanted]

    def _resample_by_series(self, spectrum: Array, wanted: slice, aliasing: Aliasing) -> Array:
        """Shift each pixel by its own amount: a Farrow structure over the full band.

        Each term of the phase ramp's series is a fixed filter, and Clenshaw's rule sums them.
        """
        low, high = float(self.fraction.min()), float(self.fraction.max())
        radius = max((high - low) / 2, 1e-6)
        size, dtype, middle = self.samples.shape[1], self.samples.dtype, (low + high) / 2
        doubled = ((self.fraction - middle) * (2 / radius)).astype(dtype)
        ramps = _chebyshev_ramps(size, middle, radius, dtype, aliasing)
        total, previous = np.zeros_like(doubled), np.zeros_like(doubled)
        for order in range(len(ramps) - 1, -1, -1):
            if order == 0:
                doubled /= 2
            values = scipy.fft.irfft(spectrum * ramps[order], overwrite_x=True)[:, wanted]
            np.subtract(values, previous, out=previous)
            previous += doubled * total
            total, previous = previous, total
        return total
