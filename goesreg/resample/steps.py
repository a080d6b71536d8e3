"""Take an image through a shift one axis at a time, and back again by the same way."""

import math
from dataclasses import dataclass, replace

import numpy as np

from goesreg.arrays import Array, Mask, working_type
from goesreg.resample.aliasing import WELL_SAMPLED, Folding, measure_folding
from goesreg.resample.fftr import is_whole
from goesreg.resample.lines import padded_size
from goesreg.resample.passes import Moved, Storage, Treatment, move_rows
from goesreg.resample.points import NO_POINTS, inside
from goesreg.resample.spot_search import NOTHING_FOUND, SpotRule, find_spots, sharpest_beside
from goesreg.resample.surface import Surface


@dataclass(frozen=True)
class Step:
    """A shift along one axis."""

    axis: int
    shift: Surface

    @property
    def along_rows(self) -> Surface:
        """The shift as it applies to `turned` images."""
        return self.shift if self.axis else self.shift.transposed()

    def turned(self, image: Array) -> Array:
        """View an image with this axis along its rows, or view it back."""
        return image if self.axis else image.T

    def turned_mask(self, missing: Mask | None) -> Mask | None:
        return None if missing is None else self.turned(missing)

    def turned_points(self, points: Array) -> Array:
        return points if self.axis else points[::-1]

    def undone(self) -> "Step":
        back = self.along_rows.undone()
        return Step(self.axis, back if self.axis else back.transposed())


def steps_of(dx: Surface, dy: Surface) -> list[Step]:
    along = [] if dx.is_zero and not dy.is_zero else [Step(1, dx.ahead_of(dy))]
    return along if dy.is_zero else [*along, Step(0, dy)]


def traced(points: Array, steps: list[Step], sign: int) -> Array:
    """Follow points back (+1) or forward (-1) through shifts, to the nearest pixel."""
    places = points.copy()
    for step in steps if points.size else ():
        amount = step.shift.centre if step.shift.is_constant else step.shift.at(*points)
        places[step.axis] += sign * np.rint(amount).astype(np.intp)
    return places


class Trip:
    """An image's passes there and back. Only the last pass of each way rounds and clamps.

    Without a `rule` they are plain FFTR. `slack` is the error, in the data's units, that the round
    trip allows.
    """

    def __init__(
        self,
        image: Array,
        missing: Mask | None,
        steps: list[Step],
        rule: SpotRule | None,
        storage: Storage,
        slack: float,
    ) -> None:
        self._steps, self._rule, self._storage = steps, rule, storage
        self._slack = slack / math.sqrt(len(steps))
        # Both ways keep the image between their two passes here, since fresh memory is slow.
        self._between = np.empty(image.shape, working_type(image)) if len(steps) > 1 else None
        self._treatments: list[Treatment] = []
        self.fires = self.saturated = NO_POINTS  # where the spots' peaks came to lie
        self.there: list[Moved] = []
        self.back: list[Moved] = []
        self._go(image, missing)
        self._return()

    def _go(self, image: Array, missing: Mask | None) -> None:
        for step in self._steps:
            lines, gaps = step.turned(image), step.turned_mask(missing)
            found, folding = NOTHING_FOUND, WELL_SAMPLED
            if self._rule is not None and not is_whole(step.shift):
                found = find_spots(lines, gaps, self._rule, step.turned_points(self.fires))
                folding = self._folding(lines, gaps, found.peaks, step.shift)
                self._rule = self._rule.after_a_pass()
            self._treatments.append(Treatment(folding, self._rule, found.peaks))
            image, missing = self._pass(self.there, step, lines, gaps, self._treatments[-1])
            self.fires, self.saturated = (
                inside(traced(np.hstack([old, step.turned_points(new)]), [step], -1), image.shape)
                for old, new in ((self.fires, found.fires), (self.saturated, found.saturated))
            )

    def _return(self) -> None:
        """Undo each pass with its own phase, and treat the spots where it left them."""
        image, missing = self.there[-1].values, self.there[-1].missing
        for number, step in reversed(list(enumerate(self._steps))):
            lines, gaps = step.turned(image), step.turned_mask(missing)
            peaks = sharpest_beside(lines, gaps, step.turned_points(self.there[number].peaks))
            treatment = replace(self._treatments[number], peaks=peaks)
            image, missing = self._pass(self.back, step.undone(), lines, gaps, treatment)

    def _pass(
        self, way: list[Moved], step: Step, lines: Array, gaps: Mask | None, treatment: Treatment
    ) -> tuple[Array, Mask | None]:
        if self._between is not None and not way:
            storage, out = Storage(self._between.dtype), step.turned(self._between)
        else:
            storage, out = self._storage, np.empty_like(lines, self._storage.dtype)
        moved = move_rows(lines, gaps, step.along_rows, treatment, storage, out)
        way.append(moved if step.axis else moved.transposed())
        return way[-1].values, way[-1].missing

    def _folding(self, lines: Array, gaps: Mask | None, spots: Array, shift: Surface) -> Folding:
        amounts = shift.coefficients if shift.is_constant else shift.at(*shift.nodes())
        # Plain FFTR loses this share of the Nyquist term, which is one of the transform's many.
        # On a short line, the pixel lost at its end weighs more than that.
        length = lines.shape[1]
        terms = min(padded_size(length), length**2 / 64)
        lost = float(np.max(np.sin(np.pi * amounts) ** 2)) / math.sqrt(terms)
        return measure_folding(lines, gaps, spots, lost / self._slack)

    def set_apart(self) -> Array:
        """Return where, in the input, a pass met a hot spot or had to clamp."""
        count = len(self._steps)
        done = [*range(1, count + 1), *range(count - 1, -1, -1)]
        beside = np.array([[0, 0, 0, -1, 1], [0, -1, 1, 0, 0]])[:, : 3 if count == 1 else 5]
        beside = self._steps[0].turned_points(beside)
        parts = []
        for moved, applied in zip(self.there + self.back, done, strict=True):
            clamped = (moved.clamped[:, :, np.newaxis] + beside[:, np.newaxis]).reshape(2, -1)
            parts.append(traced(np.hstack([moved.hot, clamped]), self._steps[:applied], +1))
        return inside(np.hstack(parts), self.there[-1].values.shape)
