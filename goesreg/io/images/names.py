"""Parse file names: those of agencies and ground stations, and the user's patterns."""

import json
import os
import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from goesreg.errors import FileError, IncompleteFileError
from goesreg.instruments import (
    AMI,
    IMAGER,
    METEOR,
    MSU_MR,
    band_at,
    instrument_of,
    satellite_name,
    wavelength_named,
)
from goesreg.io.disk.os_errors import read_error
from goesreg.io.disk.sidecars import unpacked_name
from goesreg.times import from_day_of_year

# NOAA's names, for CLASS and the ABI. They match anywhere in a file's name.
_AGENCY_NAMES = (
    r"(?P<satellite>goes\d\d)\.(?P<time>\d{4}\.\d{3}\.\d{6})\.BAND_(?P<band>\d\d)",
    r"ABI-(?:L1b-Rad|L2-CMIP)(?P<sector>[A-Z]\d?)-M\dC(?P<band>\d\d)_(?P<satellite>G\d\d)"
    r"_s(?P<time>\d{13})",
)
# A decoder's name must match the whole stem, because its composites append to that name.
_STAMP = r"(?P<time>\d{8}T\d{6}Z)"
_METEOR_NAME = r"MSU-MR-(?P<band>[1-6])"  # SatDump
_SATDUMP_GOES_NAME = rf"(?P<satellite>G\d\d?)_(?P<band>\d\d?)_{_STAMP}"  # GVAR and HRIT
_GOESTOOLS_NAME = rf"(?P<satellite>GOES\d\d)_(?P<sector>FD|M[12])_CH(?P<band>\d\d)_{_STAMP}"
_XRIT_RX_NAME = (
    rf"IMG_(?P<sector>[A-Z]+)_\d+_(?P<band>{'|'.join(AMI.named)})_(?P<time>\d{{8}}_\d{{6}})(_\d\d)?"
)
_STATION_NAMES = (_METEOR_NAME, _SATDUMP_GOES_NAME, _GOESTOOLS_NAME, _XRIT_RX_NAME)
_BY_PRODUCT = re.compile(
    r"(?i)(product\.cbor|dataset\.json)$|(msu_mr_|(abi|goesn?_imager)_rgb_).*\.(png|jpe?g)$"
    r"|(MSU-MR-\d|G\d\d?_\d\d?_\d{8}T\d{6}Z|IMG_[A-Z]+_\d+_\w{5}_\d{8}_\d{6})[_-][a-z]"
    r"|GOES\d\d_\w\w_(FC|CH\d\d_[a-z]+)_\d{8}T|.*_map\.(png|jpe?g)$"
)
_CHANNEL_FOLDER = re.compile(rf"(?i)MSU-MR|(ch|channel|band)[ _-]?\d\d?|{'|'.join(AMI.named)}")
_DATE_FOLDER = re.compile(r"\d{4}-?\d\d-?\d\d")
_DATASET, _MAX_DATASET_BYTES = "dataset.json", 2**20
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


def stem_of(path: Path) -> str:
    """Drop the extension, and `.gz` or `.bz2` after it, but not the last part of a dotted name.

    >>> [stem_of(Path(name)) for name in ("a.BAND_02.NC.gz", "goes08.1998.260.BAND_03")]
    ['a.BAND_02', 'goes08.1998.260.BAND_03']
    """
    name = unpacked_name(path).name
    return re.sub(r"(?i)(?<=.)\.([a-z]{2,6}|[a-z]{1,4}\d)$", "", name)


def extension_of(path: Path) -> str:
    """Return what `stem_of` drops, in lower case and without `.gz` or `.bz2`."""
    return unpacked_name(path).name.removeprefix(stem_of(path)).lower()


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
        raise ValueError("it must mark the position of the band, with {band} or (?P<band>...)")
    return compiled


def identity_in(name: str, pattern: re.Pattern[str] | None = None) -> Identity | None:
    """Read a name by the user's pattern, or else as a CLASS or an ABI name.

    Raises FileError if the name holds a date that does not exist.
    """
    known = (re.compile(each, re.I) for each in _AGENCY_NAMES)
    for candidate in (*([pattern] if pattern else []), *known):
        match = candidate.search(name)
        if match and (band := re.search(r"\d+", match["band"] or "")):
            return _identity(name, match, int(band[0]))
    return None


def is_station_name(path: Path) -> bool:
    """Tell whether a file is named as a ground station's decoder names a channel."""
    return _station_match(path) is not None


def station_identity(path: Path) -> Identity | None:
    """Read the name that SatDump, goestools or xrit-rx gives to a channel.

    >>> station_identity(Path("G13_5_20221030T130020Z.png")).band
    6
    """
    if (match := _station_match(path)) is None:
        return None
    if match.re.pattern == _METEOR_NAME:
        return replace(_meteor_pass(path), band=int(match["band"]))
    if match.re.pattern == _XRIT_RX_NAME:
        (satellite,) = AMI.satellites
        band = band_at(satellite, AMI.named[match["band"].upper()])
        return replace(_identity(path, match, band), satellite=satellite)
    found = _identity(path, match, int(match["band"]))
    # SatDump numbers GVAR's channels by position, and from GOES-12 on the fifth is band 6.
    is_fifth = (instrument_of(found.satellite), found.band) == (IMAGER, 5)
    return replace(found, band=6) if is_fifth else found


def is_by_product(path: Path) -> bool:
    """Tell whether a file is a composite or a metadata file that a decoder puts by its channels."""
    return _BY_PRODUCT.match(unpacked_name(path).name) is not None


def scene_folder(path: Path) -> Path:
    """Return the folder that a station's file shares with the other channels of its scene.

    A folder that is named after the channel or the instrument is left out of the path.

    >>> scene_folder(Path("fd/ch13/2020-08-30/GOES16_FD_CH13_20200830T035020Z.jpg")).as_posix()
    'fd/2020-08-30'
    """
    folder = path.parent
    if is_station_name(path):
        if _CHANNEL_FOLDER.fullmatch(folder.name):
            return folder.parent
        if _DATE_FOLDER.fullmatch(folder.name) and _CHANNEL_FOLDER.fullmatch(folder.parent.name):
            return folder.parent.parent / folder.name
    return folder


def channel_folders(folder: Path) -> list[Path]:
    """Return the subfolders in which a decoder may have put the channels of a scene."""
    own = [each for each in sorted(folder.glob("*/")) if _CHANNEL_FOLDER.fullmatch(each.name)]
    dated = (each for parent in own for each in sorted(parent.glob("*/")))
    return [*own, *(each for each in dated if _DATE_FOLDER.fullmatch(each.name))]


def _station_match(path: Path) -> re.Match[str] | None:
    stem = stem_of(path)
    return next(filter(None, (re.fullmatch(each, stem, re.I) for each in _STATION_NAMES)), None)


def _identity(path: Path | str, match: re.Match[str], band: int | None) -> Identity:
    fields = match.groupdict()
    satellite, stamp = fields.get("satellite"), fields.get("time") or ""
    try:
        time = _time_in(stamp)
    except ValueError:
        raise FileError(
            path, f"has a date or time in its name that does not exist ({stamp}); rename it"
        ) from None
    return Identity(satellite and satellite_name(satellite), band, time, fields.get("sector"))


def _time_in(text: str) -> datetime | None:
    """Parse YYYYMMDD or YYYYDDD and a time of day. The number of digits tells which it is."""
    digits = re.sub(r"\D", "", text)
    if len(digits) in (11, 13):
        return from_day_of_year(int(digits[:4]), int(digits[4:7]), int(digits[7:].ljust(6, "0")))
    if len(digits) not in (8, 10, 12, 14):
        return None
    return datetime.strptime(digits.ljust(14, "0"), "%Y%m%d%H%M%S").replace(tzinfo=UTC)


def _meteor_pass(path: Path) -> Identity:
    """Read satellite and time from SatDump's `dataset.json`, above the channels or beside them."""
    folder = Path(os.path.abspath(path)).parent
    dataset = (folder.parent if folder.name.upper().startswith("MSU-MR") else folder) / _DATASET
    try:
        with dataset.open("rb") as stream:
            stated = dict(json.loads(stream.read(_MAX_DATASET_BYTES)))
        seconds = float(stated.get("timestamp") or 0)
    except (FileNotFoundError, NotADirectoryError):
        return Identity(METEOR)
    except OSError as error:
        raise read_error(dataset, error) from None
    except (ValueError, TypeError, OverflowError):
        raise IncompleteFileError(
            dataset, f"describes {path.name}, and is truncated or damaged; repair or remove it"
        ) from None
    # SatDump writes 0 or -1 if it decoded no time, and bad reception can give any number.
    time = datetime.fromtimestamp(int(seconds), UTC) if 0 < seconds < 2**32 else None
    satellite = satellite_name(str(stated.get("satellite")))
    return Identity(satellite if satellite in MSU_MR.satellites else METEOR, time=time)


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
