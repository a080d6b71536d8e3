"""From a shift known to about a pixel to one known to a hundredth, through a bank of filters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.aliasing import pull_on
from goesreg.estimate.descent import joint_gain, jointly
from goesreg.estimate.filters import BROAD, FINEST, FURTHEST, MIDDLE, SHARP, SOFT, Detail
from goesreg.estimate.local import Filtered, Fit
from goesreg.estimate.patches import Patches
from goesreg.estimate.readings import Reading, blended

AXES = (0, 1)
MOST_ROUNDS = 5
NEAR = 0.06  # pixels within which sums that were taken once hold well enough
CLEAR = 0.015  # a sigma of the middle filter that the broad one has nothing to add to
EXACT = 0.004  # a sigma that is not worth the time of one more filter
TANGLED = 3.0  # the gain in error at which the middle filter sees edges of only one slant
NOISE_SIGMA = 0.025  # a fine filter finds a minimum even in noise, with a sigma a few times this
VAGUE = 0.1  # a sigma at which the coarse shift is the better place to start from
BROAD_PULL = 0.25  # as a share of the middle filter's
WRONG_WAVE = 0.5  # pixels from the broad filter's shift


@dataclass(frozen=True, eq=False)
class Refined:
    """Each group's (dy, dx) and their sigmas, which are infinite where there is no minimum."""

    shifts: Array
    sigmas: Array
    pull: float  # the most that a clear reading had on either axis, in pixels
    leading: Sequence[Fit]  # for each axis, the fit that tells regions apart best
    oversampled: bool  # whether the finest band is empty along an axis


@dataclass(frozen=True, eq=False)
class _Joint:
    """One filter's fits for dy and dx, and where both are at their minimum."""

    fits: Sequence[Fit]
    shifts: Array

    @cached_property
    def gain(self) -> Array:
        return joint_gain([fit.coupling for fit in self.fits])

    @cached_property
    def sigmas(self) -> Array:
        return np.column_stack([fit.minimum.sigma for fit in self.fits])

    def reading(self, axis: int, fit: Fit | None = None) -> Reading:
        """Return an axis's reading; or that of a finer `fit`, whose edges are slanted alike."""
        fit = fit or self.fits[axis]
        sigma, detail = fit.minimum.sigma, fit.windows.view.detail
        noise = 1 if detail is BROAD else 1 + (sigma / NOISE_SIGMA) ** 4
        error = detail.distrust * sigma * noise * self.gain
        return Reading(fit.minimum, fit.held, self.fits[axis].coupling, error)


def refine_local(
    reference: Patches, target: Patches, start: Array, pooled: bool, rough: bool = False
) -> Refined:
    """Refine each group's (dy, dx), which if `rough` may be two pixels off.

    The sharpest filter is the most accurate on a clean, well-sampled image. Noise and aliasing
    spoil it first, and then the broader ones take over.
    """
    if rough:
        start = start + _broad_step(reference, target, start, pooled)
    whole = np.rint(start).astype(int)
    moved, start = target.moved(whole), start - whole
    middle, broad = _settled(reference, moved, MIDDLE, start, pooled), None
    near = middle.shifts
    if middle.sigmas.max() > CLEAR or middle.gain.max() > TANGLED:
        broad = _settled(reference, moved, BROAD, start, pooled)
        anchors = np.where(broad.sigmas < VAGUE, broad.shifts, start)
        if not rough and (np.abs(anchors - near) > WRONG_WAVE).any():
            return refine_local(reference, target, whole + anchors, pooled, rough=True)
        near = np.where(middle.sigmas < NOISE_SIGMA, near, anchors)

    readings, leading = [], list(middle.fits)
    for axis in AXES:
        found = [middle.reading(axis)]
        if middle.sigmas[:, axis].min() < 2 * NOISE_SIGMA:  # or a sharper one would see even less
            through = partial(Filtered, reference, moved, axis, pooled=pooled)
            found = _finer(through, middle, near, reference.bridged or target.bridged)
        if broad:
            correction = BROAD_PULL * found[0].correction
            found.append(replace(broad.reading(axis), correction=correction))
            if middle.sigmas[:, axis].min() > NOISE_SIGMA:
                leading[axis] = broad.fits[axis]
        readings.append(found)
    shifts, sigmas = blended(readings, near)
    pull = max(float(np.abs(r.correction * (r.minimum.sigma < CLEAR)).max()) for r, *_ in readings)
    return Refined(whole + shifts, sigmas, pull, leading, any(r.oversampled for r, *_ in readings))


def _broad_step(reference: Patches, target: Patches, start: Array, pooled: bool) -> Array:
    whole = np.rint(start).astype(int)
    broad = _settled(reference, target.moved(whole), BROAD, start - whole, pooled)
    return np.where(broad.sigmas < VAGUE, whole + broad.shifts - start, 0)


def _settled(
    reference: Patches, target: Patches, detail: Detail, start: Array, pooled: bool
) -> _Joint:
    """Find one filter's joint minimum, taking new sums until they were taken near it."""
    pairs = [Filtered(reference, target, axis, detail, pooled) for axis in AXES]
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
        minima = jointly(*zip(*((f.minimum, f.coupling, f.held) for f in both), strict=True))
        joint = np.column_stack([minimum.shift for minimum in minima])
        shifts = (shifts + (joint - shifts).clip(-0.5, 0.5)).clip(-FURTHEST, FURTHEST)
    return _Joint(both, shifts)


def _is_near(fit: Fit, shifts: Array, or_within_sigma: bool) -> bool:
    """Tell whether the sums were taken near the shifts. A filter that follows noise never is."""
    away = np.abs(shifts - fit.windows.shifts).max(axis=1)
    moving = away > (np.maximum(fit.minimum.sigma, NEAR) if or_within_sigma else NEAR)
    return bool(np.count_nonzero(moving) <= len(shifts) // 10)


def _finer(
    through: Callable[[Detail], Filtered], middle: _Joint, near: Array, bridged: bool
) -> list[Reading]:
    """Return an axis's middle reading and the sharper ones, with what they say of its aliasing."""
    pair = through(SHARP)
    axis = pair.view.axis
    plain, fit = middle.reading(axis), pair.at(near).fit()
    pull = pull_on(middle.fits[axis], fit, plain.given(fit.held) - fit.minimum.shift)
    further = near.copy()
    further[:, axis] = fit.minimum.shift
    doubt = MIDDLE.distrust * pull.on_sharp  # on the scale of the middle filter's likely error
    if (doubt < 2 * plain.error).any() and not _is_near(fit, further, True):
        fit = pair.at(further).fit()
    sharp, error = middle.reading(axis, fit), np.hypot(plain.error, pull.sigma)
    plain = replace(plain, oversampled=bool(pull.empty.all()))
    readings = [
        replace(plain, error=error, correction=pull.correction, gain=pull.gain, bias=pull.sigma),
        replace(sharp, error=np.hypot(sharp.error, doubt), bias=pull.on_sharp),
    ]
    if not (bridged or pull.on_sharp.any()) and EXACT < fit.minimum.sigma.min() < CLEAR:
        readings.append(middle.reading(axis, through(FINEST).at(further).fit()))
    elif not pull.correction.any() and EXACT < plain.error.min() < readings[1].error.min() / 4:
        readings.append(middle.reading(axis, through(SOFT).at(near).fit()))
    return readings
