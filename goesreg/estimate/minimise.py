"""Minimise a cost that is a sum over blocks, and estimate the standard error of the minimum.

Let g_b and h_b be the first and second derivatives of block b's cost at the minimum, and H the
sum of the h_b. Leaving the block out would move the minimum by its influence, g_b / (H - h_b).
Sigma is the root sum of the squared influences: the jackknife form of the sandwich estimator.
Several groups of blocks are minimised at once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goesreg.arrays import Array

Costs = Callable[[Array], Array]  # from each group's shift to its blocks' costs
PROBE = 0.04  # pixels between trial shifts; less adds rounding error, and more truncation error
LONGEST_STEP = 0.25  # pixels; a longer step may leave the basin of the minimum
SHORT_STEP = 0.012  # pixels; the error after a step this short is far below any sigma
FEWEST_BLOCKS = 3.0  # the scatter of fewer gives no usable sigma
SHARED_BORDERS = 1.15  # windows and filters straddle the blocks, which correlates their errors


@dataclass(frozen=True, eq=False)
class Minimum:
    """Each group's shift, and its blocks' influences, which are infinite if it has no minimum."""

    shift: Array
    influences: Array

    @cached_property
    def sigma(self) -> Array:
        return np.sqrt((self.influences**2).sum(axis=1))

    @property
    def finite_influences(self) -> Array:
        return np.where(np.isfinite(self.influences), self.influences, 0)


def scan(costs: Costs, centre: Array, offsets: Array) -> tuple[Array, Array]:
    """Try evenly spaced shifts; return each group's best, and the (offset, group, block) costs."""
    table = np.stack([costs(centre + offset) for offset in offsets])
    return centre + curve_minima(table.sum(axis=2), offsets), table


def curve_minima(curves: Array, offsets: Array) -> Array:
    """Return where each column of `curves` is least, between the samples."""
    middle = curves.argmin(axis=0).clip(1, len(offsets) - 2)
    before, at, after = (curves[middle + k, np.arange(curves.shape[1])] for k in (-1, 0, 1))
    step = (before - after) / (2 * np.maximum(before - 2 * at + after, 1e-12))
    return offsets[middle] + step.clip(-1, 1) * (offsets[1] - offsets[0])


def newton_minimum(costs: Costs, start: Array, most_steps: int = 8) -> Minimum:
    """Take Newton steps until they are short; what is then left is of second order."""
    shift = start.astype(float)
    longest, last = np.full_like(shift, LONGEST_STEP), np.zeros_like(shift)
    for _ in range(most_steps):
        before, at, after = (costs(shift + k * PROBE) for k in (-1, 0, 1))
        slopes, curvatures = (after - before) / (2 * PROBE), (before - 2 * at + after) / PROBE**2
        curvature = curvatures.sum(axis=1)
        step = -slopes.sum(axis=1) / np.maximum(curvature, 1e-9)
        # The cost flattens away from its minimum, so a long Newton step overshoots.
        longest[step * last < 0] /= 2
        step = step / (1 + np.abs(step) / longest) if (np.abs(step) > PROBE).any() else step
        shift, last = shift + step, step
        if (np.abs(step) < SHORT_STEP).mean() > 0.8:
            break
    return minimum_from(shift, slopes, curvatures, step)


def minimum_from(shift: Array, slopes: Array, curvatures: Array, step: Array) -> Minimum:
    """Build a minimum from its blocks' first and second derivatives before the last `step`."""
    curvature = curvatures.sum(axis=1)
    total = np.maximum(curvature, 1e-9)[:, np.newaxis]
    influences = (
        SHARED_BORDERS
        * (slopes + curvatures * step[:, np.newaxis])
        / np.maximum(total - curvatures, 0.1 * total)
    )
    effective_blocks = np.abs(curvatures).sum(axis=1) ** 2 / ((curvatures**2).sum(axis=1) + 1e-30)
    found = (curvature > 1e-9) & (np.abs(step) < 0.1) & (effective_blocks >= FEWEST_BLOCKS)
    return Minimum(shift, np.where(found[:, np.newaxis], influences, np.inf))


def joint_gain(couplings: Sequence[Array]) -> Array:
    """Return what the errors of dy and dx are multiplied by, as each passes into the other."""
    return np.asarray(1 / np.maximum(1 - couplings[0] * couplings[1], 0.02))


def solve_jointly(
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
        influences = (
            alone[axis].influences + slopes[axis][:, np.newaxis] * alone[other].finite_influences
        )
        shift = np.where(found[axis], alone[axis].shift + follows, held[other])
        minima.append(Minimum(shift, influences * gain[:, np.newaxis]))
    return minima
