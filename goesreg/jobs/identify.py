"""Tell which files of a folder are infrared images, and which band of which scene each holds."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from goesreg.errors import FileError, IncompleteFileError, NotAnImageError, NotInfraredError
from goesreg.instruments import (
    WINDOW_MIDDLE,
    band_in,
    instrument_of,
    is_solar,
    typed_band,
    wavelength_of,
)
from goesreg.io.images.names import Identity, identity_in
from goesreg.io.images.reading import read_headers
from goesreg.io.images.writing import stem_of
from goesreg.io.options import ReadOptions
from goesreg.jobs.settings import Selection
from goesreg.pipeline.scans import scan_mismatch

Pattern = re.Pattern[str] | None
VISIBLE = "a visible or near-infrared band; --solar takes it"
SURELY_WINDOW = 0.42  # µm; narrow enough that no imager has two bands within it
_IMAGE_SUFFIXES = ("", ".nc", ".nc4", ".cdf", ".netcdf", ".tif", ".tiff", ".area", ".ara")
_NEVER = (".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp", ".bak", "~")
_SIDECARS = (".ovr", ".msk")


@dataclass(frozen=True)
class FileInfo:
    """What a file turned out to be: an image, something to skip, or a problem."""

    identity: Identity = Identity()  # noqa: RUF009 (frozen)
    bands: int = 1
    skip: str | None = None
    error: FileError | None = None
    wavelength_um: float | None = None  # these two are known only from a header
    name: str | None = None


def reference_band(satellite: str | None, asked: str | None) -> int | None:
    """Return the band asked for, or by default that of the satellite's window channel."""
    return instrument_of(satellite).reference_band if asked is None else typed_band(asked)


def is_reference(seen: FileInfo | Identity, asked: str | None) -> bool:
    """Tell whether a file holds the channel that its scene is lined up with."""
    seen = seen if isinstance(seen, FileInfo) else FileInfo(seen)
    band, wanted = seen.identity.band, reference_band(seen.identity.satellite, asked)
    if asked is not None:
        return asked == seen.name or (band is not None and band == wanted)
    if None not in (band, wanted):
        return band == wanted
    return (
        seen.wavelength_um is not None and abs(seen.wavelength_um - WINDOW_MIDDLE) < SURELY_WINDOW
    )


def _takes_solar(identity: Identity, selection: Selection) -> bool:
    band = reference_band(identity.satellite, selection.reference)
    return selection.solar or is_solar(wavelength_of(identity.satellite, band))


def same_scene(first: Identity, second: Identity) -> bool:
    """Tell whether two files may be bands of one scan; what is not known does not part them."""
    return scan_mismatch(first, second) is None


def _looks_like_an_image(path: Path) -> bool:
    return path.name.removeprefix(stem_of(path)).lower().removesuffix(".gz") in _IMAGE_SUFFIXES


def named_identity(path: Path, pattern: Pattern) -> Identity | None:
    """Read a name. CLASS and ABI names count only on image files, not on their companions."""
    by_pattern = pattern is not None and pattern.search(path.name)
    if not (by_pattern or _looks_like_an_image(path)):
        return None
    return identity_in(path.name, pattern)


def by_name(path: Path, selection: Selection, options: ReadOptions) -> FileInfo | None:
    """Judge a file without opening it, if its name is enough."""
    if path.name.startswith(".") or path.name.lower().endswith(_NEVER + _SIDECARS):
        return FileInfo(skip="a hidden or temporary file")
    identity = named_identity(path, selection.pattern)
    if identity is None:
        return None
    identity = replace(identity, satellite=identity.satellite or options.satellite)
    if is_solar(wavelength_of(identity.satellite, identity.band)) and not _takes_solar(
        identity, selection
    ):
        return FileInfo(identity, skip=VISIBLE)
    return FileInfo(identity) if identity.time and _looks_like_an_image(path) else None


def by_content(path: Path, selection: Selection, options: ReadOptions) -> FileInfo:
    """Judge a file by its header."""
    try:
        channels = read_headers(
            path, with_name(path, selection.pattern, options, selection.reference)
        )
    except (NotAnImageError, NotInfraredError) as error:
        return FileInfo(skip=error.cause)
    except FileError as error:
        vague = isinstance(error, IncompleteFileError) and not (
            path.suffix and _looks_like_an_image(path)
        )
        return (
            FileInfo(skip=error.cause)
            if vague and "empty" in error.cause
            else FileInfo(error=error)
        )
    first = channels[0]
    identity = Identity(first.satellite, first.band, first.time, first.sector)
    if all(is_solar(channel.wavelength_um) for channel in channels) and not _takes_solar(
        identity, selection
    ):
        return FileInfo(identity, skip=VISIBLE)
    if first.format in ("png", "jpeg", "gif") and named_identity(path, selection.pattern) is None:
        return FileInfo(skip="a picture")
    return FileInfo(identity, len(channels), wavelength_um=first.wavelength_um, name=first.variable)


def inspect_file(path: Path, selection: Selection, options: ReadOptions) -> FileInfo:
    """Judge a file by its name, or else by its header."""
    return by_name(path, selection, options) or by_content(path, selection, options)


def with_name(
    path: Path, pattern: Pattern, options: ReadOptions, reference: str | None = None
) -> ReadOptions:
    """Return the options for a file of a folder: its name may say what it does not."""
    named = named_identity(path, pattern)
    if named is None:
        # A mere guess gives way to --band, which speaks of the targets.
        guess = band_in(stem_of(path))
        is_target = guess != reference_band(options.satellite, reference)
        named = Identity(band=None if options.bands and is_target else guess)
    return replace(
        options,
        satellite=named.satellite or options.satellite,
        bands=options.bands if named.band is None or len(options.bands) > 1 else (named.band,),
        time=named.time or options.time,
        sector=named.sector,
    )
