"""Settings as the table records them, and as a message names them."""

import json
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import lru_cache

from goesreg.batch.tree import digest
from goesreg.jobs.settings import Settings

MODEL_SETTINGS = frozenset({"model", "fallback_model", "reach"})
_FILES = ("model", "fallback_model", "mask")
_FLAGS = {"limits": "range", "creation": "co", "bands": "band", "variables": "variable"}


def flag_of(setting: str) -> str:
    return "--" + _FLAGS.get(setting, setting).replace("_", "-")


def as_words(value: object) -> str:
    """Write a setting's value much as it is typed."""
    if isinstance(value, tuple | list):
        return " ".join(map(as_words, value))
    if isinstance(value, bool):
        return "on" if value else "off"
    return (
        value.isoformat() if isinstance(value, datetime) else str(getattr(value, "pattern", value))
    )


def recorded(settings: Settings) -> str:
    """Return the column `settings`: JSON of what is not the default, with a hash for a file."""
    chosen = {
        flag_of(name): digest(value) if name in _FILES else as_words(value)
        for name, value in settings.choices()
    }
    return json.dumps(chosen, sort_keys=True)


@lru_cache(maxsize=256)
def differences(before: str, now: str) -> Mapping[str, str]:
    """Return the flags that differ between two records, each with a few words on how."""
    old, new = _parsed(before), _parsed(now)
    if old is None or new is None:
        return {"": "which of them is not known, as an earlier release did not record them"}
    return {
        flag: _change(flag, old.get(flag), new.get(flag))
        for flag in sorted(old.keys() | new.keys())
        if old.get(flag) != new.get(flag)
    }


def flags_of(settings: Iterable[str]) -> frozenset[str]:
    return frozenset(map(flag_of, settings))


def _parsed(record: str) -> dict[str, str] | None:
    try:
        return dict(json.loads(record))
    except (ValueError, TypeError):
        return None


def _change(flag: str, old: str | None, new: str | None) -> str:
    if flag in flags_of(_FILES):
        return f"{flag} {'has changed' if old and new else 'is new' if new else 'is left out'}"
    return f"{flag} was {old or 'not given'} and is {'now ' + new if new else 'not given'}"
