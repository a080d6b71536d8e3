"""One pass of a correction: shift along one axis, treat the hot spots, round and clamp."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from goesreg.arrays import NO_POINTS, Array, Mask, dilate, has_neighbour, points_inside, points_mask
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
from goesreg.resample.spot_detection import CORE, SpotRule
from goesreg.resample.spot_model import (
    Spots,
    extract_spots,
    move_spots,
    return_hidden_excess,
    round_keeping_sums,
)
from goesreg.resample.surface import Surface
from goesreg.threads import blocks, in_parallel

REMAINDER_STEPS = 255  # so that half a count fits in a signed byte
BLOCKS_MODELLED_TOGETHER = 10  # more has less overhead, but leaves fewer tasks for the threads


@dataclass(frozen=True)
class Step:
    """A shift along one axis. Each run of `scan` pixels on that axis is shifted on its own."""

    axis: int
    shift: Surface
    scan: int

    @property
    def scans(self) -> list[slice]:
        return blocks(self.shift.shape[self.axis], self.scan)

    @property
    def nyquist_loss(self) -> float:
        """The largest share of the Nyquist term's power that the shift loses."""
        shift = self.shift
        amounts = shift.coefficients if shift.is_constant else shift.at(*shift.nodes())
        return float(np.max(np.sin(np.pi * amounts) ** 2))

    def parts(self) -> list[tuple[slice, slice]]:
        """Cut the oriented image into blocks that can be shifted independently."""
        lines = line_blocks((self.along_rows.shape[0], self.scan))
        return [(rows, scan) for rows in lines for scan in self.scans]

    def amount(self, part: tuple[slice, slice]) -> Array:
        """Return the shift in a block; an axis along which it does not vary has length 1."""
        return self.along_rows.on_block(*part)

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
        return replace(self, shift=back if self.axis else back.transposed())


def steps_of(dx: Surface, dy: Surface, rows_per_scan: int | None = None) -> list[Step]:
    """Split a shift into its passes; there is always at least one."""
    height, width = dx.shape
    along = [] if dx.is_zero and not dy.is_zero else [Step(1, dx.ahead_of(dy), width)]
    return along if dy.is_zero else [*along, Step(0, dy, min(rows_per_scan or height, height))]


def move_nearest(image: Array, steps: list[Step]) -> Array:
    """Shift to the nearest pixel, as a pass moves its mask. The result may be `image` itself."""
    for step in steps:
        if not stays_in_place(step.shift):
            lines = step.orient(image)
            moved = np.empty_like(lines)
            for part in step.parts():
                moved[part] = move_whole(lines[part], nearest_whole(step.amount(part)))
            image = step.orient(moved)
    return image


def uncovered_edge(step: Step) -> Mask:
    """Mark the pixels whose nearest source lies beyond the image or their scan, read-only."""
    shape = step.along_rows.shape
    varies = step.along_rows.coefficients.shape[0] > 1
    edge = np.zeros((shape[0] if varies else 1, shape[1]), bool)
    for rows, scan in step.parts() if varies else [(slice(0, 1), scan) for scan in step.scans]:
        sources = np.arange(scan.start, scan.stop) + nearest_whole(step.amount((rows, scan)))
        edge[rows, scan] = (sources < scan.start) | (sources >= scan.stop)
    return step.orient(np.broadcast_to(edge, shape))


def trace_points(points: Array, steps: list[Step], sign: int) -> Array:
    """Follow points back (+1) or forward (-1) through shifts, to the nearest pixel."""
    places = points.copy()
    for step in steps if points.size else ():
        amount = step.shift.centre if step.shift.is_constant else step.shift.at(*points)
        places[step.axis] += sign * np.rint(amount).astype(np.intp)
    return places


@dataclass(frozen=True)
class Storage:
    """The type and range in which a pass stores its result."""

    dtype: np.dtype[Any]
    limits: tuple[float, float] | None = None
    rounded: bool = False

    def limits_for(self, values: Array) -> tuple[float, float]:
        """Return the limits, with no upper one that rounds up as a float and would wrap."""
        low, high = self.limits or (-np.inf, np.inf)
        if values.dtype.kind == "f" and float(high) > high:
            high = float(np.nextafter(float(high), 0))
        return low, high

    def put(self, values: Array, missing: Mask | None, out: Array) -> Array:
        """Store a block, using up `values`, and return the points that were clamped."""
        if self.rounded and values.dtype.kind == "f":
            np.rint(values, out=values)
        clamped = NO_POINTS
        if self.limits is not None:
            low, high = self.limits_for(values)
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

    @property
    def sees_fires(self) -> bool:
        return self.rule is not None and self.rule.fire_test is not None


def move_rows(
    lines: Array,
    missing: Mask | None,
    step: Step,
    treatment: Treatment,
    storage: Storage,
    out: Array,
    remainder: Array | None = None,
) -> PassResult:
    """Shift every row into `out`. The values under missing pixels are undefined.

    `remainder` receives what rounding removes, in `REMAINDER_STEPS` to a count.
    """
    mask_moves = missing is not None and not stays_in_place(step.shift)
    out_missing = np.empty_like(missing) if mask_moves else missing

    def work(part: tuple[slice, slice]) -> tuple[Array, Spots | None]:
        corner, spots = np.array([[part[0].start], [part[1].start]]), None
        gaps = missing[part] if missing is not None and missing[part].any() else None
        if is_whole(step.shift):
            steps = nearest_whole(step.amount(part))
            values = move_whole(np.where(False if gaps is None else gaps, 0, lines[part]), steps)
            gaps = None if gaps is None else move_whole(gaps, steps)
        else:
            peaks = points_inside(treatment.peaks - corner, lines[part].shape)
            cores = None
            if gaps is not None and peaks.size and treatment.sees_fires:
                cores = dilate(points_mask(peaks, gaps.shape), CORE, axis=1)
            padded = PaddedLines(lines[part], step.amount(part), gaps, cores)
            spots = extract_spots(padded, peaks, corner) if peaks.size else None
            values, gaps = padded.resample(treatment.aliasing), padded.missing
            if remainder is not None:
                copy_lines(
                    np.rint((values - np.rint(values)) * (REMAINDER_STEPS - 1)), remainder[part]
                )
        if mask_moves and out_missing is not None:
            out_missing[part] = False if gaps is None else gaps
        return storage.put(values, gaps, out[part]) + corner, spots

    results = in_parallel(work, step.parts())
    clamped = np.concatenate([points for points, _ in results], axis=1)
    found = [spots for _, spots in results if spots is not None and spots.peaks.size]
    if treatment.rule is None or not found:
        return PassResult(out, out_missing, clamped, NO_POINTS, NO_POINTS)
    # Modelling is many small steps, so it pays to do many blocks' spots at once.
    groups = [found[part] for part in blocks(len(found), BLOCKS_MODELLED_TOGETHER)]
    placed = in_parallel(partial(_restore_spots, out, treatment.rule, storage), groups)
    hot, peaks = (np.concatenate(points, axis=1) for points in zip(*placed, strict=True))
    clamped = clamped[:, ~has_neighbour(clamped, hot, 0)]
    return PassResult(out, out_missing, clamped, hot, peaks)


def _restore_spots(
    out: Array, rule: SpotRule, storage: Storage, parts: list[Spots]
) -> tuple[Array, Array]:
    """Write spots over their smoothed windows; return their pixels and their peaks."""
    spots = Spots.concatenate(parts)
    values = move_spots(spots, rule, rule.high if rule.bounded else np.inf)
    if rule.fire_test is not None:
        return_hidden_excess(spots, values)
    if storage.rounded:
        values = round_keeping_sums(values, spots.opens)
    values = np.clip(values, *storage.limits_for(values))
    inside, points = spots.inside, np.array([spots.rows, spots.columns])
    out[tuple(points[:, inside])] = values[inside]
    return points[:, inside], points[:, spots.peaks[inside[spots.peaks]]]
