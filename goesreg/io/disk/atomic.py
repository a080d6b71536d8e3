"""Make an output appear whole or not at all, and never in place of an input."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from goesreg.errors import FileError, GoesregError, ReasonCode
from goesreg.io.disk.os_errors import write_error
from goesreg.io.disk.sidecars import sidecars_of, unpacked_name
from goesreg.io.disk.source import refuse_url

TEMPORARY_SUFFIX = ".goesreg-tmp"


def check_output(path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse an output before any work is spent on it."""
    refuse_url(path)
    refuse_inputs(path, inputs)
    if os.path.exists(path) and not os.path.isfile(path):
        raise FileError(path, "is a folder or a device, where a file should be written; name one")
    if os.path.lexists(path) and not overwrite:
        raise _exists(path)


def refuse_inputs(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that is one of these files or their sidecars, by any path or link."""
    for source in inputs if os.path.lexists(path) else ():
        beside = sidecars_of(source) if path.name.startswith(unpacked_name(source).stem) else ()
        for file in (source, *beside):
            with suppress(OSError):
                if path.samefile(file):
                    cause = "is an input, and inputs are never changed; choose another output"
                    raise FileError(path, cause).with_code(ReasonCode.OUTPUT_CONFLICT)


def _exists(path: Path) -> FileError:
    error = FileError(path, "exists already; --overwrite replaces it")
    return error.with_code(ReasonCode.OUTPUT_EXISTS)


@contextmanager
def atomic_write(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it once it is safely on the disk."""
    temporary = path.parent / f".{secrets.token_hex(8)}{TEMPORARY_SUFFIX}"
    try:
        if not path.parent.is_dir():
            path.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        _rename(temporary, path, overwrite)
    except GoesregError:
        raise
    except Exception as error:  # GDAL and netCDF4 each have their own errors for a failed write
        raise write_error(path, error, temporary) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str, overwrite: bool = True) -> None:
    with atomic_write(path, overwrite) as temporary:
        temporary.write_bytes(text.encode("utf-8", "backslashreplace"))


def _rename(temporary: Path, path: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            os.link(temporary, path)  # unlike a rename, this fails if another run got there first
            return
        except OSError:  # or the file system has no links
            if os.path.lexists(path):
                raise _exists(path) from None
    os.replace(temporary, path)
