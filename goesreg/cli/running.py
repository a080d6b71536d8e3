"""What the commands that work through a whole tree share: workers, signals and a progress bar."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from goesreg.cli import options
from goesreg.cli.printing import print_note, verbosity
from goesreg.threads import default_count

if TYPE_CHECKING:
    from goesreg.jobs.workers import Runner

WORKERS = (
    click.option(
        "-j",
        "--jobs",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="Number of worker processes. [default: one per core, up to 8]",
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on this Dask cluster, over a shared file system.",
    ),
    options.setting(
        "--timeout",
        click.IntRange(0, 10**6),
        1800,
        "Abandon a scene after this long; 0 means no limit.",
        "SECONDS",
    ),
)


def runner_from(given: Mapping[str, Any]) -> "Runner":
    """Return the workers that the flags of `WORKERS` and --threads ask for. Close them."""
    from goesreg.jobs.workers import Cluster, Processes

    if given["scheduler"]:
        source = click.get_current_context().get_parameter_source
        if given["jobs"] or source("timeout") != ParameterSource.DEFAULT:
            print_note("--jobs and --timeout do not apply to the workers of a Dask cluster")
        return Cluster(given["scheduler"], given.get("threads"))
    return Processes(given["jobs"] or default_count(), given.get("threads"), given["timeout"])


@contextmanager
def handle_signals(handler: Callable[[int], object], *names: str) -> Iterator[None]:
    """Call `handler` with the number of any of these signals, where the system has them."""
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {n: signal.signal(n, lambda number, _: handler(number)) for n in numbers}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Let the scenes in hand finish. A second signal ends the program at once."""
    stop = threading.Event()

    def request(number: int) -> None:
        signal.signal(number, signal.SIG_DFL)
        # From another thread: the interrupted code may be holding the event's own lock.
        threading.Thread(target=stop.set).start()

    with handle_signals(request, "SIGINT", "SIGTERM"):
        yield stop


class Bar:
    """A progress bar that appears on a terminal, once there is work."""

    def __init__(self) -> None:
        self._shown = sys.stderr.isatty() and not verbosity().quiet
        self._bar: Any = None

    def update(self, done: int, total: int) -> None:
        if self._shown and total and self._bar is None:
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # with its thread running, workers could not be forked
            self._bar = tqdm(total=total, unit="scene", leave=False, mininterval=0)
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.clear()

    def close(self) -> None:
        """Take the bar away; the next update starts a new one."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None
