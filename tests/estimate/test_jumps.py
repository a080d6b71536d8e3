import numpy as np
import pytest

from benchmarks.alarms import CADENCES, find_jump, simulate_month
from goesreg.estimate.jumps import trailing_departure


def series(hours, shifts, sigma=0.02):
    times = np.datetime64("2024-03-01T00:00:00") + (3600 * hours).astype("m8[s]")
    noise = np.random.default_rng(0).normal(0, sigma, len(hours))
    return times, 0.3 * np.sin(2 * np.pi * hours / 24) + shifts + noise, np.full(len(hours), sigma)


@pytest.mark.parametrize("daily_step", [0, 1])
@pytest.mark.parametrize("cadence", ["15 min", "hourly", "100 min", "3-hourly", "random"])
def test_a_month_raises_no_alarm_until_it_steps(cadence, daily_step):
    rng = np.random.default_rng(7)
    times, shifts, sigmas, odd = simulate_month(rng, CADENCES[cadence], daily_step)
    count = len(times)
    for end in (*rng.integers(count // 10, count, 8), count):
        assert find_jump(times, shifts, sigmas, end) is None
    start = next(n for n in range(count // 2, count) if not odd[n - 1 : n + 3].any())
    shifts[start:] += 0.3
    assert find_jump(times, shifts, sigmas, start + 1) is None
    for end in (start + 3, start + 30, count):
        jump = find_jump(times, shifts, sigmas, end)
        assert (jump.start, jump.size) == (start, pytest.approx(0.3, abs=0.08))


@pytest.mark.parametrize(
    ("last", "found"),
    [
        ([1], False),
        ([1, 1], True),
        ([1, -1], False),
        ([0.4, 1.5], False),
        ([1, 0, 1], False),
        ([1, 1, 0], False),
        ([1, 1, 0, 0, 0], False),
        ([1, 0.5, 0, 0, 0], False),
        ([1, 1, 1, 0, 0, 0], False),
        ([1, 1, 0, 1, 1], True),
        ([1, 1, 1, 1, 0], True),
        ([1, 1, 1, 1, 0, 0], False),
        ([0.15] * 9, False),
    ],
)
@pytest.mark.parametrize("before", [6, 100])
def test_two_scenes_that_agree_are_a_jump_while_they_last(before, last, found):
    hours = np.arange(before + len(last)) / 4 * (1 if before < 10 else 4)
    jump = find_jump(*series(hours, np.r_[np.zeros(before), last], 0.01))
    assert (jump and jump.start) == (before if found else None)


@pytest.mark.parametrize(
    ("steps", "start"),
    [
        ({5: 0.5}, 5),  # on the first day, and a month ago
        ({200: 0.5, 300: -0.5}, None),  # repaired
        ({60: 0.5, 600: -0.5}, 600),  # the new level had become the usual one
        ({200: 0.5, 500: 0.4}, 500),
        ({200: 0.5, 400: 1, 440: -1}, 200),
    ],
)
def test_the_latest_step_that_stands_is_the_jump(steps, start):
    hours = np.arange(720.0)
    jump = find_jump(*series(hours, sum(size * (hours >= at) for at, size in steps.items())))
    assert (jump and jump.start) == start


@pytest.mark.parametrize("size", [0, 0.3])
def test_an_outage_neither_makes_nor_hides_a_jump(size):
    hours = np.r_[0:102.0, 594:597]  # from the curve's top to its bottom
    jump = find_jump(*series(hours, size * (hours > 500)))
    assert (jump and jump.start) == (102 if size else None)


def test_slow_drift_is_no_jump():
    hours = np.arange(1440.0)
    assert find_jump(*series(hours, 0.02 * hours / 24)) is None


@pytest.mark.parametrize(
    ("tail", "count"), [([], 0), ([1], 0), ([1, 1], 2), ([-1, -1, 0, -1, -1], 5)]
)
def test_a_run_of_residuals_at_the_end_is_counted(tail, count):
    residuals = np.r_[np.random.default_rng(0).normal(0, 0.02, 50), tail]
    residuals[20:23] = 1
    assert trailing_departure(residuals, np.full(len(residuals), np.nan)) == count
