"""`estimate`, `register` and `shift` on files: read, call the pipeline, write."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Protocol

from goesreg.channel import Channel
from goesreg.errors import DOUBTFUL, FileError, ReasonCode, UsageError
from goesreg.history import GEOREFERENCING, with_step
from goesreg.io.disk.atomic import check_output
from goesreg.io.images.encoding import check_values
from goesreg.io.images.reading import read_channels
from goesreg.io.images.writing import (
    format_for_file,
    format_for_folder,
    output_name,
    write_channels,
)
from goesreg.io.options import WriteOptions
from goesreg.io.tables.tie_points import TiePoint, check_name, write_tie_points
from goesreg.jobs import series
from goesreg.jobs.outcome import Outcome, failure, notes_on, refusal, temperatures_lost
from goesreg.jobs.pairs import estimate_pairs
from goesreg.jobs.settings import Settings
from goesreg.pipeline.options import require
from goesreg.pipeline.registration import Pipeline, Registered
from goesreg.results import Copied
from goesreg.scene.files import Scene, channel_label, chosen_layers, with_all_layers
from goesreg.scene.paths import find_scene, one_input
from goesreg.threads import run_in_background

Step = Callable[[Channel], Registered]
_log = logging.getLogger(__name__)


class Observer(Protocol):
    """Something that writes a file of its own about a scene, such as a report."""

    def check(self, inputs: list[Path], outputs: list[Path]) -> None:
        """Refuse, before any work is done, if its file cannot be written beside these."""

    def see(self, pipeline: Pipeline, target: Channel, done: Registered) -> None:
        """Record one target, given as it was measured."""


@dataclass
class TiePoints:
    """The observer that gathers each target's tile shifts, and writes them."""

    path: Path
    overwrite: bool
    points: list[TiePoint] = field(default_factory=list)

    def check(self, inputs: list[Path], outputs: list[Path]) -> None:
        check_name(self.path)
        check_output(self.path, inputs, self.overwrite)
        if any(self.path.resolve() == output.resolve() for output in outputs):
            raise _conflict(self.path, "would be both the tie points and an output")

    def see(self, pipeline: Pipeline, target: Channel, done: Registered) -> None:
        if pipeline.reference is None:
            raise UsageError(target.path, "tie points need a reference channel; give one")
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


def estimate_files(
    paths: list[Path],
    settings: Settings,
    tie_points: Path | None = None,
    progress: series.Progress | None = None,
    all_pairs: bool = False,
) -> Iterator[Outcome]:
    """Measure each target, or every pair of channels, and write no image."""
    require(
        not (all_pairs and tie_points), "--tie-points is for one reference; leave out --all-pairs"
    )
    scene = _find_scene(paths, settings, any_reference=all_pairs)
    points = [TiePoints(tie_points, settings.write.overwrite)] if tie_points else []
    for table in points:
        table.check(scene.inputs, [])
        _series_among(scene, points)
    yield Outcome(notes=tuple(scene.notes))
    for part in series.steps(scene, progress):
        if all_pairs:
            yield from estimate_pairs(part, settings.pipeline)
            continue
        pipeline = Pipeline(part.reference, settings.pipeline)
        step = _with_observers(pipeline, pipeline.estimate, points)
        for path in part.targets:
            yield from estimate_file(part, path, step)
    for table in points:
        table.write()


def register_files(
    paths: list[Path],
    folder: Path,
    settings: Settings,
    tie_points: Path | None = None,
    observer: Observer | None = None,
    progress: series.Progress | None = None,
) -> Iterator[Outcome]:
    """Correct each target, and write it into a folder."""
    scene = _find_scene(paths, settings)
    points = [TiePoints(tie_points, settings.write.overwrite)] if tie_points else []
    observers: list[Observer] = [*points, *([observer] if observer else [])]
    with_steps = _series_among(scene, observers)
    singles = [path for path in scene.targets if path not in with_steps]
    pipeline = Pipeline(scene.reference if singles else None, settings.pipeline)
    step = _with_observers(pipeline, pipeline.register, observers)
    copied = [scene.reference_path] if scene.reference_path and settings.copy_reference else []
    outputs = {
        path: output_in(folder, path, scene, settings.write.format)
        for path in (*copied, *scene.targets)
    }
    for output, count in Counter(outputs.values()).items():
        if count > 1:
            sharing = " and ".join(str(path) for path in outputs if outputs[path] == output)
            raise _conflict(output, f"would be the output of both {sharing}")
    for each in observers:
        each.check(scene.inputs, list(outputs.values()))
    yield Outcome(notes=tuple(scene.notes))
    written = False
    writes = (prepare_file(scene, path, outputs[path], step, settings.write) for path in singles)
    # Each file goes to the disk while the next is measured.
    for outcomes in run_in_background(writes):
        written |= any(outcome.error is None for outcome in outcomes)
        yield from outcomes
    for path in with_steps:
        outcomes = series.register_series(scene, path, outputs[path], settings, progress)
        written |= any(outcome.exit_code in (0, DOUBTFUL) for outcome in outcomes)
        yield from outcomes
    if copied and written and copied[0] not in scene.targets:
        if series.step_times(scene, copied[0]):
            series.copy_series(scene, copied[0], outputs[copied[0]], settings)
        else:
            yield Outcome(notes=copy_reference(scene, outputs[copied[0]], settings.write))
    for table in points:
        table.write()


def shift_file(
    source: Path, output: Path, dx: float, dy: float, settings: Settings
) -> list[Outcome]:
    """Give `out[r, c] = in(r + dy, c + dx)` in pixels, or apply the settings' model."""
    source, read = one_input(source, settings.read)
    output_format = format_for_file(source, output, settings.write.format)
    check_output(output, [source, *read.files, *settings.input_files()], settings.write.overwrite)
    pipeline = Pipeline(None, settings.pipeline)
    channels = read_channels(source, with_all_layers(source, read))
    targets = chosen_layers(channels, read)
    step: Step = partial(pipeline.shift, dx=dx, dy=dy)
    if settings.pipeline.modelling.model is not None:
        targets = Scene(settings.selection, read, [], []).targets_among(channels)
        step = partial(pipeline.register, action="shift")
    done = _correct(channels, targets, step, settings.write)
    return _write(*done, output, output_format, settings.write)


def estimate_file(scene: Scene, path: Path, step: Step) -> list[Outcome]:
    """Measure the targets in one file. Errors are returned as outcomes."""
    outcomes = []
    try:
        channels = scene.read(path)
        for found in map(step, scene.targets_among(channels)):
            error = refusal(found.result, found.channel, channels)
            outcomes.append(Outcome(found.result, notes_on(found.channel, *found.notes), error))
    except Exception as error:
        outcomes.append(failure(path, error, scene.reference_path))
    return outcomes


def prepare_file(
    scene: Scene, path: Path, output: Path, step: Step, options: WriteOptions
) -> Callable[[], list[Outcome]]:
    """Correct one file, and return the function that writes it. Errors are returned as outcomes."""

    def fail(error: Exception) -> list[Outcome]:
        return [failure(path, error, scene.reference_path)]

    def write() -> list[Outcome]:
        try:
            return _write(
                *done, output, format_for_folder(path, options.format, scene.options), options
            )
        except Exception as error:
            return fail(error)

    try:
        check_output(output, scene.inputs, options.overwrite)
        channels = scene.read(path)
        done = _correct(channels, scene.targets_among(channels), step, options)
    except Exception as error:
        return partial(fail, error)
    return write


def output_in(folder: Path, source: Path, scene: Scene, asked: str | None) -> Path:
    """Name an input's output, in the format asked for or the usual one."""
    return folder / output_name(source, scene.options, asked)


def copy_reference(scene: Scene, output: Path, options: WriteOptions) -> tuple[str, ...]:
    """Write the reference beside its targets; in its own layout, with the rest of its file."""
    channels = [
        c for c in scene.reference_file if c is scene.reference or options.format == "native"
    ]
    check_output(output, scene.inputs, options.overwrite)
    check_values(channels[0], options)
    copies = [with_step(channel, "copy", Copied()) for channel in channels]
    write_channels(
        output, copies, format_for_folder(channels[0].path, options.format, scene.options), options
    )
    return _temperature_notes(channels, options)


def _find_scene(paths: list[Path], settings: Settings, any_reference: bool = False) -> Scene:
    model = settings.pipeline.modelling.model
    scene = find_scene(paths, settings.selection, settings.read, model, any_reference=any_reference)
    _log.debug("reference %s, targets %s", scene.reference_path, ", ".join(map(str, scene.targets)))
    return replace(scene, inputs=[*scene.inputs, *settings.input_files()])


def _series_among(scene: Scene, observers: Sequence[Observer]) -> list[Path]:
    """Return the targets that hold series of scenes, which no observer can show."""
    found = [path for path in scene.targets if series.step_times(scene, path)]
    if found and observers:
        raise UsageError(
            found[0],
            "--report and --tie-points show one scene, and this is a series; "
            "run `batch` on its folder, and then `report` on shifts.csv",
        )
    return found


def _with_observers(pipeline: Pipeline, step: Step, observers: Sequence[Observer]) -> Step:
    def observed_step(target: Channel) -> Registered:
        done = step(target)
        for observer in observers:
            observer.see(pipeline, done.before, done)
        return done

    return observed_step


def _correct(
    channels: list[Channel], targets: list[Channel], step: Step, options: WriteOptions
) -> tuple[list[Channel], list[Registered]]:
    """Return a file's channels as they are to be written, and the results of its targets."""
    for channel in channels:
        check_values(channel, options)
    # A correction holds a whole image that only the round trip needed.
    done = {target: replace(step(target), correction=None) for target in targets}
    if len(channels) > 1 and any(
        GEOREFERENCING in d.channel.history[-1] for d in done.values() if d.channel.step
    ):
        raise UsageError(channels[0].path, "its channels share one grid; leave out --no-resample")
    return [done[c].channel if c in done else c for c in channels], list(done.values())


def _write(
    channels: list[Channel],
    targets: list[Registered],
    output: Path,
    output_format: str,
    options: WriteOptions,
) -> list[Outcome]:
    """Write a file, unless one of its targets was refused."""
    refused = next((done for done in targets if done.result.status == "refused"), None)
    outcomes = []
    if refused is not None:
        held_back = f"{channel_label(refused.channel, channels)} of the same file was refused"
        for done in targets:
            result = replace(done.result, status="refused")
            if not result.reason:
                code = ReasonCode.OTHER_CHANNEL_REFUSED
                result = replace(result, reason=held_back, reason_code=code)
            outcomes.append(Outcome(result, error=refusal(result, done.channel, channels)))
        return outcomes
    advice = write_channels(output, channels, output_format, options)
    others = _temperature_notes([channel for channel in channels if channel.step is None], options)
    for done in targets:
        lost, notes = temperatures_lost(done.channel, options.values)
        result = replace(done.result, output=str(output), no_temperature=lost)
        own = notes_on(done.channel, *done.notes, *notes)
        outcomes.append(Outcome(result, own + others, advice=advice))
        others = ()
    return outcomes


def _temperature_notes(channels: list[Channel], options: WriteOptions) -> tuple[str, ...]:
    return tuple(
        f"{c.path}: {note}" for c in channels for note in temperatures_lost(c, options.values)[1]
    )


def _conflict(path: Path, cause: str) -> FileError:
    return FileError(path, cause).with_code(ReasonCode.OUTPUT_CONFLICT)
