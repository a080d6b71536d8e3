"""The one way that a target takes, whether it came from a file or from memory."""

from dataclasses import asdict, dataclass, replace

from goesreg.channel import Channel
from goesreg.estimate.result import ShiftEstimate
from goesreg.history import with_step
from goesreg.pipeline.correction import corrected
from goesreg.pipeline.counts import with_limits
from goesreg.pipeline.geometry import filled, on_reference_grid
from goesreg.pipeline.grids import relate
from goesreg.pipeline.options import PipelineOptions
from goesreg.pipeline.reference import Reference
from goesreg.pipeline.shifts import Shift, find_shift
from goesreg.records import Result
from goesreg.resample.correction import Correction
from goesreg.resample.surface import Surface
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
        self.reference = None if reference is None else Reference(reference)
        self.options = options

    def estimate(self, target: Channel) -> Registered:
        """Find the shift, in the target's pixels, and leave the target as it is."""
        options = self.options
        shift = find_shift(self.reference, target, options.measuring, options.modelling)
        return Registered(target, self._result(target, shift), shift.notes, shift)

    def register(self, target: Channel, action: str = "register") -> Registered:
        """Find the shift and remove it; `action` names the step in the channel's history."""
        return self._applied(self.estimate(target), self.options.measuring.axis, action)

    def shift(self, target: Channel, dx: float, dy: float) -> Registered:
        """Give `out[r, c] = target(r + dy, c + dx)`, in the target's pixels."""
        given = Shift(ShiftEstimate("given", dx, dy, reliable=True), "given")
        return self._applied(
            Registered(target, self._result(target, given), (), given), "both", "shift"
        )

    def _result(self, target: Channel, shift: Shift) -> Result:
        down, across = target.grid.pixel_urad or (None, None)
        dx, dy, reference = shift.estimate.dx, shift.estimate.dy, self.reference
        return Result(
            **asdict(shift.estimate),
            reference=str(reference.channel.path) if reference else None,
            reference_band=reference.channel.band if reference else None,
            target=str(target.path),
            name=target.name,
            satellite=target.satellite,
            band=target.band,
            time=format_time(target.time),
            dx_urad=None if dx is None or across is None else dx * across,
            dy_urad=None if dy is None or down is None else dy * down,
            pixel_x_urad=across,
            pixel_y_urad=down,
            source=shift.source,
        )

    def _applied(self, found: Registered, axis: str, action: str) -> Registered:
        options, result = self.options, found.result
        if result.reason and not options.force:
            return replace(found, result=replace(result, status="refused"))
        channel = with_limits(found.channel, options.correcting.limits)
        channel, count = filled(channel, options.max_gap) if options.fill else (channel, None)
        dx, dy = found.shift.to_apply(channel.grid.shape, axis)
        done = corrected(channel, dx, dy, options.correcting)
        doubt = result.reason or done.doubt
        result = replace(
            _with_correction(result, done.correction, dx, dy),
            filled=count,
            reason=doubt,
            forced=doubt is not None and options.force,
            status="refused" if doubt and not options.force else "written",
        )
        if result.status == "refused":
            return replace(found, result=result, correction=done.correction)
        channel, zoom_notes = self._on_wanted_grid(done.channel)
        notes = (*found.notes, *done.notes, *zoom_notes)
        notes += (f"written as doubtful: {doubt}",) if doubt else ()
        return Registered(
            with_step(channel, action, result), result, notes, found.shift, done.correction
        )

    def _on_wanted_grid(self, channel: Channel) -> tuple[Channel, list[str]]:
        if self.options.match_grid and self.reference is not None:
            relation = relate(self.reference.channel, channel)
            if relation.ratio != 1:
                return on_reference_grid(channel, self.reference.channel, relation)
        return channel, []


def _with_correction(result: Result, correction: Correction, dx: Surface, dy: Surface) -> Result:
    """Add the figures that the record and the correction both name."""
    field = {"dx": dx.coefficients.round(7).tolist(), "dy": dy.coefficients.round(7).tolist()}
    return replace(
        result,
        **{key: value for key, value in vars(correction).items() if key in vars(result)},
        field=None if dx.is_constant and dy.is_constant else field,
    )
