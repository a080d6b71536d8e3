"""The error and the sigma of `local` for each way of sampling real images.

The bands' own offset, measured on the fine grid, is taken as part of the truth.
"""

from functools import cache, partial

import netCDF4
import numpy as np

import goesreg
from benchmarks import truth
from benchmarks.timing import print_table

STARTS = (-2, -1, 1, 2, 3)
SAMPLINGS = {
    "Imager-like": (truth.coarsened, truth.STEP),
    "Square pixels": (partial(truth.coarsened, box=truth.STEP), truth.STEP),
    "Subsampled": (truth.subsampled, truth.SUBSAMPLED_STEP),
}
WRONG = 0.1  # pixels; a reliable shift that is off by this, and by five sigma, is a wrong result
GOALS = {"Imager-like": 0.012, "Subsampled": 0.02}  # RMS along rows, in pixels


def _infrared(scene, band):
    part = truth.abi_earth(scene, band)
    return part, lambda values: truth.abi_temperature(scene, band, np.maximum(values, 1e-3))


def _solar(folder, band, variable, binned=1):
    with netCDF4.Dataset(truth.abi_path(folder, band)) as dataset:
        values = dataset[variable][:].filled(np.nan).astype(float)
    return values.reshape(len(values) // binned, binned, -1, binned).mean(axis=(1, 3)), np.asarray


@cache
def infrared_pairs():
    """Return (reference, target) pairs, each as radiance and a function that makes it kelvin."""
    return [(_infrared(s, reference), _infrared(s, target)) for s, target, reference in truth.PAIRS]


@cache
def other_pairs():
    """Return solar bands, and infrared ones that share little."""
    solar, cmip = "goes17-abi-fire-solar", "goes16-abi-cmip"
    return [
        (_solar(cmip, 3, "CMI"), _solar(cmip, 1, "CMI")),
        (_solar(solar, 5, "Rad", binned=2), _solar(solar, 6, "Rad")),
        (_solar(solar, 6, "Rad"), _infrared(truth.DAY, 7)),
        (_infrared(truth.NIGHT, 16), _infrared(truth.NIGHT, 9)),
        (_infrared(truth.NIGHT, 16), _infrared(truth.NIGHT, 7)),
    ]


def errors_and_sigmas(pairs, sampling, axis, starts=STARTS):
    """Return both for every pair and start; those of a refusal are NaN."""
    (sample, step), found = SAMPLINGS[sampling], []
    for (first, first_units), (second, second_units) in pairs:
        own = goesreg.estimate_shift(first_units(first), second_units(second))
        reference = first_units(sample(first, 0, axis))
        for start in starts:
            one = goesreg.estimate_shift(reference, second_units(sample(second, start, axis)))
            shift, sigma = ((one.dy, one.dy_sigma), (one.dx, one.dx_sigma))[axis]
            true = ((own.dy, own.dx)[axis] - start) / step
            found.append((shift - true, sigma) if one.reliable else (np.nan, np.nan))
    return np.transpose(found)


def samplings(goals):
    rows = []
    for name, pairs in (("Seven infrared", infrared_pairs()), ("Five others", other_pairs())):
        for sampling, axis in ((sampling, axis) for sampling in SAMPLINGS for axis in (1, 0)):
            errors, sigmas = errors_and_sigmas(pairs, sampling, axis)
            refused = np.isnan(errors)
            errors, sigmas = np.abs(errors[~refused]), sigmas[~refused]
            rms, within = np.sqrt(np.mean(errors**2)), np.mean(errors <= 2 * sigmas)
            label = f"{sampling}, {'dx' if axis else 'dy'}"
            figures = (f"{value:.3f}" for value in (rms, errors.max(), np.median(sigmas)))
            goals.check(f"{name}, {label}", (errors <= np.maximum(5 * sigmas, WRONG)).all())
            rows.append((name, label, *figures, f"{within:.2f}", refused.sum()))
            if pairs is infrared_pairs() and axis == 1:
                goals.at_least(f"{label}: share within two sigma", within, 0.9)
                if sampling in GOALS:
                    goals.at_most(f"{label}: RMS, own offset allowed for", rms, GOALS[sampling])
                    goals.at_most(f"{label}: worst", errors.max(), 0.05)
    header = "Pairs", "Sampling", "RMS", "Worst", "Median sigma", "Within two sigma", "Refused"
    print_table("Error and sigma by sampling, px", header, rows)
