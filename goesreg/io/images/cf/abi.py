"""GOES-R ABI imagery: Level 1b radiances, and Level 2 CMIP and MCMIP."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel, Header
from goesreg.errors import NotInfraredError
from goesreg.instruments import ABI, band_in
from goesreg.io.images import count_scaling
from goesreg.io.images.base import Layer
from goesreg.io.images.cf import attributes, native, reader
from goesreg.io.images.cf.images import Image, select_images
from goesreg.io.images.cf.model import Contents, Copy, Variable, packing
from goesreg.io.images.cf.reader import Loader
from goesreg.io.images.headers import select_layers
from goesreg.io.options import ReadOptions
from goesreg.threads import blocks
from goesreg.units import RADIANCE

_SINGLE = ("Rad", "CMI")
_BLOCK_ROWS = 64  # of the statistics, whose temporary arrays then stay in the cache
GOOD, CONDITIONALLY_USABLE, OUT_OF_RANGE, NO_VALUE, TOO_WARM = range(5)
FLAG_MEANINGS = (
    "good_pixel_qf",
    "conditionally_usable_pixel_qf",
    "out_of_range_pixel_qf",
    "no_value_pixel_qf",
    "focal_plane_temperature_threshold_exceeded_qf",
)
QUALITY_ATTRIBUTES = {
    "long_name": "ABI data quality flags",
    "flag_values": np.arange(len(FLAG_MEANINGS), dtype="i1"),
    "flag_meanings": " ".join(FLAG_MEANINGS),
}
_QUANTITIES = ("radiance_value_of_valid_pixels", "brightness_temperature", "reflectance_factor")


def matches(contents: Contents) -> bool:
    """Recognise the imagery, and also the other Level 2 products, which `layers` refuses."""
    names = contents.variables
    marked = "goes_imager_projection" in names or any(n.startswith("band_id") for n in names)
    return (marked and bool(channels_in(contents))) or _is_level_2(contents)


def channels_in(contents: Contents) -> list[Variable]:
    """Return the variables that hold the ABI's bands."""
    found = (v for v in contents.variables.values() if re.fullmatch(r"Rad|CMI(_C\d\d)?", v.path))
    return [variable for variable in found if len(variable.dims) >= 2]


def _is_level_2(contents: Contents) -> bool:
    keys = ("processing_level", "title", "dataset_name")
    described = " ".join(str(contents.attrs.get(key, "")) for key in keys)
    return (
        "goes_imager_projection" in contents.variables
        and bool(re.search(r"\bL2\b", described))
        and not re.search(r"CMIP|Cloud and Moisture Imagery", described)
    )


def layers(path: Path, contents: Contents, options: ReadOptions) -> list[Layer]:
    """Return the one band of a Level 1b or CMIP file, or those of an MCMIP file."""
    if not (channels := channels_in(contents)):
        title = contents.attrs.get("title", "untitled")
        raise NotInfraredError(
            path, f"is a Level 2 product ({title}); use the Level 1b radiances, CMIP or MCMIP"
        )
    single, loader = len(channels) == 1 and channels[0].name in _SINGLE, Loader(options)
    images = select_images(path, contents, () if single else options.variables, channels)
    headers = [_header(path, image, single) for image in images]
    if single and not any(name in _SINGLE for name in options.variables):
        select_layers(headers, options.variables)  # only to refuse a selector that does not match
    return [Layer(h, partial(_load, loader, i)) for h, i in zip(headers, images, strict=True)]


def _header(path: Path, image: Image, single: bool) -> Header:
    header, given = reader.header_of(path, image), image.contents.attrs
    band = header.band or band_in(image.variable.name)
    sector = re.search(r"-(?:Rad|M?CMIP)(\w+)-", str(given.get("dataset_name", "")))
    return replace(
        header,
        format="abi",
        band=band,
        wavelength_um=ABI.bands.get(band or 0) or header.wavelength_um,
        time=attributes.time_in(given) or header.time,  # `t` differs from band to band
        sector=sector[1] if sector else given.get("scene_id"),
        variable=None if single else header.variable,
    )


def _load(loader: Loader, image: Image, header: Header) -> Channel:
    channel = loader.load_stored(image, header)
    encoding, quality = replace(channel.encoding, limits_fixed=True), reader.read_quality(image)
    if encoding.limits is None and encoding.dtype.kind != "f" and (encoding.nodata or 0) > 1:
        encoding = replace(encoding, limits=(0, (encoding.nodata or 0) - 1))
    if image.variable.name == "Rad" and channel.planck is not None:
        encoding = replace(encoding, units=encoding.units or RADIANCE)
    channel = count_scaling.with_calibration(
        replace(channel, encoding=encoding, quality=quality, quality_as_read=quality, file_tags={})
    )
    if channel.calibration is None:
        return channel
    # The calibration includes the packing, so other output formats hold bare counts.
    bare = replace(encoding, scale_factor=1.0, add_offset=0.0, units=None)
    return replace(channel, encoding=bare, band_tags={})


def put_channel(copy: Copy, image: Image, channel: Channel) -> Array:
    """Write a corrected band, its flags and its summaries."""
    if channel.quality is not None and channel.filled is not None:
        quality = np.where(channel.filled, np.uint8(CONDITIONALLY_USABLE), channel.quality)
        channel = replace(channel, quality=quality)
    values = native.put_channel(copy, image, channel)
    _refresh_summaries(copy, image, channel)
    return values


def _refresh_summaries(copy: Copy, image: Image, channel: Channel) -> None:
    """Rewrite the statistics, pixel counts and shares of flags that the file holds for a band."""
    quality, flags = channel.quality, reader.quality_flags(image)
    tally, (count, least, most, mean, deviation) = _statistics(channel, quality)
    summaries: dict[str, float] = {
        "valid_pixel_count": count,
        "total_number_of_points": int(np.count_nonzero(channel.valid)),
        "missing_pixel_count": tally[NO_VALUE],
        "focal_plane_temperature_threshold_exceeded_count": tally[TOO_WARM],
    }
    beyond = channel.counts[quality == OUT_OF_RANGE] if tally[OUT_OF_RANGE] else np.empty(0)
    summaries["saturated_pixel_count"] = int((beyond >= mean).sum())
    summaries["undersaturated_pixel_count"] = int((beyond < mean).sum())
    scale, offset = packing(image.variable.attrs)
    for quantity in _QUANTITIES if count else ():
        for name, value in (("min", least), ("max", most), ("mean", mean)):
            summaries[f"{name}_{quantity}"] = value * scale + offset
        summaries[f"std_dev_{quantity}"] = deviation * abs(scale)
    for name, value in summaries.items():
        if (variable := reader.sibling(image, name)) is not None and variable.write:
            variable.write(..., np.array(value))
    for meaning, flagged in zip(FLAG_MEANINGS, tally, strict=True):
        if flags is not None and (key := f"percent_{meaning}") in flags.attrs:
            copy.set_attributes(flags.path, {key: np.float32(flagged / max(sum(tally), 1))})


def _statistics(channel: Channel, quality: Array | None) -> tuple[list[int], tuple[float, ...]]:
    """Return the number of each flag, and the count, min, max, mean and std of usable pixels."""
    tally = [0] * len(FLAG_MEANINGS)
    count, least, most, total, squares = 0, math.inf, -math.inf, 0.0, 0.0
    for rows in blocks(len(channel.counts), _BLOCK_ROWS):
        usable = channel.valid[rows]
        if quality is not None:
            usable = usable & (quality[rows] <= CONDITIONALLY_USABLE)
            tally = [n + int(np.count_nonzero(quality[rows] == f)) for f, n in enumerate(tally)]
        values = channel.counts[rows][usable]
        if values.size:
            least, most = min(least, float(values.min())), max(most, float(values.max()))
            wide = values.astype(float)
            count, total = count + wide.size, total + float(wide.sum())
            squares += float(np.einsum("i,i", wide, wide))
    mean = total / max(count, 1)
    return tally, (count, least, most, mean, math.sqrt(max(squares / max(count, 1) - mean**2, 0)))
