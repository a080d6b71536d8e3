"""Zarr stores of one scene. Series are tested with the jobs."""

import numpy as np
import pytest
import xarray as xr

import goesreg
from goesreg.synthetic import Scene
from tests.files import write_netcdf, write_raster

zarr = pytest.importorskip("zarr")
COUNTS = Scene((64, 96)).counts(4).astype("i2")


def test_each_band_of_an_output_goes_into_its_own_variable(run, tmp_path):
    layers = np.array([COUNTS, 1000 - COUNTS])
    run("shift", write_raster(tmp_path / "a.tif", layers), "-o", tmp_path / "b.nc")
    run("shift", tmp_path / "b.nc", "--dx", 1, "-o", tmp_path / "c.zarr")
    for band, layer in enumerate(layers, start=1):
        after = goesreg.read(tmp_path / "c.zarr", band=band)
        assert np.array_equal(after.counts[:, :-1], layer[:, 1:])


def test_a_streamed_classic_file_is_converted(run, tmp_path):
    path = write_netcdf(tmp_path / "a.nc", "NETCDF3_CLASSIC", with_time=True, image=COUNTS)
    path.write_bytes(path.read_bytes()[:4] + b"\xff" * 4 + path.read_bytes()[8:])
    run("shift", path, "--dx", 1, "-o", tmp_path / "b.zarr")
    assert np.array_equal(goesreg.read(tmp_path / "b.zarr").counts[:, :-1], COUNTS[:, 1:])


def test_filled_pixels_are_flagged(run, tmp_path):
    image = COUNTS.copy()
    image[20, 30] = -1
    path = write_netcdf(tmp_path / "a.nc", attributes={"_FillValue": -1}, image=image)
    run("fill", path, "-o", tmp_path / "b.zarr")
    assert np.array_equal(goesreg.read(tmp_path / "b.zarr").filled, image == -1)


def test_an_abi_store_equals_the_native_output(run, data, tmp_path):
    (source,) = (data / "goes17-abi-night").glob("*C16*")
    run("shift", source, "--dx", 0.5, "-o", tmp_path / "a.zarr")
    run("shift", source, "--dx", 0.5, "-o", tmp_path / "a.nc", "-f", "native")
    with xr.open_dataset(tmp_path / "a.zarr") as store, xr.open_dataset(tmp_path / "a.nc") as file:
        for name in ("DQF", "std_dev_radiance_value_of_valid_pixels", "valid_pixel_count"):
            assert np.array_equal(store[name], file[name])


@pytest.mark.parametrize("name", [None, "image"])
def test_a_store_without_dimension_names_is_not_called_damaged(attempt, tmp_path, name):
    zarr.create_array(tmp_path / "a.zarr", name=name, data=COUNTS)
    attempt("info", tmp_path / "a.zarr").refused(1, "a.zarr", "named dimensions")


def test_a_truncated_chunk_is_refused(attempt, tmp_path):
    xr.Dataset({"image": (("y", "x"), COUNTS)}).to_zarr(tmp_path / "a.zarr", zarr_format=2)
    chunk = tmp_path / "a.zarr/image/0.0"
    chunk.write_bytes(chunk.read_bytes()[:200])
    attempt("info", tmp_path / "a.zarr").refused(1, "a.zarr", "truncated or damaged")


@pytest.mark.parametrize("change", [("--rotate", 30), ("--zoom", 2)])
def test_a_new_grid_is_never_written_into_a_copy(attempt, run, tmp_path, change):
    images = dict.fromkeys(("first", "second"), (("y", "x"), COUNTS))
    xr.Dataset(images, {"y": np.arange(64.0), "x": np.arange(96.0)}).to_netcdf(tmp_path / "a.nc")
    words = "transform", tmp_path / "a.nc", *change, "-o"
    attempt(*words, tmp_path / "b.zarr").refused(2, "a.nc", "new grid")
    run(*words, tmp_path / "b.nc")
    before, after = (goesreg.read(tmp_path / name, variable="second") for name in ("a.nc", "b.nc"))
    assert after.grid.transform != before.grid.transform


def test_a_copied_reference_has_a_history(run, tmp_path):
    scene = Scene((96, 200))
    files = [
        write_netcdf(tmp_path / f"{name}.nc", image=scene.counts(band, dx).astype("i2"))
        for name, band, dx in (("a", 4, 0), ("b", 6, 0.4))
    ]
    run("register", *files, "-o", tmp_path / "out", "-f", "zarr", "--copy-reference")
    assert " copy" in goesreg.read(tmp_path / "out/a.zarr").history[-1]


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_bands_are_selected_by_the_text_of_their_coordinate(run, tmp_path, name):
    scene = Scene((96, 200))
    cube = np.array([scene.counts(6, 0.4), scene.counts(4)])
    dataset = xr.Dataset({"bt": (("band", "y", "x"), cube)}, {"band": ["carbon", "window"]})
    (dataset.to_netcdf if name == "a.nc" else dataset.to_zarr)(tmp_path / name)
    record = run("estimate", tmp_path / name, "--reference", "window", "--json").record
    assert record["dx"] == pytest.approx(0.4, abs=0.05)
