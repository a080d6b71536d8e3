"""With --reader, Satpy says which files make a scene, and each group counts as one input."""

import posixpath
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from goesreg.batch.tree import Found
from goesreg.io.images.writing import output_name
from goesreg.io.options import ReadOptions


def regrouped(
    groups: Mapping[str, Found], files: Mapping[str, Found], options: ReadOptions
) -> dict[str, Found]:
    """Bring groups up to date with the files. Satpy is slow, so it sees only what has changed."""
    whole = {
        group.members[0]: group
        for group in groups.values()
        if all(files.get(member.key) == member for member in group.members)
    }
    placed = {member.key for group in whole.values() for member in group.members}
    loose = {file for key, file in files.items() if key not in placed}
    for scene in _scenes([*loose, *whole], options) if loose else ():
        if loose.intersection(scene):  # and the groups whose first files they would join
            loose.update(m for file in scene if file in whole for m in whole.pop(file).members)
    fresh = (_as_one(part, options) for scene in _scenes(loose, options) for part in _parts(scene))
    return {group.key: group for group in (*whole.values(), *fresh)}


def _scenes(files: Iterable[Found], options: ReadOptions) -> list[list[Found]]:
    from goesreg.io.images.satpy.reader import scenes_in

    by_path = {file.path: file for file in files if not file.path.name.startswith(".")}
    groups = scenes_in(list(by_path), str(options.reader))
    return [[by_path[path] for path in group] for group in groups]


def _parts(scene: list[Found]) -> Iterator[list[Found]]:
    """Part the copies of a scene that lie in several folders."""
    copied = len({file.path.name for file in scene}) < len(scene)
    parts = defaultdict(list)
    for file in scene:
        parts[file.folder if copied else ""].append(file)
    yield from parts.values()


def _as_one(files: list[Found], options: ReadOptions) -> Found:
    """Name a group after its output, since a late segment may change which file is its first."""
    paths = tuple(file.path for file in files)
    name = Path(output_name(paths[0], replace(options, files=paths), "netcdf")).stem
    return Found(
        posixpath.join(posixpath.commonpath([file.folder for file in files]), name),
        files[0].location,
        sum(file.size for file in files),
        max(file.modified_ns for file in files),
        tuple(files),
    )
