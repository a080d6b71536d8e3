"""One pass over a folder tree: do what is new or changed, and account for every target."""

import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from goesreg.errors import FileError, GoesregError, IncompleteFileError
from goesreg.formats.disk.source import refuse_url
from goesreg.formats.images.writing import format_for_folder, name_in_folder, stem_of
from goesreg.jobs import identify
from goesreg.jobs.batch import ledger
from goesreg.jobs.batch.planning import Found, digest, pair_up, walk
from goesreg.jobs.batch.runners import Runner
from goesreg.jobs.batch.tasks import SceneTask, identify_file, register_task
from goesreg.jobs.identify import Sighting
from goesreg.jobs.outcome import Outcome, failure
from goesreg.jobs.settings import Settings
from goesreg.records import Result
from goesreg.times import format_time

SETTLE_SECONDS = 0.5  # a file this fresh is watched for as long, to see whether it still grows
NO_REFERENCE = "its scene has no reference band; see --reference"


@dataclass(frozen=True)
class Batch:
    root: Path
    output: Path
    settings: Settings
    wait: float  # seconds for which an incomplete file or scene is no error
    retry_failed: bool = False

    @classmethod
    def checked(
        cls, root: Path, output: Path, settings: Settings, wait: float, retry: bool
    ) -> "Batch":
        for path in (root, output):
            refuse_url(path)
        if not root.is_dir():
            raise FileError(root, "is not a folder" if root.exists() else "no such folder")
        if output.resolve() == root.resolve():
            raise FileError(output, "is the input folder; outputs need one of their own")
        # Absolute, since a cluster's workers have other working folders.
        return cls(root.absolute(), output.absolute(), settings, wait, retry)

    def is_young(self, *files: Found | None) -> bool:
        newest = max(file.modified_ns for file in files if file is not None) / 1e9
        return self.wait > 0 and time.time() - newest < self.wait

    def folder_for(self, file: Found) -> Path:
        return self.output / file.path.parent.relative_to(self.root)


@dataclass
class Pass:
    """One pass. `tally` counts targets by what became of them, and files that were skipped."""

    batch: Batch
    runner: Runner
    stop: threading.Event
    progress: Callable[[int, int], None]
    tally: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self._settings_digest = digest(self.batch.settings.choices())
        self._seen: dict[Found, Sighting] = {}

    def run(self) -> Iterator[Outcome]:
        with ledger.exclusively(self.batch.output, self.stop):
            ledger.sweep(self.batch.output)
            self._ledger = ledger.Ledger(self.batch.output)
            unreadable: list[FileError] = []
            self._identify(list(walk(self.batch.root, self.batch.output, unreadable)))
            yield from (Outcome(notes=(str(error),)) for error in unreadable)
            due = self._due()
            if not due:
                self._ledger.save()
                return
            with ledger.writing_to(self.batch.output):
                try:
                    yield from self._work(due)
                finally:
                    self._ledger.save()

    def _identify(self, files: list[Found]) -> None:
        settings, cache, unknown = self.batch.settings, ledger.Sightings(self.batch.output), {}
        for file in files:
            sighting = identify.by_name(file.path, settings.selection, settings.read) or cache.get(
                self._fingerprint(None, file)
            )
            if sighting is None:
                unknown[file.path] = file
            else:
                self._seen[file] = sighting
        tasks = [(path, settings) for path in unknown]
        for (path, _), result in self.runner.run(identify_file, tasks, self.stop):
            if isinstance(result, Exception):
                result = Sighting(error=FileError(path, f"cannot be read: {result}"))
            cache.put(self._fingerprint(None, unknown[path]), result)
            self._seen[unknown[path]] = result
        cache.save()
        self._seen = {file: self._seen[file] for file in files if file in self._seen}

    def _fingerprint(self, reference: Found | None, target: Found) -> str:
        return digest(target.stamp, reference and reference.stamp, self._settings_digest)

    def _due(self) -> dict[Found, Found | None]:
        """Return the targets that are new or changed, each with its reference."""
        images = {
            f: s for f, s in self._seen.items() if s.skip is None and s.identity.band is not None
        }
        broken = [(None, file) for file, sighting in self._seen.items() if sighting.error]
        self.tally["skipped"] = len(self._seen) - len(images) - len(broken)
        pairs = [*pair_up(images, self.batch.settings.selection.reference), *broken]
        self._sharing = self._shared_outputs([target for _, target in pairs])
        due = {}
        for reference, target in pairs:
            rows = self._ledger.rows.get(target.key)
            if not rows or rows[0].get("fingerprint") != self._mark(reference, target):
                due[target] = reference
            elif rows[0].get("status") == "written":
                name = Path(rows[0].get("output", "")).name
                if (self.batch.folder_for(target) / name).exists() or "\\udc" in name:
                    self.tally["done before"] += len(rows)
                else:
                    due[target] = reference
            elif self.batch.retry_failed:
                due[target] = reference
            else:
                self.tally["not written before"] += len(rows)
        return due

    def _mark(self, reference: Found | None, target: Found) -> str:
        """Return what must stay the same for a target's row to stand."""
        settings = self.batch.settings
        used = (
            None if settings.pipeline.modelling.model and not settings.copy_reference else reference
        )
        return self._fingerprint(used, target) + ("s" if target in self._sharing else "")

    def _shared_outputs(self, targets: list[Found]) -> set[Found]:
        by_stem, asked = defaultdict(list), self.batch.settings.write.format
        for target in targets:
            by_stem[target.path.parent, stem_of(target.path)].append(target)
        sharing = set()
        for alike in (group for group in by_stem.values() if len(group) > 1):
            names = [name_in_folder(t.path, format_for_folder(t.path, asked)) for t in alike]
            sharing |= {t for t, name in zip(alike, names, strict=True) if names.count(name) > 1}
        return sharing

    def _work(self, due: dict[Found, Found | None]) -> Iterator[Outcome]:
        newest = max(file.modified_ns for pair in due.items() for file in pair if file) / 1e9
        self.stop.wait(min(max(SETTLE_SECONDS - (time.time() - newest), 0), SETTLE_SECONDS))
        scenes = defaultdict(list)
        for target, reference in due.items():
            if target.has_changed() or (reference and reference.has_changed()):
                self.tally["waiting"] += 1
            elif (obstacle := self._obstacle(reference, target)) is not None:
                yield from self._enter(reference, target, [failure(target.path, obstacle)])
            else:
                scenes[reference or target].append(target)
        tasks = [self._task(due[targets[0]], targets) for targets in scenes.values()]
        files, left = {target.path: target for target in due}, sum(len(t.targets) for t in tasks)
        self.progress(0, len(tasks))
        for done, (task, results) in enumerate(
            self.runner.run(register_task, tasks, self.stop), start=1
        ):
            for path in task.targets:
                if isinstance(results, Exception):
                    outcomes = [failure(path, FileError(path, f"failed: {results!s:.200}"))]
                else:
                    outcomes = results[path]
                yield from self._enter(due[files[path]], files[path], outcomes)
            left -= len(task.targets)
            self.progress(done, len(tasks))
        self.tally["left"] = left

    def _obstacle(self, reference: Found | None, target: Found) -> GoesregError | None:
        models = self.batch.settings.pipeline.modelling
        if self._seen[target].error:
            return self._seen[target].error
        if target in self._sharing:
            return FileError(target.path, "another file in its folder would have the same output")
        modelled = models.model or (models.fallback_model and not self.batch.is_young(target))
        return None if reference or modelled else IncompleteFileError(target.path, NO_REFERENCE)

    def _task(self, reference: Found | None, targets: list[Found]) -> SceneTask:
        files = [*targets, *([reference] if reference else [])]
        return SceneTask(
            reference.path if reference else None,
            {file.path: self.batch.folder_for(file) for file in files},
            tuple(target.path for target in targets),
            self.batch.settings,
            patient=self.batch.is_young(*files),
        )

    def _enter(
        self, reference: Found | None, target: Found, outcomes: list[Outcome]
    ) -> Iterator[Outcome]:
        """Put a target's outcomes in the table, unless it is too early to call them a failure."""
        error = outcomes[0].error
        if isinstance(error, IncompleteFileError):
            awaited = reference if reference and error.path == reference.path else target
            if self.batch.is_young(awaited) or awaited.has_changed():
                self.tally["waiting"] += 1
                return
        named, results = self._seen[target].identity, []
        for outcome in outcomes:
            if isinstance(result := outcome.record, Result):
                results.append(
                    replace(
                        result,
                        satellite=result.satellite or named.satellite,
                        band=named.band if result.band is None else result.band,
                        time=result.time or format_time(named.time),
                    )
                )
        self.tally.update(str(result.status) for result in results)
        self._ledger.enter(target.key, self._mark(reference, target), results)
        yield from (replace(o, record=r) for o, r in zip(outcomes, results, strict=True))
