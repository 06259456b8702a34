"""Dates of several units in one column."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from sklearn_chebext._input.columns import read_columns

NEAR = np.datetime64("2003-01-01", "ns")
FAR = np.datetime64("2300-01-01")


@pytest.mark.parametrize(
    "rows",
    [
        [[pd.Timestamp(NEAR)], [dt.date(2300, 1, 1)]],
        [[NEAR], [FAR]],
        [np.array([NEAR]), np.array([FAR])],
        [["2003-01-01T00:00:00.000000000"], ["2300-01-01"]],
        [[pd.Timestamp(NEAR, tz="UTC")], [dt.datetime(2300, 1, 1, tzinfo=dt.UTC)]],
    ],
)
def test_a_far_date_does_not_wrap_beside_nanoseconds(rows):
    (column,) = read_columns(rows)
    assert column.as_numpy().astype("M8[D]").astype(str).tolist() == ["2003-01-01", "2300-01-01"]


def test_a_long_duration_does_not_wrap_beside_nanoseconds():
    (column,) = read_columns([[np.timedelta64(1000, "ns")], [dt.timedelta(days=200_000)]])
    assert column.as_numpy().tolist() == [dt.timedelta(microseconds=1), dt.timedelta(200_000)]


@pytest.mark.parametrize("fine", [NEAR + np.timedelta64(1, "ns"), np.datetime64(1, "as")])
def test_times_that_no_unit_holds_are_refused(fine):
    with pytest.raises(ValueError, match="coarser unit"):
        read_columns([[fine], [FAR]])


@pytest.mark.parametrize("fixed", [np.timedelta64(40, "D"), dt.timedelta(40)])
@pytest.mark.parametrize("unit", ["M", "Y"])
def test_months_beside_days_are_refused_with_the_fix(unit, fixed):
    with pytest.raises(ValueError, match=r"durations in months.*in days"):
        read_columns([[np.timedelta64(1, unit)], [fixed]])
