"""A scene in memory: its channels by name, and how to hand them back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from goesreg.channel import Channel, Header
from goesreg.io.memory import arrays, data_arrays


@dataclass(frozen=True)
class Member:
    """One channel of a scene. It is loaded only if it is needed."""

    header: Header | Channel
    load: Callable[[], Channel]
    like: Callable[[Channel], Any]  # gives a corrected channel the kind that this one had


@dataclass(frozen=True)
class HeldScene:
    members: dict[Any, Member]
    rebuilt: Callable[[dict[Any, Any]], Any]  # the same kind of scene, with these members new
    named: bool  # whether the user chose each member, so that each is wanted
    wanted: tuple[str, ...] = ()  # the only targets, where the user names some


def held_scene(scene: Any) -> HeldScene:
    """Take a mapping of arrays, DataArrays or Channels, or an xarray Dataset."""
    if hasattr(scene, "data_vars"):
        members = {
            name: member_of(scene[name], str(name), scene) for name in data_arrays.images_in(scene)
        }
        return HeldScene(members, partial(data_arrays.with_images, scene), named=False)
    if not isinstance(scene, Mapping):
        raise TypeError(
            f"a scene is a mapping of images, a Dataset or paths, not {type(scene).__name__}"
        )
    members = {name: member_of(held, str(name)) for name, held in scene.items()}
    return HeldScene(members, lambda new: {**scene, **new}, named=True)


def member_of(held: Any, name: str, dataset: Any = None) -> Member:
    """Take one image of any kind."""
    if data_arrays.is_labelled(held):
        header = data_arrays.header_of(held, name, dataset)
        return Member(
            header,
            partial(data_arrays.as_channel, held, header, dataset),
            partial(data_arrays.like, held, dataset=dataset),
        )
    known = held if isinstance(held, Channel) else Header(Path(name), "array", variable=name)
    return Member(known, partial(arrays.as_channel, held, name), partial(arrays.like, held))
