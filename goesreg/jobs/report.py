"""Write the report pages."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from goesreg.channel import Channel
from goesreg.defaults import REACH
from goesreg.errors import FileError, missing_extra
from goesreg.io.disk.atomic import check_output, write_text
from goesreg.io.tables.model_file import read_model
from goesreg.io.tables.shifts import ChannelKey, ShiftTable, read_shifts
from goesreg.jobs.model import fit_band
from goesreg.jobs.monitoring import find_jump, jump_error, limit_in_pixels
from goesreg.jobs.outcome import Outcome
from goesreg.jobs.register import register_files
from goesreg.jobs.sample import ORIGIN
from goesreg.jobs.settings import Settings
from goesreg.limits import Limit, LimitError
from goesreg.model import BandModel
from goesreg.pipeline.prediction import entry_for
from goesreg.pipeline.registration import Pipeline, Registered
from goesreg.report.evidence import Band, Evidence, evidence_of
from goesreg.results import Record, Result

# Chosen: a lower value would draw the effects of cloud as jumps, and a higher one miss real ones.
USUAL_JUMP = Limit(0.2, "px")


@dataclass(frozen=True)
class ReportRecord(Record):
    """What `report` prints."""

    curves: int
    measured: int
    refused: int
    output: str
    jumps: list[dict[str, object]]
    within_limit: bool | None


def _check(page: Path, inputs: list[Path], overwrite: bool) -> None:
    if find_spec("matplotlib") is None:
        raise missing_extra("a report", "report")
    check_output(page, inputs, overwrite)


def report_tables(
    tables: list[Path],
    page: Path,
    model_path: Path | None,
    overwrite: bool,
    limit: Limit | None = None,
    max_jump: Limit | None = None,
) -> Iterator[Outcome]:
    """Write the day page, and then yield an error for each stated limit that is exceeded."""
    _check(page, [*tables, *([model_path] if model_path else [])], overwrite)
    from goesreg.report.day_page import History, day_page

    table, model = read_shifts(tables), read_model(model_path) if model_path else None

    def curve_for(key: ChannelKey, rows: ShiftTable) -> BandModel | None:
        try:
            return fit_band(tables[0], key, rows) if model is None else entry_for(model, *key)
        except FileError:  # the measurements are worth seeing without it
            return None

    channels = [
        History(
            rows,
            curve_for(key, rows),
            limit_in_pixels(rows, limit) if limit else np.full(rows.shift.shape, np.nan),
            find_jump(rows[~rows.in_future], max_jump or USUAL_JUMP),
        )
        for key, rows in table[table.fittable].by_channel().items()
    ]
    refused = table[table.reason != ""]
    write_text(page, day_page(channels, refused, limit, REACH), overwrite)
    jumps, measured = [c.jump for c in channels if c.jump], sum(len(c.rows) for c in channels)
    over = [channel for channel in channels if channel.over]
    within = not over if limit and channels else None
    entries = [jump.as_json() for jump in jumps]
    yield Outcome(ReportRecord(len(channels), measured, len(refused), str(page), entries, within))
    if max_jump:
        yield from (Outcome(error=jump_error(jump, max_jump)) for jump in jumps)
    for channel in over:
        problem = f"{channel.over} of {len(channel.rows)} measurements exceed --limit {limit}"
        yield Outcome(error=LimitError(channel.name, problem))


@dataclass
class _SceneReport:
    """Observes `register_files`, and keeps what the page shows of each target."""

    page: Path
    settings: Settings
    reference: Band | None = None
    synthetic: bool = False
    seen: dict[tuple[object, ...], tuple[Band, Evidence, tuple[str, ...]]] = field(
        default_factory=dict
    )

    def check(self, inputs: list[Path], outputs: list[Path]) -> None:
        _check(self.page, [*inputs, *self.settings.input_files()], self.settings.write.overwrite)
        if any(self.page.resolve() == output.resolve() for output in outputs):
            raise FileError(self.page, "would be both the report and an output")

    def see(self, pipeline: Pipeline, target: Channel, done: Registered) -> None:
        self.reference = _band_of(pipeline.reference.channel) if pipeline.reference else None
        self.synthetic |= str(target.file_tags.get("source")) == ORIGIN
        self.seen[_key(done.result)] = _band_of(target), evidence_of(pipeline, done), done.notes

    def write(self, results: list[Result]) -> None:
        from goesreg.report.scene_page import scene_page
        from goesreg.report.verdict import Target

        targets = []
        for result in results:
            unseen = _band(result.name, result.band, Path(result.target)), None, ()
            band, evidence, notes = self.seen.get(_key(result), unseen)
            targets.append(Target(band, result, evidence, notes))
        html = scene_page(targets, self.reference, ORIGIN if self.synthetic else None)
        write_text(self.page, html, self.settings.write.overwrite)


def _key(result: Result) -> tuple[object, ...]:
    return result.target, result.name, result.band


def register_with_report(
    paths: list[Path], folder: Path, page: Path, settings: Settings, tie_points: Path | None
) -> Iterator[Outcome]:
    """Register a scene, and write the page that shows it, whatever became of its targets."""
    if tie_points and tie_points.resolve() == page.resolve():
        raise FileError(page, "would be both the report and the tie points")
    report, results = _SceneReport(page, settings), []
    for outcome in register_files(paths, folder, settings, tie_points, report):
        if isinstance(outcome.record, Result):
            results.append(outcome.record)
        yield outcome
    if results:
        report.write(results)


def _band(name: str | None, band: int | None, path: Path, microns: float | None = None) -> Band:
    """Label a channel by its own name, else by its band, else by its file."""
    own = None if name in (path.name, f"band {band}") else name
    return Band(own or (path.name if band is None else f"band {band}"), microns)


def _band_of(channel: Channel) -> Band:
    return _band(channel.name, channel.band, channel.path, channel.wavelength_um)
