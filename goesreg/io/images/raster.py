"""Read whatever raster GDAL opens."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError

from goesreg.arrays import Mask
from goesreg.channel import Channel, Encoding, Header
from goesreg.errors import FileError, NotAnImageError
from goesreg.grid import LON_LAT, Grid, pixel_angles
from goesreg.instruments import ABI, AHI
from goesreg.io.disk.os_errors import temporary_read_error
from goesreg.io.disk.sidecars import sidecars_of
from goesreg.io.disk.source import Source
from goesreg.io.images import count_scaling, raster_extras, raster_sidecars, tags
from goesreg.io.images.cf import attributes
from goesreg.io.images.layers import Layer
from goesreg.io.images.names import wavelength_in_name
from goesreg.io.images.raster_extras import Extras, Palette, grey_ramp
from goesreg.io.options import ReadOptions

FLAGS_TAG = "goesreg_filled_in_band"  # marks a band that flags the filled pixels of another
CENTRAL_WAVELENGTH = "CENTRAL_WAVELENGTH_UM"  # in a band's domain IMAGERY
_SCENE_TAGS = ("history", "platform_name", "platform", "start_time", "time_coverage_start")
_HEADERLESS = ("ENVI", "EHdr")  # GDAL reads what these have lost as zeros
_SETTINGS = {
    "GDAL_CACHEMAX": 32 * 2**20,  # each block is read once
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,  # or a truncated JPEG reads as grey
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # no file may send GDAL to a server
    "GDAL_DISABLE_READDIR_ON_OPEN": True,  # an archive's folder may be huge
}


@dataclass(frozen=True)
class _Band:
    """An image band; `flags` and `alpha` are the indices of those that go with it."""

    index: int
    tags: dict[str, str]
    flags: int | None
    alpha: int | None
    ramp: tuple[Palette, int] | None


@contextmanager
def gdal() -> Iterator[None]:
    """Set GDAL up for local files, which often have no georeferencing."""
    with warnings.catch_warnings(), rasterio.Env(**_SETTINGS):
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


@contextmanager
def layers(source: Source, options: ReadOptions, recognised: bool) -> Iterator[list[Layer]]:
    raster_sidecars.bring_along(source)
    with gdal():
        try:
            dataset = rasterio.open(source.local)
        except RasterioIOError as error:
            if recognised:
                raise
            raise temporary_read_error(source.path, error, *_headers_of(source)) or NotAnImageError(
                source.path,
                "is not in any image format that goesreg reads; if Satpy does, give --reader",
            ) from None
        with dataset:
            yield _layers(source, dataset, options)


def _headers_of(source: Source) -> list[Path]:
    """GDAL does not know a raster whose header file it cannot read."""
    headers = [each for each in sidecars_of(source.path) if each.suffix.lower() == ".hdr"]
    return [source.local, *headers] if headers else []


def _layers(source: Source, dataset: Any, options: ReadOptions) -> list[Layer]:
    if not dataset.count:
        raise FileError(source.path, "holds several rasters; extract one with gdal_translate")
    options.check_size(source.path, (dataset.count, *dataset.shape))
    raster_sidecars.check(source.path)
    if dataset.driver in _HEADERLESS:
        needed = dataset.height * dataset.width * sum(np.dtype(t).itemsize for t in dataset.dtypes)
        needed += int(dataset.tags(ns="ENVI").get("header_offset", 0))
        if needed > source.size:
            raise source.cut_short(needed)
    images, flags, alpha = [], {}, None
    for index in dataset.indexes:
        if FLAGS_TAG in dataset.tags(index):
            flags[int(dataset.tags(index)[FLAGS_TAG])] = index
        elif dataset.colorinterp[index - 1] == ColorInterp.alpha and 1 < index == dataset.count:
            alpha = index
        else:
            images.append(index)
    # A stack of rasters has the tags of its first, which say nothing of the others.
    shared = dataset.tags() if len(images) == 1 else _of_the_scene(dataset.tags())
    bands = [
        _Band(n, shared | dataset.tags(n), flags.get(n), alpha, grey_ramp(source.path, dataset, n))
        for n in images
    ]
    grid = _grid(source, dataset)
    return [
        Layer(_header(source, dataset, band), partial(_load, dataset, band, grid, options))
        for band in bands
    ]


def _of_the_scene(given: dict[str, str]) -> dict[str, str]:
    return {key: value for key, value in given.items() if key in _SCENE_TAGS}


def _header(source: Source, dataset: Any, band: _Band) -> Header:
    description, given = dataset.descriptions[band.index - 1], band.tags
    stated = dataset.tags(band.index, ns="IMAGERY").get(CENTRAL_WAVELENGTH, "")
    satellite = attributes.satellite_in(given)
    microns = (
        attributes.wavelength_in(given)
        or attributes.microns_in(stated, "um")
        or attributes.wavelength_in_text(description or "")
        or _wavelength_by_satpys_name(source.path, dataset, satellite)
    )
    header = Header(
        source.path,
        dataset.driver.lower(),
        satellite,
        wavelength_um=microns,
        time=attributes.time_in(given),
        variable=description,
        history=tuple(given.get("history", "").splitlines()),
    )
    return tags.identified(header, given)


def _wavelength_by_satpys_name(path: Path, dataset: Any, satellite: str | None) -> float | None:
    """Satpy's GeoTIFFs have no tag for their channel, but are named after it."""
    named = re.match(r"(([BC])(\d\d)|\w+?)_\d{8}_\d{6}\.", path.name)
    if named is None or dataset.count > 2:
        return None
    if not named[2]:
        return wavelength_in_name(named[1], satellite)
    # Several imagers number their channels so; the way that they scan tells these two.
    view = dataset.crs.to_dict() if dataset.crs else {}
    if view.get("proj") != "geos":
        return None
    imager = {("C", True): ABI, ("B", False): AHI}.get(
        (named[2], "sweep=x" in dataset.crs.to_wkt())
    )
    return imager.bands.get(int(named[3])) if imager else None


def _load(dataset: Any, band: _Band, grid: Grid, options: ReadOptions, header: Header) -> Channel:
    stored, at = dataset.read(band.index), band.index - 1
    palette, top = band.ramp or (None, None)
    encoding = Encoding(
        stored.dtype,
        dataset.nodatavals[at],
        None if top is None or top >= np.iinfo(stored.dtype).max else (0, top),
        scale_factor=dataset.scales[at],
        add_offset=dataset.offsets[at],
        units=dataset.units[at] or attributes.units_in(band.tags),
    )
    file_tags = tags.foreign(dataset.tags())
    if palette or dataset.rpcs:
        by_rpcs = dataset.transform.is_identity and not dataset.gcps[0]
        file_tags[raster_extras.KEY] = Extras(palette, dataset.rpcs, grid, by_rpcs)
    channel = header.with_pixels(
        stored,
        _validity(dataset, band),
        encoding,
        grid,
        filled=None if band.flags is None else dataset.read(band.flags) == 1,
        file_tags=file_tags,
        band_tags={
            key: value
            for key, value in tags.foreign(dataset.tags(band.index)).items()
            if not key.startswith("STATISTICS_")  # they go stale
        },
    )
    return count_scaling.interpreted(tags.restored(channel, band.tags), options)


def _validity(dataset: Any, band: _Band) -> Mask:
    """Apply masks, and an alpha band, which GDAL heeds only in some types and without nodata."""
    kinds = dataset.mask_flag_enums[band.index - 1]
    masked = kinds not in ([MaskFlags.all_valid], [MaskFlags.nodata])
    valid: Mask = dataset.read_masks(band.index) > 0 if masked else np.ones(dataset.shape, bool)
    if band.alpha is not None and MaskFlags.alpha not in kinds:
        valid &= dataset.read(band.alpha) > 0
    return valid


def _grid(source: Source, dataset: Any) -> Grid:
    points, crs = dataset.gcps
    if dataset.transform.is_identity:
        if points:
            table = np.array([(p.row - 0.5, p.col - 0.5, p.x, p.y, p.z or 0) for p in points])
            return Grid(dataset.shape, _crs_text(crs), control_points=table)
        if dataset.rpcs and (placed := raster_extras.points_of_rpcs(dataset)) is not None:
            return Grid(dataset.shape, LON_LAT, control_points=placed)
        return Grid(dataset.shape, _crs_text(dataset.crs))
    crs, pixel = dataset.crs or raster_sidecars.crs_beside(source.path), None
    if crs and (view := re.search(r'ellite.height",([\d.]+)', crs.to_wkt(), re.I)):
        pixel = pixel_angles(dataset.res[1], dataset.res[0], float(view[1]))
    return Grid(dataset.shape, _crs_text(crs), tuple(dataset.transform)[:6], pixel_urad=pixel)


def _crs_text(crs: Any) -> str | None:
    if not crs:
        return None
    # Only a code that the file itself states: searching for one is slow, and may be inexact.
    code = re.search(r'AUTHORITY\["EPSG","(\d+)"\]\]$', crs.to_wkt())
    return f"EPSG:{code[1]}" if code else str(crs.to_wkt())
