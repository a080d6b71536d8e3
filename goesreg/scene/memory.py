"""Resolve the input of the Python interface: arrays, a Dataset, a Scene, or paths."""

import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from goesreg.channel import Channel
from goesreg.defaults import MAX_PIXELS
from goesreg.errors import OptionError, ReasonCode, UsageError
from goesreg.io.images.cf.datasets import open_lazily
from goesreg.io.images.cf.series import SeriesError
from goesreg.io.memory import satpy_scene
from goesreg.io.memory.scenes import MemoryScene, member_of, memory_scene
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
    selected_band,
)

_NO_LIMIT = 2**62
_log = logging.getLogger(__name__)


def resolve(
    scene: Any, selection: Selection, options: ReadOptions, model: Model | None
) -> tuple[MemoryScene, Roles[Any]]:
    """Return a scene's members and their roles. Paths are read into a mapping of Channels."""
    if paths := _paths_in(scene):
        files = find_scene(paths, selection, options, model, first_is_reference=False)
        try:
            return _read_scene(files)
        except SeriesError:  # a series is opened with xarray, and returned as a Dataset
            scene = open_lazily(
                [*dict.fromkeys(filter(None, (files.reference_path, *files.targets)))]
            )
            selection = replace(selection, pattern=None)
    for keyword, value in (("reader", options.reader), ("pattern", selection.pattern)):
        if value is not None:
            raise OptionError(f"{keyword} applies only to files; give paths, or leave it out")
    found = _from_memory(scene, options)
    candidates = {
        key: candidate_of(member.header, str(key), Path(str(key)).stem)
        for key, member in found.members.items()
    }
    roles = assign_roles(candidates, selection, listed=found.is_listed)
    if roles.reference is None and (model is None or selection.reference is not None):
        problem = missing_reference(selection.reference, candidates)
        problem = f"the scene {problem.replace('--reference', 'reference=')}"
        raise UsageError(problem).with_code(ReasonCode.NO_REFERENCE)
    wanted = []
    for name in options.variables:
        if len(matches := best_matches(candidates, name)) != 1:
            names = ", ".join(map(str, candidates)) or "no image"
            raise UsageError(f"the scene has no image {name} (it holds {names})")
        wanted += matches
    if wanted:
        targets = [key for key in candidates if key in wanted and key != roles.reference]
        if not targets:
            raise OptionError("variable names only the reference; name a target")
        roles = Roles(roles.reference, targets)
    if options.bands and len(options.bands) != len(candidates):
        found = _with_target_bands(scene, found, roles, selection, options)
    return found, roles


def _from_memory(scene: Any, options: ReadOptions) -> MemoryScene:
    """Take any scene in memory. A `band` for each member of a mapping applies at once."""
    common = _member_options(options)
    found = (satpy_scene.memory_scene if satpy_scene.is_scene(scene) else memory_scene)(
        scene, common
    )
    if options.bands and not found.is_listed:
        raise OptionError("band describes the members of a mapping; give one, or leave band out")
    if options.bands and len(options.bands) == len(found.members):
        return _with_bands(
            scene, found, dict(zip(found.members, options.bands, strict=True)), common
        )
    return found


def _member_options(options: ReadOptions) -> ReadOptions:
    # The size limit applies to data in memory only if the caller sets it.
    limit = _NO_LIMIT if options.max_pixels == MAX_PIXELS else options.max_pixels
    return replace(options, variables=(), bands=(), max_pixels=limit)


def _with_target_bands(
    scene: Any, found: MemoryScene, roles: Roles[Any], selection: Selection, options: ReadOptions
) -> MemoryScene:
    """Apply `band` as the command does: to the targets, while the reference is the usual band."""
    bands = options.bands * len(roles.targets) if len(options.bands) == 1 else options.bands
    if len(bands) != len(roles.targets):
        raise OptionError(f"band has {len(bands)} values; give one, or one for each target")
    common = _member_options(options)
    found = _with_bands(scene, found, dict(zip(roles.targets, bands, strict=True)), common)
    usual = selected_band(options.satellite, selection.reference)
    if roles.reference is None or usual is None or found.members[roles.reference].header.band:
        return found
    return _with_bands(scene, found, {roles.reference: usual}, common)


def _with_bands(
    scene: Any, found: MemoryScene, bands: dict[Any, int], options: ReadOptions
) -> MemoryScene:
    members = {
        key: member_of(scene[key], str(key), replace(options, bands=(band,)))
        for key, band in bands.items()
    }
    return replace(found, members=found.members | members)


def _paths_in(scene: Any) -> list[Path]:
    items = list(scene) if isinstance(scene, list | tuple | set | Iterator) else [scene]
    are_paths = all(isinstance(item, str | os.PathLike) for item in items)
    return [Path(item) for item in items] if are_paths else []


def _read_scene(scene: Scene) -> tuple[MemoryScene, Roles[Any]]:
    """Read every file. A channel's key is its file's name, or its own in a file of several."""
    for note in scene.notes:
        _log.info(note)
    read = {path: scene.read(path) for path in scene.targets}
    targets = [channel for channels in read.values() for channel in scene.targets_among(channels)]
    files = list(read.values())
    if scene.reference_file and not any(each is scene.reference_file for each in files):
        files.insert(0, scene.reference_file)
    if scene.target_options:  # listed files keep their order
        files.sort(key=lambda channels: scene.inputs.index(channels[0].path))
    names: dict[Channel, str] = {}
    for channels in files:
        for channel in channels:
            label = channel_label(channel, channels)
            name = channel.path.name if len(channels) == 1 else label
            names[channel] = f"{channel.path} {label}" if name in names.values() else name
    reference = None if scene.reference is None else names[scene.reference]
    found = memory_scene({name: channel for channel, name in names.items()}, ReadOptions())
    return found, Roles(reference, [names[channel] for channel in targets])
