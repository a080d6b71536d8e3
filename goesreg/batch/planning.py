"""Decide which targets are due, and why. Finished work stays finished."""

import os
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from goesreg.batch import choices
from goesreg.batch.ledger import Ledger
from goesreg.batch.migration import Takeover, failed_in_passing, fingerprint
from goesreg.batch.pairing import Pair
from goesreg.batch.tree import Found, Tree, digest
from goesreg.io.images.writing import output_name, stem_of
from goesreg.io.tables.text import Row
from goesreg.jobs.settings import Settings

_MODEL_FLAGS = choices.flags_of(choices.MODEL_SETTINGS)
_SHARED = "s"  # ends the stamps of a target whose output another would have too
_UNKNOWN = "unknown"
_NO_REDO = {"redo_reason": "", "redo_fingerprint": ""}


@dataclass(frozen=True)
class Batch:
    """What a user asked for."""

    root: Path
    output: Path
    settings: Settings
    wait: float  # seconds for which an incomplete file or scene is no error
    retry_failed: bool = False
    since: datetime | timedelta | None = None

    @property
    def setting_files(self) -> list[Path]:
        models, mask = self.settings.pipeline.modelling, self.settings.pipeline.measuring.mask
        return [Path(each.name) for each in (models.model, models.fallback_model, mask) if each]

    def patience_ends(self, file: Found) -> float:
        """Return when a file stops being young, in seconds since 1970."""
        return file.modified_ns / 1e9 + self.wait if self.wait else 0.0

    def is_young(self, file: Found) -> bool:
        return time.time() < self.patience_ends(file)

    def is_too_old(self, pair: Pair) -> bool:
        """Judge by the scene's time or, where it has none, by the file's."""
        if self.since is None:
            return False
        since = self.since if isinstance(self.since, datetime) else datetime.now(UTC) - self.since
        scene = pair.sighting.identity.time
        return (scene.timestamp() if scene else pair.target.modified_ns / 1e9) < since.timestamp()

    def folder_for(self, file: Found) -> str:
        if file.members:
            return os.path.join(self.output, file.folder)
        below = os.path.dirname(file.location).removeprefix(str(self.root)).lstrip(os.sep)
        return os.path.join(self.output, below)


@dataclass(frozen=True, slots=True)
class Due:
    """A target that is to be done."""

    pair: Pair
    reason: str
    marks: Row  # the cells by which its new rows will say what they were made from
    replaces: bool = False  # an output, because of these settings:
    changes: Mapping[str, str] = field(default_factory=dict)
    measure_only: bool = False  # its measured shift may not give way to a model's

    @property
    def key(self) -> str:
        return self.pair.target.key

    @property
    def shares_its_output(self) -> bool:
        return self.marks["fingerprint"].endswith(_SHARED)


class Planner:
    """Compares targets with their rows. `tally` counts the rows that stand."""

    def __init__(self, batch: Batch, tree: Tree, ledger: Ledger, tally: Counter[str]) -> None:
        self._batch, self._tree, self._ledger, self._tally = batch, tree, ledger, tally
        settings = batch.settings
        self._models = settings.pipeline.modelling
        self._record, self._digest = choices.recorded(settings), digest(settings.choices())
        self._uses_reference = self._models.model is None or settings.copy_reference
        self._takeover = Takeover(settings)

    def due_among(self, pairs: list[Pair], inputs: Mapping[str, Found]) -> Iterator[Due]:
        """`inputs` is all that the tree holds, by key."""
        sharing = self._sharing_outputs(pairs)
        for pair in pairs:
            rows = self._ledger.rows(pair.target.key)
            if self._batch.is_too_old(pair):
                self._tally["older"] += len(rows) or 1
                continue
            marks = self._marks(pair, _SHARED * (pair.target.key in sharing))
            if rows and not rows[0]["input_stamp"]:
                rows = self._taken_over(pair, rows, marks)
            if not rows:
                yield Due(pair, "it is new", marks)
            elif due := self._compared(pair, rows, marks, inputs):
                yield due
            else:
                written = rows[0]["status"] == "written"
                self._tally["done before" if written else "not written before"] += len(rows)

    def _marks(self, pair: Pair, suffix: str) -> Row:
        reference, target, _ = pair
        used = reference if self._uses_reference else None
        segments = f"/{len(target.members)}" if target.members else ""
        return {
            "input": target.key,
            "fingerprint": fingerprint(target, used, self._digest) + suffix,
            "settings": self._record,
            "input_stamp": digest(target.stamp) + segments,
            "reference_input": reference.key if reference else "",
            "reference_stamp": digest(reference.stamp) if reference else "",
        }

    def _sharing_outputs(self, pairs: list[Pair]) -> set[str]:
        by_stem, settings = defaultdict(list), self._batch.settings
        for _, target, _ in pairs:
            if not target.members:
                by_stem[target.folder, stem_of(Path(target.key.rpartition("/")[2]))].append(target)
        sharing = set()
        for alike in (group for group in by_stem.values() if len(group) > 1):
            names = [output_name(t.path, settings.read, settings.write.format) for t in alike]
            sharing |= {t.key for t, n in zip(alike, names, strict=True) if names.count(n) > 1}
        return sharing

    def _compared(
        self, pair: Pair, rows: list[Row], marks: Row, inputs: Mapping[str, Found]
    ) -> Due | None:
        row = rows[0]
        changed = _has_changed(row["input_stamp"], marks["input_stamp"])
        reason = "it has changed" if changed else self._news_of_reference(rows, marks, inputs)
        if row["status"] == "written":
            return self._written_again(pair, rows, marks, reason, changed)
        changes = choices.differences(row["settings"], self._record)
        reason = reason or self._reason_to_try_again(row, marks, changes)
        # Without its reference, a refusal and its figures would become a mere failure.
        hopeless = row["status"] == "refused" and not changed and not self._can_do(pair, False)
        return Due(pair, reason, marks) if reason and not hopeless else None

    def _news_of_reference(
        self, rows: list[Row], marks: Row, inputs: Mapping[str, Found]
    ) -> str | None:
        row = rows[0]
        before, now = row["reference_input"], marks["reference_input"]
        if not now or now == marks["input"] or row["reference_stamp"] == marks["reference_stamp"]:
            return None
        if not self._uses_reference and not _any_from(rows, "measured"):
            return None
        if not before:
            return "its reference has arrived"
        only_replaced = before not in inputs and row["status"] == "written"
        return None if only_replaced else "its reference has changed"

    def _reason_to_try_again(self, row: Row, marks: Row, changes: Mapping[str, str]) -> str | None:
        if row["retry"]:
            return f"it failed for a passing cause: {row['reason']}"
        if row["fingerprint"].endswith(_SHARED) and not marks["fingerprint"].endswith(_SHARED):
            return "no other file has the same output any more"
        model = self._models.fallback_model
        past_help = model and row["status"] == "failed" and not _a_model_may_help(row, model.name)
        if changes.keys() - ({"--fallback-model"} if past_help else set()):
            return _because_of(changes)
        return f"it was {row['status']}, and --retry-failed is given" * self._batch.retry_failed

    def _written_again(
        self, pair: Pair, rows: list[Row], marks: Row, reason: str | None, changed: bool
    ) -> Due | None:
        row, modelled = rows[0], _any_from(rows, "model")
        measure_only = (
            not changed
            and _any_from(rows, "measured")
            and (self._models.model is not None or not modelled)
        )
        idle = {"--max-pixels", *(["--solar"] if pair.sighting.bands == 1 else [])}
        idle |= set() if modelled else _MODEL_FLAGS
        changes = choices.differences(row["settings"], self._record)
        changes = {flag: words for flag, words in changes.items() if flag not in idle}
        exists = self._output_exists(pair.target, row)
        if not reason and changes:
            reason = _because_of(changes)
        if not reason and not exists:
            reason = "its output is missing"
        if not reason and row["retry"]:
            reason = "the run that wrote it was cut short"
        if not reason and row["redo_reason"]:
            self._ledger.put(row["input"], (r | _NO_REDO for r in rows))
        tried = row["redo_fingerprint"] == marks["fingerprint"] and not self._batch.retry_failed
        is_whole = row["input_stamp"] == marks["input_stamp"]  # or some of its files were pruned
        if not reason or tried or not (changed or (is_whole and self._can_do(pair, measure_only))):
            return None
        return Due(pair, reason, marks, exists and bool(changes), changes, measure_only)

    def _can_do(self, pair: Pair, measure_only: bool) -> bool:
        modelled = not measure_only and bool(self._models.model or self._models.fallback_model)
        return bool(pair.reference or pair.sighting.error or modelled)

    def _output_of(self, target: Found, row: Row) -> str:
        return os.path.join(self._batch.folder_for(target), os.path.basename(row["output"]))

    def _output_exists(self, target: Found, row: Row) -> bool:
        # The table cannot spell a name that is not Unicode.
        return os.path.exists(self._output_of(target, row)) or "\\udc" in row["output"]

    def _taken_over(self, pair: Pair, rows: list[Row], marks: Row) -> list[Row]:
        """Give the rows of an earlier release the marks that they would have had."""
        row, target = rows[0], pair.target
        named = self._tree.file_at(row["reference"]) if row["reference"] else None
        references = list(dict.fromkeys([pair.reference, named, None]))
        known = marks | {
            "fingerprint": row["fingerprint"],
            "retry": "true" * failed_in_passing(row),
        }
        if row["reference"] and not any(references) and self._uses_reference:
            return [each | known for each in rows]  # nothing can be checked without the reference
        if settings := self._takeover.settings_behind(row, target, references):
            known["settings"] = settings
            without = self._takeover.settings_behind(row, target, [None], search=False)
            if without and row["source"] != "measured":
                known |= {"reference_input": "", "reference_stamp": ""}
        elif row["status"] != "written" or self._is_newer_than_its_output(pair, row):
            known["input_stamp"] = _UNKNOWN
        elif _any_from(rows, "model") or not (self._models.fallback_model or self._models.model):
            known["settings"] = _UNKNOWN
        # Else it is a measured row, and the model has been refitted since, which is no matter.
        rows = [each | known for each in rows]
        if _UNKNOWN not in (known["settings"], known["input_stamp"]):
            self._ledger.put(target.key, rows)
        return rows

    def _is_newer_than_its_output(self, pair: Pair, row: Row) -> bool:
        try:
            written = os.stat(self._output_of(pair.target, row)).st_mtime_ns
        except OSError:
            return False
        return any(file.modified_ns > written for file in pair.files)


def _any_from(rows: list[Row], source: str) -> bool:
    return any(row["source"] == source for row in rows)


def _has_changed(before: str, now: str) -> bool:
    """A scene that has lost some of its files is being pruned, and has not changed."""
    old, new = (stamp.partition("/")[2] for stamp in (before, now))
    return before != now and not (old.isdecimal() and new.isdecimal() and int(new) < int(old))


def _a_model_may_help(row: Row, model_name: str) -> bool:
    is_new = "--fallback-model" not in row["settings"]
    return is_new or not row["reference_input"] or os.path.basename(model_name) in row["reason"]


def _because_of(changes: Mapping[str, str]) -> str:
    return f"the settings differ: {'; '.join(changes.values())}"


def warning_for(due: list[Due]) -> str | None:
    """Say which settings differ, and how many outputs that will replace."""
    replaced = [each for each in due if each.replaces]
    if not replaced:
        return None
    words = dict.fromkeys(words for each in replaced for words in each.changes.values())
    count = f"{len(replaced)} output{'s' * (len(replaced) > 1)}"
    return f"{count} will be replaced, as the settings differ: {'; '.join(words)}"
