"""Write the report pages."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

from goesreg.channel import Channel
from goesreg.defaults import REACH
from goesreg.errors import FileError, missing_extra
from goesreg.io.disk.atomic import check_output, write_text
from goesreg.io.tables.model_file import read_model
from goesreg.jobs.model import Group, fit_band, grouped, read_tables
from goesreg.jobs.outcome import Outcome
from goesreg.jobs.register import register_files
from goesreg.jobs.report_data import evidence_of
from goesreg.jobs.sample import ORIGIN
from goesreg.jobs.settings import Settings
from goesreg.model import BandModel, Observation
from goesreg.pipeline.prediction import entry_for
from goesreg.pipeline.registration import Pipeline, Registered
from goesreg.report.evidence import Band, Evidence
from goesreg.results import Record, Result


@dataclass(frozen=True)
class Reported(Record):
    curves: int
    measured: int
    refused: int
    output: str


def _check(page: Path, inputs: list[Path], overwrite: bool) -> None:
    if find_spec("matplotlib") is None:
        raise missing_extra("a report", "report")
    check_output(page, inputs, overwrite)


def report_tables(
    tables: list[Path], page: Path, model_path: Path | None, overwrite: bool
) -> Outcome:
    """Write the page of daily curves."""
    _check(page, [*tables, *([model_path] if model_path else [])], overwrite)
    from goesreg.report.day_page import day_page

    rows, model = read_tables(tables), read_model(model_path) if model_path else None

    def curve_for(group: Group, members: list[Observation]) -> BandModel | None:
        try:
            if model is not None:
                return entry_for(model, *group)
            return fit_band(tables[0], group, members)
        except FileError:  # the measurements are worth seeing without it
            return None

    curves = [(members, curve_for(group, members)) for group, members in grouped(rows).items()]
    refused = [row for row in rows if row.reason]
    write_text(page, day_page(curves, refused, REACH), overwrite)
    return Outcome(Reported(len(curves), sum(len(m) for m, _ in curves), len(refused), str(page)))


@dataclass
class _Witness:
    page: Path
    settings: Settings
    reference: Band | None = None
    synthetic: bool = False
    seen: dict[tuple[object, ...], tuple[Band, Evidence, tuple[str, ...]]] = field(
        default_factory=dict
    )

    def check(self, inputs: list[Path], outputs: list[Path]) -> None:
        models = self.settings.pipeline.modelling
        files = [Path(model.name) for model in (models.model, models.fallback_model) if model]
        _check(self.page, [*inputs, *files], self.settings.write.overwrite)
        if any(self.page.resolve() == output.resolve() for output in outputs):
            raise FileError(self.page, "would be both the report and an output")

    def see(self, pipeline: Pipeline, target: Channel, done: Registered) -> None:
        self.reference = _band_of(pipeline.reference.channel) if pipeline.reference else None
        self.synthetic |= str(target.file_tags.get("source")) == ORIGIN
        doubt = done.result.reason  # which the page gives by itself
        notes = tuple(note for note in done.notes if not (doubt and note.endswith(doubt)))
        self.seen[_key(done.result)] = _band_of(target), evidence_of(pipeline, target, done), notes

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
    witness, results = _Witness(page, settings), []
    for outcome in register_files(paths, folder, settings, tie_points, witness):
        if isinstance(outcome.record, Result):
            results.append(outcome.record)
        yield outcome
    if results:
        witness.write(results)


def _band(name: str | None, band: int | None, path: Path, microns: float | None = None) -> Band:
    """Speak of a channel by its own name, else by its band, else by its file."""
    own = None if name in (path.name, f"band {band}") else name
    return Band(own or (path.name if band is None else f"band {band}"), microns)


def _band_of(channel: Channel) -> Band:
    return _band(channel.name, channel.band, channel.path, channel.wavelength_um)
