"""By default, each column of a table gets only the degree that its levels support."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_chebext import AutoExtrapolator, ChebyshevExtrapolator, ChebyshevFeatures

pytestmark = pytest.mark.filterwarnings("ignore")
LOADS = np.array([1.0, 2, 3, 5, 7, 8, 12, 40, 70])
GRID = np.array([(day, load) for day in range(24) for load in LOADS])
BETWEEN = np.array([[11, 25], [11, 55]])


def wavy(X):
    """The first column needs a high degree, and the second cannot bear one."""
    return np.sin(0.55 * X[:, 0]) + np.log(X[:, 1]) / 3


Y = wavy(GRID) + np.random.default_rng(0).normal(0, 0.03, len(GRID))


@pytest.mark.parametrize("order", [1, 2])
def test_a_wavy_column_does_not_raise_the_degree_of_one_with_uneven_levels(order):
    model = ChebyshevExtrapolator(interaction_order=order).fit(GRID, Y)
    assert model.score(GRID, Y) > 0.9
    assert_allclose(model.predict(BETWEEN), wavy(BETWEEN), atol=0.2 * np.ptp(Y))


@pytest.mark.parametrize("order", [1, 2])
def test_precise_samples_support_a_higher_degree(order):
    def f(X):
        return np.sin(X[:, 0] / 10) + np.exp(X[:, 1] / 100)

    model = ChebyshevExtrapolator(interaction_order=order).fit(GRID, f(GRID).round(11))
    assert_allclose(model.predict(BETWEEN), f(BETWEEN), atol=1e-5)


@pytest.mark.parametrize("order", [1, 2])
def test_weights_are_repeats_and_targets_are_apart(order):
    counts = np.random.default_rng(1).integers(0, 4, len(GRID))
    model = ChebyshevExtrapolator(interaction_order=order)
    both = np.column_stack([np.sqrt(GRID.sum(axis=1)), Y])
    weighted = model.fit(GRID, both, counts).predict(BETWEEN)[:, 1]
    repeated = model.fit(GRID.repeat(counts, axis=0), Y.repeat(counts)).predict(BETWEEN)
    assert_allclose(weighted, repeated, rtol=1e-7)


@pytest.mark.parametrize(
    "given",
    [{"degree": 5}, {"rho": 1.5, "Q": 100, "noise_level": 0.2}],
    ids=["degree", "constants"],
)
def test_a_given_degree_and_a_certified_fit_keep_every_term(given):
    model = ChebyshevExtrapolator(**given).fit(GRID, Y)
    assert model.degree_ >= 5
    features = ChebyshevFeatures(model.degree_).fit(GRID).transform
    design = np.column_stack([np.ones(len(GRID)), features(GRID)])
    assert_allclose(model.predict(GRID), design @ np.linalg.lstsq(design, Y, rcond=None)[0])


def test_skewed_columns_of_many_levels_keep_their_curvature():
    rng = np.random.default_rng(3)
    X = rng.lognormal(0, 0.7, (1500, 4))
    y = np.log(X).sum(axis=1) + rng.normal(0, 0.05, len(X))
    model = ChebyshevExtrapolator().fit(X, y)
    assert model.degree_ >= 2
    assert np.all(model.coef_[1:].reshape(4, -1)[:, 1] != 0)


def test_uneven_levels_are_followed_and_nothing_swings_between_them():
    X = np.array([(a, b) for a in range(20) for b in (1, 2, 3, 1000)])
    y = (X[:, 1] == 2) + X[:, 0] / 40 + np.random.default_rng(2).normal(0, 0.01, len(X))
    model = ChebyshevExtrapolator().fit(X, y)
    assert model.score(X, y) > 0.99
    assert abs(model.predict([[10, 500]])[0]) < 3


def test_the_ensemble_does_not_swing_between_uneven_levels():
    assert_allclose(AutoExtrapolator().fit(GRID, Y).predict(BETWEEN), wavy(BETWEEN), atol=0.3)


def test_each_column_gets_its_own_degree_beside_categories_of_one_row():
    rng = np.random.default_rng(4)
    X = np.c_[rng.random((400, 3)), np.eye(400)[:, :3]]
    y = 3 * X[:, 0] + np.cos(9 * X[:, 1]) + rng.normal(0, 0.05, 400)
    model = ChebyshevExtrapolator().fit(X, y)
    by_column = np.sum(np.abs(model.coef_[1:].reshape(6, -1)) > 1e-9, axis=1)
    assert by_column[1] >= 5
    assert by_column[[0, 2, 3, 4, 5]].max() <= 2
    assert model.score(X, y) > 0.99
