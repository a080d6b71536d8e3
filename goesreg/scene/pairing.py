"""Among the files of an archive, give each target the reference of its own scan."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

from goesreg.instruments import WINDOW_MIDDLE
from goesreg.io.images.names import Identity
from goesreg.pipeline.scans import scan_mismatch
from goesreg.scene import roles
from goesreg.scene.identify import FileInfo

# In µm. No imager has two bands this close to 11 µm; a wider margin would take ABI's band 13.
WINDOW_MARGIN = 0.42
Slot = int | str  # a minute, or the folder of a file that has no time
_Scan = tuple[str | None, datetime | None, str | None]


class ArchiveFile(Protocol):
    """A file below a folder, or the `members` that Satpy reads as one. They sort by `key`."""

    @property
    def key(self) -> str: ...
    @property
    def folder(self) -> str: ...
    @property
    def members(self) -> Sequence[Self]: ...
    def __lt__(self, other: Any, /) -> bool: ...


File = TypeVar("File", bound=ArchiveFile)


class Pair(NamedTuple, Generic[File]):
    """A target and its reference, which is the target itself where one file is a whole scene."""

    reference: File | None
    target: File
    info: FileInfo  # of the target

    @property
    def files(self) -> list[File]:
        """List every file that is read for the target."""
        both = filter(None, (self.target, self.reference))
        return [file for each in both for file in each.members or [each]]


def slot_of(file: ArchiveFile, info: FileInfo) -> Slot:
    time = info.identity.time
    return file.folder if time is None else int(time.timestamp() // 60)


def slots_near(slot: Slot, minutes: int = 1) -> Iterable[Slot]:
    """The files of one scan are never more than one slot apart."""
    return [slot] if isinstance(slot, str) else range(slot - minutes, slot + minutes + 1)


def is_usable(info: FileInfo) -> bool:
    """Tell whether a file is a reference, a target, or a broken file that may be either."""
    known = info.bands > 1 or info.identity.band is not None or info.wavelength_um
    return info.error is not None or (info.skip is None and bool(known))


def pair_up(files: Iterable[tuple[File, FileInfo]], selector: str | None) -> Iterator[Pair[File]]:
    """Yield the targets among usable files, in their order. `selector` is --reference.

    The files of a scan arrive one by one, so a target waits for the instrument's own window
    channel. Only a station's pictures, which often lack it, take the best reference that is there.
    """
    references, others, stand_ins = _References[File](), {}, []
    for file, info in files:
        rank = roles.match_rank(info.candidate(), selector) if info.bands == 1 else None
        if rank is not None and (selector is not None or _is_usual_reference(info)):
            references.add(file, info)
            continue
        references.note_target(file, info)
        others[file.key] = file, info
        if rank is not None and info.is_picture:
            stand_ins.append((rank, file.key))
    for _, key in sorted(stand_ins):
        better = references.best_for(*others[key])
        if better is None or references.band_of.get(better.key) == _band(others[key][1]):
            references.add(*others.pop(key))
    for file, info in others.values():
        if info.bands > 1:
            yield Pair(file, file, info)
        elif info.error or file.members:  # Satpy has grouped these files already
            yield Pair(None, file, info)
        else:
            yield Pair(references.best_for(file, info), file, info)


def by_scene(pairs: Iterable[Pair[File]]) -> list[list[Pair[File]]]:
    """Gather the targets that share a reference or, having none, a folder and a scan."""
    scenes: dict[object, list[Pair[File]]] = defaultdict(list)
    for pair in pairs:
        reference, target, info = pair
        if reference is not None or info.error or target.members:
            scenes[(reference or target).key].append(pair)
        else:
            scenes[target.folder, _scan(info.identity)].append(pair)
    return list(scenes.values())


def _is_usual_reference(info: FileInfo) -> bool:
    band, usual = info.identity.band, roles.selected_band(info.identity.satellite, None)
    if band is not None and usual is not None:
        return band == usual
    return abs((info.wavelength_um or 0) - WINDOW_MIDDLE) < WINDOW_MARGIN


def _scan(identity: Identity) -> _Scan:
    return identity.satellite, identity.time, identity.sector


def _band(info: FileInfo) -> object:
    return info.identity.band or info.wavelength_um


class _References(Generic[File]):
    """Indexed by slot, scan and folder, so that the search does not grow with the archive."""

    def __init__(self) -> None:
        self._scans: dict[Slot, dict[_Scan, list[File]]] = defaultdict(dict)
        self._in_folder: dict[tuple[_Scan, str], list[File]] = {}
        self._bands: set[tuple[_Scan, object]] = set()
        self.band_of: dict[str, object] = {}  # of the references that are pictures, by key

    def add(self, file: File, info: FileInfo) -> None:
        scan = _scan(info.identity)
        if info.is_picture:
            self.band_of[file.key] = _band(info)
        for files in (
            self._scans[slot_of(file, info)].setdefault(scan, []),
            self._in_folder.setdefault((scan, file.folder), []),
        ):
            files.insert(bisect(files, file), file)

    def note_target(self, file: File, info: FileInfo) -> None:
        if info.identity.time is not None:
            self._bands.add((_scan(info.identity), _band(info)))

    def best_for(self, target: File, info: FileInfo) -> File | None:
        """Return the reference that is nearest in time, and then nearest in the tree."""
        own, slot = info.identity, slot_of(target, info)
        if exact := self._scans.get(slot, {}).get(_scan(own)):
            return self._nearest(target, _scan(own), exact)
        fitting = [
            (_seconds_apart(own.time, scan[1]), self._nearest(target, scan, files))
            for near in slots_near(slot)
            for scan, files in self._scans.get(near, {}).items()
            if self._may_serve(scan, own, _band(info))
        ]
        best = max(fitting, key=lambda fit: (-fit[0], _closeness(target, fit[1])), default=None)
        return best[1] if best else None

    def _may_serve(self, scan: _Scan, target: Identity, band: object) -> bool:
        satellite, time, sector = scan
        # A scan that has a file of this band already is another scan, however close in time.
        taken = (scan, band) in self._bands and time != target.time
        own = Identity(satellite=satellite, time=time, sector=sector)
        return not taken and scan_mismatch(own, target) is None

    def _nearest(self, target: File, scan: _Scan, files: list[File]) -> File:
        files = self._in_folder.get((scan, target.folder), files)
        if len(files) == 1:
            return files[0]
        place = bisect(files, target)  # of sorted paths, the two beside it share most with it
        return max(files[max(place - 1, 0) : place + 1], key=lambda file: _closeness(target, file))


def _seconds_apart(first: datetime | None, second: datetime | None) -> float:
    return abs(first - second).total_seconds() if first and second else 0.0


def _closeness(first: ArchiveFile, second: ArchiveFile) -> tuple[bool, int]:
    """Rank by a shared folder, then by how much of the path is the same."""
    differing = (n for n, (a, b) in enumerate(zip(first.key, second.key, strict=False)) if a != b)
    return first.folder == second.folder, next(differing, len(first.key))
