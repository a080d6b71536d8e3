"""The file of `batch --log`: one line for each event, with its time in UTC and its kind."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from goesreg.errors import FileError, GoesregError, one_line
from goesreg.times import format_time

LOG = logging.Logger("batch", logging.INFO)  # it has no parent, since the terminal has its own form


def is_log(path: Path) -> bool:
    """Tell whether a file is new, empty or starts as a log does, and so cannot be an input."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                return bool(re.match(rb"\Z|[\d-]{10}T[\d:]{8}Z ", stream.read(21)))
    return True


class _LogFile(logging.Handler):
    """Opens the file for each line, so it may be renamed, emptied or removed at any time."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._is_failing = path.absolute(), False
        self.warn: Callable[[FileError], None] | None = None  # without it, a failure is raised

    def emit(self, record: logging.LogRecord) -> None:
        from goesreg.io.disk.os_errors import write_error

        time = format_time(datetime.fromtimestamp(record.created, UTC))
        kind = getattr(record, "kind", record.levelname.lower())
        was_failing, self._is_failing = self._is_failing, False
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="utf-8") as stream:
                stream.write(f"{time} {kind} {one_line(record.getMessage())}\n")
        except OSError as error:
            self._is_failing = True
            if was_failing:
                return
            if self.warn is None:
                raise write_error(self._path, error) from None
            self.warn(write_error(self._path, error))


@contextmanager
def log_to_file(path: Path | None, title: str, warn: Callable[[FileError], None]) -> Iterator[None]:
    """Send LOG to a file, if one is named. Only a failure to write the title stops the run."""
    handler = _LogFile(path) if path else logging.NullHandler()
    LOG.addHandler(handler)
    try:
        LOG.info("%s", title)
        if isinstance(handler, _LogFile):
            handler.warn = warn
        yield
    except GoesregError as error:
        LOG.error("%s", error)
        raise
    finally:
        LOG.removeHandler(handler)
