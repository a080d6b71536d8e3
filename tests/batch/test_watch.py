"""`batch --watch`, and clusters that fail."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from goesreg.batch import retry, watch
from goesreg.batch import run as batch_run
from goesreg.batch.planning import Batch
from goesreg.batch.run import Archive, Notice
from goesreg.batch.settings import Request
from goesreg.batch.tree import Tree
from goesreg.jobs import workers
from tests.batch.station import BLANK, COUNTS, add_scene, failing, rows_of, wait_for
from tests.files import start


@contextmanager
def watched(station, monkeypatch, interval=86400, wait=3600, measure_only=False, **typed):
    """Watch in a thread, and yield the warnings, errors and results as they come."""
    monkeypatch.setattr(watch, "QUIET_SECONDS", 0.03)
    monkeypatch.setattr(batch_run, "SETTLE_SECONDS", 0.05)
    request, stop, told, passes = (
        Request(typed, station.out, measure_only),
        threading.Event(),
        [],
        [],
    )
    batch = Batch(
        station.incoming, station.out, request.settings(), wait, measure_only=measure_only
    )
    watcher = watch.Watcher(Archive(batch, workers.InProcess(), stop), request, interval)

    def report(events):
        told.extend([e for e in events if isinstance(e, Notice) or e.record or e.error])
        passes.append(True)

    thread = threading.Thread(target=watcher.run, args=(report,))
    thread.start()
    try:
        wait_for(lambda: passes)
        yield told
    finally:
        stop.set()
        thread.join()


def test_events_alone_bring_new_scenes_and_nothing_is_walked_again(station, monkeypatch):
    spare, walks, walk = station.folder / "spare", [], Tree.walk
    scenes = [add_scene(spare / str(minute), minute, [2, 4]) for minute in (0, 15, 30, 45, 60)]
    (station.folder / "disk").mkdir()
    (station.incoming / "link").symlink_to(station.folder / "disk")
    station.out = station.incoming / "out"
    with watched(station, monkeypatch) as told:
        monkeypatch.setattr(Tree, "walk", lambda self, at=None: walks.append(at) or walk(self, at))
        shutil.copy2(scenes[0][2], station.incoming)
        wait_for(lambda: station.status()["waiting"] == 1)
        shutil.copy2(scenes[0][4], station.incoming)
        wait_for(lambda: len(told) == 1)
        (spare / "15").rename(station.incoming / "moved")
        wait_for(lambda: len(told) == 2)
        shutil.copytree(spare / "30", station.incoming / "new" / "deep")
        wait_for(lambda: len(told) == 3)
        shutil.copytree(spare / "45", station.folder / "disk", dirs_exist_ok=True)
        wait_for(lambda: len(told) == 4)
        assert None not in walks
        (station.incoming / "late").symlink_to(spare / "60")
        wait_for(lambda: len(told) == 5)
    assert [row["status"] for row in rows_of(station.out)] == ["written"] * 5
    assert station.status()["waiting"] == 0


def test_full_scans_serve_a_disk_that_sends_no_events(station, monkeypatch):
    monkeypatch.setattr(watch.Changes, "on_any_event", lambda *_: None)
    monkeypatch.setattr(watch, "SHARE_OF_A_CORE", 1)
    add_scene(station.folder / "spare", 0, [2, 4])
    with watched(station, monkeypatch, interval=0.05) as told:
        (station.folder / "spare").rename(station.incoming / "day")
        wait_for(lambda: len(told) == 1)
        os.unlink(told[0].record.output)
        wait_for(lambda: len(told) == 2)


@pytest.mark.parametrize("at_start", [True, False])
def test_a_watcher_at_the_inotify_limit_says_so_and_polls(station, monkeypatch, at_start):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, "inotify watch limit reached")

    observer = type(watch.Observer())
    monkeypatch.setattr(watch, "SHARE_OF_A_CORE", 1e-9)
    add_scene(station.folder / "spare", 0, [2, 4])
    if at_start:
        monkeypatch.setattr(observer, "schedule", refuse)
    with watched(station, monkeypatch, interval=0.05) as told:
        monkeypatch.setattr(observer, "schedule", refuse)
        (station.incoming / "new").mkdir()
        wait_for(lambda: told)
        monkeypatch.setattr(watch.Changes, "on_any_event", lambda *_: None)
        (station.folder / "spare").rename(station.incoming / "new" / "day")
        wait_for(lambda: len(told) == 2)
    assert "max_user_watches" in told[0].text and told[1].record.status == "written"


def test_a_watcher_takes_up_a_refitted_model_and_outlives_a_broken_one(station, monkeypatch):
    station.add(0, counts=COUNTS | {6: BLANK})
    refitted = station.model(0.7)[1].rename(station.folder / "refitted.json")
    model = station.model(0.9)[1]
    with watched(station, monkeypatch, fallback_model=model) as told:
        (station.folder / "broken").write_text("{")
        (station.folder / "broken").replace(model)
        wait_for(lambda: len(told) == 3)
        refitted.replace(model)
        wait_for(lambda: len(told) == 5)
    assert "previous settings" in str(told[2].error) and "1 output will be replaced" in told[3].text
    assert (told[4].record.band, told[4].record.dx) == (6, pytest.approx(0.7))


def test_a_watcher_acts_when_the_wait_is_over(station, monkeypatch):
    model = station.model()[1]
    station.add(0, [2])
    with watched(station, monkeypatch, wait=60.7, fallback_model=model) as told:
        wait_for(lambda: told)
    assert told[0].record.source == "model"


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_a_watcher_outlasts_a_full_disk(station, monkeypatch, suffix):
    monkeypatch.setattr(retry, "RETRY_SECONDS", (0.05, 0.05))
    add_scene(station.folder / "spare", 0, [2, 4])
    with watched(station, monkeypatch) as told:
        with monkeypatch.context() as patch:
            failing(patch, suffix, errno.ENOSPC)
            (station.folder / "spare").rename(station.incoming / "day")
            wait_for(lambda: sum(outcome.error is not None for outcome in told) >= 2)
        wait_for(lambda: [row["status"] for row in rows_of(station.out)] == ["written"])


def test_the_program_survives_a_hangup_and_the_rotation_of_its_log(station):
    log = station.folder / "log"
    station.add(0)
    command = ("batch", station.incoming, "-o", station.out, "--watch", "-q", "--log", log)
    with start(*command, start_new_session=True) as process:
        try:
            wait_for(lambda: log.exists() and "2 written" in log.read_text())
            log.rename(station.folder / "log.1")
            os.killpg(process.pid, signal.SIGHUP)
            station.add(15)
            wait_for(lambda: log.exists() and log.read_text().count(" written /") == 2)
        finally:
            process.terminate()
        assert (process.communicate(timeout=60), process.returncode) == (("", ""), 0)
    assert log.read_text().endswith("stopped\n")


def test_a_scheduler_without_workers_or_one_that_dies_gets_one_line(attempt, tmp_path, monkeypatch):
    add_scene(tmp_path / "in", 0)
    command = [sys.executable, "-m", "dask", "scheduler", "--host", "127.0.0.1", "--port", "0"]
    command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    note = tmp_path / "scheduler.json"
    with subprocess.Popen([*command, "--scheduler-file", note], stderr=subprocess.DEVNULL) as dask:
        try:
            wait_for(lambda: note.exists() and note.read_text().endswith("}"))
            address = json.loads(note.read_text())["address"]
            batch = ("batch", tmp_path / "in", "-o", tmp_path / "out", "--scheduler", address)
            monkeypatch.setattr(workers, "WORKER_SECONDS", 0)
            attempt(*batch, "-o", tmp_path / "other").refused(1, address, "no workers")
            monkeypatch.setattr(workers, "WORKER_SECONDS", 300)
            with ThreadPoolExecutor() as background:
                started = background.submit(wait_for, (tmp_path / "out/.goesreg/lock").exists)
                started.add_done_callback(lambda _: dask.kill())
                attempt(*batch).refused(1, address, "was lost")
        finally:
            dask.kill()
    assert rows_of(tmp_path / "out") == rows_of(tmp_path / "other") == []
