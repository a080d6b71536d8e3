"""Survey a real archive of tiny scenes: its time, its memory, and odd days against even ones."""

import csv
import os
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import Goals, print_table, run_python
from benchmarks.truth import DATA

BANDS = "2", "3", "6"
# A few night hours have too few scenes, so exit code 3 is expected.
_COMMAND = """
import sys
from goesreg.cli.main import cli
try:
    cli(sys.argv[1:])
except SystemExit as end:
    sys.exit(0 if end.code == 3 else end.code)
"""


def survey(folder):
    """Return the seconds, the peak MB, and the reliable dx of each band and slot."""
    table = folder.with_suffix(".csv")
    seconds, peak = run_python("-c", _COMMAND, "survey", folder, "-o", table, "--jobs", 2, "-q")
    rows = csv.DictReader(table.read_text().splitlines())
    shifts = {(r["band"], r["slot"]): float(r["dx"]) for r in rows if r["reliable"] == "true"}
    return seconds, peak, shifts


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def main():
    with tempfile.TemporaryDirectory() as scratch:
        with tarfile.open(DATA / "goes15-small-sector.tar.xz") as archive:
            archive.extractall(scratch, filter="data")
        whole = Path(scratch, "goes15-small-sector")
        halves = [Path(scratch, name) for name in ("even", "odd")]
        for half in halves:
            half.mkdir()
        for path in whole.iterdir():
            os.link(path, halves[int(path.name.split(".")[2]) % 2] / path.name)
        runs = {f"{f.name}, {len(os.listdir(f))} files": survey(f) for f in (*halves, whole)}
    figures = [(name, f"{seconds:.1f}", f"{peak:.0f}") for name, (seconds, peak, _) in runs.items()]
    print_table("Surveys with two workers", ("Days", "Seconds", "Peak MB"), figures)
    (_, _, even), (_, _, odd), (seconds, _, _) = runs.values()
    apart = {key: odd[key] - even[key] for key in odd if key in even}
    by_band = {band: [dx for key, dx in apart.items() if key[0] == band] for band in BANDS}
    figures = [(band, len(dx), f"{rms(dx):.3f}") for band, dx in by_band.items()]
    print_table("Odd days against even days", ("Band", "Pools", "RMS, px"), figures)
    goals = Goals()
    goals.at_most("The whole archive, seconds", seconds, 30)
    goals.at_most("Odd against even, all pools, px RMS", rms(list(apart.values())), 0.03)
    return goals.finish()


if __name__ == "__main__":
    sys.exit(main())
