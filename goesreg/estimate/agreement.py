"""Whether one shift serves all regions of an image."""

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.descent import lowest
from goesreg.estimate.local import Fit

WORST_SPREAD = 0.45  # pixels
SURE = 3.0  # standard deviations


def spread_of_costs(table: Array, offsets: Array, regions: Array) -> float:
    """Return how far the best shift lies from the image's, in a quarter of the image or more.

    `table` holds the cost of each block at each of the offsets.
    """
    parts = [table[:, regions == region] for region in np.unique(regions)]
    curves = np.column_stack([part.sum(axis=1) for part in parts])
    overall = curves.sum(axis=1, keepdims=True)
    # A region dissents only if its blocks agree that its own best shift is the better one.
    gains = [part[overall.argmin()] - part[part.sum(axis=1).argmin()] for part in parts]
    dissents = [gain.sum() > 0.8 * np.abs(gain).sum() for gain in gains]
    away = np.abs(lowest(curves, offsets) - lowest(overall, offsets)) * dissents
    # A region with little structure has a shallow curve, and little say.
    return _upper_quartile(away, np.ptp(curves, axis=0))


def spread_of_phases(fit: Fit, regions: Array) -> float:
    """Return the same from the phase of each window's wave, doubled to ignore its contrast."""
    view, level, rise = fit.windows.view, fit.correlation, fit.quadrature
    power = level * level + rise * rise
    # As in the criterion, the windows where the channels agree count most.
    parts = ((level * level - rise * rise) * power, 2 * level * rise * power, power * power)
    real, imaginary = (view.by_block(part)[0] for part in parts[:2])
    waves = np.bincount(regions, real) + 1j * np.bincount(regions, imaginary)
    noise = np.sqrt(np.bincount(regions, real**2 + imaginary**2))
    frequency = view.by_group(parts[2], view.frequency)[0] / (parts[2].sum() + 1e-30) + 1e-6
    turns = np.abs(np.angle(waves))
    # A region dissents only if its blocks agree on their phase.
    dissents = np.abs(waves) > np.minimum(
        SURE * noise, 0.8 * np.bincount(regions, np.hypot(real, imaginary))
    )
    return _upper_quartile(turns / (2 * frequency) * dissents, np.abs(waves))


def _upper_quartile(away: Array, say: Array) -> float:
    total = np.cumsum(say[np.argsort(away)])
    return float(np.sort(away)[np.searchsorted(total, 0.75 * total[-1])])
