"""One image's tiles, scaled and screened, with all that is derived from them alone."""

from dataclasses import dataclass, field, replace

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.estimate.filters import CYCLE
from goesreg.estimate.screening import is_speckled, screen
from goesreg.estimate.stacks import Memo, moved, quantile, thinned

LARGEST = 1e5  # typical steps; no fill value can then overflow a sum of squares


@dataclass(frozen=True, eq=False)
class Patches:
    """A float32 stack in units of a typical step between neighbours; NaN is missing."""

    values: Array
    quantum: float  # one count, if the values were rounded
    precision: float  # what floating point leaves uncertain
    extent: float  # from the least value to the greatest
    bridged: bool = False  # whether scattered pixels were filled in, which spoils the finest detail
    memo: Memo = field(default_factory=Memo, init=False, repr=False)

    @classmethod
    def of(cls, stack: Array) -> "Patches":
        flat = stack.reshape(-1)
        low, high = float(np.fmin.reduce(flat)), float(np.fmax.reduce(flat))
        sample, steps = thinned(flat), np.abs(thinned(flat[1:]) - thinned(flat[:-1]))
        level, steps = quantile(sample[sample == sample], 0.5), np.sort(steps[steps > 0])
        unit, least = high - low or 1.0, 0.0
        if steps.size:
            # In a mostly flat scene the median is dust.
            unit = float(max(steps[steps.size // 2], steps[steps.size * 99 // 100] / 100))
            # In an image of two or three levels, the steps are the scene.
            least = float(steps[0]) if high - low > 2 * steps[0] else 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            values = stack - level
            values /= unit
        if high - low > LARGEST * unit:
            np.clip(values, -LARGEST, LARGEST, out=values)
        extent = min((high - low) / unit, LARGEST)
        precision = float(np.finfo(stack.dtype).eps) * abs(level) / unit + 1.2e-7 * extent
        return cls(values.astype(np.float32, copy=False), least / unit, precision, extent)

    def screened(self) -> "Patches":
        """Return these without the instrument's faults; the same object if they have none."""

        def make() -> Patches | None:
            values = self.values.copy()
            if screen(values):
                return replace(self, values=values, bridged=is_speckled(self.values))
            return None

        return self.memo.get("screened", make) or self

    def moved(self, offsets: Array) -> "Patches":
        """Return the tiles from whole pixels further on: one (dy, dx), or one for each."""
        return replace(self, values=moved(self.values, offsets)) if offsets.any() else self

    def framed(self, axis: int) -> Array:
        """Return the tiles with `axis` last, and NaN after the end of each line and each tile."""
        return self.memo.get(("framed", axis), lambda: self._framed(axis))

    def _framed(self, axis: int) -> Array:
        lines = self.values if axis == 1 else self.values.swapaxes(1, 2)
        count, height, width = lines.shape
        sides = [(n // CYCLE + 1) * CYCLE for n in (height, width)]
        framed = np.empty((count, *sides), np.float32)
        framed[:, :height, :width] = lines
        framed[:, height:] = framed[:, :, width:] = np.nan
        return framed

    def differences(self, axis: int, order: int) -> Array:
        """Return new, centred differences of the framed tiles along `axis`."""
        if order % 4:
            return _differences(self.framed(axis), order)
        fourth = self.memo.get(("fourth", axis), lambda: _differences(self.framed(axis), 4))
        return fourth.copy() if order == 4 else _differences(fourth, order - 4)

    def gaps(self, axis: int, order: int) -> Mask:
        """Mark where those differences are missing."""

        def make() -> Mask:
            missing = np.isnan(self.framed(axis))
            line, gaps = missing.reshape(-1), np.ones(missing.size, bool)
            for _ in range(order):
                line = line[1:] | line[:-1]
            gaps[order // 2 :][: line.size] = line
            return gaps.reshape(missing.shape)

        return self.memo.get(("gaps", axis, order), make)


def _differences(framed: Array, order: int) -> Array:
    # The frame keeps the lines apart, so they can be taken as one, which is much faster.
    line, start = framed.reshape(-1), order // 2
    out, spare = np.empty_like(line), np.empty_like(line)
    for left in reversed(range(order)):
        into = spare if left % 2 else out[start:]
        line = np.subtract(line[1:], line[:-1], out=into[: line.size - 1])
    out[:start] = out[start + line.size :] = np.nan
    return out.reshape(framed.shape)
