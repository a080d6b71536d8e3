"""Distinguish OS errors (locks, permissions, full disks, memory) from damaged files."""

import errno
import os
import sys
import traceback
from collections.abc import Iterator
from itertools import takewhile
from os import PathLike
from pathlib import Path

from goesreg.errors import FileError, IncompleteFileError, TemporaryError, out_of_memory

_PERMISSIONS = "{}; check the permissions of the file and its folder"
_LOCKED = "it is locked by another program; try again when the file has been closed"
_FAILING_DISK = "{}; check its disk or network share, and try again"
_TEMPORARY = {  # {} is replaced by the system's message
    errno.ENOSPC: "the disk is full ({}); free some space",
    errno.EDQUOT: "the disk is full ({}); free some space",
    errno.EFBIG: "{}; raise the file size limit (ulimit -f), or choose another disk",
    errno.EACCES: _PERMISSIONS,
    errno.EPERM: _PERMISSIONS,
    errno.EROFS: "{}; choose another disk",
    errno.EAGAIN: _LOCKED,
    errno.EBUSY: _LOCKED,
    errno.ETXTBSY: _LOCKED,
    errno.ENOLCK: "its file system does not support locks; set HDF5_USE_FILE_LOCKING=FALSE",
    errno.EMFILE: "{}; raise the limit (ulimit -n)",
    errno.ENFILE: "{}; try again later",
    errno.EIO: _FAILING_DISK,
    errno.ESTALE: _FAILING_DISK,
    errno.ETIMEDOUT: _FAILING_DISK,
}
_NO_MEMORY = ("cannot allocate", "out of memory", "memory allocation")
_PROBE_BYTES = 2**22
# These parse files, and a damaged one can make them raise any exception.
_FILE_LIBRARIES = {
    *("rasterio", "PIL", "pyproj", "netCDF4", "cftime", "h5py"),
    *("xarray", "zarr", "dask", "satpy", "pyresample"),
}


def is_library_failure(error: BaseException) -> bool:
    """Tell a failure of the system or of a file library from a bug in goesreg.

    It is a library's if it is of that library's type, or was raised below goesreg's last call.
    """
    # Frames of compiled code have no module name, but a path such as src/netCDF4/_netCDF4.pyx.
    modules = [
        frame.f_globals.get("__name__") or Path(frame.f_code.co_filename).parent.name
        for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    packages = [module.partition(".")[0] for module in (type(error).__module__, *modules[::-1])]
    called = takewhile(lambda package: package != "goesreg", packages)
    return isinstance(error, OSError | MemoryError) or not _FILE_LIBRARIES.isdisjoint(called)


def cause_of(error: BaseException) -> str:
    """Return the message of an error's root cause, on one short line."""
    *_, root = _chain(error)
    text = getattr(root, "strerror", None) or str(root) or type(root).__name__
    return " ".join(text.split())[:200]


def read_error(path: str | PathLike[str], error: BaseException) -> FileError:
    """Return the error for a failed read: a TemporaryError if a retry may succeed."""
    return _temporary_error(path, "read", error) or FileError(
        path, f"cannot be read: {cause_of(error)}; check its name"
    )


def write_error(
    path: str | PathLike[str], error: BaseException, partial: Path | None = None
) -> FileError:
    """Return the error for a failed write: a TemporaryError if a retry may succeed.

    HDF5 hides a full disk behind other errors, so a write to the `partial` file is tried too.
    """
    hidden = _probe_write(partial, "HDF error" in str(error)) if partial else None
    blocked = isinstance(error, FileExistsError | NotADirectoryError)
    cause = "part of its folder's path is a file" if blocked else cause_of(error)
    return _temporary_error(path, "written", hidden, error) or FileError(
        path, f"cannot be written: {cause}; choose another output"
    )


def damage_error(path: Path, detail: str) -> IncompleteFileError:
    """Return the error for a file whose content is invalid."""
    cause = f"is truncated or damaged: {detail.rstrip('.')}; download or copy it again"
    return IncompleteFileError(path, cause)


def failed_read(path: Path, error: BaseException, *files: Path) -> FileError:
    """Return the error for a library's failure: damage, unless the system reports a cause."""
    return temporary_read_error(path, error, *files) or damage_error(path, cause_of(error))


def temporary_read_error(path: Path, error: BaseException, *files: Path) -> TemporaryError | None:
    """Find an OS error that kept a library from reading `files`. The first is named `path`."""
    for number, file in enumerate(files):
        if found := _temporary_error(file if number else path, "read", _probe_read(file)):
            return found
    return _temporary_error(path, "read", error)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _temporary_error(
    path: str | PathLike[str], verb: str, *errors: BaseException | None
) -> TemporaryError | None:
    for error in (link for each in errors for link in _chain(each)):
        # C libraries pass on the system's message without its error number.
        text = (getattr(error, "strerror", None) or str(error)).replace(Path(path).name, "")
        if isinstance(error, MemoryError) or any(words in text.lower() for words in _NO_MEMORY):
            return out_of_memory(path)
        number = error.errno if isinstance(error, OSError) else None  # GDAL has its own numbers
        for code, advice in _TEMPORARY.items():
            if number == code or os.strerror(code) in text:
                return TemporaryError(path, f"cannot be {verb}: {advice.format(os.strerror(code))}")
    return None


def _probe_read(file: Path) -> OSError | None:
    """Lock and read a file as HDF5 would, to obtain the OS error."""
    try:
        with file.open("rb", buffering=0) as stream:
            if sys.platform != "win32":
                import fcntl

                try:
                    fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise
                except OSError:  # a disk without locks
                    pass
            while stream.read(_PROBE_BYTES):
                pass
    except OSError as error:
        return error
    return None


def _probe_write(file: Path, may_skip_ahead: bool) -> OSError | None:
    try:
        with file.open("rb+") as stream:
            stream.seek(0, os.SEEK_END)
            stream.write(os.urandom(_PROBE_BYTES) if _size_limit() is None else b"\0")
            if may_skip_ahead and (limit := _size_limit()) is not None:
                stream.seek(limit)
                stream.write(b"\0")
            stream.flush()
            os.fsync(stream.fileno())
    except OSError as error:
        return error
    return None


def _size_limit() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return None if limit == resource.RLIM_INFINITY else limit
