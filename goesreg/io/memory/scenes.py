"""A scene in memory: its channels by name, and how to hand them back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from goesreg.channel import Channel, Header
from goesreg.io.images.series import is_shift_variable
from goesreg.io.memory import arrays, data_arrays
from goesreg.io.options import ReadOptions

_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class Member:
    """One channel of a scene. It is loaded only if it is needed."""

    header: Header | Channel
    load: Callable[[], Channel]
    like: Callable[[Channel], Any]  # gives a corrected channel the kind that this one had
    image: data_arrays.LabelledImage | None = None  # if it is in a DataArray


@dataclass(frozen=True)
class HeldScene:
    members: dict[Any, Member]
    rebuilt: Callable[[dict[Any, Any]], Any]  # the same kind of scene, with these members new
    named: bool  # whether the user chose each member, so that each is wanted


def held_scene(scene: Any, options: ReadOptions = _NO_OPTIONS) -> HeldScene:
    """Take a mapping of arrays, DataArrays or Channels, or an xarray Dataset."""
    if hasattr(scene, "data_vars"):
        images = data_arrays.images_in(scene, options)
        # A Dataset takes the Channels themselves, since several may be bands of one variable.
        members = {
            k: Member(i.header, i.load, lambda channel: channel, i) for k, i in images.items()
        }
        return HeldScene(members, partial(data_arrays.rebuild, scene, images), named=False)
    if not isinstance(scene, Mapping):
        raise TypeError(
            f"a scene is a mapping of images, a Dataset or paths, not {type(scene).__name__}"
        )
    members = {
        name: member_of(held, str(name), options)
        for name, held in scene.items()
        if not is_shift_variable(str(name), held)
    }
    return HeldScene(members, lambda new: {**scene, **new}, named=True)


def member_of(held: Any, name: str, options: ReadOptions = _NO_OPTIONS) -> Member:
    """Take one image of any kind."""
    if data_arrays.is_labelled(held):
        image = data_arrays.image_in(held, name, options)
        return Member(image.header, image.load, image.like, image)
    return Member(
        arrays.header_of(held, name, options),
        partial(arrays.as_channel, held, name, options),
        partial(arrays.like, held),
    )
