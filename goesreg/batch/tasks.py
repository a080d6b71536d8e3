"""What a worker does with one scene. Tasks and their results cross between processes."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from goesreg.batch.planning import Action
from goesreg.batch.state import Journal
from goesreg.batch.table import Origin, Row, Status
from goesreg.channel import Channel
from goesreg.errors import DOUBTFUL, GoesregError, IncompleteFileError, TemporaryError
from goesreg.io.images.reading import read_headers
from goesreg.io.options import ReadOptions, WriteOptions
from goesreg.jobs.outcome import Outcome, failure
from goesreg.jobs.settings import Settings
from goesreg.jobs.workers import heartbeat
from goesreg.pipeline.options import ModelOptions, PipelineOptions
from goesreg.results import Record, Result
from goesreg.scene.files import Scene
from goesreg.threads import run_in_background, using_threads

if TYPE_CHECKING:
    from goesreg.jobs.register import Step
    from goesreg.pipeline.registration import Registered

SMALL_PIXELS = 200_000  # below this, threads only contend for the interpreter
_ANY_SIZE = ReadOptions(max_pixels=2**40)


class Target(NamedTuple):
    path: Path
    origin: Origin
    action: Action
    output: Path | None  # None if it is only measured
    is_series: bool
    is_damaged: bool  # whether its output, or the reference's copy, has been truncated


@dataclass(frozen=True)
class SceneTask:
    reference: Path | None
    reference_output: Path | None  # for --copy-reference
    targets: tuple[Target, ...]
    settings: Settings
    reference_may_arrive: bool  # whether one that cannot be read is still within --wait
    journal: Path


@dataclass
class SceneResult:
    outcomes: list[list[Outcome]]  # for each target, of its channels and steps
    copy: Path | None = None  # of the reference
    notes: tuple[str, ...] = ()


def process_scene(task: SceneTask) -> SceneResult:
    """Measure or correct the targets of one scene."""
    # Imported here, so that a run with nothing to do never loads the numerics.
    from goesreg.pipeline.registration import Pipeline

    settings, paths = task.settings, [target.path for target in task.targets]
    inputs = [*paths, *filter(None, [task.reference]), *settings.read.files]
    scene = Scene(settings.selection, settings.read, paths, inputs, True)
    reference = task.reference if _needs_reference(task) else None
    if all(target.is_series for target in task.targets):
        return _process_series(task, replace(scene, reference_path=reference))
    problem = None
    try:
        scene = scene.with_reference(reference) if reference else scene
    except GoesregError as error:
        problem = error
    pipelines: dict[Action, Pipeline] = {}  # each prepares the reference once

    def prepare(target: Target) -> Callable[[], list[Outcome]]:
        if problem and not (target.action == Action.CORRECT and _may_fall_back(task, problem)):
            return partial(list, [failure(target.path, problem, task.reference)])
        if target.action not in pipelines:
            pipelines[target.action] = Pipeline(scene.reference, _options_for(target, settings))
        pipeline = pipelines[target.action]
        if target.output is None:
            return partial(list, _measure(scene, target.path, pipeline.estimate))
        return _correct(task, scene, target, target.output, pipeline.register)

    is_small = scene.reference is not None and math.prod(scene.reference.grid.shape) < SMALL_PIXELS
    with using_threads(1 if is_small else None):
        # A large file goes to the disk while the next is measured. Small ones are written
        # together, which keeps the file libraries' code in the processor's cache.
        writes = map(prepare, task.targets)
        result = SceneResult(list(run_in_background(list(writes) if is_small else writes)))
    _copy_reference(task, scene, result)
    return result


def _process_series(task: SceneTask, scene: Scene) -> SceneResult:
    from goesreg.jobs import series
    from goesreg.pipeline.registration import Pipeline

    result = SceneResult([])
    for target in task.targets:
        options, outcomes = _options_for(target, task.settings), []
        try:
            if target.output is None:
                for step in series.steps(replace(scene, targets=[target.path]), heartbeat):
                    outcomes += _measure(
                        step, target.path, Pipeline(step.reference, options).estimate
                    )
            else:
                write = _write_options(target.output, task.settings, target.is_damaged)
                settings = replace(task.settings, pipeline=options, write=write)
                outcomes = series.register_series(
                    scene, target.path, target.output, settings, heartbeat
                )
                if not all(each.error for each in outcomes):
                    Journal.append(task.journal, _rows((each.record for each in outcomes), target))
        except GoesregError as error:
            outcomes = [failure(target.path, error, task.reference)]
        # If one step cannot be read, the file fails as a whole, so that it is tried again.
        failures = [each for each in outcomes if each.exit_code not in (0, DOUBTFUL)]
        result.outcomes.append(failures[:1] or outcomes)
    _copy_reference(task, scene, result)
    return result


def _options_for(target: Target, settings: Settings) -> PipelineOptions:
    may_model = target.action == Action.CORRECT
    return settings.pipeline if may_model else replace(settings.pipeline, modelling=ModelOptions())


def _needs_reference(task: SceneTask) -> bool:
    options = task.settings.pipeline
    measures = any(_options_for(t, task.settings).modelling.model is None for t in task.targets)
    guided = options.correcting.resampling == "guided"
    return measures or guided or options.match_grid or task.settings.copy_reference


def _may_fall_back(task: SceneTask, problem: GoesregError) -> bool:
    """Tell whether a model may replace the reference, because that will never be readable."""
    models = task.settings.pipeline.modelling
    is_final = not (task.reference_may_arrive or isinstance(problem, TemporaryError))
    return is_final and bool(models.model or models.fallback_model)


def _measure(scene: Scene, path: Path, step: "Step") -> list[Outcome]:
    from goesreg.jobs.register import estimate_file

    def with_status(outcome: Outcome) -> Outcome:
        if not isinstance(outcome.record, Result) or outcome.exit_code not in (0, DOUBTFUL):
            return outcome
        status = Status.REFUSED if outcome.error else Status.MEASURED
        return replace(outcome, record=replace(outcome.record, status=status.value))

    return [with_status(outcome) for outcome in estimate_file(scene, path, step)]


def _correct(
    task: SceneTask, scene: Scene, target: Target, output: Path, step: "Step"
) -> Callable[[], list[Outcome]]:
    """Correct a target, and return the function that writes it and its journal entry."""
    from goesreg.jobs.register import prepare_file

    try:
        options = _write_options(output, task.settings, target.is_damaged)
    except GoesregError as error:
        return partial(list, [failure(target.path, error, task.reference)])
    results: list[Result] = []

    def step_and_keep(channel: Channel) -> "Registered":
        done = step(channel)
        results.append(replace(done.result, output=str(output)))
        return done

    def write_and_record() -> list[Outcome]:
        rows = []
        if results and all(result.status == Status.WRITTEN for result in results):
            Journal.append(task.journal, rows := _rows(results, target), about_to_write=output)
        outcomes = write()
        if any(each.record and not each.error for each in outcomes):
            records = [each.record for each in outcomes]
            Journal.append(task.journal, rows if records == results else _rows(records, target))
        return outcomes

    write = prepare_file(scene, target.path, output, step_and_keep, options)
    return write_and_record


def _rows(records: Iterable[Record | None], target: Target) -> list[Row]:
    return [Row.from_result(each, target.origin) for each in records if isinstance(each, Result)]


def _copy_reference(task: SceneTask, scene: Scene, result: SceneResult) -> None:
    """Copy the reference. If that fails, so does the first written target, so both are retried."""
    from goesreg.jobs.register import copy_reference

    output, source = task.reference_output, scene.reference_path
    written = [
        n for n, outcomes in enumerate(result.outcomes) if not all(o.error for o in outcomes)
    ]
    if not (output and source and written) or source in scene.targets:
        return
    try:
        options = _write_options(output, task.settings, any(t.is_damaged for t in task.targets))
        if task.targets[written[0]].is_series:
            from goesreg.jobs.series import copy_series

            copy_series(scene, source, output, replace(task.settings, write=options))
        else:
            result.notes = copy_reference(scene, output, options)
        result.copy = output
    except GoesregError as error:
        first = written[0]
        result.outcomes[first] = [failure(task.targets[first].path, error, task.reference)]


def _write_options(output: Path, settings: Settings, is_damaged: bool) -> WriteOptions:
    """Allow a batch to replace what goesreg wrote, and nothing else unless the user says so."""
    try:
        # Without an output it may still replace: a task that is run twice may be writing it now.
        ours = settings.write.overwrite or not output.exists() or _is_ours(output, is_damaged)
    except OSError:  # the write will report the cause
        ours = False
    return replace(settings.write, overwrite=ours)


def _is_ours(output: Path, is_damaged: bool) -> bool:
    try:
        headers = read_headers(output, _ANY_SIZE)
    except TemporaryError:
        raise
    except GoesregError as error:
        return is_damaged and (isinstance(error, IncompleteFileError) or output.is_dir())
    return any(line.startswith("goesreg ") for header in headers for line in header.history)


def is_intact(output: str) -> bool:
    """Tell whether an output that has become smaller is still whole, as after compression.

    The readers compare a file's size with its header. A Zarr store reads lost chunks as missing
    data, so one that has shrunk never counts as whole.
    """
    return not os.path.isdir(output) and bool(read_headers(Path(output), _ANY_SIZE))
