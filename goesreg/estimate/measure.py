"""Measure one shift for a whole image: sample, match coarsely, refine, and check."""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from goesreg.arrays import Array, as_image
from goesreg.defaults import MAX_SHIFT, METHOD
from goesreg.estimate.coarse import Pair, match_images
from goesreg.estimate.fine import FineShift, correlations, fine_shift
from goesreg.estimate.overlays import measure_without_artifacts
from goesreg.estimate.pooling import measure_pool
from goesreg.estimate.quality_control import WORST_SIGMA, WORST_SPREAD, assess, check_method
from goesreg.estimate.refine import CLEAR
from goesreg.estimate.result import EstimationError, ShiftEstimate
from goesreg.estimate.sampling import Sampling, bin_pixels, native_sampling, regrid
from goesreg.estimate.screening import clean_stacks
from goesreg.estimate.tiles import Image, Tiles, choose_tiles
from goesreg.threads import using_threads

__all__ = ["WORST_SIGMA", "correlation_curve", "estimate_shift", "measure", "measure_pair"]

log = logging.getLogger(__name__)

HARMLESS = 0.03  # pixels; interference that moves the shift less, or within its noise, may stay
# These decide whether uncertain signs of upsampling are believed. Believing them too readily costs
# a smooth scene some accuracy; doubting them leaves an upsampled one biased.
FLAWLESS = 0.997  # a correlation that no aliased pair reaches at a shift that aliasing would bias
ALIASED = 0.012  # pixels of peak-locking bias
CONFLICT = 5.0  # a disagreement between the fine and the broad band that noise cannot explain
BLIND = 0.04  # a sigma at which the broad band confirms nothing


def estimate_shift(
    reference: ArrayLike,
    target: ArrayLike,
    method: str = METHOD,
    *,
    max_shift: float = MAX_SHIFT,
    threads: int | None = None,
) -> ShiftEstimate:
    """Measure the `dx` and `dy` that `shift` takes to align `target` with `reference`.

    Parameters
    ----------
    reference, target : array_like
        Two images of one shape, with NaN for missing pixels. Two stacks, shaped (scene, row,
        column), give one shift for all their scenes.
    method : {"local", "gii4c"}
        `local` is most accurate on counts or radiance; `gii4c` expects brightness temperature.
    max_shift : float
        The largest shift to accept on either axis, in pixels.
    threads : int, optional
        The most threads to use.

    Returns
    -------
    ShiftEstimate
        Check `reliable` before using the shift.

    Raises
    ------
    ValueError
        If the shapes differ, or an option is invalid.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(size=(96, 99)).cumsum(0).cumsum(1)
    >>> found = estimate_shift(image[:, 3:], image[:, :-3])
    >>> round(found.dx, 2), found.reliable
    (3.0, True)
    """
    first, second = np.asanyarray(reference), np.asanyarray(target)
    with using_threads(threads):
        if 3 not in (first.ndim, second.ndim):
            one = partial(measure, method=method, max_shift=max_shift)
            return measure_without_artifacts(*_pair(first, second), one)
        if first.shape != second.shape:
            raise ValueError(f"the stacks differ in shape: {first.shape} and {second.shape}")
        return measure_pool(map(_pair, first, second), method, max_shift)


def _pair(reference: Array, target: Array) -> tuple[Image, Image]:
    return Image(as_image(reference, "reference")), Image(as_image(target, "target"))


def measure(reference: Image, target: Image, method: str, max_shift: float) -> ShiftEstimate:
    """Do the work of `estimate_shift` for one scene."""
    check_method(method)
    sampling = native_sampling(reference, target, max_shift)
    try:
        tiles, pair = match_images(sampling, method, max_shift)
    except EstimationError as why:
        return why.refusal(method)
    return measure_pair(sampling, tiles, pair, method, max_shift)


def measure_pair(
    sampling: Sampling, tiles: Tiles, pair: Pair, method: str, max_shift: float
) -> ShiftEstimate:
    """Refine and check what `match_images` found."""
    found = fine_shift(sampling, pair, method, tiles)
    blocky = method == "local" and sampling.is_blocky(found.after)
    if blocky and not sampling.is_blocky():
        found = fine_shift(sampling, pair, method, tiles, broad=True)
    elif pair.reference.unnotched and pair.target.unnotched:
        whole = replace(pair, reference=pair.reference.unnotched, target=pair.target.unnotched)
        plain = fine_shift(sampling, whole, method, tiles)
        # The scene's own waves can look like interference. Without them the shift is only noisier.
        harmless = np.abs(plain.shift - found.shift) < np.maximum(HARMLESS, 2 * found.sigmas)
        if harmless.all() and plain.sigmas[1] < found.sigmas[1]:
            found = plain
    # JPEG blocks and interference are periodic, and would pass for the signs of upsampling.
    periodic = blocky or (found.pair.reference.unnotched and _is_resolved(found))
    confirm = method == "local" and not periodic
    try:
        return assess(_confirm_grid(found, max_shift) if confirm else found, max_shift)
    except EstimationError as why:
        return why.refusal(method)


def _confirm_grid(found: FineShift, max_shift: float) -> FineShift:
    """Test uncertain signs of upsampling on a coarser grid, and return the shift to believe."""
    best, sampling = found, regrid(found.sampling, certain=False)
    if sampling is not found.sampling and not _is_flawless(found):
        try:
            other = _measure_on(sampling, max_shift)
            aliased = other.bands and other.bands.locking > ALIASED
            best = other if aliased or _disagreement(found) >= 1 or _differ(other, found) else found
        except EstimationError:
            if _disagreement(found) >= CONFLICT:
                raise
    # Rounding can hide the grid from the detector. Binning removes its effect all the same.
    sampling = found.sampling
    needless = _has_fine_detail(found) or found.spread > WORST_SPREAD
    with suppress(EstimationError):
        while not (needless or _is_resolved(best) or _is_confirmed(best)):
            sampling = bin_pixels(sampling)
            other = _measure_on(sampling, max_shift)
            if _is_resolved(other):
                best = other if _differ(other, best) else best
                break
    log.debug("measured on pixels of %s stored ones", best.sampling.factor)
    # A shift that varies across the image varies less in larger pixels, and must still be refused.
    spreads = (one.spread * one.sampling.factor.max() for one in (found, best))
    return found if min(spreads) > WORST_SPREAD * found.sampling.factor.max() else best


def _measure_on(sampling: Sampling, max_shift: float) -> FineShift:
    tiles, pair = match_images(sampling, "local", max_shift)
    return fine_shift(sampling, pair, "local", tiles)


def _is_flawless(found: FineShift) -> bool:
    return found.after > FLAWLESS and _disagreement(found) < 1


def _disagreement(found: FineShift) -> float:
    """Return how far the broad band's shift is from the fine one; a sound pair stays under 1."""
    if found.pair.coarse.outlier:
        return 0.0
    differences, sigmas = found.broad_check
    return float((np.abs(differences) / (CLEAR + 2 * sigmas)).max())


def _has_fine_detail(found: FineShift) -> bool:
    return bool(found.bands and not (found.bands.smooth or found.bands.oversampled))


def _is_resolved(found: FineShift) -> bool:
    """Tell whether the pixels are coarse enough to hold the scene's own fine detail."""
    return _is_flawless(found) or (_has_fine_detail(found) and _disagreement(found) < CONFLICT / 2)


def _is_confirmed(found: FineShift) -> bool:
    """Tell whether the fine and the broad bands each give the shift."""
    smooth = found.bands and found.bands.smooth
    return not smooth and _disagreement(found) < 1 and found.broad_check[1].max() < BLIND


def _differ(coarser: FineShift, finer: FineShift) -> bool:
    first, second = (one.sampling.stored_shift(one.shift) for one in (coarser, finer))
    least = np.maximum(3 * coarser.sigmas * coarser.sampling.factor, WORST_SIGMA["local"])
    return bool((np.abs(first - second) > least).any())


def correlation_curve(
    reference: Image, target: Image, method: str, dy: float, shifts: Array
) -> list[float]:
    """Return the method's correlation at each `dx` in `shifts`, in pixels, with this `dy`."""
    furthest = max(float(np.abs(shifts).max()), abs(dy), MAX_SHIFT)
    sampling = native_sampling(reference, target, furthest)
    tiles = choose_tiles(sampling.reference, sampling.target, method, sampling.limit(furthest))
    first, second = tiles.stack(sampling.reference), tiles.stack(sampling.target)
    places = (
        np.column_stack([np.full(len(shifts), dy), shifts]) - sampling.offset
    ) / sampling.factor
    if method == "local":
        curve = correlations(*clean_stacks(first, second), method, places)
        if any(curve):  # or screening took out all that the scene has
            return curve
    return correlations(first, second, method, places)
