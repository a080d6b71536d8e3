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
    values = np.stack([image.part((rows, slice(None))) for rows in strips])
    across: Array = sum(values[:, :, n : width - BOX + 1 + n] for n in range(BOX))  # type: ignore[assignment]
    total = sum(across[:, n : values.shape[1] - BOX + 1 + n] for n in range(BOX))
    rim = BOX // 2
    return (values[:, rim:-rim, rim:-rim] - total / BOX**2).ravel()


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
