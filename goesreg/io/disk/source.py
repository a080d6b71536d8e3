"""Open an input: only local files, gzipped or not."""

import gzip
import os
import re
import stat
import tempfile
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from goesreg.errors import FileError, IncompleteFileError, NotAnImageError
from goesreg.io.disk.os_errors import cause_of as cause_of
from goesreg.io.disk.os_errors import read_error, write_error
from goesreg.io.disk.sidecars import unpacked_name

GZIP = b"\x1f\x8b"
HEAD = 4096
# Held while a file library is at work: netCDF4 is not thread-safe, nor are warning filters.
LIBRARIES = threading.RLock()


@dataclass(frozen=True)
class Source:
    """`path` is the name to speak of; `local` is absolute and unpacked, and is the one to open."""

    path: Path
    local: Path
    head: bytes
    size: int

    def cut_short(self, needed: int | None = None) -> IncompleteFileError:
        detail = "" if needed is None else f" of at least {needed}"
        return IncompleteFileError(
            self.path, f"is truncated: it has {self.size} bytes{detail}; fetch it again"
        )


def refuse_url(path: Path) -> None:
    """GDAL and netCDF4 would fetch a URL; an unwatched job must not."""
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:[/\\]|/vsi[a-z0-9_]+[/?]", os.fspath(path)):
        raise FileError(path, "is a URL; download it first, as only local files are used")


def checked_size(path: Path) -> int:
    """Return the size of an ordinary local file that has something in it."""
    refuse_url(path)
    try:
        status = path.stat()
    except FileNotFoundError:
        raise FileError(path, "no such file; check its name") from None
    except (OSError, ValueError) as error:
        raise read_error(path, error) from None
    if not stat.S_ISREG(status.st_mode):
        kind = "is a folder, not a file" if path.is_dir() else "is not a plain file"
        raise NotAnImageError(path, f"{kind}; name a file on the disk")
    if not status.st_size:
        raise IncompleteFileError(path, "is empty; fetch it again")
    return status.st_size


@contextmanager
def open_source(path: Path, most_bytes: int) -> Iterator[Source]:
    """Yield a file to read, unpacking up to `most_bytes` of a gzipped one into a temporary one."""
    size, head = checked_size(path), _head(path)
    if not head.startswith(GZIP):
        yield Source(path, path.absolute(), head, size)
        return
    try:
        scratch = tempfile.TemporaryDirectory(prefix="goesreg-")
    except OSError as error:
        raise _no_room(path, error) from None
    with scratch as folder:
        local = Path(folder) / unpacked_name(path).name
        size = _unpack(path, local, most_bytes)
        if not size:
            raise IncompleteFileError(path, "is empty once unpacked; fetch it again")
        yield Source(path, local, _head(local), size)


def first_bytes(path: Path) -> bytes:
    """Return the start of a file's content; nothing if it cannot be read."""
    try:
        checked_size(path)
        head = _head(path)
        return (
            zlib.decompressobj(wbits=31).decompress(head, HEAD) if head.startswith(GZIP) else head
        )
    except (FileError, zlib.error):
        return b""


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(HEAD)
    except OSError as error:
        raise read_error(path, error) from None


def _unpack(path: Path, local: Path, most_bytes: int) -> int:
    try:
        with gzip.open(path) as packed, local.open("wb") as out:
            while chunk := packed.read(1 << 20):
                out.write(chunk)
                if out.tell() > most_bytes:
                    raise FileError(path, "unpacks past the size limit; --max-pixels raises it")
            return out.tell()
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise IncompleteFileError(
            path, "is a truncated or damaged gzip file; fetch it again"
        ) from None
    except OSError as error:
        raise _no_room(path, error) from None


def _no_room(path: Path, error: OSError) -> FileError:
    found = write_error(path, error)
    cause = found.cause.removeprefix("cannot be written: ")
    return type(found)(path, f"cannot be unpacked into the temporary folder (TMPDIR): {cause}")
