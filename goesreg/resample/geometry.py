"""Discrete sinc zoom and three-shear rotation.

Zooming pads or truncates the DCT spectrum. Rotation by an angle `θ` of up to 45° is three shears,
each of which shifts every line by FFTR:

    R(θ) = X(-tan(θ/2)) · Y(sin θ) · X(-tan(θ/2))

Source: L. Yaroslavsky (2020), Advances in Sampling Theory and Techniques.
"""

import math

import numpy as np
import scipy
from numpy.typing import ArrayLike

from goesreg.arrays import Array, Mask, as_image, finite_number, missing_in, working_type
from goesreg.resample.fftr import shift_rows
from goesreg.resample.gaps import bridge_image
from goesreg.resample.surface import Surface
from goesreg.threads import blocks, thread_count, using_threads


def zoom(
    image: ArrayLike, factor: float | tuple[float, float], *, threads: int | None = None
) -> Array:
    """Enlarge or reduce an image by discrete sinc interpolation. Its outer edges stay in place.

    Parameters
    ----------
    image : array_like
        A 2-D image. NaN, infinite and masked pixels are missing.
    factor : float or (float, float)
        The new size over the old: one number, or one for rows and one for columns. The new size
        is rounded to whole pixels.
    threads : int, optional
        The number of threads. By default, one for each core, up to 8.

    Returns
    -------
    numpy.ndarray
        The zoomed image in floating point, with NaN where it is missing.

    Raises
    ------
    ValueError
        If the image is empty, not real or not 2-D, or a factor is not a positive number.

    Examples
    --------
    >>> zoom(np.ones((4, 6)), 1.5).shape
    (6, 9)
    """
    source = as_image(image)
    shape = zoomed_shape(source.shape, factor)
    missing = missing_in(source)
    out = bridge_image(source, missing, working_type(source))
    with using_threads(threads), scipy.fft.set_workers(thread_count()):
        for axis, size in enumerate(shape):
            if size != out.shape[axis]:
                spectrum = scipy.fft.dct(out, axis=axis, norm="forward", overwrite_x=True)
                out = scipy.fft.idct(spectrum, n=size, axis=axis, norm="forward", overwrite_x=True)
    if missing is not None:
        out[zoom_nearest(missing, shape)] = np.nan
    return out


def zoomed_shape(shape: tuple[int, ...], factor: float | tuple[float, float]) -> tuple[int, int]:
    """Return the (rows, columns) of a zoomed image; a `factor` above 1 enlarges."""
    factors = np.broadcast_to(np.asarray(factor, float), 2)
    if not (np.isfinite(factors) & (factors > 0)).all():
        raise ValueError(f"factor must be a positive number, not {factor}")
    rows, columns = (max(1, round(n * float(f))) for n, f in zip(shape, factors, strict=True))
    return rows, columns


def zoom_nearest(image: Array, shape: tuple[int, ...]) -> Array:
    """Zoom flags or a mask, whose values must not be mixed."""
    rows, columns = (
        (2 * np.arange(new) + 1) * old // (2 * new)
        for old, new in zip(image.shape, shape, strict=True)
    )
    return image[np.ix_(rows, columns)]


def rotate(image: ArrayLike, degrees: float, *, threads: int | None = None) -> Array:
    """Rotate an image about its centre.

    Parameters
    ----------
    image : array_like
        A 2-D image. NaN, infinite and masked pixels are missing.
    degrees : float
        The angle, counter-clockwise when row 0 is shown on top.
    threads : int, optional
        The number of threads. By default, one for each core, up to 8.

    Returns
    -------
    numpy.ndarray
        The rotated image in floating point, with the input's shape. Missing pixels and corners
        without data are NaN.

    Raises
    ------
    ValueError
        If the image is empty, not real or not 2-D, or the angle is not finite.

    Examples
    --------
    >>> rotate([[1, 2], [3, 4]], 90).tolist()
    [[2.0, 4.0], [1.0, 3.0]]
    """
    source = as_image(image)
    quarters = round(math.fmod(finite_number(degrees, "degrees"), 360) / 90)
    rest = math.radians(math.fmod(degrees, 360) - 90 * quarters)
    missing = missing_in(source)
    turned = np.rot90(_spread_into_gaps(source, missing), quarters)
    with using_threads(threads):
        out = _rotate_by_shears(turned, rest, source.shape)
    absent = np.zeros(source.shape, bool) if missing is None else missing
    out[rotate_nearest(absent, degrees, outside=True)] = np.nan
    return out


def rotation_sources(shape: tuple[int, ...], degrees: float) -> Array:
    """Return the matrix that takes an output pixel's (row, column, 1) to its place in the input."""
    cos, sin = math.cos(math.radians(degrees % 360)), math.sin(math.radians(degrees % 360))
    turn = np.array([[cos, sin], [-sin, cos]]).round(15)
    centre = (np.array(shape) - 1) / 2
    return np.column_stack([turn, centre - turn @ centre])


def rotate_nearest(image: Array, degrees: float, outside: object) -> Array:
    """Turn flags or a mask counter-clockwise, as `rotate` does, without mixing their values."""
    matrix = rotation_sources(image.shape, degrees)
    framed = np.pad(image, 1, constant_values=np.array(outside, image.dtype))
    out = np.empty_like(image)
    columns = np.arange(image.shape[1])
    for part in blocks(len(image), 64):
        rows = np.arange(part.start, part.stop)[:, np.newaxis]
        out[part] = framed[
            tuple(
                np.clip(a * rows + (b * columns + c + 1.5), 0, size + 1).astype(np.intp)
                for (a, b, c), size in zip(matrix, image.shape, strict=True)
            )
        ]
    return out


def _spread_into_gaps(image: Array, missing: Mask | None) -> Array:
    """Continue the data smoothly into each gap, leaving no step along any direction of shear."""
    filled = image.astype(working_type(image))
    if missing is None or missing.all():
        return filled if missing is None else np.zeros_like(filled)
    nearest = scipy.ndimage.distance_transform_edt(
        missing, return_distances=False, return_indices=True
    )
    filled[missing] = image[tuple(nearest[:, missing])]
    filled[missing] = scipy.ndimage.uniform_filter(filled, 3)[missing]
    return filled


def _rotate_by_shears(image: Array, angle: float, shape: tuple[int, ...]) -> Array:
    """Rotate by at most 45 degrees on a mirrored canvas, and cut `shape` from its middle."""
    slant, lift = -math.tan(angle / 2), math.sin(angle)
    height, width = (max(pair) for pair in zip(image.shape, shape, strict=True))
    wanted = (height, width + math.ceil(abs(slant) * height))
    pads = [(size - old + 1) // 2 + 8 for size, old in zip(wanted, image.shape, strict=True)]
    canvas = np.pad(image, [(pad, pad) for pad in pads], mode="symmetric")
    # After an odd quarter turn the centre may fall between the output's pixels.
    starts, halves = np.divmod(np.subtract(canvas.shape, shape), 2)
    for lines, slope in ((canvas, slant), (canvas.T, lift), (canvas, slant)):
        if slope:
            shear = Surface(np.array([[0], [slope * len(lines) / 2]]), lines.shape)
            shift_rows(lines, shear, lines)
    for lines, half in ((canvas.T, halves[0]), (canvas, halves[1])):
        if half:
            shift_rows(lines, Surface.constant(0.5, lines.shape), lines)
    return canvas[starts[0] : starts[0] + shape[0], starts[1] : starts[1] + shape[1]].copy()
