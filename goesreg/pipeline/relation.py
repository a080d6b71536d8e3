"""Moved to grids."""

from goesreg.pipeline.grids import Relation as Relation  # TRANSITIONAL
