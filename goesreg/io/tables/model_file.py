"""The time-of-day model as versioned JSON."""

import json
import math
from dataclasses import asdict, dataclass
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Any

from goesreg.errors import FileError
from goesreg.instruments import satellite_name
from goesreg.io.disk.atomic import write_text
from goesreg.io.tables.text import read_text
from goesreg.model import BandModel, DailyCurve, Model, Pairs, label
from goesreg.times import DAY
from goesreg.version import __version__

FORMAT, VERSION = "goesreg-model", 2
_SINCE_2 = ("name", "dates", "points")
_LARGEST = 1e9  # no sum of such numbers overflows


def write_model(path: Path, model: Model, overwrite: bool) -> None:
    """Write the earliest version that holds the model, so that more releases can read it."""
    version = VERSION if any(e.name or e.dates or e.dx.points for e in model.bands) else 1

    def of_version(items: list[tuple[str, Any]]) -> dict[str, Any]:
        return {key: value for key, value in items if version > 1 or key not in _SINCE_2}

    bands = [asdict(entry, dict_factory=of_version) for entry in model.bands]
    content = {"format": FORMAT, "version": version, "goesreg": __version__, "bands": bands}
    text = json.dumps(content, indent=1, allow_nan=False, default=date.isoformat)
    write_text(path, text + "\n", overwrite)


def read_model(path: Path) -> Model:
    """Read a model of any version. A mistake in it is reported with its key or its line."""
    text = read_text(path)
    try:
        content = _Value(json.loads(text, object_pairs_hook=_Object))
        if content["format"].raw != FORMAT:
            raise content["format"].error(f'"{FORMAT}"')
        if (version := content["version"].whole(least=1)) > VERSION:
            raise FileError(path, f"is a model of version {version}; upgrade goesreg")
        return Model(str(path), _bands(content["bands"], version))
    except json.JSONDecodeError as error:
        mistake = f"line {error.lineno}, column {error.colno}: {error.msg.removesuffix(' at')}"
    except _ModelError as error:
        mistake = str(error)
    except (ValueError, RecursionError):
        mistake = "it is nested too deeply, or has a number that is too long"
    raise FileError(
        path, f"is not a valid goesreg model: {mistake}; correct it, or run `goesreg model fit`"
    )


class _ModelError(Exception):
    """What is wrong, and under which key."""


class _Object(dict[str, Any]):
    """A JSON object that records its duplicate keys, which the parser would accept silently."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.repeated = {key for key, value in pairs if self[key] is not value}


@dataclass(frozen=True)
class _Value:
    """A part of the file that knows its own key, such as `bands[0].dx.mean`."""

    raw: Any
    key: str = ""

    def error(self, expected: str) -> _ModelError:
        shown = json.dumps(self.raw, ensure_ascii=False)
        shown = shown if len(shown) <= 40 else shown[:37] + "..."
        return _ModelError(f"{self.key or 'its content'} is {shown}, not {expected}")

    def __getitem__(self, name: str) -> "_Value":
        if not isinstance(self.raw, _Object):
            raise self.error("an object in braces")
        key = f"{self.key}.{name}".removeprefix(".")
        if name not in self.raw or name in self.raw.repeated:
            raise _ModelError(f"{key} is {'given twice' if name in self.raw else 'missing'}")
        return _Value(self.raw[name], key)

    def items(self, empty: bool = True) -> list["_Value"]:
        if not isinstance(self.raw, list) or not (self.raw or empty):
            raise self.error("a list" if empty else "a list of one or more")
        return [_Value(item, f"{self.key}[{n}]") for n, item in enumerate(self.raw)]

    def pair(self) -> list["_Value"]:
        if not isinstance(self.raw, list) or len(self.raw) != 2:
            raise self.error("a pair")
        return self.items()

    def number(self, least: float = -_LARGEST, most: float = _LARGEST) -> float:
        if type(self.raw) not in (int, float) or not abs(self.raw) <= _LARGEST:
            raise self.error("a number")
        if not least <= self.raw <= most:
            limits = f"from {least:g} to {most:g}" if most < _LARGEST else f"{least:g} or more"
            raise self.error(limits)
        return float(self.raw)

    def whole(self, least: int = 0, most: float = _LARGEST) -> int:
        quoted = isinstance(self.raw, str) and self.raw.isdecimal()
        value = _Value(int(self.raw) if quoted else self.raw, self.key).number(least, most)
        if value != math.floor(value):
            raise self.error("a whole number")
        return int(value)

    def size(self) -> float | None:
        return None if self.raw is None else self.number(least=0)

    def text(self) -> str | None:
        if not (self.raw is None or isinstance(self.raw, str)):
            raise self.error("a name in quotes, or null")
        return self.raw or None

    def day(self) -> date:
        try:
            return date.fromisoformat(self.raw)
        except (TypeError, ValueError):
            raise self.error('a date such as "2015-07-01"') from None


def _bands(listed: _Value, version: int) -> tuple[BandModel, ...]:
    found: dict[tuple[str | None, int | str], BandModel] = {}
    for value in listed.items(empty=False):
        entry = _band(value, version)
        if found.setdefault((entry.satellite, entry.channel), entry) is not entry:
            raise _ModelError(f"{value.key} is a second entry for {label(entry.channel)}")
    return tuple(found.values())


def _band(entry: _Value, version: int) -> BandModel:
    satellite, reference = entry["satellite"].text(), entry["reference_band"]
    name = entry["name"].text() if version > 1 else None
    return BandModel(
        satellite=satellite and satellite_name(satellite),
        band=None if name and entry["band"].raw is None else entry["band"].whole(),
        reference_band=None if reference.raw is None else reference.whole(),
        pixel_x_urad=entry["pixel_x_urad"].size(),
        pixel_y_urad=entry["pixel_y_urad"].size(),
        dx=_curve(entry["dx"], version),
        dy=None if entry["dy"].raw is None else _curve(entry["dy"], version),
        rows=entry["rows"].whole(),
        minutes=tuple(m.whole(most=DAY * 60) for m in entry["minutes"].items(empty=False)),
        name=name,
        dates=tuple(sorted(map(_run, entry["dates"].items()))) if version > 1 else (),
    )


def _run(value: _Value) -> tuple[date, date]:
    first, last = (part.day() for part in value.pair())
    if last < first:
        raise value.error("a first date and a last")
    return first, last


def _curve(curve: _Value, version: int) -> DailyCurve:
    points = _by_hour(curve["points"]) if version > 1 else ()
    if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
        raise curve["points"].error("in ascending order of hour")
    harmonics = (item.pair() for item in curve["harmonics"].items())
    return DailyCurve(
        mean=curve["mean"].number(),
        harmonics=tuple((cosine.number(), sine.number()) for cosine, sine in harmonics),
        steps=_by_hour(curve["steps"]),
        cv_rms=curve["cv_rms"].size(),
        outliers=curve["outliers"].whole(),
        points=points,
    )


def _by_hour(listed: _Value) -> Pairs:
    pairs = (item.pair() for item in listed.items())
    return tuple((hour.number(0, DAY), size.number()) for hour, size in pairs)
