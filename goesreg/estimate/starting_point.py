"""TRANSITIONAL: import from goesreg.estimate.coarse."""

from goesreg.estimate.coarse import SMALLEST_SIDE

__all__ = ["SMALLEST_SIDE"]
