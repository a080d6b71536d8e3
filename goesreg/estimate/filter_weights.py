"""Join several filters' answers into one for each axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.descent import Minimum

# A sharp filter finds a minimum even in pure noise, with a sigma a few times this.
NOISE_SIGMA = 0.025
FULL_PULL = 0.16  # pixels from a whole shift, beyond which even slight aliasing pulls in full
LEAST_PULL = 0.4
ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Coupling:
    """Where the other axis was held, and how far a minimum follows each pixel that it moves."""

    held: Array
    slope: Array


@dataclass(frozen=True, eq=False)
class Reading:
    """One filter's minimum. That of the broad filter is joint already, and has no coupling."""

    minimum: Minimum
    distrust: float
    coupling: Coupling | None = None
    aliasing: float = 0.0

    def given(self, other: Minimum) -> tuple[Minimum, Array]:
        """Return the minimum and its likely error, were the other axis held at `other`."""
        if self.coupling is None:
            return self.minimum, self.distrust * self.minimum.sigma
        slope = self.coupling.slope
        shift = self.minimum.shift + slope * (other.shift - self.coupling.held)
        found = Minimum(shift, self.minimum.leaning_on(other, slope).pulls)
        sigma = found.sigma * (1 + (found.sigma / NOISE_SIGMA) ** 4)
        return found, np.hypot(self.distrust * sigma, self._aliasing_at(shift))

    def _aliasing_at(self, shift: Array) -> Array:
        """Aliasing hardly moves a nearly whole shift, unless it is what made it nearly whole."""
        reach = max(FULL_PULL - 2 * self.aliasing, 1e-3)
        return self.aliasing * np.clip(np.abs(shift - np.rint(shift)) / reach, LEAST_PULL, 1)


def blend(readings: Sequence[Reading], other: Minimum) -> Minimum:
    """Average the readings, favouring strongly the one with the least likely error."""
    minima, errors = zip(*(reading.given(other) for reading in readings), strict=True)
    weights = (np.array(errors) + 1e-6) ** -3.0
    found = weights.sum(axis=0) > 0
    weights[0, ~found] = 1
    weights /= weights.sum(axis=0)
    shift = sum(w * m.shift for w, m in zip(weights, minima, strict=True))
    pulls = sum(
        w[:, np.newaxis] * np.nan_to_num(m.pulls, posinf=0)
        for w, m in zip(weights, minima, strict=True)
    )
    return Minimum(np.asarray(shift), np.where(found[:, np.newaxis], pulls, np.inf))


def blend_axes(readings: Sequence[Sequence[Reading]], start: Sequence[Minimum]) -> list[Minimum]:
    """Blend each axis at the other's blend; slanted edges would pass on the errors of `start`."""
    down, across = start
    for _ in range(ROUNDS):
        down, across = blend(readings[0], across), blend(readings[1], down)
    return [down, across]
