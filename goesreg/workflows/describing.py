"""Say what a file holds."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from goesreg.channel import Channel
from goesreg.errors import GoesregError
from goesreg.formats.options import ReadOptions
from goesreg.formats.reading import read_channels
from goesreg.times import format_time
from goesreg.workflows.outcome import Outcome, notes_on, record_of


def describe_files(paths: list[Path], options: ReadOptions) -> Iterator[Outcome]:
    for path in paths:
        try:
            yield from map(_described, read_channels(path, options))
        except GoesregError as error:
            yield Outcome(error=error)


def _described(channel: Channel) -> Outcome:
    counts = channel.counts[channel.valid]
    kelvin = np.empty(0)
    if channel.has_temperature:
        kelvin = channel.temperature_of(np.unique(counts).astype(float))
        kelvin = kelvin[np.isfinite(kelvin)]
    down, across = channel.grid.pixel_urad or (None, None)
    facts = {
        "file": channel.path,
        "format": channel.format,
        "satellite": channel.satellite,
        "band": channel.band,
        "wavelength_um": channel.wavelength_um,
        "time": format_time(channel.time),
        "rows": channel.counts.shape[0],
        "columns": channel.counts.shape[1],
        "valid_fraction": counts.size / channel.counts.size,
        "count_min": counts.min().item() if counts.size else None,
        "count_max": counts.max().item() if counts.size else None,
        "temperature_min": float(kelvin.min()) if kelvin.size else None,
        "temperature_max": float(kelvin.max()) if kelvin.size else None,
        "pixel_x_urad": across,
        "pixel_y_urad": down,
        "history": list(channel.history),
    }
    return Outcome(record_of(facts, facts), notes_on(channel))
