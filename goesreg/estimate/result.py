"""What an estimator answers."""

from dataclasses import dataclass

from goesreg.arrays import Array
from goesreg.errors import ReasonCode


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
    reason_code: ReasonCode | None = None


class EstimationError(Exception):
    """The images do not determine a shift; the message says why."""


class NoStructure(EstimationError):
    """The images do not match at any shift that was tried."""


class BeyondLimit(EstimationError):
    """The images match, but at a larger shift than is allowed."""

    def __init__(self, shift: Array) -> None:
        super().__init__(shift)
        self.shift = shift  # (dy, dx)


def beyond_limit(shift: Array, max_shift: float) -> str:
    """Say that a (dy, dx) is too large, and how large it is."""
    dy, dx = (f"{round(size, 1 if abs(size) < 2 * max_shift else 0) + 0.0:g}" for size in shift)
    return (
        f"the shift, about dx = {dx} and dy = {dy} px, is beyond the limit of {max_shift:g} px; "
        "raise --max-shift if that is real"
    )
