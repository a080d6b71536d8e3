"""PNG, JPEG and GIF pictures. GDAL reads them, and they are written as PNG.

The PNG encoder is our own, because Pillow cannot write 16-bit colour and GDAL cannot write EXIF.
The format is specified at https://www.w3.org/TR/png-3/.
"""

import json
import re
import secrets
import struct
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from goesreg import history
from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.io.disk.source import Cursor, Source
from goesreg.io.images import tags
from goesreg.io.images.base import Layer, Sidecars, Written
from goesreg.io.images.encoding import EncodedLayer, apply_alpha, encode_layers
from goesreg.io.images.raster import geotiff, reader
from goesreg.io.images.raster.bands import COLOURS
from goesreg.io.options import ReadOptions, WriteOptions

Chunk = tuple[bytes, bytes]  # its type and its data
_PNG = b"\x89PNG\r\n\x1a\n"
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of samples in a pixel
_INDEXED = 3
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
# Chunks that PNG marks as safe to copy, and those of the colour space.
_KEPT_CHUNKS = re.compile(rb"[a-z]..[a-z]|gAMA|cHRM|sRGB|iCCP|cICP")
_KEYWORD = re.compile(r"[!-~]{1,79}")
_BLOCK_BYTES = 2**20


class _Picture(NamedTuple):
    chunks: list[Chunk]
    is_grey: bool  # as stored


def _png_chunks(source: Source) -> Iterator[Chunk]:
    """Yield the metadata of a PNG file, without the text that goesreg wrote.

    This also detects truncation, since GDAL does not look for the last chunk.
    """
    with source.local.open("rb") as stream:
        cursor, kind = Cursor(source, stream, ">"), b""
        cursor.go(len(_PNG))
        while kind != b"IEND":
            length, kind = cursor.number("I"), cursor.take(4)
            end = cursor.at + length + 4
            if _KEPT_CHUNKS.fullmatch(kind):
                data = cursor.take(length)
                keyword = data.partition(b"\0")[0].decode("latin-1")
                if kind not in _TEXT_CHUNKS or tags.foreign_tags({keyword: ""}):
                    yield kind, data
            cursor.go(end)


def _jpeg_chunks(info: dict[Any, Any]) -> Iterator[Chunk]:
    """Yield the metadata of a JPEG file as PNG chunks."""
    if exif := info.get("exif"):
        yield b"eXIf", exif.removeprefix(b"Exif\0\0")
    if xmp := info.get("xmp"):
        yield b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + xmp
    if comment := info.get("comment"):
        yield b"tEXt", b"Comment\0" + comment.replace(b"\0", b"")
    if profile := info.get("icc_profile"):
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(profile)


def _png_layers(source: Source, dataset: Any, options: ReadOptions) -> list[Layer]:
    return _layers(source, dataset, options, _png_chunks(source))


def _jpeg_layers(source: Source, dataset: Any, options: ReadOptions) -> list[Layer]:
    from PIL import JpegImagePlugin

    try:
        with JpegImagePlugin.JpegImageFile(source.local) as picture:
            info, samplings = picture.info, {layer[1:3] for layer in picture.layer}
    except SyntaxError:  # a variant that only GDAL reads, such as 12 bits
        return _layers(source, dataset, options)
    return _layers(source, dataset, options, _jpeg_chunks(info), len(samplings) > 1)


def _layers(
    source: Source,
    dataset: Any,
    options: ReadOptions,
    chunks: Iterable[Chunk] = (),
    is_subsampled: bool = False,
) -> list[Layer]:
    picture = _Picture(list(chunks), dataset.colorinterp[0].name == "gray")
    return reader.layers(source, dataset, options, reader.Details(picture, is_subsampled))


def _write(path: Path, channels: list[Channel], options: WriteOptions) -> Written:
    """Write one channel as a grey picture, or red, green and blue as a colour one."""
    channels = apply_alpha(_in_colour_order(channels))
    first = channels[0]
    if options.creation:
        raise UsageError("--co", "PNG output has no creation options; leave it out")
    layers = encode_layers(channels, options, with_mask=first.alpha is not None)
    dtype, nodata = _sample_type(first, layers), layers[0].encoding.nodata
    alpha = first.alpha
    planes = [*(layer.values for layer in layers), *([] if alpha is None else [alpha])]
    palette = first.metadata.get("palette") if len(planes) == dtype.itemsize == 1 else None
    kind = _INDEXED if palette else _COLOUR_TYPES[len(planes)]
    size = (*planes[0].shape[::-1], 8 * dtype.itemsize)
    chunks = [(b"IHDR", struct.pack(">IIBB3x", *size, kind)), *_metadata(channels)]
    if palette:
        colours = np.array([palette.get(n, (0, 0, 0, 255)) for n in range(256)], np.uint8)
        chunks.append((b"PLTE", colours[:, :3].tobytes()))
    if nodata is not None and alpha is None:
        key = b"\xff" * int(nodata) + b"\0" if palette else int(nodata).to_bytes(2) * len(planes)
        chunks.append((b"tRNS", key))
    with path.open("wb") as out:
        out.write(_PNG)
        for name, data in (*chunks, *_image_chunks(planes, dtype), (b"IEND", b"")):
            checksum = zlib.crc32(data, zlib.crc32(name))
            out.writelines((len(data).to_bytes(4), name, data, checksum.to_bytes(4)))
    return Written(_georeferencing_sidecar(first, layers))


def _in_colour_order(channels: list[Channel]) -> list[Channel]:
    by_colour = {channel.colour: channel for channel in channels}
    if len(channels) == 1:
        return channels
    if len(channels) != len(COLOURS) or set(by_colour) != set(COLOURS):
        raise UsageError(
            channels[0].path,
            f"has {len(channels)} channels, but a PNG holds one, or red, green and blue; "
            "use --format gtiff",
        )
    return [by_colour[colour] for colour in COLOURS]


def _sample_type(channel: Channel, layers: list[EncodedLayer]) -> np.dtype[Any]:
    """Return the type of a sample, and refuse values that 8 or 16 unsigned bits cannot hold."""
    stored, nodata = layers[0].values.dtype, layers[0].encoding.nodata or 0
    dtype = np.dtype("u1" if stored.itemsize == 1 else "u2")
    if stored != dtype and (
        stored.kind == "f"
        or min(nodata, *(layer.values.min() for layer in layers)) < 0
        or max(nodata, *(layer.values.max() for layer in layers)) > np.iinfo(dtype).max
    ):
        raise UsageError(
            channel.path,
            f"its {stored} values do not fit a PNG, which holds whole numbers from 0 to 65535; "
            "use --format gtiff",
        )
    return dtype


def _metadata(channels: list[Channel]) -> Iterator[Chunk]:
    """Yield the input's metadata, and goesreg's tags as text."""
    first = channels[0]
    own = [tags.tags_of(c, "counts") | {"history": "\n".join(c.history)} for c in channels]
    of_all = {
        reader.BAND_TAGS: json.dumps(own),
        "history": "\n".join(history.merge_histories(channels)),
    }
    text = own[0] if len(own) == 1 else of_all
    if picture := first.metadata.get("picture"):
        # A colour profile is invalid in a grey picture.
        profile_fits = picture.is_grey == (len(channels) == 1)
        yield from (c for c in picture.chunks if profile_fits or c[0] != b"iCCP")
    else:
        text = {**first.file_tags, **(first.band_tags if len(own) == 1 else {}), **text}
    for keyword, value in text.items():
        if _KEYWORD.fullmatch(keyword):
            content = str(value).replace("\0", "").encode("utf-8", "backslashreplace")
            yield b"iTXt", keyword.encode() + bytes(5) + content


def _image_chunks(planes: list[Array], dtype: np.dtype[Any]) -> Iterator[Chunk]:
    """Compress the pixels. Each row is stored as its difference from the row above (filter 2).

    Run-length matching is several times faster than zlib's default, and suits noisy images.
    """
    samples = np.stack(planes, axis=-1).astype(dtype.newbyteorder(">"), copy=False)
    rows = np.ascontiguousarray(samples).reshape(len(samples), -1).view(np.uint8)
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0], filtered[0, 1:] = 2, rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    compressor = zlib.compressobj(1, strategy=zlib.Z_RLE)
    data = compressor.compress(filtered.data) + compressor.flush()
    for start in range(0, len(data), _BLOCK_BYTES):
        yield b"IDAT", data[start : start + _BLOCK_BYTES]


def _georeferencing_sidecar(channel: Channel, layers: list[EncodedLayer]) -> Sidecars:
    """Return GDAL's `.aux.xml` for what PNG cannot hold: georeferencing, scale and offset."""
    from rasterio.io import MemoryFile

    places = geotiff.georeferencing(geotiff.with_control_points(channel.grid))
    packings = [(layer.encoding.scale_factor, layer.encoding.add_offset) for layer in layers]
    if not any(places.values()) and set(packings) == {(1, 0)}:
        return {}
    folder = secrets.token_hex(8)
    with (
        reader.gdal(),
        MemoryFile(dirname=folder, filename="a.png") as picture,
        MemoryFile(dirname=folder, filename="a.png.aux.xml") as sidecar,
    ):
        # The sidecar does not state the size, so a picture of one pixel serves.
        shape = {"width": 1, "height": 1, "count": len(layers), "dtype": "uint8"}
        with picture.open(driver="PNG", **shape, **places) as dataset:
            dataset.scales, dataset.offsets = zip(*packings, strict=True)
        return {"*.aux.xml": bytes(sidecar.getbuffer())}


_picture_format = partial(reader.raster_format, native_output="png", is_picture=True)
PNG = _picture_format(
    "png",
    (_PNG,),
    layers=_png_layers,
    extensions=(".png",),
    write=_write,
)
JPEG = _picture_format(
    "jpeg", (b"\xff\xd8\xff",), layers=_jpeg_layers, extensions=(".jpg", ".jpeg")
)
GIF = _picture_format("gif", (b"GIF8",), layers=_layers, extensions=(".gif",))
