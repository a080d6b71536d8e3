"""Arrays of any kind, as channels and back."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array, to_numpy
from goesreg.channel import Channel, Encoding, Header
from goesreg.defaults import MAX_PIXELS
from goesreg.errors import OptionError
from goesreg.grid import Grid
from goesreg.instruments import parse_band, wavelength_of
from goesreg.io.images.count_scaling import DISPLAY_VALUES, decode_counts
from goesreg.io.images.headers import complete_headers
from goesreg.io.options import ReadOptions

_NO_OPTIONS = ReadOptions()


def header_of(data: Any, name: str, options: ReadOptions = _NO_OPTIONS) -> Header | Channel:
    """Describe a Channel or an array. Given a satellite, an array's name may give its band."""
    if isinstance(data, Channel):
        return _with_identity(data, options)
    header = Header(Path(name), "array", variable=name, time=options.time, sector=options.sector)
    if not (options.satellite or options.bands):
        return header
    if not options.bands and (band := parse_band(name)) is not None:
        options = replace(options, bands=(band,))
    return complete_headers([header], options)[0]


def as_channel(data: Any, name: str, options: ReadOptions = _NO_OPTIONS) -> Channel:
    """Take a Channel, or an array with its mask; NaN is missing too."""
    header = header_of(data, name, options)
    if isinstance(header, Header):
        return with_array(header, to_numpy(data), options)
    channel, encoding = header, header.encoding
    _check_size(channel.path, channel.counts, options)
    scale = encoding.count_scale * encoding.native_scale
    if options.count_scale not in (None, scale):
        raise OptionError(f"{name} is a Channel of counts; give count_scale to goesreg.read")
    if options.nodata is None:
        return channel
    if encoding.nodata is None:
        encoding = replace(encoding, nodata=options.nodata)
    valid = channel.valid & (channel.counts != options.nodata / scale)
    return replace(channel, valid=valid, encoding=encoding)


def with_array(header: Header, array: Array, options: ReadOptions = _NO_OPTIONS) -> Channel:
    """Give a header the values of an array, and interpret them as those of a plain raster."""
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
    _check_size(header.path, image, options)
    counts = np.asarray(image, image.dtype.newbyteorder("="))
    valid = np.isfinite(counts) & ~np.ma.getmask(image)
    channel = header.with_pixels(
        counts,
        valid,
        Encoding(counts.dtype, _value_under_mask(counts, valid)),
        Grid(counts.shape),
        is_raster=True,
        is_masked=np.ma.isMaskedArray(array),
    )
    if options.satellite is None:  # an array of unknown origin is not searched for a scale
        options = replace(options, count_scale=options.count_scale or 1)
    channel = decode_counts(channel, options, gvar=options.satellite is not None)
    return replace(channel, notes=tuple(note for note in channel.notes if note != DISPLAY_VALUES))


def convert_back(data: Any, channel: Channel) -> Any:
    """Return a channel's values as the kind and type of what it was made from."""
    if isinstance(data, Channel):
        return channel
    from_file = hasattr(data, "ncattrs")  # a netCDF4 variable, which reads as a masked array
    dtype = channel.encoding.dtype if from_file else getattr(data, "dtype", channel.encoding.dtype)
    values = _stored_values(channel).astype(dtype, copy=False)
    values = values[(np.newaxis,) * (np.ndim(data) - 2)]
    example = getattr(data, "_meta", data)  # an empty array of the kind that Dask would give
    if from_file or np.ma.isMaskedArray(example) or channel.is_masked:
        values = np.ma.masked_array(
            values, ~channel.valid, fill_value=getattr(example, "fill_value", None)
        )
    if not hasattr(data, "compute"):
        return values
    import dask.array

    # A row offset may have changed the height, so only the size of the chunks is kept.
    return dask.array.from_array(values, chunks=data.chunksize, asarray=False)


def _check_size(path: Path, image: Array, options: ReadOptions) -> None:
    if options.max_pixels != MAX_PIXELS:  # the default guards against reading, which is done
        options.check_size(path, image.shape)


def _stored_values(channel: Channel) -> Array:
    """Undo the count scale."""
    encoding = channel.encoding
    if encoding.count_scale == 1:
        return channel.counts
    values: Array = channel.counts * np.float64(encoding.count_scale)
    if encoding.nodata is not None:
        values[~channel.valid & ~np.isnan(values)] = encoding.nodata
    if encoding.dtype.kind == "f":
        return values
    ends = np.iinfo(encoding.dtype)
    return np.clip(np.rint(np.nan_to_num(values)), ends.min, ends.max)


def _value_under_mask(counts: Array, valid: Array) -> float | None:
    """Return the value of masked integers, if no valid pixel has it. It can mark them in a file."""
    if counts.dtype.kind == "f" or valid.all():
        return None
    value: float = counts.flat[valid.argmin()].item()
    return None if (counts[valid] == value).any() else value


def _with_identity(channel: Channel, options: ReadOptions) -> Channel:
    """Fill in what a Channel does not say of itself, and note what it contradicts."""
    band = options.bands[0] if options.bands else None
    given: dict[str, Any] = {"satellite": options.satellite, "band": band, "time": options.time}
    for key, value in given.items():
        own = getattr(channel, key)
        if value is not None and own is None:
            channel = replace(channel, **{key: value})
            microns = channel.wavelength_um or wavelength_of(channel.satellite, channel.band)
            channel = replace(channel, wavelength_um=microns)
        elif value not in (None, own):
            note = f"{key}={value} is not used, because the Channel has {own}"
            channel = replace(channel, notes=(*channel.notes, note))
    return channel
