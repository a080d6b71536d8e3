"""Find a channel's shift: by measuring it, or from a model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from goesreg.channel import Channel
from goesreg.errors import GoesregError
from goesreg.estimate.field import FieldEstimate, measure_field
from goesreg.estimate.measure import WORST_SIGMA, measure
from goesreg.estimate.result import ShiftEstimate
from goesreg.model import Model
from goesreg.pipeline.options import MeasureOptions, ModelOptions
from goesreg.pipeline.prediction import predict_for
from goesreg.pipeline.reference import Reference
from goesreg.pipeline.relation import Overlap, Relation
from goesreg.pipeline.scans import scan_mismatch
from goesreg.resample.surface import Surface

NEARLY_ALL = 0.9
LEAST_DY, LEAST_DY_SIGMAS = 0.1, 3  # below either, --axis auto leaves dy alone


@dataclass(frozen=True)
class Shift:
    """A shift in the target's own pixels, and where it came from."""

    estimate: ShiftEstimate
    source: str
    field: FieldEstimate | None = None
    notes: tuple[str, ...] = ()
    relation: Relation | None = None  # of the cells in which it was measured

    def to_apply(self, shape: tuple[int, ...], axis: str) -> tuple[Surface, Surface]:
        """Return the dx and dy that the user's choice of axes calls for."""
        dx, dy = (
            Surface.constant(value or 0.0, shape) for value in (self.estimate.dx, self.estimate.dy)
        )
        if self.field is not None and self.field.dx is not None and self.field.dy is not None:
            dx, dy = self.field.dx, self.field.dy
        wanted = _dy_is_wanted(self.estimate, axis, self.field is not None)
        return dx, dy if wanted else Surface.constant(0.0, shape)


def _dy_is_wanted(estimate: ShiftEstimate, axis: str, with_field: bool) -> bool:
    # A dy that only its noise carries over the limit would come and go from scene to scene.
    sigma = estimate.dy_sigma or 0
    least = max(LEAST_DY + sigma, LEAST_DY_SIGMAS * sigma)
    return axis == "both" or (axis == "auto" and (with_field or abs(estimate.dy or 0) > least))


def find_shift(
    reference: Reference | None, target: Channel, measuring: MeasureOptions, models: ModelOptions
) -> Shift:
    """Measure, or ask a model where the user says so."""
    if models.model is not None:
        return _predicted(models.model, target, models.reach)
    if reference is None:
        found = Shift(ShiftEstimate(measuring.method, reason="there is no reference"), "measured")
    else:
        found = measure_shift(reference, target, measuring)
    if models.fallback_model is None:
        return found
    try:
        fallback = _predicted(models.fallback_model, target, models.reach)
    except GoesregError as error:
        if not found.estimate.reliable:
            raise
        return replace(found, notes=(*found.notes, f"the fallback model would not serve: {error}"))
    if found.estimate.reliable:
        return found
    note = f"the model is used, since {found.estimate.reason}"
    return replace(fallback, notes=(note, *fallback.notes))


def _predicted(model: Model, target: Channel, reach: float) -> Shift:
    estimate, notes = predict_for(model, target, reach)
    return Shift(estimate, "model", notes=notes)


def measure_shift(reference: Reference, target: Channel, options: MeasureOptions) -> Shift:
    """Measure the shift in the target's pixels, and judge it."""
    relation = reference.relation_to(target)
    images = reference.images_with(target, relation, kelvin=options.method == "gii4c")
    field = None
    if options.field:
        field = measure_field(*images, options.method, options.max_shift)
        field = _field_on_target(field, relation, target.grid.shape)
    estimate = field.summary if field else measure(*images, options.method, options.max_shift)
    estimate = relation.in_target_pixels(estimate)
    doubt = (
        scan_mismatch(reference.channel, target)
        or estimate.reason
        or _doubt_of_size(estimate, field, relation, options.max_shift)
        or _doubt_of_dy(estimate, options)
    )
    notes = _notes(reference.channel, target, relation, field is not None)
    return Shift(
        replace(estimate, reliable=not doubt, reason=doubt), "measured", field, notes, relation
    )


def _field_on_target(
    field: FieldEstimate, relation: Relation, shape: tuple[int, ...]
) -> FieldEstimate:
    if field.dx is None or field.dy is None or relation.is_same_grid:
        return field

    def converted(surface: Surface, axis: Overlap) -> Surface:
        return Surface(surface.coefficients, shape).refitted(
            lambda *places: axis.shift_of(surface.at(*relation.to_common(*places)))
        )

    return replace(
        field, dx=converted(field.dx, relation.columns), dy=converted(field.dy, relation.rows)
    )


def _notes(
    reference: Channel, target: Channel, relation: Relation, with_field: bool
) -> tuple[str, ...]:
    notes = []
    # A few rows settle it for nearly every pair.
    if all(
        np.array_equal(reference.counts[s], target.counts[s], equal_nan=True)
        for s in np.s_[:1, ::64, :]
    ):
        notes.append("it is measured against itself: the reference has the same pixels")
    down, across = abs(relation.rows.scale), abs(relation.columns.scale)
    if (down, across) != (1, 1):
        notes.append(
            f"its pixels are {down:.3g} x {across:.3g} of the reference's, so it is measured at "
            "the coarser size; the shift is in its own pixels"
        )
    spans = relation.rows.target, relation.columns.target
    share = math.prod(abs(span.step) * span.cells for span in spans) / target.counts.size
    if with_field and share < NEARLY_ALL:
        notes.append(f"the field is fitted to {share:.0%} of it, and extended over the rest")
    return tuple(notes)


def _doubt_of_size(
    estimate: ShiftEstimate, field: FieldEstimate | None, relation: Relation, limit: float
) -> str | None:
    """The estimator holds the limit in cells, and only where it measured."""
    sizes = [abs(estimate.dx or 0), abs(estimate.dy or 0)]
    sizes += [surface.largest for surface in (field.dx, field.dy) if surface] if field else []
    if relation.is_same_grid or max(sizes) <= limit + 0.02:
        return None
    return f"a shift of {max(sizes):.1f} px is beyond the limit of {limit:g}; --max-shift raises it"


def _doubt_of_dy(estimate: ShiftEstimate, options: MeasureOptions) -> str | None:
    unsure = estimate.dy_sigma is None or estimate.dy_sigma > WORST_SIGMA[options.method]
    if unsure and _dy_is_wanted(estimate, options.axis, options.field):
        return "dy is too uncertain to apply; use --axis x"
    return None
