"""Limits on misregistration, in pixels, microradians or metres.

Shifts, sigmas and pixel sizes are arrays whose last axis is (x, y). NaN is what is not known.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.errors import OVER_LIMIT, GoesregError, UsageError
from goesreg.model import label
from goesreg.results import Record

METRES_PER_URAD = 35.786  # below a geostationary satellite, the only kind whose angles are known
_UNITS = {"px": "px", "urad": "µrad", "\u03bcrad": "µrad", "m": "m"}


class LimitError(GoesregError):
    """A stated limit is exceeded."""

    exit_code = OVER_LIMIT


@dataclass(frozen=True)
class Verdict:
    """How a shift compares with a limit."""

    within: bool
    marginal: bool

    @classmethod
    def of(cls, shift: Array, sigma: Array, limit: Array) -> "Verdict":
        """Judge one shift; all arguments are in pixels."""
        return cls(not exceeds(shift, limit), bool(is_marginal(shift, sigma, limit)))

    def __str__(self) -> str:
        return ("within" if self.within else "OVER") + "?" * self.marginal


@dataclass(frozen=True)
class Limit:
    """The largest shift that is allowed on either axis."""

    size: float
    unit: str  # px, µrad or m

    @classmethod
    def parse(cls, text: str) -> "Limit":
        """Read a size with its unit.

        >>> str(Limit.parse("28urad")), Limit.parse("0.25 PX")
        ('28 µrad', Limit(size=0.25, unit='px'))
        """
        cleaned = unicodedata.normalize("NFKC", text).strip().lower()
        match = re.fullmatch(rf"(\d*\.?\d+(?:e[-+]?\d+)?)\s*({'|'.join(_UNITS)})", cleaned)
        if match is None or not 0 < float(match[1]) < np.inf:
            raise ValueError("it must be a size above 0 with its unit: 0.25px, 28urad or 500m")
        return cls(float(match[1]), _UNITS[match[2]])

    def __str__(self) -> str:
        return f"{self.size:g} {self.unit}"

    def in_pixels(self, subject: object, shift: Array, pixel_urad: Array, metres: Array) -> Array:
        """Return the limit in the pixels of each shift, whose size on the map is `metres`.

        Raises
        ------
        UsageError
            If a shift of `subject` has no size in the limit's unit.
        """
        with np.errstate(all="ignore"):
            on_map = np.abs(metres / shift)
        pixel_metres = np.where(on_map > 0, on_map, pixel_urad * METRES_PER_URAD)
        pixel = {"px": np.ones_like(shift), "µrad": pixel_urad, "m": pixel_metres}[self.unit]
        if np.isnan(pixel[np.abs(shift) > 0]).any():
            problem = f"its pixel size in {self.unit} is not known, so {self} cannot be checked"
            raise UsageError(subject, f"{problem}; give the size in px")
        return np.asarray(self.size / pixel)

    def judge(self, result: Mapping[str, Any]) -> Verdict | None:
        """Judge a result, given by its JSON keys; None if its shift is doubtful."""
        if not result["reliable"]:
            return None
        shift, sigma, pixel_urad, metres = (
            np.array([result[key.format(axis)] for axis in "xy"], float)
            for key in ("d{}", "d{}_sigma", "pixel_{}_urad", "d{}_m")
        )
        return Verdict.of(shift, sigma, self.in_pixels(result["target"], shift, pixel_urad, metres))


def exceeds(shifts: Array, limits: Array) -> Mask:
    """Tell which shifts are over their limits, in pixels, on either axis."""
    return np.asarray((np.abs(shifts) > limits).any(axis=-1))


def is_marginal(shifts: Array, sigmas: Array, limits: Array) -> Mask:
    """Tell which shifts would be judged otherwise if they were one sigma larger or smaller."""
    sizes, sigmas = np.abs(shifts), np.abs(np.nan_to_num(sigmas))
    return exceeds(sizes + sigmas, limits) & ~exceeds((sizes - sigmas).clip(0), limits)


def describe_shift(dx: float | None, dy: float | None) -> str:
    """Write the known parts of a shift, with their unit."""
    sizes = (("dx", dx), ("dy", dy))
    return ", ".join(f"{axis} {size:+z.3f}" for axis, size in sizes if size is not None) + " px"


@dataclass(frozen=True)
class ChannelShift(Record):
    """A channel's latest shift and its time, or a jump's size and start. Sizes are in pixels."""

    satellite: str | None
    name: str
    band: int | None
    time: str | None
    dx: float | None
    dy: float | None

    @property
    def title(self) -> str:
        return label(self.name if self.band is None else self.band, self.satellite)

    @property
    def size(self) -> str:
        return describe_shift(self.dx, self.dy)
