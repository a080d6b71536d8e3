"""Run tasks in other processes, so that a crash or a hang costs one task and not the run."""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from multiprocessing.connection import Connection, wait
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any, Protocol, TypeVar

from goesreg.errors import FileError, GoesregError, TemporaryError, missing_extra
from goesreg.io.disk.os_errors import cause_of
from goesreg.threads import available_cores, using_threads

Task = TypeVar("Task")
Result = TypeVar("Result")
POLL_SECONDS = 0.05
PATIENCE_SECONDS = 10  # with a Dask scheduler that does not answer, or has no workers


class Runner(Protocol):
    def run(
        self, work: Callable[[Task], Result], tasks: Iterable[Task], stop: threading.Event
    ) -> Iterator[tuple[Task, Result | Exception]]:
        """Yield each task with its result, or with what went wrong, as they finish.

        Tasks are taken only as workers come free.
        """

    def close(self) -> None: ...


class LostWorkerError(GoesregError):
    """A task's worker died, which may be no fault of the task."""


def as_file_error(path: Path, error: Exception) -> FileError:
    """Say what a runner gave in place of a result. The machine's troubles pass; others do not."""
    passing = isinstance(error, LostWorkerError | TemporaryError | MemoryError | OSError)
    cause = "out of memory" if isinstance(error, MemoryError) else f"{error!s:.200}"
    return (TemporaryError if passing else FileError)(path, f"failed: {cause}")


class InProcess:
    """No workers, and so no guard against a crash or a hang."""

    def run(
        self, work: Callable[[Task], Result], tasks: Iterable[Task], stop: threading.Event
    ) -> Iterator[tuple[Task, Result | Exception]]:
        for task in tasks:
            if not stop.is_set():
                yield task, _perform(work, task, None, 0)

    def close(self) -> None:
        pass


def _perform(
    work: Callable[[Task], Result], task: Task, threads: int | None, seconds: int
) -> Result | Exception:
    alarm = signal.alarm if seconds and hasattr(signal, "alarm") else int
    alarm(seconds)  # ends the process, even while it is stuck inside a library
    try:
        with using_threads(threads):
            return work(task)
    except (GoesregError, MemoryError, OSError) as error:
        return error
    except Exception as error:  # as text, since a library's own errors may not cross processes
        return GoesregError(repr(error))
    finally:
        alarm(0)


def _serve(connection: Connection) -> None:
    """Be a worker: leave stopping to the parent, and do not outlive it."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM"):
        if hasattr(signal, name):
            signal.signal(
                getattr(signal, name), signal.SIG_DFL if name == "SIGALRM" else signal.SIG_IGN
            )
    threading.Thread(target=_follow_parent, daemon=True).start()
    gc.freeze()  # what came with a fork stays shared
    with suppress(EOFError, OSError):
        while True:
            connection.send(_perform(*connection.recv()))
            gc.collect(0)  # netCDF4 leaves a cycle for each file


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class _Worker:
    """One process, with one task at a time, so that a death names its task."""

    def __init__(self) -> None:
        # A fork starts at once, with what is already imported, but is safe only without threads.
        forks = sys.platform == "linux" and threading.active_count() == 1
        context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self.connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()
        # Python would end it by SIGTERM, which it ignores, and then wait for it for ever.
        Finalize(self, self._process.kill, exitpriority=0)

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def end(self) -> None:
        """Outputs are whole or absent at every moment, so there is nothing to wait for."""
        self._process.kill()
        self._process.join()
        self.connection.close()


class Processes:
    """Workers on this machine, started when they are first needed."""

    def __init__(self, jobs: int, threads: int | None, timeout: int) -> None:
        self._jobs, self._threads, self._timeout = jobs, threads, timeout
        self._idle: list[_Worker] = []

    def run(
        self, work: Callable[[Task], Result], tasks: Iterable[Task], stop: threading.Event
    ) -> Iterator[tuple[Task, Result | Exception]]:
        fresh = ((task, False) for task in tasks)
        waiting = deque(islice(fresh, self._jobs))
        threads = self._threads or max(available_cores() // max(len(waiting), 1), 1)
        running: dict[Any, tuple[_Worker, Task, bool]] = {}
        finished: list[tuple[Task, Result | Exception]] = []
        try:
            while True:
                while waiting and len(running) < self._jobs and not stop.is_set():
                    worker, (task, is_retry) = self._worker(), waiting.popleft()
                    running[worker.connection] = worker, task, is_retry
                    with suppress(OSError):  # it has died, which the wait below finds
                        worker.connection.send((work, task, threads, self._timeout))
                    waiting.extend(islice(fresh, 0 if waiting else 1))
                yield from finished  # only now, so that the workers are busy meanwhile
                finished.clear()
                if not running:
                    return
                for connection in wait(running):
                    worker, task, is_retry = running.pop(connection)
                    result = self._result_of(worker)
                    if isinstance(result, LostWorkerError) and not is_retry:
                        waiting.append((task, True))
                    else:
                        finished.append((task, result))
        finally:
            for worker, _, _ in running.values():
                worker.end()

    def _worker(self) -> _Worker:
        while self._idle:
            if (worker := self._idle.pop()).is_alive():
                return worker
            worker.end()
        return _Worker()

    def _result_of(self, worker: _Worker) -> Any:
        try:
            result = worker.connection.recv()
        except (EOFError, OSError):
            worker.end()
            return LostWorkerError("its worker died or ran past --timeout, twice")
        self._idle.append(worker)
        return result

    def close(self) -> None:
        while self._idle:
            self._idle.pop().end()


class LostSchedulerError(FileError):
    """A Dask scheduler has died, which ends a run and marks no scene."""


class Cluster:
    """Workers of a Dask scheduler, which itself reruns the tasks of a worker that dies."""

    def __init__(self, address: str, threads: int | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise missing_extra("--scheduler", "dask") from None
        # Dask would log whole tracebacks of what the run itself tells in one line.
        for name in (
            "distributed",
            "distributed.client",
            "tornado",
            "tornado.application",
            "asyncio",
        ):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        try:
            self._client = Client(address, timeout=PATIENCE_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = f"no Dask scheduler answers there: {cause_of(error)}; start one, or check it"
            raise FileError(address, cause) from None
        self._address, self._threads = address, threads or 1
        self._manned = time.monotonic()  # when it last had a worker

    def run(
        self, work: Callable[[Task], Result], tasks: Iterable[Task], stop: threading.Event
    ) -> Iterator[tuple[Task, Result | Exception]]:
        fresh, running = iter(tasks), dict[Any, Task]()
        waiting = list(islice(fresh, 1))
        self._manned = time.monotonic()
        try:
            while (waiting or running) and not stop.is_set():
                room = 2 * self._capacity() + 2
                while waiting and len(running) < room:
                    task, waiting = waiting[0], list(islice(fresh, 1))
                    call = partial(self._client.submit, _perform, pure=False)
                    running[self._ask(call, work, task, self._threads, 0)] = task
                done = [future for future in running if future.done()]
                for future in done:
                    yield running.pop(future), self._result_of(future)
                    self._manned = time.monotonic()
                if not done:
                    stop.wait(POLL_SECONDS)
        finally:
            if running and self._client.status == "running":
                with suppress(FileError):
                    self._ask(self._client.cancel, list(running))

    def _capacity(self) -> int:
        """Count the workers' threads. A cluster that grows on demand is given a little time."""
        threads = sum(self._ask(self._client.nthreads).values())
        if threads:
            self._manned = time.monotonic()
        elif time.monotonic() - self._manned > PATIENCE_SECONDS:
            advice = f"start some with `dask worker {self._address}`"
            raise TemporaryError(self._address, f"the Dask scheduler has no workers; {advice}")
        return threads

    def _result_of(self, future: Any) -> Any:
        if future.status == "error":  # a task's own errors are results, so this is the cluster's
            return LostWorkerError(f"its Dask worker failed: {self._ask(future.exception)!r}")
        return self._ask(future.result)

    def _ask(self, question: Callable[..., Any], *arguments: Any) -> Any:
        with suppress(Exception):
            if self._client.status == "running":
                return question(*arguments)
        lost = "the Dask scheduler was lost; start it again, and the next run goes on from here"
        raise LostSchedulerError(self._address, lost)

    def close(self) -> None:
        with suppress(Exception):  # a scheduler that is lost has been told of already
            self._client.close(timeout=2)
