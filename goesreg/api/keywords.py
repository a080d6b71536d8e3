"""The command's flags, as Python keywords."""

from datetime import datetime
from typing import Any

from goesreg.instruments import satellite_name
from goesreg.io.images.names import compile_pattern
from goesreg.io.options import WriteOptions
from goesreg.jobs.settings import Settings, settings_of
from goesreg.pipeline.options import flatten_options
from goesreg.times import in_utc, parse_time

_NAMES = {"range": "limits", "band": "bands", "variable": "variables"}
_PARSERS = {
    "pattern": compile_pattern,
    "satellite": satellite_name,
    "bands": lambda bands: tuple(bands) if hasattr(bands, "__len__") else (bands,),
    "variables": lambda names: (names,) if isinstance(names, str) else tuple(names),
    "limits": tuple,
    "window": lambda sides: tuple(map(int, sides)),
    "time": lambda time: in_utc(time) if isinstance(time, datetime) else parse_time(str(time)),
}


def settings_from(keywords: dict[str, Any]) -> tuple[Settings, int | None]:
    """Return the settings and the number of threads. No keyword speaks of writing files."""
    given = {_NAMES.get(key, key): value for key, value in keywords.items() if value is not None}
    of_files = {*flatten_options(WriteOptions()), "copy_reference"} - {"nodata"}
    if unknown := set(given) - (set(flatten_options(Settings())) - of_files) - {"threads"}:
        raise TypeError(f"register() got an unexpected keyword argument {min(unknown)!r}")
    given |= {key: parse(given[key]) for key, parse in _PARSERS.items() if key in given}
    return settings_of(given), given.get("threads")
