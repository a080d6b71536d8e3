"""--watch: sleep until the file system reports a change, with slow full scans as a fallback."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from watchdog import events
from watchdog.observers import Observer

from goesreg.batch.retry import back_off
from goesreg.batch.run import Archive, Event, Notice
from goesreg.batch.settings import PinnedError, Request
from goesreg.batch.tree import Tree, stamp_of
from goesreg.errors import GoesregError
from goesreg.io.disk.os_errors import cause_of
from goesreg.jobs.outcome import Outcome
from goesreg.jobs.workers import LostSchedulerError

# The CPU time for walking the tree, and as much for checking all outputs. More finds sooner what
# the file system does not report.
SHARE_OF_A_CORE = 0.003
SHARE_WHEN_POLLING = 0.1  # for walking, when no events can be had
QUIET_SECONDS, LONGEST_BURST = 0.3, 1.5  # a scene's files that come together are taken together
_EVENTS: list[type[events.FileSystemEvent]] = [
    *(events.FileCreatedEvent, events.FileModifiedEvent, events.FileMovedEvent),
    *(events.FileDeletedEvent, events.DirCreatedEvent, events.DirMovedEvent),
    events.DirDeletedEvent,
]


class Changes(events.FileSystemEventHandler):
    """Collects the paths that the system reports. `failure` says why it will not report all."""

    def __init__(self, tree: Tree, output: Path) -> None:
        self._tree, self._lock = tree, threading.Lock()
        inside = output.resolve().is_relative_to(tree.root.resolve())
        own = tree.root / output.resolve().relative_to(tree.root.resolve()) if inside else None
        self._own = (os.path.join(own, ""),) if own else ()
        self._places: set[str] = set()
        self._first = self._last = 0.0
        self._followed: dict[str, int] = {}
        self.failure: OSError | None = None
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
            with self._record_failure():
                inside = os.path.join(folder, "")  # or the link itself would be watched
                self._observer.schedule(self, inside, recursive=True, event_filter=_EVENTS)
        return True

    def check_limit(self, folder: str) -> None:
        """Try one more watch, since watchdog is silent when it cannot watch a new folder."""
        with self._record_failure():
            self._observer.unschedule(self._observer.schedule(self, folder, event_filter=_EVENTS))

    @contextmanager
    def _record_failure(self) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            pass  # the walk reports these
        except OSError as error:
            self.failure = error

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
        """Return the changed paths, after QUIET_SECONDS without events, or LONGEST_BURST."""
        with self._lock:
            now = time.monotonic()
            if now - self._last < QUIET_SECONDS and now - self._first < LONGEST_BURST:
                return set()
            places, self._places = self._places, set()
        return places

    def close(self) -> None:
        self._observer.stop()
        self._observer.join()


class _Throttle:
    """Spaces a job so that it takes a small share of a core, however large the archive."""

    def __init__(self, interval: float) -> None:
        self._interval, self.next, self.share = interval, 0.0, SHARE_OF_A_CORE

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self.next

    def schedule(self, cost: float) -> None:
        self.next = time.monotonic() + max(self._interval, cost / self.share)

    @contextmanager
    def timing(self) -> Iterator[None]:
        started = time.process_time()
        yield
        self.schedule(time.process_time() - started)


class Watcher:
    """Keeps an archive up to date until it is stopped."""

    def __init__(self, archive: Archive, request: Request, interval: float) -> None:
        self._archive, self._request, self._interval = archive, request, interval
        self._walks, self._reviews = _Throttle(interval), _Throttle(interval)
        self._files = request.files()  # that the settings come from
        self._stamps: object = None
        self._pause, self._resume = 0.0, 0.0
        self._reloading = self._is_polling = False

    def reload(self) -> None:
        """Have the settings and the whole tree read again. A signal handler may call this."""
        self._reloading, self._resume = True, 0.0

    def run(self, report: Callable[[Iterator[Event]], object]) -> None:
        """Call `report` with the events of each pass. A problem ends only the first one."""
        archive = self._archive
        with closing(Changes(archive.tree, archive.batch.output)) as changes:
            changes.follow()  # first, so that no event is missed
            self._walk(changes)
            report(self._review())
            archive.batch = replace(archive.batch, retry_failed=False)
            while not archive.stop.wait(min(self._interval, QUIET_SECONDS)):
                if time.monotonic() >= self._resume:
                    self._step(changes, report)

    def _step(self, changes: Changes, report: Callable[[Iterator[Event]], object]) -> None:
        if problem := self._reload_settings():
            report(iter([Outcome(error=problem)]))
        if changes.failure and not self._is_polling:
            report(iter([self._start_polling(changes.failure)]))
        try:
            self._scan(changes)
            if self._reviews.is_due:
                report(self._review())
            elif self._archive.has_work():
                report(self._archive.update(everything=False))
            self._pause = 0.0
        except LostSchedulerError:
            raise
        except GoesregError as error:
            report(iter([Outcome(error=error)]))
            self._pause = back_off(self._pause)
            self._resume, self._reviews.next = time.monotonic() + self._pause, 0.0

    def _start_polling(self, failure: OSError) -> Notice:
        self._is_polling, self._walks.share, self._walks.next = True, SHARE_WHEN_POLLING, 0.0
        return Notice(
            f"{self._archive.tree.root}: cannot be watched for changes ({cause_of(failure)}), so "
            "it is polled; raise fs.inotify.max_user_watches and fs.inotify.max_user_instances"
        )

    def _scan(self, changes: Changes) -> None:
        places = changes.take() | self._archive.outdated
        self._archive.outdated.clear()
        if folder := next(filter(os.path.isdir, places), None):
            changes.check_limit(folder)
        if self._walks.is_due or any(map(_is_folder_link, places)):
            self._walk(changes)
        elif places:
            self._archive.inventory.scan(places)
            if changes.follow():
                self._walk(changes)

    def _walk(self, changes: Changes) -> None:
        with self._walks.timing():
            self._archive.inventory.scan()
        if changes.follow():  # something may have come before the listening began
            self._archive.inventory.scan()

    def _review(self) -> Iterator[Event]:
        """Compare every target with its row and its output."""
        yield from self._archive.update()
        self._reviews.schedule(self._archive.planning_cost)

    def _reload_settings(self) -> GoesregError | None:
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
            return GoesregError(f"{error} (continuing with the previous settings)")
        if repr(settings) != repr(self._archive.batch.settings):
            self._walks.next = self._reviews.next = 0.0
        self._archive.use(settings)
        return None


def _is_folder_link(place: str) -> bool:
    return os.path.islink(place) and os.path.isdir(place)


def _stamp(path: Path) -> object:
    try:
        return stamp_of(path)
    except GoesregError:  # reading the file will say why
        return None
