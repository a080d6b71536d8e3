"""The result of a shift estimate, and the errors that prevent one."""

from dataclasses import dataclass

from goesreg.arrays import Array
from goesreg.errors import ReasonCode


@dataclass(frozen=True)
class ShiftEstimate:
    """A measured shift, with its uncertainty and the result of quality control.

    A figure that could not be measured is None.

    Attributes
    ----------
    method : {"local", "gii4c"}
        The estimator.
    dx, dy : float or None
        The shift in pixels. A feature at row `r` and column `c` of the reference lies at row
        `r + dy` and column `c + dx` of the target.
    dx_sigma, dy_sigma : float or None
        Their standard errors, in pixels.
    correlation_before, correlation_after : float or None
        The method's correlation with no shift, and at this shift.
    reliable : bool
        Whether the shift passed quality control.
    reason : str or None
        Why it did not.
    reason_code : str or None
        A short, stable word for the reason, such as ``too_small``.

    Examples
    --------
    >>> import goesreg
    >>> found = goesreg.estimate_shift([[1, 2], [3, 4]], [[2, 3], [4, 5]])
    >>> found.dx, found.reliable, found.reason_code == "too_small"
    (None, False, True)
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
