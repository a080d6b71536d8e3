"""`goesreg batch`"""

import errno
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from goesreg.cli import options, running
from goesreg.cli.argument_files import split_words
from goesreg.cli.printing import print_error, print_outcome, verbosity
from goesreg.cli.tables import WIDTH, cut_end, cut_path
from goesreg.errors import FileError, GoesregError, UsageError, one_line
from goesreg.threads import using_threads
from goesreg.times import format_time, parse_time
from goesreg.version import __version__

if TYPE_CHECKING:
    from goesreg.batch.run import Archive, Event
    from goesreg.batch.settings import Request
    from goesreg.jobs.outcome import Outcome

_log = logging.getLogger(__name__)
_UNITS = {"m": "minutes", "h": "hours", "d": "days", "w": "weeks"}


def time_or_age(text: str) -> datetime | timedelta:
    if age := re.fullmatch(r"(\d{1,4}(?:\.\d+)?) ?([mhdw])", text.strip()):
        return timedelta(**{_UNITS[age[2]]: float(age[1])})
    try:
        return parse_time(text)
    except ValueError:
        raise ValueError("give a time such as 2015-07-01T06:00Z, or an age such as 30d") from None


def _command(text: str) -> tuple[str, ...]:
    if not (words := tuple(split_words(text))):
        raise ValueError("it must name a program")
    return words


@click.command()
@click.argument("root", metavar="DIR", type=options.PATH)
@options.output("DIR", "Output folder for the images and shifts.csv.")
@options.using(running.WORKERS)
@options.flag("--dry-run", "List what would be done and why, and change nothing.")
@options.flag("--measure-only", "Keep shifts.csv up to date, and write no images.")
@options.flag("--watch", "Process files as they arrive, until stopped.")
@options.setting(
    "--interval",
    options.number(0.05, 86400),
    2.0,
    "With --watch, the minimum interval between scans of the whole tree.",
    "SECONDS",
)
@options.setting(
    "--wait",
    options.number(0),
    3600.0,
    "Wait this long for an incomplete file or a missing reference before reporting an error.",
    "SECONDS",
)
@click.option(
    "--since",
    type=options.Parsed("time", time_or_age),
    help="Skip scenes before this time, or older than an age such as 30d.",
)
@options.flag("--retry-failed", "Retry refused and failed targets.")
@options.flag("--pin", "Store these settings with the archive, for all later runs.")
@options.file("--log", "Append a time-stamped log to this file.", kind=options.OUTPUT)
@click.option(
    "--exec",
    "command",
    type=options.Parsed("command", _command),
    help="Run this command for each finished scene, with its outputs as arguments. No shell "
    "is used.",
)
@options.using(options.REGISTERING)
def batch(root: Path, output: Path, as_json: bool, **given: Any) -> int:
    """Register every scene in a folder and its subfolders.

    A later run processes only new or changed scenes. Every target gets a row in shifts.csv.

    \b
    Example:
      goesreg batch scene -o archive --jobs 2
    """
    from goesreg.batch.planning import Batch
    from goesreg.batch.run import Archive
    from goesreg.batch.settings import Request
    from goesreg.batch.tree import Tree
    from goesreg.jobs.workers import Command

    dry_run, measure_only = given["dry_run"], given["measure_only"]
    request, log = Request(_typed(given), output, measure_only), None if dry_run else given["log"]
    if log and _has_other_content(log):
        Tree(root, output).check_report(log, request.files())
    reporter = _Reporter(as_json, given["watch"])
    with reporter.log_to(log, f"goesreg {__version__}: batch of {root} into {output}"):
        job = Batch(
            *(root, output, request.settings(repin=given["pin"])),
            *(given["wait"], given["retry_failed"], given["since"], measure_only),
        )
        command = Command(given["command"], given["timeout"]) if given["command"] else None
        with (
            closing(running.runner_from(given)) as runner,
            running.stop_on_signals() as stop,
            using_threads(given["threads"]),
        ):
            archive = Archive(job, runner, stop, command, reporter.bar.update)
            archive.inventory.scan()
            if given["pin"] and not dry_run:
                archive.check_own_files()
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
    """Return the settings that were typed, and so may conflict with pinned ones."""
    from goesreg.batch.settings import MEASURING, flag_of, non_default
    from goesreg.jobs.settings import Settings
    from goesreg.pipeline.options import flatten_options

    source = click.get_current_context().get_parameter_source
    named = given.keys() & flatten_options(Settings()).keys()
    typed = {name: given[name] for name in sorted(named) if source(name) != ParameterSource.DEFAULT}
    # With --pin, the settings for images are stored for the later run that writes them.
    unused = [] if given["pin"] else [flag_of(k) for k in non_default(typed) if k not in MEASURING]
    unused += ["--exec"] if given["command"] else []
    if given["measure_only"] and unused:
        raise UsageError(f"--measure-only corrects no images; leave out {', '.join(unused)}")
    return typed


def _watch(archive: "Archive", request: "Request", interval: float, reporter: "_Reporter") -> int:
    from goesreg.batch.watch import Watcher

    watcher = Watcher(archive, request, interval)
    with running.handling(lambda _: watcher.reload(), "SIGHUP"):
        watcher.run(lambda events: reporter.report(events, archive))
    return 0


def _plan_line(target: str, reason: str) -> str:
    if verbosity().verbose:
        return f"{target}: {reason}"
    return cut_end(f"{cut_path(target, max(WIDTH - len(reason) - 2, 34))}: {reason}", WIDTH)


class _LogFile(logging.Handler):
    """Opens the file for each line, so it may be renamed, emptied or removed at any time."""

    def __init__(self, path: Path, on_failure: Callable[[FileError], None]) -> None:
        super().__init__()
        self._path, self.on_failure, self._is_failing = path.absolute(), on_failure, False

    def emit(self, record: logging.LogRecord) -> None:
        from goesreg.io.disk.os_errors import write_error

        time = format_time(datetime.fromtimestamp(record.created, UTC))
        kind = getattr(record, "kind", record.levelname.lower())
        was_failing, self._is_failing = self._is_failing, False
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="utf-8") as stream:
                stream.write(f"{time} {kind} {one_line(record.getMessage())}\n")
        except OSError as error:
            self._is_failing = True
            if not was_failing:
                self.on_failure(write_error(self._path, error))


def _raise(error: FileError) -> None:
    raise error


class _Reporter:
    """Prints a batch's events, and writes them to the log."""

    def __init__(self, as_json: bool, is_daemon: bool) -> None:
        self._as_json, self._is_daemon, self._has_summary = as_json, is_daemon, False
        self.bar = running.Bar()

    @contextmanager
    def log_to(self, path: Path | None, title: str) -> Iterator[None]:
        """Keep a log. A failure to write it stops the run only at its first line."""
        handler = _LogFile(path, _raise) if path else logging.NullHandler()
        _log.setLevel(logging.INFO)
        _log.propagate = False  # the terminal has its own form of these lines
        _log.addHandler(handler)
        try:
            _log.info("%s", title)
            if isinstance(handler, _LogFile):
                handler.on_failure = self._warn
            yield
            if self._is_daemon:
                _log.info("stopped")
        except GoesregError as error:
            _log.error("%s", error)
            raise
        finally:
            _log.removeHandler(handler)

    def _warn(self, problem: object) -> None:
        with self._printing():
            print_error(problem)

    def report(self, events: Iterator["Event"], archive: "Archive") -> int:
        """Report one pass, and return its exit code."""
        from goesreg.batch.run import Notice
        from goesreg.batch.table import Status

        code, before = 0, archive.tally
        with closing(self.bar):
            for event in events:
                if isinstance(event, Notice):
                    _log.warning("%s", event.text)
                    self._warn(event.text)
                else:
                    self._print(event)
                    code = max(code, event.exit_code)
        did_work = archive.tally is not before and any(archive.tally[each] for each in Status)
        if did_work or not self._has_summary:
            self._print_summary(archive)
        return code

    def _print(self, outcome: "Outcome") -> None:
        from goesreg.batch.run import Planned
        from goesreg.results import Result

        record, done = outcome.record, None
        for note in outcome.notes:
            _log.info("%s", note, extra={"kind": "note"})
        if outcome.error:
            _log.error("%s", outcome.error)
        elif isinstance(record, Result):
            dx = record.applied_dx if record.output else record.dx
            done = f"{record.output or record.target}: dx {dx:.4f}"
            _log.info("%s", done, extra={"kind": record.status})
        with self._printing():
            print_outcome(outcome, self._as_json)
            if done and verbosity().verbose:
                print_error(done)
            if isinstance(record, Planned) and not self._as_json:
                click.echo(_plan_line(one_line(record.target), one_line(record.reason)))

    def _print_summary(self, archive: "Archive") -> None:
        from goesreg.batch.table import Count, Status

        self._has_summary, tally = True, archive.tally
        usual = (Status.WRITTEN, Status.REFUSED, Status.FAILED)
        always = [Count.TO_DO] if Count.TO_DO in tally else usual
        keys = dict.fromkeys((*always, *(key for key in (*Status, *Count) if tally[key])))
        counts = ", ".join(f"{tally[key]} {key}" for key in keys)
        total = f"{tally.total()} target{'s' * (tally.total() != 1)}"
        summary = f"{total}: {counts}. Other files skipped: {archive.inventory.skipped}."
        _log.info("%s", summary)
        if not verbosity().quiet:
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
