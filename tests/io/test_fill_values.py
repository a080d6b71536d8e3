"""A fill value that nothing declares gives what it gives when it is declared."""

import warnings

import numpy as np
import pytest
import xarray as xr

import goesreg
from goesreg.fill_values import undeclared_fills
from goesreg.synthetic import Scene
from tests.files import pixels, write_raster

SCENE = Scene((96, 200))
GAP = np.zeros((96, 200), bool)
GAP[:20, :30] = GAP[60, 100] = True
FILLS = [
    *(("f4", fill) for fill in (-3.4028235e38, 9.96921e36, 1e30, 1e20, -9999, -999.9, -99999)),
    *(("f8", -1.7976931348623157e308), ("i2", -9999), ("i2", -32768), ("i4", -(2**31) + 1)),
]


def pair(dtype, fill):
    images = SCENE.counts(4).astype(dtype), SCENE.counts(6, 0.4).astype(dtype)
    for image in images:
        image[GAP] = fill
    return images


@pytest.mark.parametrize(("dtype", "fill"), FILLS)
def test_a_raster_that_has_lost_its_nodata(run, tmp_path, dtype, fill):
    said = {}
    for name, profile in (("lost", {}), ("kept", {"nodata": np.array(fill, dtype).item()})):
        files = [
            write_raster(tmp_path / name / f"{n}.tif", image, **profile)
            for n, image in enumerate(pair(dtype, fill))
        ]
        said[name] = run("register", *files, "-o", tmp_path / name / "out").err
    assert "601 pixels hold an undeclared fill value" in said["lost"]
    assert "undeclared" not in said["kept"]
    lost, kept = (tmp_path / name / "out" / "1.tif" for name in said)
    assert np.array_equal(pixels(lost), pixels(kept))
    assert np.array_equal(goesreg.read(lost).valid, ~GAP)
    assert not goesreg.read(lost).notes


@pytest.mark.parametrize(("dtype", "fill"), FILLS)
@pytest.mark.parametrize("kind", [np.array, xr.DataArray])
def test_arrays_keep_their_kind_and_their_fill(kind, dtype, fill):
    images = dict(zip("ab", pair(dtype, fill), strict=True))
    masked = {name: np.ma.masked_array(image, GAP) for name, image in images.items()}
    expected = goesreg.register(masked, reference="a").data["b"].filled(fill)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        done = goesreg.register({n: kind(image) for n, image in images.items()}, reference="a")
    by_default = kind is xr.DataArray and fill in (9.96921e36, -(2**31) + 1)  # NetCDF's own
    assert ["undeclared fill value" in str(each.message) for each in said] == [True] * (
        not by_default
    )
    assert type(done.data["b"]) is type(kind(expected))
    assert np.array_equal(done.data["b"], expected)


@pytest.mark.parametrize("output", ["native", "netcdf", "gtiff"])
def test_a_netcdf_file_whose_fill_value_is_another(run, tmp_path, output):
    files = [tmp_path / "a.nc", tmp_path / "b.nc"]
    for path, image in zip(files, pair("f4", -9999), strict=True):
        xr.Dataset({"image": (("y", "x"), image)}).to_netcdf(path)  # which declares NaN
    record = run("register", *files, "-o", tmp_path / "out", "-f", output, "--json").record
    written = goesreg.read(record["output"])
    assert np.array_equal(written.valid, ~GAP)
    assert np.abs(written.counts - SCENE.exact(6))[:20, 35:-10].max() < 3


@pytest.mark.parametrize(("dtype", "fill"), FILLS)
def test_correct_leaves_them_missing(dtype, fill):
    _, image = pair(dtype, fill)
    found, expected = goesreg.correct(image, 0.4), goesreg.correct(image, 0.4, valid=~GAP)
    assert np.array_equal(found.counts, expected.counts)
    assert np.array_equal(found.valid, ~GAP)


def test_two_fills_and_what_resampling_has_smeared_of_one(tmp_path):
    _, image = pair("f4", -3.4e38)
    image[20, :30], image[60, 100] = np.geomspace(-1e30, -3e38, 30), -999
    missing = GAP.copy()
    missing[20, :30] = True
    assert np.array_equal(goesreg.read(write_raster(tmp_path / "a.tif", image)).valid, ~missing)


@pytest.mark.parametrize(
    "image",
    [
        SCENE.exact(4) * 1e18,  # photons
        np.where(GAP, 0, SCENE.exact(4) * 1e20),
        np.interp(SCENE.counts(4), np.sort(SCENE.counts(4), None)[[0, -1]], (-32767, 32767)).astype(
            "i2"
        ),
        SCENE.counts(4).astype("i2") - SCENE.counts(4).min().astype("i2") - np.int16(999),
        np.where(GAP, 9999, SCENE.counts(4)).astype("i2"),  # saturated
    ],
)
def test_values_that_may_be_the_scenes_stay(tmp_path, image):
    assert goesreg.read(write_raster(tmp_path / "a.tif", image)).valid.all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_shift_that_overflows_fails_its_round_trip():
    assert goesreg.correct(SCENE.exact(4).astype("f4") * np.float32(3e35), 0.4).reversible is False


@pytest.mark.parametrize("fills", [(-9999, -32768), (-999, -9999, -32767), (1e20, -999, -9999)])
def test_fill_values_do_not_hide_each_other(fills):
    image = np.array([[*fills, *range(280, 300)]], "f4")
    found, ends = undeclared_fills(image, np.ones(image.shape, bool))
    assert (len(found), ends) == (len(fills), (280, 299))


@pytest.mark.parametrize("output", ["b.tif", "b.nc"])
@pytest.mark.parametrize(("declared", "flags"), [(-5, []), (None, ["--nodata", -5])])
def test_nan_stays_nan_beside_a_fill_value(run, tmp_path, output, declared, flags):
    image = pair("f4", -5)[0]
    image[40:44, 50:90] = np.nan
    source = write_raster(tmp_path / "a.tif", image, nodata=declared)
    run("shift", source, "--dx", 0.3, "-o", tmp_path / output, *flags)
    after = goesreg.read(tmp_path / output).counts
    assert np.array_equal(np.isnan(after), np.isnan(image))
    assert np.array_equal(after == -5, GAP)


def test_nodata_replaces_nan_where_it_is_the_only_marker(run, tmp_path):
    source = write_raster(tmp_path / "a.tif", pair("f4", np.nan)[0])
    run("shift", source, "--dx", 0.3, "-o", tmp_path / "b.tif", "--nodata", -5)
    assert np.array_equal(pixels(tmp_path / "b.tif") == -5, GAP)


def test_a_rotation_marks_its_corners_with_the_fill_value(run, tmp_path):
    source = write_raster(tmp_path / "a.tif", pair("f4", -5)[0], nodata=-5)
    run("transform", source, "--rotate", 30, "-o", tmp_path / "b.tif")
    after = pixels(tmp_path / "b.tif")
    assert after[-1, 0] == -5
    assert not np.isnan(after).any()
