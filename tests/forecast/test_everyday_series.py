"""Closed hours, sharp seasons, growth, whole numbers and untidy times."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from numpy.testing import assert_allclose

from sklearn_chebext import ChebyshevForecaster, pad

PEAK = np.array([50, 52, 48, 50, 55, 160, 70, 50, 49, 51, 50, 45.0])


def noise(seed, size):
    return np.random.default_rng(seed).normal(size=size)


def forecast(y, horizon, times=None, confidence=0.9, **options):
    X = np.arange(len(y))[:, None] if times is None else times
    return ChebyshevForecaster(horizon, **options).fit(X, y).forecast(confidence=confidence)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("season", [None, 24, (24, 168)])
def test_only_open_hours_of_open_days_are_forecast(zone, season):
    hours = pd.date_range("2024-03-04", periods=24 * 38, freq="h", tz=zone)
    hours = hours[(hours.hour >= 8) & (hours.hour < 14) & (hours.day_of_week < 5)]
    y = np.resize([5, 30, 80, 20, 60, 10.0], len(hours))
    times, values, low, high = forecast(
        y[:-18] + noise(0, len(y) - 18), 18, hours[:-18], season_length=season
    )
    assert times.to_list() == hours[-18:].to_list()
    assert abs(values - y[-18:]).max() < 3
    assert (high - low).max() < 8


@pytest.mark.parametrize("mask", ["Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat", "Tue Fri Sat"])
def test_any_working_week(mask):
    days = pd.bdate_range("2024-01-02", periods=45, freq="C", weekmask=mask)
    times, values, _, _ = forecast(np.arange(38.0), 7, days[:38])
    assert times.to_list() == days[38:].to_list()
    assert_allclose(values, np.arange(38, 45))


def test_business_days_in_a_dateutil_zone():
    zone, days = tz.gettz("Europe/Berlin"), pd.bdate_range("2024-03-11", periods=25)
    times = [dt.datetime(day.year, day.month, day.day, tzinfo=zone) for day in days]
    assert list(forecast(np.arange(20.0), 5, [[time] for time in times[:20]]).times) == times[20:]


def test_phases_that_are_always_nan_are_skipped():
    y = np.tile([np.nan, np.nan, 9, 2, 30, 4], 12) + 0.1 * noise(1, 72)
    times, values, _, _ = forecast(y, 4, season_length=6)
    assert times.tolist() == [74, 75, 76, 77]
    assert_allclose(values, [9, 2, 30, 4], atol=0.4)


@pytest.mark.parametrize("n", [24, 31, 48])
def test_a_sharp_season_in_few_years(n):
    y = np.resize(PEAK, n + 12)
    assert abs(forecast(y[:n] + 2 * noise(2, n), 12, season_length=12).values - y[n:]).mean() < 3


def test_a_narrow_peak_in_a_long_season():
    y = 10 + 40 * np.isin(np.arange(1210) % 365, [107, 108, 109]) + noise(3, 1210)
    assert_allclose(forecast(y[:1198], 12, season_length=365).values, y[1198:], atol=5)


def test_the_calendar_suggests_seasons_and_the_backtest_keeps_the_real_ones():
    hours, k = pd.date_range("2024", periods=24 * 42, freq="h"), np.arange(24 * 42)
    daily = 5 * np.sin(k * np.pi / 12)
    Y = np.column_stack([0 * k, daily, daily * (hours.day_of_week < 5)]) + 0.3 * noise(
        4, (len(k), 3)
    )
    assert ChebyshevForecaster(6).fit(hours, Y).season_length_ == [1, 24, (24, 168)]
    series = pd.Series(np.resize(PEAK, 60), pd.period_range("2019", periods=60, freq="M"))
    assert ChebyshevForecaster().fit(series.index, series).season_length_ == 12
    assert ChebyshevForecaster(season_length=1).fit(series.index, series).season_length_ == 1


def test_growth_and_seasons_multiply():
    Y = (1.2 ** np.arange(36) * np.resize([1, 1.5, 0.7, 1], 36))[:, None] * (
        1 + 0.02 * noise(5, (36, 30))
    )
    _, values, low, high = forecast(Y[:32], 4, season_length=4)
    assert np.abs(values / Y[32:] - 1).mean() < 0.04
    assert 0.8 < np.mean((low <= Y[32:]) & (Y[32:] <= high)) < 0.995


def test_neither_a_quiet_spell_nor_the_last_digit_is_certainty():
    _, values, low, high = forecast(np.full(40, 21.0), 2, confidence=0.99)
    assert np.all((low < values - 1) & (values + 1 < high))
    stuck = np.append(noise(6, 30), np.full(25, np.pi / 10))
    assert np.all(np.diff(forecast(stuck, 2)[2:], axis=0) > 0.5)


def test_limits():
    y = np.linspace(0.5, 0.99, 30) + 0.005 * noise(7, 30)
    free, held = forecast(y, 8), forecast(y, 8, limits=(None, 1))
    assert free.values.max() > 1
    assert_allclose(held[1:], np.minimum(free[1:], 1))
    for limits in [(1, 0), (0,), ("a", 1)]:
        with pytest.raises(ValueError, match="limits"):
            forecast(y, 1, limits=limits)


@pytest.mark.parametrize("seconds", [1, 10])
def test_a_loggers_jitter(seconds):
    grid, rng = pd.date_range("2024", periods=81, freq="min"), np.random.default_rng(8)
    times = grid + pd.to_timedelta(rng.integers(-seconds, seconds + 1, 81), unit="s")
    rows = np.delete(np.arange(80), [7, 30, 31])
    later, values, _, _ = forecast(1.0 * rows, 1, times[rows])
    assert abs(later[0] - grid[80]) <= pd.Timedelta(seconds=seconds)
    assert_allclose(values, 80)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2230", periods=20, freq="YS").as_unit("ns"),
        pd.date_range("2240", periods=20, freq="8761h").as_unit("ns"),
        pd.period_range("2230", periods=20, freq="Y"),
        pd.period_range("2262", periods=20, freq="Y"),
    ],
)
def test_dates_go_on_past_2262(times):
    assert abs(forecast(np.arange(20.0), 40, times).times[-1].year - times[-1].year - 40) <= 1


def test_pad_takes_a_width_for_each_axis():
    plane = np.add.outer(np.arange(-1, 9.0), 2 * np.arange(-2, 8))
    assert_allclose(pad(plane[1:, 2:-1], ((1, 0), (2, 1))), plane, atol=1e-9)
    assert_allclose(pad(plane[1:], {0: (1, 0)}), plane, atol=1e-9)


def test_a_given_day_does_not_hide_the_week():
    hours = np.arange(24 * 35)
    is_weekend = hours // 24 % 7 >= 5
    truth = 100 + (20 - 15 * is_weekend) * np.sin(hours * np.pi / 12) - 30 * is_weekend
    y = truth[:-48] + noise(0, len(hours) - 48)
    model = ChebyshevForecaster(48, season_length=24).fit(hours[:-48, None], y)
    assert model.season_length_ == 24
    assert np.abs(model.forecast().values - truth[-48:]).mean() < 2


def test_two_cycles_of_a_sharp_season_are_enough():
    pattern = np.array([-20, -25, -5, 0, 5, 10, 15, 10, 0, -5, -15, 30])
    truth = 100 + 0.8 * np.arange(32) + np.resize(pattern, 32)
    y = truth[:26] + np.random.default_rng(0).normal(0, 1, 26)
    assert np.abs(pad(y, (0, 6))[26:] - truth[26:]).max() < 6
    assert np.abs(pad(y[:20], (0, 6), season_length=12)[20:] - truth[20:26]).max() < 8


def test_ids_that_look_alike_are_named():
    table = pd.DataFrame({"id": ["Café"] * 9 + ["cafe\u0301 "] * 9, "t": np.tile(range(9), 2)})
    with pytest.warns(UserWarning, match="differ only in case.*Café"):
        ChebyshevForecaster(id_column="id").fit(table, np.arange(18))
