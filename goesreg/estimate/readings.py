"""Join several filters' answers into one for each axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.descent import Minimum, jointly

LEAKING_PULL = 0.025  # the pull along one axis that doubles the other's variance


@dataclass(frozen=True, eq=False)
class Reading:
    """One filter's minimum along one axis, and what is known of its errors beyond its sigma."""

    minimum: Minimum
    held: Array  # where the other axis was
    coupling: Array  # how far the minimum follows each pixel that the other axis moves
    error: Array  # its likely error in all, which sets its weight
    correction: Array | float = 0.0  # for the pull toward whole pixels
    gain: Array | float = 1.0  # what the correction multiplies its random error by
    bias: Array | float = 0.0  # the likely size of an error that all blocks share
    oversampled: bool = False  # whether it found the band above its own empty

    def given(self, other: Array) -> Array:
        """Return the shift, were the other axis held at `other`."""
        return np.asarray(self.minimum.shift + self.coupling * (other - self.held))


def blended(readings: Sequence[Sequence[Reading]], near: Array) -> tuple[Array, Array]:
    """Return each group's (dy, dx) and their sigmas, from each axis's readings `near` it."""
    means = [_mean(found, near[:, 1 - axis]) for axis, found in enumerate(readings)]
    minima = jointly([m.minimum for m in means], [m.coupling for m in means], near.T[::-1])
    shifts, sigmas = np.empty((2, *near.shape))
    for axis, (minimum, mean) in enumerate(zip(minima, means, strict=True)):
        shifts[:, axis] = minimum.shift + mean.correction
        # Detail that is folded along one axis also misleads along the other, where it is slanted.
        leak = np.hypot(1, means[1 - axis].correction / LEAKING_PULL)
        sigmas[:, axis] = np.hypot(minimum.sigma * leak, mean.bias)
    return shifts, sigmas


def _mean(readings: Sequence[Reading], other: Array) -> Reading:
    """Average the readings, favouring strongly the one with the least likely error."""
    weights = (np.array([reading.error for reading in readings]) + 1e-6) ** -3.0
    total = weights.sum(axis=0)
    shares = list(zip(weights / (total + 1e-300), readings, strict=True))
    pulls = sum((w * r.gain)[:, np.newaxis] * r.minimum.finite_pulls for w, r in shares)
    shift = np.asarray(sum(w * r.given(other) for w, r in shares))
    return Reading(
        Minimum(shift, np.where(total[:, np.newaxis] > 0, pulls, np.inf)),
        other,
        coupling=np.asarray(sum(w * r.coupling for w, r in shares)),
        error=(total + 1e-300) ** (-1 / 3),
        correction=sum(w * r.correction for w, r in shares),
        bias=sum(w * r.bias for w, r in shares),
    )
