"""What each JSON key is called in a table, in which unit, and how its values are written."""

from pathlib import PurePath

from goesreg.cli.tables import NOTHING, Column, Row, cut_path, plain
from goesreg.errors import one_line


def figure(key: str, heading: str, form: str, group: str = "") -> Column:
    """Return a column of numbers, written by a format specification."""

    def cell(row: Row) -> str:
        return NOTHING if row.get(key) is None else format(row[key], form)

    return Column(heading, cell, group, is_number=True)


def _path(key: str) -> Column:
    return Column(key, lambda row: plain(row.get(key)), cut=cut_path)


def _minute(time: str | None) -> str:
    """Write an ISO 8601 time to the minute."""
    return plain(time and time[:16].replace("T", " "))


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
    "steps": Column("steps (UTC)", lambda row: plain(row.get("steps"))),
}


def column(key: str | Column) -> Column:
    """Return the column of a JSON key. One that is not listed here is shown as it is."""
    if isinstance(key, Column):
        return key
    return _COLUMNS.get(key) or Column(key.replace("_", " "), lambda row: plain(row.get(key)))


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
