"""Ranges through scikit-learn's wrappers stay true, or the call says why they cannot."""

import mpmath
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special
from sklearn import preprocessing as pre
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.ensemble import BaggingRegressor, VotingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, RandomizedSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline, make_pipeline, make_union

from sklearn_chebext import (
    ChebyshevExtrapolator,
    ChebyshevFeatures,
    ChebyshevForecaster,
    ExtrapolationWarning,
    GroupedExtrapolator,
    Shape,
    crossing,
    inverse_predict,
    predict_bound,
    predict_enclosure,
    predict_interval,
)
from sklearn_chebext._input.columns import _SKLEARN_NEEDS_INTERCHANGE

X = np.linspace(10, 30, 41)[:, None]
AHEAD = np.array([[20.2], [31.0]])
FUNCTIONS = [predict_bound, predict_enclosure, predict_interval]


def curve(X):
    return 1 / (1 + (X[:, 0] / 10 - 2) ** 2)


y = curve(X)


def certified():
    return ChebyshevExtrapolator(rho=2.3, Q=7.7, noise_level=1e-6)


class Echo(RegressorMixin, BaseEstimator):
    """Answers with the range from X's first column to its last, for each target."""

    def __init__(self, is_certified=True):
        self.is_certified = is_certified

    def fit(self, X, y):
        self.certified_ = self.is_certified
        self.ones_ = np.ones(np.shape(y)[1:])
        return self

    def predict_enclosure(self, X, confidence=None):
        X = np.asarray(X, dtype=float)
        return np.multiply.outer(X[:, 0], self.ones_), np.multiply.outer(X[:, -1], self.ones_)

    predict_interval = predict_enclosure

    def predict(self, X):
        return np.mean(self.predict_enclosure(X), axis=0)

    def predict_bound(self, X, confidence=None):
        return self.predict_enclosure(X)[1] - self.predict(X)


def echo(func=None, inverse_func=None, transformer=None, y=y, is_certified=True):
    return TransformedTargetRegressor(
        Echo(is_certified),
        func=func,
        inverse_func=inverse_func,
        transformer=transformer,
        check_inverse=False,
    ).fit(X, y)


def test_a_certificate_holds_through_every_wrapper_at_once():
    scaling = make_pipeline(pre.StandardScaler(), "passthrough", pre.MinMaxScaler())
    inner = make_pipeline(scaling, None, make_pipeline(certified()))
    logged = TransformedTargetRegressor(inner, func=np.log10, inverse_func=lambda z: 10**z)
    negated = TransformedTargetRegressor(logged, func=np.negative, inverse_func=np.negative)
    search = GridSearchCV(negated, {"check_inverse": [True]}, cv=[(range(41), range(41))])
    model = FrozenEstimator(search.fit(X, -(10**y)))

    truth, value, bound = -(10 ** curve(AHEAD)), model.predict(AHEAD), predict_bound(model, AHEAD)
    low, high = predict_enclosure(model, AHEAD)
    assert np.all((low < truth) & (truth < high))
    assert np.all(abs(value - truth) < bound)
    plain = certified().fit(X, y)
    farther = 10 ** (plain.predict(AHEAD) + plain.predict_bound(AHEAD))
    assert bound == pytest.approx(farther + value, rel=1e-4)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_confidence_reaches_the_estimator(function):
    model = certified().set_params(noise="gaussian", noise_level=1e-3)
    noisy = y + np.random.default_rng(0).normal(0, 1e-3, len(y))
    pipeline = make_pipeline(pre.StandardScaler(), model).fit(X, noisy)
    method = getattr(model, function.__name__)
    expected = method((AHEAD - X.mean()) / X.std(), confidence=0.6)
    assert np.allclose(function(pipeline, AHEAD, confidence=0.6), expected)


@pytest.mark.parametrize("kind", [GridSearchCV, RandomizedSearchCV, HalvingGridSearchCV])
@pytest.mark.filterwarnings("ignore:The total space")
def test_searches(kind):
    search = kind(Echo(), {"is_certified": [True]}, cv=2)
    with pytest.raises(NotFittedError):
        predict_bound(search, [[1, 5]])
    assert predict_bound(search.fit(X, y), [[1, 5]]) == 2
    with pytest.raises(ValueError, match="refit=True"):
        predict_bound(search.set_params(refit=False), [[1, 5]])


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("wrap", [lambda m: m, make_pipeline, TransformedTargetRegressor])
def test_unfitted(function, wrap):
    with pytest.raises(NotFittedError):
        function(wrap(certified()), AHEAD)


@pytest.mark.parametrize(
    "model",
    [
        BaggingRegressor(certified()),
        VotingRegressor([("only", certified())]),
        MultiOutputRegressor(certified()),
        ChebyshevForecaster(),
        make_pipeline(LinearRegression()).fit(X, y),
        make_pipeline(pre.StandardScaler(), "passthrough"),
    ],
)
def test_what_has_no_bound_says_so(model):
    with pytest.raises(TypeError, match="has no predict_bound"):
        predict_bound(model, AHEAD)


def test_subclasses():
    class Logging(Pipeline):
        def predict(self, X):
            return super().predict(X)

    class Doubling(Pipeline):
        def predict(self, X):
            return 2 * super().predict(X)

    class Knowing(Doubling):
        def predict_bound(self, X, confidence):
            return confidence

    steps = [("echo", Echo().fit(X, y))]
    assert predict_bound(Logging(steps), [[1, 5]]) == 2
    assert predict_bound(Knowing(steps), [[1, 5]]) == 0.95
    with pytest.raises(TypeError, match="Doubling changes the prediction"):
        predict_bound(Doubling(steps), [[1, 5]])


@pytest.mark.parametrize(
    ("func", "inverse", "ends", "expected"),
    [
        (np.reciprocal, np.reciprocal, [2, 4], [0.25, 0.5]),
        (np.reciprocal, lambda z: 1 / z, [0, 4], [0.25, np.inf]),
        (np.sqrt, np.square, [-1, 2], [0, 4]),
        (np.exp, np.log, [-1, 1], [-np.inf, 0]),
        (np.cbrt, lambda z: z**3, [-1, 2], [-1, 8]),
        (np.log, np.exp, [-np.inf, np.inf], [0, np.inf]),
        (np.log, np.exp, [np.nan, np.nan], [np.nan, np.nan]),
        (special.logit, lambda z: 1 / (1 + np.exp(-z)), [0, np.inf], [0.5, 1]),
    ],
)
def test_the_range_of_a_formula(func, inverse, ends, expected):
    found = predict_enclosure(echo(func, inverse), [ends])
    assert np.ravel(found) == pytest.approx(expected, nan_ok=True, abs=1e-12)


@pytest.mark.parametrize(
    ("func", "inverse", "ends"),
    [(np.reciprocal, np.reciprocal, [-1, 2]), (np.sqrt, np.square, [-2, -1])],
)
def test_a_pole_or_no_value_leaves_only_that_row_unlimited(func, inverse, ends):
    with pytest.warns(ExtrapolationWarning, match="1 of 2 rows, first row 1"):
        low, high = predict_enclosure(echo(func, inverse), [[1, 1], ends])
    assert [*low, *high] == pytest.approx([1, -np.inf, 1, np.inf])


def test_ends_are_rounded_outward():
    points = np.random.default_rng(0).uniform(-3, 3, (50, 1))
    model = echo(np.log1p, np.expm1)
    with mpmath.workdps(40):
        for (z,), low, high in zip(points, *predict_enclosure(model, points), strict=True):
            assert mpmath.mpf(low) < mpmath.expm1(mpmath.mpf(z)) < mpmath.mpf(high)


@pytest.mark.parametrize("targets", [y, y[:, None], np.c_[y, np.exp(5 * y)]], ids=np.shape)
@pytest.mark.parametrize(
    "transformer",
    [
        None,
        pre.StandardScaler(with_mean=False),
        pre.RobustScaler(),
        pre.MinMaxScaler((2, 5)),
        pre.MaxAbsScaler(),
        pre.PowerTransformer("box-cox"),
        make_pipeline(pre.PowerTransformer(), pre.MinMaxScaler()),
    ],
)
def test_known_transformers_agree_with_their_own_inverse(transformer, targets):
    model = echo(transformer=transformer, y=targets)
    ends = np.array([[-1.0, 0.5], [0.2, 0.7], [-0.9, -0.3]])
    low, high = model.predict(ends[:, :1]), model.predict(ends[:, 1:])
    assert np.array(predict_enclosure(model, ends)) == pytest.approx(np.array([low, high]))
    value = model.predict(ends)
    assert predict_bound(model, ends) == pytest.approx(np.maximum(value - low, high - value))


@pytest.mark.parametrize(
    ("power", "expected"), [(0.5, [0, 6.25]), (-1, [0.25, np.inf]), (0, np.exp([-3, 3]))]
)
def test_box_cox_past_its_domain(power, expected):
    model = echo(transformer=pre.PowerTransformer("box-cox", standardize=False))
    model.transformer_.lambdas_[:] = power
    assert np.ravel(predict_enclosure(model, [[-3, 3]])) == pytest.approx(expected)


def test_an_inverse_that_can_only_be_sampled_gives_estimates_and_no_certificate():
    functions = (lambda y: -special.logit(y / 2), lambda z: 2 * np.exp(-z) / (1 + np.exp(-z)))
    ends = [[0, np.log(3)], [0, 0], [-np.inf, np.inf]]
    expected = pytest.approx(np.array([[0.5, 1, -np.inf], [1, 1, np.inf]]))
    assert np.array(predict_interval(echo(*functions), ends)) == expected
    assert np.array(predict_enclosure(echo(*functions, is_certified=False), ends)) == expected
    for function in (predict_bound, predict_enclosure):
        with pytest.raises(ValueError, match=r"not known to preserve.*predict_interval"):
            function(echo(*functions), ends[:1])


@pytest.mark.parametrize(
    ("given", "ends", "reason"),
    [
        ({"func": np.arcsin, "inverse_func": np.sin}, [1, 2], "not monotone"),
        ({"func": lambda y: 1 / y, "inverse_func": lambda z: z / z**2}, [-1, 2], "not monotone"),
        ({"func": np.square, "inverse_func": lambda z: np.sqrt(z.copy())}, [-1, 2], "NaN"),
        ({"func": np.positive, "inverse_func": lambda z: z.clip(0, 1)}, [0.5, 2], "clips"),
        ({"func": np.log10, "inverse_func": np.exp}, [1, 2], "does not undo"),
        ({"transformer": pre.QuantileTransformer(n_quantiles=20)}, [0.5, 0.99], "clips"),
        ({"transformer": PCA(), "y": np.c_[y, y**2]}, [0, 1], "mixes"),
        ({"transformer": PCA(1), "y": np.c_[y, y**2]}, [0, 1], "mixes"),
    ],
)
def test_an_inverse_that_would_mislead_is_refused(given, ends, reason):
    with pytest.raises(ValueError, match=reason):
        predict_interval(echo(**given), [ends])


def test_quantiles_of_y_serve_inside_the_training_range():
    model = echo(transformer=pre.QuantileTransformer(n_quantiles=41), y=X[:, 0])
    assert np.ravel(predict_interval(model, [[0.25, 0.5]])) == pytest.approx([15, 20])


@pytest.mark.parametrize(
    "step",
    [
        pre.MinMaxScaler(clip=True, copy=False),
        pre.QuantileTransformer(n_quantiles=20),
        pre.KBinsDiscretizer(encode="ordinal", strategy="uniform"),
        pre.SplineTransformer(),
        make_union(make_pipeline(pre.StandardScaler(), pre.MinMaxScaler(clip=True))),
        make_column_transformer((pre.MinMaxScaler(clip=True), [0])),
        FrozenEstimator(pre.MinMaxScaler(clip=True).fit(X)),
    ],
)
def test_a_row_that_is_clipped_to_the_edge_is_refused(step):
    model = make_pipeline(step, Echo(False)).fit(X.copy(), y)
    assert predict_bound(model, X).shape == y.shape
    with pytest.raises(ValueError, match="clips 1 of 2 rows, first row 1"):
        predict_bound(model, AHEAD)


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    "columns", [["x"], [1], [False, True, False], slice("x", "x"), slice(1, 2)]
)
def test_clipping_is_found_in_the_right_column_of_a_table(library, columns):
    if library is pl and _SKLEARN_NEEDS_INTERCHANGE and not hasattr(pl.DataFrame, "__dataframe__"):
        pytest.skip("this scikit-learn's ColumnTransformer cannot fit a table of this polars")
    step = make_column_transformer((pre.MinMaxScaler(clip=True), columns), ("passthrough", ["t"]))
    model = make_pipeline(step.set_output(transform=library.__name__), Echo(False))
    model.fit(library.DataFrame({"t": y, "x": X[:, 0], "note": ["a"] * len(y)}), y)
    assert predict_bound(model, library.DataFrame({"x": [20.0], "t": [98.5]})) == pytest.approx(49)
    with pytest.raises(ValueError, match="clips"):
        predict_bound(model, library.DataFrame({"x": [31.0], "t": [0.7]}))


def test_a_function_that_clips_gets_a_warning():
    model = make_pipeline(pre.FunctionTransformer(lambda X: np.clip(X, 10, 30)), Echo(False)).fit(
        X, y
    )
    predict_bound(model, X)
    with pytest.warns(ExtrapolationWarning, match="1 of 2 rows, first row 1"):
        predict_bound(model, AHEAD)


LINE = Shape(curvature=(0, 0))


def line_model(**options):
    return ChebyshevExtrapolator(1, assume=LINE, noise_level=1e-3, out_of_reach="ignore", **options)


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        (pre.MinMaxScaler(clip=True), "not known"),
        (SimpleImputer(), "not known"),
        (pre.FunctionTransformer(lambda X: X + 0), "not known"),
        (type("Scaler", (pre.StandardScaler,), {})(), "not known"),
        (ChebyshevFeatures(1, include_bias=False), "not known"),
        (
            make_pipeline(pre.MinMaxScaler((1e6, 1e6 + 1)), pre.FunctionTransformer(np.log)),
            "linear",
        ),
    ],
)
def test_a_certificate_stops_at_a_step_of_x_that_is_not_known_to_preserve_it(step, reason):
    model = make_pipeline(step, line_model()).fit(X, X[:, 0] / 10)
    for function in (predict_bound, predict_enclosure):
        with pytest.raises(ValueError, match=f"{reason}.*predict_interval"):
            function(model, X)
    assert np.allclose(predict_interval(model, X), X[:, 0] / 10, atol=0.01)


@pytest.mark.parametrize(
    ("func", "inverse"), [(np.square, np.sqrt), (lambda y: y**3, lambda z: z ** (1 / 3))]
)
def test_a_certificate_stops_at_a_function_of_y_that_may_not_be_undone(func, inverse):
    model = TransformedTargetRegressor(line_model(), func=func, inverse_func=inverse)
    with pytest.raises(ValueError, match="not known to preserve"):
        predict_enclosure(model.fit(X, inverse(31 - X[:, 0])), [[40.0]])


def test_columns_may_be_picked_but_not_scaled_apart():
    table = pd.DataFrame({"a": X[:, 0], "b": np.arange(41) * 0.618 % 1})
    picked = make_column_transformer(("passthrough", ["b"]), remainder="passthrough")
    model = make_pipeline(picked, pre.StandardScaler(), certified()).fit(table, y)
    assert np.all(abs(model.predict(table) - y) <= predict_bound(model, table))
    apart = make_column_transformer((pre.StandardScaler(), ["b"]), remainder="passthrough")
    with pytest.raises(ValueError, match="ColumnTransformer is not known"):
        predict_bound(make_pipeline(apart, certified()).fit(table, y), table)


@pytest.mark.parametrize("later", [None, pre.FunctionTransformer(np.negative), pre.MinMaxScaler()])
def test_a_crossing_and_an_inverse_are_in_the_units_of_a_selected_column(later):
    table = np.c_[np.arange(41) * 0.618 % 1, X]
    model = make_pipeline(SelectKBest(f_regression, k=1), later, line_model())
    model.fit(table, 2 * X[:, 0])
    for answer, truth in ((crossing(model, 70), 35), (inverse_predict(model, [50]), 25)):
        assert answer.low < truth < answer.high
        assert np.ravel(answer) == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize(
    ("earlier", "k", "reason"), [(None, 2, "one column"), (pre.StandardScaler(), 1, "undone")]
)
def test_a_crossing_needs_a_selector_that_comes_first_and_leaves_one_column(earlier, k, reason):
    model = make_pipeline(earlier, SelectKBest(f_regression, k=k), ChebyshevExtrapolator(1))
    model.fit(np.c_[np.arange(41) * 0.618 % 1, X], 2 * X[:, 0])
    with pytest.raises(ValueError, match=reason):
        crossing(model, 70)


def test_error_bars_do_not_pass_through_a_transformer_of_y():
    inner = ChebyshevExtrapolator(1, assume=LINE)
    model = TransformedTargetRegressor(inner, transformer=pre.StandardScaler())
    model.fit(X, X[:, 0] / 1e3, y_error=1e-5)
    with pytest.raises(ValueError, match="y_error"):
        predict_enclosure(model, AHEAD)
    with pytest.warns(UserWarning, match="y_error"):
        predict_interval(model, AHEAD)


def test_our_own_features_are_seen_to_clip_dates():
    days = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=50)})
    clip = ChebyshevFeatures(1, include_bias=False, extrapolation="constant")
    model = make_pipeline(clip, ChebyshevExtrapolator()).fit(days[:41], y)
    assert predict_bound(model, days[:41]).max() < 0.01
    with pytest.raises(ValueError, match="clips 9 of 50 rows, first row 41"):
        predict_bound(model, days)


def two_lines(x, y=None):
    table = pd.DataFrame({"id": np.repeat([101, 102], len(x)), "x": np.tile(x, 2)})
    return table, np.tile(np.arange(len(x), dtype=float), 2) if y is None else y


def test_a_group_refuses_a_frozen_member():
    frozen = FrozenEstimator(line_model().fit(pd.DataFrame({"x": X[:, 0]}), X[:, 0]))
    with pytest.raises(ValueError, match="frozen"):
        GroupedExtrapolator(make_pipeline(frozen), id_column="id").fit(*two_lines(X[:, 0]))


def test_a_group_is_not_certified_through_an_unknown_step():
    member = make_pipeline(SimpleImputer(), line_model())
    model = GroupedExtrapolator(member, id_column="id", pool=False).fit(*two_lines(X[:, 0]))
    assert not model.certified_.any()


def test_a_failed_curve_leaves_the_integer_ranges_of_the_others_exact():
    t = 1_700_000_000_000_000_000 + 1000 * np.arange(12)
    model = GroupedExtrapolator(line_model(), id_column="id", pool=False)
    with pytest.warns(UserWarning):
        model.fit(*two_lines(t, np.r_[np.arange(12.0), np.full(12, np.nan)]))
        _, low, high = model.crossing(15.2)
    assert [int(low[0]), int(high[0])] == list(map(int, model.estimators_[0].crossing(15.2)[1:]))


def test_a_group_reports_the_premises_of_its_fit_and_reads_levels_by_id():
    model = GroupedExtrapolator(line_model(), id_column="id").fit(*two_lines(X[:, 0]))
    assert "noise_level=0.001" in model.set_params(estimator__noise_level=5.0).summary()
    for index in ([102, 103], [201, 202]):
        with pytest.raises(ValueError, match="no entry for 101"):
            model.crossing(pd.Series([50, 60], index))
