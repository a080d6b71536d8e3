"""Large deflated images are read and rewritten chunk by chunk; netCDF4 must see no difference."""

import netCDF4
import numpy as np
import pytest

import goesreg
from goesreg.io.images.cf import deflated
from tests.io.netcdf_files import waves

VALUES = np.rint(waves() * 200).astype("u2")


@pytest.fixture
def taken(monkeypatch):
    """Take every image for a large one, and record whether each attempt went through."""
    outcomes = []

    def recording(function):
        def call(*arguments):
            result = function(*arguments)
            outcomes.append(result is not None and result is not False)
            return result

        return call

    monkeypatch.setattr(deflated, "WORTHWHILE", 1)
    for name in ("read", "write"):
        monkeypatch.setattr(deflated, name, recording(getattr(deflated, name)))
    return outcomes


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
    ("dtype", "storage", "direct"),
    [
        ("i2", {"shuffle": False, "complevel": 1}, True),
        ("f4", {"shuffle": True}, True),
        (">i2", {"endian": "big"}, True),
        ("i2", {"fletcher32": True}, False),
    ],
)
def test_netcdf4_reads_what_was_rewritten(run, taken, tmp_path, dtype, storage, direct):
    source = written(tmp_path / "a.nc", dtype, **storage)
    run("shift", source, "--dx", 3, "-f", "native", "-o", tmp_path / "b.nc")
    assert taken == [direct, direct]
    with netCDF4.Dataset(tmp_path / "b.nc") as after, netCDF4.Dataset(source) as before:
        assert np.array_equal(after["g/v"][:, :-3], VALUES[:, 3:])
        assert after["g/v"].filters() == before["g/v"].filters()


def test_chunks_that_were_never_written_are_missing(taken, tmp_path):
    channel = goesreg.read(written(tmp_path / "a.nc", "f4", slice(25)))
    assert taken == [False]
    assert channel.valid.all(axis=1).tolist() == [True] * 25 + [False] * 39


def test_a_damaged_chunk_is_refused(attempt, taken, tmp_path):
    content = bytearray(written(tmp_path / "a.nc").read_bytes())
    content[-200:-190] = bytes(10)
    (tmp_path / "a.nc").write_bytes(content)
    attempt("info", tmp_path / "a.nc").refused(1, "a.nc", "damaged")
    assert taken == [False]
