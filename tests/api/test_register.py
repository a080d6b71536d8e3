"""`goesreg.register`, and the other public functions, on what people hold in memory."""

import subprocess
import sys
from contextlib import contextmanager
from dataclasses import fields, replace

import dask.array
import netCDF4
import numpy as np
import pytest
import xarray as xr

import goesreg
from goesreg.io.images import reading
from goesreg.io.images.base import Layer
from goesreg.synthetic import Scene
from tests.files import write_netcdf, write_raster

SCENE = Scene((96, 128), seed=3)
WINDOW, MOVED, TRUTH = SCENE.counts(4), SCENE.counts(6, 0.4), SCENE.exact(6)
INSIDE = np.s_[:, 10:-10]
GAP = np.zeros(MOVED.shape, bool)
GAP[50, 60] = True
MASKED = np.ma.masked_array(np.where(GAP, -999, MOVED.astype("int16")), GAP, fill_value=-999)
KINDS = {
    "counts": lambda: MOVED.copy(),
    "floats": lambda: np.where(GAP, np.nan, MOVED).astype("float32"),
    "big-endian": lambda: MOVED.astype(">i4"),
    "masked": lambda: MASKED.copy(),
    "dask": lambda: dask.array.from_array(MOVED, chunks=50),
    "masked dask": lambda: dask.array.from_array(MASKED, chunks=50, asarray=False),
    "DataArray": lambda: xr.DataArray(np.where(GAP, np.nan, MOVED), attrs={"units": "1"}),
    "undecoded": lambda: xr.DataArray(MASKED.data.copy(), attrs={"_FillValue": -999}),
    "lazy DataArray": lambda: xr.DataArray(MOVED[None], dims=("band", "y", "x")).chunk(50),
}


def values_of(held):
    data = held.data if isinstance(held, xr.DataArray) else held
    array = data.compute() if isinstance(data, dask.array.Array) else data
    floats = np.ma.filled(array.astype(float), np.nan).reshape(MOVED.shape)
    return np.where(floats == -999, np.nan, floats)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_comes_back_as_itself(kind):
    held = KINDS[kind]()
    done = goesreg.register({"window": WINDOW, "target": held}, reference="window")
    back = done.data["target"]
    assert (type(back), back.dtype, back.shape) == (type(held), held.dtype, held.shape)
    assert getattr(back, "chunks", None) == getattr(held, "chunks", None)
    if isinstance(held, xr.DataArray):
        added = {"history", "goesreg_applied_dx", "goesreg_applied_dy"}
        assert {key: back.attrs[key] for key in back.attrs.keys() - added} == held.attrs
    assert done.results["target"].dx == pytest.approx(0.4, abs=0.02)
    assert np.sqrt(np.nanmean((values_of(back) - TRUTH)[INSIDE] ** 2)) < 1
    assert np.array_equal(np.isnan(values_of(back)), np.isnan(values_of(held)))
    assert np.array_equal(values_of(held), values_of(KINDS[kind]()), equal_nan=True)


@pytest.mark.parametrize("kind", ["masked", "masked dask", "DataArray", "undecoded", "variable"])
@pytest.mark.parametrize(
    "function",
    [
        lambda image: goesreg.shift(image, 0.3),
        lambda image: goesreg.correct(image, 0.3).valid,
        lambda image: goesreg.zoom(image, 1.5),
        lambda image: goesreg.rotate(image, 10),
        lambda image: goesreg.fill(image),
        lambda image: goesreg.interpolate(image, [61.2, 60], [50, 50]),
        lambda image: goesreg.estimate_shift(WINDOW, image).dx,
    ],
)
def test_every_function_keeps_the_mask(kind, function, tmp_path):
    path = write_netcdf(tmp_path / "a.nc", attributes={"_FillValue": -999}, a=MASKED.data)
    with netCDF4.Dataset(path) as dataset:
        found = function(dataset["a"] if kind == "variable" else KINDS[kind]())
    assert np.allclose(found, function(values_of(MASKED)), atol=0.01, equal_nan=True)


def test_a_dataset_keeps_all_but_its_targets():
    def kelvin(counts, **attributes):
        return ("y", "x"), (counts / 5 + 170).astype("float32"), {"units": "K", **attributes}

    scene = xr.Dataset(
        {
            "co2": kelvin(MOVED, wavelength=[13.0, 13.3, 13.7]),
            "window": kelvin(WINDOW, wavelength="10.8\u00a0µm\u00a0(9.8-11.8\u00a0µm)"),
            "red": kelvin(MOVED, wavelength=0.64),
            "sun": (("y", "x"), TRUTH, {"units": "degree"}),
        },
        coords={"x": np.arange(128) * 4e3},
        attrs={"title": "kept"},
    )
    scene["co2"].encoding["zlib"] = True
    before = scene.copy(deep=True)
    done = goesreg.register(scene)
    assert list(done.results) == ["co2"]
    xr.testing.assert_identical(scene, before)
    xr.testing.assert_identical(done.data.drop_vars("co2"), scene.drop_vars("co2"))
    assert done.data["co2"].encoding["zlib"] and done.data["co2"].attrs["units"] == "K"
    assert (done.data["co2"].values - (TRUTH / 5 + 170))[INSIDE].std() < 0.2


def test_a_doubtful_target_is_left_alone_unless_forced():
    scene = {"a": WINDOW, "far": SCENE.counts(6, 3)}
    with pytest.warns(goesreg.GoesregWarning, match="far.*limit"):
        done = goesreg.register(scene, "a", max_shift=1)
    assert done.results["far"].status == "refused" and done.data["far"] is scene["far"]
    with pytest.warns(goesreg.GoesregWarning, match="doubtful"):
        assert goesreg.register(scene, "a", max_shift=1, force=True).results["far"].forced


def test_wrong_calls_say_what_is_wrong():
    scene = {"first": WINDOW, "second": MOVED}
    for reference in (None, "third"):
        with pytest.raises(goesreg.GoesregError, match="first, second"):
            goesreg.register(scene, reference)
    with pytest.raises(TypeError, match="overwrite"):
        goesreg.register(scene, "first", overwrite=True)
    with pytest.raises(ValueError, match="axis"):
        goesreg.register(scene, "first", axis="y")
    with pytest.raises(ValueError, match="second"):
        goesreg.register({"first": WINDOW, "second": np.stack([MOVED] * 2)}, "first")


def test_paths_give_what_the_command_gives(run, sample, tmp_path):
    records = run("register", sample[4].parent, "-o", tmp_path, "--json").records
    for scene, reference in ((sample[4].parent, None), (list(sample.values()), 4)):
        done = goesreg.register(scene, reference)
        for record in records:
            name = sample[record["band"]].name
            assert [field.name for field in fields(done.results[name])] == list(record)
            assert done.results[name].as_json() == record | {"output": None}
            assert np.array_equal(done.data[name].counts, goesreg.read(record["output"]).counts)


def test_a_channel_brings_its_range_and_band(data, sample):
    (path,) = (data / "goes17-abi-fire").glob("*C07*")
    fire, window = goesreg.read(path), goesreg.read(sample[4])
    assert fire.limits == (0, 16382)
    assert goesreg.correct(fire, 0.1).counts.max() > 0.8 * fire.counts.max() > 1023
    window.counts[100, 200] += 300
    assert goesreg.correct(window, 0.5).hot_spots == 0
    assert goesreg.correct(window, 0.5, hot_spots="on").hot_spots > 0
    assert "GOES-13" in goesreg.estimate_shift(fire, replace(fire, satellite="GOES-13")).reason


def test_xarray_is_not_needed():
    script = (
        "import sys; sys.modules.update(xarray=None, dask=None, satpy=None)\n"
        "import goesreg; from goesreg.synthetic import Scene; s = Scene((96, 128))\n"
        "print(goesreg.register({4: s.counts(4), 6: s.counts(6)}, 4).results[6].status)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "written\n"


def test_a_job_loads_each_channel_once(run, sample, tmp_path, monkeypatch):
    loads, open_layers = [], reading.open_layers

    def counting(load):
        return lambda header: loads.append((header.path, header.band)) or load(header)

    @contextmanager
    def open_and_count(*given):
        with open_layers(*given) as layers:
            yield [Layer(header, counting(load)) for header, load in layers]

    monkeypatch.setattr(reading, "open_layers", open_and_count)
    both = write_raster(tmp_path / "both.tif", np.stack([WINDOW, MOVED]))
    run("register", both, "--reference", 1, "-o", tmp_path / "a")
    run("register", sample[4].parent, "-o", tmp_path / "b", "-f", "native", "--copy-reference")
    assert len(loads) == len(set(loads)) == 6


def test_each_missing_pixel_keeps_its_own_marker():
    target = MOVED.astype("f4")
    target[5, 5], target[20:22], target[70:72] = np.nan, -9999, -32768
    with pytest.warns(goesreg.GoesregWarning, match="fill value"):
        out = goesreg.register({"a": WINDOW, "b": target}, "a", axis="x").data["b"]
    missing = ~(target > 0)
    assert np.array_equal(out[missing], target[missing], equal_nan=True)
    assert out[~missing].min() > 0


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_count_scale_and_nodata_come_back_as_stored(dtype):
    stored = np.where(GAP, 7, MOVED * 32).astype(dtype)
    scene = {"a": (WINDOW * 32).astype(dtype), "b": stored}
    out = goesreg.register(scene, "a", count_scale=32, nodata=7).data["b"]
    assert out.dtype == dtype and np.array_equal(out == 7, GAP)
    assert np.abs(out / 32 - TRUTH)[~GAP].mean() < 1


def test_a_satellite_gives_keys_their_bands():
    for scene, band in (({4: WINDOW, 6: MOVED}, None), ({"a": WINDOW, 6: MOVED}, (4, 6))):
        result = goesreg.register(scene, satellite="G13", band=band).results[6]
        assert (result.band, result.reference_band, result.difference_unit) == (6, 4, "K")


def test_a_guide_is_an_array_or_a_channel(sample):
    reference, target = goesreg.read(sample[4]), goesreg.read(sample[6])
    plain = goesreg.correct(target, 0.27)
    for given in (target, target.counts):
        for guide in (reference, reference.counts):
            done = goesreg.correct(given, 0.27, guide=guide)
            assert (done.resampling, plain.resampling) == ("guided", "fftr")
            assert np.abs(done.counts - plain.counts.astype(float)).mean() < 1
        with pytest.raises(ValueError, match="shape"):
            goesreg.correct(given, 0.27, guide=WINDOW)
    with pytest.raises(ValueError, match="scan"):
        goesreg.correct(target, 0.27, guide=replace(reference, satellite="GOES-15"))


def test_correct_mirrors_a_wide_edge_unless_told_otherwise(sample):
    for given in (goesreg.read(sample[6]), MOVED.astype("f4")):
        assert goesreg.correct(given, 5.2).valid.all()
        assert not goesreg.correct(given, 5.2, edges="missing").valid[:, -5:].any()


def test_the_least_int64_is_a_fill_value():
    image = np.rint(np.random.default_rng(0).normal(size=(96, 98)).cumsum(0).cumsum(1)).astype("i8")
    target, fill = image[:, :-1].copy(), np.iinfo("i8").min
    target[40:44] = fill
    with pytest.warns(goesreg.GoesregWarning, match="undeclared fill"):
        out = goesreg.register({"a": image[:, 1:], "b": target}, "a").data["b"]
    assert np.array_equal(out == fill, target == fill)
