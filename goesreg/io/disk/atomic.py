"""Make an output appear whole or not at all, and never in place of an input."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from goesreg.errors import FileError, GoesregError
from goesreg.io.disk.os_errors import write_error
from goesreg.io.disk.sidecars import sidecars_of, unpacked_name
from goesreg.io.disk.source import refuse_url

TEMPORARY_SUFFIX = ".goesreg-tmp"
_EXISTS = "exists already; --overwrite replaces it"


def check_output(path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse an output before any work is spent on it."""
    refuse_url(path)
    if not os.path.lexists(path):
        return
    for source in inputs:
        beside = sidecars_of(source) if path.name.startswith(unpacked_name(source).stem) else ()
        for file in (source, *beside):
            with suppress(OSError):
                if path.samefile(file):
                    raise FileError(
                        path, "is an input, and inputs are never changed; choose another output"
                    )
    if os.path.exists(path) and not os.path.isfile(path):
        raise FileError(path, "is a folder or a device, where a file should be written; name one")
    if not overwrite:
        raise FileError(path, _EXISTS)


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
                raise FileError(path, _EXISTS) from None
    os.replace(temporary, path)
