"""Small operations on stacks of tiles, shaped (tile, row, column)."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, TypeVar, cast

import numpy as np

from goesreg.arrays import Array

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


def thinned(stack: Array) -> Array:
    """Return a thousand or two of the values, which is enough to tell what is typical."""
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


def without_line_means(features: Array, usable: Array, axis: int) -> Array:
    """Remove detector stripes, which are the same all along a scan line, in place.

    `usable` is 1 or 0, and the features are 0 where it is. It is overwritten.
    """
    means = _line_sums(features, axis) / np.maximum(_line_sums(usable, axis), 1)
    usable *= means
    features -= usable
    # If the lines were all there was, what is left is rounding, which would be scaled up.
    dust = 1e-5 * np.abs(means).max()
    if np.abs(thinned(features)).max() <= dust and np.abs(features).max() <= dust:
        features[:] = 0
    return features


def _line_sums(stack: Array, axis: int) -> Array:
    ones = np.ones((1, stack.shape[axis]), stack.dtype)
    return np.asarray(ones @ stack if axis == 1 else stack @ ones.T)


def moved(stack: Array, offsets: Array) -> Array:
    """Take each tile from whole pixels further on, by one (dy, dx) or its own; NaN beyond it."""
    out = np.full_like(stack, np.nan)
    for number, offset in enumerate(offsets):
        tile = slice(None) if len(offsets) == 1 else number
        to, source = (
            [slice(max(k, 0), max(n + k, 0)) for k, n in zip(by, stack.shape[1:], strict=True)]
            for by in (-offset, offset)
        )
        out[tile, to[0], to[1]] = stack[tile, source[0], source[1]]
    return out


class Blocks:
    """Squares of a stack, large enough to err independently, whose scatter gives the sigma.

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
