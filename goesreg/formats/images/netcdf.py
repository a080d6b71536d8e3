"""What the NetCDF formats share: raw values, attributes, and editing a copy."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np

from goesreg import history
from goesreg.arrays import Array, Mask
from goesreg.channel import Channel
from goesreg.formats.options import ReadOptions

# netCDF4's own annotations are narrower than what it does.
Dataset = Any
Variable = Any
FILLED = "filled"


def open_raw(path: Path, mode: Literal["r", "r+", "w"] = "r") -> Dataset:
    """Open a file with masking and scaling off."""
    dataset = netCDF4.Dataset(path.absolute(), mode)
    dataset.set_auto_maskandscale(False)
    return dataset


def attributes(holder: Dataset | Variable) -> dict[str, Any]:
    return {name: holder.getncattr(name) for name in holder.ncattrs()}


def history_of(dataset: Dataset) -> tuple[str, ...]:
    return tuple(line for line in str(attributes(dataset).get("history", "")).splitlines() if line)


def scalar(dataset: Dataset, name: str) -> float | None:
    """Return a variable's single value; None if it is absent or is the fill value."""
    variable = dataset.variables.get(name)
    if variable is None or variable.size != 1:
        return None
    value = np.ravel(variable[...])[0]
    fill = attributes(variable).get("_FillValue", netCDF4.default_fillvals.get(value.dtype.str[1:]))
    return None if value == fill or not np.isfinite(value) else float(value)


def as_declared(variable: Variable, values: Any) -> Array:
    """Read values or attributes as unsigned where `_Unsigned` says that they are."""
    array = np.asarray(values)
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    unsigned = str(attributes(variable).get("_Unsigned", "")).lower() == "true"
    if unsigned and variable.dtype.kind == "i" and array.dtype.kind == "i":
        return array.astype(f"i{variable.dtype.itemsize}", copy=False).view(
            f"u{variable.dtype.itemsize}"
        )
    return array


def stored_values(path: Path, variable: Variable, options: ReadOptions) -> Array:
    options.check_size(path, variable.shape)
    return as_declared(variable, variable[...])


def missing_values(variable: Variable) -> list[float]:
    """Return the values that mark missing pixels, the fill value first."""
    given = attributes(variable)
    marks = [given[name] for name in ("_FillValue", "missing_value") if name in given]
    numbers = [as_declared(variable, mark).ravel() for mark in marks]
    return [value for part in numbers if part.dtype.kind in "iuf" for value in part.tolist()]


def valid_range(variable: Variable) -> tuple[float, float] | None:
    given = attributes(variable)
    if np.size(given.get("valid_range", ())) == 2:
        low, high = as_declared(variable, given["valid_range"]).tolist()
    elif "valid_min" in given and "valid_max" in given:
        low, high = (as_declared(variable, given[n]).item() for n in ("valid_min", "valid_max"))
    else:
        return None
    return (low, high) if low < high else None


def validity(variable: Variable, stored: Array) -> Mask:
    valid: Mask = np.isfinite(stored)
    marks = missing_values(variable)
    if not marks and stored.dtype.kind == "f":
        marks = [float(netCDF4.default_fillvals[stored.dtype.str[1:]])]
    for mark in marks:
        valid &= stored != (stored.dtype.type(mark) if stored.dtype.kind == "f" else mark)
    if (limits := valid_range(variable)) is not None:
        valid &= (stored >= limits[0]) & (stored <= limits[1])
    return valid


def packing(variable: Variable) -> tuple[float, float]:
    given = attributes(variable)
    return float(np.ravel(given.get("scale_factor", 1))[0]), float(
        np.ravel(given.get("add_offset", 0))[0]
    )


def put(variable: Variable, values: Array) -> None:
    """Write values as stored; unsigned ones keep their bits in a signed variable."""
    variable[...] = values.astype(variable.dtype).reshape(variable.shape)


def filled_in(dataset: Dataset, shape: tuple[int, ...], name: str = FILLED) -> Mask | None:
    variable = dataset.variables.get(name)
    return None if variable is None or variable.shape != shape else np.asarray(variable[...]) == 1


def put_filled(
    dataset: Dataset, filled: Mask, dimensions: tuple[str, ...], name: str = FILLED
) -> None:
    if name not in dataset.variables:
        dataset.createVariable(name, "i1", dimensions).setncatts(
            {
                "long_name": "whether the pixel was recovered from its neighbours",
                "flag_values": np.array([0, 1], "i1"),
                "flag_meanings": "observed filled",
            }
        )
    put(dataset[name], filled)


@contextmanager
def edited_copy(
    original: Path, copy: Path, channels: list[Channel], image: str
) -> Iterator[Dataset]:
    """Copy a file, let the caller change it, and add the history and filled pixels."""
    shutil.copyfile(original, copy)
    with open_raw(copy, "r+") as dataset:
        yield dataset
        if channels[0].filled is not None:
            put_filled(dataset, channels[0].filled, dataset[image].dimensions[-2:])
        if lines := history.merged(channels):
            dataset.history = "\n".join(lines)
