"""An ``Estimate`` and a ``Forecast`` print readably, and stay named tuples."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_chebext import Estimate
from sklearn_chebext._forecaster import Forecast

STAMPS = ["2024-04-10T01:29:04.193967774", "2024-04-08T03:15:53.5", "2024-04-10T21:47:04.3"]
TIMES = np.array(STAMPS, "M8[ns]")
NAT = np.datetime64("NaT", "ns")


@pytest.mark.parametrize(
    ("fields", "texts"),
    [
        (np.array([40.06182, 38.135689, 40.907611]), ["40.0618", "38.1356", "40.9077"]),
        (np.array([np.inf, 0.1, np.inf]), ["inf", "0.1", "inf"]),
        (1.7e9 + np.array([50.2, 0.7, 900.1]), ["1700000050", "1700000000", "1700000901"]),
        (TIMES, ["2024-04-10 01:29", "2024-04-08 03:15", "2024-04-10 21:48"]),
        ([NAT, TIMES[1].astype("M8[D]").astype("M8[ns]"), NAT], ["NaT", "2024-04-08", "NaT"]),
        ([TIMES[0]] * 3, ["2024-04-10 01:29:04", "2024-04-10 01:29:04", "2024-04-10 01:29:05"]),
        (
            pd.DatetimeIndex(TIMES, tz="UTC").tz_convert("Europe/Paris"),
            ["2024-04-10 03:29+0200", "2024-04-08 05:15+0200", "2024-04-10 23:48+0200"],
        ),
        (np.array([36, 24, 48], "m8[h]").astype("m8[ns]"), ["36 h", "24 h", "48 h"]),
        (pd.PeriodIndex(["2024Q2", "2024Q1", None], freq="Q"), ["2024Q2", "2024Q1", "NaT"]),
    ],
)
def test_an_estimate_is_one_line_whose_range_is_rounded_outwards(fields, texts):
    estimate = Estimate(*fields)
    assert repr(estimate) == str(estimate) == "Estimate(value={}, low={}, high={})".format(*texts)


def test_a_long_forecast_shows_its_ends():
    days = pd.date_range("2024-01-01", periods=100, unit="ns")
    values = np.arange(100.0)
    forecast = Forecast(days, values, values - 0.5, values + 0.5)
    title, *rows = (line.split() for line in str(forecast).splitlines())
    assert "100" in title
    assert len(rows) == 12
    assert rows[1] == ["2024-01-01", "0", "-0.5", "0.5"]
    assert rows[6] == ["..."] * 4
    assert rows[-1] == ["2024-04-09", "99", "98.5", "99.5"]
    assert pickle.loads(pickle.dumps(forecast)).times.equals(days)


def test_several_series_print_one_after_another_in_local_time():
    hours = pl.Series(pd.date_range("2024-10-27", periods=2, freq="h", tz="UTC"))
    values = np.array([[1.0, 3.0], [2.0, 4.0]])
    forecast = Forecast(hours.dt.convert_time_zone("Europe/Paris"), values, values, values)
    assert [line.split()[:4] for line in repr(forecast).splitlines()[3:5]] == [
        ["0", "2024-10-27", "02:00+0100", "2"],
        ["1", "2024-10-27", "02:00+0200", "3"],
    ]
    assert repr(Estimate(*values[[0, 0, 1]])).splitlines()[-1].split() == ["1", "3", "3", "4"]


def test_fields_that_make_no_table_still_print():
    assert repr(Forecast(None, np.ones(2), 0, 1)).startswith("Forecast(times=None, values=[1. 1.]")
    assert repr(Estimate("soon", None, 2)) == "Estimate(value=soon, low=None, high=2)"
