"""Dates from a clock that was not set, and months that were read as days."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import DataConversionWarning

from sklearn_chebext import (
    AutoExtrapolator,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevForecaster,
    RationalExtrapolator,
)

ESTIMATORS = [
    ChebyshevForecaster,
    AutoExtrapolator,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    RationalExtrapolator,
]
EPOCH = pd.Timestamp("1970-01-01")


def line(n):
    return 95 - 0.3 * np.arange(n) + np.random.default_rng(0).normal(0, 0.1, n)


@pytest.mark.parametrize(
    ("kind", "zone", "year"),
    [
        *[(kind, None, "1970") for kind in ESTIMATORS],
        (ChebyshevForecaster, "Asia/Tokyo", "2000"),
        (ChebyshevExtrapolator, None, "2106"),
    ],
)
def test_rows_from_an_unset_clock_are_named_and_left_out(kind, zone, year):
    times = pd.Series(pd.date_range("2025-06-01", periods=41, freq="5min"))
    times[[0, 7]] = pd.Timestamp(year) + pd.to_timedelta([12, 312], "s")
    X = times.dt.tz_localize(zone).to_frame("t")
    y = line(41)
    with pytest.warns(DataConversionWarning, match="other times in rows 0, 7.*clock") as seen:
        model = kind().fit(X[:40], y[:40])
    assert len(seen) == 1
    clean = kind().fit(X[:40].drop([0, 7]), np.delete(y[:40], [0, 7]))
    assert_allclose(model.predict_interval(X[40:]), clean.predict_interval(X[40:]))


def test_an_unset_clock_is_found_in_a_short_series_of_a_long_table():
    days = pd.date_range("2025-01-01", periods=20)
    X = pd.DataFrame({"id": ["a"] * 20 + ["b"] * 2, "t": [*days, EPOCH, days[-1]]})
    with pytest.warns(DataConversionWarning, match="other times in row 20"):
        model = ChebyshevForecaster(id_column="id").fit(X, [*line(20), 500, 7])
    assert model.forecast().values[0, 1] == pytest.approx(7)


def test_rows_from_1970_can_be_kept():
    times = pd.date_range("2025-06-01", periods=20).insert(0, EPOCH)
    model = ChebyshevExtrapolator(0, outliers="keep").fit(times, np.ones(21))
    assert model.domain_.min() == EPOCH


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("1970", periods=40, freq="s"),
        pd.date_range("1970", periods=600, freq="MS"),
        pd.to_datetime(["1970", "2019", "2020", "2021", "2022", "2023"]),
        pd.date_range("2020", periods=40).append(pd.date_range("2022", periods=5)),
        EPOCH + pd.to_timedelta(3 ** np.arange(10), "D"),
        pd.date_range("1970", periods=20).append(pd.date_range("2020", periods=5)),
    ],
)
def test_a_true_record_from_1970_is_left_alone(times):
    model = ChebyshevExtrapolator(0).fit(times, np.ones(len(times)))
    assert model.domain_.min() == times[0]


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_months_read_as_days_of_january_are_refused(kind):
    text = pd.date_range("2022-01-01", periods=36, freq="MS").strftime("%d/%m/%Y")
    with pytest.raises(ValueError, match="dayfirst=True"):
        kind().fit(pd.to_datetime(text, format="%m/%d/%Y"), line(36))


@pytest.mark.parametrize(("months", "day", "zone"), [(3, 1, None), (1, 5, "Pacific/Auckland")])
def test_quarters_and_other_days_of_the_month_are_refused_too(months, day, zone):
    dates = pd.date_range("2022-07-01", periods=14, freq=f"{months}MS") + pd.Timedelta(day - 1, "D")
    times = pd.to_datetime(dates.strftime("%d/%m/%Y"), format="%m/%d/%Y").tz_localize(zone)
    with pytest.raises(ValueError, match="day first"):
        ChebyshevExtrapolator(0).fit(times, np.ones(14))


@pytest.mark.parametrize(
    "days",
    [
        [f"2024-01-{day:02}" for day in range(1, 13)],
        [f"{year}-01-01" for year in range(2000, 2020)],
        [f"{year}-01-{day:02}" for year in range(2020, 2024) for day in range(1, 8)],
        [f"{year}-01-{day:02}" for year in range(2020, 2024) for day in range(1, 15)],
        ["2018-01-01", "2019-01-07", "2020-01-06", "2021-01-04", "2022-01-03", "2023-01-02"],
    ],
)
def test_true_days_of_january_are_left_alone(days):
    ChebyshevExtrapolator(0).fit(pd.to_datetime(days), np.ones(len(days)))


def test_an_unset_clock_is_found_in_seconds_since_1970_but_not_in_geometric_sizes():
    seconds = np.append(7, 1_750_000_000 + 300 * np.arange(30))[:, None]
    with pytest.warns(DataConversionWarning, match="row 0"):
        assert ChebyshevExtrapolator().fit(seconds, line(31)).domain_.min() == seconds[1]
    sizes = np.geomspace(1e6, 1e12, 13).round()[:, None] * 2
    assert ChebyshevExtrapolator(1).fit(sizes, line(13)).domain_.max() == sizes[-1]
