"""--pin: the settings that an archive keeps for its later runs."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from goesreg.batch.choices import as_words, flag_of
from goesreg.errors import FileError, OptionError, UsageError
from goesreg.io.disk.atomic import write_text
from goesreg.io.tables.text import read_text
from goesreg.jobs.settings import Settings, settings_of
from goesreg.pipeline.options import flatten_options

FILE = "pinned.json"  # beside the table, since .goesreg may be deleted
FORMAT, VERSION = "goesreg-settings", 1
Values = Mapping[str, Any]  # flat, as `settings_of` takes them


class PinnedError(UsageError):
    """A flag conflicts with the pinned settings."""


@dataclass(frozen=True)
class Request:
    """The flags that were typed, and the output folder whose pinned settings complete them."""

    typed: Values
    folder: Path

    def values(self, repin: bool = False) -> dict[str, Any]:
        """Join typed and pinned settings. A conflict is refused, unless they are pinned anew."""
        pinned = read_pinned(self.folder)
        if pinned is not None and not repin:
            self._check_against(pinned)
        return {**(pinned or {}), **self.typed}

    def settings(self, repin: bool = False) -> Settings:
        """Read the pinned settings and the files that they name, as they are now."""
        try:
            return settings_of(self.values(repin))
        except OptionError as error:
            if not read_pinned(self.folder):
                raise
            raise OptionError(f"{error} (some settings come from {self.folder / FILE})") from None

    def files(self) -> list[Path]:
        """List the files on which the settings depend."""
        named = (value for value in self.values(repin=True).values() if isinstance(value, Path))
        return [self.folder / FILE, *named]

    def pin(self) -> None:
        usual, values = _usual(), self.values(repin=True)
        chosen = {
            name: _encoded(value)
            for name, value in values.items()
            if name in usual and value != usual[name]
        }
        content = {"format": FORMAT, "version": VERSION, "settings": chosen}
        if (pinned := read_pinned(self.folder)) is None or _encoded(pinned) != chosen:
            write_text(self.folder / FILE, json.dumps(content, indent=1, sort_keys=True) + "\n")

    def _check_against(self, pinned: Values) -> None:
        held = {**_usual(), **pinned}
        conflicts = [
            f"{flag_of(name)} {as_words(pinned[name])}" if name in pinned else f"no {flag_of(name)}"
            for name, value in self.typed.items()
            if name in held and not _same(value, held[name])
        ]
        if conflicts:
            advice = "leave out the flags that conflict, or give --pin to change the archive"
            raise PinnedError(self.folder, f"is pinned to {', '.join(conflicts)}; {advice}")


def read_pinned(folder: Path) -> dict[str, Any] | None:
    """Return an archive's pinned settings; None if it has never been pinned."""
    path = folder / FILE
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
        if unknown := content["settings"].keys() - _usual().keys():
            raise FileError(path, f"has no setting {min(unknown)}; remove it, or upgrade goesreg")
        return {name: _decoded(value) for name, value in content["settings"].items()}
    except (ValueError, KeyError, TypeError, AttributeError, re.error):
        problem = "does not hold whole settings; mend it, or remove it and give --pin again"
        raise FileError(path, problem) from None


def _usual() -> dict[str, Any]:
    """Return the default of every setting that can be pinned."""
    return {
        name: value for name, value in flatten_options(Settings()).items() if name != "overwrite"
    }


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, Path) and isinstance(second, Path):
        return first.resolve() == second.resolve()
    return _encoded(first) == _encoded(second)


def _encoded(value: Any) -> Any:
    match value:
        case dict():
            return {name: _encoded(each) for name, each in value.items()}
        case tuple():
            return [_encoded(each) for each in value]
        case Path():
            return {"path": str(value.absolute())}
        case re.Pattern():
            return {"pattern": value.pattern}
        case datetime():
            return {"time": value.isoformat()}
        case float() if not math.isfinite(value):
            return {"number": str(value)}
    return value


def _decoded(value: Any) -> Any:
    match value:
        case list():
            return tuple(map(_decoded, value))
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
