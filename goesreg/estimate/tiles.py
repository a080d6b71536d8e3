"""Choose the parts of an image pair to measure on, and cut them out as stacks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array, Mask, working_type
from goesreg.estimate.screening import screen

WHOLE = 262_144  # an image of up to this many pixels is measured whole
BUDGET = 160_000  # of a larger one; more would make an estimate slower, and hardly better
SIDE = 128
REGIONS = 3  # tiles are spread over this many parts each way


@dataclass(frozen=True, eq=False)
class Image:
    """Values to measure on. `convert` is applied to the tiles alone, which spares most of it."""

    values: Array
    valid: Mask | None = None
    convert: Callable[[Array], Array] | None = None
    screened: bool = False  # whether its tiles are rid of the instrument's faults

    def part(self, where: tuple[slice, slice]) -> Array:
        """Return a window in floating point, with NaN for what is missing."""
        window = self.values[where].astype(working_type(self.values))
        window[~np.isfinite(window)] = np.nan
        if self.valid is not None:
            window[~self.valid[where]] = np.nan
        return window if self.convert is None else self.convert(window)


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
        for layer, corner in zip(stack, self.corners + offset, strict=True):
            start = np.clip(corner, 0, image.values.shape)
            stop = np.clip(corner + self.shape, 0, image.values.shape)
            if (stop > start).all():
                (top, left), (bottom, right) = start - corner, stop - corner
                window = (slice(start[0], stop[0]), slice(start[1], stop[1]))
                layer[top:bottom, left:right] = image.part(window)
        if image.screened:
            screen(stack)
        return stack


def grid_of_tiles(shape: tuple[int, ...], side: int) -> Tiles:
    """Cover an image with tiles that are at least `side` pixels each way, where it allows."""
    height, width = (n // max(n // side, 1) for n in shape)
    rows, columns = np.mgrid[0 : shape[0] - height + 1 : height, 0 : shape[1] - width + 1 : width]
    return Tiles(np.column_stack([rows.ravel(), columns.ravel()]), (height, width))


def choose_tiles(reference: Image, target: Image, max_shift: float) -> Tiles:
    """Take a small image whole; of a large one, take well-textured tiles from every part."""
    shape = reference.values.shape
    if shape[0] * shape[1] <= WHOLE:
        return Tiles(np.zeros((1, 2), int), (shape[0], shape[1]))
    grid = grid_of_tiles(shape, max(SIDE, int(6 * max_shift)))
    count = max(BUDGET // (grid.shape[0] * grid.shape[1]), 4)
    return best_tiles(reference, target, grid, count, REGIONS)


def best_tiles(reference: Image, target: Image, grid: Tiles, count: int, regions: int) -> Tiles:
    """Take each region's best tile, then each one's second best, and so on."""
    score = _texture(reference, grid) * _texture(target, grid)
    order = np.argsort(-score, kind="stable")
    region = region_of(grid.centres[order], reference.values.shape, regions)
    rank = np.empty(len(order), int)
    for number in np.unique(region):
        rank[region == number] = np.arange(np.count_nonzero(region == number))
    poor = score[order] <= 0.2 * score[order[min(count, len(order)) // 2]]
    chosen = order[np.lexsort((rank, poor))[:count]]
    return Tiles(grid.corners[np.sort(chosen)], grid.shape)


def region_of(points: Array, shape: tuple[int, ...], regions: int) -> Array:
    """Number the cell of a `regions` by `regions` grid that each point lies in."""
    cell = np.clip((points * regions / np.array(shape)).astype(int), 0, regions - 1)
    return cell[..., 0] * regions + cell[..., 1]


def _texture(image: Image, grid: Tiles) -> Array:
    """Score each tile on a few of its rows. The root keeps a fire or a bad line from ruling."""
    step = max(grid.shape[0] // 6, 1)
    sample = image.part((slice(step // 2, None, step), slice(0, None, 2)))
    roughness = np.zeros(sample.shape, np.float32)
    roughness[:, 1:] = np.sqrt(np.fmax(np.abs(np.diff(sample, axis=1)), 0))
    tops, lefts = np.unique(grid.corners[:, 0]) // step, np.unique(grid.corners[:, 1]) // 2
    sums = np.add.reduceat(np.add.reduceat(roughness, lefts, axis=1), tops, axis=0)
    sizes = np.outer(np.diff(tops, append=len(sample)), np.diff(lefts, append=sample.shape[1]))
    return (sums / sizes).ravel().astype(float)
