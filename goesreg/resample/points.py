"""Sets of pixels, as (row, column) pairs in an array of shape (2, n)."""

import numpy as np

from goesreg.arrays import Array, Mask

NO_POINTS = np.empty((2, 0), np.intp)


def distinct(points: Array, shape: tuple[int, ...]) -> Array:
    """Return each of an image's points once, in row order."""
    if not points.size:
        return NO_POINTS
    keys = np.sort(points[0] * shape[1] + points[1])
    return np.array(np.divmod(keys[np.append(True, keys[1:] > keys[:-1])], shape[1]))


def inside(points: Array, shape: tuple[int, ...]) -> Array:
    """Return the points that lie in an image."""
    return points[:, ((points >= 0) & (points < np.array(shape)[:, np.newaxis])).all(axis=0)]


def touching(points: Array, others: Array, reach: int, *, earlier_only: bool = False) -> Mask:
    """Tell which points have one of `others` within `reach`, or one that also comes before them."""
    if not points.size or not others.size:
        return np.zeros(points.shape[1], bool)
    width = max(points[1].max(), others[1].max()) + reach + 1
    keys = np.sort(others[0] * width + others[1])
    rows = np.arange(-reach, 1 if earlier_only else reach + 1)
    middles = (points[0, :, np.newaxis] + rows) * width + points[1, :, np.newaxis]
    ends = middles + np.where(earlier_only & (rows == 0), 0, reach + 1)
    return np.any(keys.searchsorted(ends) > keys.searchsorted(middles - reach), axis=1)


def firsts(points: Array, reach: int) -> Array:
    """Return the points that open a group, whose members follow each other within `reach`."""
    return points[:, ~touching(points, points, reach, earlier_only=True)]
