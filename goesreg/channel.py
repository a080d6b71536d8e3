"""The one data type that formats read and write, and that the pipeline takes and gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array, Mask, working_type
from goesreg.calibration import Calibration
from goesreg.errors import FileError
from goesreg.grid import Grid
from goesreg.records import Record

NO_FLAG = 255  # the quality flag of a pixel that has none
KELVIN = ("k", "kelvin", "kelvins", "degk", "deg_k", "degrees_k")


@dataclass(frozen=True)
class Encoding:
    """How counts are stored, and what they may be."""

    dtype: np.dtype[Any]
    nodata: float | None = None  # as stored
    limits: tuple[float, float] | None = None  # in counts, without the missing value
    limits_guessed: bool = False
    count_scale: int = 1  # stored value per count
    native_scale: int = 1  # the same for a satellite format, whose other outputs hold bare counts
    # What a plain file says its stored values mean.
    scale_factor: float = 1.0
    add_offset: float = 0.0
    units: str | None = None


def without_value(
    limits: tuple[float, float] | None, value: float | None
) -> tuple[float, float] | None:
    """Leave the missing value out of a range of counts that ends on it."""
    if limits is None:
        return None
    return limits[0] + (limits[0] == value), limits[1] - (limits[1] == value)


class Named:
    path: Path
    variable: str | None

    @property
    def name(self) -> str:
        """The variable's or channel's name, else the file's."""
        return self.variable or self.path.name


@dataclass(frozen=True)
class Header(Named):
    """What a file says of a channel, without its pixels."""

    path: Path
    format: str
    satellite: str | None = None
    band: int | None = None
    wavelength_um: float | None = None
    time: datetime | None = None
    sector: str | None = None
    band_is_position: bool = False
    variable: str | None = None
    history: tuple[str, ...] = ()

    def with_pixels(
        self, counts: Array, valid: Mask, encoding: Encoding, grid: Grid, **more: Any
    ) -> "Channel":
        return Channel(
            counts=counts, valid=valid, encoding=encoding, grid=grid, **vars(self) | more
        )


@dataclass(frozen=True, eq=False)
class Channel(Named):
    """One band of one image.

    Public: `counts`, `valid`, `limits`, `name`, `path`, `format`, `satellite`, `band`,
    `wavelength_um`, `time`, `history`, `notes`, `radiance()` and `brightness_temperature()`.
    """

    path: Path
    format: str
    counts: Array = field(repr=False)
    valid: Mask = field(repr=False)
    encoding: Encoding = field(repr=False)
    grid: Grid = field(repr=False)
    satellite: str | None = None
    band: int | None = None
    wavelength_um: float | None = None
    time: datetime | None = None
    sector: str | None = None
    calibration: Calibration | None = field(default=None, repr=False)
    band_is_position: bool = False  # the band is only its place in a multi-band raster
    variable: str | None = None  # its name in a NetCDF file, or its description in a raster
    quality: Array | None = field(default=None, repr=False)  # the ABI's flag for each pixel
    filled: Mask | None = field(default=None, repr=False)
    file_tags: Mapping[str, Any] = field(default_factory=dict, repr=False)
    band_tags: Mapping[str, Any] = field(default_factory=dict, repr=False)
    history: tuple[str, ...] = field(default=(), repr=False)
    step: Record | None = field(default=None, repr=False)  # what this run did to it
    notes: tuple[str, ...] = field(default=(), repr=False)
    # For values in kelvin: the file's own way to radiance, with a gain of 1 and no bias.
    planck: Calibration | None = field(default=None, repr=False)

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and highest count that a good pixel may have; infinite if nothing says."""
        return self.encoding.limits or (-np.inf, np.inf)

    @property
    def has_temperature(self) -> bool:
        return self.calibration is not None or (self.encoding.units or "").lower() in KELVIN

    def radiance(self) -> Array:
        """Return mW m-2 sr-1 (cm-1)-1, with NaN where pixels are missing."""
        return self._required_calibration().radiance(self.floats())

    def brightness_temperature(self) -> Array:
        """Return kelvin, with NaN where pixels are missing or their radiance is not positive."""
        return self.temperature_of(self.floats())

    def temperature_of(self, counts: Array) -> Array:
        """Convert some of this channel's counts to kelvin."""
        if self.calibration is None and self.has_temperature:
            encoding = self.encoding
            return counts * (encoding.count_scale * encoding.scale_factor) + encoding.add_offset
        calibration = self._required_calibration()
        return calibration.temperature(calibration.radiance(counts))

    def floats(self) -> Array:
        """Return the counts in floating point, with NaN where they are missing."""
        values = self.counts.astype(working_type(self.counts))
        values[~self.valid] = np.nan
        return values

    def _required_calibration(self) -> Calibration:
        if self.calibration is None:
            raise FileError(
                self.path,
                "has no calibration; a raster of Imager counts needs --satellite and --band",
            )
        return self.calibration
