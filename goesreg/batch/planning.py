"""Decide what to do with each input, and why.

`decide` holds the rules, and is a pure function. `Planner` gathers the facts for it.
"""

import math
import os
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from enum import Enum, auto
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from goesreg.batch.migration import RowMigration
from goesreg.batch.settings import MEASURING, differences, flag_of, parse_record, record_of
from goesreg.batch.table import Count, Origin, Row, Status, Table, Tally, leading_row
from goesreg.batch.tree import InputFile, Tree, digest, size_of
from goesreg.errors import ReasonCode
from goesreg.io.images.names import stem_of
from goesreg.io.images.writing import output_name
from goesreg.jobs.settings import Settings
from goesreg.pipeline.options import flatten_options
from goesreg.scene.pairing import Pair

_MODEL_FLAGS = frozenset(("--model", "--fallback-model", "--reach"))
_MEASURING_FLAGS = frozenset(map(flag_of, MEASURING))


@dataclass(frozen=True)
class Batch:
    """The arguments of `goesreg batch`."""

    root: Path
    output: Path
    settings: Settings
    wait: float  # seconds for which an incomplete file or scene is no error
    retry_failed: bool = False
    since: datetime | timedelta | None = None
    measure_only: bool = False

    @property
    def uses_reference(self) -> bool:
        return self.settings.pipeline.modelling.model is None or self.settings.copy_reference

    def wait_ends(self, file: InputFile) -> float:
        """Return when --wait runs out for a file, in seconds since 1970."""
        return file.modified_ns / 1e9 + self.wait if self.wait else 0.0

    def is_recent(self, file: InputFile) -> bool:
        return time.time() < self.wait_ends(file)

    def is_too_old(self, pair: Pair[InputFile]) -> bool:
        """Compare --since with the time of the scene or its last step, or else of the file."""
        if self.since is None:
            return False
        since = self.since if isinstance(self.since, datetime) else datetime.now(UTC) - self.since
        scene = max(filter(None, pair.info.step_times), default=pair.info.identity.time)
        return (scene.timestamp() if scene else pair.target.modified_ns / 1e9) < since.timestamp()

    def folder_for(self, file: InputFile) -> str:
        if file.members:
            return os.path.join(self.output, file.folder)
        below = os.path.dirname(file.location).removeprefix(str(self.root)).lstrip(os.sep)
        return os.path.join(self.output, below)

    def output_for(self, file: InputFile) -> Path:
        name = output_name(file.path, file.options(self.settings.read), self.settings.write.format)
        return Path(self.folder_for(file), name)


class Action(Enum):
    KEEP = auto()
    MEASURE = auto()
    CORRECT = auto()
    CORRECT_WITHOUT_MODEL = auto()  # no model may replace a measured shift


class Output(Enum):
    """The worst state among the files that an input's rows name."""

    INTACT = auto()
    MISSING = auto()
    DAMAGED = auto()


class Facts(NamedTuple):
    """What the disk holds now for one input."""

    origin: Origin  # that a new row would have
    output: Output = Output.INTACT
    has_time: bool = False
    has_several_channels: bool = False
    is_unreadable: bool = False
    shares_output: bool = False  # another input would have the same one
    old_reference_remains: bool = True


class Decision(NamedTuple):
    action: Action
    reason: str  # for doing it; with KEEP, one that cannot be acted on, or none
    changes: tuple[str, ...] = ()  # of settings, if an existing output is replaced for them


def decide(facts: Facts, rows: list[Row], batch: Batch) -> Decision:
    """Choose the action for one input, from what is there, what was done, and the settings."""
    action = Action.MEASURE if batch.measure_only else Action.CORRECT
    if not rows:
        return Decision(action, "it is new")
    row = leading_row(rows)
    changed = _has_changed(row, facts)
    changes = _relevant_changes(facts, rows, batch)
    reason = "it has changed" if changed else _reference_change(facts, rows, batch)
    if not row.is_done:
        reason = reason or _reason_to_retry(facts, row, batch, changes)
        # Without its reference, a refusal and its figures would be replaced by a failure.
        is_futile = (
            row.status == Status.REFUSED and not changed and not _is_possible(action, facts, batch)
        )
        return Decision(action if reason and not is_futile else Action.KEEP, reason)

    sources, models = {each.cells["source"] for each in rows}, batch.settings.pipeline.modelling
    # Where all is measured again, a fallback model serves only the steps that are refused.
    may_fall_back = facts.origin.reference_input and not models.model and _may_use_model(rows)
    protected = not changed and "measured" in sources and not may_fall_back
    if protected and action == Action.CORRECT:
        action = Action.CORRECT_WITHOUT_MODEL
    reason = reason or _reason_to_redo(facts, rows, batch, changes)
    is_whole = row.origin.input_stamp == facts.origin.input_stamp  # or some files were pruned
    possible = changed or (is_whole and _is_possible(action, facts, batch))
    tried = row.redo_fingerprint == facts.origin.fingerprint and not (
        batch.retry_failed or _conflict_is_over(row.redo_reason_code, facts)
    )
    if not reason or tried or not possible:
        return Decision(Action.KEEP, reason)
    replaces = row.status == Status.WRITTEN and facts.output != Output.MISSING
    return Decision(action, reason, tuple(changes.values()) if replaces else ())


def _has_changed(row: Row, facts: Facts) -> bool:
    """Tell whether an input has changed, or has gained a time. Losing files is only pruning."""
    before, now = row.origin, facts.origin
    differs = before.input_stamp != now.input_stamp and now.input_files >= before.input_files
    return differs or (facts.has_time and not row.cells["time"])


def _relevant_changes(facts: Facts, rows: list[Row], batch: Batch) -> dict[str, str]:
    """Return the changed settings that could give this input another result."""
    row = leading_row(rows)
    changes = differences(row.origin.settings, facts.origin.settings)
    if not changes or (batch.measure_only and row.status == Status.WRITTEN):
        return {}  # the row has to go on describing its output
    ignored = set(changes) - _MEASURING_FLAGS if batch.measure_only else set()
    if row.is_done:
        ignored |= {"--max-pixels"} if facts.has_several_channels else {"--max-pixels", "--solar"}
        if not _may_use_model(rows):
            ignored |= _MODEL_FLAGS
    elif row.status == Status.FAILED and not _model_may_help(row, batch):
        ignored.add("--fallback-model")
    return {flag: words for flag, words in changes.items() if flag not in ignored}


def _may_use_model(rows: list[Row]) -> bool:
    """Tell whether a channel or step of a finished input used a model, or was refused."""
    return any(row.cells["source"] == "model" or not row.is_done for row in rows)


def _model_may_help(row: Row, batch: Batch) -> bool:
    """Tell whether a failure could be fixed by a change of --fallback-model."""
    refitted = batch.settings.pipeline.modelling.fallback_model and "--fallback-model" in (
        parse_record(row.origin.settings) or ()
    )
    needs_model = row.reason_code == ReasonCode.MODEL_NOT_APPLICABLE
    return not refitted or needs_model or not row.origin.reference_input


def _reference_change(facts: Facts, rows: list[Row], batch: Batch) -> str:
    row, now = leading_row(rows), facts.origin
    if now.reference_input in ("", now.input) or row.origin.reference_stamp == now.reference_stamp:
        return ""
    if not batch.uses_reference and not any(each.cells["source"] == "measured" for each in rows):
        return ""
    if not row.origin.reference_input:
        return "its reference has arrived"
    return "its reference has changed" if facts.old_reference_remains or not row.is_done else ""


def _reason_to_retry(facts: Facts, row: Row, batch: Batch, changes: Mapping[str, str]) -> str:
    if row.retry:
        return f"it had a temporary failure: {row.cells['reason']}"
    if _conflict_is_over(row.reason_code, facts):
        return "its output no longer conflicts with another file's"
    if changes:
        return _settings_differ(changes.values())
    return f"it was {row.status}, and --retry-failed is given" if batch.retry_failed else ""


def _reason_to_redo(facts: Facts, rows: list[Row], batch: Batch, changes: Mapping[str, str]) -> str:
    row = leading_row(rows)
    if row.status == Status.MEASURED and not batch.measure_only:
        return "it has been measured, but not corrected"
    if changes:
        return _settings_differ(changes.values())
    if batch.measure_only and row.status == Status.WRITTEN:
        return ""
    if facts.output == Output.MISSING:
        return "its output is missing"
    if facts.output == Output.DAMAGED:
        return "its output is empty or truncated"
    if batch.retry_failed and not all(each.is_done for each in rows):
        return "a part of it was refused, and --retry-failed is given"
    return "the run that wrote it was interrupted" if row.retry else ""


def _conflict_is_over(code: ReasonCode | None, facts: Facts) -> bool:
    return code == ReasonCode.OUTPUT_CONFLICT and not facts.shares_output


def _is_possible(action: Action, facts: Facts, batch: Batch) -> bool:
    models = batch.settings.pipeline.modelling
    has_model = action == Action.CORRECT and (models.model or models.fallback_model)
    return bool(facts.origin.reference_input or facts.is_unreadable or has_model)


def _settings_differ(changes: Collection[str]) -> str:
    return f"the settings differ: {'; '.join(changes)}"


class Todo(NamedTuple):
    """An input that is to be measured or corrected."""

    pair: Pair[InputFile]
    facts: Facts
    decision: Decision

    @property
    def key(self) -> str:
        return self.pair.target.key


def replacement_warning(todos: list[Todo]) -> str | None:
    """Describe which settings differ, and how many outputs that will replace."""
    if not (changes := [todo.decision.changes for todo in todos if todo.decision.changes]):
        return None
    words = dict.fromkeys(words for each in changes for words in each)
    count = f"{len(changes)} output{'s' * (len(changes) > 1)}"
    return f"{count} will be replaced, because {_settings_differ(words)}"


class Planner:
    """Compares inputs with their rows and outputs. `tally` counts the rows that are kept.

    Rows are updated where that needs no work: migrated, or moved with a renamed folder.
    """

    def __init__(
        self, batch: Batch, tree: Tree, table: Table, inputs: Mapping[str, InputFile]
    ) -> None:
        self._batch, self._table, self._inputs = batch, table, inputs
        self._record = record_of(flatten_options(batch.settings))
        self._migration = RowMigration(batch.settings, tree)
        self._orphan_stamps: dict[str, str] = {}
        self.tally = Tally()

    def plan(
        self, pairs: list[Pair[InputFile]], find_damaged: Callable[[set[str]], Mapping[str, bool]]
    ) -> list[Todo]:
        """Return the work among these targets. `find_damaged` opens outputs to check them."""
        sharing, todos, suspects = self._shared_outputs(pairs), list[Todo](), []
        for pair in pairs:
            rows = self._table.rows(pair.target.key) or self._move_rows(pair.target)
            if self._batch.is_too_old(pair):
                self.tally[Count.TOO_OLD] += len(rows) or 1
                continue
            facts, rows = self._gather(pair, rows, pair.target.key in sharing)
            if facts.output == Output.DAMAGED:  # unless another program has compressed it
                suspects.append((pair, self._outputs(pair, rows)))
            else:
                todos += self._decide(pair, facts, rows)
        damaged = find_damaged({path for _, outputs in suspects for path in outputs.values()})
        for pair, outputs in suspects:
            key = pair.target.key
            sizes: dict[str, Any] = {
                field: size_of(path)
                for field, path in outputs.items()
                if not damaged.get(path, True)
            }
            self._table.put(key, rows := [replace(row, **sizes) for row in self._table.rows(key)])
            todos += self._decide(pair, *self._gather(pair, rows, key in sharing))
        return sorted(todos, key=lambda todo: todo.key)

    def _decide(self, pair: Pair[InputFile], facts: Facts, rows: list[Row]) -> Iterator[Todo]:
        decision = decide(facts, rows, self._batch)
        if decision.action != Action.KEEP:
            yield Todo(pair, facts, decision)
            return
        for row in rows:
            self.tally[Count.DONE_BEFORE if row.is_done else Count.FAILED_BEFORE] += 1
        if rows[0].redo_reason and not (decision.reason or self._batch.measure_only):
            # The inputs and settings are back as they were, so the failed redo is not needed.
            clear = partial(replace, redo_reason="", redo_reason_code=None, redo_fingerprint="")
            self._table.put(pair.target.key, [*map(clear, rows)])

    def _gather(
        self, pair: Pair[InputFile], rows: list[Row], shares_output: bool
    ) -> tuple[Facts, list[Row]]:
        target, info, origin = pair.target, pair.info, self.origin_of(pair)
        if rows and not rows[0].origin.input_files:
            rows = self._migration.migrate(rows, pair, origin, self._output_of(target, rows))
            if rows[0].origin.input_files:
                self._table.put(target.key, rows)
        facts = Facts(
            origin,
            self._output_state(pair, rows),
            has_time=info.identity.time is not None,
            has_several_channels=info.bands > 1,
            is_unreadable=info.error is not None,
            shares_output=shares_output,
            old_reference_remains=bool(rows) and rows[0].origin.reference_input in self._inputs,
        )
        return facts, rows

    def origin_of(self, pair: Pair[InputFile]) -> Origin:
        reference, target, _ = pair
        stamp, reference_stamp = digest(target.stamp), digest(reference.stamp) if reference else ""
        fingerprint = digest(stamp, self._batch.uses_reference and reference_stamp, self._record)
        return Origin(
            *(target.key, stamp, len(target.members) or 1),
            *(reference.key if reference else "", reference_stamp, self._record, fingerprint),
        )

    def _output_of(self, target: InputFile, rows: list[Row]) -> str:
        name = os.path.basename(leading_row(rows).cells["output"])
        return os.path.join(self._batch.folder_for(target), name)

    def _outputs(self, pair: Pair[InputFile], rows: list[Row]) -> dict[str, str]:
        """Return the files that an input's rows name, by the field of Row that has their size."""
        if not rows or (row := leading_row(rows)).status != Status.WRITTEN:
            return {}
        outputs = {"output_size": self._output_of(pair.target, rows)}
        if row.reference_copy and pair.reference:
            folder = self._batch.folder_for(pair.reference)
            outputs["reference_copy_size"] = os.path.join(folder, row.reference_copy)
        # The table cannot hold a name that is not Unicode.
        return {} if "\\udc" in row.cells["output"] + row.reference_copy else outputs

    def _output_state(self, pair: Pair[InputFile], rows: list[Row]) -> Output:
        state = Output.INTACT
        for field, path in () if self._batch.measure_only else self._outputs(pair, rows).items():
            if (size := size_of(path)) is None:
                state = Output.MISSING
            elif size < (getattr(leading_row(rows), field) or math.inf):
                return Output.DAMAGED
        return state

    @cached_property
    def _orphans(self) -> dict[str, list[str]]:
        """The inputs that have rows and are gone, by file name."""
        by_name = defaultdict(list)
        for key in self._table:
            if key not in self._inputs:
                by_name[key.rpartition("/")[2]].append(key)
        return by_name

    def _move_rows(self, target: InputFile) -> list[Row]:
        """Give a file the rows that it had before it was moved, or its folder was renamed."""
        for old in self._orphans.get(target.key.rpartition("/")[2], ()):
            if old not in self._orphan_stamps:
                rows = self._table.rows(old)
                self._orphan_stamps[old] = rows[0].origin.input_stamp[:21] if rows else ""
            if self._orphan_stamps[old] == digest(target.moved_to(old).stamp):
                rows, new = self._table.rows(old), digest(target.stamp)
                origin = rows[0].origin._replace(input=target.key, input_stamp=new)
                self._table.put(target.key, [replace(row, origin=origin) for row in rows])
                self._table.put(old, [])
                self._orphan_stamps[old] = ""
                break
        return self._table.rows(target.key)

    def _shared_outputs(self, pairs: list[Pair[InputFile]]) -> set[str]:
        by_stem, sharing = defaultdict(list), set()
        for _, target, _ in () if self._batch.measure_only else pairs:
            if not target.members:
                by_stem[target.folder, stem_of(Path(target.key.rpartition("/")[2]))].append(target)
        for alike in (group for group in by_stem.values() if len(group) > 1):
            names = [self._batch.output_for(target) for target in alike]
            sharing |= {t.key for t, n in zip(alike, names, strict=True) if names.count(n) > 1}
        return sharing
