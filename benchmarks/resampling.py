"""Resampling error on real images whose truth is exact: python -m benchmarks.resampling

Each ABI image is sampled twice, the second time a few fine pixels earlier. Shifting the second by
the known amount should give the first.
"""

import sys
from collections import defaultdict
from functools import partial

import cv2
import numpy as np
from scipy import ndimage

import goesreg
from benchmarks.timing import Goals, print_table
from benchmarks.truth import PAIRS, abi_earth, coarsened

# The box that is averaged along the row, and the steps between the columns and the rows kept.
SAMPLINGS = {"Imager-like": (7, 4, 1), "Square pixels": (4, 4, 1), "Thinned": (3, 8, 2)}
IMAGES = sorted({(scene, band) for scene, *bands in PAIRS for band in bands})
INNER = np.s_[:, 10:-10]
OURS, PLAIN = "goesreg.correct", "goesreg.shift (plain FFTR)"
NO_FIRES = "goesreg.correct, fires untreated"


def spline(order, image, dx):
    return ndimage.shift(image, (0, -dx), order=order, mode="reflect")


def opencv(flag, image, dx):
    matrix, flags = np.array([[1, 0, dx], [0, 1, 0]]), flag | cv2.WARP_INVERSE_MAP
    size = image.shape[::-1]
    return cv2.warpAffine(image, matrix, size, flags=flags, borderMode=cv2.BORDER_REFLECT)


PEERS = {
    "Linear": partial(spline, 1),
    "Cubic spline": partial(spline, 3),
    "Quintic spline": partial(spline, 5),
    "OpenCV cubic": partial(opencv, cv2.INTER_CUBIC),
    "OpenCV Lanczos-4": partial(opencv, cv2.INTER_LANCZOS4),
}
METHODS = {
    OURS: lambda image, dx: goesreg.correct(image, dx).counts,
    NO_FIRES: lambda image, dx: goesreg.correct(image, dx, hot_spots="saturated").counts,
    PLAIN: goesreg.shift,
    **PEERS,
}


def rms(values):
    return np.sqrt(np.mean(values[INNER] ** 2))


def shift_left(moved, truth):
    """Return the shift that remains, from the phase of frequencies up to half the Nyquist."""
    width = truth.shape[1]
    ours, theirs = (np.fft.rfft(np.diff(x) * np.hanning(width - 1)) for x in (moved, truth))
    cross = (theirs * ours.conj()).sum(axis=0)[1 : width // 4]
    frequencies = 2 * np.pi * np.arange(1, width // 4) / (width - 1)
    weights = np.abs(cross) * frequencies
    return weights @ np.angle(cross) / (weights @ frequencies)


def figures(method, given, truth, dx):
    """Return the error, the detail kept, the shift left, and the error after shifting back."""
    moved = method(given, dx)
    return (
        rms(moved - truth),
        rms(np.diff(moved)) / rms(np.diff(given)),
        shift_left(moved, truth),
        rms(method(moved, -dx) - given) / np.ptp(given) * 1023,
    )


def measure(box, step, row_step):
    """Return each method's figures as an array of (shift, image, figure)."""
    found = defaultdict(list)
    for start in range(1, step // 2 + 1):
        for image in IMAGES:
            fine = abi_earth(*image)[::row_step]
            truth, given = (coarsened(fine, k, box=box, step=step) for k in (0, -start))
            for name, method in METHODS.items():
                found[name].append(figures(method, given, truth, start / step))
    return {name: np.reshape(rows, (step // 2, len(IMAGES), -1)) for name, rows in found.items()}


def report(sampling, found, goals):
    """Errors are given over that of the one peer that does best on this sampling."""
    step, most = SAMPLINGS[sampling][1], 1.002 if sampling == "Imager-like" else 0.98
    best = min(PEERS, key=lambda name: np.log(found[name][..., 0]).mean())
    errors = {name: values[..., 0] / found[best][..., 0] for name, values in found.items()}
    shifts = [f"dx {start}/{step}" for start in range(1, step // 2 + 1)]
    print_table(
        f"{sampling}: RMS error over that of the best peer ({best})",
        ("Method", *shifts, "Mean", "Detail kept", "Shift left, px", "Round trip, counts"),
        [
            (
                name,
                *(f"{error:.2f}" for error in (*errors[name].mean(axis=1), errors[name].mean())),
                f"{values[..., 1].mean():.2f}",
                f"{np.sqrt(np.mean(values[..., 2] ** 2)):.3f}",
                f"{np.median(values[..., 3]):.2f}",
            )
            for name, values in found.items()
        ],
    )
    ratio = errors[NO_FIRES].mean() / errors[PLAIN].mean()
    goals.at_most(f"{sampling}: error over plain FFTR's, fires untreated", ratio, most)
    trip = np.median(found[OURS][..., 3]) / min(np.median(found[name][..., 3]) for name in PEERS)
    goals.at_most(f"{sampling}: round-trip error over the best peer's", trip, 1)


def main():
    goals = Goals()
    for sampling, steps in SAMPLINGS.items():
        report(sampling, measure(*steps), goals)
    return goals.finish()


if __name__ == "__main__":
    sys.exit(main())
