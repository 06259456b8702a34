"""Each target that lacks rows gets what it would alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_chebext import AssumptionWarning, ChebyshevExtrapolator

N_TARGETS = 10


def table(seed, n, share):
    """Return unsorted x, and noisy curves of several kinds with scattered and wide gaps."""
    rng = np.random.default_rng(seed)
    x = rng.permutation(np.linspace(0, 1, n)) if seed % 2 else rng.random(n)
    kinds = [np.sin(rng.uniform(2, 20) * x), 1 / (1.2 - x), np.abs(x - 0.4), 1e6 + x**3, 0 * x]
    noise = 10 ** rng.uniform(-6, -2, N_TARGETS) * rng.normal(size=(n, N_TARGETS))
    Y = np.column_stack(2 * kinds) + noise
    Y[rng.integers(n, size=3), [0, 1, 1]] += 50
    is_gap = rng.random(Y.shape) < share
    is_gap[[x.argmin(), x.argmax()]] = False
    is_gap[x.argmin(), -3:] = True
    is_gap[(x > 0.3) & (x < 0.6), 2] = True
    is_gap[:, 4] = is_gap[:, 3]
    return x[:, None], np.where(is_gap, np.nan, Y)


def fitted(X, y, weight=None, **options):
    model = ChebyshevExtrapolator(nan_policy="omit", out_of_reach="ignore", **options)
    return model.fit(X, y, weight)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("seed", "n", "share", "options"),
    [
        (0, 14, 0.1, {}),
        (0, 14, 0.1, {"degree": 7}),
        (0, 14, 0.1, {"noise_level": 1e-3}),
        (1, 40, 0.3, {"rho": 1.5}),
        (1, 40, 0.3, {"outliers": "drop"}),
    ],
    ids=str,
)
def test_each_target_gets_what_it_would_alone(seed, n, share, options):
    X, Y = table(seed, n, share)
    new = [[0.2], [1.01]]
    weight = np.random.default_rng(seed).integers(n < 50, 4, n) if seed in (1, 2) else None
    model = pickle.loads(pickle.dumps(fitted(X, Y, weight, **options)))
    values = model.predict(new)
    bounds = model.predict_bound(new, method="paper")
    for k in (0, 1, 2, 4, 8):  # one of each kind of curve, and of gap
        alone = fitted(X, Y[:, k], weight, **options)
        assert (model.degree_[k], model.regime_[k]) == (alone.degree_, alone.regime_)
        assert_array_equal(model.outliers_[k], alone.outliers_)
        assert_array_equal(model.domain_[k], alone.domain_)
        for name in ("rho_", "Q_", "noise_level_"):
            assert_allclose(getattr(model, name)[k], getattr(alone, name), rtol=1e-3)
        assert_allclose(values[:, k], alone.predict(new), rtol=1e-7, atol=1e-9)
        assert_allclose(bounds[:, k], alone.predict_bound(new, method="paper"), rtol=1e-2)


@pytest.mark.parametrize("degree", [0, 9, 50])
def test_coefficients_are_numpys(degree):
    X, Y = table(5, 300, 0.1)
    Y = np.delete(Y, 2, axis=1)
    model = fitted(X, Y, degree=degree, outliers="keep")
    for coef, y in zip(model.coef_, Y.T, strict=True):
        rows = ~np.isnan(y)
        assert_allclose(coef, Chebyshev.fit(X[rows, 0], y[rows], degree).coef, atol=1e-6)


def test_intervals_of_a_dated_frame_are_those_of_its_columns():
    days = pd.DataFrame({"day": pd.date_range("2020", periods=60)})
    rng = np.random.default_rng(0)
    Y = np.sin(np.arange(60)[:, None] / [9, 14]) + 1e-3 * rng.normal(size=(60, 2))
    Y[[5, 57, 30], [0, 0, 1]] = np.nan
    new = days[-2:] + pd.Timedelta(days=2)
    together = np.array(fitted(days, pd.DataFrame(Y)).predict_interval(new))
    for k in range(2):
        assert_allclose(together[..., k], fitted(days, Y[:, k]).predict_interval(new))


def test_exact_polynomials_are_found():
    x = np.linspace(-1, 1, 120)
    Y = np.column_stack([Chebyshev.basis(k)(x) + 2 for k in range(N_TARGETS)])
    Y[1:-1][np.random.default_rng(0).random((118, N_TARGETS)) < 0.2] = np.nan
    model = fitted(x[:, None], Y, outliers="keep")
    assert_array_equal(model.degree_, range(N_TARGETS))
    assert_allclose(model.coef_, np.eye(N_TARGETS) + 2 * np.eye(N_TARGETS)[0], atol=1e-13)


def test_only_the_contradicted_target_is_named():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 100)
    Y = np.sin(x)[:, None] + rng.uniform(-1, 1, (100, 3)) * [1e-3, 0.1, 1e-3]
    Y[[10, 20, 30], [0, 1, 2]] = np.nan
    with pytest.warns(AssumptionWarning, match=r"targets \[1\]"):
        fitted(x[:, None], Y, noise_level=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_last_bits_do_not_decide_among_exact_local_fits():
    k = np.arange(10.0)
    y = 2 * k + 1 + 9 * (k == 4)
    rng = np.random.default_rng(0)
    moved = y[:, None] * (1 + 2e-16 * rng.integers(-2, 3, (10, 12)))
    assert_allclose(
        fitted(k[:, None], moved).predict([[10]])[0], fitted(k[:, None], y).predict([[10]])[0]
    )
