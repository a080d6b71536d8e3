"""The `gii4c` criterion: the correlation coefficient of the two images.

The shift d maximises |corr(R, S_d T)|, where S_d is the FFTR shift and R and T are brightness
temperatures. Source: Z. Li, J. Appl. Remote Sens. 8, 083683 (2014).
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from goesreg.arrays import Array, dilate
from goesreg.estimate.minimise import Costs, Minimum, newton_minimum, scan, solve_jointly
from goesreg.estimate.stacks import Blocks
from goesreg.resample.fftr import shift
from goesreg.threads import in_parallel

CLEARANCE = 3  # pixels from gaps and edges, so that every trial shift sees the same pixels
MOST_ROUNDS = 6  # bounds the time on a pair that does not converge
NUDGE = 0.03  # pixels by which the other axis is moved to measure the coupling
SETTLED = 0.04  # pixels; a smaller step would cost another round and gain far less than sigma
OFFSETS = np.linspace(-0.9, 0.9, 5)


class PlainCriterion:
    """One minus the correlation, split among the blocks so that their scatter gives a sigma."""

    def __init__(self, reference: Array, target: Array, axis: int, one_scene: bool) -> None:
        self._blocks, self._turned = Blocks(target.shape, True), axis == 0
        self._standardise = partial(_standardise, axes=(0, 1, 2) if one_scene else (1, 2))
        if self._turned:
            reference, target = reference.swapaxes(1, 2), target.swapaxes(1, 2)
        absent = np.isnan(reference + target)
        absent[:, :, [0, -1]] = True
        # The other axis moves by a pixel at most; what goes missing there is dropped later.
        self._usable = ~dilate(absent, CLEARANCE, axis=2)
        self._reference, self._target = reference.astype(float), target.astype(float)
        self._sign = 1.0

    def costs(self, other: Array) -> Costs:
        """Return the cost function, with the other axis held at `other`."""
        held = _shift_rows(self._target.swapaxes(1, 2), other).swapaxes(1, 2)
        usable = self._usable & ~dilate(np.isnan(held), CLEARANCE, axis=2)
        reference = self._standardise(self._reference, usable)
        self._sign = 1.0 if (reference * self._standardise(held, usable)).sum() >= 0 else -1.0

        def at(amount: Array) -> Array:
            moved = self._sign * self._standardise(_shift_rows(held, amount), usable)
            costs = (reference - moved) ** 2 / 2
            return self._blocks.sums(costs.swapaxes(1, 2) if self._turned else costs)

        return at

    def correlation(self, shifts: Array) -> float:
        """Return the correlation coefficient at one (dy, dx), for a criterion along rows."""
        costs = self.costs(shifts[:, 0])(shifts[:, 1])
        return self._sign * float(1 - costs.sum())


def refine_plain(
    criteria: Sequence[PlainCriterion], start: Array
) -> tuple[list[Minimum], list[Array]]:
    """Return the joint minimum for dy and dx, and each one's (offset, block) costs around it."""
    scans = in_parallel(
        lambda axis: scan(criteria[axis].costs(start[:, 1 - axis]), start[:, axis], OFFSETS), (0, 1)
    )
    shifts = np.column_stack([best for best, _ in scans])

    def settle(axis: int) -> tuple[Minimum, Array]:
        held = shifts[:, 1 - axis]
        found = newton_minimum(criteria[axis].costs(held), shifts[:, axis])
        nudged = newton_minimum(criteria[axis].costs(held + NUDGE), found.shift, most_steps=1)
        return found, np.where(np.isfinite(found.sigma), (nudged.shift - found.shift) / NUDGE, 0)

    for _ in range(MOST_ROUNDS):
        alone, couplings = zip(*in_parallel(settle, (0, 1)), strict=True)
        minima = solve_jointly(alone, couplings, shifts[:, ::-1].T)
        steps = np.column_stack([found.shift for found in minima]) - shifts
        shifts += steps.clip(-0.5, 0.5)
        if np.abs(steps).max() < SETTLED:
            break
    return minima, [table[:, 0] for _, table in scans]


def _shift_rows(stack: Array, amount: Array) -> Array:
    return shift(stack.reshape(-1, stack.shape[2]), amount.item()).reshape(stack.shape)


def _standardise(stack: Array, usable: Array, axes: tuple[int, ...]) -> Array:
    """Take out the mean over `axes`: each scene has a level of its own."""
    usable = usable & np.isfinite(stack)
    total, count = stack.sum(axes, where=usable, keepdims=True), usable.sum(axes, keepdims=True)
    centred = np.where(usable, stack - total / np.maximum(count, 1), 0)
    return centred / (np.sqrt((centred**2).sum()) + 1e-300)
