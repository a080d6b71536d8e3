"""Nothing that a batch or a survey writes may resolve to one of its inputs."""

import os

import pytest

from tests.batch.station import COUNTS, add_scene, rows_of, wait_for
from tests.batch.test_watch import watched
from tests.files import snapshot, write_raster

FLAGS = ("-f", "native", "--overwrite", "--wait", 0)


def test_an_input_folder_nested_in_its_namesake(station):
    station.out = station.folder
    station.add(0)
    add_scene(station.incoming / "in", 0)
    before = snapshot(station.incoming)
    assert station.batch(*FLAGS, "--copy-reference", code=1).err.count("never changed") == 2
    assert snapshot(station.incoming) == before
    assert [row["status"] for row in rows_of(station.out)] == ["written"] * 2 + ["failed"] * 2


@pytest.mark.parametrize("band", [2, 4])
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_of_another_scene_that_is_a_link_into_the_output(station, link, band):
    raw = add_scene(station.out / "a", 0, [band])[band]
    add_scene(station.incoming / "a", 0, [2, 4])
    (station.incoming / "b").mkdir()
    link(raw, station.incoming / "b" / raw.name)
    before = snapshot(station.incoming)
    assert "never changed" in station.batch(*FLAGS, "--copy-reference", code=1).err
    assert snapshot(station.incoming) == before


def test_a_sidecar_that_an_input_links_to(station):
    station.out.mkdir()
    target = station.add(0, [2, 4])[2]
    world = station.out / target.with_suffix(".tfw").name
    world.write_text("1\n0\n0\n-1\n0\n0\n")
    (station.incoming / "other.tfw").symlink_to(world)
    station.batch("-q", "-f", "gtiff", "--overwrite", code=1).refused(1, ".tfw", "never changed")
    assert world.exists()


def test_a_watcher_and_an_output_folder_that_links_to_inputs(station, monkeypatch):
    add_scene(station.incoming / "b", 0, [4])
    add_scene(station.incoming / "b", 0, [6])
    add_scene(station.folder / "spare", 0, [4, 6])
    station.out.mkdir()
    (station.out / "a").symlink_to(station.incoming / "b")
    before = snapshot(station.incoming / "b")
    with watched(station, monkeypatch, format="native", overwrite=True) as told:
        (station.folder / "spare").rename(station.incoming / "a")
        wait_for(lambda: len(told) >= 2)
    assert told[1].error.code == "output_conflict"
    assert snapshot(station.incoming / "b") == before


@pytest.mark.parametrize(
    "name", ["shifts.csv", "pinned.json", ".goesreg/lock", ".goesreg/run.json", "run.log"]
)
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_the_table_the_state_and_the_log(station, link, name):
    (station.out / ".goesreg").mkdir(parents=True)
    link(station.add(0)[6], station.out / name)
    before = snapshot(station.incoming)
    station.batch("--pin", "--log", station.out / "run.log", code=1).refused(1, name)
    assert snapshot(station.incoming) == before


def test_a_log_may_lie_among_the_inputs(station):
    station.add(0)
    for name in ("journal", "run.log") * 2:
        station.batch("--log", station.incoming / name)


def test_a_mask_where_an_output_belongs(station):
    target = station.add(0, [2, 4])[2]
    mask = write_raster(station.out / target.with_suffix(".tif").name, COUNTS[4] * 0)
    before = mask.read_bytes()
    assert "never" in station.batch("-f", "gtiff", "--overwrite", "--mask", mask, code=1).err
    assert mask.read_bytes() == before


def test_a_survey_never_replaces_files_that_it_does_not_pool(station, attempt):
    station.add(0)
    lone = station.add(15, [2])[2]
    attempt("survey", station.incoming, "-o", lone, "--overwrite").refused(1, "never changed")
