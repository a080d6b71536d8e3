"""Read text and CSV tables as people and spreadsheets save them."""

import codecs
import csv
import io
import re
import sys
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from goesreg.errors import FileError, IncompleteFileError
from goesreg.io.disk.os_errors import read_error
from goesreg.io.disk.source import open_source

VERSION, VERSION_COLUMN = 1, "table_version"  # only goesreg's own tables have this column
MAX_TEXT_BYTES = 2**29
MAX_TABLE_BYTES = 2**31  # about two million rows of shifts.csv; reading needs as much memory
TITLE_LINES = 30  # how far down the header may be
Row = dict[str, str]
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNIQUE = ("dy", "dx_sigma", "dy_sigma", "pixel_x_urad", "pixel_y_urad", "reliable")
_SYNONYMS = {
    **{"channel": "band", "sat": "satellite", "platform": "satellite"},
    **{"time_utc": "time", "dx_px": "dx", "dy_px": "dy"},
}
_FORMULA_STARTS = tuple("=+-@\t\r\n'")
_NEGATIVE = re.compile(r"-[\d.]+(e-?\d+)?")
_DIGIT = re.compile(r"\d")
_PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\ufeff\x1a\0"


def _decode_legacy(error: UnicodeError) -> tuple[str, int]:
    """Read bytes that are not Unicode as cp1252. The columns that matter are ASCII anyway."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("goesreg-legacy", _decode_legacy)


@contextmanager
def _open_text(path: Path, max_bytes: int) -> Iterator[TextIO]:
    with open_source(path, max_bytes) as source:
        head = source.head[:200]
        if source.size > max_bytes:
            raise FileError(
                path, f"exceeds the limit of {max_bytes >> 20} MB for a table or a model"
            )
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise FileError(path, "is a workbook; save it as CSV")
        encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
        if encoding is None and head.rstrip(b"\0").count(0) > len(head) / 3:
            encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
        try:
            with source.local.open("r", -1, encoding or "utf-8", "goesreg-legacy", "") as stream:
                yield stream
        except OSError as error:
            raise read_error(path, error) from None


def read_text(path: Path) -> str:
    """Return a file's text, whatever its encoding."""
    with _open_text(path, MAX_TEXT_BYTES) as stream:
        return stream.read().lstrip("\ufeff").rstrip("\x1a\0")


def csv_line(cells: Iterable[str]) -> str:
    """Return one record of a CSV file, with its line end."""
    text = io.StringIO()
    csv.writer(text).writerow(cell and _as_cell(cell) for cell in cells)
    return text.getvalue()


def _as_cell(text: str) -> str:
    """Keep a spreadsheet from taking text for a formula. `read_cells` undoes this."""
    risky = text.startswith(_FORMULA_STARTS) or text != text.lstrip()
    return "'" + text if risky and not _NEGATIVE.fullmatch(text) else text


@dataclass(frozen=True)
class Cells:
    """A table's text, by column."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]  # each row's line in the file
    cut: IncompleteFileError | None = None  # set if a partial row was dropped

    def __getitem__(self, name: str) -> list[str]:
        """Return a column, or empty cells if the table lacks it."""
        return self.columns.get(name) or [""] * len(self.lines)

    def rows(self) -> list[Row]:
        """Return the cells by row."""
        names = list(self.columns)
        return [dict(zip(names, r, strict=True)) for r in zip(*self.columns.values(), strict=True)]


def read_cells(
    path: Path,
    required: tuple[str, ...],
    wanted: Collection[str] | None = None,
    allow_cut: bool = False,
) -> Cells:
    """Read the table below the first line that names the required columns.

    Parameters
    ----------
    path
        A text file with any usual encoding and delimiter. It may be gzipped.
    required
        The columns that the header must have. `name` may stand in for `band`.
    wanted
        The columns to keep of a table that goesreg wrote, which may be large. The default is all.
    allow_cut
        Drop a row that was cut short, and return the error as `cut`.

    Raises
    ------
    IncompleteFileError
        If goesreg wrote the table, and a row of it is cut short.
    FileError
        If it is not such a table, or has a later version.
    """
    with _open_text(path, MAX_TABLE_BYTES) as stream:
        top = [line.lstrip("\ufeff") for line in islice(stream, TITLE_LINES + 1)]
        delimiter, header, start = _find_header(path, top, required)
        if twice := [name for name in (*required, *_UNIQUE) if header.count(name) > 1]:
            raise FileError(path, f"has two columns named {twice[0]}")
        if wanted is None or VERSION_COLUMN not in header:
            wanted = header
        places = {name: n for n, name in enumerate(header) if name in (*wanted, VERSION_COLUMN)}
        columns: dict[str, list[str]] = {name: [] for name in places}
        records = _Records(path, header, required[0], chain(top[start - 1 :], stream), start - 1)
        rows = records.read(delimiter)
        while block := list(islice(rows, 500)):
            for name, n in places.items():  # interned, since most columns repeat a few values
                columns[name] += [sys.intern(r[n].strip(_PADDING).removeprefix("'")) for r in block]
    for version in set(columns.get(VERSION_COLUMN, ())):
        if version.isdecimal() and int(version) > VERSION:
            raise FileError(path, f"is a table of version {version}; upgrade goesreg")
    if records.cut and not allow_cut:
        raise records.cut
    return Cells(path, columns, records.lines, records.cut)


def _find_header(
    path: Path, top: list[str], required: tuple[str, ...]
) -> tuple[str, list[str], int]:
    """Return the delimiter, the columns' names, and the header's line number."""
    for delimiter in ",;\t| ":
        start = 1
        with suppress(csv.Error):
            for line, cells in _split(top, delimiter):
                header = _column_names(cells)
                if set(required) <= {*header, *["band"] * ("name" in header)}:
                    return delimiter, header, start
                start = line + 1
    raise FileError(path, f"is not a table with the columns {', '.join(required)}")


def _split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each record's last line number, and its cells."""
    if delimiter == " ":  # in a table lined up with spaces, a date and its time are one cell
        lines = (re.sub(r"(?<=\d\d) (?=\d\d?:\d\d)", "T", s).replace("\t", " ") for s in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


class _Records:
    """The data rows of a table, each as wide as its header."""

    def __init__(
        self, path: Path, header: list[str], key: str, text: Iterable[str], skipped: int
    ) -> None:
        self._path, self._header, self._text, self._skipped = path, header, text, skipped
        self._key, self._last_line = header.index(key), ""
        self.lines: list[int] = []
        self.cut: IncompleteFileError | None = None

    def _track(self) -> Iterator[str]:
        for line in self._text:
            self._last_line = line
            yield line

    def read(self, delimiter: str) -> Iterator[list[str]]:
        width, line, key = len(self._header), 0, self._key
        try:
            for number, cells in _split(self._track(), delimiter):
                line = number + self._skipped
                plain = len(cells) == width and _DIGIT.search(cells[key]) and "#" not in cells[0]
                if plain or self._is_data(line, cells):
                    self.lines.append(line)
                    yield cells if plain else cells + [""] * (width - len(cells))
        except csv.Error:  # an open quote, or a tail of zero bytes
            self.cut = self._cut_at(line + 1)
        if VERSION_COLUMN in self._header and not self.lines and not self._is_terminated():
            self.cut = self._cut_at(line)

    def _is_terminated(self) -> bool:
        return self._last_line.endswith(("\r", "\n"))

    def _is_data(self, line: int, cells: list[str]) -> bool:
        """Check an unusual row: it may be empty, a comment, a header, or cut short."""
        header, cells = self._header, [cell.strip(_PADDING) for cell in cells]
        if VERSION_COLUMN in header and self._last_line.endswith("\0\0"):  # as a power cut leaves
            self.cut = self._cut_at(line)
            return False
        if not any(cells) or cells[0].startswith("#") or _column_names(cells[:3]) == header[:3]:
            return False
        if any(cells[len(header) :]):
            raise FileError(
                self._path,
                f"line {line} has more cells than the header; put any number with a decimal comma "
                "in quotes",
            )
        if VERSION_COLUMN in header:
            # A spreadsheet may drop a row's last empty cells, but keeps its version and line end.
            least = header.index(VERSION_COLUMN) + 1 if self._is_terminated() else len(header)
            if len(cells) < least:
                self.cut = self._cut_at(line)
                return False
        return True

    def _cut_at(self, line: int) -> IncompleteFileError:
        return IncompleteFileError(
            self._path,
            f"is truncated at line {line}, so rows may be missing; restore it from a copy, or run "
            "the command that wrote it again",
        )


def _column_names(cells: list[str]) -> list[str]:
    """Name the columns. A synonym stands for a column only where that column is absent."""
    names = [_column_name(cell) for cell in cells]
    return [name if _SYNONYMS.get(name) in names else _SYNONYMS.get(name, name) for name in names]


def _column_name(cell: str) -> str:
    """Take `Time (UTC)`, ` DX [px]` and `dx sigma` for `time`, `dx` and `dx_sigma`."""
    name = unicodedata.normalize("NFKC", cell).strip(_PADDING).lower().lstrip("#").strip("'\"")
    name = re.sub(r"[ _]*[(\[]?\b(utc|px|pixels?)[)\]]?$", "", name)
    name = re.sub(r"[ _]*[(\[]?[u\u03bc]rad[)\]]?$", "_urad", name)
    return re.sub(r"[\s-]+", "_", name.strip())
