"""Present a file or a Dataset that has a dimension of time as one scene for each step."""

import math
import re
from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import cached_property, partial
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel, Header
from goesreg.errors import FileError, ReasonCode
from goesreg.io.images.cf import attributes, native, reader
from goesreg.io.images.cf.images import Image, image_of
from goesreg.io.images.cf.model import Attributes, Contents, Variable, cast_stored
from goesreg.results import Result
from goesreg.version import __version__

MAX_STEPS = 500_000  # half a year at 30 s; each step costs a record in memory
# For each variable whose steps are stored together. More reads each chunk fewer times.
BLOCK_BYTES = 2**25
APPLIED_TAGS = ("goesreg_applied_dx", "goesreg_applied_dy")  # of an image that has no steps
Times = tuple[datetime | None, ...]
_SHIFTS = {
    "dx": "measured shift along a row",
    "dy": "measured shift along a column",
    "dx_sigma": "standard uncertainty of the shift along a row",
    "dy_sigma": "standard uncertainty of the shift along a column",
    "applied_dx": "shift removed along a row",
    "applied_dy": "shift removed along a column",
}
_STEP_NAMES = re.compile(r"(?i)n?_?(step|scene|frame|scan|slot|date|day|hour|record|obs)s?")
_BAND_NAMES = re.compile(r"(?i).*(band|chan|wave|spectr|colou?r|rgb).*")


class SeriesError(FileError):
    """A series was given where one image is needed."""


def step_dimension(contents: Contents, variable: Variable, is_shared: bool) -> str | None:
    """Return the dimension along which a variable holds successive scenes, if it has one.

    Parameters
    ----------
    is_shared
        Whether other channels have the same dimensions. An unlabelled dimension then holds
        steps. In a single variable it holds bands, as in a raster.
    """
    if not (variable.is_stack and variable.size):
        return None
    image = image_of(contents, variable)
    if timed := [dim for dim in image.extra_dims if image.is_time(dim)]:
        return timed[0]
    others = [dim for dim in image.extra_dims if not _holds_bands(image, dim)]
    if len(others) != 1:
        return None
    (dim,) = others
    named = _STEP_NAMES.fullmatch(dim) or _time_coordinate(contents, dim)
    return dim if named or is_shared or len(image.extra_dims) > 1 else None


def _holds_bands(image: Image, dim: str) -> bool:
    names = (dim, *(c.name for c in image.coordinates if c.dims == (dim,)))
    return not _STEP_NAMES.fullmatch(dim) and any(map(_BAND_NAMES.fullmatch, names))


def _time_coordinate(contents: Contents, dim: str) -> Variable | None:
    along = (v for v in contents.variables.values() if v.dims == (dim,))
    times = [v for v in along if attributes.is_time(v) or (v.name == dim and "time" in dim.lower())]
    times = [v for v in times if v.text("standard_name") in ("", "time")] or times
    return min(times, key=lambda v: (v.name != dim, v.name != "time"), default=None)


def match_steps(times: Times, other: Header) -> Sequence[int]:
    """Return the step of another series that is nearest to each time; nothing if it has no steps.

    Where either lacks its times, the steps are paired in order.
    """
    own = other.step_times
    if not own or own == times or (len(own) == len(times) and not (any(own) and any(times))):
        return range(len(own))
    known = sorted((time, step) for step, time in enumerate(own) if time)
    if not known or not any(times):
        raise FileError(
            other.path,
            f"{other.name} has {len(own)} steps and its target has {len(times)}, with no times "
            "to pair them by; give both a time coordinate, or the same steps",
        ).with_code(ReasonCode.DIFFERENT_SCANS)

    def nearest(step: int, time: datetime | None) -> int:
        if time is None:
            return min(step, len(own) - 1)
        after = bisect(known, (time,))
        return min(known[max(after - 1, 0) : after + 1], key=lambda each: abs(each[0] - time))[1]

    return [nearest(step, time) for step, time in enumerate(times)]


def step_label(result: Result) -> str:
    """Name one step of one channel in a message."""
    return f"{result.name} at step {result.step}" + (f" ({result.time})" if result.time else "")


def stem_of(variable: str, plane: int | None) -> str:
    """Return the prefix of the names of a channel's shift variables."""
    return variable if plane is None else f"{variable}_{plane}"


def shift_variables(stem: str, results: Sequence[Result]) -> dict[str, tuple[Array, Attributes]]:
    """Return the variables that record each step's shift. They are NaN at a refused step."""
    found: dict[str, tuple[Array, Attributes]] = {}
    for key, meaning in _SHIFTS.items():
        values = [getattr(r, key) if r.status == "written" else None for r in results]
        described = {"long_name": f"{stem} {key} (pixels)", "units": "1", "comment": meaning}
        found[f"{stem}_{key}"] = np.array(values, float), described
    described = {"long_name": f"{stem}: written if the step was corrected, refused if unchanged"}
    found[f"{stem}_status"] = np.array([r.status for r in results], object), described
    return found


def is_shift_variable(name: str, held: Any) -> bool:
    """Tell whether an entry of a mapping is one that `shift_variables` added to it."""
    endings = tuple(f"_{key}" for key in (*_SHIFTS, "status"))
    return name.endswith(endings) and getattr(held, "ndim", None) == 1


def history_line(stem: str, results: Sequence[Result]) -> str:
    """Return a series' line of history, which names the variables that hold its shifts."""
    first, written = results[0], [r for r in results if r.status == "written"]
    words = {
        "band": first.band,
        "dx": f"{stem}_applied_dx",
        "dy": f"{stem}_applied_dy",
        "method": first.method,
        "resampling": next((r.resampling for r in written), None),
        "guide": next((r.guide for r in written if r.guide), None),
        "steps": len(results),
        "refused": len(results) - len(written),
        "forced": sum(bool(r.forced) for r in written) or None,
    }
    text = " ".join(f"{key}={value}" for key, value in words.items() if value is not None)
    return f"goesreg {__version__} register{' DOUBTFUL' * bool(words['forced'])}: {text}"


def put_channel(
    values: Array, image: Image, channel: Channel, dim: str | None = None, step: int = 0
) -> float | None:
    """Store a channel in an array of its variable's values, at a step along `dim` if given.

    Returns a missing value that the variable must now declare, if there is one.
    """
    plane, new_mark = native.encode_channel(image, channel)
    plane = cast_stored(plane, values.dtype)
    if np.ma.isMaskedArray(values):
        plane = np.ma.masked_array(plane, ~channel.valid)
    index, transposed = image.index_in(image.variable)
    index = tuple(step if d == dim else i for d, i in zip(image.variable.dims, index, strict=True))
    values[index] = plane.T if transposed else plane
    return new_mark


class Steps:
    """The steps of `contents` along one dimension of one length."""

    def __init__(self, contents: Contents, dim: str, length: int) -> None:
        self.contents, self.dim, self.length = contents, dim, length
        self._buffers = {
            path: _Buffer(variable, variable.dims.index(dim))
            for path, variable in contents.variables.items()
            if (dim, length) in zip(variable.dims, variable.shape, strict=True)
        }

    def __contains__(self, path: str) -> bool:
        """Tell whether the variable of this path has steps."""
        return path in self._buffers

    @cached_property
    def times(self) -> Times:
        """The time of each step, where a coordinate states it."""
        found = _time_coordinate(self.contents, self.dim)
        stated = found is not None and found.path in self
        return tuple(reader.times_of(found)) if found and stated else (None,) * self.length

    def at(self, step: int) -> Contents:
        """Return one step, as contents in which the dimension has the length 1."""
        sliced = {path: buffer.variable_at(step) for path, buffer in self._buffers.items()}
        return Contents(self.contents.variables | sliced, self.contents.groups)

    def flush(self) -> None:
        """Finish the writes to the variables of any step."""
        for buffer in self._buffers.values():
            buffer.flush()


class _Buffer:
    """Reads and writes a variable's steps in blocks, since one chunk may hold many of them."""

    def __init__(self, variable: Variable, axis: int) -> None:
        self._variable, self._axis = variable, axis
        self._steps = range(0)  # those in the block
        self._block: Array | None = None
        self._changed = False

    def variable_at(self, step: int) -> Variable:
        variable, axis = self._variable, self._axis
        return replace(
            variable,
            shape=(*variable.shape[:axis], 1, *variable.shape[axis + 1 :]),
            get_attributes=lambda: variable.attrs,
            read=partial(self._read, step),
            write=partial(self._write, step),
        )

    def flush(self) -> None:
        if self._changed and self._block is not None and self._variable.write is not None:
            self._variable.write(self._index(self._steps.start, self._steps.stop), self._block)
        self._changed = False

    @cached_property
    def _block_length(self) -> int:
        variable, axis = self._variable, self._axis
        length, chunks = variable.shape[axis], variable.get_chunks()
        fitting = max(BLOCK_BYTES * length // max(variable.size * variable.dtype.itemsize, 1), 1)
        if len(variable.dims) == 1:
            return fitting
        interleaved = math.prod(variable.shape[:axis]) > 1
        return min(chunks[axis] if chunks else length if interleaved else 1, fitting)

    def _index(self, start: int, stop: int) -> tuple[slice, ...]:
        index = [slice(None)] * len(self._variable.dims)
        index[self._axis] = slice(start, stop)
        return tuple(index)

    def _view(self, step: int) -> Array:
        if self._block is None or step not in self._steps:
            self.flush()
            start = step - step % self._block_length
            stop = min(start + self._block_length, self._variable.shape[self._axis])
            self._block = None  # so that two blocks are never held at once
            self._block = self._variable.read(self._index(start, stop))
            self._steps = range(start, stop)
        return self._block[self._index(step - self._steps.start, step - self._steps.start + 1)]

    def _read(self, step: int, index: Any) -> Array:
        return self._view(step)[index].copy()

    def _write(self, step: int, index: Any, values: Array) -> None:
        view = self._view(step)
        view[index] = cast_stored(values, view.dtype)
        self._changed = True
