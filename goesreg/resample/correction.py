"""A whole correction: shift with hot spots, round, clamp, and check the round trip."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from goesreg.arrays import (
    NO_POINTS,
    Array,
    Mask,
    as_image,
    dilate,
    first_of_groups,
    has_neighbour,
    missing_in,
    points_mask,
    unique_points,
    value_range,
    working_type,
)
from goesreg.calibration import default_limits
from goesreg.defaults import MIN_ROUNDTRIP
from goesreg.fill_values import undeclared_fills
from goesreg.resample import roundtrip
from goesreg.resample.fftr import constant_shift
from goesreg.resample.guided import Plain, apply_guide
from goesreg.resample.passes import Step, Storage, move_nearest, steps_of, uncovered_edge
from goesreg.resample.roundtrip import Passes
from goesreg.resample.spot_detection import (
    IN_A_FIRE_BAND,
    IN_ANY_BAND,
    SKIRT,
    FireTest,
    SpotRule,
    find_spots,
)
from goesreg.resample.spot_model import RADIUS
from goesreg.resample.surface import Surface
from goesreg.threads import using_threads

HotSpots = Literal["on", "off", "saturated", "fires"]
FIRE_CRITERIA = {"on": IN_ANY_BAND, "fires": IN_A_FIRE_BAND}
Edges = Literal["auto", "mirror", "missing"]
WIDE_EDGE = 2.0  # pixels of shift from which "auto" marks the edge as missing


@dataclass(frozen=True, eq=False)
class Correction:
    """A corrected image and its diagnostics, which are named as the JSON keys are.

    Attributes
    ----------
    counts : numpy.ndarray
        The corrected image. Each missing pixel holds the marker that it had in the input.
    valid : numpy.ndarray of bool
        Which pixels of `counts` are not missing.
    applied_dx, applied_dy : float
        The shift at the image's centre, in pixels.
    resampling : {"fftr", "guided"}
        How `counts` was made. The round trip is that of the FFTR result in both cases.
    guiding_matters : bool
        Whether the image is so aliased, at this shift, that a guide would clearly help.
    hot_spots : int
        The number of fires and saturated edges that were moved separately, without ringing.
    fires : int
        How many of those are fires.
    hot_spot_pixels : numpy.ndarray
        The (row, column) of each hot spot.
    clamped : int
        The number of pixels that were clamped to the limits.
    edge_pixels : int
        The number of border pixels that were mirrored or marked missing.
    uncovered : numpy.ndarray of bool or None
        The border pixels that were marked missing, if any were.
    returned : numpy.ndarray
        The FFTR result, shifted back.
    roundtrip_tolerance : float
        The largest difference between `returned` and the input that passes, in the data's units.
    roundtrip_within : float or None
        The share of checked pixels within that tolerance. None if no pixel could be checked.
    roundtrip_max : float or None
        The largest difference among the checked pixels.
    roundtrip_checked, roundtrip_excluded : int
        The numbers of valid pixels that were and were not checked. Hot spots, clamped pixels and
        those near an edge or a gap are not.
    roundtrip_max_apart : float or None
        The largest difference among the hot spots and clamped pixels.
    reversible : bool or None
        Whether `roundtrip_within` reached `min_roundtrip`.

    Examples
    --------
    >>> result = correct(np.tile(np.arange(100, 140), (3, 1)), dx=3, edges="missing")
    >>> result.edge_pixels, int(result.valid.sum()), result.roundtrip_within
    (9, 111, 1.0)
    """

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
    hot_spot_pixels: Array = field(repr=False)
    returned: Array = field(repr=False)
    _missing: Mask | None = field(repr=False)
    fires: int = 0
    resampling: Literal["fftr", "guided"] = "fftr"
    guiding_matters: bool = False
    edge_pixels: int = 0
    uncovered: Mask | None = field(default=None, repr=False)
    roundtrip_tolerance: float = 0.0
    roundtrip_excluded: int = 0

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
    guide: ArrayLike | None = None,
    edges: Edges = "mirror",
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
            raise ValueError(
                f"valid has shape {np.shape(valid)}, but counts has shape {np.shape(counts)}"
            )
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
            guide=None if guide is None else _as_guide(guide),
            edges=edges,
        )
    if np.ndim(counts) == 1:
        return replace(result, counts=result.counts[0], returned=result.returned[0])
    return result


def _as_guide(guide: ArrayLike) -> Array:
    image = as_image(guide, "guide", kinds="uif", line_ok=True)
    valid = _without_fills(image, None)
    return image if valid is None or valid.all() else np.where(valid, image, np.float32("nan"))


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
    guide: Array | None = None,
    edges: Edges = "mirror",
    fill_value: float | None = None,
    rows_per_scan: int | None = None,
) -> Correction:
    """Give `out[r, c] = image(r + dy, c + dx)` for shifts, in pixels, that may vary with place.

    `image` is linear in the light received, and `limits` is the sensor's range in its units.
    `guide` is the reference on the same grid, also linear, with NaN where it is missing.
    An edge that is marked missing holds `fill_value`: by default NaN, or for integers the marker
    of the first missing pixel, or else 0. No pixel is resampled across the boundary of a scan.

    | `hot_spots`   | Treats                                                             |
    | `"fires"`     | Saturated edges and likely fires: for a band known to be at 3.9 µm |
    | `"on"`        | Saturated edges, and what is a fire in any band                    |
    | `"saturated"` | Saturated edges alone: for a band known to see no fires            |
    | `"off"`       | Nothing, and aliased lines get no phase of their own: plain FFTR   |
    """
    if hot_spots not in get_args(HotSpots):
        raise ValueError(f"hot_spots must be one of {get_args(HotSpots)}, not {hot_spots!r}")
    if edges not in get_args(Edges):
        raise ValueError(f"edges must be one of {get_args(Edges)}, not {edges!r}")
    if guide is not None and guide.shape != image.shape:
        raise ValueError(f"guide has shape {guide.shape}, but the image has shape {image.shape}")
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

    # Rounding hides half a count of error, and its own error uses up half of that.
    slack = tolerance + 0.25 * storage.rounded
    steps = steps_of(dx, dy, rows_per_scan)
    remainder = np.zeros(image.shape, np.int8) if guide is not None and storage.rounded else None
    passes = Passes(image, missing, steps, rule, storage, slack, remainder)
    check = roundtrip.compare(image, missing, passes, tolerance)
    # A limit that was raised above the default asks for the strict tolerance.
    if rule and check.within is not None and check.within < min_roundtrip <= MIN_ROUNDTRIP:
        noise = roundtrip.noise_tolerance(image, missing, span[1] - span[0])
        check = roundtrip.compare(image, missing, passes, max(noise, tolerance))

    moved = passes.forward[-1]
    counts, out_missing, clamped = moved.values, moved.missing, moved.clamped
    if guide is not None:
        spots = np.hstack([passes.fires, passes.saturated, _fires_in(guide)])
        fixed = around_spots(spots, steps, image.shape)
        plain = Plain(
            counts,
            remainder,
            fixed if out_missing is None else np.logical_or(fixed, out_missing, out=fixed),
        )
        counts, more = apply_guide(plain, guide, steps, storage, span)
        clamped = unique_points(np.hstack([clamped, more]), image.shape)
    if out_missing is not None:
        np.copyto(counts, move_nearest(image, steps), where=out_missing)
    edge_pixels, uncovered = _edges(steps, edges)
    if uncovered is not None:
        counts[uncovered] = _marker(image, missing) if fill_value is None else fill_value
        out_missing = uncovered if out_missing is None else out_missing | uncovered
    fires, others = _one_of_each(passes.fires, passes.saturated, image.shape)
    present = image.size - (0 if missing is None else int(np.count_nonzero(missing)))
    return Correction(
        counts=counts,
        _missing=out_missing,
        applied_dx=dx.centre,
        applied_dy=dy.centre,
        hot_spots=fires.shape[1] + others.shape[1],
        fires=fires.shape[1],
        clamped=clamped.shape[1],
        roundtrip_max=check.largest,
        roundtrip_within=check.within,
        roundtrip_checked=check.checked,
        roundtrip_max_apart=check.largest_apart,
        reversible=None if check.within is None else check.within >= min_roundtrip,
        hot_spot_pixels=unique_points(np.concatenate([fires, others], axis=1), image.shape).T,
        returned=passes.backward[-1].values,
        resampling="fftr" if guide is None else "guided",
        guiding_matters=passes.guiding_matters,
        edge_pixels=edge_pixels,
        uncovered=uncovered,
        roundtrip_tolerance=check.tolerance,
        roundtrip_excluded=present - check.checked,
    )


def _fires_in(guide: Array) -> Array:
    """Find the guide's own fires, a part of which guiding would copy into the target."""
    missing = missing_in(guide)
    low, high = value_range(guide, missing)
    if not low < high:
        return NO_POINTS
    rule = SpotRule(low, high, False, FireTest.of(guide, missing, IN_A_FIRE_BAND))
    return find_spots(guide, missing, rule, NO_POINTS, guide.shape[1]).fires


def around_spots(peaks: Array, steps: list[Step], shape: tuple[int, ...]) -> Mask:
    """Mark the windows in which hot spots were moved."""
    mask = points_mask(peaks, shape)
    moved = [step.axis for step in steps]
    for axis in (0, 1) if peaks.size else ():
        mask = dilate(mask, RADIUS + 1 if axis in moved else SKIRT, axis)
    return mask


def uncovers_wide_edge(dx: Surface, dy: Surface) -> bool:
    """Tell whether `edges="auto"` marks any pixel as missing."""
    return max(dx.largest, dy.largest) >= WIDE_EDGE


def _edges(steps: list[Step], edges: Edges) -> tuple[int, Mask | None]:
    """Count the pixels that a shift uncovers, and return those that are to be missing."""
    every = marked = None
    for step in steps:
        if step.shift.largest > 0.5:
            edge = uncovered_edge(step)
            every = edge if every is None else every | edge
            if edges == "missing" or (edges == "auto" and step.shift.largest >= WIDE_EDGE):
                marked = edge.copy() if marked is None else marked | edge
    return 0 if every is None else int(np.count_nonzero(every)), marked


def _marker(image: Array, missing: Mask | None) -> float:
    if image.dtype.kind == "f":
        return math.nan
    return 0 if missing is None else image.flat[missing.argmax()]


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


def shift_flags(flags: Array, dx: Surface, dy: Surface, rows_per_scan: int | None = None) -> Array:
    """Give `out[r, c] = flags(r + dy, c + dx)` to the nearest pixel, as a correction's mask."""
    moved = move_nearest(flags, steps_of(dx, dy, rows_per_scan))
    return flags.copy() if moved is flags else moved
