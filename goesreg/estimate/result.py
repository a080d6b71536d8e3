"""What an estimator answers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ShiftEstimate:
    """A feature at column `c` of the reference lies at `c + dx` of the target.

    What could not be measured is None. When `reliable` is False, `reason` says why.
    """

    method: str
    dx: float | None = None
    dy: float | None = None
    dx_sigma: float | None = None
    dy_sigma: float | None = None
    correlation_before: float | None = None
    correlation_after: float | None = None
    reliable: bool = False
    reason: str | None = None


class CannotTell(Exception):
    """The images do not determine a shift; the message says why."""


class BeyondLimit(CannotTell):
    """The images match, but at a larger shift than is allowed."""
