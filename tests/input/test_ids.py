"""The ids of a long table, from every library."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from sklearn_chebext import ChebyshevForecaster

STEPS = [0, 1, 2, 0, 1, 2]
Y = [1.0, 1, 1, 9, 9, 9]
TEXT = ["a", "a", "a", "b", None, "b"]
DAYS = np.array(["2020-01-01"] * 3 + ["2021-01-01"] * 3, "M8[D]")
DAYS_WITH_GAP = np.where(np.arange(6) == 4, np.datetime64("NaT", "D"), DAYS).astype("M8[ns]")


def in_pandas(ids):
    return pd.DataFrame({"id": ids, "t": STEPS})


def in_polars(ids):
    return pl.DataFrame({"id": ids, "t": STEPS})


def in_arrow(ids):
    return pa.table({"id": ids, "t": STEPS})


def in_objects(ids):
    return np.array(list(zip(ids, STEPS, strict=True)), object)


@pytest.mark.parametrize(
    "X",
    [
        in_arrow(pa.array(TEXT).dictionary_encode()),
        in_arrow(pa.array(TEXT).dictionary_encode(null_encoding="encode")),
        in_arrow(pa.array([1, 1, 1, 2, None, 2]).dictionary_encode()),
        in_arrow(DAYS_WITH_GAP),
        in_pandas(pd.arrays.ArrowExtensionArray(pa.array(TEXT).dictionary_encode())),
        in_pandas(pd.Categorical(TEXT)),
        in_pandas(pd.array([1, 1, 1, 2, None, 2], "Int64")),
        in_pandas(DAYS_WITH_GAP),
        in_pandas(DAYS_WITH_GAP - DAYS[0]),
        in_pandas(pd.DatetimeIndex(DAYS_WITH_GAP, tz="UTC")),
        in_pandas(pd.DatetimeIndex(DAYS_WITH_GAP).to_period("Y")),
        in_polars(pl.Series(TEXT, dtype=pl.Categorical)),
        in_polars([1.0, 1.0, 1.0, 2.0, np.nan, 2.0]),
        in_polars(DAYS_WITH_GAP),
        in_objects(TEXT),
        in_objects(map(Decimal, ["1", "1", "1", "2", "NaN", "2"])),
        np.ma.masked_equal(np.c_[[7, 7, 7, 8, -1, 8], STEPS], -1),
    ],
)
def test_a_missing_id_is_refused(X):
    with pytest.raises(ValueError, match="id_column is missing in row 4"):
        ChebyshevForecaster(id_column=0).fit(X, Y)


@pytest.mark.filterwarnings("ignore:X (does not have valid|has) feature names")
@pytest.mark.parametrize(
    "tables",
    [
        [
            in_pandas(DAYS.astype("M8[ns]")),
            in_pandas(DAYS.astype("M8[s]")),
            in_pandas(pd.Categorical(DAYS.astype("M8[ns]"))),
            in_polars(DAYS),
            in_arrow(pa.array(DAYS.astype("M8[ms]")).dictionary_encode()),
            in_objects(DAYS.tolist()),
            in_objects(DAYS),
        ],
        [
            in_pandas(pd.DatetimeIndex(DAYS, tz="UTC").tz_convert("Asia/Tokyo")),
            in_polars(pl.Series(DAYS.astype("M8[ns]")).dt.replace_time_zone("UTC")),
            in_arrow(pa.array(DAYS.astype("M8[s]"), pa.timestamp("s", "Europe/Berlin"))),
        ],
        [
            in_pandas(np.repeat([1, 2], 3).astype("m8[D]").astype("m8[ns]")),
            in_objects([dt.timedelta(1)] * 3 + [dt.timedelta(2)] * 3),
        ],
    ],
    ids=["dates", "aware dates", "durations"],
)
def test_equal_times_are_one_id_in_any_unit_and_library(tables):
    for fitted in tables:
        model = ChebyshevForecaster(id_column=0).fit(fitted, Y)
        for asked in tables:
            assert_allclose(model.predict(asked), Y)


def test_an_unseen_date_is_named_as_a_date():
    model = ChebyshevForecaster(id_column="id").fit(in_pandas(DAYS.astype("M8[ns]")), Y)
    with pytest.raises(ValueError, match="The id 2020-01-02"):
        model.predict(in_pandas((DAYS + np.timedelta64(1, "D")).astype("M8[ns]")))


def test_huge_integer_ids_stay_apart():
    X = in_objects([-1, -1, 2**63, 2**63, 2**63 + 1, 2**63 + 1])
    assert len(ChebyshevForecaster(id_column=0).fit(X, Y).ids_) == 3
