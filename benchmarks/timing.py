"""Timing, peak memory and tables, for all benchmarks."""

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
    """Figures beside their goals. A missed goal is printed; only a wrong result fails the run."""

    def __init__(self):
        self.rows, self.wrong = [], []

    def at_least(self, name, value, goal):
        self.rows.append((name, f"{value:.3g}", f"≥ {goal:g}", "yes" if value >= goal else "no"))

    def at_most(self, name, value, goal):
        self.rows.append((name, f"{value:.3g}", f"≤ {goal:g}", "yes" if value <= goal else "no"))

    def check(self, name, correct):
        """Record whether a result is correct."""
        if not correct:
            self.wrong.append(name)

    def finish(self):
        """Print the figures, and return the exit code."""
        print_table("Goals", ("Figure", "Measured", "Goal", "Met"), self.rows)
        for name in self.wrong:
            print(f"Wrong result: {name}", file=sys.stderr)
        return int(bool(self.wrong))
