"""Resampling error on real images whose truth is exact: python -m benchmarks.resampling

Each ABI image is sampled twice, the second time a few fine pixels earlier. Shifting the second by
the known amount should give the first. The guide is another band, sampled as the first is.
"""

import sys
from collections import defaultdict
from functools import cache, partial
from typing import NamedTuple

import cv2
import netCDF4
import numpy as np
from scipy import ndimage

import goesreg
from benchmarks.timing import Goals, print_table
from benchmarks.truth import CONUS, DAY, NIGHT, abi_earth, abi_path, coarsened

# The box that is averaged along the row, and the steps between the columns and the rows kept.
SAMPLINGS = {"Imager-like": (7, 4, 1), "Square pixels": (4, 4, 1), "Subsampled": (3, 8, 2)}
SOLAR, CMIP = "goes17-abi-fire-solar", "goes16-abi-cmip"
# Folder, target band, reference band. The scripts in tools/ see only the first list.
TUNING = [(NIGHT, 7, 14), (NIGHT, 9, 14), (NIGHT, 16, 14), (DAY, 16, 14), (DAY, 7, 14)]
HELD_OUT = [(CONUS, 7, 16), (CONUS, 16, 7), (CMIP, 3, 1), (SOLAR, 6, 5)]
INNER = np.s_[:, 10:-10]
FFTR, GUIDED, PLAIN = "goesreg.correct (FFTR)", "goesreg.correct, guided", "goesreg.shift"


class Case(NamedTuple):
    """A sampled pair. `units` turns the target's values into kelvin, if it has a temperature."""

    given: np.ndarray
    guide: np.ndarray
    truth: np.ndarray
    dx: float
    units: object

    def error(self, image):
        return rms(self.units(image) - self.units(self.truth))


@cache
def fine_image(scene, band):
    if scene not in (SOLAR, CMIP):
        return abi_earth(scene, band)
    with netCDF4.Dataset(abi_path(scene, band)) as dataset:
        values = dataset["CMI" if scene == CMIP else "Rad"][:].filled(np.nan).astype(float)
    binned = 2 if band == 5 else 1  # onto band 6's grid
    return values.reshape(len(values) // binned, binned, -1, binned).mean(axis=(1, 3))


@cache
def units_of(scene, band):
    """Return the function that gives kelvin, or that changes nothing for a solar band."""
    if scene in (SOLAR, CMIP):
        return np.asarray
    with netCDF4.Dataset(abi_path(scene, band)) as dataset:
        k1, k2, b1, b2 = (float(dataset[f"planck_{n}"][...]) for n in ("fk1", "fk2", "bc1", "bc2"))
    return lambda radiance: (k2 / np.log1p(k1 / np.maximum(radiance, 1e-3)) - b1) / b2


def sample(pair, sampling, start):
    """Return the case of a pair whose target starts `start` fine pixels early."""
    (scene, band, reference), (box, step, row_step) = pair, sampling
    given, guide, truth = (
        coarsened(fine_image(scene, b)[::row_step], k, box=box, step=step)
        for b, k in ((band, -start), (reference, 0), (band, 0))
    )
    return Case(given, guide, truth, start / step, units_of(scene, band))


def cirrus(case, dx, sigma=0.6):
    """Return slanting cold streaks, `sigma` px wide, as deep as the target's RMS step."""
    rows, columns = np.indices(case.given.shape)
    streaks = np.exp(-0.5 * (((columns - dx + rows / 7) % 20 - 10) / sigma) ** 2)
    return -np.diff(case.given).std() * streaks


def spline(order, image, dx):
    return ndimage.shift(image, (0, -dx), order=order, mode="reflect")


def opencv(flag, image, dx):
    matrix, flags = np.array([[1, 0, dx], [0, 1, 0]]), flag | cv2.WARP_INVERSE_MAP
    size = image.shape[::-1]
    return cv2.warpAffine(image, matrix, size, flags=flags, borderMode=cv2.BORDER_REFLECT)


SPLINES = {
    "Linear": partial(spline, 1),
    "Cubic spline": partial(spline, 3),
    "Quintic spline": partial(spline, 5),
}
UNGUIDED = {
    FFTR: lambda image, dx: goesreg.correct(image, dx).counts,
    PLAIN: goesreg.shift,
    **SPLINES,
    "OpenCV cubic": partial(opencv, cv2.INTER_CUBIC),
    "OpenCV Lanczos-4": partial(opencv, cv2.INTER_LANCZOS4),
}


def results(case):
    guided = goesreg.correct(case.given, case.dx, guide=case.guide).counts
    return {GUIDED: guided} | {name: f(case.given, case.dx) for name, f in UNGUIDED.items()}


def rms(values):
    return np.sqrt(np.nanmean(values[INNER] ** 2))


def shift_left(moved, truth):
    """Return the shift that remains, from the phase of frequencies up to half the Nyquist."""
    width = truth.shape[1]
    ours, theirs = (np.fft.rfft(np.diff(x) * np.hanning(width - 1)) for x in (moved, truth))
    cross = (theirs * ours.conj()).sum(axis=0)[1 : width // 4]
    frequencies = 2 * np.pi * np.arange(1, width // 4) / (width - 1)
    weights = np.abs(cross) * frequencies
    return weights @ np.angle(cross) / (weights @ frequencies)


def measure(pairs, sampling):
    """Return for each method and case: relative error, detail, shift left, round-trip error."""
    found = defaultdict(list)
    for case in (sample(pair, sampling, sampling[1] // n) for pair in pairs for n in (4, 2)):
        moved = results(case)
        best = min(case.error(moved[name]) for name in SPLINES)
        for name, image in moved.items():
            back = UNGUIDED[name](image, -case.dx) if name in UNGUIDED else np.inf
            found[name].append(
                (
                    case.error(image) / best,
                    rms(np.diff(image)) / rms(np.diff(case.truth)),
                    shift_left(image, case.truth),
                    rms(back - case.given) / np.ptp(case.given) * 1023,
                )
            )
    return {name: np.array(rows) for name, rows in found.items()}


def wrong_flags(pair, sampling):
    """Count the pixels at half a pixel whose fog flag differs from the truth's.

    Fog is where the reference is over 2 K warmer than 3.9 µm. The CONUS scene has no window
    channel, so there the flag marks the tenth of the truth where 13.3 µm is warmest against it.
    """
    case = sample(pair, sampling, sampling[1] // 2)
    reference = units_of(pair[0], pair[2])(case.guide)
    truth = (reference - case.units(case.truth))[INNER]
    least = 2 if pair[2] == 14 else np.percentile(truth, 90)
    return {
        name: np.sum(((reference - case.units(image))[INNER] > least) != (truth > least))
        for name, image in (results(case) | {"Uncorrected": case.given}).items()
    }


def cirrus_shares(case, sigma):
    """Return the shares of cirrus kept by FFTR and by guiding, and that copied from the guide."""
    given, truth = (cirrus(case, dx, sigma) for dx in (case.dx, 0))
    in_guide = truth * np.diff(case.guide).std() / np.diff(case.given).std()

    def share(image, guide, clear_guide):
        veiled, clear = (
            goesreg.correct(values, case.dx, guide=g).counts
            for values, g in ((image, guide), (case.given, clear_guide))
        )
        return np.sum(truth * (veiled - clear)) / np.sum(truth**2)

    return (
        share(case.given + given, None, None),
        share(case.given + given, case.guide, case.guide),
        share(case.given, case.guide + in_guide, case.guide),
    )


def report_cirrus():
    rows = [
        (name, sigma, *(f"{share:.2f}" for share in cirrus_shares(case, sigma)))
        for name, sampling in SAMPLINGS.items()
        for case in [sample(HELD_OUT[1], sampling, sampling[1] // 2)]
        for sigma in (0.6, 1.0, 2.0)
    ]
    header = "Sampling", "Sigma, px", "Kept by FFTR", "Kept by guided", "Copied from the guide"
    print_table("Faint cirrus in one channel only, at half a pixel (held out)", header, rows)


def report(name, sampling, goals):
    tuning, held_out = (measure(pairs, sampling) for pairs in (TUNING, HELD_OUT))
    flags = [wrong_flags(pairs[0], sampling) for pairs in (TUNING, HELD_OUT)]
    rows = []
    for method in tuning:
        both = np.vstack([tuning[method], held_out[method]])
        errors = tuning[method][:, 0].mean(), held_out[method][:, 0].mean(), both[:, 0].max()
        rows.append(
            (
                method,
                *(f"{error:.2f}" for error in errors),
                *(counts[method] for counts in flags),
                f"{both[:, 1].mean():.2f}",
                f"{np.sqrt(np.mean(both[:, 2] ** 2)):.3f}",
                f"{np.median(both[:, 3]):.2f}" if method in UNGUIDED else "",
            )
        )
    rows.append(
        ("Uncorrected", "", "", "", *(counts["Uncorrected"] for counts in flags), *[""] * 3)
    )
    header = (
        *("Method", "Error, tuning", "Error, held out", "Worst"),
        *("Wrong flags, tuning", "Wrong flags, held out"),
        *("Detail", "Shift left, px", "Round trip, counts"),
    )
    print_table(f"{name}: RMS error over the best spline's, and wrong fog flags", header, rows)
    for scenes, found in (("tuning", tuning), ("held out", held_out)):
        guided, plain = (found[method][:, 0].mean() for method in (GUIDED, FFTR))
        goals.at_most(f"{name}, {scenes}: guided error over the best spline's", guided, 1)
        goals.check(f"{name}, {scenes}: guided is closer to the truth than FFTR", guided < plain)


def main():
    for title, pairs in (("Used for tuning", TUNING), ("Held out", HELD_OUT)):
        print(f"{title}:", "; ".join("{} band {} by {}".format(*pair) for pair in pairs))
    goals = Goals()
    for name, sampling in SAMPLINGS.items():
        report(name, sampling, goals)
    report_cirrus()
    return goals.finish()


if __name__ == "__main__":
    sys.exit(main())
