"""Gather what the report pages show, and write them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from goesreg.arrays import Array, value_range
from goesreg.channel import Channel
from goesreg.defaults import REACH
from goesreg.errors import FileError, missing_extra
from goesreg.estimate.measure import correlation_curve
from goesreg.estimate.starting_point import SMALLEST_SIDE
from goesreg.estimate.tiles import Image, best_tiles, grid_of_tiles
from goesreg.formats.disk.atomic import check_output, write_text
from goesreg.formats.tables.model_file import read_model
from goesreg.jobs.model import Group, fit_band, grouped, read_tables
from goesreg.jobs.outcome import Outcome
from goesreg.jobs.register import register_files
from goesreg.jobs.settings import Settings
from goesreg.model import BandModel, Observation
from goesreg.pipeline.grids import relate
from goesreg.pipeline.prediction import entry_for
from goesreg.pipeline.reference import Reference
from goesreg.pipeline.registration import Pipeline, Registered
from goesreg.records import Record, Result
from goesreg.resample.correction import Correction

if TYPE_CHECKING:
    from goesreg.report.scene_page import Evidence

WINDOW = (300, 460)  # a sub-pixel shift shows only when each pixel does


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
    from goesreg.report.table_page import table_page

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
    write_text(page, table_page(curves, refused, REACH), overwrite)
    return Outcome(Reported(len(curves), sum(len(m) for m, _ in curves), len(refused), str(page)))


@dataclass
class _Witness:
    page: Path
    settings: Settings
    seen: dict[tuple[str | None, int | None], "Evidence"] = field(default_factory=dict)

    def check(self, inputs: list[Path], outputs: list[Path]) -> None:
        models = self.settings.pipeline.modelling
        files = [Path(model.name) for model in (models.model, models.fallback_model) if model]
        _check(self.page, [*inputs, *files], self.settings.write.overwrite)
        if any(self.page.resolve() == output.resolve() for output in outputs):
            raise FileError(self.page, "would be both the report and an output")

    def see(self, pipeline: Pipeline, target: Channel, done: Registered) -> None:
        self.seen[target.name, target.band] = _evidence(pipeline, target, done)


def register_with_report(
    paths: list[Path], folder: Path, page: Path, settings: Settings, tie_points: Path | None
) -> Iterator[Outcome]:
    """Register a scene, and write the page that shows it."""
    witness, targets = _Witness(page, settings), []
    for outcome in register_files(paths, folder, settings, tie_points, witness):
        if isinstance(result := outcome.record, Result):
            targets.append((result, witness.seen.get((result.name, result.band))))
        yield outcome
    if witness.seen:
        from goesreg.report.scene_page import scene_page

        write_text(page, scene_page(targets), settings.write.overwrite)


def _evidence(pipeline: Pipeline, target: Channel, done: Registered) -> "Evidence":
    from goesreg.report.scene_page import Evidence

    reference, found, method = pipeline.reference, done.shift, pipeline.options.measuring.method
    base = reference or Reference(target)
    relation = relate(base.channel, target)
    kelvin = base.channel.has_temperature and target.has_temperature
    first, before = base.images_with(target, relation, kelvin)
    window = _window(first, before)
    evidence = Evidence(
        "K" if kelvin else "counts", (window[0].start, window[1].start), before.part(window)
    )
    if reference is not None:
        evidence = replace(evidence, reference=first.part(window))
    if (
        reference is not None
        and found.estimate.dx is not None
        and min(first.values.shape) >= SMALLEST_SIDE
    ):
        shifts = found.estimate.dx + np.linspace(-2, 2, 41)
        images = base.images_with(target, relation, kelvin=method == "gii4c")
        dy = (found.estimate.dy or 0) / max(1 / relation.ratio, 1)
        evidence = replace(evidence, curve=(shifts, correlation_curve(*images, method, dy, shifts)))
    if found.field and found.field.dx and found.field.dy and found.field.tile_places is not None:
        nodes = found.field.dx.nodes()
        dx, dy_field = (s.at(*nodes).reshape(17, 17) for s in (found.field.dx, found.field.dy))
        evidence = replace(
            evidence, field=(dx, dy_field), tile_places=found.field.tile_places / first.values.shape
        )
    if (correction := done.correction) is None:
        return evidence
    moved = replace(target, counts=correction.counts, valid=correction.valid)
    edges = _bin_edges(target)
    return replace(
        evidence,
        after=base.images_with(moved, relation, kelvin)[1].part(window),
        histograms=tuple(np.histogram(c.counts[c.valid], edges) for c in (target, moved)),
        roundtrip=_roundtrip_histogram(target, correction),
        hot_spots=correction.hot_spot_pixels * (min(relation.ratio, 1), 1),
    )


def _window(reference: Image, target: Image) -> tuple[slice, slice]:
    """Return the best-textured part of an image that is too large to show whole."""
    shape = reference.values.shape
    centre = best_tiles(reference, target, grid_of_tiles(shape, WINDOW[0]), 1, 1).centres[0]
    top, left = np.clip(
        centre - np.divide(WINDOW, 2), 0, np.maximum(np.subtract(shape, WINDOW), 0)
    ).astype(int)
    return slice(top, top + WINDOW[0]), slice(left, left + WINDOW[1])


def _bin_edges(channel: Channel) -> Array:
    low, high = value_range(channel.counts, ~channel.valid)
    if channel.counts.dtype.kind == "f":
        return np.linspace(low, max(high, low + 1e-6), 101)
    width = (high - low) // 100 + 1  # whole counts, or the bins would beat against them
    return np.arange(low - 0.5, high + width, width)


def _roundtrip_histogram(target: Channel, correction: Correction) -> tuple[Array, Array]:
    misses = correction.returned[target.valid].astype(np.float32) - target.counts[target.valid]
    low, high = value_range(target.counts, ~target.valid)
    step = (
        max((high - low) / 1023, 1e-9)
        if target.counts.dtype.kind == "f"
        else (high - low) // 1024 + 1
    )
    return np.histogram(misses.clip(-10 * step, 10 * step), step * np.arange(-10.5, 11))
