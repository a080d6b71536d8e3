"""Refine a coarse shift with the `local` criterion in several frequency bands.

Each band gives a shift d_b and an expected error e_b, which includes its peak-locking bias. The
result is the mean of the d_b with weights e_b^-3. That favours the best band more than inverse
variances would, because the bands' errors are correlated and partly systematic.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.filters import BROAD, FINEST, FURTHEST, MIDDLE, SHARP, SOFT, Band
from goesreg.estimate.local import FilteredPair, Fit
from goesreg.estimate.minimise import Minimum, joint_gain, solve_jointly
from goesreg.estimate.peak_locking import estimate_peak_locking
from goesreg.estimate.stacks import Stack

AXES = (0, 1)
MOST_ROUNDS = 5  # bounds the time on a pair that does not converge
# The next four trade time against accuracy: each decides whether one more filter pass is run.
NEAR = 0.06  # pixels within which one set of sums is accurate enough
CLEAR = 0.015  # a sigma of the middle band that the broad band cannot improve on
EXACT = 0.004  # a sigma that no further band needs to improve on
MOST_GAIN = 3.0  # the error gain at which the middle band sees edges of only one slant
NOISE_SIGMA = 0.025  # a fine band finds a minimum even in noise, with a sigma a few times this
VAGUE = 0.1  # a sigma at which the coarse shift is the better starting point
BROAD_BIAS = 0.25  # the broad band's peak-locking bias, as a share of the middle band's
WRONG_WAVE = 0.5  # pixels from the broad band's shift, beyond which a minimum is a side lobe
LEAKING_BIAS = 0.025  # the peak-locking bias along one axis that doubles the other's variance


@dataclass(frozen=True, eq=False)
class BandEstimate:
    """One filter's minimum along one axis, and what is known of its errors beyond its sigma."""

    minimum: Minimum
    held: Array  # where the other axis was
    coupling: Array  # how far the minimum follows each pixel that the other axis moves
    error: Array  # its likely error in all, which sets its weight
    correction: Array | float = 0.0  # for the peak-locking bias
    gain: Array | float = 1.0  # what the correction multiplies its random error by
    bias: Array | float = 0.0  # the likely size of an error that all blocks share
    oversampled: bool = False  # whether it found the band above its own empty

    def given(self, other: Array) -> Array:
        """Return the shift, with the other axis held at `other`."""
        return np.asarray(self.minimum.shift + self.coupling * (other - self.held))


def combine_bands(estimates: Sequence[Sequence[BandEstimate]], near: Array) -> tuple[Array, Array]:
    """Return each group's (dy, dx) and their sigmas, from each axis's estimates `near` it."""
    means = [_mean(found, near[:, 1 - axis]) for axis, found in enumerate(estimates)]
    minima = solve_jointly([m.minimum for m in means], [m.coupling for m in means], near.T[::-1])
    shifts, sigmas = np.empty((2, *near.shape))
    for axis, (minimum, mean) in enumerate(zip(minima, means, strict=True)):
        shifts[:, axis] = minimum.shift + mean.correction
        # At slanted edges, aliasing along one axis also causes errors along the other.
        leak = np.hypot(1, means[1 - axis].correction / LEAKING_BIAS)
        sigmas[:, axis] = np.hypot(minimum.sigma * leak, mean.bias)
    return shifts, sigmas


def _mean(estimates: Sequence[BandEstimate], other: Array) -> BandEstimate:
    """Average the estimates, with the other axis held at `other`."""
    weights = (np.array([estimate.error for estimate in estimates]) + 1e-6) ** -3.0
    total = weights.sum(axis=0)
    shares = list(zip(weights / (total + 1e-300), estimates, strict=True))
    influences = sum((w * r.gain)[:, np.newaxis] * r.minimum.finite_influences for w, r in shares)
    shift = np.asarray(sum(w * r.given(other) for w, r in shares))
    return BandEstimate(
        Minimum(shift, np.where(total[:, np.newaxis] > 0, influences, np.inf)),
        other,
        coupling=np.asarray(sum(w * r.coupling for w, r in shares)),
        error=(total + 1e-300) ** (-1 / 3),
        correction=sum(w * r.correction for w, r in shares),
        bias=sum(w * r.bias for w, r in shares),
    )


@dataclass(frozen=True, eq=False)
class RefinedShifts:
    """Each group's (dy, dx) and their sigmas, which are infinite where there is no minimum."""

    shifts: Array
    sigmas: Array
    locking: float  # the largest well-measured peak-locking correction, in pixels
    leading: Sequence[Fit]  # the fits to compare regions in; the broad ones only where needed
    oversampled: bool  # whether the finest band is empty along an axis

    @property
    def smooth(self) -> bool:
        """Whether only the broad band gave the shift along an axis."""
        return any(fit.windows.reference.band is BROAD for fit in self.leading)


@dataclass(frozen=True, eq=False)
class _JointFit:
    """One filter's fits for dy and dx, and where both are at their minimum."""

    fits: Sequence[Fit]
    shifts: Array

    @cached_property
    def gain(self) -> Array:
        return joint_gain([fit.coupling for fit in self.fits])

    @cached_property
    def sigmas(self) -> Array:
        return np.column_stack([fit.minimum.sigma for fit in self.fits])

    def estimate(self, axis: int, fit: Fit | None = None) -> BandEstimate:
        """Return an axis's estimate, or that of a finer `fit`, whose edges are slanted alike."""
        fit = fit or self.fits[axis]
        sigma, band = fit.minimum.sigma, fit.windows.reference.band
        noise = 1 if band is BROAD else 1 + (sigma / NOISE_SIGMA) ** 4
        error = band.error_scale * sigma * noise * self.gain
        return BandEstimate(fit.minimum, fit.held, self.fits[axis].coupling, error)


def refine_local(
    reference: Stack, target: Stack, start: Array, pooled: bool, rough: bool = False
) -> RefinedShifts:
    """Refine each group's (dy, dx), which if `rough` may be two pixels off.

    The sharpest filter is the most accurate on a clean, well-sampled image. Noise and aliasing
    spoil it first, and then the broader ones take over.
    """
    if rough:
        start = start + _broad_step(reference, target, start, pooled)
    whole = np.rint(start).astype(int)
    translated, start = target.translate(whole), start - whole
    middle, broad = _fit_band(reference, translated, MIDDLE, start, pooled), None
    near = middle.shifts
    if middle.sigmas.max() > CLEAR or middle.gain.max() > MOST_GAIN:
        broad = _fit_band(reference, translated, BROAD, start, pooled)
        anchors = np.where(broad.sigmas < VAGUE, broad.shifts, start)
        if not rough and (np.abs(anchors - near) > WRONG_WAVE).any():
            return refine_local(reference, target, whole + anchors, pooled, rough=True)
        near = np.where(middle.sigmas < NOISE_SIGMA, near, anchors)

    estimates, leading = [], list(middle.fits)
    for axis in AXES:
        found = [middle.estimate(axis)]
        if middle.sigmas[:, axis].min() < 2 * NOISE_SIGMA:  # or a sharper one would see even less
            through = partial(FilteredPair, reference, translated, axis, pooled=pooled)
            found = _finer_estimates(through, middle, near, reference.bridged or target.bridged)
        if broad:
            correction = BROAD_BIAS * found[0].correction
            found.append(replace(broad.estimate(axis), correction=correction))
            if middle.sigmas[:, axis].min() > NOISE_SIGMA:
                leading.append(broad.fits[axis])
        estimates.append(found)
    shifts, sigmas = combine_bands(estimates, near)
    locking = max(
        float(np.abs(r.correction * (r.minimum.sigma < CLEAR)).max()) for r, *_ in estimates
    )
    return RefinedShifts(
        whole + shifts, sigmas, locking, leading, any(r.oversampled for r, *_ in estimates)
    )


def refine_broad(reference: Stack, target: Stack, start: Array, pooled: bool) -> RefinedShifts:
    """Refine each group's (dy, dx) in the broad band alone, where fine detail is an artifact."""
    whole = np.rint(start).astype(int)
    broad = _fit_band(reference, target.translate(whole), BROAD, start - whole, pooled)
    shifts, sigmas = combine_bands([[broad.estimate(axis)] for axis in AXES], broad.shifts)
    return RefinedShifts(whole + shifts, sigmas, 0.0, broad.fits, False)


def _broad_step(reference: Stack, target: Stack, start: Array, pooled: bool) -> Array:
    whole = np.rint(start).astype(int)
    broad = _fit_band(reference, target.translate(whole), BROAD, start - whole, pooled)
    return np.where(broad.sigmas < VAGUE, whole + broad.shifts - start, 0)


def _fit_band(reference: Stack, target: Stack, band: Band, start: Array, pooled: bool) -> _JointFit:
    """Find one filter's joint minimum, taking new sums until they were taken near it."""
    pairs = [FilteredPair(reference, target, axis, band, pooled) for axis in AXES]
    shifts = start.copy()
    fits: dict[int, Fit] = {}
    for rounds in range(MOST_ROUNDS):
        stale = [a for a in (1, 0) if a not in fits or not _is_near(fits[a], shifts, rounds > 1)]
        if not stale:
            break
        for axis in stale:
            fits[axis] = pairs[axis].at(shifts).fit()
            found = fits[axis].minimum
            np.copyto(shifts[:, axis], found.shift, where=np.isfinite(found.sigma))
        both = [fits[axis] for axis in AXES]
        minima = solve_jointly(*zip(*((f.minimum, f.coupling, f.held) for f in both), strict=True))
        joint = np.column_stack([minimum.shift for minimum in minima])
        shifts = (shifts + (joint - shifts).clip(-0.5, 0.5)).clip(-FURTHEST, FURTHEST)
    return _JointFit(both, shifts)


def _is_near(fit: Fit, shifts: Array, or_within_sigma: bool) -> bool:
    """Tell whether the sums were taken near the shifts. A filter that follows noise never is."""
    away = np.abs(shifts - fit.windows.shifts).max(axis=1)
    moving = away > (np.maximum(fit.minimum.sigma, NEAR) if or_within_sigma else NEAR)
    return bool(np.count_nonzero(moving) <= len(shifts) // 10)


def _finer_estimates(
    through: Callable[[Band], FilteredPair], middle: _JointFit, near: Array, bridged: bool
) -> list[BandEstimate]:
    """Return an axis's estimates in the middle and finer bands, with their peak-locking bias."""
    pair = through(SHARP)
    axis = pair.reference.axis
    plain, fit = middle.estimate(axis), pair.at(near).fit()
    locking = estimate_peak_locking(
        middle.fits[axis], fit, plain.given(fit.held) - fit.minimum.shift
    )
    further = near.copy()
    further[:, axis] = fit.minimum.shift
    uncertainty = (
        MIDDLE.error_scale * locking.sharp_error
    )  # on the scale of the middle filter's likely error
    if (uncertainty < 2 * plain.error).any() and not _is_near(fit, further, True):
        fit = pair.at(further).fit()
    sharp, error = middle.estimate(axis, fit), np.hypot(plain.error, locking.sigma)
    plain = replace(plain, oversampled=bool(locking.empty.all()))
    estimates = [
        replace(
            plain, error=error, correction=locking.correction, gain=locking.gain, bias=locking.sigma
        ),
        replace(sharp, error=np.hypot(sharp.error, uncertainty), bias=locking.sharp_error),
    ]
    if not (bridged or locking.sharp_error.any()) and EXACT < fit.minimum.sigma.min() < CLEAR:
        estimates.append(middle.estimate(axis, through(FINEST).at(further).fit()))
    elif not locking.correction.any() and EXACT < plain.error.min() < estimates[1].error.min() / 4:
        estimates.append(middle.estimate(axis, through(SOFT).at(near).fit()))
    return estimates
