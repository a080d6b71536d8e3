"""The `local` criterion: squared correlation of fine detail in small windows.

Fine detail is where two channels agree best: what only one of them sees, such as sunlight or
water vapour, is mostly broad. Squaring accepts reversed contrast. The logarithm makes the windows
where the channels agree count most, so a fire or a garbled line counts for nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from goesreg.arrays import Array, widen
from goesreg.estimate.stacks import (
    Blocks,
    normalised,
    padded,
    quantum,
    thinned,
    window_sums,
    without_line_means,
)

Costs = Callable[[Array], Array]  # from each group's shift to its blocks' costs
SLACK = 1.01  # a perfect window is worth only so much
ABOVE_ROUNDING = 3.0


@dataclass(frozen=True)
class Detail:
    """A band-pass filter along the measured axis, and the window that suits it."""

    order: int  # of the derivative
    sigma: float  # of the Gaussian along the axis
    sigma_across: float
    taper: int  # the lower, the further from the Nyquist frequency it keeps
    window: int
    distrust: float  # its likely error in sigmas: what channels do not share is not all random

    def smoothing(self, k: Array) -> Array:
        """The response along the axis, but for the finite difference that is taken first."""
        lift = np.sinc(k / (2 * np.pi)) ** -self.order
        return lift * np.exp(-((k * self.sigma) ** 2) / 2) * (1 - np.sin(k / 2) ** self.taper)


SHARP = Detail(order=8, sigma=0.0, sigma_across=0.0, taper=26, window=5, distrust=1.0)
MIDDLE = Detail(order=4, sigma=1.05, sigma_across=0.5, taper=4, window=5, distrust=2.5)
BROAD = Detail(order=1, sigma=1.5, sigma_across=1.5, taper=4, window=11, distrust=3.5)


class LocalCriterion:
    """The cost of shifts along one axis of two stacks, as seen through one filter."""

    def __init__(
        self, reference: Array, target: Array, axis: int, detail: Detail, blocks: Blocks
    ) -> None:
        self.detail, self._blocks, self._turned = detail, blocks, axis == 0
        differences = [self._differences(stack) for stack in (reference, target)]
        # Both lose the same pixels, or a gap in one would be an edge that the other lacks.
        usable = np.isfinite(differences[0] + differences[1])
        if self._turned:  # detector stripes would pull dy to a whole line
            differences = [without_line_means(d, usable, axis=1) for d in differences]
        margins = (detail.window + 2, detail.window + 2)
        scaled, units = zip(*(normalised(d, usable) for d in differences), strict=True)
        self._raw = [fft.rfft2(padded(features, margins)) for features in scaled]
        present = padded(usable, margins)
        self._shape = present.shape[1:]
        self._along = 2 * np.pi * fft.rfftfreq(self._shape[1])
        self._across = 2 * np.pi * fft.fftfreq(self._shape[0])[:, np.newaxis]
        self._response = (detail.smoothing(self._along) * self._smoothing_across()).astype(
            np.float32
        )
        self._reference = fft.irfft2(self._raw[0] * self._response, self._shape)
        self._weight = self._whole_windows(present)
        power = window_sums(self._reference**2, detail.window)
        self._scale = 1 / (power + self._floor(power))
        self._weight *= power > ABOVE_ROUNDING * self._rounding(quantum(reference) / units[0])

    def _differences(self, stack: Array) -> Array:
        if self._turned:
            return np.diff(stack, self.detail.order, axis=1).swapaxes(1, 2).copy()
        return np.diff(stack, self.detail.order, axis=2)

    def _smoothing_across(self) -> Array:
        k = self._across
        response = np.exp(-((k * self.detail.sigma_across) ** 2) / 2) * (1 - np.sin(k / 2) ** 8)
        if self._turned and self.detail.order > 1:
            # Stripes of gain follow the scene's broad brightness, and sharp filters see them.
            response *= 1 - np.exp(-((4 * k) ** 2) / 2)
        return response

    def _whole_windows(self, present: Array) -> Array:
        """Weigh only the windows that no gap reaches into, through the filter or directly."""
        size, absent = self.detail.window, ~present
        absent[:, 0], absent[:, :, 0] = True, True
        # One dropped line along the axis leaves no edge on it, and only thins the windows.
        thin = np.asarray(absent.all(axis=2, keepdims=True))
        thin[:, 1:-1] &= ~(thin[:, :-2] & thin[:, 2:])
        thin[:, 0] = False
        spoilt = widen(absent & ~thin, round(2 * self.detail.sigma + 1), axis=2)
        spoilt = widen(spoilt, max(round(1.5 * self.detail.sigma_across), 1), axis=1)
        return (window_sums(spoilt.view(np.uint8), size) == 0).astype(np.float32)

    def _rounding(self, step: float) -> float:
        """Return the power that rounding to `step` puts in a window.

        Without noise, both channels round alike, and those steps pull to a whole pixel.
        """
        gain = np.mean((self._response * (2 * np.sin(self._along / 2)) ** self.detail.order) ** 2)
        return float(step**2 / 12 * gain * self.detail.window**2)

    def _floor(self, power: Array) -> np.float32:
        """Keep flat areas, where only rounding is left, from looking correlated."""
        sample = thinned(power)[thinned(self._weight) > 0]
        typical = np.median(sample) * 1e-3 + sample.mean() * 1e-7 if sample.size else 0
        return np.float32(typical + 1e-12)

    @cached_property
    def windows(self) -> Array:
        """The number of windows in each block."""
        return self._blocks.sums(self._weight, self._turned)

    def costs(self, other: Array) -> Costs:
        """Return the cost function, with the other axis held at each group's shift `other`."""
        spectrum = fft.ifft(self._raw[1] * (self._response * _ramp(self._across, other)), axis=1)
        floor: list[np.float32] = []

        def at(shift: Array) -> Array:
            moved = fft.irfft(spectrum * _ramp(self._along, shift), self._shape[1], axis=2)
            shared = window_sums(moved * self._reference, self.detail.window)
            power = window_sums(np.square(moved, out=moved), self.detail.window)
            if not floor:
                floor.append(self._floor(power))
            power += floor[0]
            shared *= shared * self._scale
            shared /= power
            cost = np.log(np.subtract(np.float32(SLACK), shared, out=shared), out=shared)
            cost *= self._weight
            return self._blocks.sums(cost, self._turned)

        return at

    def aliasing(self) -> float:
        """Guess the error in pixels from detail that was too fine for the sampling.

        The spectrum is continued past the Nyquist frequency at the rate that it falls before it,
        and folded back. The smoother channel counts, since only shared detail misleads.
        """
        k = self._along[1:]
        gain = (2 * np.sin(k / 2)) ** (2 * self.detail.order)
        passed = self.detail.smoothing(k) ** 2 * gain
        across = self._smoothing_across().astype(np.float32) ** 2
        errors = []
        for raw in self._raw:
            rows = np.abs(raw[:, :, 1:]) * np.sqrt(across)
            power = rows.mean(axis=(0, 1)).astype(float) ** 2 / gain + 1e-30
            at_nyquist = power[k >= 0.9 * k[-1]].mean() / 2
            folded = np.minimum(at_nyquist**2 / power, power / 2)
            errors.append((passed * folded * k).sum() / (passed * power * k**2).sum())
        # Where the spectrum falls steeply, it goes on to fall faster than that.
        return float(min(errors) * min(min(errors) / 0.045, 1) ** 2)

    def correlation(self, costs: Array) -> float:
        """Return the correlation that, in every window, would give these costs."""
        mean = costs.sum() / max(self.windows.sum(), 1)
        return float(np.sqrt(np.clip(SLACK - np.exp(mean), 0, 1)))


def _ramp(k: Array, shift: Array) -> Array:
    return np.exp(1j * k * shift[:, np.newaxis, np.newaxis]).astype(np.complex64)
