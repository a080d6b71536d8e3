"""How a target's pixels lie on the reference's grid, found from the georeferencing of both.

Two channels are compared in cells of the coarser one's pixel size, on the ground that they share.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from goesreg.arrays import Array, same_values
from goesreg.channel import Channel
from goesreg.errors import FileError, ReasonCode
from goesreg.estimate.result import ShiftEstimate
from goesreg.grid import LON_LAT, Grid, reproject, wrap_longitudes
from goesreg.history import georeferencing_was_moved
from goesreg.pipeline.scans import scan_mismatch

SAME_PLACE = 0.03  # pixels: above the rounding of stored coordinates, below a shift that matters
SAME_PLACE_BY_FIT = 0.5  # where both grids have only control points, and not the same ones
NEWTON_STEPS = 8
AxisMap = tuple[float, float]  # target pixel `t` lies at reference pixel `line[0] * t + line[1]`
AxisMaps = tuple[AxisMap, AxisMap]  # for rows, and for columns
SAME: AxisMaps = ((1.0, 0.0), (1.0, 0.0))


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
            target, reference = _nested_spans(round(abs(scale)), start, sizes[1], sizes[0])
        else:
            reference, target = _nested_spans(round(1 / abs(scale)), -start / abs(scale), *sizes)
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


def _nested_spans(step: int, origin: float, coarse_size: int, fine_size: int) -> tuple[Span, Span]:
    """Return the coarse and the fine span, where coarse pixel 0 is centred on fine `origin`."""
    edge = round(origin - (step - 1) / 2)
    first = max(-(edge // step), 0)
    cells = max(min(coarse_size - first, (fine_size - edge) // step - first), 0)
    return Span(first, 1, cells), Span(edge + step * first, step, cells)


@dataclass(frozen=True)
class Relation:
    """The cells that a reference and a target share, on both axes."""

    rows: Overlap
    columns: Overlap
    is_same_grid: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.reference.cells, self.columns.reference.cells

    @property
    def is_target_finer(self) -> bool:
        return max(abs(self.rows.target.step), abs(self.columns.target.step)) > 1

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
        dy, dy_sigma = _shift_in_pixels(self.rows, estimate.dy, estimate.dy_sigma)
        dx, dx_sigma = _shift_in_pixels(self.columns, estimate.dx, estimate.dx_sigma)
        return replace(estimate, dx=dx, dy=dy, dx_sigma=dx_sigma, dy_sigma=dy_sigma)


def _shift_in_pixels(
    axis: Overlap, shift: float | None, sigma: float | None
) -> tuple[float | None, float | None]:
    scale = abs(axis.target.step)
    return None if shift is None else float(axis.shift_of(shift)), sigma and sigma * scale


def relate(reference: Channel, target: Channel, any_scan: bool = False) -> Relation:
    """Accept grids that overlap, with pixel sizes in a whole ratio; refuse any other.

    Different grids must also be of one scan, unless `any_scan` is set.
    """
    relation, code = relation_of(reference.grid, target.grid), ReasonCode.GRID_MISMATCH
    if relation is None:
        problem = "the grids must be parallel, with pixel sizes in an integer ratio"
    elif 0 in relation.shape:
        problem = "they do not overlap"
    elif not (relation.is_same_grid or any_scan) and (apart := scan_mismatch(reference, target)):
        problem, code = apart, ReasonCode.DIFFERENT_SCANS
    elif not _are_staggered(relation) or any(map(georeferencing_was_moved, (reference, target))):
        return relation
    elif _differ_in_first_line(reference, target):
        return _without_stagger(relation, reference.grid, target.grid)
    else:
        problem = "they are offset by a fraction of a pixel"
    raise FileError(
        target.path,
        f"its grid, {target.grid.describe()}, differs from that of {reference.path}, "
        f"{reference.grid.describe()}: {problem}; give channels of one scan, on their original "
        "grids",
    ).with_code(code)


def relation_of(reference: Grid, target: Grid) -> Relation | None:
    """Relate two grids; None if no whole ratio of pixel sizes does."""
    lines = _axis_maps(reference, target)
    if lines is None:
        return None
    sizes = zip(reference.shape, target.shape, strict=True)
    rows, columns = (Overlap.of(*line, size) for line, size in zip(lines, sizes, strict=True))
    return Relation(rows, columns, lines == SAME and reference.shape == target.shape)


def _are_staggered(relation: Relation) -> bool:
    return any(abs(axis.scale) == 1 and axis.residual for axis in (relation.rows, relation.columns))


def _differ_in_first_line(reference: Channel, target: Channel) -> bool:
    """Bands of one scan may state first lines a little apart, since their detectors are."""
    return (
        all((c.sector or "").startswith("line ") for c in (reference, target))
        and reference.sector != target.sector
    )


def _without_stagger(relation: Relation, reference: Grid, target: Grid) -> Relation:
    rows, columns = (
        replace(axis, residual=0.0) if abs(axis.scale) == 1 else axis
        for axis in (relation.rows, relation.columns)
    )
    return Relation(rows, columns, relation.shape == reference.shape == target.shape)


def _axis_maps(reference: Grid, target: Grid) -> AxisMaps | None:
    if _are_identical(reference, target):
        return SAME
    if target.control_points is None and reference.control_points is not None:
        back = _axis_maps(target, reference)
        return back and (_inverse(back[0]), _inverse(back[1]))
    points = target.known_points()
    unlike = (reference.crs is None) != (target.crs is None) and (reference.frame or target.frame)
    if points is None or reference.known_points() is None or not len(points) or unlike:
        return _by_shape(reference, target)
    places = reproject(points[:, 2:].T, target.crs, reference.crs)
    own = points[:, :2].T
    guess = (own + 0.5) * np.divide(reference.shape, target.shape)[:, np.newaxis] - 0.5
    found = _positions_on(reference, places, guess)
    known = np.isfinite(found).all(axis=0)
    tolerance = SAME_PLACE if reference.control_points is None else SAME_PLACE_BY_FIT
    rows, columns = (_fit_axis_map(own[a, known], found[a, known], tolerance) for a in (0, 1))
    return (rows, columns) if rows and columns else None


def _are_identical(first: Grid, second: Grid) -> bool:
    if (first.shape, first.crs, first.transform) != (second.shape, second.crs, second.transform):
        return False
    for one, other in (
        (first.control_points, second.control_points),
        (first.lon_lat, second.lon_lat),
    ):
        if one is not None or other is not None:
            return same_values(one, other)
    return first.transform is not None


def _inverse(line: AxisMap) -> AxisMap:
    return 1 / line[0], -line[1] / line[0]


def _by_shape(reference: Grid, target: Grid) -> AxisMaps | None:
    """Without georeferencing, two images are taken to cover the same ground."""
    down, across = (_whole_ratio(a / b) for a, b in zip(reference.shape, target.shape, strict=True))
    exact = reference.shape == (down * target.shape[0], across * target.shape[1]) and down == across
    fewer, more = sorted((reference.shape[0], target.shape[0]))
    halved = abs(more - 2 * fewer) <= 1 and reference.shape[1] == target.shape[1]  # 8 km lines
    if reference.pixel_urad and target.pixel_urad:
        ratios = np.divide(target.pixel_urad, reference.pixel_urad)
        if not np.allclose(ratios, (down, across), rtol=0.01):
            return None
    return ((down, (down - 1) / 2), (across, (across - 1) / 2)) if exact or halved else None


def _whole_ratio(ratio: float) -> float:
    return float(round(ratio)) if abs(ratio) >= 1 else 1 / round(1 / ratio)


def _fit_axis_map(own: Array, found: Array, tolerance: float) -> AxisMap | None:
    """Fit the positions on the reference of a target's pixels, if a whole ratio does."""
    if len(own) < 2 or not np.ptp(own):
        return (1.0, 0.0) if len(own) and np.abs(found - own).max() <= tolerance else None
    half = len(own) // 2
    order = np.argsort(own, kind="stable")
    run, rise = (v[order[-half:]] - v[order[:half]] for v in (own, found))
    if abs(slope := float(np.median(rise[run > 0] / run[run > 0]))) < 1e-3:
        return None
    scale = _whole_ratio(slope)
    origin = float(np.median(found - scale * own))
    tolerance *= 1 if abs(scale) == 1 else 5  # interpolated places are less exact
    if np.percentile(np.abs(found - scale * own - origin), 80) > tolerance:
        return None
    exact = abs(scale) == 1 and abs(origin - round(origin)) <= tolerance
    return scale, float(round(origin)) if exact else origin


def _positions_on(grid: Grid, places: Array, guess: Array) -> Array:
    """Return the (row, column) at which places lie on a grid; NaN where it does not reach."""
    if grid.transform is not None or (grid.lon_lat is None and grid.control_points is None):
        return guess + _step_toward(grid, guess, places)
    last, found = np.array(grid.shape)[:, np.newaxis] - 1, guess
    for _ in range(NEWTON_STEPS):
        start = np.clip(np.nan_to_num(found), 0, last)
        step = _step_toward(grid, start, places)
        found = start + step
        if not (np.abs(step) > 0.5).any():
            break
    return np.where((np.abs(step) <= 1.5).all(axis=0), found, np.nan)


def _step_toward(grid: Grid, positions: Array, places: Array) -> Array:
    """Return how many rows and columns from the positions the places lie."""
    rows, columns = positions
    here, below, beside = (
        np.asarray(grid.locate(rows + r, columns + c)) for r, c in ((0, 0), (0.25, 0), (0, 0.25))
    )
    with np.errstate(all="ignore"):
        down, across, away = (
            wrap_longitudes(p - here) if grid.crs == LON_LAT else p - here
            for p in (below, beside, places)
        )
        area = 4 * (down[0] * across[1] - down[1] * across[0])
        steps = away[0] * across[1] - away[1] * across[0], down[0] * away[1] - down[1] * away[0]
        return np.array(steps) / area
