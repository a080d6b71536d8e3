"""shifts.csv: the rows of every target that a batch has tried."""

import csv
import io
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from goesreg.batch.tree import stamp_of
from goesreg.errors import FileError
from goesreg.io.disk.atomic import atomic_write
from goesreg.io.disk.os_errors import read_error
from goesreg.io.tables import shifts
from goesreg.io.tables.text import Row, as_cell
from goesreg.results import REGISTER_KEYS

TABLE = "shifts.csv"
_KEYS = ("input", "fingerprint")
_ADDED_LATER = REGISTER_KEYS.index("field") + 1
# Columns are only ever added at the end. Older releases pass them on, so the version stays.
COLUMNS = (
    *(*REGISTER_KEYS[:_ADDED_LATER], *_KEYS, shifts.VERSION_COLUMN, *REGISTER_KEYS[_ADDED_LATER:]),
    *("settings", "input_stamp", "reference_input", "reference_stamp"),
    *("retry", "redo_reason", "redo_fingerprint"),
)
_NEGATIVE = re.compile(r"-[\d.]+(e-?\d+)?")


class Ledger:
    """The rows by each target's path below the input folder.

    They are held as the text that is saved, which is a tenth of the size and makes saving a copy.
    """

    def __init__(self, folder: Path) -> None:
        self._path, self._next_save = folder / TABLE, time.monotonic() + 1
        self._stamp, self._columns = stamp_of(self._path), list(COLUMNS)
        self._lines: dict[str, str] = {}
        self.is_saved = False
        if self._stamp and self._stamp[0]:
            self._load()

    def _load(self) -> None:
        try:
            self._load_as_written()
        except (ValueError, StopIteration, csv.Error):  # it has been through a spreadsheet
            rows = [row for _, row in shifts.read_table(self._path, _KEYS)]
            self._columns = _completed(name for row in rows for name in row if name)
            self._lines, self.is_saved = {}, False
            for row in rows:
                self._add(row.get("input", ""), self._line(row))
        except OSError as error:
            raise read_error(self._path, error) from None

    def _load_as_written(self) -> None:
        with self._path.open(encoding="utf-8", newline="") as stream:
            records = _records(stream)
            header, _ = next(records)
            key, version = header.index("input"), header.index(shifts.VERSION_COLUMN)
            if tuple(header[: key + 2]) != COLUMNS[: COLUMNS.index("input") + 2]:
                raise ValueError
            self._columns = _completed(name.removeprefix("'") for name in header)
            end = "," * (len(self._columns) - len(header)) + "\r\n"
            for cells, text in records:
                if len(cells) != len(header) or cells[version] != str(shifts.VERSION):
                    raise ValueError
                self._add(cells[key].removeprefix("'"), text.rstrip("\r\n") + end)
        self.is_saved = True

    def _add(self, key: str, line: str) -> None:
        self._lines[key] = self._lines.get(key, "") + line

    def _line(self, row: Row) -> str:
        row = row | {shifts.VERSION_COLUMN: str(shifts.VERSION)}
        return _as_line(row.get(name, "") for name in self._columns)

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)

    def __contains__(self, key: str) -> bool:
        return bool(self._lines.get(key))

    def rows(self, key: str) -> list[Row]:
        """Return a target's rows: one for each of its channels, or none if it is new."""
        text = self._lines.get(key, "")
        rows = csv.reader(io.StringIO(text, newline=""))
        if "'" in text:
            return [self._row(cell.removeprefix("'") for cell in cells) for cells in rows]
        return [self._row(cells) for cells in rows]

    def _row(self, cells: Iterable[str]) -> Row:
        return dict(zip(self._columns, cells, strict=False))

    def put(self, key: str, rows: Iterable[Row]) -> None:
        text = "".join(self._line(row | {"input": key}) for row in rows)
        if text != self._lines.get(key):
            self._lines[key], self.is_saved = text, False

    def is_stale(self) -> bool:
        """Tell whether someone else has written the table since it was read."""
        return stamp_of(self._path) != self._stamp

    def save(self) -> None:
        """Replace the table, if anything has changed."""
        if self.is_saved:
            return
        started = time.monotonic()
        try:
            with (
                atomic_write(self._path) as temporary,
                temporary.open("w", -1, "utf-8", "backslashreplace", newline="") as stream,
            ):
                stream.write(_as_line(self._columns))
                stream.writelines(self._lines[key] for key in sorted(self._lines))
            self._stamp, self.is_saved = stamp_of(self._path), True
        finally:  # however long the table grows, saving it takes a small share of the time
            self._next_save = time.monotonic() + 1 + 50 * (time.monotonic() - started)

    def save_now_and_then(self) -> None:
        """Let readers follow a long run. A failure is told at its end, by `save`."""
        if time.monotonic() > self._next_save:
            with suppress(FileError):
                self.save()


def _completed(columns: Iterable[str]) -> list[str]:
    """Keep a table's columns where they are, a user's own too, and add those that it lacks."""
    return list(dict.fromkeys((*COLUMNS[: COLUMNS.index("input") + 2], *columns, *COLUMNS)))


def _as_line(cells: Iterable[str]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(c if not c or _NEGATIVE.fullmatch(c) else as_cell(c) for c in cells)
    return text.getvalue()


def _records(lines: Iterable[str]) -> Iterator[tuple[list[str], str]]:
    """Yield each record's cells with its text, which may be several lines."""
    taken: list[str] = []

    def noting() -> Iterator[str]:
        for line in lines:
            taken.append(line)
            yield line

    for cells in csv.reader(noting(), strict=True):
        yield cells, "".join(taken)
        taken.clear()
