"""What goesreg writes, as other people's tools see it."""

import numpy as np
import pyproj
import pytest
import rasterio
import satpy
import xarray
from compliance_checker.suite import CheckSuite
from rasterio.transform import Affine

import goesreg
from benchmarks.truth import DAY, NIGHT, abi_path
from goesreg.synthetic import Scene
from tests.files import write_raster


def load(path, reader, name):
    with satpy.config.set(download_aux=False):
        scene = satpy.Scene([str(path)], reader=reader)
        scene.load([name])
    return scene[name]


@pytest.mark.parametrize(("scene", "band"), [(DAY, 7), (NIGHT, 14), (NIGHT, 9)])
def test_satpy_loads_native_abi_with_our_temperatures(run, data, tmp_path, scene, band):
    source = abi_path(scene, band)
    run("shift", source, "--dx", 0.4, "-f", "native", "-o", tmp_path / source.name)
    for path in (source, tmp_path / source.name):
        theirs = load(path, "abi_l1b", f"C{band:02d}").values
        np.testing.assert_allclose(goesreg.read(path).brightness_temperature(), theirs, atol=0.1)


@pytest.mark.parametrize(("band", "name"), [(2, "03_9"), (3, "06_5"), (4, "10_7"), (6, "13_3")])
def test_satpy_loads_native_class_with_our_temperatures(run, data, tmp_path, band, name):
    source = data / "goes15-hawaii-day" / f"goes15.2015.182.010019.BAND_{band:02d}.nc"
    run("shift", source, "--dx", 0.1, "-f", "native", "-o", tmp_path / source.name)
    for path in (source, tmp_path / source.name):
        theirs = load(path, "goes-imager_nc", name).values
        known = np.isfinite(theirs)
        assert known.mean() > 0.9
        np.testing.assert_allclose(
            goesreg.read(path).brightness_temperature()[known], theirs[known], atol=0.1
        )


def test_a_geotiff_from_abi_lies_where_satpy_puts_it(run, data, tmp_path):
    run("shift", abi_path(DAY, 7), "-o", tmp_path / "a.tif")
    area = load(abi_path(DAY, 7), "abi_l1b", "C07").attrs["area"]
    with rasterio.open(tmp_path / "a.tif") as dataset:
        project, inverse = pyproj.Proj(dataset.crs.to_wkt()), ~dataset.transform
    for row, column in ((0, 0), (0, 499), (499, 0), (499, 499), (169, 145)):
        x, y = project(*area.get_lonlat(row, column))
        found = (inverse.a * x + inverse.c, inverse.e * y + inverse.f)
        assert found == pytest.approx((column + 0.5, row + 0.5), abs=0.1)


def cf_errors(path):
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as dataset:
        results, crashes = suite.run_all(dataset, ["cf:1.8"], skip_checks=[])["cf:1.8"]
    assert not crashes
    scores = [r.value if isinstance(r.value, tuple) else (r.value, True) for r in results]
    return [
        r.msgs for r, (won, of) in zip(results, scores, strict=True) if r.weight == 3 and won != of
    ]


@pytest.mark.parametrize("values", ["counts", "radiance", "temperature"])
@pytest.mark.parametrize("source", ["class", "abi", "area"])
def test_netcdf_output_is_cf_and_opens_in_xarray(run, goes13, goes8, tmp_path, source, values):
    path = {"class": goes13[4], "abi": abi_path(DAY, 7), "area": goes8}[source]
    run("shift", path, "--values", values, "-o", tmp_path / "a.nc")
    assert cf_errors(tmp_path / "a.nc") == []
    channel = goesreg.read(path)
    name = values.replace("temperature", "brightness_temperature")
    with xarray.open_dataset(tmp_path / "a.nc") as dataset:
        expected = channel.floats() if values == "counts" else getattr(channel, name)()
        np.testing.assert_allclose(dataset[name], expected, rtol=1e-6)
        assert dataset.time == np.datetime64(channel.time.replace(tzinfo=None, microsecond=0))


@pytest.mark.parametrize("crs", [None, "EPSG:4326", "EPSG:32633", "EPSG:3857"])
@pytest.mark.parametrize("degrees", [0, 10])
def test_netcdf_from_plain_rasters_is_cf_and_keeps_its_place(run, tmp_path, crs, degrees):
    place = {"crs": crs, "transform": Affine(0.1, 0, 10, 0, -0.1, 50)} if crs else {}
    write_raster(tmp_path / "a.tif", Scene((40, 60)).counts(4), **place)
    run("transform", tmp_path / "a.tif", "--rotate", degrees, "-o", tmp_path / "b.nc")
    assert cf_errors(tmp_path / "b.nc") == []
    if crs and not degrees:
        assert goesreg.read(tmp_path / "b.nc").grid.transform == tuple(place["transform"])[:6]
