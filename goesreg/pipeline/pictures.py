"""Prepare channels that a ground station received: lost packets, first rows, and drawn maps."""

from dataclasses import replace

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel, without_value
from goesreg.estimate.overlays import find_overlay
from goesreg.estimate.reception import (
    find_displaced_rows,
    find_lost_packets,
    find_row_offset,
    find_rows_at_other_offsets,
)
from goesreg.instruments import instrument_of
from goesreg.pipeline.counts import mask_false_temperatures
from goesreg.pipeline.grids import relation_of

NEAR_ROWS = 2  # a match this close to an expected offset is that offset, plus dy
MOST_BLOCKS_NAMED = 4


def prepare_target(reference: Channel | None, target: Channel, max_shift: float) -> Channel:
    """Mask a target's missing pixels, put it on the reference's rows, and mark its overlay."""
    target = mask_missing(target)
    if reference is None:
        return target
    if (offset := _row_offset(reference, target, max_shift)) is not None:
        target = _take_rows(target, offset, len(reference.counts))
    return _with_overlay(reference, target)


def mask_missing(channel: Channel) -> Channel:
    """Mark as missing what the file does not: impossible temperatures, and lost packets."""
    channel = mask_false_temperatures(channel)
    undeclared = channel.encoding.nodata is None and channel.lost is None
    if not (undeclared and channel.counts.dtype.kind == "u" and _is_plain_picture(channel)):
        return channel
    lost = find_lost_packets(channel.counts, channel.valid)
    if lost is None and instrument_of(channel.satellite).packet_shape is None:
        return channel
    if lost is None:  # 0 still marks missing data, such as an uncovered edge
        lost = np.zeros(channel.counts.shape, bool)
    # No resampled pixel may come out as 0, and look lost.
    encoding = replace(channel.encoding, limits=without_value(channel.encoding.limits, 0))
    return replace(channel, valid=channel.valid & ~lost, lost=lost, encoding=encoding)


def _is_plain_picture(channel: Channel) -> bool:
    """Tell whether a channel has neither axes nor georeferencing that would fix its rows."""
    grid = channel.grid
    places = grid.transform, grid.frame, grid.lon_lat, grid.control_points
    return channel.is_raster and all(each is None for each in places)


def _row_offset(reference: Channel, target: Channel, max_shift: float) -> int | None:
    """Return the whole rows between two pictures' starts; None if their grids relate them.

    Where no offset stands out, it is 0, and the measurement decides whether the pictures match.
    """
    (height, width), (own_height, own_width) = reference.grid.shape, target.grid.shape
    in_one_file = reference.path == target.path and height == own_height
    if width != own_width or in_one_file or not all(map(_is_plain_picture, (reference, target))):
        return None
    packet = instrument_of(target.satellite).packet_shape
    if packet is None:
        unknown_picture = target.is_picture and target.satellite is None
        may_differ = unknown_picture or target.lost is not None
        if relation_of(reference.grid, target.grid) and not (height == own_height and may_differ):
            return None
    found = find_row_offset(reference.counts, reference.valid, target.counts, target.valid) or 0
    if packet is not None:
        return round(found / packet[0]) * packet[0]
    # The pictures often start together, or end together.
    expected = min(0, own_height - height, key=lambda offset: abs(found - offset))
    near = max_shift if height == own_height else NEAR_ROWS
    return expected if abs(found - expected) <= near else found


def _take_rows(target: Channel, offset: int, height: int) -> Channel:
    """Cut and pad a picture to `height` rows, from its row `offset` on. Added rows are missing."""
    if not offset and height == len(target.counts):
        return target
    rows = np.arange(height) + offset
    added = (rows < 0) | (rows >= len(target.counts))

    def take(image: Array, outside: object) -> Array:
        taken = image.take(rows, axis=0, mode="clip")
        taken[added] = outside
        return taken

    encoding = target.encoding
    if encoding.nodata is None and target.counts.dtype.kind == "u" and added.any():
        encoding = replace(encoding, nodata=0)
    return replace(
        target,
        counts=take(target.counts, replace(target, encoding=encoding).missing_count),
        valid=take(target.valid, False),
        encoding=encoding,
        row_offset=offset,
        grid=replace(target.grid, shape=(height, target.grid.shape[1])),
        lost=None if target.lost is None else take(target.lost, False),
        filled=None if target.filled is None else take(target.filled, False),
        alpha=None if target.alpha is None else take(target.alpha, 0),
    )


def _with_overlay(reference: Channel, target: Channel) -> Channel:
    """Mark in the target what was drawn on both channels, such as map lines."""
    is_physical = target.has_temperature or target.encoding.units is not None
    if reference.grid.shape != target.grid.shape or (is_physical and not target.is_picture):
        return target
    # Soft lines are drawn only on display values. In counts, the search finds natural ridges.
    is_display = target.is_picture and not is_physical
    valid = reference.valid & target.valid
    overlay = find_overlay(reference.counts, target.counts, valid, is_display)
    return target if overlay is None else replace(target, overlay=overlay)


def describe_other_offsets(reference: Channel, target: Channel) -> str | None:
    """Name the input's rows that match the reference at another row offset, after a gap."""
    if reference.grid.shape != target.grid.shape or (
        target.lost is None and reference.lost is None
    ):
        return None
    blocks = find_rows_at_other_offsets(
        reference.counts, reference.valid, target.counts, target.valid
    )
    parts = [
        f"{first + target.row_offset} to {last + target.row_offset} (by about {rows} rows)"
        for first, last, rows in blocks
    ]
    return f"its rows {', '.join(parts)} are displaced against the reference" if parts else None


def describe_displaced_rows(channel: Channel, whose: str) -> str | None:
    """Name the input's rows that are displaced; None if there are none."""
    if channel.rows_per_scan:  # overlapping scans break off at every boundary
        return None
    blocks = find_displaced_rows(channel.counts, channel.valid)
    if not _is_plain_picture(channel):  # a mosaic has seams too
        blocks = [block for block in blocks if block.shift]
    top = channel.row_offset
    parts = [
        (f"{top + b.first} to {top + b.last}" if b.last is not None else f"from {top + b.first} on")
        + (f" (by {b.shift} px)" if b.shift else "")
        for b in blocks[:MOST_BLOCKS_NAMED]
    ]
    if more := len(blocks) - len(parts):
        parts.append(f"and {more} more blocks")
    return f"{whose} rows {', '.join(parts)} are displaced" if parts else None
