"""A block of scan lines, extended so that it can be shifted in the Fourier domain."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft, fftpack, special

from goesreg.arrays import Array, Mask, mirrored, working_type
from goesreg.resample.bridge import bridge_rows
from goesreg.threads import blocks

MARGIN = 32  # pixels of exact mirror image on each side of a line
PADDING = 128  # the least that a line grows by: two margins, and a blend between them
NEAR = 16  # a whole-pixel shift up to this is read out of the margins
BLOCK_PIXELS = 700_000  # fewer, and the interpreter's share grows; more, and the cache overflows
SERIES_TOLERANCE = 2e-5


def line_blocks(shape: tuple[int, ...]) -> list[slice]:
    """Cut an image into an even number of like blocks, in multiples of the vector width."""
    count = math.ceil(shape[0] * (shape[1] + PADDING) / BLOCK_PIXELS)
    return blocks(shape[0], 4 * math.ceil(shape[0] / (count + count % 2 if count > 1 else 1) / 4))


def nearest_whole(shift: Array) -> Array:
    """Round halves toward zero, so that a mask shifted there and back returns to its place."""
    return (np.sign(shift) * np.ceil(np.abs(shift) - 0.5)).astype(np.intp)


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
    pad = 2 * fft.next_fast_len((length + PADDING + 1) // 2, real=True) - length
    progress = np.clip((np.arange(pad) - MARGIN + 0.5) / (pad - 2 * MARGIN), 0, 1)
    return (np.sin(np.pi / 2 * progress) ** 2).astype(np.float32)


def _mirror_images(lines: Array, count: int) -> tuple[Array, Array]:
    """Return the pixels that follow the lines' ends, and those that precede their starts."""
    length = lines.shape[1]
    if count < length:
        return lines[:, : -count - 1 : -1], lines[:, count - 1 :: -1]
    steps = np.arange(count)
    return lines[:, mirrored(length + steps, length)], lines[:, mirrored(steps - count, length)]


def _ramp(size: int, shift: Array, dtype: np.dtype[np.generic]) -> Array:
    """Return the phase ramp of each shift, from the first harmonic to the Nyquist term."""
    angle = (2 * np.pi / size * shift).astype(dtype) * np.arange(1, size // 2 + 1, dtype=dtype)
    ramp = np.empty(angle.shape, np.result_type(dtype, np.complex64))
    ramp.real, ramp.imag = np.cos(angle), np.sin(angle)
    return ramp


@lru_cache(maxsize=16)
def _constant_ramp(size: int, shift: float, dtype: np.dtype[np.generic]) -> Array:
    return _ramp(size, np.array([[shift]]), dtype)


def _filtered(spectrum: Array, response: Array) -> Array:
    """Multiply a packed real spectrum by a response and transform it back, in place."""
    spectrum[:, 1:-1].view(response.dtype)[...] *= response[:, :-1]
    spectrum[:, -1] *= response[:, -1].real  # the Nyquist term has no sine part
    return fftpack.irfft(spectrum, overwrite_x=True)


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
        body[...] = lines
        if missing is not None:
            bridge_rows(body, missing)
        after, before = _mirror_images(body, len(blend))
        pad = before - after
        pad *= blend
        pad += after
        self.samples[:, MARGIN + self.length :] = pad[:, :-MARGIN]
        self.samples[:, :MARGIN] = pad[:, -MARGIN:]

    def moved(self) -> Array:
        """Return the shifted lines. This uses up `samples`."""
        # scipy.fftpack, unlike scipy.fft, transforms real lines in place, so they stay in cache.
        spectrum = fftpack.rfft(self.samples, overwrite_x=True)
        size, wanted = spectrum.shape[1], slice(self.origin, self.origin + self.length)
        if self.fraction.shape[1] > 1:
            return self._moved_by_series(spectrum, wanted)
        if self.fraction.size == 1:
            ramp = _constant_ramp(size, self.fraction.item(), spectrum.dtype)
        else:
            ramp = _ramp(size, self.fraction, spectrum.dtype)
        return _filtered(spectrum, ramp)[:, wanted]

    def _moved_by_series(self, spectrum: Array, wanted: slice) -> Array:
        """Shift each pixel by its own amount: a Farrow structure over the full band.

        The phase ramp is a Chebyshev series in the shift, with Bessel functions of frequency for
        coefficients. Each term is a fixed filter, and Clenshaw's rule sums them at each pixel.
        """
        size = spectrum.shape[1]
        low, high = float(self.fraction.min()), float(self.fraction.max())
        radius = max((high - low) / 2, 1e-6)
        doubled = ((self.fraction - (low + high) / 2) * (2 / radius)).astype(spectrum.dtype)
        ramp = _ramp(size, np.array([[(low + high) / 2]]), spectrum.dtype)
        # Sampling the smooth Bessel functions coarsely spares most of their cost.
        coarse = np.linspace(0, np.pi * radius, 1025)
        reach = np.arange(1, size // 2 + 1) * (2 * np.pi * radius / size)
        degree = int(np.pi * radius) + 1
        while abs(special.jv(degree + 1, np.pi * radius)) > SERIES_TOLERANCE:
            degree += 1
        total, previous = np.zeros_like(doubled), np.zeros_like(doubled)
        for order in range(degree, -1, -1):
            weight = 1j**order * np.interp(reach, coarse, special.jv(order, coarse))
            term = spectrum.copy()
            if order:
                term[:, 0] = 0
                weight *= 2
            else:
                doubled /= 2
            values = _filtered(term, (ramp * weight).astype(ramp.dtype))[:, wanted]
            np.subtract(values, previous, out=previous)
            previous += doubled * total
            total, previous = previous, total
        return total
