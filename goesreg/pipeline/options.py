"""The options of each stage of the pipeline, and their validation."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeVar

from goesreg import defaults
from goesreg.errors import OptionError
from goesreg.model import Model

if TYPE_CHECKING:
    from goesreg.arrays import Mask
    from goesreg.grid import Grid

Options = TypeVar("Options")


def require(holds: object, problem: str) -> None:
    """Raise OptionError unless a condition holds."""
    if not holds:
        raise OptionError(problem)


def _one_of(choices: tuple[str, ...], value: str, name: str) -> None:
    require(value in choices, f"{name} must be one of {', '.join(choices)}, not {value!r}")


def require_number(
    value: Any, name: str, least: float = -math.inf, most: float = math.inf, whole: bool = False
) -> None:
    """Refuse a value that is not a finite number from `least` to `most`."""
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    kind = "a whole number" if whole else "a finite number"
    require(is_number and math.isfinite(value), f"{name} must be {kind}, not {value!r}")
    require(least <= value <= most, f"{name} must be from {least:g} to {most:g}, not {value!r}")


def require_flags(options: object, *names: str) -> None:
    """Refuse a flag that is not true or false, such as the text "no"."""
    for name in names:
        value = getattr(options, name)
        require(value in (True, False), f"{name} must be True or False, not {value!r}")


@dataclass(frozen=True)
class Excluded:
    """Pixels of the reference that are not to be measured."""

    name: str = dataclasses.field(repr=False)
    pixels: "Mask" = dataclasses.field(repr=False, compare=False)
    grid: "Grid" = dataclasses.field(repr=False, compare=False)
    checksum: int  # so that a batch notices a new mask


@dataclass(frozen=True)
class MeasureOptions:
    method: str = defaults.METHOD
    max_shift: float = defaults.MAX_SHIFT
    axis: str = defaults.AXIS
    field: bool = False
    mask: Excluded | None = None
    window: tuple[int, int, int, int] | None = None  # column, row, width, height

    def __post_init__(self) -> None:
        _one_of(defaults.METHODS, self.method, "method")
        _one_of(defaults.AXES, self.axis, "axis")
        require_number(self.max_shift, "max_shift", 0.01, 500)
        require_flags(self, "field")
        for side in self.window or ():
            require_number(side, "each value of window", whole=True)
        sound = self.window is None or (
            len(self.window) == 4 and min(self.window) >= 0 and all(self.window[2:])
        )
        require(sound, "--window takes a column, a row, and a width and height above 0")


@dataclass(frozen=True)
class ModelOptions:
    model: Model | None = None
    fallback_model: Model | None = None
    reach: float = defaults.REACH

    def __post_init__(self) -> None:
        require_number(self.reach, "reach", 0, 12)
        both = self.model and self.fallback_model
        require(not both, "give --model or --fallback-model, not both")


@dataclass(frozen=True)
class CorrectOptions:
    hot_spots: str = defaults.HOT_SPOTS
    limits: tuple[float, float] | None = None
    min_roundtrip: float = defaults.MIN_ROUNDTRIP
    resampling: str = defaults.RESAMPLING
    edges: str | None = None  # by default, missing from a shift of 2 pixels on

    def __post_init__(self) -> None:
        _one_of((*defaults.HOT_SPOT_MODES, "saturated"), self.hot_spots, "hot_spots")
        _one_of(defaults.RESAMPLINGS, self.resampling, "resampling")
        if self.edges is not None:
            _one_of(defaults.EDGES, self.edges, "edges")
        require_number(self.min_roundtrip, "min_roundtrip", 0, 1)
        require(self.limits is None or len(self.limits) == 2, "--range takes MIN and MAX")
        require(not self.limits or self.limits[0] < self.limits[1], "--range needs MIN below MAX")


@dataclass(frozen=True)
class PipelineOptions:
    measuring: MeasureOptions = MeasureOptions()
    modelling: ModelOptions = ModelOptions()
    correcting: CorrectOptions = CorrectOptions()
    force: bool = False
    fill: bool = False
    max_gap: int = defaults.MAX_GAP
    match_grid: bool = False
    no_resample: bool = False

    def __post_init__(self) -> None:
        require_flags(self, "force", "fill", "match_grid", "no_resample")
        require_number(self.max_gap, "max_gap", 1, 16, whole=True)
        both = self.modelling.model and self.measuring.field
        require(not both, "--field needs a measurement; leave out --model")
        resamples = self.measuring.field or self.fill or self.match_grid
        problem = "--no-resample keeps the pixels; leave out --field, --fill and --match-grid"
        require(not (self.no_resample and resamples), problem)
        resamples = self.correcting.resampling != "fftr" or self.correcting.edges is not None
        problem = "--no-resample keeps the pixels; leave out --resampling and --edges"
        require(not (self.no_resample and resamples), problem)


def build_options(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """Build options, and those inside them, from flat values. None stands for the default."""
    values: dict[str, Any] = {}
    for field in fields(kind):  # type: ignore[arg-type]
        if is_dataclass(field.default):
            values[field.name] = build_options(type(field.default), given)
        elif given.get(field.name) is not None:
            values[field.name] = given[field.name]
    return kind(**values)


def flatten_options(options: Any) -> dict[str, Any]:
    """Return the flat values that `build_options` takes."""
    values: dict[str, Any] = {}
    for field in fields(options):
        value = getattr(options, field.name)
        values |= flatten_options(value) if is_dataclass(field.default) else {field.name: value}
    return values
