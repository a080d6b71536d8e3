"""Read the classic NetCDF formats, CDF-1, CDF-2 and CDF-5.

netCDF4 reads a truncated classic file as zeros, so its header has to be walked here in any case.
Reading the values from that walk takes a fifth of the time, which an archive of small files feels.
"""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.io.disk.completeness import Cursor
from goesreg.io.disk.source import Source
from goesreg.io.images.cf.model import Attributes, Contents, Variable
from goesreg.io.options import ReadOptions

_CODES = ("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8")
_TYPES = {number: np.dtype(code).newbyteorder(">") for number, code in enumerate(_CODES, 1)}
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12  # what each list begins with
_Packed = list[tuple[str, np.dtype[Any], bytes]]  # attributes, before they are decoded


@dataclass(frozen=True)
class _Entry:
    """A variable in the header. One that is stored record by record has 0 as its first length."""

    name: str
    dims: tuple[str, ...]
    lengths: tuple[int, ...]
    attributes: _Packed
    dtype: np.dtype[Any]
    start: int

    @property
    def by_record(self) -> bool:
        return self.lengths[:1] == (0,)

    @property
    def size(self) -> int:
        """Its bytes, or those of one record of it."""
        return self.dtype.itemsize * math.prod(self.lengths[self.by_record :])


class _Header:
    """All that precedes the values. `records` is None in a file that is written as a stream."""

    def __init__(self, cursor: Cursor) -> None:
        self._cursor, version = cursor, cursor.take(4)[3]
        count, self._offset = "Q" if version == 5 else "I", "I" if version == 1 else "Q"
        self._number = partial(cursor.number, count)
        records = self._number()
        self.records = None if records == 256 ** cursor.formats[count].size - 1 else records
        self._dimensions = [(self._name(), self._number()) for _ in self._list(_DIMENSIONS)]
        self.attributes = self._attributes()
        self.entries = [self._entry() for _ in self._list(_VARIABLES)]
        self.end = cursor.at
        sizes = [entry.size for entry in self.entries if entry.by_record]
        self.record_size = sum(sizes) + sum(-size % 4 for size in sizes if len(sizes) > 1)

    def _list(self, kind: int) -> range:
        tag, length = self._cursor.number("I"), self._number()
        self._cursor.require(self._cursor.at + 8 * length)
        if tag != kind and (tag or length):
            raise ValueError("its header is garbled")
        return range(length)

    def _padded(self, count: int) -> bytes:
        return self._cursor.take(count + -count % 4)[:count]

    def _name(self) -> str:
        return self._padded(self._number()).partition(b"\0")[0].decode()

    def _type(self) -> np.dtype[Any]:
        if (dtype := _TYPES.get(self._cursor.number("I"))) is None:
            raise ValueError("its header names an unknown type")
        return dtype

    def _attributes(self) -> _Packed:
        return [
            (self._name(), dtype := self._type(), self._padded(dtype.itemsize * self._number()))
            for _ in self._list(_ATTRIBUTES)
        ]

    def _entry(self) -> _Entry:
        name = self._name()
        dimensions = [self._dimensions[self._number()] for _ in range(self._number())]
        dims, lengths = tuple(dim for dim, _ in dimensions), tuple(n for _, n in dimensions)
        attributes, dtype, _ = self._attributes(), self._type(), self._number()
        if 0 in lengths[1:]:
            raise ValueError(f"{name} has the unlimited dimension in the wrong place")
        return _Entry(name, dims, lengths, attributes, dtype, self._cursor.number(self._offset))


_RECENT: deque[tuple[bytes, _Header]] = deque(maxlen=8)


def _header_of(cursor: Cursor) -> _Header:
    """The files of an archive mostly have the same few headers, which are walked only once."""
    head = cursor.source.head
    for start, header in tuple(_RECENT):
        if head.startswith(start):
            return header
    header = _Header(cursor)
    if header.end <= len(head):
        _RECENT.append((head[: header.end], header))
    return header


def _checked_records(header: _Header, cursor: Cursor) -> int:
    """Count the records. Refuse variables that lie on other data, or beyond the file's end."""
    records, end = header.records, header.end
    if records is None:
        starts = [entry.start for entry in header.entries if entry.by_record]
        records = max(cursor.source.size - min(starts), 0) // header.record_size if starts else 0
    for entry in sorted(header.entries, key=lambda entry: entry.by_record):
        if entry.start < end:
            raise ValueError(f"{entry.name} lies on other data")
        end = entry.start + entry.size
        if records or not entry.by_record:
            cursor.require(end + entry.by_record * (records - 1) * header.record_size)
    return records


@contextmanager
def open_raw(source: Source, options: ReadOptions) -> Iterator[Contents]:
    """Open a file for reading, once it is known to be whole and within the limit."""
    with source.local.open("rb") as stream:
        cursor = Cursor(source, stream, ">")
        header = _header_of(cursor)
        for entry in header.entries:
            options.check_size(source.path, tuple(n or 1 for n in entry.lengths[-2:]))
        records = _checked_records(header, cursor)
        contents = Contents({}, {"": _decoded(header.attributes)})
        for entry in header.entries:
            shape = tuple(length or records for length in entry.lengths)
            contents.variables[entry.name] = Variable(
                entry.name,
                entry.dims,
                shape,
                entry.dtype.newbyteorder("="),
                partial(_decoded, entry.attributes),
                partial(_read, cursor, entry, shape, header.record_size),
            )
        yield contents


def _decoded(attributes: _Packed) -> Attributes:
    """Give text as a string and one number as a scalar, as netCDF4 does."""
    found: dict[str, Any] = {}
    for name, dtype, packed in attributes:
        if dtype.kind == "S":
            found[name] = packed.decode(errors="replace").replace("\0", "")
        else:
            values = np.frombuffer(packed, dtype).astype(dtype.newbyteorder("="))
            found[name] = values[0] if values.size == 1 else values
    return found


def _read(
    cursor: Cursor, entry: _Entry, shape: tuple[int, ...], record_size: int, index: Any
) -> Array:
    """Read what an index selects. If it begins with a number, only that plane is read."""
    start, stride = entry.start, record_size if entry.by_record else 0
    while isinstance(index, tuple) and index and isinstance(index[0], int):
        start += index[0] * (stride or entry.dtype.itemsize * math.prod(shape[1:]))
        shape, index, stride = shape[1:], index[1:], 0
    values = np.empty(shape, entry.dtype)
    for number, run in enumerate(values.reshape(shape[0] if stride else 1, values.size and -1)):
        cursor.fill(run.view(np.uint8), start + number * stride)
    return np.asarray(values[index], entry.dtype.newbyteorder("="))
