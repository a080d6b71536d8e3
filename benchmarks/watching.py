"""A watcher of a large, finished archive.

One scene is really registered. The others are hard links to its files and outputs, under later
names and with copies of its rows, and the watcher must find them all done.
"""

import os
import shutil
import subprocess
import sys
import threading
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import psutil

from benchmarks.timing import print_table
from goesreg.batch.inventory import Inventory
from goesreg.batch.planning import Batch, Planner
from goesreg.batch.table import Table
from goesreg.batch.tree import Tree
from goesreg.jobs.settings import Settings
from goesreg.jobs.workers import InProcess
from goesreg.synthetic import SHIFTS, Scene
from tests.files import write_class

START = datetime(2014, 1, 1, tzinfo=UTC)
TARGETS = (2, 3, 6)
ARRIVALS = 3
PROGRAM = (sys.executable, "-m", "goesreg", "batch")


def name_of(number, band):
    return f"goes13.{START + timedelta(minutes=15 * number):%Y.%j.%H%M%S}.BAND_{band:02d}.nc"


def finished_archive(incoming, out, scenes):
    """All scenes lie in one folder."""
    scene = Scene((94, 296))
    for band, dx in SHIFTS.items():
        write_class(incoming / name_of(0, band), scene.counts(band, dx), band)
    subprocess.run([*PROGRAM, incoming, "-o", out, "-q"], check=True)
    for folder, bands in ((incoming, SHIFTS), (out, TARGETS)):
        for number in range(1, scenes):
            for band in bands:
                os.link(folder / name_of(0, band), folder / name_of(number, band))
    tree, table = Tree(incoming), Table(out)
    inventory = Inventory(tree, Settings(), InProcess(), threading.Event())
    inventory.scan()
    inventory.identify()
    planner = Planner(Batch(incoming, out, Settings(), 0), tree, table, inventory.inputs)
    for pair in inventory.pairs():
        (row,), key = table.rows(name_of(0, pair.info.identity.band)), pair.target.key
        cells = row.cells | {"output": str(out / key)}
        table.put(key, [replace(row, origin=planner.origin_of(pair), cells=cells)])
    table.save()


def cpu_seconds(process):
    family = (process, *process.children(recursive=True))
    return sum(sum(each.cpu_times()[:4]) for each in family)


def seconds_to_pick_up(incoming, out, number):
    for band in SHIFTS:
        shutil.copyfile(incoming / name_of(0, band), incoming / name_of(number, band))
    arrived = time.monotonic()
    while not all((out / name_of(number, band)).exists() for band in TARGETS):
        assert time.monotonic() < arrived + 120, "the scene was not picked up"
        time.sleep(0.02)
    return time.monotonic() - arrived


def watching(goals, folder, scenes=40_000, seconds=1200):
    """Add the figures to `goals`. The idle time is long enough to hold the slow full looks."""
    incoming, out = folder / "incoming", folder / "watched"
    finished_archive(incoming, out, scenes)
    command, started = [*PROGRAM, incoming, "-o", out, "--watch"], time.monotonic()
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as watcher:
        try:
            summary = watcher.stdout.readline()
            assert f"0 failed, {len(TARGETS) * scenes} already done" in summary, summary
            start_up, before = time.monotonic() - started, cpu_seconds(watcher)
            time.sleep(seconds)
            share = 100 * (cpu_seconds(watcher) - before) / seconds
            memory, delays = watcher.memory_info().rss / 1e6, []
            for number in range(scenes, scenes + ARRIVALS):
                delays.append(seconds_to_pick_up(incoming, out, number))
                time.sleep(2)
        finally:
            watcher.terminate()
    rows = [
        ("Start, s", f"{start_up:.1f}"),
        (f"Idle for {seconds} s, % of a core", f"{share:.2f}"),
        ("Memory, MB", f"{memory:.0f}"),
        ("From a scene's arrival to its outputs, s", ", ".join(f"{each:.1f}" for each in delays)),
    ]
    print_table(f"Watching {scenes} finished scenes", ("Figure", "Measured"), rows)
    goals.at_most("An idle watcher, % of a core", share, 1)
    goals.at_most("Seconds to pick up a new scene", max(delays), 5)
