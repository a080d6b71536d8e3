"""Read whatever Satpy does. It is imported only when one of its readers is asked for."""

import logging
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.channel import Channel, Encoding, Header
from goesreg.errors import (
    FileError,
    GoesregError,
    IncompleteFileError,
    NotAnImageError,
    NotInfraredError,
)
from goesreg.grid import Grid
from goesreg.instruments import band_at
from goesreg.io.disk.os_errors import failed_read
from goesreg.io.disk.source import checked_size
from goesreg.io.images import count_scaling, tags
from goesreg.io.images.cf import attributes
from goesreg.io.images.layers import Layer
from goesreg.io.images.satpy.access import (
    missing_package,
    quiet_satpy,
    reader_named,
    without_hrit_traces,
)
from goesreg.io.images.satpy.arrays import (
    central_wavelength,
    grid_finder,
    is_image,
)
from goesreg.io.options import ReadOptions
from goesreg.times import in_utc

FORMAT = "satpy"
_KEPT_ATTRIBUTES = (
    *("platform_name", "sensor", "start_time", "end_time", "wavelength", "resolution"),
    *("calibration", "modifiers", "standard_name", "long_name", "rows_per_scan", "orbit_number"),
    *("orbital_parameters", "time_parameters", "sun_earth_distance_correction_applied"),
    *("sun_earth_distance_correction_factor", "georef_offset_corrected"),
)
_KEPT_OF_THE_FILE = ("institution", "source", "references", "license", "licence")
_PLACES = ["longitude", "latitude"]
_PLATFORM_FIELDS = ("platform_name", "platform_shortname", "platform", "platform_id", "satid")


def scenes_in(paths: list[Path], reader: str) -> list[tuple[Path, ...]]:
    """Group files into scenes as Satpy does, by their names alone, and leave out any others.

    Each group is sorted, and its first file stands for the scene.
    """
    by_name = {str(path.absolute()): path for path in paths}
    with quiet_satpy():
        from satpy.readers.core.grouping import group_files

        known = set(reader_named(reader).filter_selected_filenames(set(by_name)))
        groups = group_files(sorted(known), reader=reader) if known else []
    return [tuple(sorted({by_name[name] for name in group[reader]})) for group in groups]


def output_stem(source: Path, options: ReadOptions) -> str:
    """Name a scene's output as Satpy's reader `satpy_cf_nc` wants it, from its files' names."""
    assert options.reader is not None
    with quiet_satpy():
        reader = reader_named(options.reader)
        named = [_name_fields(reader, path) for path in options.files or (source,)]
    if options.reader == "satpy_cf_nc":
        return source.stem
    fields = {key: value for each in named[::-1] for key, value in each.items()}
    starts = [each["start_time"] for each in named if isinstance(each.get("start_time"), datetime)]
    platform = next((key for key in _PLATFORM_FIELDS if key in fields), None)
    # What else Satpy tells scenes apart by, such as the sector.
    others = [k for k in reader.info.get("group_keys", ()) if k not in ("start_time", platform)]
    parts = (
        fields[platform] if platform and starts else source.stem,
        min(reader.info.get("sensors") or [options.reader]),
        "_".join(str(fields[key]) for key in others if key in fields),
    )
    words = (re.sub(r"[\W_]+", "_", str(part)).strip("_") for part in parts)
    # Bands end at different times, and the name must not depend on which of them have come.
    start = f"{min(starts, default=datetime(1970, 1, 1)):%Y%m%d%H%M%S}"
    return "-".join([*filter(None, words), start, start])


@contextmanager
def layers(path: Path, options: ReadOptions) -> Iterator[list[Layer]]:
    """Yield the channels of the scene that `path` stands for."""
    files = options.files or (path,)
    traces = without_hrit_traces if "hrit" in str(options.reader) else nullcontext
    with quiet_satpy() as log, traces():
        _check_files(files, str(options.reader))
        try:
            yield _layers(path, files, options, log)
        except GoesregError:
            raise
        except ImportError as error:
            raise missing_package(str(options.reader), error) from None
        except Exception as error:  # a damaged file can make a reader raise anything
            culprit = _culprit(error, files) or (path if len(files) == 1 else None)
            found = failed_read(culprit or path, error, culprit or path, *files)
            if culprit is None and isinstance(found, IncompleteFileError):
                found = IncompleteFileError(path, f"one of the files of its scene {found.cause}")
            raise found from None


def _culprit(error: BaseException, files: tuple[Path, ...]) -> Path | None:
    """Find the file that a reader failed on, as its errors do not name it."""
    by_name = {str(file.absolute()): file for file in files}
    for frame, _ in list(traceback.walk_tb(error.__traceback__))[::-1]:
        held = frame.f_locals
        for name in (held.get("filename"), getattr(held.get("self"), "filename", None)):
            if isinstance(name, str | Path) and str(name) in by_name:
                return by_name[str(name)]
    return None


def _name_fields(reader: Any, path: Path) -> dict[str, Any]:
    for _, kind in reader.sorted_filetype_items():
        for _, fields in reader.filename_items_for_filetype({str(path.absolute())}, kind):
            return dict(fields)
    return {}


def _check_files(files: tuple[Path, ...], reader: str) -> None:
    known = set(reader_named(reader).filter_selected_filenames({str(f.absolute()) for f in files}))
    for file in files:
        checked_size(file)
        if str(file.absolute()) not in known:
            raise NotAnImageError(
                file,
                f"is not named as Satpy's reader {reader} expects; "
                "give it its first name back, or choose another --reader",
            )


def _layers(
    path: Path, files: tuple[Path, ...], options: ReadOptions, log: list[logging.LogRecord]
) -> list[Layer]:
    scene = _scene(path, files, str(options.reader))
    names = _wanted(path, scene, options.variables)
    scene.load(names, generate=False)
    lost = [name for name in names if name not in scene]
    # Satpy logs why a channel failed, and goes on without it.
    errors = [record.exc_info[1] for record in log if record.exc_info and record.exc_info[1]]
    if lost and (options.variables or len(lost) == len(names)):
        raise errors[0] if errors else ValueError(f"Satpy cannot load {', '.join(lost)}")
    arrays = {name: scene[name] for name in names if name not in lost}
    images = {name: array for name, array in arrays.items() if is_image(array)}
    if not images or (options.variables and len(images) < len(arrays)):
        others = ", ".join(name for name in arrays if name not in images)
        raise NotAnImageError(path, f"holds no single image in {others}; choose with --variable")
    options.check_size(path, min((array.shape[-2:] for array in images.values()), key=np.prod))
    _place_swaths(scene, [array for array in images.values() if "area" not in array.attrs])
    notes = (f"Satpy could not load {', '.join(lost)} of the same scene",) if lost else ()
    grid, time = grid_finder(), scene.start_time
    return [
        Layer(_header(path, name, array, time), partial(_load, array, grid, notes, options))
        for name, array in images.items()
    ]


def _place_swaths(scene: Any, unplaced: list[Any]) -> None:
    """Some readers offer longitudes and latitudes, but do not tie them to their channels."""
    from pyresample.geometry import SwathDefinition

    if unplaced and set(_PLACES) <= set(scene.available_dataset_names()):
        scene.load(_PLACES, generate=False)
        if all(name in scene and scene[name].ndim == 2 for name in _PLACES):
            swath = SwathDefinition(*(scene[name] for name in _PLACES))
            for array in unplaced:
                array.attrs["area"] = swath


def _scene(path: Path, files: tuple[Path, ...], reader: str) -> Any:
    from satpy import Scene

    try:
        return Scene(filenames=[str(file.absolute()) for file in files], reader=reader)
    except ValueError as error:
        if "missing requirements" not in str(error):
            raise
        raise IncompleteFileError(
            path, "lacks files of its scene, such as the prologue or epilogue; give them too"
        ) from None


def _wanted(path: Path, scene: Any, asked: tuple[str, ...]) -> list[str]:
    """Name the channels: those asked for, or else all that have a wavelength, in its order."""
    ids = scene.available_dataset_ids()
    microns = {each["name"]: found for each in ids if (found := central_wavelength(each))}
    every = list(dict.fromkeys(each["name"] for each in ids))
    channels = sorted(microns, key=microns.__getitem__) or every
    if not every:
        raise IncompleteFileError(path, "holds no channel; give all the files of its scene")
    if not (microns or asked):
        raise NotInfraredError(
            path, f"holds no channel with a wavelength; choose with --variable: {', '.join(every)}"
        )
    if unknown := [name for name in asked if name not in every]:
        raise FileError(
            path, f"has no channel named {unknown[0]}; choose among {', '.join(channels)}"
        )
    return list(dict.fromkeys(asked)) or channels


def _header(path: Path, name: str, array: Any, time: datetime | None) -> Header:
    satellite, microns = attributes.satellite_in(array.attrs), central_wavelength(array.attrs)
    return Header(
        path,
        FORMAT,
        satellite,
        band_at(satellite, microns),
        microns or attributes.wavelength_in(array.attrs),
        in_utc(time) if isinstance(time, datetime) else None,
        variable=name,
        history=tuple(line for line in str(array.attrs.get("history", "")).splitlines() if line),
    )


def _load(
    array: Any,
    grid: Callable[[Any], Grid],
    notes: tuple[str, ...],
    options: ReadOptions,
    header: Header,
) -> Channel:
    from satpy.cf.attrs import encode_attrs_to_cf

    options.check_size(header.path, array.shape[-2:])
    values, given = np.asarray(array).reshape(array.shape[-2:]), tags.foreign(array.attrs)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    # Satpy marks what is missing with NaN in floats, and with this attribute in integers.
    nodata = np.nan if values.dtype.kind == "f" else given.get("_FillValue")
    kept = {key: given[key] for key in _KEPT_ATTRIBUTES if given.get(key) is not None}
    channel = header.with_pixels(
        values,
        np.ones(values.shape, bool),
        Encoding(values.dtype, nodata, units=attributes.units_in(given)),
        grid(array),
        band_tags={k: v for k, v in encode_attrs_to_cf(kept).items() if np.size(v)},
        file_tags={key: str(given[key]) for key in _KEPT_OF_THE_FILE if key in given},
        notes=notes,
    )
    return count_scaling.interpreted(
        channel,
        replace(options, count_scale=options.count_scale or 1),
        gvar=False,
    )
