"""Find a channel's shift: by measuring it, or from a model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from goesreg.channel import NO_FLAG, Channel
from goesreg.errors import GoesregError, ReasonCode
from goesreg.estimate.field import FieldEstimate, measure_field
from goesreg.estimate.measure import WORST_SIGMA, measure
from goesreg.estimate.overlays import name_overlay_as_cause
from goesreg.estimate.result import ShiftEstimate
from goesreg.instruments import instrument_of, is_solar
from goesreg.model import Model
from goesreg.pipeline.grids import Overlap, Relation
from goesreg.pipeline.options import MeasureOptions, ModelOptions
from goesreg.pipeline.pictures import describe_displaced_rows, describe_other_offsets
from goesreg.pipeline.prediction import predict_for
from goesreg.pipeline.reference import Reference
from goesreg.pipeline.scans import scan_mismatch
from goesreg.resample.surface import Surface

NEARLY_ALL = 0.9  # a field that is fitted to less of the image gets a note
USABLE_FLAG = 1  # the highest DQF of a good or a conditionally usable pixel
MANY_FLAGGED = 0.25  # share of pixels; fires and a few bad lines stay far below it
LEAST_DY, LEAST_DY_SIGMAS = 0.1, 3  # below either, --axis auto leaves dy alone
# Pixels. A larger sigma comes from tiles that disagree. A lower limit would spend more time on
# fields that turn out constant; a higher one would leave fringes at the ends of the swath.
SCATTERED_DY = 0.025
_NOT_CONSTANT = ReasonCode.SHIFT_VARIES, ReasonCode.DISPLACED_LINES
_SUBSAMPLED_COLOUR = (
    "JPEG chroma subsampling has given all colours the same fine detail, which hides their shift; "
    "use the separate channels, or a PNG"
)


@dataclass(frozen=True)
class Shift:
    """A shift in the target's own pixels, and where it came from."""

    estimate: ShiftEstimate
    source: str
    field: FieldEstimate | None = None
    notes: tuple[str, ...] = ()
    relation: Relation | None = None  # of the cells in which it was measured

    def to_apply(self, shape: tuple[int, ...], axis: str) -> tuple[Surface, Surface]:
        """Return the dx and dy to apply; dy is 0 where `axis` leaves it out."""
        dx, dy = (
            Surface.constant(value or 0.0, shape) for value in (self.estimate.dx, self.estimate.dy)
        )
        if self.field is not None and self.field.dx is not None and self.field.dy is not None:
            dx, dy = self.field.dx, self.field.dy
        wanted = _dy_is_wanted(self.estimate, axis, self.field is not None)
        return dx, dy if wanted else Surface.constant(0.0, shape)


def _dy_is_wanted(estimate: ShiftEstimate, axis: str, with_field: bool) -> bool:
    # The margin keeps noise from switching dy on and off between scenes.
    sigma = estimate.dy_sigma or 0
    least = max(LEAST_DY + sigma, LEAST_DY_SIGMAS * sigma)
    return axis == "both" or (axis == "auto" and (with_field or abs(estimate.dy or 0) > least))


def find_shift(
    reference: Reference | None, target: Channel, measuring: MeasureOptions, models: ModelOptions
) -> Shift:
    """Measure the shift of a prepared target, or predict it from a model."""
    if models.model is not None:
        shift = _predict(models.model, target, models.reach)
    elif reference is None:
        estimate = ShiftEstimate(measuring.method)
        estimate = _refuse(estimate, ReasonCode.NO_REFERENCE, "there is no reference")
        shift = Shift(estimate, "measured")
    else:
        shift = _with_displaced_rows(_measure(reference, target, measuring), reference, target)
    if models.fallback_model is not None:
        shift = _with_fallback(shift, models.fallback_model, target, models.reach)
    return replace(shift, notes=(*shift.notes, *_input_notes(reference, target)))


def _with_fallback(found: Shift, model: Model, target: Channel, reach: float) -> Shift:
    try:
        fallback = _predict(model, target, reach)
    except GoesregError as error:
        if not found.estimate.reliable:
            raise
        return replace(found, notes=(*found.notes, f"the fallback model cannot be used: {error}"))
    if found.estimate.reliable:
        return found
    note = f"the model is used, because {found.estimate.reason}"
    return replace(fallback, notes=(note, *fallback.notes))


def _predict(model: Model, target: Channel, reach: float) -> Shift:
    estimate, notes = predict_for(model, target, reach)
    return Shift(estimate, "model", notes=notes)


def _refuse(estimate: ShiftEstimate, code: ReasonCode, reason: str) -> ShiftEstimate:
    return replace(estimate, reliable=False, reason=reason, reason_code=code)


def _measure(reference: Reference, target: Channel, options: MeasureOptions) -> Shift:
    """Measure as asked. Where the shift is known to vary, try a field if a constant fits badly."""
    shift = _measure_as(reference, target, options)
    if options.field or not instrument_of(target.satellite).shift_varies:
        return shift
    code = shift.estimate.reason_code
    scattered = code is None and (shift.estimate.dy_sigma or 0) > SCATTERED_DY
    if scattered or code in (*_NOT_CONSTANT, ReasonCode.UNCERTAIN):
        with_field = _measure_as(reference, target, replace(options, field=True))
        if with_field.estimate.reliable or code is ReasonCode.SHIFT_VARIES:
            return with_field
    return shift


def _measure_as(reference: Reference, target: Channel, options: MeasureOptions) -> Shift:
    relation = reference.relation_to(target)
    images = reference.images_with(target, relation, kelvin=options.method == "gii4c")
    field = None
    if options.field:
        field = measure_field(*images, options.method, options.max_shift)
        field = _field_on_target(field, relation, target.grid.shape)
    estimate = field.summary if field else measure(*images, options.method, options.max_shift)
    estimate = relation.in_target_pixels(estimate)
    if apart := scan_mismatch(reference.channel, target):
        apart += f", and {estimate.reason}" if estimate.dx is None else ""
        estimate = _refuse(estimate, ReasonCode.DIFFERENT_SCANS, apart)
    elif target.has_subsampled_colour and target.path == reference.channel.path:
        estimate = _refuse(estimate, ReasonCode.SHARED_ARTIFACTS, _SUBSAMPLED_COLOUR)
    elif estimate.reason:
        estimate = _explain_refusal(estimate, reference.channel, target)
    elif reason := _beyond_limit(estimate, field, relation, options.max_shift):
        estimate = _refuse(estimate, ReasonCode.SHIFT_TOO_LARGE, reason)
    elif reason := _uncertain_dy(estimate, options):
        estimate = _refuse(estimate, ReasonCode.UNCERTAIN, reason)
    notes = _notes(reference.channel, target, relation, field is not None)
    return Shift(estimate, "measured", field, notes, relation)


def _explain_refusal(estimate: ShiftEstimate, reference: Channel, target: Channel) -> ShiftEstimate:
    """Name a cause that the estimator cannot know."""
    if target.overlay is not None:
        return name_overlay_as_cause(estimate)
    is_reflective = is_solar(reference.wavelength_um) or is_solar(target.wavelength_um)
    if estimate.reason_code is ReasonCode.NO_MATCH and is_reflective:
        return replace(estimate, reason=f"{estimate.reason}; a reflective band is dark at night")
    return estimate


def _with_displaced_rows(shift: Shift, reference: Reference, target: Channel) -> Shift:
    """Name displaced rows in the refusal that they may have caused, or else in a note."""
    blocks = (
        describe_displaced_rows(target, "its"),
        reference.displaced_rows,
        describe_other_offsets(reference.channel, target),
    )
    if not (rows := "; ".join(filter(None, blocks))):
        return shift
    estimate = shift.estimate
    if estimate.reason_code is None:
        note = f"{rows}; the correction does not remove this displacement"
        return replace(shift, notes=(*shift.notes, note))
    is_cause = estimate.reason_code in _NOT_CONSTANT
    code = ReasonCode.DISPLACED_LINES if is_cause else estimate.reason_code
    return replace(shift, estimate=_refuse(estimate, code, f"{rows}: {estimate.reason}"))


def _input_notes(reference: Reference | None, target: Channel) -> list[str]:
    """Report an overlay, and a channel that is mostly unusable by its own quality flags."""
    notes = []
    if target.overlay is not None:
        notes.append(
            f"map lines or captions cover {np.count_nonzero(target.overlay)} pixels of it and of "
            "the reference; they are not measured, and stay in place"
        )
    channels = {"its": target} | ({"the reference's": reference.channel} if reference else {})
    for whose, channel in channels.items():
        if channel.quality is not None:
            rows = slice(None, None, len(channel.quality) // 256 | 1)
            flags = channel.quality[rows][channel.valid[rows]]
            unusable = (flags > USABLE_FLAG) & (flags != NO_FLAG)
            share = np.count_nonzero(unusable) / max(flags.size, 1)
            if share > MANY_FLAGGED:
                notes.append(
                    f"{whose} quality flags (DQF) mark {share:.0%} of the pixels as not usable; "
                    "check the data before relying on the result"
                )
    return notes


def _field_on_target(
    field: FieldEstimate, relation: Relation, shape: tuple[int, ...]
) -> FieldEstimate:
    if field.dx is None or field.dy is None or relation.is_same_grid:
        return field

    def convert(surface: Surface, axis: Overlap) -> Surface:
        return Surface(surface.coefficients, shape).refit(
            lambda *places: axis.shift_of(surface.at(*relation.to_common(*places)))
        )

    return replace(
        field, dx=convert(field.dx, relation.columns), dy=convert(field.dy, relation.rows)
    )


def _notes(
    reference: Channel, target: Channel, relation: Relation, with_field: bool
) -> tuple[str, ...]:
    notes = []
    # Compare a few rows first, since they differ in nearly every pair.
    if all(
        np.array_equal(reference.counts[s], target.counts[s], equal_nan=True)
        for s in np.s_[:1, ::64, :]
    ):
        notes.append("it is measured against itself: the reference has the same pixels")
    down, across = abs(relation.rows.scale), abs(relation.columns.scale)
    if (down, across) != (1, 1):
        notes.append(
            f"its pixels are {down:.3g} x {across:.3g} of the reference's, so it is measured at "
            "the coarser resolution; the shift is given in its own pixels"
        )
    spans = relation.rows.target, relation.columns.target
    share = math.prod(abs(span.step) * span.cells for span in spans) / target.counts.size
    if with_field and share < NEARLY_ALL:
        notes.append(
            f"the field is fitted to {share:.0%} of the image, and extrapolated over the rest"
        )
    return tuple(notes)


def _beyond_limit(
    estimate: ShiftEstimate, field: FieldEstimate | None, relation: Relation, limit: float
) -> str | None:
    """Check the limit in the target's pixels; the estimator checks it only in cells."""
    sizes = [abs(estimate.dx or 0), abs(estimate.dy or 0)]
    sizes += [surface.largest for surface in (field.dx, field.dy) if surface] if field else []
    if relation.is_same_grid or max(sizes) <= limit + 0.02:
        return None
    return (
        f"a shift of {max(sizes):.1f} px exceeds the limit of {limit:g} px; raise --max-shift "
        "if the shift is real"
    )


def _uncertain_dy(estimate: ShiftEstimate, options: MeasureOptions) -> str | None:
    uncertain = estimate.dy_sigma is None or estimate.dy_sigma > WORST_SIGMA[options.method]
    if uncertain and _dy_is_wanted(estimate, options.axis, options.field):
        return "dy is too uncertain to apply; use --axis x"
    return None
