"""Open an input: only local files, which may be compressed with gzip or bzip2."""

import bz2
import gzip
import os
import re
import shutil
import stat
import struct
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path
from typing import Any, NamedTuple

from goesreg.arrays import Array
from goesreg.errors import FileError, IncompleteFileError, NotAnImageError, ReasonCode
from goesreg.io.disk.os_errors import cause_of as cause_of
from goesreg.io.disk.os_errors import read_error, write_error
from goesreg.io.disk.sidecars import unpacked_name

HEAD = 4096
# Held while a file library is at work: netCDF4 is not thread-safe, nor are warning filters.
LIBRARIES = threading.RLock()


class _Codec(NamedTuple):
    name: str
    signature: bytes  # a regular expression
    wrap: Callable[..., Any]  # takes a stream and "rb" or "wb"


_CODECS = {
    ".gz": _Codec("gzip", rb"\x1f\x8b", lambda f, mode: gzip.GzipFile("", mode, 4, f, mtime=0)),
    ".bz2": _Codec("bzip2", rb"BZh[1-9](1AY&SY|\x17rE8P\x90|(?s:.{0,5})\Z)", bz2.BZ2File),
}


@dataclass(frozen=True)
class Source:
    """An input. `path` is its name in messages; `local` is absolute and decompressed, to open."""

    path: Path
    local: Path
    head: bytes = b""  # the first bytes; empty for a folder, or if the file was not opened
    size: int = 0

    def truncation_error(self, needed: int | None = None) -> IncompleteFileError:
        """Return the error for a file that has fewer bytes than its header requires."""
        detail = "" if needed is None else f" of at least {needed}"
        return IncompleteFileError(
            self.path, f"is truncated: it has {self.size} bytes{detail}; download or copy it again"
        )


class Cursor:
    """A binary reader that stops with a clear error at the end of the file."""

    def __init__(self, source: Source, stream: BufferedReader, order: str) -> None:
        self.source, self.stream, self.order = source, stream, order
        self.formats = {code: struct.Struct(order + code) for code in "HIQ"}
        self.at = 0

    def require(self, end: int) -> None:
        if end > self.source.size:
            raise self.source.truncation_error(end)

    def take(self, count: int) -> bytes:
        start, self.at = self.at, self.at + count
        if self.at <= len(self.source.head):  # most headers lie within what was read
            return self.source.head[start : self.at]
        self.require(self.at)
        self.stream.seek(start)
        return self.stream.read(count)

    def fill(self, buffer: Array, start: int) -> None:
        """Read bytes into an array. The file may have shrunk since its size was taken."""
        self.stream.seek(start)
        if self.stream.readinto(buffer.data) < buffer.size:
            raise self.source.truncation_error(start + buffer.size)

    def number(self, code: str) -> int:
        layout, start = self.formats[code], self.at
        if start + layout.size > len(self.source.head):
            return layout.unpack(self.take(layout.size))[0]
        self.at += layout.size
        return layout.unpack_from(self.source.head, start)[0]

    def go(self, offset: int) -> None:
        self.require(offset)
        self.at = offset


def refuse_url(path: Path) -> None:
    """Refuse a URL, which GDAL and netCDF4 would fetch."""
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:[/\\]|/vsi[a-z0-9_]+[/?]", os.fspath(path)):
        raise FileError(path, "is a URL; download it first, because goesreg reads only local files")


def is_store(path: Path) -> bool:
    """Tell whether a path is a Zarr store: a folder that counts as one file."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zgroup", ".zmetadata"))


def checked_size(path: Path) -> int:
    """Return a file's size. Refuse URLs, and files that are missing, empty or not regular."""
    refuse_url(path)
    try:
        status = path.stat()
    except FileNotFoundError:
        raise FileError(path, "no such file; check its name") from None
    except (OSError, ValueError) as error:
        raise read_error(path, error) from None
    if not stat.S_ISREG(status.st_mode):
        kind = "is a folder, not a file" if path.is_dir() else "is not a regular file"
        raise NotAnImageError(path, f"{kind}; give the path of a file")
    if not status.st_size:
        raise IncompleteFileError(path, "is empty; download or copy it again")
    return status.st_size


@contextmanager
def open_source(path: Path, most_bytes: int = sys.maxsize) -> Iterator[Source]:
    """Yield a file to read, decompressing at most `most_bytes` into a temporary file."""
    size, head = checked_size(path), _head(path)
    if (codec := _codec_of(head)) is None:
        yield Source(path, path.absolute(), head, size)
        return
    try:
        scratch = tempfile.TemporaryDirectory(prefix="goesreg-")
    except OSError as error:
        raise _decompression_error(path, error) from None
    with scratch as folder:
        local = Path(folder) / unpacked_name(path).name
        size = _unpack(path, local, codec, most_bytes)
        if not size:
            raise IncompleteFileError(
                path, "is empty after decompression; download or copy it again"
            )
        yield Source(path, local, _head(local), size)


def first_bytes(path: Path) -> bytes:
    """Return the start of a file's content; nothing if it cannot be read."""
    try:
        checked_size(path)
        head = _head(path)
        if (codec := _codec_of(head)) is None:
            return head
        with path.open("rb") as stream, codec.wrap(stream, "rb") as packed:
            return bytes(packed.read1(HEAD))
    except (FileError, OSError, EOFError, zlib.error):
        return b""


def compress(plain: Path, packed: Path, suffix: str) -> None:
    """Write a copy of a file, compressed as the suffix `.gz` or `.bz2` says."""
    with (
        packed.open("wb") as out,
        _CODECS[suffix].wrap(out, "wb") as stream,
        plain.open("rb") as content,
    ):
        shutil.copyfileobj(content, stream)


def _codec_of(head: bytes) -> _Codec | None:
    return next((codec for codec in _CODECS.values() if re.match(codec.signature, head)), None)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(HEAD)
    except OSError as error:
        raise read_error(path, error) from None


def _unpack(path: Path, local: Path, codec: _Codec, most_bytes: int) -> int:
    try:
        with path.open("rb") as stream, codec.wrap(stream, "rb") as packed, local.open("wb") as out:
            while chunk := packed.read(1 << 20):
                out.write(chunk)
                if out.tell() > most_bytes:
                    cause = "exceeds the size limit when decompressed; raise --max-pixels"
                    raise FileError(path, cause).with_code(ReasonCode.TOO_LARGE)
            return out.tell()
    except (EOFError, zlib.error, OSError) as error:
        if getattr(error, "errno", None):  # from the system; a codec's own errors have no number
            raise _decompression_error(path, error) from None
        raise IncompleteFileError(
            path, f"is a truncated or damaged {codec.name} file; download or copy it again"
        ) from None


def _decompression_error(path: Path, error: Exception) -> FileError:
    found = write_error(path, error)
    cause = found.cause.removeprefix("cannot be written: ")
    return type(found)(path, f"cannot be decompressed into the temporary folder (TMPDIR): {cause}")
