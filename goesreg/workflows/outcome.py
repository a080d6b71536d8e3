"""What a job reports for each target."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from goesreg.channel import Channel
from goesreg.errors import DOUBTFUL, FileError, GoesregError

ESTIMATE_KEYS = (
    *("reference", "target", "satellite", "band", "time", "method"),
    *("dx", "dy", "dx_sigma", "dy_sigma", "dx_urad", "dy_urad", "pixel_x_urad", "pixel_y_urad"),
    *("correlation_before", "correlation_after", "reliable", "reason", "reference_band"),
)
SHIFT_KEYS = (
    *("target", "output", "applied_dx", "applied_dy", "hot_spots", "clamped"),
    *("roundtrip_max", "roundtrip_within", "reversible", "roundtrip_max_apart"),
    *("band", "filled", "forced", "status", "reason"),
)
REGISTER_KEYS = tuple(dict.fromkeys((*ESTIMATE_KEYS, *SHIFT_KEYS, "source", "field")))


@dataclass(frozen=True)
class Outcome:
    """A record for stdout, notes for stderr, and the problem if there was one."""

    record: Mapping[str, Any] | None = None
    notes: tuple[str, ...] = ()
    error: GoesregError | None = None
    evidence: Any = field(default=None, repr=False)  # for the report, when one is asked for

    @property
    def exit_code(self) -> int:
        return 0 if self.error is None else self.error.exit_code


def record_of(keys: Iterable[str], *parts: Mapping[str, Any]) -> dict[str, Any]:
    """Return exactly these keys, with None for what is not known or not finite."""
    known = {key: value for part in parts for key, value in part.items()}
    return {key: _plain(known.get(key)) for key in keys}


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.10g}") + 0.0 if math.isfinite(value) else None
    return str(value) if isinstance(value, Path) else value


def failure(keys: Iterable[str], target: Path, error: GoesregError, **known: Any) -> Outcome:
    """Return the outcome of a target that could not even be tried."""
    reason = error.cause if isinstance(error, FileError) and error.path == target else str(error)
    status = "refused" if error.exit_code == DOUBTFUL else "failed"
    facts = {"target": target, "reliable": False, "reason": reason, "status": status}
    return Outcome(record_of(keys, known, facts), error=error)


def notes_on(channel: Channel, *more: str) -> tuple[str, ...]:
    return tuple(f"{channel.path}: {note}" for note in (*channel.notes, *more))


def skipped(path: Path, why: str) -> Outcome:
    return Outcome(notes=(f"{path}: skipped: {why}",))
