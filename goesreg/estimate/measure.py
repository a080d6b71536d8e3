"""Measure one shift for a whole image."""

import numpy as np
from numpy.typing import ArrayLike

from goesreg.arrays import Array, as_image
from goesreg.defaults import MAX_SHIFT, METHOD
from goesreg.estimate.enlargement import Sampling
from goesreg.estimate.methods import correlations
from goesreg.estimate.pooling import measure_pool
from goesreg.estimate.quality_control import WORST_SIGMA, check_method, judged
from goesreg.estimate.result import EstimationError, ShiftEstimate
from goesreg.estimate.scales import Measured, on_real_pixels
from goesreg.estimate.starting_point import Located, locate, sampling_of
from goesreg.estimate.tiles import Image, Tiles, choose_tiles
from goesreg.threads import using_threads

__all__ = ["WORST_SIGMA", "correlation_curve", "estimate_shift", "measure", "measure_located"]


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
    except EstimationError as why:
        return why.refusal(method)
    return measure_located(sampling, tiles, pair, method, max_shift)


def measure_located(
    sampling: Sampling, tiles: Tiles, pair: Located, method: str, max_shift: float
) -> ShiftEstimate:
    """Go on from what `locate` found."""
    found = Measured.of(sampling, tiles, pair, method)
    try:
        found = on_real_pixels(found, max_shift) if method == "local" else found
    except EstimationError as why:
        return why.refusal(method)
    return judged(method, found.pair.rough, found.fine, found.sampling, max_shift)


def correlation_curve(
    reference: Image, target: Image, method: str, dy: float, shifts: Array
) -> list[float]:
    """Return the method's correlation at each `dx` in `shifts`, in pixels, with this `dy`."""
    furthest = max(float(np.abs(shifts).max()), abs(dy), MAX_SHIFT)
    sampling = sampling_of(reference, target, furthest)
    tiles = choose_tiles(sampling.reference, sampling.target, method, sampling.limit(furthest))
    first, second = tiles.patches(sampling.reference), tiles.patches(sampling.target)
    places = (
        np.column_stack([np.full(len(shifts), dy), shifts]) - sampling.offset
    ) / sampling.factor
    if method == "local":
        curve = correlations(first.screened(), second.screened(), method, places)
        if any(curve):  # or screening took out all that the scene has
            return curve
    return correlations(first, second, method, places)
