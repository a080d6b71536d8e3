"""Walk the input folder, following each link to a folder once, and keep outputs out of it."""

import hashlib
import os
import stat
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from goesreg.errors import FileError, ReasonCode
from goesreg.io.disk.atomic import refuse_inputs
from goesreg.io.disk.os_errors import read_error
from goesreg.io.disk.sidecars import sidecars_of
from goesreg.io.disk.source import is_store, refuse_url
from goesreg.io.options import ReadOptions

_NEVER_READ = (".csv", ".log")  # so a table or a log may be kept among the inputs
_SYSTEM_FOLDERS = ("lost+found", "$RECYCLE.BIN", "System Volume Information")


def digest(*parts: Any) -> str:
    """Return a short hash. It starts with a letter, so that a spreadsheet keeps it as text."""
    return "h" + hashlib.sha256(ascii(parts).encode()).hexdigest()[:20]


def stamp_of(path: Path) -> tuple[int, int, int] | None:
    """Return what changes when a file is written or replaced; None if there is no file."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise read_error(path, error) from None
    return status.st_size, status.st_mtime_ns, status.st_ino


def size_and_time(location: str) -> tuple[int, int] | None:
    """Return the size and modification time in ns of a file or a Zarr store; None if it is gone."""
    try:
        status = os.stat(location)
        if not stat.S_ISDIR(status.st_mode):
            return status.st_size, status.st_mtime_ns
        parts = [os.stat(os.path.join(at, n)) for at, _, names in os.walk(location) for n in names]
    except OSError:
        return None
    return sum(p.st_size for p in parts), max((p.st_mtime_ns for p in parts), default=0)


def size_of(location: str) -> int | None:
    found = size_and_time(location)
    return found and found[0]


class InputFile(NamedTuple):
    """A file or a Zarr store as it was when the tree was walked, or a scene that Satpy reads."""

    key: str  # its path below the tree
    location: str  # text, since an archive's worth of Paths is slow to make and large to hold
    size: int
    modified_ns: int
    members: tuple["InputFile", ...] = ()

    @property
    def path(self) -> Path:
        return Path(self.location)

    @property
    def folder(self) -> str:
        return self.key.rpartition("/")[0]

    @property
    def stamp(self) -> tuple[object, ...]:
        own = self.key, self.size, self.modified_ns
        return tuple(member.stamp for member in self.members) or own

    def has_changed(self) -> bool:
        if self.members:
            return any(member.has_changed() for member in self.members)
        return size_and_time(self.location) != (self.size, self.modified_ns)

    def moved_to(self, key: str) -> "InputFile":
        """Return this input as it would be under another key, in another folder."""
        old, new = (len(self.key) - len(self.key.rpartition("/")[2]), key[: key.rfind("/") + 1])
        members = tuple(each._replace(key=new + each.key[old:]) for each in self.members)
        return self._replace(key=key, members=members)

    def options(self, options: ReadOptions) -> ReadOptions:
        """Return the options that read this file, or all the files that it stands for."""
        files = tuple(member.path for member in self.members)
        return replace(options, files=files) if files else options


class Tree:
    """The files below `root`, except those in hidden folders and in the folder `output`."""

    def __init__(self, root: Path, output: Path | None = None) -> None:
        refuse_url(root)
        if not root.is_dir():
            cause = "is not a folder" if root.exists() else "no such folder"
            raise FileError(root, f"{cause}; name the folder that holds the scenes")
        self.root = root.absolute()  # a cluster's workers have other working folders
        self._prefix = os.path.join(self.root, "")
        self._output = output and Path(os.path.realpath(output))
        self._owners: dict[tuple[int, int], str] = {}  # where each folder was first met
        self.links: set[str] = set()  # those that were followed
        # The files that have another name, by a symbolic or hard link, which may be anywhere.
        self._linked_files: dict[tuple[int, int], str] = {}
        self.unreadable: dict[str, FileError] = {}

    def key_of(self, location: str) -> str:
        below = location.removeprefix(self._prefix).replace(os.sep, "/")
        return below if below.isascii() else below.encode("utf-8", "backslashreplace").decode()

    def file_at(self, location: str) -> InputFile | None:
        """Look at one file; None if it is gone, a dangling link, or an ordinary folder."""
        try:
            status = os.lstat(location)
            if is_link := stat.S_ISLNK(status.st_mode):
                status = os.stat(location)
        except OSError:
            return None
        if stat.S_ISDIR(status.st_mode):
            found = size_and_time(location) if self._is_store(location) else None
            return found and InputFile(self.key_of(location), location, *found)
        if (is_link or status.st_nlink > 1) and not location.endswith(_NEVER_READ):
            self._linked_files[status.st_dev, status.st_ino] = location
        return InputFile(self.key_of(location), location, status.st_size, status.st_mtime_ns)

    def _is_store(self, folder: str) -> bool:
        return folder != str(self.root) and is_store(Path(folder)) and not self._is_excluded(folder)

    def input_at(self, location: str) -> str:
        """Return the Zarr store that holds this path, or else the path."""
        parents = (str(each) for each in reversed(Path(location).parents))
        stores = (
            each for each in parents if each.startswith(self._prefix) and self._is_store(each)
        )
        return next(stores, location)

    def covers(self, location: str) -> bool:
        """Tell whether a walk has been through the folder that holds this."""
        folder = os.path.dirname(location)
        return self._owners.get(_identity(folder)) == folder

    def check_output(self, path: Path, other_inputs: Iterable[Path] = ()) -> None:
        """Refuse an output that is an input, or lies in a folder of inputs, under any name.

        Folders are checked, and not only files, since an input may arrive there at any time.
        """
        refuse_inputs(path, other_inputs)
        for file in (path, *sidecars_of(path)) if self._linked_files else ():
            if link := self._linked_files.get(_identity(file)):
                refuse_inputs(file, [Path(link)])
        if any(map(self._contains, {path.parent, Path(os.path.realpath(path)).parent})):
            cause = "is in a folder of inputs, and inputs are never changed; choose another output"
            raise FileError(path, cause).with_code(ReasonCode.OUTPUT_CONFLICT)

    def _contains(self, folder: Path) -> bool:
        real = Path(os.path.realpath(folder))
        for each in (real, *real.parents):
            identity = _identity(each)
            if identity[1] and _identity(self._owners.get(identity, "")) == identity:
                return True
            if each == self._output:
                break
        return False

    def check_report(self, path: Path, other_inputs: Iterable[Path] = ()) -> None:
        """Refuse a table or a log that is an input. A new one may be put among the inputs."""
        if os.path.isfile(path):
            files = (file.path for file in self.walk() if not file.key.endswith(_NEVER_READ))
            refuse_inputs(path, chain(other_inputs, files))

    def walk(self, start: str | None = None) -> Iterator[InputFile]:
        """Yield the files of the whole tree, or of one of its folders."""
        if start is None:
            self._owners, self.links, self._linked_files, self.unreadable = {}, set(), {}, {}
        # Links come last, so that a folder that can be reached without one keeps its own name.
        pending = deque([start or str(self.root)])
        while pending:
            folder = pending.popleft()
            if not self._claim(folder):
                continue
            if store := self.file_at(folder):
                yield store
                continue
            for entry in self._entries(folder):
                if not os.path.isdir(entry) if entry.is_symlink() else not entry.is_dir():
                    yield from filter(None, [self.file_at(entry.path)])
                else:
                    (pending.append if entry.is_symlink() else pending.appendleft)(entry.path)

    def _entries(self, folder: str) -> list[os.DirEntry[str]]:
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=lambda entry: entry.name)
            os.stat(os.path.join(folder, "."))  # a folder may be listed, and yet not entered
        except OSError as error:
            if os.path.lexists(folder) or folder == str(self.root):
                self.unreadable[folder] = read_error(folder, error)
            return []
        return entries

    def _claim(self, folder: str) -> bool:
        """Tell whether to go into a folder, and note that it has been reached."""
        if folder != str(self.root) and self._is_excluded(folder):
            return False
        identity = _identity(folder)
        owner = self._owners.get(identity, folder)
        if owner != folder and identity[1] and _identity(owner) == identity:
            return False
        self._owners[identity] = folder
        if os.path.islink(folder) and folder != str(self.root):
            self.links.add(folder)
        return True

    def _is_excluded(self, folder: str) -> bool:
        name = os.path.basename(folder)
        if name.startswith(".") or name in _SYSTEM_FOLDERS:
            return True
        if not os.path.islink(folder):
            output = self._output
            return bool(output and name == output.name and Path(folder).resolve() == output)
        real = Path(os.path.realpath(folder))
        leads_back_up = self.root.resolve().is_relative_to(real)
        return leads_back_up or bool(self._output and real.is_relative_to(self._output))


def _identity(folder: str | Path) -> tuple[int, int]:
    try:
        status = os.stat(folder)
    except OSError:
        return 0, 0
    return status.st_dev, status.st_ino
