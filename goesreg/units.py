"""Units as files spell them: temperatures, lengths, angles and radiances."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

RADIANCE = "mW m-2 sr-1 (cm-1)-1"
_DEGREES = r"(?:deg(?:ree)?s?|°)[ _]?"


class _Unit(NamedTuple):
    """A multiple of a product of powers of the metre, the watt and the radian."""

    factor: float = 1.0
    powers: tuple[int, ...] = (0, 0, 0)

    def times(self, other: "_Unit", power: int) -> "_Unit":
        powers = tuple(a + b * power for a, b in zip(self.powers, other.powers, strict=True))
        return _Unit(self.factor * other.factor**power, powers)


_LENGTH, _POWER, _ANGLE = (1, 0, 0), (0, 1, 0), (0, 0, 1)
_BASES = {
    r"m|meters?|metres?": _Unit(1, _LENGTH),
    r"microns?": _Unit(1e-6, _LENGTH),
    r"ft|(international_)?f(oo|ee)t": _Unit(0.3048, _LENGTH),
    r"us_?(survey_)?(f(oo|ee)t|ft)|(foot|ft)_?us": _Unit(1200 / 3937, _LENGTH),
    r"yd|yards?": _Unit(0.9144, _LENGTH),
    r"mi|miles?": _Unit(1609.344, _LENGTH),
    r"nmile|nautical_miles?": _Unit(1852, _LENGTH),
    r"w|watts?": _Unit(1, _POWER),
    r"rad|radians?": _Unit(1, _ANGLE),
    r"sr|ster|steradians?": _Unit(1, (0, 0, 2)),
    r"(arc_?|angular_|decimal_)?(deg(ree)?s?|°)_?([ne]|north|east)?": _Unit(math.pi / 180, _ANGLE),
    r"deg(ree)?s?_?(w|west|s|south)": _Unit(-math.pi / 180, _ANGLE),
    r"arc_?min(ute)?s?": _Unit(math.pi / 180 / 60, _ANGLE),
    r"arc_?sec(ond)?s?": _Unit(math.pi / 180 / 3600, _ANGLE),
}
_PREFIXES = {
    **{"": 1.0, "k|kilo": 1e3, "c|centi": 1e-2, "m|milli": 1e-3},
    **{"[uµ\u03bc]|micro": 1e-6, "n|nano": 1e-9},
}
_TOKEN = re.compile(r"[(/]|(\)|[^\W\d]+|°)(?:\^|\*\*)?([-+]?\d+)?|\d+\.?\d*(?:e[-+]?\d+)?")


def _unit_named(word: str) -> _Unit:
    for prefix, factor in _PREFIXES.items():
        for base, unit in _BASES.items():
            if re.fullmatch(f"(?:{prefix})(?:{base})", word):
                return _Unit(factor * unit.factor, unit.powers)
    raise ValueError(word)


@lru_cache(maxsize=256)
def _parse(text: str) -> _Unit | None:
    """Read a product in the manner of UDUNITS; None if it holds any other unit."""
    text = text.lower().translate(str.maketrans("⁻¹²³\u2212", "-123-"))
    text = re.sub(r"\b(degrees?|us|survey|nautical|decimal)[ -](?=[a-z])", r"\1_", text)
    outer: list[tuple[_Unit, int]] = []
    unit, sign = _Unit(), 1
    try:
        for token in _TOKEN.finditer(re.sub(r"\bper\b", "/", text)):
            if token[0] == "/":
                sign = -1
                continue
            if token[0] == "(":
                outer.append((unit, sign))
                unit = _Unit()
            elif token[1] == ")":
                inner, (unit, sign) = unit, outer.pop()
                unit = unit.times(inner, sign * int(token[2] or 1))
            else:
                term = _unit_named(token[1]) if token[1] else _Unit(float(token[0]))
                unit = unit.times(term, sign * int(token[2] or 1))
            sign = 1
    except (ValueError, IndexError, ArithmeticError):
        return None
    return unit


def _factor(units: str | None, powers: tuple[int, ...]) -> float | None:
    unit = _parse(units or "")
    return unit.factor if unit and unit.powers == powers else None


def metres_in(units: str | None) -> float | None:
    """Return the metres in a unit of length.

    >>> [metres_in(units) for units in ("km", "Meters", "100 m", "ft", "K")]
    [1000.0, 1.0, 100.0, 0.3048, None]
    """
    return _factor(units, _LENGTH)


def radians_in(units: str | None) -> float | None:
    """Return the radians in a unit of angle; negative for degrees west or south."""
    return _factor(units, _ANGLE)


def microns_of(value: float, units: str | None) -> float | None:
    """Return a wavelength or a wavenumber as a wavelength in µm."""
    if metres := metres_in(units):
        return value * metres * 1e6
    per_metre = _factor(units, (-1, 0, 0))
    return 1e6 / (value * per_metre) if per_metre and value else None


def kelvin_at_zero(units: str | None) -> float | None:
    """Return the kelvin at the zero of the Kelvin or Celsius scale; None for other units.

    >>> [kelvin_at_zero(units) for units in ("K", "degree_Celsius", "degC", "km")]
    [0.0, 273.15, 273.15, None]
    """
    text = (units or "").strip().lower()
    if re.fullmatch(f"({_DEGREES})?(k|kelvins?)", text):
        return 0.0
    return 273.15 if re.fullmatch(f"({_DEGREES})?(c|celsius|centigrade)|℃", text) else None


def radiance_factor(units: str | None, microns: float | None) -> float | None:
    """Return how many mW m-2 sr-1 (cm-1)-1 a unit of spectral radiance is, at `microns` µm."""
    if per_wavenumber := _factor(units, (-1, 1, -2)):
        return float(f"{per_wavenumber * 1e5:.12g}")
    per_wavelength = _factor(units, (-3, 1, -2))
    if per_wavelength and re.search(r"cm\^?-1", units or ""):  # a common slip for (cm-1)-1
        return float(f"{per_wavelength * 10:.12g}")
    return per_wavelength * (microns * 1e-6) ** 2 * 1e5 if per_wavelength and microns else None


def are_counts(units: str | None) -> bool:
    """Tell whether values in these units may be an instrument's counts."""
    bare = r"1|-|n/?a|none|unknown|unitless|dimensionless|dn|raw|gvar|digital.*|.*counts?|"
    return bool(re.fullmatch(bare, (units or "").strip().lower()))
