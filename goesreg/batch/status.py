"""The status of a batch's output folder, from its table and its last run. Nothing is written."""

import os
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from itertools import compress
from pathlib import Path

import numpy as np

from goesreg.batch.settings import pinned_flags
from goesreg.batch.state import STATE, LastRun, RunState, pending_rows
from goesreg.batch.table import TABLE
from goesreg.errors import FileError, ReasonCode
from goesreg.io.tables.shifts import SHIFT_COLUMNS, ShiftTable, parse_shifts, stored_code
from goesreg.io.tables.text import VERSION_COLUMN, Cells, Row, read_cells
from goesreg.jobs.monitoring import find_jump, judge_latest, jump_error
from goesreg.limits import ChannelShift, Limit, LimitError, Verdict
from goesreg.times import format_time

_OWN_COLUMNS = ("input", "status", "source", "output", "retry", "redo_reason", "redo_reason_code")


@dataclass(frozen=True)
class Reason:
    """Targets with one status and reason code, and the message and name of the last of them."""

    status: str  # waiting, refused, failed, or kept: written, and its redo did not succeed
    count: int
    reason: str
    example: str
    reason_code: ReasonCode | None


@dataclass(frozen=True)
class ArchiveStatus:
    """The fields are the JSON keys of `status`, except the last two. Counts are of targets."""

    written: int
    refused: int
    failed: int
    waiting: int
    modelled: int  # of those written
    retrying: int  # of those failed: the next run retries them automatically
    kept: int  # of those written: a redo did not succeed
    newest: str | None  # the time of the latest scene that was written or measured
    newest_finished: str | None  # when a new scene last arrived in the archive
    age: float | None  # seconds since then
    reasons: list[Reason]
    last_run: LastRun | None
    pinned: dict[str, str] | None
    measured: int
    jumps: list[ChannelShift]
    latest: list[tuple[ChannelShift, Verdict]]  # of each channel, if there is a limit
    notes: list[str]

    @property
    def over_limit(self) -> list[ChannelShift]:
        return [shift for shift, verdict in self.latest if not verdict.within]

    def alarms(self, limit: Limit | None, max_jump: Limit | None) -> list[LimitError]:
        """Return an error for each jump, and for each channel that is over the limit."""
        errors = [jump_error(jump, max_jump) for jump in self.jumps if max_jump]
        for each in self.over_limit:
            scene = f"the scene of {each.time}" if each.time else "its latest scene"
            errors.append(LimitError(each.title, f"{each.size} in {scene} exceeds --limit {limit}"))
        return errors

    def as_json(self) -> dict[str, object]:
        content = {k: v for k, v in asdict(self).items() if k not in ("latest", "notes")}
        alarms = {"jumps": self.jumps, "over_limit": self.over_limit}
        return content | {key: [each.as_json() for each in found] for key, found in alarms.items()}


def status_of(
    folder: Path,
    limit: Limit | None = None,
    max_jump: Limit | None = None,
    since: datetime | None = None,
) -> ArchiveStatus:
    """Summarise the output folder of a batch. Scenes before `since` are counted, but not judged."""
    state, cells = RunState.read(folder), _read_table(folder)  # a running batch saves it last
    table = parse_shifts(cells)
    distinct = table.without_repeats() & (np.array(cells["input"], object) != "")  # no user's rows
    rows = table[distinct]
    own = {name: np.array(cells[name], object)[distinct] for name in _OWN_COLUMNS}
    counts, kept = Counter(own["status"]), rows.done & (own["redo_reason"] != "")
    undone = (own["status"], rows.reason_code, rows.reason, own["input"])
    redone = (own[name][kept] for name in ("redo_reason_code", "redo_reason", "input"))
    reasons = [
        *zip(*(column[~rows.done] for column in undone), strict=True),
        *(("kept", stored_code(c, text), text, key) for c, text, key in zip(*redone, strict=True)),
        *(("waiting", code, text, key) for key, (code, text) in state.waiting.items()),
    ]
    current = rows.done & ~rows.in_future
    times = rows.time.astype(np.int64)  # an unknown time is the least
    newest = current & (times == times[current].max(initial=times.min(initial=0)))
    arrival = None
    if rows.done.any():
        arrival = state.last_arrival or _output_time(
            folder, own["input"][newest], own["output"][newest]
        )
    latest_time = rows.time[newest & ~np.isnat(rows.time)][:1]
    channels, notes = _channels(rows, since) if limit or max_jump else ([], [])
    if max_jump and any(np.isnat(each.time).all() for each in channels):
        notes.append("scenes without a time are not checked for jumps; see batch --pattern")
    if len(set(cells["input"])) < state.inputs:
        notes.append(f"{TABLE} has fewer rows than the last run saved, and may be truncated")
    return ArchiveStatus(
        **{kind: counts[kind] for kind in ("written", "measured", "refused", "failed")},
        waiting=len(state.waiting),
        modelled=int(np.sum((own["status"] == "written") & (own["source"] == "model"))),
        retrying=int(np.sum(~rows.done & (own["retry"] != ""))),
        kept=int(kept.sum()),
        newest=f"{latest_time[0]}Z" if latest_time.size else None,
        newest_finished=format_time(datetime.fromtimestamp(arrival, UTC)) if arrival else None,
        age=round(time.time() - arrival, 3) if arrival else None,
        reasons=_group(reasons),
        last_run=state.last_run,
        pinned=pinned_flags(folder),
        jumps=[jump for each in channels if max_jump and (jump := find_jump(each, max_jump))],
        latest=[judge_latest(each, limit) for each in channels if limit],
        notes=notes,
    )


def _read_table(folder: Path) -> Cells:
    """Read the table, with the rows that a killed or running batch has not yet saved in it."""
    path, names = folder / TABLE, {*SHIFT_COLUMNS, *_OWN_COLUMNS, VERSION_COLUMN} - {"date"}
    if os.path.lexists(path):
        cells = read_cells(path, ("input", "status"), names)
    elif os.path.lexists(folder / STATE):
        cells = Cells(path, {}, [])
    else:
        cause = f"holds no {TABLE}" if folder.is_dir() else "no such folder"
        raise FileError(folder, f"{cause}; name the output folder of a batch")
    if not (pending := pending_rows(folder)):
        return cells
    saved = [key not in pending for key in cells["input"]]
    new: list[Row] = [row for rows in pending.values() for row in rows]
    columns = {n: [*compress(cells[n], saved), *(row.get(n, "") for row in new)] for n in names}
    return Cells(path, columns, [*compress(cells.lines, saved), *[0] * len(new)])


def _group(reasons: Iterable[tuple[str, ReasonCode | None, str, str]]) -> list[Reason]:
    """Group (status, code, message, target) by the first two, commonest first."""
    counts, last = Counter[tuple[str, ReasonCode | None]](), {}
    for status, code, *example in reasons:
        counts[status, code] += 1
        last[status, code] = example
    found = (Reason(key[0], n, last[key][0], last[key][1], key[1]) for key, n in counts.items())
    return sorted(found, key=lambda each: (-each.count, each.status))


def _channels(rows: ShiftTable, since: datetime | None) -> tuple[list[ShiftTable], list[str]]:
    """Return each channel's measurements that can be judged, and notes on those that cannot."""
    usable, notes = rows.reliable.copy(), []
    if since is not None:
        usable &= ~(rows.time < np.datetime64(int(since.timestamp()), "s"))
    if (future := usable & rows.in_future).any():
        notes.append(
            f"scenes dated in the future are not checked, such as {rows.target[future][0]}"
        )
    channels = list(rows[usable & ~future].by_channel().values())
    if not channels:
        notes.append("there is no reliable measurement of a known channel, so nothing was checked")
    return channels, notes


def _output_time(folder: Path, inputs: Iterable[str], outputs: Iterable[str]) -> float | None:
    """Return the modification time of the newest scene's outputs, or else of the table."""
    pairs = zip(inputs, outputs, strict=True)
    own = [Path(source).parent / os.path.basename(output) for source, output in pairs if output]
    for paths in (own, [Path(TABLE)]):
        times = []
        for path in paths:
            with suppress(OSError):
                times.append((folder / path).stat().st_mtime)
        if times:
            return max(times)
    return None
