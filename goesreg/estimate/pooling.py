"""One shift for many scenes, each of which may be too small to tell alone."""

import math
from collections.abc import Iterable

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.measure import measure
from goesreg.estimate.result import ShiftEstimate
from goesreg.estimate.tiles import Image, choose_tiles

MOST_PIXELS = 250_000


def measure_pool(
    pairs: Iterable[tuple[Image, Image]], method: str, max_shift: float
) -> ShiftEstimate:
    """Measure the one shift, in pixels, of (reference, target) pairs that may differ in shape."""
    kept: list[Array] = []
    every = 1
    for number, (reference, target) in enumerate(pairs):
        if number % every == 0:
            tiles = choose_tiles(reference, target, max_shift)
            kept.append(np.hstack(list(np.stack([tiles.cut(reference), tiles.cut(target)], 1))))
        if len(kept) > 1 and sum(pair[0].size for pair in kept) > MOST_PIXELS:
            kept, every = kept[::2], 2 * every
    if not kept:
        return ShiftEstimate(method, reason="there are no scenes to measure")
    height, width = (max(pair.shape[axis] for pair in kept) for axis in (1, 2))
    across = math.ceil(math.sqrt(len(kept)))
    mosaic = np.full((2, math.ceil(len(kept) / across) * height, across * width), np.nan)
    for number, pair in enumerate(kept):
        top, left = number // across * height, number % across * width
        mosaic[:, top : top + pair.shape[1], left : left + pair.shape[2]] = pair
    return measure(Image(mosaic[0]), Image(mosaic[1]), method, max_shift)
