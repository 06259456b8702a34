"""Certified answers stay true where X's type, or a float on [-1, 1], runs out."""

import numpy as np
import pandas as pd
import pytest

from sklearn_chebext import ChebyshevExtrapolator, ExponentialDecay

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_chebext.ExtrapolationWarning", "ignore:No polynomial was found"
)


def slow_decay(zone, n_years):
    """Fit yearly samples of a decay from 100 with a time constant of 73,000 days."""
    days = np.datetime64("1960-01-01", "s") + np.timedelta64(365, "D") * np.arange(n_years)
    dates = pd.DatetimeIndex(days, tz="UTC").tz_convert(zone)
    y = 100 * np.exp(-np.arange(n_years) / 200)
    return ChebyshevExtrapolator(assume=ExponentialDecay(), noise_level=1e-7).fit(dates, y)


def test_a_zoned_crossing_may_lie_centuries_ahead():
    seconds = round(86_400 * 73_000 * np.log(100 / 15))
    truth = np.datetime64("1960-01-01") + np.timedelta64(seconds, "s")
    _, low, high = slow_decay("Europe/Berlin", 60).crossing(15)
    assert low.asm8 <= truth <= high.asm8
    assert 2330 < low.year <= high.year < 2350


def test_a_crossing_beyond_the_last_date_is_not_reached_by_then():
    seconds = np.datetime64("9000-01-01", "s") + np.timedelta64(10**8, "s") * np.arange(40)
    model = ChebyshevExtrapolator(assume=ExponentialDecay(), noise_level=1e-7)
    model.fit(pd.DatetimeIndex(seconds, tz="UTC"), np.exp(-np.arange(40) / 200))
    value, low, high = model.crossing(np.exp(-380 / 200))  # in the year 10204
    assert pd.isna(value) and pd.isna(high) and low.year == 9999


@pytest.mark.parametrize(("scale", "until"), [(1e-200, 1.7e308), (1, 1.7e308), (1e307, None)])
def test_a_crossing_is_true_however_far_it_looks(scale, until):
    x = np.linspace(0, 2, 20)
    model = ChebyshevExtrapolator(assume=ExponentialDecay(), noise_level=1e-6)
    model.fit(scale * x[:, None], np.exp(-x))
    _, low, high = model.crossing(np.exp(-3), until=until)
    assert 2.9 * scale < low <= 3 * scale <= high < 3.1 * scale
