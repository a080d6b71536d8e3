"""Arrays of any kind, as channels and back."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array, to_numpy
from goesreg.calibration import default_limits
from goesreg.channel import Channel, Encoding, Header, without_value
from goesreg.grid import Grid
from goesreg.io.images.count_scaling import without_fills


def as_channel(held: Any, name: str) -> Channel:
    """Take a Channel, or an array with its mask; NaN is missing too."""
    if isinstance(held, Channel):
        return held
    return with_array(Header(Path(name), "array", variable=name), to_numpy(held))


def with_array(header: Header, array: Array) -> Channel:
    """Give a header the values of an array as its counts, with the range that can hold them."""
    if (
        array.dtype.kind not in "iuf"
        or array.ndim < 2
        or array.size != np.prod(array.shape[-2:])
        or not array.size
    ):
        raise ValueError(
            f"{header.name} must be one 2-D image, not {array.dtype} of shape {array.shape}"
        )
    image = array.reshape(array.shape[-2:])
    counts = np.asarray(image, image.dtype.newbyteorder("="))
    valid = np.isfinite(counts) & ~np.ma.getmask(image)
    channel = header.with_pixels(counts, valid, Encoding(counts.dtype), Grid(counts.shape))
    channel, ends = without_fills(channel)
    if counts.dtype.kind == "f":
        return channel
    # What lies under the mask may be all that marks a pixel as missing, once it is stored.
    mark = None if channel.valid.all() else counts.flat[channel.valid.argmin()].item()
    mark = None if mark is None or (counts[channel.valid] == mark).any() else mark
    limits = without_value(default_limits(counts.dtype, ends), mark)
    return replace(channel, encoding=Encoding(counts.dtype, mark, limits, limits_guessed=True))


def like(held: Any, channel: Channel) -> Any:
    """Return a channel's counts as the kind and type of what it was made from."""
    if isinstance(held, Channel):
        return channel
    from_file = hasattr(held, "ncattrs")  # a netCDF4 variable, which reads as a masked array
    dtype = channel.encoding.dtype if from_file else getattr(held, "dtype", channel.encoding.dtype)
    values = channel.counts.astype(dtype, copy=False)[(np.newaxis,) * (np.ndim(held) - 2)]
    example = getattr(held, "_meta", held)  # an empty array of the kind that Dask would give
    # Dask may not know that its chunks are masked.
    was_masked = (
        not isinstance(held, np.ndarray) and np.isfinite(channel.counts[~channel.valid]).any()
    )
    if from_file or np.ma.isMaskedArray(example) or was_masked:
        values = np.ma.masked_array(
            values, ~channel.valid, fill_value=getattr(example, "fill_value", None)
        )
    if not hasattr(held, "compute"):
        return values
    import dask.array

    return dask.array.from_array(values, chunks=held.chunksize, asarray=False)
