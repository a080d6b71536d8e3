"""What a worker does. Tasks and their results cross between processes."""

from dataclasses import dataclass, replace
from pathlib import Path

from goesreg.errors import GoesregError
from goesreg.formats.images.reading import read_headers
from goesreg.formats.options import WriteOptions
from goesreg.jobs import identify
from goesreg.jobs.outcome import Outcome, failure
from goesreg.jobs.scene import Scene
from goesreg.jobs.settings import Settings


@dataclass(frozen=True)
class SceneTask:
    reference: Path | None
    folders: dict[Path, Path]  # the output folder of each target, and of the reference
    targets: tuple[Path, ...]
    settings: Settings
    patient: bool  # whether a reference that cannot be read may yet arrive whole


def identify_file(task: tuple[Path, Settings]) -> identify.Sighting:
    path, settings = task
    return identify.by_content(path, settings.selection, settings.read)


def register_task(task: SceneTask) -> dict[Path, list[Outcome]]:
    # Imported here, so that a run with nothing to do never loads the numerics.
    from goesreg.jobs.register import copy_reference, output_in, prepare_file
    from goesreg.pipeline.registration import Pipeline

    settings, models = task.settings, task.settings.pipeline.modelling
    scene = Scene(settings.selection, settings.read, list(task.targets), list(task.folders), True)
    needed = models.model is None or settings.copy_reference or settings.pipeline.match_grid
    try:
        if task.reference is not None and needed:
            scene = scene.with_reference(task.reference)
    except GoesregError as error:
        if task.patient or (models.fallback_model or models.model) is None:
            return {path: [failure(path, error, task.reference)] for path in task.targets}
    step, reference = Pipeline(scene.reference, settings.pipeline).register, scene.reference_path
    results, copied = {}, not settings.copy_reference or task.reference in task.targets
    for path in task.targets:
        output = output_in(task.folders[path], path, scene, settings.write.format)
        results[path] = prepare_file(
            scene, path, output, step, _free_to_replace(output, settings)
        )()
        if reference is not None and not copied and results[path][0].error is None:
            output = output_in(task.folders[reference], reference, scene, settings.write.format)
            try:
                copy_reference(scene, output, _free_to_replace(output, settings))
            except GoesregError as error:
                results[path] = [failure(path, error, reference)]
            copied = True
    return results


def _free_to_replace(output: Path, settings: Settings) -> WriteOptions:
    """Allow a batch to replace what goesreg wrote, and nothing else unless the user says so."""
    try:
        headers = read_headers(output, settings.read)
        ours = any(line.startswith("goesreg ") for header in headers for line in header.history)
    except GoesregError:
        ours = not output.exists()  # a task that is run twice may be writing it just now
    return replace(settings.write, overwrite=ours or settings.write.overwrite)
