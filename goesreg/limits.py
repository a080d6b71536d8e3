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

METRES_PER_URAD = 35.786  # below a geostationary satellite, the only kind whose angles are known
_FORMATS = {"px": "+z.3f", "µrad": "+z.1f", "m": "+z.0f"}
_UNITS = {"px": "px", "urad": "µrad", "\u03bcrad": "µrad", "m": "m"}


class LimitError(GoesregError):
    """A stated limit is exceeded."""

    exit_code = OVER_LIMIT


@dataclass(frozen=True)
class Verdict:
    """How a shift compares with a limit."""

    within: bool
    marginal: bool
    size: str  # of the shift, in the limit's unit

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

    def describe(self, shift: Array, in_pixels: Array) -> str:
        """Write the known axes of a shift in this limit's unit, given the limit in its pixels."""
        sizes, form = zip("xy", shift * self.size / in_pixels, strict=True), _FORMATS[self.unit]
        parts = (f"d{axis} {size:{form}}" for axis, size in sizes if not np.isnan(size))
        return f"{', '.join(parts)} {self.unit}"

    def verdict(self, shift: Array, sigma: Array, in_pixels: Array) -> Verdict:
        """Check one shift, given the limit in its pixels."""
        marginal = bool(is_marginal(shift, sigma, in_pixels))
        return Verdict(not exceeds(shift, in_pixels), marginal, self.describe(shift, in_pixels))

    def judge(self, result: Mapping[str, Any]) -> Verdict | None:
        """Judge a result, given by its JSON keys; None if its shift is doubtful."""
        if not result["reliable"]:
            return None
        shift, sigma, pixel_urad, metres = (
            np.array([result[key.format(axis)] for axis in "xy"], float)
            for key in ("d{}", "d{}_sigma", "pixel_{}_urad", "d{}_m")
        )
        in_pixels = self.in_pixels(result["target"], shift, pixel_urad, metres)
        return self.verdict(shift, sigma, in_pixels)


def exceeds(shifts: Array, limits: Array) -> Mask:
    """Tell which shifts are over their limits, in pixels, on either axis."""
    return np.asarray((np.abs(shifts) > limits).any(axis=-1))


def is_marginal(shifts: Array, sigmas: Array, limits: Array) -> Mask:
    """Tell which shifts would be judged otherwise if they were one sigma larger or smaller."""
    sizes, sigmas = np.abs(shifts), np.abs(np.nan_to_num(sigmas))
    return exceeds(sizes + sigmas, limits) & ~exceeds((sizes - sigmas).clip(0), limits)


@dataclass(frozen=True)
class ChannelShift:
    """A channel's latest shift and its time, or a jump's size and start. The numbers are pixels."""

    satellite: str | None
    name: str
    band: int | None
    time: str | None
    dx: float | None
    dy: float | None
    size: str  # dx and dy as text, in the unit of the limit that they were checked against

    @property
    def title(self) -> str:
        return label(self.name if self.band is None else self.band, self.satellite)

    def as_json(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "size"}
