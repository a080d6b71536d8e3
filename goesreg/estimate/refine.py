"""From a shift known to about a pixel to one known to a hundredth, on both axes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.descent import Minimum, blend, descend, scan
from goesreg.estimate.gii4c import PlainCriterion
from goesreg.estimate.local import BROAD, MIDDLE, SHARP, LocalCriterion
from goesreg.estimate.stacks import Blocks
from goesreg.threads import in_parallel

AXES = (0, 1)
MOST_ROUNDS = 8
OFFSETS = np.linspace(-0.9, 0.9, 5)
# A sharp filter finds a minimum even in pure noise, with a sigma a few times this.
NOISE_SIGMA = 0.025
Criterion = LocalCriterion | PlainCriterion


@dataclass(frozen=True, eq=False)
class Refined:
    """The minimum and the first scan for dy and for dx, and the criterion of that scan for dx."""

    minima: Sequence[Minimum]
    scans: Sequence[Array]
    criterion: Criterion


def refine_local(reference: Array, target: Array, start: Array, blocks: Blocks) -> Refined:
    """Refine each group's (dy, dx) through a bank of filters, from the broadest to the sharpest.

    The sharpest is the most accurate on a clean, well-sampled image. Noise and aliasing spoil it
    first, and then the broader ones take over.
    """
    broad = in_parallel(lambda axis: LocalCriterion(reference, target, axis, BROAD, blocks), AXES)
    first = _alternate(broad, start, settled=0.03)

    def sharpen(axis: int) -> tuple[list[Minimum], list[Array]]:
        minima, errors = [first.minima[axis]], [BROAD.distrust * first.minima[axis].sigma]
        for detail in (MIDDLE, SHARP):
            criterion = LocalCriterion(reference, target, axis, detail, blocks)
            costs = criterion.costs(first.minima[1 - axis].shift)
            # A filter that is still on the move after three steps is following noise.
            minima.append(descend(costs, blend(minima, errors).shift, most_steps=3))
            sigma = minima[-1].sigma * (1 + (minima[-1].sigma / NOISE_SIGMA) ** 4)
            errors.append(np.hypot(detail.distrust * sigma, criterion.aliasing()))
            if (minima[-1].sigma > 2 * NOISE_SIGMA).all():
                break  # a sharper filter would see even less
        return minima, errors

    return Refined([blend(*found) for found in in_parallel(sharpen, AXES)], first.scans, broad[1])


def refine_plain(reference: Array, target: Array, start: Array, blocks: Blocks) -> Refined:
    """Maximise the plain correlation."""
    return _alternate(
        [PlainCriterion(reference, target, a, blocks) for a in AXES], start, settled=0.002
    )


def _alternate(criteria: Sequence[Criterion], start: Array, settled: float) -> Refined:
    """Scan each axis, then descend on each with the other held, until neither moves."""
    scans = in_parallel(
        lambda axis: scan(criteria[axis].costs(start[:, 1 - axis]), start[:, axis], OFFSETS), AXES
    )
    shifts = [best for best, _ in scans]
    for _ in range(MOST_ROUNDS):
        minima = in_parallel(lambda a: descend(criteria[a].costs(shifts[1 - a]), shifts[a]), AXES)
        moved = max(np.median(np.abs(m.shift - s)) for m, s in zip(minima, shifts, strict=True))
        shifts[:] = [minimum.shift for minimum in minima]
        if moved < settled:
            break
    return Refined(minima, [table for _, table in scans], criteria[1])
