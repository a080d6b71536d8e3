"""Read the channels of any CF NetCDF file or xarray Dataset, goesreg's own outputs included."""

import re
from dataclasses import dataclass, field, replace
from datetime import MAXYEAR, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from goesreg.arrays import Array, Mask, value_range
from goesreg.calibration import Calibration
from goesreg.channel import NO_FLAG, Channel, Encoding, Header
from goesreg.errors import FileError, ReasonCode
from goesreg.grid import Grid
from goesreg.instruments import parse_band
from goesreg.io.images import count_scaling, tags
from goesreg.io.images.base import Layer
from goesreg.io.images.cf import attributes, grid
from goesreg.io.images.cf.images import Image, select_images
from goesreg.io.images.cf.model import (
    Attributes,
    Coding,
    Contents,
    Variable,
    coding_of,
    read_unpacked,
)
from goesreg.io.options import ReadOptions
from goesreg.times import time_or_none

FILLED = "filled"  # the variable that flags pixels recovered by --fill
FILLED_ATTRIBUTES = {
    "long_name": "whether the pixel was recovered from its neighbours",
    "flag_values": np.array([0, 1], "i1"),
    "flag_meanings": "observed filled",
}
_FILE_ATTRIBUTES = ("institution", "source", "references", "license", "comment")
_BAND_ATTRIBUTES = ("long_name", "standard_name", "sensor")
_OWN_NAMES = (
    r"(counts|radiance|brightness_temperature)(_band_\w+)?"  # goesreg's generic variable names
)
_PLANCK = ("planck_fk1", "planck_fk2", "planck_bc1", "planck_bc2")


@dataclass
class Loader:
    """Loads the images of one file. It counts their pixels, and reads each grid once."""

    options: ReadOptions
    pixels: int = 0
    grids: dict[object, Grid] = field(default_factory=dict)

    def load_stored(self, image: Image, header: Header) -> Channel:
        """Return a channel whose `counts` are the stored values."""
        self._count_pixels(image, header.path)
        values = image.read()
        stored = np.asarray(values)
        coding = coding_of(image.variable, stored)
        valid = coding.valid_in(stored)
        if np.ma.is_masked(values):
            valid &= ~np.ma.getmaskarray(values)
        nodata = self.options.nodata
        if nodata is not None and count_scaling.can_hold(stored.dtype, nodata):
            valid &= stored != stored.dtype.type(nodata)
        given, filled = {**image.group_attrs, **image.variable.attrs}, filled_flags(image)
        own_grid = self._grid(image)
        channel = header.with_pixels(
            stored,
            valid,
            _encoding(image, coding, stored, valid),
            own_grid,
            planck=planck_of(image),
            filled=None if filled is None else image.read(filled) == 1,
            file_tags={key: given[key] for key in _FILE_ATTRIBUTES if key in given},
            band_tags={key: text for key in _BAND_ATTRIBUTES if (text := image.variable.text(key))},
            metadata={"variable": image.variable.path, "grid": own_grid},
        )
        if channel.grid.crs and channel.grid.transform:  # a remapped swath has no scans left
            channel = replace(channel, rows_per_scan=None)
        mapping = grid.mapping_of(image)
        if mapping and channel.grid.crs is None and "grid_mapping_name" in mapping.attrs:
            note = f"its grid mapping, {mapping.name}, or its axes cannot be read, so it has no CRS"
            return replace(channel, notes=(note,))
        return channel

    def load(self, image: Image, header: Header) -> Channel:
        """Return a channel whose stored values are converted to counts."""
        channel = self.load_stored(image, header)
        if own := tags.is_output(image.tags):
            channel = replace(channel, quality=read_quality(image), band_tags={})
        recorded = {grid.EXACT: grid.exact_tag(image), **image.tags} if own else {}
        channel = tags.apply_tags(channel, recorded, grid.positions_of(image))
        return count_scaling.decode_counts(channel, self.options)

    def _count_pixels(self, image: Image, path: Path) -> None:
        self.options.check_size(path, image.shape)
        self.pixels += image.shape[0] * image.shape[1]
        if self.pixels > self.options.max_pixels:
            raise FileError(
                path,
                f"its channels together exceed the limit of {self.options.max_pixels} pixels; "
                "choose fewer with --variable, or raise --max-pixels",
            ).with_code(ReasonCode.TOO_LARGE)

    def _grid(self, image: Image) -> Grid:
        places = tuple(c.path for c in image.coordinates if set(c.dims) & set(image.dims))
        key = (image.variable.group, image.dims, places, grid.mapping_of(image))
        if key not in self.grids:
            self.grids[key] = grid.read_grid(image)
        return self.grids[key]


def layers(path: Path, contents: Contents, options: ReadOptions) -> list[Layer]:
    """Return a layer for each channel, or for each that `options.variables` names."""
    loader = Loader(options)
    return [
        Layer(header_of(path, image), partial(loader.load, image))
        for image in select_images(path, contents, options.variables)
    ]


def _encoding(image: Image, coding: Coding, stored: Array, valid: Mask) -> Encoding:
    nodata, limits = next(iter(coding.missing_values), None), coding.limits
    if nodata is None and stored.dtype.kind != "f" and not valid.all():
        first = stored.flat[valid.argmin()].item()
        nodata = None if (stored[valid] == first).any() else first
    if limits is not None and coding.tolerance:  # unpacking has rounded the values at the limits
        low, high = value_range(stored, ~valid)
        limits = (
            low if 0 < limits[0] - low < coding.tolerance else limits[0],
            high if 0 < high - limits[1] < coding.tolerance else limits[1],
        )
    return Encoding(
        stored.dtype,
        nodata,
        limits,
        scale_factor=coding.scale,
        add_offset=coding.offset,
        units=attributes.units_in(image.variable.attrs),
    )


def _ancillary(image: Image, prefix: str) -> Variable | None:
    listed = image.contents.referenced_by(image.variable, "ancillary_variables")
    return next((v for v in listed if v.name.startswith(prefix) and image.covers(v)), None)


def quality_flags(image: Image) -> Variable | None:
    """Return the variable of the ABI's flags, in one of goesreg's outputs or in NOAA's layout."""
    if tags.is_output(image.tags):
        return _ancillary(image, "quality")
    found = sibling(image, "DQF")
    return found if found is not None and image.covers(found) else None


def read_quality(image: Image) -> Array | None:
    """Read the ABI's flags, which xarray turns into floats."""
    if (variable := quality_flags(image)) is None:
        return None
    stored = np.asarray(image.read(variable))
    if stored.dtype.kind == "f":
        stored = np.nan_to_num(stored, nan=NO_FLAG).astype(np.int16)
    return stored.view(np.uint8) if stored.dtype.itemsize == 1 else stored.astype(np.uint8)


def filled_name(image: Image) -> str:
    """Name the variable that flags an image's filled pixels."""
    if listed := _ancillary(image, FILLED):
        return listed.name
    name = FILLED if image.is_only_channel else f"{FILLED}_{image.variable.name}"
    return name if image.plane is None else f"{name}_{image.plane}"


def filled_flags(image: Image) -> Variable | None:
    """Return the variable that flags an image's filled pixels, if there is one."""
    found = image.find_variable(filled_name(image))
    return found if found is not None and image.covers(found) else None


def header_of(path: Path, image: Image) -> Header:
    """Build a header from the variable's attributes, else its coordinates, else the file's."""
    own, group_attrs = image.variable.attrs, image.group_attrs
    single = image.plane is None
    shared = group_attrs if image.is_only_channel and single else {}
    band = (attributes.stated_band(own) if single else None) or _band(image)
    header = Header(
        path,
        "netcdf",
        satellite=attributes.satellite_in(own) or attributes.satellite_in(group_attrs),
        band=band or attributes.stated_band(shared),
        wavelength_um=(attributes.wavelength_in(own) if single else _listed_wavelength(image))
        or _wavelength(image)
        or attributes.wavelength_in({k: v for k, v in shared.items() if k != "description"}),
        time=_time(image),
        variable=image.name,
        history=history_in(own if "history" in own and not image.is_only_channel else group_attrs)
        or history_in(own),
        plane=image.plane,
        label=_label(image),
        rows_per_scan=attributes.rows_per_scan_in({**group_attrs, **own}),
    )
    own_name = tags.is_output(image.tags) and re.fullmatch(_OWN_NAMES, image.name)
    if own_name and (image.is_only_channel or own_name[2]):
        header = replace(header, variable=None)
    return tags.fill_header(header, image.tags)


def history_in(given: Attributes) -> tuple[str, ...]:
    """Return the lines of a history, which some programs write as a list."""
    text = "\n".join(str(part) for part in np.ravel(given.get("history", "")))
    return tuple(line for line in text.splitlines() if line)


def sibling(image: Image, stem: str) -> Variable | None:
    """Find a band's own variable as NOAA names them: `band_id`, or `band_id_C07` for `CMI_C07`."""
    suffix = re.search(r"_C\d\d$", image.variable.name)
    if suffix and (found := image.find_variable(stem + suffix[0])):
        return found
    return image.find_variable(stem) if image.is_only_channel else None


def planck_of(image: Image) -> Calibration | None:
    """Return the file's own constants for Planck's law, with a gain of 1 and no bias."""
    found = (_value_for(image, sibling(image, name)) for name in _PLANCK)
    constants = [float(value) for value in found if isinstance(value, float)]
    usable = len(constants) == len(_PLANCK) and min(constants[0], constants[1], constants[3]) > 0
    return Calibration(1.0, 0.0, *constants) if usable else None


def _value_for(image: Image, variable: Variable | None) -> float | str | None:
    """Return a variable's one value, or that for the image's plane."""
    if variable is None or (variable.size != 1 and list(variable.dims) != image.extra_dims):
        return None
    place = 0 if variable.size == 1 else image.plane or 0
    if not variable.is_numeric:
        return str(np.ravel(variable.read(...))[place])
    value = float(read_unpacked(variable).flat[place])
    return value if np.isfinite(value) else None


def _band_coordinates(image: Image) -> list[Variable]:
    """Return the coordinates that are the same all over the image."""
    listed = [c for c in image.coordinates if not set(c.dims) & set(image.dims)]
    others = set(image.variable.dims) - set(image.dims)
    along = (v for v in image.contents.variables.values() if len(v.dims) == 1)
    return list(dict.fromkeys((*listed, *(v for v in along if v.dims[0] in others))))


def _band(image: Image) -> int | None:
    found = [
        c
        for c in _band_coordinates(image)
        if c.name in (*attributes.BAND_KEYS, "bands", "channels", *image.extra_dims)
        or c.text("standard_name") == "sensor_band_identifier"
        if not _is_spectral(c)
    ]
    variable = sibling(image, "band_id") or (found[0] if len(found) == 1 else None)
    value = _value_for(image, variable)
    if variable is None or value is None:
        return None
    # rioxarray numbers the bands of any raster from 1.
    placed = image.find_variable("spatial_ref") or (value == 1 and image.plane is None)
    if variable.name == "band" and not variable.text("standard_name") and placed:
        return None
    return parse_band(str(value))


def _label(image: Image) -> str | None:
    """Return a plane's name from a coordinate of text along the dimension of bands."""
    names = (c for c in image.coordinates if not c.is_numeric and not attributes.is_time(c))
    value = _value_for(image, next((c for c in names if list(c.dims) == image.extra_dims), None))
    return None if image.plane is None or value is None else str(value)


def _is_spectral(variable: Variable) -> bool:
    names = (variable.name, variable.text("standard_name"))
    return any(attributes.SPECTRAL.fullmatch(name) for name in names) or bool(
        attributes.wavelength_in_text(f"1 {variable.text('units')}")
    )


def _wavelength(image: Image) -> float | None:
    found = [c for c in _band_coordinates(image) if _is_spectral(c)]
    found = [c for c in found if "length" in c.name + c.text("standard_name")] or found
    variable = sibling(image, "band_wavelength") or (found[0] if len(found) == 1 else None)
    variable = variable or (None if found else sibling(image, "wavelength"))
    if variable is None or (value := _value_for(image, variable)) is None:
        return None
    wavenumber = "number" in variable.name + variable.text("standard_name")
    return attributes.microns_in(value, variable.text("units"), wavenumber)


def _listed_wavelength(image: Image) -> float | None:
    """Read an attribute that lists one wavelength for each plane."""
    count = image.variable.size // (image.shape[0] * image.shape[1])
    lists = {key: np.ravel(value) for key, value in image.variable.attrs.items()}
    units = {key: value[0] for key, value in lists.items() if "_unit" in key and value.size}
    own = {key: value[image.plane] for key, value in lists.items() if value.size == count}
    return attributes.wavelength_in(own | units)


def _time(image: Image) -> datetime | None:
    """Take the scan's stated start, unless the time coordinate lies outside the scan."""
    given = image.variable.attrs if attributes.time_in(image.variable.attrs) else image.group_attrs
    start = attributes.time_in(given)
    times = [c for c in image.coordinates if c.size == 1 and attributes.is_time(c)]
    times = [c for c in times if c.text("standard_name") in ("", "time")]
    moment = time_of(times[0] if times else None if start else image.find_variable("time"))
    if start is None or moment is None:
        return start or moment
    end, second = attributes.time_in(given, "end") or start, timedelta(seconds=1)
    return start if start - second < moment < end + second else moment


def time_of(variable: Variable | None) -> datetime | None:
    """Return the one time that a variable holds."""
    return None if variable is None or variable.size != 1 else times_of(variable)[0]


def times_of(variable: Variable) -> list[datetime | None]:
    """Return the times that a variable holds, whether or not xarray has decoded them."""
    if not variable.is_numeric:
        return [_to_millisecond(value) for value in np.ravel(variable.read(...))]
    import cftime

    values = np.ma.masked_invalid(np.ravel(read_unpacked(variable)))
    calendar = variable.text("calendar").lower() or "standard"
    try:
        times = cftime.num2date(values.filled(0), variable.text("units"), calendar)
    except (ValueError, OverflowError, TypeError):
        return [None] * variable.size
    missing = np.ma.getmaskarray(values)
    return [
        None if gap else _to_millisecond(time) for time, gap in zip(times, missing, strict=True)
    ]


def _to_millisecond(value: object) -> datetime | None:
    """Round a time, since days in floating point often fall just short of the second."""
    if (time := time_or_none(value)) is None or time.year == MAXYEAR:
        return time
    return time + timedelta(microseconds=round(time.microsecond, -3) - time.microsecond)
