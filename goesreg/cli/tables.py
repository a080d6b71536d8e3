"""Lay out records as tables that fit a terminal, with a heading and a unit for each JSON key."""

import os
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from pathlib import PurePath
from typing import Any, NamedTuple
from unicodedata import combining, east_asian_width

from goesreg.errors import one_line

WIDTH = 80
NOTHING = "-"
_GAP, _CUT = 2, "..."
_NEVER_CUT = 11  # cells: a word this short, such as Meteosat-11, stays whole
Row = Mapping[str, Any]  # a record's JSON


def format_value(value: Any) -> str:
    """Write any value of a record on one line."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{round(value, 4) + 0.0:.4f}".rstrip("0").rstrip(".")
    if isinstance(value, list):
        return " ".join(map(format_value, value)) or NOTHING
    return NOTHING if value is None else one_line(value)


def width_of(text: str) -> int:
    """Count the terminal's cells: an accent takes none, and an ideograph two."""
    return sum(0 if combining(c) else 1 + (east_asian_width(c) in "WF") for c in text)


def _head(text: str, room: int) -> str:
    text = text[: max(room, 0)]
    while text and width_of(text) > room:
        text = text[:-1]
    return text


def cut_end(text: str, room: int) -> str:
    """Shorten a sentence."""
    return text if width_of(text) <= room else _head(text, room - len(_CUT)).rstrip() + _CUT


def cut_path(path: str, room: int) -> str:
    """Shorten a path: its folders go first, then the middle of its name."""
    if width_of(path) <= room:
        return path
    name = os.path.basename(path) or path  # Path would tidy what was typed
    if width_of(name) <= room:
        return name
    # Satellites' files say their band early, or just before the extension.
    start = _head(name, room - len(_CUT) - max(room // 6, 5))
    return start + _CUT + _head(name[::-1], room - len(_CUT) - width_of(start))[::-1]


class Column(NamedTuple):
    """A heading with its unit, and how a row fills the cell under it."""

    heading: str
    cell: Callable[[Row], str]
    group: str = ""  # a heading over adjacent columns that share it
    is_number: bool = False
    cut: Callable[[str, int], str] = cut_end


def table(
    rows: Sequence[Row], columns: Sequence[Column], title: Callable[[Row], str] = lambda _: ""
) -> list[str]:
    """Return a table's lines. A `title` is printed above each run of rows that share it."""
    cells = [[column.cell(row) for column in columns] for row in rows]
    widths = _widths(columns, cells)
    gap = _GAP if _overflow(widths) <= 0 else 1
    header = _line(columns, widths, gap, [column.heading for column in columns])
    lines: list[str] = []
    for words, run in groupby(zip(rows, cells, strict=True), lambda pair: title(pair[0])):
        lines += [""] if lines else []
        lines += filter(None, (words, _groups(columns, widths, gap), header))
        lines += (_line(columns, widths, gap, texts) for _, texts in run)
    return [cut_end(line, WIDTH) for line in lines]


def _overflow(widths: list[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1) - WIDTH


def _widths(columns: Sequence[Column], cells: list[list[str]]) -> list[int]:
    """Give each column what it needs, then narrow the widest words until all fit."""
    least = [width_of(column.heading) for column in columns]
    widths = [max([n, *(width_of(row[i]) for row in cells)]) for i, n in enumerate(least)]
    for group, run in groupby(range(len(columns)), lambda i: columns[i].group):
        places = list(run)
        while sum(widths[i] + _GAP for i in places) < len(group) + _GAP:
            widths[min(places, key=widths.__getitem__)] += 1
    while _overflow(widths) > 0:
        spare = [
            i
            for i, c in enumerate(columns)
            if not c.is_number and widths[i] > max(least[i], _NEVER_CUT)
        ]
        if not spare:
            break
        widths[max(spare, key=widths.__getitem__)] -= 1
    return widths


def _line(columns: Sequence[Column], widths: list[int], gap: int, texts: list[str]) -> str:
    padded = []
    for column, width, whole in zip(columns, widths, texts, strict=True):
        text = column.cut(whole, width)
        space = " " * (width - width_of(text))
        padded.append(space + text if column.is_number else text + space)
    return (" " * gap).join(padded).rstrip()


def _groups(columns: Sequence[Column], widths: list[int], gap: int) -> str:
    line, start = "", 0
    for group, run in groupby(zip(columns, widths, strict=True), lambda pair: pair[0].group):
        span = sum(width + gap for _, width in run) - gap
        if group:
            line = line.ljust(start + (span - len(group) + 1) // 2) + group + " "
        start += span + gap
    return line.rstrip()


def listing(rows: Sequence[Row]) -> list[str]:
    """Return every field of every row, whole, under its JSON key."""
    lines = [
        (*(f"{key:22} {format_value(value)}" for key, value in row.items()), "") for row in rows
    ]
    return [line for record in lines for line in record][:-1]


def figure(key: str, heading: str, form: str, group: str = "") -> Column:
    """Return a column of numbers, written by a format specification."""

    def cell(row: Row) -> str:
        return NOTHING if row.get(key) is None else format(row[key], form)

    return Column(heading, cell, group, is_number=True)


def _path(key: str) -> Column:
    return Column(key, lambda row: format_value(row.get(key)), cut=cut_path)


def _minute(time: str | None) -> str:
    """Write an ISO 8601 time to the minute."""
    return format_value(time and time[:16].replace("T", " "))


_PIXELS, _SIGNED = ".3f", "+z.3f"
_FIGURES = {
    "dx": ("dx (px)", _SIGNED),
    "dy": ("dy (px)", _SIGNED),
    "dx_sigma": ("± (px)", _PIXELS),
    "dy_sigma": ("± (px)", _PIXELS),
    "dx_urad": ("dx (µrad)", "+z.1f"),
    "cv_rms": ("error (px)", _PIXELS),
    "wavelength_um": ("µm", ".1f"),
    "filled": ("filled (pixels)", "d"),
    "missing": ("missing (pixels)", "d"),
}
_COUNTS = "rows columns outliers scenes curves measured refused"
_COLUMNS = {
    **{key: figure(key, *look) for key, look in _FIGURES.items()},
    **{key: figure(key, key.replace("_", " "), "d") for key in _COUNTS.split()},
    **{key: _path(key) for key in ("file", "target", "output")},
    "time": Column("time (UTC)", lambda row: _minute(row["time"]), is_number=True),
    "reliable": Column("result", lambda row: "reliable" if row["reliable"] else "REFUSED"),
    "steps": Column("steps (UTC)", lambda row: format_value(row.get("steps"))),
}


def column(key: str | Column) -> Column:
    """Return the column of a JSON key. One that is not listed here is shown as it is."""
    if isinstance(key, Column):
        return key
    return _COLUMNS.get(key) or Column(
        key.replace("_", " "), lambda row: format_value(row.get(key))
    )


def numbered_labels(names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return labels for names that are too long for a table, and the lines of their key."""
    labels = [f"[{number}]" for number in range(1, len(names) + 1)]
    pairs = zip(labels, names, strict=True)
    return labels, [f"{label} {cut_path(name, WIDTH - len(label) - 1)}" for label, name in pairs]


def step_title(row: Row) -> str:
    """Name the step of a time series; nothing for a single scene."""
    if row.get("step") is None:
        return ""
    return ", ".join(filter(None, (f"Step {row['step']}", scene_title(row))))


def scene_title(row: Row) -> str:
    """Name a row's satellite and time, as far as they are known."""
    time = row.get("time") and f"{_minute(row['time'])} UTC"
    return one_line(", ".join(filter(None, (row.get("satellite"), time))))


def own_name(row: Row) -> str | None:
    """Return a channel's name, such as IR_039, if it says more than its file and band do."""
    file = PurePath(row.get("target") or row["file"]).name
    return None if row["name"] in (None, file, f"band {row['band']}") else one_line(row["name"])


def name_of(row: Row) -> str:
    """Return a channel's own name, or else its file's path."""
    return own_name(row) or one_line(row.get("target") or row["file"])
