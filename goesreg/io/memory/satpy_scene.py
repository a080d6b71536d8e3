"""Satpy's Scenes, as channels and back. Satpy itself is never imported."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from goesreg.channel import Channel, Header
from goesreg.grid import Grid
from goesreg.instruments import band_at
from goesreg.io.images.cf import attributes
from goesreg.io.images.cf.companions import is_companion
from goesreg.io.images.satpy.arrays import (
    central_wavelength,
    grid_finder,
    is_image,
)
from goesreg.io.memory import data_arrays
from goesreg.io.memory.scenes import HeldScene, Member


def is_scene(held: Any) -> bool:
    """Tell whether something is a Satpy Scene; whoever has one has imported Satpy."""
    module = sys.modules.get("satpy.scene")
    return module is not None and isinstance(held, module.Scene)


def held_scene(scene: Any) -> HeldScene:
    """Take a Scene's loaded channels, by name. Composites, angles and flags are not among them."""
    images = {
        key: scene[key]
        for key in scene.keys()  # noqa: SIM118 (a Scene iterates over its arrays)
        if is_image(scene[key]) and "prerequisites" not in scene[key].attrs
    }
    channels = [key for key, held in images.items() if attributes.wavelength_in(held.attrs)] or [
        key for key, held in images.items() if not is_companion(key["name"], held.attrs)
    ]
    keys, grids = {_name(key, channels): key for key in channels}, grid_finder()

    def rebuilt(corrected: dict[Any, Any]) -> Any:
        new = scene.copy()
        for name, held in corrected.items():
            new[keys[name]] = held
        return new

    members = {name: member_of(images[key], name, grids) for name, key in keys.items()}
    return HeldScene(members, rebuilt, named=False)


def member_of(held: Any, name: str, grids: Callable[[Any], Grid]) -> Member:
    """Take one of Satpy's DataArrays, on the grid of its area."""
    header = data_arrays.header_of(held, name)
    microns = central_wavelength(held.attrs) or header.wavelength_um
    band = header.band or band_at(header.satellite, microns)
    header = replace(header, wavelength_um=microns, band=band)
    return Member(header, partial(_load, held, header, grids), partial(_like, held))


def _name(key: Any, keys: list[Any]) -> str:
    """Tell apart several versions of one channel, as in `IR_039 co2_corrected`."""
    versions = [other for other in keys if other["name"] == key["name"]]
    fields = [field for field in key if any(other.get(field) != key[field] for other in versions)]
    values = (key[field] for field in fields)
    words = (part for value in values for part in (value if isinstance(value, tuple) else [value]))
    return " ".join([key["name"], *(str(getattr(word, "name", word)) for word in words)])


def _load(held: Any, header: Header, grids: Callable[[Any], Grid]) -> Channel:
    return replace(data_arrays.as_channel(held, header), grid=grids(held))


def _like(held: Any, channel: Channel) -> Any:
    new = data_arrays.like(held, channel)
    new.attrs = dict(held.attrs)  # the very same area, not a copy of it
    return new
