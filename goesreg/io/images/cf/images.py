"""Find the images among a file's variables, and read or place one as rows of y and columns of x."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.errors import FileError, NotAnImageError
from goesreg.io.images import tags
from goesreg.io.images.cf import axes as cf_axes
from goesreg.io.images.cf.companions import channels_among
from goesreg.io.images.cf.model import Attributes, Contents, Variable
from goesreg.io.images.cf.values import stored_values


@dataclass(eq=False)
class Image:
    """One plane of a variable."""

    contents: Contents
    variable: Variable
    dims: tuple[str, str]  # y and x
    axes: tuple[int, int]  # their places among the variable's
    plane: int | None = None  # along the dimension of bands, if there is one
    alone: bool = True  # whether the variable is the file's only channel

    @property
    def shape(self) -> tuple[int, int]:
        return self.variable.shape[self.axes[0]], self.variable.shape[self.axes[1]]

    @property
    def name(self) -> str:
        """The variable's name, with its groups if another variable has the same."""
        if tags.PREFIX + "values" in self.variable.attrs and self.variable.text("original_name"):
            return self.variable.text("original_name")
        same = [v for v in self.contents.variables.values() if v.name == self.variable.name]
        return self.variable.name if len(same) == 1 else self.variable.path

    @property
    def others(self) -> list[str]:
        """The dimensions along which the variable holds several images."""
        pairs = enumerate(zip(self.variable.dims, self.variable.shape, strict=True))
        return [dim for place, (dim, size) in pairs if place not in self.axes and size != 1]

    @cached_property
    def coordinates(self) -> list[Variable]:
        return self.contents.coordinates(self.variable)

    @cached_property
    def inherited(self) -> Attributes:
        return self.contents.inherited(self.variable)

    @cached_property
    def tags(self) -> Attributes:
        """The attributes that may hold goesreg's tags for this image and no other."""
        if self.plane is not None:
            return {}
        own = self.variable.attrs
        if tags.PREFIX + "values" in own or not self.alone:
            return own
        # GDAL puts its name before the tags of a raster that it turns into NetCDF.
        return {**{k.removeprefix("GDAL_"): v for k, v in self.inherited.items()}, **own}

    def beside(self, name: str) -> Variable | None:
        """Return the variable of this name that is nearest to the image's."""
        return self.contents.find(name, self.variable)

    def covers(self, other: Variable) -> bool:
        """Tell whether another variable has one number for each pixel."""
        sizes = dict(zip(other.dims, other.shape, strict=True))
        fits = tuple(sizes.get(dim) for dim in self.dims) == self.shape
        return fits and other.is_numeric and other.size == self.shape[0] * self.shape[1]

    def place_in(self, other: Variable) -> tuple[tuple[Any, ...], bool]:
        """Return the image's index in a variable that it covers, and whether x is first."""
        own = other.dims == self.variable.dims
        axes = self.axes if own else tuple(other.dims.index(dim) for dim in self.dims)
        index = tuple(
            slice(None) if place in axes else 0 if size == 1 else self.plane
            for place, size in enumerate(other.shape)
        )
        return index, axes[0] > axes[1]

    def read(self, other: Variable | None = None) -> Array:
        """Return the stored values of the image, or those of a variable that it covers."""
        index, transposed = self.place_in(other or self.variable)
        values = stored_values(other or self.variable, index)
        return values.T.copy() if transposed else values


def image_of(contents: Contents, variable: Variable, alone: bool = True) -> Image:
    """Return a variable as an image, whatever it holds."""
    y, x = cf_axes.image_axes(contents, variable)
    return Image(contents, variable, (variable.dims[y], variable.dims[x]), (y, x), alone=alone)


def images_of(contents: Contents, variables: list[Variable], alone: bool) -> list[Image]:
    """Return variables as images, so that those on the same dimensions lie the same way."""
    images: list[Image] = []
    for variable in variables:
        image = image_of(contents, variable, alone)
        if any(earlier.dims == image.dims[::-1] != image.dims for earlier in images):
            image.dims, image.axes = image.dims[::-1], image.axes[::-1]
        images.append(image)
    return images


def chosen_images(
    path: Path, contents: Contents, wanted: tuple[str, ...], channels: list[Variable] | None = None
) -> list[Image]:
    """Return the planes of the variables that are `wanted`, or else of all that are channels."""
    channels = channels_among(contents) if channels is None else channels
    chosen = [v for name in wanted for v in _named(path, contents, name, channels)] or channels
    if not chosen:
        held = ", ".join(v.path for v in _planes(contents))
        advice = f"name one with --variable: {held}" if held else "give a file of imagery"
        raise NotAnImageError(path, f"is a NetCDF file with no image in it; {advice}")
    every = list(dict.fromkeys((*channels, *chosen)))
    images = dict(zip(every, images_of(contents, every, len(every) == 1), strict=True))
    planes = (plane for v in dict.fromkeys(chosen) for plane in _planes_of(path, images[v]))
    return [plane for plane in planes if _is_wanted(plane, wanted)]


def _planes(contents: Contents) -> list[Variable]:
    return [v for v in contents.variables.values() if len(v.dims) >= 2 and v.is_numeric]


def _answers_to(variable: Variable, name: str) -> bool:
    return name.lstrip("/") in (variable.path, variable.name, variable.text("original_name"))


def _is_wanted(image: Image, wanted: tuple[str, ...]) -> bool:
    """`name[2]` asks for one plane of a variable."""
    if image.plane is None or not wanted or any(_answers_to(image.variable, n) for n in wanted):
        return True
    return f"{image.name}[{image.plane}]" in wanted


def _named(path: Path, contents: Contents, name: str, channels: list[Variable]) -> list[Variable]:
    planes = _planes(contents)
    found = [v for v in planes if v.path == name.lstrip("/")]
    found = found or [v for v in planes if _answers_to(v, name)]
    stem, _, index = name.removesuffix("]").rpartition("[")
    if not found and index.isdecimal():
        images = [image_of(contents, v) for v in planes if _answers_to(v, stem)]
        found = [i.variable for i in images if 1 < _count(i) > int(index)]
    if not found and len(channels) == 1 and tags.PREFIX + "values" in channels[0].attrs:
        return channels  # an output of goesreg stands for the variable that it was made from
    if not found:
        held = ", ".join(image_of(contents, v).name for v in channels or planes)
        raise FileError(path, f"has no image named {name}; choose with --variable: {held}")
    return found


def _count(image: Image) -> int:
    return int(np.prod(np.delete(image.variable.shape, image.axes)))


def _planes_of(path: Path, image: Image) -> list[Image]:
    others = image.others
    if not image.variable.size:
        raise FileError(path, f"{image.name} holds no pixels; fetch or write the file again")
    timed = (
        "time" in dim.lower() or cf_axes.axis_of_dimension(dim, image.coordinates) == "T"
        for dim in others
    )
    if len(others) > 1 or any(timed):
        raise FileError(
            path,
            f"{image.name} holds many images along {', '.join(others)}; "
            "split it first, into one file for each",
        )
    if not others:
        return [image]
    return [
        Image(image.contents, image.variable, image.dims, image.axes, plane, image.alone)
        for plane in range(_count(image))
    ]
