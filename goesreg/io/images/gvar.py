"""What CLASS and AREA files share: the Imager's counts, stored in one of several ways."""

from dataclasses import replace

import numpy as np

from goesreg.arrays import Array
from goesreg.calibration import GVAR_COUNT_SCALE, imager_calibration
from goesreg.channel import Channel, Encoding
from goesreg.instruments import TEN_BITS

DISPLAY_VALUES = (
    "holds 8-bit values, which are most likely display values and not counts: "
    "they are shifted as they are, without calibration"
)


def with_gvar_counts(channel: Channel, stored: Array, one_byte: bool, scale: int | None) -> Channel:
    """Turn stored values into counts; 0 is missing, and so is what no 16-bit word can hold."""
    valid = channel.valid & (stored > 0) & (stored < 2**15)
    stored = np.where(valid, stored, 0)
    words = stored.astype(np.uint16)
    whole, highest = np.array_equal(words, stored), int(words.max())
    scaled = not one_byte and not np.bitwise_or.reduce(words, axis=None) % GVAR_COUNT_SCALE
    display = scale is None and (one_byte or (not scaled and highest <= 255))
    notes = [DISPLAY_VALUES] if display else []
    if scale is None:
        scale = GVAR_COUNT_SCALE if scaled or highest > TEN_BITS[1] else 1
        if not (scaled or display):
            notes.append(
                f"its values are not multiples of 32; taking a count as {scale} (--count-scale)"
            )
    counts: Array = words // np.uint16(scale)
    if not (whole and np.array_equal(counts * np.uint16(scale), words)):
        counts = (stored / scale).astype(np.float32)
    top = 255 if display or one_byte else max(TEN_BITS[1], highest // scale)
    return replace(
        channel,
        counts=counts,
        valid=valid,
        encoding=Encoding(counts.dtype, nodata=0, limits=(1, top), native_scale=scale),
        calibration=None if display else imager_calibration(channel.satellite, channel.band),
        notes=(*channel.notes, *notes),
    )


def native_values(channel: Channel) -> Array:
    """Return the values that a CLASS or AREA file stores."""
    return np.where(channel.valid, channel.counts, 0) * channel.encoding.native_scale
