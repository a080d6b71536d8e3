"""`goesreg status`"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from goesreg.cli import options
from goesreg.cli.printing import volume
from goesreg.cli.tables import WIDTH, cut_end, cut_path
from goesreg.errors import FileError, one_line

if TYPE_CHECKING:
    from goesreg.batch.state import LastRun
    from goesreg.batch.status import Status

_MOST_REASONS = 10
_LABEL = 10


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--max-age",
    type=options.number(0),
    metavar="SECONDS",
    help="Exit with 1 if the newest scene was finished longer ago than this.",
)
@options.using(options.PRINTING)
def status(folder: Path, max_age: float | None, as_json: bool) -> None:
    """Say how the output folder of a batch is.

    \b
    Example:
      goesreg status archive --max-age 3600
    """
    from goesreg.batch.status import status_of

    found = status_of(folder)
    if as_json:
        click.echo(json.dumps(found.as_json(), allow_nan=False))
    elif not volume().quiet:
        click.echo("\n".join(_lines(found)))
    if max_age is not None and (found.age is None or found.age > max_age):
        cause = "no scene has been written yet"
        if found.age is not None:
            cause = f"its newest scene was finished {_span(found.age)} ago, which is past --max-age"
        raise FileError(folder, f"{cause}; check the batch and what feeds it")


def _lines(found: "Status") -> Iterator[str]:
    yield _labelled(
        "Written",
        found.written,
        (found.modelled, "from a model"),
        (found.kept, "kept after a redo did not succeed"),
    )
    yield _labelled("Refused", found.refused)
    yield _labelled("Failed", found.failed, (found.retrying, "to be tried again"))
    yield _labelled("Waiting", found.waiting)
    newest = (
        "none"
        if found.age is None
        else f"{found.newest or 'of no known time'}, finished {_span(found.age)} ago"
    )
    yield _labelled("Newest", newest)
    yield _fitted(_labelled("Last run", _last_run(found.last_run)))
    if found.last_run and found.last_run.problem:
        yield _fitted(_labelled("", found.last_run.problem))
    if found.pinned is not None:
        flags = (
            flag if value == "on" and flag != "--hot-spots" else f"{flag} {value}"
            for flag, value in found.pinned.items()
        )
        yield _fitted(_labelled("Pinned", " ".join(flags) or "the defaults"))
    shown = found.reasons if volume().verbose else found.reasons[:_MOST_REASONS]
    for each in shown:
        example = one_line(each.example)
        yield "\n" + _fitted(one_line(f"{each.count} {each.status}: {each.reason}"))
        start = "  such as " if each.count > 1 else "  "
        yield start + (example if volume().verbose else cut_path(example, WIDTH - len(start)))
    if len(shown) < len(found.reasons):
        yield f"\nThere are {len(found.reasons) - len(shown)} more reasons; -v lists them."


def _labelled(label: str, value: object, *parts: tuple[int, str]) -> str:
    detail = ", ".join(f"{count} {words}" for count, words in parts if count)
    return one_line(f"{label:{_LABEL}}{value}{f' ({detail})' if detail else ''}")


def _fitted(line: str) -> str:
    return line if volume().verbose else cut_end(line, WIDTH)


def _last_run(run: "LastRun | None") -> str:
    if run is None:
        return "not recorded"
    if run.finished is None:
        return f"started {run.started}; it is at work, or was killed"
    counts = f"{run.written} written, {run.refused} refused, {run.failed} failed"
    return f"{run.finished}, exit {run.exit_code}: {counts}"


def _span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
