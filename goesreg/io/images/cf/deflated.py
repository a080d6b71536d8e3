"""Read and rewrite the chunks of a large deflated image on several threads.

netCDF4 works on one chunk at a time, with a deflate that is half as fast as libdeflate's, and that
is most of what a full disk costs. Whatever is not plain here is left to netCDF4.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from goesreg.arrays import Array
from goesreg.threads import in_parallel

WORTHWHILE = 2**21  # pixels: a smaller image does not repay importing h5py
_DEFLATE, _SHUFFLE = 1, 2  # HDF5's numbers for these filters


class _Layout(NamedTuple):
    shape: tuple[int, int]
    chunk: tuple[int, int]
    dtype: np.dtype[Any]
    shuffled: bool  # the first bytes of all values come first, then the second bytes
    level: int

    @property
    def tops(self) -> range:
        return range(0, self.shape[0], self.chunk[0])

    @property
    def lefts(self) -> range:
        return range(0, self.shape[1], self.chunk[1])

    def part(self, image: Array, top: int, left: int) -> Array:
        return image[top : top + self.chunk[0], left : left + self.chunk[1]]


@contextmanager
def _stored(path: Path, name: str, shape: tuple[int, ...], mode: str) -> Iterator[Any]:
    """Yield HDF5's handle of a variable and its layout; None if it is not simply deflated."""
    import h5py  # type: ignore[import-untyped, unused-ignore]

    with h5py.File(path, mode) as file:
        held = file[name]
        settings = held.id.get_create_plist()
        filters = [settings.get_filter(n)[0] for n in range(settings.get_nfilters())]
        if held.shape != shape or filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]):
            yield None
        else:
            level = held.compression_opts
            yield held.id, _Layout(held.shape, held.chunks, held.dtype, _SHUFFLE in filters, level)


def read(path: Path, name: str, shape: tuple[int, ...]) -> Array | None:
    """Return a 2-D variable's stored values; None if it is for netCDF4 to read or to refuse."""
    try:
        import deflate

        with _stored(path, name, shape, "r") as found:
            if found is None:
                return None
            handle, layout = found
            image = np.empty(shape, layout.dtype)
            try:
                in_parallel(partial(_inflate_row, handle, layout, image), layout.tops)
            except deflate.DeflateError:
                return None
            return image
    except (ImportError, OSError, RuntimeError, KeyError, ValueError):
        return None


def _inflate_row(handle: Any, layout: _Layout, image: Array, top: int) -> None:
    import deflate

    size = layout.dtype.itemsize
    for left in layout.lefts:
        skipped, packed = handle.read_direct_chunk((top, left))
        if skipped:
            raise ValueError("a filter was skipped for this chunk")
        plain = deflate.zlib_decompress(packed, layout.chunk[0] * layout.chunk[1] * size)
        data = np.frombuffer(plain, np.uint8)
        if layout.shuffled:
            data = np.stack(list(data.reshape(size, -1)), axis=1)
        part = layout.part(image, top, left)
        part[...] = data.view(layout.dtype).reshape(layout.chunk)[: len(part), : part.shape[1]]


def write(path: Path, name: str, values: Array) -> bool:
    """Replace a 2-D variable of a closed file; False if netCDF4 has to do it."""
    try:
        import deflate  # noqa: F401

        with _stored(path, name, values.shape, "r+") as found:
            if found is None:
                return False
            handle, layout = found
            rows = in_parallel(partial(_deflate_row, layout, values), layout.tops)
            for top, row in zip(layout.tops, rows, strict=True):
                for left, packed in zip(layout.lefts, row, strict=True):
                    handle.write_direct_chunk((top, left), packed)
            return True
    except ImportError:
        return False


def _deflate_row(layout: _Layout, values: Array, top: int) -> list[bytes]:
    import deflate

    row = []
    for left in layout.lefts:
        chunk, part = np.zeros(layout.chunk, layout.dtype), layout.part(values, top, left)
        chunk[: len(part), : part.shape[1]] = part  # unsigned values keep their bits
        data = chunk.view(np.uint8).reshape(-1, layout.dtype.itemsize)
        plain = (data.T if layout.shuffled else data).tobytes()
        row.append(bytes(deflate.zlib_compress(plain, layout.level)))
    return row
