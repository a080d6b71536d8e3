"""A channel's values: the range that they may have, and their conversion for resampling.

Temperature is not linear in the light received, so it is resampled as radiance.
"""

from dataclasses import dataclass, replace

import numpy as np

from goesreg.arrays import Array, value_range
from goesreg.calibration import Calibration, planck_at
from goesreg.channel import Channel, Encoding, without_value
from goesreg.errors import UsageError
from goesreg.instruments import is_solar

Limits = tuple[float, float] | None
MUCH_CLAMPED = 0.01  # share of pixels; overshoot at sharp edges alone stays below it
PLAUSIBLE_KELVIN = (100.0, 2000.0)  # other values are differences, or hide a fill value
HOTTEST_SENSOR = 500.0  # K; a higher limit is only that of the file's type
UNDERSHOOT = 5.0  # K below the coldest pixel: near zero radiance, a ripple would be a huge step
INFRARED_BELOW = 20.0  # µm


def with_limits(channel: Channel, asked: Limits) -> Channel:
    """Narrow or widen a channel's range, in counts, as far as its storage allows."""
    if asked is None:
        return channel
    encoding, (low, high) = channel.encoding, asked
    if encoding.limits is not None and encoding.limits_fixed:
        low, high = max(low, encoding.limits[0]), min(high, encoding.limits[1])
    else:
        least, most = _type_range(encoding)
        low, high = max(low, least), min(high, most)
    if low >= high:
        raise UsageError(channel.path, "--range is outside the range of its data type")
    missing = None if encoding.nodata is None else encoding.nodata / encoding.count_scale
    limits = without_value((low, high), missing)
    return replace(channel, encoding=replace(encoding, limits=limits, limits_guessed=False))


def _type_range(encoding: Encoding) -> tuple[float, float]:
    """Return the lowest and highest count that the stored type can hold."""
    if encoding.dtype.kind == "f":
        return -np.inf, np.inf
    kind = np.iinfo(encoding.dtype)
    return -(-kind.min // encoding.count_scale), kind.max // encoding.count_scale


def clamping_notes(channel: Channel, clamped: int) -> list[str]:
    """Return a note if many pixels were clamped, or any to a range that is only assumed."""
    low, high = channel.limits
    # A range that fills the data type cannot be widened.
    guessed = channel.encoding.limits_guessed and high < _type_range(channel.encoding)[1]
    if not clamped or not (guessed or clamped > MUCH_CLAMPED * np.count_nonzero(channel.valid)):
        return []
    advice = ", which is assumed; set it with --range" if guessed else ""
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


@dataclass(frozen=True)
class RadianceConverter:
    """A channel of temperatures, and Planck's law for it."""

    channel: Channel
    planck: Calibration
    limits: tuple[float, float]  # of radiance

    @classmethod
    def of(cls, channel: Channel) -> "RadianceConverter | None":
        """Return None unless the channel holds temperatures at a known wavelength."""
        if channel.calibration is not None or not channel.has_temperature:
            return None
        planck = channel.planck or _infrared_planck(channel.wavelength_um)
        present = np.sort(
            channel.temperature_of(np.array(value_range(channel.counts, ~channel.valid)))
        )
        if (
            planck is None
            or not PLAUSIBLE_KELVIN[0] < present[0] <= present[1] < PLAUSIBLE_KELVIN[1]
        ):
            return None
        low, high = np.sort(channel.temperature_of(np.array(channel.limits, float)))
        floor = float(planck.counts_of_temperature(max(low, present[0] - UNDERSHOOT)))
        ceiling = (
            float(planck.counts_of_temperature(high)) if low < high < HOTTEST_SENSOR else np.inf
        )
        return cls(channel, planck, (floor, ceiling)) if floor < ceiling else None

    def radiance(self) -> Array:
        """Return the image in double precision, since cold cloud at 3.9 µm gives so little."""
        counts = np.where(self.channel.valid, self.channel.counts.astype(float), np.nan)
        return self.planck.counts_of_temperature(self.channel.temperature_of(counts))

    def counts(self, radiance: Array) -> Array:
        """Return the unrounded counts of radiances."""
        return self.channel.counts_of_temperature(self.planck.temperature(radiance))


def mask_false_temperatures(channel: Channel) -> Channel:
    """Mark impossible temperatures as missing, such as the -3 K that zero radiance gives."""
    if channel.calibration is not None or not channel.has_temperature or not channel.wavelength_um:
        return channel
    false = channel.valid & (channel.temperature_of(channel.counts) < PLAUSIBLE_KELVIN[0])
    count = int(np.count_nonzero(false))
    # Where all are that low, the image is a difference of temperatures.
    if not count or not (channel.valid & ~false).any():
        return channel
    note = f"{count} pixels are colder than {PLAUSIBLE_KELVIN[0]:g} K, and are treated as missing"
    return replace(channel, valid=channel.valid & ~false, notes=(*channel.notes, note))


def _infrared_planck(microns: float | None) -> Calibration | None:
    if microns is None or is_solar(microns) or microns > INFRARED_BELOW:
        return None
    return planck_at(microns)
