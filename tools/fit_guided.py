"""Fit `Model` in goesreg/resample/guided.py: python -m tools.fit_guided

It minimises the geometric mean of the RMS error against the exact truth, on the
tuning scenes of the resampling benchmark. It takes about a minute.
"""

from dataclasses import asdict, astuple

import numpy as np
from scipy import optimize

from benchmarks.resampling import SAMPLINGS, SPLINES, TUNING, sample
from goesreg.resample import guided
from goesreg.resample.correction import around_spots, correct
from goesreg.resample.passes import Storage, steps_of
from goesreg.resample.surface import Surface

START = guided.Model(-2.2, 0.6, 0.5, 0.4, 3.0, -0.5, 2.0)


def scorer(case):
    """Return a function that guides a case with the present model, and gives its relative error."""
    shape, plain = case.given.shape, correct(case.given, case.dx)
    steps = steps_of(Surface.constant(case.dx, shape), Surface.constant(0, shape))
    spots = around_spots(plain.hot_spot_pixels.T, steps, shape)
    best = min(case.error(spline(case.given, case.dx)) for spline in SPLINES.values())
    storage, extremes = Storage(case.given.dtype), (case.given.min(), case.given.max())

    def score():
        start = guided.Plain(plain.counts, None, spots.copy())
        return case.error(guided.apply_guide(start, case.guide, steps, storage, extremes)[0]) / best

    return score


def main():
    scorers = [
        scorer(sample(pair, sampling, sampling[1] // n))
        for pair in TUNING
        for sampling in SAMPLINGS.values()
        for n in (4, 2)
    ]

    def loss(values):
        guided.MODEL = guided.Model(*map(float, values))
        return np.mean([np.log(score()) for score in scorers])

    # The filters are tabulated, so the gradient needs steps that span several entries.
    found = optimize.minimize(loss, astuple(START), options={"eps": 0.02, "maxiter": 12})
    for name, value in asdict(guided.Model(*found.x)).items():
        print(f"{name}: float = {value:.2f}")
    print(f"Geometric mean of the error over the best spline's: {np.exp(found.fun):.3f}")


if __name__ == "__main__":
    main()
