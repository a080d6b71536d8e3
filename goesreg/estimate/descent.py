"""Find the minimum of a cost along one axis, for several groups of blocks at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goesreg.arrays import Array

Costs = Callable[[Array], Array]  # from each group's shift to its blocks' costs
PROBE = 0.04  # pixels between the three trial shifts
LONGEST_STEP = 0.25
SHORT_STEP = 0.012
FEWEST_BLOCKS = 3.0
SHARED_BORDERS = 1.15  # windows and filters straddle the blocks, which so err a little alike


@dataclass(frozen=True, eq=False)
class Minimum:
    """Each group's shift, and how far each of its blocks pulls it. No minimum pulls infinitely."""

    shift: Array
    pulls: Array

    @cached_property
    def sigma(self) -> Array:
        return np.sqrt((self.pulls**2).sum(axis=1))

    @property
    def finite_pulls(self) -> Array:
        return np.where(np.isfinite(self.pulls), self.pulls, 0)


def scan(costs: Costs, centre: Array, offsets: Array) -> tuple[Array, Array]:
    """Try evenly spaced shifts; return each group's best, and the (offset, group, block) costs."""
    table = np.stack([costs(centre + offset) for offset in offsets])
    return centre + lowest(table.sum(axis=2), offsets), table


def lowest(curves: Array, offsets: Array) -> Array:
    """Return where each column of `curves` is least, between the samples."""
    middle = curves.argmin(axis=0).clip(1, len(offsets) - 2)
    before, at, after = (curves[middle + k, np.arange(curves.shape[1])] for k in (-1, 0, 1))
    step = (before - after) / (2 * np.maximum(before - 2 * at + after, 1e-12))
    return offsets[middle] + step.clip(-1, 1) * (offsets[1] - offsets[0])


def descend(costs: Costs, start: Array, most_steps: int = 8) -> Minimum:
    """Take Newton steps until they are short; what is then left is of second order."""
    shift = start.astype(float)
    longest, last = np.full_like(shift, LONGEST_STEP), np.zeros_like(shift)
    for _ in range(most_steps):
        before, at, after = (costs(shift + k * PROBE) for k in (-1, 0, 1))
        slopes, bends = (after - before) / (2 * PROBE), (before - 2 * at + after) / PROBE**2
        bend = bends.sum(axis=1)
        step = -slopes.sum(axis=1) / np.maximum(bend, 1e-9)
        # The cost flattens away from its minimum, so a long Newton step overshoots.
        longest[step * last < 0] /= 2
        step = step / (1 + np.abs(step) / longest) if (np.abs(step) > PROBE).any() else step
        shift, last = shift + step, step
        if (np.abs(step) < SHORT_STEP).mean() > 0.8:
            break
    return minimum_from(shift, slopes, bends, step)


def minimum_from(shift: Array, slopes: Array, bends: Array, step: Array) -> Minimum:
    """Judge a minimum by its blocks' first and second derivatives before the last `step`."""
    # The sandwich estimate, with each block's pull as if the fit had left that block out.
    bend = bends.sum(axis=1)
    total = np.maximum(bend, 1e-9)[:, np.newaxis]
    pulls = (
        SHARED_BORDERS
        * (slopes + bends * step[:, np.newaxis])
        / np.maximum(total - bends, 0.1 * total)
    )
    taking_part = np.abs(bends).sum(axis=1) ** 2 / ((bends**2).sum(axis=1) + 1e-30)
    found = (bend > 1e-9) & (np.abs(step) < 0.1) & (taking_part >= FEWEST_BLOCKS)
    return Minimum(shift, np.where(found[:, np.newaxis], pulls, np.inf))


def joint_gain(couplings: Sequence[Array]) -> Array:
    """Return what the errors of dy and dx are multiplied by, as each passes into the other."""
    return np.asarray(1 / np.maximum(1 - couplings[0] * couplings[1], 0.02))


def jointly(
    alone: Sequence[Minimum], couplings: Sequence[Array], held: Sequence[Array] | Array
) -> list[Minimum]:
    """Join the minima for dy and dx, each found with the other axis `held`.

    Slanted edges couple the two: each follows the other by its coupling, and inherits its error.
    An axis without a minimum stays where it was held.
    """
    found = [np.isfinite(minimum.sigma) for minimum in alone]
    slopes = [np.where(found[0] & found[1], coupling, 0) for coupling in couplings]
    gain = joint_gain(slopes)
    away = [alone[1 - axis].shift - held[axis] for axis in (0, 1)]
    minima = []
    for axis, other in ((0, 1), (1, 0)):
        follows = slopes[axis] * (away[axis] + slopes[other] * away[other]) * gain
        pulls = alone[axis].pulls + slopes[axis][:, np.newaxis] * alone[other].finite_pulls
        shift = np.where(found[axis], alone[axis].shift + follows, held[other])
        minima.append(Minimum(shift, pulls * gain[:, np.newaxis]))
    return minima
