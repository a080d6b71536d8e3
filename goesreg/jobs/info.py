"""`info`: describe the channels of files."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import FileError, GoesregError
from goesreg.io.images.reading import open_layers, read_headers
from goesreg.io.options import ReadOptions
from goesreg.jobs.outcome import Outcome, notes_on
from goesreg.results import Record
from goesreg.scene.identify import inspect_folder, is_folder, overruled_options, with_name
from goesreg.scene.paths import satpy_scenes, share_variables
from goesreg.scene.roles import Selection
from goesreg.times import format_time


@dataclass(frozen=True)
class Description(Record):
    file: str
    format: str
    satellite: str | None
    band: int | None
    wavelength_um: float | None
    time: str | None
    rows: int
    columns: int
    valid_fraction: float
    count_min: float | None
    count_max: float | None
    temperature_min: float | None
    temperature_max: float | None
    pixel_x_urad: float | None
    pixel_y_urad: float | None
    history: list[str]
    name: str
    step: int | None


def describe_files(paths: list[Path], options: ReadOptions) -> Iterator[Outcome]:
    """Describe each channel of each file, and of a folder's images; temperatures are in kelvin."""
    for path, own in _files(paths, options):
        try:
            yield Outcome(
                notes=tuple(f"{path}: {note}" for note in overruled_options(options, own))
            )
            names = [header.variable for header in read_headers(path, own)] if own.reader else []
            # A satellite's whole scene may not fit in memory, or within the limit, at once.
            for part in [replace(own, variables=(name,)) for name in names if name] or [own]:
                with open_layers(path, part) as layers:
                    steps = range(len(layers[0].header.step_times)) or [None]
                    found = [
                        _describe(load(h if n is None else h.at_step(n)))
                        for n in steps
                        for h, load in layers
                    ]
                yield from found
        except GoesregError as error:
            yield Outcome(error=error)


def _files(paths: list[Path], options: ReadOptions) -> Iterator[tuple[Path, ReadOptions]]:
    if options.reader is not None:
        yield from ((own.files[0], own) for own in satpy_scenes(paths, options))
        return
    selection = Selection(solar=True)
    for path, own in zip(paths, share_variables(len(paths), options), strict=True):
        if not is_folder(path):
            yield path, own
            continue
        found = inspect_folder(path, selection, own)
        if not (images := [file for file, info in found.items() if info.skip is None]):
            raise FileError(
                path, "holds no image that goesreg reads; see --reader for other formats"
            )
        yield from ((file, with_name(file, selection, own)) for file in images)


def _describe(channel: Channel) -> Outcome:
    counts = channel.counts[channel.valid]
    kelvin = np.empty(0)
    if channel.has_temperature:
        kelvin = channel.temperature_of(np.unique(counts).astype(float))
        kelvin = kelvin[np.isfinite(kelvin)]
    down, across = channel.grid.pixel_urad or (None, None)
    record = Description(
        *(str(channel.path), channel.format, channel.satellite, channel.band),
        *(channel.wavelength_um, format_time(channel.time)),
        *(channel.counts.shape[0], channel.counts.shape[1]),
        counts.size / channel.counts.size,
        *_extremes(counts),
        *_extremes(kelvin),
        pixel_x_urad=across,
        pixel_y_urad=down,
        history=list(channel.history),
        name=channel.name,
        step=channel.step_index,
    )
    return Outcome(record, notes_on(channel))


def _extremes(values: Array) -> tuple[float | None, float | None]:
    return (values.min().item(), values.max().item()) if values.size else (None, None)
