"""Parse TIFF directories, because GDAL neither detects their truncation nor keeps all tags."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from goesreg.io.disk.source import Cursor, Source, open_source

_TYPE_SIZES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_BLOCK_TAGS = ((273, 279), (324, 325))  # the offsets and sizes of strips, and of tiles
TILE_WIDTH, YCBCR_SUBSAMPLING = 322, 530
_MAX_IMAGES = 1000
_EXIF_DIRECTORIES = {34665, 34853, 40965}  # Exif, GPS and interoperability
# These describe how the pixels are stored or placed, so they are wrong for a rewritten image.
_LAYOUT_TAGS = {
    *(*range(254, 260), 262, 266, 273, *range(277, 282), 284, 288, 289, 292, 293, 297, 317, 320),
    *(*range(322, 326), 330, *range(338, 342), 347, *range(512, 522), *range(529, 533)),
    *(*range(32995, 32999), 33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113, 50674, 50844),
}


class _Entry(NamedTuple):
    kind: int  # TIFF's code for the type of its values
    length: int  # the number of values
    place: int  # where they start in the file

    @property
    def size(self) -> int:
        return _TYPE_SIZES.get(self.kind, 1) * self.length


class _Tiff:
    """The directories of an open TIFF or BigTIFF file."""

    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        cursor.go(2)
        big = cursor.number("H") == 43
        self.word, self.count_word, self.word_size = ("Q", "Q", 8) if big else ("I", "H", 4)
        cursor.go(self.word_size)
        self.first = cursor.number(self.word)

    def directory(self, offset: int) -> tuple[dict[int, _Entry], int]:
        """Return a directory's entries by tag, and the offset of the next directory."""
        cursor, entries = self.cursor, {}
        cursor.go(offset)
        for _ in range(cursor.number(self.count_word)):
            tag, kind, length = cursor.number("H"), cursor.number("H"), cursor.number(self.word)
            entry, elsewhere = _Entry(kind, length, cursor.at), cursor.number(self.word)
            entries[tag] = (
                entry if entry.size <= self.word_size else entry._replace(place=elsewhere)
            )
            cursor.require(entries[tag].place + entry.size)
        return entries, cursor.number(self.word)

    def value(self, entry: _Entry) -> bytes:
        self.cursor.go(entry.place)
        return self.cursor.take(entry.size)

    def numbers(self, entry: _Entry) -> list[int]:
        dtype = f"{self.cursor.order}u{_TYPE_SIZES.get(entry.kind, 1)}"
        return np.frombuffer(self.value(entry), dtype).tolist()

    def pack(self, codes: str, *numbers: int) -> bytes:
        return struct.pack(self.cursor.order + codes, *numbers)


@contextmanager
def _open(source: Source) -> Iterator[_Tiff]:
    with source.local.open("rb") as stream:
        yield _Tiff(Cursor(source, stream, "<" if source.head.startswith(b"II") else ">"))


def check_complete(source: Source) -> None:
    """Refuse a truncated TIFF. GDAL would ignore its lost tags, georeferencing among them."""
    with _open(source) as tiff:
        offset = tiff.first
        for _ in range(_MAX_IMAGES):
            if not offset:
                return
            entries, offset = tiff.directory(offset)
            for pair in _BLOCK_TAGS:
                if all(tag in entries for tag in pair):
                    starts, sizes = (tiff.numbers(entries[tag]) for tag in pair)
                    tiff.cursor.require(max(map(sum, zip(starts, sizes, strict=False)), default=0))


def read_numbers(source: Source, tag: int) -> list[int]:
    """Return the integers of a tag of the first image; none if it is absent."""
    with _open(source) as tiff:
        entry = tiff.directory(tiff.first)[0].get(tag)
        return tiff.numbers(entry) if entry else []


def copy_tags(original: Source, path: Path) -> None:
    """Give a new TIFF the descriptive tags of the original that it lacks, such as EXIF and XMP.

    Both must have the same byte order and offset size. A new first directory is appended.
    """
    with _open(original) as old, open_source(path) as written, _open(written) as new:
        entries, following = new.directory(new.first)
        lost = {
            tag: (old, entry)
            for tag, entry in old.directory(old.first)[0].items()
            if tag not in entries and tag not in _LAYOUT_TAGS
        }
        if lost:
            with path.open("rb+") as out:
                kept = {tag: (new, entry) for tag, entry in entries.items()}
                offset = _append_directory(out, new, kept | lost, following)
                out.seek(new.word_size)
                out.write(new.pack(new.word, offset))


def _append_directory(
    out: BinaryIO,
    layout: _Tiff,
    entries: dict[int, tuple[_Tiff, _Entry]],
    following: int = 0,
    parents: frozenset[int] = frozenset(),
) -> int:
    rows = []
    for tag, (tiff, entry) in sorted(entries.items()):
        value = tiff.value(entry)
        if tag in _EXIF_DIRECTORIES:
            if tag in parents or entry.length != 1 or entry.size < 4:
                continue
            inner = {t: (tiff, e) for t, e in tiff.directory(tiff.numbers(entry)[0])[0].items()}
            offset = _append_directory(out, layout, inner, parents=parents | {tag})
            value = layout.pack("I" if entry.size == 4 else "Q", offset)
        elif entry.size > layout.word_size:
            value = layout.pack(layout.word, _append(out, value))
        head = layout.pack("HH" + layout.word, tag, entry.kind, entry.length)
        rows.append(head + value.ljust(layout.word_size, b"\0"))
    count, link = layout.pack(layout.count_word, len(rows)), layout.pack(layout.word, following)
    return _append(out, b"".join((count, *rows, link)))


def _append(out: BinaryIO, content: bytes) -> int:
    """Write at the end of the file, on an even offset as TIFF requires, and return the offset."""
    offset = out.seek(0, 2)
    out.write(bytes(offset % 2) + content)
    return offset + offset % 2
