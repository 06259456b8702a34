"""Several columns, with and without interactions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import make_friedman1
from sklearn.feature_selection import RFE, SelectFromModel

from sklearn_chebext import (
    AutoExtrapolator,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevFeatures,
    ExtrapolationDisplay,
    theory,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")
RNG = np.random.default_rng(0)
GRID = np.stack(np.meshgrid(*[np.linspace(-1, 1, 20)] * 2), axis=-1).reshape(-1, 2)
CLOUD = RNG.uniform(-1, 1, (400, 3))


def pole(X):
    return 1 / (4 - np.sum(X, axis=1))


@pytest.mark.parametrize("n", [400, 5000])
@pytest.mark.parametrize("order", [2, 3])
def test_coefficients_are_least_squares_on_the_features(n, order):
    X, options = RNG.uniform(-1, 1, (n, 3)), {"interaction_order": order, "domain": (-1, 1)}
    expected = np.linalg.lstsq(
        ChebyshevFeatures(5, **options).fit_transform(X), pole(X), rcond=None
    )[0]
    model = ChebyshevExtrapolator(5, **options)
    assert_allclose(model.fit(X, pole(X)).coef_, expected, atol=1e-12)
    stream = ChebyshevExtrapolator(5, **options)
    for part in np.array_split(X, 3):
        stream.partial_fit(part, pole(part))
    assert_allclose(stream.coef_, expected, atol=1e-12)


def test_the_certified_bound_and_enclosure_at_a_corner():
    model = ChebyshevExtrapolator("tightest", interaction_order=2, rho=2, Q=2 / 3, noise_level=1e-8)
    new = np.array([[1.05, 1.05], [-1.05, 0.2]])
    value, bound = model.fit(GRID, pole(GRID).round(8)).predict(new, return_bound=True)
    low, high = model.predict_enclosure(new)
    assert model.certified_
    assert np.all((value - bound <= low) & (low <= pole(new)) & (pole(new) <= high))
    assert bound.max() < 0.2


@pytest.mark.parametrize(
    "model",
    [
        ChebyshevExtrapolator(interaction_order=2),
        ChebyshevExtrapolatorCV(interaction_order=2),
        AutoExtrapolator(),
    ],
    ids=lambda m: type(m).__name__,
)
def test_a_column_of_few_values_does_not_cap_the_others(model):
    def f(X):
        return np.sin(3 * X[:, 0]) * (1 + X[:, 1])

    X, new = np.column_stack([CLOUD[:, 0], np.arange(400) % 3]), np.array([[1.05, 2], [0.3, 0]])
    value, bound = model.fit(X, f(X).round(6)).predict(new, return_bound=True)
    assert np.all(abs(value - f(new)) < np.minimum(bound, 1e-3))


def test_auto_finds_logarithms_and_interactions():
    X = np.exp(2 * CLOUD)
    model = AutoExtrapolator().fit(
        X, (X[:, 0] ** 0.7 * X[:, 1] / X[:, 2]) * RNG.normal(1, 0.01, 400)
    )
    assert_allclose(model.predict([[10, 10, 0.1]]), 10**2.7, rtol=0.02)
    assert np.isfinite(model.predict([[-1, 0, 1]])).all()
    X, y = make_friedman1(700, noise=0.5, random_state=0)
    assert AutoExtrapolator().fit(X[:400], y[:400]).score(X[400:], y[400:]) > 0.96


@pytest.mark.parametrize("model", [ChebyshevExtrapolator(), AutoExtrapolator()], ids=repr)
def test_far_from_every_sample_inside_the_box(model):
    X = np.column_stack([CLOUD[:, 0], CLOUD[:, 0] + 0.1 * CLOUD[:, 1]])
    model.fit(X, X.prod(axis=1) + RNG.normal(0, 0.003, 400))
    value, bound = model.predict([[0.8, -0.8]], return_bound=True)
    assert abs(value[0] + 0.64) <= bound[0]


def test_noise_at_an_edge_does_not_widen_the_interval_with_distance():
    X = 2 * CLOUD[:, :2]
    y = X @ [1, -2] + np.random.default_rng(1).normal(0, 0.5, 400)
    is_seen = X[:, 0] < 0.5
    low, high = AutoExtrapolator().fit(X[is_seen], y[is_seen]).predict_interval(X[~is_seen])
    assert np.mean((low < y[~is_seen]) & (y[~is_seen] < high)) > 0.85
    assert np.mean(high - low) < 2 * (2 * 1.645 * 0.5)


def test_folds_ignore_the_order_of_columns_and_none_is_not_silent():
    X = np.column_stack([np.ones(400), np.arange(400) % 2, CLOUD[:, :2]])
    y = X[:, 1] + np.sin(3 * X[:, 2]) + X[:, 3] + RNG.normal(0, 0.01, 400)
    first, last = (ChebyshevExtrapolatorCV().fit(own, y) for own in (X, X[:, ::-1]))
    assert first.degree_ == last.degree_ > 4
    assert_allclose(first.best_score_, last.best_score_)
    with pytest.warns(UserWarning, match="hold any out"):
        ChebyshevExtrapolatorCV().fit(X[:3, 2:], y[:3])


def test_more_columns_than_rows_is_said():
    with pytest.warns(UserWarning, match="only 20 rows"):
        ChebyshevExtrapolator().fit(RNG.random((20, 30)), RNG.random(20))


@pytest.mark.parametrize(
    "call",
    [
        lambda: ChebyshevExtrapolator(5000).fit(np.eye(3), np.arange(3)),
        lambda: AutoExtrapolator().fit(np.eye(3, 10_001), np.arange(3)),
        lambda: ChebyshevExtrapolator(1).fit(np.eye(100, 10_001), np.arange(100)),
        lambda: ChebyshevExtrapolator(30, interaction_order=30).fit(np.eye(40), np.arange(40)),
        lambda: ChebyshevFeatures(5000).fit_transform(np.arange(10**6)[:, None]),
        lambda: theory.lebesgue_constant(np.linspace(-1, 1, 10**5)),
    ],
)
def test_huge_requests_are_refused(call):
    with pytest.raises(ValueError, match=r"limit of \d+"):
        call()


@pytest.mark.parametrize("order", [1, 2])
def test_importances_pick_the_column_that_matters(order):
    y = np.cos(3 * CLOUD[:, 1]) + 0.1 * CLOUD[:, 2]
    model, getter = ChebyshevExtrapolator(4, interaction_order=order), "feature_importances_"
    for selector in (
        SelectFromModel(model, importance_getter=getter),
        RFE(model, n_features_to_select=1, importance_getter=getter),
    ):
        assert selector.fit(CLOUD, y).get_support().tolist() == [False, True, False]


def test_the_display_draws_a_slice():
    model = ChebyshevExtrapolator(8, interaction_order=2).fit(GRID, pole(GRID))
    view = ExtrapolationDisplay.from_estimator(model, GRID, pole(GRID), feature=1, at={0: 0.5}).view
    assert_allclose(view.prediction, 1 / (3.5 - view.grid), atol=1e-3)


def test_the_interval_covers_repeats_whose_means_are_smooth():
    # The same 20 subjects, each with its own level, are measured at every time and dose.
    time, dose, subject = np.indices((12, 3, 20)).reshape(3, -1)
    y = 2.0 * time + dose + np.random.default_rng(0).normal(0, 3, 20)[subject]
    X = np.c_[time, dose]
    low, high = AutoExtrapolator().fit(X[time < 10], y[time < 10]).predict_interval(X)
    is_held = (low < y) & (y < high)
    assert 0.8 < is_held[time < 10].mean() < 0.99 and 0.8 < is_held[time >= 10].mean()
