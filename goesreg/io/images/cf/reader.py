"""Read the channels of any CF NetCDF file or xarray Dataset, goesreg's own outputs included."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from goesreg.arrays import Array, Mask, value_range
from goesreg.channel import NO_FLAG, Channel, Encoding, Header
from goesreg.errors import FileError
from goesreg.grid import Grid
from goesreg.io.images import count_scaling, tags
from goesreg.io.images.cf import attributes, grid
from goesreg.io.images.cf import header as cf_header
from goesreg.io.images.cf.images import Image, chosen_images
from goesreg.io.images.cf.model import Contents, Variable
from goesreg.io.images.cf.netcdf import FILLED
from goesreg.io.images.cf.values import Coding, coding_of
from goesreg.io.images.layers import Layer
from goesreg.io.options import ReadOptions

_OF_THE_FILE = ("institution", "source", "references", "license", "comment")
_OF_THE_BAND = ("long_name", "standard_name", "sensor")


@dataclass
class Loader:
    """Loads the images of one file. It counts their pixels, and reads each grid once."""

    options: ReadOptions
    pixels: int = 0
    grids: dict[object, Grid] = field(default_factory=dict)

    def as_stored(self, image: Image, header: Header) -> Channel:
        """Return a channel whose `counts` are the stored values."""
        self._count(image, header.path)
        values = image.read()
        stored = np.asarray(values)
        coding = coding_of(image.variable, stored)
        valid = coding.valid_in(stored)
        if np.ma.is_masked(values):
            valid &= ~np.ma.getmaskarray(values)
        given, filled = {**image.inherited, **image.variable.attrs}, filled_flags(image)
        channel = header.with_pixels(
            stored,
            valid,
            _encoding(image, coding, stored, valid),
            self._grid(image),
            planck=cf_header.planck_of(image),
            filled=None if filled is None else image.read(filled) == 1,
            file_tags={key: given[key] for key in _OF_THE_FILE if key in given},
            band_tags={key: text for key in _OF_THE_BAND if (text := image.variable.text(key))},
        )
        mapping = grid.mapping_of(image)
        if (
            mapping is not None
            and channel.grid.crs is None
            and "grid_mapping_name" in mapping.attrs
        ):
            note = f"its grid mapping, {mapping.name}, or its axes cannot be read: it has no CRS"
            return replace(channel, notes=(note,))
        return channel

    def load(self, image: Image, header: Header) -> Channel:
        """Return a channel whose counts are what its attributes and tags make of the values."""
        channel = self.as_stored(image, header)
        if own := tags.PREFIX + "values" in image.tags:
            channel = replace(channel, quality=flags_in(image, own_flags(image)), band_tags={})
        noted = {grid.EXACT: grid.exact_tag(image), **image.tags} if own else {}
        channel = tags.restored(channel, noted, grid.positions_of(image))
        return count_scaling.interpreted(channel, self.options)

    def _count(self, image: Image, path: Path) -> None:
        self.options.check_size(path, image.shape)
        self.pixels += image.shape[0] * image.shape[1]
        if self.pixels > self.options.max_pixels:
            raise FileError(
                path,
                f"its channels together are past the limit of {self.options.max_pixels} pixels; "
                "choose fewer with --variable, or raise --max-pixels",
            )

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
        Layer(cf_header.header_of(path, image), partial(loader.load, image))
        for image in chosen_images(path, contents, options.variables)
    ]


def _encoding(image: Image, coding: Coding, stored: Array, valid: Mask) -> Encoding:
    nodata, limits = next(iter(coding.marks), None), coding.limits
    if nodata is None and stored.dtype.kind != "f" and not valid.all():
        first = stored.flat[valid.argmin()].item()
        nodata = None if (stored[valid] == first).any() else first
    if limits is not None and coding.slack:  # unpacking has rounded the values at the limits
        low, high = value_range(stored, ~valid)
        limits = (
            low if 0 < limits[0] - low < coding.slack else limits[0],
            high if 0 < high - limits[1] < coding.slack else limits[1],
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
    listed = image.contents.named_by(image.variable, "ancillary_variables")
    return next((v for v in listed if v.name.startswith(prefix) and image.covers(v)), None)


def own_flags(image: Image) -> Variable | None:
    """Return the ABI's flags in one of goesreg's outputs."""
    return _ancillary(image, "quality") if tags.PREFIX + "values" in image.tags else None


def flags_in(image: Image, variable: Variable | None) -> Array | None:
    """Read the ABI's flags, which xarray turns into floats."""
    if variable is None:
        return None
    stored = np.asarray(image.read(variable))
    if stored.dtype.kind == "f":
        stored = np.nan_to_num(stored, nan=NO_FLAG).astype(np.int16)
    return stored.view(np.uint8) if stored.dtype.itemsize == 1 else stored.astype(np.uint8)


def filled_name(image: Image) -> str:
    """Name the variable that flags an image's filled pixels."""
    if listed := _ancillary(image, FILLED):
        return listed.name
    name = FILLED if image.alone else f"{FILLED}_{image.variable.name}"
    return name if image.plane is None else f"{name}_{image.plane}"


def filled_flags(image: Image) -> Variable | None:
    """Return the variable that flags an image's filled pixels, if there is one."""
    found = image.beside(filled_name(image))
    return found if found is not None and image.covers(found) else None


def write_native(original: Path, copy: Path, channels: list[Channel]) -> None:
    """Copy the file, and change the variables of the channels that were corrected."""
    from goesreg.io.images.cf import native

    with native.edited_copy(original, copy, channels) as edit:
        for channel, image in edit.changed():
            edit.put_image(image, channel)
