"""Everything that a user can set for a job, in parts that each stage takes alone."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import to_numpy
from goesreg.channel import Channel
from goesreg.grid import Grid
from goesreg.io.images.reading import read_channels
from goesreg.io.options import ReadOptions, WriteOptions
from goesreg.io.tables.model_file import read_model
from goesreg.pipeline.options import (
    Excluded,
    PipelineOptions,
    build_options,
    flatten_options,
    require,
)
from goesreg.scene.roles import Selection as Selection  # TRANSITIONAL: drop the alias


@dataclass(frozen=True)
class Settings:
    """Archives store these by their flat names, which therefore never change."""

    selection: Selection = Selection()
    pipeline: PipelineOptions = PipelineOptions()
    copy_reference: bool = False
    read: ReadOptions = ReadOptions()
    write: WriteOptions = WriteOptions()

    def __post_init__(self) -> None:
        if self.write.format == "native":
            require(self.write.values == "counts", "--format native writes only counts")
            problem = "--format native keeps the input's grid; leave out --match-grid"
            require(not self.pipeline.match_grid, problem)
            problem = "--format native keeps the input's grid; leave out --no-resample"
            require(not self.pipeline.no_resample, problem)

    def input_files(self) -> list[Path]:
        """List the files that the settings were read from, which no output may replace."""
        models, mask = self.pipeline.modelling, self.pipeline.measuring.mask
        return [Path(each.name) for each in (models.model, models.fallback_model, mask) if each]

    def choices(self) -> list[tuple[str, object]]:
        """List what differs from the defaults and bears on the result.

        A later release can then add a setting without every batch starting over. Archives hold a
        hash of this list, so its names and their order must stay.
        """
        usual = flatten_options(Settings())
        first = flatten_options(replace(self, write=WriteOptions())) | {"nodata": self.read.nodata}
        return [
            _as_first_released(name, value)
            for name, value in (*first.items(), *flatten_options(self.write).items())
            if value != usual[name] and name != "overwrite"
        ]


def settings_of(given: Mapping[str, Any]) -> Settings:
    """Build settings from flat values, reading the files that they name."""
    build_options(Settings, given)  # wrong flags are reported before any file is opened
    paths = {key: Path(given[key]) for key in ("model", "fallback_model") if given.get(key)}
    read: dict[str, Any] = {key: read_model(path) for key, path in paths.items()}
    if given.get("mask") is not None:
        read["mask"] = _read_mask(given["mask"])
    return build_options(Settings, {**given, **read})


def _read_mask(mask: Any) -> Excluded:
    """Take a raster's path, a Channel or an array; whatever is not 0 is left out."""
    if isinstance(mask, str | PathLike):
        mask = read_channels(Path(mask), ReadOptions(count_scale=1))[0]
    if isinstance(mask, Channel):
        name, pixels, grid = str(mask.path), mask.counts != 0, mask.grid
    else:
        pixels = np.ma.filled(np.squeeze(to_numpy(mask)) != 0, True)
        name, grid = "mask", Grid(pixels.shape)
    return Excluded(name, pixels, grid, zlib.crc32(np.packbits(pixels).tobytes()))


def _as_first_released(name: str, value: Any) -> tuple[str, object]:
    if name == "variables" and len(value) == 1:
        return "variable", value[0]
    return name, getattr(value, "bands", getattr(value, "pattern", value))
