"""Long tables, found seasons, the calendar, outliers and simulated paths."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_chebext import ChebyshevForecaster
from sklearn_chebext._forecast.seasons import find_seasons

MONTHS = pd.date_range("2020", periods=40, freq="MS")


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def long_table():
    parts = {"north": MONTHS[:30], "east": MONTHS[8:], "new": MONTHS[-1:], "west": MONTHS[4:34]}
    table = pd.concat(
        pd.DataFrame({"shop": shop, "month": months}) for shop, months in parts.items()
    )
    table["sales"] = (
        np.repeat([50, 900, 7, 300], [30, 32, 1, 30]) + 2 * table.month.dt.year + noise(93)
    )
    return table.sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.mark.parametrize(
    "convert", [pd.DataFrame, pl.DataFrame, pa.table], ids=["pandas", "polars", "arrow"]
)
def test_each_id_gets_what_it_would_get_alone(convert):
    table = long_table()
    X = convert({"month": table.month.to_numpy(), "shop": table.shop.tolist()})
    model = ChebyshevForecaster(3, id_column="shop").fit(X, table.sales)
    found = model.forecast()
    assert list(model.ids_) == ["east", "new", "north", "west"] and found.times.shape == (3, 4)
    assert str(found.times[0, 1])[:10] == "2023-05-01"  # one row borrows the others' step
    for k in (0, 2, 3):
        rows = table[table.shop == model.ids_[k]]
        alone = ChebyshevForecaster(3).fit(rows[["month"]], rows.sales).forecast()
        assert_array_equal(found.times[:, k], alone.times)
        assert_allclose(np.array(found[1:])[..., k], alone[1:], rtol=1e-6)
    new = convert({"month": found.times[[2, 0], [3, 0]], "shop": ["west", "east"]})
    assert_allclose(model.predict(new), found.values[[2, 0], [3, 0]])
    assert model.score(X, table.sales) > 0.99
    assert model.simulate(5, random_state=0).shape == (5, 3, 4)
    assert model.crossing(0).low.shape == (4,)


def test_errors_name_the_id():
    table = long_table()
    model = ChebyshevForecaster(id_column="shop").fit(table[["shop", "month"]], table.sales)
    with pytest.raises(ValueError, match="'south'"):
        model.predict(pd.DataFrame({"shop": ["south"], "month": MONTHS[:1]}))
    with pytest.raises(ValueError, match="id_column"):
        ChebyshevForecaster().fit(table[["shop", "month"]], table.sales)
    with pytest.warns(UserWarning, match="id_column"):
        ChebyshevForecaster(outliers="keep").fit(table[["month"]], table.sales)


def test_the_interval_is_for_one_of_several_readings():
    steps = np.arange(80).repeat(5)[:, None]
    _, _, low, high = ChebyshevForecaster(3).fit(steps, 4 * noise(400)).forecast()
    assert_allclose(high - low, 2 * 1.645 * 4, rtol=0.2)


def test_seasons_are_found_in_numbered_steps_and_not_in_walks():
    k = np.arange(500)
    y = 6 * np.sin(2 * np.pi * k / 10) + 5 * (k % 70 >= 50) + noise(500)
    assert ChebyshevForecaster().fit(k[:, None], y).season_length_ == (10, 70)
    waves = 3 * np.cos(2 * np.pi * k / 7) + noise((10, 500))
    assert sum(find_seasons(k, wave) == [7] for wave in waves) >= 9
    for n in (40, 500):
        assert sum(not find_seasons(k[:n], walk) for walk in noise((100, n)).cumsum(axis=1)) >= 92


@pytest.mark.parametrize("end", ["2024-03-11", "2024-11-02", "2024-11-06"])
@pytest.mark.parametrize("follows_clock", [True, False])
def test_a_daily_pattern_keeps_to_the_clock_or_to_the_sun(end, follows_clock):
    hours = pd.date_range(end=end + " 23:00", periods=24 * 22, freq="h", tz="America/Chicago")
    hours = hours if follows_clock else hours + pd.Timedelta("3D")  # the sun needs a change to show
    hour = hours.hour if follows_clock else hours.tz_convert("UTC").hour
    y = 50.0 * ((hour >= 9) & (hour < 15)) + noise(len(hours))
    times, values, _, _ = ChebyshevForecaster(24).fit(hours[:-24], y[:-24]).forecast()
    assert times.equals(hours[-24:]) and np.abs(values - y[-24:]).max() < 8


@pytest.mark.parametrize("freq", ["D", "B"])
def test_a_peak_at_the_end_of_each_month(freq):
    days = pd.date_range("2023-01-01", "2024-03-05", freq=freq)
    y = (
        40
        + 30 * (days.month != (days + days.freq).month)
        + 5 * (days.day_of_week == 2)
        + noise(len(days))
    )
    model = ChebyshevForecaster(12).fit(days[:-12], y[:-12])
    assert_allclose(model.forecast().values, y[-12:], atol=4)
    assert not model.outliers_.size


def test_a_day_that_is_always_zero_stays_zero():
    days = pd.date_range("2024-01-01", periods=70)
    model = ChebyshevForecaster(7).fit(
        days, (100 + 3 * np.arange(70) + noise(70)) * (days.day_of_week != 5)
    )
    assert (
        not np.array(model.forecast()[1:])[:, 5].any()
        and not model.simulate(9, random_state=0)[:, 5].any()
    )


def test_outliers_are_named_beside_a_season_and_can_be_dropped():
    truth = (500 + 5 * np.arange(41)) * np.where(np.arange(41) % 12 == 11, 2, 1)
    y, order = truth[:40] + 5 * noise(40), np.random.default_rng(0).permutation(40)
    assert not ChebyshevForecaster().fit(MONTHS, y).outliers_.size
    y[-1] *= 0.3
    with pytest.warns(UserWarning, match="left out"):
        model = ChebyshevForecaster(outliers="drop").fit(MONTHS[order], y[order])
    assert order[model.outliers_].tolist() == [39]
    assert_allclose(model.forecast().values, truth[-1], rtol=0.04)


@pytest.mark.parametrize(
    ("walk", "deviation"), [(False, 20**0.5), (True, np.linalg.norm(np.arange(21)))]
)
def test_paths_agree_with_the_forecast_and_give_the_spread_of_a_total(walk, deviation):
    ratios = []
    for seed in range(5):
        y = noise(400, seed).cumsum() if walk else noise(400, seed)
        model = ChebyshevForecaster(20).fit(np.arange(400)[:, None], y)
        paths, (_, value, low, high) = model.simulate(4000, random_state=seed), model.forecast()
        assert np.all(
            np.abs(np.quantile(paths, [0.05, 0.5, 0.95], axis=0) - [low, value, high])
            < 0.06 * (high - low)
        )
        ratios.append(paths.sum(axis=1).std() / deviation)
    assert 0.8 < np.median(ratios) < 2.2  # adding up the limits would give 5 for white noise


def test_paths_keep_their_limits_and_move_together_as_their_series_did():
    common, model = noise(200).cumsum(), ChebyshevForecaster(5, limits=(None, 15))
    Y = np.c_[common, common + 0.2 * noise(200, 1).cumsum(), noise(200, 2).cumsum()]
    paths = model.fit(np.arange(200)[:, None], Y - Y.max(axis=0) + 15).simulate(
        2000, random_state=1
    )
    correlation = np.corrcoef(paths[:, 0].T)
    assert paths.max() <= 15 and correlation[0, 1] > 0.8 and abs(correlation[0, 2]) < 0.25
    assert_array_equal(paths, model.simulate(2000, random_state=1))


def test_columns_named_by_each_others_positions():
    X = pd.DataFrame({1: np.repeat([3, 4], 20), 0: np.tile(np.arange(20), 2)})
    model = ChebyshevForecaster(id_column=1).fit(X, X[1] * X[0])
    assert_allclose(model.predict(pd.DataFrame({1: [3, 4], 0: [20, 20]})), [60, 80])
