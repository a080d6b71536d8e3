"""What a job reports for each target."""

from dataclasses import dataclass
from pathlib import Path

from goesreg.channel import Channel
from goesreg.errors import DOUBTFUL, FileError, GoesregError
from goesreg.results import Record, Result


@dataclass(frozen=True)
class Outcome:
    """A record for stdout, notes for stderr, and the problem if there was one."""

    record: Record | None = None
    notes: tuple[str, ...] = ()
    error: GoesregError | None = None

    @property
    def exit_code(self) -> int:
        return 0 if self.error is None else self.error.exit_code


def failure(target: Path, error: GoesregError, reference: Path | None = None) -> Outcome:
    """Return the outcome of a target that could not even be tried."""
    result = Result(
        target=str(target),
        reference=None if reference is None else str(reference),
        reason=error.cause if isinstance(error, FileError) and error.path == target else str(error),
        status="refused" if error.exit_code == DOUBTFUL else "failed",
    )
    return Outcome(result, error=error)


def notes_on(channel: Channel, *more: str) -> tuple[str, ...]:
    return tuple(f"{channel.path}: {note}" for note in (*channel.notes, *more))


def skipped(path: Path, why: str) -> Outcome:
    return Outcome(notes=(f"{path}: skipped: {why}",))


def temperatures_lost(channel: Channel, values: str) -> tuple[int | None, list[str]]:
    """Count the good pixels that an output of these `values` leaves empty, with a note on them."""
    if values != "temperature":
        return None, []
    lost, calibration = 0, channel.calibration
    if calibration is not None:
        lost = int((channel.valid & ~(calibration.radiance(channel.floats()) > 0)).sum())
    note = f"{lost} pixels are too cold to have a temperature, and are left empty; counts keep them"
    return lost, [note] if lost else []
