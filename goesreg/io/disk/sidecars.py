"""The small files beside a raster that GDAL takes as part of it."""

import glob
import os
from pathlib import Path

COMPRESSED = (".gz", ".bz2")
# These follow the file's whole name, and so belong to it alone.
_NAME_SUFFIXES = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml")
# These take the place of its extension, so files of other formats may share them.
_STEM_SUFFIXES = (".wld", ".prj", ".tab", ".aux", ".rpb", "_rpc.txt", ".imd", ".hdr")


def unpacked_name(path: Path) -> Path:
    """Return the name of a compressed file's content, which its sidecars go by."""
    return path.with_suffix("") if path.suffix.lower() in COMPRESSED else path


def world_suffixes(path: Path) -> tuple[str, ...]:
    """Return the extensions that a raster's world file may have.

    >>> world_suffixes(Path("a.TIF"))
    ('.tfw', '.tifw', '.wld')
    """
    suffix = path.suffix.lower()
    return (*((f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w") if len(suffix) > 2 else ()), ".wld")


def sidecars_of(path: Path) -> list[Path]:
    """Return those that exist. They are looked for by name, as an archive's folder may be huge."""
    return [*_own_sidecars(path), *_shared_sidecars(path)]


def stale_sidecars(output: Path, with_shared: bool) -> list[Path]:
    """Return the sidecars that would be taken for a new file's, and that no other file owns.

    `with_shared` adds those that go by its stem, such as a world file.
    """
    found = (*_own_sidecars(output), *(_shared_sidecars(output) if with_shared else ()))
    return [
        each for each in found if each.suffix.lower() != ".hdr" and not other_owner(each, output)
    ]


def other_owner(sidecar: Path, path: Path) -> Path | None:
    """Return a file besides `path` whose sidecar this is as well."""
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
