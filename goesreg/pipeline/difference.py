"""How far two channels differ in fine detail, which is what a shift leaves in their difference."""

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.tiles import Image

BOX = 5  # pixels on a side of the mean that is taken away
MOST_PIXELS = 300_000  # of a larger image, evenly spaced strips are taken
STRIP = 20  # rows


def detail_of(image: Image) -> Array:
    """Return an image less its own running mean, NaN near missing pixels, without its rim."""
    height, width = image.values.shape
    if min(height, width) < BOX:
        return np.empty(0, np.float32)
    count = max(MOST_PIXELS // (STRIP * width), 4)
    strips = [slice(None)]
    if height * width > MOST_PIXELS and count * STRIP < height:
        tops = ((np.arange(count) + 0.5) * height / count - STRIP / 2).astype(int)
        strips = [slice(top, top + STRIP) for top in tops]
    values = np.array([image.part((rows, slice(None))) for rows in strips])
    # Taken as one line, which is much faster. What wraps round a row's end lies in the rim.
    means = _running_sums(_running_sums(values.reshape(-1), 1), width) / BOX**2
    rim = BOX // 2
    values.reshape(-1)[rim * (width + 1) :][: means.size] -= means
    return values[:, rim:-rim, rim:-rim].ravel()


def _running_sums(line: Array, step: int) -> Array:
    """Sum each `BOX` values that lie `step` apart."""
    length = line.size - (BOX - 1) * step
    total: Array = line[:length] + line[step:][:length]
    for n in range(2, BOX):
        total += line[n * step :][:length]
    return total


def difference_rms(reference: Array, *targets: Array) -> list[float | None]:
    """Return the RMS of each target's detail less the reference's, scaled to it by least squares.

    It is in the targets' units, over the pixels that all of them have.
    """
    shared = np.isfinite(sum(targets, reference))
    base = reference[shared].astype(float)
    if not (power := base @ base):
        return [None] * len(targets)
    details = (target[shared].astype(float) for target in targets)
    return [float(np.sqrt(max(d @ d - (d @ base) ** 2 / power, 0) / d.size)) for d in details]
