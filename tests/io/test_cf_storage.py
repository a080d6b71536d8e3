"""The ways in which HDF5 stores an image: chunks, filters and byte order."""

import zlib

import h5py
import netCDF4
import numpy as np
import pytest

import goesreg
from tests.io.netcdf_files import waves

VALUES = np.rint(waves() * 200).astype("u2")


def written(path, dtype="i2", rows=slice(None), **storage):
    with netCDF4.Dataset(path, "w") as dataset:
        for name, size in zip("yx", VALUES.shape, strict=True):
            dataset.createDimension(name, size)
        variable = dataset.createVariable(
            "g/v", dtype, ("y", "x"), zlib=True, chunksizes=(25, 40), **storage
        )
        variable.setncatts({"_Unsigned": "true"} if "i2" in dtype else {})
        variable.set_auto_maskandscale(False)
        variable[rows] = VALUES[rows].astype(dtype)
    return path


@pytest.mark.parametrize(
    ("dtype", "storage"),
    [
        ("i2", {"shuffle": False, "complevel": 1}),
        ("f4", {"shuffle": True}),
        (">i2", {"endian": "big"}),
        (">f4", {"endian": "big"}),
        ("i2", {"fletcher32": True}),
    ],
)
def test_netcdf4_reads_what_was_rewritten(run, tmp_path, dtype, storage):
    source = written(tmp_path / "a.nc", dtype, **storage)
    run("shift", source, "--dx", 3, "-f", "native", "-o", tmp_path / "b.nc")
    with netCDF4.Dataset(tmp_path / "b.nc") as after, netCDF4.Dataset(source) as before:
        assert np.array_equal(after["g/v"][:, :-3], VALUES[:, 3:])
        assert after["g/v"].filters() == before["g/v"].filters()


def test_chunks_that_were_never_written_are_missing(tmp_path):
    channel = goesreg.read(written(tmp_path / "a.nc", "f4", slice(25)))
    assert channel.valid.all(axis=1).tolist() == [True] * 25 + [False] * 39


def test_a_damaged_chunk_is_refused(attempt, tmp_path):
    content = bytearray(written(tmp_path / "a.nc").read_bytes())
    content[-200:-190] = bytes(10)
    (tmp_path / "a.nc").write_bytes(content)
    attempt("info", tmp_path / "a.nc").refused(1, "a.nc", "damaged")


def test_edge_chunks_that_skip_the_filter_are_read_and_rewritten(run, tmp_path):
    source = written(tmp_path / "a.nc", "u2", shuffle=False)
    with h5py.File(source, "r+") as file:
        for top in (0, 25, 50):
            chunk, part = np.zeros((25, 40), "u2"), VALUES[top : top + 25, 80:]
            chunk[: len(part), :16] = part
            file["g/v"].id.write_direct_chunk((top, 80), chunk.tobytes(), filter_mask=1)
    assert np.array_equal(goesreg.read(source).counts, VALUES)
    run("shift", source, "--dx", -1, "-f", "native", "-o", tmp_path / "b.nc")
    with h5py.File(tmp_path / "b.nc") as file:
        assert np.array_equal(file["g/v"][:, 1:], VALUES[:, :-1])


def test_edge_chunks_are_padded_with_the_fill_value(run, tmp_path):
    """The padding becomes data when an unlimited dimension grows."""
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.createDimension("y", None)
        dataset.createDimension("x", VALUES.shape[1])
        storage = {"zlib": True, "chunksizes": (25, 40), "fill_value": 9}
        dataset.createVariable("v", "u2", ("y", "x"), **storage)[:] = VALUES
    run("shift", tmp_path / "a.nc", "--dx", 1, "-f", "native", "-o", tmp_path / "b.nc")
    with h5py.File(tmp_path / "b.nc") as file:
        _, packed = file["v"].id.read_direct_chunk((50, 0))
    chunk = np.frombuffer(zlib.decompress(packed), "u1").reshape(2, -1).T.copy().view("u2")
    assert set(chunk.reshape(25, 40)[14:].flat) == {9}


def plain_hdf5(path, **storage):
    with h5py.File(path, "w") as file:
        file.create_dataset("v", data=VALUES // 256, **storage)
    return path


def test_a_missing_filter_is_not_called_damage(attempt, tmp_path):
    source = plain_hdf5(tmp_path / "a.h5", compression="lzf")
    done = attempt("info", source).refused(1, "a.h5", "filter", "HDF5_PLUGIN_PATH")
    assert "damaged" not in done.err


def test_plain_hdf5_says_why_it_cannot_be_written_back(attempt, run, tmp_path):
    words = "shift", plain_hdf5(tmp_path / "a.h5"), "--dx", 1, "-o", tmp_path / "b.h5", "-f"
    attempt(*words, "native").refused(1, "a.h5", "plain HDF5", "--format netcdf")
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]
    run(*words, "netcdf")
    assert np.array_equal(goesreg.read(tmp_path / "b.h5").counts[:, :-1], VALUES[:, 1:] // 256)


@pytest.mark.parametrize("dim", ["band", "time"])
def test_millions_of_layers_or_steps_are_refused_from_the_header(attempt, tmp_path, dim):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        for name, size in ((dim, 3_000_000), ("y", 9), ("x", 9)):
            dataset.createDimension(name, size)
        dataset.createVariable("v", "u1", (dim, "y", "x"), chunksizes=(1, 9, 9))
    attempt("info", tmp_path / "a.nc").refused(1, "a.nc", "3000000", "limit")


def test_a_plain_hdf5_scene_needs_no_format(run, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["first"], file["second"] = VALUES, VALUES
    done = run("shift", tmp_path / "a.h5", "--dx", 1, "-o", tmp_path / "b.nc")
    assert "plain HDF5" in done.err
    after = goesreg.read(tmp_path / "b.nc", variable="second")
    assert np.array_equal(after.counts[:, :-1], VALUES[:, 1:])


def test_hdf5_truncated_at_any_length_is_refused(tmp_path):
    content, rng = written(tmp_path / "a.nc").read_bytes(), np.random.default_rng(0)
    for number, place in enumerate(rng.integers(8, len(content) - 2, 20)):
        (path := tmp_path / f"cut{number}.nc").write_bytes(content[:place])
        with pytest.raises(goesreg.GoesregError, match="truncated or damaged"):
            goesreg.read(path)
