"""NetCDF files: opening them as `Contents`, writing raw values, and editing a copy."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.io.images.cf import deflated, model
from goesreg.io.images.cf.model import Contents

# netCDF4's own annotations are narrower than what it does.
Dataset = Any
Variable = Any
Pending = list[tuple[Variable, Array]]
FILLED = "filled"


def opened(path: Path, mode: Any) -> Dataset:
    """Open a file with masking and scaling off."""
    import netCDF4

    dataset = netCDF4.Dataset(path.absolute(), mode)
    dataset.set_auto_maskandscale(False)
    return dataset


@contextmanager
def open_raw(path: Path) -> Iterator[Contents]:
    """Open a file for reading."""
    with opened(path, "r") as dataset:
        yield contents_of(dataset, path)


def contents_of(dataset: Dataset, source: Path | None = None) -> Contents:
    """List the variables of an open file and of its groups. Nothing of them is read yet.

    `source` is the file's path, if it is open only for reading.
    """
    contents, groups = Contents({}, {}), [dataset]
    for group in groups:
        groups += group.groups.values()
        contents.groups[group.path[1:]] = _attributes(group)
        for name, variable in group.variables.items():
            path = f"{group.path}/{name}".lstrip("/")
            kind = variable.datatype
            contents.variables[path] = model.Variable(
                path,
                variable.dimensions,
                variable.shape,
                kind if isinstance(kind, np.dtype) else np.dtype(object),
                partial(_attributes, variable),
                partial(_read, variable, source, path),
            )
    return contents


def _attributes(holder: Dataset | Variable) -> dict[str, Any]:
    found = {}
    for name in holder.ncattrs():
        with suppress(KeyError):  # of a type that the library cannot read
            found[name] = holder.getncattr(name)
    return found


def is_large_and_deflated(variable: Variable) -> bool:
    """Tell whether a variable is an image whose chunks are worth taking in parallel."""
    large = variable.ndim == 2 and variable.shape[0] * variable.shape[1] >= deflated.WORTHWHILE
    return large and bool((variable.filters() or {}).get("zlib"))


def _read(variable: Variable, source: Path | None, path: str, index: Any) -> Array:
    if source is not None and is_large_and_deflated(variable):
        values = deflated.read(source, path, variable.shape)
        if values is not None:
            return values[index]
    _skip_the_cache(variable)
    return np.asarray(variable[index])


def _skip_the_cache(variable: Variable) -> None:
    """Each chunk is wanted once, and the library would keep up to 64 MB for every variable."""
    if math.prod(variable.shape) > 2**20 and isinstance(variable.chunking(), list):
        variable.set_var_chunk_cache(2**20)


def put(variable: Variable, values: Array, index: Any = ...) -> None:
    """Write values as stored; unsigned ones keep their bits in a signed variable."""
    _skip_the_cache(variable)
    variable.set_auto_maskandscale(False)
    same_bits = {values.dtype.kind, variable.dtype.kind} <= set("iu")
    if same_bits and values.dtype.itemsize == variable.dtype.itemsize:
        values = values.view(variable.dtype.newbyteorder("="))
    variable[index] = values.astype(variable.dtype, copy=False)


def put_all(pending: Pending) -> None:
    """Write what was put off: each change between defining and writing flushes the file."""
    while pending:
        put(*pending.pop(0))


def put_filled(
    group: Dataset, filled: Mask, dimensions: tuple[str, ...], name: str = FILLED
) -> None:
    """Flag the pixels that were recovered from their neighbours."""
    if name not in group.variables:
        group.createVariable(name, "i1", dimensions).setncatts(
            {
                "long_name": "whether the pixel was recovered from its neighbours",
                "flag_values": np.array([0, 1], "i1"),
                "flag_meanings": "observed filled",
            }
        )
    put(group[name], filled)
