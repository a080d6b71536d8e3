"""The folder .goesreg: the lock, receipts for work not yet in the table, and the last run."""

import json
import os
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from goesreg.batch.ledger import Ledger
from goesreg.batch.tree import stamp_of
from goesreg.errors import FileError, TemporaryError
from goesreg.io.disk.atomic import TEMPORARY_SUFFIX, write_text
from goesreg.io.disk.os_errors import write_error
from goesreg.io.tables.text import Row

STATE = ".goesreg"
VERSION = 1  # of receipts, and of run.json
LOCK_SECONDS = 60
_TOLD = ".told"


@contextmanager
def exclusively(folder: Path, stop: threading.Event) -> Iterator[None]:
    """Hold the output folder. The system frees the lock when its holder dies."""
    from filelock import FileLock, Timeout

    lock, deadline = FileLock(folder / STATE / "lock"), time.monotonic() + LOCK_SECONDS
    while not lock.is_locked:
        try:
            (folder / STATE).mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0.2)
        except Timeout:
            if stop.is_set() or time.monotonic() > deadline:
                busy = "another goesreg batch is at work in it; try again when that has finished"
                raise TemporaryError(folder, busy) from None
        except OSError as error:
            raise write_error(folder, error) from None
    try:
        _sweep_after_a_kill(folder)
        yield
    finally:
        lock.release()


@contextmanager
def writing_to(folder: Path, subfolders: Iterable[Path] = ()) -> Iterator[None]:
    """Mark the folder as being written, so that a run that follows a killed one sweeps it."""
    mark = folder / STATE / "writing"
    was_marked = mark.exists()
    try:
        mark.touch()
    except OSError as error:
        raise write_error(folder, error) from None
    yield
    _sweep(subfolders)  # a worker may have been killed
    if not was_marked:
        with suppress(OSError):
            mark.unlink()


def _sweep_after_a_kill(folder: Path) -> None:
    mark = folder / STATE / "writing"
    if mark.exists():
        _sweep(Path(inner) for inner, _, _ in os.walk(folder))
        with suppress(OSError):
            mark.unlink()
    else:
        _sweep([folder / STATE])


def _sweep(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            for name in os.listdir(folder):
                if name[0] == "." and TEMPORARY_SUFFIX in name:
                    with suppress(OSError):
                        (folder / name).unlink()


class Receipts:
    """A worker notes each output as it appears, so that a kill loses no row.

    A receipt is `told` once its scene has been printed and passed to --exec. The scene of one that
    is not is done again, if it still can be.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._count = folder / STATE, 0
        self._entered: list[Path] = []

    def new(self) -> Path:
        self._count += 1
        return self._folder / f"receipt-{time.time_ns():020d}-{self._count:09d}.json"

    @staticmethod
    def note(receipt: Path, rows: list[Row], about_to_write: Path | None = None) -> None:
        """Rows that are noted ahead of their output count only once it has been replaced."""
        entry: dict[str, object] = {"version": VERSION, "rows": rows}
        with suppress(OSError, FileError), receipt.open("a", encoding="ascii") as stream:
            if about_to_write:
                entry |= {"output": str(about_to_write), "before": stamp_of(about_to_write)}
            stream.write("\n" + json.dumps(entry))

    def tell(self, receipt: Path) -> None:
        with suppress(OSError):
            self._entered.append(receipt.rename(receipt.with_suffix(_TOLD)))

    def enter_into(self, ledger: Ledger) -> None:
        """Give the ledger what a killed run or worker left."""
        for receipt in sorted(set(self._folder.glob("receipt-*")) - set(self._entered)):
            retry = {"retry": "" if receipt.suffix == _TOLD else "true"}
            with suppress(OSError):
                for rows in filter(None, map(_rows_noted_in, receipt.read_bytes().splitlines())):
                    ledger.put(rows[0]["input"], [row | retry for row in rows])
                self._entered.append(receipt)

    def drop_those_saved_in(self, ledger: Ledger) -> None:
        while ledger.is_saved and self._entered:
            with suppress(OSError):
                self._entered.pop().unlink()


def _rows_noted_in(line: bytes) -> list[Row] | None:
    with suppress(ValueError, KeyError, TypeError, FileError):  # it may be cut short
        entry = json.loads(line)
        if "output" in entry and list(stamp_of(Path(entry["output"])) or ()) in (
            [],
            entry["before"],
        ):
            return None
        return entry["rows"] if entry["version"] == VERSION else None
    return None


@dataclass(frozen=True)
class LastRun:
    """Times are ISO 8601. A run without `finished` is at work, or was killed."""

    started: str | None = None
    finished: str | None = None
    exit_code: int | None = None
    written: int = 0
    refused: int = 0
    failed: int = 0
    problem: str | None = None  # the last one that was no target's own


@dataclass
class RunState:
    """What `status` needs and the table does not hold."""

    last_run: LastRun | None = None
    waiting: dict[str, str] = field(default_factory=dict)  # for what each target waits
    newest: str = ""  # the time of the latest scene that was written
    newest_finished: float | None = None  # and when it was, in seconds since 1970

    @classmethod
    def read(cls, folder: Path) -> "RunState":
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            stored = json.loads((folder / STATE / "run.json").read_bytes())
            if stored.pop("version") == VERSION:
                return cls(**stored | {"last_run": LastRun(**stored["last_run"])})
        return cls()

    def write(self, folder: Path) -> None:
        with suppress(FileError):  # whatever is in the way has met the outputs or the table too
            write_text(folder / STATE / "run.json", json.dumps({"version": VERSION} | asdict(self)))
