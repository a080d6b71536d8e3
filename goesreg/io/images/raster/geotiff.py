"""GeoTIFF: read as any raster, and written new or in the layout of the input."""

import logging
import re
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.grid import Grid, control_points, same_grid
from goesreg.io.disk.os_errors import cause_of
from goesreg.io.disk.source import Source, open_source
from goesreg.io.images.base import Layer, Written
from goesreg.io.images.encoding import EncodedLayer, apply_alpha, encode_layers
from goesreg.io.images.raster import reader, tiff_tags
from goesreg.io.images.raster.bands import COLOURS, FLAGS_TAG
from goesreg.io.images.tags import tags_of
from goesreg.io.options import ReadOptions, WriteOptions

# No compression: even the fastest codec slows the whole command (docs/benchmarks.md).
_DEFAULTS = {"INTERLEAVE": "BAND", "PHOTOMETRIC": "MINISBLACK", "BIGTIFF": "IF_SAFER"}
# All that GDAL's driver may write beside a GeoTIFF.
_SIDECARS = ("*.aux.xml", "*.msk", "*.ovr", ".tfw", ".wld", ".RPB", "_RPC.TXT", ".IMD")
_LOSSLESS = ("DEFLATE", "LZW", "ZSTD", "LZMA", "PACKBITS", "LERC", "LERC_DEFLATE", "LERC_ZSTD")
# Metadata domains that GDAL derives from the layout, or from tags that are copied as they are.
_DERIVED_DOMAINS = ("", "IMAGE_STRUCTURE", "SUBDATASETS", "DERIVED_SUBDATASETS", "RPC", "xml:XMP")


def _layers(source: Source, dataset: Any, options: ReadOptions) -> list[Layer]:
    is_subsampled = (
        dataset.tags(ns="IMAGE_STRUCTURE").get("SOURCE_COLOR_SPACE") == "YCbCr"
        and tiff_tags.read_numbers(source, tiff_tags.YCBCR_SUBSAMPLING) != [1, 1]  # default 2, 2
    )
    pages = len(dataset.subdatasets)
    note = f"has {pages} pages, and only the first is used; extract others with gdal_translate -sds"
    details = reader.Details(None, is_subsampled, (note,) if pages > 1 else ())
    return reader.layers(source, dataset, options, details)


def _write(
    path: Path, channels: list[Channel], options: WriteOptions, original: Any = None
) -> Written:
    """Write the file, in the layout of the dataset `original` if given."""
    from rasterio.io import MemoryFile

    if other := next((c for c in channels if not same_grid(c.grid, channels[0].grid)), None):
        raise UsageError(
            other.path,
            f"{other.name} and {channels[0].name} lie on different grids, and a GeoTIFF has "
            "only one; use --format netcdf",
        )
    channels = apply_alpha(channels)
    layers = encode_layers(
        channels, options, with_mask=channels[0].alpha is not None or _has_mask(original)
    )
    folder = secrets.token_hex(8)
    # GDAL can fail to report a full disk, so it writes to memory and Python to the disk.
    with reader.gdal(), ExitStack() as files:
        memory, *beside = (
            files.enter_context(MemoryFile(dirname=folder, filename=f"image{ending}"))
            for ending in (".tif", *(each.replace("*", ".tif") for each in _SIDECARS))
        )
        with _strict_options(options):
            _write_dataset(memory, channels, layers, options, original)
            if options.creation:
                _check_values(memory.name, layers, options)
        path.write_bytes(memory.getbuffer())
        sidecars = zip(_SIDECARS, beside, strict=True)
        return Written({suffix: bytes(file.getbuffer()) for suffix, file in sidecars if len(file)})


def _write_native(
    original: Source, path: Path, channels: list[Channel], options: WriteOptions
) -> Written:
    import rasterio

    with reader.gdal(), rasterio.open(original.local) as dataset:
        result = _write(path, channels, options, dataset)
        codec = dataset.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION")
    if codec not in (None, *_LOSSLESS) and "COMPRESS" not in dict(options.creation):
        note = f"{codec} compression can change values, so the output uses DEFLATE"
        result = result._replace(notes=(note,))
    with path.open("rb") as written:
        if written.read(4) == original.head[:4]:  # --co may have asked for another kind of TIFF
            tiff_tags.copy_tags(original, path)
    return result


def _write_dataset(
    memory: Any,
    channels: list[Channel],
    layers: list[EncodedLayer],
    options: WriteOptions,
    original: Any,
) -> None:
    from rasterio import Env
    from rasterio.enums import ColorInterp

    first, encoding = channels[0], layers[0].encoding
    flagged = [(n, c.filled) for n, c in enumerate(channels, start=1) if c.filled is not None]
    alpha = None if first.alpha is None else first.alpha.astype(encoding.dtype)
    images = [*(layer.values for layer in layers), *([] if alpha is None else [alpha])]
    fits_palette = (
        len(channels) == 1 and encoding.dtype.kind == "u" and encoding.dtype.itemsize <= 2
    )
    palette = first.metadata.get("palette") if fits_palette else None
    roles = [channel.colour for channel in channels] if len(channels) == len(COLOURS) else []
    if original and original.count == len(images) > 1:
        roles = [role.name for role in original.colorinterp[: len(layers)]]
    creation = _DEFAULTS | (_layout(original, layers, options) if original else {})
    if len(images) + len(flagged) == 1:  # the same layout, and the only one that Pillow reads
        creation["INTERLEAVE"] = "PIXEL"
    if palette or roles[:3] == list(COLOURS):
        creation["PHOTOMETRIC"] = "PALETTE" if palette else "RGB"
    grid, places, by_centres = _placement(first)
    with (
        Env(GTIFF_POINT_GEO_IGNORE=by_centres, GDAL_TIFF_INTERNAL_MASK=True),
        memory.open(
            driver="GTiff",
            height=first.grid.shape[0],
            width=first.grid.shape[1],
            count=len(images) + len(flagged),
            dtype=encoding.dtype,
            nodata=encoding.nodata,
            **places,
            **(creation | dict(options.creation)),
        ) as dataset,
    ):
        if palette:
            dataset.write_colormap(1, palette)
        if alpha is not None or any(roles):
            wanted = dict(enumerate(roles)) | {len(layers): None if alpha is None else "alpha"}
            dataset.colorinterp = [
                ColorInterp[wanted.get(n) or role.name]
                for n, role in enumerate(dataset.colorinterp)
            ]
        _write_tags(dataset, [replace(c, grid=grid) for c in channels], layers, options.values)
        if original:
            _copy_domains(original, dataset, len(layers))
        for index, image in enumerate(images, start=1):
            dataset.write(image[None], [index])
        for index, (number, filled) in enumerate(flagged, start=len(images) + 1):
            dataset.set_band_description(index, "filled")
            dataset.update_tags(index, **{FLAGS_TAG: number})
            dataset.write(filled.astype(encoding.dtype), index)
        if _has_mask(original):
            dataset.write_mask(np.all([channel.valid for channel in channels], axis=0))
        if original and original.overviews(1):
            _build_overviews(original, dataset)


def _placement(channel: Channel) -> tuple[Grid, dict[str, Any], bool]:
    """Return the grid to store, its keywords for rasterio, and whether it counts from centres."""
    grid = with_control_points(channel.grid)
    # For AREA_OR_POINT=Point, GDAL 3.10 moves control points the wrong way when it writes them.
    # So they are written without its correction, counted from pixel centres as that tag requires.
    by_centres = channel.file_tags.get("AREA_OR_POINT", "").lower() == "point"
    by_centres &= grid.control_points is not None
    places = georeferencing(grid, origin=0.0 if by_centres else 0.5)
    if (rpcs := channel.metadata.get("rpcs")) and same_grid(rpcs.grid, channel.grid):
        places = ({} if rpcs.made_control_points else places) | {"rpcs": rpcs.coefficients}
    return grid, places, by_centres


def _has_mask(original: Any) -> bool:
    return bool(original) and [kind.name for kind in original.mask_flag_enums[0]] == ["per_dataset"]


def _layout(original: Any, layers: list[EncodedLayer], options: WriteOptions) -> dict[str, str]:
    """Return the creation options for a GeoTIFF's layout, but never for lossy compression."""
    structure, (rows, columns) = original.tags(ns="IMAGE_STRUCTURE"), original.block_shapes[0]
    with open_source(Path(original.name)) as source:
        signature, is_tiled = source.head[:4], tiff_tags.read_numbers(source, tiff_tags.TILE_WIDTH)
    layout = {
        "INTERLEAVE": structure.get("INTERLEAVE", "BAND"),
        "ENDIANNESS": "LITTLE" if signature.startswith(b"II") else "BIG",
        "BIGTIFF": "YES" if b"+" in signature else "IF_NEEDED",
        "BLOCKYSIZE": str(rows),
    }
    if "MINISWHITE" in structure:
        layout["PHOTOMETRIC"] = "MINISWHITE"
    if is_tiled:
        layout |= {"TILED": "YES", "BLOCKXSIZE": str(columns)}
    if (codec := structure.get("COMPRESSION")) and "COMPRESS" not in dict(options.creation):
        layout["COMPRESS"] = codec if codec in _LOSSLESS else "DEFLATE"
        layout |= {"PREDICTOR": structure["PREDICTOR"]} if "PREDICTOR" in structure else {}
    bits = original.tags(1, ns="IMAGE_STRUCTURE").get("NBITS")
    if bits and all(s.values.dtype.kind == "f" or s.values.max() < 2 ** int(bits) for s in layers):
        layout["NBITS"] = bits
    return layout


def _copy_domains(original: Any, dataset: Any, bands: int) -> None:
    for band in range(bands + 1):  # 0 is the dataset itself
        for domain in set(original.tag_namespaces(band)) - set(_DERIVED_DOMAINS):
            items = original.tags(band, ns=domain)
            if domain.startswith("xml:"):  # one document, but rasterio writes only KEY=VALUE
                items = dict(text.partition("=")[::2] for text in items.values())
            _tag(dataset, band, items, domain)


def _build_overviews(original: Any, dataset: Any) -> None:
    from rasterio.enums import Resampling

    stated = original.tags(ns="rio_overview").get("resampling", "")
    method = Resampling.__members__.get(stated, Resampling.average)
    dataset.build_overviews(original.overviews(1), method)


def _check_values(name: str, layers: list[EncodedLayer], options: WriteOptions) -> None:
    """Read the file back, to detect any creation option that changed its values."""
    import rasterio

    with rasterio.open(name) as dataset:
        for index, layer in enumerate(layers, start=1):
            hidden = dataset.colorinterp[index - 1].name == "alpha"
            if hidden or not np.array_equal(dataset.read(index), layer.values, equal_nan=True):
                raise _option_error(
                    options, "would lose values; use COMPRESS=DEFLATE, which keeps all"
                )


def _option_error(options: WriteOptions, why: str) -> UsageError:
    return UsageError(" ".join(f"--co {key}={value}" for key, value in options.creation), why)


@contextmanager
def _strict_options(options: WriteOptions) -> Iterator[None]:
    """Raise an error for an unusable creation option, which GDAL would only log."""
    from rasterio._err import CPLE_BaseError, CPLE_OutOfMemoryError
    from rasterio.errors import RasterioError

    log, handler = logging.getLogger("rasterio"), BufferingHandler(2**20)
    handler.setLevel(logging.WARNING)
    log.addHandler(handler)
    try:
        yield
    except (RasterioError, CPLE_BaseError) as error:
        if not options.creation or isinstance(error, CPLE_OutOfMemoryError):
            raise
        raise _option_error(options, f"{_gdal_message(cause_of(error))}; leave it out") from None
    finally:
        log.removeHandler(handler)
    for message in (record.getMessage() for record in handler.buffer):
        if "creation option" in message:
            raise _option_error(options, f"{_gdal_message(message)}; leave it out")


def _gdal_message(message: str) -> str:
    """Remove the error class and the in-memory file name from a message of GDAL."""
    return re.sub(r"^CPLE_\w+( in |:)|\S*image\.tif: ?", "", message).strip(" .")


def with_control_points(grid: Grid) -> Grid:
    """Replace a longitude and latitude for each pixel by control points, which GDAL can store."""
    if grid.transform is not None or grid.lon_lat is None:
        return grid
    points, crs = control_points(grid.lon_lat)
    return replace(grid, control_points=points, crs=crs)


def georeferencing(grid: Grid, origin: float = 0.5) -> dict[str, Any]:
    """Return the keywords of `rasterio.open` that place a raster; `origin` is the first centre."""
    from rasterio.control import GroundControlPoint
    from rasterio.crs import CRS
    from rasterio.transform import Affine

    points, crs = grid.control_points, grid.crs
    if points is None:
        return {"crs": crs, "transform": grid.transform and Affine(*grid.transform)}
    gcps = [
        GroundControlPoint(row + origin, column + origin, x, y, z, id=str(number))
        for number, (row, column, x, y, z) in enumerate(points.tolist(), start=1)
    ]
    return {"crs": crs or CRS(), "gcps": gcps} if gcps else {}


def _write_tags(
    dataset: Any, channels: list[Channel], layers: list[EncodedLayer], values: str
) -> None:
    _tag(dataset, 0, dict(channels[0].file_tags))
    if channels[0].time is not None:
        _tag(dataset, 0, {"TIFFTAG_DATETIME": f"{channels[0].time:%Y:%m:%d %H:%M:%S}"})
    for index, (channel, layer) in enumerate(zip(channels, layers, strict=True), start=1):
        own = tags_of(channel, values) | {"history": "\n".join(channel.history)}
        _tag(dataset, index, dict(channel.band_tags))
        _tag(dataset, index if len(channels) > 1 else 0, own)
        named = channel.band is not None and not channel.band_is_position
        if channel.variable != channel.colour or named:
            dataset.set_band_description(index, channel.variable or f"band {channel.band}")
        if channel.wavelength_um:
            dataset.update_tags(
                index, ns="IMAGERY", **{reader.CENTRAL_WAVELENGTH: channel.wavelength_um}
            )
        if layer.encoding.units:
            dataset.set_band_unit(index, layer.encoding.units)
    packings = [(layer.encoding.scale_factor, layer.encoding.add_offset) for layer in layers]
    if set(packings) != {(1, 0)}:
        packings += [(1, 0)] * (dataset.count - len(layers))
        dataset.scales, dataset.offsets = zip(*packings, strict=True)


def _tag(dataset: Any, band: int, tags: dict[str, Any], domain: str | None = None) -> None:
    # These two names are arguments of update_tags; GDAL takes tag names in any case.
    renamed = {key.upper() if key in ("bidx", "ns") else key: str(v) for key, v in tags.items()}
    dataset.update_tags(band, domain, **renamed)


FORMAT = reader.raster_format(
    "gtiff",
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    tiff_tags.check_complete,
    layers=_layers,
    extensions=(".tif", ".tiff", ".gtiff"),
    write=_write,
    write_native=_write_native,
)
