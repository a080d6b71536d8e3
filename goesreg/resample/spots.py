"""Take fires and saturated edges out of the transform's way."""

from dataclasses import dataclass, fields, replace

import numpy as np

from goesreg.arrays import Array
from goesreg.resample.lines import PaddedLines

RADIUS = 6  # a spot's window reaches this far from its peak
WINDOW = np.arange(-RADIUS, RADIUS + 1)
STENCIL = np.arange(-3, 4)
# Flat at zero frequency and zero at the Nyquist frequency, which is where ringing comes from.
HALF_BAND = np.array([-1, 0, 9, 16, 9, 0, -1]) / 32


@dataclass(frozen=True)
class Spots:
    """The samples around spots. Pixels are in row order; a window is a run of them."""

    rows: Array  # of each pixel
    columns: Array  # in the output, once moved
    fractions: Array  # how far to the right of its sample the output pixel lies, about 0 to 1
    stencils: Array  # the seven samples centred on each pixel
    opens: Array  # whether a pixel is the first of its window
    peaks: Array  # the index of each peak among the pixels

    @classmethod
    def joined(cls, parts: list["Spots"]) -> "Spots":
        starts = np.cumsum([0] + [len(part.rows) for part in parts[:-1]])
        parts = [
            replace(part, peaks=part.peaks + at) for part, at in zip(parts, starts, strict=True)
        ]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def lift_spots(padded: PaddedLines, points: Array, first_row: int) -> Spots:
    """Return the spots at a block's points, and smooth them over so that they cannot ring.

    Their mirror images in the pad are spots too, since those ring as much.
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
    return Spots(rows + first_row, columns, fractions, stencils, opens, pixels.searchsorted(peaks))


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
