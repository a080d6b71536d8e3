"""The one way that a target takes, whether it came from a file or from memory."""

from dataclasses import asdict, dataclass, replace

from goesreg.channel import Channel
from goesreg.errors import FileError
from goesreg.estimate.result import ShiftEstimate
from goesreg.estimate.tie_points import TileShifts, tile_shifts
from goesreg.estimate.tiles import Image
from goesreg.history import GEOREFERENCING, with_step
from goesreg.pipeline.correction import correct_channel
from goesreg.pipeline.counts import with_limits
from goesreg.pipeline.geometry import fill_channel, on_reference_grid, with_moved_grid
from goesreg.pipeline.grids import relate
from goesreg.pipeline.options import PipelineOptions
from goesreg.pipeline.reference import Reference
from goesreg.pipeline.relation import Relation
from goesreg.pipeline.shifts import Shift, find_shift
from goesreg.pipeline.temperature import without_false_temperatures
from goesreg.resample.correction import Correction
from goesreg.resample.surface import Surface
from goesreg.results import Result
from goesreg.times import format_time


@dataclass(frozen=True)
class Registered:
    """A target as the pipeline leaves it: corrected if `result.status` is `written`."""

    channel: Channel
    result: Result
    notes: tuple[str, ...]
    shift: Shift
    correction: Correction | None = None  # also of one that was tried, and then refused


class Pipeline:
    """Pair, measure or ask the model, judge, and correct, for the targets of one reference."""

    def __init__(self, reference: Channel | None, options: PipelineOptions) -> None:
        self.reference = (
            None
            if reference is None
            else Reference(reference, options.measuring.mask, options.measuring.window)
        )
        self.options = options

    def estimate(self, target: Channel) -> Registered:
        """Find the shift, in the target's pixels, and leave the target as it is."""
        options, target = self.options, without_false_temperatures(target)
        shift = find_shift(self.reference, target, options.measuring, options.modelling)
        return Registered(target, self._result(target, shift), shift.notes, shift)

    def register(self, target: Channel, action: str = "register") -> Registered:
        """Find the shift and remove it; `action` names the step in the channel's history."""
        return self._applied(self.estimate(target), self.options.measuring.axis, action)

    def shift(self, target: Channel, dx: float, dy: float) -> Registered:
        """Give `out[r, c] = target(r + dy, c + dx)`, in the target's pixels."""
        target = without_false_temperatures(target)
        given = Shift(ShiftEstimate("given", dx, dy, reliable=True), "given")
        return self._applied(
            Registered(target, self._result(target, given), (), given), "both", "shift"
        )

    def relation(self, target: Channel) -> Relation:
        """Return the cells in which a target is measured; without a reference, its own pixels."""
        return (self.reference or Reference(target)).relation_to(target)

    def on_common_grid(self, target: Channel, kelvin: bool) -> tuple[Image, Image]:
        """Return the reference and the target in those cells, as they are measured."""
        return (self.reference or Reference(target)).images_with(
            target, self.relation(target), kelvin
        )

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

    def _result(self, target: Channel, shift: Shift) -> Result:
        down, across = target.grid.pixel_urad or (None, None)
        height, width = target.grid.pixel_metres or (None, None)
        dx, dy, reference = shift.estimate.dx, shift.estimate.dy, self.reference
        return Result(
            **asdict(shift.estimate),
            reference=str(reference.channel.path) if reference else None,
            reference_band=reference.channel.band if reference else None,
            reference_name=reference.channel.name if reference else None,
            row_offset=0 if reference else None,
            target=str(target.path),
            name=target.name,
            step=target.step_index,
            satellite=target.satellite,
            band=target.band,
            time=format_time(target.time),
            dx_urad=_times(dx, across),
            dy_urad=_times(dy, down),
            dx_m=_times(dx, width),
            dy_m=_times(dy, height),
            pixel_x_urad=across,
            pixel_y_urad=down,
            source=shift.source,
        )

    def _applied(self, found: Registered, axis: str, action: str) -> Registered:
        """Remove a shift, unless it or the round trip is in doubt and the user does not insist."""
        force, done = self.options.force, found
        if force or not found.result.reason:
            dx, dy = found.shift.to_apply(found.channel.grid.shape, axis)
            done = (self._moved if self.options.no_resample else self._resampled)(found, dx, dy)
            done = replace(
                done, result=replace(done.result, forced=force and bool(done.result.reason))
            )
        result, doubt = self._with_differences(found.channel, done), done.result.reason
        if doubt and not force:
            return replace(
                found, result=replace(result, status="refused"), correction=done.correction
            )
        result = replace(result, status="written")
        channel, notes = self._on_wanted_grid(done.channel)
        notes += [f"written as doubtful: {doubt}"] if doubt else []
        action += f" {GEOREFERENCING}" if self.options.no_resample else ""
        return replace(
            done,
            channel=with_step(channel, action, result),
            result=result,
            notes=(*done.notes, *notes),
        )

    def _resampled(self, found: Registered, dx: Surface, dy: Surface) -> Registered:
        options = self.options
        channel = with_limits(found.channel, options.correcting.limits)
        channel, count = fill_channel(channel, options.max_gap) if options.fill else (channel, None)
        done = correct_channel(channel, dx, dy, options.correcting)
        result = _with_correction(found.result, done.correction, dx, dy)
        result = replace(result, filled=count, reason=result.reason or done.doubt)
        return Registered(
            done.channel, result, (*found.notes, *done.notes), found.shift, done.correction
        )

    def _moved(self, found: Registered, dx: Surface, dy: Surface) -> Registered:
        result = replace(found.result, applied_dx=dx.centre, applied_dy=dy.centre)
        return replace(
            found, channel=with_moved_grid(found.channel, dx.centre, dy.centre), result=result
        )

    def _with_differences(self, target: Channel, done: Registered) -> Result:
        if self.reference is None:
            return done.result
        try:
            relation = done.shift.relation or self.relation(target)
        except FileError:  # a model serves a target on any grid
            return done.result
        states = (target,) if done.correction is None else (target, done.channel)
        before, after, *_ = (*self.reference.differences(relation, *states), None)
        unit = "K" if target.has_temperature else _unit_of_counts(target)
        return replace(
            done.result,
            difference_rms_before=before,
            difference_rms_after=after,
            difference_unit=unit,
        )

    def _on_wanted_grid(self, channel: Channel) -> tuple[Channel, list[str]]:
        if self.options.match_grid and self.reference is not None:
            relation = relate(self.reference.channel, channel)
            if not relation.is_same_grid:
                return on_reference_grid(channel, self.reference.channel, relation)
        return channel, []


def _unit_of_counts(channel: Channel) -> str:
    packed = (channel.encoding.gain, channel.encoding.add_offset) != (1, 0)
    return channel.encoding.units if channel.encoding.units and not packed else "counts"


def _times(shift: float | None, size: float | None) -> float | None:
    return None if shift is None or size is None else shift * size


def _with_correction(result: Result, correction: Correction, dx: Surface, dy: Surface) -> Result:
    """Add the figures that the record and the correction both name."""
    field = {"dx": dx.coefficients.round(7).tolist(), "dy": dy.coefficients.round(7).tolist()}
    return replace(
        result,
        **{key: value for key, value in vars(correction).items() if key in vars(result)},
        field=None if dx.is_constant and dy.is_constant else field,
    )
