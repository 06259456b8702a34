"""Dates and numbers as files and Arrow bring them."""

import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import DataConversionWarning

from sklearn_chebext import AssumptionWarning, ChebyshevExtrapolator, ChebyshevForecaster

LINE = np.arange(12.0)


@pytest.mark.parametrize(
    "container", [pd.DataFrame, pl.DataFrame, pa.table, lambda d: np.c_[d["t"]]]
)
@pytest.mark.parametrize(
    ("form", "step"),
    [("%Y-%m", "MS"), ("%Y-%m-%d", "D"), ("%Y-%m-%d %H:%M", "h"), ("%Y-%m-%dT%H:%M:%S%z", "12h")],
)
def test_iso_text_is_read_as_dates(container, form, step):
    times = pd.date_range(
        "2023-10-01", periods=13, freq=step, tz="Australia/Sydney" if "z" in form else None
    )
    text = times.strftime(form).tolist()
    for model in (ChebyshevExtrapolator(1), ChebyshevForecaster()):
        model.fit(container({"t": text[:12]}), LINE)
        assert_allclose(model.predict(container({"t": text[12:]})), 12, atol=1e-6)


@pytest.mark.parametrize(
    ("cells", "advice"),
    [
        (["31.01.2024", "01.02.2024"], "dayfirst=True"),
        (["1", "2,5"], 'decimal=","'),
        (["1", "2", "?"], "na_values=['?']"),
        (["1.5", "2"], "astype(float)"),
        (["Jan 2024", "Feb 2024"], "pd.to_datetime"),
        (["2024-02-28", "2024-02-30"], "'2024-02-30', which is no valid date"),
        (["red", "blue"], "OneHotEncoder"),
    ],
)
def test_other_text_gets_the_call_that_converts_it(cells, advice):
    table = pd.read_csv(io.StringIO("\n".join(["x", *cells])), sep=";", dtype=str)
    with pytest.raises(ValueError, match=re.escape(advice)):
        ChebyshevExtrapolator().fit(table, LINE[: len(cells)])


@pytest.mark.parametrize(("form", "step"), [("%Y%m", "MS"), ("%Y%m%d", "5D"), ("%Y%m%d%H", "7h")])
def test_dates_written_as_whole_numbers_warn(form, step):
    codes = pd.date_range("2023-09-01", periods=12, freq=step).strftime(form).astype(int)
    with pytest.warns(DataConversionWarning, match=f'format="{form}"'):
        ChebyshevExtrapolator(1, outliers="keep").fit(np.c_[codes], np.array(codes))


def test_other_large_whole_numbers_do_not_warn():
    for start in (2024, 200_000, 202_405, 20_240_125, 1_700_000_000):
        assert ChebyshevExtrapolator().fit(start + LINE[:, None], LINE).degree_ == 1


@pytest.mark.parametrize("zone", ["+05:30", "-03:00", "America/Lima"])
def test_arrow_keeps_its_zone(zone):
    times = pd.date_range("2021-03-15", periods=13, tz=zone)
    for X in (pa.table({"t": times[:12]}), pa.array(times[:12])):
        assert ChebyshevForecaster().fit(X, LINE).forecast().times[0] == times[12]
        assert ChebyshevExtrapolator(1).fit(X, LINE).domain_[0, 0] == times[0]


def test_polars_int128():
    X = pl.DataFrame({"x": pl.Series(range(2**60, 2**60 + 13), dtype=pl.Int128)})
    assert_allclose(
        ChebyshevExtrapolator().fit(X[:12], pl.Series(range(12), dtype=pl.Int128)).predict(X[12:]),
        12,
    )


def test_messages_quote_only_what_was_passed():
    model = ChebyshevExtrapolator().fit(LINE[:, None], LINE)
    with pytest.raises(ValueError, match=r"single value 7\b"):
        model.predict(7)
    with pytest.warns(AssumptionWarning) as said:
        ChebyshevExtrapolator(Q=0.001).fit(LINE[:, None], LINE)
    assert re.findall(r"\w+=[\d.]*\d", str(said[0].message)) == ["Q=0.001"]
