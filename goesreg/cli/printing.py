"""Results go to stdout, as JSON lines or as a table; notes and errors go to stderr."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from goesreg.cli.columns import column
from goesreg.cli.tables import Column, Row, listing, table
from goesreg.errors import DOUBTFUL, one_line

if TYPE_CHECKING:
    from goesreg.jobs.outcome import Outcome

# The JSON keys or columns of a table, or a function that returns all its lines.
Layout = Sequence[str | Column] | Callable[[Sequence[Row]], list[str]]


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
    layout: Layout,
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
            click.echo("\n".join(_lines(records, layout)))
    return code


def _lines(rows: Sequence[Row], layout: Layout) -> list[str]:
    if volume().verbose:
        return listing(rows)
    if callable(layout):
        return layout(rows)
    unmarked = "reliable" not in layout and any(row.get("reliable") is False for row in rows)
    return table(rows, [column(key) for key in (*layout, *["reliable"] * unmarked)])
