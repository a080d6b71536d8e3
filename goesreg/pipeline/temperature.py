"""Temperatures are not linear in the light received, so they are resampled as radiance."""

from dataclasses import dataclass, replace

import numpy as np

from goesreg.arrays import Array, value_range
from goesreg.calibration import Calibration, planck_at
from goesreg.channel import Channel
from goesreg.instruments import is_solar

EARTHLY = (100.0, 2000.0)  # K; other values are no brightness temperatures, or hide a fill value
HOTTEST_SENSOR = 500.0  # K; a higher limit is only that of the file's type
UNDERSHOOT = 5.0  # K below the coldest pixel: near no radiance, a ripple would be a huge step
INFRARED_BELOW = 20.0  # µm


@dataclass(frozen=True)
class AsRadiance:
    """A channel of temperatures, and Planck's law for it."""

    channel: Channel
    planck: Calibration
    limits: tuple[float, float]  # of radiance

    @classmethod
    def of(cls, channel: Channel) -> "AsRadiance | None":
        """Return None unless the channel holds temperatures at a known wavelength."""
        if channel.calibration is not None or not channel.has_temperature:
            return None
        planck = channel.planck or _infrared_planck(channel.wavelength_um)
        present = np.sort(
            channel.temperature_of(np.array(value_range(channel.counts, ~channel.valid)))
        )
        if planck is None or not EARTHLY[0] < present[0] <= present[1] < EARTHLY[1]:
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


def without_false_temperatures(channel: Channel) -> Channel:
    """Take for missing what no scene on Earth gives, such as the -3 K of no radiance at all."""
    if channel.calibration is not None or not channel.has_temperature or not channel.wavelength_um:
        return channel
    false = channel.valid & (channel.temperature_of(channel.counts) < EARTHLY[0])
    count = int(np.count_nonzero(false))
    # Where all are that low, the image is a difference of temperatures.
    if not count or not (channel.valid & ~false).any():
        return channel
    note = f"{count} pixels are colder than {EARTHLY[0]:g} K, and are taken as missing"
    return replace(channel, valid=channel.valid & ~false, notes=(*channel.notes, note))


def _infrared_planck(microns: float | None) -> Calibration | None:
    if microns is None or is_solar(microns) or microns > INFRARED_BELOW:
        return None
    return planck_at(microns)
