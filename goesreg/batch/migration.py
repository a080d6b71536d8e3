"""Bring what earlier releases stored in an archive up to date, without redoing any work.

Release 1.0 (9a07e92) stored one fingerprint for inputs and settings together. Release 1.1
(aca7781) added stamps and settings, but kept two facts inside its hashes: `s` after a fingerprint
for an output that two inputs share, and `/N` after the stamp of a scene of N files. Neither stored
reason codes; `goesreg.io.tables.old_reasons` supplies those.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any

from goesreg.batch.settings import Values, non_default, record_of
from goesreg.batch.table import Origin, Row, Status
from goesreg.batch.tree import InputFile, Tree, digest
from goesreg.errors import ReasonCode
from goesreg.jobs.settings import Settings
from goesreg.pipeline.options import flatten_options
from goesreg.scene.pairing import Pair
from goesreg.times import format_time

# The order in which those releases hashed the settings.
_ORDER = (
    *("pattern", "reference", "solar", "method", "max_shift", "axis", "field", "mask", "window"),
    *("model", "fallback_model", "reach", "hot_spots", "limits", "min_roundtrip", "force", "fill"),
    *("max_gap", "match_grid", "no_resample", "copy_reference", "variables", "nodata"),
    *("count_scale", "satellite", "bands", "time", "max_pixels", "reader"),
    *("format", "values", "nodata", "creation"),
)
# The values that are tried, in search of the settings behind a fingerprint of release 1.0.
_COMMON_VALUES: dict[str, tuple[Any, ...]] = {
    "format": ("native", "gtiff", "netcdf"),
    "values": ("radiance", "temperature"),
    "axis": ("x", "both"),
    "hot_spots": ("on", "off"),
    "method": ("gii4c",),
    **dict.fromkeys(("field", "force", "fill", "match_grid", "copy_reference"), (True,)),
}
# These two trade the time of the first run against how often the settings are found.
_MAX_DIFFERENCES = 3
_MAX_FAILED_SEARCHES = 20
_RETRIED = (ReasonCode.TEMPORARY_FAILURE, ReasonCode.WORKER_CRASHED, ReasonCode.OUTPUT_EXISTS)


def migrate_run_state(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the content of `run.json` as version 2 has it."""
    if stored["version"] != 1:
        return stored
    return stored | {
        "version": 2,
        "last_arrival": stored["newest_finished"],
        "waiting": {key: (ReasonCode.UNKNOWN, text) for key, text in stored["waiting"].items()},
    }


class RowMigration:
    """Migrates the rows of the inputs that a run finds, under that run's settings."""

    def __init__(self, settings: Settings, tree: Tree) -> None:
        self._tree, self._models = tree, settings.pipeline.modelling
        self._uses_reference = self._models.model is None or settings.copy_reference
        # Settings that came later cannot be behind an old hash.
        self._values = {k: v for k, v in flatten_options(settings).items() if k in _ORDER}
        self._digest = _settings_digest(self._values)
        self._has_same_settings = record_of(self._values) == record_of(flatten_options(settings))
        self._known: dict[str, Values] = {self._digest: self._values}
        self._failed_searches = 0

    def migrate(
        self, rows: list[Row], pair: Pair[InputFile], now: Origin, output: str
    ) -> list[Row]:
        """Return an input's rows in today's form.

        `now` is the origin that a new row would have, and `output` the file that the rows name.
        Where the old origin cannot be established, `input_files` stays 0.
        """
        time = format_time(pair.info.identity.time) or ""  # old rows of a station's files lack it
        rows = [replace(row, cells=row.cells | {"time": row.cells["time"] or time}) for row in rows]
        first = rows[0]
        origin, retry = first.origin, first.retry
        if origin.input_stamp:
            stamp, _, files = origin.input_stamp.partition("/")
            origin = origin._replace(input_stamp=stamp, input_files=int(files or 1))
        else:
            origin = self._reconstruct(first, pair, now, output)
            retry = first.status == Status.FAILED and first.reason_code in _RETRIED
        origin = origin._replace(fingerprint=first.origin.fingerprint.removesuffix("s"))
        tried, reference = first.redo_fingerprint, pair.reference if self._uses_reference else None
        if tried and self._has_same_settings:
            same = tried.removesuffix("s") == _fingerprint(pair.target, reference, self._digest)
            tried = now.fingerprint if same else tried
        return [replace(row, origin=origin, retry=retry, redo_fingerprint=tried) for row in rows]

    def _reconstruct(self, row: Row, pair: Pair[InputFile], now: Origin, output: str) -> Origin:
        """Find the origin of a row of release 1.0, by trying what may have given its hash."""
        named, source = row.cells["reference"], row.cells["source"]
        references = [pair.reference, self._tree.file_at(named) if named else None, None]
        likely = now._replace(settings=record_of(self._values))
        if named and not any(references) and self._uses_reference:
            return likely._replace(input_files=0)  # nothing can be checked without the reference
        if (values := self._search(row, pair.target, references)) is not None:
            alone = _fingerprint(pair.target, None, _settings_digest(values))
            if source != "measured" and row.origin.fingerprint.startswith(alone):
                likely = likely._replace(reference_input="", reference_stamp="")
            return likely._replace(settings=record_of(values))
        if row.status != Status.WRITTEN or _is_newer(pair, output):
            return likely._replace(input_stamp="", input_files=0)
        if source == "model" or not (self._models.fallback_model or self._models.model):
            return likely._replace(settings="", input_files=0)
        return likely  # it was measured, so it does not matter that the model has been refitted

    def _search(
        self, row: Row, target: InputFile, references: list[InputFile | None]
    ) -> Values | None:
        """Try the settings that have matched before, and then those a few flags away."""
        wanted, references = row.origin.fingerprint[:21], list(dict.fromkeys(references))

        def matches(candidate: str) -> bool:
            return any(_fingerprint(target, each, candidate) == wanted for each in references)

        found = next(filter(matches, self._known), None)
        if found is None and self._failed_searches < _MAX_FAILED_SEARCHES:
            if found := next(filter(matches, self._nearby), None):
                self._known[found] = self._nearby[found]
            else:
                self._failed_searches += 1
        return None if found is None else self._known[found]

    @cached_property
    def _nearby(self) -> dict[str, Values]:
        return {_settings_digest(values): values for values in self._variations()}

    def _variations(self) -> Iterator[Values]:
        defaults = flatten_options(Settings())
        changes = [(name, defaults[name]) for name in non_default(self._values)]
        changes += [(name, value) for name, values in _COMMON_VALUES.items() for value in values]
        for count in range(1, _MAX_DIFFERENCES + 1):
            for chosen in combinations(changes, count):
                yield self._values | dict(chosen)


def _settings_digest(values: Values) -> str:
    chosen = non_default(values)
    return digest([_hashed_form(name, chosen[name]) for name in _ORDER if name in chosen])


def _hashed_form(name: str, value: Any) -> tuple[str, object]:
    if name == "variables" and len(value) == 1:
        return "variable", value[0]
    return name, getattr(value, "bands", getattr(value, "pattern", value))


def _fingerprint(target: InputFile, reference: InputFile | None, settings_digest: str) -> str:
    return digest(target.stamp, reference and reference.stamp, settings_digest)


def _is_newer(pair: Pair[InputFile], output: str) -> bool:
    try:
        written = os.stat(output).st_mtime_ns
    except OSError:
        return False
    return any(file.modified_ns > written for file in pair.files)
