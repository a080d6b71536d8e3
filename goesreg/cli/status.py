"""`goesreg status`"""

import json
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from textwrap import wrap
from typing import TYPE_CHECKING

import click

from goesreg.cli import monitoring, options
from goesreg.cli.printing import print_error, print_note, verbosity
from goesreg.cli.tables import WIDTH, cut_end, cut_path
from goesreg.errors import FileError, GoesregError, one_line

if TYPE_CHECKING:
    from goesreg.batch.state import LastRun
    from goesreg.batch.status import ArchiveStatus
    from goesreg.limits import Limit

_MAX_REASONS = 10
_LABEL = 10


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--max-age",
    type=options.number(0),
    metavar="SECONDS",
    help="Exit with 1 if no new scene has been written or measured for this long.",
)
@options.using((monitoring.LIMIT, monitoring.MAX_JUMP))
@click.option(
    "--since",
    type=options.SINCE,
    help="Apply --limit and --max-jump only to scenes from this time on, or newer than an age "
    "such as 30d.",
)
@options.using(options.PRINTING)
def status(
    folder: Path,
    max_age: float | None,
    limit: "Limit | None",
    max_jump: "Limit | None",
    since: datetime | timedelta | None,
    as_json: bool,
) -> int:
    """Show the status of a batch's output folder.

    \b
    Example:
      goesreg status archive --max-age 3600
    """
    from goesreg.batch.status import status_of

    if since is not None and not (limit or max_jump):
        raise click.UsageError("--since applies to --limit and --max-jump; give one of them")
    start = datetime.now(UTC) - since if isinstance(since, timedelta) else since
    found = status_of(folder, limit, max_jump, start)
    if as_json:
        click.echo(json.dumps(found.as_json(), allow_nan=False))
    elif not verbosity().quiet:
        click.echo("\n".join([*_lines(found), *_limit_lines(found, limit, max_jump)]))
    for note in found.notes:
        print_note(f"{folder}: {note}")
    errors: list[GoesregError] = [*found.alarms(limit, max_jump)]
    if max_age is not None and (found.age is None or found.age > max_age):
        cause = "no scene has been written yet"
        if found.age is not None:
            cause = f"its newest scene was finished {_span(found.age)} ago, which exceeds --max-age"
        errors.append(FileError(folder, f"{cause}; check the batch and its source of data"))
    for error in errors:
        print_error(error)
    return max((error.exit_code for error in errors), default=0)


def _limit_lines(
    found: "ArchiveStatus", limit: "Limit | None", max_jump: "Limit | None"
) -> Iterator[str]:
    if max_jump:
        yield f"\nJumps over {max_jump}: {len(found.jumps) or 'none'}"
        yield from (_fit(f"  {j.title}: {j.size} from {j.time}") for j in found.jumps)
    if found.latest:
        yield f"\nLatest shifts against the limit of {limit}:"
        yield from (_fit(f"  {verdict!s:8}{s.title}: {s.size}") for s, verdict in found.latest)
        yield from [monitoring.MARGINAL] * any(verdict.marginal for _, verdict in found.latest)


def _lines(found: "ArchiveStatus") -> Iterator[str]:
    yield _line(
        "Written",
        found.written,
        (found.modelled, "from a model"),
        (found.kept, "kept after reprocessing failed"),
    )
    if found.measured:
        yield _line("Measured", found.measured)
    yield _line("Refused", found.refused)
    yield _line("Failed", found.failed, (found.retrying, "to be retried"))
    yield _line("Waiting", found.waiting)
    newest = (
        "none"
        if found.age is None
        else f"{found.newest or 'time unknown'}, finished {_span(found.age)} ago"
    )
    yield _line("Newest", newest)
    yield _fit(_line("Last run", _last_run(found.last_run)))
    if found.last_run and found.last_run.problem:
        yield from (_line("", s) for s in wrap(one_line(found.last_run.problem), WIDTH - _LABEL))
    if found.pinned is not None:
        flags = (
            flag if value == "on" and flag != "--hot-spots" else f"{flag} {value}"
            for flag, value in found.pinned.items()
        )
        yield _fit(_line("Pinned", " ".join(flags) or "the defaults"))
    shown = found.reasons if verbosity().verbose else found.reasons[:_MAX_REASONS]
    for each in shown:
        example = one_line(each.example)
        yield f"\n{each.count} {each.status} ({each.reason_code})"
        yield from wrap(one_line(each.reason), WIDTH, initial_indent="  ", subsequent_indent="  ")
        start = "  such as " if each.count > 1 else "  "
        yield start + (example if verbosity().verbose else cut_path(example, WIDTH - len(start)))
    if len(shown) < len(found.reasons):
        yield f"\nThere are {len(found.reasons) - len(shown)} more reasons; -v lists them."


def _line(label: str, value: object, *parts: tuple[int, str]) -> str:
    detail = ", ".join(f"{count} {words}" for count, words in parts if count)
    return f"{label:{_LABEL}}{value}{f' ({detail})' if detail else ''}"


def _fit(line: str) -> str:
    return one_line(line) if verbosity().verbose else cut_end(one_line(line), WIDTH)


def _last_run(run: "LastRun | None") -> str:
    if run is None:
        return "not recorded"
    if run.finished is None:
        return f"started {run.started}; still running, or killed"
    done = f"{run.measured} measured" if run.measured else f"{run.written} written"
    counts = f"{done}, {run.refused} refused, {run.failed} failed"
    return f"{run.finished}, exit {run.exit_code}: {counts}"


def _span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
