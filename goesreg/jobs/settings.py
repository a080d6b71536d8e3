"""Everything that a user can set for a job, in parts that each stage takes alone."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from goesreg.io.options import ReadOptions, WriteOptions
from goesreg.io.tables.model_file import read_model
from goesreg.pipeline.options import PipelineOptions, build_options, flatten_options, require


@dataclass(frozen=True)
class Selection:
    """How a scene's channels are told apart."""

    pattern: re.Pattern[str] | None = None
    reference: str | None = None
    solar: bool = False


@dataclass(frozen=True)
class Settings:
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
    build_options(Settings, given)  # so wrong flags are told before any file is opened
    paths = {key: Path(given[key]) for key in ("model", "fallback_model") if given.get(key)}
    read: dict[str, Any] = {key: read_model(path) for key, path in paths.items()}
    if given.get("mask") is not None:
        from goesreg.jobs.masks import excluded_by

        read["mask"] = excluded_by(given["mask"])
    return build_options(Settings, {**given, **read})


def _as_first_released(name: str, value: Any) -> tuple[str, object]:
    if name == "variables" and len(value) == 1:
        return "variable", value[0]
    return name, getattr(value, "bands", getattr(value, "pattern", value))
