"""What a shift does to the difference of two channels: the mismatch, and fog and fire flags.

The mismatch is the RMS of `t - g r`, where `t` and `r` are the target and the reference less their
running means, and `g` is the least-squares gain. The fog and fire tests compare 3.9 µm with the
window channel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.channel import Channel
from goesreg.estimate.tiles import Image
from goesreg.instruments import sees_fires, window_among
from goesreg.pipeline.reference import Reference, near_space
from goesreg.threads import in_parallel

BOX = 5  # pixels on a side of the running mean
MOST_PIXELS = 300_000  # of a larger image, evenly spaced strips are taken; more only costs time
STRIP = 20  # rows
# The middle of the ramp, 0 to 4 K, of Satpy's LowCloudCompositor, after Miller et al. (2020).
FOG_DIFFERENCE = 2.0
FOG_WARMER_THAN = 240.0  # colder tops are ice, and 3.9 µm is mostly noise there
# The daytime screen for a possible fire of MODIS (Giglio et al., 2003).
FIRE_WARMER_THAN, FIRE_DIFFERENCE = 310.0, 10.0
_TESTED_AT_ONCE = 250_000  # pixels, which stay in the processor's cache
Window = tuple[slice, slice]


def mismatches(reference: Image, *targets: Image) -> list[float | None]:
    """Return each target's mismatch, in its units, over the pixels that all the images have."""
    base = reference.memo.get("detail", partial(detail_of, reference))
    details = [detail_of(target) for target in targets]
    shared = np.isfinite(sum(details, base))
    base = base[shared].astype(float)
    if not (power := base @ base):
        return [None] * len(targets)
    details = [detail[shared].astype(float) for detail in details]
    return [float(np.sqrt(max(d @ d - (d @ base) ** 2 / power, 0) / d.size)) for d in details]


def detail_of(image: Image) -> Array:
    """Return an image less its own running mean, NaN near missing pixels, without its rim."""
    height, width = image.values.shape
    if min(height, width) < BOX:
        return np.empty(0, np.float32)
    count = max(MOST_PIXELS // (STRIP * width), 4)
    strips = [slice(None)]
    if height * width > MOST_PIXELS and count * STRIP < height:
        tops = ((np.arange(count) + 0.5) * height / count - STRIP / 2).astype(int)
        strips = [slice(top, top + STRIP) for top in tops]
    values = np.array([image.part((rows, slice(None))) for rows in strips])
    # Taken as one line, which is much faster. What wraps round a row's end lies in the rim.
    means = _running_sums(_running_sums(values.reshape(-1), 1), width) / BOX**2
    rim = BOX // 2
    values.reshape(-1)[rim * (width + 1) :][: means.size] -= means
    return values[:, rim:-rim, rim:-rim].ravel()


def _running_sums(line: Array, step: int) -> Array:
    """Sum each `BOX` values that lie `step` apart."""
    length = line.size - (BOX - 1) * step
    total: Array = line[:length] + line[step:][:length]
    for n in range(2, BOX):
        total += line[n * step :][:length]
    return total


@dataclass(frozen=True, eq=False)
class Flags:
    """One test's pixels, counted in square cells that cover the image."""

    kept: Array  # flagged before and after
    cleared: Array  # only before
    added: Array  # only after

    @property
    def before(self) -> int:
        return int(self.kept.sum() + self.cleared.sum())

    @property
    def after(self) -> int:
        return int(self.kept.sum() + self.added.sum())

    @property
    def changed(self) -> int:
        return int(self.cleared.sum() + self.added.sum())


@dataclass(frozen=True, eq=False)
class FogAndFire:
    """The results of the fog test and the fire test, before and after a correction."""

    fog: Flags
    fire: Flags
    cell: int | None  # pixels each way; None if only the totals were counted
    compared: int  # pixels that have a temperature in all three images
    hottest: tuple[int, int] | None  # the hottest fire pixel before, from the window's corner


def fog_and_fire(
    reference: Channel,
    before: Channel,
    after: Channel,
    window: Window | None = None,
    cell: int | None = None,
) -> FogAndFire | None:
    """Apply the fog and fire tests; None unless the channels are at 11 and 3.9 µm, with kelvin.

    `window` is in the cells that the channels share. With `cell`, the flags are counted in squares
    of that size, for a map.
    """
    calibrated = reference.has_temperature and before.has_temperature
    is_window = window_among([reference.wavelength_um]) is not None
    if not (calibrated and is_window and sees_fires(before.wavelength_um or 0)):
        return None
    whole = Reference(reference, any_scan=True)  # a mask limits what is measured, not this
    relation = whole.relation_to(before)
    images = [*whole.images_with(before, relation), whole.images_with(after, relation)[1]]
    rows, columns = window or (slice(0, relation.shape[0]), slice(0, relation.shape[1]))
    unit, columns = cell or 1, slice(columns.start, columns.stop)
    height = unit * max(_TESTED_AT_ONCE // (unit * (columns.stop - columns.start)), 1)
    tests = _Tests(reference, before, images[0].values.dtype)

    def test_strip(top: int) -> tuple[Array, int, tuple[float, int, int] | None]:
        strip = slice(top, min(top + height, rows.stop)), columns
        counts = [image.values[strip] for image in images]
        present = images[0].present(strip) & images[1].present(strip) & images[2].present(strip)
        present &= tests.have_temperatures(*counts)
        if (space := near_space(reference, images[0].values, strip[0])) is not None:
            present &= ~space[:, columns]
        fog = [flags & present for flags in tests.fog(*counts)]
        fire = [tests.fire(counts[0], target, present) for target in counts[1:]]
        hottest = None
        if fire[0].any():
            places = np.unravel_index(np.flatnonzero(fire[0]), fire[0].shape)
            excess = tests.excess(counts[0][places], counts[1][places])
            first = excess.argmax()
            hottest = excess[first], top - rows.start + int(places[0][first]), int(places[1][first])
        tallies = np.array([_tally(flags[0], flags[1], cell) for flags in (fog, fire)])
        return tallies, int(np.count_nonzero(present)), hottest

    tallies, compared, fires = zip(
        *in_parallel(test_strip, range(rows.start, rows.stop, height)), strict=True
    )
    fog, fire = (Flags(*tally) for tally in np.concatenate(tallies, axis=2))
    hottest = max(filter(None, fires), default=None)
    return FogAndFire(fog, fire, cell, sum(compared), hottest and hottest[1:])


class _Tests:
    """The two tests as thresholds on counts, so that whole images need no conversion to kelvin."""

    def __init__(self, window: Channel, shortwave: Channel, window_type: np.dtype) -> None:
        self._window, self._shortwave = window, shortwave
        self._fire_limit, warmer = shortwave.counts_of_temperature(FIRE_WARMER_THAN + np.arange(2))
        self._rises = bool(warmer > self._fire_limit)  # counts rise with temperature
        self._fog_limit = _tabulate(self._fog_limit_at, window_type)

    def _fog_limit_at(self, window: Array) -> Array:
        kelvin = self._window.temperature_of(window.astype(np.float32))
        kelvin[kelvin <= FOG_WARMER_THAN] = np.nan
        return self._shortwave.counts_of_temperature(kelvin - FOG_DIFFERENCE)

    def have_temperatures(self, window: Array, *shortwaves: Array) -> Mask:
        """Mark the pixels at which every radiance is positive."""
        positive = np.ones(window.shape, bool)
        pairs = (self._window, window), *((self._shortwave, counts) for counts in shortwaves)
        for channel, counts in pairs:
            if (calibration := channel.calibration) is not None:
                zero = -calibration.bias / calibration.gain
                positive &= _beyond(counts, zero, calibration.gain > 0)
        return positive

    def fog(self, window: Array, *shortwaves: Array) -> list[Mask]:
        """Test for fog or low stratus by night."""
        limit = self._fog_limit(window)
        return [counts < limit if self._rises else counts > limit for counts in shortwaves]

    def fire(self, window: Array, shortwave: Array, present: Mask) -> Mask:
        """Test for a possible fire."""
        hot = _beyond(shortwave, float(self._fire_limit), self._rises) & present
        places = np.unravel_index(np.flatnonzero(hot), hot.shape)
        hot[places] = self.excess(window[places], shortwave[places]) > FIRE_DIFFERENCE
        return hot

    def excess(self, window: Array, shortwave: Array) -> Array:
        """Return by how many kelvin 3.9 µm is warmer than the window channel."""
        warm = self._shortwave.temperature_of(shortwave.astype(float))
        return np.asarray(warm - self._window.temperature_of(window.astype(float)))


def _beyond(counts: Array, limit: float, above: bool) -> Mask:
    """Compare counts with a limit; integers with a whole one, which is several times faster."""
    if counts.dtype.kind != "f" and math.isfinite(limit):
        limit = math.floor(limit) if above else math.ceil(limit)
    return counts > limit if above else counts < limit


def _tabulate(function: Callable[[Array], Array], dtype: np.dtype) -> Callable[[Array], Array]:
    """Replace a function by a look-up table, for integers of up to 16 bits."""
    if dtype.kind == "f" or dtype.itemsize > 2:
        return function
    with np.errstate(all="ignore"):
        return function(np.arange(256**dtype.itemsize).astype(dtype)).take


def _tally(before: Mask, after: Mask, cell: int | None) -> Array:
    """Count the pixels that are kept, cleared and added, as (kind, cell row, cell column)."""
    kept = before & after
    if cell is None:
        both, first, second = map(np.count_nonzero, (kept, before, after))
        return np.reshape([both, first - both, second - both], (3, 1, 1))
    kinds = np.array([kept, before & ~after, after & ~before])
    for axis in (2, 1):
        kinds = np.add.reduceat(kinds, range(0, kinds.shape[axis], cell), axis, dtype=np.int32)
    return kinds
