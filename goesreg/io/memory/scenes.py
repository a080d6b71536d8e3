"""A scene in memory: its channels by name, and their conversion back to the caller's types."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from goesreg.channel import Channel, Header
from goesreg.io.images.cf.series import is_shift_variable
from goesreg.io.memory import arrays, data_arrays
from goesreg.io.options import ReadOptions

_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class Member:
    """One channel of a scene. It is loaded only if it is needed."""

    header: Header | Channel
    load: Callable[[], Channel]
    convert_back: Callable[[Channel], Any]  # converts a corrected channel to this member's type
    image: data_arrays.LabelledImage | None = None  # if it is in a DataArray


@dataclass(frozen=True)
class MemoryScene:
    members: dict[Any, Member]
    rebuild: Callable[[dict[Any, Any]], Any]  # the same kind of scene, with these members new
    is_listed: bool  # whether the user chose each member, so that reflective ones are targets too


def memory_scene(scene: Any, options: ReadOptions = _NO_OPTIONS) -> MemoryScene:
    """Take a mapping of arrays, DataArrays or Channels, or an xarray Dataset."""
    if hasattr(scene, "data_vars"):
        images = data_arrays.images_in(scene, options)
        # A Dataset takes the Channels themselves, since several may be bands of one variable.
        members = {
            k: Member(i.header, i.load, lambda channel: channel, i) for k, i in images.items()
        }
        return MemoryScene(members, partial(data_arrays.rebuild, scene, images), is_listed=False)
    if not isinstance(scene, Mapping):
        raise TypeError(
            f"a scene is a mapping of images, a Dataset or paths, not {type(scene).__name__}"
        )
    members = {
        name: member_of(data, str(name), options)
        for name, data in scene.items()
        if not is_shift_variable(str(name), data)
    }
    return MemoryScene(members, lambda new: {**scene, **new}, is_listed=True)


def member_of(data: Any, name: str, options: ReadOptions = _NO_OPTIONS) -> Member:
    """Take one image of any kind."""
    if data_arrays.is_labelled(data):
        image = data_arrays.image_in(data, name, options)
        return Member(image.header, image.load, image.convert_back, image)
    return Member(
        arrays.header_of(data, name, options),
        partial(arrays.as_channel, data, name, options),
        partial(arrays.convert_back, data),
    )
