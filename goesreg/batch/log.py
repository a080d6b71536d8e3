"""--log: time-stamped lines in a file."""

from datetime import UTC, datetime
from pathlib import Path

from goesreg.errors import FileError, one_line
from goesreg.io.disk.os_errors import write_error
from goesreg.times import format_time


class Log:
    """The file is opened for each line, so it may be renamed, emptied or removed at any time."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()

    def write(self, level: str, text: object) -> FileError | None:
        """Add a line; return what kept it from being added."""
        line = f"{format_time(datetime.now(UTC))} {level} {one_line(text)}\n"
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="utf-8") as stream:
                stream.write(line)
        except OSError as error:
            return write_error(self._path, error)
        return None
