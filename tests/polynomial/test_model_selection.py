import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    cross_val_score,
    validation_curve,
)

from sklearn_chebext import ChebyshevExtrapolator, ChebyshevExtrapolatorCV, EdgeSplit

RNG = np.random.default_rng(0)
X = RNG.uniform(0, 3, (120, 1)).round(2)
y = np.sin(2 * X[:, 0]) + 0.01 * RNG.normal(size=120)
QUIET = ChebyshevExtrapolator(out_of_reach="ignore")


@pytest.mark.parametrize(
    ("side", "tested"),
    [
        ("right", [[8, 9], [6, 7]]),
        ("left", [[0, 1], [2, 3]]),
        ("both", [[0, 1, 8, 9], [2, 3, 6, 7]]),
    ],
)
def test_rims_go_by_value_and_keep_equal_x_together(side, tested):
    x = np.random.default_rng(1).permutation(np.arange(30) % 10)
    splits = list(EdgeSplit(2, test_fraction=0.2, side=side).split(x[:, None]))
    for k, (train, test) in enumerate(splits):
        assert_array_equal(test, np.flatnonzero(np.isin(x, tested[k])))
        assert_array_equal(train, np.flatnonzero(~np.isin(x, tested[: k + 1])))
    assert len(splits) == 2


@pytest.mark.parametrize("column", [1, "when"])
def test_splitter_reads_one_column_of_dates(column):
    frame = pd.DataFrame({"site": list("abcde"), "when": pd.date_range("2020", periods=5)[::-1]})
    ((train, test),) = EdgeSplit(1, side="right", column=column).split(frame)
    assert (train.tolist(), test.tolist()) == ([2, 3, 4], [0, 1])


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("n", [6, 8, 19])
def test_no_fold_has_one_row_so_that_r2_can_rank_the_degrees(side, n):
    x = np.linspace(0, 3, n)[:, None]
    splits = list(EdgeSplit(side=side).split(x))
    assert [len(test) for _, test in splits] == [2, 2, 2]
    for train, test in splits:
        assert test.max() < train.min() or test.min() > train.max()
    search = GridSearchCV(QUIET, {"degree": [0, 1]}, cv=EdgeSplit(side=side))
    assert search.fit(x, 2 * x[:, 0] + 0.01 * np.cos(np.arange(n) ** 2)).best_params_["degree"] == 1


def test_splitter_passes_over_text_and_columns_of_few_levels():
    rows = np.arange(40)
    frame = pd.DataFrame({"make": ["a", "b"] * 20, "cylinders": rows % 5, "weight": rows})
    ((_, test), *_) = EdgeSplit(test_fraction=0.05).split(frame)
    assert test.tolist() == [0, 1, 38, 39]


def test_splitter_errors():
    with pytest.raises(ValueError, match="Lower n_splits"):
        list(EdgeSplit().split(np.arange(7)[:, None]))
    with pytest.raises(ValueError, match="column=3"):
        list(EdgeSplit(column=3).split(X))
    for name, value in [("n_splits", 0), ("test_fraction", 1), ("side", "up")]:
        with pytest.raises(ValueError, match=f"{name}="):
            EdgeSplit(**{name: value})


def test_splitter_in_scikit_learns_tools():
    options = {"cv": EdgeSplit(), "scoring": "neg_mean_absolute_error"}
    curve = validation_curve(QUIET, X, y, param_name="degree", param_range=[5, 20], **options)[1]
    assert_allclose(
        curve[0], cross_val_score(ChebyshevExtrapolator(5, out_of_reach="ignore"), X, y, **options)
    )
    assert np.all(curve[0] > curve[1])


@pytest.mark.parametrize(
    ("cv", "scoring"),
    [
        (None, "mean_squared"),
        (EdgeSplit(2, side="left"), "root_mean_squared"),
        (3, "mean_absolute"),
        (list(KFold(2).split(X)), "mean_squared"),
    ],
)
@pytest.mark.parametrize("targets", [y, np.column_stack([y, 9 * y**2])], ids=["one", "two"])
def test_scores_equal_grid_searchs(cv, scoring, targets):
    degrees, scoring = [7, 0, 3, 12], f"neg_{scoring}_error"
    ours = ChebyshevExtrapolatorCV(degrees, cv=cv, scoring=scoring).fit(X, targets)
    search = GridSearchCV(QUIET, {"degree": degrees}, cv=cv or EdgeSplit(), scoring=scoring)
    expected = search.fit(X, targets).cv_results_
    assert ours.cv_results_["params"] == expected["params"]
    for key in (key for key in expected if key.endswith("test_score")):
        assert_allclose(ours.cv_results_[key], expected[key], rtol=1e-7)
    if targets.ndim == 1:
        assert_allclose(ours.predict_bound(X), search.best_estimator_.predict_bound(X))
        assert_allclose(ours.predict_interval(X), search.best_estimator_.predict_interval(X))


def test_each_target_gets_its_own_degree():
    assert_array_equal(
        ChebyshevExtrapolatorCV().fit(X, X ** np.array([0, 4, 2])).degree_, [0, 4, 2]
    )


def test_a_target_with_few_rows_chooses_among_its_own_degrees():
    Y = np.c_[y, np.where(np.arange(120) < 12, y, np.nan)]
    model = ChebyshevExtrapolatorCV(nan_policy="omit").fit(X, Y)
    assert model.degree_[1] == ChebyshevExtrapolatorCV().fit(X[:12], y[:12]).degree_
    assert np.isfinite(model.cv_results_["mean_test_score"]).all()


def test_missing_rows_and_groups():
    holed = np.where(np.arange(120)[:, None] == 5, np.nan, X)
    model = ChebyshevExtrapolatorCV(cv=EdgeSplit(), nan_policy="omit").fit(holed, y)
    plain = ChebyshevExtrapolatorCV(extrapolation="continue").fit(
        np.delete(X, 5, axis=0), np.delete(y, 5)
    )
    assert_allclose(model.cv_results_["mean_test_score"], plain.cv_results_["mean_test_score"])
    grouped = ChebyshevExtrapolatorCV(cv=GroupKFold(4)).fit(X, y, groups=np.arange(120) % 4)
    assert "split3_test_score" in grouped.cv_results_


@pytest.mark.parametrize("degrees", [[], [-1], [1.5], [[1]], [10**6], range(10**12)])
def test_bad_degrees(degrees):
    with pytest.raises(ValueError, match="degrees"):
        ChebyshevExtrapolatorCV(degrees).fit(X, y)
