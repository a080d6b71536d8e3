"""Group files into scenes, and name their outputs, from the patterns of a Satpy reader."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from goesreg.io.images.satpy.access import quiet_satpy, reader_named
from goesreg.io.options import ReadOptions

Fields = dict[str, Any]  # of one file's name, with Satpy's type of the file under `_TYPE`
_TYPE = "file type"
_PLATFORM_FIELDS = ("platform_name", "platform_shortname", "platform", "platform_id", "satid")
_CYCLE = "repeat_cycle_in_day"
# Files that differ in one of these are different scenes. Most readers group by time alone.
_SCENE_FIELDS = (
    *_PLATFORM_FIELDS,
    *("platform_short_name", "platform_indicator", "long_platform_id", "mission_id"),
    *("spacecraft", "spacecraft_id", "spacecraft_name", "satellite", "satellite_name"),
    *("service", "area", "sector_id", "coverage", _CYCLE),
)
_SAME_START = timedelta(seconds=10)  # Satpy's own threshold
_SAME_CYCLE = timedelta(hours=1)  # longer than any repeat cycle, and its number recurs daily
_FCI_CYCLES = {"FD": timedelta(minutes=10), "Q4": timedelta(seconds=150)}  # by coverage


def scenes_in(paths: list[Path], reader: str) -> list[tuple[Path, ...]]:
    """Group files into scenes by their names, and leave out those that the reader does not know.

    A scene has one satellite, one sector and one start time. The chunks of an FCI repeat cycle
    each have their own start time, and are joined by the cycle's number.

    Returns
    -------
    list of tuple of Path
        The scenes in order of time. Each is sorted, and is represented by its first file.
    """
    with quiet_satpy():
        named = _name_fields(paths, reader)
        order, *keys = reader_named(reader).info.get("group_keys", ("start_time",))
    scenes: list[tuple[Fields, list[Path]]] = []
    for path, fields in sorted(named.items(), key=lambda item: (str(item[1].get(order)), item[0])):
        own = {key: str(fields[key]).lower() for key in (*keys, *_SCENE_FIELDS) if key in fields}
        scene = _matching_scene(scenes, order, fields.get(order), own)
        if scene is None:
            scenes.append(scene := ({order: fields.get(order)}, []))
        scene[0].update(own | {order: scene[0][order]})
        scene[1].append(path)
    return [tuple(sorted(files)) for _, files in scenes]


def _matching_scene(
    scenes: list[tuple[Fields, list[Path]]], order: str, start: Any, own: Fields
) -> tuple[Fields, list[Path]] | None:
    """Find the scene that a file joins. Only the fields that both have are compared."""
    for scene in reversed(scenes):
        first = scene[0][order]
        if isinstance(start, datetime) and isinstance(first, datetime):
            if start - first > (_SAME_CYCLE if _CYCLE in own else _SAME_START):
                break
        elif start != first:
            break
        if all(scene[0].get(key, value) == value for key, value in own.items() if key != order):
            return scene
    return None


def _name_fields(paths: Iterable[Path], reader: str) -> dict[Path, Fields]:
    by_name, satpy_reader = {str(path.absolute()): path for path in paths}, reader_named(reader)
    left, found = set(by_name), {}
    for file_type, info in satpy_reader.sorted_filetype_items():
        for name, fields in satpy_reader.filename_items_for_filetype(left, info):
            found[by_name[name]] = {**fields, _TYPE: file_type}
    return found


def channel_files(files: tuple[Path, ...], reader: str) -> dict[str, Path]:
    """Return the first of the files that hold each channel, where the reader's tables say."""
    first_of_type = {
        fields[_TYPE]: path for path, fields in sorted(_name_fields(files, reader).items())[::-1]
    }
    found: dict[str, Path] = {}
    for key, info in reader_named(reader).all_ids.items():
        stated = info.get("file_type")
        for file_type in stated if isinstance(stated, list) else [stated]:
            if file_type in first_of_type:
                found.setdefault(key["name"], first_of_type[file_type])
    return found


def output_stem(source: Path, options: ReadOptions) -> str:
    """Name a scene's output as Satpy's reader `satpy_cf_nc` expects, from its files' names."""
    reader, files = str(options.reader), options.files or (source,)
    with quiet_satpy():
        info, by_path = reader_named(reader).info, _name_fields(files, reader)
    if reader == "satpy_cf_nc":
        return source.stem
    named = [by_path.get(path, {}) for path in files]
    fields = {key: value for each in named[::-1] for key, value in each.items()}
    starts = [each["start_time"] for each in named if isinstance(each.get("start_time"), datetime)]
    # Bands end at different times, and the name must not depend on which of them have arrived.
    start = min(starts, default=datetime(1970, 1, 1))
    key = next((key for key in _PLATFORM_FIELDS if key in fields), None)
    platform = fields[key] if key and starts else source.stem
    if _CYCLE in fields and fields.get("coverage") in _FCI_CYCLES:
        platform = f"MTI{fields.get('spacecraft_id', '')}"
        start = _cycle_start(start, fields[_CYCLE], _FCI_CYCLES[fields["coverage"]])
    # Satpy's other grouping keys, such as the sector.
    others = [k for k in info.get("group_keys", ()) if k not in ("start_time", key)]
    parts = (
        platform,
        min(info.get("sensors") or [reader]),
        "_".join(str(fields[key]) for key in others if key in fields),
    )
    words = (re.sub(r"[\W_]+", "_", str(part)).strip("_") for part in parts)
    return "-".join([*filter(None, words), *[f"{start:%Y%m%d%H%M%S}"] * 2])


def _cycle_start(chunk_start: datetime, number: int, period: timedelta) -> datetime:
    """Return the nominal start of the repeat cycle that holds a chunk. Cycle 1 is at midnight."""
    offset = (number - 1) * period
    day = (chunk_start - offset + timedelta(hours=12)).date()
    return datetime(day.year, day.month, day.day) + offset
