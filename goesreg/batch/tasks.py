"""What a worker does. Tasks and their results cross between processes."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from goesreg.batch.state import Receipts
from goesreg.channel import Channel
from goesreg.errors import GoesregError, TemporaryError
from goesreg.io.images.reading import read_headers
from goesreg.io.options import WriteOptions
from goesreg.io.tables.shifts import as_row
from goesreg.io.tables.text import Row
from goesreg.jobs.outcome import Outcome, failure
from goesreg.jobs.scene import Scene
from goesreg.jobs.settings import Settings
from goesreg.pipeline.options import ModelOptions
from goesreg.results import Record, Result
from goesreg.threads import run_in_background, using_threads

if TYPE_CHECKING:
    from goesreg.jobs.register import Step
    from goesreg.pipeline.registration import Registered

SMALL_PIXELS = 200_000  # below this, threads only contend for the interpreter


@dataclass(frozen=True)
class Target:
    path: Path
    folder: Path  # of its output
    marks: Row
    measure_only: bool


@dataclass(frozen=True)
class SceneTask:
    reference: Path | None
    reference_folder: Path  # for --copy-reference
    targets: tuple[Target, ...]
    settings: Settings
    patient: bool  # whether a reference that cannot be read may yet arrive whole
    receipt: Path


@dataclass
class SceneResult:
    outcomes: list[list[Outcome]]  # of each target's channels
    copy: Path | None = None  # of the reference
    notes: tuple[str, ...] = ()


def register_task(task: SceneTask) -> SceneResult:
    # Imported here, so that a run with nothing to do never loads the numerics.
    from goesreg.pipeline.registration import Pipeline

    settings, paths = task.settings, [target.path for target in task.targets]
    inputs = [*paths, *filter(None, [task.reference]), *settings.read.files]
    scene, problem = _with_reference(
        task, Scene(settings.selection, settings.read, paths, inputs, True)
    )
    usual = Pipeline(scene.reference, settings.pipeline)
    measuring = usual
    if settings.pipeline.modelling != ModelOptions() and any(t.measure_only for t in task.targets):
        measuring = Pipeline(scene.reference, replace(settings.pipeline, modelling=ModelOptions()))

    def prepared(target: Target) -> Callable[[], list[Outcome]]:
        if problem and (target.measure_only or not _goes_without_reference(task, problem)):
            return partial(list, [failure(target.path, problem, task.reference)])
        return _prepared(
            task, scene, target, (measuring if target.measure_only else usual).register
        )

    is_small = scene.reference is not None and math.prod(scene.reference.grid.shape) < SMALL_PIXELS
    with using_threads(1 if is_small else None):
        # A large file goes to the disk while the next is measured. Small ones are written
        # together, which keeps the file libraries' code in the processor's cache.
        writes = map(prepared, task.targets)
        result = SceneResult(list(run_in_background(list(writes) if is_small else writes)))
    if settings.copy_reference and scene.reference_path not in (None, *paths):
        _copy_reference(task, scene, result)
    return result


def _with_reference(task: SceneTask, scene: Scene) -> tuple[Scene, GoesregError | None]:
    pipeline = task.settings.pipeline
    needed = pipeline.modelling.model is None or task.settings.copy_reference or pipeline.match_grid
    if task.reference is None or not (needed or any(t.measure_only for t in task.targets)):
        return scene, None
    try:
        return scene.with_reference(task.reference), None
    except GoesregError as error:
        return scene, error


def _goes_without_reference(task: SceneTask, problem: GoesregError) -> bool:
    """A model stands in only for a reference that will never be read."""
    models = task.settings.pipeline.modelling
    hopeless = not (task.patient or isinstance(problem, TemporaryError))
    return hopeless and bool(models.model or models.fallback_model)


def _prepared(
    task: SceneTask, scene: Scene, target: Target, step: "Step"
) -> Callable[[], list[Outcome]]:
    from goesreg.jobs.register import output_in, prepare_file

    try:
        output = output_in(target.folder, target.path, scene, task.settings.write.format)
        options = _free_to_replace(output, task.settings)
    except GoesregError as error:
        return partial(list, [failure(target.path, error, task.reference)])
    results: list[Result] = []

    def step_and_keep(channel: Channel) -> "Registered":
        done = step(channel)
        results.append(replace(done.result, output=str(output)))
        return done

    def write_and_note() -> list[Outcome]:
        rows = _rows(results, target)
        if results and all(result.status == "written" for result in results):
            Receipts.note(task.receipt, rows, about_to_write=output)
        outcomes = write()
        if not any(outcome.error for outcome in outcomes):
            records = [each.record for each in outcomes]
            Receipts.note(task.receipt, rows if records == results else _rows(records, target))
        return outcomes

    write = prepare_file(scene, target.path, output, step_and_keep, options)
    return write_and_note


def _rows(records: Iterable[Record | None], target: Target) -> list[Row]:
    return [as_row(record) | target.marks for record in records if isinstance(record, Result)]


def _copy_reference(task: SceneTask, scene: Scene, result: SceneResult) -> None:
    """If the copy fails, so does the first target that was written, and both are tried again."""
    from goesreg.jobs.register import copy_reference, output_in

    written = [n for n, outcomes in enumerate(result.outcomes) if outcomes[0].error is None]
    if not written or task.reference is None:
        return
    try:
        output = output_in(task.reference_folder, task.reference, scene, task.settings.write.format)
        result.notes = copy_reference(scene, output, _free_to_replace(output, task.settings))
        result.copy = output
    except GoesregError as error:
        result.outcomes[written[0]] = [
            failure(task.targets[written[0]].path, error, task.reference)
        ]


def _free_to_replace(output: Path, settings: Settings) -> WriteOptions:
    """Allow a batch to replace what goesreg wrote, and nothing else unless the user says so."""
    try:
        # Without an output it may still replace: a task that is run twice may be writing it now.
        ours = settings.write.overwrite or not output.exists() or _is_ours(output, settings)
    except OSError:  # the write will say what is in the way
        ours = False
    return replace(settings.write, overwrite=ours)


def _is_ours(output: Path, settings: Settings) -> bool:
    through_satpy = settings.read.reader is not None
    options = replace(
        settings.read,
        reader=None,
        files=(),
        variables=() if through_satpy else settings.read.variables,
    )
    try:
        headers = read_headers(output, options)
    except TemporaryError:
        raise
    except GoesregError:
        return False
    return any(line.startswith("goesreg ") for header in headers for line in header.history)
