"""Speed and memory, as ratios to other tools in the same run: python -m benchmarks.speed [PART]"""

import compileall
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from scipy import ndimage

import goesreg
from benchmarks import field_job
from benchmarks.archive import archive
from benchmarks.commands import SHAPE, command, native, small
from benchmarks.estimator_speed import estimating
from benchmarks.guided import guided
from benchmarks.series import series
from benchmarks.station_pass import station_pass
from benchmarks.tables import tables
from benchmarks.timing import Goals, print_table, race, run_python
from benchmarks.truth import Waves
from benchmarks.watching import watching
from goesreg.resample.surface import Surface
from goesreg.synthetic import Scene
from goesreg.threads import thread_count

DX = -1.1706
INNER = (slice(32, -32), slice(32, -32))


def textured(dx=0.0, dy=0.0, slopes=((0, 0), (0, 0))):
    """A scene with detail up to 0.8 of the Nyquist frequency, in counts, known everywhere."""
    return (500 + 90 * Waves(0, band=0.8).image(SHAPE, dx, dy, slopes)).astype(np.float32)


def errors(result, truth):
    misses = (result - truth)[INNER]
    return float(np.sqrt(np.mean(misses**2, dtype=float))), float(np.abs(misses).max())


def warp(flag, image):
    matrix = np.array([[1, 0, DX], [0, 1, 0]])
    flags = flag | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(image, matrix, SHAPE[::-1], flags=flags, borderMode=cv2.BORDER_REFLECT)


def shifting(goals, _):
    counts = Scene(SHAPE).counts(2, DX)
    floats = counts.astype(np.float32)
    rows, columns = np.ogrid[-1 : 1 : SHAPE[0] * 1j, -1 : 1 : SHAPE[1] * 1j]
    disk = np.where(rows**2 + columns**2 < 1, floats, np.nan)
    methods = {
        "goesreg.shift": lambda image: goesreg.shift(image, DX),
        "OpenCV cubic": partial(warp, cv2.INTER_CUBIC),
        "OpenCV Lanczos-4": partial(warp, cv2.INTER_LANCZOS4),
        "SciPy cubic": lambda image: ndimage.shift(image, (0, -DX), order=3, mode="reflect"),
    }
    jobs = {name: partial(method, floats) for name, method in methods.items()}
    jobs["goesreg.shift"] = partial(goesreg.shift, counts, DX)
    slow = {name: jobs.pop(name) for name in ("SciPy cubic", "OpenCV Lanczos-4")}
    jobs["goesreg.shift, float32 input"] = partial(goesreg.shift, floats, DX)
    jobs["goesreg.shift, missing corners"] = partial(goesreg.shift, disk, DX)
    jobs["goesreg.correct"] = partial(goesreg.correct, counts, DX)
    jobs["To float32 and back (the floor)"] = lambda: counts.astype(np.float32).astype(np.uint16)
    times = race(jobs, 31) | race(slow, 5)
    moved, truth, ours = textured(DX), textured(), times["goesreg.shift"]
    accuracy = {name: errors(method(moved), truth) for name, method in methods.items()}
    print_table(
        "Shifting a full disk",
        ("Method", "ms", "Times goesreg.shift", "RMS error, counts", "Largest error"),
        [
            (name, f"{t * 1e3:.0f}", f"{t / ours:.2f}", *(f"{e:.2g}" for e in accuracy[name]))
            if name in accuracy
            else (name, f"{t * 1e3:.0f}", f"{t / ours:.2f}", "", "")
            for name, t in times.items()
        ],
    )
    goals.check("shift of an analytic scene", accuracy["goesreg.shift"][1] < 0.1)
    for name, goal in (("OpenCV cubic", 1), ("OpenCV Lanczos-4", 3), ("SciPy cubic", 15)):
        goals.at_least(f"shift: speed over {name}", times[name] / ours, goal)
    goals.at_most(
        "shift: time with missing corners", times["goesreg.shift, missing corners"] / ours, 1.5
    )
    goals.at_most("correct: time over shift", times["goesreg.correct"] / ours, 4)


def field(goals, folder):
    dx, dy = (Surface(c, SHAPE).on_block(slice(0, SHAPE[0])) for c in (field_job.DX, field_job.DY))
    places = np.indices(SHAPE, float) + np.array([dy, dx])
    slopes = (
        np.array([[0, field_job.DY[0, 1]], [field_job.DX[1, 0], field_job.DX[0, 1]]]) * 2 / SHAPE
    )
    moved, truth = textured(field_job.DX[0, 0], field_job.DY[0, 0], slopes), textured()
    jobs = {
        "goesreg, with the round trip": partial(field_job.apply_field, moved),
        "SciPy map_coordinates, quintic": partial(
            ndimage.map_coordinates, moved, places, order=5, mode="reflect"
        ),
    }
    (ours, theirs), (our_error, their_error) = (
        race(jobs, 3).values(),
        (errors(j(), truth)[0] for j in jobs.values()),
    )
    rows = zip(
        jobs,
        (f"{ours:.2f}", f"{theirs:.2f}"),
        (f"{our_error:.2g}", f"{their_error:.2g}"),
        strict=True,
    )
    print_table(
        "Applying a 2-D field to a full disk", ("Method", "s", "RMS error, counts"), list(rows)
    )
    np.save(folder / "image.npy", moved)
    goals.check("field on an analytic scene", our_error < 0.1)
    goals.at_least("field: speed over map_coordinates", theirs / ours, 1)
    goals.at_most("field: error over map_coordinates", our_error / their_error, 1)
    goals.at_most(
        "field: peak MB", run_python("-m", "benchmarks.field_job", folder / "image.npy")[1], 1500
    )


def main(names):
    usual = shifting, estimating, field, command, native, small, archive
    usual += guided, station_pass, tables, series
    parts = {part.__name__: part for part in (*usual, watching)}
    cv2.setNumThreads(thread_count())
    print(f"{thread_count()} threads; numpy {np.__version__}, OpenCV {cv2.__version__}")
    warnings.filterwarnings("ignore", module="skimage")
    compileall.compile_dir(Path(goesreg.__file__).parent, quiet=1)  # as pip does for the peers
    goals = Goals()
    for name in names or [part.__name__ for part in usual]:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](goals, Path(folder))
    return goals.finish()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
