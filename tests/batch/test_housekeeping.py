"""Renamed folders, stray and damaged outputs, cut tables, and measuring without correcting."""

import json
import os
import shutil
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
from PIL import Image

from goesreg.batch import tasks
from goesreg.batch.state import RunState
from goesreg.cli.batch import batch
from tests.batch.station import BLANK, COUNTS, SCENE, add_scene, failing, outputs, rows_of, wait_for
from tests.batch.test_watch import watched
from tests.files import age, snapshot, write_raster


def statuses(station):
    return [row["status"] for row in rows_of(station.out)]


@pytest.mark.parametrize("pruned", [False, True])
def test_rows_follow_a_renamed_folder(station, pruned):
    scene = add_scene(station.incoming / "day", 0)
    station.batch()
    arrival = RunState.read(station.out).last_arrival
    if pruned:
        scene[4].unlink()
    (station.incoming / "day").rename(station.incoming / "older")
    assert len(station.batch("--wait", 0).records) == (0 if pruned else 2)
    assert [row["input"][:6] for row in rows_of(station.out)] == ["older/"] * 2
    assert statuses(station) == ["written"] * 2
    assert RunState.read(station.out).last_arrival == arrival


def test_a_folder_that_was_copied_and_removed_holds_no_new_scene(station):
    """Its files have new modification times, and another release measures slightly other shifts."""
    add_scene(station.incoming / "day", 0)
    station.batch()
    arrival = RunState.read(station.out).last_arrival
    shutil.rmtree(station.incoming / "day")
    add_scene(station.incoming / "older", 0, counts=COUNTS | {2: SCENE.counts(2, 0.41)})
    station.batch()
    assert [row["input"][:6] for row in rows_of(station.out)] == ["older/"] * 2
    assert RunState.read(station.out).last_arrival == arrival


def test_another_scene_under_a_pruned_name_takes_no_rows(station):
    for day, seconds in (("a", 100), ("b", 200)):
        shutil.rmtree(station.incoming)
        for band in (2, 4):
            age(
                write_raster(station.incoming / day / f"b{band}.tif", COUNTS[band]), seconds=seconds
            )
        station.batch("--pattern", "b{band}.tif", "--reference", 4)
    assert [row["input"] for row in rows_of(station.out)] == ["a/b2.tif", "b/b2.tif"]


@pytest.mark.parametrize("flags", [("-f", "native", "--copy-reference"), ("-f", "gtiff")])
@pytest.mark.parametrize("folder", ["day", "old"])
def test_outputs_among_the_inputs_are_skipped(station, run, flags, folder):
    add_scene(station.incoming / "day", 0)
    folder = "old" if "native" in flags else folder
    run("register", station.incoming / "day", "-o", station.incoming / folder, *flags)
    age(*(station.incoming / folder).iterdir(), seconds=60)
    assert len(station.batch("--dry-run", "-f", "gtiff").records) == 2
    found = [record["dx"] for record in station.batch("-f", "gtiff", "--wait", 0).records]
    assert found == pytest.approx([0.4, -0.3], abs=0.05)
    assert station.batch("-f", "gtiff", "--wait", 0).records == []
    pools = run("survey", station.incoming, "-o", station.folder / "t.csv", "--json").records
    assert [pool["scenes"] for pool in pools] == [1, 1]


def test_colour_pictures_are_scenes_if_the_reference_is_a_colour(station, attempt):
    layers = np.dstack([COUNTS[band] for band in (2, 4, 6)])
    picture = (layers - layers.min((0, 1))) * (200 / np.ptp(layers, (0, 1))) + 20
    Image.fromarray(picture.round().astype("uint8")).save(station.incoming / "pass.png")
    age(station.incoming / "pass.png")
    station.batch("-q").refused(0, "--reference green")
    records = station.batch("--reference", "green", "-f", "native").records
    assert [record["dx"] for record in records] == pytest.approx([0.4, -0.3], abs=0.1)
    with Image.open(station.out / "pass.png") as output:
        assert output.mode == "RGB"
    assert "without a time" in attempt("status", station.out, "--max-jump", "1px").err


def test_a_batch_that_recognises_nothing_says_so(station):
    assert station.batch("-q").err == ""
    write_raster(station.incoming / "x.tif", COUNTS[4])
    station.batch("-q").refused(0, "--pattern")
    station.add(0, [4])
    assert station.batch("-q").err == ""
    station.batch("-q", "--pattern", "ch{band}.tif").refused(0, "--pattern matches no")


@pytest.mark.parametrize("size", [0, 3, 200, -50])
@pytest.mark.parametrize("kind", ["native", "gtiff", "netcdf"])
def test_an_output_that_was_emptied_or_cut_is_redone(station, kind, size):
    station.add(0, [2, 4])
    output = station.out / station.batch("-f", kind).record["output"]
    whole = output.read_bytes()
    output.write_bytes(whole[:size])
    assert "truncated" in station.batch("-f", kind, "--dry-run").record["reason"]
    station.batch("-f", kind)
    assert output.stat().st_size == len(whole)


@pytest.mark.parametrize("size", [None, 0, -50])
def test_a_copy_of_the_reference_that_was_lost_or_cut_is_redone(station, size):
    copy = station.out / station.add(0)[4].name
    station.batch("--copy-reference", "--pin")
    whole = copy.read_bytes()
    copy.unlink() if size is None else copy.write_bytes(whole[:size])
    station.batch()
    assert copy.read_bytes() == whole
    assert station.batch().records == []


def test_an_output_that_was_compressed_or_replaced_is_left_alone(station):
    station.add(0)
    first, second = (station.out / r["output"] for r in station.batch("-f", "gtiff").records)
    write_raster(first, BLANK, compress="deflate")
    second.write_text("My own notes on this scene.")
    before = snapshot(station.out)
    station.batch("-f", "gtiff", "-q", code=1).refused(1, second.name, "--overwrite")
    assert all(snapshot(station.out)[path] == before[path] for path in (first, second))


CUTS = {
    "empty": (lambda text: b"", 4),
    "early in the header": (lambda text: text[:100], 4),
    "late in the header": (lambda text: text[: text.index(b"\r") - 5], 4),
    "in a row": (lambda text: text[:-300], 1),
    "in the last cell": (lambda text: text[:-3], 1),
    "after a row": (lambda text: text[: text.rindex(b"\n", 0, -1) + 1], 1),
    "zeros": (lambda text: text[: text.rindex(b"\n", 0, -1) + 1] + bytes(900), 1),
}


@pytest.mark.parametrize(("cut", "redone"), CUTS.values(), ids=CUTS)
def test_a_table_that_was_cut_is_named_and_completed(station, attempt, cut, redone):
    station.add(0), station.add(15)
    station.batch()
    shifts, table = station.shifts(), station.out / "shifts.csv"
    table.write_bytes(cut(table.read_bytes()))
    assert "shifts.csv" in attempt("status", station.out).err
    assert len(station.batch("-q").refused(0, "shifts.csv").records) == redone
    assert station.shifts() == shifts
    assert station.batch("-q").err == ""


def test_a_table_that_ends_in_zeros_is_not_fitted(station, attempt):
    station.add(0)
    station.batch()
    table = station.out / "shifts.csv"
    table.write_bytes(table.read_bytes() + bytes(900))
    attempt("model", "fit", table, "-o", station.folder / "m.json").refused(1, "truncated")


def test_a_redo_is_no_arrival_in_an_archive_without_its_state(station, attempt):
    scene = station.add(0)
    station.batch()
    shutil.rmtree(station.out / ".goesreg")
    age(*station.out.glob("*.nc"), seconds=700)
    age(*scene.values())
    assert len(station.batch().records) == 2
    attempt("status", station.out, "--max-age", 600).refused(1, "--max-age")


def test_only_a_new_scene_counts_as_an_arrival(station):
    def is_arrival(*flags):
        before = RunState.read(station.out).last_arrival
        assert station.batch(*flags).records
        return RunState.read(station.out).last_arrival != before

    future = station.add(60 * 24 * 365 * 20)
    assert is_arrival()
    age(*future.values())
    assert not is_arrival()
    assert not is_arrival("--axis", "x")
    station.add(0)
    assert is_arrival("--measure-only")
    assert not is_arrival("--axis", "x")


def test_measuring_writes_no_images_and_a_later_run_corrects(station, run):
    station.add(0), station.add(15, [4, 6], counts=COUNTS | {6: BLANK})
    first = station.batch("--measure-only", "--log", station.folder / "log", code=3)
    assert [r["dx"] for r in first.records[:2]] == pytest.approx([0.4, -0.3], abs=0.05)
    assert statuses(station) == ["measured", "measured", "refused"]
    assert "2 measured" in first.err and not outputs(station.out)
    assert (station.folder / "log").read_text().count("Z measured ") == 2
    assert station.batch("--measure-only").records == []
    assert len(station.batch("--measure-only", "--max-shift", 3, code=3).records) == 3
    station.batch("-f", "native", code=3)
    assert statuses(station) == ["written", "written", "refused"]
    for flags in (("--measure-only",), ("-f", "native")):
        assert station.batch(*flags).records == []


def test_a_measurement_outlasts_a_correction_that_fails_and_uses_no_model(station, monkeypatch):
    station.add(0, [2, 4])
    station.batch("--measure-only", "--pin", "--model", station.model()[1])
    with monkeypatch.context() as patch:
        failing(patch, ".nc")
        station.batch(code=1)
    assert statuses(station) == ["measured"]
    assert station.batch().record["applied_dx"] == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("flags", [("-f", "native"), ("--edges", "mirror"), ("--exec", "true")])
def test_measuring_refuses_the_flags_that_it_would_ignore(station, flags):
    station.batch("--measure-only", *flags, code=2).refused(2, "--measure-only", flags[0][-1])


def test_a_watcher_may_only_measure(station, monkeypatch):
    add_scene(station.folder / "spare", 0, [2, 4])
    with watched(station, monkeypatch, measure_only=True) as told:
        (station.folder / "spare").rename(station.incoming / "day")
        wait_for(lambda: told)
    assert statuses(station) == ["measured"] and not outputs(station.out)


def test_resampling_and_edges_are_pinned_and_reach_the_table(station):
    counts = COUNTS | {2: SCENE.counts(2, 1.4)}
    station.add(0, [2, 4], counts=counts)
    station.batch("--resampling", "guided", "--edges", "missing", "--pin")
    station.add(15, [2, 4], counts=counts)
    station.batch()
    for row in rows_of(station.out):
        assert row["resampling"] == "guided" and int(row["edge_pixels"]) > 0
    station.batch("--resampling", "fftr", code=2).refused(2, "--resampling guided")


def test_a_bug_is_reported_as_one(station, monkeypatch):
    station.add(0, [2, 4])
    monkeypatch.setattr(tasks, "_needs_reference", lambda *_: {}["planted"])
    result = station.batch("-q", code=1).refused(1, "BAND_02", "bug in goesreg")
    assert result.record["reason_code"] == "internal_error"
    assert "in process_scene" in station.batch("-v", "--retry-failed", code=1).err


@pytest.mark.parametrize(
    ("platform", "typed", "words"),
    [
        (
            "win32",
            r'"C:\My Tools\fog.exe" -o D:\Bob' "'s",
            (r"C:\My Tools\fog.exe", "-o", r"D:\Bob's"),
        ),
        ("linux", r"fog a\ b 'c d' #1", ("fog", "a b", "c d", "#1")),
    ],
)
def test_a_command_is_split_as_the_platform_does(monkeypatch, platform, typed, words):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        context = batch.make_context("batch", ["in", "-o", "out", "--exec", typed])
    assert context.params["command"] == words


def add_pass(folder, bands=(1, 2, 3)):
    for band, counts in zip(bands, COUNTS.values(), strict=False):
        picture = np.clip((counts - counts.min()) * (200 / np.ptp(counts)) + 20, 1, 255)
        path = folder / "MSU-MR" / f"MSU-MR-{band}.png"
        age(write_raster(path, picture.round().astype("uint8"), "PNG"), seconds=60)


def describe_pass(folder, day):
    seconds = datetime(2026, 5, day, tzinfo=UTC).timestamp()
    content = {"satellite": "METEOR-M2-4", "timestamp": seconds}
    (folder / "dataset.json").write_text(json.dumps(content))


def test_satdump_passes_need_no_flags_and_may_be_described_late(station):
    for day in (1, 2):
        add_pass(station.incoming / f"pass {day}")
    describe_pass(station.incoming / "pass 1", 1)
    records = station.batch("-f", "native").records
    assert [r["dx"] for r in records] == pytest.approx([0.4, -0.3] * 2, abs=0.1)
    assert all(os.path.dirname(r["reference"]) == os.path.dirname(r["target"]) for r in records)
    describe_pass(station.incoming / "pass 2", 2)
    assert len(station.batch("-f", "native").records) == 2
    assert [row["time"][:10] for row in rows_of(station.out)][1:3] == ["2026-05-01", "2026-05-02"]


def test_a_watcher_takes_up_a_late_description(station, monkeypatch):
    add_pass(station.incoming / "pass", (1, 2))
    with watched(station, monkeypatch) as told:
        describe_pass(station.incoming / "pass", 3)
        wait_for(lambda: len(told) == 2)
    assert [row["time"][:10] for row in rows_of(station.out)] == ["2026-05-03"]
