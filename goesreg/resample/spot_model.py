"""Move spots without ringing: a Gaussian analytically, and the rest by a monotone scheme.

Both keep the sum over a spot's window, so any blend of the two does too.
"""

import math
from functools import cache

import numpy as np

from goesreg.arrays import Array
from goesreg.resample.spot_search import SpotRule
from goesreg.resample.spots import RADIUS, WINDOW, Spots

NARROWEST, WIDEST = 0.42, 2.5  # sigma in pixels; below this the samples do not tell the centre
WORST_MISFIT = 0.25
_BENDS = np.diff(np.eye(len(WINDOW)), 2)
_WHITENING = _BENDS - _BENDS.mean(axis=1, keepdims=True)
_EDGES = np.arange(-RADIUS, RADIUS + 2) - 0.5
_WHITENED_PIXELS = np.diff(np.eye(len(_EDGES))) @ _WHITENING  # from a running sum at the edges
_NEAR = np.arange(-1, 3)  # the samples that one output pixel draws on
_TAILS, _ENTRIES = 6, 256  # of the Gaussian's table: sigmas each way, and entries for each


def move_spots(spots: Spots, rule: SpotRule, ceiling: float) -> Array:
    """Return the shifted value of every pixel in the spots' windows."""
    near = spots.stencils[:, 2:6].astype(float)
    plain = _advect(near, spots.fractions)
    gain = _gaussian_gain(spots, near, plain)
    if gain is None:
        return plain
    floor = np.maximum(near[:, 1:3].min(axis=1) - rule.count, rule.low)
    room = np.maximum(np.where(gain < 0, plain - floor, ceiling - plain), 0)
    # Use as much of the Gaussian as makes no false cold pixel and needs no clamping.
    allowed = np.where(np.abs(gain) > room + 0.1 * rule.count, room / (np.abs(gain) + 1e-30), 1)
    share = np.minimum.reduceat(allowed, np.flatnonzero(spots.opens))
    return plain + gain * share[np.cumsum(spots.opens) - 1]


def round_keeping_sums(values: Array, opens: Array) -> Array:
    """Round each window's running total rather than its pixels, so a weak fire keeps its sum."""
    whole = np.rint(values)
    errors = values - whole
    total = np.cumsum(errors)
    carried = np.rint(total - (total - errors)[opens][np.cumsum(opens) - 1])
    return whole + np.where(opens, carried, np.diff(carried, prepend=0))


def _advect(near: Array, fraction: Array) -> Array:
    """Interpolate between the middle two of four samples, never beyond them (van Leer's scheme)."""
    steps = near[:, 1:] - near[:, :-1]
    before, after = steps[:, :2], steps[:, 1:]
    steepest = 2 * np.minimum(np.abs(before), np.abs(after))
    slopes = np.where(before * after > 0, np.clip((before + after) / 2, -steepest, steepest), 0)
    bend = fraction * (1 - fraction) / 2 * (slopes[:, 0] - slopes[:, 1])
    return near[:, 1] + fraction * steps[:, 1] + bend


def _gaussian_gain(spots: Spots, near: Array, plain: Array) -> Array | None:
    """Return what moving the fitted Gaussians analytically adds, or None if none fits."""
    windows = spots.peaks[:, np.newaxis] + WINDOW
    fits, area, centre, sigma = _fit(spots.stencils[windows, 3].astype(float))
    if not fits.any():
        return None
    windows = windows[fits]
    area, centre, sigma = (part[fits, np.newaxis] for part in (area, centre, sigma))
    sampled = area * _pixel_gaussian(np.arange(-RADIUS - 1, RADIUS + 3), centre, sigma)
    moved = area * _pixel_gaussian(
        WINDOW, centre - spots.fractions[windows[:, RADIUS, None]], sigma
    )

    def summed(parts: Array) -> Array:
        return np.bincount(windows.ravel(), parts.ravel(), len(near))

    model = np.stack([summed(sampled[:, k : k + len(WINDOW)]) for k in range(len(_NEAR))], axis=1)
    return summed(moved) + _advect(near - model, spots.fractions) - plain


@cache
def _normal_table() -> tuple[Array, Array]:
    sigmas = np.linspace(-_TAILS, _TAILS, 2 * _TAILS * _ENTRIES + 1)
    shares = np.array([math.erfc(-z / math.sqrt(2)) / 2 for z in sigmas.tolist()])
    return shares, np.diff(shares, append=shares[-1])


def _share_below(sigmas: Array) -> Array:
    """Return a Gaussian's running sum, good to 5e-7, without the cost of importing SciPy."""
    shares, rises = _normal_table()
    places = np.fmin(np.fmax((sigmas + _TAILS) * _ENTRIES, 0), len(shares) - 1)
    entries = places.astype(np.intp)
    return np.asarray(shares[entries] + rises[entries] * (places - entries))


def _pixel_gaussian(pixels: Array, centre: Array, sigma: Array) -> Array:
    """Return the share of a Gaussian that falls in each of a run of pixels."""
    edges = np.append(pixels, pixels[-1] + 1) - 0.5
    return np.diff(_share_below((edges - centre) / sigma), axis=-1)


def _whitened(profiles: Array) -> Array:
    """Remove a parabolic background, and weigh the clouds' broad structure down."""
    return profiles @ _WHITENING


@cache
def _first_guesses() -> tuple[Array, Array, Array]:
    grids = np.meshgrid(np.linspace(-0.6, 0.6, 7), np.geomspace(NARROWEST, WIDEST, 8))
    centre, sigma = (grid.reshape(-1, 1) for grid in grids)
    shapes = _whitened(_pixel_gaussian(WINDOW, centre, sigma))
    return centre, sigma, shapes / np.linalg.norm(shapes, axis=1, keepdims=True)


def _fit(profiles: Array) -> tuple[Array, Array, Array, Array]:
    """Fit area, centre and sigma by Gauss-Newton steps, and say which fits hold."""
    data = _whitened(profiles)
    centres, sigmas, shapes = _first_guesses()
    best = np.einsum("pk,gk->pg", data, shapes).argmax(axis=1)
    centre, sigma = centres[best], sigmas[best]
    for _ in range(2):
        edges = (_EDGES - centre) / sigma
        density = np.exp(-(edges**2) / 2) / (np.sqrt(2 * np.pi) * sigma)
        columns = np.stack([_share_below(edges), -density, -density * edges], axis=1)
        design = columns @ _WHITENED_PIXELS
        normal = design @ design.swapaxes(1, 2) + 1e-12 * np.eye(3)
        solved = np.linalg.solve(normal, design @ data[..., np.newaxis])
        steps = np.clip(solved[:, 1:] / np.maximum(solved[:, :1], 1e-30), -0.2, 0.2)
        centre = np.clip(centre + steps[:, 0], -1, 1)
        sigma = np.clip(sigma + steps[:, 1], NARROWEST - 0.02, WIDEST)
    shape = _share_below((_EDGES - centre) / sigma) @ _WHITENED_PIXELS
    area = (shape * data).sum(axis=1) / (shape**2).sum(axis=1)
    misfit = np.linalg.norm(data - area[:, np.newaxis] * shape, axis=1)
    holds = (misfit < WORST_MISFIT * np.linalg.norm(data, axis=1)) & (sigma[:, 0] >= NARROWEST)
    return holds & (area > 0), area, centre[:, 0], sigma[:, 0]
