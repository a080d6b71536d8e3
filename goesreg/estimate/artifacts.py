"""Periodic artifacts that both channels have in the same pixels: interference and JPEG blocks.

Interference is a narrow peak in the mean power spectrum of the rows or of the columns. At each such
frequency k that has one phase in both channels, the lines are demodulated by exp(-i k x), smoothed,
modulated again and subtracted. This notch filter is the same for both channels, so it does not bias
their shift.

JPEG codes blocks of 8 x 8 pixels separately, which leaves larger steps at their borders. The
blockiness is the mean root step at the roughest of the 8 positions, over that at the next, less 1.
"""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from goesreg.arrays import Array
from goesreg.estimate.stacks import Stack, mean_present, quantile
from goesreg.estimate.tiles import Image

log = logging.getLogger(__name__)

# These were chosen. Lower thresholds find weaker interference, and notch more sound scenes.
PEAK = 1.4  # the power over the median of the frequencies around it
PEAK_OVER_RIPPLE = 5.0  # the same in logarithms, over the spectrum's usual ripple
MOST_POWER = 0.2  # of the image's variance; a stronger wave is the scene itself
LOWEST, HIGHEST = 0.3, 3.0  # radians per pixel; no band of `local` passes the others
SAME_PHASE = 0.15  # radians between the channels; a wave of the scene moves with the shift
# A peak below this frequency and height is the scene's own, if it has the phase of those around it.
LONG_WAVE, WEAK_WAVE = 1.0, 3.0
MOST_PEAKS = 6  # each notch costs time, and removes some of the scene
NOTCH = 48  # pixels; a longer filter removes less of the scene, and follows a drift less well
SAMPLE = 24_000  # pixels; more are slower, and fewer give a noisier spectrum and blockiness
JPEG_BLOCK = 8
LEAST_BLOCKINESS = 0.02  # uncompressed images reach this by chance


def remove_interference(reference: Stack, target: Stack) -> tuple[Stack, Stack]:
    """Return both stacks without the interference that they share; the same objects if none."""
    for axis in (1, 0):
        if shared := _shared_frequencies(reference, target, axis):
            log.debug("removing interference at %s radians per pixel on axis %d", shared, axis)
            reference, target = _notch(reference, axis, shared), _notch(target, axis, shared)
    return reference, target


def _shared_frequencies(reference: Stack, target: Stack, axis: int) -> list[float]:
    """Return the frequencies along an axis at which both stacks have a peak of one phase."""
    first, peaks = reference.memo.get(("peaks", axis), partial(_spectral_peaks, reference, axis))
    if not peaks:
        return []
    second, others = target.memo.get(("peaks", axis), partial(_spectral_peaks, target, axis))
    cross = (first.conj() * second).sum(axis=0)
    around = _running_median(cross.real) + 1j * _running_median(cross.imag)
    phase, scene_phase = np.angle(cross - around), np.angle(around)
    like_scene = np.abs(np.sin(phase - scene_phase)) < 2 * SAME_PHASE
    like_scene &= np.abs(cross) < WEAK_WAVE * np.abs(around)
    return [
        frequency
        for index, frequency in peaks.items()
        if any(abs(index - other) <= 1 for other in others)
        and abs(np.sin(phase[index])) < SAME_PHASE
        and not (like_scene[index] and frequency < LONG_WAVE)
    ][:MOST_PEAKS]


def _spectral_peaks(stack: Stack, axis: int) -> tuple[Array, dict[int, float]]:
    """Return some lines' spectra, and each narrow peak's index and frequency, highest first."""
    lines = stack.values.swapaxes(1 + axis, 2)
    if axis == 0:  # detector stripes are periodic too, but the criterion already ignores them
        lines = lines - mean_present(lines, axis=1)[:, np.newaxis]
    rows = lines.reshape(-1, lines.shape[2])[:: lines.size // SAMPLE | 1]
    steps = np.diff(rows, 2, axis=1)
    steps[np.isnan(steps)] = 0
    window = np.hanning(steps.shape[1]).astype(np.float32)
    size = scipy.fft.next_fast_len(2 * len(window), real=True)
    spectra = scipy.fft.rfft(steps * window, size)
    sizes = np.abs(spectra)
    # Each row counts alike, as in the criterion: interference dominates the quiet ones first.
    spectra /= np.linalg.norm(sizes, axis=1, keepdims=True) + 1e-20
    level = np.log(np.square(np.abs(spectra)).sum(axis=0) + 1e-20)
    excess = level - _running_median(level)
    least = max(np.log(PEAK), PEAK_OVER_RIPPLE * quantile(np.abs(excess), 0.5))
    peaks = {}
    for index in sorted(np.flatnonzero(excess[1:-1] > least) + 1, key=lambda n: -excess[n]):
        before, at, after = level[index - 1 : index + 2]
        if before < at >= after:
            frequency = (
                2 * np.pi / size * (index + (after - before) / (2 * (2 * at - before - after)))
            )
            amplitude = sizes[:, index].mean() / (window.sum() * (1 - np.cos(frequency)))
            if LOWEST < frequency < HIGHEST and amplitude**2 / 2 < MOST_POWER * np.nanvar(rows):
                peaks[int(index)] = float(frequency)
    return spectra, peaks


def _running_median(values: Array) -> Array:
    return np.sort(sliding_window_view(np.pad(values, 12, "reflect"), 25))[:, 12]


def _notch(stack: Stack, axis: int, frequencies: list[float]) -> Stack:
    def smooth(lines: Array) -> Array:
        for _ in range(2):
            lines = scipy.ndimage.uniform_filter1d(lines, NOTCH + 1, mode="constant")
        return lines

    values = stack.values.swapaxes(1 + axis, 2).copy()
    present = np.isfinite(np.diff(values, 2, axis=2, prepend=np.nan, append=np.nan))
    weight = np.maximum(smooth(present.astype(np.float32)), 0.1)
    # Second differences keep the scene's broad features out. Further passes clean up beside gaps.
    for frequency in frequencies * 3:
        carrier = np.exp(1j * frequency * np.arange(values.shape[2])).astype(np.complex64)
        steps = np.where(present, np.diff(values, 2, axis=2, prepend=0, append=0), 0)
        amplitude = smooth(steps * carrier.conj()) / weight
        values -= (amplitude * carrier).real / np.float32(np.cos(frequency) - 1)
    values = np.ascontiguousarray(values.swapaxes(1 + axis, 2))
    return replace(stack, values=values, unnotched=stack.unnotched or stack)


def jpeg_blockiness(reference: Image, target: Image) -> float:
    """Return the geometric mean blockiness of both images on both axes; 0 if one has none."""
    product = 1.0
    for axis in (1, 0):
        for image in (reference, target):
            product *= image.memo.get(("blockiness", axis), partial(blockiness, image, axis))
            if not product:
                return 0.0
    return float(product**0.25)


def blockiness(image: Image, axis: int) -> float:
    """Return the blockiness of one image along one axis."""
    every, some = slice(None), slice(None, None, image.shape[0] * image.shape[1] // SAMPLE | 1)
    lines = image.raw((some, every)) if axis else image.raw((every, some)).T
    blocks = (lines.shape[1] - 1) // JPEG_BLOCK
    if blocks < 2:
        return 0.0
    steps = np.sqrt(np.abs(np.diff(lines[:, : blocks * JPEG_BLOCK + 1], axis=1)))
    second, first = np.sort(mean_present(steps.reshape(-1, JPEG_BLOCK), axis=0))[-2:]
    # With no steps inside the blocks, the pixels were repeated.
    return float(first / second - 1) if first > (1 + LEAST_BLOCKINESS) * second > 0 else 0.0
