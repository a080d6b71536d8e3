"""GOES-R ABI imagery: Level 1b radiances, and Level 2 CMIP and MCMIP."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from goesreg.channel import Channel, Header
from goesreg.errors import NotInfraredError
from goesreg.instruments import ABI, band_in
from goesreg.io.images import count_scaling
from goesreg.io.images.cf import abi_summaries, attributes, native
from goesreg.io.images.cf import header as cf_header
from goesreg.io.images.cf.images import Image, chosen_images
from goesreg.io.images.cf.model import Contents, Variable
from goesreg.io.images.cf.reader import Loader, flags_in
from goesreg.io.images.layers import Layer
from goesreg.io.options import ReadOptions
from goesreg.units import RADIANCE

_SINGLE = ("Rad", "CMI")


def matches(contents: Contents) -> bool:
    """Claim the imagery, and the other Level 2 products that look like it, to refuse those."""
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
    # --variable may be meant for another file of the scene.
    wanted = () if _is_single(channels) else options.variables
    images, loader = chosen_images(path, contents, wanted, channels), Loader(options)
    return [
        Layer(_header(path, image, _is_single(channels)), partial(_load, loader, image))
        for image in images
    ]


def _is_single(channels: list[Variable]) -> bool:
    return len(channels) == 1 and channels[0].name in _SINGLE


def _header(path: Path, image: Image, single: bool) -> Header:
    header, given = cf_header.header_of(path, image), image.contents.attrs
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


def _flags_of(image: Image) -> Variable | None:
    found = cf_header.sibling(image, "DQF")
    return found if found is not None and image.covers(found) else None


def _load(loader: Loader, image: Image, header: Header) -> Channel:
    channel = loader.as_stored(image, header)
    encoding, quality = channel.encoding, flags_in(image, _flags_of(image))
    if encoding.limits is None and encoding.dtype.kind != "f" and (encoding.nodata or 0) > 1:
        encoding = replace(encoding, limits=(0, (encoding.nodata or 0) - 1))
    if image.variable.name == "Rad" and channel.planck is not None:
        encoding = replace(encoding, units=encoding.units or RADIANCE)
    channel = count_scaling.with_physics(
        replace(channel, encoding=encoding, quality=quality, quality_as_read=quality, file_tags={})
    )
    if channel.calibration is None:
        return channel
    # The calibration says all that the packing did, and outputs hold bare counts.
    bare = replace(encoding, scale_factor=1.0, add_offset=0.0, units=None)
    return replace(channel, encoding=bare, band_tags={})


def write_native(original: Path, copy: Path, channels: list[Channel]) -> None:
    """Copy the file, and change the corrected bands, their flags and their summaries."""
    with native.edited_copy(original, copy, channels) as edit:
        held = channels_in(edit.contents)
        for channel, image in edit.changed(held[0] if _is_single(held) else None):
            edit.put_image(image, channel)
            quality, flags = channel.quality, _flags_of(image)
            if quality is not None and flags is not None:
                if channel.filled is not None:
                    usable = np.uint8(abi_summaries.CONDITIONALLY_USABLE)
                    quality = np.where(channel.filled, usable, quality)
                if quality is not channel.quality_as_read and np.any(
                    quality != channel.quality_as_read
                ):
                    edit.put(image, quality, flags)
            abi_summaries.refresh(edit, image, channel, quality, flags)
