"""`goesreg batch`"""

import signal
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from goesreg.cli import options
from goesreg.cli.printing import announce, complain, volume
from goesreg.threads import default_count

if TYPE_CHECKING:
    from goesreg.jobs.batch.run import Batch
    from goesreg.jobs.batch.runners import Runner

_ALWAYS = ("written", "refused", "failed")
_IF_ANY = ("waiting", "left", "done before", "not written before")


@click.command()
@click.argument("root", metavar="DIR", type=options.PATH)
@options.output("DIR", "The folder for the outputs and shifts.csv.")
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1, 1024),
    help="Processes to use. [default: the cores, up to 8]",
)
@click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, over a shared file system."
)
@click.option("--watch", is_flag=True, help="Keep going as files arrive, until stopped.")
@click.option(
    "--interval",
    type=options.number(0.05, 86400),
    default=2.0,
    show_default=True,
    metavar="SECONDS",
    help="The pause between looks, with --watch.",
)
@click.option(
    "--wait",
    type=options.number(0),
    default=3600.0,
    show_default=True,
    metavar="SECONDS",
    help="Until a file is this old, it is no error that it is incomplete or has no reference.",
)
@click.option(
    "--timeout",
    type=click.IntRange(0, 10**6),
    default=1800,
    show_default=True,
    metavar="SECONDS",
    help="Give up on a scene after this long; 0 for never.",
)
@click.option("--retry-failed", is_flag=True, help="Try refused and failed targets again.")
@options.using(options.REGISTERING)
def batch(root: Path, output: Path, as_json: bool, **given: Any) -> int:
    """Register every scene in a folder and its subfolders.

    A later run does only what is new or changed. Every target gets a row in shifts.csv.

    \b
    Example:
      goesreg batch scene -o archive --jobs 2
    """
    from goesreg.jobs.batch.run import Batch
    from goesreg.jobs.batch.runners import Cluster, Processes

    job = Batch.checked(
        root, output, options.settings_from(given), given["wait"], given["retry_failed"]
    )
    runner: Runner
    if given["scheduler"]:
        runner = Cluster(given["scheduler"], given["threads"])
    else:
        runner = Processes(
            given["jobs"] or default_count(),
            given["threads"],
            given["timeout"],
        )
    with _stop_on_signals() as stop, closing(runner):
        code = _one_pass(job, runner, stop, as_json, always_sum_up=True)
        while given["watch"] and not stop.wait(given["interval"]):
            _one_pass(replace(job, retry_failed=False), runner, stop, as_json, always_sum_up=False)
    return 0 if given["watch"] else code


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    """Let the scenes in hand finish. A second signal ends the program at once."""
    stop = threading.Event()

    def request(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        # From another thread: the interrupted code may be holding the event's own lock.
        threading.Thread(target=stop.set).start()

    before = {number: signal.signal(number, request) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _one_pass(
    job: "Batch", runner: "Runner", stop: threading.Event, as_json: bool, always_sum_up: bool
) -> int:
    from goesreg.jobs.batch.run import Pass
    from goesreg.records import Result

    code, bar = 0, _Bar(shown=sys.stderr.isatty() and not volume().quiet)
    work = Pass(job, runner, stop, bar.update)
    with closing(bar):
        for outcome in work.run():
            bar.clear()
            announce(outcome, as_json)
            if isinstance(done := outcome.record, Result) and done.output and volume().verbose:
                complain(f"{done.output}: dx {done.applied_dx:.4f}")
            code = max(code, outcome.exit_code)
    if not volume().quiet and (always_sum_up or any(work.tally[key] for key in _ALWAYS)):
        click.echo(_summary(work.tally), err=as_json)
    return code


def _summary(tally: Counter[str]) -> str:
    parts = [f"{tally[key]} {key}" for key in (*_ALWAYS, *_IF_ANY) if key in _ALWAYS or tally[key]]
    total = sum(tally[key] for key in (*_ALWAYS, *_IF_ANY))
    return f"{total} targets: {', '.join(parts)}. Other files skipped: {tally['skipped']}."


class _Bar:
    """A progress bar that appears once there is work."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._bar: Any = None

    def update(self, done: int, total: int) -> None:
        if self._shown and total and self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(total=total, unit="scene", leave=False, mininterval=0)
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.clear()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
