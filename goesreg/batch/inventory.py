"""The index of the input folder, which is updated from the files that have changed."""

import json
import os
import posixpath
import threading
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from goesreg.batch.tree import InputFile, Tree, digest
from goesreg.errors import FileError, NeedsReaderError, ReasonCode, TemporaryError
from goesreg.io.disk.atomic import write_text
from goesreg.io.images.names import Identity, is_station_name, stem_of
from goesreg.io.images.writing import output_name
from goesreg.io.options import ReadOptions
from goesreg.jobs.settings import Settings
from goesreg.jobs.workers import Runner, as_file_error
from goesreg.scene.identify import FileInfo, identify_by_content, identify_by_name
from goesreg.scene.pairing import Pair, Slot, is_usable, pair_up, slot_of, slots_near
from goesreg.scene.roles import Selection
from goesreg.times import time_or_none
from goesreg.version import __version__

CACHE_VERSION = 3
_MAX_INCREMENTAL = (
    200  # new files; past these, it is quicker to consider all again than to find neighbours
)
_SIDECARS = (".aux.xml", ".aux", ".prj", ".wld", ".tfw", ".tifw", ".pgw", ".pngw", ".jgw", ".gfw")
_OWN_OUTPUT = FileInfo(skip="an output of goesreg", corrected=True)


class HeaderCache:
    """The contents of files' headers, kept at `path` between runs. Losing it costs only time."""

    def __init__(self, settings: Settings, path: Path | None) -> None:
        self._path, self._has_changed = path, False
        self._context = digest(CACHE_VERSION, __version__, settings.selection, settings.read)
        self._entries: dict[str, Any] = {}
        if path is not None:
            with suppress(OSError, ValueError, TypeError, KeyError):
                stored = json.loads(path.read_bytes())
                self._entries = dict(stored["files"]) if stored["context"] == self._context else {}

    def get(self, file: InputFile) -> FileInfo | None:
        with suppress(KeyError, TypeError, ValueError):
            stamp, entry = self._entries[file.key]
            if stamp == digest(file.stamp):
                identity = entry["identity"] | {"time": time_or_none(entry["identity"]["time"])}
                typed = {
                    "identity": Identity(**identity),
                    "code": entry["code"] and ReasonCode(entry["code"]),
                    "step_times": tuple(map(time_or_none, entry["step_times"])),
                }
                return FileInfo(**entry | typed)
        return None

    def put(self, file: InputFile, info: FileInfo) -> None:
        # A station's time may come from a file beside it, which is written later.
        awaits_time = not (info.identity.time or info.skip) and is_station_name(file.path)
        if self._path is not None and info.error is None and not awaits_time:
            self._entries[file.key], self._has_changed = [digest(file.stamp), asdict(info)], True

    def save(self, keys: Iterable[str]) -> None:
        """Store what is known of these files, if anything has been added."""
        if self._has_changed and self._path is not None:
            self._entries = {key: self._entries[key] for key in keys if key in self._entries}
            content = {"version": CACHE_VERSION, "context": self._context, "files": self._entries}
            with suppress(FileError):
                write_text(self._path, json.dumps(content, default=str))
                self._has_changed = False


def _read_header(task: tuple[InputFile, Selection, ReadOptions]) -> FileInfo:
    file, selection, options = task
    info = identify_by_content(file.path, selection, file.options(options))
    if isinstance(info.error, NeedsReaderError):  # a scene has a hundred of them
        return FileInfo(skip=info.error.cause, code=info.error.code)
    if info.is_picture and info.bands > 1 and info.name == selection.reference:
        info = replace(info, skip=None)  # otherwise, a colour picture is taken for a composite
    return _OWN_OUTPUT if info.corrected else info


class _Entry(NamedTuple):
    file: InputFile
    info: FileInfo
    slot: Slot
    is_opened: bool  # or known by its name alone


class Inventory:
    """The inputs below a tree. An input is a file or, with --reader, the files of one scene.

    Headers are read by `runner`, until `stop` is set.
    """

    def __init__(
        self,
        tree: Tree,
        settings: Settings,
        runner: Runner,
        stop: threading.Event,
        cache: Path | None = None,
    ) -> None:
        self.tree, self._selection, self._options = tree, settings.selection, settings.read
        self._runner, self._stop, self._cache = runner, stop, HeaderCache(settings, cache)
        self._files: dict[str, InputFile] = {}
        self.inputs: dict[str, InputFile] = {}
        self._usable: dict[str, _Entry] = {}
        self._unread: dict[str, InputFile] = {}
        self._dirty: set[Slot] = set()
        self._needs_reader: FileError | None = None
        self._has_own_outputs = False

    @property
    def skipped(self) -> int:
        """Count the files that are neither references nor targets."""
        used = sum(len(entry.file.members) or 1 for entry in self._usable.values())
        return len(self._files) - used - len(self._unread)

    @property
    def has_changes(self) -> bool:
        return bool(self._unread or self._dirty)

    @property
    def problems(self) -> dict[str, FileError]:
        """Return, by path, the folders that cannot be read, and a hint if all needs --reader."""
        hint = None if self._usable else self._needs_reader
        return self.tree.unreadable | ({str(hint.path): hint} if hint else {})

    @property
    def warning(self) -> str | None:
        """Return a warning if no file is a channel, or if none matches --pattern."""
        names, pattern = (key.rpartition("/")[2] for key in self._files), self._selection.pattern
        if self._usable and pattern and not any(map(pattern.search, names)):
            return f"{self.tree.root}: --pattern matches no file name; correct it, or leave it out"
        if self._usable or self._unread or self._needs_reader or all(n[0] == "." for n in names):
            return None
        own = " (outputs of goesreg are skipped)" if self._has_own_outputs else ""
        advice = (
            "give --pattern if their names contain the band, --solar for reflective bands, or "
            "--reference green for colour pictures"
        )
        return f"{self.tree.root}: none of its files is recognised as a channel{own}; {advice}"

    def scan(self, places: Collection[str] | None = None) -> None:
        """Walk the whole tree, or only these files and folders."""
        if places is None:
            # What has not changed keeps its old record, or the archive would be in memory twice.
            old = self._files
            files = {f.key: old[f.key] if old.get(f.key) == f else f for f in self.tree.walk()}
        else:
            files = self._files_after(set(map(self.tree.input_at, places)))
        if files != self._files:
            self._files, options = files, self._options
            self._update(group_scenes(self.inputs, files, options) if options.reader else files)

    def _files_after(self, places: Collection[str]) -> dict[str, InputFile]:
        files, folders = dict(self._files), []
        for place in sorted(places):
            key, was_known = self.tree.key_of(place), self.tree.key_of(place) in files
            files.pop(key, None)
            if os.path.isdir(place) or not (was_known or os.path.exists(place)):
                folders.append(place)
            elif self.tree.covers(place) and (file := self.tree.file_at(place)):
                files[key] = file
        if inside := tuple(self.tree.key_of(place) + "/" for place in folders):
            files = {key: file for key, file in files.items() if not key.startswith(inside)}
        for place in folders:
            if os.path.isdir(place) and self.tree.covers(place):
                files.update((file.key, file) for file in self.tree.walk(place))
        return files

    def _update(self, inputs: dict[str, InputFile]) -> None:
        new = {key: file for key, file in inputs.items() if self.inputs.get(key) != file}
        # SatDump describes a pass in this file, so the channels beside and below it are read again.
        passes = {file.folder for key, file in new.items() if key.endswith("dataset.json")}
        for key, file in self.inputs.items():
            is_described = passes and not passes.isdisjoint(
                (file.folder, posixpath.dirname(file.folder))
            )
            if is_described and key in inputs:
                new[key] = inputs[key]
            if is_described or inputs.get(key) != file:
                self._unread.pop(key, None)
                self._drop(key)
        self._unread |= new
        if self.inputs and 0 < len(self._unread) <= _MAX_INCREMENTAL:
            # Files that differ only in their extension may have one output, whatever their times.
            stems = tuple(
                key.removesuffix(f.path.name) + stem_of(f.path) for key, f in self._unread.items()
            )
            self.reconsider([key for key in self._usable if key.startswith(stems)])
        elif self._unread:
            self._dirty.update(entry.slot for entry in self._usable.values())
        self.inputs = inputs

    def _drop(self, key: str) -> None:
        if entry := self._usable.pop(key, None):
            self._dirty.add(entry.slot)

    def reconsider(self, keys: Iterable[str]) -> None:
        """Have these inputs paired again, although they have not changed."""
        for entry in filter(None, map(self._usable.get, keys)):
            self._dirty.add(entry.slot)
            if isinstance(entry.info.error, TemporaryError):
                self._unread[entry.file.key] = self._usable.pop(entry.file.key).file

    def identify(self) -> None:
        """Find out what the new inputs hold: by their names where that is enough."""
        unknown = []
        for file in list(self._unread.values()):
            if cached := self._cache.get(file):
                self._add(file, cached, is_opened=True)
            elif named := self._by_name(file):
                self._add(file, named, is_opened=False)
            else:
                unknown.append(file)
        for file, info in self._read_headers(unknown):
            self._cache.put(file, info)
            self._add(file, info, is_opened=True)

    def verify(self, files: Iterable[InputFile]) -> bool:
        """Open those of these inputs that are known by name alone, before they are used.

        An output of goesreg or a time series may have the name of an ordinary input. Return
        whether any has, so that the inputs need pairing again.
        """
        entries = filter(None, map(self._usable.get, dict.fromkeys(file.key for file in files)))
        differs = False
        for file, info in self._read_headers([e.file for e in entries if not e.is_opened]):
            if info.corrected or info.step_times:
                differs = True
                self._drop(file.key)
                self._cache.put(file, info)
                self._add(file, info, is_opened=True)
            elif info.error is None:
                self._usable[file.key] = self._usable[file.key]._replace(is_opened=True)
        return differs

    def _by_name(self, file: InputFile) -> FileInfo | None:
        if file.members:
            return None
        if file.key.lower().endswith(_SIDECARS):
            return FileInfo(skip="a part of another file")
        return identify_by_name(file.path, self._selection, self._options)

    def _read_headers(self, files: list[InputFile]) -> Iterator[tuple[InputFile, FileInfo]]:
        tasks = ((file, self._selection, self._options) for file in files)
        for (file, _, _), info in self._runner.run(_read_header, tasks, self._stop):
            failed = isinstance(info, Exception) and as_file_error(file.path, info)
            yield file, info if isinstance(info, FileInfo) else FileInfo(error=failed or None)

    def _add(self, file: InputFile, info: FileInfo, is_opened: bool) -> None:
        self._unread.pop(file.key, None)
        self._has_own_outputs |= info.corrected
        if is_usable(info):
            entry = self._usable[file.key] = _Entry(file, info, slot_of(file, info), is_opened)
            self._dirty.add(entry.slot)
        elif info.code == ReasonCode.NEEDS_READER and self._needs_reader is None:
            self._needs_reader = NeedsReaderError(file.path, str(info.skip))

    def save(self) -> None:
        self._cache.save(self.inputs)

    def pairs(self, everything: bool = True) -> list[Pair[InputFile]]:
        """Return all targets by path, or those that the changes since the last call affect."""
        dirty, self._dirty = self._dirty, set()
        entries: Iterable[_Entry] = self._usable.values()
        if not everything:
            around = {near for slot in dirty for near in slots_near(slot, 2)}
            entries = [each for each in entries if each.slot in around]
        files = ((each.file, each.info) for each in sorted(entries, key=lambda e: e.file.key))
        pairs = pair_up(files, self._selection.reference)
        if everything:
            return list(pairs)
        touched = {near for slot in dirty for near in slots_near(slot)}
        return [pair for pair in pairs if self._usable[pair.target.key].slot in touched]


def group_scenes(
    groups: Mapping[str, InputFile], files: Mapping[str, InputFile], options: ReadOptions
) -> dict[str, InputFile]:
    """Bring Satpy's scenes up to date with the files. It is slow, so it sees only the changes."""
    whole = {
        group.members[0]: group
        for group in groups.values()
        if all(files.get(member.key) == member for member in group.members)
    }
    placed = {member.key for group in whole.values() for member in group.members}
    loose = {file for key, file in files.items() if key not in placed}
    for scene in _satpy_scenes([*loose, *whole], options) if loose else ():
        if loose.intersection(scene):  # and the groups whose first files they would join
            loose.update(m for file in scene if file in whole for m in whole.pop(file).members)
    scenes = (part for scene in _satpy_scenes(loose, options) for part in _split_copies(scene))
    fresh = (_as_one_input(scene, options) for scene in scenes)
    return {group.key: group for group in (*whole.values(), *fresh)}


def _satpy_scenes(files: Iterable[InputFile], options: ReadOptions) -> list[list[InputFile]]:
    from goesreg.io.images.satpy.grouping import scenes_in

    by_path = {file.path: file for file in files if not file.path.name.startswith(".")}
    groups = scenes_in(list(by_path), str(options.reader))
    return [[by_path[path] for path in group] for group in groups]


def _split_copies(scene: list[InputFile]) -> Iterable[list[InputFile]]:
    """Separate the copies of a scene that lie in several folders."""
    is_copied = len({file.path.name for file in scene}) < len(scene)
    parts = defaultdict(list)
    for file in scene:
        parts[file.folder if is_copied else ""].append(file)
    return parts.values()


def _as_one_input(files: list[InputFile], options: ReadOptions) -> InputFile:
    """Name a group after its output, since a late segment may change which file is its first."""
    paths = tuple(file.path for file in files)
    name = Path(output_name(paths[0], replace(options, files=paths), "netcdf")).stem
    return InputFile(
        posixpath.join(posixpath.commonpath([file.folder for file in files]), name),
        files[0].location,
        sum(file.size for file in files),
        max(file.modified_ns for file in files),
        tuple(files),
    )
