"""Gather each target's tile shifts, and write them."""

from dataclasses import dataclass, field
from pathlib import Path

from goesreg.channel import Channel
from goesreg.errors import FileError, UsageError
from goesreg.io.disk.atomic import check_output
from goesreg.io.tables.tie_points import TiePoint, check_name, write_tie_points
from goesreg.pipeline.registration import Pipeline, Registered


@dataclass
class TiePoints:
    path: Path
    overwrite: bool
    points: list[TiePoint] = field(default_factory=list)

    def check(self, inputs: list[Path], outputs: list[Path]) -> None:
        check_name(self.path)
        check_output(self.path, inputs, self.overwrite)
        if any(self.path.resolve() == output.resolve() for output in outputs):
            raise FileError(self.path, "would be both the tie points and an output")

    def see(self, pipeline: Pipeline, target: Channel, done: Registered) -> None:
        if pipeline.reference is None:
            raise UsageError(target.path, "tie points are measured against a reference; give one")
        tiles = pipeline.tiles(target)
        places = target.grid.lon_lat_of(tiles.rows, tiles.columns)
        columns = (
            tiles.columns,
            tiles.rows,
            tiles.dx,
            tiles.dy,
            tiles.used,
            tiles.dx_sigma,
            tiles.dy_sigma,
        )
        for n, values in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
            lon_lat = (None, None) if places is None else places[:, n].tolist()
            self.points.append(TiePoint(str(done.result.name), *values, *lon_lat))

    def write(self) -> None:
        if self.points:
            write_tie_points(self.path, self.points, self.overwrite)
