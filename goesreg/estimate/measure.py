"""Measure one shift for a whole image."""

import numpy as np
from numpy.typing import ArrayLike

from goesreg.arrays import Array, as_image
from goesreg.defaults import MAX_SHIFT, METHOD
from goesreg.estimate.enlargement import Sampling, suspected_sampling
from goesreg.estimate.judging import WORST_SIGMA, check_method, judged
from goesreg.estimate.methods import Fine, broad_disagreement, correlations, fine_shift
from goesreg.estimate.pooling import measure_pool
from goesreg.estimate.result import CannotTell, ShiftEstimate
from goesreg.estimate.stacks import Blocks
from goesreg.estimate.starting_point import Located, locate, sampling_of
from goesreg.estimate.tiles import Image, Tiles, choose_tiles, region_of
from goesreg.threads import using_threads

__all__ = ["WORST_SIGMA", "correlation_curve", "estimate_shift", "measure", "measure_located"]

PLAINLY = 5.0  # a disagreement with the broad filter
FLAWLESS = 0.997  # a correlation that no aliased pair reaches at a shift that it would pull
ALIASED = 0.012  # pixels of pull


def estimate_shift(
    reference: ArrayLike,
    target: ArrayLike,
    method: str = METHOD,
    *,
    max_shift: float = MAX_SHIFT,
    threads: int | None = None,
) -> ShiftEstimate:
    """Measure the `dx` and `dy` that `shift` takes to align `target` with `reference`.

    NaN marks missing pixels. `local` is most accurate on counts or radiance; `gii4c` was defined
    on brightness temperature. Two stacks, shaped (scene, row, column), give one shift for all
    their scenes, which may be too small to tell alone. Look at `reliable` before using the answer.

    >>> image = np.random.default_rng(0).normal(size=(96, 99)).cumsum(0).cumsum(1)
    >>> found = estimate_shift(image[:, 3:], image[:, :-3])
    >>> round(found.dx, 2), found.reliable
    (3.0, True)
    """
    first, second = np.asanyarray(reference), np.asanyarray(target)
    with using_threads(threads):
        if 3 not in (first.ndim, second.ndim):
            return measure(*_pair(first, second), method, max_shift)
        if first.shape != second.shape:
            raise ValueError(f"the stacks differ in shape: {first.shape} and {second.shape}")
        return measure_pool(map(_pair, first, second), method, max_shift)


def _pair(reference: Array, target: Array) -> tuple[Image, Image]:
    return Image(as_image(reference, "reference")), Image(as_image(target, "target"))


def measure(reference: Image, target: Image, method: str, max_shift: float) -> ShiftEstimate:
    """Do the work of `estimate_shift` for one scene."""
    check_method(method)
    sampling = sampling_of(reference, target, max_shift)
    try:
        tiles, pair = locate(sampling, method, max_shift)
    except CannotTell as why:
        return ShiftEstimate(method, reason=str(why))
    return measure_located(sampling, tiles, pair, method, max_shift)


def measure_located(
    sampling: Sampling, tiles: Tiles, pair: Located, method: str, max_shift: float
) -> ShiftEstimate:
    """Go on from what `locate` found."""
    fine = _fine(sampling, tiles, pair, method)
    found = judged(method, pair.rough, fine, sampling, max_shift)
    if method != "local" or not (coarser := suspected_sampling(sampling, fine.smooth)):
        return found
    # Faint signs of enlargement may be a smooth scene's, which is best measured as it is. They are
    # believed if fine and broad detail disagree, or if the pair is aliased on the coarser grid.
    disagreement = 0.0 if pair.rough.apart else broad_disagreement(pair, fine)
    if disagreement < 1 and fine.after > FLAWLESS:
        return found
    try:
        tiles, pair = locate(coarser, method, max_shift)
    except CannotTell as why:
        return found if disagreement < PLAINLY else ShiftEstimate(method, reason=str(why))
    other = _fine(coarser, tiles, pair, method)
    apart = np.abs(coarser.stored_shift(other.shift) - sampling.stored_shift(fine.shift))
    differs = (apart > np.maximum(3 * other.sigmas * coarser.factor, WORST_SIGMA[method])).any()
    believed = disagreement >= 1 or other.pull > ALIASED or differs
    return judged(method, pair.rough, other, coarser, max_shift) if believed else found


def _fine(sampling: Sampling, tiles: Tiles, pair: Located, method: str) -> Fine:
    places = tiles.corners[:, np.newaxis] + Blocks(pair.reference.values.shape, True).centres
    regions = region_of(places.reshape(-1, 2), sampling.reference.values.shape, 3)
    return fine_shift(pair, method, regions)


def correlation_curve(
    reference: Image, target: Image, method: str, dy: float, shifts: Array
) -> list[float]:
    """Return the method's correlation at each `dx` in `shifts`, in pixels, with this `dy`."""
    furthest = max(float(np.abs(shifts).max()), abs(dy), MAX_SHIFT)
    sampling = sampling_of(reference, target, furthest)
    tiles = choose_tiles(sampling.reference, sampling.target, sampling.limit(furthest))
    first, second = tiles.patches(sampling.reference), tiles.patches(sampling.target)
    places = (
        np.column_stack([np.full(len(shifts), dy), shifts]) - sampling.offset
    ) / sampling.factor
    if method == "local":
        curve = correlations(first.screened(), second.screened(), method, places)
        if any(curve):  # or screening took out all that the scene has
            return curve
    return correlations(first, second, method, places)
