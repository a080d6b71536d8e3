"""Whole commands, from start to exit, each beside a script that a user might write instead."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np

from benchmarks import native_abi
from benchmarks.timing import print_table, run_python
from benchmarks.truth import CONUS, DATA, abi_path
from goesreg.io.images.writing import write_channels
from goesreg.io.options import WriteOptions
from goesreg.jobs.sample import TIME, sample_channel
from goesreg.synthetic import SHIFTS, Scene

SHAPE = (2704, 5208)
HERE = Path(__file__).parent


def write_scene(folder, bands):
    for band, counts in bands.items():
        name = f"goes13.{TIME:%Y.%j.%H%M%S}.BAND_{band:02d}.tif"
        write_channels(folder / name, [sample_channel(counts, band, TIME)], "gtiff", WriteOptions())
    reference = next(folder.glob("*04.tif"))
    return [reference, *sorted(set(folder.iterdir()) - {reference})]


def one_run(output, *arguments):
    """Return the seconds, the peak MB, and the MB written."""
    seconds, peak = run_python(*arguments)
    size = sum(path.stat().st_size for path in output.rglob("*")) / 1e6
    shutil.rmtree(output, ignore_errors=True)
    return seconds, peak, size


def typical_runs(commands, rounds, output):
    """Repeat each command on its own; return its median seconds, peak MB and MB written."""
    runs = np.array([[one_run(output, *c) for _ in range(rounds)] for c in commands.values()])
    seconds, (peaks, sizes) = np.median(runs[..., 0], axis=1), runs[..., 1:].max(axis=1).T
    return dict(zip(commands, zip(seconds, peaks, sizes, strict=True), strict=True))


def print_runs(title, runs):
    rows = [
        (name, f"{t:.2f}", f"{peak:.0f}", f"{size:.0f}") for name, (t, peak, size) in runs.items()
    ]
    print_table(title, ("Run", "s", "Peak MB", "MB written"), rows)


def command(goals, folder):
    scene, out = Scene(SHAPE), folder / "out"
    bands = {band: scene.counts(band, dx) for band, dx in SHIFTS.items()}
    files = write_scene(folder / "disk", bands)
    register = ("-m", "goesreg", "register", "-o", out)
    commands = {
        "goesreg register": (*register, *files),
        "The user's script": ("-Wignore", HERE / "user_script.py", out, *files),
    }
    for codec, level in (("ZSTD", "ZSTD_LEVEL=1"), ("DEFLATE", "ZLEVEL=1")):
        options = [
            word for o in (f"COMPRESS={codec}", level, "PREDICTOR=2") for word in ("--co", o)
        ]
        commands[f"goesreg register, {codec} level 1"] = (*register, *files, *options)
    runs = typical_runs(commands, 5, out)
    files = write_scene(
        folder / "ten", {band: np.tile(counts, (5, 2)) for band, counts in bands.items()}
    )
    runs["goesreg register, ten times the pixels"] = one_run(out, *register, *files)
    print_runs("A reference and three targets, GeoTIFF to GeoTIFF", runs)
    ours, theirs, *_, tenfold = runs.values()
    goals.at_least("command: speed over the script", theirs[0] / ours[0], 5)
    goals.at_most("command: peak MB", ours[1], 600)
    goals.at_most("command: time at ten times the pixels", tenfold[0] / ours[0], 13)
    goals.at_most("command: memory at ten times the pixels", tenfold[1] / ours[1], 10)


def native(goals, folder):
    if not DATA.is_dir():
        print("\nThe native ABI disk is skipped: it needs the real files (GOESREG_TEST_DATA).")
        return
    # The 13.3 µm image stands in for band 14 too, since the shared scene has only two bands.
    files = [
        native_abi.full_disk(abi_path(CONUS, source), folder / f"C{band:02d}.nc", band)
        for source, band in ((16, 14), (7, 7), (16, 16))
    ]
    with netCDF4.Dataset(files[2], "r+") as dataset:
        dataset.set_auto_maskandscale(False)
        dataset["Rad"][...] = moved_a_third(dataset["Rad"][...], dataset["Rad"]._FillValue)
    out = folder / "out"
    register = ("-m", "goesreg", "register", "-f", "native", "-o", out, *files)
    commands = {
        "goesreg register, with the reference copied": (*register, "--copy-reference"),
        "goesreg register": register,
        "netCDF4, reading and rewriting all three": (HERE / "native_abi.py", out, *files),
    }
    runs = typical_runs(commands, 3, out)
    print_runs("Three native ABI bands of 5424 x 5424", runs)
    ours, _, theirs = runs.values()
    goals.at_most("native ABI: time over netCDF4's", ours[0] / theirs[0], 1.25)
    goals.at_most("native ABI: peak MB", ours[1], 1000)


def moved_a_third(counts, fill):
    """Give a band a shift that needs resampling. Its size does not bear on the time."""
    beside = np.roll(counts, 1, axis=1)
    return np.where((counts == fill) | (beside == fill), counts, (2 * counts + beside) // 3)


def small(goals, folder):
    scene, out = Scene((94, 296)), folder / "out"
    files = write_scene(folder / "in", {b: scene.counts(b, dx) for b, dx in SHIFTS.items()})
    commands = {
        "goesreg register": ("-m", "goesreg", "register", "-o", out, *files),
        "The user's script": ("-Wignore", HERE / "user_script.py", out, *files),
        "goesreg --help": ("-m", "goesreg", "--help"),
        "Python, importing click": ("-c", "import click"),
    }
    runs = typical_runs(commands, 9, out)
    print_runs("One scene of 94 x 296, and the help", runs)
    ours, theirs, *_ = runs.values()
    goals.at_least("small scene: speed over the script", theirs[0] / ours[0], 1)
