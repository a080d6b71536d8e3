"""The flags `--limit`, `--max-jump` and `--all-pairs`, and the tables that they bring."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import click

from goesreg.cli import options, tables
from goesreg.cli.printing import Layout
from goesreg.cli.tables import NOTHING, Column, Row, column, cut_path, format_value, name_of, table

if TYPE_CHECKING:
    from goesreg.limits import Limit

MARGINAL = "? marks a shift that is within one sigma of the limit."
_FIELD = "The shift varies across the image; only its values at the centre are used here."
_LONGEST_LABEL = 7
_BLOCK = 7  # columns of a matrix that fit on a line
_Channel = tuple[str, str, int | None]  # a path, a name and a band


def _limit(text: str) -> "Limit":
    from goesreg.limits import Limit

    return Limit.parse(text)


LIMIT = click.option(
    "--limit",
    type=options.Parsed("size", _limit),
    help="Exit with 4 if a shift is larger than this on either axis: 0.25px, 28urad or 500m.",
)
MAX_JUMP = click.option(
    "--max-jump",
    type=options.Parsed("size", _limit),
    help="Exit with 4 if a channel's shift has a lasting step larger than this, such as 0.2px.",
)
ALL_PAIRS = options.flag("--all-pairs", "Measure every pair of channels, and check their closure.")


def layout(all_pairs: bool, limit: "Limit | None") -> Layout | None:
    """Return the table that `estimate` prints under these flags; None without them."""
    if not (all_pairs or limit):
        return None

    def lines(rows: Sequence[Row]) -> list[str]:
        shown = []
        for title, run in groupby(rows, tables.step_title):
            own = list(run)
            shown += [title] if title else []
            shown += _limit_table(own, limit) if limit and not all_pairs else _matrices(own, limit)
            shown += [""]
        return shown[:-1] + [_FIELD] * any(row["field"] for row in rows)

    return lines


def _limit_table(rows: Sequence[Row], limit: "Limit") -> list[str]:
    """Return the table of `estimate --limit`."""
    verdict = Column("limit", lambda r: str(limit.judge(r) or "REFUSED"))
    shifts = map(column, ("band", "dx", "dx_sigma", "dy", "dy_sigma"))
    lines = table(rows, [*shifts, verdict, Column("target", name_of, cut=cut_path)])
    marginal = any(each.marginal for each in filter(None, map(limit.judge, rows)))
    return [*lines, f"The limit is {limit}." + f" {MARGINAL}" * marginal]


def _matrices(rows: Sequence[Row], limit: "Limit | None") -> list[str]:
    """Return the matrices of `estimate --all-pairs`: the shifts and closures of each axis."""
    pairs = {
        (
            (r["reference"], r["reference_name"], r["reference_band"]),
            (r["target"], r["name"], r["band"]),
        ): r
        for r in rows
    }
    labels, key = _labels(list(dict.fromkeys(channel for pair in pairs for channel in pair)))
    lines = ["Each row is measured against each column.", *key]
    marks = set[str]()
    for prefix, title in (("", "{}"), ("closure_", "Closure of {}")):
        for axis in "xy":
            angles = all(row[f"pixel_{axis}_urad"] for row in rows)
            cells = {
                (labels[reference], labels[target]): _cell(row, prefix, axis, angles, limit)
                for (reference, target), row in pairs.items()
            }
            heading = f"{title.format('d' + axis)} ({'µrad' if angles else 'px'})"
            lines += ["", heading, *_matrix(cells)]
            marks.update(*cells.values())
    lines += ["", "The closure is a pair's shift minus the shift implied by the other pairs."]
    legend = {"!": "! marks a shift over the limit.", "?": MARGINAL}
    lines += [f"The limit is {limit}."] * bool(limit)
    return lines + [text for mark, text in legend.items() if mark in marks]


def _labels(channels: list[_Channel]) -> tuple[dict[_Channel, str], list[str]]:
    """Label channels by short names, else by bands, else by numbers that a key explains."""
    names = [format_value(name) for _, name, _ in channels]
    for labels in (names, [f"band {band}" for _, _, band in channels]):
        if len(set(labels)) == len(labels) and max(map(len, labels)) <= _LONGEST_LABEL:
            return dict(zip(channels, labels, strict=True)), []
    if len(set(names)) < len(names):
        names = [
            format_value(path if path.endswith(n) else f"{path} {n}") for path, n, _ in channels
        ]
    numbers, key = tables.numbered_labels(names)
    return dict(zip(channels, numbers, strict=True)), key


def _cell(row: Row, prefix: str, axis: str, angles: bool, limit: "Limit | None") -> str:
    value, mark = row[f"{prefix}d{axis}"], ""
    if not row["reliable"] or value is None:
        return f"{NOTHING if row['reliable'] or prefix else 'REFUSED'} "
    if limit and not prefix:
        other = "dy" if axis == "x" else "dx"
        verdict = limit.judge({**row, other: None})
        mark = "!" * (not verdict.within) + "?" * verdict.marginal if verdict else ""
    text = f"{value * row[f'pixel_{axis}_urad']:+z.1f}" if angles else f"{value:+z.3f}"
    return text + (mark or " ")


def _matrix(cells: dict[tuple[str, str], str]) -> Iterator[str]:
    def cell_of(reference: str) -> Callable[[Row], str]:
        return lambda row: cells.get((reference, row["label"]), "")

    references = list(dict.fromkeys(reference for reference, _ in cells))
    for start in range(0, len(references), _BLOCK):
        block = references[start : start + _BLOCK]
        columns = [Column(f"{each} ", cell_of(each), is_number=True) for each in block]
        targets = dict.fromkeys(target for reference, target in cells if reference in block)
        rows = [{"label": target} for target in targets]
        yield from table(rows, [Column("", lambda row: str(row["label"])), *columns])
