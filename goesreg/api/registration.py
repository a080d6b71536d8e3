"""`register`: the main job, on channels in memory."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from goesreg.api.keywords import settings_from
from goesreg.channel import Channel
from goesreg.errors import UsageError
from goesreg.io.memory import satpy_scene
from goesreg.io.memory.scenes import HeldScene, Member, held_scene
from goesreg.jobs.arguments import channels_in
from goesreg.jobs.settings import Settings
from goesreg.pipeline import roles
from goesreg.pipeline.registration import Pipeline
from goesreg.results import Result
from goesreg.threads import using_threads


class GoesregWarning(UserWarning):
    """A target was left alone as doubtful, or there is something to know of its correction."""


@dataclass(frozen=True)
class Registration:
    """`data` is the scene with its targets corrected, and `results` has a record for each."""

    data: Any = field(repr=False)
    results: dict[Any, Result]


def register(scene: Any, reference: Any = None, **options: Any) -> Registration:
    """Measure each channel's shift against the reference, and remove it.

    `scene` is a mapping of arrays, DataArrays or Channels, an xarray Dataset, a Satpy Scene, or one
    path or several. `data` is of the same kind, and for paths a dict of Channels; the input is
    not changed.
    `reference` is a name or a band's number, and by default the window channel near 11 µm.
    `options` are the flags of `goesreg register` as keywords, such as `axis` and `max_shift`.

    A feature at column `c` of the reference lay at column `c + dx` of the target, in the target's
    pixels. A doubtful target comes back unchanged, with `status` `refused`, and a warning.

    >>> import numpy as np
    >>> image = np.random.default_rng(0).normal(size=(96, 98)).cumsum(0).cumsum(1)
    >>> done = register({"a": image[:, 2:], "b": image[:, :-2]}, reference="a")
    >>> round(done.results["b"].dx, 2), done.results["b"].status
    (2.0, 'written')
    """
    asked = None if reference is None else str(reference)
    settings, threads = settings_from(options | {"reference": asked})
    held = _held(scene, settings)
    key = _reference_in(held, reference, needed=settings.pipeline.modelling.model is None)
    base = None if key is None else held.members[key]
    results, corrected = {}, {}
    with using_threads(threads):
        pipeline = Pipeline(base.load() if base else None, settings.pipeline)
        for name, member in _targets(held, base, settings.selection.solar).items():
            done = pipeline.register(member.load())
            results[name], notes = done.result, (*done.channel.notes, *done.notes)
            if done.result.status == "written":
                corrected[name] = member.like(done.channel)
            else:
                notes = (f"left as it is: {done.result.reason}",)
            for note in notes:
                warnings.warn(f"{name}: {note}", GoesregWarning, stacklevel=2)
    return Registration(held.rebuilt(corrected), results)


def _held(scene: Any, settings: Settings) -> HeldScene:
    wanted = settings.read.variables
    if paths := _paths_in(scene):
        model = settings.pipeline.modelling.model
        channels = channels_in(paths, settings.selection, settings.read, model)
        named = len(paths) == len(channels) or bool(wanted)
        return replace(held_scene(channels), named=named)
    held = satpy_scene.held_scene(scene) if satpy_scene.is_scene(scene) else held_scene(scene)
    if unknown := set(wanted) - set(held.members):
        raise UsageError(f"the scene has no image {min(unknown)} (it holds {_listed(held)})")
    if settings.pipeline.no_resample and not all(
        isinstance(m.header, Channel) for m in held.members.values()
    ):
        raise UsageError("no_resample moves a Channel's own grid; give paths or Channels")
    return replace(held, wanted=wanted)


def _targets(scene: HeldScene, reference: Member | None, solar: bool) -> dict[Any, Member]:
    others = {name: member for name, member in scene.members.items() if member is not reference}
    if scene.wanted or scene.named:
        return {name: member for name, member in others.items() if name in (scene.wanted or others)}
    header = reference.header if reference else None
    return {n: m for n, m in others.items() if roles.is_target(m.header, header, solar)}


def _listed(scene: HeldScene) -> str:
    return ", ".join(map(str, scene.members)) or "no image"


def _paths_in(scene: Any) -> list[Path]:
    if isinstance(scene, str | os.PathLike):
        return [Path(scene)]
    if isinstance(scene, Mapping) or not isinstance(scene, list | tuple | set | Iterator):
        return []
    items = list(scene)
    return (
        [Path(item) for item in items]
        if all(isinstance(i, str | os.PathLike) for i in items)
        else []
    )


def _reference_in(scene: HeldScene, asked: Any, needed: bool) -> Any:
    names, text = list(scene.members), None if asked is None else str(asked)
    for name in names:
        if text is not None and text in (str(name), Path(str(name)).stem):
            return name
    index = roles.find_reference([member.header for member in scene.members.values()], text)
    if index is None and (needed or asked is not None):
        problem = roles.no_reference(text, _listed(scene))
        raise UsageError(f"the scene {problem.replace('--reference', 'reference=')}")
    return None if index is None else names[index]
