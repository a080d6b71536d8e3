"""What a batch remembers between runs, and the lock that keeps two runs apart."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from goesreg.errors import FileError
from goesreg.formats.disk.atomic import TEMPORARY_SUFFIX, write_text
from goesreg.formats.disk.source import cause_of
from goesreg.formats.images.names import Identity
from goesreg.formats.tables import shifts
from goesreg.formats.tables.text import Row
from goesreg.jobs.identify import Sighting
from goesreg.records import REGISTER_KEYS, Result
from goesreg.times import time_or_none

TABLE, STATE = "shifts.csv", ".goesreg"
OWN_COLUMNS = ("input", "fingerprint")
LOCK_SECONDS = 60


@contextmanager
def exclusively(folder: Path, stop: threading.Event) -> Iterator[None]:
    """Hold the output folder. The system frees the lock when its holder dies."""
    lock, deadline = FileLock(folder / STATE / "lock"), time.monotonic() + LOCK_SECONDS
    while not lock.is_locked:
        try:
            (folder / STATE).mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0.2)
        except Timeout:
            if stop.is_set() or time.monotonic() > deadline:
                raise FileError(folder, "another goesreg batch is at work in it") from None
        except OSError as error:
            raise FileError(folder, f"cannot be written: {cause_of(error)}") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Mark the folder as being written, so that a run that follows a killed one sweeps it."""
    mark = folder / STATE / "writing"
    write_text(mark, "")
    yield
    sweep(folder)


def sweep(folder: Path) -> None:
    """Remove the temporary files that a killed run or worker left."""
    mark = folder / STATE / "writing"
    for leftover in (
        folder.rglob(f".*{TEMPORARY_SUFFIX}")
        if mark.exists()
        else (folder / STATE).glob(f".*{TEMPORARY_SUFFIX}")
    ):
        with suppress(OSError):
            leftover.unlink()
    with suppress(OSError):
        mark.unlink()


class Ledger:
    """The rows of shifts.csv, by each target's path below the input folder."""

    def __init__(self, folder: Path) -> None:
        self._path, self._changed, self._next_save = folder / TABLE, False, 0.0
        self.rows: dict[str, list[Row]] = {}
        if self._path.is_file() and self._path.stat().st_size:
            for _, row in shifts.read_table(self._path, OWN_COLUMNS):
                self.rows.setdefault(row.get("input", ""), []).append(row)
        else:
            self._changed = True

    def enter(self, key: str, fingerprint: str, results: list[Result]) -> None:
        own = {"input": key, "fingerprint": fingerprint}
        self.rows[key] = [shifts.as_row(result) | own for result in results]
        self._changed = True
        if time.monotonic() > self._next_save:
            self.save()

    def save(self) -> None:
        """Rewrite the table whole. Rows that a kill loses before this are simply done again."""
        if self._changed:
            started = time.monotonic()
            rows = [row for key in sorted(self.rows) for row in self.rows[key]]
            added = (name for row in rows for name in row if name)  # a user's own columns stay
            shifts.write_table(
                self._path, dict.fromkeys((*REGISTER_KEYS, *OWN_COLUMNS, *added)), rows
            )
            # However long the table grows, saving it takes a small share of the time.
            self._changed, self._next_save = (
                False,
                time.monotonic() + 0.5 + 50 * (time.monotonic() - started),
            )


class Sightings:
    """A cache of what files with unknown names hold. Losing it costs only time."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / STATE / "identities.json"
        self._known: dict[str, Any] = {}
        self._used: dict[str, Any] = {}
        with suppress(OSError, ValueError, TypeError):
            self._known = dict(json.loads(self._path.read_bytes()))

    def get(self, stamp: str) -> Sighting | None:
        try:
            entry = self._known[stamp]
            identity = Identity(
                **entry["identity"] | {"time": time_or_none(entry["identity"]["time"])}
            )
            sighting = Sighting(identity, entry["bands"], entry["skip"])
        except (KeyError, TypeError):
            return None
        self._used[stamp] = entry
        return sighting

    def put(self, stamp: str, sighting: Sighting) -> None:
        if sighting.error is None:
            self._used[stamp] = asdict(sighting)

    def save(self) -> None:
        if self._used != self._known:
            write_text(self._path, json.dumps(self._used, default=str))
