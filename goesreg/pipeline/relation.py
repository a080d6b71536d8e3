"""The ground that two grids share, in cells of the coarser one's size."""

import math
from dataclasses import dataclass, replace

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.result import ShiftEstimate


@dataclass(frozen=True)
class Span:
    """Along one axis, `cells` runs of `step` pixels from pixel `first` on; backward if negative."""

    first: int
    step: int
    cells: int

    @property
    def pixels(self) -> slice:
        stop = self.first + self.step * self.cells
        return slice(self.first, None if stop < 0 else stop, 1 if self.step > 0 else -1)

    @property
    def origin(self) -> float:
        """The position of the first cell's centre."""
        return self.first + (self.step - math.copysign(1, self.step)) / 2

    def part(self, start: int, stop: int) -> "Span":
        return Span(self.first + self.step * start, self.step, stop - start)


@dataclass(frozen=True)
class Overlap:
    """One axis. A target's cell lies `residual` of its own pixels beyond the reference's cell."""

    reference: Span
    target: Span
    residual: float = 0.0

    @classmethod
    def of(cls, scale: float, origin: float, sizes: tuple[int, int]) -> "Overlap":
        """Relate axes of these sizes, on which target pixel `t` lies at `scale * t + origin`."""
        start = origin if scale > 0 else origin + scale * (sizes[1] - 1)
        if abs(scale) >= 1:
            target, reference = _nested(round(abs(scale)), start, sizes[1], sizes[0])
        else:
            reference, target = _nested(round(1 / abs(scale)), -start / abs(scale), *sizes)
        if scale < 0:
            target = Span(sizes[1] - 1 - target.first, -target.step, target.cells)
        return cls(reference, target, target.origin - (reference.origin - origin) / scale)

    @property
    def scale(self) -> float:
        """The size of a target's pixel in the reference's."""
        return self.reference.step / self.target.step

    def within(self, start: int, length: int) -> "Overlap":
        """Keep the cells that lie wholly among these pixels of the reference."""
        first, step, cells = self.reference.first, self.reference.step, self.reference.cells
        low = max(-((first - start) // step), 0)
        high = max(min((start + length - first) // step, cells), low)
        return Overlap(self.reference.part(low, high), self.target.part(low, high), self.residual)

    def shift_of(self, measured: Array | float) -> Array:
        """Convert a shift in cells to the target's pixels."""
        return np.asarray(measured) * self.target.step + self.residual


def _nested(step: int, origin: float, coarse_size: int, fine_size: int) -> tuple[Span, Span]:
    """Return the coarse and the fine span, where coarse pixel 0 is centred on fine `origin`."""
    edge = round(origin - (step - 1) / 2)
    first = max(-(edge // step), 0)
    cells = max(min(coarse_size - first, (fine_size - edge) // step - first), 0)
    return Span(first, 1, cells), Span(edge + step * first, step, cells)


@dataclass(frozen=True)
class Relation:
    rows: Overlap
    columns: Overlap
    is_same_grid: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.reference.cells, self.columns.reference.cells

    def within(self, window: tuple[int, int, int, int] | None) -> "Relation":
        """Keep to the reference's (column, row, width, height)."""
        if window is None:
            return self
        column, row, width, height = window
        return Relation(self.rows.within(row, height), self.columns.within(column, width))

    def to_common(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Convert positions in the target's pixels to cells."""
        down, across = self.rows.target, self.columns.target
        return (rows - down.origin) / down.step, (columns - across.origin) / across.step

    def to_target(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Convert positions in cells to the target's pixels."""
        down, across = self.rows.target, self.columns.target
        return rows * down.step + down.origin, columns * across.step + across.origin

    def in_target_pixels(self, estimate: ShiftEstimate) -> ShiftEstimate:
        """Convert an estimate that was made in cells."""
        dy, dy_sigma = _converted(self.rows, estimate.dy, estimate.dy_sigma)
        dx, dx_sigma = _converted(self.columns, estimate.dx, estimate.dx_sigma)
        return replace(estimate, dx=dx, dy=dy, dx_sigma=dx_sigma, dy_sigma=dy_sigma)


def _converted(
    axis: Overlap, shift: float | None, sigma: float | None
) -> tuple[float | None, float | None]:
    return None if shift is None else float(axis.shift_of(shift)), sigma and sigma * abs(
        axis.target.step
    )
