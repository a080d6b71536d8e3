"""A file's `actual_range` follows its corrected values."""

import netCDF4
import numpy as np
import pytest

from goesreg.synthetic import Scene
from tests.files import write_netcdf


@pytest.mark.parametrize(
    "attributes",
    [
        {"actual_range": np.array([0, 1], "i2")},
        {"actual_range": np.array([0, 1], "f4"), "scale_factor": -0.5, "add_offset": 600.0},
    ],
)
def test_the_range_is_that_of_the_good_pixels_written(run, tmp_path, attributes):
    counts = Scene((48, 64)).counts(4).astype("i2")
    counts[5, 5] = -1
    given = attributes | {"_FillValue": -1}
    source = write_netcdf(tmp_path / "a.nc", attributes=given, image=counts)
    run("shift", source, "--dx", 0.4, "-o", tmp_path / "b.nc", "-f", "native")
    with netCDF4.Dataset(tmp_path / "b.nc") as dataset:
        values, stated = dataset["image"][...], dataset["image"].actual_range
    assert values.mask.sum() == 1
    assert stated.tolist() == [values.min(), values.max()]
    assert stated.dtype == attributes["actual_range"].dtype
