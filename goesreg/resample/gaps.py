"""Recover dropped lines and pixels as the image of softly bounded spectrum that fits the rest."""

import numpy as np
from numpy.typing import ArrayLike

from goesreg.arrays import Array, Mask, as_image, missing_in, working_type
from goesreg.defaults import MAX_GAP
from goesreg.resample.bridge import bridge_rows, bridged, runs
from goesreg.threads import blocks, in_parallel, using_threads

TILE, OVERLAP = 224, 16  # the spectrum is fitted tile by tile, since texture differs
ROUNDS, ITERATIONS = 2, 25
TERMS = 5  # cosines each way in the fit to the spectrum


def fill(image: ArrayLike, *, max_gap: int = MAX_GAP, threads: int | None = None) -> Array:
    """Return the image with its narrow NaN gaps recovered; known pixels do not change.

    A gap is recovered if it is at most `max_gap` pixels across, along a row or a column, with data
    on both sides. Wider gaps, and space beyond the limb, stay NaN.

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
    guess = bridged(tile, missing, np.dtype(float))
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
    """Minimise the spectrum's energy, weighed by one over the power that the tile shows there."""
    from scipy import ndimage  # slow to import, and most runs fill nothing

    guess = _first_guess(tile, missing, wanted)
    level, spread = guess.mean(), guess.std()
    if spread == 0:
        return guess
    image = ((guess - level) / spread).astype(np.float32)
    for _ in range(ROUNDS):
        _conjugate_gradients(image, missing, _penalty(image))
    solved = image.astype(float) * spread + level
    # Beside a fire the solution rings, and would make a false cold pixel.
    floor = ndimage.minimum_filter(guess, 3)
    return np.maximum(solved, floor - 3 * np.percentile(np.abs(solved - guess)[wanted], 95))


def _penalty(image: Array) -> Array:
    """Return a smooth fit to the inverse of the image's power spectrum."""
    from scipy import fft

    # A fire would lend its flat spectrum to the whole tile.
    power = fft.dctn(image.clip(*np.percentile(image, (0.5, 99.5))), norm="ortho") ** 2
    down, across = (np.pi * np.arange(n) / n for n in image.shape)
    down = down[:, np.newaxis]
    roughness = np.sin(down / 2) ** 2 + np.sin(across / 2) ** 2 + 1e-3
    # A power law holds the steep part; what is left is smooth enough for a few cosines.
    steep = roughness**1.5
    cosines = fft.dctn(np.log(power * steep + 1e-14), norm="ortho")
    cosines[TERMS:], cosines[:, TERMS:] = 0, 0
    penalty = steep * np.exp(-fft.idctn(cosines, norm="ortho"))
    return (penalty / penalty.mean()).astype(np.float32)


def _conjugate_gradients(image: Array, unknown: Mask, penalty: Array) -> None:
    from scipy import fft

    def weighed(values: Array) -> Array:
        return fft.idctn(fft.dctn(values, norm="ortho") * penalty, norm="ortho")[unknown]

    residual = -weighed(image).astype(float)
    direction, trial = residual.copy(), np.zeros_like(image)
    size = start = float((residual**2).sum())
    for _ in range(ITERATIONS):
        if size <= 1e-7 * start:
            break
        trial[unknown] = direction
        response = weighed(trial)
        step = size / float((direction * response).sum())
        image[unknown] += step * direction
        residual -= step * response
        size, before = float((residual**2).sum()), size
        direction = residual + size / before * direction
