"""Remove instrument artifacts from a stack of tiles before it is measured.

An artifact in one channel only lowers the correlation. One that both channels share correlates
perfectly at zero shift, and a strong one rings through the filters far beyond its own pixels.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from goesreg.arrays import Array
from goesreg.estimate.artifacts import remove_interference
from goesreg.estimate.stacks import Stack, mean_present, quantile, subsample

# These thresholds were chosen, not fitted. A stricter one removes fewer artifacts; a looser one
# also removes real detail, which raises the sigma.
FLAT = 0.85  # the share of equal neighbours beyond which any feature would look like a fault
GARBLED = 2.0  # times the roughness of the lines around it
PLATEAU = 9  # pixels
SPIKE_STEP = 4.0  # times a large step, which is one that only one in twenty exceeds
SPIKE_HEIGHT = 4.0  # times the spread of the pixels around it
SPECKLED = 0.015  # the share of lone missing pixels at which few windows are whole
STRIPED = 5.0  # standard deviations
LEAST_LEFT = 0.02  # with less beside the stripes, they are the scene and the rest is rounding

_SQUARE = np.mgrid[-2:3, -2:3].reshape(2, -1)
_RING, _CORE = (_SQUARE[:, (np.abs(_SQUARE).max(axis=0) == 2) == outer] for outer in (True, False))


def clean_stacks(reference: Stack, target: Stack, *, notch: bool = True) -> tuple[Stack, Stack]:
    """Return both stacks without artifacts; the same objects if they have none.

    Interference is looked for only if `notch` is set.
    """
    screened = _screen_stack(reference), _screen_stack(target)
    return remove_interference(*screened) if notch else screened


def _screen_stack(stack: Stack) -> Stack:
    def make() -> Stack | None:
        values = stack.values.copy()
        if screen(values):
            return replace(stack, values=values, bridged=is_speckled(stack.values))
        return None

    return stack.memo.get("screened", make) or stack


def is_speckled(stack: Array) -> bool:
    """Tell whether so many lone pixels are missing that screening bridges them."""
    missing = np.isnan(stack)
    if not missing.any():
        return False
    alone = missing[..., 1:-1] & ~(missing[..., 2:] | missing[..., :-2])
    return bool(np.count_nonzero(alone) > SPECKLED * np.count_nonzero(~missing))


def screen(stack: Array) -> bool:
    """Blank bad lines, plateaus and spikes, bridge specks, and level stripes, in place.

    Return whether anything was found.
    """
    steps = stack[..., 1:] - stack[..., :-1]
    np.abs(steps, out=steps)
    sample = subsample(steps)
    if np.count_nonzero(sample == 0) >= FLAT * np.count_nonzero(np.isfinite(sample)):
        return False
    before = stack.copy()
    bad = _bad_lines(steps)
    stack[bad], steps[bad] = np.nan, np.nan
    if is_speckled(stack):
        _bridge_specks(stack)
    sample = subsample(steps)  # now without the bad lines
    if large_step := quantile(sample[sample > 0], 0.95):
        _blank_plateaus(stack, steps, large_step)
        _blank_spikes(stack, steps, large_step)
    _level_detectors(stack)
    _level_columns(stack)
    return not np.array_equal(stack.view(np.uint8), before.view(np.uint8))


def _is_consistent(votes: Array) -> Array:
    """Test each row of signed votes for a positive sum beyond chance."""
    return np.asarray(votes.sum(-1) > STRIPED * np.sqrt(np.square(votes, dtype=float).sum(-1)))


def _bad_lines(steps: Array) -> Array:
    """Find lines that are far rougher than those around them, or flat among rough ones."""
    roughness = mean_present(np.sqrt(steps), axis=2)  # the root limits the effect of a fire
    last = roughness.shape[1] - 1
    near = np.abs(np.arange(last + 1)[:, np.newaxis] + np.arange(-4, 5))  # mirrored at the ends
    around = np.sort(roughness[:, np.abs(last - np.abs(last - near)).clip(max=last)])
    return (around[..., 4] > 0) & ((roughness > GARBLED * around[..., 5]) | (roughness == 0))


def _bridge_specks(stack: Array) -> None:
    """Fill in scattered missing pixels: by a cubic where it has the data, else by a line."""
    for weights in ((2 / 3, -1 / 6), (2 / 3, -1 / 6), (1 / 2,)):
        for lines in (stack.swapaxes(1, 2), stack):
            reach = len(weights)
            near = sliding_window_view(lines, 2 * reach + 1, axis=2)
            guess = sum(
                weight * (near[..., reach - n] + near[..., reach + n])
                for n, weight in enumerate(weights, 1)
            )
            np.copyto(lines[..., reach:-reach], guess, where=np.isnan(near[..., reach]))


def _blank_plateaus(stack: Array, steps: Array, large_step: float) -> None:
    """Find saturated or zeroed patches: many pixels at an extreme, behind a hard edge."""
    for extreme in (np.fmin, np.fmax):
        level = stack == extreme.reduce(stack, axis=None)
        if np.count_nonzero(level) >= PLATEAU:
            edge = steps[level[..., 1:] != level[..., :-1]]
            if np.count_nonzero(edge > large_step) > np.count_nonzero(edge <= large_step):
                stack[level] = np.nan


def _blank_spikes(stack: Array, steps: Array, large_step: float) -> None:
    """Find spots of up to three pixels across that stand far out of their surroundings."""
    steep = np.flatnonzero(steps > SPIKE_STEP * large_step)
    if not steep.size:
        return
    tile, row, column = (np.tile(i, 2)[:, np.newaxis] for i in np.unravel_index(steep, steps.shape))
    column[len(steep) :] += 1  # the pixel on either side of a step

    def near(offsets: Array) -> tuple[Array, Array, Array]:
        # What would lie beyond an edge is taken from the other side.
        rows, columns = (
            np.where((at + offset < 0) | (at + offset >= length), at - offset, at + offset)
            for at, offset, length in zip((row, column), offsets, stack.shape[1:], strict=True)
        )
        return np.broadcast_to(tile, rows.shape), rows, columns

    ring, centre = stack[near(_RING)], stack[tile, row, column][:, 0]
    low, high = np.fmin.reduce(ring, axis=1), np.fmax.reduce(ring, axis=1)
    spike = np.maximum(centre - high, low - centre) > SPIKE_HEIGHT * (high - low)
    stack[tuple(index[spike] for index in near(_CORE))] = np.nan


def _level_detectors(stack: Array) -> None:
    """Even out the gains of two alternating detectors. The filters remove their offsets."""
    signs = (1 - np.arange(stack.shape[1])[:, np.newaxis] % 2 * 2).astype(stack.dtype)
    sample = stack[..., :: max(stack.shape[2] // 24, 1)]
    ripple = np.diff(sample, 4, axis=1) * signs[2:-2] / 16
    level = sample[:, 2:-2] - ripple * signs[2:-2]
    level -= mean_present(level, axis=2)[..., np.newaxis]
    shared, power = mean_present(ripple * level, axis=2), mean_present(level * level, axis=2)
    votes = np.sign(shared[:, ::2]) * np.sign(shared.sum(axis=1, keepdims=True))
    for number in np.flatnonzero(_is_consistent(votes)):
        gains = 1 + signs * np.clip(shared[number].sum() / power[number].sum(), -0.5, 0.5)
        stack[number] += (stack[number] - np.nanmean(stack[number])) * (1 / gains - 1)


def _level_columns(stack: Array) -> None:
    """Remove each column's offset, if the tiles' tops and bottoms have the same fine detail."""
    third = stack.shape[1] // 3
    step = max(third // 48, 1)
    ends = np.stack([stack[:, :third:step], stack[:, -third::step]])
    fine, signs = np.diff(ends.reshape(-1), 6), np.zeros(ends.shape, np.float32)
    np.subtract(fine > 0, fine < 0, out=signs.reshape(-1)[: fine.size], dtype=np.float32)
    top, bottom = signs.sum(axis=2)[..., :-6]
    if not _is_consistent((top * bottom).ravel()):
        return
    steps = np.diff(stack, axis=2)
    stripes = mean_present(steps, axis=1)[:, np.newaxis]
    if np.nanmean(np.abs(steps - stripes)) > LEAST_LEFT * np.abs(stripes).mean():
        stack[..., 1:] -= np.cumsum(stripes, axis=2)
