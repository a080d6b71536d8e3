"""Open NetCDF files as `Contents`, and write their stored values.

NetCDF-4 is read by netCDF4. The classic formats (CDF-1, CDF-2 and CDF-5) are parsed here, because
netCDF4 reads a truncated classic file as zeros, so the header has to be checked in any case.
Reading the values from that header takes a fifth of netCDF4's time.
"""

import math
import shutil
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.errors import FileError
from goesreg.io.disk.os_errors import damage_error
from goesreg.io.disk.source import Cursor, Source
from goesreg.io.images.cf.model import Attributes, Contents, Variable, cast_stored
from goesreg.io.options import ReadOptions

CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5 = b"\x89HDF\r\n\x1a\n"
Handle = Any  # a netCDF4 dataset, group or variable, whose own annotations are too narrow
_NC_ECANTWRITE = -103
_CHUNK_CACHE = 2**20  # bytes
_CODES = ("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8")
_TYPES = {number: np.dtype(code).newbyteorder(">") for number, code in enumerate(_CODES, 1)}
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12  # what each list begins with
_RawAttributes = list[tuple[str, np.dtype[Any], bytes]]  # attributes, before they are decoded


class PlainHdf5Error(FileError):
    """The NetCDF library cannot edit an HDF5 file that it did not write."""


def open_dataset(path: Path, mode: Any) -> Handle:
    """Open a file in netCDF4, with masking and scaling off."""
    import netCDF4

    dataset = netCDF4.Dataset(path.absolute(), mode)
    dataset.set_auto_maskandscale(False)
    return dataset


@contextmanager
def open_contents(source: Source, options: ReadOptions) -> Iterator[Contents]:
    """Open a file of any NetCDF format for reading."""
    if source.head.startswith(CLASSIC):
        with source.local.open("rb") as stream:
            yield _classic_contents(Cursor(source, stream, ">"), options)
    else:
        with open_dataset(source.local, "r") as dataset:
            yield contents_of(dataset, source.path)


def is_streamed(source: Source) -> bool:
    """Tell whether a classic file omits its number of records, without which netCDF4 fails."""
    return source.head.startswith(CLASSIC) and source.head[4:8] == b"\xff" * 4


def copy_file(original: Source, copy: Path) -> Path:
    """Copy a file, and give a streamed one its number of records."""
    shutil.copyfile(original.local, copy)
    if is_streamed(original):
        with original.local.open("rb") as stream, copy.open("rb+") as edited:
            cursor = Cursor(original, stream, ">")
            edited.seek(4)
            records = _count_records(_read_header(cursor), cursor)
            edited.write(records.to_bytes(8 if original.head[3] == 5 else 4))
    return copy


def open_copy(original: Source, copy: Path) -> Handle:
    """Copy a file, and open the copy for editing."""
    copy_file(original, copy)
    try:
        return open_dataset(copy, "r+")
    except OSError as error:
        if error.errno != _NC_ECANTWRITE:
            raise
        raise PlainHdf5Error(
            original.path,
            "is a plain HDF5 file, which the NetCDF library can read but not edit; "
            "write a new file with --format netcdf",
        ) from None


def contents_of(dataset: Handle, file: Path) -> Contents:
    """List the variables of an open file and of its groups, without reading them."""
    contents, groups = Contents({}, {}), [dataset]
    for group in groups:
        groups += group.groups.values()
        contents.groups[group.path[1:]] = _attributes(group)
        for name, variable in group.variables.items():
            path = f"{group.path}/{name}".lstrip("/")
            kind = variable.datatype
            contents.variables[path] = Variable(
                path,
                variable.dimensions,
                variable.shape,
                kind if isinstance(kind, np.dtype) else np.dtype(object),
                partial(_attributes, variable),
                partial(_read, variable, file),
                write=partial(put, variable),
                get_chunks=partial(_chunks, variable),
            )
    return contents


def _attributes(holder: Handle) -> dict[str, Any]:
    found = {}
    for name in holder.ncattrs():
        with suppress(KeyError):  # of a type that the library cannot read
            found[name] = holder.getncattr(name)
    return found


def _chunks(variable: Handle) -> tuple[int, ...]:
    chunking = variable.chunking()
    return tuple(chunking) if isinstance(chunking, list) else ()


def _read(variable: Handle, file: Path, index: Any) -> Array:
    _limit_chunk_cache(variable)
    try:
        return np.asarray(variable[index])
    except RuntimeError as error:
        if "undefined filter" not in str(error):  # netCDF4 passes on no error number here
            raise
        raise FileError(
            file,
            f"{variable.name} is compressed with an HDF5 filter that is not installed; set "
            "HDF5_PLUGIN_PATH to the folder of that plugin, or repack the file with deflate",
        ) from None


def _limit_chunk_cache(variable: Handle) -> None:
    """Shrink the library's cache of up to 64 MB a variable, since each chunk is read once."""
    large = math.prod(variable.shape) > _CHUNK_CACHE and _chunks(variable)
    if large and variable.get_var_chunk_cache()[0] != _CHUNK_CACHE:
        variable.set_var_chunk_cache(_CHUNK_CACHE)


def put(variable: Handle, index: Any, values: Array) -> None:
    """Write stored values."""
    _limit_chunk_cache(variable)
    variable.set_auto_maskandscale(False)
    variable[index] = cast_stored(values, variable.dtype)


class NetcdfCopy:
    """A `Copy` that is edited in place, and so keeps everything else byte for byte."""

    def __init__(self, dataset: Handle, original: Path) -> None:
        self._dataset, self._original = dataset, original
        self.contents = contents_of(dataset, original)

    def set_attributes(self, path: str, attributes: Attributes) -> None:
        holder = self._dataset[path] if path else self._dataset
        for key, value in attributes.items():
            if value is not None:
                holder.setncattr(key, value)
            elif key in holder.ncattrs():
                holder.delncattr(key)

    def put_variable(
        self, path: str, dims: tuple[str, ...], values: Array, attributes: Attributes
    ) -> None:
        parent, _, name = path.rpartition("/")
        group = self._dataset[parent] if parent else self._dataset
        is_text, variable = values.dtype == object, group.variables.get(name)
        if variable is None and is_text:  # as characters, which the classic formats can hold too
            if "status_length" not in group.dimensions:
                group.createDimension("status_length", max(map(len, values)))
            variable = group.createVariable(name, "S1", (*dims, "status_length"))
            variable._Encoding = "ascii"
        elif variable is None:
            fill = np.nan if values.dtype.kind == "f" else None
            variable = group.createVariable(name, values.dtype, dims, fill_value=fill)
        elif variable.dimensions[: len(dims)] != dims or variable.ndim > len(dims) + is_text:
            cause = f"has a variable {name}, a name that the output needs; rename that variable"
            raise FileError(self._original, cause)
        variable.setncatts(attributes)
        variable.set_auto_maskandscale(True)  # another program may have packed it
        variable[: len(values)] = values.astype("S") if variable.dtype == "S1" else values


@dataclass(frozen=True)
class _Entry:
    """A variable in the header. One that is stored record by record has 0 as its first length."""

    name: str
    dims: tuple[str, ...]
    lengths: tuple[int, ...]
    attributes: _RawAttributes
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
    """The header of a classic file. `records` is None in a file that is written as a stream."""

    def __init__(self, cursor: Cursor) -> None:
        self._cursor, self._path, version = cursor, cursor.source.path, cursor.take(4)[3]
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
            raise damage_error(self._path, "its header is invalid")
        return range(length)

    def _take_padded(self, count: int) -> bytes:
        return self._cursor.take(count + -count % 4)[:count]

    def _name(self) -> str:
        try:
            return self._take_padded(self._number()).partition(b"\0")[0].decode()
        except UnicodeDecodeError:
            raise damage_error(self._path, "its header is invalid") from None

    def _type(self) -> np.dtype[Any]:
        if (dtype := _TYPES.get(self._cursor.number("I"))) is None:
            raise damage_error(self._path, "its header names an unknown type")
        return dtype

    def _attributes(self) -> _RawAttributes:
        return [
            (
                self._name(),
                dtype := self._type(),
                self._take_padded(dtype.itemsize * self._number()),
            )
            for _ in self._list(_ATTRIBUTES)
        ]

    def _dimension(self) -> tuple[str, int]:
        if (index := self._number()) >= len(self._dimensions):
            raise damage_error(self._path, "its header names an unknown dimension")
        return self._dimensions[index]

    def _entry(self) -> _Entry:
        name = self._name()
        dimensions = [self._dimension() for _ in range(self._number())]
        dims, lengths = tuple(dim for dim, _ in dimensions), tuple(n for _, n in dimensions)
        attributes, dtype, _ = self._attributes(), self._type(), self._number()
        if 0 in lengths[1:]:
            raise damage_error(
                self._path, f"{name} has the unlimited dimension in an invalid position"
            )
        return _Entry(name, dims, lengths, attributes, dtype, self._cursor.number(self._offset))


_RECENT: deque[tuple[bytes, _Header]] = deque(maxlen=8)


def _read_header(cursor: Cursor) -> _Header:
    """Parse the header, or reuse a recent identical one, as an archive's files often have."""
    head = cursor.source.head
    header = next((known for start, known in tuple(_RECENT) if head.startswith(start)), None)
    if header is None:
        header = _Header(cursor)
        if header.end <= len(head):
            _RECENT.append((head[: header.end], header))
    return header


def _count_records(header: _Header, cursor: Cursor) -> int:
    """Count the records. Refuse variables that overlap, or that end beyond the file."""
    records, end = header.records, header.end
    if records is None:
        starts = [entry.start for entry in header.entries if entry.by_record]
        records = max(cursor.source.size - min(starts), 0) // header.record_size if starts else 0
    for entry in sorted(header.entries, key=lambda entry: entry.by_record):
        if entry.start < end:
            raise damage_error(cursor.source.path, f"{entry.name} overlaps other data")
        end = entry.start + entry.size
        if records or not entry.by_record:
            cursor.require(end + entry.by_record * (records - 1) * header.record_size)
    return records


def _classic_contents(cursor: Cursor, options: ReadOptions) -> Contents:
    header = _read_header(cursor)
    for entry in header.entries:
        options.check_size(cursor.source.path, tuple(n or 1 for n in entry.lengths[-2:]))
    records = _count_records(header, cursor)
    contents = Contents({}, {"": _decode_attributes(header.attributes)})
    for entry in header.entries:
        shape = tuple(length or records for length in entry.lengths)
        stride = header.record_size if entry.by_record else 0
        contents.variables[entry.name] = Variable(
            entry.name,
            entry.dims,
            shape,
            entry.dtype.newbyteorder("="),
            partial(_decode_attributes, entry.attributes),
            partial(_read_classic, cursor, entry.dtype, entry.start, stride, shape),
        )
    return contents


def _decode_attributes(attributes: _RawAttributes) -> Attributes:
    """Give text as a string and one number as a scalar, as netCDF4 does."""
    found: dict[str, Any] = {}
    for name, dtype, packed in attributes:
        if dtype.kind == "S":
            found[name] = packed.decode(errors="replace").replace("\0", "")
        else:
            values = np.frombuffer(packed, dtype).astype(dtype.newbyteorder("="))
            found[name] = values[0] if values.size == 1 else values
    return found


def _read_classic(
    cursor: Cursor,
    dtype: np.dtype[Any],
    start: int,
    record_size: int,  # 0 unless the first dimension is the unlimited one
    shape: tuple[int, ...],
    index: Any,
) -> Array:
    """Read what an index of numbers and slices selects, holding one plane at a time."""
    if isinstance(index, tuple) and index and (len(shape) > 2 or isinstance(index[0], int)):
        stride = record_size or dtype.itemsize * math.prod(shape[1:])

        def read(n: int) -> Array:
            return _read_classic(cursor, dtype, start + n * stride, 0, shape[1:], index[1:])

        chosen = range(shape[0])[index[0]]
        return read(chosen) if isinstance(chosen, int) else np.stack([read(n) for n in chosen])
    values = np.empty(shape, dtype)
    runs = values.reshape(shape[0] if record_size else 1, values.size and -1)
    for number, run in enumerate(runs):
        cursor.fill(run.view(np.uint8), start + number * record_size)
    return np.array(values[index], dtype.newbyteorder("="))
