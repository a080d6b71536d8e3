"""Results go to stdout, as JSON lines or as a table; notes and errors go to stderr."""

import json
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import click

from goesreg.cli.tables import Column, Row, column, listing, table
from goesreg.errors import DOUBTFUL, OVER_LIMIT, InternalError, one_line

if TYPE_CHECKING:
    from goesreg.jobs.outcome import Outcome

# The JSON keys or columns of a table, or a function that returns all its lines.
Layout = Sequence[str | Column] | Callable[[Sequence[Row]], list[str]]


@dataclass
class Verbosity:
    verbose: bool = False
    quiet: bool = False


def verbosity() -> Verbosity:
    """Return what -v and -q ask of the running command."""
    return click.get_current_context().ensure_object(Verbosity)


def set_verbosity(context: click.Context, parameter: click.Parameter, count: int) -> None:
    """Obey -v or -q. Under -v, the package's log goes to stderr until the command ends."""
    chosen, name = context.ensure_object(Verbosity), str(parameter.name)
    if count and not getattr(chosen, name):
        setattr(chosen, name, True)
        if name == "verbose":
            context.with_resource(_log_to_stderr())


@contextmanager
def _log_to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("goesreg"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(name)s: %(message)s"))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def print_error(problem: object, verbose: bool | None = None) -> None:
    """Print one line on stderr; under -v, after the traceback of an internal error."""
    if isinstance(problem, InternalError) and (verbosity().verbose if verbose is None else verbose):
        click.echo(problem.traceback, err=True, nl=False)
    click.echo(f"goesreg: {one_line(problem)}", err=True)


def print_note(note: str) -> None:
    if not verbosity().quiet:
        print_error(f"note: {note}")


def print_outcome(outcome: "Outcome", as_json: bool, keys: Sequence[str] | None = None) -> None:
    """Print an outcome's error or notes, and its JSON."""
    if outcome.error is not None:
        print_error(outcome.error)
    else:
        given = click.get_current_context().meta.setdefault("goesreg.advice", set())
        advice = [note for note in outcome.advice if note not in given]
        given.update(advice)
        for note in (*outcome.notes, *advice):
            print_note(note)
    if outcome.record is not None and as_json:
        click.echo(json.dumps(outcome.record.as_json(keys), allow_nan=False))


def show(
    outcomes: Iterable["Outcome"],
    as_json: bool,
    layout: Layout,
    keys: Sequence[str] | None = None,
    before_printing: Callable[[], object] = lambda: None,
) -> int:
    """Print a job's outcomes, and return the highest exit code among them."""
    code, records, printed = 0, [], set[str]()
    try:
        for outcome in outcomes:
            before_printing()
            # Each channel of a file carries the file's notes.
            notes = tuple(note for note in dict.fromkeys(outcome.notes) if note not in printed)
            printed.update(notes if outcome.error is None else ())
            print_outcome(replace(outcome, notes=notes), as_json, keys)
            code = max(code, outcome.exit_code)
            if outcome.record is not None and outcome.exit_code in (0, DOUBTFUL, OVER_LIMIT):
                records.append(outcome.record.as_json(keys))
    finally:
        before_printing()
        if records and not as_json and not verbosity().quiet:
            click.echo("\n".join(_lines(records, layout)))
    return code


def _lines(rows: Sequence[Row], layout: Layout) -> list[str]:
    if verbosity().verbose:
        return listing(rows)
    if callable(layout):
        return layout(rows)
    unmarked = "reliable" not in layout and any(row.get("reliable") is False for row in rows)
    return table(rows, [column(key) for key in (*layout, *["reliable"] * unmarked)])
