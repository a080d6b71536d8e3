"""Tell which files of a folder are infrared images, and which band of which scene each holds."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from goesreg.calibration import is_imager, wavelength_of
from goesreg.channel import Channel
from goesreg.errors import FileError, IncompleteFileError, NotAnImageError, NotInfraredError
from goesreg.formats.names import Identity, band_in, identity_in
from goesreg.formats.reading import read_channels
from goesreg.formats.writing import stem_of
from goesreg.workflows.settings import Settings

SHORTEST_INFRARED = 3.0  # µm
WINDOW_CHANNELS = (10.7, 11.2)
VISIBLE = "a visible or near-infrared band"
_IMAGE_SUFFIXES = ("", ".nc", ".nc4", ".cdf", ".netcdf", ".tif", ".tiff", ".area", ".ara")
_NEVER = (
    ".part",
    ".partial",
    ".filepart",
    ".crdownload",
    ".download",
    ".tmp",
    ".bak",
    "~",
    ".ovr",
    ".msk",
)


@dataclass(frozen=True)
class Sighting:
    """What a file turned out to be: an image, something to skip, or a problem."""

    identity: Identity = Identity()  # noqa: RUF009 (frozen)
    bands: int = 1
    skip: str | None = None
    error: FileError | None = None


def is_visible(microns: float | None) -> bool:
    return microns is not None and microns < SHORTEST_INFRARED


def is_reference(satellite: str | None, band: int | None, asked: str | None) -> bool:
    """Tell whether a band is the one asked for, or by default the 10.7 or 11.2 µm one."""
    if asked is not None:
        return band is not None and band == (int(asked) if asked.isdecimal() else band_in(asked))
    return wavelength_of(satellite, band) in WINDOW_CHANNELS


def scene_time(identity: Identity) -> datetime | None:
    """CLASS files state their time to the minute, and their names to the second."""
    if identity.time is None:
        return None
    second = 0 if is_imager(identity.satellite) else identity.time.second
    return identity.time.replace(second=second, microsecond=0)


def _looks_like_an_image(path: Path) -> bool:
    return path.name.removeprefix(stem_of(path)).lower().removesuffix(".gz") in _IMAGE_SUFFIXES


def named_identity(path: Path, settings: Settings) -> Identity | None:
    """Read a name. CLASS and ABI names count only on image files, not on their companions."""
    by_pattern = settings.pattern is not None and settings.pattern.search(path.name)
    if not (by_pattern or _looks_like_an_image(path)):
        return None
    return identity_in(path.name, settings.pattern)


def by_name(path: Path, settings: Settings) -> Sighting | None:
    """Judge a file without opening it, if its name is enough."""
    if path.name.startswith(".") or path.name.lower().endswith(_NEVER):
        return Sighting(skip="a hidden or temporary file")
    identity = named_identity(path, settings)
    if identity is None:
        return None
    identity = replace(identity, satellite=identity.satellite or settings.read.satellite)
    if is_visible(wavelength_of(identity.satellite, identity.band)):
        return Sighting(identity, skip=VISIBLE)
    return Sighting(identity) if identity.time and _looks_like_an_image(path) else None


def by_content(path: Path, settings: Settings) -> Sighting:
    try:
        channels = read_named(path, settings)
    except (NotAnImageError, NotInfraredError) as error:
        return Sighting(skip=error.cause)
    except FileError as error:
        vague = isinstance(error, IncompleteFileError) and not (
            path.suffix and _looks_like_an_image(path)
        )
        return (
            Sighting(skip=error.cause)
            if vague and "empty" in error.cause
            else Sighting(error=error)
        )
    first = channels[0]
    identity = Identity(first.satellite, first.band, first.time, first.sector)
    if all(is_visible(channel.wavelength_um) for channel in channels):
        return Sighting(identity, skip=VISIBLE)
    if first.format in ("png", "jpeg", "gif") and named_identity(path, settings) is None:
        return Sighting(skip="a picture")
    return Sighting(identity, len(channels))


def read_named(path: Path, settings: Settings) -> list[Channel]:
    """Read a file that was found in a folder, whose name may say what it does not."""
    options = settings.read
    named = named_identity(path, settings) or Identity(band=band_in(stem_of(path)))
    options = replace(
        options,
        satellite=named.satellite or options.satellite,
        bands=options.bands if named.band is None or len(options.bands) > 1 else (named.band,),
        time=named.time or options.time,
    )
    return [replace(c, sector=c.sector or named.sector) for c in read_channels(path, options)]
