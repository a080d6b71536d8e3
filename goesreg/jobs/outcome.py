"""What a job reports for each target."""

from dataclasses import dataclass
from pathlib import Path

from goesreg.channel import Channel
from goesreg.errors import (
    DOUBTFUL,
    FileError,
    GoesregError,
    ReasonCode,
    TemporaryError,
    internal_error,
    out_of_memory,
)
from goesreg.results import Record, Result


@dataclass(frozen=True)
class Outcome:
    """A record for stdout, notes for stderr, and the problem if there was one."""

    record: Record | None = None
    notes: tuple[str, ...] = ()
    error: GoesregError | None = None
    advice: tuple[str, ...] = ()  # notes that hold for the whole run, and are printed once

    @property
    def exit_code(self) -> int:
        return 0 if self.error is None else self.error.exit_code

    @property
    def reason_code(self) -> ReasonCode | None:
        return None if self.error is None else self.error.code


def failure(target: Path, problem: Exception, reference: Path | None = None) -> Outcome:
    """Return the outcome of a target that could not be read, measured or written.

    An exception that is no GoesregError is a failure of the system, or else a bug.
    """
    if isinstance(problem, GoesregError):
        error = problem
    elif isinstance(problem, MemoryError):
        error = out_of_memory(target)
    elif isinstance(problem, OSError):
        error = TemporaryError(target, f"failed: {problem}")
    else:
        error = internal_error(target, problem)
    result = Result(
        target=str(target),
        reference=None if reference is None else str(reference),
        reason=error.cause if isinstance(error, FileError) and error.path == target else str(error),
        reason_code=error.code,
        status="refused" if error.exit_code == DOUBTFUL else "failed",
    )
    return Outcome(result, error=error)


def notes_on(channel: Channel, *more: str) -> tuple[str, ...]:
    return tuple(f"{channel.path}: {note}" for note in (*channel.notes, *more))


def temperatures_lost(channel: Channel, values: str) -> tuple[int | None, list[str]]:
    """Count the good pixels that an output of these `values` leaves empty, with a note on them."""
    if values != "temperature":
        return None, []
    lost, calibration = 0, channel.calibration
    if calibration is not None:
        lost = int((channel.valid & ~(calibration.radiance(channel.floats()) > 0)).sum())
    note = (
        f"{lost} pixels have no positive radiance, so their temperature is missing; --values "
        "counts keeps them"
    )
    return lost, [note] if lost else []
