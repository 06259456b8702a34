"""Input as people hold it. "Line" is y = 2x + 1 on ten steps, so the next value is 21."""

import copy
import datetime as dt
import pickle
import warnings
from itertools import cycle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import DataConversionWarning, NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from sklearn_chebext import (
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevFeatures,
    ChebyshevForecaster,
    EdgeSplit,
    ExtrapolationWarning,
    RationalExtrapolator,
)

K = np.arange(11)
X = K[:10, None]
LINE = 2.0 * K[:10] + 1
DAYS = np.datetime64("2024-02-25") + K.astype("m8[D]")
CURVES = [ChebyshevExtrapolator(), ChebyshevExtrapolatorCV(), RationalExtrapolator()]
REGRESSORS = [*CURVES, ChebyshevForecaster()]
PREDICTORS = [*REGRESSORS, make_pipeline(ChebyshevFeatures(1), LinearRegression())]
ENTRIES = [
    *(lambda X, model=model: clone(model).fit(X, LINE) for model in PREDICTORS),
    lambda X: list(EdgeSplit(1).split(X)),
]
HOURS = pd.date_range("2024-03-30 21:00", periods=11, freq="h", tz="Europe/Berlin")
SEEDED = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def each(models):
    return pytest.mark.parametrize("model", models, ids=lambda model: type(model).__name__)


def column(values):
    return np.array(list(values), object)[:, None]


def frame(values):
    return pd.DataFrame({"t": values})


def polars(values):
    return pl.DataFrame({"t": values})


FORMS = {
    "datetime64": DAYS[:, None],
    "months": np.arange("2023-06", "2024-05", dtype="M8[M]")[:, None],
    "timedelta64": (DAYS - DAYS[0])[:, None],
    "date objects": column(DAYS.tolist()),
    "datetime lists": [[time] for time in DAYS.astype("M8[s]").tolist()],
    "timedelta objects": column(dt.timedelta(minutes=k) for k in range(11)),
    "aware objects": column(HOURS.to_pydatetime()),
    "timestamps by nanosecond": column(pd.date_range("2024", periods=11, freq="ns")),
    "ancient dates": column(dt.date(1200, 1, 1 + k) for k in range(11)),
    "pandas dates": frame(DAYS),
    "pandas aware": frame(HOURS),
    "pandas timedelta": frame(pd.to_timedelta(K, "s")),
    **{f"periods {f}": frame(pd.period_range("2024", periods=11, freq=f)) for f in "hDWMQY"},
    "period objects": column(pd.period_range("2024", periods=11, freq="M")),
    "pandas Int64": frame(pd.array(K + 17 * 10**17, "Int64")),
    "pandas Float32": frame(pd.array(K, "Float32")),
    "pandas category": frame(pd.Categorical(K)),
    "polars date": polars(DAYS),
    "polars aware": polars(list(HOURS.to_pydatetime())),
    "polars duration": polars((DAYS - DAYS[0]).astype("m8[ms]")),
    "polars int": polars(K + 17 * 10**17),
    "int64": (K + 17 * 10**17)[:, None],
    "int64, all of it": np.array([[-(2**63) + k * (2**64 // 10)] for k in range(11)]),
    "int8": (25 * K - 125).astype(np.int8)[:, None],
    "uint64": (K.astype(np.uint64) + np.uint64(2**64 - 11))[:, None],
    "int lists": [[17 * 10**17 + k] for k in range(11)],
    "huge": 8e306 * (2.0 * K[:, None] - 10),
    "tiny": 1e-300 * K[:, None],
}


@pytest.mark.parametrize(
    ("model", "form"),
    # The three curves share one reader, so they take turns.
    [
        pytest.param(model, form, id=f"{form}-{type(model).__name__}")
        for curve, form in zip(cycle(CURVES), FORMS)
        for model in (curve, *PREDICTORS[len(CURVES) :])
    ],
)
def test_line_in_every_form(model, form):
    table = FORMS[form]
    assert_allclose(clone(model).fit(table[:10], LINE).predict(table[10:]), [21])


@each(PREDICTORS[len(CURVES) - 1 :])
def test_units_and_zones_may_change_after_the_fit(model):
    model = clone(model).fit(DAYS[:10, None], LINE)
    for unit in ("ns", "s", "h"):
        assert_allclose(model.predict(DAYS[10:, None].astype(f"M8[{unit}]")), 21)
    assert_allclose(model.predict([[dt.datetime(2024, 3, 5, 12)]]), 20)
    model.fit(frame(HOURS[:10]), LINE)
    assert_allclose(model.predict(frame(HOURS[10:].tz_convert("Asia/Tokyo"))), 21)
    model.fit(FORMS["periods M"][:10], LINE)
    assert_allclose(model.predict(frame(pd.to_datetime(["2024-11-01"]))), 21)


@each(PREDICTORS[len(CURVES) - 1 :])
@pytest.mark.parametrize(
    ("fitted", "asked", "names"),
    [
        (HOURS, DAYS, "naive.*aware"),
        (DAYS, K, "numbers.*dates"),
        (K, DAYS - DAYS[0], "durations.*numbers"),
    ],
)
def test_kinds_do_not_mix(model, fitted, asked, names):
    model = clone(model).fit(frame(fitted[:10]), LINE)
    with pytest.raises(ValueError, match=names):
        model.predict(frame(asked))


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, np.array])
def test_a_date_column_beside_numbers(container):
    table = {"day": DAYS, "load": K % 3}
    table = (
        np.array(list(zip(DAYS, K % 3, strict=True)), object)
        if container is np.array
        else container(table)
    )
    model = ChebyshevExtrapolator(1).fit(table[:10], LINE + 5 * (K[:10] % 3))
    assert_allclose(model.predict(table[10:]), 26)
    assert model.domain_.tolist() == [[DAYS[0], DAYS[9]], [0, 2]]
    assert_allclose(
        clone(model).set_params(domain=model.domain_).fit(table[:10], LINE).coef_,
        [10, 9, 0],
        atol=1e-13,
    )


def test_dates_in_and_out():
    known = {"rho": 3, "Q": 20, "noise_level": 0}
    model = ChebyshevExtrapolator(
        1, **known, domain=(dt.date(2024, 2, 24), DAYS[10] + np.timedelta64(1, "D"))
    )
    model.fit(DAYS[:10, None], LINE)
    assert_array_equal(model.domain_, np.array([["2024-02-24", "2024-03-07"]], "M8[D]"))
    assert np.abs(
        model.reach_ - np.array(["2024-02-20", "2024-03-11"], "M8[D]")
    ).max() < np.timedelta64(1, "ms")
    assert np.isinf(model.predict_bound(model.reach_.T)).all()
    low, high = model.trusted_range(20)
    assert_allclose(model.predict_bound([[low], [high]]), 20)
    polynomial = model.to_polynomial()
    assert (polynomial.symbol, model.to_polynomial(unit="hours").symbol) == ("days", "hours")
    assert_allclose([polynomial(11), polynomial.deriv()(0)], [21, 2])
    assert_allclose(model.to_polynomial(unit="hours").deriv()(0), 2 / 24)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("y", [LINE, np.sin(LINE / 9)], ids=["far reach", "near reach"])
def test_domain_and_reach_can_be_fed_back(form, y):
    model = ChebyshevExtrapolator(out_of_reach="ignore").fit(FORMS[form][:10], y)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        assert_allclose(model.predict(model.domain_.T), y[[0, -1]], atol=1e-6)
        at_reach = model.predict_bound(model.reach_.T)
        # The largest float cuts a huge x's reach short.
        assert np.all(at_reach >= (0 if form == "huge" else model.predict_bound(model.domain_.T)))
    assert_allclose(model.to_polynomial().coef, model.coef_)


@each(CURVES)
@pytest.mark.parametrize("step", [1.7e307, 5e-324])
def test_the_ends_of_the_float_range(model, step):
    x = step * (2.0 * K[:, None] - 10)
    assert_allclose(clone(model).fit(x[:10], LINE).predict(x[10:]), 21)


def test_aware_domain_keeps_its_zone():
    low = ChebyshevExtrapolator().fit(frame(HOURS[:10]), LINE).domain_[0, 0]
    assert (low, str(low.tzinfo)) == (HOURS[0], "Europe/Berlin")


@pytest.mark.parametrize("entry", ENTRIES)
def test_merged_float32_timestamps_warn(entry):
    with (
        pytest.warns(DataConversionWarning, match="lost precision before"),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", ExtrapolationWarning)
        entry((1.7e9 + 60 * X).astype(np.float32))


@each(REGRESSORS)
@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
def test_parabola_on_years_at_any_scale(model, scale):
    years = np.arange(2000, 2021)
    model = clone(model).fit(years[:, None], scale * (years - 2010.0) ** 2)
    assert_allclose(model.predict([[2021]]), 121 * scale)
    # Whole numbers may have been rounded.
    assert_allclose(
        model.predict_interval([[2021]]), 121 * scale, rtol=0.04 if scale == 1 else 1e-6
    )


@each(REGRESSORS)
def test_masked_cells_are_left_out_of_their_own_target_only(model):
    Y = np.column_stack([np.where(K[:10] == 4, -999, LINE), LINE + 9 * (K[:10] == 4)])
    Y = np.ma.masked_equal(Y, -999)
    both = clone(model).fit(X, Y)
    second = clone(model).fit(X, Y.data[:, 1])
    assert_allclose(both.predict([[4]])[0], [9, second.predict([[4]])[0]])
    assert_allclose(clone(model).fit(X, Y[:, 0]).score(X, Y[:, 0]), 1)
    hidden = np.ma.masked_invalid(np.where(X == 3, np.inf, X))
    assert_allclose(clone(model).fit(hidden, LINE).predict(hidden)[2:5], [5, np.nan, 9])


HOLED = {
    "NaN": np.where(K >= 8, np.nan, K)[:10, None],
    "None": column([*range(8), None, None]),
    "NA": frame(pd.array([*range(8), pd.NA, pd.NA], "Int64")),
    "NaT": np.where(K >= 8, np.datetime64("NaT", "D"), DAYS)[:10, None],
    "aware NaT": frame(HOURS.where(K < 8)[:10]),
    "period NaT": frame(pd.period_range("2024", periods=11, freq="M").where(K < 8)[:10]),
    "null": polars([*DAYS[:8].tolist(), None, None]),
}


@pytest.mark.parametrize(("model", "form"), list(zip(cycle(CURVES), HOLED)))
def test_missing_x(model, form):
    table = HOLED[form]
    model = clone(model)
    for call in (
        lambda: model.fit(table, LINE),
        lambda: model.fit(table[:8], LINE[:8]).predict(table),
    ):
        with pytest.raises(ValueError, match=r'Input X .* row 8.*nan_policy="omit"'):
            call()
    whole = model.domain_
    model.set_params(nan_policy="omit").fit(table, LINE)
    assert_array_equal(model.domain_, whole)
    assert_allclose(model.predict(table), np.where(K < 8, 2 * K + 1, np.nan)[:10])
    for end in model.predict_interval(table):  # the last digit sets its width
        assert_allclose(end, model.predict(table), atol=1)
    assert_allclose(model.score(table, LINE), 1)


@each(CURVES)
def test_missing_y_and_infinity(model):
    y = pd.Series([*LINE[:9], pd.NA], dtype="Float64")
    model = clone(model)
    with pytest.raises(ValueError, match=r'Input y .* row 9.*nan_policy="omit"'):
        model.fit(X, y)
    assert_array_equal(model.set_params(nan_policy="omit").fit(X, y).domain_, [[0, 8]])
    for name, data in (("X", (X - np.inf, LINE)), ("y", (X, LINE + np.inf))):
        with pytest.raises(ValueError, match=f"{name} contains infinity"):
            model.fit(*data)


def test_weights():
    model = ChebyshevExtrapolator(0)
    assert_allclose(model.fit([[0], [1]], [0, 1], [1, 4]).coef_, [0.8])
    assert_allclose(model.fit([[0], [1]], [0, 1], [1e307, 4e307]).coef_, [0.8])
    for weight, message in (
        ([1, -1], "Negative"),
        ([0, 0], "zero"),
        ([1], "shape"),
        ([1, np.nan], "NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            model.fit([[0], [1]], [0, 1], weight)


@each(CURVES[:2])
def test_one_distinct_x(model):
    model = clone(model).fit([[5]] * 3, [1, 2, 3])
    with pytest.warns(ExtrapolationWarning):
        value, bound = model.predict([[5], [5.001], [-9]], return_bound=True)
    assert_allclose(value, 2)
    assert np.isfinite(bound).tolist() == [True, False, False]


def test_a_degree_that_the_x_cannot_determine():
    with pytest.warns(UserWarning, match="degree 2 is used"):
        assert ChebyshevExtrapolator(7).fit(X % 3, LINE).degree_ == 2
    with pytest.warns(UserWarning, match="degree 9 is used"):
        assert ChebyshevExtrapolatorCV([12]).fit(X, LINE).degree_ == 9


def test_far_out_on_a_logarithm():
    model = ChebyshevExtrapolator(5).fit(np.arange(20)[:, None], np.log1p(np.arange(20)))
    with pytest.warns(ExtrapolationWarning):
        assert model.predict([[80]], return_bound=True)[1] == np.inf


@pytest.mark.parametrize("entry", ENTRIES[len(CURVES) - 1 :])
@pytest.mark.parametrize(
    ("X", "fix"),
    [
        (K[:10], r"X = np\.reshape\(X, \(-1, 1\)\)"),
        (pd.Series(K[:10]), r"X = X\.to_frame\(\)"),
        (pl.Series(K[:10]), r"X = X\.to_frame\(\)"),
        (frame(["13/01/2024"] * 10), "dayfirst"),
        (X + 0j, r"X = np\.real\(X\)"),
        (sparse.csr_array((10**6, 10**3)), "limit of 50,000,000 cells"),
        (column([*DAYS[:9], 3]), "mixes numbers and"),
    ],
)
def test_errors_show_the_fix(entry, X, fix):
    with pytest.raises((ValueError, TypeError), match=fix):
        entry(X)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("rho", 1), ("rho", np.nan), ("rho", np.inf), ("Q", 0), ("Q", np.nan)],
        *[("noise_level", -1e-3), ("noise_level", np.nan), ("degree", 10**9), ("degree", -1)],
        *[("domain", (0, 5)), ("domain", (9, 0)), ("domain", (0, np.inf)), ("domain", (0, 1, 2))],
        ("domain", (DAYS[0], DAYS[1])),
    ],
)
def test_bad_parameters_are_named_with_their_value(name, value):
    with pytest.raises(ValueError, match=name) as caught:
        ChebyshevExtrapolator(**{name: value}).fit(X, LINE)
    assert repr(value) in str(caught.value)


def test_too_many_terms_are_refused():
    with pytest.raises(ValueError, match="limit of 10000 terms"):
        ChebyshevExtrapolator(4000).fit(np.eye(10), LINE)


@each(REGRESSORS)
def test_a_failed_fit_changes_nothing(model):
    model = clone(model)
    with pytest.raises(ValueError, match="inconsistent"):
        model.fit(frame(K), LINE)
    with pytest.raises(NotFittedError):
        model.predict(X)
    before = pickle.dumps(model.fit(X, LINE))
    with pytest.raises(ValueError, match="infinity"):
        model.fit(frame(K[:10]), np.full((10, 2), np.inf))
    assert pickle.dumps(model) == before


@SEEDED
@given(
    st.sampled_from(REGRESSORS),
    st.sampled_from(["D", "h", "s", "ms", "ns"]),
    st.sampled_from(["M8", "m8", "i8"]),
    st.integers(-(10**4), 10**4),
    st.integers(1, 100),
    st.permutations(range(10)),
)
def test_any_unit_origin_step_and_order(model, unit, kind, origin, step, order):
    times = (origin + step * K[:, None]).astype("i8" if kind == "i8" else f"{kind}[{unit}]")
    new = times[[10, 2]] if kind == "i8" else times[[10, 2]].astype(f"{kind}[ns]")
    arguments = times[order], LINE[order]
    kept = copy.deepcopy(arguments)
    assert_allclose(clone(model).fit(*arguments).predict(new), [21, 5])
    for argument, before in zip(arguments, kept, strict=True):
        assert_array_equal(argument, before)


@settings(SEEDED, max_examples=4)
@given(st.lists(st.integers(0, 3), min_size=20, max_size=20), st.randoms(use_true_random=False))
def test_weights_repeats_and_order_give_one_fit_and_one_bound(counts, random):
    x = np.linspace(0, 1, 21)[:, None]
    counts = np.array([*counts, 1])
    y = np.cos(3 * x[:, 0]) + 1e-3 * np.sin(999 * x[:, 0])
    rows = list(np.repeat(range(21), counts))
    random.shuffle(rows)
    model = ChebyshevExtrapolator(out_of_reach="ignore")
    weighted = clone(model).fit(x, y, counts / 7)
    repeated = clone(model).fit(x[rows], y[rows])
    assert_allclose(weighted.predict(x, True), repeated.predict(x, True), rtol=1e-6, atol=1e-9)
    assert_allclose(
        weighted.predict_interval(x), repeated.predict_interval(x), rtol=1e-6, atol=1e-9
    )


FLOATS = st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(SEEDED, max_examples=75)
@given(
    st.sampled_from(CURVES), st.lists(st.tuples(FLOATS, FLOATS), min_size=1, max_size=12), FLOATS
)
def test_any_finite_numbers_fit_without_a_floating_point_warning(model, rows, new):
    x, y = np.array(rows).T
    model = clone(model).fit(x[:, None], y)
    assert not np.isnan(model.predict(x[:, None])).any()
    model.predict_interval([[new]])
    if hasattr(model, "predict_bound"):
        assert model.predict_bound([[new]])[0] >= 0
