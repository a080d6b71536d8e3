"""Tables of shifts: the `shifts.csv` that a batch keeps, and tables that people type.

A year of ABI is a million rows, so a table is held as one array for each column, and each
distinct cell is parsed once.
"""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.errors import FileError, ReasonCode
from goesreg.instruments import parse_band, satellite_name
from goesreg.io.disk.atomic import write_text
from goesreg.io.tables.old_reasons import code_for_old_reason
from goesreg.io.tables.text import VERSION, VERSION_COLUMN, Cells, Row, csv_line, read_cells
from goesreg.results import Result, as_text
from goesreg.times import parse_time_of_day

ChannelKey = tuple[str | None, int | str]  # a satellite, and a band number or else a name
SHIFT_COLUMNS = (
    *("time", "date", "first_time", "last_time", "scenes", "satellite", "band", "name"),
    *("target", "input_stamp", "reference", "reference_band", "dx", "dy", "dx_sigma", "dy_sigma"),
    *("pixel_x_urad", "pixel_y_urad", "dx_m", "dy_m"),
    *("reliable", "status", "source", "reason", "reason_code"),
)
_NOTHING = ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\u2013", "\u2014")
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0\u200b-\u200f\ufeff]")  # colour codes too
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?Z?", re.ASCII)
_LARGEST = 1e6
_CODES = {code.value: code for code in ReasonCode}
_EXPECTED = {
    "time": "a valid time such as 06:30 or 2015-07-01T06:30Z",
    "date": "a valid date such as 2015-07-01",
    "first_time": "a valid time such as 2015-07-01T06:30Z",
    "last_time": "a valid time such as 2015-07-01T06:30Z",
    "band": "a band number, or a channel's name such as IR_134",
    "reference_band": "a band number",
    "pixel_x_urad": "a size in µrad",
    "pixel_y_urad": "a size in µrad",
    "reliable": "true or false",
}


@dataclass(frozen=True, eq=False)
class ShiftTable:
    """Rows of shifts, by column. NaN, NaT, None or "" is what a row does not state.

    Index it with a mask or with row numbers. The columns marked (x, y) have a pair for each row.
    """

    hour: Array
    time: Array  # datetime64[s], only where the row's date is beyond doubt
    dates: Array  # the first and last day of a row's scenes; a survey pools many
    scenes: Array  # pooled in a survey's row
    satellite: Array
    channel: Array  # a band number, or else a name
    name: Array  # the channel's own, not its file's
    target: Array
    file: Array  # the target without its folders
    stamp: Array  # the target's size and modification time
    reference: Array
    reference_band: Array
    shift: Array  # (x, y), in the row's own pixels
    sigma: Array  # (x, y)
    pixel_urad: Array  # (x, y)
    metres: Array  # (x, y), the shift on a projected grid
    reliable: Mask  # a measurement: not refused, and not from a model
    done: Mask  # neither refused nor failed
    typed: Mask  # a person gave the row, and goesreg did not measure it
    reason: Array
    reason_code: Array  # None where there is no reason

    def __len__(self) -> int:
        return len(self.hour)

    def __getitem__(self, rows: Any) -> "ShiftTable":
        return ShiftTable(*(column[rows] for column in vars(self).values()))

    @property
    def fittable(self) -> Mask:
        """The measurements that have a time of day and a channel."""
        return np.asarray(self.reliable & ~np.isnan(self.hour) & _is_given(self.channel))

    @property
    def in_future(self) -> Mask:
        """The rows whose date must be wrong. A day is allowed for times in a local zone."""
        return np.asarray(self.time > np.datetime64("now") + np.timedelta64(1, "D"))

    def by_channel(self) -> dict[ChannelKey, "ShiftTable"]:
        """Split the rows by satellite and channel, in order of time; undated rows come first."""
        groups: dict[ChannelKey, list[int]] = defaultdict(list)
        keys = list(zip(self.satellite, self.channel, strict=True))
        spellings: dict[str, ChannelKey] = {}  # upper and lower case name the same channel
        usual = {k: spellings.setdefault(repr(k).casefold(), k) for k in dict.fromkeys(keys)}
        for row in np.argsort(self.time.astype(np.int64), kind="stable").tolist():
            if keys[row][1] is not None:
                groups[usual[keys[row]]].append(row)
        order = sorted(groups, key=lambda key: (key[0] or "", isinstance(key[1], str), key[1]))
        return {key: self[np.array(groups[key])] for key in order}

    def scale_to(self, pixel_urad: Array) -> Array:
        """Return the factors that convert to pixels of this (x, y) size; 1 if a size is unknown."""
        return np.asarray(np.nan_to_num(self.pixel_urad / pixel_urad, nan=1))

    def without_repeats(self) -> Mask:
        """Select one row for each scene and channel, whatever folders its file has been in.

        Rows repeat each other if they share the satellite, channel, time and file name, and also
        the shift or the file's stamp. A refusal gives way to any other row of its dated scene.
        """
        times, hours = self.time.astype(np.int64).tolist(), np.nan_to_num(self.hour).tolist()
        scenes = list(zip(self.satellite, self.channel, times, hours, self.file, strict=True))
        counts, kept = Counter(scenes), np.ones(len(self), bool)
        best_first = np.lexsort((~self.reliable, ~self.done)).tolist()
        seen: dict[object, str] = {}  # with the target, since one file may hold several steps
        for row in (row for row in best_first if counts[scenes[row]] > 1):
            scene, target, (dx, dy) = scenes[row], self.target[row], self.shift[row]
            by_stamp = scene, self.name[row], self.stamp[row] or target
            by_shift = scene, self.name[row], dx, str(dy)  # NaN equals nothing
            kept[row] = not (
                seen.setdefault(by_stamp, target) != target
                or by_shift in seen
                or (scene in seen and not (self.reliable[row] or np.isnat(self.time[row])))
            )
            seen[scene] = seen[by_shift] = target
        return kept


def read_shifts(paths: Sequence[Path]) -> ShiftTable:
    """Read tables of shifts into one, in which each scene counts once.

    Raises
    ------
    FileError
        If a table is cut short, or has a cell that is unclear.
    """
    parts = [parse_shifts(read_cells(p, ("time", "band", "dx"), SHIFT_COLUMNS)) for p in paths]
    table = ShiftTable(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))
    return table[table.without_repeats()]


def parse_shifts(cells: Cells) -> ShiftTable:
    """Parse a table's text. Each shift stays in the pixels that its row states."""
    typed = not {VERSION_COLUMN, "target"} & cells.columns.keys()
    if typed:
        _check_decimal_commas(cells)
    hour, time = _times(cells)
    shift, pixel_urad = _pairs(cells, "d{}"), _pairs(cells, "pixel_{}_urad", least=0)
    files = _objects([t.rpartition("/")[2].rpartition("\\")[2] for t in cells["target"]])
    # A name that is only the file's says nothing of another scene.
    own = [n if n != f else "" for n, f in zip(cells["name"], files, strict=True)]
    name, band = _parse(cells, "name", str, own), _parse(cells, "band", _channel)
    channel, has_dx = np.where(_is_given(band), band, name), ~np.isnan(shift[:, 0])
    if VERSION_COLUMN not in cells.columns:
        for what, lacking in (("time", np.isnan(hour)), ("band", ~_is_given(channel))):
            if (wrong := has_dx & lacking).any():
                line = cells.lines[wrong.argmax()]
                raise FileError(cells.path, f"line {line} has a dx but no {what}")
    status, source = (_parse(cells, column, str.lower) for column in ("status", "source"))
    done = (status != "refused") & (status != "failed")
    trusted = done & (_parse(cells, "reliable", _truth).astype(float) != 0)
    reason = _objects(cells["reason"])
    reason[~trusted & (reason == "")] = "not reliable"
    span = [_moments(_parse(cells, end, parse_time_of_day)) for end in ("first_time", "last_time")]
    return ShiftTable(
        hour=hour,
        time=time,
        dates=np.column_stack([np.where(np.isnat(t), time, t) for t in span]).astype("M8[D]"),
        scenes=_numbers(cells, "scenes"),
        satellite=_parse(cells, "satellite", satellite_name),
        channel=channel,
        name=name,
        target=_objects(cells["target"]),
        file=files,
        stamp=_objects(cells["input_stamp"]),
        reference=_objects(cells["reference"]),
        reference_band=_parse(cells, "reference_band", _band).astype(float),
        shift=shift,
        sigma=_pairs(cells, "d{}_sigma"),
        pixel_urad=np.where(pixel_urad > 0, pixel_urad, np.nan),
        metres=_pairs(cells, "d{}_m", largest=math.inf),
        reliable=has_dx & trusted & (source != "model"),
        done=done,
        typed=np.full(len(hour), typed and "reliable" not in cells.columns),
        reason=reason,
        reason_code=_objects(list(map(stored_code, cells["reason_code"], reason))),
    )


def stored_code(code: str, reason: str) -> ReasonCode | None:
    """Return a stored reason's code. Earlier releases stored none, so theirs is migrated."""
    if code:
        return _CODES.get(code, ReasonCode.UNKNOWN)
    return code_for_old_reason(reason) if reason else None


def as_row(result: Result) -> Row:
    """Write numbers and truth values as JSON does, and what is not known as an empty cell."""
    return {key: as_text(value) for key, value in result.as_json().items()}


def write_table(
    path: Path, columns: Iterable[str], rows: Iterable[Row], overwrite: bool = True
) -> None:
    """Write rows as CSV, with the table's version as the last column."""
    names = [name for name in columns if name != VERSION_COLUMN]
    lines = (csv_line([*(row.get(name, "") for name in names), str(VERSION)]) for row in rows)
    write_text(path, csv_line([*names, VERSION_COLUMN]) + "".join(lines), overwrite)


def _objects(values: Sequence[object]) -> Array:
    return np.fromiter(values, object, len(values))


def _is_given(values: Array) -> Mask:
    return np.fromiter((value is not None for value in values), bool, len(values))


def _parse(
    cells: Cells, name: str, parse: Callable[[str], object], column: list[str] | None = None
) -> Array:
    """Parse a column, or `column` in its name. An empty cell gives None."""
    if name not in cells.columns:
        return np.full(len(cells.lines), None)
    column, values = cells[name] if column is None else column, {}
    for cell in dict.fromkeys(column):
        text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFKC", cell)).split())
        try:
            values[cell] = None if text.lower() in _NOTHING else parse(text)
        except (ValueError, OverflowError):
            line, expected = cells.lines[column.index(cell)], _EXPECTED.get(name, "a number")
            problem = f"line {line}: {name} is {text[:40]!r}, not {expected}"
            raise FileError(cells.path, problem) from None
    return _objects([values[cell] for cell in column])


def _numbers(cells: Cells, name: str, least: float = -math.inf, largest: float = _LARGEST) -> Array:
    """Parse a column of numbers: all at once if they are plain, and else one by one."""

    def parse(text: str) -> float:
        cleaned = re.sub(r"^[\u2212\u2013\u2014-]\s*|^\((?=.*\)$)", "-", text).removesuffix(")")
        # No shift is large enough to group digits, so a comma is a decimal one.
        value = float(re.sub(r"(?i)\s*px$", "", cleaned).replace(",", "."))
        if not (abs(value) < largest and value >= least) or "_" in text:
            raise ValueError
        return value

    if name not in cells.columns:
        return np.full(len(cells.lines), np.nan)
    column = cells[name]
    with suppress(ValueError):
        values = np.array([cell or "nan" for cell in column], float)
        out_of_range = (np.abs(values) >= largest) | (values < least)
        if not out_of_range.any() and "_" not in "".join(column):
            return values
    return _parse(cells, name, parse).astype(float)


def _pairs(cells: Cells, pattern: str, **limits: float) -> Array:
    return np.column_stack([_numbers(cells, pattern.format(axis), **limits) for axis in "xy"])


def _times(cells: Cells) -> tuple[Array, Array]:
    """Return each row's hour of the day, and its time where the date is known."""
    column = cells["time"]
    try:  # NumPy reads plain ISO 8601 ten times faster
        times = np.array([c.rstrip("Z") if _ISO.fullmatch(c) else "" for c in column], "M8[s]")
    except ValueError:
        times = np.full(len(column), "NaT", "M8[s]")
    hours, rest = np.full(len(column), np.nan), np.isnat(times)
    typed = _parse(cells, "time", parse_time_of_day, np.where(rest, _objects(column), "").tolist())
    rest &= _is_given(typed)
    hours[rest], times[rest] = [when.hour for when in typed[rest]], _moments(typed[rest])
    if "date" in cells.columns:
        rest &= np.isnat(times)
        rows = zip(cells["date"], column, rest, strict=True)
        joined = [f"{day} {clock}" if day and undated else "" for day, clock, undated in rows]
        times[rest] = _moments(_parse(cells, "date", parse_time_of_day, joined)[rest])
    since_midnight = (times - times.astype("M8[D]")) / np.timedelta64(1, "h")
    return np.where(np.isnat(times), hours, since_midnight), times


def _moments(typed: Array) -> Array:
    seconds = [when.moment.timestamp() if when and when.moment else math.nan for when in typed]
    return np.array(seconds, float).astype("M8[s]")


def _check_decimal_commas(cells: Cells) -> None:
    """Refuse a shift whose unquoted decimal comma has put its decimals in the next column."""
    for name, following in pairwise(cells.columns):
        counted = following in ("time", "band", "satellite", "scenes") or "urad" in following
        if name not in ("dx", "dy") or counted:
            continue
        for line, whole, decimals in zip(cells.lines, cells[name], cells[following], strict=True):
            if len(whole) < 3 and re.fullmatch(r"-?\d,\d\d+", f"{whole},{decimals}"):
                raise FileError(
                    cells.path,
                    f"line {line}: {name} {whole} and {following} {decimals} may be one number; "
                    "write it with a decimal point",
                )


def _band(text: str) -> int:
    if (band := parse_band(text)) is None:
        raise ValueError
    return band


def _channel(text: str) -> int | str:
    """A name has letters and then digits, so that a typing mistake is not taken for one."""
    named = re.fullmatch(r"[A-Za-z]+_?\d\d\w*", text) and parse_band(text) is None
    return text if named else _band(text)


def _truth(text: str) -> bool:
    if text.lower() in ("true", "yes", "y", "t", "1", "wahr", "vrai", "verdadero"):
        return True
    if text.lower() in ("false", "no", "n", "f", "0", "falsch", "faux", "falso"):
        return False
    raise ValueError
