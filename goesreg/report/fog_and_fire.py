"""TRANSITIONAL: use goesreg.pipeline.difference."""

from goesreg.arrays import Array
from goesreg.pipeline.difference import FOG_DIFFERENCE, FOG_WARMER_THAN


def is_fog(window: Array, shortwave: Array) -> Array:
    return (window - shortwave > FOG_DIFFERENCE) & (window > FOG_WARMER_THAN)
