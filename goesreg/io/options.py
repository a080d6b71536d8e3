"""The options of the readers and the writers."""

import math
from dataclasses import dataclass
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import Any

from goesreg.defaults import MAX_COUNT_SCALE, MAX_PIXELS, VALUES
from goesreg.errors import FileError, OptionError, ReasonCode


@dataclass(frozen=True)
class ReadOptions:
    """How to read. `satellite`, `bands`, `time` and `sector` apply only if the file has none."""

    variables: tuple[str, ...] = ()  # the channels wanted; empty for all
    nodata: float | None = None
    count_scale: int | None = None
    satellite: str | None = None
    bands: tuple[int, ...] = ()
    time: datetime | None = None
    max_pixels: int = MAX_PIXELS
    sector: str | None = None
    reader: str | None = None  # Satpy's
    files: tuple[Path, ...] = ()  # with a reader: all the files of the scene
    # Which of `satellite`, `bands` and `time` come from the file's name, and not from the user.
    from_name: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        if not isinstance(self.nodata, Real | None) or isinstance(self.nodata, bool):
            raise OptionError(f"nodata must be a number, not {self.nodata!r}")
        if self.count_scale is not None and not _is_count(self.count_scale, MAX_COUNT_SCALE):
            problem = f"must be a whole number from 1 to {MAX_COUNT_SCALE}"
            raise OptionError(f"count_scale {problem}, not {self.count_scale!r}")
        if not _is_count(self.max_pixels, math.inf):
            raise OptionError(f"max_pixels must be a whole number above 0, not {self.max_pixels!r}")

    def check_size(self, path: Path, shape: tuple[int, ...]) -> None:
        """Refuse an image by the size in its header, before any pixel is read."""
        size = " x ".join(map(str, shape))
        if math.prod(shape) > self.max_pixels:
            raise FileError(
                path,
                f"{size} exceeds the limit of {self.max_pixels} pixels; raise --max-pixels",
            ).with_code(ReasonCode.TOO_LARGE)
        if not math.prod(shape):
            raise FileError(path, f"holds no pixels ({size})")


def _is_count(value: Any, most: float) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and 1 <= value <= most and (math.isinf(value) or value == int(value))


@dataclass(frozen=True)
class WriteOptions:
    """How to write. `creation` holds the pairs of `--co`."""

    format: str | None = None
    values: str = VALUES
    nodata: float | None = None
    creation: tuple[tuple[str, str], ...] = ()
    overwrite: bool = False

    def unused_creation(self) -> tuple[str, ...]:
        """Return the note for `--co` on an output that is a copy of its input."""
        note = "--co is not used, because the output keeps the input's layout; give --format"
        return (note,) if self.creation else ()
