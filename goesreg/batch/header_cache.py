"""Find out what files hold: by name where that is enough, else by their headers."""

import json
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from goesreg.batch.tree import Found, digest
from goesreg.errors import FileError, NeedsReaderError
from goesreg.io.disk.atomic import write_text
from goesreg.io.images.names import Identity
from goesreg.io.options import ReadOptions
from goesreg.jobs import identify
from goesreg.jobs.identify import FileInfo
from goesreg.jobs.settings import Selection, Settings
from goesreg.jobs.workers import Runner, as_file_error
from goesreg.times import time_or_none
from goesreg.version import __version__

VERSION = 2
_FOR_SATPY = "for Satpy: "
_SIDECARS = (".aux.xml", ".aux", ".prj", ".wld", ".tfw", ".tifw", ".pgw", ".pngw", ".jgw", ".gfw")


def options_for(file: Found, options: ReadOptions) -> ReadOptions:
    """Return the options that read a file, or all the files that it stands for."""
    return replace(options, files=tuple(m.path for m in file.members)) if file.members else options


class Sightings:
    """Headers are read by workers, and cached at `path`. Losing the cache costs only time."""

    def __init__(self, settings: Settings, path: Path | None = None) -> None:
        self._selection, self._options, self._path = settings.selection, settings.read, path
        self._context = digest(VERSION, __version__, settings.selection, settings.read)
        self._cached: dict[str, Any] = {}
        self._changed = False
        if path is not None:
            with suppress(OSError, ValueError, TypeError, KeyError):
                stored = json.loads(path.read_bytes())
                self._cached = dict(stored["files"]) if stored["context"] == self._context else {}

    def of(
        self, files: Iterable[Found], runner: Runner, stop: threading.Event
    ) -> Iterator[tuple[Found, FileInfo]]:
        """Yield each file with what it holds, in no order."""
        unknown = []
        for file in files:
            if sighting := self._by_name(file) or self._recall(file):
                yield file, sighting
            else:
                unknown.append((file, self._selection, self._options))
        for (file, _, _), result in runner.run(_by_content, unknown, stop):
            if isinstance(result, Exception):
                result = FileInfo(error=as_file_error(file.path, result))
            if result.error is None and self._path is not None:
                self._cached[file.key] = [digest(file.stamp), asdict(result)]
                self._changed = True
            yield file, result

    def _by_name(self, file: Found) -> FileInfo | None:
        if file.members:
            return None
        if file.key.lower().endswith(_SIDECARS):
            return FileInfo(skip="a part of another file")
        return identify.by_name(file.path, self._selection, self._options)

    def _recall(self, file: Found) -> FileInfo | None:
        try:
            stamp, entry = self._cached[file.key]
            known = entry["identity"]
            identity = Identity(**known | {"time": time_or_none(known["time"])})
            sighting = FileInfo(**entry | {"identity": identity})
        except (KeyError, TypeError, ValueError):
            return None
        return sighting if stamp == digest(file.stamp) else None

    def save(self, keys: Iterable[str]) -> None:
        """Store what is known of these files, if anything has been learnt."""
        if self._changed and self._path is not None:
            self._cached = {key: self._cached[key] for key in keys if key in self._cached}
            content = {"version": VERSION, "context": self._context, "files": self._cached}
            with suppress(FileError):
                write_text(self._path, json.dumps(content, default=str))
                self._changed = False


def _by_content(task: tuple[Found, Selection, ReadOptions]) -> FileInfo:
    file, selection, options = task
    sighting = identify.by_content(file.path, selection, options_for(file, options))
    if isinstance(sighting.error, NeedsReaderError):  # a scene has a hundred of them
        return FileInfo(skip=_FOR_SATPY + sighting.error.cause)
    return sighting


def lack_of_a_reader(file: Found, sighting: FileInfo) -> FileError | None:
    """Return the error of a file that was skipped only because --reader is not given."""
    if sighting.skip and sighting.skip.startswith(_FOR_SATPY):
        return NeedsReaderError(file.path, sighting.skip.removeprefix(_FOR_SATPY))
    return None
