"""The reversibility check: compare an image with itself shifted there and back."""

import math
from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array, Mask, dilate, working_type
from goesreg.resample.lines import line_blocks
from goesreg.threads import in_parallel

EDGE = 8  # with the shift itself, how far the check stays from line ends and missing data


@dataclass(frozen=True)
class RoundTrip:
    """What the check found. With no pixel to check, the figures are None."""

    checked: int
    largest: float | None
    within: float | None
    largest_apart: float | None


def compare(
    original: Array,
    returned: Array,
    missing: Mask | None,
    shifts: tuple[float, float],
    apart: Array,
    tolerance: float,
) -> RoundTrip:
    """Compare all but the points `apart`; `shifts` are the sizes of dy and dx."""
    reach = [EDGE + math.ceil(size) if size else 0 for size in shifts]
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
        rows, columns = apart[:, slice(*np.searchsorted(apart[0], (top, bottom)))]
        inside = (columns >= reach[1]) & (columns < width - reach[1])
        points = (rows[inside] - top, columns[inside] - reach[1])
        largest_apart = float(errors[points].max(initial=0))
        errors[points], skipped[points] = 0, True
        largest = float(errors.max())
        limit = tolerance if errors.dtype.kind == "f" else int(tolerance)
        # Put so that the NaN of an overflow fails too.
        failed = 0 if largest <= tolerance else errors.size - int(np.count_nonzero(errors <= limit))
        return skipped.size - int(np.count_nonzero(skipped)), failed, largest, largest_apart

    shape = original[inner].shape
    if height <= 2 * reach[0] or 0 in shape:
        return RoundTrip(0, None, None, None)
    checked, failed, largest, largest_apart = zip(
        *in_parallel(work, line_blocks(shape)), strict=True
    )
    total = sum(checked)
    return RoundTrip(
        checked=total,
        largest=max(largest) if total else None,
        within=1 - sum(failed) / total if total else None,
        largest_apart=max(largest_apart) if apart.size else None,
    )


def _distance(first: Array, second: Array) -> Array:
    if first.dtype.kind == "u":
        larger = np.maximum(first, second)
        return np.subtract(larger, np.minimum(first, second), out=larger)
    with np.errstate(invalid="ignore", over="ignore"):  # only under missing pixels
        return np.abs(np.subtract(first, second, dtype=working_type(first)))
