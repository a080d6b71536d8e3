"""Channels on other grids, measuring a part, and what users of other tools expect."""

import csv
import json

import numpy as np
import pytest
import rasterio
import rasterio.warp
from rasterio import Affine
from rasterio.control import GroundControlPoint
from scipy.ndimage import uniform_filter

import goesreg
from goesreg.synthetic import Scene
from tests.files import area_bytes, copy, pixels, write_class, write_raster

SCENE = Scene((240, 300), seed=2)
PLACE = Affine(1000, 0, 4e5, 0, -1000, 6e6)


pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul")  # older affine has only `*`


def utm(path, image, to_fine=None):
    transform = PLACE * (to_fine or Affine.identity())
    return write_raster(path, image.astype("float32"), crs="EPSG:32633", transform=transform)


def coarser(image, step):
    rows, columns = (size // step for size in image.shape)
    return image[: rows * step, : columns * step].reshape(rows, step, columns, step).mean((1, 3))


def shift_of(run, *arguments):
    record = run("estimate", *arguments, "--json").record
    return record["dx"], record["dy"]


@pytest.mark.parametrize(("step", "top", "left"), [(1, 25, 40), (2, 0, 0), (2, 7, 31), (3, 4, 11)])
def test_other_grids_are_measured_on_common_ground(run, tmp_path, step, top, left):
    moved = Affine.translation(left, top) * Affine.scale(step)
    fine = utm(tmp_path / "fine.tif", SCENE.exact(4)[:200, :280])
    coarse = utm(
        tmp_path / "coarse.tif", coarser(SCENE.exact(6, 0.9, -0.6)[top:, left:], step), moved
    )
    record = run("estimate", fine, coarse, "--json").record
    assert (record["dx"], record["dy"]) == pytest.approx((0.9 / step, -0.6 / step), abs=0.03)
    assert (record["dx_m"], record["dy_m"]) == pytest.approx((900, -600), abs=30 * step)
    back = run("register", coarse, fine, "-o", tmp_path / "out", "--json").record
    assert (back["dx"], back["dy"]) == pytest.approx((-0.9, 0.6), abs=0.03 * step)
    assert pixels(back["output"]).shape == (200, 280)
    assert shift_of(run, coarse, back["output"]) == pytest.approx((0, 0), abs=0.03 * step)
    matched = run(
        "register", fine, coarse, "-o", tmp_path / "same", "--match-grid", "--json"
    ).record
    error = (pixels(matched["output"]) - SCENE.exact(6)[:200, :280])[top + 9 : -9, left + 9 : -9]
    assert error.std() < 0.3 * (SCENE.exact(6, 0.9, -0.6) - SCENE.exact(6)).std() * step
    assert goesreg.read(matched["output"]).valid[: max(top - 1, 0)].sum() == 0


def test_a_target_stored_upside_down_is_shifted_in_its_own_pixels(run, tmp_path):
    flipped = Affine.translation(0, 240) * Affine.scale(1, -1)
    reference = utm(tmp_path / "a.tif", SCENE.exact(4))
    target = utm(tmp_path / "b.tif", SCENE.exact(6, 0.4, 0.7)[::-1], flipped)
    assert shift_of(run, reference, target) == pytest.approx((0.4, -0.7), abs=0.02)
    done = run("register", reference, target, "-o", tmp_path / "out", "--match-grid", "--json")
    assert (pixels(done.record["output"]) - SCENE.exact(6))[9:-9, 9:-9].std() < 0.5


def test_longitudes_and_latitudes_that_overlap_in_part(run, tmp_path):
    rows, columns = np.indices(SCENE.shape)
    lon_lat = np.array([178 + 0.02 * columns + 1e-5 * rows**2, 30 - 0.04 * rows + 1e-3 * columns])
    lon_lat[0] = (lon_lat[0] + 180) % 360 - 180
    reference = write_class(tmp_path / "a.nc", SCENE.counts(4)[:200], 4, lon_lat=lon_lat[:, :200])
    target = write_class(
        tmp_path / "b.nc", SCENE.counts(6, 0.5)[60:, 33:], 6, lon_lat=lon_lat[:, 60:, 33:]
    )
    assert shift_of(run, reference, target) == pytest.approx((0.5, 0), abs=0.02)


@pytest.mark.parametrize(
    ("to_fine", "cause"),
    [
        (Affine.translation(900, 0), "do not overlap"),
        (Affine.scale(1.5), "integer ratio"),
        (Affine.rotation(5), "parallel"),
    ],
)
def test_grids_that_cannot_be_paired_say_why(attempt, tmp_path, to_fine, cause):
    paths = (
        utm(tmp_path / "a.tif", SCENE.exact(4)),
        utm(tmp_path / "b.tif", SCENE.exact(6), to_fine),
    )
    attempt("estimate", *paths).refused(1, "b.tif", cause)


def test_a_field_on_a_finer_grid(run, tmp_path):
    coarse = utm(tmp_path / "a.tif", coarser(SCENE.exact(4), 2), Affine.scale(2))
    fine = utm(tmp_path / "b.tif", SCENE.exact(6, 1.2)[20:], Affine.translation(0, 20))
    record = run("register", coarse, fine, "-o", tmp_path / "out", "--field", "--json").record
    assert record["applied_dx"] == pytest.approx(1.2, abs=0.05)


def test_a_known_shift_in_a_real_one_km_band(run, data, tmp_path):
    (fine,), (coarse,) = ((data / "goes17-abi-fire-solar").glob(f"*C0{n}_*") for n in (5, 6))
    own, channels = shift_of(run, coarse, fine), (goesreg.read(coarse), goesreg.read(fine))
    for pixels_moved in (-3, 1, 2):
        rolled = goesreg.read(fine)
        rolled.counts[:] = np.roll(rolled.counts, pixels_moved, axis=1)
        found = goesreg.estimate_shift(channels[0], rolled)
        assert (found.dx - own[0]) / 2 == pytest.approx(pixels_moved / 2, abs=0.03)


def test_solar_bands_are_taken_when_named_or_asked_for(run, data, tmp_path):
    for path in (
        *(data / "goes17-abi-fire").glob("*C14*"),
        *(data / "goes17-abi-fire").glob("*C16*"),
        *(data / "goes17-abi-fire-solar").glob("*C06*"),
    ):
        copy(path, tmp_path / path.name)
    plain = run("estimate", tmp_path, "--json")
    assert [record["band"] for record in plain.records] == [16] and "--solar" in plain.err
    solar = run("register", tmp_path, "--solar", "--force", "-o", tmp_path / "out", "--json")
    assert [record["band"] for record in solar.records] == [6, 16]


@pytest.fixture
def half_moved(tmp_path):
    away = np.tile(np.arange(300) >= 120, (240, 1))
    target = np.where(away, SCENE.exact(6, -1), SCENE.exact(6, 0.5))
    return utm(tmp_path / "a.tif", SCENE.exact(4)), utm(tmp_path / "b.tif", target), away


def test_a_mask_or_a_window_limits_the_measurement_alone(run, half_moved, tmp_path):
    *pair, away = half_moved
    for flags in (("--mask", utm(tmp_path / "m.tif", away * 7)), ("--window", 0, 0, 120, 999)):
        record = run("register", *pair, *flags, "-o", tmp_path / flags[0], "--json").record
        assert record["dx"] == pytest.approx(0.5, abs=0.02)
        assert (pixels(record["output"]) - SCENE.exact(6, -1.5))[:, 140:-9].std() < 0.5
    done = goesreg.register({"a": pixels(pair[0]), "b": pixels(pair[1])}, "a", mask=~away)
    assert done.results["b"].dx == pytest.approx(-1, abs=0.02)


def test_a_mask_or_a_window_elsewhere_is_refused(attempt, half_moved, tmp_path):
    *pair, away = half_moved
    elsewhere = utm(tmp_path / "m.tif", away, Affine.translation(5, 0))
    attempt("estimate", *pair, "--mask", elsewhere).refused(1, "m.tif", "grid")
    attempt("estimate", *pair, "--window", 400, 0, 50, 50).refused(1, "--window", "240 x 300")
    attempt("estimate", *pair, "--window", 0, 0, 0, 50).refused(2, "--window")


def test_tie_points_show_each_tile_even_of_a_refused_scene(attempt, half_moved, tmp_path):
    *pair, _ = half_moved
    assert attempt("estimate", *pair, "--tie-points", tmp_path / "t.csv").code == 3
    with (tmp_path / "t.csv").open() as stream:
        used = [row for row in csv.DictReader(stream) if row["used"] == "true"]
    for side, truth in ((range(100), 0.5), (range(140, 300), -1)):
        shifts = [float(row["dx"]) for row in used if int(float(row["column"])) in side]
        assert np.median(shifts) == pytest.approx(truth, abs=0.03)
    attempt("register", *pair, "-o", tmp_path / "out", "--tie-points", tmp_path / "t.geojson")
    feature = json.loads((tmp_path / "t.geojson").read_text())["features"][0]
    place = PLACE * (feature["properties"]["column"] + 0.5, feature["properties"]["row"] + 0.5)
    lon_lat = rasterio.warp.transform("EPSG:32633", "EPSG:4326", [place[0]], [place[1]])
    assert feature["geometry"]["coordinates"] == pytest.approx(np.ravel(lon_lat))
    attempt("estimate", *pair, "--tie-points", tmp_path / "t.csv").refused(1, "--overwrite")
    attempt("estimate", *pair, "--tie-points", tmp_path / "t.shp").refused(2, ".geojson")


@pytest.mark.parametrize("kind", ["gtiff", "netcdf"])
def test_no_resample_moves_the_georeferencing_alone(run, tmp_path, kind):
    target = SCENE.exact(6, 1.3, -0.4)
    pair = utm(tmp_path / "a.tif", SCENE.exact(4)), utm(tmp_path / "b.tif", target)
    record = run(
        "register", *pair, "-o", tmp_path / "out", "--no-resample", "-f", kind, "--json"
    ).record
    moved = goesreg.read(record["output"])
    assert np.array_equal(moved.counts, target)
    assert moved.grid.transform[2::3] == pytest.approx((4e5 - 1300, 6e6 - 400), abs=20)
    assert shift_of(run, pair[0], record["output"]) == pytest.approx((0, 0), abs=0.01)


def test_no_resample_is_refused_where_it_cannot_work(attempt, tmp_path):
    bare = [write_raster(tmp_path / f"{band}.tif", SCENE.counts(band)) for band in (4, 6)]
    flags = "-o", tmp_path / "out", "--no-resample"
    attempt("register", *bare, *flags).refused(1, "no georeferencing")
    attempt("register", *bare, *flags, "--field").refused(2, "--field")
    stack = utm(tmp_path / "stack.tif", np.stack([SCENE.exact(4), SCENE.exact(6)]))
    attempt("register", stack, "--reference", 1, *flags).refused(2, "one grid")


def test_the_difference_is_that_of_its_definition(run, sample, tmp_path):
    def detail(path):
        kelvin = goesreg.read(path).brightness_temperature().astype(float)[130:250, 200:380]
        return (kelvin - uniform_filter(kelvin, 5))[2:-2, 2:-2].ravel()

    flags = "--window", 200, 130, 180, 120, "--json"
    record = run("register", sample[4], sample[2], "-o", tmp_path, *flags).record
    base = detail(sample[4])
    for key, path in (("before", sample[2]), ("after", record["output"])):
        left = detail(path) - base * (base @ detail(path)) / (base @ base)
        assert record[f"difference_rms_{key}"] == pytest.approx(np.sqrt(np.mean(left**2)), rel=0.01)
    assert record["difference_rms_after"] < record["difference_rms_before"]


def test_kelvin_is_resampled_as_radiance(tmp_path):
    def kelvin(radiance):
        return 1.438833e4 / 3.9 / np.log1p(1.191066e-5 * (1e4 / 3.9) ** 3 / radiance)

    def fire(dx):  # 0.5 is about 286 K
        return np.tile(0.5 + 8 * np.exp(-((np.arange(80) - 40 - dx) ** 2) / 4), (40, 1))

    path = write_raster(tmp_path / "a.tif", kelvin(fire(0.5)).astype("float32"))
    with rasterio.open(path, "r+") as raster:
        raster.units, raster.descriptions = ["K"], ["3.9 um"]
    exact = goesreg.correct(goesreg.read(path), 0.5, hot_spots="off").counts
    assert exact.dtype == np.float32 and np.abs(exact - kelvin(fire(0))).max() < 0.01
    assert np.abs(goesreg.shift(pixels(path), 0.5) - kelvin(fire(0))).max() > 0.03


def test_temperatures_that_cannot_be_do_not_ring():
    xr = pytest.importorskip("xarray")
    a, b = (SCENE.exact(band, dx) / 5 + 170 for band, dx in ((4, 0), (6, 0.4)))
    b[100, 200] = -3
    scene = {
        name: xr.DataArray(image, attrs={"units": "K", "wavelength": 12})
        for name, image in (("a", a), ("b", b))
    }
    with pytest.warns(goesreg.GoesregWarning, match="1 pixels are colder"):
        row = goesreg.register(scene, "a").data["b"].values[100]
    assert np.abs(np.delete(row - (SCENE.exact(6)[100] / 5 + 170), 200))[9:-9].max() < 1


def test_pixels_without_a_temperature_are_counted(run, tmp_path):
    counts = SCENE.counts(2).clip(80)
    counts[100:103, 200:204] = 60
    path = write_class(tmp_path / "a.nc", counts, 2)
    for command in ("shift", "fill"):
        done = run(
            command, path, "-o", tmp_path / f"{command}.tif", "--values", "temperature", "--json"
        )
        assert done.record["no_temperature"] == np.isnan(pixels(done.record["output"])).sum() == 12
        assert "12 pixels" in done.err


def area(path, band, dx=0.0, **words):
    layers = SCENE.counts(band, dx)[np.newaxis] * 32
    numbers = {int(key[1:]): value for key, value in words.items()}
    path.write_bytes(area_bytes(layers, bands=(band,), words=numbers))
    return path


def test_bands_of_one_scan_may_start_a_little_apart(run, tmp_path):
    area(tmp_path / "AREA0004", 4, w5=120059, w6=3001)
    area(tmp_path / "AREA0006", 6, 0.4, w5=120101, w6=3002)
    assert shift_of(run, tmp_path) == pytest.approx((0.4, 0), abs=0.02)


@pytest.mark.parametrize(
    ("words", "code", "cause"), [({"w6": 201}, 1, "sector"), ({"w5": 120100}, 3, "12:01:00")]
)
def test_other_sectors_and_scans_are_never_one_scene(attempt, tmp_path, words, code, cause):
    pair = area(tmp_path / "AREA0004", 4), area(tmp_path / "AREA0006", 6, **words)
    attempt("estimate", *pair).refused(code, cause)
    attempt("estimate", tmp_path).refused(2, "2 scenes")


def test_an_image_against_itself_is_noted(run, sample, tmp_path):
    assert "itself" in run("estimate", sample[4], sample[4]).err
    assert "itself" in run("estimate", sample[4], copy(sample[4], tmp_path / "twin.tif")).err


def test_a_glob_does_not_choose_the_reference_in_silence(run, sample):
    files = sorted(sample.values())
    assert "band_04.tif; put that first" in run("estimate", *files).err
    for asked in (4, "band_04.tif"):
        done = run("estimate", *files, "--reference", asked, "--json")
        assert done.err == "" and {record["reference_band"] for record in done.records} == {4}


def test_variable_chooses_among_a_folders_bands(run, sample):
    folder = sample[4].parent
    done = run("estimate", folder, "--variable", "C06", "--variable", "band_02.tif", "--json")
    assert [record["band"] for record in done.records] == [6, 2]
    assert list(goesreg.register(folder, variable="3").results) == ["band_03.tif"]


def test_a_range_that_flattens_a_fire_band_is_refused(attempt, sample, tmp_path):
    attempt("shift", sample[2], "--dx", 0.5, "--range", 1, 5, "-o", tmp_path / "a.tif").refused(
        3, "clamped"
    )


def test_info_takes_a_folder(run, sample):
    assert [record["band"] for record in run("info", sample[4].parent, "--json").records] == [
        2,
        3,
        4,
        6,
    ]


def test_a_cut_is_placed_by_control_points_of_its_own(run, tmp_path):
    def with_points(name, image, step, top=0, left=0):
        points = [
            GroundControlPoint(r - top, c - left, -80 + 0.02 * c + 1e-5 * r * r, 30 - 0.03 * r)
            for r in range(0, 241, step)
            for c in range(0, 301, step)
        ]
        return write_raster(tmp_path / name, image[top:, left:], gcps=points, crs="EPSG:4326")

    whole = with_points("a.tif", SCENE.counts(4), 30)
    cut = with_points("b.tif", SCENE.counts(6, 0.4), 20, top=10, left=20)
    assert shift_of(run, whole, cut) == pytest.approx((0.4, 0), abs=0.02)
