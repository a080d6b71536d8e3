"""Bring an archive up to date with its input folder, and account for every target."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from goesreg.errors import DOUBTFUL, FileError, GoesregError, IncompleteFileError, PassingError
from goesreg.formats.disk.source import refuse_url
from goesreg.formats.tables.shifts import as_row
from goesreg.jobs.batch import state
from goesreg.jobs.batch.hook import Hook
from goesreg.jobs.batch.inventory import Inventory, by_scene
from goesreg.jobs.batch.ledger import Ledger
from goesreg.jobs.batch.planning import Batch, Due, Planner, warning_for
from goesreg.jobs.batch.runners import Runner, as_file_error
from goesreg.jobs.batch.sightings import options_for
from goesreg.jobs.batch.tasks import SceneResult, SceneTask, Target, register_task
from goesreg.jobs.batch.tree import Tree
from goesreg.jobs.outcome import Outcome, failure
from goesreg.jobs.settings import Settings
from goesreg.records import Record, Result
from goesreg.times import format_time

SETTLE_SECONDS = 0.5  # a file this fresh is watched for as long, to see whether it still grows
RETRY_SECONDS = 2.0, 600.0  # a watcher's first pause after a passing fault, and its longest
_COST_OF_A_PASS = 0.002  # seconds: the lock, and a look at the state
NO_REFERENCE = "its scene has no reference band; see --reference"
SAME_OUTPUT = "another file in its folder would have the same output; remove one of them"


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


class _Deferred(NamedTuple):
    """A target that is left alone until its files change or the time comes."""

    fingerprint: str
    until: float  # seconds since 1970
    awaits: str | None  # None after a passing fault
    pause: float = 0.0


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
        self._deferred: dict[str, _Deferred] = {}
        self._told_of: set[str] = set()  # the inventory's problems
        self._has_run = False
        self.outdated: set[str] = set()  # files that have changed since the last look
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
        now = time.time()
        ripe = any(each.until <= now for each in self._deferred.values())
        return ripe or self.inventory.has_news or self.inventory.problems.keys() != self._told_of

    def dry_run(self) -> Iterator[Event]:
        """Say what a pass would do, and write nothing."""
        self.tally, ledger = Counter({"to do": 0}), Ledger(self.batch.output)
        state.Receipts(self.batch.output).enter_into(ledger)
        due = self._plan(ledger, everything=True)
        yield from self._before_work(due)
        for each in due:
            (reference, target, _), obstacle = each.pair, self._obstacle(each)
            if obstacle and self._awaited(each, obstacle):
                self.tally["waiting"] += 1
                continue
            self.tally["to do"] += 1
            reason = f"{each.reason}, but {obstacle.cause}" if obstacle else each.reason
            yield Outcome(Planned(target.location, reference and reference.location, reason))

    def update(self, everything: bool = True) -> Iterator[Event]:
        """Do what is due: among all targets, or those that the last look bears on."""
        self.tally = Counter()
        with state.exclusively(self.batch.output, self.stop):
            self._receipts = state.Receipts(self.batch.output)
            self._state = state.RunState.read(self.batch.output)
            run = state.LastRun(_now(), exit_code=0)
            try:
                with closing(self._pass(everything, run)) as events:
                    for event in events:
                        run = _after(run, event)
                        yield event
            except GoesregError as error:
                run = _after(run, Outcome(error=error))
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
        waiting = {key: each.awaits for key, each in self._deferred.items() if each.awaits}
        counts = [self.tally[key] for key in ("written", "refused", "failed")]
        eventful = any(counts) or run.exit_code or not self._has_run
        last = self._state.last_run
        if eventful or last is None or last.finished is None or waiting != self._state.waiting:
            written, refused, failed = counts
            run = replace(run, finished=_now(), written=written, refused=refused, failed=failed)
            replace(self._state, last_run=run, waiting=waiting).write(self.batch.output)
        self._has_run = True

    def _plan(self, ledger: Ledger, everything: bool) -> list[Due]:
        now, inventory = time.time(), self.inventory
        inventory.stir([key for key, each in self._deferred.items() if each.until <= now])
        inventory.identify(self.runner, self.stop)
        started = time.process_time()
        # After a stop, some references may not have been recognised.
        pairs = [] if self.stop.is_set() else inventory.pairs(everything)
        planner = Planner(self.batch, self.tree, ledger, self.tally)
        due = {each.pair.target.key: each for each in planner.due_among(pairs, inventory.inputs)}
        self.tally["skipped"] = inventory.skipped
        considered = {pair.target.key for pair in pairs}
        if everything and pairs:
            _drop_needless_retries(ledger, inventory.inputs.keys() - considered)
        for key, deferred in list(self._deferred.items()):
            if key in due and due[key].marks["fingerprint"] == deferred.fingerprint:
                if deferred.until > now:
                    self.tally["waiting"] += 1
                    del due[key]
            elif key in considered or key not in inventory.inputs or deferred.until <= now:
                del self._deferred[key]
        self.planning_cost = time.process_time() - started + _COST_OF_A_PASS
        return list(due.values())

    def _before_work(self, due: list[Due]) -> Iterator[Event]:
        problems, told_of = self.inventory.problems, self._told_of
        self._told_of = set(problems)
        yield from (Outcome(error=problems[path]) for path in problems if path not in told_of)
        if warning := warning_for([each for each in due if not self._obstacle(each)]):
            yield Notice(warning)

    def _obstacle(self, due: Due) -> FileError | None:
        """Return what keeps a target from even being tried."""
        (reference, target, sighting), models = due.pair, self.batch.settings.pipeline.modelling
        if sighting.error:
            return sighting.error
        if due.shares_its_output:
            return FileError(target.path, SAME_OUTPUT)
        modelled = models.model or (models.fallback_model and not self.batch.is_young(target))
        return None if reference or modelled else IncompleteFileError(target.path, NO_REFERENCE)

    def _work(self, ledger: Ledger, due: list[Due], run: state.LastRun) -> Iterator[Event]:
        ready = {}
        for each in self._settled(due):
            if obstacle := self._obstacle(each):
                yield from self._enter(ledger, each, [failure(each.pair.target.path, obstacle)])
            else:
                ready[each.pair.target.key] = each
        if not ready:
            return
        replace(self._state, last_run=replace(run, exit_code=None)).write(self.batch.output)
        scenes = by_scene(each.pair for each in ready.values())
        tasks = [self._task([ready[pair.target.key] for pair in scene]) for scene in scenes]
        folders = {target.folder for task in tasks for target in task.targets}
        self.tally["left"] = len(ready)
        self._progress(0, len(tasks))
        with state.writing_to(self.batch.output, folders):
            results = self.runner.run(register_task, tasks, self.stop)
            for done, (task, result) in enumerate(results, start=1):
                scene = [ready.pop(target.marks["input"]) for target in task.targets]
                self.tally["left"] = len(ready)
                yield from self._finish(ledger, scene, task, result)
                self._progress(done, len(tasks))

    def _settled(self, due: list[Due]) -> Iterator[Due]:
        """Yield the targets whose files have stopped growing."""
        newest = max((f.modified_ns for each in due for f in each.pair[:2] if f), default=0) / 1e9
        self.stop.wait(min(max(SETTLE_SECONDS - (time.time() - newest), 0), SETTLE_SECONDS))
        for each in due:
            if changing := self._changing(each):
                self._defer(each, *changing)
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
        key, error = due.pair.target.key, outcomes[0].error
        if error and (awaited := self._changing(due) or self._awaited(due, error)):
            self._defer(due, *awaited)
            return
        before, passing = self._deferred.pop(key, None), self._may_pass(due, error)
        if passing:
            pause = min(
                max(2 * (before.pause if before else 0), RETRY_SECONDS[0]), RETRY_SECONDS[1]
            )
            self._deferred[key] = _Deferred(
                due.marks["fingerprint"], time.time() + pause, None, pause
            )
        results = [_named(each.record, due) for each in outcomes if isinstance(each.record, Result)]
        self.tally.update(str(result.status) for result in results)
        old = ledger.rows(key)
        if error and old and old[0]["status"] == "written":
            tried = "" if passing else due.marks["fingerprint"]
            redo = {"redo_reason": results[0].reason or "", "redo_fingerprint": tried}
            ledger.put(key, (row | redo for row in old))
        else:
            ledger.put(key, (as_row(r) | due.marks | {"retry": "true" * passing} for r in results))
        if not error and (results[0].time or "") >= self._state.newest:
            self._state.newest, self._state.newest_finished = results[0].time or "", time.time()
        yield from (replace(o, record=r) for o, r in zip(outcomes, results, strict=True))

    def _may_pass(self, due: Due, error: GoesregError | None) -> bool:
        """Whatever is in an output's way is no fault of the input, and may be gone next time."""
        if isinstance(error, PassingError) or not isinstance(error, FileError):
            return isinstance(error, PassingError)
        path = Path(error.path)
        inputs = [each.path for file in due.pair[:2] if file for each in file.members or [file]]
        return path.is_relative_to(self.batch.output) and path not in inputs

    def _changing(self, due: Due) -> tuple[str, float] | None:
        for file, whose in zip(due.pair[1::-1], ("it", "its reference"), strict=True):
            if file and file.has_changed():
                self.outdated.update(each.location for each in file.members or [file])
                return f"{whose} is still being written", time.time() + 4 * SETTLE_SECONDS
        return None

    def _awaited(self, due: Due, error: GoesregError) -> tuple[str, float] | None:
        """If an error may yet mend itself, say what the target waits for, and until when."""
        reference, target, _ = due.pair
        if self._may_pass(due, error) or error.exit_code == DOUBTFUL:
            return None
        if target.members:
            awaited, words = target, "more files of its scene are to come"
        elif not isinstance(error, IncompleteFileError):
            return None
        elif error.cause == NO_REFERENCE:
            awaited, words = target, "its reference has not arrived"
        elif reference and reference != target and error.path == reference.path:
            awaited, words = reference, "its reference is incomplete"
        else:
            awaited, words = target, "it is incomplete"
        return (words, self.batch.patience_ends(awaited)) if self.batch.is_young(awaited) else None

    def _defer(self, due: Due, awaits: str, until: float) -> None:
        self.tally["waiting"] += 1
        self._deferred[due.pair.target.key] = _Deferred(due.marks["fingerprint"], until, awaits)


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
