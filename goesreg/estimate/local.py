"""The `local` criterion: the squared correlation of band-passed images in small windows.

    cost(d) = sum over windows w of log(1 + slack - c_w(d)^2)

c_w(d) is the correlation of the reference and the target, shifted by d. What only one channel sees,
such as sunlight or water vapour, is mostly broad, and the band-pass filter removes it. Squaring
accepts reversed contrast. The logarithm gives most weight to windows where the channels agree.

Within a window, a band-passed image is nearly a sinusoid of some frequency k, so that

    c_w(d + e) = c_w(d) cos(k e) + q_w(d) sin(k e)

where q_w is the correlation with the reference's derivative. One set of sums therefore gives the
cost at every shift nearby. The criterion is goesreg's own.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.estimate.filters import FURTHEST, Band, convolve, layout_for
from goesreg.estimate.minimise import Minimum, minimum_from
from goesreg.estimate.stacks import Blocks, Stack, quantile, remove_line_means, subsample

# Times the power of quantisation noise. Less lets shared rounding steps bias the shift; more
# discards faint scenes.
ABOVE_ROUNDING = 3.0
LEAST_FILLED = 0.6  # the share of a window that must be clear of gaps; emptier ones are noisy
MOST_STEPS = 8  # bounds the time on a pair that does not converge
SETTLED = 0.004  # pixels; the error after a Newton step this short is negligible
NEWTON_TURN = 0.1  # radians of the sinusoid, within which the cost is a parabola
FURTHEST_TURN = 0.2  # radians that the allowance for noise may add to a step
NARROW = 2.0  # radians per pixel; a band above this is too narrow for noise to move its middle
LEAST_CURVATURE = 0.1  # of that at a perfect fit; it bounds a step where the cost is flat


class FilteredReference:
    """The reference through one filter along one axis, and its sums in each window.

    Arrays of windows are shaped (tile, along, across).
    """

    def __init__(self, reference: Stack, gaps: Mask, axis: int, band: Band, pooled: bool) -> None:
        self.axis, self.band, self._gaps = axis, band, gaps
        self.blocks = Blocks(reference.values.shape, pooled)
        self._layout = layout_for(band, reference.values.size // self.blocks.groups)
        self.sums, self.overlap = self._layout.sums, self._layout.overlap
        self._clear = self._layout.subsample(~_gap_footprint(gaps, band)).astype(
            np.float32, order="C"
        )
        features = self.features(reference.differences(axis, band.along.order))
        self._features = features if band.coupled else None  # memory costs more than sums do
        self._lines = self._across(features, band.across.centred)
        self.values = self._along(self._lines, band.along.centred)
        filled = self.sums(self._clear, self._clear)
        power = self.sums(self.values, self.values)
        # Without noise, both channels round alike, which biases toward a whole pixel.
        rounding = ABOVE_ROUNDING * reference.quantum**2 / 12 * band.noise_gain
        self.filled = filled >= LEAST_FILLED * self._layout.area
        self.used = self.filled & (power > rounding * filled)
        self.power = self.add_floor(power)

    def features(self, differences: Array) -> Array:
        """Make differences what the filter takes, in place: zeros in the gaps, and no stripes."""
        differences[self._gaps] = 0
        if self.axis == 0:  # detector stripes would bias dy toward a whole line
            remove_line_means(differences, (~self._gaps).astype(np.float32), axis=1)
        return differences

    def filter_target(self, features: Array, shifts: Array) -> Array:
        """Filter the target's features at each group's (dy, dx)."""
        lines = self._across(features, self.band.across.taps(shifts[:, 1 - self.axis]))
        return self._along(lines, self.band.along.taps(shifts[:, self.axis]))

    def _across(self, features: Array, taps: Array) -> Array:
        return convolve(features, taps, self._layout.across.kept).swapaxes(1, 2)

    def _along(self, lines: Array, taps: Array) -> Array:
        values = convolve(lines, taps, self._layout.along.kept)
        values *= self._clear
        return values

    def add_floor(self, power: Array) -> Array:
        """Keep flat areas, where only rounding is left, from looking correlated."""
        sample = subsample(power)[subsample(self.used)]
        typical = quantile(sample, 0.5) * 1e-3 + float(sample.sum()) / max(sample.size, 1) * 1e-7
        return power + np.float32(typical + 1e-12)

    def by_block(self, values: Array) -> Array:
        """Return the (group, block) sums of an array of windows."""
        places = self._layout.along.places, self._layout.across.places
        if self.axis == 1:
            return self.blocks.sums(values.swapaxes(1, 2), places[::-1])
        return self.blocks.sums(values, places)

    def by_group(self, first: Array, second: Array) -> Array:
        """Sum a product of two arrays of windows over each group."""
        shape = self.blocks.groups, -1
        return np.asarray(np.einsum("gw,gw->g", first.reshape(shape), second.reshape(shape)), float)

    @cached_property
    def slope(self) -> Array:
        """The derivative along the axis."""
        return self._along(self._lines, self.band.along.slope)

    @cached_property
    def curvature(self) -> Array:
        """The second derivative."""
        return self._along(self._lines, self.band.along.curvature)

    @cached_property
    def curvature_gain(self) -> Array:
        """The part of that which only scales a window."""
        return np.asarray(self.sums(self.values, self.curvature) / self.power)

    @cached_property
    def slope_gain(self) -> Array:
        """The part of the derivative that only scales a window."""
        return np.asarray(self.sums(self.values, self.slope) / self.power)

    @cached_property
    def frequency(self) -> Array:
        """That of each window's wave, in radians per pixel."""
        squared = self.sums(self.slope, self.slope) / self.power - self.slope_gain**2
        return np.asarray(np.sqrt(np.maximum(squared, np.float32(1e-4))))

    @cached_property
    def slant(self) -> Array:
        """How far a window's wave moves along the axis for each pixel across it."""
        assert self._features is not None
        lines = self._across(self._features, self.band.across.slope)
        across = self._along(lines, self.band.along.centred)
        shared = self.sums(self.slope, across) - self.slope_gain * self.sums(self.values, across)
        return np.asarray(shared / (self.power * self.frequency**2))


def _gap_footprint(gaps: Mask, band: Band) -> Mask:
    """Mark where a gap reaches through the filter."""
    affected = gaps.reshape(-1)
    for margin, stride in zip(band.margins, (1, gaps.shape[2]), strict=True):
        for _ in range(margin):
            before, affected = affected, affected.copy()
            affected[:stride] = True
            affected[stride:] |= before[:-stride]
            affected[:-stride] |= before[stride:]
    return affected.reshape(gaps.shape)


@dataclass(frozen=True, eq=False)
class Fit:
    """The minimum along one axis, with each window's correlation and weight there."""

    minimum: Minimum
    held: Array  # where the other axis was
    windows: "WindowMatch"
    correlation: Array
    quadrature: Array
    weight: Array

    @cached_property
    def coupling(self) -> Array:
        """How far the minimum follows each pixel that the other axis moves."""
        reference = self.windows.reference
        total = reference.by_group(self.weight, np.ones_like(self.weight))
        return np.asarray(-reference.by_group(self.weight, reference.slant) / (total + 1e-30))


class WindowMatch:
    """How the target, moved by each group's (dy, dx), matches the reference in each window."""

    def __init__(self, reference: FilteredReference, features: Array, shifts: Array) -> None:
        self.reference, self.shifts = reference, shifts.clip(-FURTHEST, FURTHEST)
        self._values = reference.filter_target(features, self.shifts)
        power = reference.add_floor(reference.sums(self._values, self._values))
        self.amplitude = np.sqrt(power) * np.sqrt(reference.power)
        self._scale = reference.used / self.amplitude
        self.in_phase = reference.sums(reference.values, self._values) * self._scale

    def fit(self) -> Fit:
        """Minimise the sum of `log(1 + slack - correlation**2)` along the axis."""
        reference = self.reference
        rise = (
            self.in_phase * reference.slope_gain
            - reference.sums(reference.slope, self._values) * self._scale
        )
        wave, moved, step = _Sinusoid(
            reference, self.in_phase, rise / reference.frequency
        ).minimise()
        curvatures = true_curvatures = reference.by_block(wave.curvature)
        if reference.band.frequency < NARROW:
            # Noise makes the reference's detail seem finer than what it shares with the target, and
            # the minimum narrower than it is. The second derivative shows by how much.
            flatter = reference.sums(reference.curvature, self._values) * self._scale
            flatter += 2 * reference.slope_gain * rise - self.in_phase * reference.curvature_gain
            true_curvatures = curvatures - reference.by_block(flatter * wave.weighted)
        total = np.maximum(curvatures.sum(axis=1), 1e-20)
        further = moved * (
            total / true_curvatures.sum(axis=1).clip(LEAST_CURVATURE * total, 2 * total) - 1
        )
        limit = FURTHEST_TURN / reference.band.frequency
        shift = self.shifts[:, reference.axis] + moved + further.clip(-limit, limit)
        minimum = minimum_from(shift, -reference.by_block(wave.descent), true_curvatures, step)
        return Fit(
            minimum, self.shifts[:, 1 - reference.axis], self, wave.level, wave.rise, wave.weight
        )


class _Sinusoid:
    """Each window's correlation, its quadrature component, and the cost's slopes."""

    def __init__(self, reference: FilteredReference, level: Array, rise: Array) -> None:
        self._reference, self.level, self.rise = reference, level, rise
        slack = reference.band.slack
        inverse = 1 / np.maximum(1 + slack - level * level, slack)
        slope = reference.frequency * rise
        self.weighted = level * inverse
        self.descent = self.weighted * slope
        self.weight = (
            self.weighted * level * reference.frequency**2
        )  # the curvature at a perfect fit
        self.curvature = self.weight - slope * slope * inverse - 2 * self.descent * self.descent

    def minimise(self) -> tuple["_Sinusoid", Array, Array]:
        """Take Newton steps; return the wave before the last one, their sum, and that last one."""
        reference, wave, frequency = self._reference, self, self._reference.band.frequency
        moved = np.zeros(reference.blocks.groups)
        for steps_left in reversed(range(MOST_STEPS)):
            descent, weight, curvature = (
                part.reshape(len(moved), -1).sum(axis=1)
                for part in (wave.descent, wave.weight, wave.curvature)
            )
            # Away from its minimum the cost flattens, and Newton's step would overshoot.
            least = np.minimum(
                np.maximum(abs(descent) * frequency / NEWTON_TURN, LEAST_CURVATURE * weight), weight
            )
            step = (descent / (np.maximum(curvature, least) + 1e-20)).clip(
                -1 / frequency, 1 / frequency
            )
            moved += step
            if not steps_left or np.count_nonzero(np.abs(step) > SETTLED) <= len(step) // 10:
                break
            turn = reference.frequency * moved.astype(np.float32)[:, np.newaxis, np.newaxis]
            cosine, sine = np.cos(turn), np.sin(turn)
            level = self.level * cosine + self.rise * sine
            wave = _Sinusoid(reference, level, self.rise * cosine - self.level * sine)
        return wave, moved, step


class FilteredPair:
    """A pair through one filter along one axis."""

    def __init__(
        self, reference: Stack, target: Stack, axis: int, band: Band, pooled: bool
    ) -> None:
        differences = target.differences(axis, band.along.order)
        # Both lose the same pixels, or a gap in one would be an edge that the other lacks.
        gaps = np.isnan(differences) | reference.gaps(axis, band.along.order)
        make = partial(FilteredReference, reference, gaps, axis, band, pooled)
        self.reference = reference.memo.get((axis, band, pooled), make, np.packbits(gaps).tobytes())
        self._features = self.reference.features(differences)

    def at(self, shifts: Array) -> WindowMatch:
        """Compare the windows at each group's (dy, dx)."""
        return WindowMatch(self.reference, self._features, shifts)

    def correlation(self, shifts: Array) -> float:
        """Return the correlation that, in every window, would give the cost at this (dy, dx)."""
        most = 1 + self.reference.band.slack
        costs = np.log(most - self.at(shifts).in_phase[self.reference.used] ** 2)
        return float(np.sqrt(np.clip(most - np.exp(costs.mean()), 0, 1))) if costs.size else 0.0
