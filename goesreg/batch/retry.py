"""Which failures are final, which are retried, and which only mean that an input has to wait."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from goesreg.batch.planning import Batch, Todo
from goesreg.errors import (
    DOUBTFUL,
    FileError,
    GoesregError,
    IncompleteFileError,
    ReasonCode,
    TemporaryError,
)

RETRY_SECONDS = 2.0, 600.0  # a watcher's first pause after a temporary failure, and its longest


class Wait(NamedTuple):
    reason: str
    until: float  # seconds since 1970
    code: ReasonCode = IncompleteFileError.code


def back_off(pause: float) -> float:
    """Return the seconds before the next try, given those before the last."""
    return min(max(2 * pause, RETRY_SECONDS[0]), RETRY_SECONDS[1])


def blocking_error(todo: Todo, batch: Batch) -> FileError | None:
    """Return the error that prevents any attempt on an input."""
    (reference, target, info), models = todo.pair, batch.settings.pipeline.modelling
    if info.error:
        return info.error
    if todo.facts.shares_output:
        cause = "another file in its folder would have the same output; remove one of them"
        return FileError(target.path, cause).with_code(ReasonCode.OUTPUT_CONFLICT)
    if reference or models.model or (models.fallback_model and not batch.is_recent(target)):
        return None
    cause = "its scene has no reference band; choose one with --reference"
    return IncompleteFileError(target.path, cause).with_code(ReasonCode.NO_REFERENCE)


def is_temporary(error: GoesregError | None, todo: Todo, batch: Batch) -> bool:
    """Tell whether to retry an error. Any problem with an output counts as temporary."""
    if isinstance(error, TemporaryError):
        return True
    inputs = [file.path for file in todo.pair.files]
    path = Path(error.path) if isinstance(error, FileError) else None
    return path is not None and path.is_relative_to(batch.output) and path not in inputs


def wait_for_writer(todo: Todo) -> Wait | None:
    for file, whose in ((todo.pair.target, "it"), (todo.pair.reference, "its reference")):
        if file and file.has_changed():
            return Wait(f"{whose} is still being written", time.time() + RETRY_SECONDS[0])
    return None


def wait_for_files(error: GoesregError, todo: Todo, batch: Batch) -> Wait | None:
    """Return what an input waits for, if data that has yet to arrive would fix this error."""
    reference, target, _ = todo.pair
    if is_temporary(error, todo, batch) or error.exit_code == DOUBTFUL:
        return None
    if target.members and error.code != ReasonCode.INTERNAL_ERROR:
        file, reason = target, "its scene is incomplete"
    elif not isinstance(error, IncompleteFileError):
        return None
    elif error.code == ReasonCode.NO_REFERENCE:
        file, reason = target, "its reference has not arrived"
    elif reference and reference != target and error.path == reference.path:
        file, reason = reference, "its reference is incomplete"
    else:
        file, reason = target, "it is incomplete"
    return Wait(reason, batch.wait_ends(file), error.code) if batch.is_recent(file) else None


class _Deferral(NamedTuple):
    fingerprint: str
    until: float
    wait: Wait | None = None  # None after a temporary failure
    pause: float = 0.0


class RetryQueue:
    """The inputs that a watcher skips until their files change or their retry is due."""

    def __init__(self) -> None:
        self._inputs: dict[str, _Deferral] = {}

    def defer(self, todo: Todo, wait: Wait) -> None:
        self._inputs[todo.key] = _Deferral(todo.facts.origin.fingerprint, wait.until, wait)

    def retry_later(self, todo: Todo) -> None:
        before, fingerprint = self._inputs.get(todo.key), todo.facts.origin.fingerprint
        pause = back_off(before.pause if before else 0)
        self._inputs[todo.key] = _Deferral(fingerprint, time.time() + pause, None, pause)

    def release(self, key: str) -> None:
        self._inputs.pop(key, None)

    def holds(self, todo: Todo) -> bool:
        held, fingerprint = self._inputs.get(todo.key), todo.facts.origin.fingerprint
        return bool(held and held.fingerprint == fingerprint and held.until > time.time())

    def due(self) -> list[str]:
        now = time.time()
        return [key for key, held in self._inputs.items() if held.until <= now]

    def waiting(self) -> dict[str, tuple[ReasonCode, str]]:
        return {k: (h.wait.code, h.wait.reason) for k, h in self._inputs.items() if h.wait}

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._inputs))
