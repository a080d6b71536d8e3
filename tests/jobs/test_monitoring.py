"""`--limit`, `--max-jump` and `--all-pairs`, and what `status` makes of a table."""

import re
import time

import numpy as np
import pytest
import xarray as xr
from rasterio import Affine

from benchmarks.truth import Waves
from goesreg.jobs.pairs import closure
from goesreg.pipeline import reference
from tests.files import age, write_raster
from tests.report.tables import archive_table
from tests.report.test_pages import Page

SHAPE = (96, 128)


def rasters(folder, *shifts, **options):
    images = (Waves(0).image(SHAPE, *shift) for shift in ((0, 0), *shifts))
    return [write_raster(folder / f"{n}.tif", image, **options) for n, image in enumerate(images)]


# The sample's band 3 is 0.42 px off, and its pixels are 64 µrad wide.
@pytest.mark.parametrize(
    ("limit", "within"),
    [
        ("0.5px", True),
        ("0.4PX", False),
        ("30urad", True),
        ("25 µrad", False),
        ("1100m", True),
        ("900m", False),
    ],
)
def test_a_limit_is_in_pixels_angles_or_metres(attempt, sample, limit, within):
    done = attempt("estimate", sample[4], sample[3], "--limit", limit, "--json")
    assert (done.code, done.record["within_limit"]) == (0 if within else 4, within)
    assert ("exceeds --limit" in done.err) != within


@pytest.mark.parametrize(("limit", "unit", "size"), [(25, "µrad", 64), (900, "m", 64 * 35.786)])
def test_an_excess_is_given_in_the_unit_of_the_limit(attempt, sample, limit, unit, size):
    said = attempt("estimate", sample[4], sample[3], "--limit", f"{limit}{unit}", "-q").err
    dx = re.search(rf"dx (\S+), dy \S+ {unit} exceeds", said)[1]
    assert float(dx) == pytest.approx(0.42 * size, rel=0.05)


@pytest.mark.parametrize("limit", ["0.25", "0px", "-1px", "1km", "nanpx", "1e999m", "1,000m"])
def test_a_limit_needs_a_size_and_a_unit(attempt, sample, limit):
    attempt("estimate", sample[4], sample[3], f"--limit={limit}").refused(2, "28urad")


def test_a_limit_judges_dy_in_the_metres_of_a_map(attempt, tmp_path):
    grid = {"crs": "EPSG:32633", "transform": Affine(1000, 0, 0, 0, -3000, 0)}
    command = "estimate", *rasters(tmp_path, (0.4, 0.3), **grid), "--limit"
    assert [attempt(*command, limit).code for limit in ("1000m", "800m")] == [0, 4]
    attempt(*command, "28urad").refused(2, "1.tif", "in px")


def test_a_doubtful_shift_is_not_judged(attempt, tmp_path):
    blank = write_raster(tmp_path / "blank.tif", np.zeros(SHAPE, "u2"))
    done = attempt("estimate", rasters(tmp_path)[0], blank, "--limit", "1px", "--json")
    assert (done.code, done.record["within_limit"]) == (3, None)


@pytest.mark.parametrize(
    ("sigmas", "word"), [(2, "within"), (0.5, "within?"), (-0.5, "OVER?"), (-2, "OVER")]
)
def test_a_shift_within_a_sigma_of_the_limit_is_marked(attempt, sample, sigmas, word):
    command = "estimate", sample[4], sample[3]
    found = attempt(*command, "--json").record
    shown = attempt(*command, "--limit", f"{found['dx'] + sigmas * found['dx_sigma']}px").out
    assert (word in shown.split(), "one sigma" in shown) == (True, "?" in word)


def test_all_pairs_are_measured_with_one_preparation_of_each_channel(run, tmp_path, monkeypatch):
    shifts, made, make = (
        np.array([(0, 0), (0.4, 0), (-0.3, 0.2), (0.1, -0.5)]),
        [],
        reference._image,
    )
    monkeypatch.setattr(reference, "_image", lambda *given: made.append(1) or make(*given))
    rows = run("estimate", *rasters(tmp_path, *shifts[1:]), "--all-pairs", "--json").records
    pairs = [(int(row["reference_name"][0]), int(row["name"][0])) for row in rows]
    assert (pairs, len(made)) == ([(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)], 4)
    for (first, second), row in zip(pairs, rows, strict=True):
        assert (row["dx"], row["dy"]) == pytest.approx(shifts[second] - shifts[first], abs=0.02)
        assert (row["closure_dx"], row["closure_dy"]) == pytest.approx((0, 0), abs=0.02)


def test_closure_holds_across_pixel_sizes(run, tmp_path):
    paths = []
    for n, (dx, size) in enumerate([(0, 1), (0.8, 2), (-0.6, 1)]):
        image = Waves(0, band=0.4).image((192, 256), dx)
        image = image.reshape(192 // size, size, -1, size).mean(axis=(1, 3))
        grid = {"crs": "EPSG:32633", "transform": Affine(1000 * size, 0, 0, 0, -1000 * size, 0)}
        paths.append(write_raster(tmp_path / f"{n}.tif", image, **grid))
    rows = run("estimate", *paths, "--all-pairs", "--json").records
    assert [row["dx"] for row in rows] == pytest.approx([0.4, -0.6, -1.4], abs=0.03)
    assert [row["closure_dx"] for row in rows] == pytest.approx([0, 0, 0], abs=0.03)


def test_each_step_of_a_series_gets_its_matrices(run, tmp_path):
    def steps(*shifts):
        return ("time", "y", "x"), np.array([Waves(0).image(SHAPE, dx) for dx in shifts])

    times = np.array(["2020-01-01T00", "2020-01-01T01"], "M8[ns]")
    xr.Dataset({"a": steps(0, 0), "b": steps(0.4, -0.2)}, {"time": times}).to_netcdf(
        tmp_path / "s.nc"
    )
    shown = run("estimate", tmp_path / "s.nc", "--reference", "a", "--all-pairs").out
    found = re.findall(r"(?s)Step (\d).*?\nb +(\S+)", shown)
    assert [(step, round(float(dx), 1)) for step, dx in found] == [("0", 0.4), ("1", -0.2)]


def test_closure_shows_a_wrong_pair_and_ignores_a_doubtful_one():
    pairs = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]
    found = closure(pairs, np.array([1.3, 2, 3, 1, 2, np.nan]), np.full(6, 0.01))
    assert found == pytest.approx([0.3, -0.2, -0.2, 0.2, 0.2, np.nan], nan_ok=True)


def test_a_bad_channel_costs_only_its_own_pairs(attempt, tmp_path):
    blank = write_raster(tmp_path / "blank.tif", np.zeros(SHAPE, "u2"))
    command = "estimate", *rasters(tmp_path, (0.4, 0)), blank, tmp_path / "gone.tif", "--all-pairs"
    done = attempt(*command, "--json")
    assert (done.code, sum(row["reliable"] for row in done.records)) == (3, 1)
    assert ({row["closure_dx"] for row in done.records}, "gone.tif" in done.err) == ({None}, True)
    assert "REFUSED" in attempt(*command).out


def test_the_matrices_are_in_microradians_and_mark_the_limit(attempt, sample):
    done = attempt("estimate", sample[4].parent, "--all-pairs", "--limit", "80urad")
    assert done.code == 4
    matrix = done.out.split("dx (µrad)\n")[1]
    first, second = re.search(r"(?m)^band 3 +(\S+) +(\S+)!$", matrix).groups()
    assert (float(first), float(second)) == pytest.approx((0.42 * 64, 1.59 * 64), abs=1.5)
    assert "Closure of dy (µrad)" in done.out


@pytest.mark.parametrize("step", [(0.3, 0), (0, -0.3)])
def test_status_finds_a_jump_on_either_axis(attempt, tmp_path, step):
    archive_table(tmp_path, step)
    done = attempt("status", tmp_path, "--max-jump", "0.2px", "--json")
    (jump,) = done.record["jumps"]
    assert (done.code, jump["band"], jump["time"]) == (4, 6, "2014-04-07T06:00:00Z")
    assert (jump["dx"], jump["dy"]) == pytest.approx(step, abs=0.02)
    quiet = attempt("status", tmp_path, "--max-jump", "12urad", "-q")
    assert quiet.refused(4, "GOES-13 band 6", "µrad at 2014-04-07T06:00").out == ""
    for flags in ((), ("--max-jump", "0.4px"), ("--max-jump", "0.2px", "--since", "2014-04-08")):
        done = attempt("status", tmp_path, *flags, "--json")
        assert (done.code, done.record["jumps"]) == (0, [])


def test_status_judges_each_channels_latest_scene(attempt, tmp_path):
    path = archive_table(tmp_path, (0, 0.5))
    future = "GOES-13,2999-01-01T00:00:00Z,2,9,9,.01,.01,64,112,measured,,,f.tif,f.tif,1\n"
    path.write_text(path.read_text() + future)
    done = attempt("status", tmp_path, "--limit", "0.25px", "--json")
    (over,) = done.record["over_limit"]
    assert (done.code, over["band"], over["dy"]) == (4, 6, pytest.approx(0.5, abs=0.04))
    assert over["time"] == done.record["newest"] == "2014-04-10T23:00:00Z"
    assert (done.record["measured"], "future" in done.err) == (481, True)
    shown = attempt("status", tmp_path, "--limit", "0.25px", "--max-jump", "0.2px").out
    assert re.search(r"within +GOES-13 band 2.*\n +OVER +GOES-13 band 6", shown)


def test_status_groups_by_code_and_not_by_text(run, tmp_path):
    reasons = (
        ("one", "no_match"),
        ("other", "no_match"),
        ("one", "too_small"),
        ("is too small to tell", ""),
    )
    lines = (f"{n}.tif,refused,{text},{code},1\n" for n, (text, code) in enumerate(reasons))
    (tmp_path / "shifts.csv").write_text(
        "input,status,reason,reason_code,table_version\n" + "".join(lines)
    )
    found = run("status", tmp_path, "--json").record["reasons"]
    assert [(r["reason_code"], r["count"]) for r in found] == [("no_match", 2), ("too_small", 2)]


def test_max_age_follows_new_scenes_and_not_touched_ones(station, attempt, monkeypatch):
    first = station.add(0)
    station.batch()
    arrival = station.status()["newest_finished"]
    monkeypatch.setattr("time.time", lambda now=time.time: now() + 1000)
    age(*first.values())
    assert len(station.batch().records) == 2
    assert station.status()["newest_finished"] == arrival
    attempt("status", station.out, "--max-age", 600).refused(1, "--max-age")
    station.add(15)
    station.batch()
    assert attempt("status", station.out, "--max-age", 600).code == 0


def test_the_day_report_names_a_jump_first(attempt, tmp_path):
    command = "report", archive_table(tmp_path, (0, 0.5)), "--overwrite", "-o", tmp_path / "a.html"
    done = attempt(*command, "--json")
    assert (done.code, len(done.record["jumps"]), done.record["within_limit"]) == (0, 1, None)
    assert attempt(*command, "--max-jump", "0.3px").refused(4, "jumped")
    attempt(*command, "--limit", "0.4px").refused(4, "band 6", "90 of 240")
    page = Page(tmp_path / "a.html")
    assert re.search(
        r"\nGOES-13, band 6 jumped by dx \S+ dy \+0\.[45]\d+ px at 2014-04-07 06:00", page.text
    )
    for words in (
        "90 measurements are over the limit of 0.4 px",
        "dy within 0.5",
        "dy against the date",
    ):
        assert words in page.text


def test_a_sound_archive_gets_a_green_report(run, tmp_path):
    page = tmp_path / "a.html"
    assert run("report", archive_table(tmp_path), "-o", page, "--limit", "0.4px", "--json").record[
        "within_limit"
    ]
    assert '<p class="good">No measurement is over the limit' in page.read_text("utf-8")


@pytest.mark.parametrize("scenes", [0, 3, 90])
def test_model_fit_says_when_its_latest_rows_disagree(run, tmp_path, scenes):
    table = archive_table(tmp_path, (0.3, 0), scenes)
    done = run("model", "fit", table, "-o", tmp_path / "m.json", "--json")
    assert [row["latest_outliers"] for row in done.records] == [0, scenes]
    assert (f"band 6: the latest {scenes} rows" in done.err) == bool(scenes)
