"""Any raster that GDAL reads. GeoTIFF, PNG and JPEG are variants of this format."""

import json
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.channel import Channel, Encoding, Header
from goesreg.errors import FileError, NotAnImageError, ReasonCode
from goesreg.grid import LON_LAT, Grid, pixel_angles
from goesreg.instruments import ABI, AHI, METEOR, MSU_MR, TEN_BITS, instrument_of
from goesreg.io.disk.os_errors import temporary_read_error
from goesreg.io.disk.sidecars import sidecars_of
from goesreg.io.disk.source import Source
from goesreg.io.images import count_scaling, tags
from goesreg.io.images.base import Format, Layer
from goesreg.io.images.cf import attributes
from goesreg.io.images.cf.grid import satellite_height
from goesreg.io.images.names import Identity, station_identity, wavelength_in_name
from goesreg.io.images.raster import checks
from goesreg.io.images.raster.bands import Band, image_bands
from goesreg.io.options import ReadOptions

CENTRAL_WAVELENGTH = "CENTRAL_WAVELENGTH_UM"  # in a band's domain IMAGERY
BAND_TAGS = "goesreg_bands"  # each band's tags as JSON, in a format that has only the file's
MAX_LAYERS = 10_000  # more than any sounder has channels; listing more would take minutes
_RPC_POINTS_EACH_WAY = 11
_SCENE_TAGS = ("history", "platform_name", "platform", "start_time", "time_coverage_start")
_RAW_DRIVERS = ("ENVI", "EHdr")  # GDAL reads the truncated part of these as zeros
_SETTINGS = {
    "GDAL_CACHEMAX": 32 * 2**20,  # each block is read once
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,  # or a truncated JPEG reads as grey
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # a file must not make GDAL access the network
    "GDAL_DISABLE_READDIR_ON_OPEN": True,  # listing a large folder is slow
}


class Rpcs(NamedTuple):
    """Rational polynomial coefficients, kept in `Channel.metadata` for the GeoTIFF writer."""

    coefficients: Any
    grid: Grid  # the one that they describe
    made_control_points: bool


class Details(NamedTuple):
    """What a format finds in a file that GDAL does not report."""

    picture: Any = None  # the metadata of a PNG, JPEG or GIF file, for the PNG writer
    is_subsampled: bool = False  # whether colour is stored at a lower resolution than brightness
    notes: tuple[str, ...] = ()


@contextmanager
def gdal() -> Iterator[None]:
    """Set GDAL up for local files, which often have no georeferencing."""
    import rasterio

    with warnings.catch_warnings(), rasterio.Env(**_SETTINGS):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield


@contextmanager
def open_dataset(
    source: Source, options: ReadOptions, check: Callable[[Source], None] | None = None
) -> Iterator[Any]:
    """Open a raster. A format that was recognised passes its own `check` for truncation."""
    (check or checks.refuse_unsupported)(source)
    checks.copy_sidecars(source)
    import rasterio

    with gdal():
        try:
            dataset = rasterio.open(source.local)
        except rasterio.errors.RasterioIOError as error:
            if check:
                raise
            raise _open_error(source, error) from None
        with dataset:
            _check_size(source, dataset, options)
            checks.check_sidecars(source.path)
            yield dataset


def _open_error(source: Source, error: Exception) -> FileError:
    """Explain why GDAL did not recognise a file. Its `.hdr` may be unreadable or oversized."""
    headers = [each for each in sidecars_of(source.path) if each.suffix.lower() == ".hdr"]
    files = [source.local, *headers] if headers else []
    if temporary := temporary_read_error(source.path, error, *files):
        return temporary
    for header in headers:
        if claim := re.search(rb"(?im)^\s*n?bands[\s=]+(\d{1,18})", header.read_bytes()):
            _check_layer_count(source, int(claim[1]))
    return NotAnImageError(
        source.path,
        "is not in an image format that goesreg reads; if Satpy reads it, give --reader",
    )


def _check_layer_count(source: Source, count: int) -> None:
    if count > MAX_LAYERS:
        cause = (
            f"claims {count} layers, more than the limit of {MAX_LAYERS}; extract the layers "
            "that you need"
        )
        raise FileError(source.path, cause).with_code(ReasonCode.TOO_LARGE)


def _check_size(source: Source, dataset: Any, options: ReadOptions) -> None:
    if not dataset.count:
        raise FileError(source.path, "holds several rasters; extract one with gdal_translate")
    _check_layer_count(source, dataset.count)
    options.check_size(source.path, (dataset.count, *dataset.shape))
    if dataset.driver in _RAW_DRIVERS:
        needed = dataset.height * dataset.width * sum(np.dtype(t).itemsize for t in dataset.dtypes)
        offset = dataset.tags(ns="ENVI").get("header_offset", "")
        needed += int(offset) if offset.isdecimal() else 0
        if needed > source.size:
            raise source.truncation_error(needed)


def layers(
    source: Source, dataset: Any, options: ReadOptions, details: Details | None = None
) -> list[Layer]:
    """List a raster's channels."""
    station, details = station_identity(source.path), details or Details()
    bands = image_bands(source.path, dataset, details.picture is not None, station is not None)
    if station and station.satellite == METEOR and options.satellite in MSU_MR.satellites:
        station = replace(station, satellite=options.satellite)
    shared, grid = dataset.tags(), _grid(source, dataset)
    own = _band_tags(shared.get(BAND_TAGS), len(bands))
    if len(bands) > 1:  # a stack has the tags of its first raster, which do not fit the others
        shared = {key: value for key, value in shared.items() if key in _SCENE_TAGS}
        station = station and replace(station, band=None)
    found = []
    for band, more in zip(bands, own, strict=True):
        given = shared | dataset.tags(band.index) | more
        header = _header(source, dataset, band, given)
        load = partial(_load, dataset, band, given, grid, details, bool(station), options)
        found.append(Layer(_with_station(header, station) if station else header, load))
    return found


def _band_tags(text: str | None, count: int) -> list[dict[str, Any]]:
    try:
        found = [{k: str(v) for k, v in dict(each).items()} for each in json.loads(text or "[]")]
    except (ValueError, TypeError):
        found = []
    return found if len(found) == count else [{}] * count


def _header(source: Source, dataset: Any, band: Band, given: dict[str, str]) -> Header:
    description = dataset.descriptions[band.index - 1]
    stated = dataset.tags(band.index, ns="IMAGERY").get(CENTRAL_WAVELENGTH, "")
    satellite = attributes.satellite_in(given)
    microns = (
        attributes.wavelength_in(given)
        or attributes.microns_in(stated, "um")
        or attributes.wavelength_in_text(description or "")
        or _wavelength_in_satpy_name(source.path, dataset, satellite)
    )
    header = Header(
        source.path,
        dataset.driver.lower(),
        satellite,
        wavelength_um=microns,
        time=attributes.time_in(given),
        variable=description or band.colour,
        colour=band.colour,
        history=tuple(given.get("history", "").splitlines()),
    )
    return tags.fill_header(header, given)


def _with_station(header: Header, station: Identity) -> Header:
    """Add what a ground station's file name says, where the file itself does not."""
    named = {key: getattr(header, key) or value for key, value in vars(station).items()}
    return replace(header, **named)


def _wavelength_in_satpy_name(path: Path, dataset: Any, satellite: str | None) -> float | None:
    """Read the channel from the name of a Satpy GeoTIFF, which has no tag for it."""
    named = re.match(r"(([BC])(\d\d)|\w+?)_\d{8}_\d{6}\.", path.name)
    if named is None or dataset.count > 2:
        return None
    if not named[2]:
        return wavelength_in_name(named[1], satellite)
    # Several imagers use such names. The sweep axis distinguishes the ABI from the AHI.
    view = dataset.crs.to_dict() if dataset.crs else {}
    if view.get("proj") != "geos":
        return None
    imager = {("C", True): ABI, ("B", False): AHI}.get(
        (named[2], "sweep=x" in dataset.crs.to_wkt())
    )
    return imager.bands.get(int(named[3])) if imager else None


def _load(
    dataset: Any,
    band: Band,
    given: dict[str, str],
    grid: Grid,
    details: Details,
    from_station: bool,
    options: ReadOptions,
    header: Header,
) -> Channel:
    stored, at = band.read(), band.index - 1
    narrow = band.highest is not None and band.highest < np.iinfo(stored.dtype).max
    encoding = Encoding(
        stored.dtype,
        band.nodata,
        (0, band.highest or 0) if narrow else None,
        scale_factor=dataset.scales[at],
        add_offset=dataset.offsets[at],
        units=dataset.units[at] or attributes.units_in(given),
    )
    alpha = band.read_alpha() if band.read_alpha else None
    by_rpcs = dataset.transform.is_identity and not dataset.gcps[0]
    rpcs = Rpcs(dataset.rpcs, grid, by_rpcs) if dataset.rpcs else None
    channel = header.with_pixels(
        stored,
        _validity(dataset, band.index, alpha),
        encoding,
        grid,
        filled=None if band.flags is None else dataset.read(band.flags) == 1,
        file_tags=tags.foreign_tags(dataset.tags()),
        band_tags={
            key: value
            for key, value in tags.foreign_tags(dataset.tags(band.index)).items()
            if not key.startswith("STATISTICS_")  # a shift changes them
        },
        alpha=alpha,
        metadata={"palette": band.palette, "rpcs": rpcs, "picture": details.picture},
        notes=(*band.notes, *details.notes),
        is_raster=True,
        is_picture=details.picture is not None,
        has_subsampled_colour=details.is_subsampled and band.colour is not None,
    )
    channel = tags.apply_tags(channel, given)
    is_gvar = from_station and instrument_of(header.satellite).count_range == TEN_BITS
    if is_gvar and stored.dtype == np.uint16 and channel.encoding.limits is None:
        channel = count_scaling.with_satdump_counts(channel)
    channel = count_scaling.decode_counts(channel, options)
    if from_station or band.colour:  # these are expected to hold display values
        notes = tuple(note for note in channel.notes if note is not count_scaling.DISPLAY_VALUES)
        channel = replace(channel, notes=notes)
    return channel


def _validity(dataset: Any, index: int, alpha: Array | None) -> Mask:
    """Apply masks, and an alpha band, which GDAL uses only in some types and without nodata."""
    kinds = [kind.name for kind in dataset.mask_flag_enums[index - 1]]
    valid: Mask = np.ones(dataset.shape, bool) if alpha is None else alpha > 0
    if kinds not in (["all_valid"], ["nodata"]):
        valid &= dataset.read_masks(index) > 0
    return valid


def _grid(source: Source, dataset: Any) -> Grid:
    points, crs = dataset.gcps
    transform = None if dataset.transform.is_identity else tuple(dataset.transform)[:6]
    if transform is None and points:
        table = np.array([(p.row - 0.5, p.col - 0.5, p.x, p.y, p.z or 0) for p in points])
        return Grid(dataset.shape, _crs_text(crs), control_points=table)
    if transform is None and dataset.rpcs and (placed := _points_of_rpcs(dataset)) is not None:
        return Grid(dataset.shape, LON_LAT, control_points=placed)
    if (transform := transform or checks.read_world_file(source.path)) is None:
        return Grid(dataset.shape, _crs_text(dataset.crs))
    crs, pixel = dataset.crs or checks.read_prj(source.path), None
    if crs and (height := satellite_height(crs.to_wkt())):
        a, b, _, d, e, _ = transform
        pixel = pixel_angles(math.hypot(b, e), math.hypot(a, d), height)
    return Grid(dataset.shape, _crs_text(crs), transform, pixel_urad=pixel)


def _crs_text(crs: Any) -> str | None:
    if not crs:
        return None
    # Only a code that the file itself states: searching for one is slow, and may be inexact.
    code = re.search(r'AUTHORITY\["EPSG","(\d+)"\]\]$', crs.to_wkt())
    return f"EPSG:{code[1]}" if code else str(crs.to_wkt())


def _points_of_rpcs(dataset: Any) -> Array | None:
    """Return control points in degrees, at the mean height, which follow any change of grid."""
    from rasterio.transform import RPCTransformer

    lines = (np.linspace(0, n - 1, _RPC_POINTS_EACH_WAY) for n in dataset.shape)
    rows, columns = (part.ravel() for part in np.meshgrid(*lines, indexing="ij"))
    heights = np.full(rows.shape, dataset.rpcs.height_off)
    with RPCTransformer(dataset.rpcs, RPC_PIXEL_ERROR_THRESHOLD=1e-3) as transformer:
        points = np.column_stack([rows, columns, *transformer.xy(rows, columns, heights), heights])
    points = points[np.isfinite(points).all(axis=1)]
    return points if len(points) else None


FORMAT = Format("raster", lambda *_: True, open_dataset, layers, numbered_layers=True)


def raster_format(
    name: str,
    signatures: tuple[bytes, ...],
    check: Callable[[Source], None] = lambda _: None,
    **more: Any,
) -> Format:
    """Declare a raster format by its signatures. `check` finds truncation that GDAL misses."""
    return replace(
        FORMAT,
        name=name,
        recognises=lambda source, _: source.head.startswith(signatures),
        open=partial(open_dataset, check=check),
        signatures=signatures,
        **more,
    )
