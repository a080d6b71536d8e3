"""Measure a pair again on coarser grids, where its own may be finer than its real pixels.

Both channels of an enlarged image have its grid's fine detail in the same places, and that pulls
the shift to a whole real pixel. On the real grid, or on a coarser one, that detail is gone.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.agreement import WORST_SPREAD
from goesreg.estimate.enlargement import Sampling, halved_sampling, suspected_sampling
from goesreg.estimate.methods import Fine, broad_misses, fine_shift
from goesreg.estimate.quality_control import WORST_SIGMA
from goesreg.estimate.refine import CLEAR
from goesreg.estimate.result import EstimationError
from goesreg.estimate.stacks import Blocks
from goesreg.estimate.starting_point import Located, locate
from goesreg.estimate.tiles import Tiles, region_of

PLAINLY = 5.0  # a disagreement with the broad filter
FLAWLESS = 0.997  # a correlation that no aliased pair reaches at a shift that it would pull
ALIASED = 0.012  # pixels of pull
BLIND = 0.04  # a sigma at which the broad filter confirms nothing


@dataclass(frozen=True, eq=False)
class Measured:
    """A pair's fine shift on one grid."""

    sampling: Sampling
    pair: Located
    fine: Fine

    @classmethod
    def of(cls, sampling: Sampling, tiles: Tiles, pair: Located, method: str) -> "Measured":
        places = tiles.corners[:, np.newaxis] + Blocks(pair.reference.values.shape, True).centres
        regions = region_of(places.reshape(-1, 2), sampling.reference.values.shape, 3)
        return cls(sampling, pair, fine_shift(pair, method, regions))

    @cached_property
    def _broad(self) -> tuple[Array, Array]:
        return broad_misses(self.pair, self.fine)

    @property
    def disagreement(self) -> float:
        """How far from the shift the broad filter reads; a sound pair stays under 1."""
        if self.pair.rough.apart:
            return 0.0
        misses, sigmas = self._broad
        return float((np.abs(misses) / (CLEAR + 2 * sigmas)).max())

    @property
    def lacks_fine_detail(self) -> bool:
        return self.fine.smooth or self.fine.oversampled

    @property
    def is_confirmed(self) -> bool:
        """Whether fine and broad detail each give the shift."""
        return not self.fine.smooth and self.disagreement < 1 and self._broad[1].max() < BLIND

    @property
    def is_flawless(self) -> bool:
        return self.fine.after > FLAWLESS and self.disagreement < 1

    def differs_from(self, finer: "Measured") -> bool:
        mine, theirs = (one.sampling.stored_shift(one.fine.shift) for one in (self, finer))
        least = np.maximum(3 * self.fine.sigmas * self.sampling.factor, WORST_SIGMA["local"])
        return bool((np.abs(mine - theirs) > least).any())


def on_real_pixels(found: Measured, max_shift: float) -> Measured:
    """Return the measurement to believe: this one, or one on a coarser grid."""
    best = _on_suspected_grid(found, max_shift)
    if found.lacks_fine_detail and not (best.is_flawless or best.is_confirmed):
        halved = _on_halved_grids(found.sampling, max_shift)
        best = halved if halved and halved.differs_from(best) else best
    # A shift that varies across the image varies less in larger pixels, and must still be refused.
    spreads = (one.fine.spread * one.sampling.factor.max() for one in (found, best))
    return found if min(spreads) > WORST_SPREAD * found.sampling.factor.max() else best


def _on_halved_grids(sampling: Sampling, max_shift: float) -> Measured | None:
    """Average pixels until they have fine detail. Rounding can hide every other sign of a grid."""
    with suppress(EstimationError):
        while True:
            sampling = halved_sampling(sampling)
            found = _on_suspected_grid(_measured(sampling, max_shift), max_shift)
            if found.is_flawless or (not found.lacks_fine_detail and found.disagreement < PLAINLY):
                return found
    return None


def _on_suspected_grid(found: Measured, max_shift: float) -> Measured:
    """Faint signs of enlargement may be a smooth scene's, which is best measured as it is.

    They are believed if fine and broad detail disagree, or if the pair is aliased on that grid.
    """
    coarser = suspected_sampling(found.sampling)
    if not coarser or found.is_flawless:
        return found
    try:
        other = _measured(coarser, max_shift)
    except EstimationError:
        if found.disagreement < PLAINLY:
            return found
        raise
    believed = found.disagreement >= 1 or other.fine.pull > ALIASED or other.differs_from(found)
    return other if believed else found


def _measured(sampling: Sampling, max_shift: float) -> Measured:
    return Measured.of(sampling, *locate(sampling, "local", max_shift), "local")
