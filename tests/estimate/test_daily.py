import numpy as np
import pytest

from goesreg.estimate.daily import fit_daily_curve

DAY = np.arange(0, 24, 0.1)


def smooth(hours):
    return 0.3 + 0.2 * np.sin(2 * np.pi * (hours - 3) / 24) + 0.06 * np.cos(4 * np.pi * hours / 24)


def stepped(hours, start=6.5, end=18.5):
    return smooth(hours) + ((hours - start) % 24 < (end - start) % 24)


def predicted(curve):
    return np.array([curve.at(hour) for hour in DAY])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [96, 144, 1000])
@pytest.mark.parametrize("steps", [(6.5, 18.5), (22.9, 3.1), (0, 9.3)])
def test_steps_are_followed_despite_outliers(steps, count, seed):
    rng = np.random.default_rng(seed)
    hours = (np.arange(count) + rng.random()) * 24 / count
    values = stepped(hours, *steps) + rng.normal(0, 0.02, count)
    wild = rng.choice(count, count // 10, replace=False)
    values[wild] += rng.choice([-1, 1], len(wild)) * rng.uniform(0.3, 2, len(wild))
    curve = fit_daily_curve(hours, values, np.full(count, 0.02))
    clear = np.abs((DAY[:, np.newaxis] - steps + 12) % 24 - 12).min(axis=1) >= 0.5
    assert np.abs(predicted(curve) - stepped(DAY, *steps))[clear].max() <= 0.05
    assert len(curve.steps) == 2
    assert 0.01 < curve.cv_rms < 0.15


@pytest.mark.parametrize("seed", range(5))
def test_a_smooth_day_gets_no_step_and_an_honest_error(seed):
    rng = np.random.default_rng(seed)
    hours = rng.uniform(0, 24, 80)
    curve = fit_daily_curve(hours, smooth(hours) + rng.normal(0, 0.02, 80), np.full(80, 0.02))
    assert curve.steps == ()
    assert curve.cv_rms == pytest.approx(0.021, abs=0.006)
    assert curve.at(0) == pytest.approx(curve.at(24 - 1e-9))


def test_rows_are_weighted_by_sigma():
    hours = np.arange(0, 24, 0.25)
    loose = np.arange(len(hours)) % 3 > 0
    curve = fit_daily_curve(hours, smooth(hours) + 0.2 * loose, np.where(loose, 0.3, 0.005))
    assert np.abs(predicted(curve) - smooth(DAY)).max() < 0.01


@pytest.mark.parametrize("count", [1, 2, 4, 6, 8, 12, 24])
def test_a_short_exact_table_is_reproduced(count):
    hours = np.arange(count) * 24 / count
    curve = fit_daily_curve(hours, smooth(hours), np.full(count, 0.01))
    assert [curve.at(hour) for hour in hours] == pytest.approx(smooth(hours), abs=0.02)


def test_a_long_table_is_fitted_whole_with_an_honest_error():
    rng = np.random.default_rng(0)
    hours = np.arange(20_000) / 12 + 0.04
    values = stepped(hours) + rng.normal(0, 0.02, len(hours))
    values[::50] += 2
    curve = fit_daily_curve(hours, values, np.full(len(hours), 0.02))
    assert [hour for hour, _ in curve.steps] == pytest.approx([6.5, 18.5], abs=0.04)
    assert np.abs(curve.evaluate(hours) - stepped(hours)).max() < 0.003
    assert (curve.outliers, curve.cv_rms) == pytest.approx((400, 0.02), rel=0.03)
