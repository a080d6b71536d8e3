"""Variables and their attributes, be they in a NetCDF file or in an xarray Dataset."""

import math
import posixpath
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from goesreg.arrays import Array

Attributes = Mapping[str, Any]


def numbers_in(value: Any) -> list[float]:
    """Return the numbers that an attribute holds, as such or as text; none if it holds others."""
    if isinstance(value, tuple) and not value:  # an absent attribute, as most are
        return []
    array = np.ravel(value)
    if array.dtype.kind in "iuf":
        return array.tolist()
    try:
        return [float(word) for word in re.findall(r"[^\s,;\[\]{}()]+", " ".join(map(str, array)))]
    except ValueError:
        return []


@dataclass(eq=False)
class Variable:
    path: str  # its name, after those of its groups
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    get_attributes: Callable[[], Attributes]
    read: Callable[[Any], Array]  # takes an index, and neither masks nor unpacks
    saved_as: Attributes = field(default_factory=dict)  # the type and packing that xarray undid

    @cached_property
    def attrs(self) -> Attributes:
        return self.get_attributes()

    @cached_property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iuf"

    def text(self, key: str) -> str:
        """Return an attribute as text; empty if it is absent."""
        value = self.attrs.get(key)
        return "" if value is None else str(value).strip()


@dataclass(eq=False)
class Contents:
    variables: dict[str, Variable]  # by path
    groups: dict[str, Attributes]  # by path; the root's is empty

    @property
    def attrs(self) -> Attributes:
        return self.groups[""]

    def inherited(self, variable: Variable) -> dict[str, Any]:
        """Return the attributes of the groups that hold a variable; the nearest wins."""
        outermost_first = reversed(list(_outward(variable.group)))
        return {k: v for group in outermost_first for k, v in self.groups.get(group, {}).items()}

    def find(self, name: str, near: Variable) -> Variable | None:
        """Follow a reference as CF does: by its path, or else outward from a variable's group."""
        if "/" in name:
            return self.variables.get(posixpath.normpath(posixpath.join("/", near.group, name))[1:])
        paths = (posixpath.join(group, name) for group in _outward(near.group))
        return next((self.variables[path] for path in paths if path in self.variables), None)

    def named_by(self, variable: Variable, key: str) -> list[Variable]:
        """Return the variables that an attribute such as `coordinates` lists."""
        found = (self.find(name, variable) for name in re.findall(r"[^\s,:]+", variable.text(key)))
        return [each for each in found if each is not None]

    def coordinates(self, variable: Variable) -> list[Variable]:
        """Return a variable's coordinate variables, and then its auxiliary ones."""
        own = [self._coordinate_of(dim, variable) for dim in variable.dims]
        found = (*own, *self.named_by(variable, "coordinates"))
        return [each for each in dict.fromkeys(found) if each is not None and each is not variable]

    def _coordinate_of(self, dim: str, variable: Variable) -> Variable | None:
        size = variable.shape[variable.dims.index(dim)]
        lateral = (each for each in self.variables.values() if each.name == dim)
        found = self.find(dim, variable) or next(lateral, None)
        return found if found and (found.dims, found.shape) == ((dim,), (size,)) else None


def _outward(group: str) -> Iterator[str]:
    while group:
        yield group
        group = group.rpartition("/")[0]
    yield ""
