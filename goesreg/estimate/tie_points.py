"""TRANSITIONAL: import from goesreg.estimate.field."""

from goesreg.estimate.field import TileShifts, tile_shifts

__all__ = ["TileShifts", "tile_shifts"]
