"""Shift a channel with its flags, within its range, and check the result."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.channel import NO_FLAG, Channel
from goesreg.errors import ReasonCode
from goesreg.estimate.overlays import erase_overlay
from goesreg.history import earlier_corrections
from goesreg.instruments import ABI, IMAGER, sees_fires
from goesreg.pipeline.counts import (
    MUCH_CLAMPED,
    RadianceConverter,
    as_counts,
    clamping_notes,
    with_limits,
)
from goesreg.pipeline.options import CorrectOptions
from goesreg.resample.correction import (
    Correction,
    Edges,
    HotSpots,
    correct_by,
    shift_flags,
    uncovers_wide_edge,
)
from goesreg.resample.fftr import is_whole
from goesreg.resample.surface import Surface

NEARLY_ALL_CLAMPED = 0.9  # share of pixels; a narrow --range may be meant, but not one like this


@dataclass(frozen=True)
class Corrected:
    """A shifted channel, with the reason to refuse it if there is one."""

    channel: Channel
    correction: Correction
    notes: list[str]
    reason: str | None = None
    reason_code: ReasonCode | None = None


def correct_channel(
    channel: Channel, dx: Surface, dy: Surface, options: CorrectOptions, guide: Array | None = None
) -> Corrected:
    """Give `out[r, c] = channel(r + dy, c + dx)`, in the channel's pixels.

    `guide` is the reference on the channel's grid, linear in radiance, for guided resampling.
    """
    channel = with_limits(channel, options.limits)
    edges, edge_notes = _edge_mode(channel, options.edges, dx, dy)
    result = _resample(_without_overlay(channel), dx, dy, options, edges, guide)
    if channel.overlay is not None:
        result = _with_overlay(result, channel, channel.overlay)

    def move(flags: Array | None, uncovered: object) -> Array | None:
        if flags is None:
            return None
        flags = shift_flags(flags, dx, dy, channel.rows_per_scan)
        if result.uncovered is not None:
            flags[result.uncovered] = uncovered
        return flags

    moved = replace(
        channel,
        counts=result.counts,
        valid=result.valid if channel.overlay is None else result.valid | channel.overlay,
        quality=move(channel.quality, NO_FLAG),
        filled=move(channel.filled, False),
        lost=move(channel.lost, True),
    )
    notes = edge_notes + _notes(moved, result)
    return Corrected(moved, result, notes, *_refusal(channel, result, options.min_roundtrip))


def _resample(
    channel: Channel,
    dx: Surface,
    dy: Surface,
    options: CorrectOptions,
    edges: Edges,
    guide: Array | None,
) -> Correction:
    """Shift the counts. Temperatures are converted to radiance and back."""
    shift = partial(
        correct_by,
        valid=channel.valid,
        dx=dx,
        dy=dy,
        hot_spots=_hot_spot_mode(channel, options.hot_spots),
        min_roundtrip=options.min_roundtrip,
        edges=edges,
        rows_per_scan=channel.rows_per_scan,
        guide=guide,
    )
    converter = None if is_whole(dx) and is_whole(dy) else RadianceConverter.of(channel)
    if converter is None:
        limits = channel.encoding.limits
        return shift(channel.counts, limits=limits, fill_value=channel.missing_count)
    result = shift(converter.radiance(), limits=converter.limits)
    counts, returned = (
        as_counts(channel, converter.counts(r)) for r in (result.counts, result.returned)
    )
    if not result.valid.all():
        markers = shift_flags(channel.counts, dx, dy, channel.rows_per_scan)
        np.copyto(counts, markers, where=~result.valid)
    if result.uncovered is not None:
        counts[result.uncovered] = channel.missing_count
    return replace(result, counts=counts, returned=returned)


def _without_overlay(channel: Channel) -> Channel:
    if channel.overlay is None:
        return channel
    return replace(channel, counts=erase_overlay(channel.counts, channel.valid, channel.overlay))


def _with_overlay(result: Correction, channel: Channel, overlay: Mask) -> Correction:
    """Draw the overlay again where it was, since it belongs to the map and not to the scene."""
    counts, returned = (
        np.where(overlay, channel.counts, r) for r in (result.counts, result.returned)
    )
    return replace(result, counts=counts, returned=returned)


def _edge_mode(
    channel: Channel, asked: str | None, dx: Surface, dy: Surface
) -> tuple[Edges, list[str]]:
    """Fall back to mirrored edges, with a note, where no value can mark a pixel as missing."""
    if asked == "mirror" or channel.can_mark_missing:
        return cast(Edges, asked or "auto"), []
    uncovers = max(dx.largest, dy.largest) > 0.5 if asked else uncovers_wide_edge(dx, dy)
    note = (
        "the edge that the shift uncovers is mirrored, because no value marks missing pixels; "
        "set one with --nodata"
    )
    return "mirror", [note] if uncovers else []


def _hot_spot_mode(channel: Channel, asked: str) -> HotSpots:
    """Look for weak fires in a band that sees them, and only for clear ones in an unknown band."""
    if asked != "auto":
        return "fires" if asked == "on" else cast(HotSpots, asked)
    if channel.wavelength_um is not None:
        return "fires" if sees_fires(channel.wavelength_um) else "saturated"
    if channel.band is None or channel.band_is_position:
        # In a picture's display values, a bright point is more likely a small cloud.
        is_display = channel.is_picture or channel.colour is not None
        return "saturated" if is_display else "on"
    # Without a satellite, assume that the number is that of a GOES band.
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


def _refusal(
    channel: Channel, result: Correction, min_roundtrip: float
) -> tuple[str | None, ReasonCode | None]:
    share = result.clamped and result.clamped / np.count_nonzero(result.valid)
    if share > MUCH_CLAMPED:  # what is clamped inside a hot spot is not counted there
        low, high = channel.limits
        share = max(share, ((channel.counts < low) | (channel.counts > high))[channel.valid].mean())
    if share > NEARLY_ALL_CLAMPED:
        reason = f"{share:.0%} of its pixels would be clamped; check --range and --count-scale"
        return reason, ReasonCode.CLAMPED
    if result.reversible is False:
        reason = (
            f"the round trip failed: {result.roundtrip_within:.1%} of checked pixels are within "
            f"the tolerance, but --min-roundtrip is {min_roundtrip:g}"
        )
        return reason, ReasonCode.ROUNDTRIP_FAILED
    return None, None
