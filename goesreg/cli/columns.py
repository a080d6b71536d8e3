"""TRANSITIONAL: use goesreg.cli.tables."""

from goesreg.cli.tables import column, figure, name_of, own_name, scene_title

__all__ = ["column", "figure", "name_of", "own_name", "scene_title"]
