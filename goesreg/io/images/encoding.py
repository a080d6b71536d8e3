"""Turn channels into the arrays that a GeoTIFF, PNG or NetCDF file stores."""

from dataclasses import dataclass, replace

import numpy as np

from goesreg.arrays import Array, Mask
from goesreg.channel import Channel, Encoding
from goesreg.errors import UsageError
from goesreg.grid import same_grid
from goesreg.io.images.count_scaling import can_hold, range_of
from goesreg.io.options import WriteOptions
from goesreg.units import RADIANCE

_OUTLINE_REACH = 3  # pixels; more keeps the outline under larger shifts, but invents more
UNITS = {"radiance": RADIANCE, "temperature": "K"}


@dataclass(frozen=True, eq=False)
class EncodedLayer:
    """The values to store for one channel, and how they are encoded."""

    values: Array
    encoding: Encoding


def encode_layers(
    channels: list[Channel], options: WriteOptions, with_mask: bool = False
) -> list[EncodedLayer]:
    """Encode the channels of one file, with one type and one missing value for all.

    With `with_mask`, an alpha layer or a mask marks missing pixels, so no value needs to.
    """
    if options.values == "counts":
        encodings = [channel.encoding for channel in channels]
        images = [scaled_counts(channel) for channel in channels]
    else:
        encodings = [Encoding(np.dtype("f4"), np.nan, units=UNITS[options.values])] * len(channels)
        convert = (
            Channel.radiance if options.values == "radiance" else Channel.brightness_temperature
        )
        images = [convert(channel).astype("f4", copy=False) for channel in channels]
    dtype = np.result_type(*images)
    marks = (options.nodata, *(encoding.nodata for encoding in encodings))
    nodata = next((mark for mark in marks if mark is not None), None)
    if nodata is not None and not can_hold(dtype, nodata):
        raise UsageError(
            channels[0].path,
            f"--nodata {nodata:g} does not fit its type, {dtype}; choose one that does",
        )
    if nodata is None and not with_mask and not all(channel.valid.all() for channel in channels):
        nodata = _unused_value(channels, images, dtype)
    layers = []
    for image, channel, encoding in zip(images, channels, encodings, strict=True):
        values = mark_missing(image.astype(dtype, copy=False), channel, nodata)
        if options.values == "counts" and channel.metadata.get("keeps_nan"):
            values = np.where(np.isnan(image), image, values)
        layers.append(EncodedLayer(values, replace(encoding, dtype=dtype, nodata=nodata)))
    return layers


def apply_alpha(channels: list[Channel]) -> list[Channel]:
    """Give a picture's channels the alpha layer to write, which hides every missing pixel.

    If all channels were shifted, the outline of the opaque area moves with them. Otherwise it
    stays, and a channel that has moved slightly off it is extended by its nearest values.
    """
    alpha = channels[0].alpha
    if alpha is None:
        return channels
    valid = np.all([channel.valid for channel in channels], axis=0)
    if alpha.shape != valid.shape:
        alpha = np.full(valid.shape, alpha.max())
    elif all(channel.step is not None for channel in channels):
        alpha = np.where(alpha > 0, alpha, alpha.max())
    elif not valid[alpha > 0].all():
        from scipy import ndimage

        outline = (alpha > 0) & ndimage.maximum_filter(alpha == 0, 2 * _OUTLINE_REACH + 1)
        channels = [_extend(channel, outline & ~channel.valid) for channel in channels]
        valid |= outline
    alpha = alpha * valid
    return [replace(channel, alpha=alpha) for channel in channels]


def _extend(channel: Channel, holes: Mask) -> Channel:
    from scipy import ndimage

    if not holes.any():
        return channel
    rows, columns = ndimage.distance_transform_edt(~channel.valid, None, False, True)
    counts = channel.counts.copy()
    counts[holes] = counts[rows[holes], columns[holes]]
    return replace(channel, counts=counts, valid=channel.valid | holes)


def scaled_counts(channel: Channel) -> Array:
    """Return the counts at the scale and of the type that their file had."""
    encoding, counts = channel.encoding, channel.counts
    if encoding.count_scale == 1 and counts.dtype == encoding.dtype:
        return counts
    values = np.where(channel.valid, counts, 0) * float(encoding.count_scale)
    if encoding.dtype.kind != "f":
        values = np.rint(values).clip(*range_of(encoding.dtype))
    return values.astype(encoding.dtype)


def _unused_value(
    channels: list[Channel], images: list[Array], dtype: np.dtype[np.generic]
) -> float:
    """Choose a missing value for an input that had none."""
    if dtype.kind == "f":
        return np.nan
    ends = range_of(dtype)[:: -1 if dtype.kind == "u" else 1]
    pairs = list(zip(images, channels, strict=True))
    return min(ends, key=lambda end: sum(int(((i == end) & c.valid).sum()) for i, c in pairs))


def mark_missing(image: Array, channel: Channel, nodata: float | None) -> Array:
    """Set missing pixels to `nodata`, and change valid pixels that equal it by one count."""
    if nodata is None:
        return image
    mark = image.dtype.type(nodata)
    present = channel.valid & np.isfinite(image) if image.dtype.kind == "f" else channel.valid
    wrong = (image == mark) == present
    if nodata == 0 and channel.is_picture:  # lost packets and map lines stay 0
        wrong &= ~present
    if not wrong.any():
        return image
    if image.dtype.kind == "f":
        nearest = np.nextafter(mark, image.dtype.type(-1 if mark > 0 else 1))
    else:
        step = channel.encoding.count_scale
        top = (channel.encoding.limits or (0, np.iinfo(image.dtype).max / step))[1] * step
        nearest = image.dtype.type(nodata + step if nodata + step <= top else nodata - step)
    return np.where(wrong, np.where(present, nearest, mark), image)


def has_new_grid(channel: Channel) -> bool:
    """Tell whether a channel is no longer on the grid of its NetCDF or Zarr variable."""
    before = channel.metadata.get("grid", channel.grid)
    return before is not channel.grid and not same_grid(before, channel.grid)


def check_values(channel: Channel, options: WriteOptions) -> None:
    """Refuse a `--values` that needs a calibration which the channel lacks."""
    able = {"radiance": channel.has_radiance, "temperature": channel.has_temperature}
    if not able.get(options.values, True):
        raise channel.why_uncalibrated(options.values)
