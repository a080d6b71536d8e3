"""--watch: sleep until the file system tells of a change, with slow full looks behind it."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from watchdog import events
from watchdog.observers import Observer

from goesreg.batch.pins import PinnedError, Request
from goesreg.batch.retry import longer
from goesreg.batch.run import Archive, Event
from goesreg.batch.tree import Tree, stamp_of
from goesreg.errors import GoesregError
from goesreg.jobs.outcome import Outcome
from goesreg.jobs.workers import LostSchedulerError

SHARE_OF_A_CORE = 0.003  # for each of the two kinds of full look
QUIET_SECONDS, LONGEST_BURST = 0.3, 1.5  # a scene's files that come together are taken together
_EVENTS: list[type[events.FileSystemEvent]] = [
    *(events.FileCreatedEvent, events.FileModifiedEvent, events.FileMovedEvent),
    *(events.FileDeletedEvent, events.DirCreatedEvent, events.DirMovedEvent),
    events.DirDeletedEvent,
]


class Changes(events.FileSystemEventHandler):
    """Collects the paths of which the system tells. Where it cannot, there are simply none."""

    def __init__(self, tree: Tree, output: Path) -> None:
        self._tree, self._lock = tree, threading.Lock()
        inside = output.resolve().is_relative_to(tree.root.resolve())
        own = tree.root / output.resolve().relative_to(tree.root.resolve()) if inside else None
        self._own = (os.path.join(own, ""),) if own else ()
        self._places: set[str] = set()
        self._first = self._last = 0.0
        self._followed: dict[str, int] = {}
        self._observer = Observer()
        self._observer.start()

    def follow(self) -> bool:
        """Listen to the tree and the folders that it links to; tell whether any is new."""
        folders = {}
        for folder in (str(self._tree.root), *self._tree.links):
            with suppress(OSError):
                folders[folder] = os.stat(folder).st_ino
        if folders == self._followed:
            return False
        self._observer.unschedule_all()
        self._followed = folders
        for folder in folders:
            with suppress(OSError):  # the system's limit on watches; the full looks remain
                inside = os.path.join(folder, "")  # or the link itself would be watched
                self._observer.schedule(self, inside, recursive=True, event_filter=_EVENTS)
        return True

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        paths = (os.fsdecode(path) for path in (event.src_path, event.dest_path) if path)
        places = {
            os.path.normpath(p) if p.endswith(os.sep) else p
            for p in paths
            if not p.startswith(self._own)
        }
        with self._lock:
            if places and not self._places:
                self._first = time.monotonic()
            if places:
                self._last = time.monotonic()
            self._places |= places

    def take(self) -> set[str]:
        """Return the changed paths, once they have come to rest or have been changing for long."""
        with self._lock:
            now = time.monotonic()
            if now - self._last < QUIET_SECONDS and now - self._first < LONGEST_BURST:
                return set()
            places, self._places = self._places, set()
        return places

    def close(self) -> None:
        self._observer.stop()
        self._observer.join()


class _Pace:
    """Spaces a chore so that it takes a small share of a core, however large the archive."""

    def __init__(self, interval: float) -> None:
        self._interval, self.next = interval, 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self.next

    def rest(self, cost: float) -> None:
        self.next = time.monotonic() + max(self._interval, cost / SHARE_OF_A_CORE)

    @contextmanager
    def timing(self) -> Iterator[None]:
        started = time.process_time()
        yield
        self.rest(time.process_time() - started)


class Watcher:
    """Keeps an archive up to date until it is stopped."""

    def __init__(self, archive: Archive, request: Request, interval: float) -> None:
        self._archive, self._request, self._interval = archive, request, interval
        self._walks, self._reviews = _Pace(interval), _Pace(interval)
        self._files = request.files()  # that the settings come from
        self._stamps: object = None
        self._pause, self._resume = 0.0, 0.0
        self._reloading = False

    def reload(self) -> None:
        """Have the settings and the whole tree read again. A signal handler may call this."""
        self._reloading, self._resume = True, 0.0

    def run(self, report: Callable[[Iterator[Event]], object]) -> None:
        """Call `report` with the events of each pass. A problem ends only the first one."""
        archive = self._archive
        with closing(Changes(archive.tree, archive.batch.output)) as changes:
            changes.follow()  # first, so that nothing arrives unseen
            self._walk(changes)
            report(self._review())
            archive.batch = replace(archive.batch, retry_failed=False)
            while not archive.stop.wait(min(self._interval, QUIET_SECONDS)):
                if time.monotonic() >= self._resume:
                    self._step(changes, report)

    def _step(self, changes: Changes, report: Callable[[Iterator[Event]], object]) -> None:
        if problem := self._take_up_settings():
            report(iter([Outcome(error=problem)]))
        try:
            self._look(changes)
            if self._reviews.is_due:
                report(self._review())
            elif self._archive.has_work():
                report(self._archive.update(everything=False))
            self._pause = 0.0
        except LostSchedulerError:
            raise
        except GoesregError as error:
            report(iter([Outcome(error=error)]))
            self._pause = longer(self._pause)
            self._resume, self._reviews.next = time.monotonic() + self._pause, 0.0

    def _look(self, changes: Changes) -> None:
        places = changes.take() | self._archive.outdated
        self._archive.outdated.clear()
        if self._walks.is_due or any(map(_is_a_link_to_a_folder, places)):
            self._walk(changes)
        elif places:
            self._archive.inventory.look(places)
            if changes.follow():
                self._walk(changes)

    def _walk(self, changes: Changes) -> None:
        with self._walks.timing():
            self._archive.inventory.look()
        if changes.follow():  # something may have come before the listening began
            self._archive.inventory.look()

    def _review(self) -> Iterator[Event]:
        """Compare every target with its row and its output."""
        yield from self._archive.update()
        self._reviews.rest(self._archive.planning_cost)

    def _take_up_settings(self) -> GoesregError | None:
        """Read a refitted model or new pinned settings. If they are faulty, the old ones stay."""
        stamps = [_stamp(path) for path in self._files]
        if stamps == self._stamps and not self._reloading:
            return None
        if self._reloading:
            self._walks.next = self._reviews.next = 0.0
        self._stamps, self._reloading = stamps, False
        try:
            settings, self._files = self._request.settings(), self._request.files()
        except PinnedError:  # to go on would undo what was pinned
            raise
        except GoesregError as error:
            return GoesregError(f"{error} (going on with the settings as they were)")
        if repr(settings.choices()) != repr(self._archive.batch.settings.choices()):
            self._walks.next = self._reviews.next = 0.0
        self._archive.use(settings)
        return None


def _is_a_link_to_a_folder(place: str) -> bool:
    return os.path.islink(place) and os.path.isdir(place)


def _stamp(path: Path) -> object:
    try:
        return stamp_of(path)
    except GoesregError:  # reading the file will say why
        return None
