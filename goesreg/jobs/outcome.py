"""What a job reports for each target."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from goesreg.channel import Channel
from goesreg.errors import (
    DOUBTFUL,
    DoubtfulError,
    FileError,
    GoesregError,
    ReasonCode,
    TemporaryError,
    internal_error,
    out_of_memory,
)
from goesreg.io.images.cf.series import step_label
from goesreg.results import Record, Result
from goesreg.scene.files import channel_label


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


def refusal(result: Result, channel: Channel, among: Sequence[Channel]) -> DoubtfulError | None:
    """Return the error for a doubtful result of one of a file's channels; None if it is sound."""
    if result.reason is None or result.status == "written":
        return None
    label = [channel_label(channel, among)] if len(among) > 1 else []
    label = label if result.step is None else [step_label(result)]
    error = DoubtfulError(channel.path, *label, result.reason)
    return error.with_code(result.reason_code or error.code)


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
