"""The round trip: shift an image, shift it back, and compare it with the input."""

import math
from dataclasses import dataclass, replace

import numpy as np

from goesreg.arrays import NO_POINTS, Array, Mask, dilate, points_inside, working_type
from goesreg.resample.aliasing import WELL_SAMPLED, Aliasing, measure_aliasing
from goesreg.resample.fftr import is_whole, line_blocks, padded_size
from goesreg.resample.passes import PassResult, Step, Storage, Treatment, move_rows, trace_points
from goesreg.resample.spot_detection import NO_DETECTIONS, SpotRule, find_spots, sharpest_beside
from goesreg.threads import in_parallel

EDGE = 8  # pixels, plus the shift, that stay unchecked beside line ends and gaps, where both ring
# A tolerance that follows the noise: more would hide lost detail, and less rejects noisy sensors.
NOISE_SIGMAS, MOST_OF_RANGE = 2.0, 0.02
# Mild aliasing, and 0.2 px. Below these, a guide removes too little error to be worth a note.
GUIDING_SHARPNESS, GUIDING_LOSS = 1.0, 0.34
_NOISE_SAMPLES = 200  # rows and columns


class Passes:
    """The forward and backward passes of an image. Only the last of each rounds and clamps.

    Without a `rule` they are plain FFTR. `slack` is the error, in the data's units, that the round
    trip allows. `remainder` receives what rounding removes from the result.
    """

    def __init__(
        self,
        image: Array,
        missing: Mask | None,
        steps: list[Step],
        rule: SpotRule | None,
        storage: Storage,
        slack: float,
        remainder: Array | None,
    ) -> None:
        self._remainder = remainder
        self.steps, self._rule, self._storage = steps, rule, storage
        self._slack = slack / math.sqrt(len(steps))
        # Both ways keep the image between their two passes here, since fresh memory is slow.
        self._between = np.empty(image.shape, working_type(image)) if len(steps) > 1 else None
        self._treatments: list[Treatment] = []
        self.fires = self.saturated = NO_POINTS  # where the spots' peaks came to lie
        self.forward: list[PassResult] = []
        self.backward: list[PassResult] = []
        self._shift_forward(image, missing)
        self._shift_back()

    def _shift_forward(self, image: Array, missing: Mask | None) -> None:
        for step in self.steps:
            lines, gaps = step.orient(image), step.orient_mask(missing)
            found, aliasing = NO_DETECTIONS, WELL_SAMPLED
            if self._rule is not None and not is_whole(step.shift):
                found = find_spots(
                    lines, gaps, self._rule, step.orient_points(self.fires), step.scan
                )
                aliasing = self._aliasing(lines, gaps, found.peaks, step)
                self._rule = self._rule.for_second_pass()
            self._treatments.append(Treatment(aliasing, self._rule, found.peaks))
            image, missing = self._pass(self.forward, step, lines, gaps, self._treatments[-1])
            self.fires, self.saturated = (
                points_inside(
                    trace_points(np.hstack([old, step.orient_points(new)]), [step], -1), image.shape
                )
                for old, new in ((self.fires, found.fires), (self.saturated, found.saturated))
            )

    def _shift_back(self) -> None:
        """Undo each pass with its own phase, and treat the spots where it left them."""
        image, missing = self.forward[-1].values, self.forward[-1].missing
        for number, step in reversed(list(enumerate(self.steps))):
            lines, gaps = step.orient(image), step.orient_mask(missing)
            peaks = sharpest_beside(lines, gaps, step.orient_points(self.forward[number].peaks))
            treatment = replace(self._treatments[number], peaks=peaks)
            image, missing = self._pass(self.backward, step.inverse(), lines, gaps, treatment)

    def _pass(
        self,
        way: list[PassResult],
        step: Step,
        lines: Array,
        gaps: Mask | None,
        treatment: Treatment,
    ) -> tuple[Array, Mask | None]:
        remainder = None
        if self._between is not None and not way:
            storage, out = Storage(self._between.dtype), step.orient(self._between)
        else:
            storage, out = self._storage, np.empty_like(lines, self._storage.dtype)
            if way is self.forward and self._remainder is not None:
                remainder = step.orient(self._remainder)
        moved = move_rows(lines, gaps, step, treatment, storage, out, remainder)
        way.append(moved if step.axis else moved.transposed())
        return way[-1].values, way[-1].missing

    def _aliasing(self, lines: Array, gaps: Mask | None, spots: Array, step: Step) -> Aliasing:
        # Plain FFTR loses this share of the Nyquist term, which is one of the transform's many.
        # On a short line, the pixel lost at its end weighs more than that.
        length = step.scan
        terms = min(padded_size(length), length**2 / 64)
        lost = step.nyquist_loss / math.sqrt(terms)
        return measure_aliasing(lines, gaps, spots, lost / self._slack)

    @property
    def guiding_matters(self) -> bool:
        """Whether a pass moved clearly aliased lines by a large fraction of a pixel."""
        return any(
            treatment.aliasing.sharpness >= GUIDING_SHARPNESS and step.nyquist_loss >= GUIDING_LOSS
            for step, treatment in zip(self.steps, self._treatments, strict=True)
        )

    def excluded_points(self) -> Array:
        """Return where, in the input, a pass met a hot spot or had to clamp."""
        count = len(self.steps)
        done = [*range(1, count + 1), *range(count - 1, -1, -1)]
        beside = np.array([[0, 0, 0, -1, 1], [0, -1, 1, 0, 0]])[:, : 3 if count == 1 else 5]
        beside = self.steps[0].orient_points(beside)
        parts = []
        for moved, applied in zip(self.forward + self.backward, done, strict=True):
            clamped = (moved.clamped[:, :, np.newaxis] + beside[:, np.newaxis]).reshape(2, -1)
            parts.append(trace_points(np.hstack([moved.hot, clamped]), self.steps[:applied], +1))
        return points_inside(np.hstack(parts), self.forward[-1].values.shape)


@dataclass(frozen=True)
class RoundTrip:
    """What the check found. With no pixel to check, the figures are None."""

    checked: int
    largest: float | None
    within: float | None
    largest_apart: float | None
    tolerance: float


def noise_tolerance(image: Array, missing: Mask | None, span: float) -> float:
    """Return the error that the image's own noise hides.

    The noise is measured by the second difference along both axes at once, between neighbours and
    between every second pixel, and the lower figure counts. Stripes and chequered patterns, which
    a shift destroys, are then not taken for noise.
    """
    sigma = min(_noise_sigma(image, missing, spacing) for spacing in (1, 2))
    return min(NOISE_SIGMAS * sigma, MOST_OF_RANGE * span)


def _noise_sigma(image: Array, missing: Mask | None, spacing: int) -> float:
    rows, columns = (np.arange(0, n - 2 * spacing, n // _NOISE_SAMPLES or 1) for n in image.shape)
    down, across = spacing * np.mgrid[:3, :3][..., np.newaxis, np.newaxis]
    index = rows[:, np.newaxis] + down, columns + across
    patches = image[index].reshape(3, 3, -1)
    if missing is not None:
        patches = patches[..., ~missing[index].any(axis=(0, 1)).ravel()]
    if not patches.size:
        return 0.0
    curvature = np.diff(np.diff(patches.astype(float), 2, axis=0), 2, axis=1)
    return float(np.median(np.abs(curvature))) / (6 * 0.6745)  # as for Gaussian noise


def compare(original: Array, missing: Mask | None, passes: Passes, tolerance: float) -> RoundTrip:
    """Compare an image with its round trip, away from edges, gaps, hot spots and clamping."""
    returned, apart = passes.backward[-1].values, passes.excluded_points()
    reach, scan = [0, 0], len(original)
    for step in passes.steps:
        reach[step.axis] = 0 if step.shift.is_zero else EDGE + math.ceil(step.shift.largest)
        scan = scan if step.axis else step.scan
    height, width = original.shape
    inner = (slice(reach[0], height - reach[0]), slice(reach[1], max(width - reach[1], 0)))
    apart = apart[:, np.argsort(apart[0], kind="stable")]

    def work(part: slice) -> tuple[int, int, float, float]:
        top, bottom = part.start + reach[0], part.stop + reach[0]
        errors = _distance(original[top:bottom, inner[1]], returned[top:bottom, inner[1]])
        skipped = np.zeros(errors.shape, bool)
        if missing is not None:
            near = dilate(missing[top - reach[0] : bottom + reach[0]], reach[0], axis=0)
            skipped = dilate(near[reach[0] :][: len(errors)], reach[1], axis=1)[:, inner[1]]
            errors[skipped] = 0
        seams = (np.arange(top, bottom) + reach[0]) % scan < 2 * reach[0]
        errors[seams], skipped[seams] = 0, True
        rows, columns = apart[:, slice(*np.searchsorted(apart[0], (top, bottom)))]
        inside = (columns >= reach[1]) & (columns < width - reach[1])
        points = (rows[inside] - top, columns[inside] - reach[1])
        largest_apart = float(errors[points].max(initial=0))
        errors[points], skipped[points] = 0, True
        largest = float(errors.max())
        limit = tolerance if errors.dtype.kind == "f" else int(tolerance)
        # Counted this way, the NaN of an overflow fails too.
        failed = 0 if largest <= tolerance else errors.size - int(np.count_nonzero(errors <= limit))
        return skipped.size - int(np.count_nonzero(skipped)), failed, largest, largest_apart

    shape = original[inner].shape
    if height <= 2 * reach[0] or 0 in shape:
        return RoundTrip(0, None, None, None, tolerance)
    checked, failed, largest, largest_apart = zip(
        *in_parallel(work, line_blocks(shape)), strict=True
    )
    total = sum(checked)
    return RoundTrip(
        checked=total,
        largest=max(largest) if total else None,
        within=1 - sum(failed) / total if total else None,
        largest_apart=max(largest_apart) if apart.size else None,
        tolerance=tolerance,
    )


def _distance(first: Array, second: Array) -> Array:
    if first.dtype.kind == "u":
        larger = np.maximum(first, second)
        return np.subtract(larger, np.minimum(first, second), out=larger)
    with np.errstate(invalid="ignore", over="ignore"):  # only under missing pixels
        return np.abs(np.subtract(first, second, dtype=working_type(first)))
