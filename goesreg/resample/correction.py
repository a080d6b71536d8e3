"""A whole correction: shift with hot spots, round, clamp, and prove that it can be undone."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from goesreg.arrays import Array, Mask, as_image, missing_in, value_range, working_type
from goesreg.calibration import default_limits
from goesreg.defaults import MIN_ROUNDTRIP
from goesreg.resample import roundtrip
from goesreg.resample.aliasing import WELL_SAMPLED, Folding, measure_folding
from goesreg.resample.fftr import constant_shift, is_whole
from goesreg.resample.fires import IN_A_FIRE_BAND, IN_ANY_BAND, FireTest
from goesreg.resample.lines import line_blocks, move_whole, nearest_whole, padded_size
from goesreg.resample.passes import Moved, Storage, Treatment, move_rows
from goesreg.resample.points import NO_POINTS, distinct, inside, touching
from goesreg.resample.spot_search import NOTHING_FOUND, SKIRT, SpotRule, find_spots, sharpest_beside
from goesreg.resample.surface import Surface
from goesreg.threads import using_threads

HotSpots = Literal["on", "off", "saturated", "fires"]
FIRE_PROOFS = {"on": IN_ANY_BAND, "fires": IN_A_FIRE_BAND}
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
    if hot_spots not in get_args(HotSpots):
        raise ValueError(f"hot_spots must be one of {get_args(HotSpots)}, not {hot_spots!r}")
    missing = missing_in(image)
    if valid is not None and not valid.all():
        missing = ~valid if missing is None else missing | ~valid
    storage, span = _storage_and_span(image, missing, limits)
    tolerance = max((span[1] - span[0]) / 1023, 1.0 if storage.rounded else 1e-5 * abs(span[1]))
    rule = None
    if hot_spots != "off" and span[1] > span[0]:
        proofs = FIRE_PROOFS.get(hot_spots)
        fire_test = None if proofs is None else FireTest.of(image, missing, proofs)
        rule = SpotRule(*span, bounded=span == storage.limits, fire_test=fire_test)

    steps = _steps(dx, dy)
    # Whole counts may differ by one, which a ripple of nearly one and a half rounds to.
    slack = (tolerance + 0.5 * storage.rounded) / math.sqrt(len(steps))
    there, treatments, spots = _go(image, missing, steps, rule, slack, storage)
    back = _return(there, treatments, steps, storage)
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
    fires, others = _one_of_each(*spots)
    return Correction(
        counts=moved.values,
        _missing=moved.missing,
        applied_dx=dx.centre,
        applied_dy=dy.centre,
        hot_spots=fires.shape[1] + others.shape[1],
        fires=fires.shape[1],
        clamped=moved.clamped.shape[1],
        roundtrip_max=trip.largest,
        roundtrip_within=trip.within,
        roundtrip_checked=trip.checked,
        roundtrip_max_apart=trip.largest_apart,
        reversible=None if trip.within is None else trip.within >= min_roundtrip,
        hot_spot_pixels=distinct(np.concatenate([fires, others], axis=1), image.shape).T,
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


def _along(image: Array, missing: Mask | None, step: Step) -> tuple[Array, Mask | None, Surface]:
    """Turn an image, its mask and its shift so that the step's axis runs along the rows."""
    axis, shift = step
    if axis:
        return image, missing, shift
    return image.T, None if missing is None else missing.T, shift.transposed()


def _go(
    image: Array,
    missing: Mask | None,
    steps: list[Step],
    rule: SpotRule | None,
    slack: float,
    final: Storage,
) -> tuple[list[Moved], list[Treatment], tuple[Array, Array]]:
    """Make each pass in turn; also return where the fires and the saturated edges came to lie."""
    passes: list[Moved] = []
    treatments = []
    fires = saturated = NO_POINTS
    for step in steps:
        lines, gaps, shift = _along(image, missing, step)
        turn = slice(None, None, 1 if step[0] else -1)
        found, folding = NOTHING_FOUND, WELL_SAMPLED
        if rule is not None and not is_whole(shift):
            found = find_spots(lines, gaps, rule, fires[turn])
            folding = _folding(lines, gaps, found.peaks, shift, slack)
        treatments.append(Treatment(folding, rule, found.peaks))
        storage = final if step is steps[-1] else Storage(working_type(image))
        moved = move_rows(lines, gaps, shift, treatments[-1], storage)
        del lines
        _add(passes, moved if step[0] else moved.transposed())
        image, missing = passes[-1].values, passes[-1].missing
        fires, saturated = (
            inside(_traced(np.concatenate([old, new[turn]], axis=1), [step], -1), image.shape)
            for old, new in ((fires, found.fires), (saturated, found.saturated))
        )
    return passes, treatments, (fires, saturated)


def _folding(
    lines: Array, missing: Mask | None, spots: Array, shift: Surface, slack: float
) -> Folding:
    amounts = shift.coefficients if shift.is_constant else shift.at(*shift.nodes())
    # Plain FFTR drops this share of the Nyquist term, one of the transform's many.
    lost = float(np.max(np.sin(np.pi * amounts) ** 2)) / math.sqrt(padded_size(lines.shape[1]))
    return measure_folding(lines, missing, spots, lost / slack)


def _return(
    there: list[Moved], treatments: list[Treatment], steps: list[Step], final: Storage
) -> list[Moved]:
    """Undo each pass, treating the spots where it left them."""
    passes: list[Moved] = []
    image, missing = there[-1].values, there[-1].missing
    undone = _undone(steps)
    for step, forward, treatment in zip(undone, there[::-1], treatments[::-1], strict=True):
        lines, gaps, shift = _along(image, missing, step)
        peaks = sharpest_beside(lines, gaps, forward.peaks if step[0] else forward.peaks[::-1])
        storage = final if step is undone[-1] else Storage(working_type(image))
        moved = move_rows(lines, gaps, shift, replace(treatment, peaks=peaks), storage)
        _add(passes, moved if step[0] else moved.transposed())
        image, missing = passes[-1].values, passes[-1].missing
    return passes


def _add(passes: list[Moved], moved: Moved) -> None:
    if passes:
        passes[-1] = replace(passes[-1], values=moved.values)  # frees a whole image
    passes.append(moved)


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
    return inside(np.concatenate(parts, axis=1), there[-1].values.shape)


def _one_of_each(fires: Array, saturated: Array) -> tuple[Array, Array]:
    """Return one pixel for each fire and each other spot, though they peak on several lines."""
    spots = np.concatenate([fires, saturated], axis=1)
    saturated = saturated[:, ~touching(saturated, fires, SKIRT)]
    return (
        np.unique(fires[:, ~touching(fires, fires, SKIRT, earlier_only=True)], axis=1),
        np.unique(saturated[:, ~touching(saturated, spots, SKIRT, earlier_only=True)], axis=1),
    )


def follow(flags: Array, dx: Surface, dy: Surface) -> Array:
    """Move flags exactly as a correction moves its mask: each pixel takes its nearest one's."""
    for axis, shift in _steps(dx, dy):
        lines, along = (flags, shift) if axis else (flags.T, shift.transposed())
        moved = np.empty_like(lines)
        for rows in line_blocks(lines.shape):
            moved[rows] = move_whole(lines[rows], nearest_whole(along.on_rows(rows)))
        flags = moved if axis else moved.T
    return flags
