"""A batch of small real scenes, as ratios in one run."""

import shutil
import statistics
from pathlib import Path

from benchmarks.timing import print_table, run_python
from benchmarks.truth import DATA

DAY = DATA / "goes15-hawaii-day"
DAYS, INFRARED = 10, "*.BAND_0[2346].nc"


def ten_days(folder):
    """Link the day's files under the names of ten days."""
    folder.mkdir()
    for path in DAY.glob(INFRARED):
        for day in range(182, 182 + DAYS):
            (folder / path.name.replace(".182.", f".{day}.")).symlink_to(path)
    return folder


def in_turns(commands, out, rounds):
    """Start each command afresh, alone, into an empty folder; return median seconds and MB."""
    runs = {name: [] for name in commands}
    for _ in range(rounds):
        for name, (arguments, files) in commands.items():
            runs[name].append(run_python(*arguments, out))
            assert len(list(out.glob("*.nc"))) == files, name
            shutil.rmtree(out)
    return {name: [*map(statistics.median, zip(*each, strict=True))] for name, each in runs.items()}


def archive(goals, folder):
    """Add the figures to `goals`, working in `folder`."""
    if not DAY.is_dir():
        print("\nThe batch benchmark is skipped: it needs the real files (GOESREG_TEST_DATA).")
        return
    files = len(list(DAY.glob(INFRARED)))
    targets, large = files * 3 // 4, ten_days(folder / "days")

    def batch(root, jobs):
        return "-m", "goesreg", "batch", root, "--jobs", jobs, "-o"

    day = {
        "Read and write the day": ((Path(__file__).with_name("rewrite_script.py"), DAY), files),
        "The day, one job": (batch(DAY, 1), targets),
    }
    days = {
        "Ten days, one job": (batch(large, 1), targets * DAYS),
        "Ten days, two jobs": (batch(large, 2), targets * DAYS),
    }
    figures = in_turns(day, folder / "archive", 31) | in_turns(days, folder / "archive", 3)
    rows = [(name, f"{seconds:.2f}", f"{peak:.0f}") for name, (seconds, peak) in figures.items()]
    print_table("A batch of small scenes", ("Command", "Seconds", "Largest process, MB"), rows)
    script, day, one, two = figures.values()
    goals.at_most("batch of a day, against reading and writing it", day[0] / script[0], 3)
    goals.at_least("Two jobs against one, on ten days", one[0] / two[0], 1.6)
    goals.at_most("Time for ten days, against one", one[0] / day[0], 11)
    goals.at_most("Memory for ten days, against one", one[1] / day[1], 1.1)
