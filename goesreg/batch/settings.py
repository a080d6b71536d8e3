"""How an archive stores settings: in `pinned.json`, and in the `settings` column of its table.

Both hold only what differs from the defaults, so a later release can add a setting without every
archive starting over.
"""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from goesreg.batch.tree import digest
from goesreg.errors import FileError, OptionError, UsageError
from goesreg.io.disk.atomic import write_text
from goesreg.io.tables.text import read_text
from goesreg.jobs.settings import Settings, settings_of
from goesreg.pipeline.options import flatten_options

PINNED = "pinned.json"  # beside the table, since .goesreg may be deleted
FORMAT, VERSION = "goesreg-settings", 1
Values = Mapping[str, Any]  # by their flat names, as `settings_of` takes them

NAMES = flatten_options(Settings()).keys()
_DEFAULTS = {k: v for k, v in flatten_options(Settings()).items() if k != "overwrite"}
_FILES = ("model", "fallback_model", "mask")
_FLAGS = {"limits": "range", "creation": "co", "bands": "band", "variables": "variable"}
# The settings that affect a measurement. The others affect only what is done with it.
MEASURING = frozenset(
    name
    for part in (Settings().selection, Settings().read, Settings().pipeline.measuring)
    for name in flatten_options(part)
)


def flag_of(name: str) -> str:
    return "--" + _FLAGS.get(name, name).replace("_", "-")


def non_default(values: Values) -> dict[str, Any]:
    return {k: v for k, v in values.items() if k in _DEFAULTS and v != _DEFAULTS[k]}


def encode(value: Any) -> Any:
    """Turn a setting's value into JSON types, from which `decode` restores it."""
    match value:
        case dict():
            return {name: encode(each) for name, each in value.items()}
        case tuple():
            return [encode(each) for each in value]
        case Path():
            return {"path": str(value.absolute())}
        case re.Pattern():
            return {"pattern": value.pattern}
        case datetime():
            return {"time": value.isoformat()}
        case float() if not math.isfinite(value):
            return {"number": str(value)}
    return value


def decode(value: Any) -> Any:
    match value:
        case list():
            return tuple(map(decode, value))
        case {"path": text}:
            return Path(text)
        case {"pattern": text}:
            return re.compile(text, re.IGNORECASE)
        case {"time": text}:
            return datetime.fromisoformat(text)
        case {"number": text}:
            return float(text)
        case dict():
            raise ValueError
    return value


def _as_typed(encoded: Any) -> str:
    """Write an encoded value much as it is typed."""
    match encoded:
        case list():
            return " ".join(map(_as_typed, encoded))
        case dict():
            return " ".join(encoded.values())
        case bool():
            return "on" if encoded else "off"
    return str(encoded)


def record_of(values: Values) -> str:
    """Return the `settings` cell for flattened Settings. A model or a mask is given by its hash.

    >>> record_of({"format": "native", "limits": (0.0, 9.0), "force": False})
    '{"--format": "native", "--range": "0.0 9.0"}'
    """
    record = {
        flag_of(k): digest(getattr(v, "bands", v)) if k in _FILES else _as_typed(encode(v))
        for k, v in non_default(values).items()
    }
    return json.dumps(record, sort_keys=True)


def parse_record(record: str) -> dict[str, str] | None:
    try:
        return dict(json.loads(record))
    except (ValueError, TypeError):
        return None


@lru_cache(maxsize=256)
def differences(before: str, now: str) -> Mapping[str, str]:
    """Return the flags that differ between two records, each with a few words on how."""
    old, new = parse_record(before), parse_record(now)
    if old is None or new is None:
        return {"": "an earlier release did not record which"}
    return {
        flag: _describe_change(flag, old.get(flag), new.get(flag))
        for flag in sorted(old.keys() | new.keys())
        if old.get(flag) != new.get(flag)
    }


def _describe_change(flag: str, old: str | None, new: str | None) -> str:
    if flag in map(flag_of, _FILES):
        return f"{flag} {'has changed' if old and new else 'is new' if new else 'is left out'}"
    return f"{flag} was {old or 'not given'} and is {'now ' + new if new else 'not given'}"


class PinnedError(UsageError):
    """A flag conflicts with the pinned settings."""


@dataclass(frozen=True)
class Request:
    """The flags that were typed, and the output folder whose pinned settings complete them."""

    typed: Values
    folder: Path
    measure_only: bool = False

    def settings(self, repin: bool = False) -> Settings:
        """Read the pinned settings and the files that they name, as they are now.

        Raises
        ------
        PinnedError
            If a typed flag conflicts with them, and they are not to be pinned again.
        """
        pinned = read_pinned(self.folder)
        if pinned is not None and not repin:
            self._check_against(pinned)
        try:
            settings = settings_of(values := self._values())
        except OptionError as error:
            if not pinned:
                raise
            source = f"some settings come from {self.folder / PINNED}"
            raise OptionError(f"{error} ({source})") from None
        if self.measure_only:
            return settings_of({name: values[name] for name in values.keys() & MEASURING})
        return settings

    def correcting_flags(self) -> list[str]:
        """List the typed flags that have no effect on a measurement."""
        return [flag_of(name) for name in non_default(self.typed) if name not in MEASURING]

    def files(self) -> list[Path]:
        """List the files on which the settings depend."""
        return [self.folder / PINNED, *(v for v in self._values().values() if isinstance(v, Path))]

    def pin(self) -> None:
        chosen = encode(non_default(self._values()))
        content = {"format": FORMAT, "version": VERSION, "settings": chosen}
        if (pinned := read_pinned(self.folder)) is None or encode(pinned) != chosen:
            write_text(self.folder / PINNED, json.dumps(content, indent=1, sort_keys=True) + "\n")

    def _values(self) -> dict[str, Any]:
        return {**(read_pinned(self.folder) or {}), **self.typed}

    def _check_against(self, pinned: Values) -> None:
        held = {**_DEFAULTS, **pinned}
        conflicts = [
            f"{flag_of(k)} {_as_typed(encode(pinned[k]))}" if k in pinned else f"no {flag_of(k)}"
            for k, value in self.typed.items()
            if k in held and not _is_same(value, held[k])
        ]
        if conflicts:
            advice = "leave out the flags that conflict, or give --pin to change the archive"
            raise PinnedError(self.folder, f"is pinned to {', '.join(conflicts)}; {advice}")


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, Path) and isinstance(second, Path):
        return first.resolve() == second.resolve()
    return encode(first) == encode(second)


def read_pinned(folder: Path) -> dict[str, Any] | None:
    """Return an archive's pinned settings; None if it has never been pinned."""
    path = folder / PINNED
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError:  # reading it says why
        pass
    try:
        content = json.loads(read_text(path))
        if content["format"] != FORMAT:
            raise ValueError
        if content["version"] > VERSION:
            raise FileError(
                path, f"holds settings of version {content['version']}; upgrade goesreg"
            )
        if unknown := content["settings"].keys() - _DEFAULTS.keys():
            raise FileError(path, f"has no setting {min(unknown)}; remove it, or upgrade goesreg")
        return {name: decode(value) for name, value in content["settings"].items()}
    except (ValueError, KeyError, TypeError, AttributeError, re.error):
        problem = "does not hold valid settings; correct it, or remove it and give --pin again"
        raise FileError(path, problem) from None


def pinned_flags(folder: Path) -> dict[str, str] | None:
    """Return an archive's pinned flags with their values in words; None if it is not pinned."""
    pinned = read_pinned(folder)
    return None if pinned is None else {flag_of(k): _as_typed(encode(v)) for k, v in pinned.items()}
