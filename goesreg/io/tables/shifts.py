"""Tables of shifts: the `shifts.csv` that a batch keeps, and tables that people type."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from goesreg.errors import FileError
from goesreg.instruments import satellite_name, typed_band
from goesreg.io.disk.atomic import write_text
from goesreg.io.tables.text import Row, as_cell, read_rows
from goesreg.model import Observation
from goesreg.results import Result, as_text
from goesreg.times import typed_time

VERSION, VERSION_COLUMN = 1, "table_version"
Value = TypeVar("Value")
_NOTHING = ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\u2013", "\u2014")
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0\u200b-\u200f\ufeff]")  # colour codes too


def as_row(result: Result) -> Row:
    """Write numbers and truth values as JSON does, and what is not known as an empty cell."""
    return {key: as_text(value) for key, value in result.as_json().items()}


def write_table(
    path: Path, columns: Iterable[str], rows: Iterable[Row], overwrite: bool = True
) -> None:
    names = [name for name in columns if name != VERSION_COLUMN]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*map(as_cell, names), VERSION_COLUMN])
    for row in rows:
        cells = (row.get(name, "") for name in names)
        writer.writerow(
            [*(c if re.fullmatch(r"-[\d.]+(e-?\d+)?", c) else as_cell(c) for c in cells), VERSION]
        )
    write_text(path, text.getvalue(), overwrite)


def read_table(
    path: Path, required: tuple[str, ...], stand_ins: Mapping[str, str] | None = None
) -> list[tuple[int, Row]]:
    rows = read_rows(path, required, stand_ins or {})
    for version in {row.get(VERSION_COLUMN, "") for _, row in rows}:
        if version.isdecimal() and int(version) > VERSION:
            raise FileError(path, f"is a table of version {version}; upgrade goesreg")
    return rows


def read_observations(path: Path) -> list[Observation]:
    """Read a table's shifts, in the pixels that each row states."""
    rows = read_table(path, ("time", "band", "dx"), {"band": "name"})
    return [_observation(path, line, row) for line, row in rows]


def _observation(path: Path, line: int, row: Row) -> Observation:
    def cell(name: str, parse: Callable[[str], Value]) -> Value | None:
        text = " ".join(
            _INVISIBLE.sub("", unicodedata.normalize("NFKC", row.get(name, ""))).split()
        )
        try:
            return None if text.lower() in _NOTHING else parse(text)
        except (ValueError, OverflowError):
            expected = _EXPECTED.get(name, "a number")
            raise FileError(path, f"line {line}: {name} is {text[:40]!r}, not {expected}") from None

    hour, moment = cell("time", typed_time) or (None, None)
    if hour is not None and moment is None and row.get("date"):
        with suppress(ValueError):
            moment = typed_time(f"{row['date']} {row['time']}").moment
    typed = not any(column in row for column in (VERSION_COLUMN, "target"))
    if typed and (split := _split_number(row)):
        raise FileError(path, f"line {line}: {split} may be one number; write it with a point")
    dx, name, target = cell("dx", _number), cell("name", str), row.get("target", "")
    if name and re.split(r"[/\\]", target)[-1] == row["name"]:
        name = None  # only its file's, which says nothing of another scene
    channel = cell("band", _channel)
    band, name = (None, channel) if isinstance(channel, str) else (channel, name)
    lacking = "time" if hour is None else "band" if band is None and name is None else None
    if dx is not None and lacking and VERSION_COLUMN not in row:
        raise FileError(path, f"line {line} has a dx but no {lacking}")
    status, source = (row.get(column, "").lower() for column in ("status", "source"))
    refused = cell("reliable", _truth) is False or status in ("refused", "failed")
    first, last = (cell(column, _moment) for column in ("first_time", "last_time"))
    return Observation(
        hour,
        band,
        dx,
        cell("dy", _number),
        cell("dx_sigma", _number),
        cell("dy_sigma", _number),
        cell("satellite", satellite_name),
        cell("reference_band", _band),
        cell("pixel_x_urad", _size) or None,
        cell("pixel_y_urad", _size) or None,
        measured=dx is not None and not (lacking or refused or source == "model"),
        reason=row.get("reason") or ("not reliable" if refused else None),
        time=row.get("time", ""),
        target=target,
        moment=moment,
        name=name,
        scenes=cell("scenes", lambda text: int(_number(text))),
        span=(first, last) if first and last else None,
        reference=row.get("reference", ""),
        typed=typed and "reliable" not in row,
    )


def _split_number(row: Row) -> str | None:
    """Find a shift whose unquoted decimal comma has put its decimals in the next column."""
    for (name, whole), (following, decimals) in pairwise(row.items()):
        counted = following in ("time", "band", "satellite", "scenes") or "urad" in following
        if (
            name in ("dx", "dy")
            and not counted
            and re.fullmatch(r"-?\d,\d\d+", f"{whole},{decimals}")
        ):
            return f"{name} {whole} and {following} {decimals}"
    return None


_EXPECTED = {
    "time": "a time such as 06:30 or 2015-07-01T06:30Z",
    "band": "a band number, or a channel's name such as IR_134",
    "reference_band": "a band number",
    "pixel_x_urad": "a size in µrad",
    "pixel_y_urad": "a size in µrad",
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


def _channel(text: str) -> int | str:
    """A name has letters and then digits, so that a slip of the hand is not taken for one."""
    named = re.fullmatch(r"[A-Za-z]+_?\d\d\w*", text) and typed_band(text) is None
    return text if named else _band(text)


def _size(text: str) -> float:
    if (size := _number(text)) < 0:
        raise ValueError
    return size


def _moment(text: str) -> datetime | None:
    return typed_time(text).moment


def _truth(text: str) -> bool:
    if text.lower() in ("true", "yes", "y", "t", "1", "wahr", "vrai", "verdadero"):
        return True
    if text.lower() in ("false", "no", "n", "f", "0", "falsch", "faux", "falso"):
        return False
    raise ValueError
