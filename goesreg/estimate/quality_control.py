"""Quality control: turn a fine shift into an estimate, and reject it if it is unreliable."""

from dataclasses import replace

import numpy as np

from goesreg.arrays import Array
from goesreg.errors import ReasonCode
from goesreg.estimate.fine import FineShift
from goesreg.estimate.result import BeyondLimit, EstimationError, ShiftEstimate
from goesreg.estimate.sampling import BLOCKY
from goesreg.estimate.uniformity import find_strip

# Both limits are in pixels. Lower ones refuse more sound scenes; higher ones pass larger errors.
WORST_SIGMA = {"local": 0.1, "gii4c": 0.25}
WORST_SPREAD = 0.45
HIDDEN_BIAS = 0.03  # stored pixels of peak-locking bias that interpolation may have hidden
# The error that JPEG compression adds, in pixels: the RMS that tools/fit_sigma.py measures, rounded
# up. Beyond the table, a smooth scene can be off by 0.2 px.
BLOCKINESS = (0.0, 0.1, 0.3, 0.4)
BLOCK_ERROR = (0.0, 0.03, 0.04, 0.06)


def check_method(method: str) -> None:
    """Raise ValueError for an unknown method."""
    if method not in WORST_SIGMA:
        raise ValueError(f"method must be 'local' or 'gii4c', not {method!r}")


def assess(fine: FineShift, max_shift: float) -> ShiftEstimate:
    """Return the estimate in stored pixels, with the reason if it is doubtful."""
    method, sampling = fine.method, fine.sampling
    found = np.isfinite(fine.sigmas)
    shift, sigmas = sampling.stored_shift(fine.shift), fine.sigmas * sampling.factor
    if sampling.blurred:
        sigmas = np.hypot(sigmas, HIDDEN_BIAS * np.sin(2 * np.pi * fine.shift))
    sigmas = np.hypot(sigmas, np.interp(sampling.blockiness, BLOCKINESS, BLOCK_ERROR))
    if found[1] and np.abs(shift[found]).max() > max_shift + 0.02:
        return BeyondLimit(shift, max_shift).refusal(method)
    estimate = ShiftEstimate(method, reliable=True)
    try:
        _check(fine, sigmas)
    except EstimationError as why:
        estimate = why.refusal(method)
    if not found[1]:
        return estimate
    return replace(
        estimate,
        dx=float(shift[1]),
        dy=float(shift[0]) if found[0] else None,
        dx_sigma=float(sigmas[1]),
        dy_sigma=float(sigmas[0]) if found[0] else None,
        correlation_before=fine.before,
        correlation_after=fine.after,
    )


def _check(fine: FineShift, sigmas: Array) -> None:
    """Raise EstimationError for the first test that the shift fails."""
    sampling, coarse, found = fine.sampling, fine.pair.coarse, np.isfinite(sigmas)
    uncertain = sigmas[1] > WORST_SIGMA[fine.method]
    if sampling.blockiness > (BLOCKY if uncertain else BLOCKINESS[-1]):
        raise EstimationError(
            ReasonCode.SHARED_ARTIFACTS,
            "JPEG blocks in both images hide the shift; use PNG, or a higher JPEG quality",
        )
    if apart := max(coarse.outlier, fine.spread if fine.spread > WORST_SPREAD and found[1] else 0):
        advice = "try --field" if fine.method == "local" else "try --method local"
        size = apart * sampling.factor.min()
        message = f"the shift differs by {size:.1f} px or more across the image; {advice}"
        raise EstimationError(ReasonCode.SHIFT_VARIES, message)
    if not found[1]:
        raise _no_minimum("shift")
    if uncertain:
        raise EstimationError(
            ReasonCode.UNCERTAIN,
            f"dx is uncertain by {sigmas[1]:.2f} px: the channels have too little detail in "
            f"common{sampling.note}; use a larger sector, or a model",
        )
    if coarse.has_dy and not found[0]:
        raise _no_minimum("dy")
    if fine.tiles and (strip := find_strip(sampling, fine.tiles, fine.pair, fine.shift)):
        origin, factor = sampling.origin[strip.axis], sampling.factor[strip.axis]
        first, last = (round(origin + factor * line) for line in (strip.first, strip.last))
        raise EstimationError(
            ReasonCode.DISPLACED_LINES,
            f"{('rows', 'columns')[strip.axis]} {first} to {last} are displaced by about "
            f"{strip.distance * sampling.factor.min():.0f} px from the rest of the image; leave "
            "them out with --mask, or use --field if the shift changes gradually",
        )


def _no_minimum(what: str) -> EstimationError:
    message = (
        f"no {what} fits better than its neighbours, because the images have too little fine "
        "detail in common; use a larger sector"
    )
    return EstimationError(ReasonCode.UNCERTAIN, message)
