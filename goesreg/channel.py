"""`Channel`, the data type that formats read and write and that the pipeline processes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array, Mask, working_type
from goesreg.calibration import Calibration
from goesreg.errors import FileError
from goesreg.grid import Grid
from goesreg.instruments import is_solar
from goesreg.results import Record
from goesreg.units import kelvin_at_zero, radiance_factor

NO_FLAG = 255  # the quality flag of a pixel that has none


@dataclass(frozen=True)
class Encoding:
    """How counts are stored, and what they may be."""

    dtype: np.dtype[Any]
    nodata: float | None = None  # as stored
    limits: tuple[float, float] | None = None  # in counts, without the missing value
    limits_guessed: bool = False
    limits_fixed: bool = False  # by the sensor's format, whose fill value lies beyond them
    count_scale: int = 1  # stored value per count
    native_scale: int = 1  # the same for a satellite format, whose other outputs hold bare counts
    # The physical value is `stored * scale_factor + add_offset`, in `units`.
    scale_factor: float = 1.0
    add_offset: float = 0.0
    units: str | None = None

    @property
    def gain(self) -> float:
        """The `units` in one count."""
        return self.count_scale * self.scale_factor


def without_value(
    limits: tuple[float, float] | None, value: float | None
) -> tuple[float, float] | None:
    """Leave the missing value out of a range of counts that ends on it."""
    if limits is None:
        return None
    return limits[0] + (limits[0] == value), limits[1] - (limits[1] == value)


class Named:
    """The `name` property of headers and channels."""

    path: Path
    variable: str | None
    plane: int | None

    @property
    def name(self) -> str:
        """The variable's or channel's name, else the file's."""
        name = self.variable or self.path.name
        return name if self.plane is None else f"{name}[{self.plane}]"


@dataclass(frozen=True)
class Header(Named):
    """A channel's metadata, without its pixels.

    For a time series, `step_times` has one entry for each step, and `time` is the first step's.
    """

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
    plane: int | None = None
    rows_per_scan: int | None = None
    colour: str | None = None
    step_times: tuple[datetime | None, ...] = field(default=(), repr=False)
    step_index: int | None = None
    label: str | None = None

    def at_step(self, index: int) -> "Header":
        """Return the header of one step of a time series."""
        return replace(self, time=self.step_times[index], step_times=(), step_index=index)

    def with_pixels(
        self, counts: Array, valid: Mask, encoding: Encoding, grid: Grid, **more: Any
    ) -> "Channel":
        return Channel(
            counts=counts, valid=valid, encoding=encoding, grid=grid, **vars(self) | more
        )


@dataclass(frozen=True, eq=False)
class Channel(Named):
    """One band of one image, as `goesreg.read` returns it.

    The attributes below, `radiance()` and `brightness_temperature()` are public. The other fields
    serve the readers and writers, and may change.

    Attributes
    ----------
    counts : numpy.ndarray
        The pixels, as (row, column): sensor counts, or else the values that the file stores.
    valid : numpy.ndarray of bool
        Which pixels are not missing.
    limits : tuple of float
        The lowest and highest count that a valid pixel may have.
    name : str
        The name of its variable or channel, else that of its file.
    path : pathlib.Path
        The file that it was read from.
    format : str
        That file's format, such as ``"abi"`` or ``"gtiff"``.
    satellite : str or None
        Such as ``"GOES-13"``.
    band : int or None
        The instrument's band number, else the layer's position in a raster.
    wavelength_um : float or None
        The central wavelength, in µm.
    time : datetime.datetime or None
        The start of the scan, in UTC.
    history : tuple of str
        The lines of the file's history, with one for each step that goesreg took.
    notes : tuple of str
        What had to be assumed or left out when it was read.

    Examples
    --------
    >>> import goesreg
    >>> channel = goesreg.read("sample_data/band_04.tif")
    >>> channel.satellite, channel.band, channel.limits
    ('GOES-13', 4, (1, 1023))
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
    quality_as_read: Array | None = field(default=None, repr=False)  # to tell whether it changed
    plane: int | None = field(default=None, repr=False)  # its place in a variable of several bands
    rows_per_scan: int | None = field(default=None, repr=False)  # where successive scans overlap
    step_times: tuple[datetime | None, ...] = field(default=(), repr=False)  # see `Header`
    step_index: int | None = field(default=None, repr=False)  # its step in a time series
    label: str | None = field(default=None, repr=False)  # its plane's coordinate, if that is text
    is_raster: bool = field(default=False, repr=False)  # or a bare array: it has no named axes
    is_masked: bool = field(default=False, repr=False)  # it came as a masked array
    is_picture: bool = field(default=False, repr=False)  # of a format for display, such as PNG
    has_subsampled_colour: bool = field(default=False, repr=False)  # as most colour JPEGs have
    colour: str | None = field(default=None, repr=False)  # its role in a colour picture: "red"
    alpha: Array | None = field(default=None, repr=False)  # a picture's alpha layer, never shifted
    # What a format needs to write the file back, such as EXIF. The pipeline only passes it on.
    metadata: Mapping[str, Any] = field(default_factory=dict, repr=False)
    # The pipeline sets these three while it works on a target.
    row_offset: int = field(default=0, repr=False)  # the row of the input at which it now starts
    lost: Mask | None = field(default=None, repr=False)  # lost packets
    overlay: Mask | None = field(default=None, repr=False)  # drawn on it and on its reference

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and highest count that a valid pixel may have; infinite if unknown."""
        return self.encoding.limits or (-np.inf, np.inf)

    @property
    def missing_count(self) -> float:
        """The count that a newly missing pixel holds."""
        nodata, dtype = self.encoding.nodata, self.counts.dtype
        if nodata is not None and self.encoding.count_scale == 1:
            limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
            if limits.min <= nodata <= limits.max:
                return nodata
        return np.nan if dtype.kind == "f" else 0

    @property
    def can_mark_missing(self) -> bool:
        """Whether its output has a way to show that a pixel is missing."""
        markers = self.encoding.nodata, self.alpha, self.lost
        has_marker = self.is_masked or any(marker is not None for marker in markers)
        return has_marker or self.counts.dtype.kind == "f" or not self.valid.all()

    @property
    def has_temperature(self) -> bool:
        return self.calibration is not None or kelvin_at_zero(self.encoding.units) is not None

    @property
    def has_radiance(self) -> bool:
        return bool(self.calibration or self.planck or self._radiance_factor())

    def radiance(self) -> Array:
        """Convert the counts to radiance.

        Returns
        -------
        numpy.ndarray
            Radiance in mW m-2 sr-1 (cm-1)-1, with NaN where pixels are missing.

        Raises
        ------
        GoesregError
            If the channel has no calibration.
        """
        if self.calibration is None and self.planck is not None:
            return self.planck.counts_of_temperature(self.brightness_temperature())
        if self.calibration is None and (factor := self._radiance_factor()):
            return (self.floats() * self.encoding.gain + self.encoding.add_offset) * factor
        return self._required_calibration("radiance").radiance(self.floats())

    def brightness_temperature(self) -> Array:
        """Convert the counts to brightness temperature.

        Returns
        -------
        numpy.ndarray
            Kelvin, with NaN where pixels are missing or their radiance is not positive.

        Raises
        ------
        GoesregError
            If the channel has no calibration.
        """
        return self.temperature_of(self.floats())

    def temperature_of(self, counts: Array) -> Array:
        """Convert some of this channel's counts to kelvin."""
        if (zero := self._kelvin_at_no_counts()) is not None:
            return counts * self.encoding.gain + zero
        calibration = self._required_calibration("temperature")
        return calibration.temperature(calibration.radiance(counts))

    def counts_of_temperature(self, kelvin: Array) -> Array:
        """Convert kelvin to this channel's counts, without rounding them."""
        if (zero := self._kelvin_at_no_counts()) is not None:
            return (kelvin - zero) / self.encoding.gain
        return self._required_calibration("temperature").counts_of_temperature(kelvin)

    def floats(self) -> Array:
        """Return the counts in floating point, with NaN where they are missing."""
        values = self.counts.astype(working_type(self.counts))
        values[~self.valid] = np.nan
        return values

    def why_uncalibrated(self, values: str) -> FileError:
        """Return the error that says why it cannot give `values`, and what to do."""
        units = self.encoding.units
        if self.has_temperature:
            cause = "it holds temperatures but no Planck constants; use --values temperature"
        elif is_solar(self.wavelength_um):
            cause = "it is a reflective band; leave it out, or use --values counts"
        elif units:
            cause = f"its values are in {units}; use --values counts to keep them unchanged"
        else:
            cause = "a raster of Imager counts needs --satellite and --band"
        which = f"{self.name} " if self.variable and self.variable != str(self.path) else ""
        return FileError(self.path, f"{which}has no calibration for --values {values}: {cause}")

    def _radiance_factor(self) -> float | None:
        return radiance_factor(self.encoding.units, self.wavelength_um)

    def _kelvin_at_no_counts(self) -> float | None:
        zero = kelvin_at_zero(self.encoding.units)
        return None if zero is None or self.calibration else zero + self.encoding.add_offset

    def _required_calibration(self, values: str) -> Calibration:
        if self.calibration is None:
            raise self.why_uncalibrated(values)
        return self.calibration
