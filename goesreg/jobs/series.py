"""Measure and correct files that hold a series of scenes, one step at a time."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from goesreg.channel import Channel
from goesreg.errors import GoesregError, UsageError
from goesreg.io.disk.atomic import check_output
from goesreg.io.disk.source import is_store
from goesreg.io.images import zarr
from goesreg.io.images.base import Layer
from goesreg.io.images.cf import copies
from goesreg.io.images.cf.series import Times, match_steps, step_label
from goesreg.io.images.reading import open_layers, read_headers
from goesreg.io.images.registry import guess_format
from goesreg.io.images.writing import atomic_output
from goesreg.io.options import ReadOptions
from goesreg.jobs.outcome import Outcome, failure, refusal
from goesreg.jobs.settings import Settings
from goesreg.pipeline.options import PipelineOptions
from goesreg.pipeline.registration import Pipeline
from goesreg.results import Result
from goesreg.scene.files import Scene
from goesreg.version import __version__

Progress = Callable[[int, int], object]  # takes the steps done, and their total


def step_times(scene: Scene, path: Path) -> Times:
    """Return the time of each step of a file; nothing for a single scene or an unreadable file."""
    options = scene.options_for(path, is_target=path in scene.targets)
    if guess_format(path, options).name not in zarr.COPIED_FORMATS:
        return ()
    try:
        return read_headers(path, options)[0].step_times
    except GoesregError:  # reported when the file is read
        return ()


def steps(
    scene: Scene, progress: Progress | None = None, only: Sequence[int] | None = None
) -> Iterator[Scene]:
    """Yield an ordinary scene for each step of a series, or else the scene itself.

    Each can be read until the next is taken. Targets whose times differ are taken in turn, and a
    reference in another file gives its step that is nearest in time.

    Parameters
    ----------
    progress
        Is called before each step and after the last.
    only
        The steps wanted, if not all.
    """
    groups = defaultdict(list)
    for path in scene.targets:
        groups[step_times(scene, path)].append(path)
    for times, targets in groups.items():
        part = scene if len(groups) == 1 else replace(scene, targets=targets)
        if not times:
            yield part
            continue
        wanted = range(len(times)) if only is None else only
        with ExitStack() as files:
            load, headers = _StepLoader(files, times).load, cache(read_headers)
            for done, step in enumerate(wanted):
                if progress:
                    progress(done, len(wanted))
                yield replace(part, load=partial(load, step), headers=headers)
        if progress:
            progress(len(wanted), len(wanted))


class _StepLoader:
    """Keeps the files of a series open, and loads the channels of any step."""

    def __init__(self, files: ExitStack, times: Times) -> None:
        self._files, self._times = files, times
        self._open: dict[tuple[Path, ReadOptions], tuple[list[Layer], Sequence[int]]] = {}

    def load(self, step: int, path: Path, options: ReadOptions) -> list[Channel]:
        if (path, options) not in self._open:
            layers = self._files.enter_context(open_layers(path, options))
            self._open[path, options] = layers, match_steps(self._times, layers[0].header)
        layers, own = self._open[path, options]
        return [load(header.at_step(own[step]) if own else header) for header, load in layers]


def register_series(
    scene: Scene, path: Path, output: Path, settings: Settings, progress: Progress | None = None
) -> list[Outcome]:
    """Correct each step of one file, and write its copy. Errors are returned as outcomes.

    A refused step stays as it is. Its record has the status `refused` and names the output.
    """
    try:
        with _write_copy(scene, path, output, settings) as writer:
            parts = steps(replace(scene, targets=[path]), progress)
            return list(_correct_steps(parts, writer, settings.pipeline, output))
    except Exception as error:
        return [failure(path, error, scene.reference_path)]


def copy_series(scene: Scene, path: Path, output: Path, settings: Settings) -> None:
    """Copy a series that is not corrected, such as the reference, in the format asked for."""
    with _write_copy(scene, path, output, settings) as writer:
        writer.add_history(f"goesreg {__version__} copy: source=reference")


@contextmanager
def _write_copy(
    scene: Scene, path: Path, output: Path, settings: Settings
) -> Iterator[copies.CopyWriter]:
    options, pipeline = settings.write, settings.pipeline
    output_format = options.format or "native"
    if output_format not in ("native", "netcdf", "zarr"):
        raise UsageError(path, f"{output_format} cannot hold a series; use --format netcdf or zarr")
    if pipeline.match_grid or pipeline.no_resample:
        raise UsageError(path, "a series keeps its grid; leave out --match-grid and --no-resample")
    copies.check_options(path, options, pipeline.fill)
    check_output(output, scene.inputs, options.overwrite)
    as_zarr = output_format == "zarr" or (output_format == "native" and is_store(path))
    with (
        atomic_output(output, options.overwrite, as_zarr) as temporary,
        zarr.open_original(path) as original,
        copies.write_copy(original, temporary, output_format) as writer,
    ):
        yield writer


def _correct_steps(
    parts: Iterable[Scene], writer: copies.CopyWriter, options: PipelineOptions, output: Path
) -> Iterator[Outcome]:
    by_name, notes = defaultdict(list), NoteFilter()
    for scene in parts:
        pipeline, channels = Pipeline(scene.reference, options), scene.read(scene.targets[0])
        for done in map(pipeline.register, scene.targets_among(channels)):
            channel, result = done.channel, replace(done.result, output=str(output))
            writer.put(channel, result.status == "written")
            by_name[channel.name].append(result)
            error = refusal(result, channel, channels)
            new = () if error else notes.new(result, (*channel.notes, *done.notes))
            yield Outcome(result, tuple(f"{channel.path}: {note}" for note in new), error)
    for name, results in by_name.items():
        writer.record_series(name, results)


class NoteFilter:
    """Passes on each kind of note once for each channel, and not again for every step."""

    def __init__(self) -> None:
        self._seen: set[tuple[str | None, str]] = set()

    def new(self, result: Result, notes: Sequence[str]) -> list[str]:
        """Return the notes of a new kind, each with the name of its step."""
        kinds = {(result.name, re.sub(r"-?[\d.]+", "0", note)): note for note in notes}
        new = [note for kind, note in kinds.items() if kind not in self._seen]
        self._seen.update(kinds)
        return [f"{step_label(result)}: {note}" for note in new]
