"""Errors that a user can act on, and the exit code of each."""

from os import PathLike

FILE_PROBLEM = 1
WRONG_USAGE = 2
DOUBTFUL = 3


def one_line(text: object) -> str:
    """Escape line breaks and control characters, which file names and attributes may hold."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


class GoesregError(Exception):
    """A problem that is told in one line, without a traceback."""

    exit_code = FILE_PROBLEM

    def __str__(self) -> str:
        return one_line(": ".join(str(part) for part in self.args))


class FileError(GoesregError):
    """A file cannot be read or written as asked."""

    def __init__(self, path: str | PathLike[str], cause: str) -> None:
        super().__init__(path, cause)
        self.path = path
        self.cause = cause


class IncompleteFileError(FileError):
    """A file is empty, cut short or damaged; it may still be arriving."""


class PassingError(FileError):
    """A full disk, a permission, a lock or a lack of memory is in the way; another try may work."""


class NotAnImageError(FileError):
    """A file is not in any image format."""


class NeedsReaderError(FileError):
    """A file is in a format that only Satpy reads, and no reader was named."""


class NotInfraredError(FileError):
    """A file is a satellite product, but not an infrared image."""


class UsageError(GoesregError):
    """The flags or arguments are wrong or not enough."""

    exit_code = WRONG_USAGE


class OptionError(UsageError, ValueError):
    """An option's value is wrong, or does not go with another's."""


class DoubtfulError(GoesregError):
    """An answer exists, but cannot be trusted."""

    exit_code = DOUBTFUL


def missing_extra(feature: str, extra: str) -> UsageError:
    """Name the extra that a feature needs, and the command that installs it."""
    return UsageError(
        f"{feature} needs the extra goesreg[{extra}]; in a clone of goesreg, run "
        f'pip install ".[{extra}]"'
    )


def out_of_memory(path: str | PathLike[str]) -> PassingError:
    """Say that memory ran out while a file was worked on."""
    return PassingError(path, "does not fit in memory; free some, or work on fewer files at once")
