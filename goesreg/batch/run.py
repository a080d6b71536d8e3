"""Bring an archive up to date with its input folder, and account for every target."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from goesreg.batch import state
from goesreg.batch.header_cache import options_for
from goesreg.batch.hook import Hook
from goesreg.batch.inventory import Inventory, by_scene
from goesreg.batch.ledger import TABLE, Ledger
from goesreg.batch.planning import Batch, Due, Planner, warning_for
from goesreg.batch.retry import (
    Deferred,
    Wait,
    may_pass,
    obstacle_to,
    still_changing,
    too_early_for,
)
from goesreg.batch.tasks import SceneResult, SceneTask, Target, register_task
from goesreg.batch.tree import Tree
from goesreg.errors import FileError, GoesregError
from goesreg.io.disk.source import refuse_url
from goesreg.io.images.writing import output_name
from goesreg.io.tables.shifts import as_row
from goesreg.io.tables.text import Row
from goesreg.jobs.outcome import Outcome, failure
from goesreg.jobs.settings import Settings
from goesreg.jobs.workers import Runner, as_file_error
from goesreg.results import Record, Result
from goesreg.times import format_time

SETTLE_SECONDS = 0.5  # a file this fresh is watched for as long, to see whether it still grows
_COST_OF_A_PASS = 0.002  # seconds: the lock, and a look at the state


@dataclass(frozen=True)
class Notice:
    """Something to say even when asked to be quiet, which does not change the exit code."""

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
        hook: Hook | None = None,
        progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> None:
        refuse_url(batch.output)
        self.tree = Tree(batch.root, batch.output)
        if batch.output.resolve() == batch.root.resolve():
            raise FileError(batch.output, "is the input folder; outputs need one of their own")
        self.batch = replace(batch, root=self.tree.root, output=batch.output.absolute())
        self.runner, self.stop, self._hook, self._progress = runner, stop, hook, progress
        self.inventory = self._new_inventory()
        self.tally: Counter[str] = Counter()
        self._ledger: Ledger | None = None
        self._deferred = Deferred()
        self._told_of: set[str] = set()  # the inventory's problems
        self._has_run = False
        self.outdated: set[str] = set()  # files that may have changed since the last look
        self.planning_cost = 0.0  # seconds of CPU that the last pass spent before its work

    def _new_inventory(self) -> Inventory:
        cache = self.batch.output / state.STATE / "identities.json"
        return Inventory(self.tree, self.batch.settings, cache)

    def use(self, settings: Settings) -> None:
        """Take up other settings, from the next look on."""
        before, self.batch = self.batch.settings, replace(self.batch, settings=settings)
        if (before.selection, before.read) != (settings.selection, settings.read):
            self.inventory = self._new_inventory()

    def has_work(self) -> bool:
        """Tell whether the last look found a change, or the time of some target has come."""
        news = self.inventory.has_news or self.inventory.problems.keys() != self._told_of
        return news or bool(self._deferred.ripe())

    def dry_run(self) -> Iterator[Event]:
        """Say what a pass would do, and write nothing."""
        self.tally, ledger = Counter({"to do": 0}), Ledger(self.batch.output)
        state.Receipts(self.batch.output).enter_into(ledger)
        due = self._plan(ledger, everything=True)
        yield from self._before_work(due)
        for each in due:
            (reference, target, _), obstacle = each.pair, obstacle_to(each, self.batch)
            if obstacle and too_early_for(obstacle, each, self.batch):
                self.tally["waiting"] += 1
                continue
            self.tally["to do"] += 1
            reason = f"{each.reason}, but {obstacle.cause}" if obstacle else each.reason
            yield Outcome(Planned(target.location, reference and reference.location, reason))

    def check_own_files(self) -> None:
        """Refuse to go on if the table or the state would be written over an input."""
        folder = self.batch.output
        own = (folder / TABLE, folder / "pinned.json", folder / state.STATE / "lock")
        for path in (*own, *folder.glob(f"{state.STATE}/*")):
            self.tree.check_output(path, self.batch.setting_files)

    def _conflict(self, due: Due) -> FileError | None:
        batch, (reference, target, _) = self.batch, due.pair
        settings = batch.settings
        try:
            for file in filter(None, (target, reference if settings.copy_reference else None)):
                read = options_for(file, settings.read)
                name = output_name(file.path, read, settings.write.format)
                self.tree.check_output(Path(batch.folder_for(file), name), batch.setting_files)
        except FileError as error:
            return error
        return None

    def update(self, everything: bool = True) -> Iterator[Event]:
        """Do what is due: among all targets, or those that the last look bears on."""
        self.tally = Counter()
        self.check_own_files()
        with state.exclusively(self.batch.output, self.stop):
            self._receipts = state.Receipts(self.batch.output)
            self._state = state.RunState.read(self.batch.output)
            run = state.LastRun(_now(), exit_code=0)
            try:
                with closing(self._pass(everything, run)) as events:
                    for event in events:
                        run = _after(run, event)
                        yield event
            except BaseException as error:  # a closed pipe too
                known = (
                    error if isinstance(error, GoesregError) else GoesregError("it was cut short")
                )
                run = _after(run, Outcome(error=known))
                raise
            finally:
                self._record(run)

    def _pass(self, everything: bool, run: state.LastRun) -> Generator[Event, None, None]:
        if self._ledger is None or self._ledger.is_stale():
            self._ledger, everything = None, True  # or two would be in memory at once
            self._ledger = Ledger(self.batch.output)
        ledger = self._ledger
        self._receipts.enter_into(ledger)
        try:
            due = self._plan(ledger, everything)
            if everything:
                self.inventory.save()
            yield from self._before_work(due)
            yield from self._work(ledger, due, run)
        finally:
            self._receipts.enter_into(ledger)
            if not ledger.is_saved:
                with state.writing_to(self.batch.output):
                    ledger.save()
            self._receipts.drop_those_saved_in(ledger)

    def _record(self, run: state.LastRun) -> None:
        """Keep how the pass went, unless it is a watcher's that found nothing to do."""
        waiting = self._deferred.reasons()
        counts = [self.tally[key] for key in ("written", "refused", "failed")]
        eventful = any(counts) or run.exit_code or not self._has_run
        last = self._state.last_run
        if eventful or last is None or last.finished is None or waiting != self._state.waiting:
            written, refused, failed = counts
            run = replace(run, finished=_now(), written=written, refused=refused, failed=failed)
            replace(self._state, last_run=run, waiting=waiting).write(self.batch.output)
        self._has_run = True

    def _plan(self, ledger: Ledger, everything: bool) -> list[Due]:
        inventory, ripe = self.inventory, self._deferred.ripe()
        inventory.stir(ripe)
        inventory.identify(self.runner, self.stop)
        started = time.process_time()
        # After a stop, some references may not have been recognised.
        pairs = [] if self.stop.is_set() else inventory.pairs(everything)
        planner = Planner(self.batch, self.tree, ledger, self.tally)
        due = {each.key: each for each in planner.due_among(pairs, inventory.inputs)}
        considered = {pair.target.key for pair in pairs}
        if everything and pairs:
            _drop_needless_retries(ledger, inventory.inputs.keys() - considered)
        considered.update(ripe)
        for key in self._deferred:
            if key not in due and (key in considered or key not in inventory.inputs):
                self._deferred.release(key)
        ready = [each for each in due.values() if not self._deferred.holds(each)]
        self.tally.update(waiting=len(due) - len(ready), skipped=inventory.skipped)
        self.planning_cost = time.process_time() - started + _COST_OF_A_PASS
        return ready

    def _before_work(self, due: list[Due]) -> Iterator[Event]:
        problems, told_of = self.inventory.problems, self._told_of
        self._told_of = set(problems)
        yield from (Outcome(error=problems[path]) for path in problems if path not in told_of)
        if warning := warning_for([each for each in due if not obstacle_to(each, self.batch)]):
            yield Notice(warning)

    def _work(self, ledger: Ledger, due: list[Due], run: state.LastRun) -> Iterator[Event]:
        ready = {}
        for each in self._settled(due):
            if obstacle := obstacle_to(each, self.batch) or self._conflict(each):
                yield from self._enter(ledger, each, [failure(each.pair.target.path, obstacle)])
            else:
                ready[each.key] = each
        if not ready:
            return
        replace(self._state, last_run=replace(run, exit_code=None)).write(self.batch.output)
        scenes = by_scene(each.pair for each in ready.values())
        tasks = (self._task([ready[pair.target.key] for pair in scene]) for scene in scenes)
        folders = map(Path, {self.batch.folder_for(each.pair.target) for each in ready.values()})
        self.tally["left"] = len(ready)
        self._progress(0, len(scenes))
        with state.writing_to(self.batch.output, folders):
            results = self.runner.run(register_task, tasks, self.stop)
            for done, (task, result) in enumerate(results, start=1):
                scene = [ready.pop(target.marks["input"]) for target in task.targets]
                self.tally["left"] = len(ready)
                yield from self._finish(ledger, scene, task, result)
                self._progress(done, len(scenes))

    def _settled(self, due: list[Due]) -> Iterator[Due]:
        """Yield the targets whose files have stopped growing."""
        newest = max((f.modified_ns for each in due for f in each.pair.files), default=0) / 1e9
        self.stop.wait(min(max(SETTLE_SECONDS - (time.time() - newest), 0), SETTLE_SECONDS))
        for each in due:
            if wait := still_changing(each):
                self._defer(each, wait)
            else:
                yield each

    def _task(self, scene: list[Due]) -> SceneTask:
        batch, (reference, first, _) = self.batch, scene[0].pair
        settings = batch.settings
        if first.members:
            settings = replace(settings, read=options_for(first, settings.read))
        targets = (
            Target(
                each.pair.target.path,
                Path(batch.folder_for(each.pair.target)),
                each.marks,
                each.measure_only,
            )
            for each in scene
        )
        return SceneTask(
            reference.path if reference else None,
            Path(batch.folder_for(reference or first)),
            tuple(targets),
            settings,
            batch.is_young(reference or first),
            self._receipts.new(),
        )

    def _finish(
        self, ledger: Ledger, scene: list[Due], task: SceneTask, result: SceneResult | Exception
    ) -> Iterator[Event]:
        """Enter a scene's results, and pass its outputs on."""
        is_whole = not isinstance(result, Exception)
        if isinstance(result, Exception):
            paths = [target.path for target in task.targets]
            result = SceneResult([[failure(path, as_file_error(path, result))] for path in paths])
        outputs = []
        for due, outcomes in zip(scene, result.outcomes, strict=True):
            for outcome in self._enter(ledger, due, outcomes):
                if isinstance(outcome.record, Result) and outcome.record.output:
                    outputs.append(outcome.record.output)
                yield outcome
        if result.notes:
            yield Outcome(notes=result.notes)
        outputs = [*dict.fromkeys(outputs), *([str(result.copy)] if result.copy else [])]
        if self._hook and outputs and (problem := self._hook.run(outputs)):
            yield Notice(problem)
        if is_whole:
            self._receipts.tell(task.receipt)
        ledger.save_now_and_then()
        self._receipts.drop_those_saved_in(ledger)

    def _enter(self, ledger: Ledger, due: Due, outcomes: list[Outcome]) -> Iterator[Outcome]:
        """Put a target's outcomes in the table, unless it is too early to call them a failure."""
        error = outcomes[0].error
        if error and (wait := still_changing(due) or too_early_for(error, due, self.batch)):
            self._defer(due, wait)
            return
        if passing := may_pass(error, due, self.batch):
            self._deferred.retry_later(due)
        else:
            self._deferred.release(due.key)
        results = [_named(each.record, due) for each in outcomes if isinstance(each.record, Result)]
        self.tally.update(str(result.status) for result in results)
        ledger.put(due.key, _rows_after(ledger.rows(due.key), results, due.marks, passing))
        if not error and (results[0].time or "") >= self._state.newest:
            self._state.newest, self._state.newest_finished = results[0].time or "", time.time()
        yield from (replace(o, record=r) for o, r in zip(outcomes, results, strict=True))

    def _defer(self, due: Due, wait: Wait) -> None:
        self.tally["waiting"] += 1
        self._deferred.wait(due, wait)
        self.outdated.update(file.location for file in due.pair.files)


def _rows_after(old: list[Row], results: list[Result], marks: Row, passing: bool) -> list[Row]:
    """A written target keeps its rows when a redo does not succeed."""
    if old and old[0]["status"] == "written" and results[0].status != "written":
        tried = "" if passing else marks["fingerprint"]
        redo = {"redo_reason": results[0].reason or "", "redo_fingerprint": tried}
        return [row | redo for row in old]
    return [as_row(result) | marks | {"retry": "true" * passing} for result in results]


def _drop_needless_retries(ledger: Ledger, others: Iterable[str]) -> None:
    """A file that could not be read has a row, and may then turn out to be no target."""
    for key in others:
        if key in ledger and all(r["retry"] and r["status"] == "failed" for r in ledger.rows(key)):
            ledger.put(key, [])


def _now() -> str | None:
    return format_time(datetime.now(UTC))


def _after(run: state.LastRun, event: Event) -> state.LastRun:
    if isinstance(event, Notice):
        return replace(run, problem=event.text)
    if event.error is None:
        return run
    problem = str(event.error) if event.record is None else run.problem
    return replace(run, exit_code=max(run.exit_code or 0, event.exit_code), problem=problem)


def _named(result: Result, due: Due) -> Result:
    """Complete a result with what the file's name says, since a failure knows nothing."""
    named = due.pair.sighting.identity
    return replace(
        result,
        satellite=result.satellite or named.satellite,
        band=named.band if result.band is None and due.pair.sighting.bands == 1 else result.band,
        time=result.time or format_time(named.time),
    )
