import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks as checks
from sklearn.utils import get_tags

from sklearn_chebext import (
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevFeatures,
    EdgeSplit,
)

ESTIMATORS = [ChebyshevExtrapolator(), ChebyshevExtrapolatorCV(), ChebyshevFeatures()]
VARIANTS = [
    ChebyshevExtrapolator(2, nan_policy="omit", noise="gaussian"),
    ChebyshevExtrapolator(1, domain=(-1e3, 1e3)),
    ChebyshevFeatures(2, interaction_order=2, extrapolation="linear", include_bias=False),
]
X = np.linspace(0, 4, 60)[:, None]
y = np.sin(X[:, 0])


@pytest.mark.filterwarnings("ignore::UserWarning")
@checks.parametrize_with_checks(ESTIMATORS + VARIANTS)
def test_estimator_checks(estimator, check):
    check(estimator)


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


@pytest.mark.parametrize("estimator", ESTIMATORS[:2], ids=repr)
def test_no_poor_score_tag(estimator):
    assert not get_tags(estimator).regressor_tags.poor_score


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("estimator", ESTIMATORS[:2], ids=repr)
def test_pipeline_hands_on_the_bound(estimator, routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(StandardScaler(), clone(estimator)).fit(X, y)
        value, bound = pipeline.predict([[4.2]], return_bound=True)
    assert abs(value[0] - np.sin(4.2)) <= bound[0] < 1e-6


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


@pytest.mark.parametrize("estimator", ESTIMATORS[:2], ids=repr)
def test_joblib_round_trip_keeps_the_bound(estimator, tmp_path):
    model = clone(estimator).fit(X, y)
    joblib.dump(model, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    assert_array_equal(loaded.predict([[4.1]], True), model.predict([[4.1]], True))
    assert b"sklearn_chebext._" not in pickle.dumps(model)
