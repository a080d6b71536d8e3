"""Tables of shifts: the `shifts.csv` that a batch keeps, and tables that people type."""

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from goesreg.errors import FileError
from goesreg.formats.disk.atomic import write_text
from goesreg.formats.tables.text import Row, as_cell, read_rows
from goesreg.instruments import satellite_name, typed_band
from goesreg.model import Observation
from goesreg.records import Result
from goesreg.times import time_or_none, typed_time

VERSION, VERSION_COLUMN = 1, "table_version"
Value = TypeVar("Value")
_NOTHING = ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\u2013", "\u2014")


def as_row(result: Result) -> Row:
    """Write numbers and truth values as JSON does, and what is not known as an empty cell."""
    return {
        key: "" if value is None else value if isinstance(value, str) else json.dumps(value)
        for key, value in result.as_json().items()
    }


def write_table(path: Path, columns: Iterable[str], rows: Iterable[Row]) -> None:
    names = [name for name in columns if name != VERSION_COLUMN]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*map(as_cell, names), VERSION_COLUMN])
    for row in rows:
        cells = (row.get(name, "") for name in names)
        writer.writerow(
            [*(c if re.fullmatch(r"-[\d.]+(e-?\d+)?", c) else as_cell(c) for c in cells), VERSION]
        )
    write_text(path, text.getvalue())


def read_table(path: Path, required: tuple[str, ...]) -> list[tuple[int, Row]]:
    rows = read_rows(path, required)
    for version in {row.get(VERSION_COLUMN, "") for _, row in rows}:
        if version.isdecimal() and int(version) > VERSION:
            raise FileError(path, f"is a table of version {version}; upgrade goesreg")
    return rows


def read_observations(path: Path) -> list[Observation]:
    return [_observation(path, line, row) for line, row in read_table(path, ("time", "band", "dx"))]


def _observation(path: Path, line: int, row: Row) -> Observation:
    def cell(name: str, parse: Callable[[str], Value]) -> Value | None:
        text = unicodedata.normalize("NFKC", row.get(name, "")).strip()
        try:
            return None if text.lower() in _NOTHING else parse(text)
        except (ValueError, OverflowError):
            expected = _EXPECTED.get(name, "a number")
            raise FileError(path, f"line {line}: {name} is {text[:40]!r}, not {expected}") from None

    hour, moment = cell("time", typed_time) or (None, None)
    band, dx = cell("band", _band), cell("dx", _number)
    first, last = (time_or_none(row.get(name)) for name in ("first_time", "last_time"))
    refused = cell("reliable", _truth) is False or row.get("status") in ("refused", "failed")
    if dx is not None and None in (hour, band) and VERSION_COLUMN not in row:
        raise FileError(path, f"line {line} has a dx but no {'time' if hour is None else 'band'}")
    return Observation(
        hour,
        band,
        dx,
        cell("dy", _number),
        cell("dx_sigma", _number),
        cell("dy_sigma", _number),
        cell("satellite", satellite_name),
        cell("reference_band", _band),
        cell("pixel_x_urad", _number) or None,
        cell("pixel_y_urad", _number) or None,
        measured=None not in (hour, band, dx) and not refused and row.get("source") != "model",
        reason=row.get("reason") or ("not reliable" if refused else None),
        time=row.get("time", ""),
        target=row.get("target", ""),
        moment=moment,
        name=cell("name", str),
        scenes=cell("scenes", lambda text: int(_number(text))),
        span=(first, last) if first and last else None,
    )


_EXPECTED = {
    "time": "a time such as 06:30 or 2015-07-01T06:30Z",
    "band": "a band number",
    "reliable": "true or false",
}


def _number(text: str) -> float:
    """Read a number with a decimal point or comma. No shift is large enough to group digits."""
    cleaned = re.sub(r"^[\u2212\u2013\u2014-]\s*|^\((?=.*\)$)", "-", text).removesuffix(")")
    value = float(re.sub(r"(?i)\s*px$", "", cleaned).replace(",", "."))
    if not math.isfinite(value) or abs(value) > 1e6 or "_" in text:
        raise ValueError
    return value


def _band(text: str) -> int:
    if (band := typed_band(text)) is None:
        raise ValueError
    return band


def _truth(text: str) -> bool:
    if text.lower() in ("true", "yes", "y", "t", "1", "wahr", "vrai", "verdadero"):
        return True
    if text.lower() in ("false", "no", "n", "f", "0", "falsch", "faux", "falso"):
        return False
    raise ValueError
