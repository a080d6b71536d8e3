"""Typed results. JSON, shifts.csv, output tags and the report all take their fields from here."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from goesreg.errors import ReasonCode

PixelSize = tuple[float, float]


@dataclass(frozen=True)
class Record:
    """One line of a command's JSON; its fields are the keys."""

    def as_json(self, keys: Iterable[str] | None = None) -> dict[str, Any]:
        """Return these fields, or all, with None for what is not known or not finite."""
        return {key: _plain(getattr(self, key)) for key in keys or (f.name for f in fields(self))}


def _plain(value: Any) -> Any:
    if isinstance(value, ReasonCode):
        return value.value
    if isinstance(value, float):
        return float(f"{value:.10g}") + 0.0 if math.isfinite(value) else None
    return value


def as_text(value: Any) -> str:
    """Write a field of `as_json` as JSON does, but text without quotes and None as nothing."""
    if value is None or isinstance(value, str):
        return value or ""
    return repr(value) if type(value) in (int, float) else json.dumps(value)


@dataclass(frozen=True, kw_only=True)
class Result(Record):
    """The record of one target. Its fields are the JSON keys, and None means not known.

    Shifts are in the target's pixels: a feature at row `r` and column `c` of the reference lies at
    row `r + row_offset + dy` and column `c + dx` of the target.

    Attributes
    ----------
    status : {"written", "refused", "failed", "measured"} or None
        What was done with the target.
    reliable : bool
        Whether the shift passed every check.
    reason, reason_code : str or None
        Why the target was refused, failed or is doubtful: a sentence, and a stable word.
    forced : bool or None
        Whether a doubtful result was applied because of `force`.
    target, reference, output : str or None
        The paths of the files.
    name, reference_name : str or None
        The names of the channels.
    satellite, band, reference_band, time
        Which image this is; `time` is in ISO 8601.
    step : int or None
        The index in a time series.
    source : {"measured", "model", "given"} or None
        Where the shift came from.
    method : str or None
        The estimator.
    dx, dy, dx_sigma, dy_sigma : float or None
        The shift and its standard error, in pixels. For a field, at the image's centre.
    row_offset : int or None
        The whole rows between the starts of two pictures; 0 on one grid.
    field : dict or None
        The polynomial coefficients of `dx` and of `dy`, if they vary across the image.
    dx_urad, dy_urad, dx_m, dy_m : float or None
        The shift in µrad and in metres, where the pixel size is known.
    pixel_x_urad, pixel_y_urad : float or None
        That pixel size.
    correlation_before, correlation_after : float or None
        The estimator's correlation without the shift, and with it.
    closure_dx, closure_dy : float or None
        The pair's shift, less the one that the scene's other pairs imply.
    within_limit : bool or None
        Whether the shift is within a stated limit.
    applied_dx, applied_dy : float or None
        The shift that was removed.
    resampling : {"fftr", "guided"} or None
        How the pixels were resampled.
    guide : str or None
        The name of the channel that guided the resampling.
    hot_spots, fires : int or None
        The fires and saturated edges that were kept from ringing, and the fires among them.
    clamped, filled, edge_pixels, no_temperature : int or None
        The pixels that were clamped, filled in, uncovered at the border, and too cold for a
        brightness temperature.
    roundtrip_within, roundtrip_tolerance : float or None
        The share of checked pixels that return when the shift is undone, and to within what.
    roundtrip_max, roundtrip_max_apart : float or None
        The largest error among the checked pixels, and among hot spots and clamped pixels.
    roundtrip_excluded : int or None
        The valid pixels that were not checked.
    reversible : bool or None
        Whether `roundtrip_within` reached `min_roundtrip`.
    difference_rms_before, difference_rms_after : float or None
        The fine-scale mismatch with the reference, in `difference_unit`.
    fog_pixels_before, fog_pixels_after, fire_pixels_before, fire_pixels_after : int or None
        The pixels that pass a fog test and a fire test, for 3.9 µm against the window channel.

    Examples
    --------
    >>> Result(target="band_02.tif", dx=-1.17, reliable=True).as_json(["dx", "dy", "reliable"])
    {'dx': -1.17, 'dy': None, 'reliable': True}
    """

    reference: str | None = None
    target: str
    satellite: str | None = None
    band: int | None = None
    time: str | None = None
    method: str | None = None
    dx: float | None = None
    dy: float | None = None
    dx_sigma: float | None = None
    dy_sigma: float | None = None
    dx_urad: float | None = None
    dy_urad: float | None = None
    pixel_x_urad: float | None = None
    pixel_y_urad: float | None = None
    correlation_before: float | None = None
    correlation_after: float | None = None
    reliable: bool = False
    reason: str | None = None
    reference_band: int | None = None
    output: str | None = None
    applied_dx: float | None = None
    applied_dy: float | None = None
    hot_spots: int | None = None
    clamped: int | None = None
    roundtrip_max: float | None = None
    roundtrip_within: float | None = None
    reversible: bool | None = None
    roundtrip_max_apart: float | None = None
    filled: int | None = None
    forced: bool | None = None
    status: str | None = None
    source: str | None = None
    field: dict[str, list[list[float]]] | None = None  # the coefficients of `dx` and of `dy`
    name: str | None = None
    dx_m: float | None = None
    dy_m: float | None = None
    fires: int | None = None
    no_temperature: int | None = None
    difference_rms_before: float | None = None
    difference_rms_after: float | None = None
    difference_unit: str | None = None
    reason_code: ReasonCode | None = None
    reference_name: str | None = None
    row_offset: int | None = None
    resampling: str | None = None
    guide: str | None = None
    edge_pixels: int | None = None
    roundtrip_tolerance: float | None = None
    roundtrip_excluded: int | None = None
    fog_pixels_before: int | None = None
    fog_pixels_after: int | None = None
    fire_pixels_before: int | None = None
    fire_pixels_after: int | None = None
    step: int | None = None
    closure_dx: float | None = None
    closure_dy: float | None = None
    within_limit: bool | None = None


def physical_sizes(
    dx: float | None, dy: float | None, urad: PixelSize | None, metres: PixelSize | None
) -> dict[str, Any]:
    """Return the fields of a `Result` that follow from the (y, x) size of the target's pixel."""
    (down, across), (height, width) = urad or (None, None), metres or (None, None)
    factors = {
        "dx_urad": (dx, across),
        "dy_urad": (dy, down),
        "dx_m": (dx, width),
        "dy_m": (dy, height),
    }
    sizes = {key: None if a is None or b is None else a * b for key, (a, b) in factors.items()}
    return sizes | {"pixel_x_urad": across, "pixel_y_urad": down}


@dataclass(frozen=True)
class Copied(Record):
    """The record of a reference that was copied beside its targets."""

    source: str = "reference"


# The keys that each command prints. New keys go at the end, as do the columns of shifts.csv.
_ESTIMATE_ONLY = ("closure_dx", "closure_dy", "within_limit")
REGISTER_KEYS = tuple(field.name for field in fields(Result) if field.name not in _ESTIMATE_ONLY)
ESTIMATE_KEYS = (
    *REGISTER_KEYS[: REGISTER_KEYS.index("output")],
    *("name", "dx_m", "dy_m", "reason_code", "reference_name", "row_offset", "field", "step"),
    *_ESTIMATE_ONLY,
)
SHIFT_KEYS = (
    *("target", "output", "applied_dx", "applied_dy", "hot_spots", "clamped"),
    *("roundtrip_max", "roundtrip_within", "reversible", "roundtrip_max_apart"),
    *("band", "filled", "forced", "status", "reason", "name", "fires", "no_temperature"),
    *("reason_code", "resampling", "edge_pixels", "roundtrip_tolerance", "roundtrip_excluded"),
)
