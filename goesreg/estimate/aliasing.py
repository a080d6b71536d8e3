"""The pull toward whole pixels, in images whose finest detail was folded by their sampling.

Folded detail moves the wrong way, so a filter reads a shift `d` as about `d - A sin(2 pi d)`.
`A` grows with how little the spectrum falls from the middle filter's band to the sharp one's.
"""

from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.estimate.local import Fit

# The power in the sharp band over that in the middle one, and each filter's `A` in pixels. They
# were measured on ABI scenes, averaged over one to seven pixels and thinned four- or eightfold.
FLATNESS = (0.14, 0.17, 0.22, 0.295, 0.35, 0.41, 0.49)
MIDDLE_PULL = (0.0, 0.003, 0.008, 0.015, 0.047, 0.068, 0.095)
SHARP_PULL = (0.0, 0.045, 0.070, 0.092, 0.138, 0.168, 0.195)
CANCELLED = 0.6  # the share of the sharp band's shared power that folding cancels at half a pixel
PULL_DOUBT = 0.004  # px: scenes of one flatness differ with a variance of this times their pull
GAP_DOUBT = 0.35  # the same for the gap between the two filters
EMPTY = 0.02  # a flatness below which the sharp band holds only what leaks into it
USUAL_GAP = 0.02  # pixels between the two filters, from unlike channels alone
LEAST_SHARP_PULL = 0.3  # of its `A`: a shift may look whole only because it was pulled there

_TRUE = np.linspace(0, 0.5, 26)


@dataclass(frozen=True, eq=False)
class Pull:
    """For each group, in pixels: what to add to the middle filter's shift, and how sure that is."""

    correction: Array
    sigma: Array
    gain: Array  # what the correction multiplies the shift's own error by
    on_sharp: Array  # the sharp filter's likely error
    empty: Mask  # whether the sharp band holds nothing


def pull_on(middle: Fit, sharp: Fit, gap: Array) -> Pull:
    """Judge the pull from both filters' windows, and from how far the middle one reads further."""
    fraction = middle.minimum.shift - np.rint(middle.minimum.shift)
    gap_sigma = np.hypot(middle.minimum.sigma, sharp.minimum.sigma)
    whole, shared = _flatness(middle, sharp)
    groups = zip(whole, shared, fraction, gap, gap_sigma, strict=True)
    correction, sigma, gain, on_sharp = np.array([_pull(*group) for group in groups]).T
    return Pull(correction, sigma, gain, on_sharp, np.minimum(whole, shared) < EMPTY)


def _flatness(middle: Fit, sharp: Fit) -> tuple[Array, Array]:
    """Return the ratio of the two bands' power where the channels agree: all, and shared."""
    view = middle.windows.view
    low, high = (
        fit.windows.amplitude / np.float32(fit.windows.view.detail.noise_gain)
        for fit in (middle, sharp)
    )
    high *= sharp.windows.view.used  # rounding is no detail
    weight = middle.say * sharp.windows.view.filled / (low + high)
    signed = np.copysign(weight, middle.correlation)
    whole, shared = (
        view.by_group(weights, above) / (view.by_group(weights, below) + 1e-30)
        for weights, above, below in (
            (weight, high, low),
            (signed, high * sharp.correlation, low * middle.correlation),
        )
    )
    return whole, shared


def _pull(
    whole: float, shared: float, fraction: float, gap: float, gap_sigma: float
) -> tuple[float, float, float, float]:
    """Weigh two accounts of the pair: as it was sampled, or moved since by resampling.

    A resampled image keeps the pull of the shift that it was sampled with, whatever its shift is
    now. That pull then shows only in the gap between the two filters.
    """
    # Noise flattens a spectrum too, but is not shared.
    flatness = min(whole, 1.2 * shared / (1 - CANCELLED * np.sin(np.pi * abs(fraction)) ** 1.5))
    middle, sharp = (np.interp(flatness, FLATNESS, pulls) for pulls in (MIDDLE_PULL, SHARP_PULL))
    if sharp == 0:  # but a filter may have hidden the aliasing, which the gap would still show
        # Channels that are alike leave little sigma, and little gap of their own.
        usual = min(USUAL_GAP, 2 * gap_sigma) if gap * fraction > 0 else USUAL_GAP
        unexplained = max(abs(gap) - 2 * gap_sigma - usual, 0.0)
        return 0.0, unexplained / 2 * (flatness > EMPTY), 1.0, unexplained
    pulls = _curve(middle)
    true = np.interp(abs(fraction), _TRUE - pulls, _TRUE)
    raw, raw_sharp = (
        np.copysign(np.interp(true, _TRUE, p), fraction) for p in (pulls, _curve(sharp))
    )
    expected = raw_sharp - raw
    share = middle / (sharp - middle)
    resampled = float(np.clip(share * gap, -middle, middle))
    # Near half a pixel the sharp band cancels, and its reading is anyone's guess.
    doubt = np.hypot(np.hypot(2 * gap_sigma, GAP_DOUBT * expected), 0.004 + sharp * true**4 * 4)
    surprise = (gap - expected) / doubt if np.isfinite(doubt) else 0.0
    as_sampled = 1 / (1 + (surprise / 1.6) ** 8)
    correction = as_sampled * raw + (1 - as_sampled) * resampled
    between = (raw - resampled) ** 2 * as_sampled * (1 - as_sampled)
    gain = 1 / (1 - 2 * np.pi * middle * max(np.cos(2 * np.pi * true), 0) * 0.8)
    on_sharp = max(abs(raw_sharp) * as_sampled, abs(gap + correction), LEAST_SHARP_PULL * sharp)
    return correction, np.sqrt(PULL_DOUBT * abs(correction) + between), gain, on_sharp


def _curve(amplitude: float) -> Array:
    """Return the pull at each true shift, were a band a wave and its one folded twin."""
    frequency = 1.6 + 6 * max(amplitude - 0.04, 0)
    twin, turn = np.tan(amplitude * frequency), 2 * np.pi * _TRUE
    return np.asarray(np.arctan2(twin * np.sin(turn), 1 + twin * np.cos(turn)) / frequency)
