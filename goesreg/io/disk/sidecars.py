"""Sidecars: the small files beside a raster that GDAL reads with it."""

import glob
import os
from pathlib import Path

COMPRESSED = (".gz", ".bz2")
# Appended to the file's whole name, so they belong to it alone.
_NAME_SUFFIXES = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml")
# These replace its extension, so files of other formats may share them.
_STEM_SUFFIXES = (".wld", ".prj", ".tab", ".aux", ".rpb", "_rpc.txt", ".imd", ".hdr")


def unpacked_name(path: Path) -> Path:
    """Return a path without `.gz` or `.bz2`. Sidecars are named after that."""
    return path.with_suffix("") if path.suffix.lower() in COMPRESSED else path


def world_suffixes(path: Path) -> tuple[str, ...]:
    """Return the extensions that a raster's world file may have.

    >>> world_suffixes(Path("a.TIF"))
    ('.tfw', '.tifw', '.wld')
    """
    suffix = path.suffix.lower()
    return (*((f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w") if len(suffix) > 2 else ()), ".wld")


def sidecars_of(path: Path) -> list[Path]:
    """Return a file's sidecars. They are looked up by name, as listing a large folder is slow."""
    return [*_own_sidecars(path), *_shared_sidecars(path)]


def stale_sidecars(output: Path, with_shared: bool) -> list[Path]:
    """Return the sidecars that GDAL would read with a new output, and that no other file owns.

    `with_shared` adds those named after its stem, such as a world file.
    """
    found = (*_own_sidecars(output), *(_shared_sidecars(output) if with_shared else ()))
    return [
        each for each in found if each.suffix.lower() != ".hdr" and not other_owner(each, output)
    ]


def other_owner(sidecar: Path, path: Path) -> Path | None:
    """Return a file other than `path` that has the same sidecar."""
    plain, own = unpacked_name(path), {path, *sidecars_of(path)}
    if sidecar in _own_sidecars(path):
        others = [plain, *(plain.with_name(plain.name + suffix) for suffix in COMPRESSED)]
    else:
        others = list(path.parent.glob(f"{glob.escape(plain.stem)}*"))
    files = (each for each in others if each not in own and each.is_file())
    return next((each for each in files if sidecar in sidecars_of(each)), None)


def _own_sidecars(path: Path) -> list[Path]:
    return _existing(str(unpacked_name(path)), _NAME_SUFFIXES, path)


def _shared_sidecars(path: Path) -> list[Path]:
    plain = unpacked_name(path)
    return _existing(os.path.splitext(plain)[0], (*world_suffixes(plain), *_STEM_SUFFIXES), path)


def _existing(start: str, endings: tuple[str, ...], raster: Path) -> list[Path]:
    cases = dict.fromkeys(case for ending in endings for case in (ending, ending.upper()))
    found = (Path(start + ending) for ending in cases if os.path.isfile(start + ending))
    return [each for each in found if each != raster]
