"""Choose the parts of an image pair to measure on, and cut them out as stacks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from goesreg.arrays import Array, Mask, working_type
from goesreg.estimate.stacks import Memo, Stack

LARGE = 131_072  # pixels; above this, measuring on tiles saves much time and costs little accuracy
POOR = 0.2  # of a typical chosen tile's score; poorer tiles add more noise than coverage
WIDEST_GAP = 0.06  # of the rows or columns; a narrower one would take more tiles to close
Index = tuple[slice | Array, slice | Array]  # rows and columns, each selected independently


@dataclass(frozen=True)
class _Budget:
    whole: int  # an image of up to this many pixels is measured whole
    pixels: int  # of a larger one; more would make an estimate slower, and hardly better
    side: int  # of a tile
    regions: int  # tiles are spread over this many parts each way


# The plain correlation rests on broad features, which need more room.
_BUDGETS = {"local": _Budget(LARGE, 112_000, 80, 4), "gii4c": _Budget(262_144, 160_000, 128, 3)}


@dataclass(frozen=True, eq=False)
class Image:
    """Values to measure on. `convert` is applied only to the tiles, which saves time.

    Derived data is cached in `memo`. Pass the same object for every pair that a channel takes
    part in, and do not change its values.
    """

    values: Array
    valid: Mask | None = None
    convert: Callable[[Array], Array] | None = None
    memo: Memo = field(default_factory=Memo, init=False, repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of rows and columns."""
        return self.values.shape

    def part(self, where: Index) -> Array:
        """Return a window in floating point, with NaN for what is missing."""
        window = self.raw(where)
        return window if self.convert is None else self.convert(window)

    def preview(self, where: Index) -> Array:
        """Do the same from the nearest stored pixels, which is enough to rank tiles."""
        return self.part(where)

    def raw(self, where: Index) -> Array:
        """Return a window as `part` does, but without `convert`."""
        if not any(isinstance(index, slice) for index in where):
            where = np.asarray(where[0])[:, np.newaxis], where[1]
        window = self.values[where].astype(working_type(self.values))
        present = self.present(where)
        if not present.all():
            window[~present] = np.nan
        return window

    def present(self, where: Index) -> Mask:
        """Mark the pixels that are not missing."""
        finite = np.isfinite(self.values[where])
        return np.asarray(finite if self.valid is None else finite & self.valid[where])

    def crop(self, where: tuple[slice, slice]) -> "Image":
        """Return a window as an image of its own."""
        if self.values[where].shape == self.values.shape:
            return self
        valid = None if self.valid is None else self.valid[where]
        return self.memo.get("crop", lambda: Image(self.values[where], valid, self.convert), where)


@dataclass(frozen=True, eq=False)
class Tiles:
    """Windows of one size: the (row, column) of each one's first pixel."""

    corners: Array
    shape: tuple[int, int]

    @property
    def centres(self) -> Array:
        return self.corners + (np.array(self.shape) - 1) / 2

    def cut(self, image: Image, offset: Array | tuple[int, int] = (0, 0)) -> Array:
        """Stack the windows, each moved by whole pixels; NaN beyond the image."""
        stack = np.full((len(self.corners), *self.shape), np.nan, working_type(image.values))
        for layer, (top, left) in zip(stack, (self.corners + offset).tolist(), strict=True):
            rows = slice(max(top, 0), min(top + self.shape[0], image.shape[0]))
            columns = slice(max(left, 0), min(left + self.shape[1], image.shape[1]))
            if rows.start < rows.stop and columns.start < columns.stop:
                inside = layer[rows.start - top : rows.stop - top]
                inside[:, columns.start - left : columns.stop - left] = image.part((rows, columns))
        return stack

    def stack(self, image: Image, purpose: str = "measure") -> Stack:
        """Return the windows ready to measure. The last stack for each `purpose` is cached."""
        given = self.shape, self.corners.tobytes()
        return image.memo.get(purpose, lambda: Stack.of(self.cut(image)), given)


def shared_window(reference: Image, target: Image, max_shift: float) -> tuple[slice, slice]:
    """Return the box around what both images have, with room for the shift."""
    boxes = [image.memo.get("box", partial(_box, image)) for image in (reference, target)]
    rows, columns = (
        slice(
            max(max(starts) - math.ceil(max_shift), min(starts)),
            min(min(stops) + math.ceil(max_shift), max(stops)),
        )
        for starts, stops in np.transpose(boxes, (1, 2, 0)).tolist()
    )
    return rows, columns


def _box(image: Image) -> list[tuple[int, int]]:
    """Return the first and one past the last row and column that hold data; all if none does."""
    if image.values.size > LARGE and image.present(np.s_[::16, ::16]).mean() > 0.5:
        return [(0, length) for length in image.values.shape]  # the tiles will avoid the rest
    present = image.present(np.s_[:, :])
    lines = [np.asarray(present.any(axis=axis)) for axis in (1, 0)]
    return [(int(held.argmax()), len(held) - int(held[::-1].argmax())) for held in lines]


def grid_of_tiles(shape: tuple[int, ...], side: int) -> Tiles:
    """Cover an image with tiles that are at least `side` pixels each way, where it allows."""
    height, width = (n // max(n // side, 1) for n in shape)
    return _cover(shape, (height, width))


def _cover(shape: tuple[int, ...], tile: tuple[int, int]) -> Tiles:
    height, width = tile
    rows, columns = np.mgrid[0 : shape[0] - height + 1 : height, 0 : shape[1] - width + 1 : width]
    return Tiles(np.column_stack([rows.ravel(), columns.ravel()]), tile)


def choose_tiles(reference: Image, target: Image, method: str, max_shift: float) -> Tiles:
    """Take a small image whole; of a large one, take well-textured tiles from every part."""
    shape, budget = reference.shape, _BUDGETS[method]
    if shape[0] * shape[1] <= budget.whole:
        return Tiles(np.zeros((1, 2), int), (shape[0], shape[1]))
    grid = grid_of_tiles(shape, max(budget.side, int(6 * max_shift)))
    count = max(budget.pixels // (grid.shape[0] * grid.shape[1]), 4)
    return best_tiles(reference, target, grid, count, budget.regions)


def best_tiles(reference: Image, target: Image, grid: Tiles, count: int, regions: int) -> Tiles:
    """Take each region's best tile, then each one's second best, and so on."""
    score = _score(reference, target, grid)
    order = np.argsort(-score, kind="stable")
    region = _region_of(grid.centres[order], reference.shape, regions)
    rank = np.empty(len(order), int)
    for number in np.unique(region):
        rank[region == number] = np.arange(np.count_nonzero(region == number))
    poor = score[order] <= POOR * score[order[min(count, len(order)) // 2]]
    chosen = order[np.lexsort((rank, poor))[:count]]
    return Tiles(grid.corners[np.sort(chosen)], grid.shape)


def tiles_between(reference: Image, target: Image, chosen: Tiles) -> Tiles:
    """Return further tiles, so that every wide strip of rows or columns holds a textured one."""
    grid = _cover(reference.shape, chosen.shape)
    score, reach = _score(reference, target, grid), WIDEST_GAP / 2 * np.array(reference.shape)
    near = np.abs(grid.corners[:, np.newaxis] - chosen.corners) < reach
    score = score * (score > POOR * np.median(score[near.all(axis=2).any(axis=1)]))
    open_, added = ~near.any(axis=1), []
    while (gain := score * open_.sum(axis=1) ** 2).any():
        added.append(int(gain.argmax()))
        open_ &= np.abs(grid.corners - grid.corners[added[-1]]) >= reach
    return Tiles(grid.corners[sorted(added)], grid.shape)


def _score(reference: Image, target: Image, grid: Tiles) -> Array:
    first, second = (
        image.memo.get("texture", partial(_texture, image, grid), grid.shape)
        for image in (reference, target)
    )
    return np.asarray(first * second)


def _region_of(points: Array, shape: tuple[int, ...], regions: int) -> Array:
    """Number the cell of a `regions` by `regions` grid that each point lies in."""
    cell = np.clip((points * regions / np.array(shape)).astype(int), 0, regions - 1)
    return cell[..., 0] * regions + cell[..., 1]


def _texture(image: Image, grid: Tiles) -> Array:
    """Score each tile on a few of its rows. The root limits the effect of fires and bad lines."""
    step = max(grid.shape[0] // 6, 1)
    sample = image.preview((slice(step // 2, None, step), slice(0, None, 2)))
    roughness = np.zeros(sample.shape, np.float32)
    roughness[:, 1:] = np.sqrt(np.fmax(np.abs(np.diff(sample, axis=1)), 0))
    tops, lefts = np.unique(grid.corners[:, 0]) // step, np.unique(grid.corners[:, 1]) // 2
    sums = np.add.reduceat(np.add.reduceat(roughness, lefts, axis=1), tops, axis=0)
    sizes = np.outer(np.diff(tops, append=len(sample)), np.diff(lefts, append=sample.shape[1]))
    return (sums / sizes).ravel().astype(float)
