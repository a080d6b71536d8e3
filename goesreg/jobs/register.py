"""`estimate`, `register` and `shift` on files: read, call the pipeline, write."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol

from goesreg.channel import Channel
from goesreg.errors import DoubtfulError, FileError, GoesregError, UsageError
from goesreg.history import GEOREFERENCING, with_step
from goesreg.io.disk.atomic import check_output
from goesreg.io.images.reading import read_channels
from goesreg.io.images.stored import check_values
from goesreg.io.images.writing import (
    format_for_file,
    format_for_folder,
    output_name,
    write_channels,
)
from goesreg.io.options import WriteOptions
from goesreg.jobs.arguments import find_scene, one_input
from goesreg.jobs.outcome import Outcome, failure, notes_on, temperatures_lost
from goesreg.jobs.scene import Scene, called
from goesreg.jobs.settings import Settings
from goesreg.jobs.tie_points import TiePoints
from goesreg.pipeline.registration import Pipeline, Registered
from goesreg.results import Copied
from goesreg.threads import run_in_background

Step = Callable[[Channel], Registered]


class Witness(Protocol):
    """Something that writes a file of its own about a scene, such as a report."""

    def check(self, inputs: list[Path], outputs: list[Path]) -> None:
        """Refuse, before any work is done, if its file cannot be written beside these."""

    def see(self, pipeline: Pipeline, target: Channel, done: Registered) -> None:
        """Take note of one target."""


def _watched(pipeline: Pipeline, step: Step, witnesses: list[Witness]) -> Step:
    def watched(target: Channel) -> Registered:
        done = step(target)
        for witness in witnesses:
            witness.see(pipeline, target, done)
        return done

    return watched


def _scene_of(paths: list[Path], settings: Settings) -> Scene:
    models, mask = settings.pipeline.modelling, settings.pipeline.measuring.mask
    scene = find_scene(paths, settings.selection, settings.read, models.model)
    return scene if mask is None else replace(scene, inputs=[*scene.inputs, Path(mask.name)])


def estimate_files(
    paths: list[Path], settings: Settings, tie_points: Path | None = None
) -> Iterator[Outcome]:
    """Measure each target, and write no image."""
    scene = _scene_of(paths, settings)
    points = [TiePoints(tie_points, settings.write.overwrite)] if tie_points else []
    for table in points:
        table.check(scene.inputs, [])
    yield from scene.skips
    pipeline = Pipeline(scene.reference, settings.pipeline)
    step = _watched(pipeline, pipeline.estimate, [*points])
    for path in scene.targets:
        try:
            channels = scene.read(path)
            for found in map(step, scene.targets_among(channels)):
                reason = found.result.reason
                error = _refusal(found.channel, channels, reason) if reason else None
                yield Outcome(found.result, notes_on(found.channel, *found.notes), error)
        except GoesregError as error:
            yield failure(path, error, scene.reference_path)
    for table in points:
        table.write()


def _refusal(channel: Channel, among: list[Channel], reason: str) -> DoubtfulError:
    return DoubtfulError(channel.path, *[called(channel, among)] * (len(among) > 1), reason)


def output_in(folder: Path, source: Path, scene: Scene, asked: str | None) -> Path:
    """Name an input's output, in the format asked for or the usual one."""
    return folder / output_name(source, scene.options, asked)


def register_files(
    paths: list[Path],
    folder: Path,
    settings: Settings,
    tie_points: Path | None = None,
    witness: Witness | None = None,
) -> Iterator[Outcome]:
    """Register what a user named into a folder."""
    scene = _scene_of(paths, settings)
    points = [TiePoints(tie_points, settings.write.overwrite)] if tie_points else []
    witnesses: list[Witness] = [*points, *([witness] if witness else [])]
    pipeline = Pipeline(scene.reference, settings.pipeline)
    step = _watched(pipeline, pipeline.register, witnesses)
    copied = [scene.reference.path] if scene.reference and settings.copy_reference else []
    outputs = {
        path: output_in(folder, path, scene, settings.write.format)
        for path in (*copied, *scene.targets)
    }
    for output, count in Counter(outputs.values()).items():
        if count > 1:
            sharing = " and ".join(str(path) for path in outputs if outputs[path] == output)
            raise FileError(output, f"would be the output of both {sharing}")
    for each in witnesses:
        each.check(scene.inputs, list(outputs.values()))
    yield from scene.skips
    written = False
    writes = (
        prepare_file(scene, path, outputs[path], step, settings.write) for path in scene.targets
    )
    for outcomes in run_in_background(
        writes
    ):  # each file goes to the disk while the next is measured
        written |= any(outcome.error is None for outcome in outcomes)
        yield from outcomes
    if copied and written and copied[0] not in scene.targets:
        yield Outcome(notes=copy_reference(scene, outputs[copied[0]], settings.write))
    for table in points:
        table.write()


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
    return _losses(channels, options)


def _losses(channels: list[Channel], options: WriteOptions) -> tuple[str, ...]:
    return tuple(
        f"{c.path}: {note}" for c in channels for note in temperatures_lost(c, options.values)[1]
    )


def prepare_file(
    scene: Scene, path: Path, output: Path, step: Step, options: WriteOptions
) -> Callable[[], list[Outcome]]:
    """Correct one file, and return the function that writes it. Problems are outcomes too."""

    def failed(error: GoesregError) -> list[Outcome]:
        return [failure(path, error, scene.reference_path)]

    def write() -> list[Outcome]:
        try:
            return _written(
                *done, output, format_for_folder(path, options.format, scene.options), options
            )
        except GoesregError as error:
            return failed(error)

    try:
        check_output(output, scene.inputs, options.overwrite)
        channels = scene.read(path)
        done = _corrected(channels, scene.targets_among(channels), step, options)
    except GoesregError as error:
        return partial(failed, error)
    return write


def shift_file(
    source: Path, output: Path, dx: float, dy: float, settings: Settings
) -> list[Outcome]:
    """Give `out[r, c] = in(r + dy, c + dx)` in pixels, or apply the settings' model."""
    source, read = one_input(source, settings.read)
    output_format = format_for_file(source, output, settings.write.format)
    check_output(output, [source, *read.files], settings.write.overwrite)
    pipeline = Pipeline(None, settings.pipeline)
    targets = channels = read_channels(source, read)
    step: Step = partial(pipeline.shift, dx=dx, dy=dy)
    if settings.pipeline.modelling.model is not None:
        targets = Scene(settings.selection, settings.read, [], []).targets_among(channels)
        step = partial(pipeline.register, action="shift")
    done = _corrected(channels, targets, step, settings.write)
    return _written(*done, output, output_format, settings.write)


def _corrected(
    channels: list[Channel], targets: list[Channel], step: Step, options: WriteOptions
) -> tuple[list[Channel], list[Registered]]:
    """Return a file's channels as they are to be written, and what became of its targets."""
    for channel in channels:
        check_values(channel, options)
    # A correction holds a whole image that only the round trip needed.
    done = {target: replace(step(target), correction=None) for target in targets}
    if len(channels) > 1 and any(
        GEOREFERENCING in d.channel.history[-1] for d in done.values() if d.channel.step
    ):
        raise UsageError(channels[0].path, "its channels share one grid; leave out --no-resample")
    return [done[c].channel if c in done else c for c in channels], list(done.values())


def _written(
    channels: list[Channel],
    targets: list[Registered],
    output: Path,
    output_format: str,
    options: WriteOptions,
) -> list[Outcome]:
    """Write a file only if all of its targets can be trusted."""
    doubted = next((done for done in targets if done.result.status == "refused"), None)
    outcomes = []
    if doubted is not None:
        held_back = f"{called(doubted.channel, channels)} of the same file was refused"
        for done in targets:
            reason = done.result.reason or held_back
            result = replace(done.result, status="refused", reason=reason)
            outcomes.append(Outcome(result, error=_refusal(done.channel, channels, reason)))
        return outcomes
    write_channels(output, channels, output_format, options)
    others = _losses([channel for channel in channels if channel.step is None], options)
    for done in targets:
        lost, notes = temperatures_lost(done.channel, options.values)
        result = replace(done.result, output=str(output), no_temperature=lost)
        outcomes.append(Outcome(result, notes_on(done.channel, *done.notes, *notes) + others))
        others = ()
    return outcomes
