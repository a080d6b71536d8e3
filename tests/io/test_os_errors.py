"""A lock, a permission, a full disk or a lack of memory is called that, and never damage."""

import errno
import fcntl
import gzip
import os
import pickle
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import goesreg
from goesreg.errors import IncompleteFileError, TemporaryError
from goesreg.io.disk import atomic
from goesreg.io.images import count_scaling
from goesreg.synthetic import Scene
from tests.files import write_netcdf, write_raster

COUNTS = Scene((64, 96)).counts(4)


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


def test_a_locked_file_is_called_locked(tmp_path):
    source = write_netcdf(tmp_path / "a.nc", counts=COUNTS)
    with source.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(TemporaryError, match=r"a\.nc: .*locked.*try again") as caught:
            goesreg.read(source)
    copied = pickle.loads(pickle.dumps(caught.value))
    assert (type(copied), str(copied), copied.path) == (TemporaryError, str(caught.value), source)
    assert np.array_equal(goesreg.read(source).counts, COUNTS)


@pytest.mark.parametrize("name", ["a.nc", "No space left on device.nc"])
def test_damage_is_still_called_damage(tmp_path, name):
    source = write_netcdf(tmp_path / name, counts=COUNTS)
    source.write_bytes(source.read_bytes()[:3000])
    with pytest.raises(IncompleteFileError, match=r"damaged.*download or copy it again"):
        goesreg.read(source)


@pytest.mark.parametrize("name", ["a.tif", "a.tif.aux.xml"])
@pytest.mark.parametrize("code", [errno.EACCES, errno.EIO, errno.EMFILE])
def test_an_unreadable_file_or_sidecar(tmp_path, monkeypatch, code, name):
    source, usual = write_raster(tmp_path / "a.tif", COUNTS), Path.open
    (tmp_path / "a.tif.aux.xml").write_text("<PAMDataset/>")
    # Permission bits would not stop a test that runs as root.
    monkeypatch.setattr(
        Path, "open", lambda p, *a, **k: (failing(code) if p.name == name else usual)(p, *a, **k)
    )
    with pytest.raises(TemporaryError, match=f"{name}: cannot be read: {os.strerror(code)}; "):
        goesreg.read(source)


def test_a_lack_of_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(count_scaling, "decode_counts", lambda *_: np.empty(2**60, "u1"))
    with pytest.raises(TemporaryError, match="does not fit in memory"):
        goesreg.read(write_raster(tmp_path / "a.tif", COUNTS))


def test_no_room_to_unpack(tmp_path, monkeypatch):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"II*\0"))
    monkeypatch.setattr("tempfile.mkdtemp", failing(errno.ENOSPC))
    with pytest.raises(TemporaryError, match=r"TMPDIR.*the disk is full"):
        goesreg.read(tmp_path / "a.gz")


@pytest.mark.parametrize("told", [RuntimeError("NetCDF: HDF error"), PermissionError(13, "")])
def test_a_full_disk_is_detected_behind_an_hdf5_error(tmp_path, monkeypatch, told):
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with (
        pytest.raises(TemporaryError, match="the disk is full"),
        atomic.atomic_write(tmp_path / "a"),
    ):
        raise told
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("block", [512, 8192])
def test_hdf5_may_start_with_a_user_block(run, tmp_path, block):
    source = write_netcdf(tmp_path / "a.nc", counts=COUNTS)
    source.write_bytes(b"<about>a header</about>".ljust(block, b"\0") + source.read_bytes())
    with netCDF4.Dataset(source) as dataset:
        assert np.array_equal(dataset["counts"][:], COUNTS)
    assert np.array_equal(goesreg.read(source).counts, COUNTS)
    run("shift", source, "--dx", 1, "-o", tmp_path / "b.nc", "-f", "native")
    assert np.array_equal(goesreg.read(tmp_path / "b.nc").counts[:, :-1], COUNTS[:, 1:])


def test_a_damaged_chunk_is_reported_as_damage(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.createDimension("y", 64), dataset.createDimension("x", 96)
        dataset.createVariable("counts", "u2", ("y", "x"), zlib=True)[:] = COUNTS
    content = bytearray((tmp_path / "a.nc").read_bytes())
    content[-1500:-1400] = bytes(100)
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(IncompleteFileError, match="HDF error"):
        goesreg.read(tmp_path / "a.nc")
