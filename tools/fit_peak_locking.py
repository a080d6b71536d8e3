"""Measure the table in goesreg/estimate/peak_locking.py: python -m tools.fit_peak_locking

Each ABI pair is averaged over one to seven pixels and subsampled, with the target a quarter of a
pixel ahead and behind. Half of what a band misses of that half pixel is its bias A. The table holds
the median A of the pairs that are nearest to each flatness.
"""

import numpy as np

from benchmarks import truth
from benchmarks.timing import print_table
from goesreg.estimate import peak_locking
from goesreg.estimate.filters import MIDDLE, SHARP
from goesreg.estimate.local import FilteredPair
from goesreg.estimate.stacks import Stack


def measure(reference, target, shift):
    """Return the flatness, and the shift along rows in the middle and the sharp band."""
    stacks = [Stack.of(image[np.newaxis]) for image in (reference, target)]
    fits = []
    for band in (MIDDLE, SHARP):
        pair, at = FilteredPair(*stacks, 1, band, pooled=True), np.array([[0, shift]])
        for _ in range(2):
            fit = pair.at(at).fit()
            at[0, 1] = fit.minimum.shift[0]
        fits.append(fit)
    return peak_locking.band_flatness(*fits)[0][0], *(fit.minimum.shift[0] for fit in fits)


def samples():
    """Yield the flatness and both bands' A for each pair and sampling."""
    for scene, target, reference in truth.PAIRS:
        fine = [truth.abi_earth(scene, band)[:400] for band in (reference, target)]
        for step, box in ((step, box) for step in (4, 8) for box in range(1, 8)):
            first = truth.coarsened(fine[0], 0, box=box, step=step)
            ahead, behind = (
                measure(first, truth.coarsened(fine[1], -k * step // 4, box=box, step=step), k / 4)
                for k in (1, -1)
            )
            yield (ahead[0] + behind[0]) / 2, *(0.25 - np.subtract(ahead, behind)[1:] / 2)


def main():
    found = np.array(list(samples()))
    nearest = np.abs(found[:, :1] - peak_locking.FLATNESS).argmin(axis=1)
    table = zip(
        peak_locking.FLATNESS, peak_locking.MIDDLE_BIAS, peak_locking.SHARP_BIAS, strict=True
    )
    rows = [
        (flatness, len(near), *np.median(near[:, 1:], axis=0).round(3), *used)
        for n, (flatness, *used) in enumerate(table)
        if len(near := found[nearest == n])
    ]
    header = "Flatness", "Pairs", "Middle", "Sharp", "Middle in use", "Sharp in use"
    print_table("Peak-locking bias, px", header, rows)


if __name__ == "__main__":
    main()
