"""What a tree holds, kept up to date by looking only at what has changed."""

import os
import threading
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from goesreg.batch.groups import regrouped
from goesreg.batch.header_cache import Sightings, lack_of_a_reader, options_for
from goesreg.batch.pairing import Pair, Slot, is_of_use, pair_up, slot_of, slots_near
from goesreg.batch.tree import Found, Tree
from goesreg.errors import FileError, TemporaryError
from goesreg.io.images.names import Identity
from goesreg.io.images.writing import stem_of
from goesreg.io.options import ReadOptions
from goesreg.jobs.identify import FileInfo
from goesreg.jobs.settings import Settings
from goesreg.jobs.workers import InProcess, Runner

_FEW = 200  # new files; past these, all are considered again


class _Seen(NamedTuple):
    file: Found
    sighting: FileInfo
    slot: Slot


class Inventory:
    """The inputs below a tree. An input is a file or, with --reader, the files of one scene."""

    def __init__(self, tree: Tree, settings: Settings, cache: Path | None = None) -> None:
        self.tree, self._settings = tree, settings
        self._sightings = Sightings(settings, cache)
        self._files: dict[str, Found] = {}
        self.inputs: dict[str, Found] = {}
        self._seen: dict[str, _Seen] = {}  # the inputs that are of use
        self._unread: dict[str, Found] = {}
        self._stirred: set[Slot] = set()
        self._for_satpy: FileError | None = None

    @property
    def skipped(self) -> int:
        """Count the files that are neither references nor targets."""
        used = sum(len(seen.file.members) or 1 for seen in self._seen.values())
        return len(self._files) - used - len(self._unread)

    @property
    def has_news(self) -> bool:
        return bool(self._unread or self._stirred)

    @property
    def problems(self) -> dict[str, FileError]:
        """Return, by path, the folders that cannot be read, and a hint if all needs --reader."""
        hint = None if self._seen else self._for_satpy
        return self.tree.unreadable | ({str(hint.path): hint} if hint else {})

    def look(self, places: Collection[str] | None = None) -> None:
        """Walk the whole tree, or only these files and folders."""
        if places is None:
            # What has not changed keeps its old record, or the archive would be in memory twice.
            old = self._files
            files = {f.key: old[f.key] if old.get(f.key) == f else f for f in self.tree.walk()}
        else:
            files = self._files_after(places)
        if files != self._files:
            self._files, read = files, self._settings.read
            self._take(regrouped(self.inputs, files, read) if read.reader else files)

    def _files_after(self, places: Collection[str]) -> dict[str, Found]:
        files, folders = dict(self._files), []
        for place in sorted(places):
            key, file = self.tree.key_of(place), self.tree.file_at(place)
            if file is not None and self.tree.covers(place):
                files[key] = file
            elif file is None and files.pop(key, None) is None:
                folders.append(place)
        if inside := tuple(self.tree.key_of(place) + "/" for place in folders):
            files = {key: file for key, file in files.items() if not key.startswith(inside)}
        for place in folders:
            if os.path.isdir(place) and self.tree.covers(place):
                files.update((file.key, file) for file in self.tree.walk(place))
        return files

    def _take(self, inputs: dict[str, Found]) -> None:
        for key, file in self.inputs.items():
            if inputs.get(key) != file:
                self._unread.pop(key, None)
                if seen := self._seen.pop(key, None):
                    self._stirred.add(seen.slot)
        self._unread |= {key: file for key, file in inputs.items() if self.inputs.get(key) != file}
        if self.inputs and 0 < len(self._unread) <= _FEW:
            # Files that differ only in their extension may have one output, whatever their times.
            stems = tuple(
                key.removesuffix(f.path.name) + stem_of(f.path) for key, f in self._unread.items()
            )
            self.stir([key for key in self._seen if key.startswith(stems)])
        elif self._unread:
            self._stirred.update(seen.slot for seen in self._seen.values())
        self.inputs = inputs

    def stir(self, keys: Iterable[str]) -> None:
        """Have these inputs considered again, although they have not changed."""
        for seen in filter(None, map(self._seen.get, keys)):
            self._stirred.add(seen.slot)
            if isinstance(seen.sighting.error, TemporaryError):
                self._unread[seen.file.key] = self._seen.pop(seen.file.key).file

    def identify(self, runner: Runner, stop: threading.Event) -> None:
        """Find out what the new inputs hold."""
        for file, sighting in self._sightings.of(list(self._unread.values()), runner, stop):
            del self._unread[file.key]
            if is_of_use(sighting):
                seen = self._seen[file.key] = _Seen(file, sighting, slot_of(file, sighting))
                self._stirred.add(seen.slot)
            else:
                self._for_satpy = self._for_satpy or lack_of_a_reader(file, sighting)

    def save(self) -> None:
        self._sightings.save(self.inputs)

    def pairs(self, everything: bool = True) -> list[Pair]:
        """Return all targets by path, or those that the changes since the last call bear on."""
        stirred, self._stirred = self._stirred, set()
        seen: Iterable[_Seen] = self._seen.values()
        if not everything:
            around = {near for slot in stirred for near in slots_near(slot, 2)}
            seen = [each for each in seen if each.slot in around]
        files = ((each.file, each.sighting) for each in sorted(seen, key=lambda e: e.file.key))
        pairs = pair_up(files, self._settings.selection.reference)
        if everything:
            return list(pairs)
        touched = {near for slot in stirred for near in slots_near(slot)}
        return [pair for pair in pairs if self._seen[pair.target.key].slot in touched]


@dataclass(frozen=True)
class FoundScene:
    """The files of one scene. A file of several channels is its own reference and only target."""

    reference: Path | None  # None if the tree holds none for these targets
    targets: tuple[Path, ...]
    identity: Identity  # satellite, time and sector, as far as they are known; no band
    options: ReadOptions  # what reads these files, in a `Scene` with `by_names`
    error: FileError | None = None  # why its one target, a file or a folder, cannot be read


def scenes_in(
    root: Path,
    settings: Settings,
    runner: Runner | None = None,
    stop: threading.Event | None = None,
) -> Iterator[FoundScene]:
    """Yield the scenes below a folder, in the order of their paths. Nothing is written.

    Files whose names do not say what they hold are opened by `runner`, or else in this process.
    """
    inventory = Inventory(Tree(root), settings)
    inventory.look()
    inventory.identify(runner or InProcess(), stop or threading.Event())
    for path, error in inventory.problems.items():
        yield FoundScene(None, (Path(path),), Identity(), settings.read, error)
    for pairs in by_scene(inventory.pairs()):
        reference, target, sighting = pairs[0]
        yield FoundScene(
            None if reference is None else reference.path,
            tuple(pair.target.path for pair in pairs),
            replace(sighting.identity, band=None),
            options_for(target, settings.read),
            sighting.error,
        )


def by_scene(pairs: Iterable[Pair]) -> list[list[Pair]]:
    """Gather the targets that share a reference or, having none, a folder and a scan."""
    scenes: dict[object, list[Pair]] = defaultdict(list)
    for pair in pairs:
        reference, target, sighting = pair
        if reference is not None or sighting.error or target.members:
            scenes[(reference or target).key].append(pair)
        else:
            scan = sighting.identity
            scenes[target.folder, scan.satellite, scan.time, scan.sector].append(pair)
    return list(scenes.values())
