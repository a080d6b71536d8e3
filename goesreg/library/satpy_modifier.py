"""The path by which release 1.1 documented the modifier for users' YAML files."""

from goesreg.api.satpy_modifier import Coregistered

__all__ = ["Coregistered"]
