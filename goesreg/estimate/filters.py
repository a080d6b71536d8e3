"""The band-pass filters of `local`, as short kernels that can be moved by a fraction of a pixel."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from goesreg.arrays import Array

REACH = 10  # taps on each side of a kernel's middle
HALF_WIDTH = 8  # of the kernel itself
FURTHEST = REACH - HALF_WIDTH  # pixels that a kernel can be moved
BLOCK = 12  # rows that one matrix product gives

CYCLE = 4  # rows; a stack's height is a multiple of this
Kept = tuple[int, ...]  # the rows of each cycle that a filter gives
ALL, EVERY_SECOND = (0, 1, 2, 3), (0, 2)
PAIRS = (0, 1)  # as few, and yet of both detectors where two take turns

_FREQUENCIES = (np.arange(64) + 0.5) * np.pi / 64  # radians per pixel
_TAPS = np.arange(-REACH, REACH + 1)
_PLACES = np.linspace(0, HALF_WIDTH, 32 * HALF_WIDTH + 1)
_WINDOW = (np.i0(6 * np.sqrt(1 - (_PLACES / HALF_WIDTH) ** 2)) - 1) / (np.i0(6) - 1)


@dataclass(frozen=True)
class Kernel:
    """A low-pass filter that ends before the Nyquist frequency, so that moving it is exact."""

    sigma: float  # of its Gaussian, in pixels
    taper: int  # the lower, the further from the Nyquist frequency it keeps
    order: int = 0  # of a finite difference, taken first, that it turns into a true derivative
    lift: int = 0  # how many pixel-wide blurs it undoes besides

    @cached_property
    def _shape(self) -> Array:
        k = _FREQUENCIES
        response = np.exp(-((k * self.sigma) ** 2) / 2) * (1 - np.sin(k / 2) ** self.taper)
        response *= np.sinc(k / (2 * np.pi)) ** -(self.order + self.lift)
        return (np.cos(np.outer(_PLACES, k)) * response).mean(axis=1) * _WINDOW

    def taps(self, shifts: Array) -> Array:
        """Return, for each shift, the weights that give the filtered line that much further on."""
        return np.interp(np.abs(_TAPS - shifts[:, np.newaxis]), _PLACES, self._shape)

    @cached_property
    def still(self) -> Array:
        """The weights for no shift."""
        return self.taps(np.zeros(1))

    @cached_property
    def slope(self) -> Array:
        """The weights that give the derivative of the filtered line."""
        step = _PLACES[1:2]
        return (self.taps(step) - self.taps(-step)) / (2 * step)

    @cached_property
    def bend(self) -> Array:
        """The weights that give its second derivative."""
        step = _PLACES[2:3]
        return np.asarray((self.taps(step) - 2 * self.still + self.taps(-step)) / step**2)

    @cached_property
    def noise_gain(self) -> float:
        """What it multiplies the power of white noise by, with the finite difference."""
        return float((np.diff(np.pad(self.still[0], self.order), self.order) ** 2).sum())


@dataclass(frozen=True)
class Detail:
    """A band-pass filter along the measured axis, a smoothing across it, and their windows."""

    along: Kernel
    across: Kernel
    frequency: float  # the middle of its band, in radians per pixel
    margins: tuple[int, int]  # how far from a gap it is spoilt, along and across
    distrust: float  # its likely error in sigmas: what channels do not share is not all random
    slack: float = 0.01  # a perfect window is worth only so much
    coupled: bool = False  # whether it is solved for both axes together

    @property
    def noise_gain(self) -> float:
        return self.along.noise_gain * self.across.noise_gain


# The two fine filters are alike across the axis, so that their powers can be compared.
_CRISP = Kernel(0.0, 16, lift=2)
SHARP = Detail(Kernel(0.0, 26, order=8), _CRISP, 2.5, margins=(1, 1), distrust=1.0, slack=0.003)
MIDDLE = Detail(
    Kernel(1.05, 4, order=4), _CRISP, 1.6, margins=(2, 1), distrust=2.5, slack=0.02, coupled=True
)
# Sunlight and shade move the detail least that is fine in both directions.
FINEST = Detail(
    SHARP.along, Kernel(0.0, 26, lift=8), 2.5, margins=(1, 1), distrust=0.8, slack=0.003
)
# For a scene whose finest detail is noise.
SOFT = Detail(MIDDLE.along, Kernel(0.9, 8), 1.6, margins=(2, 1), distrust=2.5, slack=0.02)
BROAD = Detail(Kernel(1.5, 4, order=1), Kernel(1.5, 8), 0.6, (4, 2), distrust=3.5, coupled=True)


def convolved(stack: Array, taps: Array, kept: Kept = ALL) -> Array:
    """Filter a stack down its columns, with zeros beyond its ends, and keep some of the rows.

    `taps` has one row for all tiles, or one for each. As products of small banded matrices, this
    is several times faster than a transform.
    """
    count, height, width = stack.shape
    used = np.flatnonzero(taps.any(axis=0))  # the zeros at a kernel's ends would cost as much
    first, span = int(used[0]), int(used[-1] - used[0]) + 1
    blocks = -(-height // BLOCK)
    framed = np.empty((count, blocks * BLOCK + 2 * REACH, width), np.float32)
    framed[:, :REACH] = framed[:, REACH + height :] = 0
    framed[:, REACH : REACH + height] = stack
    tile, row, column = framed.strides
    shape, strides = (count, blocks, BLOCK + span - 1, width), (tile, BLOCK * row, row, column)
    overlapping = np.ndarray(shape, np.float32, framed, first * row, strides)
    ended = np.zeros((len(taps), 1, span + 1), np.float32)
    ended[:, 0, :-1] = taps[:, first : first + span]
    product = ended.take(_bands(kept, span), axis=2) @ overlapping
    return np.asarray(product.reshape(count, -1, width)[:, : height // CYCLE * len(kept)])


def kept_rows(stack: Array, kept: Kept) -> Array:
    """Return the rows that `convolved` would keep."""
    count, height, width = stack.shape
    cycles = stack.reshape(count, height // CYCLE, CYCLE, width)
    return stack if kept == ALL else cycles.take(kept, axis=2).reshape(count, -1, width)


@cache
def _bands(kept: Kept, span: int) -> Array:
    """Return which tap stands where in a banded matrix; past the last one is a zero."""
    rows = np.flatnonzero(np.isin(np.arange(BLOCK) % CYCLE, kept))
    taps = np.arange(BLOCK + span - 1) - rows[:, np.newaxis]
    return np.where((taps < 0) | (taps >= span), span, taps)
