"""Archives that release 9a07e92 wrote."""

import os
import shutil
from pathlib import Path

import pytest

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
    assert "not known" in station.batch("-q", "--dry-run").err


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


def test_the_holes_of_a_full_disk_are_filled(station, restore):
    restore("plain")
    table = station.out / "shifts.csv"
    full = table.read_text().replace("its scene has no reference band", "x: cannot be written")
    table.write_text(full)
    assert "passing cause" in station.batch("--dry-run").record["reason"]
