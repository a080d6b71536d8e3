"""Whether one shift serves all regions of an image."""

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.descent import lowest, scan
from goesreg.estimate.local import MIDDLE, LocalCriterion
from goesreg.estimate.refine import OFFSETS, Refined
from goesreg.estimate.stacks import Blocks

WORST_SPREAD = 0.45  # pixels
WIDE_OFFSETS = np.linspace(-3.2, 3.2, 17)


def spread(table: Array, regions: Array) -> float:
    """Return how far the best shift lies from the image's, in a quarter of the image or more."""
    parts = _by_region(table, regions)
    curves = np.column_stack([part.sum(axis=1) for part in parts])
    overall = curves.sum(axis=1, keepdims=True)
    # A region dissents only if its blocks agree that its own best shift is the better one.
    gains = [part[overall.argmin()] - part[part.sum(axis=1).argmin()] for part in parts]
    dissents = [gain.sum() > 0.8 * np.abs(gain).sum() for gain in gains]
    away = np.abs(lowest(curves, OFFSETS) - lowest(overall, OFFSETS)) * dissents
    return _upper_quartile(away, curves)


def fine_detail_agrees(
    stacks: tuple[Array, Array], axis: int, refined: Refined, blocks: Blocks, regions: Array
) -> bool:
    """Give a second opinion: sunlight and water vapour can displace broad features alone."""
    costs = LocalCriterion(*stacks, axis, MIDDLE, blocks).costs(refined.minima[1 - axis].shift)
    _, table = scan(costs, refined.minima[axis].shift, WIDE_OFFSETS)
    curves = np.column_stack([part.sum(axis=1) for part in _by_region(table, regions)])
    return _upper_quartile(np.abs(lowest(curves, WIDE_OFFSETS)), curves) <= WORST_SPREAD


def _by_region(table: Array, regions: Array) -> list[Array]:
    return [table[:, 0, regions == region] for region in np.unique(regions)]


def _upper_quartile(away: Array, curves: Array) -> float:
    # A region with little structure has a shallow curve, and little say.
    say = np.cumsum(np.ptp(curves, axis=0)[np.argsort(away)])
    return float(np.sort(away)[np.searchsorted(say, 0.75 * say[-1])])
