"""A whole correction: shift with hot spots, round, clamp, and prove that it can be undone."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from goesreg.arrays import (
    Array,
    Mask,
    as_image,
    first_of_groups,
    has_neighbour,
    missing_in,
    unique_points,
    value_range,
    working_type,
)
from goesreg.calibration import default_limits
from goesreg.defaults import MIN_ROUNDTRIP
from goesreg.fill_values import undeclared_fills
from goesreg.resample import roundtrip
from goesreg.resample.fftr import (
    constant_shift,
    line_blocks,
    move_whole,
    nearest_whole,
    stays_in_place,
)
from goesreg.resample.passes import Storage, steps_of
from goesreg.resample.roundtrip import Passes
from goesreg.resample.spot_detection import IN_A_FIRE_BAND, IN_ANY_BAND, SKIRT, FireTest, SpotRule
from goesreg.resample.spot_model import RADIUS
from goesreg.resample.surface import Surface
from goesreg.threads import using_threads

HotSpots = Literal["on", "off", "saturated", "fires"]
FIRE_CRITERIA = {"on": IN_ANY_BAND, "fires": IN_A_FIRE_BAND}


@dataclass(frozen=True, eq=False)
class Correction:
    """A shifted image and the figures of its making, named as the JSON keys are."""

    counts: Array = field(repr=False)
    applied_dx: float
    applied_dy: float
    hot_spots: int  # fires and saturated edges that were kept from ringing
    clamped: int
    roundtrip_max: float | None
    roundtrip_within: float | None
    roundtrip_checked: int
    roundtrip_max_apart: float | None
    reversible: bool | None
    hot_spot_pixels: Array = field(repr=False)  # the (row, column) of each
    returned: Array = field(repr=False)  # the result shifted back, as the check saw it
    _missing: Mask | None = field(repr=False)
    fires: int = 0  # those of `hot_spots` that are fires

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
    """Give `out[r, c] = counts(r + dy, c + dx)`, in pixels; keep fires, and check the round trip.

    This is `goesreg.correct` for an array, except that `hot_spots` is as for `correct_by`.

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
            _without_fills(image, None if usable is None else usable.reshape(image.shape)),
            constant_shift(dx, "dx", image.shape, axis=1),
            constant_shift(dy, "dy", image.shape, axis=0),
            limits=limits,
            hot_spots=hot_spots,
            min_roundtrip=min_roundtrip,
        )
    if np.ndim(counts) == 1:
        return replace(result, counts=result.counts[0], returned=result.returned[0])
    return result


def _without_fills(image: Array, valid: Mask | None) -> Mask | None:
    if image.dtype.kind == "u":
        return valid
    valid = np.isfinite(image) if valid is None else valid & np.isfinite(image)
    for fills in undeclared_fills(image, valid)[0]:
        valid &= ~fills
    return valid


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
    """Give `out[r, c] = image(r + dy, c + dx)` for shifts, in pixels, that may vary with place.

    `image` is linear in the light received, and `limits` is the sensor's range in its units.

    | `hot_spots`   | Treats                                                             |
    | `"fires"`     | Saturated edges and likely fires: for a band known to be at 3.9 µm |
    | `"on"`        | Saturated edges, and what is a fire in any band                    |
    | `"saturated"` | Saturated edges alone: for a band known to see no fires            |
    | `"off"`       | Nothing, and aliased lines get no phase of their own: plain FFTR   |
    """
    if hot_spots not in get_args(HotSpots):
        raise ValueError(f"hot_spots must be one of {get_args(HotSpots)}, not {hot_spots!r}")
    missing = missing_in(image)
    if valid is not None and not valid.all():
        missing = ~valid if missing is None else missing | ~valid
    storage, span = _storage_and_span(image, missing, limits)
    tolerance = max((span[1] - span[0]) / 1023, 1.0 if storage.rounded else 1e-5 * abs(span[1]))
    rule = None
    if hot_spots != "off" and span[1] > span[0]:
        criteria = FIRE_CRITERIA.get(hot_spots)
        fire_test = None if criteria is None else FireTest.of(image, missing, criteria)
        rule = SpotRule(*span, bounded=span == storage.limits, fire_test=fire_test)

    # Rounding forgives whole counts half a count more, and its own error takes half of that.
    slack = tolerance + 0.25 * storage.rounded
    trip = Passes(image, missing, steps_of(dx, dy), rule, storage, slack)
    moved, returned = trip.forward[-1], trip.backward[-1].values
    check = roundtrip.compare(
        image, returned, missing, (dy.largest, dx.largest), trip.excluded_points(), tolerance
    )
    if missing is not None and moved.missing is not None:
        fill = image[np.unravel_index(missing.argmax(), missing.shape)]
        np.copyto(moved.values, fill, where=moved.missing)
    fires, others = _one_of_each(trip.fires, trip.saturated, image.shape)
    return Correction(
        counts=moved.values,
        _missing=moved.missing,
        applied_dx=dx.centre,
        applied_dy=dy.centre,
        hot_spots=fires.shape[1] + others.shape[1],
        fires=fires.shape[1],
        clamped=moved.clamped.shape[1],
        roundtrip_max=check.largest,
        roundtrip_within=check.within,
        roundtrip_checked=check.checked,
        roundtrip_max_apart=check.largest_apart,
        reversible=None if check.within is None else check.within >= min_roundtrip,
        hot_spot_pixels=unique_points(np.concatenate([fires, others], axis=1), image.shape).T,
        returned=returned,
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


def _one_of_each(fires: Array, saturated: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return one pixel for each fire and each other spot, though they peak on several lines."""
    # The far sides of a fire that saturates are not fires of their own.
    wide = has_neighbour(fires, saturated, 0)
    others = saturated[:, ~has_neighbour(saturated, fires, 2 * RADIUS)]
    fires = np.hstack(
        [
            first_of_groups(fires[:, ~has_neighbour(fires, fires[:, wide], 2 * RADIUS)], SKIRT),
            first_of_groups(fires[:, wide], 2 * RADIUS),
        ]
    )
    opening = ~has_neighbour(others, saturated, SKIRT, earlier_only=True)
    return unique_points(fires, shape), unique_points(others[:, opening], shape)


def shift_flags(flags: Array, dx: Surface, dy: Surface) -> Array:
    """Give `out[r, c] = flags(r + dy, c + dx)` to the nearest pixel, as a correction's mask."""
    steps = [step for step in steps_of(dx, dy) if not stays_in_place(step.shift)]
    for step in steps:
        lines = step.orient(flags)
        moved = np.empty_like(lines)
        for rows in line_blocks(lines.shape):
            moved[rows] = move_whole(lines[rows], nearest_whole(step.along_rows.on_rows(rows)))
        flags = step.orient(moved)
    return flags if steps else flags.copy()
