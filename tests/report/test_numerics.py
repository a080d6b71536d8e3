import numpy as np
import pytest

from goesreg.report.day_charts import drift_of
from goesreg.report.figures import Scale


@pytest.mark.parametrize("slope", [0, -0.002])
def test_drift_is_found_despite_outliers_and_missing_days(slope):
    rng = np.random.default_rng(1)
    elapsed = rng.permutation(np.repeat([0, 1, 2, 5, 9, 10, 20, 21], 24))
    departures = slope * elapsed + rng.normal(0, 0.01, elapsed.size)
    departures[::40] += 3
    drift = drift_of(np.datetime64("2020-01-01") + elapsed, departures)
    assert drift.slope == pytest.approx(slope, abs=3 * drift.slope_sigma)
    assert drift.slope_sigma < 0.0003
    assert drift.sigmas == pytest.approx(1.25 * 0.01 / 24**0.5, rel=0.3)


def test_two_days_give_no_slope_and_one_gives_no_drift():
    days = np.array(["2020-01-01", "2020-01-01", "2020-01-02"], "datetime64[D]")
    assert drift_of(days, np.arange(3.0)).slope is None
    assert drift_of(days[:2], np.arange(2.0)) is None


def test_a_scale_is_centred_where_the_data_are_whatever_a_fire_does():
    values = np.append(np.linspace(20, 24, 1000), [150, np.nan])
    scale = Scale.diverging(values, "K")
    assert (scale.low, scale.high) == pytest.approx((20, 24), abs=0.1)
