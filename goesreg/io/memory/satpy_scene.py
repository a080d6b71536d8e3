"""Satpy's Scenes, as channels and back. Satpy itself is never imported."""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from goesreg.grid import Grid
from goesreg.instruments import band_at
from goesreg.io.images.cf import attributes
from goesreg.io.images.cf.images import is_auxiliary
from goesreg.io.images.satpy.arrays import (
    central_wavelength,
    grid_finder,
    is_image,
    rows_per_scan,
)
from goesreg.io.memory import data_arrays
from goesreg.io.memory.scenes import Member, MemoryScene
from goesreg.io.options import ReadOptions


class NamedArrays(dict[str, Any]):
    """Satpy's DataArrays by name, outside a Scene. All are channels, on their areas' grids."""


def is_scene(data: Any) -> bool:
    """Tell whether something is a Satpy Scene; whoever has one has imported Satpy."""
    module = sys.modules.get("satpy.scene")
    return isinstance(data, NamedArrays) or (module is not None and isinstance(data, module.Scene))


def memory_scene(scene: Any, options: ReadOptions) -> MemoryScene:
    """Take a Scene's loaded channels, by name. Composites, angles and flags are not among them."""
    grids = grid_finder()
    if isinstance(scene, NamedArrays):
        members = {name: _member_of(data, name, grids, options) for name, data in scene.items()}
        return MemoryScene(members, lambda new: {**scene, **new}, is_listed=True)
    images = {
        key: scene[key]
        for key in scene.keys()  # noqa: SIM118 (a Scene iterates over its arrays)
        if is_image(scene[key]) and "prerequisites" not in scene[key].attrs
    }
    channels = [key for key, data in images.items() if attributes.wavelength_in(data.attrs)] or [
        key for key, data in images.items() if not is_auxiliary(key["name"], data.attrs)
    ]
    keys = {_name(key, channels): key for key in channels}

    def rebuild(corrected: dict[Any, Any]) -> Any:
        new = scene.copy()
        for name, data in corrected.items():
            new[keys[name]] = data
        return new

    members = {name: _member_of(images[key], name, grids, options) for name, key in keys.items()}
    return MemoryScene(members, rebuild, is_listed=False)


def _member_of(data: Any, name: str, grids: Callable[[Any], Grid], options: ReadOptions) -> Member:
    """Take one of Satpy's DataArrays, on the grid of its area."""
    image = data_arrays.image_in(data, name, options)
    microns = central_wavelength(data.attrs) or image.header.wavelength_um
    header = replace(
        image.header,
        wavelength_um=microns,
        band=image.header.band or band_at(image.header.satellite, microns),
        rows_per_scan=rows_per_scan(data),
    )
    image = replace(image, header=header)
    return Member(header, lambda: replace(image.load(), grid=grids(data)), image.convert_back)


def _name(key: Any, keys: list[Any]) -> str:
    """Tell apart several versions of one channel, as in `IR_039 co2_corrected`."""
    versions = [other for other in keys if other["name"] == key["name"]]
    fields = [field for field in key if any(other.get(field) != key[field] for other in versions)]
    values = (key[field] for field in fields)
    words = (part for value in values for part in (value if isinstance(value, tuple) else [value]))
    return " ".join([key["name"], *(str(getattr(word, "name", word)) for word in words)])
