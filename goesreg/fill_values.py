"""Find fill values that nothing declares, as when a program has dropped a file's nodata.

Taken for data they would ring along their lines, and the largest would drown them altogether.
"""

import re

import numpy as np

from goesreg.arrays import Array, Mask, value_range

HUGE = 1e19  # this takes in 1e20, NetCDF's 9.97e36 and the ends of the floating-point types
# -999, -9999.9 and their like, and the least values of the signed types, to six digits.
_CUSTOMARY = re.compile(r"-9{3,}(\.9+)?|-3276[78]|-2\.14748e\+09")
_FEWEST_LEVELS = 8  # beside the huge values; with fewer, those are the scene


def undeclared_fills(image: Array, valid: Mask) -> tuple[list[Mask], tuple[float, float]]:
    """Mark each kind among the valid pixels; also return the least and greatest value left.

    >>> image = np.array([[-9999, 280, 281, 1023]])
    >>> undeclared_fills(image, image != 0)
    ([array([[ True, False, False, False]])], (280.0, 1023.0))
    """
    found: list[Mask] = []
    while True:  # one may hide another
        ends = value_range(image, None if valid.all() else ~valid)
        if (fills := _outermost(image, valid, ends)) is None:
            return found, ends
        found.append(fills)
        valid = valid & ~fills


def _outermost(image: Array, valid: Mask, ends: tuple[float, float]) -> Mask | None:
    if image.dtype.kind == "f" and max(-ends[0], ends[1]) > HUGE:
        fills = valid & (np.abs(image) > HUGE)
        rest = np.unique(image[valid & ~fills])
        apart = len(rest) >= _FEWEST_LEVELS and np.abs(rest).max() < HUGE / 1e4
    elif _CUSTOMARY.fullmatch(f"{ends[0]:g}"):
        fills = valid & (image == image.dtype.type(ends[0]))
        rest = image[valid & ~fills]
        apart = rest.size > 0 and rest.min() > ends[0] / 10
    else:
        return None
    return fills if apart else None
