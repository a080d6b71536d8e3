"""`register` on DataArrays that have a dimension of steps, in memory or in Dask."""

import uuid
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import OptionError
from goesreg.io.images.cf import series
from goesreg.io.images.cf.native import encode_channel
from goesreg.io.memory.data_arrays import LabelledImage
from goesreg.io.memory.scenes import Member
from goesreg.jobs.series import NoteFilter
from goesreg.pipeline.options import PipelineOptions
from goesreg.pipeline.registration import Pipeline
from goesreg.pipeline.shifts import Shift
from goesreg.results import Result
from goesreg.threads import thread_count, using_threads


@dataclass(frozen=True)
class _Step:
    """What is known of one step of one target, without its pixels."""

    index: int
    time: datetime | None
    reference_time: datetime | None = None
    result: Result | None = None
    shift: Shift | None = None  # only if it is to be applied
    notes: tuple[str, ...] = ()
    mark: float | None = None  # a missing value that the corrected variable must declare

    def load(self, image: LabelledImage, place: int) -> Channel:
        """Load it from a block in which it has this place."""
        return replace(image.load(place), time=self.time, step_index=self.index)


def register_series(
    reference: Member | None, targets: Mapping[Any, Member], options: PipelineOptions
) -> tuple[dict[Any, Any], dict[Any, tuple[Result, ...]], list[str]]:
    """Measure and correct each step of each target.

    Targets in memory are corrected at once. Those in Dask are measured now, in blocks of steps on
    the active scheduler, and are corrected again when their values are computed.

    Returns
    -------
    data
        The corrected DataArrays and those of their shifts, for `MemoryScene.rebuild`.
    results
        The records of each target's steps.
    notes
        What the caller should be warned of.
    """
    if options.match_grid:
        raise OptionError("a series keeps its grid; leave out match_grid")
    variables: dict[object, dict[Any, LabelledImage]] = defaultdict(dict)
    for key, member in targets.items():
        assert member.image is not None
        is_band = member.header.plane is not None  # of a variable that other targets may share
        variables[member.image.array.name if is_band else key][key] = member.image
    base: LabelledImage | Channel | None = None if reference is None else reference.image
    if reference is not None and not reference.header.step_times:
        base = reference.load()
    jobs = [_Job(base, bands, options) for bands in variables.values()]
    _measure_lazy([job for job in jobs if job.is_lazy])
    data: dict[Any, Any] = {}
    results, notes = {}, []
    for job in jobs:
        data |= job.arrays(job.lazy_values() if job.is_lazy else job.correct_now())
        for key, steps in job.steps.items():
            results[key] = tuple(step.result for step in steps if step.result)
            notes += _notes(key, steps)
    return data, results, notes


class _Job:
    """The correction of one variable, whose bands may be several targets."""

    def __init__(
        self,
        reference: LabelledImage | Channel | None,
        targets: dict[Any, LabelledImage],
        options: PipelineOptions,
    ) -> None:
        self.reference, self.targets, self.options = reference, targets, options
        self.first = first = next(iter(targets.values()))
        self.is_lazy = first.array.chunks is not None
        times = first.header.step_times
        steps = [_Step(index, time) for index, time in enumerate(times)]
        self.matches: Sequence[int] = ()  # the reference's step for each of the target's
        if isinstance(reference, LabelledImage):
            self.matches = series.match_steps(times, reference.header)
            own = reference.header.step_times
            steps = [replace(s, reference_time=own[self.matches[s.index]]) for s in steps]
        self.steps = dict.fromkeys(targets, steps)

    def correct_now(self) -> Array:
        """Measure and correct every step in this process, and return the variable's values."""
        values = self.first.read_all()
        block = _Block(self.reference, self.matches, [*self.targets.values()], self.options)
        self.store_steps(block.register(self._table(), values))
        return values

    def store_steps(self, table: Array) -> None:
        self.steps = {key: list(column) for key, column in zip(self.targets, table.T, strict=True)}

    def lazy_table(self) -> Any:
        """Return the Dask array of the measured steps, with a column for each target."""
        return self._blockwise(
            "measure", _Block.register, True, ("step", "target"), np.dtype(object)
        )

    def lazy_values(self) -> Any:
        """Return the Dask array of the corrected variable, in its own chunks."""
        array, is_guided = self.first.array, self.options.correcting.resampling == "guided"
        index = tuple("step" if dim == self.first.dim else f"0 {dim}" for dim in array.dims)
        values = self._blockwise("correct", _Block.apply, is_guided, index, array.dtype)
        return values.rechunk(array.chunks)

    def arrays(self, values: Any) -> dict[Any, Any]:
        """Return the corrected DataArray under its first target's key, and the shifts by name."""
        first, history, shifts = self.first, [], {}
        for key, steps in self.steps.items():
            header, results = self.targets[key].header, [s.result for s in steps if s.result]
            stem = series.stem_of(str(header.variable), header.plane)
            history.append(series.history_line(stem, results))
            for name, (numbers, attributes) in series.shift_variables(stem, results).items():
                shifts[name] = first.along_steps(name, numbers, attributes)
        marks = (step.mark for steps in self.steps.values() for step in steps)
        mark = next((mark for mark in marks if mark is not None), None)
        array = first.wrap(first.with_values(values, history, mark))
        return {next(iter(self.targets)): array, **shifts}

    def _table(self) -> Array:
        return np.array([*self.steps.values()], object).T

    def _blockwise(
        self, verb: str, work: Any, with_reference: bool, index: tuple[str, ...], dtype: Any
    ) -> Any:
        """Map `work` over blocks of whole images. A task gets only the variables that it reads."""
        import dask.array

        chunks, reference = self.first.block_lengths(), self.reference if with_reference else None
        images = [*self.targets.values(), *[reference] * isinstance(reference, LabelledImage)]
        arguments = [
            dask.array.from_array(self._table(), (chunks, -1), name=False),
            ("step", "target"),
        ]
        outlines = []
        for number, image in enumerate(images):
            assert isinstance(image, LabelledImage)
            outline, variables = image.split(chunks, self.matches if image is reference else ())
            outlines.append((outline, [*variables]))
            for variable in variables.values():
                labels = ("step" if d == image.dim else f"{number} {d}" for d in variable.dims)
                arguments += [variable.data, tuple(labels)]
        # Dask runs the blocks side by side, so each needs no threads of its own.
        threads = thread_count() if len(chunks) == 1 else 1
        fixed = None if isinstance(reference, LabelledImage) else reference
        meta = self.first.array.data._meta if dtype.kind != "O" else np.empty((0, 0), object)
        return dask.array.blockwise(
            partial(_run_block, work, outlines, fixed, self.options, threads),
            index,
            *arguments,
            name=f"goesreg-{verb}-{uuid.uuid4().hex}",
            align_arrays=False,
            meta=meta,
            dtype=dtype,
        )


def _measure_lazy(jobs: list[_Job]) -> None:
    """Measure all variables in one graph, so that the reference is read once."""
    if jobs:
        from dask.base import compute

        for job, table in zip(jobs, compute(*(job.lazy_table() for job in jobs)), strict=True):
            job.store_steps(table)


def _run_block(
    work: Callable[["_Block", Array], Array],
    outlines: list[tuple[LabelledImage, list[str]]],
    reference: LabelledImage | Channel | None,
    options: PipelineOptions,
    threads: int,
    *blocks: Any,
) -> Array:
    table, *arrays = map(_only_block, blocks)
    values = iter(arrays)
    images = [outline.join({path: next(values) for path in paths}) for outline, paths in outlines]
    if len(images) > table.shape[1]:
        reference = images.pop()
    with using_threads(threads):
        return work(_Block(reference, range(len(table)), images, options), table)


def _only_block(blocks: Any) -> Array:
    """Dask passes a list of blocks for each dimension that the output lacks."""
    return _only_block(blocks[0]) if isinstance(blocks, list) else np.asanyarray(blocks)


@dataclass(frozen=True)
class _Block:
    """Consecutive steps of one variable's targets. A table has a `_Step` for each of both."""

    reference: LabelledImage | Channel | None
    matches: Sequence[int]  # the reference's step for each of the targets'
    targets: list[LabelledImage]
    options: PipelineOptions

    def register(self, table: Array, values: Array | None = None) -> Array:
        """Return the table with its results, and put the corrected steps into `values`."""
        measured = table.copy()
        for place, row in enumerate(table):
            pipeline = self._pipeline(place, row[0])
            for column, (target, step) in enumerate(zip(self.targets, row, strict=True)):
                done = pipeline.register(step.load(target, place))
                channel, step = done.channel, replace(step, result=done.result)
                if done.result.status == "written":
                    if values is not None:
                        mark = series.put_channel(values, target.image, channel, target.dim, place)
                    else:
                        mark = encode_channel(target.image, channel)[1]
                    notes = (*channel.notes, *done.notes)
                    step = replace(step, shift=done.shift, notes=notes, mark=mark)
                measured[place, column] = step
        return measured

    def apply(self, table: Array) -> Array:
        """Return the variable's values, with the shifts that `register` accepted removed."""
        values = self.targets[0].read_all()
        for place, row in enumerate(table):
            pipeline = self._pipeline(place, row[0])
            for target, step in zip(self.targets, row, strict=True):
                if step.shift is not None:
                    channel = pipeline.apply(step.load(target, place), step.shift)
                    series.put_channel(values, target.image, channel, target.dim, place)
        return values

    def _pipeline(self, place: int, step: _Step) -> Pipeline:
        reference = self.reference
        if isinstance(reference, LabelledImage):
            reference = replace(reference.load(self.matches[place]), time=step.reference_time)
        return Pipeline(reference, self.options)


def _notes(key: Any, steps: list[_Step]) -> list[str]:
    """Return one note for all the refused steps, and one for each other kind of note."""
    results, unseen = [(step.result, step.notes) for step in steps if step.result], NoteFilter()
    notes = [note for result, own in results for note in unseen.new(result, own)]
    if refused := [result for result, _ in results if result.status == "refused"]:
        notes.append(
            f"{key}: {len(refused)} of {len(steps)} steps were refused and are unchanged; "
            f"the first is {series.step_label(refused[0])}: {refused[0].reason}"
        )
    return notes
