"""Tell which files are images, and which band of which scan each holds, without reading pixels."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from goesreg.errors import (
    FileError,
    IncompleteFileError,
    NotAnImageError,
    NotInfraredError,
    ReasonCode,
)
from goesreg.instruments import band_in, wavelength_of
from goesreg.io.disk.source import cause_of, is_store
from goesreg.io.images.names import (
    Identity,
    channel_folders,
    is_by_product,
    is_station_name,
    stem_of,
)
from goesreg.io.images.reading import read_headers
from goesreg.io.images.registry import format_named, has_image_extension, identity_of
from goesreg.io.options import ReadOptions
from goesreg.scene import roles
from goesreg.scene.roles import Candidate, Selection

_REFLECTIVE = "a visible or near-infrared band; use --solar to include it"
_TEMPORARY = (".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp", ".bak", "~")
_SIDECARS = (".ovr", ".msk")
_CORRECTED = re.compile(r"goesreg \S+ (register|copy|shift)\b")  # a line of history


@dataclass(frozen=True)
class FileInfo:
    """What a file is: an image, something to skip, or a problem.

    Of a file of several channels, the band, wavelength and name are those of its reference.
    """

    identity: Identity = Identity()  # noqa: RUF009 (frozen)
    bands: int = 1
    skip: str | None = None  # why it takes no part in a scene
    error: FileError | None = None
    wavelength_um: float | None = None  # these four are known only from a header
    name: str | None = None
    corrected: bool = False  # whether goesreg shifted it, or copied it as a reference
    step_times: tuple[datetime | None, ...] = ()  # of a time series
    code: ReasonCode | None = None  # of the error for which it is skipped
    is_reflective: bool = False  # skipped because --solar is not given
    is_picture: bool = False  # PNG or JPEG, or named by a station's decoder

    def candidate(self, path: Path | None = None) -> Candidate:
        """Describe the file's channel, with the file's name among its names if that is given."""
        names = () if path is None else (path.name, path.stem, str(path))
        satellite, band = self.identity.satellite, self.identity.band
        microns = self.wavelength_um
        if microns is None and self.bands == 1:
            microns = wavelength_of(satellite, band)
        return Candidate((*names, *filter(None, [self.name])), satellite, band, microns)


def inspect_folder(
    folder: Path, selection: Selection, options: ReadOptions
) -> dict[Path, FileInfo]:
    """Identify each file of a folder.

    If none is an image, the channels are looked for in folders of their own, and failing that the
    pictures of unknown names are taken, the grey ones if there are any.
    """
    found = {path: inspect_file(path, selection, options) for path in files_in(folder)}
    if all(info.skip for info in found.values()):
        inner = (path for each in channel_folders(folder) for path in files_in(each))
        found |= {path: inspect_file(path, selection, options) for path in inner}
    if all(info.skip for info in found.values()):
        pictures = {p: i for p, i in found.items() if i.is_picture and not i.is_reflective}
        grey = {path: info for path, info in pictures.items() if info.bands == 1}
        found |= {path: replace(info, skip=None) for path, info in (grey or pictures).items()}
    return found


def files_in(folder: Path) -> list[Path]:
    """List a folder's files, without those of its subfolders. A Zarr store is a file."""
    try:
        return sorted(path for path in folder.iterdir() if not is_folder(path))
    except OSError as error:
        raise FileError(folder, f"cannot be read: {cause_of(error)}") from None


def is_folder(path: Path) -> bool:
    return path.is_dir() and not is_store(path)


def inspect_file(path: Path, selection: Selection, options: ReadOptions) -> FileInfo:
    """Identify a file by its name, or else by its header."""
    return identify_by_name(path, selection, options) or identify_by_content(
        path, selection, options
    )


def identify_by_name(path: Path, selection: Selection, options: ReadOptions) -> FileInfo | None:
    """Identify a file without opening it, if its name is enough."""
    if path.name.startswith(".") or path.name.lower().endswith(_TEMPORARY + _SIDECARS):
        return FileInfo(skip="a hidden or temporary file")
    if is_by_product(path) and not (selection.pattern and selection.pattern.search(path.name)):
        return FileInfo(skip="a composite or a decoder's metadata")
    try:
        identity = identity_of(path, selection.pattern)
    except FileError as error:
        return FileInfo(error=error)
    if identity is None:
        return None
    identity = replace(identity, satellite=identity.satellite or options.satellite)
    info = FileInfo(identity, is_picture=is_station_name(path))
    if not roles.is_usable(info.candidate(path), selection):
        return replace(info, skip=_REFLECTIVE, is_reflective=True)
    return info if identity.time and (has_image_extension(path) or info.is_picture) else None


def identify_by_content(path: Path, selection: Selection, options: ReadOptions) -> FileInfo:
    """Identify a file by its header."""
    try:
        headers = read_headers(path, with_name(path, selection, options))
    except FileError as error:
        if isinstance(error, NotAnImageError | NotInfraredError) or _is_empty_marker(path, error):
            return FileInfo(skip=error.cause, code=error.code)
        return FileInfo(error=error)
    candidates = [roles.candidate_of(header) for header in headers]
    best = roles.best_matches(dict(enumerate(candidates)), selection.reference)
    header = headers[best[0] if best else 0]
    info = FileInfo(
        Identity(header.satellite, header.band, header.time, header.sector),
        len(headers),
        wavelength_um=header.wavelength_um,
        name=header.variable,
        corrected=any(_CORRECTED.match(line) for each in headers for line in each.history),
        step_times=header.step_times,
        is_picture=format_named(header.format).is_picture or is_station_name(path),
    )
    if not any(roles.is_usable(each, selection) for each in (info.candidate(path), *candidates)):
        return replace(info, skip=_REFLECTIVE, is_reflective=True)
    if info.is_picture and identity_of(path, selection.pattern) is None:
        return replace(info, skip="a picture")
    return info


def _is_empty_marker(path: Path, error: FileError) -> bool:
    """Tell a marker such as `DONE` or `order.ok` from an image that has not arrived yet."""
    if isinstance(error, IncompleteFileError) and not (path.suffix and has_image_extension(path)):
        with suppress(OSError):
            return path.stat().st_size == 0
    return False


def overruled_options(given: ReadOptions, used: ReadOptions) -> tuple[str, ...]:
    """Return a note for each of the user's options that `with_name` has replaced."""
    flags = {"satellite": "--satellite", "bands": "--band", "time": "--time"}
    return tuple(
        f"{flag} is not used, because the file name gives another value"
        for key, flag in flags.items()
        if getattr(given, key) and getattr(given, key) != getattr(used, key)
    )


def with_name(path: Path, selection: Selection, options: ReadOptions) -> ReadOptions:
    """Add to the options what a file's name says, for the case that its header does not."""
    named = identity_of(path, selection.pattern)
    if named is None:
        # A number in an unknown name gives way to --band, which describes the targets.
        guess = band_in(stem_of(path))
        is_target = guess != roles.selected_band(options.satellite, selection.reference)
        named = Identity(band=None if options.bands and is_target else guess)
    band = None if named.band is None or len(options.bands) > 1 else (named.band,)
    found = {"satellite": named.satellite, "bands": band, "time": named.time}
    return replace(
        options,
        satellite=named.satellite or options.satellite,
        bands=band or options.bands,
        time=named.time or options.time,
        sector=named.sector,
        from_name=options.from_name | {key for key, value in found.items() if value},
    )
