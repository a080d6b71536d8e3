"""Timing, peak memory and tables, for both benchmarks."""

import statistics
import subprocess
import sys
import time

# A child's peak counts the memory of the process that started it, so a small one starts it.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def race(jobs, rounds):
    """Run the jobs in turn, so that a busy moment slows all alike; return their median seconds."""
    times = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(values) for name, values in times.items()}


def run_python(*arguments):
    """Run Python; return the seconds it took and its largest process's peak memory in MB."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    seconds, peak = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split()
    return float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


class Goals:
    """Figures beside their goals. The exit code says whether all were met."""

    def __init__(self):
        self.rows = []

    def at_least(self, name, value, goal):
        self.rows.append((name, f"{value:.3g}", f"≥ {goal:g}", "yes" if value >= goal else "NO"))

    def at_most(self, name, value, goal):
        self.rows.append((name, f"{value:.3g}", f"≤ {goal:g}", "yes" if value <= goal else "NO"))

    def finish(self):
        print_table("Goals", ("Figure", "Measured", "Goal", "Met"), self.rows)
        return int(any(row[-1] == "NO" for row in self.rows))
