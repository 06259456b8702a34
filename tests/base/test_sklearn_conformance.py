import inspect
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks as checks
from sklearn.utils import get_tags

import sklearn_chebext
from sklearn_chebext import (
    AutoExtrapolator,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevFeatures,
    ChebyshevForecaster,
    EdgeSplit,
    ExtrapolationDisplay,
    GroupedExtrapolator,
    RationalExtrapolator,
)

ESTIMATORS = [
    ChebyshevExtrapolator(),
    ChebyshevExtrapolatorCV(),
    AutoExtrapolator(),
    ChebyshevFeatures(),
    GroupedExtrapolator(ChebyshevExtrapolator()),
]
VARIANTS = [
    ChebyshevExtrapolator(interaction_order=2),
    ChebyshevExtrapolatorCV(interaction_order=2),
    ChebyshevExtrapolator(2, nan_policy="omit", noise="gaussian"),
    ChebyshevExtrapolator(1, domain=(-1e3, 1e3)),
    ChebyshevFeatures(2, interaction_order=2, extrapolation="linear", include_bias=False),
]
X = np.linspace(0, 4, 60)[:, None]
y = np.sin(X[:, 0])


@pytest.mark.filterwarnings("ignore::UserWarning")
@checks.parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", VARIANTS, ids=repr)
def test_the_checks_that_a_setting_bears_on(estimator):
    """The other checks are of the interface and of reading input, which all settings share."""
    words = "train general equivalence methods nan partial multioutput pickle fit2d_1 unchanged"
    by_name = {}
    for _, check in checks.estimator_checks_generator(estimator):
        by_name.setdefault(check.func.__name__, check)  # the rest repeat it on other array types
    for name, check in by_name.items():
        if any(word in name for word in words.split()):
            check(clone(estimator))


@pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize(
    "check", [checks.check_dataframe_column_names_consistency, checks.check_param_validation]
)
def test_checks_that_check_estimator_leaves_out(estimator, check):
    check(type(estimator).__name__, estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        checks.check_get_feature_names_out_error,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_set_output_transform_polars,
        checks.check_global_output_transform_pandas,
        checks.check_global_set_output_transform_polars,
    ],
)
def test_transformer_checks_that_check_estimator_leaves_out(check):
    check("ChebyshevFeatures", ChebyshevFeatures())


@pytest.mark.parametrize("estimator", ESTIMATORS[:3], ids=repr)
def test_no_poor_score_tag(estimator):
    assert not get_tags(estimator).regressor_tags.poor_score


@pytest.mark.parametrize("estimator", ESTIMATORS[:3], ids=repr)
def test_a_pipeline_hands_on_the_bound_and_joblib_keeps_it(estimator, tmp_path):
    pipeline = make_pipeline(StandardScaler(), clone(estimator))
    for routing in (False, True):
        with sklearn.config_context(enable_metadata_routing=routing):
            value, bound = pipeline.fit(X, y).predict([[4.2]], return_bound=True)
        assert abs(value[0] - np.sin(4.2)) <= bound[0] < 1e-6
    joblib.dump(pipeline, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    assert_array_equal(loaded.predict([[4.2]], return_bound=True), (value, bound))
    assert b"sklearn_chebext._" not in pickle.dumps(pipeline)


def test_features_in_a_column_transformer():
    frame = pd.DataFrame({"t": X[:, 0], "load": np.arange(60) % 3})
    step = ColumnTransformer([("trend", ChebyshevFeatures(12), ["t"])], remainder="passthrough")
    pipeline = make_pipeline(step, Ridge(1e-12)).fit(frame, y + 2 * frame["load"])
    new = pd.DataFrame({"t": [4.1], "load": [5]})
    assert_allclose(pipeline.predict(new), np.sin(4.1) + 10, atol=1e-6)
    assert step.get_feature_names_out()[2] == "trend__T2(t)"


def test_grid_search_finds_the_degree():
    model = ChebyshevExtrapolator(out_of_reach="ignore")
    search = GridSearchCV(model, {"degree": [1, 2, 3]}, cv=EdgeSplit()).fit(X, X[:, 0] ** 3)
    assert search.best_params_ == {"degree": 3}


@pytest.mark.parametrize(
    "model", [*ESTIMATORS[:3], RationalExtrapolator(), ChebyshevForecaster()], ids=repr
)
def test_pipeline_hands_on_the_deviation(model):
    noisy = X[:, 0] + np.random.default_rng(0).normal(0, 0.1, 60)
    pipeline = make_pipeline(StandardScaler(), clone(model)).fit(X, noisy)
    for routing in (False, True):
        with sklearn.config_context(enable_metadata_routing=routing):
            assert_allclose(pipeline.predict(X[30:31], return_std=True)[1], 0.1, rtol=0.4)


def test_edge_split_passes_over_the_bias_and_over_nan():
    pipeline = make_pipeline(ChebyshevFeatures(8), RidgeCV([1e-9, 1], cv=EdgeSplit())).fit(X, y)
    assert pipeline[-1].alpha_ == 1e-9
    train, test = next(EdgeSplit(1).split([[0], [1], [np.nan], [2], [3]]))
    assert (train.tolist(), test.tolist()) == ([1, 3], [0, 4])


@pytest.mark.parametrize(
    "scoring",
    ["r2", "neg_mean_absolute_error", lambda model, X, y: -abs(model.predict(X) - y).max()],
)
def test_any_scorer_gives_the_result_of_a_grid_search(scoring):
    noisy, plain = (
        y + np.random.default_rng(1).normal(0, 0.01, 60),
        ChebyshevExtrapolator(out_of_reach="ignore"),
    )
    search = GridSearchCV(plain, {"degree": range(8)}, cv=EdgeSplit(), scoring=scoring).fit(
        X, noisy
    )
    model = ChebyshevExtrapolatorCV(range(8), scoring=scoring).fit(X, noisy)
    assert model.degree_ == search.best_params_["degree"]
    assert_allclose(model.best_score_, search.best_score_)


def test_groups_are_routed_to_the_splitter():
    model, groups = ChebyshevExtrapolatorCV(range(5), cv=GroupKFold(3)), np.arange(60) % 6
    direct = clone(model).fit(X, y, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_allclose(
            make_pipeline(model).fit(X, y, groups=groups)[0].best_score_, direct.best_score_
        )
        scores = cross_validate(model, X, y, cv=GroupKFold(2), params={"groups": groups})
    assert scores["test_score"].min() > 0.99


@pytest.mark.parametrize("name", [n for n in sklearn_chebext.__all__ if n[0].isupper()])
def test_the_source_can_be_shown(name):
    assert f"class {name}" in inspect.getsource(getattr(sklearn_chebext, name))


def test_a_forecast_is_pickled_by_its_public_name():
    forecast = sklearn_chebext.Forecast(1, 2.0, 3.0, 4.0)
    saved = pickle.dumps(forecast)
    assert b"_forecaster" not in saved
    assert pickle.loads(saved).high == 4.0


def test_score_blames_out_of_reach_and_not_the_input():
    model = ChebyshevExtrapolator(3, rho=2, Q=9, noise_level=1, out_of_reach="nan").fit(X, y)
    with pytest.raises(ValueError, match="out_of_reach"):
        model.score(3 * X, y)


def test_display_of_a_frozen_pipeline_with_a_named_feature_and_an_enclosure():
    frame, known = pd.DataFrame({"t": X[:, 0]}), {"rho": 3, "Q": 8, "noise_level": 1e-4}
    pipeline = make_pipeline(StandardScaler(), ChebyshevExtrapolator("tightest", **known))
    frozen = FrozenEstimator(pipeline.fit(frame, y.round(4)))
    show = ExtrapolationDisplay.from_estimator
    assert show(frozen, frame, y, kind="coefficients", feature="t").view.sizes[0] > 0.1
    grid, low, high = show(frozen, frame, y, enclosure=True).view.enclosure
    assert np.all((low <= np.sin(grid)) & (np.sin(grid) <= high))
