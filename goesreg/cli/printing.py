"""Results go to stdout, as JSON lines or as a table; notes and errors go to stderr."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from goesreg.errors import DOUBTFUL, one_line

if TYPE_CHECKING:
    from goesreg.jobs.outcome import Outcome


@dataclass
class Volume:
    verbose: bool = False
    quiet: bool = False


def volume() -> Volume:
    return click.get_current_context().ensure_object(Volume)


def complain(message: object) -> None:
    click.echo(f"goesreg: {one_line(message)}", err=True)


def announce(outcome: "Outcome", as_json: bool, keys: Sequence[str] | None = None) -> None:
    """Print what cannot wait for the table."""
    if outcome.error is not None:
        complain(outcome.error)
    elif not volume().quiet:
        for note in outcome.notes:
            complain(f"note: {note}")
    if outcome.record is not None and as_json:
        click.echo(json.dumps(outcome.record.as_json(keys), allow_nan=False))


def show(
    outcomes: Iterable["Outcome"],
    as_json: bool,
    columns: Sequence[str],
    keys: Sequence[str] | None = None,
) -> int:
    """Print a job's outcomes, and return the highest exit code among them."""
    code, records = 0, []
    try:
        for outcome in outcomes:
            announce(outcome, as_json, keys)
            code = max(code, outcome.exit_code)
            if outcome.record is not None and outcome.exit_code in (0, DOUBTFUL):
                records.append(outcome.record.as_json(keys))
    finally:
        if records and not as_json and not volume().quiet:
            click.echo(_listing(records) if volume().verbose else _table(records, columns))
    return code


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4f}".rstrip("0").rstrip(".")
    if isinstance(value, list):
        return " ".join(map(_cell, value)) or "-"
    return "-" if value is None else one_line(value)


def _table(records: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> str:
    rows = [list(columns), *([_cell(record.get(name)) for name in columns] for record in records)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _listing(records: Sequence[Mapping[str, Any]]) -> str:
    return "\n\n".join("\n".join(f"{k:20} {_cell(v)}" for k, v in r.items()) for r in records)
