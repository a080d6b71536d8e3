"""The two methods behind one interface: from a rough shift to a fine one, and the evidence."""

import math
from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.agreement import spread_of_costs, spread_of_phases
from goesreg.estimate.filters import BROAD
from goesreg.estimate.gii4c import OFFSETS, PlainCriterion, refine_plain
from goesreg.estimate.local import Filtered
from goesreg.estimate.patches import Patches
from goesreg.estimate.refine import AXES, refine_local
from goesreg.estimate.starting_point import Located

LEAST_SIGMA = 3e-4  # the tiles' edges and the last Newton step leave about this much
# What only one channel sees, such as the shading of sunlit cloud, can move all windows alike. This
# is that error in pixels for each unit of unshared variance, and the most that it was seen to be.
UNLIKE, MOST_UNLIKE = 0.08, 0.02


@dataclass(frozen=True, eq=False)
class Fine:
    """A (dy, dx) and its sigmas, which are infinite for an axis without a minimum."""

    shift: Array
    sigmas: Array
    before: float  # the correlation
    after: float
    spread: float  # how far from the shift a quarter of the image lies
    pull: float  # how much aliasing had surely moved it
    smooth: bool  # whether only broad detail gave it
    oversampled: bool  # whether the finest band is empty


def fine_shift(pair: Located, method: str, regions: Array | None) -> Fine:
    """Refine a rough shift. `regions` numbers the part of the image that each block lies in."""
    start, spread, pull = pair.rough.shift[np.newaxis], 0.0, 0.0
    smooth = oversampled = False
    if method == "local":
        found = refine_local(pair.reference, pair.target, start, True, rough=not pair.rough.sharp)
        shift, sigmas, pull = found.shifts[0], found.sigmas[0], found.pull
        smooth = any(fit.windows.view.detail is BROAD for fit in found.leading)
        oversampled = found.oversampled
        if regions is not None:
            spread = max(spread_of_phases(fit, regions) for fit in found.leading)
    else:
        whole = np.rint(start).astype(int)
        stacks = pair.reference.values, pair.target.moved(whole).values
        criteria = [PlainCriterion(*stacks, axis, pair.one_scene) for axis in AXES]
        minima, tables = refine_plain(criteria, start - whole)
        shift = whole[0] + [minimum.shift[0] for minimum in minima]
        sigmas = np.array([minimum.sigma[0] for minimum in minima])
        if regions is not None:
            spread = max(spread_of_costs(table, OFFSETS, regions) for table in tables)
    places = np.array([(0, 0), shift])
    before, after = correlations(pair.reference, pair.target, method, places, pair.one_scene)
    unlike = min(UNLIKE * (1 - after**2), MOST_UNLIKE) if method == "local" else 0
    sigmas = np.hypot(sigmas, math.hypot(unlike, LEAST_SIGMA))
    return Fine(shift, sigmas, before, after, spread, pull, smooth, oversampled)


def broad_misses(pair: Located, fine: Fine) -> tuple[Array, Array]:
    """Return how far from a shift the broad filter reads, as (dy, dx), and its sigmas."""
    whole = np.rint(fine.shift[np.newaxis]).astype(int)
    moved, rest = pair.target.moved(whole), fine.shift - whole
    filtered = (Filtered(pair.reference, moved, axis, BROAD, pooled=True) for axis in AXES)
    minima = [one.at(rest).fit().minimum for one in filtered]
    return [m.shift[0] for m in minima] - rest[0], np.array([m.sigma[0] for m in minima])


def correlations(
    reference: Patches, target: Patches, method: str, shifts: Array, one_scene: bool = True
) -> list[float]:
    """Return the method's correlation at each (dy, dx)."""
    found, last = [], None
    for shift in shifts[:, np.newaxis]:
        whole = np.rint(shift).astype(int)
        if whole.tolist() != last:
            moved, last = target.moved(whole), whole.tolist()
            criterion = (
                Filtered(reference, moved, 1, BROAD, pooled=True)
                if method == "local"
                else PlainCriterion(reference.values, moved.values, 1, one_scene)
            )
        found.append(criterion.correlation(shift - whole))
    return found
