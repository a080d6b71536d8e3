"""TRANSITIONAL: use goesreg.scene.files."""

from goesreg.scene.files import Scene

__all__ = ["Scene"]
