"""What a file's name says about it."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

from goesreg.instruments import satellite_name, wavelength_named
from goesreg.times import from_day_of_year

KNOWN = (
    r"(?P<satellite>goes\d\d)\.(?P<time>\d{4}\.\d{3}\.\d{6})\.BAND_(?P<band>\d\d)",
    r"ABI-(?:L1b-Rad|L2-CMIP)(?P<sector>[A-Z]\d?)-M\dC(?P<band>\d\d)_(?P<satellite>G\d\d)"
    r"_s(?P<time>\d{13})",
)
_FIELDS = {
    "satellite": r"[A-Za-z]*-?\d+|[^\W_]+",
    "band": r"\d+",
    "time": r"\d[\dTZ:._ -]*[\dZ]",
    "sector": r".+?",
}


@dataclass(frozen=True)
class Identity:
    """Which image a file holds, as far as is known."""

    satellite: str | None = None
    band: int | None = None
    time: datetime | None = None
    sector: str | None = None


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Take a template such as `{satellite}_{time}_b{band}.tif`, or a regex with such groups."""
    if "(?P<" not in pattern:
        pieces = re.split(r"\{(\w+)(?::[^}]*)?\}", pattern)
        if unknown := set(pieces[1::2]) - set(_FIELDS):
            raise ValueError(f"{{{min(unknown)}}} is not one of {', '.join(_FIELDS)}")
        pieces[::2] = [re.escape(text).replace(r"\*", ".*?") for text in pieces[::2]]
        pieces[1::2] = [f"(?P<{name}>{_FIELDS[name]})" for name in pieces[1::2]]
        pattern = "^" + "".join(pieces) + r"(?:\.[A-Za-z]\w*)*$"
    try:
        compiled = re.compile(pattern, re.IGNORECASE)
    except re.error as error:
        raise ValueError(str(error)) from None
    if "band" not in compiled.groupindex:
        raise ValueError("it must say where the band is, as {band} or (?P<band>...)")
    return compiled


def identity_in(name: str, pattern: re.Pattern[str] | None = None) -> Identity | None:
    """Read a name by the user's pattern, or else as a CLASS or an ABI name."""
    for candidate in (*([pattern] if pattern else []), *(re.compile(p, re.I) for p in KNOWN)):
        match = candidate.search(name)
        if match and (band := re.search(r"\d+", match["band"] or "")):
            found = match.groupdict()
            satellite = found.get("satellite")
            return Identity(
                satellite and satellite_name(satellite),
                int(band[0]),
                _time_in(found.get("time") or ""),
                found.get("sector"),
            )
    return None


def _time_in(text: str) -> datetime | None:
    """Tell a date from a day of the year by the number of digits, then take HHMM or HHMMSS."""
    digits = re.sub(r"\D", "", text)
    if len(digits) in (11, 13):
        return from_day_of_year(int(digits[:4]), int(digits[4:7]), int(digits[7:].ljust(6, "0")))
    if len(digits) not in (8, 10, 12, 14):
        return None
    try:
        return datetime.strptime(digits.ljust(14, "0"), "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        return None


def wavelength_in_name(name: str, satellite: str | None) -> float | None:
    """Guess a channel's wavelength in µm from its name, as Satpy and the agencies give them.

    >>> [wavelength_in_name(name, None) for name in ("CHANNEL_03_9", "bt_11um", "ch4")]
    [3.9, 11.0, None]
    """
    found = re.fullmatch(r"(?i)(?:channel_)?(\d\d)_(\d)", name) or re.search(
        r"(?i)(?<![\d.])(\d\d?)(?:[._p](\d+))?[ _]?(?:[uµ]m|micron)", name
    )
    if found:
        return float(f"{found[1]}.{found[2] or 0}") or None
    statistic = re.fullmatch(r"([im]\d\d)_(avg|sample)", name)  # as VGAC names them
    return wavelength_named(statistic[1].upper() if statistic else name, satellite)
