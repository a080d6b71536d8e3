"""Find the channels among a file's variables, and address each as rows (y) and columns (x)."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.errors import FileError, NotAnImageError, ReasonCode
from goesreg.instruments import band_in
from goesreg.io.images import tags
from goesreg.io.images.cf import attributes
from goesreg.io.images.cf.model import Attributes, Contents, Variable, stored_values
from goesreg.units import kelvin_at_zero, metres_in, radiance_factor, radians_in

_LINKS = ("coordinates", "bounds", "climatology", "ancillary_variables", "cell_measures")
_RADIOMETRIC = re.compile(
    r"(?i)radiance|brightness[ _]temp|reflect(ance|ivity)|albedo|(?<![a-z])(counts|bt|tb)(?![a-z])"
)
_AUXILIARY = re.compile(
    r"\b(\w*(angles?|zenith|azimuth|flags?|mask)|(sol|sat|sun|sen)_?(zen|azi?)\w*|[sv][za]a"
    r"|qual(ity)?|dqf|q[acf]|status|filled|(scan|line|acq|obs|date)?times?|date|bnds|bounds|lut|elevation|altitude|height"
    r"|std|stdev|stddev|deviation|variance|uncertainty|uncert|errors?|noise|nedt|min|max|minimum"
    r"|maximum|nobs|num|number of|weights?|cloud ?type|landsea)\b"
)
_GEOPHYSICAL = re.compile(r"\b(surface|skin|sst|lst|air|soil|land|sea|cloud top|ctt|t2m|nwp)\b")
_MODIFIED = re.compile(r" (detection_minimum|number_of_observations|standard_error|status_flag)$")
_MIN_SIDE = 8  # narrower variables are tables; more would drop real strips of an image
MAX_PLANES = 10_000  # above any sounder's channels; each plane costs a header


@dataclass(eq=False)
class Image:
    """One plane of a variable."""

    contents: Contents
    variable: Variable
    dims: tuple[str, str]  # y and x
    axes: tuple[int, int]  # their positions among the variable's dimensions
    plane: int | None = None  # along the dimension of bands, if there is one
    is_only_channel: bool = True  # of its file

    @property
    def shape(self) -> tuple[int, int]:
        return self.variable.shape[self.axes[0]], self.variable.shape[self.axes[1]]

    @property
    def name(self) -> str:
        """The variable's name, with its groups if another variable has the same."""
        if tags.is_output(self.variable.attrs) and self.variable.text("original_name"):
            return self.variable.text("original_name")
        same = [v for v in self.contents.variables.values() if v.name == self.variable.name]
        return self.variable.name if len(same) == 1 else self.variable.path

    @property
    def extra_dims(self) -> list[str]:
        """The dimensions along which the variable holds several images."""
        pairs = enumerate(zip(self.variable.dims, self.variable.shape, strict=True))
        return [dim for place, (dim, size) in pairs if place not in self.axes and size != 1]

    @cached_property
    def coordinates(self) -> list[Variable]:
        return self.contents.coordinates(self.variable)

    @cached_property
    def group_attrs(self) -> Attributes:
        return self.contents.group_attrs(self.variable)

    @cached_property
    def tags(self) -> Attributes:
        """The attributes that may hold goesreg's tags for this image and no other."""
        if self.plane is not None:
            return {}
        own = self.variable.attrs
        if tags.is_output(own) or not self.is_only_channel:
            return own
        # GDAL puts its name before the tags of a raster that it turns into NetCDF.
        return {**{k.removeprefix("GDAL_"): v for k, v in self.group_attrs.items()}, **own}

    def is_time(self, dim: str) -> bool:
        """Tell whether a dimension's name or its coordinate variable says that it is time."""
        named = dim.lower() == "t" or "time" in dim.lower()
        return named or attributes.axis_of_dimension(dim, self.coordinates) == "T"

    def find_variable(self, name: str) -> Variable | None:
        """Return the variable of this name that is nearest to the image's."""
        return self.contents.find(name, self.variable)

    def covers(self, other: Variable) -> bool:
        """Tell whether another variable has one number for each pixel."""
        sizes = dict(zip(other.dims, other.shape, strict=True))
        fits = tuple(sizes.get(dim) for dim in self.dims) == self.shape
        return fits and other.is_numeric and other.size == self.shape[0] * self.shape[1]

    def index_in(self, other: Variable) -> tuple[tuple[Any, ...], bool]:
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
        index, transposed = self.index_in(other or self.variable)
        values = stored_values(other or self.variable, index)
        return values.T.copy() if transposed else values


def image_of(contents: Contents, variable: Variable, is_only: bool = True) -> Image:
    """Return a variable as an image, whatever it holds."""
    y, x = attributes.image_axes(contents, variable)
    return Image(contents, variable, (variable.dims[y], variable.dims[x]), (y, x), None, is_only)


def _images_of(contents: Contents, variables: list[Variable], is_only: bool) -> list[Image]:
    """Return variables as images, with one orientation for those on the same dimensions."""
    images: list[Image] = []
    for variable in variables:
        image = image_of(contents, variable, is_only)
        if any(earlier.dims == image.dims[::-1] != image.dims for earlier in images):
            image.dims, image.axes = image.dims[::-1], image.axes[::-1]
        images.append(image)
    return images


def select_images(
    path: Path, contents: Contents, wanted: tuple[str, ...], channels: list[Variable] | None = None
) -> list[Image]:
    """Return the planes of the variables that are `wanted`, or else of all that are channels."""
    channels = find_channels(contents) if channels is None else channels
    chosen = [
        v for name in wanted for v in _require_variables(path, contents, name, channels)
    ] or channels
    if not chosen:
        held = ", ".join(v.path for v in _candidates(contents))
        advice = (
            f"name one with --variable: {held}" if held else "give a file that contains an image"
        )
        raise NotAnImageError(path, f"is a NetCDF file with no image in it; {advice}")
    every = list(dict.fromkeys((*channels, *chosen)))
    images = dict(zip(every, _images_of(contents, every, len(every) == 1), strict=True))
    planes = (plane for v in dict.fromkeys(chosen) for plane in _planes_of(path, images[v]))
    return [plane for plane in planes if _is_wanted(plane, wanted)]


def _candidates(contents: Contents) -> list[Variable]:
    return [v for v in contents.variables.values() if len(v.dims) >= 2 and v.is_numeric]


def _is_named(variable: Variable, name: str) -> bool:
    return name.lstrip("/") in (variable.path, variable.name, variable.text("original_name"))


def _is_wanted(image: Image, wanted: tuple[str, ...]) -> bool:
    """Tell whether a plane is selected, by its variable's name or as `name[2]`."""
    if image.plane is None or not wanted or any(_is_named(image.variable, n) for n in wanted):
        return True
    return f"{image.name}[{image.plane}]" in wanted


def variables_named(contents: Contents, name: str) -> list[Variable]:
    """Return the variables of a path or a name, or the one that holds a plane such as `bt[2]`."""
    candidates = _candidates(contents)
    found = [v for v in candidates if v.path == name.lstrip("/")]
    found = found or [v for v in candidates if _is_named(v, name)]
    stem, _, index = name.removesuffix("]").rpartition("[")
    if not found and index.isdecimal():
        images = [image_of(contents, v) for v in candidates if _is_named(v, stem)]
        found = [i.variable for i in images if 1 < _plane_count(i) > int(index)]
    return found


def _require_variables(
    path: Path, contents: Contents, name: str, channels: list[Variable]
) -> list[Variable]:
    found = variables_named(contents, name)
    if not found and len(channels) == 1 and tags.is_output(channels[0].attrs):
        return channels  # goesreg's output answers to the name of its source variable
    if not found:
        held = ", ".join(image_of(contents, v).name for v in channels or _candidates(contents))
        raise FileError(path, f"has no image named {name}; choose with --variable: {held}")
    return found


def _plane_count(image: Image) -> int:
    return int(np.prod(np.delete(image.variable.shape, image.axes)))


def _planes_of(path: Path, image: Image) -> list[Image]:
    if not image.variable.size:
        raise FileError(path, f"{image.name} holds no pixels; download or write the file again")
    if not image.extra_dims:
        return [image]
    if len(image.extra_dims) > 1 or image.is_time(image.extra_dims[0]):
        raise FileError(
            path,
            f"{image.name} holds several images along {', '.join(image.extra_dims)}; split it "
            "first, into one file for each",
        )
    if (count := _plane_count(image)) > MAX_PLANES:
        raise FileError(
            path,
            f"{image.name} has {count} layers along {image.extra_dims[0]}, more than the limit "
            f"of {MAX_PLANES}; select the layers that you need first",
        ).with_code(ReasonCode.TOO_LARGE)
    return [replace(image, plane=plane) for plane in range(count)]


def find_channels(contents: Contents) -> list[Variable]:
    """Return the variables that are channels, in the file's order."""
    planes = _candidates(contents)
    linked = {each for v in planes for key in _LINKS for each in contents.referenced_by(v, key)}
    bounded = (v for v in contents.variables.values() if len(v.dims) == 1)
    linked |= {each for v in bounded for each in contents.referenced_by(v, "bounds")}
    fields = [v for v in planes if not _is_flag_or_coordinate(v)]
    fields = [v for v in fields if v not in linked or _has_wavelength(v)]
    images = [v for v in fields if not _has_auxiliary_name(v)]
    if observed := [v for v in images if _is_instrument_band(contents, v)]:
        images = [
            v for v in images if v in observed or any(_is_like(v, other) for other in observed)
        ]
    large = [v for v in images if sorted(v.shape)[-2] >= _MIN_SIDE]
    return large or images or (fields if len(fields) == 1 else [])


def is_auxiliary(name: str, given: Attributes) -> bool:
    """Tell from a variable's own name and attributes that it is not a channel."""
    variable = Variable(name, (), (), np.dtype(float), lambda: given, np.asarray)
    return _is_flag_or_coordinate(variable) or _has_auxiliary_name(variable)


def _words(text: str) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z\d])", " ", text).lower()


def _is_flag_or_coordinate(variable: Variable) -> bool:
    return bool(
        any(key in variable.attrs for key in ("flag_values", "flag_masks", "flag_meanings"))
        or attributes.axis_of(variable)
        or attributes.geographic_axis(variable)
        or _MODIFIED.search(variable.text("standard_name"))
    )


def _has_wavelength(variable: Variable) -> bool:
    """Recognise a channel that a derived product, such as a difference, lists as ancillary."""
    return "wavelength" in variable.attrs and variable.text("standard_name").startswith("toa_")


def _has_auxiliary_name(variable: Variable) -> bool:
    units, standard_name = variable.text("units"), variable.text("standard_name")
    if radians_in(units) or metres_in(units):
        return True
    described = variable.name
    if not standard_name.startswith("toa_"):
        described += " " + standard_name
        if attributes.wavelength_in(variable.attrs) is None:
            described += " " + re.split(r"[,;(]| at | for | with ", variable.text("long_name"))[0]
    treated = r"\w+( angle)? (controlled|checked|corrected|normali[sz]ed)"
    return bool(_AUXILIARY.search(re.sub(treated, "", _words(described))))


def _is_instrument_band(contents: Contents, variable: Variable) -> bool:
    """Tell whether a variable's metadata identify it as an instrument's band."""
    given, standard_name = variable.attrs, variable.text("standard_name")
    described = " ".join((variable.name, standard_name, variable.text("long_name")))
    return bool(
        tags.is_output(given)
        or attributes.wavelength_in(given)
        or attributes.stated_band(given)
        or radiance_factor(variable.text("units"), 1)
        or (_RADIOMETRIC.search(described) and not _GEOPHYSICAL.search(_words(described)))
        or any(attributes.SPECTRAL.match(c.name) for c in contents.coordinates(variable))
    )


def _is_like(variable: Variable, channel: Variable) -> bool:
    """Tell whether an unidentified variable resembles a known channel."""
    described = f"{variable.name} {variable.text('long_name')}"
    if variable.text("standard_name") not in ("", channel.text("standard_name")):
        return False
    if _GEOPHYSICAL.search(_words(described)) or tags.is_output(channel.attrs):
        return False
    units = [attributes.units_in(each.attrs) for each in (variable, channel)]
    alike = units[0] == units[1] or kelvin_at_zero(units[0]) is not None
    numbered = [re.sub(r"\d+", "0", each.name) for each in (variable, channel)]
    return (
        band_in(variable.name) is not None
        or numbered[0] == numbered[1]
        or (alike and set(variable.dims) == set(channel.dims))
    )
