"""Move hot spots without ringing.

Before the transform, the line is smoothed in a window around each spot. Afterwards the window is
replaced by

    g(x + d) + advect(line - g, d)

where `g` is a pixel-integrated Gaussian fitted to the spot, and `advect` is van Leer's monotone
scheme. Both terms keep the window's sum, so any blend of them does too.

The Gaussian model is from Li (2014), J. Appl. Remote Sens. 8, 083683.
"""

from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np
import scipy

from goesreg.arrays import Array
from goesreg.resample.fftr import PaddedLines
from goesreg.resample.spot_detection import SpotRule

RADIUS = 6  # a spot's window reaches this far from its peak
WINDOW = np.arange(-RADIUS, RADIUS + 1)
STENCIL = np.arange(-3, 4)
# Flat at zero frequency and zero at the Nyquist frequency, which is where ringing comes from.
HALF_BAND = np.array([-1, 0, 9, 16, 9, 0, -1]) / 32

NARROWEST, WIDEST = 0.42, 2.5  # sigma in pixels; below this the samples do not tell the centre
WORST_MISFIT = 0.25  # relative; more would model spots that are not Gaussian, and make them ring
_BENDS = np.diff(np.eye(len(WINDOW)), 2)
_WHITENING = _BENDS - _BENDS.mean(axis=1, keepdims=True)
_EDGES = np.arange(-RADIUS, RADIUS + 2) - 0.5
_WHITENED_PIXELS = np.diff(np.eye(len(_EDGES))) @ _WHITENING  # from a running sum at the edges
_NEAR = np.arange(-1, 3)  # the samples that one output pixel draws on


@dataclass(frozen=True)
class Spots:
    """The samples around spots. Pixels are in row order; a window is a run of them."""

    rows: Array  # of each pixel
    columns: Array  # in the output, once moved
    fractions: Array  # how far to the right of its sample the output pixel lies, about 0 to 1
    stencils: Array  # the seven samples centred on each pixel
    opens: Array  # whether a pixel is the first of its window
    inside: Array  # whether a pixel lands within its line
    hidden: Array  # whether it lands on a missing pixel
    peaks: Array  # the index of each peak among the pixels

    @classmethod
    def concatenate(cls, parts: list["Spots"]) -> "Spots":
        starts = np.cumsum([0] + [len(part.rows) for part in parts[:-1]])
        parts = [
            replace(part, peaks=part.peaks + at) for part, at in zip(parts, starts, strict=True)
        ]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def extract_spots(padded: PaddedLines, points: Array, corner: Array) -> Spots:
    """Return the spots at a block's points, and smooth them over so that they cannot ring.

    Their mirror images in the pad are spots too, since those ring as much. `corner` is the
    block's first pixel in the image.
    """
    size = padded.samples.shape[1]
    samples = padded.samples.reshape(-1)
    peaks = padded.places_of(points)
    pixels = np.sort(_around(peaks, WINDOW, size).ravel())
    pixels = pixels[np.diff(pixels, prepend=-1) > 0]
    stencils = samples[_around(pixels, STENCIL, size)]
    samples[pixels] = np.einsum("pk,k->p", stencils, HALF_BAND)

    rows, places = np.divmod(pixels, size)
    opens = np.diff(pixels, prepend=-2) > 1
    columns, fractions = _destinations(padded, rows, places - padded.origin, opens)
    # A window across the seam lies deep in the pad, where nothing is output.
    peaks = peaks[(peaks + RADIUS) % size >= 2 * RADIUS]
    inside = (columns >= 0) & (columns < padded.length)
    hidden = inside & (padded.missing is not None and padded.missing[rows, columns * inside])
    rows, columns = np.array([rows, columns]) + corner
    return Spots(
        rows, columns, fractions, stencils, opens, inside, hidden, pixels.searchsorted(peaks)
    )


def _destinations(
    padded: PaddedLines, rows: Array, columns: Array, opens: Array
) -> tuple[Array, Array]:
    """Take one whole step for each window, so that its pixels land side by side."""
    if padded.fraction.size == 1:
        step, fraction = divmod(padded.fraction.item(), 1)
        return columns - int(step), np.full(len(columns), fraction)
    fractions = np.broadcast_to(padded.fraction, (len(padded.samples), padded.length))
    steps = np.floor(fractions[rows, columns.clip(0, padded.length - 1)][opens])
    steps = steps[np.cumsum(opens) - 1].astype(np.intp)
    return columns - steps, fractions[rows, (columns - steps).clip(0, padded.length - 1)] - steps


def _around(at: Array, offsets: Array, size: int) -> Array:
    """Return the flat indices at `offsets` from each of `at`, in rows that are periodic."""
    column = at % size
    near = at[:, np.newaxis] + offsets
    seam = np.flatnonzero((column + RADIUS) % size < 2 * RADIUS)
    if seam.size:
        near[seam] -= (column[seam, np.newaxis] + offsets) // size * size
    return near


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


def return_hidden_excess(spots: Spots, values: Array) -> None:
    """Give what a fire would lose to a gap back to the brighter valid neighbour, in place."""
    visible = np.where(spots.inside & ~spots.hidden, values, -np.inf)
    at = np.flatnonzero(spots.hidden)
    left, right = visible[at - 1], visible[(at + 1) % len(values)]
    left[spots.opens[at]] = right[spots.opens[(at + 1) % len(values)]] = -np.inf
    excess = values[at] - spots.stencils[at, 3:5].min(axis=1)
    beside = np.maximum(left, right) > -np.inf
    np.add.at(values, (at + np.where(right > left, 1, -1))[beside], excess[beside])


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

    def sum_windows(parts: Array) -> Array:
        return np.bincount(windows.ravel(), parts.ravel(), len(near))

    model = np.stack(
        [sum_windows(sampled[:, k : k + len(WINDOW)]) for k in range(len(_NEAR))], axis=1
    )
    return sum_windows(moved) + _advect(near - model, spots.fractions) - plain


def _pixel_gaussian(pixels: Array, centre: Array, sigma: Array) -> Array:
    """Return the share of a Gaussian that falls in each of a run of pixels."""
    edges = np.append(pixels, pixels[-1] + 1) - 0.5
    return np.diff(scipy.special.ndtr((edges - centre) / sigma), axis=-1)


def _whiten(profiles: Array) -> Array:
    """Remove a parabolic background, and reduce the weight of broad cloud structure."""
    return profiles @ _WHITENING


@cache
def _first_guesses() -> tuple[Array, Array, Array]:
    grids = np.meshgrid(np.linspace(-0.6, 0.6, 7), np.geomspace(NARROWEST, WIDEST, 8))
    centre, sigma = (grid.reshape(-1, 1) for grid in grids)
    shapes = _whiten(_pixel_gaussian(WINDOW, centre, sigma))
    return centre, sigma, shapes / np.linalg.norm(shapes, axis=1, keepdims=True)


def _fit(profiles: Array) -> tuple[Array, Array, Array, Array]:
    """Fit area, centre and sigma by Gauss-Newton steps, and say which fits hold."""
    data = _whiten(profiles)
    centres, sigmas, shapes = _first_guesses()
    best = np.einsum("pk,gk->pg", data, shapes).argmax(axis=1)
    centre, sigma = centres[best], sigmas[best]
    for _ in range(2):
        edges = (_EDGES - centre) / sigma
        density = np.exp(-(edges**2) / 2) / (np.sqrt(2 * np.pi) * sigma)
        columns = np.stack([scipy.special.ndtr(edges), -density, -density * edges], axis=1)
        design = columns @ _WHITENED_PIXELS
        normal = design @ design.swapaxes(1, 2) + 1e-12 * np.eye(3)
        solved = np.linalg.solve(normal, design @ data[..., np.newaxis])
        steps = np.clip(solved[:, 1:] / np.maximum(solved[:, :1], 1e-30), -0.2, 0.2)
        centre = np.clip(centre + steps[:, 0], -1, 1)
        sigma = np.clip(sigma + steps[:, 1], NARROWEST - 0.02, WIDEST)
    shape = scipy.special.ndtr((_EDGES - centre) / sigma) @ _WHITENED_PIXELS
    area = (shape * data).sum(axis=1) / (shape**2).sum(axis=1)
    misfit = np.linalg.norm(data - area[:, np.newaxis] * shape, axis=1)
    holds = (misfit < WORST_MISFIT * np.linalg.norm(data, axis=1)) & (sigma[:, 0] >= NARROWEST)
    return holds & (area > 0), area, centre[:, 0], sigma[:, 0]
