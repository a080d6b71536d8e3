"""Fit `Model` in goesreg/resample/guided.py: python -m tools.fit_guided

On the tuning scenes of the resampling benchmark, it minimises the mean log of the RMS error against
the exact truth, plus a penalty for weakening faint, thin cirrus that only the target sees.
"""

from dataclasses import asdict, astuple

import numpy as np
from scipy import optimize

from benchmarks.resampling import SAMPLINGS, SPLINES, TUNING, cirrus, sample
from goesreg.resample import guided
from goesreg.resample.correction import around_spots, correct
from goesreg.resample.passes import Storage, steps_of
from goesreg.resample.surface import Surface

START = guided.Model(-2.1, 0.6, 0.5, 0.25, 4.0, -0.6)
# More keeps more of the cirrus, but takes less from the reference, mainly in subsampled images.
CIRRUS_WEIGHT = 0.4


def guider(case, given):
    """Return a function that guides an image with the present model."""
    shape, plain = given.shape, correct(given, case.dx)
    steps = steps_of(Surface.constant(case.dx, shape), Surface.constant(0, shape))
    spots = around_spots(plain.hot_spot_pixels.T, steps, shape)
    rest = case.guide, steps, Storage(given.dtype), (given.min(), given.max())
    return lambda: guided.apply_guide(guided.Plain(plain.counts, None, spots.copy()), *rest)[0]


def error_of(case):
    """Return a function that gives the log of the error over the best spline's."""
    best = min(case.error(spline(case.given, case.dx)) for spline in SPLINES.values())
    guide = guider(case, case.given)
    return lambda: np.log(case.error(guide()) / best)


def cirrus_lost_in(case):
    """Return a function that gives the share of added cirrus that guiding removes."""
    given, truth = (cirrus(case, dx) for dx in (case.dx, 0))
    clear, veiled = guider(case, case.given), guider(case, case.given + given)
    return lambda: 1 - np.sum(truth * (veiled() - clear())) / np.sum(truth**2)


def main():
    errors = [
        error_of(sample(pair, sampling, sampling[1] // n))
        for pair in TUNING
        for sampling in SAMPLINGS.values()
        for n in (4, 2)
    ]
    # The Imager's own blur is wider than this cirrus, so it cannot occur there.
    aliased = SAMPLINGS["Square pixels"], SAMPLINGS["Subsampled"]
    losses = [cirrus_lost_in(sample(TUNING[2], s, s[1] // 2)) for s in aliased]

    def figures(values):
        guided.MODEL = guided.Model(*map(float, values))
        return np.array([np.mean([term() for term in terms]) for terms in (errors, losses)])

    # The filters are tabulated, so the gradient needs steps that span several entries.
    found = optimize.minimize(
        lambda values: figures(values) @ (1, CIRRUS_WEIGHT),
        astuple(START),
        options={"eps": 0.02, "maxiter": 6},
    )
    for name, value in asdict(guided.Model(*found.x)).items():
        print(f"{name}: float = {value:.2f}")
    error, lost = figures(found.x)
    print(f"Error over the best spline's: {np.exp(error):.3f}; cirrus lost: {lost:.2f}")


if __name__ == "__main__":
    main()
