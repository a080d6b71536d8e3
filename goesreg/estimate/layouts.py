"""Where the windows of `local` lie. The more pixels there are, the fewer of them need a window."""

from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.filters import ALL, BROAD, CYCLE, EVERY_SECOND, PAIRS, Detail, Kept, kept_rows
from goesreg.estimate.stacks import Places

ENOUGH, PLENTY = 20_000, 100_000  # pixels
_ONES = np.ones(CYCLE, np.float32)  # a product sums a few neighbours faster than `sum` does


@dataclass(frozen=True)
class Spacing:
    """The windows along one axis: `span` cells of `cell` values each, one cell apart."""

    kept: Kept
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

    def thinned(self, lines: Array) -> Array:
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


def layout_for(detail: Detail, pixels: int) -> Layout:
    """Return windows of 4 x 4 values, or of 12 x 12 pixels for the broad filter."""
    if detail is BROAD:
        return _WIDE
    if pixels >= PLENTY:
        return Layout(_APART, Spacing(PAIRS, 2, 2))
    return Layout(_OVERLAPPING, _APART if pixels >= ENOUGH else _OVERLAPPING)
