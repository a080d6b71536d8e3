"""GOES-R ABI Level 1b radiances."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from goesreg.arrays import Array
from goesreg.calibration import Calibration
from goesreg.channel import NO_FLAG, Channel, Encoding, Header
from goesreg.errors import FileError, NotInfraredError
from goesreg.formats.images import netcdf
from goesreg.formats.images.layers import Layer
from goesreg.formats.images.netcdf import Dataset
from goesreg.formats.options import ReadOptions
from goesreg.grid import Grid, pixel_angles
from goesreg.instruments import ABI, is_solar, satellite_name
from goesreg.times import time_or_none

GOOD, CONDITIONALLY_USABLE, OUT_OF_RANGE, NO_VALUE, TOO_WARM = range(5)
FLAG_MEANINGS = (
    "good_pixel_qf",
    "conditionally_usable_pixel_qf",
    "out_of_range_pixel_qf",
    "no_value_pixel_qf",
    "focal_plane_temperature_threshold_exceeded_qf",
)


def matches(dataset: Dataset) -> bool:
    """Claim Level 1b files, and the Level 2 products that look like them, to refuse those."""
    return {"Rad", "band_id"} <= set(dataset.variables) or _is_level_2(dataset)


def _is_level_2(dataset: Dataset) -> bool:
    given = netcdf.attributes(dataset)
    described = " ".join(
        str(given.get(n, "")) for n in ("processing_level", "title", "dataset_name")
    )
    return "goes_imager_projection" in dataset.variables and bool(re.search(r"\bL2\b", described))


def layers(path: Path, dataset: Dataset, options: ReadOptions) -> list[Layer]:
    given = netcdf.attributes(dataset)
    if "Rad" not in dataset.variables:
        title = given.get("title", "untitled")
        raise NotInfraredError(path, f"is a Level 2 product ({title}); use the Level 1b radiances")
    variable, band = dataset["Rad"], int(netcdf.scalar(dataset, "band_id") or 0)
    if is_solar(ABI.bands.get(band)) and variable.size > options.max_pixels:
        raise NotInfraredError(path, f"band {band} is a visible or near-infrared band")
    if variable.size != np.prod(variable.shape[-2:]):
        raise FileError(path, f"Rad holds more than one image: its shape is {variable.shape}")
    sector = re.search(r"-Rad(\w+)-", str(given.get("dataset_name", "")))
    header = Header(
        path,
        "abi",
        satellite=satellite_name(str(given.get("platform_ID", ""))) or None,
        band=band or None,
        wavelength_um=ABI.bands.get(band),
        time=time_or_none(given.get("time_coverage_start")),
        sector=sector[1] if sector else given.get("scene_id"),
        history=netcdf.history_of(dataset),
    )
    return [Layer(header, partial(_load, dataset, options))]


def _load(dataset: Dataset, options: ReadOptions, header: Header) -> Channel:
    path, variable, shape = header.path, dataset["Rad"], dataset["Rad"].shape[-2:]
    counts = netcdf.stored_values(path, variable, options).reshape(shape)
    fill = next(iter(netcdf.missing_values(variable)), None)
    limits = netcdf.valid_range(variable) if counts.dtype.kind != "f" else None
    if limits is None and fill is not None and counts.dtype.kind != "f" and fill > 1:
        limits = (0, fill - 1)
    quality = dataset.variables.get("DQF")
    return header.with_pixels(
        counts,
        netcdf.validity(variable, counts),
        Encoding(counts.dtype, fill, limits),
        _grid(dataset, shape),
        calibration=_calibration(dataset),
        quality=None if quality is None else _flags(path, quality, shape, options),
        filled=netcdf.filled_in(dataset, shape),
    )


def _flags(
    path: Path, variable: netcdf.Variable, shape: tuple[int, ...], options: ReadOptions
) -> Array:
    stored = netcdf.stored_values(path, variable, options).reshape(shape)
    return np.nan_to_num(stored, nan=NO_FLAG).astype(np.uint8)


def _calibration(dataset: Dataset) -> Calibration | None:
    fk1, fk2, bc1, bc2 = (
        netcdf.scalar(dataset, f"planck_{n}") for n in ("fk1", "fk2", "bc1", "bc2")
    )
    if fk1 is None or fk2 is None or bc1 is None or bc2 is None:
        return None
    return Calibration(*netcdf.packing(dataset["Rad"]), fk1, fk2, bc1, bc2)


def _grid(dataset: Dataset, shape: tuple[int, ...]) -> Grid:
    if not {"x", "y", "goes_imager_projection"} <= set(dataset.variables) or min(shape) < 2:
        return Grid(shape)
    view = netcdf.attributes(dataset["goes_imager_projection"])
    height = float(view["perspective_point_height"])
    crs = (
        f"+proj=geos +h={height!r} +lon_0={float(view['longitude_of_projection_origin'])!r} "
        f"+a={float(view['semi_major_axis'])!r} +b={float(view['semi_minor_axis'])!r} "
        f"+sweep={'y' if view.get('sweep_angle_axis') == 'y' else 'x'} +units=m +no_defs"
    )
    (top, down), (left, across) = (_edge_and_step(dataset[name]) for name in ("y", "x"))
    transform = tuple(height * angle for angle in (across, 0, left, 0, down, top))
    return Grid(shape, crs, transform, pixel_urad=pixel_angles(down, across, 1))


def _edge_and_step(variable: netcdf.Variable) -> tuple[float, float]:
    scale, offset = netcdf.packing(variable)
    first, last = (float(variable[end]) * scale + offset for end in (0, -1))
    step = (last - first) / (len(variable) - 1)
    return first - step / 2, step


def write_native(original: Path, copy: Path, channels: list[Channel]) -> None:
    (channel,) = channels
    with netcdf.edited_copy(original, copy, channels, "Rad") as dataset:
        fill = np.nan if channel.encoding.nodata is None else channel.encoding.nodata
        netcdf.put(dataset["Rad"], np.where(channel.valid, channel.counts, np.array(fill)))
        quality = np.where(channel.valid, GOOD, NO_FLAG).astype(np.uint8)
        if channel.quality is not None:
            quality = channel.quality
            if channel.filled is not None:
                quality = np.where(channel.filled, np.uint8(CONDITIONALLY_USABLE), quality)
            netcdf.put(dataset["DQF"], quality)
            _refresh_shares(dataset["DQF"], quality)
        _refresh_summaries(dataset, channel, quality)


def _refresh_shares(variable: netcdf.Variable, quality: Array) -> None:
    tally = np.bincount(quality.ravel(), minlength=256)[: len(FLAG_MEANINGS)]
    for meaning, count in zip(FLAG_MEANINGS, tally, strict=True):
        if f"percent_{meaning}" in variable.ncattrs():
            variable.setncattr(f"percent_{meaning}", np.float32(count / max(tally.sum(), 1)))


def _refresh_summaries(dataset: Dataset, channel: Channel, quality: Array) -> None:
    counts = channel.counts[channel.valid & (quality <= CONDITIONALLY_USABLE)]
    beyond = channel.counts[quality == OUT_OF_RANGE]
    middle = counts.mean() if counts.size else 0
    summaries: dict[str, float] = {
        "valid_pixel_count": counts.size,
        "missing_pixel_count": int((quality == NO_VALUE).sum()),
        "saturated_pixel_count": int((beyond >= middle).sum()),
        "undersaturated_pixel_count": int((beyond < middle).sum()),
        "focal_plane_temperature_threshold_exceeded_count": int((quality == TOO_WARM).sum()),
    }
    if counts.size:
        scale, offset = netcdf.packing(dataset["Rad"])
        for name, count in (("min", counts.min()), ("max", counts.max()), ("mean", counts.mean())):
            summaries[f"{name}_radiance_value_of_valid_pixels"] = float(count) * scale + offset
        summaries["std_dev_radiance_value_of_valid_pixels"] = float(counts.std()) * scale
    for name, value in summaries.items():
        if name in dataset.variables:
            netcdf.put(dataset[name], np.array(value))
