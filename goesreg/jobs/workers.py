"""Run tasks and commands in other processes, so that a crash or a hang costs only one of them."""

import gc
import logging
import multiprocessing
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from multiprocessing.connection import Connection, wait
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any, Protocol, TypeVar

from goesreg.errors import (
    FileError,
    GoesregError,
    InternalError,
    ReasonCode,
    TemporaryError,
    internal_error,
    missing_extra,
)
from goesreg.io.disk.os_errors import cause_of
from goesreg.threads import available_cores, using_threads

Task = TypeVar("Task")
Result = TypeVar("Result")
POLL_SECONDS = 0.05
# How long to wait for a Dask scheduler to respond, and for it to have a worker.
CONNECT_SECONDS, WORKER_SECONDS = 10, 10
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
_parent: Connection | None = None  # in a worker process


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

    code = ReasonCode.WORKER_CRASHED


def as_file_error(path: Path, error: Exception) -> FileError:
    """Attribute to a file what a runner gave in place of a result."""
    if isinstance(error, InternalError):
        named = InternalError(path, error.cause)
        named.traceback = error.traceback
        return named
    is_temporary = isinstance(error, LostWorkerError | TemporaryError | MemoryError | OSError)
    cause = "out of memory" if isinstance(error, MemoryError) else f"{error!s:.200}"
    failed = (TemporaryError if is_temporary else FileError)(path, f"failed: {cause}")
    return failed.with_code(error.code) if isinstance(error, GoesregError) else failed


def heartbeat(*_: object) -> None:
    """Restart the clock of --timeout. A task of many scenes calls this for each."""
    if _parent is not None:
        _parent.send(_Heartbeat())


class _Heartbeat:
    """What a worker sends to say that it makes progress."""


class InProcess:
    """No workers, and so no guard against a crash or a hang."""

    def run(
        self, work: Callable[[Task], Result], tasks: Iterable[Task], stop: threading.Event
    ) -> Iterator[tuple[Task, Result | Exception]]:
        for task in tasks:
            if not stop.is_set():
                yield task, _perform(work, task, None)

    def close(self) -> None:
        pass


def _perform(work: Callable[[Task], Result], task: Task, threads: int | None) -> Result | Exception:
    try:
        with using_threads(threads):
            return work(task)
    except (GoesregError, MemoryError, OSError) as error:
        return error
    except Exception as error:  # with its traceback as text, which can leave the process
        return internal_error("a worker", error)


def _serve(connection: Connection) -> None:
    """Run a worker's loop. It ignores signals, and exits when its parent does."""
    global _parent
    _parent = connection
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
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
    """One process, with one task at a time, so that a crash can be attributed to its task."""

    def __init__(self) -> None:
        # A fork starts at once, with what is already imported, but is safe only without threads.
        forks = sys.platform == "linux" and threading.active_count() == 1
        context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self.connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self._process.start()
        self.last_heard = time.monotonic()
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
    """Workers on this machine, started when they are first needed.

    The parent keeps the time, since a worker may be stuck inside a library.
    """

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
                        worker.connection.send((work, task, threads))
                    worker.last_heard = time.monotonic()
                    waiting.extend(islice(fresh, 0 if waiting else 1))
                yield from finished  # only now, so that the workers are busy meanwhile
                finished.clear()
                if not running:
                    return
                wait(running, 1 if self._timeout else None)
                for connection, (worker, task, is_retry) in list(running.items()):
                    if isinstance(result := self._result_of(worker), _Heartbeat):
                        continue
                    del running[connection]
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
        """Return a worker's result, or a heartbeat if it may go on."""
        # Read first: a pause of this process after the poll must not count against the worker.
        now, lost = time.monotonic(), LostWorkerError("its worker process crashed twice")
        with suppress(EOFError, OSError):
            while worker.connection.poll():
                result, worker.last_heard = worker.connection.recv(), time.monotonic()
                if not isinstance(result, _Heartbeat):
                    self._idle.append(worker)
                    return result
            if not self._timeout or now < worker.last_heard + self._timeout:
                return _Heartbeat()
            problem = f"it exceeded --timeout of {self._timeout} s twice; raise the limit"
            lost = LostWorkerError(problem).with_code(ReasonCode.TIMEOUT)
        worker.end()
        return lost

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
        # Dask would log whole tracebacks of what the run itself reports in one line.
        for name in _DASK_LOGGERS:
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = (
                f"no Dask scheduler responds: {cause_of(error)}; start one, or check the address"
            )
            raise FileError(address, cause) from None
        self._address, self._threads = address, threads or 1
        self._last_worker = time.monotonic()  # when it last had a worker

    def run(
        self, work: Callable[[Task], Result], tasks: Iterable[Task], stop: threading.Event
    ) -> Iterator[tuple[Task, Result | Exception]]:
        fresh, running = iter(tasks), dict[Any, Task]()
        waiting = list(islice(fresh, 1))
        self._last_worker = time.monotonic()
        try:
            while (waiting or running) and not stop.is_set():
                room = 2 * self._capacity() + 2
                while waiting and len(running) < room:
                    task, waiting = waiting[0], list(islice(fresh, 1))
                    call = partial(self._client.submit, _perform, pure=False)
                    running[self._ask(call, work, task, self._threads)] = task
                done = [future for future in running if future.done()]
                for future in done:
                    yield running.pop(future), self._result_of(future)
                    self._last_worker = time.monotonic()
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
            self._last_worker = time.monotonic()
        elif time.monotonic() - self._last_worker > WORKER_SECONDS:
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
        lost = (
            "the connection to the Dask scheduler was lost; restart it, and the next run "
            "continues from here"
        )
        raise LostSchedulerError(self._address, lost)

    def close(self) -> None:
        with suppress(Exception):  # the loss of a scheduler has been reported already
            self._client.close(timeout=2)


@dataclass(frozen=True)
class Command:
    """The program of --exec, to which each finished scene is passed."""

    words: tuple[str, ...]
    timeout: int  # seconds; 0 for never

    def run(self, outputs: list[str]) -> str | None:
        """Run it with the outputs as further arguments; return what went wrong, if anything."""
        problem = self._problem([*self.words, *outputs])
        return problem and f"--exec {shlex.join(self.words)}: {problem}, for {' '.join(outputs)}"

    def _problem(self, command: list[str]) -> str | None:
        try:
            # Our stdout is for JSON. In a session of its own, it finishes after Ctrl-C too.
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=2, start_new_session=True
            )
        except OSError as error:
            return f"failed to start ({error.strerror})"
        try:
            code = process.wait(self.timeout or None)
        except subprocess.TimeoutExpired:
            with suppress(OSError, AttributeError):  # Windows has no groups
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()
            return "failed to finish within --timeout"
        how = f"exit code {code}" if code > 0 else f"signal {-code}"
        return f"failed with {how}" if code else None
