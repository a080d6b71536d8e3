"""False and missed alarms of `status --max-jump` on simulated months: python -m benchmarks.alarms

Each month has a random daily curve, slow drift, noise, odd scenes and dropped scenes. The alarm is
checked at random moments of a sound month, and after a step at a random moment.
"""

import sys

import numpy as np

from benchmarks.timing import print_table
from goesreg.estimate.jumps import ShiftSeries

THRESHOLD, STEP = 0.2, 0.3
CADENCES = {"5 min": 5, "15 min": 15, "hourly": 60, "100 min": 100, "3-hourly": 180, "random": 0}


def simulate_month(rng, minutes, daily_step, noise=0.025, days=30):
    """Return times, shifts, sigmas and the odd scenes. 0 minutes is 24 a day, at random."""
    if minutes:
        hours = np.arange(rng.uniform(0, 24), 24 * days, minutes / 60)
    else:
        hours = np.sort(rng.uniform(0, 24 * days, 24 * days))
    hours = hours[rng.random(len(hours)) > 0.05]
    hours += rng.uniform(0, 10 / 3600, len(hours))
    shifts = rng.uniform(-1, 1) + rng.uniform(-0.005, 0.005) * hours / 24
    for k, largest in ((1, 0.4), (2, 0.1)):
        shifts += rng.uniform(0, largest) * np.sin(2 * np.pi * (k * hours / 24 + rng.random()))
    shifts += daily_step * ((hours - rng.uniform(0, 24)) % 24 < rng.uniform(4, 12))
    sigmas = noise * rng.uniform(0.6, 1.4, len(hours))
    shifts += sigmas * rng.standard_t(8, len(hours))
    odd = rng.random(len(hours)) < 0.02
    odd[1:] &= ~odd[:-1]  # two odd scenes in a row that agree are a jump
    shifts[odd] += rng.choice([-1, 1], odd.sum()) * rng.uniform(0.3, 1.5, odd.sum())
    times = np.datetime64("2024-03-01T00:00:00") + (3600 * hours).astype("m8[s]")
    return times, shifts, sigmas, odd


def find_jump(times, shifts, sigmas, end=None):
    return ShiftSeries(times[:end], shifts[:end], sigmas[:end], THRESHOLD).find_jump()


def trial(rng, minutes, daily_step):
    """Return the false alarms on day 1 to 3 and later, and the misses soon and at the end."""
    times, shifts, sigmas, odd = simulate_month(rng, minutes, daily_step)
    day_2, day_4 = np.searchsorted(times, times[0] + np.array([25, 72], "m8[h]"))
    ends = rng.integers(day_2, day_4), rng.integers(day_4, len(times))
    false = [find_jump(times, shifts, sigmas, end) is not None for end in ends]
    start = rng.integers(day_4, len(times) - 5)
    while odd[start - 1 : start + 3].any():
        start -= 1
    shifts[start:] += rng.choice([-STEP, STEP])
    found = [find_jump(times, shifts, sigmas, end) for end in (start + 3, None)]
    return *false, *(jump is None or abs(jump.start - start) > 3 for jump in found)


def main(months=100):
    rng, rows = np.random.default_rng(0), []
    for name, minutes in CADENCES.items():
        for daily_step in (0, 1):
            errors = np.sum([trial(rng, minutes, daily_step) for _ in range(months)], axis=0)
            rows.append((name, f"{daily_step} px", *errors))
    header = "False, day 2 or 3", "False, later", "Missed after 3 scenes", "Missed at the end"
    print_table(f"Errors in {months} months", ("Scenes", "Daily step", *header), rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
