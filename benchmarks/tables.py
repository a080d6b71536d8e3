"""`model fit` and `status` on a long table, against the time that csv.DictReader takes."""

import csv

import numpy as np

from benchmarks.timing import print_table, race
from goesreg.batch.status import status_of
from goesreg.io.tables.model_file import read_model
from goesreg.io.tables.shifts import as_row, write_table
from goesreg.jobs.model import fit_tables
from goesreg.limits import Limit
from goesreg.results import Result

ROWS, BANDS = 200_000, (7, 8, 9, 10, 11, 12, 13, 15, 16)
JUMP, JUMP_BAND, JUMP_SCENES = 0.4, 16, 500


def daily_curve(band, hours):
    return 0.01 * band + 0.1 * np.sin(2 * np.pi * (hours + band) / 24)


def abi_rows(count):
    """Yield the rows of a batch of 5-minute ABI scenes, in which one band jumps near the end."""
    rng, scenes = np.random.default_rng(0), count // len(BANDS) + 1
    for number in range(count):
        scene, band = number // len(BANDS), BANDS[number % len(BANDS)]
        start = f"{np.datetime64('2024-01-01T00:01:17') + 300 * scene}"
        dx = daily_curve(band, (77 + 300 * scene) / 3600) + rng.normal(0, 0.01)
        dx += JUMP * (band == JUMP_BAND and scene >= scenes - JUMP_SCENES)
        dy, stamp = rng.normal(0, 0.01), start.replace(":", "").replace("-", "")
        key, reference = (
            f"{start[:10]}/OR_ABI-L1b-RadC-M6C{b:02}_G16_s{stamp}.nc" for b in (band, 14)
        )
        result = Result(
            **{"reference": f"/data/in/{reference}", "target": f"/data/in/{key}"},
            **{"satellite": "GOES-16", "band": band, "name": f"C{band:02}", "time": f"{start}Z"},
            **{"dx": dx, "dy": dy, "dx_urad": 56 * dx, "dy_urad": 56 * dy, "applied_dx": dx},
            **{"dx_m": 2004 * dx, "dy_m": 2004 * dy, "pixel_x_urad": 56.0, "pixel_y_urad": 56.0},
            **{f"{axis}_sigma": rng.uniform(0.008, 0.012) for axis in ("dx", "dy")},
            **{"reliable": True, "reference_band": 14, "status": "written", "source": "measured"},
            output=f"/data/out/{key}",
        )
        yield as_row(result) | {"input": key, "input_stamp": f"{number}"}


def tables(goals, folder, count=ROWS):
    path, model, found = folder / "shifts.csv", folder / "model.json", []
    write_table(path, next(abi_rows(1)), abi_rows(count))

    def read():
        with path.open(newline="", encoding="utf-8") as stream:
            for _ in csv.DictReader(stream):
                pass

    limits = Limit(28, "µrad"), Limit(0.2, "px")
    jobs = {
        "csv.DictReader": read,
        "model fit": lambda: fit_tables([path], model, True),
        "status": lambda: status_of(folder),
        "status --limit --max-jump": lambda: found.append(status_of(folder, *limits)),
    }
    times = race(jobs, 3)
    ratios = {name: seconds / times["csv.DictReader"] for name, seconds in times.items()}
    rows = [(name, f"{times[name]:.1f}", f"{ratio:.1f}") for name, ratio in ratios.items()]
    print_table(f"A table of {count:,} rows", ("Job", "s", "Times csv.DictReader"), rows)
    for name in list(jobs)[1:]:
        goals.at_most(f"{name}: time over csv.DictReader", ratios[name], 10)
    hours = np.arange(24.0)
    misses = [e.dx.evaluate(hours) - daily_curve(e.band, hours) for e in read_model(model).bands]
    goals.check("model fit: the curves are within 0.005 px", np.abs(misses).max() < 0.005)
    jumps = [(jump.band, round(jump.dx, 1)) for jump in found[0].jumps]
    goals.check("status: the one jump is found", jumps == [(JUMP_BAND, JUMP)])
