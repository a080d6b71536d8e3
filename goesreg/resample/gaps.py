"""Missing pixels: bridge them before a transform, or recover them.

Bridging draws a straight line across a gap, so that it does not ring into valid pixels. Recovery
finds the image `x` that equals the known pixels and minimises

    Σ |DCT(x)(k)|² / P(k)

where `P` is a smooth fit to the image's own power spectrum. This is a soft form of the
bounded-spectrum recovery in L. Yaroslavsky (2020), Advances in Sampling Theory and Techniques.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from goesreg.arrays import Array, Mask, as_image, missing_in, working_type
from goesreg.defaults import MAX_GAP
from goesreg.threads import blocks, in_parallel, using_threads

LONG_GAP = 200  # from this many pixels, a gap is filled faster on its own than by index

TILE, OVERLAP = 224, 16  # the spectrum is fitted tile by tile, since texture differs
ROUNDS, ITERATIONS = 2, 25  # fits of the spectrum, and solver steps in each; more are only slower
TERMS = 5  # cosines on each axis of the fitted spectrum; more would follow its noise


def runs(mask: Mask) -> tuple[Array, Array, Array]:
    """Return the row, first column and end column of each run of True along the rows."""
    if mask.strides[0] < mask.strides[1] and len(mask) > 1:
        return _runs_down(mask.T)
    width = mask.shape[1] + 1
    edged = np.zeros(mask.shape[0] * width + 1, bool)
    edged[1:].reshape(-1, width)[:, :-1] = mask
    edges = np.flatnonzero(edged[1:] != edged[:-1])
    rows, starts = np.divmod(edges[::2], width)
    return rows, starts, edges[1::2] - rows * width


def _runs_down(mask: Mask) -> tuple[Array, Array, Array]:
    """Find the runs along the columns without transposing the mask, which is slow."""
    height, width = mask.shape
    edged = np.zeros((height + 2, width), bool)
    edged[1:-1] = mask
    places, columns = np.divmod(np.flatnonzero(edged[1:] != edged[:-1]), width)
    columns, places = np.divmod(np.sort(columns * (height + 1) + places), height + 1)
    return columns[::2], places[::2], places[1::2]


def steps_within(lengths: Array) -> Array:
    """Return 0, 1, ..., n - 1 for each length n, end to end."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def bridge_rows(lines: Array, missing: Mask) -> None:
    """Draw a straight line across each gap, in place; a gap at a row's end takes its neighbour."""
    length = lines.shape[1]
    rows, starts, stops = runs(missing)
    left = lines[rows, np.maximum(starts - 1, 0)]
    right = lines[rows, np.minimum(stops, length - 1)]
    widths = stops - starts
    level = np.where(widths == length, 0, np.where(starts > 0, left, right)).astype(lines.dtype)
    at_end = (starts == 0) | (stops == length)
    long = at_end & (widths >= LONG_GAP)
    for row, start, stop, value in zip(
        *(v[long].tolist() for v in (rows, starts, stops, level)), strict=True
    ):
        lines[row, start:stop] = value
    short = np.flatnonzero(~long)
    run, steps = np.repeat(short, widths[short]), steps_within(widths[short])
    rises = np.zeros(len(rows))
    rises[~at_end] = (right[~at_end].astype(float) - left[~at_end]) / (widths[~at_end] + 1)
    lines[rows[run], starts[run] + steps] = level[run] + rises[run] * (steps + 1)


def bridge_beside_spots(lines: Array, missing: Mask, spots: Mask) -> None:
    """Bridge gaps from the background, so that a hot spot does not extend into a gap beside it."""
    spots = spots & ~missing & ~(spots | missing).all(axis=1, keepdims=True)
    values = lines[spots]
    bridge_rows(lines, missing | spots)
    lines[spots] = values


def bridge_image(image: Array, missing: Mask | None, dtype: np.dtype[np.generic]) -> Array:
    """Return a copy with gaps bridged along rows, and wholly missing rows along columns."""
    filled = image.astype(dtype)
    if missing is not None:
        bridge_rows(filled, missing)
        empty = missing.all(axis=1, keepdims=True)
        if empty.any():
            bridge_rows(filled.T, np.broadcast_to(empty, missing.shape).T)
    return filled


def fill(image: ArrayLike, *, max_gap: int = MAX_GAP, threads: int | None = None) -> Array:
    """Recover narrow gaps, such as dropped lines, from the pixels around them.

    Parameters
    ----------
    image : array_like
        A 2-D image. NaN, infinite and masked pixels are missing.
    max_gap : int
        The widest gap to recover, in pixels along a row or a column. A gap needs data on both
        sides, so space beyond the limb stays missing.
    threads : int, optional
        The number of threads. By default, one for each core, up to 8.

    Returns
    -------
    numpy.ndarray
        A floating-point copy in which only the recovered pixels differ.

    Raises
    ------
    ValueError
        If the image is empty, not real or not 2-D, or `max_gap` is below 1.

    Examples
    --------
    >>> ramp = np.arange(40.0)[:, np.newaxis].repeat(40, axis=1)
    >>> ramp[20] = np.nan
    >>> round(float(fill(ramp)[20, 5]), 1)
    20.0
    """
    source = as_image(image)
    if max_gap < 1:
        raise ValueError(f"max_gap must be at least 1, not {max_gap}")
    out = source.astype(working_type(source))
    missing = missing_in(source)
    if missing is None:
        return out
    wanted = recoverable(missing, max_gap)

    def work(core: tuple[slice, slice]) -> None:
        wide = tuple(slice(max(part.start - OVERLAP, 0), part.stop + OVERLAP) for part in core)
        solved = _reconstruct(source[wide], missing[wide], wanted[wide])
        top, left = (part.start - around.start for part, around in zip(core, wide, strict=True))
        height, width = wanted[core].shape
        np.copyto(out[core], solved[top : top + height, left : left + width], where=wanted[core])

    tiles = [(r, c) for r in blocks(out.shape[0], TILE) for c in blocks(out.shape[1], TILE)]
    with using_threads(threads):
        in_parallel(work, [tile for tile in tiles if wanted[tile].any()])
    return out


def recoverable(missing: Mask, max_gap: int) -> Mask:
    """Mark the missing pixels that lie in a narrow gap."""
    return _in_short_runs(missing, max_gap) | _in_short_runs(missing.T, max_gap).T


def _in_short_runs(missing: Mask, max_gap: int) -> Mask:
    _, starts, stops = runs(missing)
    length = missing.shape[1]
    enclosed = (starts > 0) & (stops < length)
    # A dropped first or last line has data on one side only; so has the limb, which is no gap.
    lone = (stops - starts == 1) & (length > 1)
    dropped = lone & np.where(starts == 0, *(_is_dropped(missing, end) for end in (0, -1)))
    short = np.zeros(missing.shape, bool)
    short[missing] = np.repeat((enclosed & (stops - starts <= max_gap)) | dropped, stops - starts)
    return short


def _is_dropped(missing: Mask, end: int) -> bool:
    inward = 1 if end == 0 else -2
    return missing.shape[1] > 1 and bool(missing[:, end].all() and missing[:, inward].mean() < 0.5)


def _first_guess(tile: Array, missing: Mask, wanted: Mask) -> Array:
    """Bridge each gap the short way across."""
    guess = bridge_image(tile, missing, np.dtype(float))
    down = tile.T.astype(float, order="C")
    bridge_rows(down, missing.T)
    widths = []
    for mask in (missing, missing.T):
        _, starts, stops = runs(mask)
        width = np.zeros(mask.shape)
        width[mask] = np.repeat(stops - starts, stops - starts)
        widths.append(width)
    return np.where(wanted & (widths[0] >= widths[1].T), down.T, guess)


def _reconstruct(tile: Array, missing: Mask, wanted: Mask) -> Array:
    """Minimise the spectrum's energy, weighted by the inverse of the tile's own power spectrum."""
    guess = _first_guess(tile, missing, wanted)
    level, spread = guess.mean(), guess.std()
    if spread == 0:
        return guess
    image = ((guess - level) / spread).astype(np.float32)
    for _ in range(ROUNDS):
        _conjugate_gradients(image, missing, _penalty(image))
    solved = image.astype(float) * spread + level
    # Beside a fire the solution rings, and would make a false cold pixel.
    floor = scipy.ndimage.minimum_filter(guess, 3)
    return np.maximum(solved, floor - 3 * np.percentile(np.abs(solved - guess)[wanted], 95))


def _penalty(image: Array) -> Array:
    """Return a smooth fit to the inverse of the image's power spectrum."""
    # A fire would flatten the spectrum of the whole tile.
    power = scipy.fft.dctn(image.clip(*np.percentile(image, (0.5, 99.5))), norm="ortho") ** 2
    down, across = (np.pi * np.arange(n) / n for n in image.shape)
    down = down[:, np.newaxis]
    roughness = np.sin(down / 2) ** 2 + np.sin(across / 2) ** 2 + 1e-3
    # A power law holds the steep part; what is left is smooth enough for a few cosines.
    steep = roughness**1.5
    cosines = scipy.fft.dctn(np.log(power * steep + 1e-14), norm="ortho")
    cosines[TERMS:], cosines[:, TERMS:] = 0, 0
    penalty = steep * np.exp(-scipy.fft.idctn(cosines, norm="ortho"))
    return (penalty / penalty.mean()).astype(np.float32)


def _conjugate_gradients(image: Array, unknown: Mask, penalty: Array) -> None:
    def apply_penalty(values: Array) -> Array:
        return scipy.fft.idctn(scipy.fft.dctn(values, norm="ortho") * penalty, norm="ortho")[
            unknown
        ]

    residual = -apply_penalty(image).astype(float)
    direction, trial = residual.copy(), np.zeros_like(image)
    size = start = float((residual**2).sum())
    for _ in range(ITERATIONS):
        if size <= 1e-7 * start:
            break
        trial[unknown] = direction
        response = apply_penalty(trial)
        step = size / float((direction * response).sum())
        image[unknown] += step * direction
        residual -= step * response
        size, before = float((residual**2).sum()), size
        direction = residual + size / before * direction
