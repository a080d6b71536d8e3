"""Archives that releases 9a07e92 and aca7781 wrote."""

import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from goesreg.batch.state import RunState
from goesreg.batch.table import Table
from tests.batch.station import rows_of
from tests.files import snapshot

STORED = Path(__file__).parents[1] / "stored/archives/9a07e92"
MODIFIED = 1396400000  # of the inputs; git does not keep it
FLAGS = {
    "plain": "",
    "native": "-f native --axis x",
    "fallback": "--fallback-model model.json --co COMPRESS=DEFLATE",
    "model": "--model model.json --reach 3 --co COMPRESS=DEFLATE",
    "flags": (
        "--co COMPRESS=DEFLATE --reference 4 --max-shift 3 --hot-spots off --range 0 1000 "
        "--min-roundtrip 0.5 --fill --max-gap 2 --copy-reference --satellite GOES-13 "
        "--time 2014-04-01T00:00 --nodata 0 --count-scale 1 --max-pixels 100000 --band 2 --force "
        "--pattern {satellite}.{time}.BAND_{band}.tif"
    ),
}
LATER = STORED.with_name("aca7781")
LATER_FLAGS = {
    **dict.fromkeys(("plain", "fallback", "flags"), ""),  # the last two are pinned
    "model": FLAGS["model"],
    "troubled": "--co COMPRESS=DEFLATE",
    "killed": FLAGS["fallback"],
}


@pytest.fixture
def restore(station, monkeypatch):
    def restored(name):
        monkeypatch.chdir(station.folder)
        shutil.copy(STORED / "model.json", station.folder)
        shutil.copytree(STORED / "incoming", station.incoming, dirs_exist_ok=True)
        shutil.copytree(STORED / name, station.out)
        for path in station.incoming.rglob("*.tif"):
            os.utime(path, (MODIFIED, MODIFIED))
        return FLAGS[name].split()

    return restored


def prune_references(station):
    for path in station.incoming.rglob("*BAND_04.tif"):
        path.unlink()


@pytest.mark.parametrize("pruned", ["never", "before", "after"])
@pytest.mark.parametrize("name", FLAGS)
def test_no_row_is_lost_and_no_output_redone(station, restore, name, pruned):
    flags = restore(name)
    rows, files = rows_of(station.out), snapshot(station.out / "091")
    assert len(rows) == 4 and files
    for moment in ("before", "after"):
        if pruned == moment:
            prune_references(station)
        result = station.batch(*flags, "--pin", "-q")
        assert (result.out, result.err) == ("", "")
    assert snapshot(station.out / "091") == files
    now = rows_of(station.out)
    assert [list(new.items())[: len(rows[0])] for new in now] == [list(r.items()) for r in rows]
    assert station.status()["written"] == sum(row["status"] == "written" for row in rows)


def test_flags_that_were_left_out_are_named(station, restore):
    restore("native")
    said = station.batch("-q", "--dry-run").err
    assert "2 outputs" in said and "--format was native" in said and "--axis was x" in said


def test_settings_that_cannot_be_found_are_still_announced(station, restore):
    restore("flags")
    assert "did not record" in station.batch("-q", "--dry-run").err


def test_a_model_refitted_meanwhile_leaves_the_measured_alone(station, restore):
    flags = restore("fallback")
    station.model(0.7)
    assert [record["source"] for record in station.batch(*flags).records] == ["model"] * 2
    assert station.batch(*flags).records == []


def test_an_input_that_changed_meanwhile_is_redone(station, restore):
    flags = restore("fallback")
    target = min(station.incoming.rglob("*.tif"))
    os.utime(station.out / "091" / target.name, (MODIFIED + 1,) * 2)
    os.utime(target, (MODIFIED + 2,) * 2)
    assert station.batch(*flags).record["target"] == str(target)


def test_failures_from_a_full_disk_are_retried(station, restore):
    restore("plain")
    table = station.out / "shifts.csv"
    full = table.read_text().replace("its scene has no reference band", "x: cannot be written")
    table.write_text(full)
    assert "temporary failure" in station.batch("--dry-run").record["reason"]


def restore_aca7781(station, monkeypatch, name):
    """Only the folder names that the stored files hold are put back."""
    monkeypatch.chdir(station.folder)
    shutil.copytree(STORED / "incoming", station.incoming, dirs_exist_ok=True)
    shutil.copytree(LATER / name, station.out)
    for file in ("model.json", "mask.tif"):
        shutil.copy(LATER / file, station.folder)
    for path in (*station.out.glob("pinned.json"), *station.out.glob(".goesreg/receipt-*")):
        text = path.read_text().replace(f"/data/{name}/", f"{station.out}/")
        path.write_text(text.replace("/data/", f"{station.folder}/"))
    if name == "troubled":
        cut, blank = sorted(station.incoming.rglob("*BAND_06.tif"))
        cut.write_bytes(cut.read_bytes()[:1000])
        shutil.copy(blank, blank.with_suffix(".tiff"))
    for path in station.incoming.rglob("*.tif*"):
        os.utime(path, (MODIFIED, MODIFIED))
    return LATER_FLAGS[name].split()


@pytest.mark.parametrize("name", sorted(set(LATER_FLAGS) - {"killed"}))
def test_an_archive_of_aca7781_is_continued_without_a_redo(station, monkeypatch, name):
    flags = restore_aca7781(station, monkeypatch, name)
    rows, files = rows_of(station.out), snapshot(station.out / "091")
    arrival = json.loads((station.out / ".goesreg/run.json").read_text())["newest_finished"]
    for _ in range(2):
        result = station.batch(*flags, "-q")
        assert (result.out, result.err) == ("", "")
    assert snapshot(station.out / "091") == files
    assert RunState.read(station.out).last_arrival == arrival
    for old, new in zip(rows, rows_of(station.out), strict=True):
        assert list(new)[: len(old)] == list(old)
        assert {key for key in old if old[key] != new[key]} <= {"fingerprint", "redo_fingerprint"}
        assert bool(new["reason_code"]) == bool(new["reason"]) and new["reason_code"] != "unknown"


def test_the_failures_that_aca7781_recorded_keep_their_meaning(station, monkeypatch):
    flags = restore_aca7781(station, monkeypatch, "troubled")
    station.batch(*flags)
    assert [(row["reason_code"], row["redo_reason_code"]) for row in rows_of(station.out)] == [
        *(("", ""), ("", "damaged_file")),
        *(("no_reference", ""), ("no_contrast", ""), ("output_conflict", "")),
    ]
    max(station.incoming.rglob("*BAND_06.tif")).unlink()
    assert "no longer conflicts" in station.batch(*flags, "--dry-run").record["reason"]


def test_the_journal_of_aca7781_is_merged(station, monkeypatch):
    flags = restore_aca7781(station, monkeypatch, "killed")
    assert station.status()["written"] == 4
    assert "003018" in station.batch(*flags).record["target"], "it was not yet passed on"
    assert [row["status"] for row in rows_of(station.out)] == ["written"] * 4
    assert not list(station.out.rglob("receipt-*"))


def test_an_old_output_that_was_cut_is_redone(station, monkeypatch):
    restore_aca7781(station, monkeypatch, "plain")
    output = min((station.out / "091").iterdir())
    output.write_bytes(output.read_bytes()[:-100])
    assert station.batch().record["output"] == str(output)


def test_the_file_count_leaves_an_old_stamp(station):
    station.add(0, [2, 4])
    station.batch()
    table = Table(station.out)
    (key,) = table
    (row,) = table.rows(key)
    table.put(key, [replace(row, origin=row.origin._replace(input_stamp="h1/3", input_files=0))])
    table.save()
    assert station.batch().records == [], "a scene that has lost files is being pruned"
    assert [(r["input_stamp"], r["input_files"]) for r in rows_of(station.out)] == [("h1", "3")]
