"""Estimate the peak-locking bias: the error toward whole pixels on aliased images.

An aliased frequency moves in the wrong direction when the scene shifts. If a band of frequency k
holds one sinusoid and its alias, with a power ratio r, a true shift d is measured as

    d - atan2(r sin(2 pi d), 1 + r cos(2 pi d)) / k,  or about  d - A sin(2 pi d).

A grows with the flatness of the spectrum: the power in the sharp band over that in the middle one.
The flatness is measured on the pair, A is looked up in a table, and the formula is inverted.
"""

from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.estimate.local import Fit

# Each band's A in pixels, by flatness, measured on ABI scenes that were averaged over one to seven
# pixels and subsampled. tools/fit_peak_locking.py reproduces them, to 0.01 px for the middle band
# and 0.035 px for the sharp one, whose A only sets its weight and the sigma.
FLATNESS = (0.14, 0.17, 0.22, 0.295, 0.35, 0.41, 0.49)
MIDDLE_BIAS = (0.0, 0.003, 0.008, 0.015, 0.047, 0.068, 0.095)
SHARP_BIAS = (0.0, 0.045, 0.070, 0.092, 0.138, 0.168, 0.195)
CANCELLED = 0.6  # the share of the sharp band's shared power that aliasing cancels at half a pixel
# The next two were chosen so that two sigma covers the benchmark's errors; larger ones refuse more.
BIAS_VARIANCE = 0.004  # px; scenes of one flatness differ with a variance of this times their bias
GAP_SPREAD = 0.35  # their relative spread in the gap between the two bands' shifts
EMPTY = 0.02  # a flatness below which the sharp band holds only spectral leakage
USUAL_GAP = 0.02  # pixels between the two bands' shifts that unlike channels cause without aliasing
LEAST_SHARP_BIAS = 0.3  # of its A, since a shift may look whole only because of the bias

_TRUE = np.linspace(0, 0.5, 26)


@dataclass(frozen=True, eq=False)
class PeakLocking:
    """For each group, in pixels: the correction to the middle band's shift, and its sigma."""

    correction: Array
    sigma: Array
    gain: Array  # what the correction multiplies the shift's own error by
    sharp_error: Array  # the sharp filter's likely error
    empty: Mask  # whether the sharp band holds nothing


def estimate_peak_locking(middle: Fit, sharp: Fit, gap: Array) -> PeakLocking:
    """Estimate the bias from both fits, and the `gap`: the middle shift minus the sharp one."""
    fraction = middle.minimum.shift - np.rint(middle.minimum.shift)
    gap_sigma = np.hypot(middle.minimum.sigma, sharp.minimum.sigma)
    whole, shared = band_flatness(middle, sharp)
    groups = zip(whole, shared, fraction, gap, gap_sigma, strict=True)
    correction, sigma, gain, sharp_error = np.array([_correction(*group) for group in groups]).T
    return PeakLocking(correction, sigma, gain, sharp_error, np.minimum(whole, shared) < EMPTY)


def band_flatness(middle: Fit, sharp: Fit) -> tuple[Array, Array]:
    """Return the ratio of the two bands' power where the channels agree: all, and shared."""
    reference = middle.windows.reference
    low, high = (
        fit.windows.amplitude / np.float32(fit.windows.reference.band.noise_gain)
        for fit in (middle, sharp)
    )
    high *= sharp.windows.reference.used  # quantisation noise does not count
    weight = middle.weight * sharp.windows.reference.filled / (low + high)
    signed = np.copysign(weight, middle.correlation)
    whole, shared = (
        reference.by_group(weights, above) / (reference.by_group(weights, below) + 1e-30)
        for weights, above, below in (
            (weight, high, low),
            (signed, high * sharp.correlation, low * middle.correlation),
        )
    )
    return whole, shared


def _correction(
    whole: float, shared: float, fraction: float, gap: float, gap_sigma: float
) -> tuple[float, float, float, float]:
    """Weigh two hypotheses: the target is as it was sampled, or it was resampled since.

    A resampled image keeps the bias of the shift that it was sampled with, whatever its shift is
    now. That bias then shows only in the gap between the two filters.
    """
    # Noise flattens a spectrum too, but is not shared.
    flatness = min(whole, 1.2 * shared / (1 - CANCELLED * np.sin(np.pi * abs(fraction)) ** 1.5))
    middle, sharp = (np.interp(flatness, FLATNESS, biases) for biases in (MIDDLE_BIAS, SHARP_BIAS))
    if sharp == 0:  # but a filter may have hidden the aliasing, which the gap would still show
        # Channels that are alike leave little sigma, and little gap of their own.
        usual = min(USUAL_GAP, 2 * gap_sigma) if gap * fraction > 0 else USUAL_GAP
        unexplained = max(abs(gap) - 2 * gap_sigma - usual, 0.0)
        return 0.0, unexplained / 2 * (flatness > EMPTY), 1.0, unexplained
    biases = _bias_curve(middle)
    true = np.interp(abs(fraction), _TRUE - biases, _TRUE)
    raw, raw_sharp = (
        np.copysign(np.interp(true, _TRUE, p), fraction) for p in (biases, _bias_curve(sharp))
    )
    expected = raw_sharp - raw
    share = middle / (sharp - middle)
    resampled = float(np.clip(share * gap, -middle, middle))
    # Near half a pixel the sharp band cancels, and its shift is unreliable.
    uncertainty = np.hypot(
        np.hypot(2 * gap_sigma, GAP_SPREAD * expected), 0.004 + sharp * true**4 * 4
    )
    surprise = (gap - expected) / uncertainty if np.isfinite(uncertainty) else 0.0
    as_sampled = 1 / (1 + (surprise / 1.6) ** 8)
    correction = as_sampled * raw + (1 - as_sampled) * resampled
    between = (raw - resampled) ** 2 * as_sampled * (1 - as_sampled)
    gain = 1 / (1 - 2 * np.pi * middle * max(np.cos(2 * np.pi * true), 0) * 0.8)
    sharp_error = max(abs(raw_sharp) * as_sampled, abs(gap + correction), LEAST_SHARP_BIAS * sharp)
    return correction, np.sqrt(BIAS_VARIANCE * abs(correction) + between), gain, sharp_error


def _bias_curve(amplitude: float) -> Array:
    """Return the bias at each true shift, by the formula above."""
    frequency = 1.6 + 6 * max(amplitude - 0.04, 0)
    ratio, turn = np.tan(amplitude * frequency), 2 * np.pi * _TRUE
    return np.asarray(np.arctan2(ratio * np.sin(turn), 1 + ratio * np.cos(turn)) / frequency)
