"""Variables of a NetCDF file or an xarray Dataset, and the meaning of their stored values.

Sign, missing values and packing follow the CF conventions and the NetCDF user guide.
"""

import math
import posixpath
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.io.images.count_scaling import can_hold, range_of

Attributes = Mapping[str, Any]
Range = tuple[float, float]
# The values of unwritten elements. The user guide says to ignore the one for bytes.
DEFAULT_FILL = {
    **{"i2": -(2**15) + 1, "i4": -(2**31) + 1, "i8": -(2**63) + 2},
    **{"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
    **dict.fromkeys(("f4", "f8"), 15.0 * 2**119),
}
_RANGES = ("valid_range", "valid_min", "valid_max")
_CODING = {*_RANGES, "_FillValue", "missing_value", "_Unsigned", "scale_factor", "add_offset"}


def numbers_in(value: Any) -> list[float]:
    """Return the numbers that an attribute holds, as such or as text; none if it holds others."""
    if isinstance(value, tuple) and not value:  # fast path for an absent attribute
        return []
    array = np.ravel(value)
    if array.dtype.kind in "iuf":
        return array.tolist()
    try:
        return [float(word) for word in re.findall(r"[^\s,;\[\]{}()]+", " ".join(map(str, array)))]
    except ValueError:
        return []


@dataclass(eq=False)
class Variable:
    """A NetCDF or xarray variable. Its attributes and values are read on demand."""

    path: str  # its name, after those of its groups
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    get_attributes: Callable[[], Attributes]
    read: Callable[[Any], Array]  # takes an index, and neither masks nor unpacks
    encoding: Attributes = field(default_factory=dict)  # the type and packing that xarray undid
    write: Callable[[Any, Array], None] | None = None  # takes an index and stored values
    get_chunks: Callable[[], tuple[int, ...]] = tuple  # empty if the storage is contiguous

    @cached_property
    def attrs(self) -> Attributes:
        return self.get_attributes()

    @cached_property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iuf"

    @property
    def is_stack(self) -> bool:
        """Whether it has more than two dimensions that are longer than 1."""
        return len(self.shape) - self.shape.count(1) > 2

    def text(self, key: str) -> str:
        """Return an attribute as text; empty if it is absent."""
        value = self.attrs.get(key)
        return "" if value is None else str(value).strip()


@dataclass(eq=False)
class Contents:
    """All the variables and groups of a file or a Dataset."""

    variables: dict[str, Variable]  # by path
    groups: dict[str, Attributes]  # by path; the root's is empty

    @property
    def attrs(self) -> Attributes:
        return self.groups[""]

    def group_attrs(self, variable: Variable) -> dict[str, Any]:
        """Return the attributes of the groups that hold a variable; the nearest wins."""
        outermost_first = reversed(list(_outward(variable.group)))
        return {k: v for group in outermost_first for k, v in self.groups.get(group, {}).items()}

    def find(self, name: str, near: Variable) -> Variable | None:
        """Follow a reference as CF does: by its path, or else outward from a variable's group."""
        if "/" in name:
            return self.variables.get(posixpath.normpath(posixpath.join("/", near.group, name))[1:])
        paths = (posixpath.join(group, name) for group in _outward(near.group))
        return next((self.variables[path] for path in paths if path in self.variables), None)

    def referenced_by(self, variable: Variable, key: str) -> list[Variable]:
        """Return the variables that an attribute such as `coordinates` lists."""
        found = (self.find(name, variable) for name in re.findall(r"[^\s,:]+", variable.text(key)))
        return [each for each in found if each is not None]

    def coordinates(self, variable: Variable) -> list[Variable]:
        """Return a variable's coordinate variables, and then its auxiliary ones."""
        own = [self._coordinate_of(dim, variable) for dim in variable.dims]
        found = (*own, *self.referenced_by(variable, "coordinates"))
        return [each for each in dict.fromkeys(found) if each is not None and each is not variable]

    def _coordinate_of(self, dim: str, variable: Variable) -> Variable | None:
        size = variable.shape[variable.dims.index(dim)]
        lateral = (each for each in self.variables.values() if each.name == dim)
        found = self.find(dim, variable) or next(lateral, None)
        return found if found and (found.dims, found.shape) == ((dim,), (size,)) else None


class Copy(Protocol):
    """An output that starts as a copy of the input. The variables of `contents` can be written."""

    contents: Contents

    def set_attributes(self, path: str, attributes: Attributes) -> None:
        """Change attributes of a variable, or with an empty path of the file. None removes one."""

    def put_variable(
        self, path: str, dims: tuple[str, ...], values: Array, attributes: Attributes
    ) -> None:
        """Add or replace a variable of numbers or strings."""


def _outward(group: str) -> Iterator[str]:
    while group:
        yield group
        group = group.rpartition("/")[0]
    yield ""


@dataclass(frozen=True)
class Coding:
    """A variable's packing and missing values, in the units of the values as they are read."""

    scale: float = 1.0
    offset: float = 0.0
    missing_values: tuple[float, ...] = ()  # as declared, with the fill value first
    default_fill: float | None = None
    valid_range: Range | None = None
    limits: Range | None = None  # the range in which a new value reads back as valid
    tolerance: float = 0  # half a step of the packing, where xarray has undone it

    @property
    def missing(self) -> tuple[float, ...]:
        default = () if self.default_fill is None else (self.default_fill,)
        return self.missing_values + default

    def valid_in(self, stored: Array) -> Mask:
        """Mark the values that are not missing."""
        floating = stored.dtype.kind == "f"
        valid: Mask = np.isfinite(stored) if floating else np.ones(stored.shape, bool)
        low, high = self.valid_range or (-math.inf, math.inf)
        if self.valid_range is not None:
            valid &= stored >= _int_if_whole(low - self.tolerance)
            valid &= stored <= _int_if_whole(high + self.tolerance)
        for mark in (mark for mark in self.missing if low <= mark <= high):
            if self.tolerance:
                valid &= np.abs(stored - mark) > self.tolerance
            else:
                valid &= stored != _int_if_whole(mark)
        return valid


def _int_if_whole(number: float) -> float:
    """Integers compare with an int several times as fast as with a float."""
    return int(number) if abs(number) < 2**53 and number == int(number) else number


def declared_dtype(dtype: np.dtype[Any], given: Attributes) -> np.dtype[Any]:
    """Return a type with the sign that `_Unsigned` gives it, in the machine's byte order."""
    kind = {"true": "u", "false": "i"}.get(str(given.get("_Unsigned", "")).strip().lower())
    return np.dtype(f"{kind if kind and dtype.kind in 'iu' else dtype.kind}{dtype.itemsize}")


def stored_values(variable: Variable, index: Any = ...) -> Array:
    """Read numbers as they are stored. They are masked only if a masked array held them."""
    array = np.asanyarray(variable.read(index))
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    return array.view(declared_dtype(array.dtype, variable.attrs))


def cast_stored(values: Array, dtype: np.dtype[Any]) -> Array:
    """Convert values to a variable's type. Unsigned ones keep their bits in a signed variable."""
    if {values.dtype.kind, dtype.kind} <= set("iu") and values.dtype.itemsize == dtype.itemsize:
        values = values.view(dtype.newbyteorder("="))
    return values.astype(dtype, copy=False)


def read_unpacked(variable: Variable, dtype: Any = float) -> Array:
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
    if _CODING.isdisjoint(variable.attrs) and not variable.encoding:  # a fast path
        value = variable.read(...).item()
        value = math.nan if value == DEFAULT_FILL.get(variable.dtype.str[1:]) else float(value)
    else:
        value = read_unpacked(variable).item()
    return value if math.isfinite(value) else None


def packing(given: Attributes) -> tuple[float, float]:
    """Return the scale and the offset."""
    scale, offset = (numbers_in(given.get(key, ())) for key in ("scale_factor", "add_offset"))
    return float(scale[0]) if scale else 1.0, float(offset[0]) if offset else 0.0


def coding_of(variable: Variable, stored: Array) -> Coding:
    """Read a variable's coding from its attributes. The values only resolve ambiguities."""
    saved = np.dtype(variable.encoding.get("dtype", variable.dtype))
    decoded = saved.kind in "iu" or packing(variable.encoding) != (1, 0)
    if stored.dtype.kind == "f" and decoded and packing(variable.attrs) == (1, 0):
        return _decoded_coding({**variable.attrs, **variable.encoding}, saved, stored)
    # xarray applies `_Unsigned` to the values, and leaves their range signed.
    raw = saved if "_Unsigned" in variable.encoding and stored.dtype.kind != "f" else variable.dtype
    coding = _stored_coding({**variable.encoding, **variable.attrs}, raw, stored)
    stale = _has_stale_range(variable, coding, stored)
    return replace(coding, valid_range=None, limits=None) if stale else coding


def _has_stale_range(variable: Variable, coding: Coding, stored: Array) -> bool:
    """Detect a packed valid range that was left on values after they were unpacked."""
    keys = [key for key in _RANGES if key in variable.attrs]
    if (
        stored.dtype.kind != "f"
        or not keys
        or np.asarray(variable.attrs[keys[0]]).dtype.kind == "f"
    ):
        return False
    sample = _sample(stored)
    stated = replace(coding, valid_range=None).valid_in(sample).sum()
    return "sensor_band_bit_depth" in variable.attrs or coding.valid_in(sample).sum() < stated / 100


def _stored_coding(given: Attributes, raw: np.dtype[Any], stored: Array) -> Coding:
    dtype = declared_dtype(raw, given)
    scale, offset = packing(given)
    stated = [n for key in ("_FillValue", "missing_value") for n in _numbers(given, key, raw)]
    marks = [dtype.type(mark).item() for mark in stated if can_hold(dtype, mark)]
    fill = None
    if given.get("_FillValue") is None and dtype.kind == raw.kind:
        fill = DEFAULT_FILL.get(dtype.str[1:])
    coding = Coding(scale, offset, tuple(marks), fill, _valid_range(given, raw, stored))
    if coding.valid_range is None:
        return coding
    return replace(coding, limits=trim_range(coding.valid_range, coding.missing, dtype))


def _decoded_coding(given: Attributes, saved: np.dtype[Any], values: Array) -> Coding:
    """Return the coding of values that xarray has unpacked. It leaves the range packed."""
    scale, offset = packing(given)
    packed = _stored_coding(given, saved, (_sample(values) - offset) / scale)
    dtype = declared_dtype(saved, given)
    limits = packed.limits
    if limits is None and dtype.kind != "f":
        limits = trim_range(range_of(dtype), packed.missing, dtype)

    def unpack(ends: Range | None) -> Range | None:
        found = ends and [end * scale + offset for end in ends]
        return (min(found), max(found)) if found else None

    return Coding(
        default_fill=packed.default_fill and packed.default_fill * scale + offset,
        valid_range=unpack(packed.valid_range),
        limits=unpack(limits),
        tolerance=abs(scale) / 2 if dtype.kind != "f" else 0,
    )


def trim_range(ends: Range, marks: tuple[float, ...], dtype: np.dtype[Any]) -> Range:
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
    dtype, found = declared_dtype(raw, given), numbers_in(given.get(key, ()))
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
    dtype = declared_dtype(raw, given)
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
    """Convert a floating-point valid range to packed units, unless the values contradict that."""
    low, high = sorted((end - offset) / scale for end in ends)
    converted = [low - 0.01, high + 0.01]  # a float32 scale is not exact
    if not all(math.isinf(end) or can_hold(dtype, end) for end in ends):
        return converted
    sample = _sample(stored)
    as_stated, as_converted = (((sample >= a) & (sample <= b)).sum() for a, b in (ends, converted))
    if min(as_stated, as_converted) < max(as_stated, as_converted) / 2:
        return ends if as_stated > as_converted else converted
    least, most = range_of(dtype)
    fits = all(math.isinf(end) or least - 1 <= end <= most + 1 for end in converted)
    return converted if fits else ends


def _sample(values: Array) -> Array:
    return values.flat[:: values.size // 10007 + 1]
