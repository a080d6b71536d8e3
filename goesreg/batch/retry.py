"""Which faults are final, which may pass, and which only mean that a target has to wait."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from goesreg.batch.planning import Batch, Due
from goesreg.errors import DOUBTFUL, FileError, GoesregError, IncompleteFileError, TemporaryError

RETRY_SECONDS = 2.0, 600.0  # a watcher's first pause after a passing fault, and its longest
NO_REFERENCE = "its scene has no reference band; see --reference"
SAME_OUTPUT = "another file in its folder would have the same output; remove one of them"


class Wait(NamedTuple):
    reason: str
    until: float  # seconds since 1970


def longer(pause: float) -> float:
    """Return the seconds before the next try, given those before the last."""
    return min(max(2 * pause, RETRY_SECONDS[0]), RETRY_SECONDS[1])


def obstacle_to(due: Due, batch: Batch) -> FileError | None:
    """Return what keeps a target from even being tried."""
    (reference, target, sighting), models = due.pair, batch.settings.pipeline.modelling
    if sighting.error:
        return sighting.error
    if due.shares_its_output:
        return FileError(target.path, SAME_OUTPUT)
    modelled = models.model or (models.fallback_model and not batch.is_young(target))
    return None if reference or modelled else IncompleteFileError(target.path, NO_REFERENCE)


def may_pass(error: GoesregError | None, due: Due, batch: Batch) -> bool:
    """Whatever is in an output's way is no fault of the input either, and may be gone next time."""
    if isinstance(error, TemporaryError):
        return True
    inputs = [file.path for file in due.pair.files]
    path = Path(error.path) if isinstance(error, FileError) else None
    return path is not None and path.is_relative_to(batch.output) and path not in inputs


def still_changing(due: Due) -> Wait | None:
    for file, whose in ((due.pair.target, "it"), (due.pair.reference, "its reference")):
        if file and file.has_changed():
            return Wait(f"{whose} is still being written", time.time() + RETRY_SECONDS[0])
    return None


def too_early_for(error: GoesregError, due: Due, batch: Batch) -> Wait | None:
    """Say what a target waits for, if files that are yet to come would mend this error."""
    reference, target, _ = due.pair
    if may_pass(error, due, batch) or error.exit_code == DOUBTFUL:
        return None
    if target.members:
        awaited, reason = target, "more files of its scene are to come"
    elif not isinstance(error, IncompleteFileError):
        return None
    elif error.cause == NO_REFERENCE:
        awaited, reason = target, "its reference has not arrived"
    elif reference and reference != target and error.path == reference.path:
        awaited, reason = reference, "its reference is incomplete"
    else:
        awaited, reason = target, "it is incomplete"
    return Wait(reason, batch.patience_ends(awaited)) if batch.is_young(awaited) else None


class _Deferral(NamedTuple):
    fingerprint: str
    until: float
    reason: str | None = None  # None after a passing fault
    pause: float = 0.0


class Deferred:
    """The targets that a watcher leaves alone until their files change or their time comes."""

    def __init__(self) -> None:
        self._targets: dict[str, _Deferral] = {}

    def wait(self, due: Due, wait: Wait) -> None:
        self._targets[due.key] = _Deferral(due.marks["fingerprint"], wait.until, wait.reason)

    def retry_later(self, due: Due) -> None:
        before = self._targets.get(due.key)
        pause = longer(before.pause if before else 0)
        self._targets[due.key] = _Deferral(
            due.marks["fingerprint"], time.time() + pause, None, pause
        )

    def release(self, key: str) -> None:
        self._targets.pop(key, None)

    def holds(self, due: Due) -> bool:
        held = self._targets.get(due.key)
        return bool(
            held and held.fingerprint == due.marks["fingerprint"] and held.until > time.time()
        )

    def ripe(self) -> list[str]:
        now = time.time()
        return [key for key, held in self._targets.items() if held.until <= now]

    def reasons(self) -> dict[str, str]:
        return {key: held.reason for key, held in self._targets.items() if held.reason}

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._targets))
