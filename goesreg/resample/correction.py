"""A whole correction: shift with hot spots, round, clamp, and prove that it can be undone."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from goesreg.arrays import Array, Mask, as_image, missing_in, value_range, working_type
from goesreg.calibration import default_limits
from goesreg.defaults import MIN_ROUNDTRIP
from goesreg.resample import roundtrip
from goesreg.resample.fftr import constant_shift
from goesreg.resample.lines import line_blocks, move_whole, nearest_whole
from goesreg.resample.passes import Moved, Storage, move_rows
from goesreg.resample.spots import SpotRule
from goesreg.resample.surface import Surface
from goesreg.threads import using_threads

HotSpots = Literal["on", "off", "saturated"]
Step = tuple[int, Surface]  # an axis, and the shift along it


@dataclass(frozen=True, eq=False)
class Correction:
    """A shifted image and the figures of its making, named as the JSON keys are."""

    counts: Array = field(repr=False)
    applied_dx: float
    applied_dy: float
    hot_spots: int
    clamped: int
    roundtrip_max: float | None
    roundtrip_within: float | None
    roundtrip_checked: int
    roundtrip_max_apart: float | None
    reversible: bool | None
    hot_spot_pixels: Array = field(repr=False)  # the (row, column) of each
    returned: Array = field(repr=False)  # the result shifted back, as the check saw it
    _missing: Mask | None = field(repr=False)

    @cached_property
    def valid(self) -> Mask:
        """Which pixels of `counts` are not missing."""
        if self._missing is None:
            return np.ones(self.counts.shape, bool)
        return ~self._missing.reshape(self.counts.shape)


def correct(
    counts: ArrayLike,
    dx: float,
    dy: float = 0.0,
    *,
    valid: ArrayLike | None = None,
    limits: tuple[float, float] | None = None,
    hot_spots: HotSpots = "on",
    min_roundtrip: float = MIN_ROUNDTRIP,
    threads: int | None = None,
) -> Correction:
    """Shift counts as `shift` does, but keep fires intact, and check the step by undoing it.

    Integers come back in their own type, rounded and clamped to `limits`: by default 0 to 1023
    if they fit, else the type's range. Floats are not rounded, and are clamped only to `limits`.
    Pixels that are NaN, masked or not `valid` stay missing. `hot_spots="saturated"` treats only
    saturated edges, which suits channels that see no fires.

    >>> line = np.full((1, 40), 200, dtype=np.uint16)
    >>> line[0, 20] = 600
    >>> result = correct(line, dx=0.5)
    >>> result.counts[0, 17:23].tolist(), result.hot_spots, result.reversible
    ([200, 200, 400, 400, 200, 200], 1, True)
    """
    image = as_image(np.asarray(counts), "counts", kinds="uif", line_ok=True)
    usable = ~np.ma.getmaskarray(counts) if isinstance(counts, np.ma.MaskedArray) else None
    if valid is not None:
        if np.shape(valid) != np.shape(counts):
            raise ValueError(f"valid has shape {np.shape(valid)}, but counts {np.shape(counts)}")
        usable = np.asarray(valid, bool) if usable is None else usable & np.asarray(valid, bool)
    with using_threads(threads):
        result = correct_by(
            image,
            None if usable is None else usable.reshape(image.shape),
            constant_shift(dx, "dx", image.shape, axis=1),
            constant_shift(dy, "dy", image.shape, axis=0),
            limits=limits,
            hot_spots=hot_spots,
            min_roundtrip=min_roundtrip,
        )
    if np.ndim(counts) == 1:
        return replace(result, counts=result.counts[0], returned=result.returned[0])
    return result


def correct_by(
    image: Array,
    valid: Mask | None,
    dx: Surface,
    dy: Surface,
    *,
    limits: tuple[float, float] | None,
    hot_spots: HotSpots,
    min_roundtrip: float,
) -> Correction:
    """Do the work of `correct` for shifts that may vary across the image."""
    if hot_spots not in ("on", "off", "saturated"):
        raise ValueError(f"hot_spots must be 'on', 'off' or 'saturated', not {hot_spots!r}")
    missing = missing_in(image)
    if valid is not None and not valid.all():
        missing = ~valid if missing is None else missing | ~valid
    storage, span = _storage_and_span(image, missing, limits)
    tolerance = max((span[1] - span[0]) / 1023, 1.0 if storage.rounded else 1e-5 * abs(span[1]))
    rule = None
    if hot_spots != "off" and span[1] > span[0]:
        rule = SpotRule(*span, fires=hot_spots == "on", bounded=span == storage.limits)

    steps = _steps(dx, dy)
    there = _run(image, missing, steps, rule, storage)
    back = _run(there[-1].values, there[-1].missing, _undone(steps), rule, storage)
    trip = roundtrip.compare(
        image,
        back[-1].values,
        missing,
        (dy.largest, dx.largest),
        _set_apart(there, back, steps),
        tolerance,
    )
    moved = there[-1]
    if missing is not None and moved.missing is not None:
        moved.values[moved.missing] = image[np.unravel_index(missing.argmax(), missing.shape)]
    peaks = _spot_places(there, steps)
    return Correction(
        counts=moved.values,
        _missing=moved.missing,
        applied_dx=dx.centre,
        applied_dy=dy.centre,
        hot_spots=peaks.shape[1],
        clamped=moved.clamped.shape[1],
        roundtrip_max=trip.largest,
        roundtrip_within=trip.within,
        roundtrip_checked=trip.checked,
        roundtrip_max_apart=trip.largest_apart,
        reversible=None if trip.within is None else trip.within >= min_roundtrip,
        hot_spot_pixels=peaks.T,
        returned=back[-1].values,
    )


def _storage_and_span(
    image: Array, missing: Mask | None, limits: tuple[float, float] | None
) -> tuple[Storage, tuple[float, float]]:
    """Decide how results are stored, and the range by which thresholds are scaled."""
    rounded = image.dtype.kind != "f"
    dtype = image.dtype if rounded else working_type(image)
    if limits is not None and not limits[0] < limits[1]:
        raise ValueError(f"limits must be a lower and a higher number, not {limits}")
    if limits is None:
        limits = default_limits(dtype, value_range(image, missing)) if rounded else None
    elif rounded:
        kind = np.iinfo(dtype)
        limits = (math.ceil(max(limits[0], kind.min)), math.floor(min(limits[1], kind.max)))
    storage = Storage(dtype, limits, rounded)
    # No infrared sensor has more than 14 bits: a wider range is only that of the type.
    if limits is not None and limits[1] - limits[0] < 2**15 - 2:
        return storage, limits
    return storage, value_range(image, missing)


def _steps(dx: Surface, dy: Surface) -> list[Step]:
    along: list[Step] = [] if dx.is_zero and not dy.is_zero else [(1, dx.ahead_of(dy))]
    return along if dy.is_zero else [*along, (0, dy)]


def _undone(steps: list[Step]) -> list[Step]:
    return [
        (axis, shift.undone() if axis else shift.transposed().undone().transposed())
        for axis, shift in reversed(steps)
    ]


def _run(
    image: Array, missing: Mask | None, steps: list[Step], rule: SpotRule | None, final: Storage
) -> list[Moved]:
    """Make each pass in turn, rounding and clamping only in the last."""
    passes: list[Moved] = []
    for number, (axis, shift) in enumerate(steps, start=1):
        storage = final if number == len(steps) else Storage(working_type(image))
        if axis:
            moved = move_rows(image, missing, shift, rule, storage)
        else:
            turned = None if missing is None else missing.T
            moved = move_rows(image.T, turned, shift.transposed(), rule, storage).transposed()
        if passes:
            passes[-1] = replace(passes[-1], values=moved.values)  # frees a whole image
        passes.append(moved)
        image, missing = moved.values, moved.missing
    return passes


def _traced(points: Array, steps: list[Step], sign: int) -> Array:
    """Follow points back (+1) or forward (-1) through shifts, to the nearest pixel."""
    places = points.copy()
    for axis, shift in steps:
        places[axis] += sign * np.rint(shift.at(*points)).astype(np.intp)
    return places


def _set_apart(there: list[Moved], back: list[Moved], steps: list[Step]) -> Array:
    """Return where, in the input, a pass met a hot spot or had to clamp."""
    count = len(steps)
    done = [*range(1, count + 1), *range(count - 1, -1, -1)]
    beside = np.array([[0, 0, 0, -1, 1], [0, -1, 1, 0, 0]])[:, : 3 if count == 1 else 5]
    if steps[0][0] == 0:
        beside = beside[::-1]
    parts = []
    for moved, applied in zip(there + back, done, strict=True):
        clamped = (moved.clamped[:, :, np.newaxis] + beside[:, np.newaxis]).reshape(2, -1)
        parts.append(_traced(np.concatenate([moved.hot, clamped], axis=1), steps[:applied], +1))
    return _inside(np.concatenate(parts, axis=1), there[-1].values.shape)


def _inside(points: Array, shape: tuple[int, ...]) -> Array:
    return points[:, ((points >= 0) & (points < np.array(shape)[:, np.newaxis])).all(axis=0)]


def _spot_places(there: list[Moved], steps: list[Step]) -> Array:
    """Return one output pixel for each spot, though a spot may peak on several lines."""
    first = next((n for n, moved in enumerate(there) if moved.peaks.size), 0)
    shape = there[-1].values.shape
    peaks = _inside(_traced(there[first].peaks, steps[first + 1 :], -1), shape)
    width = shape[1] + 4
    keys = peaks[0] * width + peaks[1]
    earlier = np.array([-row * width + column for row in range(4) for column in range(-3, 4)])
    touching = np.isin(keys[:, np.newaxis] + earlier[earlier < 0], keys, kind="sort")
    return peaks[:, ~touching.any(axis=1)]


def follow(flags: Array, dx: Surface, dy: Surface) -> Array:
    """Move flags exactly as a correction moves its mask: each pixel takes its nearest one's."""
    for axis, shift in _steps(dx, dy):
        lines, along = (flags, shift) if axis else (flags.T, shift.transposed())
        moved = np.empty_like(lines)
        for rows in line_blocks(lines.shape):
            moved[rows] = move_whole(lines[rows], nearest_whole(along.on_rows(rows)))
        flags = moved if axis else moved.T
    return flags
