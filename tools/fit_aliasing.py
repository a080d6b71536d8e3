"""Fit `BLUR_BY_FALL` in goesreg/resample/aliasing.py: python -m tools.fit_aliasing

Real images are sampled in several ways, each at two places, so the truth of a shift is exact. For
each fall in the table, the script finds the blur whose phase comes closest to the truth, over the
images whose spectra fall by about that much: in RMS error, and in the shift that is left at low
frequencies. No shift estimator takes part.

It then shows the trade-off behind `CLOSURE_SCALE`, at half a pixel on short lines.
"""

import numpy as np

from benchmarks.resampling import INNER, TUNING, rms, sample, shift_left
from benchmarks.truth import DAY
from goesreg.arrays import NO_POINTS
from goesreg.resample import aliasing
from goesreg.resample.aliasing import BLUR_BY_FALL, Aliasing, band_powers, spectral_fall
from goesreg.resample.correction import correct
from goesreg.resample.fftr import PaddedLines

# The box, and the steps between the columns and the rows kept.
SAMPLINGS = [(box, step, 2) for step, most in ((8, 4), (4, 5)) for box in range(1, most + 1)]
BLURS = np.geomspace(0.01, 0.4, 33)
# A shift left of 0.01 px costs as much as 0.1 % of RMS error. The RMS error alone hardly depends on
# the blur of a strongly aliased image, and would leave such a shift.
SHIFT_WEIGHT = 10


def fall_and_costs(case):
    """Return the spectrum's fall in dB, and the cost of each blur."""
    lines = PaddedLines(case.given, np.array([[case.dx]]), None)
    images = (lines.resample(Aliasing(1 / blur)) for blur in BLURS)
    errors, left = np.transpose([(rms(i - case.truth), shift_left(i, case.truth)) for i in images])
    costs = errors / errors.min() + SHIFT_WEIGHT * left**2
    return spectral_fall(band_powers(case.given, None, NO_POINTS)), costs


def closure_figures(cases):
    """Return the least and median share that return within a count, and the mean RMS error."""
    shares, errors = [], []
    for case in cases:
        result = correct(case.given, case.dx)
        shares.append(
            np.mean(abs(result.returned - case.given)[INNER] <= np.ptp(case.given) / 1023)
        )
        errors.append(rms(result.counts - case.truth) / case.truth.std())
    return min(shares), np.median(shares), np.mean(errors)


def main():
    # A correction moves a fire separately, so the band that has one is left out.
    images = sorted({(scene, band) for scene, *bands in TUNING for band in bands} - {(DAY, 7)})
    cases = (
        sample((scene, band, band), sampling, quarters * sampling[1] // 4)
        for scene, band in images
        for sampling in SAMPLINGS
        for quarters in (-3, -1, 1, 3)
    )
    falls, costs = map(np.array, zip(*map(fall_and_costs, cases), strict=True))
    knots = BLUR_BY_FALL[0]
    weights = np.array([np.interp(falls, knots, unit) for unit in np.eye(len(knots))])
    blurs = BLURS[(weights @ costs).argmin(axis=1)]
    print(f"BLUR_BY_FALL = {knots}, {tuple(blurs.round(3).tolist())}")
    halves = [sample((*image, image[1]), s, s[1] // 2) for image in images for s in SAMPLINGS]
    for scale in (0, 0.15, 0.25, 0.35, 0.5):
        aliasing.CLOSURE_SCALE = scale
        figures = "least {:.2f}, median {:.2f}, error {:.4f}".format(*closure_figures(halves))
        print(f"CLOSURE_SCALE = {scale}: {figures}")


if __name__ == "__main__":
    main()
