"""Bring an archive up to date with its input folder, and account for every target."""

import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from goesreg.batch import retry
from goesreg.batch.inventory import Inventory
from goesreg.batch.planning import Batch, Output, Planner, Todo, replacement_warning
from goesreg.batch.settings import PINNED
from goesreg.batch.state import STATE, Journal, LastRun, RunState, lock_archive, mark_writing
from goesreg.batch.table import TABLE, Count, Row, Status, Table, Tally, leading_row
from goesreg.batch.tasks import SceneResult, SceneTask, Target, is_intact, process_scene
from goesreg.batch.tree import InputFile, Tree, size_of
from goesreg.errors import FileError, GoesregError
from goesreg.io.disk.source import refuse_url
from goesreg.jobs.outcome import Outcome, failure
from goesreg.jobs.settings import Settings
from goesreg.jobs.workers import Command, Runner, as_file_error
from goesreg.results import Record, Result
from goesreg.scene.pairing import by_scene
from goesreg.times import format_time

SETTLE_SECONDS = 0.5  # a file this fresh is watched for as long, to see whether it still grows
_COST_OF_A_PASS = 0.002  # seconds: the lock, and a look at the state


@dataclass(frozen=True)
class Notice:
    """A warning that is printed even under --quiet, and does not change the exit code."""

    text: str


@dataclass(frozen=True)
class Planned(Record):
    """A target that a run would do."""

    target: str
    reference: str | None
    reason: str


Event = Outcome | Notice


class Archive:
    """An input tree and its output folder. It remembers both, so that a later pass is cheap.

    `tally` counts the targets of the last pass by what became of them.
    """

    def __init__(
        self,
        batch: Batch,
        runner: Runner,
        stop: threading.Event,
        command: Command | None = None,
        progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> None:
        refuse_url(batch.output)
        self.tree = Tree(batch.root, batch.output)
        if batch.output.resolve() == batch.root.resolve():
            raise FileError(
                batch.output, "is the input folder; choose another folder for the outputs"
            )
        self.batch = replace(batch, root=self.tree.root, output=batch.output.absolute())
        self.runner, self.stop, self._command, self._progress = runner, stop, command, progress
        self.inventory = self._new_inventory()
        self.tally = Tally()
        self._table: Table | None = None
        self._queue = retry.RetryQueue()
        self._reported: set[str] = set()  # the inventory's problems
        self._has_run = self._has_warned = False
        self.outdated: set[str] = set()  # files that may have changed since the last scan
        self.planning_cost = 0.0  # seconds of CPU that the last pass spent before its work

    def _new_inventory(self) -> Inventory:
        cache = self.batch.output / STATE / "identities.json"
        return Inventory(self.tree, self.batch.settings, self.runner, self.stop, cache)

    def use(self, settings: Settings) -> None:
        """Use other settings, from the next scan on."""
        before, self.batch = self.batch.settings, replace(self.batch, settings=settings)
        if (before.selection, before.read) != (settings.selection, settings.read):
            self.inventory = self._new_inventory()

    def has_work(self) -> bool:
        """Tell whether the last scan found a change, or a retry is due."""
        changes = self.inventory.has_changes or self.inventory.problems.keys() != self._reported
        return changes or bool(self._queue.due())

    def check_own_files(self) -> None:
        """Refuse to run if the table or the state would be written over an input."""
        folder = self.batch.output
        own = (folder / TABLE, folder / PINNED, folder / STATE / "lock")
        for path in (*own, *folder.glob(f"{STATE}/*")):
            self.tree.check_output(path, self.batch.settings.input_files())

    def dry_run(self) -> Iterator[Event]:
        """Yield what a pass would do, and write nothing."""
        self.tally, table = Tally({Count.TO_DO: 0}), Table(self.batch.output)
        Journal(self.batch.output).merge_into(table)
        todos = self._plan(table, everything=True)
        yield from self._warnings(table, todos)
        for todo in todos:
            (reference, target, _), error = todo.pair, self._blocking_error(todo)
            if error and retry.wait_for_files(error, todo, self.batch):
                self.tally[Count.WAITING] += 1
                continue
            self.tally[Count.TO_DO] += 1
            cause = error.cause if isinstance(error, FileError) else error
            reason = f"{todo.decision.reason}, but {cause}" if error else todo.decision.reason
            yield Outcome(Planned(target.location, reference and reference.location, reason))

    def update(self, everything: bool = True) -> Iterator[Event]:
        """Run one pass, over all targets or over those that the last scan affects."""
        self.tally = Tally()
        self.check_own_files()
        with lock_archive(self.batch.output, self.stop):
            self._journal = Journal(self.batch.output)
            self._state = RunState.read(self.batch.output)
            run = LastRun(_now(), exit_code=0)
            try:
                with closing(self._run_pass(everything, run)) as events:
                    for event in events:
                        run = _with_event(run, event)
                        yield event
            except BaseException as error:  # a closed pipe too
                known = error if isinstance(error, GoesregError) else None
                run = _with_event(run, Outcome(error=known or GoesregError("it was interrupted")))
                raise
            finally:
                self._record(run)

    def _run_pass(self, everything: bool, run: LastRun) -> Generator[Event, None, None]:
        if self._table is None or self._table.is_stale():
            self._table, everything = None, True  # or two would be in memory at once
            self._table = self._load_table()
        table = self._table
        self._journal.merge_into(table)
        try:
            todos = self._plan(table, everything)
            if everything:
                self.inventory.save()
            yield from self._warnings(table, todos)
            yield from self._work(table, todos, run)
        finally:
            self._journal.merge_into(table)
            if not table.is_saved:
                with mark_writing(self.batch.output):
                    table.save()
            self._journal.trim(table)
            self._state.inputs = len(table)

    def _load_table(self) -> Table:
        table, state = Table(self.batch.output), self._state
        if len(table) < state.inputs and (self.batch.output / TABLE).exists():
            table.warn_of_truncation()
        if table.scenes.keys() - {None} and state.last_arrival is None:
            from goesreg.batch.status import status_of

            # Without this record `status` uses the outputs' times, which a redo would renew.
            with suppress(FileError):
                age = status_of(self.batch.output).age
                state.last_arrival = None if age is None else time.time() - age
        return table

    def _record(self, run: LastRun) -> None:
        """Store how the pass went, unless it is a watcher's that found nothing to do."""
        waiting, last = self._queue.waiting(), self._state.last_run
        written, measured, refused, failed = counts = [self.tally[status] for status in Status]
        eventful = any(counts) or run.exit_code or run.problem or not self._has_run
        if eventful or last is None or last.finished is None or waiting != self._state.waiting:
            run = replace(run, written=written, measured=measured, refused=refused, failed=failed)
            self._state.last_run, self._state.waiting = replace(run, finished=_now()), waiting
            self._state.write(self.batch.output)
        self._has_run = True

    def _plan(self, table: Table, everything: bool) -> list[Todo]:
        inventory, retries = self.inventory, self._queue.due()
        inventory.reconsider(retries)
        inventory.identify()
        while True:
            started = time.process_time()
            # After a stop, some references may not have been recognised.
            pairs = [] if self.stop.is_set() else inventory.pairs(everything)
            planner = Planner(self.batch, self.tree, table, inventory.inputs)
            todos = {todo.key: todo for todo in planner.plan(pairs, self._find_damaged)}
            ready = [todo for todo in todos.values() if not self._queue.holds(todo)]
            self.planning_cost = time.process_time() - started + _COST_OF_A_PASS
            if not inventory.verify(file for todo in ready for file in _inputs_of(todo)):
                break
            everything = True
        considered = {pair.target.key for pair in pairs}
        # A file that could not be read has a row, and may then turn out to be no target.
        for key in inventory.inputs.keys() - considered if everything and pairs else ():
            if all(row.retry and row.status == Status.FAILED for row in table.rows(key)):
                table.put(key, [])
        considered.update(retries)
        for key in self._queue:
            if key not in todos and (key in considered or key not in inventory.inputs):
                self._queue.release(key)
        self.tally.update(planner.tally | Tally({Count.WAITING: len(todos) - len(ready)}))
        return ready

    def _find_damaged(self, outputs: set[str]) -> dict[str, bool]:
        results = self.runner.run(is_intact, outputs, self.stop)
        return {output: result is not True for output, result in results}

    def _warnings(self, table: Table, todos: list[Todo]) -> Iterator[Event]:
        problems, reported = self.inventory.problems, self._reported
        self._reported = set(problems)
        yield from (Outcome(error=problems[path]) for path in problems if path not in reported)
        possible = [todo for todo in todos if not retry.blocking_error(todo, self.batch)]
        unrecognised = None if self._has_warned else self.inventory.warning
        warnings = table.warning, unrecognised, replacement_warning(possible)
        table.warning, self._has_warned = None, self._has_warned or bool(unrecognised)
        yield from map(Notice, filter(None, warnings))

    def _blocking_error(self, todo: Todo) -> GoesregError | None:
        batch = self.batch
        if (error := retry.blocking_error(todo, batch)) or batch.measure_only:
            return error
        try:
            for file in _inputs_of(todo) if batch.settings.copy_reference else [todo.pair.target]:
                self.tree.check_output(batch.output_for(file), batch.settings.input_files())
        except GoesregError as conflict:
            return conflict
        return None

    def _work(self, table: Table, todos: list[Todo], run: LastRun) -> Iterator[Event]:
        newest = max((f.modified_ns for todo in todos for f in todo.pair.files), default=0) / 1e9
        self.stop.wait(min(max(SETTLE_SECONDS - (time.time() - newest), 0), SETTLE_SECONDS))
        ready = {}
        for todo in todos:
            if wait := retry.wait_for_writer(todo):
                self._defer(todo, wait)
            elif error := self._blocking_error(todo):
                yield from self._enter(table, todo, [failure(todo.pair.target.path, error)])
            else:
                ready[todo.key] = todo
        if not ready:
            return
        self._state.last_run = replace(run, exit_code=None)
        self._state.write(self.batch.output)
        scenes = by_scene(todo.pair for todo in ready.values())
        tasks = (self._task([ready[pair.target.key] for pair in scene]) for scene in scenes)
        folders = map(Path, {self.batch.folder_for(todo.pair.target) for todo in ready.values()})
        self.tally[Count.REMAINING] = len(ready)
        self._progress(0, len(scenes))
        with mark_writing(self.batch.output, folders):
            results = self.runner.run(process_scene, tasks, self.stop)
            for done, (task, result) in enumerate(results, start=1):
                scene = [ready.pop(target.origin.input) for target in task.targets]
                self.tally[Count.REMAINING] = len(ready)
                yield from self._finish(table, scene, task, result)
                self._progress(done, len(scenes))

    def _task(self, scene: list[Todo]) -> SceneTask:
        batch, (reference, first, _) = self.batch, scene[0].pair
        settings = replace(batch.settings, read=first.options(batch.settings.read))
        targets = (
            Target(
                pair.target.path,
                facts.origin,
                decision.action,
                None if batch.measure_only else batch.output_for(pair.target),
                bool(pair.info.step_times),
                facts.output == Output.DAMAGED,
            )
            for pair, facts, decision in scene
        )
        return SceneTask(
            reference.path if reference else None,
            batch.output_for(reference) if reference and settings.copy_reference else None,
            tuple(targets),
            settings,
            batch.is_recent(reference or first),
            self._journal.new_file(),
        )

    def _finish(
        self, table: Table, scene: list[Todo], task: SceneTask, result: SceneResult | Exception
    ) -> Iterator[Event]:
        """Put a scene's results in the table, and pass its outputs to --exec."""
        is_whole = not isinstance(result, Exception)
        if isinstance(result, Exception):
            paths = [target.path for target in task.targets]
            result = SceneResult([[failure(path, as_file_error(path, result))] for path in paths])
        outputs = []
        for todo, outcomes in zip(scene, result.outcomes, strict=True):
            for outcome in self._enter(table, todo, outcomes, result.copy):
                if isinstance(outcome.record, Result) and outcome.record.output:
                    outputs.append(outcome.record.output)
                yield outcome
        if result.notes:
            yield Outcome(notes=result.notes)
        outputs = [*dict.fromkeys(outputs), *([str(result.copy)] if result.copy else [])]
        if self._command and outputs and (problem := self._command.run(outputs)):
            yield Notice(problem)
        if is_whole:
            self._journal.acknowledge(task.journal)
        if table.checkpoint():
            self._state.write(self.batch.output)
        self._journal.trim(table)

    def _enter(
        self, table: Table, todo: Todo, outcomes: list[Outcome], copy: Path | None = None
    ) -> list[Outcome]:
        """Put an input's outcomes in the table, unless it has to wait for more data."""
        errors = [each.error for each in outcomes if each.record]
        error = errors[0] if all(errors) else None  # one good step of a series is a success
        if error:
            wait = retry.wait_for_writer(todo) or retry.wait_for_files(error, todo, self.batch)
            if wait:
                self._defer(todo, wait)
                return []
        if is_temporary := retry.is_temporary(error, todo, self.batch):
            self._queue.retry_later(todo)
        else:
            self._queue.release(todo.key)
        outcomes = [_with_identity(outcome, todo) for outcome in outcomes]
        results = [each.record for each in outcomes if isinstance(each.record, Result)]
        old, new = table.rows(todo.key), [Row.from_result(r, todo.facts.origin) for r in results]
        self.tally.update(row.status for row in new)
        if any(row.is_done and row.scene_id not in table.scenes for row in new):
            self._state.last_arrival = time.time()
        self._drop_moved_rows(table, leading_row(new), {row.scene_id for row in new})
        table.put(todo.key, _rows_after(old, new, is_temporary, copy))
        return outcomes

    def _drop_moved_rows(self, table: Table, row: Row, scenes: set[int | None]) -> None:
        """Remove the rows of these scenes under a path that is gone, as after a copy."""
        old = table.scenes.get(row.scene_id) if row.is_done and row.cells["time"] else None
        is_gone = old is not None and old not in self.inventory.inputs
        if old and is_gone and all(each.scene_id in scenes for each in table.rows(old)):
            table.put(old, [])

    def _defer(self, todo: Todo, wait: retry.Wait) -> None:
        self.tally[Count.WAITING] += 1
        self._queue.defer(todo, wait)
        self.outdated.update(file.location for file in todo.pair.files)


def _inputs_of(todo: Todo) -> list[InputFile]:
    return list(filter(None, (todo.pair.target, todo.pair.reference)))


def _rows_after(old: list[Row], new: list[Row], is_temporary: bool, copy: Path | None) -> list[Row]:
    """Return the new rows, or the old ones with a reason if a redo did not succeed."""
    before, now = leading_row(old).status if old else None, leading_row(new)
    failed = before == Status.MEASURED and now.status == Status.FAILED
    if failed or (before == Status.WRITTEN and not (now.is_done or now.cells["output"])):
        tried, reason = "" if is_temporary else now.origin.fingerprint, now.cells["reason"]
        return [
            replace(r, redo_reason=reason, redo_reason_code=now.reason_code, redo_fingerprint=tried)
            for r in old
        ]
    size = size_of(now.cells["output"]) if now.status == Status.WRITTEN else None
    name, copy_size = (copy.name, size_of(str(copy))) if copy and size else ("", None)
    sized = partial(replace, output_size=size, reference_copy=name, reference_copy_size=copy_size)
    return [sized(row, retry=is_temporary) for row in new]


def _now() -> str | None:
    return format_time(datetime.now(UTC))


def _with_event(run: LastRun, event: Event) -> LastRun:
    if isinstance(event, Notice):
        return replace(run, problem=event.text)
    if event.error is None:
        return run
    problem = str(event.error) if event.record is None else run.problem
    return replace(run, exit_code=max(run.exit_code or 0, event.exit_code), problem=problem)


def _with_identity(outcome: Outcome, todo: Todo) -> Outcome:
    """Complete a result with what the file's name says, which a failure lacks."""
    result, info = outcome.record, todo.pair.info
    if not isinstance(result, Result):
        return outcome
    result = replace(
        result,
        satellite=result.satellite or info.identity.satellite,
        band=info.identity.band if result.band is None and info.bands == 1 else result.band,
        time=result.time or format_time(info.identity.time),
    )
    return replace(outcome, record=result)
