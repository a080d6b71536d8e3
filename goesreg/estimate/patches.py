"""One image's tiles, scaled and screened, with all that is derived from them alone."""

from dataclasses import dataclass, field, replace

import numpy as np

from goesreg.arrays import Array
from goesreg.estimate.filters import CYCLE
from goesreg.estimate.screening import screen
from goesreg.estimate.stacks import Memo, moved, quantile, thinned

LARGEST = 1e5  # typical steps; no fill value can then overflow a sum of squares


@dataclass(frozen=True, eq=False)
class Patches:
    """A float32 stack in units of a typical step between neighbours; NaN is missing."""

    values: Array
    quantum: float  # one count, if the values were rounded
    precision: float  # what floating point leaves uncertain
    extent: float  # from the least value to the greatest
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
            return replace(self, values=values) if screen(values) else None

        return self.memo.get("screened", make) or self

    def moved(self, offsets: Array) -> "Patches":
        """Return the tiles from whole pixels further on: one (dy, dx), or one for each."""
        return replace(self, values=moved(self.values, offsets)) if offsets.any() else self

    def differences(self, axis: int, order: int) -> Array:
        """Return centred differences along `axis`, which comes last, in a frame of NaN."""
        return self.memo.get((axis, order), lambda: self._differences(axis, order))

    def _differences(self, axis: int, order: int) -> Array:
        if order == 0:
            lines = self.values if axis == 1 else self.values.swapaxes(1, 2)
            count, height, width = lines.shape
            sides = [(n // CYCLE + 1) * CYCLE for n in (height, width)]
            framed = np.full((count, *sides), np.nan, np.float32)
            framed[:, :height, :width] = lines
            return framed
        # The frame keeps the lines apart, so they can be taken as one, which is much faster.
        lower = self.differences(axis, max(order - 4, 0))
        line = lower.reshape(-1)
        for _ in range(min(order, 4) - 1):
            line = line[1:] - line[:-1]
        out = np.empty(lower.size, np.float32)
        start = min(order, 4) // 2
        stop = start + line.size - 1
        np.subtract(line[1:], line[:-1], out=out[start:stop])
        out[:start] = out[stop:] = np.nan
        return out.reshape(lower.shape)
