"""The pipeline that every target goes through, whether it came from a file or from memory."""

import logging
from dataclasses import asdict, dataclass, replace

from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import FileError, ReasonCode, UsageError
from goesreg.estimate.field import TileShifts, tile_shifts
from goesreg.estimate.result import ShiftEstimate
from goesreg.estimate.tiles import Image
from goesreg.history import GEOREFERENCING, with_step
from goesreg.pipeline.correction import correct_channel
from goesreg.pipeline.counts import with_limits
from goesreg.pipeline.difference import fog_and_fire, mismatches
from goesreg.pipeline.geometry import fill_channel, on_reference_grid, with_moved_grid
from goesreg.pipeline.grids import Relation
from goesreg.pipeline.options import PipelineOptions
from goesreg.pipeline.pictures import prepare_target
from goesreg.pipeline.reference import ImageCache, Reference
from goesreg.pipeline.shifts import Shift, find_shift
from goesreg.resample.correction import Correction
from goesreg.resample.surface import Surface
from goesreg.results import Result, physical_sizes
from goesreg.times import format_time

# Sunlight at 3.9 µm can raise the mismatch of a right correction by a few percent.
CLEARLY_WORSE = 1.1
NEGLIGIBLE_SHIFT = 0.02  # pixels; with less, the mismatch changes only by rounding
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Registered:
    """The pipeline's output for one target. `channel` is corrected if the status is `written`."""

    channel: Channel
    result: Result
    notes: tuple[str, ...]
    shift: Shift
    before: Channel  # as it was measured: on the reference's rows, with lost packets missing
    correction: Correction | None = None  # also of one that was tried, and then refused


class Pipeline:
    """Measure or predict, check, and correct, for the targets of one reference.

    Pipelines that share an `images` cache prepare each channel once, as reference and as target.
    """

    def __init__(
        self, reference: Channel | None, options: PipelineOptions, images: ImageCache | None = None
    ) -> None:
        mask, window = options.measuring.mask, options.measuring.window
        self.reference = (
            None if reference is None else Reference(reference, mask, window, options.force, images)
        )
        self.options = options
        self._guiding_suggested = False

    def estimate(self, target: Channel) -> Registered:
        """Find the shift, in the target's pixels, and leave the target unchanged."""
        return self._start(target, None)

    def register(self, target: Channel, action: str = "register") -> Registered:
        """Find the shift and remove it; `action` names the step in the channel's history."""
        if self.options.correcting.resampling == "guided" and self.reference is None:
            raise UsageError(
                target.path,
                "guided resampling needs a reference channel; give one, or use --resampling fftr",
            ).with_code(ReasonCode.NO_REFERENCE)
        return self._finish(self.estimate(target), self.options.measuring.axis, action)

    def shift(self, target: Channel, dx: float, dy: float) -> Registered:
        """Give `out[r, c] = target(r + dy, c + dx)`, in the target's pixels."""
        given = Shift(ShiftEstimate("given", dx, dy, reliable=True), "given")
        return self._finish(self._start(target, given), "both", "shift")

    def apply(self, target: Channel, shift: Shift) -> Channel:
        """Return the pixels that `register` gave for this shift, without measuring again."""
        done = self._correct(self._start(target, shift), self.options.measuring.axis)
        return self._for_output(done.channel)[0]

    def relation(self, target: Channel) -> Relation:
        """Return the cells in which a target is measured; without a reference, its own pixels.

        This and the next two methods take a prepared target, `Registered.before`.
        """
        return (self.reference or Reference(target)).relation_to(target)

    def on_common_grid(self, target: Channel, kelvin: bool) -> tuple[Image, Image]:
        """Return the reference and the target in those cells, as they are measured."""
        reference = self.reference or Reference(target)
        return reference.images_with(target, self.relation(target), kelvin)

    def tiles(self, target: Channel) -> TileShifts:
        """Measure tile by tile; centres and shifts are in the target's pixels."""
        relation = self.relation(target)
        found = tile_shifts(*self.on_common_grid(target, False), self.options.measuring.max_shift)
        down, across = relation.rows, relation.columns
        return TileShifts(
            *relation.to_target(found.rows, found.columns),
            *(across.shift_of(found.dx), down.shift_of(found.dy)),
            *(found.dx_sigma * abs(across.target.step), found.dy_sigma * abs(down.target.step)),
            used=found.used,
        )

    def _start(self, target: Channel, shift: Shift | None) -> Registered:
        """Prepare a target, and find its shift unless that is given."""
        measuring, reference = self.options.measuring, self.reference
        before = prepare_target(
            reference.channel if reference else None, target, measuring.max_shift
        )
        if shift is None:
            shift = find_shift(reference, before, measuring, self.options.modelling)
            logger.debug("%s: %s", target.name, shift.estimate)
        channel = target if before.notes == target.notes else replace(target, notes=before.notes)
        return Registered(channel, self._result(before, shift), shift.notes, shift, before)

    def _result(self, target: Channel, shift: Shift) -> Result:
        estimate, grid = shift.estimate, target.grid
        reference = self.reference.channel if self.reference else None
        field = shift.field
        return Result(
            **asdict(estimate),
            **physical_sizes(estimate.dx, estimate.dy, grid.pixel_urad, grid.pixel_metres),
            reference=str(reference.path) if reference else None,
            reference_band=reference.band if reference else None,
            reference_name=reference.name if reference else None,
            row_offset=target.row_offset if reference else None,
            target=str(target.path),
            name=target.name,
            step=target.step_index,
            satellite=target.satellite,
            band=target.band,
            time=format_time(target.time),
            source=shift.source,
            field=_coefficients(field.dx, field.dy) if field and field.dx and field.dy else None,
        )

    def _finish(self, found: Registered, axis: str, action: str) -> Registered:
        """Correct the target. A doubtful shift or correction is refused, unless it is forced."""
        # Forcing two scans asks for their alignment, so an unshifted copy is still refused.
        unmeasured = found.result.dx is None
        other_scan = found.result.reason_code is ReasonCode.DIFFERENT_SCANS
        force = self.options.force and not (unmeasured and other_scan)
        done = self._correct(found, axis) if force or not found.result.reason else found
        result, reason = self._with_differences(done), done.result.reason
        if done is not found:
            result = replace(result, forced=force and bool(reason))
        if reason and not force:
            result = replace(result, status="refused")
            return replace(found, result=result, correction=done.correction)
        result = replace(result, status="written")
        channel, notes = self._for_output(done.channel)
        notes += _result_notes(result, len(found.channel.counts), len(found.before.counts))
        action += f" {GEOREFERENCING}" if self.options.no_resample else ""
        channel = with_step(channel, action, result)
        return replace(done, channel=channel, result=result, notes=(*done.notes, *notes))

    def _correct(self, found: Registered, axis: str) -> Registered:
        options, result = self.options, found.result
        dx, dy = found.shift.to_apply(found.before.grid.shape, axis)
        if options.no_resample:
            result = replace(result, applied_dx=dx.centre, applied_dy=dy.centre)
            moved = with_moved_grid(found.before, dx.centre, dy.centre)
            return replace(found, channel=moved, result=result)
        channel = with_limits(found.before, options.correcting.limits)
        channel, count = fill_channel(channel, options.max_gap) if options.fill else (channel, None)
        guide, notes = self._guide(channel)
        done = correct_channel(channel, dx, dy, options.correcting, guide)
        figures = {
            key: value for key, value in vars(done.correction).items() if key in vars(result)
        }
        result = replace(
            result,
            **figures,
            field=_coefficients(dx, dy),
            filled=count,
            guide=None if guide is None else result.reference_name,
            reason=result.reason or done.reason,
            reason_code=result.reason_code or done.reason_code,
        )
        if guide is None and done.correction.guiding_matters:
            notes += self._suggest_guiding(found.shift.relation)
        all_notes = (*found.notes, *done.notes, *notes)
        return Registered(
            done.channel, result, all_notes, found.shift, found.before, done.correction
        )

    def _guide(self, target: Channel) -> tuple[Array | None, list[str]]:
        if self.options.correcting.resampling != "guided" or self.reference is None:
            return None, []
        note = "the reference has larger pixels, so it adds no detail to guided resampling"
        useless = self.reference.relation_to(target, windowed=False).is_target_finer
        return self.reference.guide_for(target), [note] if useless else []

    def _suggest_guiding(self, relation: Relation | None) -> list[str]:
        """Return the note for a scene's first target that the reference could guide."""
        if self._guiding_suggested or relation is None or relation.is_target_finer:
            return []
        self._guiding_suggested = True
        return ["the image is aliased, so --resampling guided would correct it more accurately"]

    def _with_differences(self, done: Registered) -> Result:
        """Add the mismatch, and the counts of fog and fire pixels."""
        if self.reference is None:
            return done.result
        before, result = done.before, done.result
        try:
            relation = done.shift.relation or self.relation(before)
        except FileError:  # with a model, the grids need not be related
            return result
        states = [before] if done.correction is None else [before, done.channel]
        pairs = [self.reference.images_with(state, relation, kelvin=True) for state in states]
        rms = mismatches(pairs[0][0], *(image for _, image in pairs))
        result = replace(
            result,
            difference_rms_before=rms[0],
            difference_rms_after=rms[1] if done.correction else None,
            difference_unit="K" if before.has_temperature else _unit_of_counts(before),
        )
        tests = done.correction and fog_and_fire(self.reference.channel, before, done.channel)
        if not tests:
            return result
        return replace(
            result,
            fog_pixels_before=tests.fog.before,
            fog_pixels_after=tests.fog.after,
            fire_pixels_before=tests.fire.before,
            fire_pixels_after=tests.fire.after,
        )

    def _for_output(self, channel: Channel) -> tuple[Channel, list[str]]:
        """Put a corrected channel on the grid that was asked for."""
        if channel.lost is not None and channel.encoding.nodata is None:
            # The input held its lost packets as plain zeros, and so does the output.
            channel = replace(channel, valid=channel.valid | channel.lost)
        channel = replace(channel, row_offset=0, lost=None, overlay=None)
        if self.options.match_grid and self.reference is not None:
            relation = self.reference.relation_to(channel, windowed=False)
            if not relation.is_same_grid:
                return on_reference_grid(channel, self.reference.channel, relation)
        return channel, []


def _result_notes(result: Result, height: int, output_height: int) -> list[str]:
    """Return the notes on a written target, whose input had `height` rows."""
    notes, offset = [], result.row_offset or 0
    kept = max(min(height, offset + output_height) - max(offset, 0), 0)
    if kept < height:
        notes.append(f"{height - kept} rows lie outside the reference's rows, and are cut off")
    before, after = result.difference_rms_before, result.difference_rms_after
    size = max(abs(result.applied_dx or 0), abs(result.applied_dy or 0))
    moved = size > NEGLIGIBLE_SHIFT or result.field is not None
    if moved and before is not None and (after or 0) > CLEARLY_WORSE * before:
        notes.append(
            f"the correction makes the mismatch worse, from {before:.3g} to {after:.3g} "
            f"{result.difference_unit}; check the shift with --report"
        )
    if result.reason:
        unshifted = ", and not shifted" if result.dx is None else ""
        notes.append(f"written as doubtful{unshifted}: {result.reason}")
    return notes


def _unit_of_counts(channel: Channel) -> str:
    packed = (channel.encoding.gain, channel.encoding.add_offset) != (1, 0)
    return channel.encoding.units if channel.encoding.units and not packed else "counts"


def _coefficients(dx: Surface, dy: Surface) -> dict[str, list[list[float]]] | None:
    if dx.is_constant and dy.is_constant:
        return None
    return {"dx": dx.coefficients.round(7).tolist(), "dy": dy.coefficients.round(7).tolist()}
