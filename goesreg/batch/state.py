"""The folder .goesreg: the lock, the journal of rows not yet in the table, and the last run."""

import json
import os
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Self

from goesreg.batch.migration import migrate_run_state
from goesreg.batch.table import Row, Table
from goesreg.batch.tree import stamp_of
from goesreg.errors import FileError, ReasonCode, TemporaryError
from goesreg.io.disk.atomic import remove_temporaries, write_text
from goesreg.io.disk.os_errors import write_error

STATE = ".goesreg"
JOURNAL_VERSION, RUN_VERSION = 1, 2
LOCK_SECONDS = 60
_ACKNOWLEDGED = ".told"


@contextmanager
def lock_archive(folder: Path, stop: threading.Event) -> Iterator[None]:
    """Hold the output folder. The system frees the lock when its holder dies."""
    from filelock import FileLock, Timeout

    lock, deadline = FileLock(folder / STATE / "lock"), time.monotonic() + LOCK_SECONDS
    while not lock.is_locked:
        try:
            (folder / STATE).mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0.2)
        except Timeout:
            if stop.is_set() or time.monotonic() > deadline:
                busy = (
                    "another goesreg batch is running in this folder; try again when it has "
                    "finished"
                )
                raise TemporaryError(folder, busy) from None
        except OSError as error:
            raise write_error(folder, error) from None
    try:
        mark = folder / STATE / "writing"
        for inner, _, _ in os.walk(folder if mark.exists() else folder / STATE):
            remove_temporaries(Path(inner))
        with suppress(OSError):
            mark.unlink()
        yield
    finally:
        lock.release()


@contextmanager
def mark_writing(folder: Path, subfolders: Iterable[Path] = ()) -> Iterator[None]:
    """Mark the folder as being written, so that the run after a killed one cleans it up."""
    mark = folder / STATE / "writing"
    was_marked = mark.exists()
    try:
        mark.touch()
    except OSError as error:
        raise write_error(folder, error) from None
    yield
    for subfolder in subfolders:  # a worker may have been killed
        remove_temporaries(subfolder)
    if not was_marked:
        with suppress(OSError):
            mark.unlink()


class Journal:
    """Workers record each output as it appears, so that a kill loses no row.

    Each scene has a file, which is acknowledged once the scene has been printed and passed to
    --exec. A scene that was not acknowledged is done again, if it still can be.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._count = folder / STATE, 0
        self._merged: list[Path] = []

    def new_file(self) -> Path:
        self._count += 1
        return self._folder / f"receipt-{time.time_ns():020d}-{self._count:09d}.json"

    @staticmethod
    def append(file: Path, rows: list[Row], about_to_write: Path | None = None) -> None:
        """Record an input's rows. Ahead of their output, they count once it has been replaced."""
        entry = {"version": JOURNAL_VERSION, "rows": [row.as_cells() for row in rows]}
        with suppress(OSError, FileError), file.open("a", encoding="ascii") as stream:
            if about_to_write:
                entry |= {"output": str(about_to_write), "before": stamp_of(about_to_write)}
            stream.write("\n" + json.dumps(entry))

    def acknowledge(self, file: Path) -> None:
        with suppress(OSError):
            self._merged.append(file.rename(file.with_suffix(_ACKNOWLEDGED)))

    def replay(self) -> Iterator[tuple[str, list[Row]]]:
        """Yield the inputs and rows that a killed run or worker left, oldest first."""
        for file in sorted(set(self._folder.glob("receipt-*")) - set(self._merged)):
            retry = file.suffix != _ACKNOWLEDGED
            with suppress(OSError):
                for rows in filter(None, map(_parse_entry, file.read_bytes().splitlines())):
                    yield rows[0].origin.input, [replace(row, retry=retry) for row in rows]
                self._merged.append(file)

    def merge_into(self, table: Table) -> None:
        for key, rows in self.replay():
            table.put(key, rows)

    def trim(self, table: Table) -> None:
        """Remove the files whose rows the table has saved."""
        while table.is_saved and self._merged:
            with suppress(OSError):
                self._merged.pop().unlink()


def _parse_entry(line: bytes) -> list[Row]:
    with suppress(ValueError, KeyError, TypeError, AttributeError, FileError):  # it may be cut
        entry = json.loads(line)
        if "output" in entry:
            stamp = stamp_of(Path(entry["output"]))
            if stamp is None or list(stamp) == entry["before"]:
                return []
        if entry["version"] == JOURNAL_VERSION:
            return [Row.from_cells(cells) for cells in entry["rows"]]
    return []


def pending_rows(folder: Path) -> dict[str, list[dict[str, str]]]:
    """Return, by input, the cells of the rows that replace the table's. Nothing is written."""
    return {key: [row.as_cells() for row in rows] for key, rows in Journal(folder).replay()}


@dataclass(frozen=True)
class LastRun:
    """Times are ISO 8601. A run without `finished` is in progress, or was killed."""

    started: str | None = None
    finished: str | None = None
    exit_code: int | None = None
    written: int = 0
    refused: int = 0
    failed: int = 0
    problem: str | None = None  # the last one that did not belong to a target
    measured: int = 0


@dataclass
class RunState:
    """What `status` needs and the table does not hold."""

    last_run: LastRun | None = None
    waiting: dict[str, tuple[ReasonCode, str]] = field(default_factory=dict)  # by input
    # When a scene that the archive did not hold was last written or measured, in seconds since
    # 1970. Neither a redo nor a scene's own date moves it.
    last_arrival: float | None = None
    inputs: int = 0  # in the saved table, to detect a truncation at the end of a line

    @classmethod
    def read(cls, folder: Path) -> Self:
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            stored = migrate_run_state(json.loads((folder / STATE / "run.json").read_bytes()))
            if stored["version"] == RUN_VERSION:
                waiting = {
                    key: (ReasonCode(c), text) for key, (c, text) in stored["waiting"].items()
                }
                last_run = LastRun(**stored["last_run"])
                return cls(last_run, waiting, stored["last_arrival"], stored.get("inputs", 0))
        return cls()

    def write(self, folder: Path) -> None:
        content = json.dumps({"version": RUN_VERSION} | asdict(self))
        with suppress(FileError):  # the same failure is reported for the outputs or the table
            write_text(folder / STATE / "run.json", content)
