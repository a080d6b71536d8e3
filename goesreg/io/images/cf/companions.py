"""Tell a file's channels from the angles, flags, times and other fields that go with them."""

import re

import numpy as np

from goesreg.instruments import band_in
from goesreg.io.images import tags
from goesreg.io.images.cf import attributes, axes
from goesreg.io.images.cf.model import Attributes, Contents, Variable
from goesreg.units import kelvin_at_zero, metres_in, radiance_factor, radians_in

_LINKS = ("coordinates", "bounds", "climatology", "ancillary_variables", "cell_measures")
_OBSERVED = re.compile(
    r"(?i)radiance|brightness[ _]temp|reflect(ance|ivity)|albedo|(?<![a-z])(counts|bt|tb)(?![a-z])"
)
_COMPANION = re.compile(
    r"\b(\w*(angles?|zenith|azimuth|flags?|mask)|(sol|sat|sun|sen)_?(zen|azi?)\w*|[sv][za]a"
    r"|qual(ity)?|dqf|q[acf]|status|filled|(scan|line|acq|obs|date)?times?|date|bnds|bounds|lut|elevation|altitude|height"
    r"|std|stdev|stddev|deviation|variance|uncertainty|uncert|errors?|noise|nedt|min|max|minimum"
    r"|maximum|nobs|num|number of|weights?|cloud ?type|landsea)\b"
)
_GEOPHYSICAL = re.compile(r"\b(surface|skin|sst|lst|air|soil|land|sea|cloud top|ctt|t2m|nwp)\b")
_MODIFIED = re.compile(r" (detection_minimum|number_of_observations|standard_error|status_flag)$")
_SMALLEST_SIDE = 8  # of an image among others; a narrower variable is a table


def channels_among(contents: Contents) -> list[Variable]:
    """Return the variables that are channels, in the file's order."""
    planes = [v for v in contents.variables.values() if len(v.dims) >= 2 and v.is_numeric]
    linked = {each for v in planes for key in _LINKS for each in contents.named_by(v, key)}
    bounded = (v for v in contents.variables.values() if len(v.dims) == 1)
    linked |= {each for v in bounded for each in contents.named_by(v, "bounds")}
    fields = [v for v in planes if not _is_never_a_channel(v)]
    fields = [v for v in fields if v not in linked or _has_wavelength(v)]
    images = [v for v in fields if not _sounds_like_a_companion(v)]
    if sure := [v for v in images if _is_observed(contents, v)]:
        images = [v for v in images if v in sure or any(_is_like(v, other) for other in sure)]
    large = [v for v in images if sorted(v.shape)[-2] >= _SMALLEST_SIDE]
    return large or images or (fields if len(fields) == 1 else [])


def is_companion(name: str, given: Attributes) -> bool:
    """Tell from a variable's own name and attributes that it is not a channel."""
    variable = Variable(name, (), (), np.dtype(float), lambda: given, np.asarray)
    return _is_never_a_channel(variable) or _sounds_like_a_companion(variable)


def _words(text: str) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z\d])", " ", text).lower()


def _is_never_a_channel(variable: Variable) -> bool:
    return bool(
        any(key in variable.attrs for key in ("flag_values", "flag_masks", "flag_meanings"))
        or axes.axis_of(variable)
        or axes.geographic_axis(variable)
        or _MODIFIED.search(variable.text("standard_name"))
    )


def _has_wavelength(variable: Variable) -> bool:
    """A difference or a ratio may list the channels that it came from as its ancillaries."""
    return "wavelength" in variable.attrs and variable.text("standard_name").startswith("toa_")


def _sounds_like_a_companion(variable: Variable) -> bool:
    units, standard_name = variable.text("units"), variable.text("standard_name")
    if radians_in(units) or metres_in(units):
        return True
    described = variable.name
    if not standard_name.startswith("toa_"):
        described += " " + standard_name
        if attributes.wavelength_in(variable.attrs) is None:
            described += " " + re.split(r"[,;(]| at | for | with ", variable.text("long_name"))[0]
    treated = r"\w+( angle)? (controlled|checked|corrected|normali[sz]ed)"
    return bool(_COMPANION.search(re.sub(treated, "", _words(described))))


def _is_observed(contents: Contents, variable: Variable) -> bool:
    """Tell whether a variable says that it is what an instrument's band saw."""
    given, standard_name = variable.attrs, variable.text("standard_name")
    described = " ".join((variable.name, standard_name, variable.text("long_name")))
    return bool(
        tags.PREFIX + "values" in given
        or attributes.wavelength_in(given)
        or attributes.stated_band(given)
        or radiance_factor(variable.text("units"), 1)
        or (_OBSERVED.search(described) and not _GEOPHYSICAL.search(_words(described)))
        or any(attributes.SPECTRAL.match(c.name) for c in contents.coordinates(variable))
    )


def _is_like(variable: Variable, channel: Variable) -> bool:
    """Tell whether a variable that does not say what it is belongs with one that does."""
    described = f"{variable.name} {variable.text('long_name')}"
    if variable.text("standard_name") not in ("", channel.text("standard_name")):
        return False
    if _GEOPHYSICAL.search(_words(described)) or tags.PREFIX + "values" in channel.attrs:
        return False
    units = [attributes.units_in(each.attrs) for each in (variable, channel)]
    alike = units[0] == units[1] or kelvin_at_zero(units[0]) is not None
    numbered = [re.sub(r"\d+", "0", each.name) for each in (variable, channel)]
    return (
        band_in(variable.name) is not None
        or numbered[0] == numbered[1]
        or (alike and set(variable.dims) == set(channel.dims))
    )
