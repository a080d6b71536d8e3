"""The options of a job, grouped by the stage that uses them."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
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
from goesreg.scene.roles import Selection


@dataclass(frozen=True)
class Settings:
    """All options. Archives store them by their flat names, so those must never change."""

    selection: Selection = Selection()
    pipeline: PipelineOptions = PipelineOptions()
    copy_reference: bool = False
    read: ReadOptions = ReadOptions()
    write: WriteOptions = WriteOptions()

    def __post_init__(self) -> None:
        if (kind := self.write.format) in ("native", "zarr"):
            require(self.write.values == "counts", f"--format {kind} writes only counts")
            problem = f"--format {kind} keeps the input's grid; leave out"
            require(not self.pipeline.match_grid, f"{problem} --match-grid")
            require(not self.pipeline.no_resample, f"{problem} --no-resample")

    def unused_options(self) -> list[str]:
        """Return a note for each option that the others leave without effect."""
        given, usual = flatten_options(self), flatten_options(Settings())
        has_model = given["model"] or given["fallback_model"]
        rules = (
            (not has_model, "reach", "without a model"),
            (not given["fill"], "max_gap", "without --fill"),
            (given["model"], "method max_shift mask window", "on a shift from --model"),
            (given["no_resample"], "hot_spots limits min_roundtrip", "with --no-resample"),
        )
        return [
            f"--{'range' if name == 'limits' else name.replace('_', '-')} has no effect {when}"
            for applies, names, when in rules
            for name in names.split()
            if applies and given[name] != usual[name]
        ]

    def input_files(self) -> list[Path]:
        """List the files that the settings were read from, which no output may replace."""
        models, mask = self.pipeline.modelling, self.pipeline.measuring.mask
        return [Path(each.name) for each in (models.model, models.fallback_model, mask) if each]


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
