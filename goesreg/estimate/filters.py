"""The band-pass filters of `local`, and the windows in which their outputs are compared.

A filter is a finite difference of order n followed by a short kernel with the response

    H(k) = exp(-(k sigma)^2 / 2) * (1 - sin(k / 2)^taper) / sinc(k / 2 pi)^(n + lift)

under a Kaiser window. H is zero at the Nyquist frequency, so sampling the kernel at an offset
shifts its output by a fraction of a pixel without interpolation error.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.stacks import CYCLE, Places

REACH = 10  # taps on each side of a kernel's middle
HALF_WIDTH = 8  # of the kernel itself
FURTHEST = REACH - HALF_WIDTH  # pixels that a kernel can be moved
BLOCK = 12  # rows that one matrix product gives
# Pixels from which windows stop overlapping, and skip rows: faster, and slightly noisier.
ENOUGH, PLENTY = 20_000, 100_000

RowPattern = tuple[int, ...]  # the rows of each cycle that a filter gives
ALL, EVERY_SECOND = (0, 1, 2, 3), (0, 2)
PAIRS = (0, 1)  # half of the rows, but from both of two alternating detectors

_ONES = np.ones(CYCLE, np.float32)  # a product sums a few neighbours faster than `sum` does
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
    lift: int = 0  # how many further one-pixel box filters it inverts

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
    def centred(self) -> Array:
        """The weights for no shift."""
        return self.taps(np.zeros(1))

    @cached_property
    def slope(self) -> Array:
        """The weights that give the derivative of the filtered line."""
        step = _PLACES[1:2]
        return (self.taps(step) - self.taps(-step)) / (2 * step)

    @cached_property
    def curvature(self) -> Array:
        """The weights that give its second derivative."""
        step = _PLACES[2:3]
        return np.asarray((self.taps(step) - 2 * self.centred + self.taps(-step)) / step**2)

    @cached_property
    def noise_gain(self) -> float:
        """What it multiplies the power of white noise by, with the finite difference."""
        return float((np.diff(np.pad(self.centred[0], self.order), self.order) ** 2).sum())


@dataclass(frozen=True)
class Band:
    """A band-pass filter along the measured axis, a smoothing across it, and their windows."""

    along: Kernel
    across: Kernel
    frequency: float  # the middle of its band, in radians per pixel
    margins: tuple[int, int]  # how far a gap affects it, along and across
    error_scale: float  # its expected error in sigmas, since unshared detail also biases it
    slack: float = 0.01  # limits the weight of a perfectly correlated window
    coupled: bool = False  # whether it is solved for both axes together

    @property
    def noise_gain(self) -> float:
        return self.along.noise_gain * self.across.noise_gain


# The bands were chosen on the pairs of the accuracy benchmark. A higher band is less biased by
# what only one channel sees, and more by noise and aliasing.
# The two fine filters are alike across the axis, so that their powers can be compared.
_CRISP = Kernel(0.0, 16, lift=2)
SHARP = Band(Kernel(0.0, 26, order=8), _CRISP, 2.5, margins=(1, 1), error_scale=1.0, slack=0.003)
MIDDLE = Band(
    Kernel(1.05, 4, order=4), _CRISP, 1.6, margins=(2, 1), error_scale=2.5, slack=0.02, coupled=True
)
# Sunlight and shadow have the least effect on detail that is fine in both directions.
FINEST = Band(
    SHARP.along, Kernel(0.0, 26, lift=8), 2.5, margins=(1, 1), error_scale=0.8, slack=0.003
)
# For a scene whose finest detail is noise.
SOFT = Band(MIDDLE.along, Kernel(0.9, 8), 1.6, margins=(2, 1), error_scale=2.5, slack=0.02)
BROAD = Band(Kernel(1.5, 4, order=1), Kernel(1.5, 8), 0.6, (4, 2), error_scale=3.5, coupled=True)


def convolve(stack: Array, taps: Array, kept: RowPattern = ALL) -> Array:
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


def kept_rows(stack: Array, kept: RowPattern) -> Array:
    """Return the rows that `convolve` would keep."""
    count, height, width = stack.shape
    cycles = stack.reshape(count, height // CYCLE, CYCLE, width)
    return stack if kept == ALL else cycles.take(kept, axis=2).reshape(count, -1, width)


@cache
def _bands(kept: RowPattern, span: int) -> Array:
    """Return which tap stands where in a banded matrix; past the last one is a zero."""
    rows = np.flatnonzero(np.isin(np.arange(BLOCK) % CYCLE, kept))
    taps = np.arange(BLOCK + span - 1) - rows[:, np.newaxis]
    return np.where((taps < 0) | (taps >= span), span, taps)


@dataclass(frozen=True)
class Spacing:
    """The windows along one axis: `span` cells of `cell` values each, one cell apart."""

    kept: RowPattern
    cell: int
    span: int

    @property
    def places(self) -> Places:
        step = self.cell * CYCLE / len(self.kept)
        return step * self.span / 2, step


@dataclass(frozen=True)
class Layout:
    """The windows of an array that is shaped (tile, along, across)."""

    along: Spacing
    across: Spacing

    @property
    def area(self) -> int:
        return self.along.cell * self.along.span * self.across.cell * self.across.span

    @property
    def overlap(self) -> float:
        """The number of windows that each value is in."""
        return self.along.span * self.across.span

    def subsample(self, lines: Array) -> Array:
        """Return what the filters keep of a (tile, across, along) array."""
        return kept_rows(kept_rows(lines, self.across.kept).swapaxes(1, 2), self.along.kept)

    def sums(self, first: Array, second: Array) -> Array:
        """Sum a product over each window."""
        count, length, width = first.shape
        shape = count, length // self.along.cell, self.along.cell, width
        total = np.einsum("tacw,tacw->taw", first.reshape(shape), second.reshape(shape))
        cell = self.across.cell
        total = (total.reshape(-1, cell) @ _ONES[:cell]).reshape(*shape[:2], -1)
        for span in (self.across.span, self.along.span):
            cells = total.swapaxes(1, 2)
            length = max(cells.shape[1] - span + 1, 0)
            total = cells[:, :length]
            for start in range(1, span):
                total = total + cells[:, start : start + length]
        return np.asarray(total)


_OVERLAPPING, _APART = Spacing(ALL, 2, 2), Spacing(ALL, 4, 1)
_WIDE = Layout(Spacing(EVERY_SECOND, 2, 3), Spacing(EVERY_SECOND, 2, 3))


def layout_for(band: Band, pixels: int) -> Layout:
    """Return windows of 4 x 4 values, or of 12 x 12 pixels for the broad filter."""
    if band is BROAD:
        return _WIDE
    if pixels >= PLENTY:
        return Layout(_APART, Spacing(PAIRS, 2, 2))
    return Layout(_OVERLAPPING, _APART if pixels >= ENOUGH else _OVERLAPPING)
