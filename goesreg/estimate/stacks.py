"""Small operations on stacks of tiles, shaped (tile, row, column)."""

import numpy as np
from scipy import fft

from goesreg.arrays import Array, Mask

BLOCKS_WANTED = 48


def padded(stack: Array, margins: tuple[int, ...]) -> Array:
    """Add zeros after the rows and columns, up to fast transform lengths."""
    _, height, width = stack.shape
    sizes = [
        fft.next_fast_len(n + m, real=True) for n, m in zip((height, width), margins, strict=True)
    ]
    out = np.zeros((len(stack), *sizes), stack.dtype)
    out[:, :height, :width] = stack
    return out


def window_sums(stack: Array, size: int) -> Array:
    """Sum over the square that starts at each pixel.

    The stack is taken as one long line, which is several times faster than a filter that minds
    the edges. Squares that cross an edge of a tile hold nothing of use.
    """
    total = stack.reshape(-1)
    for stride in (stack.shape[2], 1):
        line, covered = total, 1
        for digit in f"{size:b}"[1:]:
            total, covered = _plus_later(total, total, covered * stride), 2 * covered
            if digit == "1":
                total, covered = _plus_later(total, line, covered * stride), covered + 1
    return total.reshape(stack.shape)


def _plus_later(first: Array, second: Array, lag: int) -> Array:
    out = np.empty_like(first)
    np.add(first[:-lag], second[lag:], out=out[:-lag])
    out[-lag:] = first[-lag:]
    return out


def thinned(stack: Array) -> Array:
    """Return a few thousand of the values, which is enough to tell what is typical."""
    return stack.reshape(-1)[:: stack.size // 4096 | 1]


def quantum(stack: Array) -> float:
    """Return the least step between neighbours: one count, if the values were rounded."""
    flat = stack.reshape(-1)
    steps = np.abs(thinned(flat[1:]) - thinned(flat[:-1]))
    least = float(steps[steps > 0].min()) if (steps > 0).any() else 0.0
    # In an image of two or three levels, the steps are the scene.
    return least if np.fmax.reduce(flat) - np.fmin.reduce(flat) > 2 * least else 0.0


def normalised(features: Array, usable: Mask) -> tuple[Array, float]:
    """Return float32 of a typical size of 1, with zeros where nothing is usable; and its unit."""
    scaled = np.where(usable, features, 0)
    sizes = np.abs(thinned(scaled))
    # In a mostly flat scene the median is dust, and the limit below would cut real features.
    typical = np.percentile(sizes[sizes > 0], (50, 99)) * (1, 1e-2) if sizes.any() else np.zeros(1)
    unit = float(typical.max() or np.abs(scaled).max() or 1)
    scaled /= unit
    return np.clip(scaled, -1e4, 1e4, out=scaled).astype(np.float32, copy=False), unit


def without_line_means(features: Array, usable: Mask, axis: int) -> Array:
    """Remove detector stripes, which are the same all along a scan line."""
    features = np.where(usable, features, 0)
    count = np.maximum(usable.sum(axis=axis, keepdims=True), 1).astype(features.dtype)
    means = features.sum(axis=axis, keepdims=True) / count
    features -= usable * means
    # If the lines were all there was, what is left is rounding, which would be scaled up.
    dust = 1e-5 * np.abs(means).max()
    only_dust = np.abs(thinned(features)).max() <= dust and np.abs(features).max() <= dust
    return np.zeros_like(features) if only_dust else features


class Blocks:
    """Squares of a stack, large enough to err independently, whose scatter gives the sigma."""

    def __init__(self, shape: tuple[int, ...], pooled: bool) -> None:
        count, height, width = shape
        pixels = height * width * (count if pooled else 1)
        side = int(np.clip(np.sqrt(pixels / BLOCKS_WANTED), 14, 32))
        self._starts = [
            np.linspace(0, n, max(round(n / side), 1), endpoint=False).astype(int)
            for n in (height, width)
        ]
        self._size, self._groups = (height, width), 1 if pooled else count
        middles = [
            starts + n / len(starts) / 2 for starts, n in zip(self._starts, self._size, strict=True)
        ]
        self.centres = np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1).reshape(-1, 2)

    def sums(self, values: Array, turned: bool) -> Array:
        """Return (group, block) sums of a stack, which may be padded, or `turned` on its side."""
        rows, columns = self._starts[::-1] if turned else self._starts
        bands = np.stack([band.sum(axis=1) for band in np.split(values, rows[1:], axis=1)], axis=1)
        sums = np.add.reduceat(bands.astype(float), columns, axis=2)
        return (sums.swapaxes(1, 2) if turned else sums).reshape(self._groups, -1)
