"""Measure one shift for a whole image, and judge whether it can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from goesreg.arrays import Array, as_image
from goesreg.defaults import MAX_SHIFT, METHOD
from goesreg.estimate.agreement import WORST_SPREAD, fine_detail_agrees, spread
from goesreg.estimate.coarse import beyond_limit
from goesreg.estimate.gii4c import PlainCriterion
from goesreg.estimate.local import BROAD, LocalCriterion
from goesreg.estimate.refine import Criterion, Refined, refine_local, refine_plain
from goesreg.estimate.result import CannotTell, ShiftEstimate
from goesreg.estimate.stacks import Blocks
from goesreg.estimate.starting_point import locate
from goesreg.estimate.tiles import Image, choose_tiles, region_of
from goesreg.threads import using_threads

WORST_SIGMA = {"local": 0.1, "gii4c": 0.25}
LEAST_SIGMA = 3e-4  # the tiles' edges and the last Newton step leave about this much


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
    on brightness temperature. Look at `reliable` before using the answer.

    >>> image = np.random.default_rng(0).normal(size=(96, 99)).cumsum(0).cumsum(1)
    >>> found = estimate_shift(image[:, 3:], image[:, :-3])
    >>> round(found.dx, 2), found.reliable
    (3.0, True)
    """
    images = [Image(as_image(reference, "reference")), Image(as_image(target, "target"))]
    with using_threads(threads):
        return measure(images[0], images[1], method, max_shift)


def measure(reference: Image, target: Image, method: str, max_shift: float) -> ShiftEstimate:
    """Do the work of `estimate_shift`."""
    if method not in WORST_SIGMA:
        raise ValueError(f"method must be 'local' or 'gii4c', not {method!r}")
    try:
        reference, target, tiles, stacks, start = locate(reference, target, method, max_shift)
    except CannotTell as why:
        return ShiftEstimate(method, reason=str(why))
    whole = np.rint(start).astype(int)
    unmoved = stacks
    if whole.any():
        stacks = stacks[0], tiles.cut(target, whole)
    blocks = Blocks(stacks[0].shape, pooled=True)
    refine = refine_local if method == "local" else refine_plain
    refined = refine(*stacks, (start - whole)[np.newaxis], blocks)
    found = _summarised(method, refined, whole)
    if found.dx is None or max(abs(found.dx), abs(found.dy or 0)) > max_shift + 0.02:
        reason = _NO_MINIMUM if found.dx is None else beyond_limit(max_shift)
        return ShiftEstimate(method, reason=reason)

    def correlation(aligned: bool) -> float:
        dy, dx = (minimum.shift * aligned for minimum in refined.minima)
        criterion = refined.criterion
        if not aligned and whole.any():
            criterion = _criterion(method, *unmoved, blocks)
        return criterion.correlation(criterion.costs(dy)(dx))

    before, after = correlation(False), correlation(True)
    places = (tiles.corners[:, np.newaxis] + blocks.centres).reshape(-1, 2)
    regions = region_of(places, reference.values.shape, 3)
    spreads = [
        apart
        for axis, table in enumerate(refined.scans)
        if (apart := spread(table, regions)) > WORST_SPREAD
        and not (method == "local" and fine_detail_agrees(stacks, axis, refined, blocks, regions))
    ]
    doubt = _doubt(found, spreads)
    return replace(
        found, correlation_before=before, correlation_after=after, reliable=not doubt, reason=doubt
    )


_NO_MINIMUM = "no shift fits better than its neighbours: the images share too little fine detail"


def correlation_curve(
    reference: Image, target: Image, method: str, dy: float, shifts: Array
) -> list[float]:
    """Return the method's correlation at each `dx` in `shifts`."""
    try:
        _, target, tiles, (stack, _), _ = locate(reference, target, method, MAX_SHIFT)
    except CannotTell:
        tiles = choose_tiles(reference, target, MAX_SHIFT)
        stack = tiles.cut(reference)
    curve = np.empty(len(shifts))
    for whole in np.unique(np.rint(shifts)):
        moved = tiles.cut(target, (round(dy), int(whole)))
        criterion = _criterion(method, stack, moved, Blocks(stack.shape, pooled=True))
        costs = criterion.costs(np.array([dy - round(dy)]))
        for index in np.flatnonzero(np.rint(shifts) == whole):
            curve[index] = criterion.correlation(costs(shifts[index : index + 1] - whole))
    return curve.tolist()


def _criterion(method: str, reference: Array, target: Array, blocks: Blocks) -> Criterion:
    if method == "local":
        return LocalCriterion(reference, target, 1, BROAD, blocks)
    return PlainCriterion(reference, target, 1, blocks)


def _summarised(method: str, refined: Refined, whole: Array) -> ShiftEstimate:
    (dy, dy_sigma), (dx, dx_sigma) = (
        (float(step + minimum.shift[0]), math.hypot(minimum.sigma[0], LEAST_SIGMA))
        if np.isfinite(minimum.sigma[0])
        else (None, None)
        for step, minimum in zip(whole, refined.minima, strict=True)
    )
    return ShiftEstimate(method, dx, dy, dx_sigma, dy_sigma)


def _doubt(found: ShiftEstimate, spreads: Sequence[float]) -> str | None:
    if spreads:
        advice = "try --field" if found.method == "local" else "try --method local"
        return f"the shift differs by {max(spreads):.1f} px or more across the image; {advice}"
    if found.dx_sigma is not None and found.dx_sigma > WORST_SIGMA[found.method]:
        return (
            f"dx is uncertain by {found.dx_sigma:.2f} px: the channels share too little detail; "
            "use a larger sector, or a model"
        )
    return None
