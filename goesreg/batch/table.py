"""shifts.csv as a batch keeps it: the rows of every input that it has tried."""

import csv
import io
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from enum import StrEnum, auto
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple, Self

from goesreg.batch.tree import stamp_of
from goesreg.errors import FileError, ReasonCode
from goesreg.io.disk.atomic import atomic_write
from goesreg.io.disk.os_errors import read_error
from goesreg.io.tables.shifts import as_row, stored_code
from goesreg.io.tables.text import VERSION, VERSION_COLUMN, csv_line, read_cells
from goesreg.results import REGISTER_KEYS, Result

TABLE = "shifts.csv"
_KEYS = ("input", "fingerprint")
_SCENE = ("input", "status", "satellite", "time", "dx")  # the arguments of `_scene_id`
_FIRST = (*REGISTER_KEYS[: REGISTER_KEYS.index("field") + 1], *_KEYS)
# Columns are only ever added at the end. Older releases pass them on, so the version stays.
COLUMNS = (
    *(*_FIRST, VERSION_COLUMN),
    *REGISTER_KEYS[REGISTER_KEYS.index("name") : REGISTER_KEYS.index("reason_code")],
    *("settings", "input_stamp", "reference_input", "reference_stamp"),
    *("retry", "redo_reason", "redo_fingerprint", "redo_reason_code", "input_files", "output_size"),
    *("reference_copy", "reference_copy_size"),
    *REGISTER_KEYS[REGISTER_KEYS.index("reason_code") :],
)


class Status(StrEnum):
    WRITTEN = auto()
    MEASURED = auto()
    REFUSED = auto()
    FAILED = auto()


class Count(StrEnum):
    """What became of a target in one pass, other than a new `Status`. The values are printed."""

    TO_DO = "to do"
    WAITING = "waiting"
    REMAINING = "remaining"
    DONE_BEFORE = "already done"
    FAILED_BEFORE = "previously refused or failed"
    TOO_OLD = "before --since"


Tally = Counter[Status | Count]
_STATUSES = {status.value: status for status in Status}


class Origin(NamedTuple):
    """What a row was made from. Each field is a column."""

    input: str  # the target's path below the input folder
    input_stamp: str  # a hash of that path, its size and its modification time
    input_files: int  # several in a scene that Satpy reads; 0 in a row that needs migration
    reference_input: str
    reference_stamp: str
    settings: str
    fingerprint: str  # one hash of all that affects the result


@dataclass(frozen=True, slots=True)
class Row:
    """One channel of one input, at one time step.

    The rows of an input share their origin, and are replaced together.
    """

    origin: Origin
    status: Status
    reason_code: ReasonCode | None
    cells: dict[str, str]  # the text of every column, for those that have no field here
    retry: bool = False  # whether the next run tries it again
    output_size: int | None = None
    reference_copy: str = ""  # the file name of the output of --copy-reference
    reference_copy_size: int | None = None
    # Why the last attempt to replace this row did not succeed, and that attempt's fingerprint.
    redo_reason: str = ""
    redo_reason_code: ReasonCode | None = None
    redo_fingerprint: str = ""

    @classmethod
    def from_result(cls, result: Result, origin: Origin) -> Self:
        return cls(origin, Status(str(result.status)), result.reason_code, as_row(result))

    @classmethod
    def from_cells(cls, cells: dict[str, str]) -> Self:
        def text(name: str) -> str:
            return cells.get(name, "")

        def number(name: str) -> int | None:
            return int(text(name)) if text(name).isdecimal() else None

        origin = Origin(
            *(text("input"), text("input_stamp"), number("input_files") or 0),
            *map(text, ("reference_input", "reference_stamp", "settings", "fingerprint")),
        )
        return cls(
            origin,
            _STATUSES.get(text("status"), Status.FAILED),
            stored_code(text("reason_code"), text("reason")),
            cells,
            bool(text("retry")),
            number("output_size"),
            text("reference_copy"),
            number("reference_copy_size"),
            text("redo_reason"),
            stored_code(text("redo_reason_code"), text("redo_reason")),
            text("redo_fingerprint"),
        )

    def as_cells(self) -> dict[str, str]:
        own = self.origin._asdict() | {name: getattr(self, name) for name in _TYPED}
        own["retry"] = "true" * self.retry
        return self.cells | {name: str(value or "") for name, value in own.items()}

    @property
    def is_done(self) -> bool:
        return self.status in (Status.WRITTEN, Status.MEASURED)

    @property
    def scene_id(self) -> int | None:
        cells = (self.cells.get(name, "") for name in _SCENE[2:])
        return _scene_id(self.origin.input, self.status, *cells)


_TYPED = [field.name for field in fields(Row) if field.name not in ("origin", "cells")]


def _scene_id(key: str, status: str, satellite: str, time: str, dx: str) -> int | None:
    """Identify a file's scene in any folder, by its time or else its shift. A failure has none."""
    is_known = status != Status.FAILED and (time or dx)
    return hash((key.rpartition("/")[2], satellite, time or dx)) if is_known else None


def leading_row(rows: list[Row]) -> Row:
    """Return the row that represents an input. It is done if any of its channels or steps is."""
    return next((row for row in rows if row.is_done), rows[0])


class Table:
    """The rows by each input's path below the input folder.

    They are held as the text that is saved, which is a tenth of the size and makes saving a copy.
    `warning` is set if the file was truncated. `scenes` maps each `Row.scene_id` to its input.
    """

    def __init__(self, folder: Path) -> None:
        self._path, self._next_save = folder / TABLE, time.monotonic() + 1
        self._stamp, self._columns = stamp_of(self._path), list(COLUMNS)
        self._lines: dict[str, str] = {}
        self.scenes: dict[int | None, str] = {}
        self.is_saved = False
        self.warning: str | None = None
        try:
            if self._stamp:
                self._load_verbatim()
        except (ValueError, csv.Error):
            self._load_edited()
        except OSError as error:
            raise read_error(self._path, error) from None

    def warn_of_truncation(self) -> None:
        advice = "lost rows are redone if their inputs remain; restore any others from a backup"
        self.warning = f"{self._path}: is truncated; {advice}"

    def _load_edited(self) -> None:
        """Read a table that is truncated, or that a spreadsheet has saved."""
        table = read_cells(self._path, _KEYS, allow_cut=True)
        self._columns, rows = _with_all_columns(filter(None, table.columns)), table.rows()
        self._lines, self.scenes = {}, {}
        if table.cut:
            self.warn_of_truncation()
        for cells in rows:
            # The lost rows may be further channels or steps of the last input.
            if table.cut and cells["input"] == rows[-1]["input"] and _has_siblings(cells):
                cells["retry"] = "true"
            self._append(self._line(cells), *(cells.get(name, "") for name in _SCENE))

    def _load_verbatim(self) -> None:
        with self._path.open(encoding="utf-8", newline="") as stream:
            records = _records(stream)
            header, text = next(records, ([], ""))
            if not text.endswith(("\r", "\n")) and ",".join(_FIRST).startswith(text[:40]):
                return self.warn_of_truncation()
            if tuple(header[: len(_FIRST)]) != _FIRST:
                raise ValueError
            version, scene = header.index(VERSION_COLUMN), itemgetter(*map(header.index, _SCENE))
            self._columns = _with_all_columns(name.removeprefix("'") for name in header)
            end = "," * (len(self._columns) - len(header)) + "\r\n"
            for cells, text in records:
                if len(cells) != len(header) or cells[version] != str(VERSION) or text[-1] != "\n":
                    raise ValueError
                key, *rest = scene(cells)
                self._append(text.rstrip("\r\n") + end, key.removeprefix("'"), *rest)
        self.is_saved = True

    def _append(self, line: str, key: str, *scene: str) -> None:
        self._lines[key] = self._lines.get(key, "") + line
        self.scenes[_scene_id(key, *scene)] = key

    def _line(self, cells: dict[str, str]) -> str:
        cells = cells | {VERSION_COLUMN: str(VERSION)}
        return csv_line(cells.get(name, "") for name in self._columns)

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)

    def __len__(self) -> int:
        """Count the inputs."""
        return len(self._lines)

    def rows(self, key: str) -> list[Row]:
        """Return an input's rows, or none if it is new."""
        if not (text := self._lines.get(key)):
            return []
        records: Iterable[list[str]] = csv.reader(io.StringIO(text, newline=""))
        if "'" in text:
            records = ([cell.removeprefix("'") for cell in cells] for cells in records)
        return [Row.from_cells(dict(zip(self._columns, r, strict=False))) for r in records]

    def put(self, key: str, rows: list[Row]) -> None:
        """Replace an input's rows, or remove them."""
        text = "".join(self._line(row.as_cells()) for row in rows)
        self.is_saved &= text == self._lines.pop(key, "")
        if text:
            self._lines[key] = text
        self.scenes.update((row.scene_id, key) for row in rows)

    def is_stale(self) -> bool:
        """Tell whether someone else has written the table since it was read."""
        return stamp_of(self._path) != self._stamp

    def save(self) -> None:
        """Replace the file, if anything has changed."""
        if self.is_saved:
            return
        started = time.monotonic()
        try:
            with (
                atomic_write(self._path) as temporary,
                temporary.open("w", -1, "utf-8", "backslashreplace", newline="") as stream,
            ):
                stream.write(csv_line(self._columns))
                stream.writelines(self._lines[key] for key in sorted(self._lines))
            self._stamp, self.is_saved = stamp_of(self._path), True
        finally:  # however long the table grows, saving it takes 2 % of the time
            self._next_save = time.monotonic() + 1 + 50 * (time.monotonic() - started)

    def checkpoint(self) -> bool:
        """Save if it is time to, so that readers can follow a long run. Only `save` raises."""
        if is_time := time.monotonic() > self._next_save:
            with suppress(FileError):
                self.save()
        return is_time


def _has_siblings(cells: dict[str, str]) -> bool:
    return bool(cells.get("step")) or cells.get("reference_input") == cells["input"]


def _with_all_columns(columns: Iterable[str]) -> list[str]:
    """Keep a table's columns where they are, a user's own too, and add those that it lacks."""
    return list(dict.fromkeys((*_FIRST, *columns, *COLUMNS)))


def _records(lines: Iterable[str]) -> Iterator[tuple[list[str], str]]:
    """Yield each record's cells with its text, which may be several lines."""
    taken: list[str] = []

    def remember() -> Iterator[str]:
        for line in lines:
            taken.append(line)
            yield line

    for cells in csv.reader(remember(), strict=True):
        yield cells, "".join(taken)
        taken.clear()
