"""Measure an archive's shifts against the time of day, by pooling its scenes."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from goesreg.batch.inventory import Inventory
from goesreg.batch.tree import Tree
from goesreg.errors import DoubtfulError, FileError, GoesregError, InternalError
from goesreg.history import earlier_corrections
from goesreg.io.disk.atomic import check_output
from goesreg.io.options import ReadOptions
from goesreg.io.tables.shifts import as_row, write_table
from goesreg.jobs.outcome import Outcome
from goesreg.jobs.series import steps
from goesreg.jobs.settings import Settings
from goesreg.jobs.workers import Runner, as_file_error, heartbeat
from goesreg.model import label
from goesreg.pipeline.pools import Pooled, Pools
from goesreg.scene.files import Scene
from goesreg.scene.pairing import by_scene
from goesreg.times import format_hour

NAMED_AT_MOST = 20  # bad files, unless the user asks for every one
_NO_REFERENCE = "no reference band; see --reference"
_NO_TIME = "no time; give --pattern if the file names contain it"
_BLANK = "a blank channel"
_NEVER = threading.Event()  # part of a survey is of no use, so an interrupt ends it at once


class SurveyScene(NamedTuple):
    """The files of one scene. A file of several channels is its own reference and only target."""

    time: datetime
    reference: Path
    targets: tuple[Path, ...]
    options: ReadOptions
    step: int | None  # in a time series


@dataclass(frozen=True)
class Slot:
    """One task: a satellite's scenes in one part of the day."""

    minute: int  # at which that part starts
    scenes: tuple[SurveyScene, ...]
    settings: Settings


@dataclass
class Findings:
    pools: list[Pooled] = field(default_factory=list)
    errors: list[GoesregError] = field(default_factory=list)  # one for each bad file
    # For each thing that scenes lack, a file of every such scene.
    lacking: dict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))
    warning: str | None = None

    def extend(self, more: "Findings") -> None:
        self.pools += more.pools
        self.errors += more.errors
        for what, paths in more.lacking.items():
            self.lacking[what] += paths


@dataclass(frozen=True)
class Survey:
    root: Path
    output: Path
    settings: Settings
    every: int  # minutes
    runner: Runner
    progress: Callable[[int, int], None]  # scenes done, and in all

    def run(self, name_all: bool) -> Iterator[Outcome]:
        """Write the table, and yield its rows and what was left out of them."""
        overwrite = self.settings.write.overwrite
        check_output(self.output, [], overwrite)
        tree = Tree(self.root)
        tree.check_report(self.output, self.settings.input_files())
        found = Findings()
        slots = self._slots(tree, found)
        self._measure(slots, found)
        pools = sorted((replace(p, target=str(self.root)) for p in found.pools), key=_order)
        if not pools:
            raise _nothing_to_pool(self.root, found)
        write_table(self.output, (f.name for f in fields(Pooled)), map(as_row, pools), overwrite)
        yield Outcome(notes=tuple(_notes(found, name_all)))
        yield from map(_outcome, pools)
        yield from (Outcome(error=e) for e in found.errors if isinstance(e, InternalError))
        if count := len(set(map(str, found.errors))):
            files = "1 unusable file is" if count == 1 else f"{count} unusable files are"
            yield Outcome(error=FileError(self.root, f"{files} left out of {self.output}"))

    def _slots(self, tree: Tree, found: Findings) -> list[Slot]:
        inventory, slots = Inventory(tree, self.settings, self.runner, _NEVER), defaultdict(list)
        inventory.scan()
        inventory.identify()
        if self.settings.selection.pattern:  # a series may have a time in its name too
            inventory.verify(inventory.inputs.values())
        found.errors += inventory.problems.values()
        found.warning = inventory.warning
        every = inventory.pairs()
        series = [[pair] for pair in every if pair.info.step_times]  # each has its own times
        for pairs in (*by_scene(pair for pair in every if not pair.info.step_times), *series):
            reference, first, info = pairs[0]
            if info.error is not None:
                found.errors.append(info.error)
                continue
            targets = tuple(pair.target.path for pair in pairs)
            options = first.options(self.settings.read)
            times: list[tuple[int | None, datetime | None]] = list(enumerate(info.step_times))
            for step, time in times or [(None, info.identity.time)]:
                if time is None or reference is None:
                    found.lacking[_NO_REFERENCE if time else _NO_TIME].append(first.path)
                else:
                    minute = (time.hour * 60 + time.minute) // self.every * self.every
                    scene = SurveyScene(time, reference.path, targets, options, step)
                    slots[info.identity.satellite, minute].append(scene)
        # The longest first, so that no worker is left to finish one alone.
        order = sorted(slots, key=lambda key: -len(slots[key]))
        return [Slot(key[1], tuple(slots[key]), self.settings) for key in order]

    def _pool(self, slots: list[Slot]) -> Iterator[tuple[Slot, Findings | Exception]]:
        return self.runner.run(pool_slot, slots, _NEVER)

    def _measure(self, slots: list[Slot], found: Findings) -> None:
        done, total, crashed = 0, sum(len(slot.scenes) for slot in slots), []
        self.progress(done, total)
        for slot, result in self._pool(slots):
            if isinstance(result, Exception):
                crashed.append(slot)
            else:
                found.extend(result)
            done += len(slot.scenes)
            self.progress(done, total)
        again = [self._without_crashing_scenes(slot, found) for slot in crashed]
        for slot, result in self._pool(again):
            if isinstance(result, InternalError):
                raise as_file_error(self.root, result)
            if isinstance(result, Exception):
                scenes = f"the scenes of {format_hour(slot.minute / 60)} UTC"
                raise FileError(self.root, f"{scenes} failed: {result}")
            found.extend(result)

    def _without_crashing_scenes(self, slot: Slot, found: Findings) -> Slot:
        """Try a slot's scenes one by one, so that one that kills its reader costs only itself."""
        singles, sound = [replace(slot, scenes=(each,)) for each in slot.scenes], set()
        for single, result in self._pool(singles):
            if isinstance(result, Exception):
                found.errors.append(as_file_error(single.scenes[0].reference, result))
            else:
                sound.add(single.scenes[0][:3])
        return replace(slot, scenes=tuple(each for each in slot.scenes if each[:3] in sound))


def pool_slot(slot: Slot) -> Findings:
    """Read each of a slot's files once, and measure its pools. A worker does this."""
    pools, found = Pools(slot.settings.pipeline.measuring), Findings()
    for _, group in groupby(slot.scenes, key=lambda files: files.targets):
        wanted = list(group)  # one scene, or several steps of one series, which is opened once
        _, reference, targets, options, step = wanted[0]
        inputs = list(dict.fromkeys((reference, *targets)))
        scene = Scene(slot.settings.selection, options, list(targets), inputs, True, reference)
        parts = [scene] if step is None else steps(scene, only=[each.step or 0 for each in wanted])
        for part, files in zip(parts, wanted, strict=False):
            heartbeat()
            try:
                _pool_scene(pools, part, files.time, found)
            except GoesregError as error:
                found.errors.append(error)
    found.pools = [replace(pool, slot=format_hour(slot.minute / 60)) for pool in pools.results()]
    return found


def _pool_scene(pools: Pools, scene: Scene, time: datetime, found: Findings) -> None:
    assert scene.reference is not None
    if earlier_corrections(scene.reference):
        return
    reference, added = pools.prepare(scene.reference), []
    for path in scene.targets:
        try:
            targets = scene.targets_among(scene.read(path))
            # An output of goesreg may have its input's name; checking here saves a second read.
            targets = [target for target in targets if not earlier_corrections(target)]
            added += [pools.add(reference, target, time) for target in targets]
        except GoesregError as error:
            found.errors.append(error)
    if not all(added):
        found.lacking[_BLANK].append(scene.inputs[0])


def _order(pool: Pooled) -> tuple[object, ...]:
    return pool.satellite or "", pool.band or 0, pool.name or "", pool.slot, pool.pixel_x_urad or 0


def _outcome(pool: Pooled) -> Outcome:
    if pool.reason is None:
        return Outcome(pool)
    channel = label((pool.name or "") if pool.band is None else pool.band)
    which = " ".join(filter(None, (pool.satellite, channel, f"at {pool.time} UTC")))
    return Outcome(pool, error=DoubtfulError(which, pool.reason))


def _notes(found: Findings, name_all: bool) -> Iterator[str]:
    errors = sorted(set(map(str, found.errors)))
    named = errors if name_all else errors[:NAMED_AT_MOST]
    yield from (f"skipped {error}" for error in named)
    if len(errors) > len(named):
        yield f"skipped {len(errors) - len(named)} more files; -v names them"
    for what, paths in found.lacking.items():
        yield _describe_lacking(what, paths)
    if found.warning:
        yield found.warning


def _describe_lacking(what: str, paths: list[Path]) -> str:
    scenes = "1 scene (" if len(paths) == 1 else f"{len(paths)} scenes (such as "
    return f"{scenes}{min(paths).name}) had {what}"


def _nothing_to_pool(root: Path, found: Findings) -> GoesregError:
    if found.errors:
        return min(found.errors, key=str)
    reasons = (_describe_lacking(what, paths) for what, paths in found.lacking.items())
    otherwise = "it holds no infrared target; give --pattern if the file names contain the band"
    return FileError(root, f"has no scene to survey: {next(reasons, otherwise)}")
