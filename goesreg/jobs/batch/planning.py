"""Find a tree's files, and group them into scenes."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from goesreg.errors import FileError
from goesreg.formats.disk.source import cause_of
from goesreg.jobs import identify
from goesreg.jobs.identify import Sighting


@dataclass(frozen=True)
class Found:
    """A file as it was when the tree was walked."""

    path: Path
    key: str  # its path below the tree
    size: int
    modified_ns: int

    @property
    def stamp(self) -> tuple[str, int, int]:
        return self.key, self.size, self.modified_ns

    def has_changed(self) -> bool:
        try:
            status = self.path.stat()
        except OSError:
            return True
        return (status.st_size, status.st_mtime_ns) != (self.size, self.modified_ns)


def digest(*parts: Any) -> str:
    """Return a short hash. It starts with a letter, so that a spreadsheet keeps it as text."""
    return "h" + hashlib.sha256(ascii(parts).encode()).hexdigest()[:20]


def walk(root: Path, output: Path, unreadable: list[FileError]) -> Iterator[Found]:
    """Yield every file but those in the output folder and in hidden folders."""

    def note(error: OSError) -> None:
        unreadable.append(FileError(error.filename, f"cannot be read: {cause_of(error)}"))

    own = output.resolve()
    for folder, subfolders, files in os.walk(root, onerror=note):
        subfolders[:] = sorted(
            name for name in subfolders if name[0] != "." and Path(folder, name).resolve() != own
        )
        for path in (Path(folder, name) for name in sorted(files)):
            try:
                status = path.stat()
            except OSError:  # a dangling link, or a file that was moved just now
                continue
            key = path.relative_to(root).as_posix().encode("utf-8", "backslashreplace").decode()
            yield Found(path, key, status.st_size, status.st_mtime_ns)


def pair_up(
    images: dict[Found, Sighting], asked: str | None
) -> Iterator[tuple[Found | None, Found]]:
    """Yield each target with its scene's reference; if there are several, the nearest."""

    def scene_of(file: Found) -> tuple[object, ...]:
        identity = images[file].identity
        return identity.satellite, identify.scene_time(identity) or file.path.parent

    references = defaultdict(list)
    for file, sighting in images.items():
        if sighting.bands == 1 and identify.is_reference(sighting.identity, asked):
            references[scene_of(file)].append(file)
    for file, sighting in images.items():
        candidates = references[scene_of(file)]
        if sighting.bands > 1:
            yield file, file
        elif file not in candidates:
            sector = sighting.identity.sector
            fitting = [
                c
                for c in candidates
                if sector is None or images[c].identity.sector in (sector, None)
            ]
            yield max(fitting, key=lambda c: _kinship(file, c), default=None), file


def _kinship(first: Found, second: Found) -> tuple[bool, int]:
    """Rank by a shared folder, then by how much of the path is the same."""
    differing = (n for n, (a, b) in enumerate(zip(first.key, second.key, strict=False)) if a != b)
    return first.path.parent == second.path.parent, next(differing, len(first.key))
