"""From a shift known to about a pixel to one known to a hundredth, on both axes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.descent import Minimum, descend, scan
from goesreg.estimate.filter_weights import NOISE_SIGMA, Coupling, Reading, blend, blend_axes
from goesreg.estimate.gii4c import PlainCriterion
from goesreg.estimate.local import BROAD, MIDDLE, SHARP, LocalCriterion
from goesreg.estimate.stacks import Blocks
from goesreg.threads import in_parallel

AXES = (0, 1)
MOST_ROUNDS = 6
NUDGE, SETTLED = 0.03, 0.04  # pixels
VAGUE = 0.1  # a sigma at which the coarse shift is the better place to start from
OFFSETS = np.linspace(-0.9, 0.9, 5)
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
    first = _jointly(broad, start)
    anchors = [
        Minimum(np.where(found.sigma < VAGUE, found.shift, rough), found.pulls)
        for found, rough in zip(first.minima, start.T, strict=True)
    ]

    def sharpen(axis: int) -> list[Reading]:
        held, near = anchors[1 - axis], anchors[axis].shift
        readings = [Reading(first.minima[axis], BROAD.distrust)]
        for detail in (MIDDLE, SHARP):
            criterion = LocalCriterion(reference, target, axis, detail, blocks)
            # A filter that is still on the move after three steps is following noise.
            found = descend(criterion.costs(held.shift), near, most_steps=3)
            if (found.sigma > 2 * NOISE_SIGMA).all():
                break  # and a sharper one would see even less
            coupling = Coupling(held.shift, _coupling(criterion, found, held.shift))
            readings.append(Reading(found, detail.distrust, coupling, criterion.aliasing()))
            near = blend(readings, held).shift
        return readings

    return Refined(blend_axes(in_parallel(sharpen, AXES), anchors), first.scans, broad[1])


def refine_plain(reference: Array, target: Array, start: Array, blocks: Blocks) -> Refined:
    """Maximise the plain correlation."""
    return _jointly([PlainCriterion(reference, target, axis, blocks) for axis in AXES], start)


def _coupling(criterion: Criterion, found: Minimum, held: Array) -> Array:
    """Return how far a minimum moves for each pixel that the other axis does."""
    nudged = descend(criterion.costs(held + NUDGE), found.shift, most_steps=1)
    return np.where(np.isfinite(found.sigma), (nudged.shift - found.shift) / NUDGE, 0)


def _jointly(criteria: Sequence[Criterion], start: Array) -> Refined:
    """Scan each axis, then find where both are at their minimum; slanted edges couple the two."""
    scans = in_parallel(
        lambda axis: scan(criteria[axis].costs(start[:, 1 - axis]), start[:, axis], OFFSETS), AXES
    )
    shifts = [best for best, _ in scans]

    def settle(axis: int) -> tuple[Minimum, Array]:
        found = descend(criteria[axis].costs(shifts[1 - axis]), shifts[axis])
        return found, _coupling(criteria[axis], found, shifts[1 - axis])

    for _ in range(MOST_ROUNDS):
        alone, slopes = zip(*in_parallel(settle, AXES), strict=True)
        gain = 1 / np.maximum(1 - slopes[0] * slopes[1], 0.05)
        steps = [alone[axis].shift - shifts[axis] for axis in AXES]
        steps = [((steps[a] + slopes[a] * steps[1 - a]) * gain).clip(-0.5, 0.5) for a in AXES]
        shifts[:] = [shift + step for shift, step in zip(shifts, steps, strict=True)]
        if max(np.median(np.abs(step)) for step in steps) < SETTLED:
            break
    pulls = [alone[a].leaning_on(alone[1 - a], slopes[a]).pulls for a in AXES]
    # An axis without a minimum has drifted to no purpose.
    shifts[:] = [np.where(np.isfinite(alone[a].sigma), shifts[a], start[:, a]) for a in AXES]
    minima = [Minimum(shifts[a], pulls[a] * gain[:, np.newaxis]) for a in AXES]
    return Refined(minima, [table for _, table in scans], criteria[1])
