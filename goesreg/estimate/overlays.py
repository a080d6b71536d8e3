"""Find map lines and captions that were drawn on both channels.

An overlay lies on the same pixels in every channel, so it is perfect evidence for a shift of zero.
It is found in two ways.

- Opaque drawing has an ink: a pair of values that is far more frequent at sharp edges than any
  other, and that appears in both channels or in neither.
- Antialiased or JPEG-compressed lines are long, thin ridges whose second differences `a` and `b`
  correlate symmetrically, `sum(a[x] b[x + 1]) = sum(a[x] b[x - 1])`. Rivers and contrails move
  with the scene, which breaks that symmetry.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from goesreg.arrays import Array, Mask, dilate
from goesreg.errors import ReasonCode
from goesreg.estimate.reception import BLOCK, find_lost_packets
from goesreg.estimate.result import ShiftEstimate
from goesreg.estimate.tiles import Image

# Looser thresholds would find fainter drawing, and would take more natural features for it.
SHARP = 2.5  # an edge or a ridge, in units of the image's mean step between neighbours
INK_PIXELS = 24  # at sharp edges
INK_DOMINANCE = 6  # times the count of the tenth most frequent pair
INK_AGREEMENT = 0.9  # of the edge pixels with the ink in one channel, the share with it in both
MOST_COVER = 0.4  # an ink that covers more of the image is its background
LINE_PIXELS, FRAGMENT_PIXELS = 20, 3  # in one connected ridge
MAP_PIXELS, MAP_SHARE = 100, 0.2  # the least that lines add up to, and their share of long ridges
ASYMMETRY = 0.12  # of the correlation; natural ridges reach this at a shift of about 0.1 pixels
PROMINENCE, PROMINENT_SHARE = 8, 0.25  # a line is this many times the steps beside it, this often
SAMPLE_PIXELS, SAMPLE_LINES = 2_000_000, 16  # searched for ink: in a picture, and in other data
RINGING = 1.1  # times the roughness elsewhere; a lower value would mask blocks to no purpose
CELL = 16  # pixels each way, over which the local roughness is taken
MARGIN = 4  # pixels beside a ridge that are examined
_TOO_LITTLE_LEFT = ReasonCode.TOO_FEW_PIXELS, ReasonCode.NO_MATCH, ReasonCode.UNCERTAIN
_NEIGHBOURS = np.array([(r, c) for r in (-1, 0, 1) for c in (-1, 0, 1) if r or c])


def measure_without_artifacts(
    reference: Image, target: Image, measure: Callable[[Image, Image], ShiftEstimate]
) -> ShiftEstimate:
    """Measure two plain images with their lost packets and their overlay marked as missing."""
    if reference.shape != target.shape:
        return measure(reference, target)
    images = reference, target
    masks = [find_lost_packets(image.values) for image in images]
    lost = [mask for mask in masks if mask is not None]
    valid = ~np.logical_or.reduce(lost) if lost else np.broadcast_to(True, target.shape)
    if (overlay := find_overlay(reference.values, target.values, valid)) is not None:
        overlay = with_ringing(overlay, reference.values, valid)
        masks = [overlay if mask is None else mask | overlay for mask in masks]
    first, second = (
        image if mask is None else Image(image.values, ~mask)
        for image, mask in zip(images, masks, strict=True)
    )
    estimate = measure(first, second)
    return estimate if overlay is None else name_overlay_as_cause(estimate)


def name_overlay_as_cause(estimate: ShiftEstimate) -> ShiftEstimate:
    """Name the overlay as the cause, if too little was left to measure once it was masked."""
    if estimate.reason_code not in _TOO_LITTLE_LEFT:
        return estimate
    reason = (
        "map lines or captions are drawn on both channels, and leave too few clear pixels to "
        "measure the shift; use pictures without an overlay"
    )
    return replace(estimate, reason=reason, reason_code=ReasonCode.SHARED_ARTIFACTS)


def find_overlay(
    reference: Array, target: Array, valid: Mask, picture: bool = False
) -> Mask | None:
    """Mark the pixels that were drawn on both images; None if there are none.

    Soft lines are looked for only in 8-bit values, or if `picture` says that these are pictures.

    >>> pair = np.random.default_rng(0).integers(90, 110, (2, 60, 80), dtype=np.uint8)
    >>> pair[:, :, 30] = 255
    >>> np.unique(np.nonzero(find_overlay(*pair, np.ones((60, 80), bool)))[1]).tolist()
    [30]
    """
    if min(target.shape) <= 4 * MARGIN:
        return None
    images = reference, target
    picture = picture or all(map(_is_eight_bit, images))
    inks: set[complex] = set()
    for a, b, present in ((*images, valid), (reference.T, target.T, valid.T)):
        step = a.size // SAMPLE_PIXELS + 1 if picture else len(a) // SAMPLE_LINES
        inks |= _inks(*(image[step // 2 :: step] for image in (a, b, present)))
    if not inks and not picture:
        return None
    limits = [SHARP * _mean_step(image, valid) for image in images]
    opaque = np.zeros(target.shape, bool)
    for ink in inks:
        opaque |= _strokes(reference, target, valid, ink, limits)
    # Opaque strokes that have a soft rim are found again, as ridges, and so get their margin.
    soft = opaque.any() and _has_soft_rim(target, opaque)
    if picture and (soft or not opaque.any()):
        opaque = _grow(_lines(reference, target, valid, limits) | opaque, 1) & valid
    return opaque if opaque.any() else None


def with_ringing(overlay: Mask, values: Array, valid: Mask) -> Mask:
    """Add the JPEG blocks that an overlay crosses, if they are rougher than the rest.

    JPEG spreads a line's quantisation error over each such block, alike in every channel.
    """
    blocks = ~_grow(~overlay, 1)  # without the margin that soft lines were given
    for axis, length in enumerate(overlay.shape):
        blocks = np.logical_or.reduceat(blocks, range(0, length, BLOCK), axis)
    blocks = blocks.repeat(BLOCK, 0).repeat(BLOCK, 1)[: len(overlay), : overlay.shape[1]] | overlay
    rows = slice(None, None, len(values) // 500 | 1)
    inside, outside = (
        np.sqrt(_steps(values[rows], part)).sum()
        / max(np.count_nonzero(part[:, 1:] & part[:, :-1]), 1)
        for part in (blocks[rows] & ~overlay[rows] & valid[rows], ~blocks[rows] & valid[rows])
    )
    return blocks if inside > RINGING * outside else overlay


def erase_overlay(values: Array, valid: Mask, overlay: Mask) -> Array:
    """Return a copy in which the overlay's pixels are interpolated, from its rim inward."""
    erased, known = values.copy(), np.pad(valid & ~overlay, 1)
    last = np.array(values.shape) - 1
    places = np.argwhere(overlay)
    while len(places):
        total, count = np.zeros((2, len(places)))
        for offset in _NEIGHBOURS:
            usable = known[tuple((places + offset + 1).T)]
            total += np.where(usable, erased[tuple((places + offset).clip(0, last).T)], 0)
            count += usable
        if not (rim := count > 0).any():
            break
        means = total[rim] / count[rim]
        erased[tuple(places[rim].T)] = means if values.dtype.kind == "f" else np.rint(means)
        known[tuple((places[rim] + 1).T)] = True
        places = places[~rim]
    return erased


def _is_eight_bit(image: Array) -> bool:
    sample = image[:: len(image) // SAMPLE_LINES, ::8]
    sample = sample[np.isfinite(sample)]
    return sample.size > 0 and np.array_equal(sample, sample.clip(0, 255).round())


def _steps(image: Array, valid: Mask) -> Array:
    """Return the size of each step along the rows, and 0 beside missing pixels."""
    with np.errstate(invalid="ignore", over="ignore"):  # of missing pixels
        values = image.astype(np.float32)
        steps = np.abs(values[:, 1:] - values[:, :-1])
    return np.where(valid[:, 1:] & valid[:, :-1] & np.isfinite(steps), steps, 0)


def _mean_step(image: Array, valid: Mask) -> float:
    rows = slice(None, None, len(image) // 200 | 1)
    steps = _steps(image[rows], valid[rows])
    return float(steps.sum() / max(np.count_nonzero(steps), 1))


def _at_edges(steps: Array, limit: float) -> Mask:
    """Mark the pixels on either side of each step that is above the limit."""
    edges = np.zeros((len(steps), steps.shape[1] + 1), bool)
    edges[:, 1:] = steps > limit
    edges[:, :-1] |= edges[:, 1:]
    return edges


def _inks(reference: Array, target: Array, valid: Mask) -> set[complex]:
    """Return each ink as a complex number: its value in the reference, and in the target."""
    edges = []
    for image in (reference, target):
        steps = _steps(image, valid)
        edges.append(_at_edges(steps, SHARP * steps.sum() / max(np.count_nonzero(steps), 1)))
    both = edges[0] & edges[1]
    first, second = reference[both], target[both]
    pairs, counts = np.unique(first + 1j * second, return_counts=True)
    usual = np.sort(counts)[-10] if len(counts) >= 10 else 0
    frequent = counts >= max(INK_PIXELS, INK_DOMINANCE * usual)
    return {
        complex(pair)
        for pair, count in zip(pairs[frequent], counts[frequent], strict=True)
        if count >= INK_AGREEMENT * np.count_nonzero((first == pair.real) | (second == pair.imag))
    }


def _grow(mask: Mask, reach: int) -> Mask:
    return dilate(dilate(mask, reach, axis=0), reach, axis=1)


def _label(mask: Mask) -> Array:
    """Number the connected parts, across small gaps, since a steep line may be a row of dots."""
    from scipy import ndimage  # slow to import, and few scenes get this far

    return np.asarray(ndimage.label(_grow(mask, 1), np.ones((3, 3)))[0])


def _strokes(
    reference: Array, target: Array, valid: Mask, ink: complex, limits: list[float]
) -> Mask:
    """Mark the connected pixels of one ink that have a sharp edge somewhere."""
    inked = (reference == ink.real) & (target == ink.imag) & valid
    if inked.mean() > MOST_COVER:
        return np.zeros_like(inked)
    rows, columns = np.nonzero(inked)
    labels, last = _label(inked)[rows, columns], np.array(inked.shape) - 1
    sharp = np.zeros(len(rows), bool)
    for down, across in _NEIGHBOURS:
        beside = (rows + down).clip(0, last[0]), (columns + across).clip(0, last[1])
        for image, value, limit in zip(
            (reference, target), (ink.real, ink.imag), limits, strict=True
        ):
            sharp |= np.abs(image[beside] - value) > limit
    sizes = np.bincount(labels)
    drawn = (sizes > 2) & (np.bincount(labels, sharp) > 0)
    inked[rows, columns] = drawn[labels]
    return inked


def _has_soft_rim(image: Array, strokes: Mask) -> bool:
    """Tell whether the pixels beside strokes are closer to the ink than those one further out."""
    near = far = 0.0
    for values, inked in ((image, strokes), (image.T, strokes.T)):
        rows, columns = np.nonzero(inked[:, :-2] & ~inked[:, 1:-1] & ~inked[:, 2:])
        ink, first, second = (values[rows, columns + n].astype(float) for n in range(3))
        near, far = near + np.nansum(np.abs(first - ink)), far + np.nansum(np.abs(second - ink))
    return near < 0.95 * far


def _ridges(image: Array) -> Array:
    """Return how far each pixel lies outside the range of the two that are 2 pixels from it."""
    heights = np.zeros_like(image)
    for values, out in ((image, heights), (image.T, heights.T)):
        centre, before, after = values[2:-2], values[:-4], values[4:]
        high, low = np.maximum(before, after), np.minimum(before, after)
        height = (np.maximum(centre, high) - high) + (low - np.minimum(centre, low))
        np.fmax(out[2:-2], height, out=out[2:-2])
    return heights


def _ridge_limits(image: Array, valid: Mask, limit: float) -> Array:
    """Lower the limit where the scene is smooth, since even a faint line dominates there."""
    steps = _steps(image[::4], valid[::4])
    rows, columns = (-(-length // CELL) for length in image.shape)
    steps = np.pad(
        steps,
        [(0, rows * CELL // 4 - len(steps)), (0, columns * CELL - steps.shape[1])],
        "symmetric",
    )
    means = steps.reshape(rows, CELL // 4, columns, CELL).mean(axis=(1, 3))
    quantum = steps.min(where=steps > 0, initial=limit)  # a ridge of one grey level is a contour
    limits = (SHARP * means).clip(max(limit / 5, quantum), limit).astype(image.dtype)
    return limits.repeat(CELL, axis=0).repeat(CELL, axis=1)[: len(image), : image.shape[1]]


def _lines(reference: Array, target: Array, valid: Mask, limits: list[float]) -> Mask:
    """Mark the long ridges that stand out, and that lie at the same place in both images."""
    lines = ~_grow(~valid, 2)
    for image, limit in zip((reference, target), limits, strict=True):
        lines &= _ridges(image) > _ridge_limits(image, valid, limit)
    rows, columns = np.nonzero(lines)
    labels = _label(lines)[rows, columns]
    lines[:] = False
    kept = np.bincount(labels)[labels] >= FRAGMENT_PIXELS
    rows, columns, labels = rows[kept], columns[kept], labels[kept]
    offsets, last = np.arange(-MARGIN, MARGIN + 1)[:, np.newaxis], np.array(lines.shape) - 1
    skews, strength, prominent = [], np.zeros(len(rows)), np.zeros(len(rows), bool)
    for across in (
        (rows, (columns + offsets).clip(0, last[1])),
        ((rows + offsets).clip(0, last[0]), columns),
    ):
        profiles = np.nan_to_num(np.array([reference[across], target[across]], np.float32))
        a, b = np.diff(profiles[:, MARGIN - 2 : MARGIN + 3], 2, axis=1)
        skew = np.sign(a[1] * b[1]) * (a[1] * (b[2] - b[0]) - b[1] * (a[2] - a[0])) / 2
        skews.append(np.bincount(labels, skew))
        strength += np.abs(a[1] * b[1])
        prominent |= _is_prominent(profiles)
    symmetric = np.hypot(*skews) < ASYMMETRY * np.bincount(labels, strength)
    sizes = np.bincount(labels)
    long = sizes >= LINE_PIXELS
    drawn = long & symmetric & (np.bincount(labels, prominent) >= PROMINENT_SHARE * sizes)
    if sizes[drawn].sum() < max(MAP_PIXELS, MAP_SHARE * sizes[long].sum()):
        return lines
    # On rough ground, lines break into fragments and touch natural ridges. Values tell them apart.
    alike = np.ones(len(rows), bool)
    for values in (reference[rows, columns], target[rows, columns]):
        low, high = np.percentile(values[drawn[labels] & prominent], (2, 98))
        alike &= (low <= values) & (values <= high)
    inked = np.bincount(labels, alike) >= PROMINENT_SHARE * sizes
    lines[rows, columns] = alike & (drawn | (inked & symmetric))[labels]
    return lines


def _is_prominent(profiles: Array) -> Mask:
    """Tell for profiles across ridges, as (image, offset, ridge), if their sides are smooth."""
    steps = np.abs(np.diff(profiles, axis=1))
    sides = steps[:, [0, 1, -2, -1]].mean(axis=1)
    heights = np.abs(profiles[:, MARGIN] - profiles[:, [MARGIN - 2, MARGIN + 2]].mean(axis=1))
    return np.asarray((heights > PROMINENCE * sides).any(axis=0))
