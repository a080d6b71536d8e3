"""Which pixels pass a simple fog test and a simple fire test, before and after a correction.

Both tests compare 3.9 µm with the window channel, so both answer to a shift between the two.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array, Mask

# The middle of the ramp, 0 to 4 K, of Satpy's LowCloudCompositor, after Miller et al. (2020).
FOG_DIFFERENCE = 2.0
FOG_WARMER_THAN = 240.0  # colder tops are ice, and 3.9 µm is mostly noise there
# The daytime screen for a possible fire of MODIS (Giglio et al., 2003).
FIRE_WARMER_THAN, FIRE_DIFFERENCE = 310.0, 10.0


def is_fog(window: Array, shortwave: Array) -> Mask:
    """Test for fog or low stratus by night; both are brightness temperatures in kelvin."""
    return np.asarray((window - shortwave > FOG_DIFFERENCE) & (window > FOG_WARMER_THAN))


def is_fire(window: Array, shortwave: Array) -> Mask:
    """Test for a possible fire; both are brightness temperatures in kelvin."""
    return np.asarray((shortwave > FIRE_WARMER_THAN) & (shortwave - window > FIRE_DIFFERENCE))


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
    fog: Flags
    fire: Flags
    cell: int  # pixels each way
    compared: int  # pixels that have a temperature in all three images
    hottest: tuple[int, int] | None  # the row and column of the hottest fire pixel before


def compare(strips: Iterable[tuple[Array, Array, Array]], cell: int) -> FogAndFire:
    """Test a whole image, given from the top down as strips of (window, before, after).

    All are in kelvin, with NaN where missing. Each strip but the last has a whole number of cells.
    """
    fog, fire, fires, compared, top = [], [], [], 0, 0
    for window, before, after in strips:
        present = np.isfinite(window + before + after)
        burning = is_fire(window, before) & present
        fog.append(_tally(is_fog(window, before) & present, is_fog(window, after) & present, cell))
        fire.append(_tally(burning, is_fire(window, after) & present, cell))
        if burning.any():
            excess = np.where(burning, before - window, 0)
            row, column = divmod(int(excess.argmax()), excess.shape[1])
            fires.append((excess[row, column], (top + row, column)))
        compared, top = compared + int(present.sum()), top + len(window)
    tests = Flags(*np.concatenate(fog, axis=1)), Flags(*np.concatenate(fire, axis=1))
    return FogAndFire(*tests, cell, compared, max(fires)[1] if fires else None)


def _tally(before: Mask, after: Mask, cell: int) -> Array:
    kinds = np.array([before & after, before & ~after, after & ~before])
    for axis in (2, 1):
        kinds = np.add.reduceat(kinds, range(0, kinds.shape[axis], cell), axis, dtype=np.int32)
    return kinds
