"""Apply the resamplers to a channel, with its flags, its range and its history."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.formats import provenance
from goesreg.formats.plain import without_value
from goesreg.resample import gaps
from goesreg.resample.correction import Correction, HotSpots, correct_by, follow
from goesreg.resample.surface import Surface
from goesreg.workflows.settings import Settings

FIRE_BANDS = (2, 7)  # of the Imager and of the ABI
MUCH_CLAMPED, NEARLY_ALL_CLAMPED = 0.01, 0.9


@dataclass(frozen=True)
class Applied:
    channel: Channel
    correction: Correction
    facts: dict[str, Any]
    notes: list[str]
    doubt: str | None


def limits_of(channel: Channel, settings: Settings) -> tuple[float, float] | None:
    encoding = channel.encoding
    if settings.limits is None:
        return encoding.limits
    low, high = settings.limits
    if encoding.limits is not None and channel.format in ("class", "abi", "area"):
        # Beyond a sensor's range lies its fill value.
        low, high = max(low, encoding.limits[0]), min(high, encoding.limits[1])
    elif encoding.dtype.kind != "f":
        kind = np.iinfo(encoding.dtype)
        low, high = (
            max(low, -(-kind.min // encoding.count_scale)),
            min(high, kind.max // encoding.count_scale),
        )
    if low >= high:
        raise UsageError(channel.path, "--range lies outside what it can hold")
    return without_value(
        (low, high), None if encoding.nodata is None else encoding.nodata / encoding.count_scale
    )


def _hot_spot_mode(channel: Channel, asked: str) -> HotSpots:
    if asked != "auto":
        return "on" if asked == "on" else "off"
    if channel.wavelength_um is not None:
        return "on" if 3.4 < channel.wavelength_um < 4.2 else "saturated"
    unknown = channel.band is None or channel.band_is_position
    return "on" if unknown or channel.band in FIRE_BANDS else "saturated"


def corrected(channel: Channel, dx: Surface, dy: Surface, settings: Settings) -> Applied:
    limits = limits_of(channel, settings)
    result = correct_by(
        channel.counts,
        channel.valid,
        dx,
        dy,
        limits=limits,
        hot_spots=_hot_spot_mode(channel, settings.hot_spots),
        min_roundtrip=settings.min_roundtrip,
    )
    moved = replace(
        channel,
        counts=result.counts,
        valid=result.valid,
        encoding=replace(channel.encoding, limits=limits),
        quality=None if channel.quality is None else follow(channel.quality, dx, dy),
        filled=None if channel.filled is None else follow(channel.filled, dx, dy),
    )
    keys = ("applied_dx", "applied_dy", "hot_spots", "clamped", "reversible")
    facts = {
        key: getattr(result, key)
        for key in (*keys, "roundtrip_max", "roundtrip_within", "roundtrip_max_apart")
    }
    if not (dx.is_constant and dy.is_constant):
        facts["field"] = {
            "dx": dx.coefficients.round(7).tolist(),
            "dy": dy.coefficients.round(7).tolist(),
        }
    share = result.clamped and result.clamped / int(np.count_nonzero(result.valid))
    return Applied(
        moved,
        result,
        facts,
        _notes(channel, result, share, settings),
        _doubt(result, share, settings),
    )


def _clamping_notes(channel: Channel, clamped: int, share: float, settings: Settings) -> list[str]:
    limits = limits_of(channel, settings)
    guessed = channel.encoding.limits_guessed and settings.limits is None
    if limits is None or not clamped or not (guessed or share > MUCH_CLAMPED):
        return []
    advice = ", which is a guess; --range sets it" if guessed else ""
    return [f"{clamped} pixels were clamped to the range {limits[0]:g} to {limits[1]:g}{advice}"]


def _notes(channel: Channel, result: Correction, share: float, settings: Settings) -> list[str]:
    notes = []
    if earlier := provenance.earlier_corrections(channel):
        notes.append(
            f"already corrected by goesreg ({'; '.join(earlier)}); its history keeps every step"
        )
    notes += _clamping_notes(channel, result.clamped, share, settings)
    if result.reversible is None:
        notes.append("no pixel is far enough from edges and gaps for the round trip to be checked")
    return notes


def _doubt(result: Correction, clamped_share: float, settings: Settings) -> str | None:
    if clamped_share > NEARLY_ALL_CLAMPED:
        return f"{clamped_share:.0%} of it would be clamped; check --range and --count-scale"
    if result.reversible is False:
        return (
            f"the round trip failed: {result.roundtrip_within:.1%} of pixels return, "
            f"and --min-roundtrip is {settings.min_roundtrip:g}"
        )
    return None


def with_values(channel: Channel, values: Array, settings: Settings) -> tuple[Channel, list[str]]:
    """Take floating-point values, NaN where missing, as a channel's rounded and clamped counts.

    The notes say what the user should know of the clamping.
    """
    valid, limits = np.isfinite(values), limits_of(channel, settings)
    if channel.counts.dtype.kind != "f":
        values = np.rint(np.where(valid, values, 0))
    within = values if limits is None else values.clip(*limits)
    clamped = int(np.count_nonzero((within != values) & valid))
    share = clamped and clamped / int(np.count_nonzero(valid))
    encoding = replace(channel.encoding, limits=limits)
    result = replace(
        channel, counts=within.astype(channel.counts.dtype), valid=valid, encoding=encoding
    )
    return result, _clamping_notes(channel, clamped, share, settings)


def filled(channel: Channel, settings: Settings) -> tuple[Channel, int]:
    """Recover a channel's narrow gaps, and flag them."""
    recovered, _ = with_values(
        channel, gaps.fill(channel.floats(), max_gap=settings.max_gap), settings
    )
    new = recovered.valid & ~channel.valid
    count = int(np.count_nonzero(new))
    if not count:
        return channel, 0
    return replace(
        channel,
        counts=np.where(new, recovered.counts, channel.counts),
        valid=recovered.valid,
        filled=new if channel.filled is None else new | channel.filled,
    ), count
