"""Pool the same channel of many scenes, and measure one shift for each pool."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass, replace
from datetime import datetime

from goesreg.channel import Channel
from goesreg.errors import FileError, ReasonCode
from goesreg.estimate.pooling import Pool
from goesreg.pipeline.grids import Relation
from goesreg.pipeline.options import MeasureOptions
from goesreg.pipeline.pictures import prepare_target
from goesreg.pipeline.reference import Reference
from goesreg.pipeline.scans import scan_mismatch
from goesreg.results import PixelSize, Result, physical_sizes
from goesreg.times import format_hour, format_time, hour_of_day

RESIDUAL_STEP = 0.25  # pixels; grids that are staggered by different amounts are pooled apart


@dataclass(frozen=True, kw_only=True)
class Pooled(Result):
    """One shift for many scenes. Its `time` is their mean time of day, as HH:MM UTC."""

    scenes: int = 0
    slot: str | None = None  # the start of the part of the day that was pooled
    first_time: str | None = None
    last_time: str | None = None


@dataclass
class _Kind:
    """A pool, and what is known of its scenes without their pixels."""

    pool: Pool
    relation: Relation
    record: Pooled
    pixel_sizes: tuple[PixelSize | None, PixelSize | None]  # in µrad, and in metres
    scenes: int = 0
    hours: float = 0.0  # summed over the scenes
    span: tuple[datetime, datetime] | None = None

    def count(self, time: datetime) -> None:
        first, last = self.span or (time, time)
        self.span = min(first, time), max(last, time)
        self.scenes, self.hours = self.scenes + 1, self.hours + hour_of_day(time)

    def result(self) -> Pooled:
        found, record = self.relation.in_target_pixels(self.pool.measure()), self.record
        return replace(
            record,
            **asdict(found),
            **physical_sizes(found.dx, found.dy, *self.pixel_sizes),
            scenes=self.scenes,
            time=format_hour(self.hours / self.scenes) if self.scenes else record.time,
            first_time=format_time(self.span[0]) if self.span else None,
            last_time=format_time(self.span[1]) if self.span else None,
        )


class Pools:
    """The pools of one part of the day, which must not reach across midnight.

    Each holds a bounded sample of its scenes, so memory does not grow with their number.
    """

    def __init__(self, options: MeasureOptions) -> None:
        self._options = options
        self._kinds: dict[Hashable, _Kind] = {}

    def prepare(self, channel: Channel) -> Reference:
        """Prepare a scene's reference, once for all its targets."""
        return Reference(channel, self._options.mask, self._options.window)

    def add(self, reference: Reference, target: Channel, time: datetime) -> bool:
        """Put a target in its pool; False if it or the reference is blank."""
        if apart := scan_mismatch(reference.channel, target):
            raise FileError(target.path, apart).with_code(ReasonCode.DIFFERENT_SCANS)
        target = prepare_target(reference.channel, target, self._options.max_shift)
        relation = reference.relation_to(target)
        key = _kind_of(reference.channel, target, relation)
        if key not in self._kinds:
            pool = Pool(self._options.method, self._options.max_shift)
            record = _record(reference.channel, target, time)
            sizes = target.grid.pixel_urad, target.grid.pixel_metres
            self._kinds[key] = _Kind(pool, relation, record, sizes)
        kind, kelvin = self._kinds[key], self._options.method == "gii4c"
        if added := kind.pool.add(*reference.images_with(target, relation, kelvin)):
            kind.count(time)
        return added

    def results(self) -> list[Pooled]:
        """Measure each pool; shifts are in its targets' pixels, signed as for one scene."""
        return [kind.result() for kind in self._kinds.values()]


def _kind_of(reference: Channel, target: Channel, relation: Relation) -> Hashable:
    """Return what must be the same for two targets to have one shift in pixels."""
    channels = [c.variable if c.band is None else c.band for c in (reference, target)]
    sizes = [f"{size:.3g}" for size in target.grid.pixel_urad or target.grid.pixel_metres or ()]
    cells = [
        (axis.reference.step, axis.target.step, round(axis.residual / RESIDUAL_STEP))
        for axis in (relation.rows, relation.columns)
    ]
    return target.satellite, *channels, *sizes, *cells


def _record(reference: Channel, target: Channel, time: datetime) -> Pooled:
    return Pooled(
        target="",
        satellite=target.satellite,
        band=target.band,
        name=target.variable,
        reference_band=reference.band,
        time=format_hour(hour_of_day(time)),
        source="measured",
    )
