import gzip
import json
import re

import netCDF4
import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine

import goesreg
from benchmarks.truth import DAY, NIGHT, abi_path
from goesreg.estimate.result import ShiftEstimate
from goesreg.pipeline.shifts import Shift
from goesreg.synthetic import SHIFTS, Scene
from tests.files import copy, pixels, snapshot, write_class, write_netcdf, write_raster

SCENE = Scene((128, 192))
REFERENCE, TARGET = SCENE.counts(4), SCENE.counts(2, -1.1706)
NOISE = np.random.default_rng(0).integers(200, 400, REFERENCE.shape).astype("u2")


@pytest.fixture
def pair(tmp_path):
    return write_raster(tmp_path / "ref.tif", REFERENCE), write_raster(tmp_path / "tgt.tif", TARGET)


def test_the_sample_is_registered_to_a_hundredth(run, sample, tmp_path):
    truth = json.loads((sample[4].parent / "truth.json").read_text())
    assert {entry["band"]: entry["dx"] for entry in truth["bands"]} == SHIFTS
    records = run("register", sample[4].parent, "-o", tmp_path, "--json").records
    assert [record["band"] for record in records] == [2, 3, 6]
    for record in records:
        assert record["dx"] == pytest.approx(SHIFTS[record["band"]], abs=0.01)
        assert (record["applied_dx"], record["applied_dy"]) == (record["dx"], 0)
        assert record["dx_urad"] == pytest.approx(64 * record["dx"])
        assert (record["hot_spots"] > 0) == (record["band"] == 2)
        assert abs(run("estimate", sample[4], record["output"], "--json").record["dx"]) < 0.01


def test_a_real_scene(run, goes13, tmp_path):
    before = snapshot(goes13[4].parent)
    records = run(
        "register", goes13[4], goes13[2], goes13[3], goes13[6], "-o", tmp_path, "--json"
    ).records
    assert sorted(path.name for path in tmp_path.iterdir()) == [goes13[b].name for b in (2, 3, 6)]
    assert all(record["reliable"] and record["reversible"] for record in records)
    assert snapshot(goes13[4].parent) == before


@pytest.mark.parametrize("shift", [("--dx", 0.5), ("--dx", -1.5, "--dy", 0.15)])
def test_sound_real_files_pass_the_round_trip_at_the_worst_shift(run, data, tmp_path, shift):
    paths = [
        *data.glob("goes13*/*.nc"),
        *data.glob("*hawaii*/*.[01][05]1*_0[2346].nc"),
        *data.glob("goes17*/*.nc"),
        *data.glob("area/*"),
    ]
    assert len(paths) > 20
    for path in paths:
        assert run("shift", path, *shift, "-o", tmp_path / "a.tif", "--overwrite", "--json").record[
            "reversible"
        ]


def variants(folder, name, counts):
    holed = counts.astype("f4")
    holed[40] = np.nan
    whole = np.nan_to_num(holed).astype("u2")
    yield write_raster(folder / f"{name}.tif", whole, nodata=0)
    yield write_raster(
        folder / f"{name} é ü.TIF", np.nan_to_num(holed, nan=-999).astype("i2"), nodata=-999
    )
    yield write_raster(folder / f"{name}!nan#1?.tiff", holed, tiled=True, compress="deflate")
    yield write_raster(folder / f"{name}32.tif", whole * 32, nodata=0)
    yield write_raster(folder / f"{name}.img", whole, "ENVI", nodata=0)
    yield write_netcdf(folder / f"{name} é.NC", "NETCDF3_CLASSIC", True, v=holed)
    yield write_netcdf(folder / f"{name}4.nc", attributes={"_FillValue": np.uint16(0)}, v=whole)
    (folder / f"{name}.gz").write_bytes(gzip.compress((folder / f"{name}4.nc").read_bytes()))
    yield folder / f"{name}.gz"
    yield write_class(folder / f"{name}_class", whole, band=4 if name == "ref" else 2)


def test_the_same_scene_gives_the_same_shift_however_it_is_saved(run, tmp_path):
    pairs = zip(
        variants(tmp_path, "ref", REFERENCE), variants(tmp_path, "tgt", TARGET), strict=True
    )
    records = [
        run("register", *pair, "-o", tmp_path / f"out{n}", "--json").record
        for n, pair in enumerate(pairs)
    ]
    assert np.ptp([record["dx"] for record in records]) < 0.005
    for record in records:
        assert np.flatnonzero(~goesreg.read(record["output"]).valid.all(axis=1)).tolist() == [40]


@pytest.mark.parametrize("suffix", [".tif", ".nc"])
@pytest.mark.parametrize("kind", ["class", "abi", "area"])
def test_an_output_is_on_the_grid_of_its_input(run, goes13, goes8, tmp_path, kind, suffix):
    source = {"class": goes13[4], "abi": abi_path(DAY, 14), "area": goes8}[kind]
    output = tmp_path / f"a{suffix}"
    run("shift", source, "--dx", 0.3, "--hot-spots", "off", "-o", output)  # an exact phase ramp
    assert run("estimate", source, output, "--json").record["dx"] == pytest.approx(-0.3, abs=0.01)
    assert run("estimate", output, source, "--json").record["dx"] == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize(
    ("axis", "dy", "applied"),
    [("auto", 0.06, 0), ("auto", 0.4, 0.4), ("x", 0.4, 0), ("both", 0.06, 0.06)],
)
def test_dy_is_applied_as_the_axis_option_says(run, pair, tmp_path, axis, dy, applied):
    write_raster(pair[1], SCENE.counts(6, 0.3, dy))
    record = run("register", *pair, "-o", tmp_path / "out", "--axis", axis, "--json").record
    assert record["applied_dy"] == pytest.approx(applied, abs=0.02 * bool(applied))


@pytest.mark.parametrize(("dy", "sigma", "applied"), [(0.12, 0.01, 0.12), (0.12, 0.03, 0)])
def test_a_dy_that_only_its_noise_carries_over_the_limit_is_left(dy, sigma, applied):
    shift = Shift(ShiftEstimate("local", 0.3, dy, sigma, sigma, reliable=True), "measured")
    assert shift.to_apply((9, 9), "auto")[1].centre == applied


def test_problem_targets_do_not_stop_the_rest_and_the_highest_code_wins(attempt, pair, tmp_path):
    noise = write_raster(tmp_path / "noise.tif", NOISE)
    result = attempt(
        "register", pair[0], tmp_path / "gone.tif", noise, pair[1], "-o", tmp_path / "out", "--json"
    )
    assert (result.code, len(result.err.splitlines())) == (3, 2)
    assert [record["status"] for record in result.records] == ["failed", "refused", "written"]
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["tgt.tif"]


def test_a_doubtful_result_is_written_only_by_force_and_is_marked(attempt, run, pair, tmp_path):
    write_raster(pair[1], NOISE)
    attempt("register", *pair, "-o", tmp_path / "out").refused(3, "tgt.tif", "too few features")
    assert not (tmp_path / "out").exists()
    forced = run("register", *pair, "-o", tmp_path / "out", "--force", "--json")
    assert (forced.record["reliable"], forced.record["forced"]) == (False, True)
    assert "doubtful" in forced.err
    assert "DOUBTFUL" in goesreg.read(forced.record["output"]).history[0]


def test_a_failed_round_trip_is_doubtful(attempt, run, tmp_path):
    stripes = write_raster(tmp_path / "a.tif", np.resize(np.array([400, 440], "u2"), (30, 200)))
    attempt("shift", stripes, "--dx", 0.5, "-o", tmp_path / "b.tif").refused(3, "round trip")
    assert not (tmp_path / "b.tif").exists()
    run("shift", stripes, "--dx", 0.5, "-o", tmp_path / "b.tif", "--min-roundtrip", 0)


def test_a_scene_of_space_is_refused(attempt, tmp_path):
    noise = np.random.default_rng(0).integers(-2, 3, REFERENCE.shape)
    paths = [write_class(tmp_path / f"{b}.nc", level + noise, b) for b, level in ((4, 16), (2, 68))]
    attempt("register", *paths, "-o", tmp_path / "out").refused(3, "space")


def test_another_scan_is_not_taken_for_a_shift(attempt, tmp_path):
    paths = (
        write_class(tmp_path / "a.nc", REFERENCE, 4, 0),
        write_class(tmp_path / "b.nc", TARGET, 2, 900),
    )
    attempt("estimate", *paths).refused(3, "00:15:00")


def test_outputs_never_destroy_anything(attempt, run, pair, tmp_path):
    run("register", *pair, "-o", tmp_path / "out")
    twin = copy(pair[1], tmp_path / "other" / "tgt.tif")
    (tmp_path / "link.tif").symlink_to(pair[1])
    before = snapshot(tmp_path)
    attempt("register", *pair, "-o", tmp_path / "out").refused(1, "tgt.tif", "--overwrite")
    attempt("register", *pair, "-o", tmp_path, "--overwrite").refused(1, "is an input")
    attempt("shift", pair[1], "-o", tmp_path / "link.tif", "--overwrite").refused(1, "is an input")
    attempt("register", *pair, twin, "-o", tmp_path / "new").refused(1, "both")
    attempt("register", tmp_path / "gone.tif", pair[1], "-o", tmp_path / "new").refused(
        1, "no such file"
    )
    assert snapshot(tmp_path) == before
    run("register", *pair, "-o", tmp_path / "out", "--overwrite")


def test_clamping_is_never_silent(attempt, run, pair, tmp_path):
    result = run("shift", pair[0], "--dx", 0.5, "--range", 300, 500, "-o", tmp_path / "a.tif")
    assert "clamped to the range 300 to 500" in result.err
    assert (pixels(tmp_path / "a.tif").min(), pixels(tmp_path / "a.tif").max()) == (300, 500)
    attempt("shift", pair[0], "--range", 0, 10, "-o", tmp_path / "b.tif").refused(3, "clamped")
    wide = write_raster(tmp_path / "wide.tif", REFERENCE * 9)
    assert (
        run("shift", wide, "--dx", 0.5, "-o", tmp_path / "c.tif", "--json").record["clamped"] == 0
    )


def test_grids_that_differ_are_refused_with_both_named(attempt, data, tmp_path):
    paths = [
        write_raster(tmp_path / f"{n}.tif", TARGET[:, :width]) for n, width in enumerate((192, 190))
    ]
    attempt("estimate", *paths).refused(1, "128 x 190", "128 x 192", "0.tif", "1.tif")
    attempt("estimate", abi_path(DAY, 14), abi_path(NIGHT, 7)).refused(1, "grid")
    rows, columns = np.indices(TARGET.shape)
    east = write_class(
        tmp_path / "b.nc", TARGET, 2, lon_lat=(-79.99 + 0.02 * columns, 29.98 - 0.04 * rows)
    )
    attempt("estimate", write_class(tmp_path / "a.nc", REFERENCE, 4), east).refused(
        1, "-79.99", "-80"
    )


@pytest.mark.parametrize(("left", "crs"), [(5e5 + 10, "EPSG:32633"), (5e5, "EPSG:32634")])
def test_other_georeferencing_is_another_grid_and_no_shift(attempt, pair, left, crs):
    write_raster(pair[0], REFERENCE, crs="EPSG:32633", transform=Affine(100, 0, 5e5, 0, -100, 4e6))
    write_raster(pair[1], TARGET, crs=crs, transform=Affine(100, 0, left, 0, -100, 4e6))
    attempt("estimate", *pair).refused(1, "grid")


@pytest.mark.parametrize("offset", [0, -0.5])
@pytest.mark.parametrize("options", [(), ("--field",)])
def test_eight_km_lines_are_registered_and_zoomed(run, tmp_path, offset, options):
    scene = Scene((256, 256))
    fine = scene.exact(6, 0.7, 0.6 - offset)
    rows, columns = np.indices((128, 256))
    places = -80 + 0.02 * columns, 30 - 0.04 * (2 * rows + 1 + offset)
    coarse = write_class(
        tmp_path / "b.nc", np.rint((fine[::2] + fine[1::2]) / 2), 6, lon_lat=places, line_res=8
    )
    reference = write_class(tmp_path / "a.nc", scene.counts(4), 4)
    record = run(
        "register", reference, coarse, "-o", tmp_path / "out", "--match-grid", "--json", *options
    ).record
    assert (record["dx"], record["dy"]) == pytest.approx((0.7, 0.3), abs=0.02)
    left = run("estimate", reference, record["output"], "--json").record
    assert (left["dx"], left["dy"], left["pixel_y_urad"]) == pytest.approx((0, 0, 112), abs=0.04)
    back = run("estimate", coarse, reference, "--json").record
    assert (back["dx"], back["dy"]) == pytest.approx((-0.7, -0.6), abs=0.04)


def test_a_folder_is_a_scene(run, attempt, data, tmp_path):
    for path in (data / "goes15-hawaii-day").glob("*000021*"):
        copy(path, tmp_path / "in" / path.name)
    (tmp_path / "in" / "order.meta").write_text("order 12345")
    result = run(
        "register",
        tmp_path / "in",
        "-o",
        tmp_path / "out",
        "-f",
        "native",
        "--copy-reference",
        "--json",
    )
    assert re.fullmatch(r".*BAND_01.nc: skipped: a visible.*\n", result.err)
    assert [(record["band"], record["reference_band"]) for record in result.records] == [
        (2, 4),
        (3, 4),
        (6, 4),
    ]
    assert len(list((tmp_path / "out").iterdir())) == 4
    attempt("register", data / "goes16-abi-conus", "-o", tmp_path / "x").refused(
        2, "--reference", "7, 16"
    )
    attempt("register", data / "goes15-hawaii-day", "-o", tmp_path / "x").refused(2, "batch")
    assert (
        run("estimate", data / "goes16-abi-conus", "--reference", "C16", "--json").record["band"]
        == 7
    )


@pytest.mark.parametrize("kind", ["gtiff", "netcdf"])
def test_a_multi_band_raster_comes_out_as_one_file(run, attempt, tmp_path, kind):
    stack = write_raster(
        tmp_path / "stack.tif", np.stack([TARGET, REFERENCE, SCENE.counts(6, 0.4)])
    )
    attempt("register", stack, "-o", tmp_path / "out").refused(2, "--reference")
    records = run(
        "register", stack, "--reference", 2, "-o", tmp_path / "out", "-f", kind, "--json"
    ).records
    assert [(r["band"], round(r["dx"], 1)) for r in records] == [(1, -1.2), (3, 0.4)]
    (output,) = (tmp_path / "out").iterdir()
    assert np.array_equal(goesreg.read(output, band=2).counts, REFERENCE)
    assert all(
        abs(r["dx"]) < 0.01 for r in run("estimate", output, "--reference", 2, "--json").records
    )
    named = run("estimate", stack, "--satellite", "GOES-13", "--band", "2,4,6", "--json").records
    assert [(r["band"], r["reference_band"]) for r in named] == [(2, 4), (6, 4)]


def test_one_doubtful_band_holds_back_its_file(attempt, tmp_path):
    stack = write_raster(tmp_path / "stack.tif", np.stack([REFERENCE, TARGET, NOISE]))
    assert attempt("register", stack, "--reference", 1, "-o", tmp_path / "out").code == 3
    assert not (tmp_path / "out").exists()


def test_plain_rasters_can_be_named_and_calibrated(run, pair, tmp_path):
    names = ("--satellite", "G13", "--band", 2, "--time", "2014-04-01 14:00+02:00")
    options = ("--values", "temperature", "-f", "netcdf", "--copy-reference", "--json")
    record = run("register", *pair, "-o", tmp_path / "out", *names, *options).record
    assert (record["satellite"], record["time"]) == ("GOES-13", "2014-04-01T12:00:00Z")
    for name, band in (("ref", 4), ("tgt", 2)):
        with netCDF4.Dataset(tmp_path / "out" / f"{name}.nc") as dataset:
            assert dataset.goesreg_band == band
            assert 250 < np.ma.median(dataset["brightness_temperature"][:]) < 300


def test_nodata_names_the_missing_value(run, tmp_path):
    counts = REFERENCE.copy()
    counts[9] = 0
    path = write_raster(tmp_path / "a.tif", counts)
    assert run("info", path, "--json").record["valid_fraction"] == 1
    assert run("info", path, "--nodata", 0, "--json").record["valid_fraction"] == 127 / 128
    run("shift", path, "--nodata", 0, "--dy", 1.2, "-o", tmp_path / "b.tif")
    with rasterio.open(tmp_path / "b.tif") as dataset:
        assert np.flatnonzero(~dataset.read_masks(1).all(axis=1)).tolist() == [8]
