"""What stored values mean under CF and the NetCDF user guide: sign, missing values and packing."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.io.images.cf.model import Attributes, Variable, numbers_in
from goesreg.io.images.count_scaling import can_hold
from goesreg.threads import blocks

Range = tuple[float, float]
# What was never written reads as these. Bytes have one too, which the user guide says to ignore.
DEFAULT_FILL = {
    **{"i2": -(2**15) + 1, "i4": -(2**31) + 1, "i8": -(2**63) + 2},
    **{"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
    **dict.fromkeys(("f4", "f8"), 15.0 * 2**119),
}
_AT_ONCE = 2**18  # values
_RANGES = ("valid_range", "valid_min", "valid_max")
_CODING = {*_RANGES, "_FillValue", "missing_value", "_Unsigned", "scale_factor", "add_offset"}


@dataclass(frozen=True)
class Coding:
    """All in the units of the values as they are read."""

    scale: float = 1.0
    offset: float = 0.0
    marks: tuple[float, ...] = ()  # the missing values that are stated, the fill value first
    default_fill: float | None = None
    valid_range: Range | None = None
    limits: Range | None = None  # what a new value may be, so that it is saved as a good one
    slack: float = 0.0  # half a step of the packing, where xarray has undone it

    @property
    def missing(self) -> tuple[float, ...]:
        return self.marks if self.default_fill is None else (*self.marks, self.default_fill)

    def valid_in(self, stored: Array) -> Mask:
        """Mark the values that are not missing."""
        if stored.size <= _AT_ONCE:
            return self._valid_in_part(stored)
        valid = np.empty(stored.shape, bool)
        for rows in row_blocks(stored):
            valid[rows] = self._valid_in_part(stored[rows])
        return valid

    def _valid_in_part(self, stored: Array) -> Mask:
        floating = stored.dtype.kind == "f"
        valid: Mask = np.isfinite(stored) if floating else np.ones(stored.shape, bool)
        low, high = self.valid_range or (-math.inf, math.inf)
        if self.valid_range is not None:
            least, most = range_of(stored.dtype)
            if low > least:
                valid &= stored >= low - self.slack if self.slack else stored >= low
            if high < most:
                valid &= stored <= high + self.slack if self.slack else stored <= high
        for mark in self.missing:
            if low <= mark <= high:
                valid &= np.abs(stored - mark) > self.slack if self.slack else stored != mark
        return valid


def row_blocks(values: Array) -> list[slice]:
    """Cut an array into parts whose temporaries stay in the processor's cache."""
    return blocks(len(values), max(_AT_ONCE * len(values) // values.size, 1))


def range_of(dtype: np.dtype[Any]) -> Range:
    """Return the least and the greatest value of a type."""
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    return np.iinfo(dtype).min, np.iinfo(dtype).max


def declared_type(dtype: np.dtype[Any], given: Attributes) -> np.dtype[Any]:
    """Return a type with the sign that `_Unsigned` gives it, in the machine's byte order."""
    kind = {"true": "u", "false": "i"}.get(str(given.get("_Unsigned", "")).strip().lower())
    return np.dtype(f"{kind if kind and dtype.kind in 'iu' else dtype.kind}{dtype.itemsize}")


def stored_values(variable: Variable, index: Any = ...) -> Array:
    """Read numbers as they are stored. They are masked only if a masked array held them."""
    array = np.asanyarray(variable.read(index))
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    return array.view(declared_type(array.dtype, variable.attrs))


def unpacked(variable: Variable, dtype: Any = float) -> Array:
    """Read a whole variable in its units, with NaN where it is missing."""
    stored = np.asarray(stored_values(variable))
    coding = coding_of(variable, stored)
    values = stored if (coding.scale, coding.offset) == (1, 0) else stored * coding.scale
    values = values + coding.offset if coding.offset else values
    valid = coding.valid_in(stored)
    return np.asarray(values if valid.all() else np.where(valid, values, np.nan), dtype)


def scalar(variable: Variable | None) -> float | None:
    """Return a variable's single value; None if it is absent or missing."""
    if variable is None or variable.size != 1 or not variable.is_numeric:
        return None
    if _CODING.isdisjoint(variable.attrs) and not variable.saved_as:  # as most headers' are
        value = variable.read(...).item()
        value = math.nan if value == DEFAULT_FILL.get(variable.dtype.str[1:]) else float(value)
    else:
        value = unpacked(variable).item()
    return value if math.isfinite(value) else None


def packing(given: Attributes) -> tuple[float, float]:
    """Return the scale and the offset."""
    scale, offset = (numbers_in(given.get(key, ())) for key in ("scale_factor", "add_offset"))
    return float(scale[0]) if scale else 1.0, float(offset[0]) if offset else 0.0


def coding_of(variable: Variable, stored: Array) -> Coding:
    """Read a variable's attributes. Its values settle only what those leave in doubt."""
    saved = np.dtype(variable.saved_as.get("dtype", variable.dtype))
    decoded = saved.kind in "iu" or packing(variable.saved_as) != (1, 0)
    if stored.dtype.kind == "f" and decoded and packing(variable.attrs) == (1, 0):
        return _of_decoded({**variable.attrs, **variable.saved_as}, saved, stored)
    # xarray applies `_Unsigned` to the values, and leaves their range signed.
    raw = saved if "_Unsigned" in variable.saved_as and stored.dtype.kind != "f" else variable.dtype
    coding = _of_stored({**variable.saved_as, **variable.attrs}, raw, stored)
    stale = _has_lost_its_packing(variable, coding, stored)
    return replace(coding, valid_range=None, limits=None) if stale else coding


def _has_lost_its_packing(variable: Variable, coding: Coding, stored: Array) -> bool:
    """Tell a range of integers that was left on values when they were unpacked."""
    keys = [key for key in _RANGES if key in variable.attrs]
    if (
        stored.dtype.kind != "f"
        or not keys
        or np.asarray(variable.attrs[keys[0]]).dtype.kind == "f"
    ):
        return False
    some = _some(stored)
    stated = replace(coding, valid_range=None).valid_in(some).sum()
    return "sensor_band_bit_depth" in variable.attrs or coding.valid_in(some).sum() < stated / 100


def _of_stored(given: Attributes, raw: np.dtype[Any], stored: Array) -> Coding:
    dtype = declared_type(raw, given)
    scale, offset = packing(given)
    stated = [n for key in ("_FillValue", "missing_value") for n in _numbers(given, key, raw)]
    marks = [dtype.type(mark).item() for mark in stated if can_hold(dtype, mark)]
    fill = None
    if given.get("_FillValue") is None and dtype.kind == raw.kind:
        fill = DEFAULT_FILL.get(dtype.str[1:])
    coding = Coding(scale, offset, tuple(marks), fill, _valid_range(given, raw, stored))
    if coding.valid_range is None:
        return coding
    return replace(coding, limits=inside(coding.valid_range, coding.missing, dtype))


def _of_decoded(given: Attributes, saved: np.dtype[Any], values: Array) -> Coding:
    """xarray unpacks the values, and leaves the valid range and the default fill value packed."""
    scale, offset = packing(given)
    packed = _of_stored(given, saved, (_some(values) - offset) / scale)
    dtype = declared_type(saved, given)
    limits = packed.limits
    if limits is None and dtype.kind != "f":
        limits = inside(range_of(dtype), packed.missing, dtype)

    def opened(ends: Range | None) -> Range | None:
        found = ends and [end * scale + offset for end in ends]
        return (min(found), max(found)) if found else None

    return Coding(
        default_fill=packed.default_fill and packed.default_fill * scale + offset,
        valid_range=opened(packed.valid_range),
        limits=opened(limits),
        slack=abs(scale) / 2 if dtype.kind != "f" else 0.0,
    )


def inside(ends: Range, marks: tuple[float, ...], dtype: np.dtype[Any]) -> Range:
    """Leave out of a range of integers the missing values that lie at or next to its ends."""
    low, high = ends
    if dtype.kind != "f":
        for mark in sorted(marks):
            low = mark + 1 if mark == low or mark - 1 == low < -128 else low
        for mark in sorted(marks, reverse=True):
            high = mark - 1 if mark == high else high
    return low, high


def _numbers(given: Attributes, key: str, raw: np.dtype[Any]) -> list[float]:
    """Return an attribute's numbers, with the sign that `_Unsigned` gives the values."""
    dtype, found = declared_type(raw, given), numbers_in(given.get(key, ()))
    if dtype.kind == raw.kind:
        return found
    return [np.array(n, raw).view(dtype).item() if can_hold(raw, n) else n for n in found]


def _valid_range(given: Attributes, raw: np.dtype[Any], stored: Array) -> Range | None:
    keys, ends = ["valid_range"], _numbers(given, "valid_range", raw)
    if len(ends) != 2:
        keys = ["valid_min", "valid_max"]
        low, high = (_numbers(given, key, raw) for key in keys)
        if not low and not high:
            return None
        ends = [low[0] if low else -math.inf, high[0] if high else math.inf]
    if not ends[0] < ends[1]:
        return None
    dtype = declared_type(raw, given)
    least, most = range_of(dtype)
    if dtype.kind == "f":
        ends = [dtype.type(min(max(end, least), most)).item() for end in ends]
        return ends[0], ends[1]
    floating = any(np.asarray(given[key]).dtype.kind == "f" for key in keys if key in given)
    if floating and packing(given) != (1, 0):
        ends = _as_packed(ends, *packing(given), dtype, stored)
    return math.ceil(max(ends[0], least)), math.floor(min(ends[1], most))


def _as_packed(
    ends: list[float], scale: float, offset: float, dtype: np.dtype[Any], stored: Array
) -> list[float]:
    """A range of the unpacked type is in unpacked units, unless the values belie that."""
    low, high = sorted((end - offset) / scale for end in ends)
    converted = [low - 0.01, high + 0.01]  # a float32 scale is not exact
    if not all(math.isinf(end) or can_hold(dtype, end) for end in ends):
        return converted
    some = _some(stored)
    as_stated, as_converted = (((some >= a) & (some <= b)).sum() for a, b in (ends, converted))
    if min(as_stated, as_converted) < max(as_stated, as_converted) / 2:
        return ends if as_stated > as_converted else converted
    least, most = range_of(dtype)
    fits = all(math.isinf(end) or least - 1 <= end <= most + 1 for end in converted)
    return converted if fits else ends


def _some(values: Array) -> Array:
    return values.flat[:: values.size // 10007 + 1]
