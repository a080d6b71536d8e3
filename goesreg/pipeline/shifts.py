"""Find a channel's shift: by measuring it, or from a model."""

from dataclasses import dataclass, replace

from goesreg.channel import Channel
from goesreg.errors import GoesregError
from goesreg.estimate.field import FieldEstimate, measure_field
from goesreg.estimate.measure import WORST_SIGMA, measure
from goesreg.estimate.result import ShiftEstimate
from goesreg.model import Model
from goesreg.pipeline.grids import Relation, relate
from goesreg.pipeline.options import Measuring, Modelling
from goesreg.pipeline.prediction import predict_for
from goesreg.pipeline.reference import Reference
from goesreg.resample.surface import Surface
from goesreg.times import format_time

LEAST_DY, LEAST_DY_SIGMAS = 0.1, 3  # below either, --axis auto leaves dy alone
SAME_SCAN_SECONDS = 45


@dataclass(frozen=True)
class Shift:
    """A shift in the target's own pixels, and where it came from."""

    estimate: ShiftEstimate
    source: str
    field: FieldEstimate | None = None
    notes: tuple[str, ...] = ()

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
    least = max(LEAST_DY, LEAST_DY_SIGMAS * (estimate.dy_sigma or 0))
    return axis == "both" or (axis == "auto" and (with_field or abs(estimate.dy or 0) > least))


def find_shift(
    reference: Reference | None, target: Channel, measuring: Measuring, models: Modelling
) -> Shift:
    """Measure, or ask a model where the user says so."""
    if models.model is not None:
        return _predicted(models.model, target, models.reach)
    if reference is None:
        found = Shift(ShiftEstimate(measuring.method, reason="there is no reference"), "measured")
    else:
        found = measured(reference, target, measuring)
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


def measured(reference: Reference, target: Channel, options: Measuring) -> Shift:
    """Measure the shift in the target's pixels, and judge it."""
    relation = relate(reference.channel, target)
    images = reference.images_with(target, relation, kelvin=options.method == "gii4c")
    field = None
    if options.field:
        field = measure_field(*images, options.method, options.max_shift)
        field = _field_on_target(field, relation, target.grid.shape)
    estimate = field.summary if field else measure(*images, options.method, options.max_shift)
    if estimate.dy is not None and estimate.dy_sigma is not None:
        dy_sigma = estimate.dy_sigma * max(1 / relation.ratio, 1)
        estimate = replace(estimate, dy=relation.target_dy(estimate.dy), dy_sigma=dy_sigma)
    doubt = (
        _other_scene(reference.channel, target)
        or estimate.reason
        or _doubt_of_dy(estimate, options)
    )
    notes = () if relation.ratio == 1 else ("it and the reference differ twofold in line spacing",)
    return Shift(replace(estimate, reliable=not doubt, reason=doubt), "measured", field, notes)


def _field_on_target(
    field: FieldEstimate, relation: Relation, shape: tuple[int, ...]
) -> FieldEstimate:
    if field.dx is None or field.dy is None:
        return field
    dy = field.dy.coefficients * max(1 / relation.ratio, 1)
    dy[0, 0] = relation.target_dy(field.dy.centre)
    return replace(field, dx=Surface(field.dx.coefficients, shape), dy=Surface(dy, shape))


def _other_scene(reference: Channel, target: Channel) -> str | None:
    """Clouds move between scans, and that would pass for a shift."""
    if reference.satellite and target.satellite and reference.satellite != target.satellite:
        return f"it is from {target.satellite}, and the reference from {reference.satellite}"
    if reference.time is None or target.time is None:
        return None
    if abs(reference.time - target.time).total_seconds() <= SAME_SCAN_SECONDS:
        return None
    return f"it is of {format_time(target.time)}, the reference of {format_time(reference.time)}"


def _doubt_of_dy(estimate: ShiftEstimate, options: Measuring) -> str | None:
    unsure = estimate.dy_sigma is None or estimate.dy_sigma > WORST_SIGMA[options.method]
    if unsure and _dy_is_wanted(estimate, options.axis, options.field):
        return "dy is too uncertain to apply; use --axis x"
    return None
