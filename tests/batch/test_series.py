"""Files and Zarr stores that hold many time steps."""

import shutil

import numpy as np
import pytest

from tests.batch.station import SCENE, rows_of, wait_for
from tests.batch.test_watch import watched
from tests.files import age, snapshot

xr = pytest.importorskip("xarray")
pytest.importorskip("zarr")
FLAGS = ("--reference", "window")


def write_series(path, shifts, start="2020-01-01T00:00"):
    """A shift of None is a blank step."""
    target = [SCENE.counts(2, dx or 0) * (dx is not None) for dx in shifts]
    images = {"window": [SCENE.counts(4)] * len(shifts), "fog": target}
    times = np.datetime64(start, "ns") + np.arange(len(shifts)) * np.timedelta64(40, "m")
    stacks = {k: (("time", "y", "x"), np.array(v, "float32")) for k, v in images.items()}
    data = xr.Dataset(stacks, {"time": times})
    data.to_zarr(path, mode="w", consolidated=False) if path.suffix == ".zarr" else data.to_netcdf(
        path
    )
    age(path, *path.rglob("*"), seconds=60)
    return path


@pytest.mark.parametrize("name", ["day.nc", "day.zarr"])
def test_each_step_has_a_row_and_the_file_is_done_once(station, name):
    source = write_series(station.incoming / name, [None, 0.4, -0.3])
    station.batch(*FLAGS, "--measure-only", code=3)
    assert [row["status"] for row in rows_of(station.out)] == ["refused", "measured", "measured"]
    station.batch(*FLAGS, code=3)
    rows = rows_of(station.out)
    assert [(r["input"], r["step"], r["time"][11:16], r["status"]) for r in rows] == [
        (name, "0", "00:00", "refused"),
        (name, "1", "00:40", "written"),
        (name, "2", "01:20", "written"),
    ]
    assert [float(row["dx"]) for row in rows[1:]] == pytest.approx([0.4, -0.3], abs=0.05)
    assert station.batch(*FLAGS).records == []
    write_series(source, [0.2, 0.4, -0.3, 0.6])
    assert len(station.batch(*FLAGS).records) == station.status()["written"] == 4
    assert {path.name for path in station.out.iterdir()} == {name, "shifts.csv", ".goesreg"}


def test_a_refused_step_is_retried_and_takes_a_later_fallback_model(station, run):
    write_series(station.incoming / "day.nc", [0.4, None])
    station.batch(*FLAGS, code=3)
    assert len(station.batch(*FLAGS, "--retry-failed", code=3).records) == 2
    run("model", "fit", station.out / "shifts.csv", "-o", model := station.folder / "m.json")
    records = station.batch(*FLAGS, "--fallback-model", model).records
    assert [record["source"] for record in records] == ["measured", "model"]
    assert station.batch(*FLAGS, "--fallback-model", model).records == []


@pytest.mark.parametrize("lost", ["fog/c", "."])
def test_a_store_that_has_lost_chunks_is_redone(station, lost):
    write_series(station.incoming / "day.zarr", [0.4, 0.2])
    station.batch(*FLAGS)
    shutil.rmtree(station.out / "day.zarr" / lost)
    (station.out / "day.zarr").mkdir(exist_ok=True)
    assert len(station.batch(*FLAGS).records) == 2


def test_no_output_goes_into_or_over_an_input_store(station):
    store = write_series(station.incoming / "day.zarr", [0.4, 0.2])
    station.out.mkdir()
    (station.out / "day.zarr").symlink_to(store)
    before = snapshot(store)
    assert "never changed" in station.batch(*FLAGS, "--overwrite", code=1).err
    assert snapshot(store) == before


def test_a_watcher_takes_a_store_as_one_file(station, monkeypatch):
    spare = write_series(station.folder / "day.zarr", [0.4, 0.2])
    with watched(station, monkeypatch, reference="window") as told:
        spare.rename(station.incoming / "day.zarr")
        wait_for(lambda: len(told) == 2)
        part = station.incoming / "day.zarr" / "fog" / "zarr.json"
        part.write_bytes(part.read_bytes())
        wait_for(lambda: len(told) == 4)
    assert [row["input"] for row in rows_of(station.out)] == ["day.zarr"] * 2


def test_a_survey_pools_steps_by_their_own_times_and_skips_outputs(station, run):
    write_series(station.incoming / "a.nc", [0.4, 0.4, -0.3])
    write_series(station.incoming / "b.zarr", [0.4, 0.4, -0.3], "2020-01-02T00:00")
    run("batch", station.incoming, "-o", station.incoming / "out", *FLAGS)
    command = ("survey", station.incoming, "-o", station.folder / "t.csv", "--json", *FLAGS)
    pools = run(*command).records
    assert [(pool["slot"], pool["scenes"]) for pool in pools] == [("00:00", 4), ("01:00", 2)]
    assert [pool["dx"] for pool in pools] == pytest.approx([0.4, -0.3], abs=0.05)
