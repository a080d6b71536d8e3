"""Series of scenes in xarray, in memory and in Dask."""

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import goesreg
from goesreg.io.images.cf import series
from tests.io.netcdf_files import waves, write_abi_imagery
from tests.series import SHIFTS, STAMPS, cube, misalignment, stack

CHUNKS = [None, {"time": 1}, {"time": 3, "x": 50}, {"y": 20}]
# The last step has no shift, so its channels are equal.
pytestmark = pytest.mark.filterwarnings("ignore:.* at step 3.*measured against itself")


def shifts(done, name="ir39"):
    return [result.dx for result in done.results[name]]


@pytest.mark.parametrize("chunks", CHUNKS)
@pytest.mark.parametrize("order", [("time", "y", "x"), ("x", "time", "y"), ("y", "x", "time")])
def test_each_step_is_corrected_and_the_layout_is_kept(order, chunks, monkeypatch):
    monkeypatch.setattr(series, "BLOCK_BYTES", 2 * waves().size * 4)
    held = cube().transpose(*order)
    held = held if chunks is None else held.chunk(chunks)
    held["ir39"].encoding = {"zlib": True}
    before = held.copy(deep=True)
    done = goesreg.register(held)
    assert [(r.step, r.time) for r in done.results["ir39"]] == list(enumerate(STAMPS))
    assert shifts(done) == pytest.approx(SHIFTS, abs=0.01) == done.data["ir39_dx"].values.tolist()
    new = done.data["ir39"]
    assert (new.dims, new.chunks, new.encoding) == (order, held["ir39"].chunks, {"zlib": True})
    assert misalignment(new) < 0.1
    assert "dx=ir39_applied_dx" in new.attrs.pop("history") and new.attrs == held["ir39"].attrs
    xr.testing.assert_identical(done.data[["window"]], held[["window"]])
    xr.testing.assert_identical(held, before)


@pytest.mark.parametrize("chunks", CHUNKS[:2])
def test_a_refused_step_is_unchanged_and_flagged(chunks):
    held = cube(blank=1) if chunks is None else cube(blank=1).chunk(chunks)
    with pytest.warns(goesreg.GoesregWarning, match="ir39: 1 of 4 steps were refused.*00:15"):
        data = goesreg.register(held).data
    assert data["ir39_status"].values.tolist() == ["written", "refused", "written", "written"]
    assert data["ir39_dx"].isnull().values.tolist() == [False, True, False, False]
    assert (data["ir39"][1] == 270).all() and misalignment(data["ir39"], [0, 2, 3]) < 0.1


@pytest.mark.parametrize(
    "options", [{}, {"resampling": "guided"}, {"edges": "missing", "nodata": 0}]
)
def test_a_lazy_series_gives_the_values_of_one_in_memory_and_of_single_scenes(options):
    held = (cube() * 20).round().astype("u2")
    eager, lazy = (goesreg.register(h, "window", **options) for h in (held, held.chunk(time=2)))
    xr.testing.assert_identical(eager.data, lazy.data)
    assert eager.results == lazy.results
    single = goesreg.register(held.isel(time=2), "window", **options).data["ir39"]
    assert np.array_equal(single, lazy.data["ir39"][2])
    assert single.attrs.get("missing_value") == lazy.data["ir39"].attrs.get("missing_value")


def test_only_the_steps_that_are_asked_for_are_read_and_corrected():
    held, reads = cube().chunk(time=1), []

    def watch(name, block, block_id):
        reads.append((name, block_id[0]))
        return block

    for name in ("window", "ir39"):
        data = held[name].data
        held[name].data = dask.array.map_blocks(watch, name, data, meta=data._meta)
    held["solar_zenith_angle"] = held["window"].copy(
        data=dask.array.map_blocks(watch, "angle", data, meta=data._meta)
    )
    with dask.config.set(scheduler="synchronous"):
        corrected = goesreg.register(held).data["ir39"]
        assert sorted(reads) == [(name, step) for name in ("ir39", "window") for step in range(4)]
        reads.clear()
        corrected[2].compute()
    assert reads == [("ir39", 2)]


def test_a_series_from_many_files_runs_on_a_distributed_cluster(tmp_path):
    for step in range(4):
        cube().isel(time=[step]).to_netcdf(tmp_path / f"{step}.nc")
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1"
    )
    with cluster, Client(cluster), xr.open_mfdataset(f"{tmp_path}/*.nc") as held:
        with get_task_stream() as stream:
            done = goesreg.register(held)
        assert any("goesreg-measure" in str(task["key"]) for task in stream.data)
        assert shifts(done) == pytest.approx(SHIFTS, abs=0.01)
        assert misalignment(done.data["ir39"]) < 0.1


@pytest.mark.parametrize("chunks", CHUNKS[:2])
def test_the_series_of_a_mapping_are_paired_by_time(chunks):
    held = cube() if chunks is None else cube().chunk(chunks)
    with pytest.warns(goesreg.GoesregWarning, match="1 of 4 steps"):
        done = goesreg.register({"w": held["window"][[3, 0, 2]], "t": held["ir39"]})
    codes = [result.reason_code for result in done.results["t"]]
    assert codes == [None, "different_scans", None, None]
    assert misalignment(done.data["t"], [0, 2, 3]) < 0.1
    assert done.data["t_dx"].sel(time="2020-01-01T00:30") == pytest.approx(1.2, abs=0.01)


def test_steps_without_times_are_paired_in_order():
    held = cube().drop_vars("time").rename(time="n")
    for scene in (held, dict(held)):
        assert shifts(goesreg.register(scene)) == pytest.approx(SHIFTS, abs=0.01)
    with pytest.raises(goesreg.GoesregError, match="3 steps and its target has 4"):
        goesreg.register({"w": held["window"][:3], "t": held["ir39"]})


@pytest.mark.parametrize("chunks", CHUNKS[:2])
def test_one_image_may_be_the_reference_of_every_step(chunks):
    target = cube()["ir39"].copy(data=[waves(dx) for dx in SHIFTS])
    done = goesreg.register({"w": waves(), "t": target.chunk(chunks) if chunks else target}, "w")
    assert shifts(done, "t") == pytest.approx(SHIFTS, abs=0.01)


@pytest.mark.parametrize("chunks", [None, {"time": 1, "band": 1}])
def test_a_variable_may_have_both_bands_and_steps(chunks):
    values = np.array([stack(SHIFTS), stack([0] * 4), stack([0.5] * 4)])
    coords = {"time": cube()["time"], "wavelength": ("band", [3.9, 10.8, 12], {"units": "um"})}
    held = xr.Dataset({"bt": (("band", "time", "y", "x"), values)}, coords)
    data = goesreg.register(held.chunk(chunks) if chunks else held).data
    assert data["bt_0_dx"].values == pytest.approx(SHIFTS, abs=0.01)
    assert data["bt_2_dx"].values == pytest.approx([0.5] * 4, abs=0.01)
    assert max(misalignment(band) for band in data["bt"]) < 0.1


def test_abi_files_that_xarray_joined_keep_their_bands_and_packing(tmp_path):
    steps = []
    for n, dx in enumerate(SHIFTS[:2]):
        step = xr.load_dataset(write_abi_imagery(tmp_path / str(n), {7: dx, 14: 0}))
        steps.append(step.assign_coords(t=step["t"] + np.timedelta64(n, "m")))
    done = goesreg.register(xr.concat(steps, "t", data_vars="all").chunk(t=1))
    first, second = done.results["CMI_C07"]
    assert (first.band, first.satellite, second.time) == (7, "GOES-16", "2019-10-27T20:01:31Z")
    assert (first.dx, second.dx) == pytest.approx(SHIFTS[:2], abs=0.02)
    done.data.to_netcdf(tmp_path / "saved.nc")
    saved = xr.load_dataset(tmp_path / "saved.nc")
    assert saved["CMI_C07"].encoding["dtype"] == "i2"
    alone = goesreg.register(steps[1]).data["CMI_C07"]
    np.testing.assert_allclose(saved["CMI_C07"][1], alone, atol=0.011)


def test_one_step_is_a_scene_and_a_constant_field_is_no_target():
    done = goesreg.register(cube().isel(time=[0]))
    assert done.results["ir39"].step is None and "ir39_dx" not in done.data
    held = cube().assign(mean=(("y", "x"), waves(), {"wavelength": 12.0}))
    assert list(goesreg.register(held).results) == ["ir39"]


def test_a_corrected_mapping_can_be_registered_again():
    once = goesreg.register(dict(cube())).data
    with pytest.warns(goesreg.GoesregWarning, match="already corrected"):
        assert goesreg.register(once).data["ir39_dx"].values == pytest.approx([0] * 4, abs=0.01)


def test_one_array_under_two_names_is_corrected_under_both():
    window, target = cube().values()
    data = goesreg.register({"w": window, "a": target, "b": target}).data
    assert max(misalignment(data[name]) for name in "ab") < 0.1


def test_a_series_without_steps_is_refused():
    with pytest.raises(goesreg.GoesregError, match="holds no pixels"):
        goesreg.register(cube().isel(time=slice(0)))


def test_the_path_of_a_series_gives_a_lazy_dataset(tmp_path):
    cube().to_netcdf(tmp_path / "day.nc")
    data = goesreg.register(tmp_path / "day.nc").data
    assert data["ir39"].chunks and misalignment(data["ir39"]) < 0.1
