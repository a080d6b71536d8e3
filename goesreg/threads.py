"""Spread blocks of work over threads.

Callers cut their work into blocks without regard to the number of threads, so results never
depend on it.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Executor

Item = TypeVar("Item")
Result = TypeVar("Result")

# Past this the interpreter lock, not the arithmetic, limits the speed.
MOST_BY_DEFAULT = 8

_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def available_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def default_count() -> int:
    """Return how many threads or processes to use when the user does not say."""
    return min(available_cores(), MOST_BY_DEFAULT)


def thread_count() -> int:
    """Return the number of threads now allowed."""
    return _limit.get() or default_count()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Allow `count` threads inside the block; None keeps the present setting."""
    if count is not None and count < 1:
        raise ValueError(f"threads must be at least 1, not {count}")
    token = _limit.set(count or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def _pool(count: int) -> "Executor":
    """Return a pool whose workers start no threads of their own."""
    from concurrent.futures import ThreadPoolExecutor  # a tenth of the time that --help takes

    return ThreadPoolExecutor(count, initializer=_limit.set, initargs=(1,))


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return `work(item)` for each item, in order."""
    count = min(thread_count(), len(items))
    if count <= 1:
        return [work(item) for item in items]
    with _pool(count) as pool:
        return list(pool.map(work, items))


def run_in_background(steps: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """Yield each step's result, running a step while the next one is being made."""
    if thread_count() == 1:
        yield from (step() for step in steps)
        return
    with _pool(1) as pool:
        running = None
        for step in steps:
            if running is not None:
                yield running.result()
            running = pool.submit(step)
            del step  # or its data would stay in memory while the next is made
        if running is not None:
            yield running.result()


def blocks(total: int, size: int) -> list[slice]:
    """Cut `range(total)` into slices of `size`."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]
