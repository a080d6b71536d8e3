"""Find a channel's shift: by measuring it, or from a model."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from goesreg.channel import Channel
from goesreg.errors import DoubtfulError, GoesregError
from goesreg.estimate.field import FieldEstimate, measure_field
from goesreg.estimate.measure import WORST_SIGMA, measure
from goesreg.estimate.result import ShiftEstimate
from goesreg.model import Model
from goesreg.resample.surface import Surface
from goesreg.times import format_time
from goesreg.workflows import modelling
from goesreg.workflows.outcome import ESTIMATE_KEYS, Outcome, failure, notes_on, record_of
from goesreg.workflows.pairing import Relation, images_of, relate
from goesreg.workflows.scene import Scene
from goesreg.workflows.settings import Settings

LEAST_DY, LEAST_DY_SIGMAS = 0.1, 3  # below either, --axis auto leaves dy alone
SAME_SCAN_SECONDS = 45


@dataclass(frozen=True)
class Finding:
    """A shift in the target's own pixels, and where it came from."""

    estimate: ShiftEstimate
    source: str
    field: FieldEstimate | None = None
    notes: tuple[str, ...] = ()

    def facts(self, reference: Channel | None, target: Channel) -> dict[str, Any]:
        down, across = target.grid.pixel_urad or (None, None)
        dx, dy = self.estimate.dx, self.estimate.dy
        return asdict(self.estimate) | {
            "reference": reference and reference.path,
            "reference_band": reference and reference.band,
            "target": target.path,
            "satellite": target.satellite,
            "band": target.band,
            "time": format_time(target.time),
            "dx_urad": None if dx is None or across is None else dx * across,
            "dy_urad": None if dy is None or down is None else dy * down,
            "pixel_x_urad": across,
            "pixel_y_urad": down,
            "source": self.source,
        }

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


def find_shift(reference: Channel | None, target: Channel, settings: Settings) -> Finding:
    if settings.model is not None:
        return predicted(settings.model, target, settings)
    if reference is None:
        found = Finding(ShiftEstimate(settings.method, reason="there is no reference"), "measured")
    else:
        found = measured(reference, target, settings)
    if settings.fallback_model is None:
        return found
    try:
        fallback = predicted(settings.fallback_model, target, settings)
    except GoesregError as error:
        if found.estimate.reliable:
            return replace(
                found, notes=(*found.notes, f"the fallback model would not serve: {error}")
            )
        raise
    if found.estimate.reliable:
        return found
    note = f"the model is used, since {found.estimate.reason}"
    return replace(fallback, notes=(note, *fallback.notes))


def predicted(model: Model, target: Channel, settings: Settings) -> Finding:
    estimate, notes = modelling.predict_for(model, target, settings.reach)
    return Finding(estimate, "model", notes=notes)


def measured(reference: Channel, target: Channel, settings: Settings) -> Finding:
    relation = relate(reference, target)
    images = images_of(reference, target, relation, kelvin=settings.method == "gii4c")
    field = None
    if settings.field:
        field = measure_field(*images, settings.method, settings.max_shift)
        field = _field_on_target(field, relation, target.grid.shape)
    estimate = field.summary if field else measure(*images, settings.method, settings.max_shift)
    if estimate.dy is not None and estimate.dy_sigma is not None:
        dy_sigma = estimate.dy_sigma * max(1 / relation.ratio, 1)
        estimate = replace(estimate, dy=relation.target_dy(estimate.dy), dy_sigma=dy_sigma)
    doubt = _other_scene(reference, target) or estimate.reason or _doubt_of_dy(estimate, settings)
    notes = () if relation.ratio == 1 else ("it and the reference differ twofold in line spacing",)
    return Finding(replace(estimate, reliable=not doubt, reason=doubt), "measured", field, notes)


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


def _doubt_of_dy(estimate: ShiftEstimate, settings: Settings) -> str | None:
    unsure = estimate.dy_sigma is None or estimate.dy_sigma > WORST_SIGMA[settings.method]
    if unsure and _dy_is_wanted(estimate, settings.axis, settings.field):
        return "dy is too uncertain to apply; use --axis x"
    return None


def estimate_scene(scene: Scene, settings: Settings) -> Iterator[Outcome]:
    yield from scene.skips
    for path in scene.targets:
        try:
            channels = scene.read(path, settings)
            for channel in channels:
                if not scene.is_passed_through(channel, channels, settings):
                    found = find_shift(scene.reference, channel, settings)
                    doubt = found.estimate.reason
                    yield Outcome(
                        record_of(ESTIMATE_KEYS, found.facts(scene.reference, channel)),
                        notes_on(channel, *found.notes),
                        DoubtfulError(path, doubt) if doubt else None,
                    )
        except GoesregError as error:
            yield failure(
                ESTIMATE_KEYS, path, error, reference=scene.reference and scene.reference.path
            )
