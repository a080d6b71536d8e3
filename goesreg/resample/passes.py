"""One pass of a correction: shift every row, mind its spots, round and clamp."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.resample.fftr import is_whole
from goesreg.resample.lines import PaddedLines, line_blocks, move_whole, nearest_whole
from goesreg.resample.spot_model import move_spots, round_keeping_sums
from goesreg.resample.spots import SpotRule, Spots, lift_spots
from goesreg.resample.surface import Surface
from goesreg.threads import in_parallel

NO_POINTS = np.empty((2, 0), np.intp)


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
        out[...] = values
        return clamped


@dataclass(frozen=True)
class Moved:
    """An image after a pass. Points are (row, column) pairs in an array of shape (2, n)."""

    values: Array
    missing: Mask | None
    clamped: Array
    hot: Array
    peaks: Array

    def transposed(self) -> "Moved":
        missing = None if self.missing is None else self.missing.T
        return Moved(self.values.T, missing, self.clamped[::-1], self.hot[::-1], self.peaks[::-1])


def move_rows(
    lines: Array, missing: Mask | None, shift: Surface, rule: SpotRule | None, storage: Storage
) -> Moved:
    """Shift every row. What is left under the missing pixels means nothing."""
    out = np.empty_like(lines, dtype=storage.dtype)
    out_missing = None if missing is None else np.empty_like(missing)

    def work(rows: slice) -> tuple[Array, Spots | None]:
        amount, spots = shift.on_rows(rows), None
        gaps = missing[rows] if missing is not None and missing[rows].any() else None
        if is_whole(shift):
            steps = nearest_whole(amount)
            values = move_whole(
                lines[rows] if gaps is None else np.where(gaps, 0, lines[rows]), steps
            )
            values = values.copy()
            gaps = None if gaps is None else move_whole(gaps, steps)
        else:
            padded = PaddedLines(lines[rows], amount, gaps)
            spots = lift_spots(padded, rows.start, rule) if rule else None
            values, gaps = padded.moved(), padded.missing
        if out_missing is not None:
            out_missing[rows] = False if gaps is None else gaps
        return storage.put(values, gaps, out[rows]) + np.array([[rows.start], [0]]), spots

    results = in_parallel(work, line_blocks(lines.shape))
    clamped = np.concatenate([points for points, _ in results], axis=1)
    moved = Moved(out, out_missing, clamped, NO_POINTS, NO_POINTS)
    found = [spots for _, spots in results if spots is not None]
    return _with_spots(moved, Spots.joined(found), rule, storage) if rule and found else moved


def _with_spots(moved: Moved, spots: Spots, rule: SpotRule, storage: Storage) -> Moved:
    """Write the spots into the image, in place of their smoothed stand-ins."""
    width = moved.values.shape[1]
    values = move_spots(spots, rule, rule.high if rule.bounded else np.inf)
    if storage.rounded:
        values = round_keeping_sums(values, spots.opens)
    if storage.limits is not None:
        values = np.clip(values, *storage.limits)
    inside = (spots.columns >= 0) & (spots.columns < width)
    points = np.array([spots.rows, spots.columns])
    hot = points[:, inside]
    moved.values[tuple(hot)] = values[inside]
    replaced = np.isin(moved.clamped[0] * width + moved.clamped[1], hot[0] * width + hot[1])
    peaks = points[:, spots.peaks[inside[spots.peaks]]]
    return Moved(moved.values, moved.missing, moved.clamped[:, ~replaced], hot, peaks)
