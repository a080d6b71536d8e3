"""Keep resampled values within what a channel's counts may be."""

from dataclasses import replace

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel, without_value
from goesreg.errors import UsageError

Limits = tuple[float, float] | None
MUCH_CLAMPED = 0.01


def with_limits(channel: Channel, asked: Limits) -> Channel:
    """Narrow or widen a channel's range, in counts, as far as its storage allows."""
    if asked is None:
        return channel
    encoding, (low, high) = channel.encoding, asked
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
    missing = None if encoding.nodata is None else encoding.nodata / encoding.count_scale
    limits = without_value((low, high), missing)
    return replace(channel, encoding=replace(encoding, limits=limits, limits_guessed=False))


def clamping_notes(channel: Channel, clamped: int) -> list[str]:
    """Say so if many of a result's pixels were clamped, or any to a range that is a guess."""
    guessed, (low, high) = channel.encoding.limits_guessed, channel.limits
    if not clamped or not (guessed or clamped > MUCH_CLAMPED * np.count_nonzero(channel.valid)):
        return []
    advice = ", which is a guess; --range sets it" if guessed else ""
    return [f"{clamped} pixels were clamped to the range {low:g} to {high:g}{advice}"]


def as_counts(channel: Channel, values: Array) -> Array:
    """Round and clamp floating-point values, NaN where missing, as the channel's counts."""
    if channel.counts.dtype.kind != "f":
        values = np.rint(np.nan_to_num(values))
    return values.clip(*channel.limits).astype(channel.counts.dtype)


def with_values(channel: Channel, values: Array) -> tuple[Channel, list[str]]:
    """Give a channel new values, NaN where missing, with notes on their clamping."""
    result = replace(channel, counts=as_counts(channel, values), valid=np.isfinite(values))
    slack, (low, high) = 0.5 * (channel.counts.dtype.kind != "f"), channel.limits
    clamped = np.count_nonzero((values < low - slack) | (values > high + slack))
    return result, clamping_notes(result, int(clamped))
