import csv
import os
import pty
import shlex
import signal
import subprocess
import sys
import termios
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

import goesreg
from goesreg.jobs import workers
from goesreg.jobs.workers import Cluster, Processes, as_file_error, heartbeat
from tests.batch.station import COUNTS, add_scene, all_but_the_last_run, outputs, rows_of, wait_for
from tests.files import age, copy, start, write_class, write_raster


@pytest.fixture(scope="module")
def archive(tmp_path_factory, run):
    """Twenty scenes, and what an undisturbed run makes of them."""
    folder = tmp_path_factory.mktemp("archive")
    for minute in range(0, 600, 30):
        add_scene(folder / "in" / str(minute // 120), minute)
    run("batch", folder / "in", "-o", folder / "out")
    assert len(outputs(folder / "out")) == 40
    return folder / "in", outputs(folder / "out")


def check_finished(out, expected):
    assert outputs(out) == expected
    assert sorted(row["input"] for row in rows_of(out)) == sorted(map(str, expected))
    assert not list(out.rglob("*tmp"))


@pytest.fixture(scope="module")
def hawaii(run, data, tmp_path_factory):
    out = tmp_path_factory.mktemp("hawaii")
    assert len(run("batch", data / "goes15-hawaii-day", "-o", out, "--json").records) == 120
    return out


def test_the_hawaii_day_is_accounted_for_and_done_once(run, data, hawaii):
    assert [row["status"] for row in rows_of(hawaii)] == ["written"] * 120
    before = all_but_the_last_run(hawaii)
    assert "120 already done" in run("batch", data / "goes15-hawaii-day", "-o", hawaii).out
    assert all_but_the_last_run(hawaii) == before


def curve_of(hawaii, band):
    rows = [row for row in rows_of(hawaii) if row["band"] == band]
    return rows, np.array([float(row["dx"]) for row in rows])


@pytest.mark.parametrize("band", ["2", "3", "6"])
def test_the_hawaii_curves_step_by_less_than_their_sigma(hawaii, band):
    """De-aliasing raises the noise of the subsampled bands 2 and 3, and their sigma with it."""
    rows, shifts = curve_of(hawaii, band)
    sigma = np.median([float(row["dx_sigma"]) for row in rows])
    limit = min(sigma, 0.015) if band == "6" else sigma
    assert np.median(np.abs(np.diff(shifts))) < limit
    garbled = next(n for n, row in enumerate(rows) if "051518" in row["target"])
    departure = abs(shifts[garbled] - shifts[[garbled - 1, garbled + 1]].mean())
    assert departure < (limit if band == "6" else 2 * sigma)


@pytest.mark.parametrize("band", ["2", "3", "6"])
def test_a_shift_lowers_the_mismatch_unless_sunlight_dominates(run, data, hawaii, tmp_path, band):
    """In sunlight, the mismatch of the 3.9 µm band is not least when it is aligned."""
    run("batch", data / "goes13-scene", "-o", tmp_path, "--jobs", 1)
    rows = [row for out in (hawaii, tmp_path) for row in curve_of(out, band)[0]]
    moved = [row for row in rows if abs(float(row["applied_dx"])) > 0.05]
    assert len(moved) > 20
    for row in moved:
        at_night = "goes15" in row["target"] and "05:30" < row["time"][11:16] < "15:30"
        ratio = float(row["difference_rms_after"]) / float(row["difference_rms_before"])
        # Below 0.1 px, the gain is as small as the noise of rounding the output to whole counts.
        limit = 1.001 if abs(float(row["applied_dx"])) < 0.1 else 1
        assert ratio < limit or (band == "2" and not at_night), row["target"]


@pytest.mark.parametrize("half", [0, 1])
def test_half_the_hawaii_day_predicts_the_other_half(run, hawaii, tmp_path, half):
    rows = rows_of(hawaii)
    fitted = sorted({row["time"] for row in rows})[half::2]
    with (tmp_path / "half.csv").open("w", newline="") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(row for row in rows if row["time"] in fitted)
    run("model", "fit", tmp_path / "half.csv", "-o", tmp_path / "m.json")
    misses = [
        run(
            "model",
            "predict",
            tmp_path / "m.json",
            "--band",
            row["band"],
            "--time",
            row["time"],
            "--json",
        ).record["dx"]
        - float(row["dx"])
        for row in rows
        if row["time"] not in fitted
    ]
    assert np.sqrt(np.mean(np.square(misses))) <= np.median([float(r["dx_sigma"]) for r in rows])


def test_bad_scenes_and_clutter_do_not_stop_the_rest(attempt, run, tmp_path):
    folder, out = tmp_path / "in", tmp_path / "in" / "out"
    good, cut, blank = (add_scene(folder / "a", minute) for minute in (0, 15, 30))
    cut[2].write_bytes(cut[2].read_bytes()[:5000])
    write_class(blank[6], COUNTS[6] * 0, 6, 1396312200)
    for name in ("notes.txt", good[2].name + ".meta", good[2].name + ".part", ".hidden.nc"):
        (folder / "a" / name).write_text("clutter")
    (folder / "empty").touch()
    os.mkfifo(folder / "pipe")
    age(*(folder / "a").iterdir())
    first = attempt("batch", folder, "-o", out, "--jobs", 1)
    assert (first.code, len(first.err.splitlines())) == (3, 2), first.err
    assert "6 targets: 4 written, 1 refused, 1 failed" in first.out
    assert (out / "a" / good[2].name).exists()
    before = all_but_the_last_run(out)
    assert not run("batch", folder, "-o", out).err
    assert all_but_the_last_run(out) == before
    assert attempt("batch", folder, "-o", out, "--retry-failed").code == 3
    assert len(rows_of(out)) == 6


@pytest.mark.usefixtures("no_workers")
def test_only_what_changed_is_redone(run, tmp_path):
    first, second = (add_scene(tmp_path / "in", minute) for minute in (0, 15))

    def redone(*options):
        records = run(
            "batch", tmp_path / "in", "-o", tmp_path / "out", "--json", "-j", 1, *options
        ).records
        assert len(rows_of(tmp_path / "out")) == 4
        return {record["target"] for record in records}

    assert len(redone()) == 4
    age(first[2], second[4])
    assert redone() == set(map(str, (first[2], second[2], second[6])))
    (tmp_path / "out" / first[6].name).unlink()
    assert redone("--threads", 1) == {str(first[6])}
    assert len(redone("--hot-spots", "off", "--min-roundtrip", 0.5)) == 4


@pytest.mark.usefixtures("no_workers")
def test_incomplete_scenes_wait_until_their_time_is_up(attempt, run, tmp_path):
    add_scene(tmp_path / "in", 0, bands=[2])
    growing = add_scene(tmp_path / "in", 15, bands=[2, 4])[4]
    growing.write_bytes(growing.read_bytes()[:9000])
    age(growing, seconds=60)
    command = ("batch", tmp_path / "in", "-o", tmp_path / "out", "-j", 1)
    assert "2 waiting" in run(*command).out
    assert rows_of(tmp_path / "out") == []
    late = attempt(*command, "--wait", 0)
    assert (late.code, "no reference" in late.err, "truncated" in late.err) == (1, True, True)
    for minute in (0, 15):
        add_scene(tmp_path / "in", minute, bands=[4])
    assert "2 written" in run(*command).out
    assert [row["status"] for row in rows_of(tmp_path / "out")] == ["written"] * 2


@pytest.mark.usefixtures("no_workers")
def test_scenes_are_identified_by_content_or_by_a_pattern(run, tmp_path):
    for band, path in add_scene(tmp_path, 0).items():
        copy(path, tmp_path / "in" / f"{'xyz'[band // 2 - 1]}" / "=1+1 <script>")
        write_raster(tmp_path / "in" / f"G13_20140401T0615_b{band}.tif", COUNTS[band])
    write_raster(tmp_path / "in" / "G13_20140401T0615_b4.png", COUNTS[4][:9], "PNG")
    age(*(path for path in (tmp_path / "in").rglob("*") if path.is_file()))
    options = ("--pattern", "{satellite}_{time}_b{band}.tif", "--copy-reference", "--json")
    records = run("batch", tmp_path / "in", "-o", tmp_path / "out", *options).records
    assert sorted((r["time"][11:16], r["band"], round(r["dx"], 1)) for r in records) == [
        (clock, band, dx) for clock in ("00:00", "06:15") for band, dx in ((2, 0.4), (6, -0.3))
    ]
    assert goesreg.read(tmp_path / "out" / "G13_20140401T0615_b4.tif").band == 4


@pytest.mark.usefixtures("no_workers")
def test_names_stay_text_in_the_table(run, tmp_path):
    for band, path in add_scene(tmp_path, 0, bands=[2, 4]).items():
        age(copy(path, tmp_path / "in" / f'=1+{band},"x"\n.nc'))
    run("batch", tmp_path / "in", "-o", tmp_path / "out")
    assert rows_of(tmp_path / "out")[0]["input"] == '\'=1+2,"x"\n.nc'
    assert "1 already done" in run("batch", tmp_path / "in", "-o", tmp_path / "out").out


@pytest.mark.usefixtures("no_workers")
def test_a_batch_replaces_only_its_own_files(attempt, tmp_path):
    scene = add_scene(tmp_path / "in", 0)
    foreign = copy(scene[2], tmp_path / "out" / scene[2].name)
    age(copy(scene[6], scene[6].with_suffix(".nc4")))
    result = attempt("batch", tmp_path / "in", "-o", tmp_path / "out")
    assert (result.code, result.err.count("same output"), result.err.count("exists")) == (1, 2, 1)
    assert foreign.read_bytes() == scene[2].read_bytes()
    attempt("batch", tmp_path / "in", "-o", tmp_path / "in").refused(1, "input folder")


def test_a_run_that_follows_kills_finishes_the_same_job(run, archive, tmp_path):
    for count in (1, 10, 22):
        with start("batch", archive[0], "-o", tmp_path, start_new_session=True) as process:
            wait_for(lambda count=count: len(list(tmp_path.rglob("*.nc"))) >= count)
            (os.kill if count == 10 else os.killpg)(process.pid, signal.SIGKILL)
            process.communicate(timeout=60)  # returns once the workers have gone too
    run("batch", archive[0], "-o", tmp_path)
    check_finished(tmp_path, archive[1])


def test_two_runs_at_once_do_not_damage_each_other(archive, tmp_path):
    processes = [start("batch", archive[0], "-o", tmp_path, "--json", "-j", 1) for _ in range(2)]
    with ThreadPoolExecutor() as readers:
        printed = list(readers.map(subprocess.Popen.communicate, processes))
    assert sum(len(out.splitlines()) for out, _ in printed) == 40
    assert [process.returncode for process in processes] == [0, 0]
    check_finished(tmp_path, archive[1])


def pause_until(file):
    """Return the flags that hold a batch after its first scene, until this file exists."""
    return "--exec", shlex.join(["sh", "-c", 'until [ -e "$0" ]; do sleep 0.05; done', str(file)])


def test_sigterm_stops_a_run_cleanly(archive, tmp_path):
    flags = "-j", 2, *pause_until(tmp_path / "go")
    with start("batch", archive[0], "-o", tmp_path, *flags, start_new_session=True) as process:
        try:
            wait_for(lambda: list(tmp_path.rglob("*.nc")))
            os.killpg(process.pid, signal.SIGTERM)
        finally:
            (tmp_path / "go").touch()
        summary, errors = process.communicate(timeout=300)
    assert (process.returncode, errors, " remaining" in summary) == (0, "", True)
    assert 0 < len(rows_of(tmp_path)) == len(outputs(tmp_path)) < 40
    assert not list(tmp_path.rglob("*tmp"))


def test_watch_takes_files_as_they_arrive(tmp_path):
    (tmp_path / "in").mkdir()
    with start(
        "batch", tmp_path / "in", "-o", tmp_path / "out", "--watch", "--interval", 0.1
    ) as process:
        try:
            for count, minute in ((2, 0), (4, 15)):
                add_scene(tmp_path / "in", minute)
                wait_for(lambda count=count: len(list((tmp_path / "out").glob("*.nc"))) == count)
        finally:
            process.terminate()
        assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)
    assert len(rows_of(tmp_path / "out")) == 4


def test_the_bar_shows_on_a_terminal(tmp_path):
    add_scene(tmp_path / "in", 0)
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    start("batch", tmp_path / "in", "-o", tmp_path / "out", stderr=theirs).communicate()
    assert b"scene/s" in os.read(ours, 9999)


def misbehave(how):
    if how == "crash":
        os._exit(9)
    return {}[how] if how == "bug" else how


def test_a_crash_or_a_bug_costs_one_task():
    with closing(Processes(jobs=2, threads=1, timeout=0)) as runner:
        results = dict(runner.run(misbehave, ["crash", "a", "bug", "b"], threading.Event()))
    assert (results["a"], results["b"]) == ("a", "b")
    crash, bug = (as_file_error("x", results[how]) for how in ("crash", "bug"))
    assert (crash.code, bug.code) == ("worker_crashed", "internal_error")
    assert "in misbehave" in bug.traceback


def spend_time(task):
    """Advance the test's clock, which is the size of a file, by a second at a time."""
    how, clock = task
    for _ in range(6):
        with clock.open("ab") as stream:
            stream.write(b".")
        heartbeat() if how == "slow" else None
        time.sleep(0.25)  # lets the parent look at the clock
    time.sleep(3600 if how == "hang" else 0)
    return how


def test_a_timeout_ends_a_hang_but_not_a_task_that_makes_progress(monkeypatch, tmp_path):
    clock = tmp_path / "clock"
    clock.touch()
    monkeypatch.delattr(signal, "alarm")  # as on Windows
    monkeypatch.setattr(workers, "time", SimpleNamespace(monotonic=lambda: clock.stat().st_size))
    with closing(Processes(jobs=1, threads=1, timeout=2)) as runner:
        tasks = [("hang", clock), ("slow", clock)]
        results = dict(runner.run(spend_time, tasks, threading.Event()))
    assert as_file_error("x", results["hang", clock]).code == "timeout"
    assert results["slow", clock] == "slow"


def test_a_dask_cluster_measures_and_passes_on_a_traceback(run, tmp_path):
    from distributed import LocalCluster

    add_scene(tmp_path / "in", 0)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **options) as cluster:
        flags = "--measure-only", "--scheduler", cluster.scheduler_address
        run("batch", tmp_path / "in", "-o", tmp_path / "out", *flags)
        with closing(Cluster(cluster.scheduler_address, 1)) as runner:
            ((_, error),) = runner.run(misbehave, ["bug"], threading.Event())
    assert [row["status"] for row in rows_of(tmp_path / "out")] == ["measured"] * 2
    assert "in misbehave" in error.traceback


def test_a_dask_cluster_finishes_though_a_worker_is_killed(archive, tmp_path):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, silence_logs=50)
    with cluster, Client(cluster) as client:
        command = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address]
        command += ["--no-nanny", "--no-dashboard", "--nthreads", "2", "--host", "127.0.0.1"]
        processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            flags = "--scheduler", cluster.scheduler_address, *pause_until(tmp_path / "go")
            with start("batch", archive[0], "-o", tmp_path, *flags) as process:
                try:
                    wait_for(lambda: len(list(tmp_path.rglob("*.nc"))) >= 4)
                    processes[0].kill()
                    assert len(outputs(tmp_path)) < 40
                finally:
                    (tmp_path / "go").touch()
                _, errors = process.communicate(timeout=180)
        finally:
            for worker in processes:
                worker.kill()
                worker.wait()
    assert process.returncode == 0, errors
    check_finished(tmp_path, archive[1])
