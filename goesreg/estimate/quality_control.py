"""Quality control: turn a fine shift into an estimate, and reject it if it is unreliable."""

import numpy as np

from goesreg.errors import ReasonCode
from goesreg.estimate.fine import FineShift
from goesreg.estimate.result import BeyondLimit, ShiftEstimate

# Both limits are in pixels. Lower ones refuse more sound scenes; higher ones pass larger errors.
WORST_SIGMA = {"local": 0.1, "gii4c": 0.25}
WORST_SPREAD = 0.45
HIDDEN_BIAS = 0.03  # stored pixels of peak-locking bias that interpolation may have hidden


def check_method(method: str) -> None:
    """Raise ValueError for an unknown method."""
    if method not in WORST_SIGMA:
        raise ValueError(f"method must be 'local' or 'gii4c', not {method!r}")


def assess(fine: FineShift, max_shift: float) -> ShiftEstimate:
    """Return the estimate in stored pixels, with the reason if it is doubtful."""
    method, sampling, coarse = fine.method, fine.sampling, fine.pair.coarse
    found = np.isfinite(fine.sigmas)
    shift, sigmas = sampling.stored_shift(fine.shift), fine.sigmas * sampling.factor
    if sampling.blurred:
        sigmas = np.hypot(sigmas, HIDDEN_BIAS * np.sin(2 * np.pi * fine.shift))
    apart = max(coarse.outlier, fine.spread if fine.spread > WORST_SPREAD and found[1] else 0)
    doubt, code = None, ReasonCode.SHIFT_VARIES if apart else ReasonCode.UNCERTAIN
    if apart:
        advice = "try --field" if method == "local" else "try --method local"
        size = apart * sampling.factor.min()
        doubt = f"the shift differs by {size:.1f} px or more across the image; {advice}"
    if not found[1]:
        return ShiftEstimate(method, reason=doubt or _no_minimum("shift"), reason_code=code)
    if np.abs(shift[found]).max() > max_shift + 0.02:
        return BeyondLimit(shift, max_shift).refusal(method)
    if not doubt and sigmas[1] > WORST_SIGMA[method]:
        doubt = (
            f"dx is uncertain by {sigmas[1]:.2f} px: the channels share too little detail"
            f"{sampling.note}; use a larger sector, or a model"
        )
    if not doubt and coarse.has_dy and not found[0]:
        doubt = _no_minimum("dy")
    dy, dy_sigma = (float(shift[0]), float(sigmas[0])) if found[0] else (None, None)
    dx, dx_sigma = float(shift[1]), float(sigmas[1])
    return ShiftEstimate(
        method,
        dx,
        dy,
        dx_sigma,
        dy_sigma,
        fine.before,
        fine.after,
        not doubt,
        doubt,
        code if doubt else None,
    )


def _no_minimum(what: str) -> str:
    return f"no {what} fits better than its neighbours: the images share too little fine detail"
