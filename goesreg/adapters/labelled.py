"""xarray's DataArrays and Datasets, as channels and back. xarray itself is never imported."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.adapters import arrays
from goesreg.arrays import loaded
from goesreg.channel import Channel, Header
from goesreg.formats.images import cf_attributes
from goesreg.instruments import wavelength_of


def is_labelled(held: Any) -> bool:
    """Tell whether something is a DataArray or a Dataset."""
    return hasattr(held, "dims") and hasattr(held, "attrs")


def images_in(dataset: Any) -> list[Any]:
    """Name the variables of a Dataset that are channels."""
    return [
        name
        for name, held in dataset.data_vars.items()
        if held.ndim >= 2
        and held.dtype.kind in "iuf"
        and held.size == np.prod(held.shape[-2:])
        and not cf_attributes.is_companion(str(name), held.attrs)
    ]


def header_of(held: Any, name: str, dataset: Any = None) -> Header:
    """Say what a DataArray is, from its attributes and those of its Dataset."""
    given = {**getattr(dataset, "attrs", {}), **held.attrs}
    satellite, band = cf_attributes.satellite_in(given), cf_attributes.stated_band(given)
    microns = cf_attributes.wavelength_in(given) or wavelength_of(satellite, band)
    return Header(
        Path(name), "xarray", satellite, band, microns, cf_attributes.time_in(given), variable=name
    )


def as_channel(held: Any, header: Header) -> Channel:
    """Load a DataArray."""
    channel = arrays.with_array(header, loaded(held))
    encoding = replace(
        channel.encoding,
        units=cf_attributes.units_in(held.attrs),
        # xarray leaves these among the attributes only when it has not applied them.
        scale_factor=float(held.attrs.get("scale_factor", 1)),
        add_offset=float(held.attrs.get("add_offset", 0)),
    )
    return replace(channel, encoding=encoding)


def like(held: Any, channel: Channel) -> Any:
    """Return a DataArray with a channel's counts, and its own coordinates and attributes."""
    values = channel.counts.astype(held.dtype, copy=False).reshape(held.shape)
    if held.chunks is None:
        return held.copy(data=values)
    masked = np.ma.isMaskedArray(held.data._meta)
    return (
        held.copy(data=arrays.like(held.data, channel))
        if masked
        else held.copy(data=values).chunk(held.chunksizes)
    )


def with_images(dataset: Any, images: dict[Any, Any]) -> Any:
    """Return a Dataset in which only these variables are new."""
    return dataset.assign({name: image.variable for name, image in images.items()})
