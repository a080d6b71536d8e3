"""Each tile's shift, as CSV or GeoJSON."""

import json
from dataclasses import dataclass, fields
from pathlib import Path

from goesreg.errors import UsageError
from goesreg.io.disk.atomic import write_text
from goesreg.io.tables.text import csv_line
from goesreg.results import Record

SUFFIXES = (".csv", ".geojson", ".json")


@dataclass(frozen=True)
class TiePoint(Record):
    """A tile's centre and shift, in its target's pixels."""

    name: str
    column: float
    row: float
    dx: float
    dy: float
    used: bool
    dx_sigma: float
    dy_sigma: float
    longitude: float | None
    latitude: float | None


def check_name(path: Path) -> None:
    """Refuse a file name whose extension is not that of a format for tie points."""
    if path.suffix.lower() not in SUFFIXES:
        raise UsageError(path, "its extension is not a format for tie points; use .csv or .geojson")


def write_tie_points(path: Path, points: list[TiePoint], overwrite: bool) -> None:
    """Write the format that the extension names."""
    write_text(path, (_csv if path.suffix.lower() == ".csv" else _geojson)(points), overwrite)


def _csv(points: list[TiePoint]) -> str:
    lines = [csv_line(field.name for field in fields(TiePoint))]
    for point in points:
        name, *values = point.as_json().values()
        lines.append(csv_line([name, *("" if v is None else json.dumps(v) for v in values)]))
    return "".join(lines)


def _geojson(points: list[TiePoint]) -> str:
    features = []
    for point in points:
        properties = point.as_json()
        place = [properties.pop("longitude"), properties.pop("latitude")]
        geometry = None if None in place else {"type": "Point", "coordinates": place}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False) + "\n"
