"""Dates and numbers as files and Arrow bring them."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from sklearn_chebext import AssumptionWarning, ChebyshevExtrapolator, ChebyshevForecaster
from sklearn_chebext._input.columns import read_column

LINE = np.arange(12.0)


@pytest.mark.parametrize(
    ("container", "form", "step"),
    # Every container hands the same cells to one parser, so they take turns.
    [
        (pd.DataFrame, "%Y-%m", "MS"),
        (pl.DataFrame, "%Y-%m-%d", "D"),
        (pa.table, "%Y-%m-%d %H:%M", "h"),
        (lambda columns: np.c_[columns["t"]], "%Y-%m-%dT%H:%M:%S%z", "12h"),
    ],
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
    ("text", "meant"),
    [
        ("2025/01/31", "2025-01-31"),
        ("2025.1.2 7:05", "2025-01-02T07:05"),
        ("1 Jan 2025", "2025-01-01"),
        ("02-FEB-2025 12:30 am", "2025-02-02T00:30"),
        ("March 3rd, 2025 at 4 PM", "2025-03-03T16"),
        ("Sept 2025", "2025-09"),
        ("1 Jan 2025 10:00 GMT+0200", "2025-01-01T08:00"),
        ("1 Jan 2025 10:00 UTC", "2025-01-01T10:00"),
        ("31JAN2025", "2025-01-31"),
        ("20250131T0930", "2025-01-31T09:30"),
        ("Fri Jan 31 09:30:05 2025", "2025-01-31T09:30:05"),
        ("Fri, 31 Jan 2025 09:30:00 -0330", "2025-01-31T13:00"),
        ("2025-01-31T09:30:00.123456789+01:00", "2025-01-31T08:30:00.123456789"),
    ],
)
def test_text_with_one_meaning_is_read(text, meant):
    assert read_column(np.array([text]), "X").as_numpy()[0] == np.datetime64(meant)


@pytest.mark.parametrize(
    "form",
    [
        "%Y/%m/%d %H:%M",
        "%d %b %Y %H:%M",
        "%H:%M %d %b %Y",  # in the first cell the hour is also the day
        "%B %d, %Y %I:%M %p",
        "%a, %d %b %Y %H:%M:%S %z",
        "%a %b %d %H:%M:%S %z %Y",
    ],
)
def test_a_column_of_text_may_mix_formats_and_offsets(form):
    times = pd.date_range("2024-10-10 10:10", periods=20, freq="310h", tz="America/St_Johns")
    text = [*times.strftime(form), "2300-01-01 00:00" + "Z" * ("z" in form)]
    meant = times.tz_convert(None) if "z" in form else times.tz_localize(None)
    *found, last = read_column(np.array(text), "X").as_numpy()
    assert found == list(meant.to_numpy())
    assert last == np.datetime64("2300-01-01")


@pytest.mark.parametrize(
    "cell",
    [
        *["31.01.2024", "01/02/2024", "Jan-22", "Jan 31 09:30:05.1234", "1 janv. 2024", "2024Q1"],
        *["2024-02-30", "2025-01-01 10:00 CST", "2025-01-01;12.5", "2025-01-01,12.5", "12:30"],
        *["2025-01-01 10:00 +25:00", "2025-13-01"],
        *["2024", "2024.01", "20240131", "2,5", "20%", "$20", "?", "", "today", "NaT", "red"],
    ],
)
def test_other_text_is_shown_with_the_calls_that_convert_it(cell):
    shown = re.escape(f"{cell!r} in row 1")
    with pytest.raises(ValueError, match=f"{shown}.*to_datetime.*to_numeric.*OneHotEncoder"):
        ChebyshevExtrapolator().fit([["2024-01-01"], [cell]], LINE[:2])


@pytest.mark.parametrize(
    ("text", "unit"),
    [("2025-09", "M"), ("Sep 2025", "M"), ("1 Sep 2025", "D"), ("1200/09/01", "D")],
)
def test_text_stands_for_a_whole_month_or_day(text, unit):
    column = read_column(np.array([text]), "X")
    assert (column.unit, column.in_months) == ("D", unit == "M")


def test_a_loaded_forecaster_gives_times_in_the_library_of_x():
    days = pd.date_range("2024", periods=12, tz="Europe/Berlin")
    models = [ChebyshevForecaster(1).fit(X, LINE) for X in (days, pl.Series(days))]
    script = (
        "import pickle, sys\n"
        "for model in pickle.load(sys.stdin.buffer): print(type(model.forecast().times).__name__)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(models))
    assert printed.split() == [b"DatetimeIndex", b"Series"]


@pytest.mark.parametrize(("form", "step"), [("%Y%m", "MS"), ("%Y%m%d", "5D"), ("%Y%m%d%H", "7h")])
def test_dates_written_as_whole_numbers_are_refused(form, step):
    codes = pd.date_range("2023-09-01", periods=12, freq=step).strftime(form).astype(int)
    with pytest.raises(ValueError, match=f'format="{form}"'):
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
