import csv
from collections import Counter
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial

import numpy as np
import pytest

from goesreg.batch import survey
from goesreg.io.images import reading
from goesreg.jobs import workers
from goesreg.jobs.settings import Settings
from goesreg.results import REGISTER_KEYS
from goesreg.synthetic import Scene
from tests.files import copy, snapshot, write_class, write_netcdf, write_raster

SHIFTS = {(2, 6): 0.3, (2, 18): -0.6, (6, 6): 0.15, (6, 18): 0.45}  # by band and hour
DAYS = 10


def cuts(band, dx):
    """Pieces of an analytic scene, each too small to measure alone."""
    image = Scene((140, 200), seed=3).counts(band, dx)
    return [image[60 + 16 * (n % 5) :, 100 + 40 * (n // 5) :][:16, :40] for n in range(DAYS)]


def write_scenes(folder, band, hour, dx, **more):
    for day, counts in enumerate(cuts(band, dx), 1):
        time = datetime(2014, 4, day, hour, 30 * (day % 2), tzinfo=UTC)
        name = f"goes13.{time:%Y.%j.%H%M%S}.BAND_{band:02d}.nc"
        write_class(folder / name, counts, band, int(time.timestamp()), **more)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    for (band, hour), dx in (SHIFTS | {(4, 6): 0, (4, 18): 0}).items():
        write_scenes(folder, band, hour, dx)
    return folder


@pytest.fixture
def mine(archive, tmp_path):
    """A copy of the archive's mornings."""
    for path in archive.glob("*.06????.*"):
        copy(path, tmp_path / "in" / path.name)
    return tmp_path / "in"


@pytest.fixture
def in_process(monkeypatch):
    """Spare a test the start of worker processes."""
    monkeypatch.setattr(workers, "Processes", lambda *_: workers.InProcess())


def test_tiny_scenes_give_a_curve_that_a_model_and_a_report_take(run, attempt, archive, tmp_path):
    first = sorted(archive.iterdir())
    assert "survey" in attempt("estimate", first[1], first[0]).err
    before, table = snapshot(archive), tmp_path / "t.csv"
    pools = run("survey", archive, "-o", table, "--jobs", 2, "--json").records
    assert snapshot(archive) == before and list(tmp_path.iterdir()) == [table]
    assert {(p["band"], int(p["slot"][:2])): p["dx"] for p in pools} == pytest.approx(
        SHIFTS, abs=0.05
    )
    assert [(p["time"], p["scenes"]) for p in pools] == [("06:15", DAYS), ("18:15", DAYS)] * 2
    assert pools[0]["dx_urad"] == pytest.approx(64 * pools[0]["dx"])
    assert {*REGISTER_KEYS, "scenes"} <= set(next(csv.reader(table.read_text().splitlines())))
    fitted = run("model", "fit", table, "-o", tmp_path / "m.json", "--json").records
    assert [(f["band"], f["first_date"], f["last_date"]) for f in fitted] == [
        (band, "2014-04-01", "2014-04-10") for band in (2, 6)
    ]
    predicted = run(
        "model", "predict", tmp_path / "m.json", "--band", 2, "--time", "18:15", "--json"
    )
    assert predicted.record["dx"] == pytest.approx(-0.6, abs=0.05)
    assert run("report", table, "-o", tmp_path / "day.html", "--json").record["curves"] == 2
    attempt("survey", archive, "-o", table).refused(1, "--overwrite")


def test_every_sets_the_slots_and_each_file_is_read_once(
    run, mine, tmp_path, monkeypatch, in_process
):
    reads, open_layers = Counter(), reading.open_layers

    @contextmanager
    def counted(path, options):
        def load(layer, header):
            reads[path] += 1
            return layer.load(header)

        with open_layers(path, options) as layers:
            yield [layer._replace(load=partial(load, layer)) for layer in layers]

    monkeypatch.setattr(reading, "open_layers", counted)
    pools = run("survey", mine, "-o", tmp_path / "t.csv", "--every", 30, "--json").records
    assert [(p["time"], p["scenes"]) for p in pools] == [("06:00", 5), ("06:30", 5)] * 2
    assert reads == Counter(mine.iterdir())


def test_pixel_sizes_are_pooled_apart(run, mine, tmp_path, in_process):
    for band, dx in ((2, -0.4), (4, 0)):
        write_scenes(mine / "subsampled", band, 6, dx, line_res=16)
    pools = run("survey", mine, "-o", tmp_path / "t.csv", "--json").records
    found = {p["pixel_y_urad"]: p["dx"] for p in pools if p["band"] == 2}
    assert found == pytest.approx({112: 0.3, 448: -0.4}, abs=0.05)


def test_bad_files_are_named_counted_and_left_out(attempt, mine, tmp_path, in_process):
    cut, blank = sorted(mine.glob("*BAND_02.nc"))[:2]
    cut.write_bytes(cut.read_bytes()[:900])
    seconds = int(datetime(2014, 4, 2, 6, tzinfo=UTC).timestamp())
    write_class(blank, np.full((16, 40), 300), 2, seconds)
    max(mine.glob("*BAND_04.nc")).unlink()
    done = attempt("survey", mine, "-o", tmp_path / "t.csv", "--json")
    assert done.code == 1 and [p["scenes"] for p in done.records] == [DAYS - 3, DAYS - 1]
    for words in (cut.name, "1 unusable file", "no reference band", "blank"):
        assert words in done.err
    assert len((tmp_path / "t.csv").read_text().splitlines()) == 3


def test_a_file_that_kills_its_worker_costs_only_its_scene(mine, tmp_path):
    deadly = min(mine.glob("*BAND_04.nc"))

    class Mortal(workers.InProcess):
        def run(self, work, tasks, stop):
            for task, result in super().run(work, tasks, stop):
                dies = any(files.reference == deadly for files in getattr(task, "scenes", ()))
                yield task, workers.LostWorkerError("its worker died") if dies else result

    job = survey.Survey(mine, tmp_path / "t.csv", Settings(), 60, Mortal(), lambda *_: None)
    outcomes = list(job.run(name_all=True))
    assert [o.record.scenes for o in outcomes if o.record] == [DAYS - 1] * 2
    assert deadly.name in outcomes[0].notes[0] and outcomes[-1].exit_code == 1


def test_an_uncertain_pool_is_refused_in_its_row(attempt, mine, tmp_path, in_process):
    done = attempt("survey", mine, "-o", tmp_path / "t.csv", "--window", 0, 0, 12, 12, "--json")
    assert done.code == 3 and "band 2 at 06:15" in done.err
    assert [(p["reliable"], p["dx"]) for p in done.records] == [(False, None)] * 2
    attempt("model", "fit", tmp_path / "t.csv", "-o", tmp_path / "m.json").refused(1, "no reliable")


def test_with_nothing_to_pool_no_table_is_written(attempt, mine, tmp_path, in_process):
    command = "survey", "-o", tmp_path / "t.csv"
    for band in (2, 4):
        write_raster(tmp_path / "plain" / f"band_{band}.tif", cuts(band, 0)[0])
    (tmp_path / "empty").mkdir()
    attempt(*command, tmp_path / "empty").refused(1, "no scene")
    attempt(*command, tmp_path / "plain", "--reference", 4).refused(1, "no time")
    attempt(*command, mine, "--reference", 5).refused(1, "no reference")
    attempt(*command, tmp_path / "absent").refused(1, "no such folder")
    assert not (tmp_path / "t.csv").exists()
    attempt("survey", mine, "-o", min(mine.iterdir()), "--overwrite").refused(1, "is an input")


def test_a_cluster_gives_the_same_table(run, mine, tmp_path):
    from distributed import LocalCluster

    run("survey", mine, "-o", tmp_path / "here.csv")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **options) as cluster:
        run("survey", mine, "-o", tmp_path / "there.csv", "--scheduler", cluster.scheduler_address)
    assert (tmp_path / "there.csv").read_text() == (tmp_path / "here.csv").read_text()


def test_channels_with_only_names_are_surveyed_and_then_corrected(run, tmp_path, in_process):
    (tmp_path / "in").mkdir()
    for day, (window, other) in enumerate(zip(cuts(4, 0), cuts(6, 0.4), strict=True), 1):
        write_netcdf(tmp_path / "in" / f"{day}.nc", window=window, other=other)
    flags = "--reference", "window", "--time", "2020-01-01T12:00", "--json"
    pool = run("survey", tmp_path / "in", "-o", tmp_path / "t.csv", *flags).record
    assert (pool["band"], pool["name"]) == (None, "other")
    assert pool["dx"] == pytest.approx(0.4, abs=0.05)
    run("model", "fit", tmp_path / "t.csv", "-o", tmp_path / "m.json")
    model = "--model", tmp_path / "m.json", "--min-roundtrip", 0
    done = run("register", tmp_path / "in" / "1.nc", *model, "-o", tmp_path / "out", *flags)
    assert done.record["applied_dx"] == pytest.approx(pool["dx"])
