"""Farrow interpolation at arbitrary points.

For a two-sided bandwidth `B` < 1 and a half-width `P`, the kernel is Knab's pulse:

    g(t) = sinc(t) · sinc((1 - B) √(t² - P²)) / sinc(i (1 - B) P)

On each unit interval it is fitted by a polynomial in the fractional offset. Each power gives one
fixed filter, and Horner's rule combines the filtered images at each point.

Source: Selva and Lopez-Sanchez (2007).
"""

from functools import lru_cache

import numpy as np
import scipy
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from goesreg.arrays import Array, as_image, mirror_index, missing_in, to_numpy, working_type
from goesreg.resample.gaps import bridge_image
from goesreg.threads import in_parallel, using_threads

TILE = 256  # pixels on a side, with the margins that the pulse needs


def interpolate(
    image: ArrayLike,
    x: ArrayLike,
    y: ArrayLike,
    bandwidth: float = 1 / 1.223,
    half_width: int = 18,
    order: int = 10,
    *,
    threads: int | None = None,
) -> Array:
    """Interpolate an image at arbitrary points.

    The error relative to the image's peak is at most about
    ``1 / sinh(pi * half_width * (1 - bandwidth))``. The image is mirrored at its borders, so this
    bound holds from `half_width` pixels inside.

    Parameters
    ----------
    image : array_like
        A real or complex 2-D image. NaN, infinite and masked pixels are missing.
    x, y : array_like
        The columns and rows of the points. They are broadcast against each other.
    bandwidth : float
        The image's two-sided bandwidth in cycles per pixel, between 0 and 1.
    half_width : int
        The kernel's reach in pixels.
    order : int
        The number of polynomial coefficients on each interval of the kernel.
    threads : int, optional
        The number of threads. By default, one for each core, up to 8.

    Returns
    -------
    numpy.ndarray
        One value for each point. It is NaN if the point is masked, more than half a pixel
        outside the image, or nearest to a missing pixel.

    Raises
    ------
    ValueError
        If the image is empty or not 2-D, or a parameter is out of range.

    Examples
    --------
    >>> wave = np.cos(np.arange(64.0))[np.newaxis].repeat(64, axis=0)
    >>> bool(abs(interpolate(wave, x=30.25, y=31.5) - np.cos(30.25)) < 1e-4)
    True
    """
    source = as_image(image, kinds="buifc")
    if not 0 < bandwidth < 1:
        raise ValueError(f"bandwidth must lie between 0 and 1, not {bandwidth}")
    if half_width < 1 or order < 1:
        raise ValueError("half_width and order must be at least 1")
    across, down = np.broadcast_arrays(
        *(np.ma.filled(to_numpy(v).astype(float), np.nan) for v in (x, y))
    )
    points = np.stack([down.ravel(), across.ravel()])
    last = np.array(source.shape)[:, np.newaxis] - 1
    chosen = np.flatnonzero(((points >= -0.5) & (points <= last + 0.5)).all(axis=0))
    nearest = np.clip(np.rint(points[:, chosen]), 0, last).astype(np.intp)
    missing = missing_in(source)
    if missing is not None:
        present = ~missing[tuple(nearest)]
        chosen, nearest = chosen[present], nearest[:, present]
        source = bridge_image(source, missing, working_type(source))

    out = np.full(points.shape[1], np.nan, working_type(source))
    filters = _filters(float(bandwidth), int(half_width), int(order))
    core = max(TILE - 2 * half_width, 2 * half_width)
    tiles = nearest[0] // core * (source.shape[1] // core + 1) + nearest[1] // core
    by_tile = np.argsort(tiles, kind="stable")

    def work(members: Array) -> None:
        pixels = nearest[:, members]
        offsets = points[:, chosen[members]] - pixels
        out[chosen[members]] = _interpolate_tile(source, pixels, offsets, filters)

    if chosen.size:
        with using_threads(threads):
            in_parallel(work, np.split(by_tile, np.flatnonzero(np.diff(tiles[by_tile])) + 1))
    return out.reshape(across.shape)


def knab_pulse(t: Array, bandwidth: float, half_width: float) -> Array:
    """Return sinc(t) under Knab's window."""
    guard = 1 - bandwidth
    window = np.sinc(guard * np.sqrt((t**2 - half_width**2).astype(complex)))
    return np.sinc(t) * (window / np.sinc(1j * guard * half_width)).real


@lru_cache(maxsize=8)
def _filters(bandwidth: float, half_width: int, order: int) -> Array:
    """Return one filter for each power of twice the offset from the nearest pixel."""
    nodes = chebyshev.chebpts1(order)
    taps = np.arange(-half_width, half_width + 1)
    pulse = knab_pulse(taps + nodes[:, np.newaxis] / 2, bandwidth, half_width)
    series = chebyshev.chebfit(nodes, pulse, order - 1)
    powers = [np.pad(p := chebyshev.cheb2poly(unit), (0, order - len(p))) for unit in np.eye(order)]
    return np.array(powers).T @ series


def _interpolate_tile(image: Array, pixels: Array, offsets: Array, filters: Array) -> Array:
    """Convolve the part of the image around some points, and apply Horner's rule at each."""
    reach = filters.shape[1] // 2
    first = pixels.min(axis=1) - reach
    sizes = [
        scipy.fft.next_fast_len(int(n), real=True) for n in pixels.max(axis=1) + reach + 1 - first
    ]
    spans = [mirror_index(first[k] + np.arange(sizes[k]), image.shape[k]) for k in (0, 1)]
    patch = image[np.ix_(*spans)].astype(working_type(image))
    forward, inverse = (
        (scipy.fft.fft, scipy.fft.ifft)
        if patch.dtype.kind == "c"
        else (scipy.fft.rfft, scipy.fft.irfft)
    )
    down, across = (forward(filters.astype(patch.real.dtype), size) for size in sizes)
    rows, columns = pixels - first[:, np.newaxis] + reach  # the filters delay by their reach
    used, rows = np.unique(rows, return_inverse=True)
    v, u = (2 * offsets).astype(patch.real.dtype)

    spectrum = forward(patch, axis=0)
    total = np.zeros(len(rows), patch.dtype)
    for vertical in down[::-1]:
        lines = forward(inverse(spectrum * vertical[:, np.newaxis], sizes[0], axis=0)[used])
        inner = np.zeros_like(total)
        for horizontal in across[::-1]:
            inner = inner * u + inverse(lines * horizontal, sizes[1])[rows, columns]
        total = total * v + inner
    return total
