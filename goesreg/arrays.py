"""Array types, input checks, and small operations on masks and points.

Points are (row, column) pairs in an array of shape (2, n).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from goesreg.threads import blocks, in_parallel

Array = NDArray[Any]
Mask = NDArray[np.bool_]

NO_POINTS = np.empty((2, 0), np.intp)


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
        raise ValueError(f"{name} must be a non-empty 2-D array, not of shape {image.shape}")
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


def mirror_index(index: Array, length: int) -> Array:
    """Fold indices from beyond a line's ends back into it, repeating the end pixel."""
    result = np.array(index)
    outside = (result < 0) | (result >= length)  # few are, and a remainder is slow
    folded = np.mod(result[outside], 2 * length)
    result[outside] = np.minimum(folded, 2 * length - 1 - folded)
    return result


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


def unique_points(points: Array, shape: tuple[int, ...]) -> Array:
    """Return each of an image's points once, in row order."""
    if not points.size:
        return NO_POINTS
    keys = np.sort(points[0] * shape[1] + points[1])
    return np.array(np.divmod(keys[np.append(True, keys[1:] > keys[:-1])], shape[1]))


def points_inside(points: Array, shape: tuple[int, ...]) -> Array:
    """Return the points that lie in an image."""
    return points[:, ((points >= 0) & (points < np.array(shape)[:, np.newaxis])).all(axis=0)]


def points_mask(points: Array, shape: tuple[int, ...]) -> Mask:
    """Mark points in an image of a given shape."""
    mask = np.zeros(shape, bool)
    mask[tuple(points)] = True
    return mask


def has_neighbour(points: Array, others: Array, reach: int, *, earlier_only: bool = False) -> Mask:
    """Tell which points have one of `others` within `reach`, or one that also comes before them."""
    if not points.size or not others.size:
        return np.zeros(points.shape[1], bool)
    width = max(points[1].max(), others[1].max()) + reach + 1
    keys = np.sort(others[0] * width + others[1])
    rows = np.arange(-reach, 1 if earlier_only else reach + 1)
    middles = (points[0, :, np.newaxis] + rows) * width + points[1, :, np.newaxis]
    ends = middles + np.where(earlier_only & (rows == 0), 0, reach + 1)
    return np.any(keys.searchsorted(ends) > keys.searchsorted(middles - reach), axis=1)


def first_of_groups(points: Array, reach: int) -> Array:
    """Return the points that open a group, whose members follow each other within `reach`."""
    return points[:, ~has_neighbour(points, points, reach, earlier_only=True)]
