"""A summary is short, agrees with the model's own answers, and is plain about what is proved."""

import pickle
import re
import warnings
from decimal import Decimal

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from saved_models import FOLDER
from sklearn.exceptions import NotFittedError

from sklearn_chebext import (
    AutoExtrapolator,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevForecaster,
    ExponentialDecay,
    RationalExtrapolator,
)
from sklearn_chebext._queries.proof import Proof
from sklearn_chebext._report.page import page, spell_range

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = np.linspace(-1, 1, 61)[:, None]
y = 1 / (1 + X[:, 0] ** 2)
NOISE = np.random.default_rng(0).normal(0, 0.01, 61)
KNOWN = {"rho": 2.3456789, "Q": 12, "noise_level": 1e-6}
KINDS = [
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    AutoExtrapolator,
    RationalExtrapolator,
    ChebyshevForecaster,
]


def read(model):
    """Return the summary's words on one line, and its table's cells, after checking its form."""
    before = pickle.dumps(model)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        text = model.summary()
    assert pickle.dumps(model) == before
    assert repr(text) == str(text)
    lines = text.splitlines()
    assert len(lines) < 25
    assert max(map(len, lines)) <= 88
    footer = text.partition("\n\n")[2].splitlines()
    rows = [re.split(r"\s{2,}", line.strip()) for line in footer if line.startswith("  ")]
    return " ".join(text.split()), rows[1:]


def numbers(rows, column):
    return np.array([float(row[column]) for row in rows])


@pytest.mark.parametrize("kind", KINDS)
def test_an_estimate_is_in_the_tables_names_and_is_the_models_interval(kind):
    with pytest.raises(NotFittedError):
        kind().summary()
    model = kind().fit(pd.DataFrame({"hour": np.arange(61)}), pd.Series(y + NOISE, name="volts"))
    words, rows = read(model)
    assert "of volts against hour Rows 61 Span hour from 0 to 60" in words
    assert "Not certified: every range is estimated" in words
    assert "Certified" not in words
    at = pd.DataFrame({"hour": numbers(rows, 0)})
    low, high = model.predict_interval(at)
    for column, expected in enumerate([model.predict(at), low, high, high - low], start=1):
        assert np.all(abs(numbers(rows, column) - expected) <= (high - low) / 10)
    assert read(pickle.loads(pickle.dumps(model)))[0] == words


@pytest.mark.parametrize("kind", [ChebyshevExtrapolator, AutoExtrapolator, RationalExtrapolator])
def test_the_noise_is_near_the_truth(kind):
    words, _ = read(kind().fit(X, 1000 * (X[:, 0] + NOISE)))
    found = float(re.search(r"standard deviation (\S+)", words)[1])
    assert found == pytest.approx(1000 * NOISE.std(), rel=0.25)


@pytest.mark.parametrize("kind", [ChebyshevExtrapolator, AutoExtrapolator])
def test_a_printed_certificate_holds_the_enclosure_and_names_its_premises(kind):
    model = kind(**KNOWN).fit(X, y)
    model.set_params(rho=9, noise_level="auto")  # the fit stands as it was
    words, rows = read(model)
    assert "rho=2.3456789 and Q=12" in words
    assert "no error above 1e-06" in words
    assert "Certified, provided" in words
    assert "estimate" not in words
    low, high = model.predict_enclosure(numbers(rows, 0)[:, None])
    assert np.all((numbers(rows, 2) <= low) & (high <= numbers(rows, 3)))
    assert_allclose(numbers(rows, 3)[:3] - numbers(rows, 2)[:3], (high - low)[:3], rtol=0.25)


@pytest.mark.parametrize("kind", [ChebyshevExtrapolator, AutoExtrapolator])
@pytest.mark.parametrize(
    ("changes", "values", "reason"),
    [
        ({}, y + NOISE, "refute what was stated. The residuals"),
        ({"outliers": "drop"}, y + (np.arange(61) == 20), "withdrawn, since outliers"),
        ({"noise_level": "auto"}, y, "needs noise_level."),
    ],
)
def test_it_says_why_a_fit_is_not_certified(kind, changes, values, reason):
    words, _ = read(kind(**KNOWN | changes).fit(X, values))
    assert reason in words
    assert "Certified" not in words
    assert "certified range" not in words


def test_an_empty_enclosure_is_no_certificate(monkeypatch):
    model = ChebyshevExtrapolator(**KNOWN).fit(X, y)
    enclosure = Proof.enclosure
    monkeypatch.setattr(Proof, "enclosure", lambda *arguments: enclosure(*arguments)[::-1])
    words, rows = read(model)
    assert "Not certified" in words
    assert "refute" in words
    assert not rows


def test_many_targets_show_both_kinds_of_range():
    Y = np.outer(y, np.linspace(0.5, 1, 100))
    Y[:, 90:] += NOISE[:, None]
    words, rows = read(ChebyshevExtrapolator(**KNOWN).fit(X, pd.DataFrame(Y).add_prefix("s")))
    assert "Certified for 90 of 100 targets" in words
    assert "for s90, s91, s92 and 7 more" in words
    kinds = {row[0]: row[6] for row in rows}
    assert kinds == {"s0": "certified", "s1": "certified", "s90": "estimated"}


def test_many_columns_with_long_names():
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 1, (100, 30))).add_prefix("long " * 9)
    words, rows = read(ChebyshevExtrapolator(1).fit(table, table.sum(axis=1) / 3e9))
    assert "and 27 more" in words
    assert_allclose(numbers(rows, 2) * 3e9, 14.5 + numbers(rows, 1), atol=0.2)


@pytest.mark.parametrize(
    "model",
    [AutoExtrapolator(nan_policy="omit"), ChebyshevForecaster(7, outliers="drop")],
    ids=repr,
)
def test_rows_left_out_and_jumps(model):
    days = pd.date_range("2024-03-01", periods=61, tz="Europe/Berlin", name="day")
    used = 0.2 * np.arange(61) + 10 * NOISE - 12 * (days >= "2024-04-10")
    used[[5, 6, 20]] = np.nan, np.nan, 99
    words, rows = read(model.fit(days, used))
    assert "58 used of 61" in words
    assert "day (Europe/Berlin) from 2024-03-01 to 2024-04-30" in words
    assert "2 rows with a missing value; 1 outlier (row 20)" in words
    assert "-12 at 2024-04-10" in words
    at = pd.DatetimeIndex([row[0] for row in rows], tz="Europe/Berlin")
    assert_allclose(numbers(rows, 1), model.predict(at), atol=0.06)


@pytest.mark.parametrize("kind", [ChebyshevExtrapolator, ChebyshevForecaster])
@pytest.mark.parametrize(
    ("times", "span"),
    [
        (pd.period_range("2020-01", periods=20, freq="M"), "from 2020-01 to 2021-08"),
        (pd.to_timedelta(np.arange(20) * 250, "ms"), "from 0 s to 4.75 s"),
        (
            pd.date_range("2024", periods=20, freq="15min", tz="+05:30"),
            "(UTC+05:30) from 2024-01-01 00:00+0530 to 2024-01-01 04:45+0530",
        ),
        (pl.DataFrame({"t": 1e9 + np.arange(20) / 10}), "t from 1000000000 to 1000000001.9"),
        (np.arange(20).astype("M8[ns]"), "to 1970-01-01 00:00:00.000000019"),
    ],
    ids=["months", "durations", "offset", "large", "nanoseconds"],
)
def test_x_is_readable(kind, times, span):
    assert span in read(kind().fit(times, np.arange(20) / -3e9))[0]


def test_an_assumption_is_readable():
    minutes = pd.to_timedelta(np.arange(20), "min")
    model = AutoExtrapolator(assume=ExponentialDecay(np.timedelta64(2, "h")), noise_level=0.01)
    words, _ = read(model.fit(minutes, np.exp(-np.arange(20) / 9).round(2)))
    assert "ExponentialDecay(longest_time=2 h) Status Certified" in words


def test_a_stream_counts_all_its_chunks_and_has_the_edge_of_its_samples():
    model = ChebyshevExtrapolator(4, domain=(-1, 9), nan_policy="omit")
    model.partial_fit(X[:30], pl.Series("load", y[:30]), sample_weight=np.arange(30))
    with pytest.raises(ValueError, match="2 targets"):
        model.partial_fit(X, np.c_[y, y])
    model.partial_fit(X[30:], np.where(X[30:, 0] == 0, np.nan, y[30:]))
    words, rows = read(model)
    assert "load against x Rows 59 used of 61 Span x from -0.966667 to 1" in words
    assert "1 row with a missing value; 1 row with no weight" in words
    assert rows[0][0] == "1"


def test_a_long_table_names_its_series():
    shops = np.repeat(np.arange(40), 12)
    table = pd.DataFrame({"week": np.tile(np.arange(12), 40), "shop": shops})
    sales = pd.Series(np.where(shops == 0, np.nan, 100.0 * shops), name="sales")
    words, rows = read(ChebyshevForecaster(4, id_column="shop").fit(table, sales))
    assert "of sales against week, for 40 series by shop" in words
    assert "Not fitted 0," in words
    assert_allclose(numbers(rows, 0), [1, 1, 2, 2, 3, 3])
    assert_allclose(numbers(rows, 2), 100 * numbers(rows, 0))


@pytest.mark.parametrize("name", ["format_1", "format_2_withdrawn"])
def test_models_of_earlier_releases(name):
    for model, *_ in joblib.load(FOLDER / f"{name}.joblib").values():
        if hasattr(model, "score") and hasattr(model, "outliers_"):
            words, _ = read(model)
            assert ("Certified," in words) == np.all(getattr(model, "certified_", False))


def test_a_range_that_is_rounded_outwards_holds_what_it_held():
    rng = np.random.default_rng(0)
    value = rng.normal(size=300) * 10.0 ** rng.integers(-12, 12, 300)
    half = abs(value) * 10.0 ** rng.uniform(-15, 3, 300)
    for centre, distance in zip(value, half, strict=True):
        _, low, high, _ = spell_range(
            centre, centre - distance, centre + distance, 6, outwards=True
        )
        assert Decimal(low) <= Decimal(centre - distance)
        assert Decimal(high) >= Decimal(centre + distance)


def test_a_long_page_cuts_the_essential_facts_last():
    facts = {"Status": "word " * 200 + "end", "Fit": "word " * 400}
    text = page("Title", facts, ["footer"])
    assert len(text.splitlines()) == 24
    assert "end" in text
    assert " ...\n" in text
