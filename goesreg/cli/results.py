"""The tables of `info`, `estimate`, `register` and `shift`."""

import textwrap
from collections.abc import Sequence
from pathlib import PurePath

from goesreg.cli.tables import (
    NOTHING,
    WIDTH,
    Column,
    Row,
    column,
    cut_path,
    figure,
    name_of,
    numbered_labels,
    own_name,
    scene_title,
    step_title,
    table,
    width_of,
)
from goesreg.errors import one_line

_LONGEST_LABEL = 10  # what the figures of `register` leave of a line
_UNITS: dict[object, str] = {"K": " (K)", "counts": " (DN)"}  # a digital number is a count


def _is_written(row: Row) -> bool:
    return bool(row["status"] == "written")


def _digits(value: float, count: int, sign: str = "") -> str:
    """Write so many digits, so that a large value takes no more room than a small one."""
    decimals = max(count - len(str(int(abs(value)))), 0)
    return f"{value:{sign}z.{decimals}f}"


def _measured_column(axis: str) -> Column:
    def cell(row: Row) -> str:
        value, sigma = row[axis], row[f"{axis}_sigma"]
        if row["source"] == "model":
            return "(model)"
        if value is None:
            return NOTHING
        return _digits(value, 4, "+") + ("" if sigma is None else f" ±{_digits(sigma, 4)}")

    return Column(axis, cell, "measured (px)", is_number=True)


def _applied_column(axis: str) -> Column:
    def cell(row: Row) -> str:
        # A refused row may hold the shift that was tried.
        value = row[f"applied_{axis}"] if _is_written(row) else None
        return _digits(value, 4, "+") if value else "none"

    return Column(axis, cell, "applied (px)", is_number=True)


def _mismatch_columns(rows: Sequence[Row]) -> list[Column]:
    """Return the columns of the mismatch before and after, if any row has it."""
    units = {row["difference_unit"] for row in rows if row["difference_rms_before"] is not None}
    if not units:
        return []
    unit = units.pop() if len(units) == 1 else None

    def side(when: str) -> Column:
        def cell(row: Row) -> str:
            value = row[f"difference_rms_{when}"]
            if value is None or (when == "after" and not _is_written(row)):
                return NOTHING
            mark = "K" if not unit and row["difference_unit"] == "K" else ""
            return _digits(value, 3) + mark

        return Column(when, cell, "mismatch" + _UNITS.get(unit, ""), is_number=True)

    return [side("before"), side("after")]


_RESULT = Column(
    "result",
    lambda row: "forced" if row["forced"] else "written" if _is_written(row) else "REFUSED",
)


def estimate_table(rows: Sequence[Row]) -> list[str]:
    """Return the table of `estimate`."""
    figures = map(column, ("band", "dx", "dx_sigma", "dy", "dy_sigma", "reliable"))
    lines = table(rows, [*figures, Column("target", name_of, cut=cut_path)], step_title)
    return [*lines, *_shift_remarks([row for row in rows if row["reliable"]])]


def register_table(rows: Sequence[Row]) -> list[str]:
    """Return the table of `register`, and the summary under it."""
    shifts = (
        _measured_column("dx"),
        _measured_column("dy"),
        _applied_column("dx"),
        _applied_column("dy"),
    )
    # Every step of a series has the same targets.
    channels = {(row["target"], row["name"], row["band"]): row for row in rows}
    is_series = any(row["step"] is not None for row in rows)
    heading, labels, key = _labels([*channels.values()] if is_series else rows)
    if is_series:
        by_channel = dict(zip(channels, labels, strict=True))
        labels = [by_channel[row["target"], row["name"], row["band"]] for row in rows]
    label = Column(heading, lambda row: str(row["label"]))
    columns = [label, *shifts, *_mismatch_columns(rows), _RESULT]
    labelled = [{**row, "label": text} for row, text in zip(rows, labels, strict=True)]
    scene = _title(next((row for row in rows if row["time"]), rows[0]))
    remarks = _remarks([*filter(_is_written, rows)])
    return [*table(labelled, columns, lambda row: step_title(row) or scene), *key, *remarks]


def _labels(rows: Sequence[Row]) -> tuple[str, list[str], list[str]]:
    """Label targets by band or by a short name, or else by numbers with a key."""
    bands = [str(row["band"]) for row in rows if row["band"] is not None]
    names = [own_name(row) or one_line(PurePath(row["target"]).name) for row in rows]
    names_serve = len(set(names)) == len(rows) and max(map(width_of, names)) <= _LONGEST_LABEL
    if len(set(bands)) == len(rows) and not (names_serve and all(map(own_name, rows))):
        return "band", bands, []
    if names_serve:
        return "target", names, []
    return "target", *numbered_labels([name_of(row) for row in rows])


def _title(row: Row) -> str:
    band = row["reference_band"]
    # Where channels go by name, a band's number would say nothing.
    against = "" if band is None or own_name(row) else f"against band {band}"
    return ", ".join(filter(None, (scene_title(row), against)))


def _short_name(row: Row) -> str:
    return PurePath(name_of(row)).name if row["band"] is None else f"band {row['band']}"


def _shift_remarks(rows: Sequence[Row]) -> list[str]:
    lines = []
    if any(row["field"] for row in rows):
        lines.append("The shift varies across the image; these are its values at the centre.")
    if any(row["row_offset"] for row in rows):
        offsets = ", ".join(f"{row['row_offset'] or 0:+d} for {_short_name(row)}" for row in rows)
        lines += textwrap.wrap(f"Row offsets, which dy does not include: {offsets}.", WIDTH)
    return lines


def _remarks(written: Sequence[Row]) -> list[str]:
    if not written:
        return ["Nothing was written."]
    lines = _shift_remarks(written)
    if fires := sum(row["fires"] or 0 for row in written):
        lines.append(f"Fires preserved: {fires}.")
    if guided := next((row for row in written if row["resampling"] == "guided"), None):
        band = None if own_name(guided) else guided["reference_band"]
        guide = cut_path(one_line(guided["guide"]), WIDTH - 26) if band is None else f"band {band}"
        lines.append(f"Resampling was guided by {guide}.")
    lines += _round_trip(written)
    return [*lines, _output_line([*dict.fromkeys(row["output"] for row in written)])]


def _round_trip(written: Sequence[Row]) -> list[str]:
    """State the worst round trip, the widest tolerance, and all the pixels that were left out."""
    checked = [row for row in written if row["roundtrip_within"] is not None]
    if not checked:
        return []
    share = int(1000 * min(row["roundtrip_within"] for row in checked)) / 10
    least = "at least " if len(checked) > 1 and share < 100 else ""
    widest = max(row["roundtrip_tolerance"] for row in checked)
    # Below 1 the values are floats or radiances, whose unit the record does not give.
    tolerance = f"{widest:.3g}" if widest < 1 else f"{round(widest, 1):g} count"
    tolerance += "s" * (round(widest, 1) > 1)
    excluded = sum(row["roundtrip_excluded"] for row in checked)
    is_guided = any(row.get("resampling") == "guided" for row in checked)
    line = (
        f"Round trip{' of the plain shift' * is_guided}: {least}{share:g}% of checked pixels "
        f"within {tolerance} ({excluded} fire and edge pixels not checked)"
    )
    return textwrap.wrap(line, WIDTH, subsequent_indent="  ")


def _output_line(outputs: list[str]) -> str:
    if len(outputs) == 1 and width_of(line := f"Wrote {one_line(outputs[0])}") <= WIDTH:
        return line
    words = f"Wrote {len(outputs)} corrected file{'s' * (len(outputs) > 1)} to "
    return words + cut_path(one_line(PurePath(outputs[0]).parent), WIDTH - len(words))


def shift_table(rows: Sequence[Row]) -> list[str]:
    """Return the table of `shift`."""
    pixels = (
        figure("hot_spots", "hot spots", "d", "pixels"),
        figure("clamped", "clamped", "d", "pixels"),
        figure("roundtrip_within", "returned", ".1%", "pixels"),
    )
    band = [column("band")] if len(rows) > 1 else []
    applied = _applied_column("dx"), _applied_column("dy")
    lines = table(rows, [*band, *applied, *pixels, _RESULT, column("output")])
    return [*lines, *_round_trip([*filter(_is_written, rows)])]


def info_table(rows: Sequence[Row]) -> list[str]:
    """Return the table of `info`."""
    size = Column("rows x cols", lambda row: f"{row['rows']} x {row['columns']}", is_number=True)
    values = Column("range", _range, is_number=True)
    keys = ("band", "wavelength_um", size, values, "format", Column("name", name_of, cut=cut_path))
    return table(rows, [column(key) for key in keys], lambda r: step_title(r) or scene_title(r))


def _range(row: Row) -> str:
    if row["temperature_min"] is not None:
        return f"{row['temperature_min']:.0f} to {row['temperature_max']:.0f} K"
    if row["count_min"] is not None:
        return f"{row['count_min']:.5g} to {row['count_max']:.5g} DN"
    return NOTHING
