"""Gather what the scene page shows of one target. It is small, however large the scene is.

Images have NaN where pixels are missing. Places are rows and columns of the grid on which the
target and the reference were compared.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from goesreg.arrays import Array, Mask, value_range
from goesreg.channel import Channel
from goesreg.errors import FileError
from goesreg.estimate.coarse import SMALLEST_SIDE
from goesreg.estimate.measure import correlation_curve
from goesreg.estimate.tiles import Image, best_tiles, grid_of_tiles
from goesreg.pipeline.difference import BOX, FogAndFire, Window, detail_of, fog_and_fire
from goesreg.pipeline.grids import Relation
from goesreg.pipeline.reference import Reference
from goesreg.pipeline.registration import Pipeline, Registered
from goesreg.resample.correction import Correction

DETAIL, FIRE = (72, 108), (20, 30)  # crops; a sub-pixel shift shows only when each pixel does
OVERVIEW_PIXELS = 130_000
_HISTOGRAM_PIXELS = 1_000_000
_RIM = BOX // 2
Histogram = tuple[Array, Array]  # counts, and the edges of their bins


@dataclass(frozen=True, eq=False)
class Crop:
    """One window at full resolution."""

    window: Window
    rows: tuple[int, int]  # the first and the last, in the target's own pixels
    columns: tuple[int, int]
    reference: Array | None
    before: Array
    after: Array | None
    mismatches: tuple[Array, ...] = ()  # the fine-scale difference before, and after


@dataclass(frozen=True, eq=False)
class Overview:
    """Every so many pixels of the part of the image that has data."""

    window: Window  # with its step
    reference: Array | None
    target: Array


@dataclass(frozen=True, eq=False)
class Arrows:
    """Each measured tile's place, and its shift in the target's pixels."""

    rows: Array
    columns: Array
    dx: Array
    dy: Array
    used: Mask


@dataclass(frozen=True, eq=False)
class Checks:
    """The data of the diagnostic charts."""

    curve: tuple[Array, list[float]] | None = None  # the correlation at each dx
    max_shift: float = math.inf
    histograms: tuple[Histogram, ...] = ()  # of the counts before and after
    roundtrip: Histogram | None = None
    field: tuple[Array, Array] | None = None  # dx and dy on a coarse grid over the whole image


@dataclass(frozen=True, eq=False)
class Evidence:
    """The images and counts of one target."""

    unit: str  # of the target's images: "K" or "counts"
    reference_unit: str
    overview: Overview
    detail: Crop
    fire: Crop | None
    arrows: Arrows | None
    tests: FogAndFire | None  # its cells are the overview's pixels
    checks: Checks


@dataclass(frozen=True)
class Band:
    """A channel's name on the page."""

    label: str  # such as "band 2" or "IR_039"
    wavelength_um: float | None = None

    def __str__(self) -> str:
        return self.label + (f" ({self.wavelength_um:.1f}\u00a0µm)" if self.wavelength_um else "")


@dataclass(frozen=True)
class _Images:
    """A target and its reference on the ground that they share, in kelvin where they have it."""

    relation: Relation
    reference: Image | None
    before: Image
    after: Image | None


def evidence_of(pipeline: Pipeline, done: Registered) -> Evidence:
    """Return the pictures and counts for a target that was corrected or refused."""
    reference = pipeline.reference.channel if pipeline.reference else None
    target, moved = done.before, None
    if (correction := done.correction) is not None:
        moved = replace(target, counts=correction.counts, valid=correction.valid)
    try:
        images = _images(reference, target, moved, pipeline.options.force)
    except FileError:  # a model serves a target on any grid
        reference, images = None, _images(None, target, moved)
    overview = _overview(images)
    tests = None
    if reference and moved:
        tests = fog_and_fire(reference, target, moved, overview.window, overview.window[0].step)
    checks = _checks_of(target, correction) if correction else Checks()
    measured = reference is not None and min(pipeline.relation(target).shape) >= SMALLEST_SIDE
    return Evidence(
        unit=_unit(target),
        reference_unit=_unit(reference or target),
        overview=overview,
        detail=_crop(images, _most_detailed(images), DETAIL),
        fire=_fire(images, overview, tests),
        arrows=_arrows(pipeline, target, images.relation) if measured else None,
        tests=tests,
        checks=replace(
            checks,
            curve=_curve(pipeline, target, done) if measured else None,
            field=_field(done),
            max_shift=pipeline.options.measuring.max_shift,
        ),
    )


def _unit(channel: Channel) -> str:
    return "K" if channel.has_temperature else "counts"


def _images(
    reference: Channel | None, target: Channel, moved: Channel | None, any_scan: bool = False
) -> _Images:
    # Not the pipeline's own: --mask and --window limit what is measured, not what is corrected.
    whole = Reference(reference or target, any_scan=any_scan)
    relation = whole.relation_to(target)
    first, before = whole.images_with(target, relation, kelvin=True)
    after = whole.images_with(moved, relation, kelvin=True)[1] if moved else None
    return _Images(relation, first if reference else None, before, after)


def _overview(images: _Images) -> Overview:
    """Subsample the image, and leave out margins that hold nothing, as of a disk's lone segment."""
    shape, valid = images.relation.shape, images.before.valid
    limits = [(0, shape[0]), (0, shape[1])]
    if valid is not None and valid.any():
        lines = (np.flatnonzero(valid.any(axis=across)) for across in (1, 0))
        limits = [(int(line[0]), int(line[-1]) + 1) for line in lines]
    step = math.ceil(math.sqrt(math.prod(b - a for a, b in limits) / OVERVIEW_PIXELS))
    window = slice(*limits[0], step), slice(*limits[1], step)
    return Overview(window, _part(images.reference, window), images.before.part(window))


def _part(image: Image | None, window: Window) -> Array | None:
    return None if image is None else image.part(window)


def _most_detailed(images: _Images) -> Array:
    grid = grid_of_tiles(images.relation.shape, DETAIL[0])
    centres = best_tiles(images.reference or images.before, images.before, grid, 1, 1).centres
    return np.asarray(centres[0])


def _fire(images: _Images, overview: Overview, tests: FogAndFire | None) -> Crop | None:
    if tests is None or tests.hottest is None:
        return None
    return _crop(images, np.add(tests.hottest, [part.start for part in overview.window]), FIRE)


def _crop(images: _Images, centre: Array, size: tuple[int, int]) -> Crop:
    shape = np.array(images.relation.shape)
    rim = _RIM if shape.min() > BOX else 0  # which the fine-scale difference needs round it
    sides = np.minimum(size, shape - 2 * rim)
    start = np.clip(centre - sides // 2, rim, shape - rim - sides).astype(int)
    window, wider = (_window(start - more, start + sides + more) for more in (0, rim))
    ends = images.relation.to_target(*np.column_stack([start, start + sides - 1]))
    rows, columns = ((math.floor(min(pair)), math.ceil(max(pair))) for pair in ends)
    reference, after = _part(images.reference, window), _part(images.after, window)
    mismatches = _mismatches(images, wider) if rim else ()
    return Crop(window, rows, columns, reference, images.before.part(window), after, mismatches)


def _window(start: Array, stop: Array) -> Window:
    return slice(int(start[0]), int(stop[0])), slice(int(start[1]), int(stop[1]))


def _mismatches(images: _Images, window: Window) -> tuple[Array, ...]:
    """Return the differences whose RMS the result gives: the reference is scaled to the target."""
    if images.reference is None:
        return ()
    shape = [part.stop - part.start - 2 * _RIM for part in window]
    base, *details = (
        detail_of(Image(image.part(window))).reshape(shape)
        for image in (images.reference, images.before, images.after)
        if image is not None
    )
    powers = (np.nansum(base**2, where=np.isfinite(detail)) or 1 for detail in details)
    return tuple(d - base * np.nansum(d * base) / p for d, p in zip(details, powers, strict=True))


def _arrows(pipeline: Pipeline, target: Channel, relation: Relation) -> Arrows | None:
    tiles = pipeline.tiles(target)
    if not (found := np.isfinite(tiles.dx)).any():
        return None
    places = relation.to_common(tiles.rows[found], tiles.columns[found])
    # A target that is stored the other way round is drawn as the reference is.
    dx = np.nan_to_num(tiles.dx[found]) * np.sign(relation.columns.target.step)
    dy = np.nan_to_num(tiles.dy[found]) * np.sign(relation.rows.target.step)
    return Arrows(*places, dx, dy, tiles.used[found])


def _curve(
    pipeline: Pipeline, target: Channel, done: Registered
) -> tuple[Array, list[float]] | None:
    """Correlate around the answer; where there is none, over all that was allowed and beyond."""
    measuring, found, relation = pipeline.options.measuring, done.result, pipeline.relation(target)
    dx, dy = (
        ((shift or 0) - axis.residual) / axis.target.step
        for shift, axis in ((found.dx, relation.columns), (found.dy, relation.rows))
    )
    reach = min(2 * max(measuring.max_shift, 2), 20) if found.dx is None else 2
    shifts = dx + np.linspace(-reach, reach, 41)
    images = pipeline.on_common_grid(target, kelvin=measuring.method == "gii4c")
    curve = correlation_curve(*images, measuring.method, dy, shifts)
    return (relation.columns.shift_of(shifts), curve) if np.nan_to_num(curve).any() else None


def _field(done: Registered) -> tuple[Array, Array] | None:
    field = done.shift.field
    if field is None or field.dx is None or field.dy is None:
        return None
    nodes = field.dx.nodes()
    side = math.isqrt(np.size(nodes[0]))
    return field.dx.at(*nodes).reshape(side, side), field.dy.at(*nodes).reshape(side, side)


def _checks_of(target: Channel, correction: Correction) -> Checks:
    low, high = value_range(target.counts, ~target.valid)
    if target.counts.dtype.kind == "f":
        edges, step = np.linspace(low, max(high, low + 1e-6), 101), max((high - low) / 1023, 1e-9)
    else:  # whole counts, or the bins would beat against them
        width, step = (high - low) // 100 + 1, (high - low) // 1024 + 1
        edges = np.arange(low - 0.5, high + width, width)
    every = slice(None, None, math.ceil(target.counts.size / _HISTOGRAM_PIXELS))  # rows
    counts, valid = target.counts[every], target.valid[every]
    misses = correction.returned[every][valid].astype(float) - counts[valid]
    histograms: list[Histogram] = [
        np.histogram(counts[valid], edges),
        np.histogram(correction.counts[every][correction.valid[every]], edges),
    ]
    roundtrip = np.histogram(misses.clip(-10 * step, 10 * step), step * np.arange(-10.5, 11))
    return Checks(histograms=tuple(histograms), roundtrip=roundtrip)
