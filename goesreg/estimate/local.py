"""The `local` criterion: squared correlation of fine detail in small windows.

Fine detail is where two channels agree best: what only one of them sees, such as sunlight or
water vapour, is mostly broad. Squaring accepts reversed contrast. The logarithm makes the windows
where the channels agree count most, so a fire or a garbled line counts for nothing.

Through a band-pass filter, a window's detail is nearly a wave, and its correlation is a cosine of
the shift. A few sums, taken once, therefore give it at every shift nearby.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.estimate.descent import Minimum, minimum_from
from goesreg.estimate.filters import FURTHEST, Detail, convolved
from goesreg.estimate.layouts import layout_for
from goesreg.estimate.patches import Patches
from goesreg.estimate.stacks import Blocks, quantile, thinned, without_line_means

ABOVE_ROUNDING = 3.0
LEAST_FILLED = 0.6  # the share of a window that must be clear of gaps
MOST_STEPS = 8
SETTLED = 0.004  # pixels; a Newton step this short leaves next to nothing
NEWTON_TURN = 0.1  # radians of the wave, within which the cost is a parabola
FURTHEST_TURN = 0.2  # radians that the allowance for noise may add to a step
NARROW = 2.0  # radians per pixel; a band above this is too narrow for noise to move its middle
LEAST_BEND = 0.1  # of that at a perfect fit


class View:
    """The reference through one filter along one axis, and its sums in each window.

    Arrays of windows are shaped (tile, along, across).
    """

    def __init__(
        self, reference: Patches, gaps: Mask, axis: int, detail: Detail, pooled: bool
    ) -> None:
        self.axis, self.detail, self._gaps = axis, detail, gaps
        self.blocks = Blocks(reference.values.shape, pooled)
        self._layout = layout_for(detail, reference.values.size // self.blocks.groups)
        self.sums = self._layout.sums
        self._clear = self._layout.thinned(~_spoilt(gaps, detail)).astype(np.float32, order="C")
        features = self.features(reference.differences(axis, detail.along.order))
        self._features = features if detail.coupled else None  # memory costs more than sums do
        self._lines = self._across(features, detail.across.still)
        self.values = self._along(self._lines, detail.along.still)
        filled = self.sums(self._clear, self._clear)
        power = self.sums(self.values, self.values)
        # Without noise, both channels round alike, and those steps pull to a whole pixel.
        rounding = ABOVE_ROUNDING * reference.quantum**2 / 12 * detail.noise_gain
        self.filled = filled >= LEAST_FILLED * self._layout.area
        self.used = self.filled & (power > rounding * filled)
        self.power = self.floored(power)

    def features(self, differences: Array) -> Array:
        """Make differences what the filter takes, in place: zeros in the gaps, and no stripes."""
        differences[self._gaps] = 0
        if self.axis == 0:  # detector stripes would pull dy to a whole line
            without_line_means(differences, (~self._gaps).astype(np.float32), axis=1)
        return differences

    def filtered(self, features: Array, shifts: Array) -> Array:
        """Filter the target's features at each group's (dy, dx)."""
        lines = self._across(features, self.detail.across.taps(shifts[:, 1 - self.axis]))
        return self._along(lines, self.detail.along.taps(shifts[:, self.axis]))

    def _across(self, features: Array, taps: Array) -> Array:
        return convolved(features, taps, self._layout.across.kept).swapaxes(1, 2)

    def _along(self, lines: Array, taps: Array) -> Array:
        values = convolved(lines, taps, self._layout.along.kept)
        values *= self._clear
        return values

    def floored(self, power: Array) -> Array:
        """Keep flat areas, where only rounding is left, from looking correlated."""
        sample = thinned(power)[thinned(self.used)]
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
        return self._along(self._lines, self.detail.along.slope)

    @cached_property
    def bend(self) -> Array:
        """The second derivative."""
        return self._along(self._lines, self.detail.along.bend)

    @cached_property
    def swell(self) -> Array:
        """The part of that which only scales a window."""
        return np.asarray(self.sums(self.values, self.bend) / self.power)

    @cached_property
    def growth(self) -> Array:
        """The part of the derivative that only scales a window."""
        return np.asarray(self.sums(self.values, self.slope) / self.power)

    @cached_property
    def frequency(self) -> Array:
        """That of each window's wave, in radians per pixel."""
        squared = self.sums(self.slope, self.slope) / self.power - self.growth**2
        return np.asarray(np.sqrt(np.maximum(squared, np.float32(1e-4))))

    @cached_property
    def slant(self) -> Array:
        """How far a window's wave moves along the axis for each pixel across it."""
        assert self._features is not None
        lines = self._across(self._features, self.detail.across.slope)
        across = self._along(lines, self.detail.along.still)
        shared = self.sums(self.slope, across) - self.growth * self.sums(self.values, across)
        return np.asarray(shared / (self.power * self.frequency**2))


def _spoilt(gaps: Mask, detail: Detail) -> Mask:
    """Mark where a gap reaches through the filter."""
    spoilt = gaps.reshape(-1)
    for margin, stride in zip(detail.margins, (1, gaps.shape[2]), strict=True):
        for _ in range(margin):
            before, spoilt = spoilt, spoilt.copy()
            spoilt[:stride] = True
            spoilt[stride:] |= before[:-stride]
            spoilt[:-stride] |= before[stride:]
    return spoilt.reshape(gaps.shape)


@dataclass(frozen=True, eq=False)
class Fit:
    """The minimum along one axis, with each window's correlation and say there."""

    minimum: Minimum
    held: Array  # where the other axis was
    windows: "Windows"
    correlation: Array
    quadrature: Array
    say: Array

    @cached_property
    def coupling(self) -> Array:
        """How far the minimum follows each pixel that the other axis moves."""
        view = self.windows.view
        total = view.by_group(self.say, np.ones_like(self.say))
        return np.asarray(-view.by_group(self.say, view.slant) / (total + 1e-30))


class Windows:
    """How the target, moved by each group's (dy, dx), matches the reference in each window."""

    def __init__(self, view: View, features: Array, shifts: Array) -> None:
        self.view, self.shifts = view, shifts.clip(-FURTHEST, FURTHEST)
        self._values = view.filtered(features, self.shifts)
        power = view.floored(view.sums(self._values, self._values))
        self.amplitude = np.sqrt(power) * np.sqrt(view.power)
        self._scale = view.used / self.amplitude
        self.in_phase = view.sums(view.values, self._values) * self._scale

    def fit(self) -> Fit:
        """Minimise the sum of `log(1 + slack - correlation**2)` along the axis."""
        view = self.view
        rise = self.in_phase * view.growth - view.sums(view.slope, self._values) * self._scale
        wave, moved, step = _Wave(view, self.in_phase, rise / view.frequency).descended()
        bends = true_bends = view.by_block(wave.bend)
        if view.detail.frequency < NARROW:
            # Noise makes the reference's detail seem finer than what it shares with the target, and
            # the minimum narrower than it is. The second derivative tells by how much.
            flatter = view.sums(view.bend, self._values) * self._scale
            flatter += 2 * view.growth * rise - self.in_phase * view.swell
            true_bends = bends - view.by_block(flatter * wave.weighted)
        total = np.maximum(bends.sum(axis=1), 1e-20)
        further = moved * (total / true_bends.sum(axis=1).clip(LEAST_BEND * total, 2 * total) - 1)
        limit = FURTHEST_TURN / view.detail.frequency
        shift = self.shifts[:, view.axis] + moved + further.clip(-limit, limit)
        minimum = minimum_from(shift, -view.by_block(wave.pull), true_bends, step)
        return Fit(minimum, self.shifts[:, 1 - view.axis], self, wave.level, wave.rise, wave.say)


class _Wave:
    """Each window's correlation, what a quarter of a wave on would give, and the cost's slopes."""

    def __init__(self, view: View, level: Array, rise: Array) -> None:
        self._view, self.level, self.rise = view, level, rise
        slack = view.detail.slack
        weight = 1 / np.maximum(1 + slack - level * level, slack)
        slope = view.frequency * rise
        self.weighted = level * weight
        self.pull = self.weighted * slope
        self.say = self.weighted * level * view.frequency**2  # the bend, were the fit perfect
        self.bend = self.say - slope * slope * weight - 2 * self.pull * self.pull

    def descended(self) -> tuple["_Wave", Array, Array]:
        """Take Newton steps; return the wave before the last one, their sum, and that last one."""
        view, wave, frequency = self._view, self, self._view.detail.frequency
        moved = np.zeros(view.blocks.groups)
        for steps_left in reversed(range(MOST_STEPS)):
            pull, say, bend = (
                part.reshape(len(moved), -1).sum(axis=1)
                for part in (wave.pull, wave.say, wave.bend)
            )
            # Away from its minimum the cost flattens, and Newton's step would overshoot.
            least = np.minimum(
                np.maximum(abs(pull) * frequency / NEWTON_TURN, LEAST_BEND * say), say
            )
            step = (pull / (np.maximum(bend, least) + 1e-20)).clip(-1 / frequency, 1 / frequency)
            moved += step
            if not steps_left or np.count_nonzero(np.abs(step) > SETTLED) <= len(step) // 10:
                break
            turn = view.frequency * moved.astype(np.float32)[:, np.newaxis, np.newaxis]
            cosine, sine = np.cos(turn), np.sin(turn)
            level = self.level * cosine + self.rise * sine
            wave = _Wave(view, level, self.rise * cosine - self.level * sine)
        return wave, moved, step


class Filtered:
    """A pair through one filter along one axis."""

    def __init__(
        self, reference: Patches, target: Patches, axis: int, detail: Detail, pooled: bool
    ) -> None:
        differences = target.differences(axis, detail.along.order)
        # Both lose the same pixels, or a gap in one would be an edge that the other lacks.
        gaps = np.isnan(differences) | reference.gaps(axis, detail.along.order)
        make = partial(View, reference, gaps, axis, detail, pooled)
        self.view = reference.memo.get((axis, detail, pooled), make, np.packbits(gaps).tobytes())
        self._features = self.view.features(differences)

    def at(self, shifts: Array) -> Windows:
        return Windows(self.view, self._features, shifts)

    def correlation(self, shifts: Array) -> float:
        """Return the correlation that, in every window, would give the cost at this (dy, dx)."""
        most = 1 + self.view.detail.slack
        costs = np.log(most - self.at(shifts).in_phase[self.view.used] ** 2)
        return float(np.sqrt(np.clip(most - np.exp(costs.mean()), 0, 1))) if costs.size else 0.0
