"""Read files through Satpy, which is imported only when one of its readers is named."""

import logging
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
from goesreg.io.disk.os_errors import damage_error, failed_read, is_library_failure
from goesreg.io.disk.source import Source, checked_size
from goesreg.io.images import count_scaling, tags
from goesreg.io.images.base import Format, Layer
from goesreg.io.images.cf import attributes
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
    rows_per_scan,
)
from goesreg.io.images.satpy.grouping import channel_files, output_stem
from goesreg.io.options import ReadOptions
from goesreg.times import in_utc

_KEPT_ATTRIBUTES = (
    *("platform_name", "sensor", "start_time", "end_time", "wavelength", "resolution"),
    *("calibration", "modifiers", "standard_name", "long_name", "rows_per_scan", "orbit_number"),
    *("orbital_parameters", "time_parameters", "sun_earth_distance_correction_applied"),
    *("sun_earth_distance_correction_factor", "georef_offset_corrected"),
)
_FILE_ATTRIBUTES = ("institution", "source", "references", "license", "licence")
_LON_LAT = ["longitude", "latitude"]


@contextmanager
def _open(source: Source, options: ReadOptions) -> Iterator[list[logging.LogRecord]]:
    """Check the names of the scene's files, and keep Satpy quiet while they are read."""
    traces = without_hrit_traces if "hrit" in str(options.reader) else nullcontext
    with quiet_satpy() as log, traces():
        _check_files(options.files or (source.path,), str(options.reader))
        yield log


def _layers(source: Source, log: list[logging.LogRecord], options: ReadOptions) -> list[Layer]:
    """Return the channels of the scene whose first file is `source`."""
    path, files = source.path, options.files or (source.path,)
    failures = partial(_reader_failures, path, files, str(options.reader))
    with failures():
        found = _load_scene(path, files, options, log)
    return [Layer(header, failures()(load)) for header, load in found]


@contextmanager
def _reader_failures(path: Path, files: tuple[Path, ...], reader: str) -> Iterator[None]:
    """Report a failure inside Satpy as a problem of the file that it was reading."""
    try:
        yield
    except ImportError as error:
        raise missing_package(reader, error) from None
    except Exception as error:
        if isinstance(error, GoesregError) or not is_library_failure(error):
            raise
        failed = _failed_file(error, files) or (path if len(files) == 1 else None)
        found = failed_read(failed or path, error, failed or path, *files)
        if failed is None and isinstance(found, IncompleteFileError):
            found = IncompleteFileError(path, f"one of the files of its scene {found.cause}")
        raise found from None


def _failed_file(error: BaseException, files: tuple[Path, ...]) -> Path | None:
    """Find the file that a reader failed on, as its errors do not name it."""
    by_name = {str(file.absolute()): file for file in files}
    for frame, _ in list(traceback.walk_tb(error.__traceback__))[::-1]:
        held = frame.f_locals
        for name in (held.get("filename"), getattr(held.get("self"), "filename", None)):
            if isinstance(name, str | Path) and str(name) in by_name:
                return by_name[str(name)]
    return None


def _check_files(files: tuple[Path, ...], reader: str) -> None:
    known = set(reader_named(reader).filter_selected_filenames({str(f.absolute()) for f in files}))
    for file in files:
        checked_size(file)
        if str(file.absolute()) not in known:
            raise NotAnImageError(
                file,
                f"is not named as Satpy's reader {reader} expects; restore its original name, or "
                "choose another --reader",
            )


def _load_scene(
    path: Path, files: tuple[Path, ...], options: ReadOptions, log: list[logging.LogRecord]
) -> list[Layer]:
    scene = _scene(path, files, str(options.reader))
    names = _channel_names(path, scene, options.variables)
    scene.load(names, generate=False)
    lost = [name for name in names if name not in scene]
    # Satpy logs why a channel failed, and goes on without it.
    errors = [record.exc_info[1] for record in log if record.exc_info and record.exc_info[1]]
    if lost and (options.variables or len(lost) == len(names)):
        if errors:
            raise errors[0]
        raise damage_error(path, f"Satpy cannot load {', '.join(lost)}")
    arrays = {name: scene[name] for name in names if name not in lost}
    images = {name: array for name, array in arrays.items() if is_image(array)}
    if not images or (options.variables and len(images) < len(arrays)):
        others = ", ".join(name for name in arrays if name not in images)
        raise NotAnImageError(path, f"holds no single image in {others}; choose with --variable")
    options.check_size(path, min((array.shape[-2:] for array in images.values()), key=np.prod))
    _attach_swath(scene, [array for array in images.values() if "area" not in array.attrs])
    notes = (f"Satpy could not load {', '.join(lost)} of the same scene",) if lost else ()
    grid, time = grid_finder(), scene.start_time
    own_files = channel_files(files, str(options.reader))
    return [
        Layer(
            _header(own_files.get(name, path), name, array, time),
            partial(_load, array, grid, notes, options),
        )
        for name, array in images.items()
    ]


def _attach_swath(scene: Any, unplaced: list[Any]) -> None:
    """Attach the longitudes and latitudes that some readers do not link to their channels."""
    from pyresample.geometry import SwathDefinition

    if unplaced and set(_LON_LAT) <= set(scene.available_dataset_names()):
        scene.load(_LON_LAT, generate=False)
        if all(name in scene and scene[name].ndim == 2 for name in _LON_LAT):
            swath = SwathDefinition(*(scene[name] for name in _LON_LAT))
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
            path, "lacks some files of its scene, such as the prologue or epilogue; give them too"
        ) from None


def _channel_names(path: Path, scene: Any, asked: tuple[str, ...]) -> list[str]:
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
        "satpy",
        satellite,
        band_at(satellite, microns),
        microns or attributes.wavelength_in(array.attrs),
        in_utc(time) if isinstance(time, datetime) else None,
        variable=name,
        history=tuple(line for line in str(array.attrs.get("history", "")).splitlines() if line),
        rows_per_scan=rows_per_scan(array),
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
    values, given = np.asarray(array).reshape(array.shape[-2:]), tags.foreign_tags(array.attrs)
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
        file_tags={key: str(given[key]) for key in _FILE_ATTRIBUTES if key in given},
        notes=notes,
    )
    return count_scaling.decode_counts(
        channel,
        replace(options, count_scale=options.count_scale or 1),
        gvar=False,
    )


FORMAT = Format(
    "satpy",
    lambda source, options: options.reader is not None,
    _open,
    _layers,
    default_output="netcdf",
    output_stem=output_stem,
    single_file=False,
    named_channels=True,
)
