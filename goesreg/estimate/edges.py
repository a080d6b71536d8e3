"""The directions of an image's edges, which channels share even where their contrast differs."""

from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.filters import ALL, REACH, convolved
from goesreg.estimate.patches import Patches
from goesreg.estimate.stacks import quantile, thinned, without_line_means


@dataclass(frozen=True)
class Edges:
    """One way to look for edges."""

    smoothing: int  # pixels
    step: int = 1  # pixels between the values that are kept
    fine: bool = False  # whether broad features are left out


PLAIN, QUICK = Edges(2), Edges(2, step=2)
SMOOTH, SMOOTHEST = Edges(5), Edges(11)  # a smooth or noisy scene shows its edges only so
FINE = Edges(2, fine=True)  # broad water vapour can hide the few clouds that are shared


def directions(patches: Patches, edges: Edges) -> tuple[Array, Array]:
    """Return each edge's direction as a complex number, and 1 where there is one or else 0.

    The angle is doubled, so that reversed contrast matches.
    """
    framed = patches.framed(1)
    gradients, usable = _gradients(_fine_detail(framed) if edges.fine else framed)
    taps = np.maximum(edges.smoothing - np.abs(np.arange(-REACH, REACH + 1)), 0)[np.newaxis]
    kept = ALL[:: edges.step]
    smooth = convolved(convolved(gradients.swapaxes(1, 2), taps, kept).swapaxes(1, 2), taps, kept)
    down, across = smooth[: len(framed)], smooth[len(framed) :]
    usable = usable[:, :: edges.step, :: edges.step]
    product, down, across = 2 * down * across, down * down, across * across
    power = down + across
    power += np.float32(0.3 * quantile(thinned(power)[thinned(usable) > 0], 0.5) + 1e-12)
    weight = np.divide(usable, power, out=power)
    found = np.empty(weight.shape, np.complex64)
    np.multiply(across - down, weight, out=found.real)
    np.multiply(product, weight, out=found.imag)
    return found, usable


def _gradients(framed: Array) -> tuple[Array, Array]:
    """Return the tiles' slopes down, then their slopes across; and where both are known."""
    line, width = framed.reshape(-1), framed.shape[2]
    both = np.empty((2, line.size), np.float32)
    for slope, lag in zip(both, (width, 1), strict=True):
        np.subtract(line[2 * lag :], line[: -2 * lag], out=slope[lag:-lag])
        slope[:lag] = slope[-lag:] = np.nan
    gaps = np.isnan(both[0]) | np.isnan(both[1])
    both[0][gaps] = both[1][gaps] = 0
    usable = (~gaps).astype(np.float32).reshape(framed.shape)
    without_line_means(both[0].reshape(framed.shape), usable.copy(), axis=2)
    return both.reshape(-1, *framed.shape[1:]), usable


def _fine_detail(framed: Array) -> Array:
    """Take from each pixel the mean of the nine around it."""
    total = framed
    for axis in (1, 2):
        total = total + np.roll(total, 1, axis) + np.roll(total, -1, axis)
    return np.asarray(framed - total / 9)
