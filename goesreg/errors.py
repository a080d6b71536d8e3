"""Errors that a user can act on, and the exit code of each."""

from enum import StrEnum, auto
from os import PathLike
from traceback import format_exception
from typing import Self

FILE_PROBLEM = 1
WRONG_USAGE = 2
DOUBTFUL = 3
OVER_LIMIT = 4


class ReasonCode(StrEnum):
    """Why a target was refused or failed. The values are stored, so they never change."""

    # Measurement
    TOO_SMALL = auto()
    TOO_FEW_PIXELS = auto()
    NO_CONTRAST = auto()
    NO_MATCH = auto()
    AMBIGUOUS_MATCH = auto()
    SHIFT_TOO_LARGE = auto()
    SHIFT_VARIES = auto()
    UNCERTAIN = auto()
    SHARED_ARTIFACTS = auto()
    DISPLACED_LINES = auto()
    # Scene
    NO_REFERENCE = auto()
    DIFFERENT_SCANS = auto()
    GRID_MISMATCH = auto()
    MODEL_NOT_APPLICABLE = auto()
    OTHER_CHANNEL_REFUSED = auto()
    # Correction
    CLAMPED = auto()
    ROUNDTRIP_FAILED = auto()
    # Files
    FILE_ERROR = auto()
    DAMAGED_FILE = auto()
    NOT_AN_IMAGE = auto()
    NOT_INFRARED = auto()
    NEEDS_READER = auto()
    TOO_LARGE = auto()
    OUTPUT_EXISTS = auto()
    OUTPUT_CONFLICT = auto()
    TEMPORARY_FAILURE = auto()
    # Run
    USAGE = auto()
    TIMEOUT = auto()
    WORKER_CRASHED = auto()
    INTERNAL_ERROR = auto()
    UNKNOWN = auto()


def one_line(text: object) -> str:
    """Escape line breaks and control characters, which file names and attributes may hold."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


class GoesregError(Exception):
    """The base class of the errors that a user can act on, such as an unreadable file.

    The message is one line that names the file and the cause.

    Attributes
    ----------
    code : str
        A stable word for the cause, as in the JSON key `reason_code`.
    exit_code : int
        The exit code of a command: 1 for a file, 2 for usage, 3 for a doubtful shift.

    Examples
    --------
    >>> import goesreg
    >>> try:
    ...     goesreg.read("README.md")
    ... except goesreg.GoesregError as error:
    ...     print(error.code, error.exit_code)
    not_an_image 1
    """

    exit_code = FILE_PROBLEM
    code = ReasonCode.FILE_ERROR

    def __str__(self) -> str:
        return one_line(": ".join(str(part) for part in self.args))

    def with_code(self, code: ReasonCode) -> Self:
        """Give this error a more specific code than that of its class."""
        self.code = code
        return self


class FileError(GoesregError):
    """A file cannot be read or written as asked."""

    def __init__(self, path: str | PathLike[str], cause: str) -> None:
        super().__init__(path, cause)
        self.path = path
        self.cause = cause


class IncompleteFileError(FileError):
    """A file is empty, truncated or damaged; it may still be arriving."""

    code = ReasonCode.DAMAGED_FILE


class TemporaryError(FileError):
    """A failure that a retry may overcome: a full disk, a permission, a lock, or low memory."""

    code = ReasonCode.TEMPORARY_FAILURE


class NotAnImageError(FileError):
    """A file is not in any image format."""

    code = ReasonCode.NOT_AN_IMAGE


class NeedsReaderError(FileError):
    """A file is in a format that only Satpy reads, and no reader was named."""

    code = ReasonCode.NEEDS_READER


class NotInfraredError(FileError):
    """A file is a satellite product, but not an infrared image."""

    code = ReasonCode.NOT_INFRARED


class UsageError(GoesregError):
    """The flags or arguments are wrong or incomplete."""

    exit_code = WRONG_USAGE
    code = ReasonCode.USAGE


class OptionError(UsageError, ValueError):
    """An option's value is wrong, or conflicts with another option."""


class DoubtfulError(GoesregError):
    """A shift or a correction failed quality control."""

    exit_code = DOUBTFUL
    code = ReasonCode.UNCERTAIN


class InternalError(FileError):
    """A bug in goesreg. The traceback is kept as text, so that it can leave a worker process."""

    code = ReasonCode.INTERNAL_ERROR
    traceback = ""


def internal_error(path: str | PathLike[str], error: BaseException) -> InternalError:
    """Wrap an unexpected exception that was raised while `path` was processed."""
    wrapped = InternalError(
        path,
        f"internal error ({type(error).__name__}: {error}); this is a bug in goesreg, "
        "so please report it with the traceback that -v prints",
    )
    wrapped.traceback = "".join(format_exception(error))
    return wrapped


def missing_extra(feature: str, extra: str) -> UsageError:
    """Name the extra that a feature needs, and the command that installs it."""
    return UsageError(
        f"{feature} needs the extra goesreg[{extra}]; in a clone of goesreg, run "
        f'pip install ".[{extra}]"'
    )


def out_of_memory(path: str | PathLike[str]) -> TemporaryError:
    """Return the error for running out of memory while a file is processed."""
    return TemporaryError(
        path, "does not fit in memory; free some memory, or process fewer files at once"
    )
