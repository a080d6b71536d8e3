import json

import netCDF4
import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine

import goesreg
from benchmarks.truth import DAY, Waves, abi_path, fire
from goesreg.resample.correction import correct_by
from goesreg.resample.surface import Surface
from goesreg.synthetic import Scene
from tests.files import pixels, write_class, write_raster


def counts_of(image, seed):
    noise = np.random.default_rng(seed).normal(0, 0.7, image.shape)
    return np.rint(500 + 90 * image + noise).clip(1, 1023).astype("u2")


def write_pair(folder, shape, dx, dy, slopes=((0, 0), (0, 0)), seed=0):
    waves = Waves(seed)
    images = {"ref": waves.image(shape), "tgt": waves.image(shape, dx, dy, slopes)}
    return [
        write_raster(folder / f"{name}.tif", counts_of(image, len(name) + n), nodata=0)
        for n, (name, image) in enumerate(images.items())
    ]


def left_in_ninths(reference, output):
    first, second = (goesreg.read(path).floats() for path in (reference, output))
    height, width = (n // 3 for n in first.shape)
    ninths = [
        np.s_[r * height : (r + 1) * height, c * width : (c + 1) * width]
        for r in range(3)
        for c in range(3)
    ]
    found = [goesreg.estimate_shift(first[part], second[part]) for part in ninths]
    return max(max(abs(one.dx), abs(one.dy)) for one in found)


@pytest.mark.parametrize("shape", [(240, 300), (600, 900)])
@pytest.mark.parametrize("seed", range(2))
def test_a_varying_shift_is_removed_everywhere(run, attempt, tmp_path, shape, seed):
    turn = 0.6 / shape[1]
    pair = write_pair(tmp_path, shape, 0, 0.2, ((0, -turn), (turn, 2 / shape[1])), seed)
    attempt("register", *pair, "-o", tmp_path / "out").refused(3, "--field")
    record = run("register", *pair, "-o", tmp_path / "out", "--field", "--json").record
    assert (record["reliable"], record["reversible"]) == (True, True)
    assert record["field"]["dx"][0][1] == pytest.approx(1, abs=0.02)
    assert left_in_ninths(pair[0], record["output"]) < 0.03
    with rasterio.open(record["output"]) as dataset:
        assert json.loads(dataset.tags()["goesreg_field"]) == record["field"]


def test_a_drift_from_line_to_line_is_fitted_as_such(run, tmp_path):
    pair = write_pair(tmp_path, (400, 400), 2.5, 0, ((0, 0), (0.004, 0)))
    record = run("register", *pair, "-o", tmp_path / "out", "--field", "--json").record
    assert np.shape(record["field"]["dx"]) == (2, 1)
    assert np.shape(record["field"]["dy"]) == (1, 1)
    assert left_in_ninths(pair[0], record["output"]) < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_a_constant_shift_stays_constant(run, tmp_path, seed):
    pair = write_pair(tmp_path, (200, 300), -1.1706, 0.3, seed=seed)
    record = run("register", *pair, "-o", tmp_path / "out", "--field", "--json").record
    assert record["field"] is None
    assert record["dx"] == run("estimate", *pair, "--json").record["dx"]


def test_a_shift_that_no_smooth_field_fits_is_refused(attempt, tmp_path):
    waves, shape = Waves(0), (320, 480)
    patches = (np.indices(shape) // [[[107]], [[160]]]).sum(axis=0) % 2 == 0
    images = (
        waves.image(shape),
        np.where(patches, waves.image(shape, 0.8), waves.image(shape, -0.8)),
    )
    pair = [
        write_raster(tmp_path / f"{n}.tif", counts_of(image, n)) for n, image in enumerate(images)
    ]
    assert attempt("register", *pair, "-o", tmp_path / "out", "--field").code == 3


def test_a_field_keeps_fires_gaps_and_the_range():
    shape = (120, 200)
    image = np.rint(300 + np.outer(fire(120, 40.3, 0.7, 1), fire(200, 150.2, 0.7, 350))).astype(
        "u2"
    )
    image[90:95, 30:40], image[20, 60] = 1023, 700
    valid = np.ones(shape, bool)
    valid[70] = False
    dx, dy = (
        Surface(np.array([[0.2, 1.0], [0.3, 0]]), shape),
        Surface(np.array([[0.1, -0.3]]), shape),
    )
    result = correct_by(
        image * valid, valid, dx, dy, limits=(1, 1023), hot_spots="on", min_roundtrip=0.8
    )
    assert np.array_equal(result.valid, valid)
    assert (result.counts[valid].min() >= 297, result.counts.max(), result.reversible) == (
        True,
        1023,
        True,
    )
    for part in (np.s_[30:50, 140:160], np.s_[10:30, 50:70]):
        assert (result.counts[part] - 300.0).sum() == pytest.approx(
            (image[part] - 300.0).sum(), rel=0.02
        )


@pytest.mark.parametrize(
    "options", [("--zoom", 1.5), ("--rotate", 30), ("--zoom", 0.5, "--rotate", -100)]
)
def test_georeferencing_follows_a_transform(run, tmp_path, options):
    rows, columns = np.indices((100, 140))
    blob = 100 + 800 * np.exp(-((rows - 40.0) ** 2 + (columns - 85.0) ** 2) / 50)
    write_raster(
        tmp_path / "a.tif",
        np.rint(blob).astype("u2"),
        crs="EPSG:4326",
        transform=Affine(0.02, 0, 178.3, 0, -0.04, 30),
    )
    write_class(
        tmp_path / "a.nc",
        np.rint(blob),
        4,
        lon_lat=((178.31 + 0.02 * columns + 180) % 360 - 180, 29.98 - 0.04 * rows),
    )
    for source in ("a.tif", "a.nc"):
        run("transform", tmp_path / source, *options, "-o", tmp_path / f"b{source}")
        moved = goesreg.read(tmp_path / f"b{source}")
        weights = np.nan_to_num(moved.floats() - 100)
        centre = (np.indices(weights.shape) * weights).sum(axis=(1, 2), keepdims=True)[
            :, 0
        ] / weights.sum()
        x, y = moved.grid.locate(*centre)[:, 0]
        assert (x % 360, y) == pytest.approx((178.31 + 0.02 * 85, 29.98 - 0.04 * 40), abs=0.002)
        assert moved.valid[0, 0] == ("--rotate" not in options)


def test_transform_refuses_what_it_cannot_do(attempt, sample, tmp_path):
    attempt("transform", sample[4], "-o", tmp_path / "a.tif").refused(2, "--zoom")
    attempt("transform", sample[4], "--zoom", 900, "-o", tmp_path / "a.tif").refused(
        1, "--max-pixels"
    )
    attempt("transform", sample[4], "--zoom", 2, "-f", "native", "-o", tmp_path / "a").refused(
        2, "new grid"
    )


@pytest.mark.parametrize(
    ("name", "kind"), [("b.tif", "gtiff"), ("b.nc", "netcdf"), ("b", "native")]
)
def test_fill_recovers_lines_and_flags_them(run, tmp_path, name, kind):
    truth = Scene((128, 192)).counts(4)
    holed = truth.copy()
    holed[[30, 31, 70]], holed[90:100] = 0, 0
    record = run(
        "fill",
        write_class(tmp_path / "a.nc", holed, 4),
        "-o",
        tmp_path / name,
        "-f",
        kind,
        "--json",
    ).record
    assert (record["filled"], record["missing"]) == (3 * 192, 10 * 192)
    result = goesreg.read(tmp_path / name)
    assert np.array_equal(result.counts[holed > 0], truth[holed > 0])
    assert np.flatnonzero(result.filled.any(axis=1)).tolist() == [30, 31, 70]
    assert np.abs(result.counts[70] - truth[70].astype(int)).mean() < 2


def test_register_fills_on_request(run, tmp_path):
    scene = Scene((128, 192))
    target = scene.counts(6, 0.4, 1)
    target[50] = 0
    pair = (
        write_raster(tmp_path / "a.tif", scene.counts(4)),
        write_raster(tmp_path / "b.tif", target, nodata=0),
    )
    record = run("register", *pair, "-o", tmp_path / "out", "--fill", "--json").record
    assert (record["filled"], pixels(record["output"]).all()) == (192, True)
    assert np.flatnonzero(pixels(record["output"], 2).any(axis=1)).tolist() == [49]


def test_filled_abi_pixels_are_only_conditionally_usable(run, data, tmp_path):
    (tmp_path / "a.nc").write_bytes(abi_path(DAY, 14).read_bytes())
    with netCDF4.Dataset(tmp_path / "a.nc", "r+") as dataset:
        dataset["Rad"][77], dataset["DQF"][77] = np.ma.masked, 3
    run("fill", tmp_path / "a.nc", "-f", "native", "-o", tmp_path / "b.nc")
    with netCDF4.Dataset(tmp_path / "b.nc") as dataset:
        assert (dataset["DQF"][77] == 1).all()
        assert not np.ma.is_masked(dataset["Rad"][:])


def test_transform_says_when_a_range_clamps_much(run, tmp_path):
    counts = np.tile(np.array([300, 700], "u2").repeat(32), (64, 1))
    source = write_raster(tmp_path / "in.tif", counts)
    clamped = run("transform", source, "--rotate", 90, "--range", 1, 500, "-o", tmp_path / "a.tif")
    assert "2048 pixels were clamped to the range 1 to 500" in clamped.err
    assert "clamped" not in run("transform", source, "--rotate", 90, "-o", tmp_path / "b.tif").err
