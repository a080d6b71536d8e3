"""Resolve what a caller of the Python interface holds: arrays, a Dataset, a Scene, or paths."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from goesreg.channel import Channel
from goesreg.errors import OptionError, ReasonCode, UsageError
from goesreg.io.memory import satpy_scene
from goesreg.io.memory.scenes import HeldScene, held_scene
from goesreg.io.options import ReadOptions
from goesreg.model import Model
from goesreg.scene.files import Scene, channel_label
from goesreg.scene.paths import find_scene
from goesreg.scene.roles import (
    Roles,
    Selection,
    assign_roles,
    best_matches,
    candidate_of,
    missing_reference,
)

_log = logging.getLogger(__name__)


def resolve(
    scene: Any, selection: Selection, options: ReadOptions, model: Model | None
) -> tuple[HeldScene, Roles[Any]]:
    """Return a scene's members and their roles. Paths are read into a mapping of Channels."""
    if paths := _paths_in(scene):
        return _read_scene(find_scene(paths, selection, options, model, first_is_reference=False))
    for keyword, value in (("reader", options.reader), ("pattern", selection.pattern)):
        if value is not None:
            raise OptionError(f"{keyword} applies only to files; give paths, or leave it out")
    held = satpy_scene.held_scene(scene) if satpy_scene.is_scene(scene) else held_scene(scene)
    candidates = {
        key: candidate_of(member.header, str(key), Path(str(key)).stem)
        for key, member in held.members.items()
    }
    roles = assign_roles(candidates, selection, listed=held.named)
    if roles.reference is None and (model is None or selection.reference is not None):
        problem = missing_reference(selection.reference, candidates)
        problem = f"the scene {problem.replace('--reference', 'reference=')}"
        raise UsageError(problem).with_code(ReasonCode.NO_REFERENCE)
    wanted = []
    for name in options.variables:
        if len(matches := best_matches(candidates, name)) != 1:
            held_names = ", ".join(map(str, candidates)) or "no image"
            raise UsageError(f"the scene has no image {name} (it holds {held_names})")
        wanted += matches
    if wanted:
        targets = [key for key in candidates if key in wanted and key != roles.reference]
        return held, Roles(roles.reference, targets)
    return held, roles


def _paths_in(scene: Any) -> list[Path]:
    items = list(scene) if isinstance(scene, list | tuple | set | Iterator) else [scene]
    are_paths = all(isinstance(item, str | os.PathLike) for item in items)
    return [Path(item) for item in items] if are_paths else []


def _read_scene(scene: Scene) -> tuple[HeldScene, Roles[Any]]:
    """Read every file. A channel goes by its file's name, or among several by its own."""
    for note in scene.notes:
        _log.info(note)
    files = [scene.read(path) for path in scene.targets]
    targets = [channel for channels in files for channel in scene.targets_among(channels)]
    if not any(channels is scene.reference_file for channels in files):
        files.insert(0, scene.reference_file)
    names: dict[Channel, str] = {}
    for channels in files:
        for channel in channels:
            label = channel_label(channel, channels)
            name = channel.path.name if len(channels) == 1 else label
            names[channel] = f"{channel.path} {label}" if name in names.values() else name
    reference = None if scene.reference is None else names[scene.reference]
    held = held_scene({name: channel for channel, name in names.items()})
    return held, Roles(reference, [names[channel] for channel in targets])
