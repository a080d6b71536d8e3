"""Tell coordinates apart, and find which two dimensions of a variable are an image's."""

import re

from goesreg.io.images.cf.model import Contents, Variable

_BANDS = r"(?i).*(band|chan|wave|spectr|time).*"
_NAMES = {
    "X": r"(?i)[nr]?(x|lon(gitude)?s?)(c|_?\d+|_?dim)?",
    "Y": r"(?i)[nr]?(y|lat(itude)?s?)(c|_?\d+|_?dim)?",
}
_STANDARD_NAMES = {
    "X": r"(grid_)?longitude|projection_x_(angular_)?coordinate",
    "Y": r"(grid_)?latitude|projection_y_(angular_)?coordinate",
}
_UNITS = {"X": r"(?i)degrees?[_ ]?(e|east|w|west)", "Y": r"(?i)degrees?[_ ]?(n|north|s|south)"}


def _matching(patterns: dict[str, str], text: str) -> str | None:
    if not text:  # an absent attribute, as most are
        return None
    return next((axis for axis, pattern in patterns.items() if re.fullmatch(pattern, text)), None)


def is_time(variable: Variable) -> bool:
    """Tell whether a variable holds times."""
    return (
        variable.dtype.kind == "M"
        or " since " in variable.text("units")
        or variable.text("standard_name") == "time"
        or variable.text("axis") == "T"
    )


def axis_of(variable: Variable) -> str | None:
    """Return X, Y, Z or T, where a coordinate's attributes say which it is."""
    return (
        _matching(_STANDARD_NAMES, variable.text("standard_name"))
        or _matching(_UNITS, variable.text("units"))
        or _matching({axis: f"(?i){axis}" for axis in "XYZT"}, variable.text("axis"))
        or {"GeoX": "X", "GeoY": "Y"}.get(variable.text("_CoordinateAxisType"))
        or ("T" if is_time(variable) else None)
    )


def geographic_axis(variable: Variable) -> str | None:
    """Return X for true longitudes and Y for true latitudes."""
    names = {"X": r"(?i)(nav_)?lon(gitude)?s?", "Y": r"(?i)(nav_)?lat(itude)?s?"}
    if _matching(_STANDARD_NAMES, variable.text("standard_name")):
        return _matching(names, variable.text("standard_name"))
    return _matching(_UNITS, variable.text("units")) or _matching(names, variable.name)


def axis_of_dimension(dim: str, coordinates: list[Variable]) -> str | None:
    """Return what a dimension's coordinates say of it; a time of each scan line says nothing."""
    along = [each for each in coordinates if each.dims == (dim,)]
    said = (axis_of(each) for each in along if each.name == dim or not is_time(each))
    return next(filter(None, said), None)


def image_axes(contents: Contents, variable: Variable) -> tuple[int, int]:
    """Return the places of the dimensions that are the image's y and x.

    Attributes say which they are. Failing those, names do, then 2-D coordinates, then the order.
    """
    coordinates = contents.coordinates(variable)
    said = [axis_of_dimension(dim, coordinates) for dim in variable.dims]
    named = (_matching(_NAMES, dim) for dim in variable.dims)
    roles = [
        role or (None if name in said else name) for role, name in zip(said, named, strict=True)
    ]
    spanned = {d for c in coordinates if len(c.dims) > 1 and geographic_axis(c) for d in c.dims}

    def likeness(place: int) -> tuple[bool, ...]:
        dim, size = variable.dims[place], variable.shape[place]
        other = roles[place] or re.fullmatch(_BANDS, dim)
        return (
            roles[place] in ("X", "Y"),
            dim in spanned and size > 1,
            not other,
            size > 1,
            size > 4,
        )

    first, second = sorted(sorted(range(len(roles)), key=likeness)[-2:])
    swapped = (roles[first] == "X") != (roles[second] == "X") and roles[first] == "X"
    swapped |= roles[second] == "Y" and roles[first] != "Y"
    return (second, first) if swapped else (first, second)
