"""Time series: the peak memory of 200 steps over that of 20, and the time for each step."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import goesreg
from benchmarks.timing import print_table, race, run_python
from goesreg.io.options import WriteOptions
from goesreg.jobs.register import register_files
from goesreg.jobs.settings import Settings
from goesreg.synthetic import Scene

SHAPE = (500, 500)  # an ABI mesoscale sector
SHIFTS = (0.3, -0.6, 1.2, 0.15)
SHORT, LONG = 20, 200


def write_series(path, steps):
    scene = Scene(SHAPE)
    window, targets = scene.counts(4), [scene.counts(6, dx) for dx in SHIFTS]
    images = {
        "window": ([window] * steps, 10.7),
        "co2": ([targets[step % len(SHIFTS)] for step in range(steps)], 13.3),
    }
    times = np.datetime64("2020-01-01", "ns") + np.arange(steps) * np.timedelta64(1, "m")
    dataset = xr.Dataset(
        {
            name: (("time", "y", "x"), np.array(values), {"wavelength": microns})
            for name, (values, microns) in images.items()
        },
        {"time": times},
    )
    (dataset.chunk(time=1).to_zarr if path.suffix == ".zarr" else dataset.to_netcdf)(path)
    return path


def as_file(source, folder):
    """Do what the command does, and return the shifts."""
    settings = Settings(write=WriteOptions(overwrite=True))
    return [each.record.dx for each in register_files([source], folder, settings) if each.record]


def with_dask(source, folder):
    """Open lazily, register, and save; return the shifts."""
    with xr.open_dataset(source, chunks={"time": 1}) as dataset:
        done = goesreg.register(dataset)
        done.data.to_netcdf(folder / "saved.nc")
    return [result.dx for result in np.ravel(done.results["co2"])]


WAYS = {
    "NetCDF file": (as_file, ".nc"),
    "Zarr store": (as_file, ".zarr"),
    "Dask": (with_dask, ".nc"),
}


def series(goals, folder):
    (output := folder / "out").mkdir()
    inputs = {
        (steps, suffix): write_series(folder / f"{steps}{suffix}", steps)
        for steps in (1, SHORT, LONG)
        for suffix in (".nc", ".zarr")
    }
    rows = []
    for name, (job, suffix) in WAYS.items():
        one, short, long = (inputs[steps, suffix] for steps in (1, SHORT, LONG))
        expected = np.resize(SHIFTS, SHORT)
        goals.check(f"series, {name}", np.allclose(job(short, output), expected, atol=0.02))
        alone, together = race(
            {
                "alone": lambda job=job, one=one: [job(one, output) for _ in range(SHORT)],
                "series": lambda job=job, short=short: job(short, output),
            },
            3,
        ).values()
        small, large = (run_python("-m", __name__, name, path, output)[1] for path in (short, long))
        figures = (1e3 * alone / SHORT, 1e3 * together / SHORT, small, large)
        rows.append((name, *(f"{figure:.0f}" for figure in figures)))
        goals.at_most(f"series, {name}: time for a step over one scene", together / alone, 1.3)
        goals.at_most(f"series, {name}: peak memory, {LONG} steps over {SHORT}", large / small, 1.5)
    header = ("Input", "One scene, ms", "Each step, ms", f"{SHORT} steps, MB", f"{LONG} steps, MB")
    print_table(f"Registering a series of {SHAPE[0]} x {SHAPE[1]} pairs", header, rows)


if __name__ == "__main__":
    way, *paths = sys.argv[1:]
    WAYS[way][0](*map(Path, paths))
