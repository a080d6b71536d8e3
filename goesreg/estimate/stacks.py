"""Stacks of tiles, shaped (tile, row, column), and the small operations on them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, TypeVar, cast

import numpy as np

from goesreg.arrays import Array, Mask

CYCLE = 4  # the height of a framed stack is a multiple of this, so that filters can skip rows
LARGEST = 1e5  # typical steps; values are clipped here so that no sum of squares overflows
# More blocks give a steadier sigma, but smaller ones have correlated errors.
BLOCKS_WANTED = 48
Places = tuple[float, float]  # pixels from a tile's edge to the first value, and between values
PIXELS = 0.5, 1.0
Made = TypeVar("Made")


class Memo:
    """Keeps the last result under each name, so that a reference is prepared once."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[object, Any]] = {}

    def get(self, name: Hashable, make: Callable[[], Made], given: object = None) -> Made:
        """Return what `make` gives, calling it only if `given` is not as it was the last time."""
        kept = self._kept.get(name)
        if kept is None or kept[0] != given:
            kept = self._kept[name] = given, make()
        return cast(Made, kept[1])


def subsample(stack: Array) -> Array:
    """Return a thousand or two of the values, which is enough for robust statistics."""
    return stack.reshape(-1)[:: stack.size // 1024 | 1]


def quantile(values: Array, share: float) -> float:
    """Return the value that this share of the values lies below; zero if there are none."""
    rank = int(share * values.size)
    return float(np.partition(values, rank, axis=None)[rank]) if values.size else 0.0


def mean_present(values: Array, axis: int) -> Array:
    """Return the mean of what is not NaN, and zero where all is."""
    total = values.sum(axis=axis)
    if not np.isnan(total).any():
        return np.asarray(total / values.shape[axis])
    missing = np.isnan(values)
    count = (values.shape[axis] - missing.sum(axis=axis, dtype=np.int32)).astype(values.dtype)
    return np.asarray(np.where(missing, 0, values).sum(axis=axis) / np.maximum(count, 1))


def remove_line_means(features: Array, usable: Array, axis: int) -> Array:
    """Remove detector stripes, which are the same all along a scan line, in place.

    `usable` is 1 or 0, and the features are 0 where it is. It is overwritten.
    """
    means = _line_sums(features, axis) / np.maximum(_line_sums(usable, axis), 1)
    usable *= means
    features -= usable
    # If the image was only stripes, the rest is rounding error, which would be scaled up.
    epsilon = 1e-5 * np.abs(means).max()
    if np.abs(subsample(features)).max() <= epsilon and np.abs(features).max() <= epsilon:
        features[:] = 0
    return features


def overlap_slices(lag: Array, shape: tuple[int, ...]) -> tuple[list[slice], list[slice]]:
    """Return the pixels that have another a whole (dy, dx) further on, and those others."""
    here, there = (
        [slice(max(k, 0), max(n + k, 0)) for k, n in zip(by, shape, strict=True)]
        for by in (-lag, lag)
    )
    return here, there


def _line_sums(stack: Array, axis: int) -> Array:
    ones = np.ones((1, stack.shape[axis]), stack.dtype)
    return np.asarray(ones @ stack if axis == 1 else stack @ ones.T)


class Blocks:
    """Squares of a stack, large enough to have independent errors, whose scatter gives the sigma.

    They form one group if `pooled`, and otherwise one for each tile.
    """

    def __init__(self, shape: tuple[int, ...], pooled: bool) -> None:
        count, height, width = shape
        pixels = height * width * (count if pooled else 1)
        side = min(max((pixels / BLOCKS_WANTED) ** 0.5, 12), 32)
        self._size, self._counts = (height, width), [max(round(n / side), 1) for n in shape[1:]]
        self.groups = 1 if pooled else count

    @property
    def centres(self) -> Array:
        """The (row, column) of each block of a tile."""
        places = np.indices(self._counts).reshape(2, -1).T + 0.5
        return np.asarray(places * self._size / self._counts)

    def sums(self, values: Array, places: Sequence[Places] = (PIXELS, PIXELS)) -> Array:
        """Return the (group, block) sums of values that lie at these places down and across."""
        rows, columns = map(_members, values.shape[1:], places, self._size, self._counts)
        return np.asarray(rows @ values @ columns.T, float).reshape(self.groups, -1)


@lru_cache(maxsize=64)
def _members(values: int, places: Places, length: int, count: int) -> Array:
    block = np.minimum((places[0] + places[1] * np.arange(values)) * count // length, count - 1)
    return np.asarray(block == np.arange(count)[:, np.newaxis], np.float32)


@dataclass(frozen=True, eq=False)
class Stack:
    """A float32 stack in units of a typical step between neighbours; NaN is missing."""

    values: Array
    quantum: float  # one count, if the values were rounded
    precision: float  # what floating point leaves uncertain
    extent: float  # from the least value to the greatest
    bridged: bool = False  # whether scattered pixels were filled in, which spoils the finest detail
    unnotched: "Stack | None" = None  # the tiles before interference was removed, if any was
    memo: Memo = field(default_factory=Memo, init=False, repr=False)

    @classmethod
    def of(cls, stack: Array) -> "Stack":
        """Centre and scale the tiles."""
        flat = stack.reshape(-1)
        low, high = float(np.fmin.reduce(flat)), float(np.fmax.reduce(flat))
        sample, steps = subsample(flat), np.abs(subsample(flat[1:]) - subsample(flat[:-1]))
        level, steps = quantile(sample[sample == sample], 0.5), np.sort(steps[steps > 0])
        unit, least = high - low or 1.0, 0.0
        if steps.size:
            # In a mostly flat scene the median step is only rounding error.
            unit = float(max(steps[steps.size // 2], steps[steps.size * 99 // 100] / 100))
            # In an image of two or three levels, the steps are the scene.
            least = float(steps[0]) if high - low > 2 * steps[0] else 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            values = stack - level
            values /= unit
        if high - low > LARGEST * unit:
            np.clip(values, -LARGEST, LARGEST, out=values)
        extent = min((high - low) / unit, LARGEST)
        precision = float(np.finfo(stack.dtype).eps) * abs(level) / unit + 1.2e-7 * extent
        return cls(values.astype(np.float32, copy=False), least / unit, precision, extent)

    def translate(self, offsets: Array) -> "Stack":
        """Take the tiles from a whole-pixel (dy, dx) further on: one for all, or one each."""
        if not offsets.any():
            return self
        out, shape = np.full_like(self.values, np.nan), self.values.shape[1:]
        for number, offset in enumerate(offsets):
            tile = slice(None) if len(offsets) == 1 else number
            here, there = overlap_slices(offset, shape)
            out[tile, *here] = self.values[tile, *there]
        return replace(self, values=out)

    def frame(self, axis: int) -> Array:
        """Return the tiles with `axis` last, and NaN after the end of each line and each tile."""
        return self.memo.get(("framed", axis), lambda: self._frame(axis))

    def _frame(self, axis: int) -> Array:
        lines = self.values if axis == 1 else self.values.swapaxes(1, 2)
        count, height, width = lines.shape
        sides = [(n // CYCLE + 1) * CYCLE for n in (height, width)]
        frame = np.empty((count, *sides), np.float32)
        frame[:, :height, :width] = lines
        frame[:, height:] = frame[:, :, width:] = np.nan
        return frame

    def differences(self, axis: int, order: int) -> Array:
        """Return new, centred differences of the framed tiles along `axis`."""
        if order % 4:
            return _differences(self.frame(axis), order)
        fourth = self.memo.get(("fourth", axis), lambda: _differences(self.frame(axis), 4))
        return fourth.copy() if order == 4 else _differences(fourth, order - 4)

    def gaps(self, axis: int, order: int) -> Mask:
        """Mark where those differences are missing."""

        def make() -> Mask:
            missing = np.isnan(self.frame(axis))
            line, gaps = missing.reshape(-1), np.ones(missing.size, bool)
            for _ in range(order):
                line = line[1:] | line[:-1]
            gaps[order // 2 :][: line.size] = line
            return gaps.reshape(missing.shape)

        return self.memo.get(("gaps", axis, order), make)


def _differences(frame: Array, order: int) -> Array:
    # The frame keeps the lines apart, so they can be taken as one, which is much faster.
    line, start = frame.reshape(-1), order // 2
    out, spare = np.empty_like(line), np.empty_like(line)
    for left in reversed(range(order)):
        into = spare if left % 2 else out[start:]
        line = np.subtract(line[1:], line[:-1], out=into[: line.size - 1])
    out[:start] = out[start + line.size :] = np.nan
    return out.reshape(frame.shape)
