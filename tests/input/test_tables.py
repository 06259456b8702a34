"""Arrow tables, lone columns of dates, and what cannot be read."""

import datetime as dt

import cftime
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from sklearn_chebext import ChebyshevExtrapolator, ChebyshevForecaster, ExtrapolationDisplay

K = np.arange(12.0)
TIMES = pd.date_range("2024-03-25", periods=12, tz="Europe/Paris")
FRAME = pd.DataFrame({"when": TIMES, "load": K**2 % 7})
y = ((TIMES - TIMES[0]) / pd.Timedelta("1D")).to_numpy() + 3 * FRAME["load"].to_numpy()


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
        pl.from_pandas,
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_a_table_keeps_its_names_and_zones(convert):
    model = ChebyshevExtrapolator(1).fit(convert(FRAME), y)
    assert model.feature_names_in_.tolist() == ["when", "load"]
    assert_allclose(model.predict(FRAME), y, atol=1e-12)
    assert model.domain_[0, 0] == TIMES[0]
    with pytest.raises(ValueError, match="feature names"):
        model.predict(convert(FRAME[["load", "when"]]))
    assert ExtrapolationDisplay.from_estimator(model, convert(FRAME), y).view.x_label == "when"


def test_arrow_targets_dates_and_nulls():
    table = pa.table({"day": [*TIMES.date[:11], None], "y": K})
    model = ChebyshevExtrapolator(1, nan_policy="omit").fit(table.select(["day"]), table["y"])
    assert_allclose(model.predict(table.select(["day"])), [*K[:11], np.nan], atol=1e-12)


@pytest.mark.parametrize("kind", [ChebyshevExtrapolator, ChebyshevForecaster])
@pytest.mark.parametrize(
    "times",
    [
        TIMES.tz_localize(None),
        pd.period_range("2024", periods=12, freq="M"),
        pd.Series(TIMES.tz_localize(None)),
        pl.Series(TIMES.date.tolist()),
        pd.RangeIndex(12),
    ],
)
def test_an_index_or_a_series_of_dates_is_one_column(kind, times):
    model = kind().fit(times, 2 * K)
    assert_allclose(model.predict(times[3:5]), [6, 8])
    assert_allclose(model.score(times, 2 * K), 1)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pl.LazyFrame({"x": K}), "LazyFrame.*collect"),
        (None, "single value None"),
        ([[cftime.DatetimeNoLeap(2000, 1, k + 1)] for k in range(12)], "cftime.*date2num"),
        (pl.DataFrame({"x": [dt.time(k) for k in range(12)]}), "times of day"),
        (pd.DataFrame({"x": pd.interval_range(0, 12)}), "intervals.*mid"),
        (pd.DataFrame({"x": pd.cut(K, 3)}), "intervals.*mid"),
    ],
)
def test_what_cannot_be_read_is_named(X, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ChebyshevExtrapolator().fit(X, K)
