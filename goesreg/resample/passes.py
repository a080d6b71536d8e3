"""One pass of a correction: shift along one axis, treat the hot spots, round and clamp."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from goesreg.arrays import NO_POINTS, Array, Mask
from goesreg.resample.aliasing import WELL_SAMPLED, Aliasing
from goesreg.resample.fftr import (
    PaddedLines,
    copy_lines,
    is_whole,
    line_blocks,
    move_whole,
    nearest_whole,
    stays_in_place,
)
from goesreg.resample.spot_detection import SpotRule
from goesreg.resample.spot_model import Spots, extract_spots, move_spots, round_keeping_sums
from goesreg.resample.surface import Surface
from goesreg.threads import blocks, in_parallel

BLOCKS_MODELLED_TOGETHER = 10


@dataclass(frozen=True)
class Step:
    """A shift along one axis."""

    axis: int
    shift: Surface

    @property
    def along_rows(self) -> Surface:
        """The shift as it applies to images from `orient`."""
        return self.shift if self.axis else self.shift.transposed()

    def orient(self, image: Array) -> Array:
        """View an image with this axis along its rows, or view it back."""
        return image if self.axis else image.T

    def orient_mask(self, missing: Mask | None) -> Mask | None:
        return None if missing is None else self.orient(missing)

    def orient_points(self, points: Array) -> Array:
        return points if self.axis else points[::-1]

    def inverse(self) -> "Step":
        back = self.along_rows.inverse()
        return Step(self.axis, back if self.axis else back.transposed())


def steps_of(dx: Surface, dy: Surface) -> list[Step]:
    along = [] if dx.is_zero and not dy.is_zero else [Step(1, dx.ahead_of(dy))]
    return along if dy.is_zero else [*along, Step(0, dy)]


def trace_points(points: Array, steps: list[Step], sign: int) -> Array:
    """Follow points back (+1) or forward (-1) through shifts, to the nearest pixel."""
    places = points.copy()
    for step in steps if points.size else ():
        amount = step.shift.centre if step.shift.is_constant else step.shift.at(*points)
        places[step.axis] += sign * np.rint(amount).astype(np.intp)
    return places


@dataclass(frozen=True)
class Storage:
    """How a pass leaves its result."""

    dtype: np.dtype[Any]
    limits: tuple[float, float] | None = None
    rounded: bool = False

    def put(self, values: Array, missing: Mask | None, out: Array) -> Array:
        """Store a block, using up `values`, and return the points that were clamped."""
        if self.rounded:
            values = np.rint(values, out=values if values.dtype.kind == "f" else None)
        clamped = NO_POINTS
        if self.limits is not None:
            low, high = self.limits
            if values.min() < low or values.max() > high:
                beyond = (values < low) | (values > high)
                clamped = np.array(np.divmod(np.flatnonzero(beyond), values.shape[1]))
                values = np.clip(values, low, high)
                if missing is not None:
                    clamped = clamped[:, ~missing[tuple(clamped)]]
        copy_lines(values, out)
        return clamped


@dataclass(frozen=True)
class PassResult:
    """An image after a pass. Points are (row, column) pairs in an array of shape (2, n)."""

    values: Array
    missing: Mask | None
    clamped: Array
    hot: Array
    peaks: Array

    def transposed(self) -> "PassResult":
        missing = None if self.missing is None else self.missing.T
        return PassResult(
            self.values.T, missing, self.clamped[::-1], self.hot[::-1], self.peaks[::-1]
        )


@dataclass(frozen=True)
class Treatment:
    """How a pass departs from plain FFTR."""

    aliasing: Aliasing = WELL_SAMPLED
    rule: SpotRule | None = None
    peaks: Array = field(default_factory=lambda: NO_POINTS)  # of the spots, in row order


def move_rows(
    lines: Array,
    missing: Mask | None,
    shift: Surface,
    treatment: Treatment,
    storage: Storage,
    out: Array,
) -> PassResult:
    """Shift every row into `out`. What is left under the missing pixels means nothing."""
    mask_moves = missing is not None and not stays_in_place(shift)
    out_missing = np.empty_like(missing) if mask_moves else missing

    def work(rows: slice) -> tuple[Array, Spots | None]:
        amount, spots = shift.on_rows(rows), None
        gaps = missing[rows] if missing is not None and missing[rows].any() else None
        if is_whole(shift):
            steps = nearest_whole(amount)
            values = move_whole(np.where(False if gaps is None else gaps, 0, lines[rows]), steps)
            gaps = None if gaps is None else move_whole(gaps, steps)
        else:
            padded = PaddedLines(lines[rows], amount, gaps)
            first, last = treatment.peaks[0].searchsorted((rows.start, rows.stop))
            if last > first:
                points = treatment.peaks[:, first:last] - np.array([[rows.start], [0]])
                spots = extract_spots(padded, points, rows.start)
            values, gaps = padded.resample(treatment.aliasing), padded.missing
        if mask_moves and out_missing is not None:
            out_missing[rows] = False if gaps is None else gaps
        return storage.put(values, gaps, out[rows]) + np.array([[rows.start], [0]]), spots

    results = in_parallel(work, line_blocks(lines.shape))
    clamped = np.concatenate([points for points, _ in results], axis=1)
    found = [spots for _, spots in results if spots is not None and spots.peaks.size]
    if treatment.rule is None or not found:
        return PassResult(out, out_missing, clamped, NO_POINTS, NO_POINTS)
    # Modelling is many small steps, so it pays to do many blocks' spots at once.
    groups = [found[part] for part in blocks(len(found), BLOCKS_MODELLED_TOGETHER)]
    placed = in_parallel(partial(_restore_spots, out, treatment.rule, storage), groups)
    hot, peaks = (np.concatenate(points, axis=1) for points in zip(*placed, strict=True))
    if clamped.size:
        stand_ins, replaced = (np.ravel_multi_index(tuple(p), out.shape) for p in (clamped, hot))
        clamped = clamped[
            :, replaced.searchsorted(stand_ins) == replaced.searchsorted(stand_ins, "right")
        ]
    return PassResult(out, out_missing, clamped, hot, peaks)


def _restore_spots(
    out: Array, rule: SpotRule, storage: Storage, parts: list[Spots]
) -> tuple[Array, Array]:
    """Write spots in place of their smoothed stand-ins; return their pixels and their peaks."""
    spots = Spots.concatenate(parts)
    values = move_spots(spots, rule, rule.high if rule.bounded else np.inf)
    if storage.rounded:
        values = round_keeping_sums(values, spots.opens)
    if storage.limits is not None:
        values = np.clip(values, *storage.limits)
    inside = (spots.columns >= 0) & (spots.columns < out.shape[1])
    points = np.array([spots.rows, spots.columns])
    out[tuple(points[:, inside])] = values[inside]
    return points[:, inside], points[:, spots.peaks[inside[spots.peaks]]]
