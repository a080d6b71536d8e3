"""A Dataset or a DataArray means what the same file means."""

import netCDF4
import numpy as np
import pytest
import xarray

import goesreg
from goesreg.io.memory.scenes import memory_scene
from goesreg.io.options import ReadOptions
from tests.files import write_class
from tests.io.netcdf_files import waves, write, write_abi_imagery

INSIDE = np.s_[8:-8, 12:-12]
WAYS = [{}, {"decode_cf": False}, {"decode_coords": "all"}, {"chunks": 32}]


@pytest.mark.parametrize("way", WAYS)
def test_mcmip_in_memory_is_registered_as_its_file_is(run, tmp_path, way):
    path = write_abi_imagery(tmp_path, {2: 0.5, 7: 1.2, 14: 0})
    record = run("register", path, "-o", tmp_path / "out", "--json").record
    with xarray.open_dataset(path, **way) as held:
        done = goesreg.register(held.transpose("x", "y", ...))
        done.data.to_netcdf(tmp_path / "saved.nc")
    (result,) = done.results.values()
    keys = ("name", "band", "satellite", "time", "pixel_x_urad")
    assert result.as_json(keys) == {key: record[key] for key in keys}
    assert (result.dx, result.dx_m) == pytest.approx((record["dx"], record["dx_m"]), rel=0.002)
    ours, saved = (goesreg.read(p, band=7) for p in (record["output"], tmp_path / "saved.nc"))
    assert np.array_equal(ours.valid, saved.valid)
    assert np.abs(ours.floats() - saved.floats())[INSIDE].max() <= 1


@pytest.mark.parametrize("way", WAYS[:2])
def test_single_bands_in_memory_have_their_calibration(run, data, tmp_path, way):
    paths = [next((data / "goes17-abi-fire").glob("*C07*")), tmp_path / "ours.nc"]
    paths.append(write_class(tmp_path / "class.nc", np.rint(waves() * 2), band=4))
    run("shift", paths[2], "--values", "temperature", "-o", paths[1])
    for path in paths:
        held, expected = xarray.load_dataset(path, **way), goesreg.read(path)
        ((name, member),) = memory_scene(held, ReadOptions()).members.items()
        channel = member.load()
        for key in ("band", "satellite", "time", "wavelength_um"):
            assert getattr(channel, key) == getattr(expected, key)
        np.testing.assert_allclose(
            channel.brightness_temperature(), expected.brightness_temperature(), atol=0.01
        )
        np.testing.assert_allclose(member.image.convert_back(channel), held[name], rtol=1e-6)


@pytest.mark.parametrize("whole", [True, False])
def test_files_of_one_band_may_be_given_as_datasets_or_as_their_images(tmp_path, whole):
    held = {
        name: xarray.load_dataset(write_abi_imagery(tmp_path, shifts))
        for name, shifts in (("a", {15: 0.4}), ("b", {14: 0}))
    }
    done = goesreg.register(held if whole else {name: each.CMI for name, each in held.items()})
    assert (done.results["a"].band, type(done.data["a"])) == (15, type(done.data["b"]))
    image = done.data["a"].CMI if whole else done.data["a"]
    assert np.abs(image.values - waves())[INSIDE].max() < 0.1


def test_two_sectors_are_not_measured_as_one(tmp_path):
    here = xarray.load_dataset(write_abi_imagery(tmp_path, {14: 0})).CMI
    there = xarray.load_dataset(write_abi_imagery(tmp_path, {15: 0}, left=0.05)).CMI
    with pytest.raises(goesreg.GoesregError, match=r"grid|ground"):
        goesreg.register({"here": here, "there": there}, reference="here")


@pytest.mark.parametrize("stated", [{"valid_range": np.int16([0, 4000])}, {}])
def test_decoded_values_still_fit_their_packing(tmp_path, stated):
    top = 4000 if stated else 32767
    packing = {"scale_factor": 0.01, "add_offset": 5.0, "_FillValue": np.int16(-32767)} | stated
    images = {
        name: ("yx", np.rint((waves(dx) - 274) * 200 + top).clip(0, top).astype("i2"), packing)
        for name, dx in (("a", 0), ("b", 0.5))
    }
    held = xarray.load_dataset(write(tmp_path / "a.nc", images))
    with pytest.warns(goesreg.GoesregWarning, match="clamped"):
        goesreg.register(held, reference="a", min_roundtrip=0).data.to_netcdf(tmp_path / "b.nc")
    with netCDF4.Dataset(tmp_path / "b.nc") as saved:
        assert not np.ma.is_masked(saved["b"][:])
        assert np.abs(saved["b"][:] - saved["a"][:])[INSIDE].max() < 3


def pair(dx=0.3, dtype="f4", scale=1):
    images = {
        name: np.rint(waves(shift) * 20 - 4900) * scale for name, shift in (("a", 0), ("b", dx))
    }
    return xarray.Dataset({name: (("y", "x"), each.astype(dtype)) for name, each in images.items()})


@pytest.mark.parametrize("kind", [xarray.Dataset.copy, dict])
@pytest.mark.parametrize(
    "options",
    [{"nodata": 8}, {"count_scale": 4}, {"satellite": "GOES-13"}, {"time": "2020-01-02T03:04"}],
)
def test_read_options_give_in_memory_what_they_give_for_the_file(run, tmp_path, kind, options):
    held = pair(dtype="i2", scale=4)
    held["b"][:, 40:44] = 8 if "nodata" in options else held["b"][:, 40:44]
    held.to_netcdf(tmp_path / "a.nc")
    ((key, value),) = options.items()
    flags = "--reference", "a", f"--{key.replace('_', '-')}", value, "--json"
    record = run("register", tmp_path / "a.nc", "-o", tmp_path / "out", *flags).record
    done, plain = (
        goesreg.register(kind(held), "a", force=True, **given) for given in (options, {})
    )
    keys = ("satellite", "time", "dx")
    assert done.results["b"].as_json(keys) == {key: record[key] for key in keys}
    assert np.array_equal(
        done.data["b"], xarray.load_dataset(record["output"], decode_cf=False)["b"]
    )
    assert done.results != plain.results or not np.array_equal(done.data["b"], plain.data["b"])


def test_each_missing_pixel_keeps_its_own_marker():
    held = pair()
    held["b"][5, 5], held["b"][20:24], held["b"][40:42] = np.nan, -9999, -32768
    with pytest.warns(goesreg.GoesregWarning, match="fill value"):
        after = goesreg.register(held, "a").data["b"].values
    missing = ~(held["b"].values > 0)
    assert np.array_equal(after[missing], held["b"].values[missing], equal_nan=True)
    assert (after[~missing] > 0).all()


def test_a_corrected_array_records_each_correction():
    held = pair()
    held["b"].attrs["history"] = "made"
    once = goesreg.register(held, "a").data
    assert once["b"].attrs["goesreg_applied_dx"] == pytest.approx(0.3, abs=0.01)
    assert (held["b"].attrs, once["a"].attrs) == ({"history": "made"}, {})
    with pytest.warns(goesreg.GoesregWarning, match="already corrected"):
        again = goesreg.register(once, "a")
    twice = again.data["b"].attrs
    assert [line.split()[0] for line in twice["history"].splitlines()] == ["made", *["goesreg"] * 2]
    assert twice["goesreg_applied_dx"] == pytest.approx(again.results["b"].applied_dx)


def test_the_bands_of_one_variable_are_channels():
    cube = np.stack([waves(dx) for dx in (0.4, 0, -0.7)], axis=-1)
    microns = ("band", [3.9, 10.8, 12.0], {"units": "um"})
    done = goesreg.register(
        xarray.Dataset({"bt": (("y", "x", "band"), cube)}, {"wavelength": microns})
    )
    shifts = {name: result.dx for name, result in done.results.items()}
    assert shifts == pytest.approx({"bt[0]": 0.4, "bt[2]": -0.7}, abs=0.01)
    assert np.abs(done.data["bt"].values - cube[..., 1:2])[INSIDE].max() < 0.1


def test_rows_per_scan_are_read_and_written(run, tmp_path):
    held = pair()
    held["b"].attrs["rows_per_scan"] = 16
    assert memory_scene(held, ReadOptions()).members["b"].load().rows_per_scan == 16
    held[["a"]].assign_attrs(rows_per_scan=8).to_netcdf(tmp_path / "a.nc")
    run("shift", tmp_path / "a.nc", "--dx", 0.5, "-o", tmp_path / "b.nc")
    assert goesreg.read(tmp_path / "b.nc").rows_per_scan == 8
