"""What the scene page shows of one target. It is small, however large the scene is.

Images have NaN where pixels are missing. Places are rows and columns of the grid on which the
target and the reference were compared.
"""

import math
from dataclasses import dataclass

from goesreg.arrays import Array, Mask
from goesreg.report.fog_and_fire import FogAndFire

Window = tuple[slice, slice]
Histogram = tuple[Array, Array]  # counts, and the edges of their bins


@dataclass(frozen=True, eq=False)
class Crop:
    """One window at full resolution."""

    window: Window
    rows: tuple[int, int]  # the first and the last, in the target's own pixels
    columns: tuple[int, int]
    reference: Array | None
    before: Array
    after: Array | None
    mismatches: tuple[Array, ...] = ()  # the fine-scale difference before, and after


@dataclass(frozen=True, eq=False)
class Overview:
    """Every so many pixels of the part of the image that has data."""

    window: Window  # with its step
    reference: Array | None
    target: Array


@dataclass(frozen=True, eq=False)
class Arrows:
    """Each measured tile's place, and its shift in the target's pixels."""

    rows: Array
    columns: Array
    dx: Array
    dy: Array
    used: Mask


@dataclass(frozen=True, eq=False)
class Checks:
    """What lies behind the verdict."""

    curve: tuple[Array, list[float]] | None = None  # the correlation at each dx
    max_shift: float = math.inf
    histograms: tuple[Histogram, ...] = ()  # of the counts before and after
    roundtrip: Histogram | None = None
    field: tuple[Array, Array] | None = None  # dx and dy on a coarse grid over the whole image


@dataclass(frozen=True, eq=False)
class Evidence:
    unit: str  # of the target's images: "K" or "counts"
    reference_unit: str
    overview: Overview
    detail: Crop
    fire: Crop | None
    arrows: Arrows | None
    tests: FogAndFire | None  # its cells are the overview's pixels
    checks: Checks


@dataclass(frozen=True)
class Band:
    """How a channel is spoken of."""

    label: str  # such as "band 2" or "IR_039"
    wavelength_um: float | None = None

    def __str__(self) -> str:
        return self.label + (f" ({self.wavelength_um:.1f}\u00a0µm)" if self.wavelength_um else "")
