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
    """The images do not determine a shift. The message says why, and `code` classifies it."""

    def __init__(self, code: ReasonCode, message: str) -> None:
        super().__init__(message)
        self.code = code

    def refusal(self, method: str) -> ShiftEstimate:
        """Return the estimate that reports this error."""
        return ShiftEstimate(method, reason=str(self), reason_code=self.code)


class BeyondLimit(EstimationError):
    """The images match, but at a (dy, dx) that is larger than allowed."""

    def __init__(self, shift: Array, max_shift: float) -> None:
        dy, dx = (f"{round(n, 1 if abs(n) < 2 * max_shift else 0) + 0.0:g}" for n in shift)
        super().__init__(
            ReasonCode.SHIFT_TOO_LARGE,
            f"the shift, about dx = {dx} and dy = {dy} px, exceeds the limit of {max_shift:g} px; "
            "raise --max-shift if the shift is real",
        )
        self.shift = shift
