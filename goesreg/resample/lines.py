"""A block of scan lines, extended so that it can be shifted in the Fourier domain."""

import math
from functools import lru_cache

import numpy as np

from goesreg.arrays import Array, Mask, fast_length, mirrored, working_type
from goesreg.resample.aliasing import WELL_SAMPLED, Folding
from goesreg.resample.bridge import bridge_rows
from goesreg.resample.surface import Surface
from goesreg.threads import blocks

MARGIN = 32  # pixels of exact mirror image on each side of a line
PADDING = 128  # the least that a line grows by: two margins, and a blend between them
NEAR = 16  # a whole-pixel shift up to this is read out of the margins
BLOCK_PIXELS = 700_000  # fewer, and the interpreter's share grows; more, and the cache overflows
TILE = 256
SERIES_TOLERANCE = 2e-5
# The folded phase is less smooth in the shift than the plain one.
FOLDED_DEGREES, FOLDED_TOLERANCE = 12, 2e-3
# SciPy's transform works in place, and is a little faster than NumPy's. Importing it takes longer
# than all of a small scene, so only lines of this many pixels are given to it.
LONG_LINE = 2048


def line_blocks(shape: tuple[int, ...]) -> list[slice]:
    """Cut an image into an even number of like blocks, in multiples of the vector width."""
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
    if steps.size > 1:
        return np.take_along_axis(lines, mirrored(np.arange(length) + steps, length), axis=1)
    step = int(steps.item())
    if step == 0:
        return lines
    moved = np.empty_like(lines)
    first, last = min(max(-step, 0), length), max(min(length - step, length), 0)
    moved[:, first:last] = lines[:, first + step : last + step]
    beyond = np.r_[:first, last:length]
    moved[:, beyond] = lines[:, mirrored(beyond + step, length)]
    return moved


@lru_cache(maxsize=16)
def _blend(length: int) -> Array:
    """Return, for each pixel of a line's pad, its share of the mirror image of the line's start."""
    pad = 2 * fast_length((length + PADDING + 1) // 2) - length
    progress = np.clip((np.arange(pad) - MARGIN + 0.5) / (pad - 2 * MARGIN), 0, 1)
    return (np.sin(np.pi / 2 * progress) ** 2).astype(np.float32)


def _mirror_images(lines: Array, count: int) -> tuple[Array, Array]:
    """Return the pixels that follow the lines' ends, and those that precede their starts."""
    length = lines.shape[1]
    if count < length:
        return lines[:, : -count - 1 : -1], lines[:, count - 1 :: -1]
    steps = np.arange(count)
    return lines[:, mirrored(length + steps, length)], lines[:, mirrored(steps - count, length)]


def _ramp(size: int, shift: Array, dtype: np.dtype[np.generic], folding: Folding) -> Array:
    """Return the phase ramp of each shift, from the first harmonic to the Nyquist term."""
    if folding == WELL_SAMPLED:
        angle = (2 * np.pi / size * shift).astype(dtype) * np.arange(1, size // 2 + 1, dtype=dtype)
    else:
        angle = folding.phase(size, shift).astype(dtype)
    ramp = np.empty(angle.shape, np.result_type(dtype, np.complex64))
    ramp.real, ramp.imag = np.cos(angle), np.sin(angle)
    return ramp


@lru_cache(maxsize=16)
def _constant_ramp(size: int, shift: float, dtype: np.dtype[np.generic], folding: Folding) -> Array:
    if shift < 0:  # so that the way back costs nothing
        return _constant_ramp(size, -shift, dtype, folding).conj()
    return _ramp(size, np.array([[shift]]), dtype, folding)


def _chebyshev_ramps(
    size: int, middle: float, radius: float, dtype: np.dtype[np.generic], folding: Folding
) -> Array:
    """Expand the phase ramp as a Chebyshev series in the shift; each row is one term's filter."""
    count = int(np.pi * radius) + 2
    while count * math.log(np.pi * radius / 2) - math.lgamma(count + 1) > math.log(
        SERIES_TOLERANCE
    ):
        count += 1
    if folding != WELL_SAMPLED:
        count += FOLDED_DEGREES
    angles = np.pi * (np.arange(count) + 0.5) / count
    at_nodes = _ramp(size, middle + radius * np.cos(angles)[:, np.newaxis], dtype, folding)
    weights = 2 / count * np.cos(np.outer(np.arange(count), angles))
    ramps = np.einsum("tn,nk->tk", weights, at_nodes).astype(at_nodes.dtype)
    ramps[0] /= 2
    if folding != WELL_SAMPLED:
        needed = np.flatnonzero(np.abs(ramps).mean(axis=1) > FOLDED_TOLERANCE)
        ramps = ramps[: needed[-1] + 2]
    return ramps[:, np.newaxis]


def _spectrum(lines: Array) -> Array:
    """Transform lines, using them up. Long ones give real numbers, with the sine parts between."""
    if lines.shape[1] < LONG_LINE:
        return np.fft.rfft(lines, norm="ortho")  # unscaled, NumPy would take double precision
    from scipy import fftpack

    return np.asarray(fftpack.rfft(lines, overwrite_x=True))


def _filtered(spectrum: Array, response: Array) -> Array:
    """Multiply a spectrum by a response and transform it back, using it up."""
    if spectrum.dtype.kind == "c":
        spectrum[:, 1:] *= response
        return np.fft.irfft(spectrum, norm="ortho")
    from scipy import fftpack

    spectrum[:, 1:-1].view(response.dtype)[...] *= response[:, :-1]
    spectrum[:, -1] *= response[:, -1].real  # the Nyquist term has no sine part
    return np.asarray(fftpack.irfft(spectrum, overwrite_x=True))


def padded_size(length: int) -> int:
    return length + len(_blend(length))


def whole_part(shift: Array) -> tuple[Array, int]:
    """Split off whole pixels: steps to take before the transform, and one to read after it."""
    if shift.size == 1:
        step = round(shift.item())
        return (np.array([[0]]), step) if abs(step) <= NEAR else (np.array([[step]]), 0)
    middle = nearest_whole(np.array([[(shift.min() + shift.max()) / 2]]))
    if shift.shape[1] == 1 and np.abs(shift).max() > NEAR:
        return nearest_whole(shift), 0
    return whole_part(middle)


class PaddedLines:
    """Lines with their gaps bridged and their ends mirrored, ready for one shift.

    `shift` has shape (1, 1), (rows, 1) or (rows, columns). Each row of `samples` is periodic.
    Output pixel `c` of row `r` is that row at `c + origin + fraction[r, c]`. The work is done in
    `room`, if that is given.
    """

    def __init__(
        self, lines: Array, shift: Array, missing: Mask | None, room: Array | None = None
    ) -> None:
        self.length, self.are_counts = lines.shape[1], lines.dtype.kind in "iu"
        self.missing = None if missing is None else move_whole(missing, nearest_whole(shift))
        before, after = whole_part(shift)
        self._steps_taken = before
        self.origin = MARGIN + after
        self.fraction = shift - (before + after).astype(shift.dtype)
        if room is None:
            room = np.empty((len(lines), padded_size(self.length)), working_type(lines))
        self.samples = room
        self._load(
            move_whole(lines, before), None if missing is None else move_whole(missing, before)
        )

    def _load(self, lines: Array, missing: Mask | None) -> None:
        body, blend = self.samples[:, MARGIN : MARGIN + self.length], _blend(self.length)
        copy_lines(lines, body)
        if missing is not None:
            bridge_rows(body, missing)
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

    def moved(self, folding: Folding = WELL_SAMPLED) -> Array:
        """Return the shifted lines. This uses up `samples`."""
        size, dtype, spectrum = self.samples.shape[1], self.samples.dtype, _spectrum(self.samples)
        wanted = slice(self.origin, self.origin + self.length)
        if self.fraction.shape[1] > 1:
            return self._moved_by_series(spectrum, wanted, folding)
        if self.fraction.size == 1:
            ramp = _constant_ramp(size, self.fraction.item(), dtype, folding)
        else:
            ramp = _ramp(size, self.fraction, dtype, folding)
        return _filtered(spectrum, ramp)[:, wanted]

    def _moved_by_series(self, spectrum: Array, wanted: slice, folding: Folding) -> Array:
        """Shift each pixel by its own amount: a Farrow structure over the full band.

        Each term of the phase ramp's series is a fixed filter, and Clenshaw's rule sums them.
        """
        low, high = float(self.fraction.min()), float(self.fraction.max())
        radius = max((high - low) / 2, 1e-6)
        size, dtype, middle = self.samples.shape[1], self.samples.dtype, (low + high) / 2
        doubled = ((self.fraction - middle) * (2 / radius)).astype(dtype)
        ramps = _chebyshev_ramps(size, middle, radius, dtype, folding)
        total, previous = np.zeros_like(doubled), np.zeros_like(doubled)
        for order in range(len(ramps) - 1, -1, -1):
            term = spectrum.copy()
            if order:
                term[:, 0] = 0
            else:
                doubled /= 2
            values = _filtered(term, ramps[order])[:, wanted]
            np.subtract(values, previous, out=previous)
            previous += doubled * total
            total, previous = previous, total
        return total
