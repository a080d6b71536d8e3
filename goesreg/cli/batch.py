"""`goesreg batch`"""

import errno
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from goesreg.cli import options, running
from goesreg.cli.argument_files import split_words
from goesreg.cli.log import LOG, is_log, log_to_file
from goesreg.cli.printing import print_error, print_outcome, verbosity
from goesreg.cli.tables import WIDTH, cut_end, cut_path
from goesreg.errors import UsageError, one_line
from goesreg.threads import using_threads
from goesreg.version import __version__

if TYPE_CHECKING:
    from goesreg.batch.run import Archive, Event
    from goesreg.batch.settings import Request
    from goesreg.jobs.outcome import Outcome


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
    type=options.SINCE,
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
    request, log = (
        Request(_typed_settings(given), output, measure_only),
        None if dry_run else given["log"],
    )
    # With --pin, the settings for images are stored for the later run that writes them.
    unused = ([] if given["pin"] else request.correcting_flags()) + ["--exec"] * bool(
        given["command"]
    )
    if measure_only and unused:
        raise UsageError(f"--measure-only corrects no images; leave out {', '.join(unused)}")
    if log and not is_log(log):
        Tree(root, output).check_report(log, request.files())
    reporter = _Reporter(as_json, given["watch"])
    with log_to_file(log, f"goesreg {__version__}: batch of {root} into {output}", reporter.warn):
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


def _typed_settings(given: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that were typed, and so may conflict with pinned ones."""
    from goesreg.batch.settings import NAMES

    source = click.get_current_context().get_parameter_source
    return {
        name: given[name]
        for name in sorted(NAMES & given.keys())
        if source(name) != ParameterSource.DEFAULT
    }


def _watch(archive: "Archive", request: "Request", interval: float, reporter: "_Reporter") -> int:
    from goesreg.batch.watch import Watcher

    watcher = Watcher(archive, request, interval)
    with running.handle_signals(lambda _: watcher.reload(), "SIGHUP"):
        watcher.run(lambda events: reporter.report(events, archive))
    LOG.info("stopped")
    return 0


def _plan_line(target: str, reason: str) -> str:
    if verbosity().verbose:
        return f"{target}: {reason}"
    return cut_end(f"{cut_path(target, max(WIDTH - len(reason) - 2, 34))}: {reason}", WIDTH)


class _Reporter:
    """Prints a batch's events, and writes them to the log."""

    def __init__(self, as_json: bool, is_daemon: bool) -> None:
        self._as_json, self._is_daemon, self._has_summary = as_json, is_daemon, False
        self.bar = running.Bar()

    def warn(self, problem: object) -> None:
        with self._terminal():
            print_error(problem)

    def report(self, events: Iterator["Event"], archive: "Archive") -> int:
        """Report one pass, and return its exit code."""
        from goesreg.batch.run import Notice
        from goesreg.batch.table import Status

        code, before = 0, archive.tally
        with closing(self.bar):
            for event in events:
                if isinstance(event, Notice):
                    LOG.warning("%s", event.text)
                    self.warn(event.text)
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
            LOG.info("%s", note, extra={"kind": "note"})
        if outcome.error:
            LOG.error("%s", outcome.error)
        elif isinstance(record, Result):
            dx = record.applied_dx if record.output else record.dx
            done = f"{record.output or record.target}: dx {dx:.4f}"
            LOG.info("%s", done, extra={"kind": record.status})
        with self._terminal():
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
        LOG.info("%s", summary)
        if not verbosity().quiet:
            with self._terminal():
                fits = len(summary) <= WIDTH
                click.echo(summary if fits else summary.replace(". ", ".\n"), err=self._as_json)

    @contextmanager
    def _terminal(self) -> Iterator[None]:
        try:
            self.bar.clear()
            yield
        except OSError as error:  # a watcher outlives its terminal, and a full disk under stderr
            if not self._is_daemon or error.errno == errno.EPIPE:
                raise
