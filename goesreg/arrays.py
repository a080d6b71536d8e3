"""Array types, and the checks that every public function makes on its input."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from goesreg.threads import blocks, in_parallel

Array = NDArray[Any]
Mask = NDArray[np.bool_]


def to_numpy(values: Any) -> Array:
    """Return what a Dask array, DataArray or netCDF4 variable holds, masked where it is missing."""
    if hasattr(values, "ncattrs"):
        return np.asanyarray(values[...])
    data = values.data if hasattr(values, "dims") else values
    array = np.asanyarray(data.compute() if hasattr(data, "compute") else data)
    # xarray leaves these among the attributes only when it has not applied them.
    attributes = getattr(values, "attrs", {})
    for key in ("_FillValue", "missing_value"):
        if attributes.get(key) is not None and (marked := np.isin(array, attributes[key])).any():
            array = np.ma.masked_where(marked, array)
    return array


def as_image(
    values: ArrayLike, name: str = "image", *, kinds: str = "buif", line_ok: bool = False
) -> Array:
    """Return a 2-D array in native byte order; masked pixels become NaN."""
    image = to_numpy(values)
    if image.dtype.kind not in kinds:
        raise ValueError(f"{name} cannot be of type {image.dtype}")
    if line_ok and image.ndim == 1:
        image = image[np.newaxis]
    if image.ndim != 2 or image.size == 0:
        raise ValueError(f"{name} must be a 2-D array with pixels, not of shape {image.shape}")
    if np.ma.is_masked(image):
        return np.ma.filled(image.astype(working_type(image)), np.nan)
    return np.asarray(image, dtype=image.dtype.newbyteorder("="))


def working_type(image: Array) -> np.dtype[Any]:
    """Return float32, unless the image's type holds more than float32 can."""
    return np.result_type(image.dtype, np.float32)


def missing_in(image: Array) -> Mask | None:
    """Mark NaN and infinity; None when there is neither."""
    if image.dtype.kind not in "fc":
        return None
    finite = np.isfinite(image)
    return None if finite.all() else np.logical_not(finite, out=finite)


def finite_number(value: float, name: str) -> float:
    """Return the value as a float, refusing NaN and infinity."""
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value}")
    return float(value)


def mirrored(index: Array, length: int) -> Array:
    """Fold indices from beyond a line's ends back into it, repeating the end pixel."""
    folded = np.mod(index, 2 * length)
    return np.where(folded < length, folded, 2 * length - 1 - folded)


@lru_cache(maxsize=64)
def fast_length(least: int) -> int:
    """Return the first length from `least` on that transforms quickly: its factors are 2, 3 and 5.

    >>> [fast_length(n) for n in (1, 7, 97, 2668)]
    [1, 8, 100, 2700]
    """
    length = int(least)
    while pow(2 * 3 * 5, length.bit_length(), length):
        length += 1
    return length


def dilate(mask: Mask, reach: int, axis: int) -> Mask:
    """Grow a mask by `reach` pixels both ways along an axis."""
    grown = np.moveaxis(mask.copy(), axis, 0)
    done = 0
    while done < min(reach, len(grown)):
        step = min(done + 1, reach - done)
        before = grown.copy(order="K")
        grown[step:] |= before[:-step]
        grown[:-step] |= before[step:]
        done += step
    return np.moveaxis(grown, 0, axis)


def value_range(image: Array, missing: Mask | None) -> tuple[float, float]:
    """Return the least and greatest value that is not missing; zeros if there is none."""

    def extremes(rows: slice) -> list[float]:
        part = image[rows] if missing is None else image[rows][~missing[rows]]
        return [float(part.min()), float(part.max())] if part.size else []

    found = [value for pair in in_parallel(extremes, blocks(len(image), 256)) for value in pair]
    return min(found, default=0.0), max(found, default=0.0)


def same_values(first: Array | None, second: Array | None) -> bool:
    """Tell whether two arrays are equal, NaN included, or both absent."""
    if first is second or first is None or second is None:
        return first is second
    # Allowing for NaN is several times slower, and most arrays have none.
    return np.array_equal(first, second) or np.array_equal(first, second, equal_nan=True)
