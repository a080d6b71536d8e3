"""`goesreg batch`"""

import errno
import re
import shlex
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from goesreg.cli import options, running
from goesreg.cli.printing import announce, complain, volume
from goesreg.cli.tables import WIDTH, cut_end, cut_path
from goesreg.errors import GoesregError, one_line
from goesreg.threads import using_threads
from goesreg.times import parse_time
from goesreg.version import __version__

if TYPE_CHECKING:
    from goesreg.batch.pins import Request
    from goesreg.batch.run import Archive, Event
    from goesreg.jobs.outcome import Outcome

_ALWAYS = ("written", "refused", "failed")
_IF_ANY = ("waiting", "left", "done before", "not written before", "older")
_UNITS = {"m": "minutes", "h": "hours", "d": "days", "w": "weeks"}


def _time_or_age(text: str) -> datetime | timedelta:
    if age := re.fullmatch(r"(\d{1,4}(?:\.\d+)?) ?([mhdw])", text.strip()):
        return timedelta(**{_UNITS[age[2]]: float(age[1])})
    try:
        return parse_time(text)
    except ValueError:
        raise ValueError("give a time such as 2015-07-01T06:00Z, or an age such as 30d") from None


def _command(text: str) -> tuple[str, ...]:
    if not (words := tuple(shlex.split(text))):
        raise ValueError("it must name a program")
    return words


@click.command()
@click.argument("root", metavar="DIR", type=options.PATH)
@options.output("DIR", "The folder for the outputs and shifts.csv.")
@options.using(running.WORKERS)
@options.flag("--dry-run", "List what would be done and why, and change nothing.")
@options.flag("--watch", "Keep going as files arrive, until stopped.")
@options.setting(
    "--interval",
    options.number(0.05, 86400),
    2.0,
    "With --watch, the shortest pause between looks at the whole tree.",
    "SECONDS",
)
@options.setting(
    "--wait",
    options.number(0),
    3600.0,
    "Until a file is this old, it is no error that it is incomplete or has no reference.",
    "SECONDS",
)
@click.option(
    "--since",
    type=options.Parsed("time", _time_or_age),
    help="Leave alone the scenes before this time, or older than an age such as 30d.",
)
@options.flag("--retry-failed", "Try refused and failed targets again.")
@options.flag("--pin", "Store these settings with the archive, for all later runs.")
@options.file("--log", "Add time-stamped lines to this file.")
@click.option(
    "--exec",
    "command",
    type=options.Parsed("command", _command),
    help="Run this for each finished scene, with its outputs as arguments. No shell is used.",
)
@options.using(options.REGISTERING)
def batch(root: Path, output: Path, as_json: bool, **given: Any) -> int:
    """Register every scene in a folder and its subfolders.

    A later run does only what is new or changed. Every target gets a row in shifts.csv.

    \b
    Example:
      goesreg batch scene -o archive --jobs 2
    """
    from goesreg.batch.hook import Hook
    from goesreg.batch.pins import Request
    from goesreg.batch.planning import Batch
    from goesreg.batch.run import Archive
    from goesreg.batch.tree import Tree

    request, dry_run = Request(_typed(given), output), given["dry_run"]
    if given["log"] and not dry_run and _has_other_content(given["log"]):
        Tree(root, output).check_report(given["log"], request.files())
    reporter = _Reporter(as_json, None if dry_run else given["log"], given["watch"])
    with reporter.logging(f"goesreg {__version__}: batch of {root} into {output}"):
        settings = request.settings(repin=given["pin"])
        job = Batch(root, output, settings, given["wait"], given["retry_failed"], given["since"])
        hook = Hook(given["command"], given["timeout"]) if given["command"] else None
        with (
            closing(running.runner_from(given)) as runner,
            running.stop_on_signals() as stop,
            using_threads(given["threads"]),
        ):
            archive = Archive(job, runner, stop, hook, reporter.bar.update)
            archive.inventory.look()
            archive.check_own_files()
            if given["pin"] and not dry_run:
                request.pin()
            if given["watch"] and not dry_run:
                return _watch(archive, request, given["interval"], reporter)
            return reporter.report(archive.dry_run() if dry_run else archive.update(), archive)


def _has_other_content(log: Path) -> bool:
    """Tell whether a file exists and does not start as a log does, and so may be an input."""
    with suppress(OSError):
        if log.is_file():
            with log.open("rb") as stream:
                return not re.match(rb"\Z|[\d-]{10}T[\d:]{8}Z ", stream.read(21))
    return False


def _typed(given: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that stand on the command line, and so may conflict with pinned ones."""
    from goesreg.jobs.settings import Settings
    from goesreg.pipeline.options import flatten_options

    source = click.get_current_context().get_parameter_source
    named = given.keys() & flatten_options(Settings()).keys()
    return {name: given[name] for name in sorted(named) if source(name) != ParameterSource.DEFAULT}


def _watch(archive: "Archive", request: "Request", interval: float, reporter: "_Reporter") -> int:
    from goesreg.batch.watching import Watcher

    watcher = Watcher(archive, request, interval)
    with running.handling(lambda _: watcher.reload(), "SIGHUP"):
        watcher.run(lambda events: reporter.report(events, archive))
    return 0


def _planned(target: str, reason: str) -> str:
    if volume().verbose:
        return f"{target}: {reason}"
    return cut_end(f"{cut_path(target, max(WIDTH - len(reason) - 2, 34))}: {reason}", WIDTH)


class _Reporter:
    """Puts what happens on the terminal and in the log."""

    def __init__(self, as_json: bool, log: Path | None, is_daemon: bool) -> None:
        from goesreg.batch.log import Log

        self._as_json, self._is_daemon, self._log = as_json, is_daemon, Log(log) if log else None
        self._has_summed_up = self._log_is_failing = False
        self.bar = running.Bar()

    @contextmanager
    def logging(self, title: str) -> Iterator[None]:
        if self._log and (problem := self._log.write("info", title)):
            raise problem
        try:
            yield
        except GoesregError as error:
            self._write("error", error)
            raise
        if self._is_daemon:
            self._write("info", "stopped")

    def report(self, events: Iterator["Event"], archive: "Archive") -> int:
        """Tell of one pass, and return its exit code."""
        from goesreg.batch.run import Notice

        code, before = 0, archive.tally
        with closing(self.bar):
            for event in events:
                if isinstance(event, Notice):
                    self._write("warning", event.text)
                    with self._printing():
                        complain(event.text)
                else:
                    self._tell(event)
                    code = max(code, event.exit_code)
        tally = archive.tally
        if not self._has_summed_up or (tally is not before and any(tally[k] for k in _ALWAYS)):
            self._sum_up(tally)
        return code

    def _tell(self, outcome: "Outcome") -> None:
        from goesreg.batch.run import Planned
        from goesreg.results import Result

        done = outcome.record
        written = (
            isinstance(done, Result) and done.output and f"{done.output}: dx {done.applied_dx:.4f}"
        )
        for note in outcome.notes:
            self._write("note", note)
        if outcome.error or written:
            self._write("error" if outcome.error else "written", outcome.error or written)
        with self._printing():
            announce(outcome, self._as_json)
            if written and volume().verbose:
                complain(written)
            if isinstance(done, Planned) and not self._as_json:
                click.echo(_planned(one_line(done.target), one_line(done.reason)))

    def _sum_up(self, tally: Counter[str]) -> None:
        self._has_summed_up = True
        first = ("to do",) if "to do" in tally else _ALWAYS
        parts = [f"{tally[key]} {key}" for key in (*first, *_IF_ANY) if key in first or tally[key]]
        total = sum(tally[key] for key in (*first, *_IF_ANY))
        summary = f"{total} targets: {', '.join(parts)}. Other files skipped: {tally['skipped']}."
        self._write("info", summary)
        if not volume().quiet:
            with self._printing():
                fits = len(summary) <= WIDTH
                click.echo(summary if fits else summary.replace(". ", ".\n"), err=self._as_json)

    @contextmanager
    def _printing(self) -> Iterator[None]:
        try:
            self.bar.clear()
            yield
        except OSError as error:  # a watcher outlives its terminal, and a full disk under stderr
            if not self._is_daemon or error.errno == errno.EPIPE:
                raise

    def _write(self, level: str, text: object) -> None:
        problem = self._log.write(level, text) if self._log else None
        if problem and not self._log_is_failing:
            with self._printing():
                complain(problem)
        self._log_is_failing = problem is not None
