"""Read whatever raster GDAL opens."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError

from goesreg.channel import Channel, Encoding, Header
from goesreg.errors import FileError, NotAnImageError
from goesreg.formats.disk.obstacles import obstacle_to
from goesreg.formats.disk.source import Source
from goesreg.formats.images import plain, tags
from goesreg.formats.images.layers import Layer
from goesreg.formats.options import ReadOptions
from goesreg.grid import Grid, pixel_angles
from goesreg.instruments import band_in

FLAGS_TAG = "goesreg_filled_in_band"  # marks a band that flags the filled pixels of another
_HEADERLESS = ("ENVI", "EHdr")  # GDAL reads what these have lost as zeros
_SETTINGS = {
    "GDAL_CACHEMAX": 32 * 2**20,  # each block is read once
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,  # or a truncated JPEG reads as grey
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # no file may send GDAL to a server
    "GDAL_DISABLE_READDIR_ON_OPEN": True,  # an archive's folder may be huge
}


@contextmanager
def gdal() -> Iterator[None]:
    """Set GDAL up for local files, which often have no georeferencing."""
    with warnings.catch_warnings(), rasterio.Env(**_SETTINGS):
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


@contextmanager
def layers(source: Source, options: ReadOptions, recognised: bool) -> Iterator[list[Layer]]:
    with gdal():
        try:
            dataset = rasterio.open(source.local)
        except RasterioIOError as error:
            if recognised:
                raise
            raise obstacle_to(source.path, error) or NotAnImageError(
                source.path,
                "is not in any image format that goesreg reads; if Satpy does, give --reader",
            ) from None
        with dataset:
            yield _layers(source, dataset, options)


def _layers(source: Source, dataset: Any, options: ReadOptions) -> list[Layer]:
    if not dataset.count:
        raise FileError(source.path, "holds several rasters; extract one with gdal_translate")
    options.check_size(source.path, (dataset.count, *dataset.shape))
    if dataset.driver in _HEADERLESS:
        needed = dataset.height * dataset.width * sum(np.dtype(t).itemsize for t in dataset.dtypes)
        if needed > source.size:
            raise source.cut_short(needed)
    grid, images, flags = _grid(dataset), [], {}
    for index in dataset.indexes:
        if FLAGS_TAG in dataset.tags(index):
            flags[int(dataset.tags(index)[FLAGS_TAG])] = index
        elif dataset.colorinterp[index - 1] != ColorInterp.alpha or index < dataset.count:
            images.append(index)
    return [
        Layer(_header(source, dataset, n), partial(_load, dataset, n, flags.get(n), grid, options))
        for n in images
    ]


def _header(source: Source, dataset: Any, index: int) -> Header:
    description, given = dataset.descriptions[index - 1], dataset.tags() | dataset.tags(index)
    microns = re.search(r"(\d+\.?\d*) ?([uµμ]m|micron)", description or "")
    header = Header(
        source.path,
        dataset.driver.lower(),
        band=band_in(description or ""),
        wavelength_um=float(microns[1]) if microns else None,
        variable=description,
        history=tuple(given.get("history", "").splitlines()),
    )
    return tags.identified(header, given)


def _load(
    dataset: Any, index: int, flags: int | None, grid: Grid, options: ReadOptions, header: Header
) -> Channel:
    stored, at = dataset.read(index), index - 1
    masked = MaskFlags.per_dataset in dataset.mask_flag_enums[at]
    encoding = Encoding(
        stored.dtype,
        dataset.nodatavals[at],
        scale_factor=dataset.scales[at],
        add_offset=dataset.offsets[at],
        units=dataset.units[at] or None,
    )
    channel = header.with_pixels(
        stored,
        dataset.read_masks(index) > 0 if masked else np.ones(stored.shape, bool),
        encoding,
        grid,
        filled=None if flags is None else dataset.read(flags) == 1,
        file_tags=tags.foreign(dataset.tags()),
        band_tags={
            key: value
            for key, value in tags.foreign(dataset.tags(index)).items()
            if not key.startswith("STATISTICS_")  # they go stale
        },
    )
    return plain.interpreted(tags.restored(channel, dataset.tags() | dataset.tags(index)), options)


def _grid(dataset: Any) -> Grid:
    points, crs = dataset.gcps
    if points and dataset.transform.is_identity:
        table = np.array([(p.row - 0.5, p.col - 0.5, p.x, p.y, p.z or 0) for p in points])
        return Grid(dataset.shape, _crs_text(crs), control_points=table)
    transform = None if dataset.transform.is_identity else tuple(dataset.transform)[:6]
    pixel = None
    if (
        transform
        and dataset.crs
        and (view := re.search(r'ellite.height",([\d.]+)', dataset.crs.to_wkt(), re.I))
    ):
        pixel = pixel_angles(dataset.res[1], dataset.res[0], float(view[1]))
    return Grid(dataset.shape, _crs_text(dataset.crs), transform, pixel_urad=pixel)


def _crs_text(crs: Any) -> str | None:
    if not crs:
        return None
    # Only a code that the file itself states: searching for one is slow, and may be inexact.
    code = re.search(r'AUTHORITY\["EPSG","(\d+)"\]\]$', crs.to_wkt())
    return f"EPSG:{code[1]}" if code else str(crs.to_wkt())
