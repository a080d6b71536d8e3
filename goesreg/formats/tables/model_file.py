"""The time-of-day model as versioned JSON."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from goesreg.errors import FileError
from goesreg.formats.disk.atomic import write_text
from goesreg.formats.tables.text import read_text
from goesreg.model import BandModel, DailyCurve, Model
from goesreg.version import __version__

FORMAT, VERSION = "goesreg-model", 1


def write_model(path: Path, model: Model, overwrite: bool) -> None:
    header = {"format": FORMAT, "version": VERSION, "goesreg": __version__}
    content = header | {"bands": [asdict(entry) for entry in model.bands]}
    write_text(path, json.dumps(content, indent=1, allow_nan=False) + "\n", overwrite)


def read_model(path: Path) -> Model:
    text = read_text(path)
    try:
        content = json.loads(text)
        if content["format"] != FORMAT:
            raise ValueError
        if content["version"] > VERSION:
            raise FileError(path, f"is a model of version {content['version']}; upgrade goesreg")
        return Model(str(path), tuple(_band(entry) for entry in content["bands"]))
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
        raise FileError(
            path, "is not a whole goesreg model; `goesreg model fit` makes one"
        ) from None


def _number(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError
    return float(value)


def _band(entry: dict[str, Any]) -> BandModel:
    sizes = [entry[key] and _number(entry[key]) for key in ("pixel_x_urad", "pixel_y_urad")]
    if not entry["minutes"]:
        raise ValueError
    return BandModel(
        entry["satellite"] and str(entry["satellite"]),
        int(entry["band"]),
        entry["reference_band"] and int(entry["reference_band"]),
        sizes[0],
        sizes[1],
        _curve(entry["dx"]),
        None if entry["dy"] is None else _curve(entry["dy"]),
        int(entry["rows"]),
        tuple(map(int, entry["minutes"])),
    )


def _curve(entry: dict[str, Any]) -> DailyCurve:
    harmonics, steps = (
        tuple((_number(a), _number(b)) for a, b in entry[key]) for key in ("harmonics", "steps")
    )
    error = entry["cv_rms"] and _number(entry["cv_rms"])
    return DailyCurve(_number(entry["mean"]), harmonics, steps, error, int(entry["outliers"]))
