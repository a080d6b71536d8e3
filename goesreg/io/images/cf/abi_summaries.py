"""The ABI's quality flags, and the summaries of a band that go stale when it changes."""

import math

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.io.images.cf import header, netcdf
from goesreg.io.images.cf.images import Image
from goesreg.io.images.cf.model import Variable
from goesreg.io.images.cf.native import Edit
from goesreg.io.images.cf.values import packing, row_blocks

GOOD, CONDITIONALLY_USABLE, OUT_OF_RANGE, NO_VALUE, TOO_WARM = range(5)
FLAG_MEANINGS = (
    "good_pixel_qf",
    "conditionally_usable_pixel_qf",
    "out_of_range_pixel_qf",
    "no_value_pixel_qf",
    "focal_plane_temperature_threshold_exceeded_qf",
)
_QUANTITIES = ("radiance_value_of_valid_pixels", "brightness_temperature", "reflectance_factor")


def refresh(
    edit: Edit, image: Image, channel: Channel, quality: Array | None, flags: Variable | None
) -> None:
    """Rewrite the statistics, pixel counts and shares of flags that the file holds for a band."""
    tally, (count, least, most, mean, deviation) = _gathered(channel, quality)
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
        if (variable := header.sibling(image, name)) is not None:
            netcdf.put(edit.dataset[variable.path], np.array(value))
    for meaning, flagged in zip(FLAG_MEANINGS, tally, strict=True):
        if flags is not None and (key := f"percent_{meaning}") in flags.attrs:
            edit.dataset[flags.path].setncattr(key, np.float32(flagged / max(sum(tally), 1)))


def _gathered(channel: Channel, quality: Array | None) -> tuple[list[int], tuple[float, ...]]:
    """Return how often each flag occurs, and the usable counts' number, ends, mean and spread."""
    tally = [0] * len(FLAG_MEANINGS)
    count, least, most, total, squares = 0, math.inf, -math.inf, 0.0, 0.0
    for rows in row_blocks(channel.counts):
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
