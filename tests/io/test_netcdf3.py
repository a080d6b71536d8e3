"""Classic files are read by goesreg itself, and must give what netCDF4 gives."""

from contextlib import contextmanager

import netCDF4
import numpy as np
import pytest

import goesreg
from goesreg.io.disk.source import open_source
from goesreg.io.images.cf import netcdf_io
from goesreg.io.options import ReadOptions

CLASSIC = ["i1", "S1", "i2", "i4", "f4", "f8"]
TYPES = {
    "NETCDF3_CLASSIC": CLASSIC,
    "NETCDF3_64BIT_OFFSET": CLASSIC,
    "NETCDF3_64BIT_DATA": [*CLASSIC, "u1", "u2", "u4", "i8", "u8"],
}


def random_file(path, layout, seed):
    rng, types = np.random.default_rng(seed), TYPES[layout]
    lengths = {"t": seed % 4, "a": 1, "b": 3, "µ": 5, "d": 6}

    def attributes():
        numbers = [rng.integers(99, size=rng.integers(1, 4)).astype(t) for t in types if t != "S1"]
        values = ["", "3.9 µm", "long " * 400, *numbers]
        return {f"k{n}": values[n] for n in rng.permutation(len(values))[: rng.integers(4)]}

    with netCDF4.Dataset(path, "w", format=layout) as dataset:
        dataset.setncatts(attributes())
        for name, length in lengths.items():
            dataset.createDimension(name, None if name == "t" else length)
        for number in range(rng.integers(1, 7)):
            dims = ["t"] * rng.integers(2) + rng.permutation(list("abµd")).tolist()
            dims = dims[: rng.integers(5)]
            variable = dataset.createVariable(f"v{number}", rng.choice(types), dims)
            variable.setncatts(attributes())
            values = rng.integers(9, size=[lengths[dim] for dim in dims]).astype(variable.dtype)
            if values.size:
                variable[...] = values
    return path


@contextmanager
def own(path):
    with (
        open_source(path, 2**30) as source,
        netcdf_io.open_contents(source, ReadOptions()) as contents,
    ):
        yield contents


@contextmanager
def by_netcdf4(path):
    with netcdf_io.open_dataset(path, "r") as dataset:
        yield netcdf_io.contents_of(dataset, path)


def typed(values):
    return {
        key: (type(v), np.asarray(v).dtype, np.asarray(v).tolist()) for key, v in values.items()
    }


def everything_in(contents):
    found = {"": typed(contents.attrs)}
    for name, variable in contents.variables.items():
        indices = [...]
        if variable.size and variable.shape:
            last = tuple(length - 1 for length in variable.shape)
            indices += [last, last[:1], (slice(None), *last[1:]), (*last[:-1], slice(None))]
        values = {n: variable.read(index) for n, index in enumerate(indices)}
        found[name] = variable.dims, variable.shape, variable.dtype, typed(variable.attrs | values)
    return found


@pytest.mark.parametrize("layout", TYPES)
def test_any_file_gives_what_netcdf4_gives(tmp_path, layout):
    for seed in range(60):
        path = random_file(tmp_path / "a.nc", layout, seed)
        with own(path) as ours, by_netcdf4(path) as theirs:
            assert everything_in(ours) == everything_in(theirs), seed


def test_real_files_give_what_netcdf4_gives(data):
    path = next(data.glob("goes13-scene/*04.nc"))
    with own(path) as ours, by_netcdf4(path) as theirs:
        assert everything_in(ours) == everything_in(theirs)


def image_file(path, layout="NETCDF3_CLASSIC"):
    with netCDF4.Dataset(path, "w", format=layout) as dataset:
        dataset.createDimension("y", None)
        dataset.createDimension("x", 7)
        dataset.createVariable("x", "f4", ["x"])[:] = np.arange(7)
        dataset.createVariable("image", "i2", ["y", "x"])[:] = np.arange(35).reshape(5, 7)
    return path


def test_a_streamed_file_has_as_many_records_as_it_holds(tmp_path):
    content = image_file(tmp_path / "a.nc").read_bytes()
    (tmp_path / "a.nc").write_bytes(content[:4] + b"\xff" * 4 + content[8:])
    assert goesreg.read(tmp_path / "a.nc").counts.ravel().tolist() == list(range(35))


@pytest.mark.parametrize("layout", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
def test_a_streamed_file_is_written_back(run, tmp_path, layout):
    content, width = (
        image_file(tmp_path / "a.nc", layout).read_bytes(),
        8 if "DATA" in layout else 4,
    )
    (tmp_path / "a.nc").write_bytes(content[:4] + b"\xff" * width + content[4 + width :])
    run("shift", tmp_path / "a.nc", "--dx", 1, "-f", "native", "-o", tmp_path / "b.nc")
    with netCDF4.Dataset(tmp_path / "b.nc") as after:
        assert np.array_equal(after["image"][:, :-1], np.arange(35).reshape(5, 7)[:, 1:])


def test_files_with_one_header_keep_their_own_values_and_lengths(tmp_path):
    content = image_file(tmp_path / "a.nc").read_bytes()
    streamed, row = content[:4] + b"\xff" * 4 + content[8:], np.full(7, 9, ">i2").tobytes()
    end = content.index(np.arange(35, dtype=">i2").tobytes()) + 70

    def read(content):
        (tmp_path / "b.nc").write_bytes(content)
        return goesreg.read(tmp_path / "b.nc").counts[:, 0].tolist()

    assert read(content) == read(streamed) == [0, 7, 14, 21, 28]
    assert read(content[: end - 14] + row) == [0, 7, 14, 21, 9]
    assert read(streamed[:end] + row) == [0, 7, 14, 21, 28, 9]
    with pytest.raises(goesreg.GoesregError, match="truncated"):
        read(content[: end - 1])


def test_a_damaged_or_short_header_gives_only_clear_errors(tmp_path):
    content, refused = image_file(tmp_path / "a.nc").read_bytes(), 0
    for place in range(4, 128):
        (tmp_path / "b.nc").write_bytes(content[:place])
        with pytest.raises(goesreg.GoesregError, match="truncated"):
            goesreg.read(tmp_path / "b.nc")
        (tmp_path / "b.nc").write_bytes(content[:place] + b"\xf3" + content[place + 1 :])
        try:
            goesreg.read(tmp_path / "b.nc")
        except goesreg.GoesregError:
            refused += 1
    assert refused > 90


def test_variables_that_overlap_are_refused(tmp_path):
    content = image_file(tmp_path / "a.nc").read_bytes()
    start = content.index(np.arange(35, dtype=">i2").tobytes())
    earlier = content.replace(start.to_bytes(4), (start - 8).to_bytes(4), 1)
    (tmp_path / "a.nc").write_bytes(earlier)
    with pytest.raises(goesreg.GoesregError, match="damaged: image overlaps other data"):
        goesreg.read(tmp_path / "a.nc")
