"""Run tasks in other processes, so that a crash or a hang costs one task and not the run."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from goesreg.errors import FileError, GoesregError, missing_extra
from goesreg.formats.disk.source import cause_of
from goesreg.threads import available_cores, using_threads

Task = TypeVar("Task")
Result = TypeVar("Result")
POLL_SECONDS = 0.05


class Runner(Protocol):
    def run(
        self, work: Callable[[Task], Result], tasks: list[Task], stop: threading.Event
    ) -> Iterator[tuple[Task, Result | Exception]]:
        """Yield each task with its result, or with what went wrong, as they finish."""

    def close(self) -> None: ...


def _perform(work: Callable[[Task], Result], task: Task, threads: int, seconds: int) -> Result:
    alarm = signal.alarm if seconds and hasattr(signal, "alarm") else int
    alarm(seconds)  # ends the process, even while it is stuck inside a library
    try:
        with using_threads(threads):
            return work(task)
    finally:
        alarm(0)


def _start_worker() -> None:
    """Leave stopping to the parent, and do not outlive it."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


class Processes:
    """Workers on this machine. Each has a pool of its own, since a death breaks a whole pool."""

    def __init__(self, jobs: int, threads: int | None, timeout: int) -> None:
        self._threads, self._timeout = threads, timeout
        self._pools: list[futures.ProcessPoolExecutor | None] = [None] * jobs

    def run(
        self, work: Callable[[Task], Result], tasks: list[Task], stop: threading.Event
    ) -> Iterator[tuple[Task, Result | Exception]]:
        threads = self._threads or max(
            available_cores() // max(min(len(self._pools), len(tasks)), 1), 1
        )
        waiting = deque((task, False) for task in tasks)
        running: dict[futures.Future[Result], tuple[int, Task, bool]] = {}
        finished: list[tuple[Task, Result | Exception]] = []
        while True:
            idle = set(range(len(self._pools))) - {slot for slot, _, _ in running.values()}
            for slot in sorted(idle)[: 0 if stop.is_set() else len(waiting)]:
                task, is_retry = waiting.popleft()
                running[self._submit(slot, work, task, threads)] = slot, task, is_retry
            yield from finished  # only now, so that the workers are busy meanwhile
            finished.clear()
            if not running:
                return
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                slot, task, is_retry = running.pop(future)
                error = future.exception()
                if not isinstance(error, futures.BrokenExecutor):
                    finished.append(
                        (task, error if isinstance(error, Exception) else future.result())
                    )
                elif not is_retry:
                    waiting.append((task, True))
                else:
                    finished.append(
                        (task, GoesregError("its worker died or ran past --timeout, twice"))
                    )

    def _submit(
        self, slot: int, work: Callable[[Task], Result], task: Task, threads: int
    ) -> futures.Future[Result]:
        if (pool := self._pools[slot]) is not None:
            with suppress(futures.BrokenExecutor):
                return pool.submit(_perform, work, task, threads, self._timeout)
        context = multiprocessing.get_context("spawn")
        pool = self._pools[slot] = futures.ProcessPoolExecutor(1, context, _start_worker)
        return pool.submit(_perform, work, task, threads, self._timeout)

    def close(self) -> None:
        pools = [pool for pool in self._pools if pool is not None]
        with futures.ThreadPoolExecutor(len(pools) + 1) as closing:
            list(closing.map(futures.ProcessPoolExecutor.shutdown, pools))


class Cluster:
    """Workers of a Dask scheduler, which itself reruns the tasks of a worker that dies."""

    def __init__(self, address: str, threads: int | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise missing_extra("--scheduler", "dask") from None
        try:
            self._client = Client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise FileError(
                address, f"no Dask scheduler answers there: {cause_of(error)}"
            ) from None
        self._address, self._threads = address, threads or 1

    def run(
        self, work: Callable[[Task], Result], tasks: list[Task], stop: threading.Event
    ) -> Iterator[tuple[Task, Result | Exception]]:
        waiting, running = deque(tasks), dict[Any, Task]()
        while (waiting or running) and not stop.is_set():
            room = 2 * sum(self._ask(self._client.nthreads).values()) + 2 - len(running)
            for _ in range(min(room, len(waiting))):
                task = waiting.popleft()
                running[self._client.submit(_perform, work, task, self._threads, 0, pure=False)] = (
                    task
                )
            done = [future for future in running if future.done()]
            for future in done:
                failed = future.status == "error"
                yield running.pop(future), self._ask(future.exception if failed else future.result)
            if not done:
                stop.wait(POLL_SECONDS)
        self._cancel(running)

    def _ask(self, question: Callable[[], Any]) -> Any:
        """A lost scheduler is no fault of any scene, so it ends the run and marks none."""
        try:
            return question()
        except Exception as error:
            raise FileError(
                self._address, f"the Dask scheduler was lost: {cause_of(error)}"
            ) from None

    def _cancel(self, running: Iterable[Any]) -> None:
        for future in running:
            future.cancel()

    def close(self) -> None:
        self._client.close()
