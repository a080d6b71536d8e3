"""Measure one shift for many scenes, each of which may be too small to measure alone.

Both criteria are sums over windows, so the tiles of many scenes can be stacked and summed.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from goesreg.arrays import Array
from goesreg.errors import ReasonCode
from goesreg.estimate.coarse import FEWEST_PIXELS, match_stacks
from goesreg.estimate.fine import fine_shift
from goesreg.estimate.quality_control import assess, check_method
from goesreg.estimate.result import BeyondLimit, EstimationError, ShiftEstimate
from goesreg.estimate.sampling import Sampling, native_sampling
from goesreg.estimate.stacks import Stack, mean_present
from goesreg.estimate.tiles import Image, choose_tiles, grid_of_tiles

LEAST_SIDE = 12  # pixels; a smaller scene has no window that is clear of its edges
MOST_GRIDS = 3  # native grids that are kept apart, which bounds the memory
MOST_PIXELS = 500_000  # that a pool keeps; more would make it slower, and hardly better
SIDE = 48  # scenes are cut into tiles of up to twice this, so that their shapes differ little
NOISE = 0.9  # neighbours that differ by this share of what far pixels do are not a scene


@dataclass(eq=False)
class _Sample:
    """An even choice of the (reference, target) tiles that were added, of a bounded size."""

    sampling: Sampling
    tiles: list[Array] = field(default_factory=list)
    shape: tuple[int, int] = (0, 0)
    scenes: int = 0
    _keys: list[float] = field(default_factory=list)
    _seen: int = 0
    _share: float = 1.0

    def add(self, tile: Array) -> None:
        # Steps of the golden ratio spread evenly, and share no period with a scene's tiles.
        key, self._seen = self._seen * 0.6180339887 % 1, self._seen + 1
        if key >= self._share:
            return
        self.tiles.append(tile)
        self._keys.append(key)
        self.shape = max(self.shape[0], tile.shape[1]), max(self.shape[1], tile.shape[2])
        while len(self.tiles) > 1 and len(self.tiles) * self.shape[0] * self.shape[1] > MOST_PIXELS:
            self._share *= 0.8
            kept = [n for n, key in enumerate(self._keys) if key < self._share]
            self.tiles, self._keys = [self.tiles[n] for n in kept], [self._keys[n] for n in kept]

    def stacks(self) -> Array:
        """Return (2, tile, row, column), with NaN beyond the smaller tiles."""
        stacks = np.full((2, len(self.tiles), *self.shape), np.nan, np.float32)
        for number, tile in enumerate(self.tiles):
            stacks[:, number, : tile.shape[1], : tile.shape[2]] = tile
        return stacks


class Pool:
    """Gathers pairs, which may differ in shape, and measures the one shift of them all.

    Its memory does not grow with their number. Blank and garbled scenes are left out.
    """

    def __init__(self, method: str, max_shift: float) -> None:
        check_method(method)
        self._method, self._max_shift = method, max_shift
        self._samples: dict[tuple[float, ...], _Sample] = {}

    def add(self, reference: Image, target: Image) -> bool:
        """Take a pair in; return False if it is blank or constant, and so adds nothing."""
        sampling = native_sampling(reference, target, self._max_shift)
        images, limit = (sampling.reference, sampling.target), sampling.limit(self._max_shift)
        tiles = choose_tiles(*images, self._method, limit)
        if len(tiles.corners) == 1 and max(tiles.shape) >= 2 * SIDE:
            tiles = grid_of_tiles(tiles.shape, max(SIDE, int(6 * limit)))
        pairs = np.stack([tiles.cut(image) for image in images], axis=1)
        low, high = (end.reduce(pairs, axis=(2, 3), keepdims=True) for end in (np.fmin, np.fmax))
        useful = (high > low).all(axis=(1, 2, 3))
        if useful.any():
            # A scene's own level would cost single precision its detail.
            means = mean_present(pairs.reshape(len(pairs), 2, -1), axis=2).reshape(low.shape)
            sample = self._sample_for(sampling)
            sample.scenes += 1
            for pair in (pairs - means)[useful]:
                sample.add(pair.astype(np.float32))
        return bool(useful.any())

    def _sample_for(self, sampling: Sampling) -> _Sample:
        """Scenes that were upsampled from different grids cannot be measured together."""
        grid = (*sampling.factor.round(1), *sampling.offset.round())
        if grid not in self._samples:
            if len(self._samples) == MOST_GRIDS:
                del self._samples[min(self._samples, key=lambda key: self._samples[key].scenes)]
            nothing = Image(np.empty((0, 0)))
            self._samples[grid] = _Sample(replace(sampling, reference=nothing, target=nothing))
        return self._samples[grid]

    def measure(self) -> ShiftEstimate:
        """Return the shift in pixels, signed as for one pair, of the scenes on the usual grid."""
        method, max_shift = self._method, self._max_shift
        if not self._samples:
            return ShiftEstimate(
                method,
                reason="no scene has any features to match",
                reason_code=ReasonCode.NO_CONTRAST,
            )
        sample = max(self._samples.values(), key=lambda sample: sample.scenes)
        stacks, sampling = sample.stacks(), sample.sampling
        if np.isfinite(stacks).all(axis=0).sum() < FEWEST_PIXELS or min(sample.shape) < LEAST_SIDE:
            reason = (
                f"the scenes{sampling.note} are too small or too few to measure: the minimum is "
                f"{LEAST_SIDE} pixels on each side and {FEWEST_PIXELS} in total"
            )
            return ShiftEstimate(method, reason=reason, reason_code=ReasonCode.TOO_SMALL)
        reference, target = map(Stack.of, stacks[:, _is_signal(stacks)])
        try:
            pair = match_stacks(reference, target, method, sampling.limit(max_shift), False)
        except BeyondLimit as why:
            return BeyondLimit(sampling.stored_shift(why.shift), max_shift).refusal(method)
        except EstimationError as why:
            return why.refusal(method)
        return assess(fine_shift(sampling, pair, method), max_shift)


def measure_pool(
    pairs: Iterable[tuple[Image, Image]], method: str, max_shift: float
) -> ShiftEstimate:
    """Read (reference, target) pairs once, and measure them as a `Pool` does."""
    pool = Pool(method, max_shift)
    for reference, target in pairs:
        pool.add(reference, target)
    return pool.measure()


def _is_signal(stacks: Array) -> Array:
    """Mark the tiles that are not noise in either channel, unless nearly all are.

    Noise that both channels share would correlate perfectly at zero shift.
    """
    near, far = (
        mean_present(
            np.abs(stacks[..., lag:] - stacks[..., :-lag]).reshape(*stacks.shape[:2], -1), 2
        )
        for lag in (1, 5)
    )
    sound = (near < NOISE * far).all(axis=0)
    return np.asarray(sound if sound.mean() >= 0.2 else np.ones_like(sound))
