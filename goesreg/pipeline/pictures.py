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

PICTURE_FORMATS = ("png", "jpeg", "gif")
# Their outputs are copies of the input, with its axes, so they cannot take other rows.
_FIXED_ROWS = ("netcdf", "zarr", "xarray", "satpy", "abi", "class", "area")
NEAR_ROWS = 2  # a match this close to an expected offset is that offset, plus dy
MOST_BLOCKS_NAMED = 4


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
    grid = channel.grid
    places = grid.transform, grid.frame, grid.lon_lat, grid.control_points
    return channel.format not in _FIXED_ROWS and all(each is None for each in places)


def row_offset(reference: Channel, target: Channel, max_shift: float) -> int | None:
    """Return the whole rows between two pictures' starts; None if their grids say how they lie.

    Where no offset stands out, it is 0, and the measurement decides whether the pictures match.
    """
    (height, width), (own_height, own_width) = reference.grid.shape, target.grid.shape
    in_one_file = reference.path == target.path and height == own_height
    if width != own_width or in_one_file or not all(map(_is_plain_picture, (reference, target))):
        return None
    packet = instrument_of(target.satellite).packet_shape
    if packet is None:
        unknown_picture = target.format in PICTURE_FORMATS and target.satellite is None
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


def on_reference_rows(target: Channel, offset: int, height: int) -> Channel:
    """Cut and pad a picture to `height` rows, from its row `offset` on. Added rows are missing."""
    rows = np.arange(height) + offset
    added = (rows < 0) | (rows >= len(target.counts))
    if not offset and height == len(target.counts):
        return target

    def take(image: Array, outside: object) -> Array:
        taken = image.take(rows, axis=0, mode="clip")
        taken[added] = outside
        return taken

    encoding = target.encoding
    if encoding.nodata is None and target.counts.dtype.kind == "u" and added.any():
        encoding = replace(encoding, nodata=0)
    return replace(
        target,
        counts=take(target.counts, missing_value(replace(target, encoding=encoding))),
        valid=take(target.valid, False),
        encoding=encoding,
        grid=replace(target.grid, shape=(height, target.grid.shape[1])),
        lost=None if target.lost is None else take(target.lost, False),
        filled=None if target.filled is None else take(target.filled, False),
        alpha=None if target.alpha is None else take(target.alpha, 0),
    )


def missing_value(channel: Channel) -> float:
    """Return the count that a newly missing pixel holds."""
    nodata, counts = channel.encoding.nodata, channel.counts
    if nodata is not None and channel.encoding.count_scale == 1:
        limits = np.finfo(counts.dtype) if counts.dtype.kind == "f" else np.iinfo(counts.dtype)
        if limits.min <= nodata <= limits.max:
            return nodata
    return np.nan if counts.dtype.kind == "f" else 0


def with_overlay(reference: Channel, target: Channel) -> Channel:
    """Mark in the target what was drawn on both channels, such as map lines."""
    is_picture = target.format in PICTURE_FORMATS
    is_measurement = target.has_temperature or target.encoding.units is not None
    if reference.grid.shape != target.grid.shape or (is_measurement and not is_picture):
        return target
    valid = reference.valid & target.valid
    overlay = find_overlay(reference.counts, target.counts, valid, is_picture)
    return target if overlay is None else replace(target, overlay=overlay)


def describe_other_offsets(reference: Channel, target: Channel, offset: int) -> str | None:
    """Say which rows of a picture with gaps do not follow the `offset` that it was cut by."""
    if reference.grid.shape != target.grid.shape or (
        target.lost is None and reference.lost is None
    ):
        return None
    blocks = find_rows_at_other_offsets(
        reference.counts, reference.valid, target.counts, target.valid
    )
    parts = [
        f"{first + offset} to {last + offset} (by about {rows} rows)"
        for first, last, rows in blocks
    ]
    return f"its rows {', '.join(parts)} are displaced against the reference" if parts else None


def describe_displaced_rows(channel: Channel, whose: str) -> str | None:
    """Say which of a channel's rows are out of place; None if none are."""
    if channel.rows_per_scan:  # overlapping scans break off at every boundary
        return None
    blocks = find_displaced_rows(channel.counts, channel.valid)
    if not _is_plain_picture(channel):  # a mosaic has seams too
        blocks = [block for block in blocks if block.shift]
    parts = [
        (f"{b.first} to {b.last}" if b.last is not None else f"from {b.first} on")
        + (f" (by {b.shift} px)" if b.shift else "")
        for b in blocks[:MOST_BLOCKS_NAMED]
    ]
    if more := len(blocks) - len(parts):
        parts.append(f"and {more} more blocks")
    return f"{whose} rows {', '.join(parts)} are displaced" if parts else None
