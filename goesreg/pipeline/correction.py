"""Shift a channel with its flags, within its range, and judge the result."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from goesreg.channel import Channel
from goesreg.history import earlier_corrections
from goesreg.instruments import ABI, IMAGER, sees_fires
from goesreg.pipeline.counts import MUCH_CLAMPED, as_counts, clamping_notes, with_limits
from goesreg.pipeline.options import CorrectOptions
from goesreg.pipeline.temperature import AsRadiance
from goesreg.resample.correction import Correction, HotSpots, correct_by, shift_flags
from goesreg.resample.fftr import is_whole
from goesreg.resample.surface import Surface

NEARLY_ALL_CLAMPED = 0.9


@dataclass(frozen=True)
class Corrected:
    channel: Channel
    correction: Correction
    notes: list[str]
    doubt: str | None


def correct_channel(
    channel: Channel, dx: Surface, dy: Surface, options: CorrectOptions
) -> Corrected:
    """Give `out[r, c] = channel(r + dy, c + dx)`, in the channel's pixels."""
    channel = with_limits(channel, options.limits)
    shifted = partial(
        correct_by,
        valid=channel.valid,
        dx=dx,
        dy=dy,
        hot_spots=_hot_spot_mode(channel, options.hot_spots),
        min_roundtrip=options.min_roundtrip,
    )
    light = None if is_whole(dx) and is_whole(dy) else AsRadiance.of(channel)
    if light is None:
        result = shifted(channel.counts, limits=channel.encoding.limits)
    else:
        result = _as_temperatures(shifted(light.radiance(), limits=light.limits), light)
    moved = replace(
        channel,
        counts=result.counts,
        valid=result.valid,
        quality=None if channel.quality is None else shift_flags(channel.quality, dx, dy),
        filled=None if channel.filled is None else shift_flags(channel.filled, dx, dy),
    )
    return Corrected(
        moved, result, _notes(moved, result), _doubt(channel, result, options.min_roundtrip)
    )


def _as_temperatures(result: Correction, light: AsRadiance) -> Correction:
    channel = light.channel
    counts, returned = (
        as_counts(channel, light.counts(r)) for r in (result.counts, result.returned)
    )
    counts[~result.valid] = channel.counts.flat[channel.valid.argmin()]  # whatever marked them
    return replace(result, counts=counts, returned=returned)


def _hot_spot_mode(channel: Channel, asked: str) -> HotSpots:
    """Where fires are expected, weaker ones are taken than in an image of unknown band."""
    if asked != "auto":
        return "fires" if asked == "on" else cast(HotSpots, asked)
    if channel.wavelength_um is not None:
        return "fires" if sees_fires(channel.wavelength_um) else "saturated"
    if channel.band is None or channel.band_is_position:
        return "on"
    # A number with no satellite is taken for that of a GOES band.
    return "fires" if channel.band in IMAGER.fire_bands + ABI.fire_bands else "saturated"


def _notes(channel: Channel, result: Correction) -> list[str]:
    notes = []
    if earlier := earlier_corrections(channel):
        notes.append(
            f"already corrected by goesreg ({'; '.join(earlier)}); its history keeps every step"
        )
    notes += clamping_notes(channel, result.clamped)
    if result.reversible is None:
        notes.append("no pixel is far enough from edges and gaps for the round trip to be checked")
    return notes


def _doubt(channel: Channel, result: Correction, min_roundtrip: float) -> str | None:
    share = result.clamped and result.clamped / np.count_nonzero(result.valid)
    if share > MUCH_CLAMPED:  # what is clamped inside a hot spot is not counted there
        low, high = channel.limits
        share = max(share, ((channel.counts < low) | (channel.counts > high))[channel.valid].mean())
    if share > NEARLY_ALL_CLAMPED:
        return f"{share:.0%} of it would be clamped; check --range and --count-scale"
    if result.reversible is False:
        return (
            f"the round trip failed: {result.roundtrip_within:.1%} of pixels return, "
            f"and --min-roundtrip is {min_roundtrip:g}"
        )
    return None
