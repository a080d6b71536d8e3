"""Series of scenes in NetCDF files and Zarr stores, through the commands."""

import gzip

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

import goesreg
from goesreg.io.images.cf import datasets, series
from goesreg.jobs.register import register_files
from goesreg.jobs.settings import Settings
from tests.io.netcdf_files import changed, waves
from tests.series import SHIFTS, STAMPS, TIMES, cube, misalignment, stack

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
PACKING = {"dtype": "i2", "scale_factor": 0.002, "add_offset": 270.0, "_FillValue": -32768}
SHIFT_NAMES = {
    f"ir39_{key}"
    for key in ("dx", "dy", "dx_sigma", "dy_sigma", "applied_dx", "applied_dy", "status")
}


def save(dataset, path, **options):
    path.parent.mkdir(exist_ok=True)
    (dataset.to_zarr if path.suffix == ".zarr" else dataset.to_netcdf)(path, **options)
    return path


def shifts(records):
    return [record["dx"] for record in records]


@pytest.mark.parametrize(
    ("order", "options"),
    [
        (("time", "y", "x"), {"unlimited_dims": ["time"], "format": "NETCDF3_CLASSIC"}),
        (("y", "x", "time"), {"format": "NETCDF3_64BIT"}),
        (("x", "time", "y"), {}),
        (
            ("time", "y", "x"),
            {"encoding": {"ir39": PACKING | {"zlib": True, "chunksizes": (3, 30, 40)}}},
        ),
        (("time", "y", "x"), {"group": "inner"}),
    ],
)
def test_a_netcdf_file_differs_only_in_its_targets(run, tmp_path, monkeypatch, order, options):
    monkeypatch.setattr(series, "BLOCK_BYTES", 3 * waves().size * 4)
    source = save(cube().transpose(*order), tmp_path / "day.nc", **options)
    records = run("register", source, "-o", tmp_path / "out", "--json").records
    assert shifts(records) == pytest.approx(SHIFTS, abs=0.01)
    assert [(record["step"], record["time"]) for record in records] == list(enumerate(STAMPS))
    names = {name.rpartition("/")[2] for name in changed(source, records[0]["output"])}
    assert names == {"ir39", *SHIFT_NAMES}
    after = xr.load_dataset(records[0]["output"], group=options.get("group"))
    assert after["ir39"].dims == order and misalignment(after["ir39"]) < 0.1
    assert after["ir39_applied_dx"].values == pytest.approx(SHIFTS, abs=0.01)


@pytest.mark.parametrize(
    ("name", "flags", "output"),
    [
        ("day.zarr", (), "day.zarr"),
        ("day.zarr", ("-f", "netcdf"), "day.nc"),
        ("day.nc", ("-f", "zarr"), "day.zarr"),
        ("day.nc", ("-f", "netcdf"), "day.nc"),
    ],
)
def test_a_refused_step_is_flagged_in_any_format(attempt, tmp_path, name, flags, output):
    chunks = {"chunks" if name == "day.zarr" else "chunksizes": (3, 30, 40)}
    source = save(cube(blank=1), tmp_path / name, encoding={"ir39": PACKING | chunks})
    done = attempt("register", source, "-o", tmp_path / "out", *flags, "--json")
    done.refused(3, name, "step 1", "00:15")
    assert [path.name for path in (tmp_path / "out").iterdir()] == [output]
    assert {record["output"] for record in done.records} == {str(tmp_path / "out" / output)}
    after = xr.load_dataset(tmp_path / "out" / output)
    assert after["ir39_status"].values.tolist() == ["written", "refused", "written", "written"]
    assert (after["ir39"][1] == 270).all() and misalignment(after["ir39"], [0, 2, 3]) < 0.1
    encoding = after["ir39"].encoding
    assert {key: encoding[key] for key in PACKING} == PACKING
    assert encoding.get("chunks", encoding.get("chunksizes")) == (3, 30, 40)
    assert after.attrs.pop("history") == after["ir39"].attrs["history"]
    xr.testing.assert_identical(after[["window"]], cube()[["window"]])


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_keeps_its_version_and_its_groups(run, tmp_path, version):
    source = save(cube(), tmp_path / "day.zarr", zarr_format=version)
    notes = xr.Dataset({"site": ("n", np.array(["north", "south"], object))}, attrs={"a": {"b": 1}})
    notes.to_zarr(source, group="notes", mode="a", zarr_format=version)
    for _ in range(2):
        run("register", source, "-o", tmp_path / "out", "-f", "native", "--overwrite")
    output = tmp_path / "out" / "day.zarr"
    assert (output / "zarr.json").exists() == (version == 3)
    xr.testing.assert_equal(xr.open_zarr(output, group="notes"), notes)
    assert xr.open_zarr(output, group="notes").attrs == notes.attrs
    assert misalignment(xr.open_zarr(output)["ir39"]) < 0.1


@pytest.mark.parametrize("name", ["scene.nc", "scene.zarr"])
def test_a_single_scene_is_written_as_zarr(run, tmp_path, name):
    source = save(cube().isel(time=0), tmp_path / name)
    output = run("register", source, "-o", tmp_path / "out", "-f", "zarr", "--json").record[
        "output"
    ]
    after = xr.open_zarr(output)
    assert after["ir39"].attrs["goesreg_applied_dx"] == pytest.approx(0.3, abs=0.01)
    assert np.abs(after["ir39"] - after["window"])[:, 10:-10].max() < 0.1
    assert np.array_equal(goesreg.read(output, variable="ir39").counts, after["ir39"])


def test_one_file_for_each_band(attempt, run, tmp_path):
    reference = save(cube()[["window"]].isel(time=[0, 3, 2, 1]), tmp_path / "in" / "a.nc")
    plain = save(cube()[["ir39"]], tmp_path / "b.nc")
    (target := tmp_path / "in" / "b.nc.gz").write_bytes(gzip.compress(plain.read_bytes()))
    for inputs in ([reference, target], [tmp_path / "in"]):
        assert shifts(run("estimate", *inputs, "--json").records) == pytest.approx(SHIFTS, abs=0.01)
    run("register", reference, target, "-o", tmp_path / "out", "--copy-reference")
    assert misalignment(xr.load_dataset(tmp_path / "out" / "b.nc")["ir39"]) < 0.1
    assert not changed(reference, tmp_path / "out" / "a.nc")
    assert xr.load_dataset(tmp_path / "out" / "a.nc").history.endswith("copy: source=reference")


def test_a_file_may_have_both_bands_and_steps(run, tmp_path):
    values = np.array([stack(SHIFTS), stack([0] * 4), stack([0.5] * 4)]).swapaxes(0, 1)
    coords = {"time": cube()["time"], "wavelength": ("band", [3.9, 10.8, 12], {"units": "um"})}
    described = {"actual_range": np.float32([260, 280])}
    source = save(
        xr.Dataset({"bt": (("time", "band", "y", "x"), values, described)}, coords),
        tmp_path / "a.nc",
    )
    records = run("register", source, "-o", tmp_path / "out", "--json").records
    assert shifts(records) == pytest.approx([dx for own in SHIFTS for dx in (own, 0.5)], abs=0.01)
    after = xr.load_dataset(tmp_path / "out" / "a.nc")
    assert max(misalignment(after["bt"][:, band]) for band in range(3)) < 0.1
    assert after["bt_2_dx"].values == pytest.approx([0.5] * 4, abs=0.01)
    assert len(after["bt"].history.splitlines()) == 2
    assert after["bt"].actual_range[1] == after["bt"][:, ::2].max()


@pytest.mark.parametrize("name", ["day.nc", "day.zarr"])
def test_correcting_again_replaces_the_shifts_and_adds_to_the_history(run, tmp_path, name):
    run("register", save(cube(), tmp_path / name), "-o", tmp_path / "once")
    again = run("register", tmp_path / "once" / name, "-o", tmp_path / "twice")
    assert again.err.count("already corrected") == 1
    after = xr.load_dataset(tmp_path / "twice" / name)
    assert after["ir39_dx"].values == pytest.approx([0] * 4, abs=0.01)
    assert len(after["ir39"].history.splitlines()) == 2


@pytest.mark.parametrize("name", ["day.nc", "day.zarr"])
def test_info_describes_every_step(run, tmp_path, name):
    records = run("info", save(cube(), tmp_path / name), "--json").records
    expected = [(name, time) for time in STAMPS for name in ("ir39", "window")]
    assert sorted((r["name"], r["time"]) for r in records) == sorted(expected)


@pytest.mark.parametrize("name", ["day.nc", "day.zarr"])
@pytest.mark.parametrize("during", ["steps", "saving"])
def test_an_interrupted_series_leaves_nothing(tmp_path, monkeypatch, name, during):
    source, seen = save(cube(), tmp_path / name), []

    def interrupt(*arguments, **_):
        raise KeyboardInterrupt

    def progress(done, total):
        seen.append((done, total))
        if done == 2 and during == "steps":
            interrupt()

    monkeypatch.setattr(datasets, "_apply_changes", interrupt)
    monkeypatch.setattr(
        series, "shift_variables", series.shift_variables if "zarr" in name else interrupt
    )
    with pytest.raises(KeyboardInterrupt):
        list(register_files([source], tmp_path / "out", Settings(), progress=progress))
    assert seen == [(done, 4) for done in range(3 if during == "steps" else 5)]
    assert not list((tmp_path / "out").iterdir())


def test_a_damaged_step_fails_the_file(attempt, tmp_path):
    source = save(cube(), tmp_path / "day.zarr", encoding={"ir39": {"chunks": (1, 64, 96)}})
    (source / "ir39" / "c" / "2" / "0" / "0").write_bytes(b"cut")
    attempt("register", source, "-o", tmp_path / "out").refused(1, "day.zarr", "damaged")
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize(
    "flags",
    [
        ("-f", "gtiff"),
        ("--values", "radiance"),
        ("--fill",),
        ("--match-grid",),
        ("--no-resample",),
        ("--co", "COMPRESS=DEFLATE"),
        ("--tie-points", "t.csv"),
        ("--report", "r.html"),
    ],
)
def test_what_a_series_cannot_obey_is_refused(attempt, tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    word = "gtiff" if "gtiff" in flags else flags[0]
    attempt("register", save(cube(), tmp_path / "a.nc"), "-o", "out", *flags).refused(2, word)
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]


def test_the_pixel_limit_holds_for_each_step(attempt, run, tmp_path):
    source = save(cube(), tmp_path / "a.nc")
    run("estimate", source, "--max-pixels", 2 * waves().size)
    attempt("estimate", source, "--max-pixels", waves().size - 1).refused(1, "64 x 96", "limit")


def test_a_variable_in_the_way_of_the_shifts_is_named(attempt, tmp_path):
    source = save(cube().assign(ir39_dx=("x", np.arange(96))), tmp_path / "a.nc")
    attempt("register", source, "-o", tmp_path / "out").refused(1, "ir39_dx", "rename")


def test_a_series_in_plain_hdf5_is_converted_on_request(attempt, run, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["window"], file["ir39"] = stack([0] * 4).astype(">f4"), stack(SHIFTS).astype(">f4")
    words = "register", tmp_path / "a.h5", "-o", tmp_path / "out", "--reference", "window"
    attempt(*words).refused(1, "plain HDF5", "--format netcdf")
    run(*words, "-f", "netcdf")
    values = xr.load_dataset(tmp_path / "out" / "a.nc")["ir39"].values
    assert misalignment(cube()["ir39"].copy(data=values)) < 0.1


def test_a_model_is_fitted_to_a_series_and_corrects_one(run, tmp_path, no_workers):
    hours = np.arange(0, 24, 2)
    truth = 0.5 * np.cos(2 * np.pi * hours / 24)
    images = {"window": (stack([0] * 12), 4), "ir39": (stack(truth), 2)}
    day = xr.Dataset(
        {name: (("time", "y", "x"), v, {"band": band}) for name, (v, band) in images.items()},
        {"time": TIMES[0] + hours * np.timedelta64(1, "h")},
        {"platform": "GOES-13"},
    )
    save(day, tmp_path / "in" / "day.nc")
    run("batch", tmp_path / "in", "-o", tmp_path / "out", "--wait", 0, "--measure-only")
    run("model", "fit", tmp_path / "out" / "shifts.csv", "-o", tmp_path / "m.json")
    run("report", tmp_path / "out" / "shifts.csv", "-o", tmp_path / "r.html")
    alone = save(day[["ir39"]], tmp_path / "alone.nc")
    run("register", alone, "--model", tmp_path / "m.json", "-o", tmp_path / "by_model")
    after = xr.load_dataset(tmp_path / "by_model" / "alone.nc")
    assert after["ir39_applied_dx"].values == pytest.approx(truth, abs=0.02)


def test_times_in_any_calendar_units_reach_the_records(run, tmp_path):
    source = save(cube(), tmp_path / "a.nc")
    with netCDF4.Dataset(source, "a") as dataset:
        dataset.renameVariable("time", "unused")
        dataset["unused"].delncattr("units")
        days = dataset.createVariable("start", "f8", ("time",))
        days.units, days[:] = "days since 1900-01-01", 43829 + np.arange(4) / 96 - 1e-11
    assert [record["time"] for record in run("estimate", source, "--json").records] == STAMPS
