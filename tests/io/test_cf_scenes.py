"""What a NetCDF file's variables are, and files that hold a whole scene."""

import netCDF4
import numpy as np
import pytest
import xarray

import goesreg
from goesreg.io.images.cf import netcdf_io
from goesreg.io.images.reading import read_channels, read_headers
from goesreg.io.options import ReadOptions
from tests.files import write_class
from tests.io.netcdf_files import PLANCK, changed, kelvin, waves, write, write_abi_imagery

INSIDE = np.s_[8:-8, 12:-12]


def names(path, *wanted):
    return [header.name for header in read_headers(path, ReadOptions(wanted))]


def shifts(done):
    return {record["name"]: record["dx"] for record in done.records}


@pytest.mark.parametrize(
    "own",
    [
        {"wavelength": "3.9\u00a0µm\u00a0(3.8-4.0\u00a0µm)"},
        {"wavelength": ["3.8", "3.9", "4.0", "µm"]},
        {"wavelength": np.float32([3.8, 3.9, 4.0])},
        {"wavelength": 3900, "wavelength_units": "nm"},
        {"central_wavelength": 3.9e-6},
        {"band_wavelength": "3.8-4.0 microns"},
        {"central_wavenumber": 2564.1},
        {"wavelength": 3.9, "band": 3},
        {"long_name": "Brightness temperature of channel 3 at 3.9 um"},
        {"coordinates": "w"},
        {"coordinates": "n"},
    ],
)
def test_a_wavelength_gives_the_band_whatever_the_names_say(run, tmp_path, own):
    variables = {
        "ch3": kelvin(**own),
        "w": ((), 3.9e-6, {"standard_name": "radiation_wavelength", "units": "m"}),
        "n": (
            (),
            256410.0,
            {"standard_name": "sensor_band_central_radiation_wavenumber", "units": "m-1"},
        ),
    }
    path = write(tmp_path / "band_6.nc", variables, platform="GOES-15")
    record = run("info", path, "--json").record
    assert (record["band"], record["wavelength_um"]) == (2, pytest.approx(3.9, abs=1e-3))


def test_a_number_in_a_name_comes_after_the_users(tmp_path):
    path = write(tmp_path / "a.nc", {"ch3": kelvin()}, platform="GOES-15")
    assert [goesreg.read(path, band=band).wavelength_um for band in (None, 4)] == [6.5, 10.7]
    path = write(tmp_path / "b.nc", {"CHANNEL_03_9": kelvin()}, platform="GOES-15")
    assert goesreg.read(path).band == 2


def test_units_say_what_the_values_are(tmp_path):
    truth = goesreg.read(write_class(tmp_path / "raw.nc", np.rint(waves() * 2), band=4))
    expected, radiance = truth.brightness_temperature(), truth.radiance()
    for units, values in (
        ("K", expected),
        ("degC", expected - 273.15),
        ("mW/m^2/sr/cm-1", radiance),
        ("W m-2 sr-1 (cm-1)-1", radiance / 1000),
    ):
        mcidas = write_class(tmp_path / "a.nc", values, band=4, scale=1)
        with netCDF4.Dataset(mcidas, "a") as dataset:
            dataset["data"].units = units
        own = {"units": units, "band": 4}
        for path in (mcidas, write(tmp_path / "b.nc", {"v": ("yx", values, own)}, platform="G13")):
            channel = goesreg.read(path)
            np.testing.assert_allclose(channel.brightness_temperature(), expected, atol=1e-3)
            np.testing.assert_allclose(channel.radiance(), radiance, rtol=1e-4)


def test_mcidas_temperatures_go_back_as_temperatures(run, tmp_path):
    values = waves()
    values[20] = 0
    source = write_class(tmp_path / "a.nc", values, band=4, scale=1)
    with netCDF4.Dataset(source, "a") as dataset:
        dataset["data"].long_name = "Temperature"
    run("shift", source, "--dx", 0.5, "-f", "native", "-o", tmp_path / "b.nc")
    expected = np.where(values > 0, waves(-0.5), 0)
    with netCDF4.Dataset(tmp_path / "b.nc") as dataset:
        np.testing.assert_allclose(dataset["data"][0][INSIDE], expected[INSIDE], atol=0.1)


def test_mcidas_sounder_counts_use_sixteen_bits(tmp_path):
    counts = np.rint(waves() * 200)
    source = write_class(tmp_path / "a.nc", counts, band=8, scale=1)
    with netCDF4.Dataset(source, "a") as dataset:
        dataset.setncattr("Satellite Sensor", "G-13 SND")
    channel = goesreg.read(source)
    assert channel.valid.all() and np.array_equal(channel.counts, counts)


def test_a_file_of_one_band_is_selected_by_its_variable_or_its_band(attempt, run, tmp_path):
    files = {
        "data": write_class(tmp_path / "a.nc", waves(), 4),
        "CMI": write_abi_imagery(tmp_path, {14: 0}),
    }
    for (name, path), band in zip(files.items(), (4, 14), strict=True):
        for selector in (name, band):
            assert run("info", path, "--variable", selector, "--json").record["band"] == band
        attempt("info", path, "--variable", "other").refused(1, path.name, "other")


def test_headers_read_no_pixels(tmp_path, monkeypatch):
    paths = write_abi_imagery(tmp_path, {7: 0, 14: 0}), write_class(tmp_path / "a.nc", waves(), 4)
    read, sizes = netcdf_io._read, []
    monkeypatch.setattr(netcdf_io, "_read", lambda v, *more: sizes.append(v.size) or read(v, *more))
    assert [len(read_headers(path, ReadOptions())) for path in paths] == [2, 1]
    assert set(sizes) == {1}


def test_whole_numbers_in_other_units_are_not_calibrated_as_counts(tmp_path):
    variables = {"v": ("yx", waves().astype("i2"), {"units": "%", "band": 4})}
    with pytest.raises(goesreg.GoesregError, match=r"a\.nc: v has no .* in %.*--values counts"):
        goesreg.read(write(tmp_path / "a.nc", variables, platform="G13")).brightness_temperature()


def test_auxiliary_variables_are_not_channels_unless_they_are_named(attempt, tmp_path):
    image = waves()
    companions = {
        "sun": {"units": "degree"},
        "sza": {},
        "cloud_mask": {},
        "class": {"flag_values": [0, 1]},
        "scan": {"units": "seconds since 2000-01-01"},
        "spread": {"units": "K"},
        "a_uncertainty": {"units": "K", "wavelength": 12.0},
        "model": {"units": "K", "standard_name": "surface_temperature"},
        "sst": {"units": "K"},
        "pressure": {"units": "hPa"},
    }
    variables = {name: ("yx", image, own) for name, own in companions.items()}
    variables |= {"a": kelvin(0, 12.0, ancillary_variables="spread"), "b": kelvin()}
    path = write(tmp_path / "a.nc", variables | {"gains": ("yk", image[:, :3], {"units": "K"})})
    assert names(path) == ["a", "b"]
    assert names(path, "sun", "a") == ["sun", "a"]
    attempt("info", path, "--variable", "c").refused(1, "a.nc", "named c", "--variable: a, b")


def test_variables_with_few_attributes_are_channels(tmp_path):
    variables = {
        "red": ("yx", waves(), {"units": "%", "long_name": "reflectance"}),
        "ir": kelvin(axis="YX"),
        "nighttime": kelvin(long_name="Quality controlled, zenith angle corrected"),
    }
    assert names(write(tmp_path / "a.nc", variables)) == list(variables)


def test_an_output_merged_with_other_channels_keeps_its_variable(run, tmp_path):
    run("shift", write(tmp_path / "a.nc", {"v": kelvin(0.4, 12.0)}), "-o", tmp_path / "b.nc")
    xarray.load_dataset(tmp_path / "b.nc").assign(w=(("y", "x"), *kelvin(0, 10.8)[1:])).to_netcdf(
        tmp_path / "c.nc"
    )
    done = run("register", tmp_path / "c.nc", "-o", tmp_path / "out", "--json")
    assert shifts(done) == pytest.approx({"counts": 0.4}, abs=0.01)
    assert changed(tmp_path / "c.nc", tmp_path / "out" / "c.nc") == {"counts"}


def test_real_swaths_list_their_channels(data):
    avhrr, viirs = sorted((data / "polar-swaths").glob("*.nc"))
    headers = read_headers(avhrr, ReadOptions())
    assert [header.wavelength_um for header in headers] == [3.74, 10.8, 0.63, 0.8625]
    assert {header.satellite for header in headers} == {"NOAA-6"}
    images = [f"i{n:02d}_{kind}" for n in range(1, 6) for kind in ("sample", "avg")]
    assert names(viirs) == images + [f"M{n:02d}" for n in range(1, 17)]
    channel = goesreg.read(avhrr, variable="brightness_temperature_channel_4")
    with netCDF4.Dataset(avhrr) as dataset:
        theirs = dataset[channel.name][:].filled(np.nan)
        np.testing.assert_allclose(channel.brightness_temperature(), theirs, atol=1e-3)
        np.testing.assert_allclose(channel.grid.lon_lat[1], dataset["latitude"][:], atol=1e-4)


def test_a_scene_in_groups_comes_back_with_only_its_targets_changed(run, tmp_path):
    variables = {"long/bt": kelvin(0.4, 12.0), "window/bt": kelvin(0, 10.8)}
    variables |= {"long/other": kelvin(-0.7, 8.7), "long/sza": kelvin(), "red": kelvin(1, 0.6)}
    path = write(tmp_path / "a.nc", variables, history="made")
    done = run("register", path, "-o", tmp_path / "out", "--json")
    assert shifts(done) == pytest.approx({"long/bt": 0.4, "other": -0.7}, abs=0.01)
    assert changed(path, tmp_path / "out" / "a.nc") == {"long/bt", "long/other"}
    after = goesreg.read(tmp_path / "out" / "a.nc", variable="/long/bt")
    assert np.abs(after.counts - waves())[INSIDE].max() < 0.1
    assert len(after.history) == 3 and after.history[0] == "made"


def test_planes_of_one_variable_are_a_scene(run, tmp_path):
    cube = np.stack([waves(0.4), waves(), waves(-0.3)], axis=-1)
    variables = {"bt": ("yxw", cube, {"units": "K"}), "w": ("w", [8.7, 10.8, 12], {"units": "um"})}
    path = write(tmp_path / "a.nc", variables)
    done = run("register", path, "-o", tmp_path / "out", "-f", "native", "--json")
    assert shifts(done) == pytest.approx({"bt[0]": 0.4, "bt[2]": -0.3}, abs=0.01)
    with netCDF4.Dataset(tmp_path / "out" / "a.nc") as dataset:
        assert np.abs(dataset["bt"][...] - waves()[..., None])[INSIDE].max() < 0.1


def test_a_series_is_refused_where_one_image_is_needed(attempt, tmp_path):
    variables = {
        "v": ("nyx", [waves()] * 2, {}),
        "n": ("n", [0, 1], {"units": "days since 2000-1-1"}),
    }
    words = "shift", write(tmp_path / "a.nc", variables), "--dx", 1, "-o", tmp_path / "b.nc"
    attempt(*words).refused(1, "a.nc", "series of 2", "select one step")


def test_the_limit_counts_the_pixels_that_are_loaded(tmp_path):
    path, limit = write(tmp_path / "a.nc", {"a": kelvin(), "b": kelvin()}), waves().size
    assert len(read_headers(path, ReadOptions(max_pixels=1))) == 2
    assert len(read_channels(path, ReadOptions(("b",), max_pixels=limit))) == 1
    with pytest.raises(goesreg.GoesregError, match="--variable, or raise --max-pixels"):
        read_channels(path, ReadOptions(max_pixels=limit))


@pytest.mark.parametrize("flags", [("-f", "netcdf"), ("--values", "temperature")])
def test_cf_output_keeps_channels_apart(run, tmp_path, flags):
    packed = {"units": "degC", "scale_factor": 0.01, "wavelength": 12.0}
    variables = {
        "a": kelvin(0, 10.8),
        "b": ("yx", np.rint((waves() - 273.15) * 100).astype("i2"), packed),
        "c": ("ji", waves(shape=(32, 48)), {"units": "K", "wavelength": 8.7}),
    }
    path, output = write(tmp_path / "a.nc", variables), tmp_path / "b.nc"
    run("shift", path, "-o", output, *flags)
    for before, after in zip(
        *(read_channels(p, ReadOptions()) for p in (path, output)), strict=True
    ):
        assert (after.name, after.wavelength_um) == (before.name, before.wavelength_um)
        np.testing.assert_allclose(
            after.brightness_temperature(), before.brightness_temperature(), atol=1e-3
        )
    run("shift", output, "--dx", 1, "-o", tmp_path / "c.nc")
    with netCDF4.Dataset(tmp_path / "c.nc") as dataset:
        assert dataset["a"].goesreg_applied_dx == 1
        np.testing.assert_allclose(dataset["a"][INSIDE], waves(-1)[INSIDE], atol=1e-3)


def test_mcmip_comes_back_with_its_flags_and_summaries(run, tmp_path):
    path = write_abi_imagery(tmp_path, {2: 0.5, 7: 1.2, 14: 0})
    done = run("register", path, "-o", tmp_path / "out", "--hot-spots", "off", "--json")
    assert shifts(done) == pytest.approx({"CMI_C07": 1.2}, abs=0.02)
    assert (done.record["band"], done.record["reference_band"]) == (7, 14)
    summaries = {f"{s}_brightness_temperature_C07" for s in ("min", "max", "mean", "std_dev")}
    assert changed(path, tmp_path / "out" / path.name) == {"CMI_C07", "DQF_C07"} | summaries
    with netCDF4.Dataset(tmp_path / "out" / path.name) as dataset:
        values, flags = dataset["CMI_C07"][:], dataset["DQF_C07"][:]
        assert np.abs(values - waves())[INSIDE].max() < 0.2
        assert flags[30, 39] == 2 and dataset["DQF_C07"].percent_good_pixel_qf > 0.99
        for name, figure in (("min", np.min), ("mean", np.mean), ("std_dev", np.std)):
            stated = dataset[f"{name}_brightness_temperature_C07"][...]
            assert stated == pytest.approx(figure(values[flags <= 1]), abs=1e-3)


def test_cmip_files_pair_by_name_and_give_radiance_by_their_constants(run, tmp_path):
    write_abi_imagery(tmp_path / "in", {14: 0})
    target = write_abi_imagery(tmp_path / "in", {7: 0.4})
    record = run(
        "batch",
        tmp_path / "in",
        "-o",
        tmp_path / "out",
        "--wait",
        0,
        "--hot-spots",
        "off",
        "--json",
    ).record
    assert record["dx"] == pytest.approx(0.4, abs=0.02)
    fk1, fk2, bc1, bc2 = PLANCK.values()
    expected = fk1 / np.expm1(fk2 / (bc1 + bc2 * waves()))
    run("shift", record["output"], "--values", "radiance", "-o", tmp_path / "a.nc")
    np.testing.assert_allclose(
        xarray.load_dataset(tmp_path / "a.nc").radiance[INSIDE], expected[INSIDE], rtol=0.01
    )
    assert goesreg.read(target).limits == (0, 4095)


def test_real_cmip_keeps_its_reflectance(run, data, tmp_path):
    source = next((data / "goes16-abi-cmip").glob("*C03*"))
    run("shift", source, "-o", tmp_path / "a.nc")
    theirs = xarray.load_dataset(source).CMI
    np.testing.assert_allclose(xarray.load_dataset(tmp_path / "a.nc").counts, theirs, atol=1e-6)


@pytest.mark.parametrize("change", ["metres", "flipped", "transposed", "decoded"])
def test_abi_saved_by_xarray_keeps_its_georeferencing(data, tmp_path, change):
    source = next((data / "goes17-abi-fire").glob("*C07*"))
    held = xarray.load_dataset(source).isel(y=slice(150, 200), x=slice(100, 180))
    height = held.goes_imager_projection.perspective_point_height
    if change == "metres":  # and the units still say radians
        held = held.assign_coords({a: (a, held[a].values * height, held[a].attrs) for a in "yx"})
    held = {
        "flipped": held.isel(y=slice(None, None, -1)),
        "transposed": held.transpose("x", "y", ...),
        "decoded": held.drop_encoding(),
    }.get(change, held)
    held.to_netcdf(tmp_path / "a.nc")

    def fire(channel):
        warmth = channel.brightness_temperature()
        place = np.reshape(np.unravel_index(np.nanargmax(warmth), warmth.shape), (2, 1))
        return [np.nanmax(warmth), *channel.grid.lon_lat_of(*place).ravel(), channel.band]

    assert fire(goesreg.read(tmp_path / "a.nc")) == pytest.approx(
        fire(goesreg.read(source)), abs=1e-3
    )
