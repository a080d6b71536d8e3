"""Faults of radio reception: lost packets, channels that start at different rows, displaced rows.

Meteor-M's LRPT sends each channel in packets of 8 rows by 112 columns, and decoders leave a lost
packet at 0. Each channel's picture starts at its first good packet.

The row offset is the `k` that maximises `z(k) = sum(a[r] b[r + k]) / sqrt(sum(a[r]² b[r + k]²))`,
where `a` and `b` are the high-passed gradient magnitudes of the channels. Magnitudes also match
where the contrast is reversed, and `z` is a standard score whatever the overlap and the gaps.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from goesreg.arrays import Array, Mask

BLOCK = 8  # pixels each way: the smallest unit that is lost
STRAIGHT_EDGE = 48  # pixels; a clipped coast is ragged, and a packet's edge is over twice as long
# A lower score or margin would accept more chance matches; a higher one, fewer short passes.
LEAST_SCORE, LEAST_MARGIN = 6.0, 1.25
STRIP, STRIP_SCORE = 16, 3.0  # strips of this many rows with a lower score are matched again
MOST_RUNS = 3  # of such strips, which bounds the time
STEP_RATIO = 1.2  # a row this much less like its neighbour than usual is examined
MOST_BREAKS = 32  # examined in one image, which bounds the time
SAMPLE_RUNS, SAMPLE_RUN = 8, 16  # runs of columns on which rows are first compared, and their width


def find_lost_packets(values: Array, valid: Mask | None = None) -> Mask | None:
    """Mark the solid blocks of 0 in a picture; None if it has none.

    Zeros that only follow the scene, as in a clipped sea, are left alone: some block must have a
    long straight edge against varying pixels.

    >>> picture = np.random.default_rng(0).integers(1, 256, (40, 300), dtype=np.uint8)
    >>> picture[8:16, 112:224] = 0
    >>> int(find_lost_packets(picture).sum())
    896
    """
    if min(values.shape) <= BLOCK or values[::BLOCK, :: STRAIGHT_EDGE // 2].all():
        return None
    zero = values == 0 if valid is None else (values == 0) & valid
    lost = _rectangles(zero, BLOCK, BLOCK)
    for inside, outside in (np.s_[1:, :-1], np.s_[:-1, 1:]):
        beside = values[outside][_rectangles(lost[inside] & ~zero[outside], 1, STRAIGHT_EDGE)]
        if beside.size and beside.min() != beside.max():
            return _rectangles(zero, 2, BLOCK)  # a map line may cut a block into thinner ones
    return None


def _rectangles(mask: Mask, height: int, width: int) -> Mask:
    """Keep the marked pixels that are part of a marked rectangle of this size (an opening)."""
    opened = mask.copy(order="K")
    for erode in (True, False):  # first keep each rectangle's corner, then grow it back
        for lines, length in ((opened, height), (opened.T, width)):
            for done in (2**power for power in range((length - 1).bit_length())):
                step = min(done, length - done)
                if erode:
                    lines[:-step] &= lines[step:]
                    lines[-step:] = False
                else:
                    lines[step:] |= lines[:-step]
    return opened


def find_row_offset(
    reference: Array, reference_valid: Mask, target: Array, target_valid: Mask
) -> int | None:
    """Return the `k` for which row `r` of the reference matches row `r + k` of the target.

    The images have one width and any heights. None if no offset stands out.

    >>> scene = np.random.default_rng(0).normal(size=(200, 320))
    >>> valid = np.ones(scene.shape, bool)
    >>> find_row_offset(scene[24:], valid[24:], scene[:150], valid[:150])
    24
    """
    if min(*reference.shape, *target.shape) < 3 * BLOCK:
        return None
    return _best_offset(_texture(reference, reference_valid), _texture(target, target_valid))


def find_rows_at_other_offsets(
    reference: Array, reference_valid: Mask, target: Array, target_valid: Mask
) -> list[tuple[int, int, int]]:
    """Return the (first, last, offset) of rows that match the reference further up or down.

    The images have one shape, and match for the most part. A decoder that miscounts the rows of a
    gap leaves such a block, and the gap hides the break at its end.
    """
    if min(target.shape) < 2 * STRIP:
        return []
    first, second = _texture(reference, reference_valid), _texture(target, target_valid)
    products, tops = first * second, np.arange(0, len(first), STRIP)
    sums, powers = (np.add.reduceat(each.sum(axis=1), tops) for each in (products, products**2))
    matches = np.concatenate([[True], sums > STRIP_SCORE * np.sqrt(powers), [True]])
    runs = STRIP * np.flatnonzero(matches[1:] != matches[:-1]).reshape(-1, 2)
    blocks = []
    for top, bottom in sorted(runs.tolist(), key=lambda run: run[0] - run[1])[:MOST_RUNS]:
        rows = top + np.flatnonzero(second[top:bottom].any(axis=1))
        found = _best_offset(first, second[top:bottom]) if len(rows) >= STRIP // 2 else None
        if found is not None and abs(found + top) > BLOCK // 2:
            blocks.append((int(rows[0]), int(rows[-1]) + 2, found + top))
    return sorted(blocks)


def _best_offset(first: Array, second: Array) -> int | None:
    length = scipy.fft.next_fast_len(len(first) + len(second), real=True)
    offsets = np.arange(1 - len(first), len(second))

    def correlate(a: Array, b: Array) -> Array:
        cross = scipy.fft.rfft(a, length, axis=0).conj() * scipy.fft.rfft(b, length, axis=0)
        return np.asarray(scipy.fft.irfft(cross.sum(axis=1), length)[offsets])

    power = correlate(first**2, second**2)
    if not power.max() > 0:
        return None
    scores = correlate(first, second) / np.sqrt(np.maximum(power, 1e-3 * power.max()))
    best = int(scores.argmax())
    rival = scores[np.abs(offsets - offsets[best]) > BLOCK // 2].max()
    return int(offsets[best]) if scores[best] > max(LEAST_SCORE, LEAST_MARGIN * rival) else None


def _texture(values: Array, valid: Mask) -> Array:
    """Return the high-passed size of the gradient along rows, in runs of `BLOCK` columns."""
    width = values.shape[1] // BLOCK * BLOCK
    samples = np.where(valid[:, :width:2], values[:, :width:2], np.float32("nan"))
    steps = np.abs(np.diff(samples, axis=1, append=samples[:, -1:]))
    sizes = np.sqrt(sum(steps[:, n :: BLOCK // 2] for n in range(BLOCK // 2)))
    # Differences down the columns sharpen the peak; those across remove stripes and JPEG's rhythm.
    detail = np.diff(sizes[2:] - sizes[:-2], axis=1)
    return np.asarray(np.nan_to_num(np.sign(detail) * np.sqrt(np.abs(detail))))


@dataclass(frozen=True)
class DisplacedRows:
    """Rows that do not continue those above them."""

    first: int
    last: int | None  # None if the block's end was not found
    shift: int | None  # pixels along the rows; None if they match at no shift


def find_displaced_rows(values: Array, valid: Mask) -> list[DisplacedRows]:
    """Find blocks of rows that are out of place, by the breaks at their ends.

    >>> scene = np.random.default_rng(0).normal(size=(90, 300)).cumsum(axis=0)[30:]
    >>> scene[20:30] = np.roll(scene[20:30], 12, axis=1)
    >>> find_displaced_rows(scene, np.ones(scene.shape, bool))
    [DisplacedRows(first=20, last=29, shift=12)]
    """
    if len(values) < 2 * BLOCK or values.shape[1] < SAMPLE_RUNS * SAMPLE_RUN:
        return []
    breaks = _breaks(values, valid, _abrupt_rows(values, valid))
    blocks = []
    while breaks:
        row, shift = breaks.pop(0)
        if breaks and _closes(shift, breaks[0][1], (breaks[0][0] - row) / len(values)):
            end, back = breaks.pop(0)
            blocks.append(DisplacedRows(row, end - 1, shift or (back and -back)))
        elif shift:
            blocks.append(DisplacedRows(row, None, shift))
    return blocks


def _closes(shift: int | None, back: int | None, share: float) -> bool:
    """Tell whether the next break, `share` of the image further down, ends a block."""
    return abs(shift + back) <= 2 if shift and back else share < 0.25


def _abrupt_rows(values: Array, valid: Mask) -> Array:
    """Return the rows that differ much more from the row above than their neighbours do."""
    starts = np.linspace(0, values.shape[1] - SAMPLE_RUN, SAMPLE_RUNS).astype(int)
    sample, present = (
        np.hstack([image[:, start : start + SAMPLE_RUN] for start in starts])
        for image in (values, valid)
    )
    sample, present = np.where(present, sample, 0).astype(np.float32), present[1:] & present[:-1]
    counts = np.count_nonzero(present, axis=1)
    changes = np.diff(sample, axis=0) * present
    changes -= (changes.sum(axis=1) / counts.clip(1))[:, np.newaxis]  # detector stripes
    steps = (np.sqrt(np.abs(changes)) * present).sum(axis=1) / counts.clip(1)
    # The third largest of seven is not raised by the two breaks of a single line, nor lowered by
    # a gap on one side.
    usual = np.sort(sliding_window_view(np.pad(steps, 3, "reflect"), 7), axis=1)[:, 4]
    ratios = np.divide(steps, usual, out=np.zeros_like(steps), where=usual > 0)
    ratios[counts < 2 * SAMPLE_RUN] = ratios[[0, -1]] = 0
    largest = np.argsort(-ratios)[:MOST_BREAKS]
    return np.sort(largest[ratios[largest] > STEP_RATIO]) + 1


def _breaks(values: Array, valid: Mask, rows: Array) -> list[tuple[int, int | None]]:
    """Keep the rows at which the fine detail breaks off, each with the shift that restores it."""
    if not len(rows):
        return []
    around = rows[:, np.newaxis] + np.arange(-2, 2)
    lines = np.where(valid[around].all(axis=1, keepdims=True), values[around], np.float32("nan"))
    lines = lines[..., 2:] + lines[..., 1:-1] + lines[..., :-2]  # or noise would hide the detail
    steps = np.nan_to_num(lines[..., 3:] - lines[..., :-3])
    steps = np.sign(steps) * np.sqrt(np.abs(steps))
    enough = np.count_nonzero(steps, axis=2).min(axis=1).clip(1)
    steps /= np.linalg.norm(steps, axis=2, keepdims=True).clip(1e-12)
    above, across, below = np.einsum("brc,brc->rb", steps[:, 1:], steps[:, :-1])
    width = values.shape[1]
    spectra = scipy.fft.rfft(steps[:, 1:3], width)
    by_shift = scipy.fft.irfft(spectra[:, 0].conj() * spectra[:, 1], width)
    best, shifts = by_shift.max(axis=1), (by_shift.argmax(axis=1) + width // 2) % width - width // 2
    chance, usual = LEAST_SCORE / np.sqrt(enough), np.maximum(above, below)
    moved = (best > np.maximum(chance, 0.75 * usual)) & (np.abs(shifts) > 2)
    moved &= np.minimum(best, usual) - across > 0.3
    sides = np.minimum(above, below)  # 1 for repeated rows, which say nothing of the scene
    unrelated = (np.maximum(chance, across + 0.6) < sides) & (sides < 0.999)
    return [
        (int(rows[n]), int(shifts[n]) if moved[n] else None)
        for n in np.flatnonzero(moved | unrelated)
    ]
