"""Check a file's size against its header, where its library would read on without a word."""

import math
import struct
from typing import BinaryIO

import numpy as np

from goesreg.formats.disk.source import Source
from goesreg.formats.options import ReadOptions

_NETCDF_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
_TIFF_TYPE_SIZES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_TIFF_BLOCK_TAGS = ((273, 279), (324, 325))  # the offsets and sizes of strips, and of tiles
_MOST_TIFF_IMAGES = 1000


class _Cursor:
    """Reads that stop with a clear error at the end of the file."""

    def __init__(self, source: Source, stream: BinaryIO, order: str) -> None:
        self.source, self.stream, self.order = source, stream, order
        self.formats = {code: struct.Struct(order + code) for code in "HIQ"}
        self.at = 0

    def require(self, end: int) -> None:
        if end > self.source.size:
            raise self.source.cut_short(end)

    def take(self, count: int) -> bytes:
        self.stream.seek(self.at)
        self.go(self.at + count)
        return self.stream.read(count)

    def number(self, code: str) -> int:
        layout, start = self.formats[code], self.at
        if start + layout.size > len(self.source.head):  # most headers lie within what was read
            return layout.unpack(self.take(layout.size))[0]
        self.at += layout.size
        return layout.unpack_from(self.source.head, start)[0]

    def go(self, offset: int) -> None:
        self.require(offset)
        self.at = offset

    def skip_padded(self, count: int) -> None:
        self.go(self.at + count + -count % 4)


def check_netcdf3(source: Source, options: ReadOptions) -> None:
    """A truncated NetCDF-3 file opens without an error, and reads as zeros."""
    with source.local.open("rb") as stream:
        cursor = _Cursor(source, stream, ">")
        version = cursor.take(4)[3]
        count, offset = "Q" if version == 5 else "I", "I" if version == 1 else "Q"

        def entries() -> range:
            cursor.number("I")
            length = cursor.number(count)
            cursor.require(cursor.at + 8 * length)
            return range(length)

        def skip_attributes() -> None:
            for _ in entries():
                cursor.skip_padded(cursor.number(count))
                cursor.skip_padded(_NETCDF_TYPE_SIZES[cursor.number("I")] * cursor.number(count))

        records, dimensions = cursor.number(count), []
        for _ in entries():
            cursor.skip_padded(cursor.number(count))
            dimensions.append(cursor.number(count))
        skip_attributes()
        fixed_ends, by_record = [0], []
        for _ in entries():
            cursor.skip_padded(cursor.number(count))
            shape = [dimensions[cursor.number(count)] for _ in range(cursor.number(count))]
            options.check_size(source.path, tuple(n or 1 for n in shape[-2:]))
            skip_attributes()
            size = _NETCDF_TYPE_SIZES[cursor.number("I")] * math.prod(n or 1 for n in shape)
            cursor.number(count)
            start = cursor.number(offset)
            if shape and shape[0] == 0:
                by_record.append((start, size))
            else:
                fixed_ends.append(start + size)
        stride = sum(size + (-size % 4 if len(by_record) > 1 else 0) for _, size in by_record)
        streaming = records == 256 ** struct.calcsize(count) - 1
        last = (0 if streaming else records - 1) * stride
        cursor.require(max(fixed_ends + [at + last + size for at, size in by_record if records]))


def check_tiff(source: Source) -> None:
    """GDAL passes over the tags that a truncated TIFF has lost, georeferencing among them."""
    with source.local.open("rb") as stream:
        cursor = _Cursor(source, stream, "<" if source.head.startswith(b"II") else ">")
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


def _tiff_tag(cursor: _Cursor, word: str) -> tuple[int, tuple[int, int, int]]:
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


def _tiff_numbers(cursor: _Cursor, place: int, size: int, count: int) -> list[int]:
    cursor.go(place)
    return np.frombuffer(cursor.take(size * count), f"{cursor.order}u{size}").tolist()


def check_png(source: Source) -> None:
    """GDAL does not look for a PNG file's end."""
    with source.local.open("rb") as stream:
        stream.seek(max(source.size - 1024, 0))
        if b"IEND\xaeB`\x82" not in stream.read():
            raise source.cut_short()
