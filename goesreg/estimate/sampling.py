"""Put an upsampled pair back on its native grid.

Upsampling leaves fine detail that belongs to the grid and not to the scene. Both channels have it
in the same places, so it biases the shift toward a whole native pixel.
"""

import math
from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array, mirror_index
from goesreg.estimate.artifacts import jpeg_blockiness
from goesreg.estimate.tiles import Image, Index, shared_window
from goesreg.estimate.upsampling import NativeGrid, detect_upsampling, has_equal_neighbours

LOBES = 4  # of the Lanczos kernel; more are slower, and spread gaps further
SAME_CENTRE = 0.45  # stored pixels; two grids that are closer differ only by detection error
# Above this blockiness the fine bands may lock onto JPEG's blocks, and the broad one is used. That
# is less exact, except on channels that are nearly alike, for which the limit is therefore lower.
BLOCKY, BLOCKY_PER_UNSHARED = 0.13, 2.5
_BINNED = NativeGrid(2, 0.5, "interpolated")
Grids = list[NativeGrid | None]  # the reference's and the target's


@dataclass(frozen=True, eq=False)
class Sampling:
    """Pixel `p` of the reference is its stored pixel `origin + factor * p`, as (row, column).

    The target's pixels lie `offset` stored pixels further on.
    """

    reference: Image
    target: Image
    origin: Array
    factor: Array
    offset: Array
    blockiness: float  # of JPEG compression, in the stored pixels
    blurred: bool = False  # whether interpolation has hidden how aliased the native pixels were

    def is_blocky(self, correlation: float = 0.0) -> bool:
        """Tell whether JPEG blocks bias the fine bands more than unshared detail the broad one."""
        limit = min(BLOCKY, BLOCKY_PER_UNSHARED * (1 - correlation**2))
        return bool(self.blockiness > limit and self.factor.min() < 2)

    def stored_shift(self, shift: Array) -> Array:
        """Convert a (dy, dx) to stored pixels."""
        return np.asarray(shift * self.factor + self.offset)

    def limit(self, max_shift: float) -> float:
        """Return how many of these pixels a shift of `max_shift` stored ones can be."""
        return float(((max_shift + np.abs(self.offset)) / self.factor).max())

    @property
    def note(self) -> str:
        """What to add to a refusal."""
        sizes = " x ".join(f"{factor:.3g}" for factor in self.factor)
        return f" (it was upsampled from pixels of {sizes})" if (self.factor > 1).any() else ""


def native_sampling(reference: Image, target: Image, max_shift: float) -> Sampling:
    """Return the part that both images have, on its native grid if upsampling is certain."""
    if reference.shape != target.shape:
        raise ValueError(f"the images differ in shape: {reference.shape} and {target.shape}")
    if not 0 < max_shift < math.inf:
        raise ValueError(f"max_shift must be a positive number, not {max_shift}")
    window = shared_window(reference, target, max_shift)
    if any(side.stop <= side.start for side in window):
        window = np.s_[0:, 0:]
    origin = np.array([side.start for side in window], float)
    images = reference.crop(window), target.crop(window)
    stored = Sampling(*images, origin, np.ones(2), np.zeros(2), jpeg_blockiness(*images))
    return regrid(stored, certain=True)


def regrid(sampling: Sampling, certain: bool) -> Sampling:
    """Return the pair on the grid that the detector finds; the same object if it finds none."""
    for axis in (0, 1):
        first = detect_upsampling(sampling.reference, axis)
        # Interpolation causes a bias only if both images share it, but repeated pixels add noise.
        wanted = first or has_equal_neighbours(sampling.target, axis)
        second = detect_upsampling(sampling.target, axis) if wanted else None
        grids = [first, second]
        if certain:
            grids = [grid if grid and grid.certain else None for grid in grids]
        elif not first or first.kind == "band-limited":  # a cut-off shows no pixel centres
            grids = [min(first, second, key=lambda g: g.factor) if first and second else None] * 2
        if coarsest := max(grids, key=lambda grid: grid.factor if grid else 0):
            sampling = _downsample(sampling, axis, coarsest, grids)
    return sampling


def bin_pixels(sampling: Sampling) -> Sampling:
    """Return the pair with each 2 x 2 pixels averaged, or on a grid that is then certain."""
    for axis in (0, 1):
        sampling = _downsample(sampling, axis, _BINNED, [None, None])
    return regrid(sampling, certain=True)


def _downsample(sampling: Sampling, axis: int, grid: NativeGrid, grids: Grids) -> Sampling:
    factor, length = grid.factor, sampling.reference.shape[axis]
    alike = [g if g and abs(length / g.factor - length / factor) < 0.5 else None for g in grids]
    first, second = ((own or grid).centre for own in alike)
    first, offset = first % factor, (second - first + factor / 2) % factor - factor / 2
    offset = offset if abs(offset) >= SAME_CENTRE else 0.0
    centres = np.arange(first, length - 0.5, factor)

    step = sampling.factor * (np.arange(2) == axis)
    return Sampling(
        _Downsampled(sampling.reference, axis, centres, factor, alike[0]),
        _Downsampled(sampling.target, axis, centres + offset, factor, alike[1]),
        sampling.origin + step * first,
        sampling.factor + step * (factor - 1),
        sampling.offset + step * offset,
        sampling.blockiness,
        sampling.blurred or grid.kind == "interpolated",
    )


class _Downsampled(Image):
    """An upsampled image's values at the `centres`, or any other image's means around them.

    Only the pixels that are read are computed, so a large image is never resampled whole.
    """

    def __init__(
        self, image: Image, axis: int, centres: Array, factor: float, own: NativeGrid | None
    ) -> None:
        super().__init__(image.values, None, image.convert)
        kind = own and own.kind
        # A band-limited image has only noise beyond its band, which a wider kernel keeps out.
        width = max(factor / 1.25, 1) if kind == "band-limited" else 1
        reach = math.ceil(LOBES * width if own else (factor + 1) / 2)
        centres = np.rint(centres) if kind == "repeated" else centres
        places = np.floor(centres).astype(int) + np.arange(1 - reach, reach + 1)[:, np.newaxis]
        away = np.abs(places - centres) / width
        if own:
            weights = np.sinc(away) * np.sinc(np.minimum(away / LOBES, 1))
        else:
            weights = np.clip((factor + 1) / 2 - away, 0, 1)
        used = np.abs(weights).max(axis=1) > 1e-6
        self._source, self._axis = image, axis
        self._places = mirror_index(places[used], image.shape[axis])
        self._weights = (weights / weights.sum(axis=0))[used]

    @property
    def shape(self) -> tuple[int, ...]:
        (height, width), length = self._source.shape, self._places.shape[1]
        return (height, length) if self._axis else (length, width)

    def preview(self, where: Index) -> Array:
        nearest = np.take_along_axis(self._places, self._weights.argmax(0, keepdims=True), 0)[0]
        rows, columns = where
        return self._source.preview(
            (rows, nearest[columns]) if self._axis else (nearest[rows], columns)
        )

    def raw(self, where: Index) -> Array:
        axis = self._axis
        places, weights = self._places[:, where[axis]], self._weights[:, where[axis]]
        needed, taps = np.unique(places, return_inverse=True)
        source = self._source.raw((where[0], needed) if axis else (needed, where[1]))
        parts = source.take(taps.reshape(places.shape), axis)
        subscripts = "rtc,tc->rc" if axis else "trc,tr->rc"
        return np.asarray(np.einsum(subscripts, parts, weights.astype(source.dtype)))
