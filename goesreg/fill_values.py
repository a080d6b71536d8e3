"""Find fill values that nothing declares, as when a program has dropped a file's nodata.

If resampled as data, they would cause ringing along their lines.
"""

import re

import numpy as np

from goesreg.arrays import Array, Mask, value_range

HUGE = 1e19  # this takes in 1e20, NetCDF's 9.97e36 and the ends of the floating-point types
# -999, -9999.9 and their like, and the least values of the signed types, to six digits.
_CUSTOMARY = re.compile(r"-9{3,}(\.9+)?|-3276[78]|-2\.14748e\+09|-9\.22337e\+18")
_FEWEST_LEVELS = 8  # with fewer other values, the huge ones are taken as the data


def undeclared_fills(image: Array, valid: Mask) -> tuple[list[Mask], tuple[float, float]]:
    """Mark each kind among the valid pixels; also return the least and greatest value left.

    >>> image = np.array([[-9999, 280, 281, 1023]])
    >>> undeclared_fills(image, image != 0)
    ([array([[ True, False, False, False]])], (280.0, 1023.0))
    """
    found: list[Mask] = []
    ends = value_range(image, None if valid.all() else ~valid)
    if image.dtype.kind == "f" and max(-ends[0], ends[1]) > HUGE:
        fills = valid & (np.abs(image) > HUGE)
        rest = np.unique(image[valid & ~fills])
        if len(rest) >= _FEWEST_LEVELS and np.abs(rest).max() < HUGE / 1e4:
            found, valid, ends = [fills], valid & ~fills, (float(rest[0]), float(rest[-1]))
    # Customary values are peeled off from below. They are fills only once the data that remain
    # lie far above the last of them, so one does not hide another.
    peeled, low = [], ends[0]
    while _CUSTOMARY.fullmatch(f"{low:g}"):
        peeled.append(valid & (image == image[valid].min()))  # a float may not hold it
        valid = valid & ~peeled[-1]
        if not valid.any():
            break
        fill, low = low, float(image[valid].min())
        if low > fill / 10:
            found, peeled, ends = found + peeled, [], (low, ends[1])
    return found, ends
