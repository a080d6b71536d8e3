"""Give each target the reference of its own scan."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

from goesreg.batch.tree import Found
from goesreg.io.images.names import Identity
from goesreg.jobs import identify
from goesreg.jobs.identify import FileInfo

Slot = int | str  # a minute, or the folder of a file that has no time
_Scan = tuple[str | None, datetime | None, str | None]


class Pair(NamedTuple):
    """A target and its reference, which is the target itself where one file is a whole scene."""

    reference: Found | None
    target: Found
    sighting: FileInfo  # of the target

    @property
    def files(self) -> list[Found]:
        """List every file that is read for the target."""
        both = filter(None, (self.target, self.reference))
        return [file for each in both for file in each.members or [each]]


def slot_of(file: Found, sighting: FileInfo) -> Slot:
    time = sighting.identity.time
    return file.folder if time is None else int(time.timestamp() // 60)


def slots_near(slot: Slot, minutes: int = 1) -> Iterable[Slot]:
    """The files of one scan are never more than one slot apart."""
    return [slot] if isinstance(slot, str) else range(slot - minutes, slot + minutes + 1)


def is_of_use(sighting: FileInfo) -> bool:
    """Tell whether a file is a reference, a target, or a broken file that may be either."""
    known = sighting.bands > 1 or sighting.identity.band is not None or sighting.wavelength_um
    return sighting.error is not None or (sighting.skip is None and bool(known))


def pair_up(files: Iterable[tuple[Found, FileInfo]], asked: str | None) -> Iterator[Pair]:
    """Yield the targets among files of use, in their order. `asked` is --reference."""
    references, others = _References(), []
    for file, sighting in files:
        if sighting.bands == 1 and identify.is_reference(sighting, asked):
            references.add(file, sighting)
        else:
            references.note_target(file, sighting)
            others.append((file, sighting))
    for file, sighting in others:
        if sighting.bands > 1:
            yield Pair(file, file, sighting)
        elif sighting.error or file.members:  # Satpy has said which files belong together
            yield Pair(None, file, sighting)
        else:
            yield Pair(references.best_for(file, sighting), file, sighting)


def _scan(identity: Identity) -> _Scan:
    return identity.satellite, identity.time, identity.sector


def _band(sighting: FileInfo) -> object:
    return sighting.identity.band or sighting.wavelength_um


class _References:
    """Indexed by slot, scan and folder, so that the search does not grow with the archive."""

    def __init__(self) -> None:
        self._scans: dict[Slot, dict[_Scan, list[Found]]] = defaultdict(dict)
        self._in_folder: dict[tuple[_Scan, str], list[Found]] = {}
        self._bands: set[tuple[_Scan, object]] = set()

    def add(self, file: Found, sighting: FileInfo) -> None:
        scan = _scan(sighting.identity)
        for files in (
            self._scans[slot_of(file, sighting)].setdefault(scan, []),
            self._in_folder.setdefault((scan, file.folder), []),
        ):
            files.insert(bisect(files, file), file)

    def note_target(self, file: Found, sighting: FileInfo) -> None:
        if sighting.identity.time is not None:
            self._bands.add((_scan(sighting.identity), _band(sighting)))

    def best_for(self, target: Found, sighting: FileInfo) -> Found | None:
        """Return the reference that is nearest in time, and then nearest in the tree."""
        own, slot = sighting.identity, slot_of(target, sighting)
        if exact := self._scans.get(slot, {}).get(_scan(own)):
            return self._nearest(target, _scan(own), exact)
        fitting = [
            (_seconds_apart(own.time, scan[1]), self._nearest(target, scan, files))
            for near in slots_near(slot)
            for scan, files in self._scans.get(near, {}).items()
            if self._may_serve(scan, own, _band(sighting))
        ]
        best = max(fitting, key=lambda fit: (-fit[0], _kinship(target, fit[1])), default=None)
        return best[1] if best else None

    def _may_serve(self, scan: _Scan, target: Identity, band: object) -> bool:
        satellite, time, sector = scan
        # A scan that has a file of this band already is another scan, however close in time.
        taken = (scan, band) in self._bands and time != target.time
        return not taken and identify.same_scene(
            Identity(satellite=satellite, time=time, sector=sector), target
        )

    def _nearest(self, target: Found, scan: _Scan, files: list[Found]) -> Found:
        files = self._in_folder.get((scan, target.folder), files)
        if len(files) == 1:
            return files[0]
        place = bisect(files, target)  # of sorted paths, the two beside it share most with it
        return max(files[max(place - 1, 0) : place + 1], key=lambda file: _kinship(target, file))


def _seconds_apart(first: datetime | None, second: datetime | None) -> float:
    return abs(first - second).total_seconds() if first and second else 0.0


def _kinship(first: Found, second: Found) -> tuple[bool, int]:
    """Rank by a shared folder, then by how much of the path is the same."""
    differing = (n for n, (a, b) in enumerate(zip(first.key, second.key, strict=False)) if a != b)
    return first.folder == second.folder, next(differing, len(first.key))
