"""A synthetic series of scenes whose shifts are known exactly."""

import numpy as np
import xarray as xr

from tests.io.netcdf_files import waves

SHIFTS = [0.3, -0.6, 1.2, 0.0]
TIMES = np.datetime64("2020-01-01T00:00", "ns") + np.arange(4) * np.timedelta64(15, "m")
STAMPS = [f"2020-01-01T00:{minute:02d}:00Z" for minute in (0, 15, 30, 45)]


def stack(shifts):
    """Each step shows another part of the scene, so that steps that are confused do not match."""
    return np.array([waves(dx + 200 * step) for step, dx in enumerate(shifts)], "f4")


def cube(blank=None):
    """Return a window channel and one at 3.9 µm, of which one step may be blank."""
    shortwave = stack(SHIFTS)
    if blank is not None:
        shortwave[blank] = 270
    dims = ("time", "y", "x")
    channels = {
        "window": (dims, stack([0] * 4), {"wavelength": 10.8}),
        "ir39": (dims, shortwave, {"wavelength": 3.9, "comment": "kept"}),
    }
    return xr.Dataset(channels, {"time": TIMES}, {"title": "A day"})


def misalignment(target, steps=slice(None)):
    """Return the largest difference from the window channel, away from the edges."""
    values = target.transpose(..., "y", "x").values
    return np.abs(values - stack([0] * 4))[steps, :, 10:-10].max()
