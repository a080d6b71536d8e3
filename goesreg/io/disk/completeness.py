"""Check a file's size against its header, where its library would read on without a word."""

import struct
from io import BufferedReader

import numpy as np

from goesreg.arrays import Array
from goesreg.io.disk.source import Source

_TIFF_TYPE_SIZES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_TIFF_BLOCK_TAGS = ((273, 279), (324, 325))  # the offsets and sizes of strips, and of tiles
_MOST_TIFF_IMAGES = 1000


class Cursor:
    """Reads that stop with a clear error at the end of the file."""

    def __init__(self, source: Source, stream: BufferedReader, order: str) -> None:
        self.source, self.stream, self.order = source, stream, order
        self.formats = {code: struct.Struct(order + code) for code in "HIQ"}
        self.at = 0

    def require(self, end: int) -> None:
        if end > self.source.size:
            raise self.source.cut_short(end)

    def take(self, count: int) -> bytes:
        start, self.at = self.at, self.at + count
        if self.at <= len(self.source.head):  # most headers lie within what was read
            return self.source.head[start : self.at]
        self.require(self.at)
        self.stream.seek(start)
        return self.stream.read(count)

    def fill(self, room: Array, start: int) -> None:
        """Read bytes into an array. The file may have shrunk since its size was taken."""
        self.stream.seek(start)
        if self.stream.readinto(room.data) < room.size:
            raise self.source.cut_short(start + room.size)

    def number(self, code: str) -> int:
        layout, start = self.formats[code], self.at
        if start + layout.size > len(self.source.head):
            return layout.unpack(self.take(layout.size))[0]
        self.at += layout.size
        return layout.unpack_from(self.source.head, start)[0]

    def go(self, offset: int) -> None:
        self.require(offset)
        self.at = offset


def check_tiff(source: Source) -> None:
    """GDAL passes over the tags that a truncated TIFF has lost, georeferencing among them."""
    with source.local.open("rb") as stream:
        cursor = Cursor(source, stream, "<" if source.head.startswith(b"II") else ">")
        cursor.go(2)
        big = cursor.number("H") == 43
        word = "Q" if big else "I"
        cursor.go(8 if big else 4)
        for _ in range(_MOST_TIFF_IMAGES):
            directory = cursor.number(word)
            if not directory:
                return
            cursor.go(directory)
            tags = dict(_tiff_tag(cursor, word) for _ in range(cursor.number("Q" if big else "H")))
            following = cursor.at
            for pair in _TIFF_BLOCK_TAGS:
                if all(tag in tags for tag in pair):
                    starts, sizes = (_tiff_numbers(cursor, *tags[tag]) for tag in pair)
                    cursor.require(max(map(sum, zip(starts, sizes, strict=False)), default=0))
            cursor.go(following)


def _tiff_tag(cursor: Cursor, word: str) -> tuple[int, tuple[int, int, int]]:
    """Return a tag's number, and the place, size and count of its values."""
    tag, size, count = (
        cursor.number("H"),
        _TIFF_TYPE_SIZES.get(cursor.number("H"), 1),
        cursor.number(word),
    )
    inline, elsewhere = cursor.at, cursor.number(word)
    place = inline if size * count <= struct.calcsize(word) else elsewhere
    cursor.require(place + size * count)
    return tag, (place, size, count)


def _tiff_numbers(cursor: Cursor, place: int, size: int, count: int) -> list[int]:
    cursor.go(place)
    return np.frombuffer(cursor.take(size * count), f"{cursor.order}u{size}").tolist()


def check_png(source: Source) -> None:
    """GDAL does not look for a PNG file's end."""
    with source.local.open("rb") as stream:
        stream.seek(max(source.size - 1024, 0))
        if b"IEND\xaeB`\x82" not in stream.read():
            raise source.cut_short()
