"""An archive through housekeeping, faults and changes of settings."""

import csv
import errno
import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from goesreg.batch import run as batch_run
from goesreg.batch.settings import Request
from goesreg.batch.table import COLUMNS
from goesreg.cli.batch import batch
from goesreg.jobs.settings import Settings, settings_of
from goesreg.jobs.workers import InProcess, LostWorkerError
from goesreg.pipeline.options import flatten_options
from tests.batch.station import BLANK, COUNTS, add_scene, failing, outputs, rows_of
from tests.files import age, snapshot, write_raster

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("pruned", [[4], [2], [2, 4, 6]])
@pytest.mark.parametrize("later", [(), ("--retry-failed",), ("-f", "native")])
def test_pruned_inputs_undo_nothing(station, pruned, later):
    scene = station.add(0)
    station.batch()
    shifts, files = station.shifts(), outputs(station.out)
    for band in pruned:
        scene[band].unlink()
    done = station.batch("--wait", 0, *later, *station.model()).records
    assert len(done) == (pruned == [2] and "native" in later)
    assert station.shifts() == shifts
    assert outputs(station.out)[Path(scene[2].name)] == files[Path(scene[2].name)]


@pytest.mark.parametrize(("band", "code"), [(2, 1), (4, 1), ("blank", 3)])
def test_a_redo_that_fails_keeps_the_row_and_is_reported_once(station, band, code):
    scene = station.add(0, [2, 4])
    station.batch()
    shifts, files = station.shifts(), outputs(station.out)
    if band == "blank":
        station.add(0, [2], counts={2: BLANK})
    else:
        scene[band].write_bytes(scene[band].read_bytes()[:5000])
        age(scene[band])
    flags = ("--wait", 0, *(station.model() if band == 4 else ()))
    assert station.batch(*flags, code=code).record["status"] != "written"
    assert station.batch(*flags).records == []
    assert (station.shifts(), outputs(station.out)) == (shifts, files)
    assert (station.status()["kept"], station.status()["reasons"][0]["status"]) == (1, "kept")
    station.batch(*flags, "--retry-failed", code=code)
    station.add(0, [2, 4])
    assert station.batch(*flags).record["source"] == "measured"
    assert station.status()["kept"] == 0


def test_a_refitted_model_redoes_only_what_used_it_or_was_refused(station):
    station.add(0)
    blank, lone = station.add(15, [4, 6], counts=COUNTS | {6: BLANK}), station.add(30, [2])
    cut = station.add(45, [2, 4])[2]
    cut.write_bytes(cut.read_bytes()[:5000])
    age(cut)
    station.batch("--wait", 0, code=3)
    assert len(station.batch("--wait", 0, *station.model(), code=1).records) == 3
    result = station.batch("--wait", 0, "-q", *station.model(0.8))
    assert {r["target"]: r["dx"] for r in result.records} == pytest.approx(
        {str(blank[6]): 0.8, str(lone[2]): 0.8}
    )
    assert "2 outputs" in result.err and "--fallback-model has changed" in result.err
    station.add(30, [4])
    assert station.batch(*station.model(0.8)).record["source"] == "measured"


def test_even_a_model_that_is_asked_for_replaces_no_measurement(station):
    station.add(0)
    station.batch()
    shifts, model = station.shifts(), ("--model", station.model()[1])
    assert station.batch(*model).records == []
    assert len(station.batch(*model, "-f", "native").records) == 2
    assert station.shifts() == shifts
    station.add(0, [2])
    assert station.batch(*model, "-f", "native").record["source"] == "model"


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EACCES, errno.EAGAIN])
@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_temporary_failures_are_retried_automatically(station, monkeypatch, code, suffix):
    station.add(0)
    with monkeypatch.context() as patch:
        failing(patch, suffix, code)
        for _ in range(2):
            assert "cannot be written" in station.batch(code=1).err
        status = station.status()
        assert (status["last_run"]["exit_code"], status["retrying"]) == (1, 2 * (suffix == ".nc"))
    assert len(station.batch().records) == 2 * (suffix == ".nc")
    assert [row["status"] for row in rows_of(station.out)] == ["written"] * 2
    assert not list(station.out.rglob("receipt*"))


@pytest.mark.parametrize(
    ("error", "again"), [(LostWorkerError("died"), 2), (MemoryError(), 2), (ValueError("bug"), 0)]
)
def test_a_lost_worker_is_a_temporary_failure(station, monkeypatch, error, again):
    station.add(0)
    with monkeypatch.context() as patch:
        patch.setattr(InProcess, "run", lambda _, work, tasks, stop: ((t, error) for t in tasks))
        station.batch(code=1)
    assert len(station.batch().records) == again


def test_an_unreadable_reference_is_no_reason_to_use_the_model(station, monkeypatch):
    reference, opening = station.add(0)[4], Path.open

    def forbid(path, *arguments, **options):
        if path == reference:
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return opening(path, *arguments, **options)

    flags = ("--wait", 0, *station.model())
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", forbid)
        station.batch(*flags, code=1)
    assert [record["source"] for record in station.batch(*flags).records] == ["measured"] * 2


@pytest.mark.parametrize("obstacle", ["file", "folder", "file for a folder"])
def test_a_blocked_output_is_a_temporary_failure(station, obstacle):
    target = add_scene(station.incoming / "day", 0, [2, 4])[2]
    blocking = station.out / "day" / ("" if obstacle == "file for a folder" else target.name)
    blocking.parent.mkdir(parents=True)
    blocking.mkdir() if obstacle == "folder" else blocking.write_text("mine")
    for _ in range(2):
        station.batch(code=1)
    blocking.rename(station.folder / "away")
    assert station.batch().record["status"] == "written"


def test_a_reference_that_was_locked_leaves_no_row(station):
    reference = station.add(0, [2, 4])[4].rename(station.incoming / "nameless.nc")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            InProcess, "run", lambda _, work, tasks, stop: ((t, OSError()) for t in tasks)
        )
        assert station.batch(code=1).record["target"] == str(reference)
    station.batch()
    assert [row["status"] for row in rows_of(station.out)] == ["written"]


def test_other_settings_are_announced_before_anything_is_replaced(station, monkeypatch):
    station.add(0)
    station.batch("-f", "native", "--max-shift", 3)
    station.add(15)
    failing(monkeypatch, ".nc")
    first = station.batch("-q", "--axis", "x", code=1).err.splitlines()[0]
    for words in ("2 outputs", "--format was native", "--max-shift was 3", "--axis", "now x"):
        assert words in first


def test_pinned_settings_hold_until_they_are_pinned_again(station, monkeypatch):
    station.add(0)
    monkeypatch.chdir(station.folder)
    station.batch("-f", "native", "--fallback-model", station.model()[1].name, "--pin")
    monkeypatch.chdir(station.incoming)
    shutil.rmtree(station.out / ".goesreg")
    files = outputs(station.out)
    for same in ((), ("-f", "native"), ("--axis", "auto", "--overwrite"), station.model()):
        assert station.batch(*same).records == []
    station.batch("-f", "gtiff", code=2).refused(2, "--format native", "--pin")
    station.batch("--field", code=2).refused(2, "no --field")
    station.batch("--values", "radiance", "--pin", code=2).refused(2, "pinned.json")
    assert outputs(station.out) == files
    assert len(station.batch("--axis", "x", "--pin").records) == 2
    assert station.batch().records == []
    assert set(station.status()["pinned"]) == {"--format", "--axis", "--fallback-model"}


def test_every_setting_can_be_pinned(station):
    mask = write_raster(station.folder / "mask.tif", COUNTS[4] * 0)
    flags = shlex.split(
        "--pattern {satellite}_b{band} --reference 2 --solar --method gii4c --max-shift 2 --axis x "
        "--window 1 2 30 40 --reach 1 --hot-spots on --range 1 9 --min-roundtrip 0.1 --force "
        "--max-gap 2 --copy-reference --variable a --variable b --nodata nan --count-scale 2 "
        "--satellite G13 --band 2,3 --time 2014-04-01T01:00+01:00 --max-pixels 9 --reader abi_l1b "
        "-f gtiff --values radiance --co A=b"
    )
    model, seen = str(station.model()[1]), set()
    for number, more in enumerate(
        (
            [
                "--field",
                "--fill",
                "--match-grid",
                "--fallback-model",
                model,
                "--resampling",
                "guided",
                "--edges",
                "mirror",
            ],
            ["--no-resample", "--model", model],
        )
    ):
        given = batch.make_context("batch", ["in", "-o", "out", "--mask", str(mask), *flags, *more])
        typed = {k: v for k, v in given.params.items() if k in flatten_options(Settings())}
        Request(typed, station.folder / str(number)).pin()
        for again in ({}, typed):
            pinned = Request(again, station.folder / str(number)).settings()
            assert repr(pinned) == repr(settings_of(typed))
        seen |= {
            k for k, v in flatten_options(pinned).items() if v != flatten_options(Settings())[k]
        }
    assert set(flatten_options(Settings())) - seen == {"overwrite", "sector", "files", "from_name"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "correct it"),
        ('{"format": "goesreg-settings", "version": 99}', "upgrade"),
        ('{"format": "goesreg-settings", "version": 1, "settings": {"fromat": 1}}', "fromat"),
    ],
)
def test_faulty_pinned_settings_stop_the_run(station, text, words):
    station.out.mkdir()
    (station.out / "pinned.json").write_text(text)
    station.batch(code=1).refused(1, "pinned.json", words)


def test_version_1_of_pinned_settings_and_run_state_opens(station):
    (station.out / ".goesreg").mkdir(parents=True)
    shutil.copy(STORED / "archives/pinned-1/pinned.json", station.out)
    shutil.copy(STORED / "archives/pinned-1/run.json", station.out / ".goesreg")
    status = station.status()
    assert (status["waiting"], status["last_run"]["written"]) == (1, 2)
    assert status["pinned"] == {"--format": "native", "--range": "0.0 1000.0", "--fill": "on"}


def test_a_dry_run_says_what_a_run_does_and_changes_nothing(station):
    first, _ = station.add(0), station.add(15, [2])
    flags = ("--dry-run", "--pin", "--log", station.folder / "log", "--exec", "false")
    assert [r["reason"] for r in station.batch(*flags).records] == ["it is new"] * 2
    assert list(station.folder.iterdir()) == [station.incoming]
    station.batch()
    age(first[2])
    (station.out / first[6].name).unlink()
    before = snapshot(station.folder)
    result = station.batch(*flags)
    assert [r["reason"] for r in result.records] == ["it has changed", "its output is missing"]
    assert "2 to do, 1 waiting" in result.err
    assert "--format" in station.batch(*flags, "-f", "native").records[1]["reason"]
    assert snapshot(station.folder) == before
    assert [r["target"] for r in station.batch().records] == [r["target"] for r in result.records]


def test_since_lets_pruned_outputs_stay_pruned(station):
    old, new = station.add(0), station.add(15)
    station.batch()
    for scene in (old, new):
        (station.out / scene[2].name).unlink()
    assert "4 before --since" in station.batch("--since", "30d").err
    assert station.batch("--since", "2014-04-01T01:10+01:00").record["target"] == str(new[2])
    assert station.status()["written"] == 4
    station.batch("--since", "yesterday", code=2).refused(2, "30d")


def test_status_shows_what_waits_and_why(station, attempt):
    attempt("status", station.incoming).refused(1, "shifts.csv")
    station.batch()
    attempt("status", station.out, "--max-age", 1e9).refused(1, "no scene")
    station.add(0)
    station.add(30, [2])
    for minute in (45, 60):
        station.add(minute, [4, 6], counts=COUNTS | {6: BLANK})
    refusal = station.batch(code=3).records[-1]["reason"]
    before, status = snapshot(station.out), station.status()
    assert [status[key] for key in ("written", "refused", "failed", "waiting")] == [2, 2, 0, 1]
    assert (status["newest"], status["last_run"]["exit_code"]) == ("2014-04-01T00:00:00Z", 3)
    assert [(r["count"], r["reason"]) for r in status["reasons"]] == [
        (2, refusal),
        (1, "its reference has not arrived"),
    ]
    text = attempt("status", station.out, "--max-age", 600)
    assert (text.code, "1 waiting (no_reference)\n  its reference" in text.out) == (0, True)
    assert max(map(len, text.out.splitlines())) <= 80
    assert snapshot(station.out) == before
    attempt("status", station.out, "--max-age", 0).refused(1, "--max-age")
    shutil.rmtree(station.out / ".goesreg")
    age(*station.out.glob("*.nc"), seconds=700)
    assert station.batch().records == []
    assert attempt("status", station.out, "--max-age", 600).code == 1


def test_exec_runs_once_for_each_scene_and_its_failure_loses_nothing(station):
    station.out, calls, log = (
        station.folder / "a b; $HOME",
        station.folder / "calls",
        station.folder / "log",
    )
    script = (
        f"import json, sys; print(json.dumps(sys.argv[1:]), file=open({str(calls)!r}, 'a')); 1/0"
    )
    flags = ("--exec", shlex.join([sys.executable, "-Sc", script]), "--log", log, "-q")
    scenes = [station.add(0), station.add(15)]
    assert station.batch(*flags, "--copy-reference").err.count("exit code 1") == 2
    station.batch(*flags, "--copy-reference")
    assert [json.loads(line) for line in calls.read_text().splitlines()] == [
        [str(station.out / scene[band].name) for band in (2, 6, 4)] for scene in scenes
    ]
    lines = log.read_text().splitlines()
    assert all(re.match(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ \w+ ", line) for line in lines)
    assert [sum(word in line for line in lines) for word in (" written /", "exit code 1")] == [4, 2]
    assert station.status()["written"] == 4


@pytest.mark.parametrize(
    ("command", "words"), [("./missing", "failed to start"), ("sh -c 'sleep 60'", "--timeout")]
)
def test_a_command_that_is_missing_or_hangs_costs_one_line(station, command, words):
    station.add(0)
    station.batch("--exec", command, "--timeout", 1, "-q").refused(0, words)
    assert len(outputs(station.out)) == 2


def test_a_scene_that_was_not_passed_on_is_passed_on_by_the_next_run(station, monkeypatch):
    station.add(0)
    with monkeypatch.context() as patch:
        patch.setattr(batch_run.Command, "run", lambda *_: (_ for _ in ()).throw(SystemError))
        station.batch("--exec", "true", code=1)
    assert station.status()["written"] == 2
    assert "exit code 1" in station.batch("--exec", "false").err


def test_the_released_columns_keep_their_places(station):
    released = (STORED / "v1/shifts.csv").read_text().splitlines()[0].split(",")
    station.add(0)
    station.batch()
    assert list(rows_of(station.out)[0])[: len(released)] == released
    assert {row["table_version"] for row in rows_of(station.out)} == {"1"}


@pytest.mark.parametrize(
    ("encoding", "delimiter"), [("utf-8", ","), ("utf-16", "\t"), ("utf-8-sig", ";")]
)
def test_a_table_may_go_through_a_spreadsheet(station, encoding, delimiter):
    station.add(0)
    station.batch("-f", "native")
    rows = [row | {"remark": "=checked"} for row in rows_of(station.out)]
    with (station.out / "shifts.csv").open("w", encoding=encoding, newline="") as stream:
        writer = csv.DictWriter(stream, [*COLUMNS, "remark"], delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows[::-1])
    station.add(15)
    assert len(station.batch("-f", "native").records) == 2
    assert [row["remark"].lstrip("'") for row in rows_of(station.out)] == ["=checked"] * 2 + [
        ""
    ] * 2
