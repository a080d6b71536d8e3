"""How an archive is, from its table and the state of its last run. Nothing is locked or written."""

import os
import re
import time
from collections import Counter
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

from goesreg.batch import pins
from goesreg.batch.choices import as_words, flag_of
from goesreg.batch.ledger import TABLE, Ledger
from goesreg.batch.state import STATE, LastRun, Receipts, RunState
from goesreg.errors import FileError
from goesreg.io.tables.text import Row
from goesreg.times import format_time


@dataclass(frozen=True)
class Reason:
    """Targets that are held up for one cause, in the words and by the name of the last of them."""

    status: str  # waiting, refused, failed, or kept: written, and its redo did not succeed
    count: int
    reason: str
    example: str


@dataclass(frozen=True)
class Status:
    """Its fields are the JSON keys of `status`. The counts are of targets."""

    written: int
    refused: int
    failed: int
    waiting: int
    modelled: int  # of those written
    retrying: int  # of those failed: the next run tries them again unasked
    kept: int  # of those written: a redo did not succeed
    newest: str | None  # the time of the latest scene that was written
    newest_finished: str | None
    age: float | None  # seconds since then
    reasons: list[Reason]
    last_run: LastRun | None
    pinned: dict[str, str] | None

    def as_json(self) -> dict[str, object]:
        return asdict(self)


class _Reasons:
    def __init__(self) -> None:
        self._found: dict[tuple[str, str], Reason] = {}

    def add(self, status: str, reason: str, target: str) -> None:
        kind = status, re.sub(r"\S*[\d/]\S*", "", reason)  # figures and paths differ within a kind
        count = self._found[kind].count if kind in self._found else 0
        self._found[kind] = Reason(status, count + 1, reason, target)

    def commonest_first(self) -> list[Reason]:
        return sorted(self._found.values(), key=lambda each: (-each.count, each.status))


def status_of(folder: Path) -> Status:
    """Sum up the output folder of a batch."""
    if not any(os.path.lexists(folder / name) for name in (TABLE, STATE)):
        cause = f"holds no {TABLE}" if folder.is_dir() else "no such folder"
        raise FileError(folder, f"{cause}; name the output folder of a batch")
    ledger, state = Ledger(folder), RunState.read(folder)
    Receipts(folder).enter_into(ledger)
    counts, reasons = Counter[str](), _Reasons()
    newest, outputs = "", list[Path]()
    for row in (row for key in ledger for row in ledger.rows(key)):
        counts.update(_kinds(row))
        if row["status"] != "written":
            reasons.add(row["status"], row["reason"], row["input"])
            continue
        if row["redo_reason"]:
            reasons.add("kept", row["redo_reason"], row["input"])
        if row["time"] > newest:
            newest, outputs = row["time"], []
        if row["time"] == newest:
            outputs.append(Path(row["input"]).parent / os.path.basename(row["output"]))
    for target, awaits in state.waiting.items():
        reasons.add("waiting", awaits, target)
    finished = _when_finished(folder, outputs, state if state.newest == newest else RunState())
    pinned = pins.read_pinned(folder)
    return Status(
        **{kind: counts[kind] for kind in _KINDS},
        waiting=len(state.waiting),
        newest=newest or None,
        newest_finished=format_time(datetime.fromtimestamp(finished, UTC)) if finished else None,
        age=round(time.time() - finished, 3) if finished else None,
        reasons=reasons.commonest_first(),
        last_run=state.last_run,
        pinned=None if pinned is None else {flag_of(k): as_words(v) for k, v in pinned.items()},
    )


_KINDS = ("written", "refused", "failed", "modelled", "retrying", "kept")


def _kinds(row: Row) -> list[str]:
    if row["status"] != "written":
        return [row["status"], *["retrying"] * bool(row["retry"])]
    return [
        "written",
        *["modelled"] * (row["source"] == "model"),
        *["kept"] * bool(row["redo_reason"]),
    ]


def _when_finished(folder: Path, outputs: list[Path], state: RunState) -> float | None:
    """Go by the last run's word, else by the outputs' times, else by the table's."""
    if not outputs or state.newest_finished:
        return state.newest_finished if outputs else None
    for paths in (outputs, [Path(TABLE)]):
        times = []
        for path in paths:
            with suppress(OSError):
                times.append((folder / path).stat().st_mtime)
        if times:
            return max(times)
    return None
