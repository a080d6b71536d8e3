"""What a worker does. Tasks and their results cross between processes."""

from dataclasses import dataclass, replace
from pathlib import Path

from goesreg.errors import GoesregError
from goesreg.formats.reading import read_channels
from goesreg.workflows import identify
from goesreg.workflows.outcome import REGISTER_KEYS, Outcome, failure
from goesreg.workflows.scene import Scene, read_reference
from goesreg.workflows.settings import Settings


@dataclass(frozen=True)
class SceneTask:
    reference: Path | None
    folders: dict[Path, Path]  # the output folder of each target, and of the reference
    targets: tuple[Path, ...]
    settings: Settings
    patient: bool  # whether a reference that cannot be read may yet arrive whole


def identify_file(task: tuple[Path, Settings]) -> identify.Sighting:
    return identify.by_content(*task)


def register_task(task: SceneTask) -> dict[Path, list[Outcome]]:
    # Imported here, so that a run with nothing to do never loads the numerics.
    from goesreg.workflows.registering import copy_reference, output_in, prepare_file

    settings, reference = task.settings, None
    needed = settings.model is None or settings.copy_reference or settings.match_grid
    try:
        if task.reference is not None and needed:
            reference = read_reference(task.reference, settings, by_names=True)
    except GoesregError as error:
        if task.patient or (settings.fallback_model or settings.model) is None:
            return {
                path: [failure(REGISTER_KEYS, path, error, reference=task.reference)]
                for path in task.targets
            }
    scene = Scene(reference, list(task.targets), by_names=True, inputs=list(task.folders))
    results, copied = {}, not settings.copy_reference or task.reference in task.targets
    for path in task.targets:
        output = output_in(task.folders[path], path, settings)
        results[path] = prepare_file(scene, path, output, _free_to_replace(output, settings))()
        if reference is not None and not copied and results[path][0].error is None:
            output = output_in(task.folders[reference.path], reference.path, settings)
            try:
                copy_reference(reference, output, scene.inputs, _free_to_replace(output, settings))
            except GoesregError as error:
                results[path] = [failure(REGISTER_KEYS, path, error, reference=reference.path)]
            copied = True
    return results


def _free_to_replace(output: Path, settings: Settings) -> Settings:
    """Allow a batch to replace what goesreg wrote, and nothing else unless the user says so."""
    try:
        channels = read_channels(output, settings.read)
        ours = any(line.startswith("goesreg ") for channel in channels for line in channel.history)
    except GoesregError:
        ours = not output.exists()  # a task that is run twice may be writing it just now
    return replace(
        settings, write=replace(settings.write, overwrite=ours or settings.write.overwrite)
    )
