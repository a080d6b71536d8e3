"""Read text and tables as people and spreadsheets save them."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

from goesreg.errors import FileError
from goesreg.io.disk.source import open_source

MOST_BYTES = 2**29
TITLE_LINES = 30  # how far down the header may be
Row = dict[str, str]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ONCE = ("dy", "dx_sigma", "dy_sigma", "pixel_x_urad", "pixel_y_urad", "reliable")
_SYNONYMS = {
    **{"channel": "band", "sat": "satellite", "platform": "satellite"},
    **{"time_utc": "time", "dx_px": "dx", "dy_px": "dy"},
}
_FORMULA_STARTS = tuple("=+-@\t\r\n'")


def read_text(path: Path) -> str:
    with open_source(path, MOST_BYTES) as source:
        if source.size > MOST_BYTES:
            raise FileError(
                path, f"is past the limit of {MOST_BYTES >> 20} MB for a table or a model"
            )
        if source.head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise FileError(path, "is a workbook; save it as CSV")
        raw = source.local.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = "".join(map(_decoded, raw.splitlines(keepends=True)))
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def _decoded(line: bytes) -> str:
    """Decode one line, so that a line from another editor does not garble the rest."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode(
            "cp1252", "replace"
        )  # the columns that matter are ASCII in any code page


def as_cell(text: str) -> str:
    """Keep a spreadsheet from taking text for a formula. `read_rows` undoes this."""
    return "'" + text if text.startswith(_FORMULA_STARTS) or text != text.lstrip() else text


def read_rows(
    path: Path, required: tuple[str, ...], stand_ins: Mapping[str, str]
) -> list[tuple[int, Row]]:
    """Return each row with its line number, below the first line that names the columns.

    `stand_ins` gives, for a required column, another that will do in its place.
    """
    text = read_text(path)
    for delimiter in ",;\t| ":
        # In a table lined up with spaces, a date and its time are one cell.
        source = (
            re.sub(r"(?<=\d\d) (?=\d\d?:\d\d)", "T", text).replace("\t", " ")
            if delimiter == " "
            else text
        )
        reader = csv.reader(
            io.StringIO(source, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            for cells in reader:
                header = _header(cells)
                if all(name in header or stand_ins.get(name) in header for name in required):
                    numbered = ((reader.line_num, cells) for cells in reader)
                    rows = [(line, _row(path, line, header, cells)) for line, cells in numbered]
                    if twice := [name for name in (*required, *_ONCE) if header.count(name) > 1]:
                        raise FileError(path, f"has two columns named {twice[0]}")
                    return [(line, row) for line, row in rows if row]
                if reader.line_num > TITLE_LINES:
                    break
        except csv.Error:
            continue
    raise FileError(path, f"is not a table with the columns {', '.join(required)}")


def _trimmed(cell: str) -> str:
    return cell.strip().strip("\u200b\ufeff").strip()


def _header(cells: list[str]) -> list[str]:
    """Name the columns. A synonym stands for a column only where that column is absent."""
    names = [_column_name(cell) for cell in cells]
    return [name if _SYNONYMS.get(name) in names else _SYNONYMS.get(name, name) for name in names]


def _column_name(cell: str) -> str:
    """Take `Time (UTC)`, ` DX [px]` and `dx sigma` for `time`, `dx` and `dx_sigma`."""
    name = _trimmed(unicodedata.normalize("NFKC", cell)).lower().lstrip("#").strip("'\"")
    name = re.sub(r"[ _]*[(\[]?\b(utc|px|pixels?)[)\]]?$", "", name)
    name = re.sub(r"[ _]*[(\[]?[u\u03bc]rad[)\]]?$", "_urad", name)
    name = re.sub(r"[\s-]+", "_", name.strip())
    return name


def _row(path: Path, line: int, header: list[str], cells: list[str]) -> Row:
    cells = [_trimmed(cell) for cell in cells]
    if not any(cells) or cells[0].startswith("#") or _header(cells[:3]) == header[:3]:
        return {}  # an empty row, a comment, or the header of a table that was appended
    if any(cells[len(header) :]):
        raise FileError(
            path, f"line {line} has more cells than the header; is a decimal comma unquoted?"
        )
    return {name: cell.removeprefix("'") for name, cell in zip(header, cells, strict=False)}
